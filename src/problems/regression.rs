//! Least absolute deviations.

use super::methods::{self, Task, recovery_methods};
use super::targets::Targets;
use crate::adaptive::{Conditioned, Coordinates, Recoverable, StartRequest};
use crate::kernels::{Simd, axpy, dot};
use crate::operators::{Cursor, Measurements, Rows};
use crate::problem::{Local, Samples};
use crate::stream::{Buffer, Source, Stream};
use crate::{Real, Result, check, linalg};
use ndarray::{ArrayView1, ArrayView2};

/// Recovers x from bᵢ ≈ ⟨aᵢ, x⟩, some of them grossly wrong. The loss (1/m)·Σ |⟨aᵢ, x⟩ − bᵢ| is convex,
/// and a point is x. For an intercept, add a column of ones.
///
/// The start is zero. `solve` copies A only to whiten rows that are far from isotropic.
#[derive(Clone, Debug)]
pub struct RobustRegression<'a, T: Real> {
    a: Measurements<'a, T>,
    b: Targets<'a, T>,
}

impl<'a, T: Real> RobustRegression<'a, T> {
    /// From an m × d matrix and m responses.
    pub fn new(a: ArrayView2<'a, T>, b: ArrayView1<'a, T>) -> Result<Self> {
        Ok(RobustRegression {
            a: Measurements::Dense(Rows::new("a", a)?),
            b: Targets::new(a.nrows(), b)?,
        })
    }

    /// On samples (aᵢ, bᵢ) with rows of length `dim`.
    pub fn stream(dim: usize, source: Source<'a, T>) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::allocation::<T>("dim", &[dim]))?;
        Ok(Stream::new(Self::buffer(0, dim), source))
    }

    fn buffer(count: usize, dim: usize) -> Self {
        RobustRegression {
            a: Measurements::Dense(Rows::zeros(count, dim)),
            b: Targets::zeros(count),
        }
    }

    recovery_methods!(T);

    /// The Euclidean distance.
    pub fn distance(&self, x: ArrayView1<'_, T>, y: ArrayView1<'_, T>) -> Result<f64> {
        methods::distance(self.dim(), x, y, linalg::distance)
    }

    fn prepare<K: Task<T>>(&self, task: K) -> Result<K::Output> {
        let conditioned = Conditioned::new(&self.a, task.seed());
        let a = conditioned.measurements();
        let unit = self.b.unit(|i| a.row_gain(i).sqrt());
        task.run(
            &RobustRegression { a, b: self.b.in_units(unit) },
            &Coordinates::new(unit, 1, &[&conditioned]),
        )
    }

    #[inline(always)]
    fn local(&self, i: usize, (product, gradient_squared): (T, f64)) -> Local {
        Local {
            value: product.real_part() - self.b.get(i),
            gradient_squared,
            prediction: product.real_part(),
        }
    }
}

impl<T: Real> Samples for RobustRegression<'_, T> {
    type Number = T;
    type State = Cursor<T>;

    fn variables(&self) -> usize {
        self.a.dim()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn state(&self) -> Cursor<T> {
        Cursor::default()
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], cursor: &mut Cursor<T>) -> Local {
        self.local(i, self.a.load(i, x, cursor))
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        cursor: &mut Cursor<T>,
    ) -> impl FnMut(f64, &mut [T], [usize; 2]) -> Local {
        let mut rows = self.a.advance(simd, cursor);
        #[inline(always)]
        move |t, x: &mut [T], upcoming: [usize; 2]| {
            self.local(upcoming[0], rows(T::of(t), x, upcoming))
        }
    }

    #[inline]
    fn add_gradient(&self, cursor: &Cursor<T>, t: f64, y: &mut [T]) {
        axpy(T::of(t), self.a.row(cursor), y);
    }

    #[inline]
    fn dot_gradient(&self, cursor: &Cursor<T>, v: &[T]) -> f64 {
        dot(self.a.row(cursor), v).real_part()
    }

    fn curvature(&self, _: &Cursor<T>) -> Option<f64> {
        Some(0.0)
    }

    fn proximal(&self, cursor: &mut Cursor<T>, step: f64, v: &mut [T]) -> bool {
        let local = self.linearize(cursor.index, v, cursor);
        if local.gradient_squared > 0.0 {
            self.add_gradient(
                cursor,
                -(local.value / local.gradient_squared).clamp(-step, step),
                v,
            );
        }
        true
    }
}

impl<T: Real> Buffer for RobustRegression<'_, T> {
    fn sample_len(&self) -> usize {
        self.a.dim()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, self.a.dim())
    }

    fn store(&mut self, slot: usize, row: &[T], measurement: f64) -> Result<()> {
        self.a.store(slot, row);
        self.b.store(slot, measurement);
        Ok(())
    }
}

impl<T: Real> Recoverable for RobustRegression<'_, T> {
    const QUADRATIC: bool = false;

    fn start(&self, _: StartRequest<'_>) -> Vec<T> {
        vec![T::zero(); self.dim()]
    }

    fn row_scale(&self, i: usize) -> f64 {
        self.a.row_gain(i).sqrt()
    }
}
