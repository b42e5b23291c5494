//! The way between a user's problem and the scaled, whitened one that `solve` works on.

use super::conditioning::{Conditioned, Whitener};
use crate::linalg::{all_finite, scale};
use crate::{Error, Result, Scalar};

pub(crate) struct Coordinates<'a, S: Scalar> {
    /// The user's measurements are this times the working ones; zero if they are all zero.
    pub measurement_unit: f64,
    /// The user's point is this times the whitened working one.
    point_unit: f64,
    /// Each whitens the next so many coordinates; the list repeats until the point ends.
    parts: Vec<(usize, &'a Whitener<S>)>,
    pub magnification: f64,
    pub generic: bool,
    pub singular: bool,
    /// The samples that conditioning read.
    pub samples: u64,
}

impl<'a, S: Scalar> Coordinates<'a, S> {
    /// For predictions of the given `degree` in the point, made by the given measurements.
    pub fn new(measurement_unit: f64, degree: i32, sides: &[&'a Conditioned<'_, S>]) -> Self {
        Coordinates {
            measurement_unit,
            point_unit: if degree == 2 { measurement_unit.sqrt() } else { measurement_unit },
            parts: sides.iter().map(|side| (side.measurements().dim(), &side.whitener)).collect(),
            magnification: sides.iter().map(|side| side.magnification).fold(1.0, f64::max),
            generic: !sides.is_empty() && sides.iter().all(|side| side.generic),
            singular: sides.iter().any(|side| side.singular),
            samples: sides.iter().map(|side| side.samples).max().unwrap_or(0),
        }
    }

    pub fn to_user(&self, mut x: Vec<S>) -> Vec<S> {
        self.whiten(&mut x, false);
        scale(self.point_unit, &mut x);
        x
    }

    pub fn to_working(&self, mut x: Vec<S>) -> Vec<S> {
        scale(self.point_unit.recip(), &mut x);
        self.whiten(&mut x, true);
        x
    }

    /// `to_user`, for a point that is handed over.
    pub fn answer(&self, x: Vec<S>) -> Result<Vec<S>> {
        Some(self.to_user(x))
            .filter(|x| all_finite(x))
            .ok_or_else(|| Error::overflow("the answer, for the data's number type,"))
    }

    fn whiten(&self, mut x: &mut [S], inverse: bool) {
        for &(len, whitener) in self.parts.iter().cycle() {
            let Some((part, rest)) = x.split_at_mut_checked(len) else { return };
            whitener.apply(part, inverse);
            x = rest;
        }
    }
}
