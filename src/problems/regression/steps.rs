//! One response as a sample: c = ⟨aᵢ, x⟩ − bᵢ.

use super::RobustRegression;
use crate::kernels::{Simd, axpy, axpy_each, dot_each};
use crate::problems::methods::lacks;
use crate::samples::buffer::Buffer;
use crate::samples::pass::BATCH;
use crate::samples::{Fused, Local, Outer, Samples};
use crate::{Real, Result};

impl<T: Real> RobustRegression<'_, T> {
    #[inline(always)]
    pub(super) fn squared_norm(&self, i: usize) -> f64 {
        self.padded(self.a.squared_norm(i))
    }

    #[inline(always)]
    fn padded(&self, squared_norm: f64) -> f64 {
        let own = squared_norm + f64::from(self.intercept);
        if own > 0.0 { own.max(self.least_squared_norm) } else { own }
    }

    #[inline(always)]
    fn local(&self, i: usize, (product, gradient_squared): (T, f64)) -> Local {
        let prediction = product.real_part();
        Local { value: prediction - self.b.get(i), gradient_squared, prediction }
    }
}

impl<T: Real> Samples for RobustRegression<'_, T> {
    type Number = T;
    type State = usize;

    fn variables(&self) -> usize {
        self.a.width() + usize::from(self.intercept)
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn state(&self) -> usize {
        0
    }

    #[inline(always)]
    fn outer(&self, i: usize) -> Outer {
        self.b.outer(i)
    }

    #[inline(always)]
    fn outers(&self) -> impl Fn(usize) -> Outer {
        self.b.outers()
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], current: &mut usize) -> Local {
        *current = i;
        self.local(i, (self.product(self.a.row(i), x), self.squared_norm(i)))
    }

    #[inline]
    fn add_gradient(&self, &i: &usize, t: f64, y: &mut [T]) {
        axpy(T::of(t), self.a.row(i), y);
        if self.intercept {
            y[self.a.width()] += T::of(t);
        }
    }

    #[inline]
    fn dot_gradient(&self, &i: &usize, v: &[T]) -> f64 {
        self.product(self.a.row(i), v).real_part()
    }

    fn linearize_run(&self, first: usize, x: &[T], indices: &mut [usize], locals: &mut [Local]) {
        let ((x, intercept), mut products) = (x.split_at(self.a.width()), [T::zero(); BATCH]);
        dot_each(self.a.run(first, locals.len()), x, &mut products);
        let (intercept, b) =
            (intercept.first().map_or(0.0, |value| value.real_part()), self.b.getter());
        let norms = self.a.squared_norms();
        for (((i, index), local), product) in (first..).zip(indices).zip(locals).zip(&products) {
            let prediction = product.real_part() + intercept;
            (*index, *local) = (
                i,
                Local {
                    value: prediction - b(i),
                    gradient_squared: self.padded(norms[i]),
                    prediction,
                },
            );
        }
    }

    fn add_run(&self, indices: &[usize], multiples: &[f64], y: &mut [T]) {
        let ((y, intercept), mut typed) = (y.split_at_mut(self.a.width()), [T::zero(); BATCH]);
        typed.iter_mut().zip(multiples).for_each(|(typed, &t)| *typed = T::of(t));
        axpy_each(&typed, self.a.run(indices[0], indices.len()), y);
        intercept.iter_mut().for_each(|y| *y += T::of(multiples.iter().sum()));
    }

    fn curvature(&self, _: &usize) -> Option<f64> {
        Some(0.0)
    }

    fn proximal(&self, current: &mut usize, step: f64, v: &mut [T]) -> bool {
        let local = self.linearize(*current, v, current);
        if local.gradient_squared > 0.0 {
            self.add_gradient(
                current,
                -(local.value / local.gradient_squared).clamp(-step, step),
                v,
            );
        }
        true
    }

    #[inline(always)]
    fn fused(&self) -> Option<impl Fused<Self>> {
        (!self.intercept).then_some(self)
    }

    lacks!(blocks, sparse);
}

impl<'a, T: Real> Fused<RobustRegression<'a, T>> for &RobustRegression<'a, T> {
    fn row_len(&self) -> usize {
        self.a.width()
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        current: &mut usize,
    ) -> impl FnMut(f64, &mut [T], [usize; 2]) -> Local {
        let mut rows = self.a.advance(simd, current);
        #[inline(always)]
        move |t, x: &mut [T], upcoming: [usize; 2]| {
            self.local(upcoming[0], rows(T::of(t), x, upcoming))
        }
    }
}

impl<T: Real> Buffer for RobustRegression<'_, T> {
    fn name(&self) -> String {
        "regression".into()
    }

    fn sample_len(&self) -> usize {
        self.a.width()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, self.a.width()).intercept(self.intercept)
    }

    fn store(&mut self, slot: usize, row: &[T], measurement: f64) -> Result<f64> {
        self.b.store(slot, measurement);
        Ok(self.a.store(slot, row))
    }
}
