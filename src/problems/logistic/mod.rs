//! Logistic regression with an ℓ₁, ℓ₂ or elastic-net penalty.

mod columns;
mod features;
mod inference;
mod newton;
mod quadratic;
mod solve;
mod steps;

use super::input::Data;
use super::linear_model::{LinearModel, Response};
use super::methods::{basic_methods, solvable};
use crate::errors::check;
use crate::operators::Rows;
use crate::samples::regularizer::Penalty;
use crate::samples::stream::{Source, Stream};
use crate::{Error, Real, Result, Solution};
use features::Features;
use ndarray::{Array1, ArrayView1, ArrayView2, Ix2};

/// A class label: a float, an integer or a `bool`. Of the two values in the data, the larger is the
/// positive class. Sealed.
pub trait Label: sealed::Label {}

mod sealed {
    pub trait Label: Copy {
        fn number(self) -> f64;
    }
}

macro_rules! labels {
    ($($label:ty $(as $through:ty)?),*) => {$(
        impl Label for $label {}
        impl sealed::Label for $label {
            fn number(self) -> f64 {
                self $(as $through)? as f64
            }
        }
    )*};
}

labels!(f32, f64, i8, i16, i32, i64, isize, u8, u16, u32, u64, usize, bool as u8);

/// Minimizes the mean of ln(1 + exp(−yᵢ(⟨xᵢ, w⟩ + b))) plus `l1`·‖w‖₁ + (`l2`/2)·‖w‖², with yᵢ = ±1.
/// A point is the weights w and then the intercept b, which is never penalized.
///
/// ```
/// use sharpopt::{Status, ndarray::array, problems::SparseLogistic};
///
/// let x = array![[2.0, 0.1], [1.0, -0.1], [-1.0, 0.1], [-2.0, -0.1], [0.5, 0.0]];
/// let y = array![true, true, false, false, false];
/// let problem = SparseLogistic::new(x.view(), y.view())?.l1(0.05)?;
/// let solution = problem.solve()?;
/// assert_eq!(solution.status, Status::Converged);
/// assert_eq!(solution.point[1], 0.0);
/// let classes = problem.predict(solution.point.view(), array![[3.0, 0.0], [-3.0, 0.0]].view())?;
/// assert_eq!(classes, array![true, false]);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SparseLogistic<'a, T: Real> {
    features: Features<'a, T>,
    /// −yᵢ, so that the loss is ln(1 + eᶜ) with c = sign·score.
    signs: Vec<f64>,
    /// The samples' weights, with mean one.
    weights: Vec<f64>,
    /// The mean that they were given with.
    mean_weight: f64,
    drops_dependent: bool,
    /// `free` is 1 with an intercept and 0 without.
    penalty: Penalty,
}

impl<'a, T: Real> SparseLogistic<'a, T> {
    /// From an m × d matrix of features and m labels of two values, with an intercept and no penalty.
    pub fn new(x: ArrayView2<'a, T>, y: ArrayView1<'_, impl Label>) -> Result<Self> {
        Self::from_data(x, y)
    }

    /// The same from features that may be [owned or shared](super::input).
    pub fn from_data(x: impl Data<'a, T, Ix2>, y: ArrayView1<'_, impl Label>) -> Result<Self> {
        let rows = Rows::checked("x", x.store("x")?, None)?;
        let count = rows.count();
        Self::labelled(Features::Dense(rows), count, y)
    }

    /// [`from_sparse`](Self::from_sparse) for features that the problem is to own.
    #[cfg(feature = "sparse")]
    pub fn from_owned_sparse(x: sprs::CsMat<T>, y: ArrayView1<'_, impl Label>) -> Result<Self> {
        let count = x.rows();
        Self::labelled(Features::Sparse(crate::operators::SparseRows::owned("x", x)?), count, y)
    }

    /// From CSR features, which are borrowed, or CSC features, which are converted. A stochastic
    /// step then costs as much as its row has nonzeros.
    #[cfg(feature = "sparse")]
    pub fn from_sparse(x: sprs::CsMatView<'a, T>, y: ArrayView1<'_, impl Label>) -> Result<Self> {
        Self::labelled(Features::Sparse(crate::operators::SparseRows::new("x", x)?), x.rows(), y)
    }

    /// On samples of `dim` features whose label is 1, or else 0 or −1, with an intercept and the
    /// given penalty.
    pub fn stream(dim: usize, l1: f64, l2: f64, source: Source<'a, T>) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::allocation::<T>("dim", &[dim]))?;
        Ok(Stream::new(
            Self::of(Features::Dense(Rows::zeros(0, dim)), Vec::new()).l1(l1)?.l2(l2)?,
            source,
        ))
    }

    fn of(features: Features<'a, T>, signs: Vec<f64>) -> Self {
        SparseLogistic {
            features,
            weights: vec![1.0; signs.len()],
            mean_weight: 1.0,
            drops_dependent: false,
            signs,
            penalty: Penalty { l1: 0.0, l2: 0.0, free: 1 },
        }
    }

    fn labelled(
        features: Features<'a, T>,
        count: usize,
        y: ArrayView1<'_, impl Label>,
    ) -> Result<Self> {
        check::size("y", count, y.len())?;
        if u32::try_from(count.max(features.width())).is_err() {
            return Err(Error::overflow("the shape of `x`"));
        }
        let labels: Vec<f64> = y.iter().map(|label| label.number()).collect();
        check::finite("y", &labels, &[count])?;
        let Some(&other) = labels.iter().find(|&&label| label != labels[0]) else {
            return Err(Error::invalid("y", labels[0], "hold two classes, not that one alone"));
        };
        if let Some(at) = labels.iter().position(|&label| label != labels[0] && label != other) {
            return Err(Error::invalid(
                "y",
                labels[at],
                format!("be one of the two classes {} and {other} at [{at}]", labels[0]),
            ));
        }
        let positive = other.max(labels[0]);
        Ok(Self::of(
            features,
            labels.iter().map(|&label| if label == positive { -1.0 } else { 1.0 }).collect(),
        ))
    }

    /// Sets the weight τ of ‖w‖₁.
    pub fn l1(mut self, weight: f64) -> Result<Self> {
        self.penalty.l1 = weight;
        check::non_negative("l1", weight).map(|()| self)
    }

    /// Sets the weight λ of ‖w‖²/2.
    pub fn l2(mut self, weight: f64) -> Result<Self> {
        self.penalty.l2 = weight;
        check::non_negative("l2", weight).map(|()| self)
    }

    /// Whether to fit an intercept. Without one, a point is the weights alone.
    #[must_use]
    pub fn intercept(mut self, fitted: bool) -> Self {
        self.penalty.free = usize::from(fitted);
        self
    }

    /// Makes the loss a weighted mean. A weight of 2 counts as two copies of its sample.
    pub fn sample_weights(mut self, weights: ArrayView1<'_, T>) -> Result<Self> {
        let given = check::vector("sample_weights", self.signs.len(), weights)?;
        if let Some(at) = given.iter().position(|weight| *weight < T::zero()) {
            return Err(Error::invalid(
                "sample_weights",
                given[at].real_part(),
                format!("not be negative at [{at}]"),
            ));
        }
        let largest = crate::linalg::max_abs(&given);
        let mean = given.iter().map(|weight| weight.real_part() / largest).sum::<f64>()
            / given.len() as f64;
        self.weights = given.iter().map(|weight| weight.real_part() / largest / mean).collect();
        self.mean_weight = largest * mean;
        for class in [-1.0, 1.0] {
            let present = self
                .signs
                .iter()
                .zip(&self.weights)
                .any(|(&sign, &weight)| sign == class && weight > 1e-290);
            check::require(present, "sample_weights", 0.0, "give some weight to each class")?;
        }
        Ok(self)
    }

    /// Whether `solve` without a penalty leaves out each column that the intercept and earlier columns already span,
    /// as R does. The solution lists them as [`dropped`](crate::Solution::dropped). By default it keeps them:
    /// the point is then one optimum of many, and has no standard errors.
    #[must_use]
    pub fn drop_dependent(mut self, drop: bool) -> Self {
        self.drops_dependent = drop;
        self
    }

    basic_methods!(T);

    /// The fit as a small value that predicts new rows, and needs none of the data.
    pub fn model(&self, solution: &Solution<T>) -> Result<LinearModel> {
        LinearModel::new(solution, self.features.width(), self.penalty.free == 1, Response::Class)
    }

    /// The weights and the intercept, zero if none is fitted, that a point holds.
    pub fn split(&self, point: ArrayView1<'_, T>) -> Result<(Array1<T>, T)> {
        let (point, width) = (check::vector("point", self.dim(), point)?, self.features.width());
        Ok((point[..width].to_vec().into(), point.get(width).copied().unwrap_or_default()))
    }

    /// The point that holds these weights and this intercept, which must be zero if none is fitted.
    pub fn join(&self, weights: ArrayView1<'_, T>, intercept: T) -> Result<Array1<T>> {
        check::size("weights", self.features.width(), weights.len())?;
        let is_kept = self.penalty.free == 1 || intercept.is_zero();
        check::require(
            is_kept,
            "intercept",
            intercept.real_part(),
            "be zero where none is fitted",
        )?;
        Ok(weights.iter().copied().chain([intercept]).take(self.dim()).collect())
    }

    /// ⟨xᵢ, w⟩ + b for each row of `x`: an `ArrayView2`, or with the feature `sparse` a `CsMatView`.
    pub fn scores<'x>(
        &self,
        point: ArrayView1<'_, T>,
        x: impl FeatureMatrix<'x, T>,
    ) -> Result<Array1<T>> {
        let ((weights, intercept), (features, count)) = (self.split(point)?, x.read()?.0);
        check::size("a row of x", weights.len(), features.width())?;
        let weights = weights.to_vec();
        let scores: Vec<T> =
            (0..count).map(|i| T::of(features.dot(i, &weights)) + intercept).collect();
        if crate::linalg::all_finite(&scores) {
            Ok(scores.into())
        } else {
            Err(Error::overflow("a score"))
        }
    }

    /// The probability of the positive class for each row of `x`.
    pub fn probabilities<'x>(
        &self,
        point: ArrayView1<'_, T>,
        x: impl FeatureMatrix<'x, T>,
    ) -> Result<Array1<T>> {
        Ok(self.scores(point, x)?.mapv(|score| (T::one() + (-score).exp()).recip()))
    }

    /// Whether each row of `x` is more likely of the positive class.
    pub fn predict<'x>(
        &self,
        point: ArrayView1<'_, T>,
        x: impl FeatureMatrix<'x, T>,
    ) -> Result<Array1<bool>> {
        Ok(self.scores(point, x)?.mapv(|score| score > T::zero()))
    }
}

/// Rows to be scored.
pub trait FeatureMatrix<'x, T: Real> {
    fn read(self) -> Result<Read<'x, T>>;
}

pub struct Read<'x, T: Real>((Features<'x, T>, usize));

impl<'x, T: Real> FeatureMatrix<'x, T> for ArrayView2<'x, T> {
    fn read(self) -> Result<Read<'x, T>> {
        Ok(Read((Features::Dense(Rows::new("x", self)?), self.nrows())))
    }
}

#[cfg(feature = "sparse")]
impl<'x, T: Real> FeatureMatrix<'x, T> for sprs::CsMatView<'x, T> {
    fn read(self) -> Result<Read<'x, T>> {
        Ok(Read((Features::Sparse(crate::operators::SparseRows::new("x", self)?), self.rows())))
    }
}

solvable!(T: Real, SparseLogistic<'_, T>);
