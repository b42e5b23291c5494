//! Non-negative factors of a sparse matrix.

use super::new_rows::Origin;
use super::{LowRankFit, methods, plan};
use crate::errors::check;
use crate::linalg::Factors;
use crate::linalg::scalar::from_reals;
use crate::problems::task::Task;
use crate::solve::matrices::{Counts, Entry};
use crate::solve::report;
use crate::{Error, Noise, Real, Result, SolveOptions};
use std::marker::PhantomData;

/// Fits UVᵀ with U ≥ 0 and V ≥ 0 to a matrix that is given by its entries that are not zero, such as the counts
/// of words in texts. Time and memory follow the number of those entries.
///
/// It minimizes least squares, or with [`Noise::Poisson`] the Kullback–Leibler loss. No entry is an outlier.
///
/// ```
/// use sharpopt::{Noise, SolveOptions, problems::SparseNonNegative};
///
/// // Each of 60 texts uses only the 20 words of its own topic, of three.
/// let counts = (0..60).flat_map(|text| (0..20).map(move |k| (text, 20 * (text % 3) + k, f64::from(1 + (text + k) as u8 % 2))));
/// let fit = SparseNonNegative::new((60, 60), counts, 3)?.solve_with(&SolveOptions::new().noise(Noise::Poisson))?;
/// assert!(fit.solution.status.is_success());
/// assert!((fit.predict(0, 0)? - 1.5).abs() < 0.01 && fit.predict(0, 20)? < 0.01);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseNonNegative<T> {
    shape: Factors,
    /// In the `unit`.
    listed: Vec<Entry>,
    unit: f64,
    number: PhantomData<T>,
}

impl<T: Real> SparseNonNegative<T> {
    /// From the matrix's shape, (row, column, value) triples and the rank. Values in one place add up, and NaN
    /// marks an entry as missing.
    pub fn new(
        (rows, columns): (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, T)>,
        rank: usize,
    ) -> Result<Self> {
        let shape = plan::<[f64; 4]>(rows, columns, rank)?;
        let mut listed = Vec::new();
        for (row, column, value) in entries {
            check::require(row < rows, "row", row as f64, "be within the shape")?;
            check::require(column < columns, "column", column as f64, "be within the shape")?;
            let value = value.real_part();
            if value < 0.0 || value.is_infinite() {
                return Err(Error::invalid(
                    "entries",
                    value,
                    format!("be finite and not negative at [{row}, {column}]"),
                ));
            }
            listed.push(Entry { at: [row, column], value, weight: 1.0 });
        }
        let unit = listed.iter().fold(0.0, |most, entry| entry.value.max(most));
        check::require(unit.is_normal(), "entries", unit, "hold a value above zero")?;
        listed.iter_mut().for_each(|entry| entry.value /= unit);
        listed.sort_by_key(|entry| entry.at);
        listed.dedup_by(|later, earlier| {
            earlier.value += if later.at == earlier.at { later.value } else { 0.0 };
            later.at == earlier.at
        });
        for entry in listed.iter_mut().filter(|entry| entry.value.is_nan()) {
            *entry = Entry { value: 0.0, weight: 0.0, ..*entry };
        }
        Ok(SparseNonNegative { shape, listed, unit, number: PhantomData })
    }

    /// From a CSR or CSC matrix.
    #[cfg(feature = "sparse")]
    pub fn from_sparse(matrix: sprs::CsMatView<'_, T>, rank: usize) -> Result<Self> {
        Self::new(
            matrix.shape(),
            matrix.iter().map(|(&value, (row, column))| (row, column, value)),
            rank,
        )
    }

    /// Fits the factors. Check the solution's [`Status`](crate::Status) before you use them.
    pub fn solve(&self) -> Result<LowRankFit<T>> {
        self.solve_with(&SolveOptions::new())
    }

    /// [`solve`](Self::solve) with [options](SolveOptions). A pass reads the listed entries.
    pub fn solve_with(&self, options: &SolveOptions<'_, T>) -> Result<LowRankFit<T>> {
        let task = Task::new(options, self.shape.len(), self.listed.len())?;
        task.method.refuse_minority()?;
        if task.settings.warm_start.is_some() || matches!(task.settings.noise, Noise::Known { .. })
        {
            return Err(Error::unsupported(
                "a sparse matrix takes no warm start, and no known noise",
            ));
        }
        let Factors { rank, left, right, .. } = self.shape;
        let counts = Counts {
            shape: [left, right],
            listed: &self.listed,
            is_poisson: task.settings.noise == Noise::Poisson,
        };
        let best = counts.factorize(rank, &task.settings, &task.run, self.unit);
        let point = from_reals(&best.answer.point(rank, self.unit));
        let solution =
            report::solution(&task.run, point, &best.evidence, best.answer.summary, self.unit)?;
        let [u, v] = methods::split(self.shape, solution.point.view())?;
        Ok(LowRankFit {
            solution,
            u,
            v,
            rank,
            has_offsets: false,
            shrinkage: 0.0,
            empty_rows: Vec::new(),
            empty_columns: Vec::new(),
            origin: Origin { is_non_negative: true, rejects: false, table: None },
        })
    }
}
