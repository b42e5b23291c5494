//! The way between a user's problem and the scaled, whitened one that `solve` works on.

use crate::linalg::{Basis, careful_norm, scale};
use ndarray::aview1;

/// A linear change of variables x = W·z, on real coordinates.
pub(crate) trait ColumnMap: Sync {
    /// The lengths of x and of z.
    fn lens(&self) -> (usize, usize);
    fn to_user(&self, z: &[f64]) -> Vec<f64>;
    fn to_working(&self, x: &[f64]) -> Vec<f64>;
}

/// A diagonal W. Coordinates whose entry is zero are left out of z.
pub(crate) struct Diagonal(pub Vec<f64>);

impl ColumnMap for Diagonal {
    fn lens(&self) -> (usize, usize) {
        (self.0.len(), self.0.iter().filter(|&&entry| entry != 0.0).count())
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        let mut z = z.iter();
        let next =
            |&entry: &f64| if entry == 0.0 { 0.0 } else { z.next().map_or(0.0, |z| z * entry) };
        self.0.iter().map(next).collect()
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        x.iter()
            .zip(&self.0)
            .filter(|(_, entry)| **entry != 0.0)
            .map(|(x, entry)| x / entry)
            .collect()
    }
}

impl ColumnMap for Basis {
    fn lens(&self) -> (usize, usize) {
        (self.vectors.ncols(), self.rank())
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        self.combination(z)
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        self.duals.dot(&aview1(x)).to_vec()
    }
}

pub(crate) struct Coordinates<'a> {
    /// The user's measurements are this times the working ones; zero if they are all zero.
    pub measurement_unit: f64,
    /// The user's point is this times the mapped working one.
    pub point_unit: f64,
    /// Each maps the next so many coordinates; the list repeats until the point ends.
    pub maps: Vec<&'a dyn ColumnMap>,
    /// About the factor by which the maps can magnify a relative error.
    pub magnification: f64,
    /// For a linear problem: the typical size of each of the user's columns, in a row of the
    /// working problem's unit length. They say how much rounding a prediction has.
    pub column_sizes: Vec<f64>,
    /// The user's unknowns that the maps leave out, for an operator never sees them.
    pub unlit: Vec<usize>,
}

impl Coordinates<'_> {
    /// For predictions of the given `degree` in the point.
    pub fn scaled(measurement_unit: f64, degree: i32) -> Self {
        Coordinates {
            measurement_unit,
            point_unit: if degree == 2 { measurement_unit.sqrt() } else { measurement_unit },
            maps: Vec::new(),
            magnification: 1.0,
            column_sizes: Vec::new(),
            unlit: Vec::new(),
        }
    }

    /// The user's point but for its unit, which could overflow a comparison of two points.
    pub fn mapped(&self, z: &[f64]) -> Vec<f64> {
        self.through_maps(z, |map, rest| rest.split_off(..map.lens().1).map(|z| map.to_user(z)))
    }

    pub fn to_user(&self, z: &[f64]) -> Vec<f64> {
        let mut x = self.mapped(z);
        scale(self.point_unit, &mut x);
        x
    }

    pub fn to_working(&self, x: &[f64]) -> Vec<f64> {
        let mut x = x.to_vec();
        scale(self.point_unit.recip(), &mut x);
        self.through_maps(&x, |map, rest| rest.split_off(..map.lens().0).map(|x| map.to_working(x)))
    }

    /// The size of the terms that add up to a linear prediction, which may far exceed their sum.
    pub fn term_size(&self, z: &[f64]) -> f64 {
        if self.column_sizes.is_empty() {
            return 0.0;
        }
        careful_norm(self.mapped(z).iter().zip(&self.column_sizes).map(|(x, size)| x * size))
    }

    fn through_maps(
        &self,
        mut rest: &[f64],
        next: impl Fn(&dyn ColumnMap, &mut &[f64]) -> Option<Vec<f64>>,
    ) -> Vec<f64> {
        if self.maps.is_empty() {
            return rest.to_vec();
        }
        let parts = self.maps.iter().cycle().map_while(|&map| next(map, &mut rest));
        parts.collect::<Vec<_>>().concat()
    }
}
