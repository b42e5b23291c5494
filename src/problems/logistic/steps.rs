//! One labelled row as a sample: c = −y·(⟨x, w⟩ + b).

use super::{Features, SparseLogistic};
use crate::operators::Rows;
use crate::problems::methods::lacks;
use crate::samples::buffer::Buffer;
use crate::samples::{Local, Outer, Samples, Sparse};
use crate::{Error, Real, Regularizer, Result};

impl<T: Real> Samples for SparseLogistic<'_, T> {
    type Number = T;
    type State = usize;

    fn variables(&self) -> usize {
        self.features.width() + self.penalty.free
    }

    fn count(&self) -> usize {
        self.signs.len()
    }

    fn state(&self) -> usize {
        0
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], current: &mut usize) -> Local {
        *current = i;
        let value = self.dot_gradient(current, x);
        Local {
            value,
            gradient_squared: self.features.squared_norm(i) + self.penalty.free as f64,
            prediction: value,
        }
    }

    #[inline]
    fn add_gradient(&self, &i: &usize, t: f64, y: &mut [T]) {
        self.features.add(i, t * self.signs[i], y);
        if let Some(intercept) = y.get_mut(self.features.width()) {
            *intercept += T::of(t * self.signs[i]);
        }
    }

    #[inline]
    fn dot_gradient(&self, &i: &usize, v: &[T]) -> f64 {
        self.signs[i]
            * (self.features.dot(i, v)
                + v.get(self.features.width()).map_or(0.0, |intercept| intercept.real_part()))
    }

    #[inline]
    fn prefetch(&self, upcoming: &[usize], _: &[T]) {
        self.features.prefetch(upcoming);
    }

    fn curvature(&self, _: &usize) -> Option<f64> {
        Some(0.0)
    }

    #[inline(always)]
    fn outer(&self, i: usize) -> Outer {
        // A stream's shape has no sample, but is asked what kind its samples are.
        Outer::Logistic { weight: self.weights.get(i).copied().unwrap_or(1.0) }
    }

    fn regularizer(&self) -> Regularizer {
        Regularizer::from_penalty(self.penalty)
    }

    lacks!(blocks, fused);

    fn sparse(&self) -> Option<impl Sparse> {
        self.features.is_sparse().then_some(self)
    }
}

impl<T: Real> Sparse for &SparseLogistic<'_, T> {
    fn bound(&self) -> usize {
        self.variables()
    }

    #[inline]
    fn support(&self, i: usize, visit: impl FnMut(usize)) {
        self.features
            .row(i)
            .0
            .unwrap_or_default()
            .iter()
            .copied()
            .chain(self.features.width()..self.variables())
            .for_each(visit);
    }
}

impl<T: Real> Buffer for SparseLogistic<'_, T> {
    fn name(&self) -> String {
        "logistic regression".into()
    }

    fn sample_len(&self) -> usize {
        self.features.width()
    }

    fn with_room(&self, count: usize) -> Self {
        SparseLogistic {
            penalty: self.penalty,
            ..Self::of(Features::Dense(Rows::zeros(count, self.sample_len())), vec![0.0; count])
        }
    }

    fn store(&mut self, slot: usize, row: &[T], label: f64) -> Result<f64> {
        self.signs[slot] = match label {
            1.0 => -1.0,
            0.0 | -1.0 => 1.0,
            _ => return Err(Error::bad_sample(0, "label", label)),
        };
        Ok(self.features.store(slot, row))
    }
}
