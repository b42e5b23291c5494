//! The measured values b with their weights, and their rescaling for `solve`.

use super::input::sealed::{Data, Stored};
use crate::errors::check;
use crate::linalg::scalar::{Element, reals};
use crate::linalg::spread;
use crate::linalg::{Store, power_of_two_near, sampled_quantile};
use crate::samples::Outer;
use crate::{Result, Scalar};
use ndarray::Ix1;

/// A complex measurement is two samples: its real part, and then its imaginary part.
#[derive(Clone, Debug)]
pub(super) struct Targets<'a, T> {
    /// Zero where they are masked.
    values: Store<'a, T>,
    weights: Option<Store<'a, f64>>,
    scale: f64,
}

impl<'a, T: Scalar> Targets<'a, T> {
    /// A vector of `count` values.
    pub fn new(count: usize, b: impl Data<'a, T, Ix1>, weights: Option<Vec<f64>>) -> Result<Self> {
        check::size("b", count, b.length())?;
        Self::checked("b", b.store("b")?, weights)
    }

    pub fn checked(
        argument: &'static str,
        (mut values, shape): Stored<'a, T>,
        weights: Option<Vec<f64>>,
    ) -> Result<Self> {
        for (i, _) in weights.iter().flatten().enumerate().filter(|(_, weight)| **weight == 0.0) {
            values.make_mut()[i] = T::zero();
        }
        check::finite(argument, &values, &shape)?;
        let for_parts = |weights: Vec<f64>| {
            if T::PARTS == 1 {
                weights
            } else {
                weights.iter().flat_map(|&weight| [weight; 2]).collect()
            }
        };
        Ok(Targets { values, weights: weights.map(for_parts).map(Store::Owned), scale: 1.0 })
    }

    pub fn weights(&self) -> Option<&[f64]> {
        self.weights.as_deref()
    }

    /// Some of them, which must be real.
    pub fn select(&self, chosen: &[usize]) -> Self {
        let weights =
            self.weights().map(|weights| Vec::from_iter(chosen.iter().map(|&i| weights[i])).into());
        Targets {
            values: Vec::from_iter(chosen.iter().map(|&i| self.values[i])).into(),
            weights,
            scale: self.scale,
        }
    }

    #[inline(always)]
    pub fn weight(&self, i: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[i])
    }

    #[inline(always)]
    pub fn outer(&self, i: usize) -> Outer {
        Outer::Absolute { weight: self.weight(i) }
    }

    #[inline(always)]
    pub fn outers(&self) -> impl Fn(usize) -> Outer {
        let weights = self.weights.as_deref().unwrap_or_default();
        move |i| Outer::Absolute { weight: weights.get(i).copied().unwrap_or(1.0) }
    }

    /// Room for a stream's samples.
    pub fn zeros(count: usize) -> Self {
        Targets { values: vec![T::zero(); count].into(), weights: None, scale: 1.0 }
    }

    pub fn store(&mut self, i: usize, value: f64) {
        self.values.make_mut()[i] = T::of(value);
    }

    pub fn len(&self) -> usize {
        self.values.len() * T::PARTS
    }

    #[inline(always)]
    pub fn get(&self, i: usize) -> f64 {
        self.getter()(i)
    }

    /// The values as they are stored, and the factor that `get` applies.
    pub fn stored(&self) -> (&[T], f64) {
        (&self.values, self.scale)
    }

    /// `get`, with nothing left to look up.
    #[inline(always)]
    pub fn getter(&self) -> impl Fn(usize) -> f64 {
        let (values, scale) = (reals(&self.values), self.scale);
        move |i| values[i].real_part() * scale
    }

    #[inline(always)]
    pub fn prefetch(&self, i: usize) {
        crate::kernels::prefetch(self.values.as_ptr().wrapping_add(i));
    }

    /// The same values in units of `unit`, without a copy.
    pub fn in_units(&self, unit: f64) -> Targets<'_, T> {
        Targets {
            values: self.values.borrowed(),
            weights: self.weights.as_ref().map(Store::borrowed),
            scale: if unit > 0.0 { self.scale / unit } else { self.scale },
        }
    }

    /// Whether a sample of the values has many zeros, and many at the next value up.
    pub fn are_low_counts(&self) -> bool {
        let chosen = spread(self.len(), 256).filter(|&i| self.weight(i) > 0.0);
        let sample = Vec::from_iter(chosen.map(|i| self.get(i)));
        let one = sample.iter().copied().filter(|&value| value > 0.0).fold(f64::INFINITY, f64::min);
        let share = |of: f64| {
            sample.iter().filter(|&&value| value == of).count() as f64 / sample.len() as f64
        };
        share(0.0) > 0.15 && share(one) > 0.05
    }

    /// A power of four near the median of the nonzero |bᵢ|/`row_scale(i)`, so that rescaling b and
    /// its root is exact. Zero if every value is zero.
    pub fn unit(&self, row_scale: impl Fn(usize) -> f64) -> f64 {
        if self.values.iter().all(|value| value.is_zero()) {
            return 0.0;
        }
        let size = |i: usize| {
            Some(self.get(i).abs() / row_scale(i)).filter(|size| size.is_finite() && *size > 0.0)
        };
        let median = sampled_quantile(self.len(), 0.5, |i| size(i).unwrap_or(f64::NAN));
        power_of_two_near(median.sqrt()).clamp(2f64.powi(-510), 2f64.powi(510)).powi(2)
    }
}
