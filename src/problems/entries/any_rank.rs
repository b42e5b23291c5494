//! A low-rank fit whose rank is chosen from the data.

use super::new_rows::Origin;
use super::{MatrixCompletion, RobustPca, methods};
use crate::errors::check;
use crate::linalg::{Factors, Store};
use crate::problems::input::Measured;
use crate::problems::input::sealed::Data;
use crate::problems::targets::Targets;
use crate::problems::task::Task;
use crate::solve::evidence::{Part, Pattern};
use crate::solve::matrices::Answer;
use crate::{Error, Noise, Real, Result, Solution, SolveOptions};
use ndarray::{Array1, Array2, Axis, Ix2};

/// Fits a low-rank matrix to entries that are noisy, partly missing and partly wrong, with no rank to
/// guess. The rank, the shrinkage, whether rows and columns have offsets, and whether each column has its own unit and
/// noise, as a table's do, are chosen on held-out entries. Rows and columns with no entry are allowed.
///
/// ```
/// use sharpopt::{problems::LowRank, synthetic};
///
/// let data = synthetic::matrix_completion::<f64>((80, 60), 2, 3000, 0.05, 1)?;
/// let entries = data.a.iter().zip(&data.b).map(|(&(i, j), &value)| (i, j, value));
/// let fit = LowRank::new((80, 60), entries)?.solve()?;
/// assert_eq!(fit.rank, 2);
/// let truth = data.signal[0].row(5).dot(&data.signal[1].row(7));
/// assert!((fit.predict(5, 7)? - truth).abs() < 1e-8);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct LowRank<'a, T: Real> {
    /// Of the rows and columns that have entries. Its rank is not used.
    seen: RobustPca<'a, T>,
    /// For each row and each column, its number among those.
    places: [Vec<Option<usize>>; 2],
    /// For a matrix with gaps: where each entry is in it.
    numbers: Vec<usize>,
}

/// What [`LowRank`] finds: the matrix `u`·`v`ᵀ.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LowRankFit<T> {
    /// The status, the outliers and the noise. Its point holds `u` and then `v`, row after row.
    /// With an empty row or column, the status is `Fitted` at best.
    pub solution: Solution<T>,
    /// A row for each of the matrix's. With offsets, its first two columns are the rows' and a constant.
    pub u: Array2<T>,
    /// A row for each column. With offsets, its first two columns are a constant and the columns'.
    pub v: Array2<T>,
    /// The components, not counting the offsets.
    pub rank: usize,
    /// Whether each row and each column has an offset of its own.
    pub has_offsets: bool,
    /// The largest singular value that the noise would have, by which the components are shrunk. It is zero for
    /// exact data, and for a table, whose rows are shrunk instead.
    pub shrinkage: f64,
    /// The rows with no entry. Each is predicted as the mean row, which is what offsets would give.
    pub empty_rows: Vec<usize>,
    /// The same for columns.
    pub empty_columns: Vec<usize>,
    pub(super) origin: Origin,
}

impl<'a, T: Real> LowRank<'a, T> {
    /// From the matrix's shape and (row, column, value) triples. Outliers are numbered as they came.
    pub fn new(
        shape: (usize, usize),
        entries: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        Self::compacted(MatrixCompletion::listed(shape, entries, 1, None)?, Vec::new())
    }

    /// From a matrix whose missing entries are NaN. It may be [owned, shared or
    /// weighted](super::super::input), and a whole one is not copied. Outliers are numbered in
    /// row-major order.
    pub fn from_data(matrix: impl Measured<'a, T, Ix2>) -> Result<Self> {
        let (matrix, weights) = matrix.split()?;
        let (values, shape) = matrix.store("matrix")?;
        if weights.is_none() && check::first_non_finite(&values).is_none() {
            let places = [0, 1].map(|side| (0..shape[side]).map(Some).collect());
            let factors = super::plan::<T>(shape[0], shape[1], 1)?;
            let seen = RobustPca::of(
                Targets::checked("matrix", (values, shape), None)?,
                Store::Borrowed(&[]),
                factors,
            )?;
            return Ok(LowRank { seen, places, numbers: Vec::new() });
        }
        let numbers = Vec::from_iter(super::seen(&values, weights.as_deref()));
        Self::compacted(MatrixCompletion::with_gaps((&values, &shape), weights, 1)?, numbers)
    }

    fn compacted(all: MatrixCompletion<'a, T>, numbers: Vec<usize>) -> Result<Self> {
        let mut positions = all.positions;
        let mut lens = [0; 2];
        let mut places = [all.shape.left, all.shape.right].map(|len| vec![None; len]);
        for (side, (places, len)) in places.iter_mut().zip(&mut lens).enumerate() {
            positions.iter().for_each(|at| places[at[side] as usize] = Some(0));
            places.iter_mut().flatten().for_each(|place| (*place, *len) = (*len, *len + 1));
            positions
                .make_mut()
                .iter_mut()
                .for_each(|at| at[side] = places[at[side] as usize].unwrap_or(0) as u32);
        }
        let seen = RobustPca::of(
            all.values,
            positions,
            Factors { left: lens[0], right: lens[1], ..all.shape },
        )?;
        Ok(LowRank { seen, places, numbers })
    }

    /// Chooses and fits the model. Check the solution's [`Status`](crate::Status) before you use it.
    pub fn solve(&self) -> Result<LowRankFit<T>> {
        self.solve_with(&SolveOptions::new())
    }

    /// [`solve`](Self::solve) with [options](SolveOptions). An observer sees factors of changing rank,
    /// without the empty rows and columns.
    pub fn solve_with(&self, options: &SolveOptions<'_, T>) -> Result<LowRankFit<T>> {
        if options.method.has_warm_start()
            || !matches!(options.method.noise()?, Noise::Unknown | Noise::Gaussian)
        {
            return Err(Error::unsupported(
                "a warm start, or a noise that is not Gaussian, needs a given rank",
            ));
        }
        let [empty_rows, empty_columns] = self
            .places
            .each_ref()
            .map(|places| Vec::from_iter((0..places.len()).filter(|&i| places[i].is_none())));
        let task = Task::new(options, self.seen.dim(), self.seen.values.len())?;
        let mut best = self.seen.as_matrix(None, &task)?;
        if empty_rows.len() + empty_columns.len() > 0 {
            best.evidence.ambiguity =
                Some("some rows or columns have no entry, and get the mean one");
        }
        if let Some(Pattern::Uneven(part)) = &mut best.evidence.pattern {
            self.renumber(part);
        }
        self.renumber(&mut best.evidence.coverage.part);
        let Answer { rank, has_offsets, edge, .. } = best.answer;
        let shrinkage = self.seen.unit() * edge;
        // An empty column's noise is of no use, for no fit could have learnt anything of it.
        let noise_of = |deviations: &Array1<f64>| {
            self.places[1]
                .iter()
                .map(|place| {
                    place.map_or(f64::MAX.powf(0.25), |j| deviations[j]) * self.seen.unit()
                })
                .collect()
        };
        let table = best.answer.profile.as_ref().map(|profile| noise_of(&profile.deviations));
        let origin = Origin {
            is_non_negative: false,
            rejects: task.settings.reject_outliers
                && (table.is_some() || !self.seen.is_mostly_zero()),
            table,
        };
        let shape =
            Factors { rank: (rank + 2 * usize::from(has_offsets)).max(1), ..self.seen.shape };
        let mut solution = self.seen.solution(best, shape.rank, &task)?;
        let [u, v] = methods::split(shape, solution.point.view())?;
        let [u, v] = [(u, &self.places[0]), (v, &self.places[1])].map(|(seen, places)| {
            let mean = seen.fold_axis(Axis(0), 0.0, |sum, value| {
                sum + value.real_part() / seen.nrows() as f64
            });
            Array2::from_shape_fn((places.len(), shape.rank), |(i, k)| {
                places[i].map_or(T::of(mean[k]), |row| seen[[row, k]])
            })
        });
        solution.outliers.iter_mut().for_each(|i| *i = self.numbers.get(*i).copied().unwrap_or(*i));
        solution.point = u.iter().chain(&v).copied().collect();
        Ok(LowRankFit {
            solution,
            u,
            v,
            rank,
            has_offsets,
            shrinkage,
            empty_rows,
            empty_columns,
            origin,
        })
    }

    /// The rows and the columns that have entries.
    fn seen_lines(&self) -> [Vec<usize>; 2] {
        self.places
            .each_ref()
            .map(|places| Vec::from_iter((0..places.len()).filter(|&i| places[i].is_some())))
    }

    /// Gives lines the user's numbers, which count the empty ones too.
    fn renumber(&self, part: &mut Part) {
        if let Part::Lines { rows, columns } = part {
            for (lines, seen) in [rows, columns].into_iter().zip(self.seen_lines()) {
                lines.iter_mut().for_each(|line| *line = seen[*line]);
            }
        }
    }

    /// The data less the fit at each of its outliers, and zero elsewhere.
    pub fn sparse_part(&self, fit: &LowRankFit<T>) -> Result<Array2<T>> {
        check::size("the rows of fit", self.places[0].len(), fit.u.nrows())?;
        check::size("the columns of fit", self.places[1].len(), fit.v.nrows())?;
        let lines = self.seen_lines();
        let entry = |&number: &usize| {
            if self.numbers.is_empty() {
                number
            } else {
                self.numbers.binary_search(&number).unwrap_or(usize::MAX)
            }
        };
        self.seen.residuals_at(
            fit.solution.outliers.iter().map(entry),
            [&fit.u, &fit.v],
            |side, line| lines[side][line],
        )
    }
}

impl<T: Real> LowRankFit<T> {
    /// Whether the matrix was fitted as a table, in which each column has its own unit and noise.
    pub fn is_table(&self) -> bool {
        self.origin.table.is_some()
    }

    /// One entry, at the cost of the rank.
    pub fn predict(&self, row: usize, column: usize) -> Result<T> {
        super::predict::entry([self.u.view(), self.v.view()], (row, column))
    }

    /// The entries at these (row, column) positions.
    pub fn predict_all(
        &self,
        positions: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Array1<T>> {
        positions.into_iter().map(|(row, column)| self.predict(row, column)).collect()
    }

    /// The whole matrix.
    pub fn matrix(&self) -> Result<Array2<T>> {
        super::predict::product(&self.u, &self.v)
    }
}
