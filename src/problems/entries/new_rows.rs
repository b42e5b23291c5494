//! A low-rank fit as a model of rows that it has not seen.

use super::{Factorization, LowRankFit};
use crate::errors::check;
use crate::linalg::{all_finite, max_abs, power_of_two_near, symmetric_function, widen};
use crate::solve::matrices::{Profile, descend_by_coordinates};
use crate::{Error, Real, Result, Solution};
use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

/// What a fit knows of itself, beyond its factors.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Origin {
    pub is_non_negative: bool,
    pub rejects: bool,
    /// For a table, each column's noise.
    pub table: Option<Array1<f64>>,
}

/// What a low-rank fit has learnt of the matrix's rows, for use on new ones: a new user's ratings, a new line of a
/// table, or a new frame against a known background. It holds none of the data. With the cargo feature `serde` it
/// can be saved, and later releases read it.
///
/// Get one from `row_model`. If the new things are columns, as a video's frames are, get it from `column_model`,
/// and pass each as a row. A missing entry is NaN.
///
/// A row's *scores* are its row of the factor U. They are fitted to the entries that are no outliers. With few
/// entries they are drawn towards those of a typical row, or for non-negative factors they are the least squares.
///
/// ```
/// use sharpopt::{ndarray::{Array2, array}, problems::LowRank};
///
/// let matrix = Array2::from_shape_fn((30, 6), |(i, j)| (1 + i % 7) as f64 * (1 + j) as f64);
/// let model = LowRank::from_data(matrix)?.solve()?.row_model();
/// let cleaned = model.clean(array![[2.5, 5.0, f64::NAN, 10.0, 999.0, 15.0]].view())?;
/// assert!((cleaned - array![[2.5, 5.0, 7.5, 10.0, 12.5, 15.0]]).abs().sum() < 1e-6);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct LowRankModel {
    basis: Array2<f64>,
    /// The mean of the known rows' scores, and a symmetric root of their covariance.
    centre: Array1<f64>,
    spread: Array2<f64>,
    /// Each entry's noise.
    deviations: Array1<f64>,
    is_non_negative: bool,
    rejects: bool,
}

/// A new row's fit.
struct RowFit {
    scores: Array1<f64>,
    fitted: Array1<f64>,
    /// Zero where an entry is missing or an outlier.
    weights: Array1<f64>,
}

impl LowRankModel {
    /// Of the rows of `own`·`basis`ᵀ.
    fn new<T: Real>(
        [own, basis]: [&Array2<T>; 2],
        solution: &Solution<T>,
        origin: &Origin,
    ) -> Self {
        let [own, basis] = [own, basis].map(|factor| widen(factor.view()));
        let centre = own.sum_axis(Axis(0)) / own.nrows() as f64;
        let centred = &own - &centre;
        let spread =
            symmetric_function(&(centred.t().dot(&centred) / own.nrows() as f64), |variance| {
                variance.max(0.0).sqrt()
            });
        let size = |factor: &Array2<f64>| factor.fold(0.0, |most, value| value.abs().max(most));
        let least = (T::PRECISION.powf(0.6) * size(&own) * size(&basis)).max(f64::MIN_POSITIVE);
        let noise =
            solution.noise.map(|noise| noise.deviation).or(solution.inlier_residual).unwrap_or(0.0);
        let deviations = origin
            .table
            .clone()
            .unwrap_or_else(|| Array1::from_elem(basis.nrows(), noise.max(least)));
        LowRankModel {
            basis,
            centre,
            spread,
            deviations,
            is_non_negative: origin.is_non_negative,
            rejects: origin.rejects,
        }
    }

    /// The other factor, V. A row's fit is V times its scores.
    pub fn basis(&self) -> &Array2<f64> {
        &self.basis
    }

    /// Each row's scores.
    pub fn project<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        self.map_rows(rows, self.basis.ncols(), |_, fit| fit.scores)
    }

    /// Each row's fit: its background, or all of its predictions.
    pub fn reconstruct<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        self.map_rows(rows, self.basis.nrows(), |_, fit| fit.fitted)
    }

    /// The rows, with the fit in place of each missing entry.
    pub fn complete<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        self.map_rows(rows, self.basis.nrows(), |row, fit| {
            Array1::from_shape_fn(
                row.len(),
                |j| if row[j].is_nan() { fit.fitted[j] } else { row[j] },
            )
        })
    }

    /// The rows, with the fit in place of each missing entry and each outlier.
    pub fn clean<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        self.map_rows(rows, self.basis.nrows(), |row, fit| {
            Array1::from_shape_fn(row.len(), |j| {
                if fit.weights[j] > 0.0 { row[j] } else { fit.fitted[j] }
            })
        })
    }

    fn map_rows<T: Real>(
        &self,
        rows: ArrayView2<'_, T>,
        width: usize,
        map: impl Fn(ArrayView1<'_, f64>, RowFit) -> Array1<f64>,
    ) -> Result<Array2<f64>> {
        check::size("a row", self.basis.nrows(), rows.ncols())?;
        check::allocation::<f64>("rows", &[rows.nrows(), width])?;
        if let Some(((i, j), value)) =
            rows.indexed_iter().find(|(_, value)| value.real_part().is_infinite())
        {
            return Err(Error::NonFinite {
                argument: "rows",
                index: vec![i, j],
                value: value.real_part(),
            });
        }
        // In units of each entry's noise, no square overflows.
        let scaled = &self.basis / &self.deviations.view().insert_axis(Axis(1));
        let profile = Profile {
            means: scaled.dot(&self.centre),
            loadings: scaled.dot(&self.spread),
            deviations: Array1::ones(scaled.nrows()),
        };
        let mut mapped = Array2::zeros((rows.nrows(), width));
        for (row, mut out) in rows.rows().into_iter().zip(mapped.rows_mut()) {
            let row = row.mapv(|value| value.real_part());
            let seen = row.mapv(|value| f64::from(!value.is_nan()));
            let values = (&row / &self.deviations)
                .mapv(|value| if value.is_nan() { 0.0 } else { value.clamp(-1e100, 1e100) });
            let posterior = profile.posterior(values.view(), seen.view(), self.rejects);
            let mut scores = self.spread.dot(&posterior.scores) + &self.centre;
            if self.is_non_negative {
                scores = non_negative_scores(&scaled, &values, &posterior.weights, &scores);
            }
            out.assign(&map(
                row.view(),
                RowFit { fitted: self.basis.dot(&scores), scores, weights: posterior.weights },
            ));
        }
        Some(mapped)
            .filter(|mapped| mapped.as_slice().is_some_and(all_finite))
            .ok_or_else(|| Error::overflow("a row's fit"))
    }
}

fn non_negative_scores(
    basis: &Array2<f64>,
    values: &Array1<f64>,
    weights: &Array1<f64>,
    near: &Array1<f64>,
) -> Array1<f64> {
    const ROUNDS: usize = 200;
    let unit = power_of_two_near(max_abs(&near.to_vec()));
    let kept = weights.mapv(|weight| f64::from(weight > 0.0));
    let weighted = basis * kept.insert_axis(Axis(1)) * unit;
    let gram = Vec::from_iter(weighted.t().dot(&weighted));
    let pull = values.dot(&weighted).to_vec();
    let mut scores = near.mapv(|score| score.max(0.0) / unit).to_vec();
    (0..ROUNDS).for_each(|_| _ = descend_by_coordinates(&mut scores, &pull, &gram));
    Array1::from(scores) * unit
}

impl<T: Real> LowRankFit<T> {
    /// For new rows.
    pub fn row_model(&self) -> LowRankModel {
        let mut model = LowRankModel::new([&self.u, &self.v], &self.solution, &self.origin);
        if self.is_table() {
            // A table's scores were fitted as standard normal. Those of its own rows are shrunk, and understate that.
            let size = |k: usize| if k < 2 { 0.0 } else { model.centre[1] };
            model.spread = Array2::from_diag(&Array1::from_shape_fn(model.centre.len(), size));
            model.centre.slice_mut(ndarray::s![2..]).fill(0.0);
        }
        model
    }

    /// For new columns.
    pub fn column_model(&self) -> LowRankModel {
        LowRankModel::new(
            [&self.v, &self.u],
            &self.solution,
            &Origin { table: None, ..self.origin },
        )
    }
}

impl<T: Real, Kind> Factorization<'_, T, Kind> {
    /// A solution's model for new rows.
    pub fn row_model(&self, solution: &Solution<T>) -> Result<LowRankModel> {
        let (u, v) = self.split(solution.point.view())?;
        Ok(LowRankModel::new([&u, &v], solution, &self.origin(solution)))
    }

    /// A solution's model for new columns.
    pub fn column_model(&self, solution: &Solution<T>) -> Result<LowRankModel> {
        let (u, v) = self.split(solution.point.view())?;
        Ok(LowRankModel::new([&v, &u], solution, &self.origin(solution)))
    }

    fn origin(&self, solution: &Solution<T>) -> Origin {
        let rejects = !(self.is_mostly_zero() && solution.outliers.is_empty());
        Origin { is_non_negative: self.non_negative, rejects, table: None }
    }
}

#[cfg(feature = "serde")]
mod saved {
    use super::LowRankModel;
    use crate::run::saved::Version;
    use ndarray::Array2;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const VERSION: u32 = 1;

    /// The matrices are by rows.
    #[derive(Serialize, Deserialize)]
    struct Saved {
        version: Version<VERSION>,
        basis: Vec<f64>,
        centre: Vec<f64>,
        spread: Vec<f64>,
        deviations: Vec<f64>,
        is_non_negative: bool,
        rejects_outliers: bool,
    }

    impl Serialize for LowRankModel {
        fn serialize<To: Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
            let saved = Saved {
                version: Version(VERSION),
                basis: self.basis.iter().copied().collect(),
                centre: self.centre.to_vec(),
                spread: self.spread.iter().copied().collect(),
                deviations: self.deviations.to_vec(),
                is_non_negative: self.is_non_negative,
                rejects_outliers: self.rejects,
            };
            saved.serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for LowRankModel {
        fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
            let saved = Saved::deserialize(deserializer)?;
            let width = saved.centre.len();
            let is_sound = width > 0 && saved.deviations.iter().all(|&deviation| deviation > 0.0);
            let matrix = |rows: usize, entries: Vec<f64>| {
                let matrix =
                    Array2::from_shape_vec((rows, width), entries).ok().filter(|_| is_sound);
                matrix.ok_or_else(|| From::Error::custom("the model's parts do not fit together"))
            };
            Ok(LowRankModel {
                basis: matrix(saved.deviations.len(), saved.basis)?,
                spread: matrix(width, saved.spread)?,
                centre: saved.centre.into(),
                deviations: saved.deviations.into(),
                is_non_negative: saved.is_non_negative,
                rejects: saved.rejects_outliers,
            })
        }
    }
}
