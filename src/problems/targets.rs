//! The measured values b, and their rescaling for `solve`.

use crate::linalg::{power_of_two_near, sampled_quantile};
use crate::{Real, Result, check};
use ndarray::ArrayView1;
use std::borrow::Cow;

#[derive(Clone, Debug)]
pub(super) struct Targets<'a, T: Clone> {
    values: Cow<'a, [T]>,
    scale: f64,
}

impl<'a, T: Real> Targets<'a, T> {
    pub fn new(count: usize, b: ArrayView1<'a, T>) -> Result<Self> {
        check::vector("b", count, b).map(Self::unchecked)
    }

    pub fn unchecked(values: Cow<'a, [T]>) -> Self {
        Targets { values, scale: 1.0 }
    }

    /// Room for a stream's samples.
    pub fn zeros(count: usize) -> Self {
        Self::unchecked(vec![T::zero(); count].into())
    }

    pub fn store(&mut self, i: usize, value: f64) {
        self.values.to_mut()[i] = T::of(value);
    }

    pub fn len(&self) -> usize {
        self.values.len()
    }

    #[inline(always)]
    pub fn get(&self, i: usize) -> f64 {
        self.getter()(i)
    }

    /// `get`, with nothing left to look up.
    #[inline(always)]
    pub fn getter(&self) -> impl Fn(usize) -> f64 {
        let (values, scale) = (&*self.values, self.scale);
        move |i| values[i].real_part() * scale
    }

    #[inline(always)]
    pub fn prefetch(&self, i: usize) {
        crate::kernels::prefetch(self.values.as_ptr().wrapping_add(i));
    }

    /// The same values in units of `unit`, without a copy.
    pub fn in_units(&self, unit: f64) -> Targets<'_, T> {
        Targets {
            values: (&*self.values).into(),
            scale: if unit > 0.0 { self.scale / unit } else { self.scale },
        }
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
