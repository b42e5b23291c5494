//! A fitted regression or classifier.

use crate::errors::check;
use crate::linalg::{careful_norm, student_quantile};
use crate::{Error, Real, Result, Solution};
use ndarray::{Array1, Array2, ArrayView2, Axis, s};

/// So many degrees of freedom make Student's distribution the normal one, to eight digits.
const NORMAL: f64 = 1e8;

/// A fitted regression or classifier, from the problem's method `model`. It holds none of the data. With the
/// cargo feature `serde` it can be saved, and later releases read it.
///
/// An interval is a row of two numbers, the lower and the upper end. Its `level` is the chance that it holds the
/// truth, such as 0.95. Intervals need a solution with [standard errors](Solution::standard_errors).
///
/// ```
/// use sharpopt::{ndarray::array, problems::RobustRegression};
///
/// let hours = array![[1.0], [2.0], [3.0], [4.0], [5.0], [6.0], [7.0], [30.0]];
/// let yields = array![3.1, 4.9, 7.2, 8.8, 11.1, 13.0, 14.9, 2.0];
/// let problem = RobustRegression::<f64>::new(hours.view(), yields.view())?.intercept(true);
/// let model = problem.model(&problem.solve()?)?;
///
/// let slope = model.coefficient_intervals(0.95)?.row(0).to_owned();
/// assert!(slope[0] < 2.0 && 2.0 < slope[1]);
/// let next = model.prediction_intervals(array![[10.0]].view(), 0.95)?;
/// assert!(next[[0, 0]] < 21.0 && 21.0 < next[[0, 1]]);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct LinearModel {
    coefficients: Array1<f64>,
    has_intercept: bool,
    response: Response,
    /// R, where the coefficients' covariance is RᵀR.
    root: Option<Array2<f64>>,
    /// The read noise and the gain of a [`NoiseLevel`](crate::NoiseLevel).
    noise: Option<[f64; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Response {
    /// With the residuals' degrees of freedom.
    Number {
        freedom: usize,
    },
    Class,
}

impl LinearModel {
    pub(super) fn new<T: Real>(
        solution: &Solution<T>,
        width: usize,
        has_intercept: bool,
        response: Response,
    ) -> Result<Self> {
        let point = check::vector(
            "the solution's point",
            width + usize::from(has_intercept),
            solution.point.view(),
        )?;
        Ok(LinearModel {
            coefficients: point.iter().map(|value| value.real_part()).collect(),
            has_intercept,
            response,
            root: solution.covariance_root.clone(),
            noise: solution.noise.map(|noise| [noise.read, noise.gain]),
        })
    }

    /// One for each column, and then the intercept if there is one.
    pub fn coefficients(&self) -> &Array1<f64> {
        &self.coefficients
    }

    /// For each of the `rows`, the response, or a classifier's probability of the positive class.
    pub fn predict<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array1<f64>> {
        let scores = self.design(rows)?.dot(&self.coefficients);
        finite(scores).map(|scores| scores.mapv(|score| self.response_at(score)))
    }

    /// An interval for each coefficient.
    pub fn coefficient_intervals(&self, level: f64) -> Result<Array2<f64>> {
        self.intervals(&self.coefficients, &column_norms(self.root()?), level)
    }

    /// For each of the `rows`, an interval for what [`predict`](Self::predict) estimates.
    pub fn confidence_intervals<T: Real>(
        &self,
        rows: ArrayView2<'_, T>,
        level: f64,
    ) -> Result<Array2<f64>> {
        let design = self.design(rows)?;
        let errors = column_norms(&self.root()?.dot(&design.t()));
        let intervals = self.intervals(&design.dot(&self.coefficients), &errors, level)?;
        Ok(intervals.mapv(|score| self.response_at(score)))
    }

    /// For each of the `rows`, an interval for a new response of weight one that is no outlier. It takes the
    /// noise to be as it was fitted: the same in every row, unless it is Poisson. A quantile fit and a
    /// classifier have none.
    pub fn prediction_intervals<T: Real>(
        &self,
        rows: ArrayView2<'_, T>,
        level: f64,
    ) -> Result<Array2<f64>> {
        let [read, gain] = self.noise.ok_or(Error::unsupported(
            "this fit has no noise model, and so no prediction intervals",
        ))?;
        let design = self.design(rows)?;
        let centres = design.dot(&self.coefficients);
        let mut errors = column_norms(&self.root()?.dot(&design.t()));
        errors.zip_mut_with(&centres, |error, centre| {
            *error = error.hypot(read).hypot(gain.sqrt() * centre.max(0.0).sqrt())
        });
        self.intervals(&centres, &errors, level)
    }

    fn root(&self) -> Result<&Array2<f64>> {
        self.root
            .as_ref()
            .ok_or(Error::unsupported("this fit has no standard errors, and so no intervals"))
    }

    /// The rows with the intercept's column.
    fn design<T: Real>(&self, rows: ArrayView2<'_, T>) -> Result<Array2<f64>> {
        check::size(
            "a row",
            self.coefficients.len() - usize::from(self.has_intercept),
            rows.ncols(),
        )?;
        check::allocation::<[f64; 3]>("rows", &[rows.nrows(), self.coefficients.len()])?;
        check::finite("rows", &check::row_major("rows", rows.view())?, rows.shape())?;
        let mut design = Array2::ones((rows.nrows(), self.coefficients.len()));
        design
            .slice_mut(s![.., ..rows.ncols()])
            .zip_mut_with(&rows, |entry, value| *entry = value.real_part());
        Ok(design)
    }

    fn response_at(&self, score: f64) -> f64 {
        if self.response == Response::Class { (1.0 + (-score).exp()).recip() } else { score }
    }

    fn intervals(
        &self,
        centres: &Array1<f64>,
        errors: &Array1<f64>,
        level: f64,
    ) -> Result<Array2<f64>> {
        check::fraction("level", level)?;
        let freedom = match self.response {
            Response::Number { freedom } => NORMAL.min(freedom as f64),
            Response::Class => NORMAL,
        };
        let reach = errors * student_quantile(level, freedom);
        Ok(ndarray::stack![Axis(1), finite(centres - &reach)?, finite(centres + &reach)?])
    }
}

fn column_norms(matrix: &Array2<f64>) -> Array1<f64> {
    matrix.columns().into_iter().map(|column| careful_norm(column.iter().copied())).collect()
}

fn finite(values: Array1<f64>) -> Result<Array1<f64>> {
    if values.iter().all(|value| value.is_finite()) {
        Ok(values)
    } else {
        Err(Error::overflow("a prediction"))
    }
}

#[cfg(feature = "serde")]
mod saved {
    use super::{LinearModel, Response};
    use crate::run::saved::{Version, by_rows};
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    const VERSION: u32 = 1;

    #[derive(Serialize, Deserialize)]
    struct Saved {
        version: Version<VERSION>,
        coefficients: Vec<f64>,
        has_intercept: bool,
        /// A classifier has none.
        degrees_of_freedom: Option<usize>,
        /// By rows.
        covariance_root: Option<Vec<f64>>,
        read_noise_and_gain: Option<[f64; 2]>,
    }

    impl Serialize for LinearModel {
        fn serialize<To: Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
            let saved = Saved {
                version: Version(VERSION),
                coefficients: self.coefficients.to_vec(),
                has_intercept: self.has_intercept,
                degrees_of_freedom: match self.response {
                    Response::Number { freedom } => Some(freedom),
                    Response::Class => None,
                },
                covariance_root: self.root.as_ref().map(|root| root.iter().copied().collect()),
                read_noise_and_gain: self.noise,
            };
            saved.serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for LinearModel {
        fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
            let saved = Saved::deserialize(deserializer)?;
            if saved.coefficients.is_empty() || saved.degrees_of_freedom == Some(0) {
                return Err(From::Error::custom(
                    "the model has no coefficient or no degree of freedom",
                ));
            }
            Ok(LinearModel {
                root: saved
                    .covariance_root
                    .map(|entries| by_rows(entries, saved.coefficients.len()))
                    .transpose()?,
                coefficients: saved.coefficients.into(),
                has_intercept: saved.has_intercept,
                response: saved
                    .degrees_of_freedom
                    .map_or(Response::Class, |freedom| Response::Number { freedom }),
                noise: saved.read_noise_and_gain,
            })
        }
    }
}
