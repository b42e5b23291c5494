//! What a point stands for. All that `solve` knows of vectors, factors and matrix entries is here.

use super::FactorMetric;
use super::search::plan::{self, Attempt};
use crate::Complex;
use crate::linalg::{Factors, Svd, distance, distance_up_to_phase, norm, outer_product_distance};
use ndarray::Axis;

/// What leaves a vector's predictions as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Symmetry {
    None,
    Sign,
    /// The vector is complex, with its parts interleaved.
    Phase,
    /// The same under real measurements.
    PhaseAndConjugation,
}

/// An entry's row of U and its row of V, with V's rows numbered after U's.
pub(crate) type EntryRows<'a> = dyn Fn(usize) -> [usize; 2] + Sync + 'a;

#[derive(Clone, Copy)]
pub(crate) enum Geometry<'a> {
    Vector(Symmetry),
    /// The two vectors of a product, whose rank is one by the nature of the problem.
    Pair(Factors),
    /// The same of complex vectors, with their parts interleaved and counted.
    ComplexPair(Factors),
    /// The factors of a matrix whose rank the user chose, and its entries if those are the samples.
    LowRank(Factors, Option<&'a EntryRows<'a>>),
}

impl<'a> Geometry<'a> {
    pub fn plan(&self) -> &'static [Attempt] {
        if self.low_rank().is_some() { plan::LOW_RANK } else { plan::VECTORS }
    }

    /// Whether doubling a point multiplies its predictions by four. Such a problem has a natural
    /// origin, and can fit much of any data by its choice of signs.
    pub fn is_quadratic(&self) -> bool {
        !matches!(self, Geometry::Vector(Symmetry::None))
    }

    pub fn low_rank(&self) -> Option<Factors> {
        if let Geometry::LowRank(factors, _) = *self { Some(factors) } else { None }
    }

    pub fn entries(&self) -> Option<(Factors, &'a EntryRows<'a>)> {
        if let Geometry::LowRank(factors, Some(rows)) = *self {
            Some((factors, rows))
        } else {
            None
        }
    }

    /// The columns of each factor; a vector counts as one.
    pub fn columns(&self) -> usize {
        self.low_rank().map_or(1, |factors| factors.rank)
    }

    /// The dimension of the set of distinct answers with so many columns.
    pub fn freedom(&self, unknowns: usize, columns: usize) -> usize {
        match self {
            Geometry::Vector(Symmetry::None | Symmetry::Sign) => unknowns,
            Geometry::Vector(_) | Geometry::Pair(_) => unknowns - 1,
            Geometry::ComplexPair(_) => unknowns - 2,
            Geometry::LowRank(factors, _) => factors.freedom(columns),
        }
    }

    /// The distance between two answers, whatever symmetry relates their points.
    pub fn distance(&self, x: &[f64], y: &[f64]) -> f64 {
        let [complex_x, complex_y] =
            [x, y].map(|v| bytemuck::try_cast_slice::<f64, Complex<f64>>(v).unwrap_or_default());
        match self {
            Geometry::Vector(Symmetry::None) => distance(x, y),
            Geometry::Vector(Symmetry::Sign) => distance_up_to_phase(x, y),
            Geometry::Vector(Symmetry::Phase) => distance_up_to_phase(complex_x, complex_y),
            Geometry::Vector(Symmetry::PhaseAndConjugation) => {
                let conjugate: Vec<_> = complex_y.iter().map(Complex::conj).collect();
                distance_up_to_phase(complex_x, complex_y)
                    .min(distance_up_to_phase(complex_x, &conjugate))
            }
            Geometry::Pair(factors) | Geometry::LowRank(factors, _) => factors.distance(x, y),
            Geometry::ComplexPair(factors) => {
                outer_product_distance(factors.left / 2, complex_x, complex_y)
            }
        }
    }

    pub fn magnitude(&self, x: &[f64]) -> f64 {
        match self {
            Geometry::Vector(_) => norm(x),
            Geometry::Pair(factors) | Geometry::LowRank(factors, _) => factors.magnitude(x),
            Geometry::ComplexPair(factors) => norm(&x[..factors.left]) * norm(&x[factors.left..]),
        }
    }

    /// Gives two factors one norm.
    pub fn balance(&self, x: &mut [f64]) {
        if let Geometry::Pair(factors)
        | Geometry::ComplexPair(factors)
        | Geometry::LowRank(factors, _) = self
        {
            factors.balance(x);
        }
    }

    /// The preconditioner at a point whose relative residual is `level`, if there is one.
    pub fn metric(&self, x: &[f64], level: f64, precision: f64) -> Option<FactorMetric> {
        let factors = self.low_rank().filter(|factors| factors.rank > 1)?;
        Some(FactorMetric::at(factors, x, level.min(1.0).max(precision.sqrt())))
    }

    /// The same answer with its components on their principal axes, and with exact zeros for the
    /// components and rows that are `negligible` beside the largest. What is left of those after a
    /// descent would look like information.
    pub fn without_negligible(&self, x: &[f64], negligible: f64) -> Vec<f64> {
        let Some(factors) = self.low_rank() else { return x.to_vec() };
        let [u, v] = factors.views(x);
        let Svd { left, values, right } = Svd::of_product(u, v);
        let roots =
            values.mapv(|size| if size > negligible * values[0] { size.sqrt() } else { 0.0 });
        let mut sides = [left * &roots, right * &roots];
        for side in &mut sides {
            let lengths = side.map_axis(Axis(1), |row| row.dot(&row).sqrt());
            let least = negligible * lengths.sum() / lengths.len() as f64;
            let rows = side.rows_mut().into_iter().zip(&lengths);
            rows.filter(|(_, length)| **length <= least).for_each(|(mut row, _)| row.fill(0.0));
        }
        // A rank may exceed the matrix's shorter side.
        factors.build(|row, k| {
            let side = usize::from(row >= factors.left);
            sides[side].get((row - side * factors.left, k)).copied().unwrap_or(0.0)
        })
    }
}
