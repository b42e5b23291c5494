//! Rows that stand for several.

use super::RobustRegression;
use crate::errors::check;
use crate::operators::Rows;
use crate::problems::targets::Targets;
use crate::samples::Samples;
use crate::{Error, Real, Result};
use ndarray::ArrayView1;

/// The most numbers that the repeated rows may hold.
const MOST_NUMBERS: f64 = (1u64 << 28) as f64;

impl<T: Real> RobustRegression<'_, T> {
    /// Counts row i `frequencies[i]` times, which must be a whole number. The answer and its errors are
    /// those of the table with its rows so repeated, and `outliers` numbers the rows as they were given.
    ///
    /// It makes that table, which may hold 2²⁸ numbers. For a row that is more precise than others, and
    /// not more common, give [weights](crate::problems::input::Weighted).
    pub fn frequencies(self, frequencies: ArrayView1<'_, T>) -> Result<Self> {
        if !self.origins.is_empty() {
            return Err(Error::unsupported("a regression takes `frequencies` only once"));
        }
        let counts = check::vector("frequencies", self.count(), frequencies)?;
        let counts = Vec::from_iter(counts.iter().map(|count| count.real_part()));
        if let Some(at) = counts.iter().position(|count| *count < 0.0 || count.fract() != 0.0) {
            return Err(Error::invalid(
                "frequencies",
                counts[at],
                format!("be a whole number of zero or more at [{at}]"),
            ));
        }
        let total: f64 = counts.iter().sum();
        let is_used = |i: usize| counts[i] * self.b.weight(i) > 0.0;
        check::require(
            (0..counts.len()).any(is_used),
            "frequencies",
            0.0,
            "not be zero throughout",
        )?;
        let fits = total * (self.a.width() + 2) as f64 <= MOST_NUMBERS;
        check::require(
            fits,
            "frequencies",
            total,
            "have a sum whose rows hold at most 2²⁸ numbers",
        )?;

        let origins = Vec::from_iter(
            (0..counts.len()).flat_map(|i| std::iter::repeat_n(i, counts[i] as usize)),
        );
        let shape = vec![origins.len(), self.a.width()];
        let values = Vec::from_iter(origins.iter().flat_map(|&i| self.a.row(i)).copied());
        let responses = Vec::from_iter(origins.iter().map(|&i| T::of(self.b.get(i))));
        let weights =
            self.b.weights().map(|weights| Vec::from_iter(origins.iter().map(|&i| weights[i])));
        Ok(RobustRegression {
            a: Rows::checked("a", (values.into(), shape), weights.as_deref())?,
            b: Targets::checked("b", (responses.into(), vec![origins.len()]), weights)?,
            origins,
            ..self
        })
    }
}
