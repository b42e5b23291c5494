//! Robust sensing of a positive semidefinite matrix.

use super::input::{Data, Measured};
use super::methods::{lacks, recovery_methods, solvable, symmetric_factor_methods};
use super::spectral::{self, Quantity};
use super::targets::Targets;
use super::task::Task;
use crate::Solution;
use crate::errors::check;
use crate::kernels::{axpy, dot};
use crate::linalg::{Factors, add_scaled, inner, norm};
use crate::operators::Rows;
use crate::samples::{Local, Outer, Samples};
use crate::solve::samples::{
    Coordinates, Geometry, Recoverable, Recovery, StartRequest, Steps, Typed, scaled_steps,
};
use crate::{Real, Result};
use ndarray::{Array2, ArrayView1, ArrayView3, Ix1, Ix3};
use std::sync::OnceLock;

/// Recovers an n × n matrix UUᵀ of low rank from bᵢ ≈ ⟨Aᵢ, UUᵀ⟩, some of them grossly wrong. The loss
/// is (1/m)·Σ |⟨Aᵢ, UUᵀ⟩ − bᵢ|, and a point holds the n × r factor U, column after column.
///
/// The start is spanned by the top eigenvectors of Σ T(bᵢ)·(Aᵢ + Aᵢᵀ) for a bounded weight T.
///
/// Source: Li, Zhu, So and Lee, *Incremental methods for weakly convex optimization*, (2.6).
#[derive(Clone, Debug)]
pub struct MatrixSensing<'a, T: Real> {
    a: Rows<'a, T>,
    b: Targets<'a, T>,
    shape: Factors,
    /// Bounds on ‖Aᵢ + Aᵢᵀ‖₂, made when a proximal model first asks.
    curvatures: OnceLock<Vec<f64>>,
}

impl<'a, T: Real> MatrixSensing<'a, T> {
    /// From an m × n × n array of matrices, which need not be symmetric, m measurements and the rank.
    pub fn new(a: ArrayView3<'a, T>, b: ArrayView1<'a, T>, rank: usize) -> Result<Self> {
        Self::from_data(a, b, rank)
    }

    /// The same from data that may be [owned, shared or weighted](super::input).
    pub fn from_data(
        a: impl Data<'a, T, Ix3>,
        b: impl Measured<'a, T, Ix1>,
        rank: usize,
    ) -> Result<Self> {
        let ((b, weights), a) = (b.split()?, a.store("a")?);
        let (count, size) = (a.1[0], a.1[1]);
        check::size("the last axis of a", size, a.1[2])?;
        let a = Rows::checked("a", a, weights.as_deref())?;
        check::rank(rank, size)?;
        let shape = Factors { rank, left: size, right: 0, by_column: true };
        Ok(MatrixSensing {
            a,
            b: Targets::new(count, b, weights)?,
            shape,
            curvatures: OnceLock::new(),
        })
    }

    recovery_methods!(T);
    symmetric_factor_methods!(T);

    fn prepare(&self, task: &Task<'_, T>) -> Result<Solution<T>> {
        let unit = self.b.unit(|i| self.row_scale(i));
        let working = MatrixSensing {
            a: self.a.borrowed(),
            b: self.b.in_units(unit),
            shape: self.shape,
            curvatures: OnceLock::new(),
        };
        let working = Typed::new(working);
        let geometry = Geometry::LowRank(self.shape, None);
        let problem =
            Recovery::new(&working, self.b.weights(), geometry, Coordinates::scaled(unit, 2));
        task.run(&problem)
    }

    /// ‖S¹⁶‖_F^(1/16) for S = Aᵢ + Aᵢᵀ: never below the spectral norm, and at most n^(1/32) above it.
    fn curvature_bound(&self, i: usize) -> f64 {
        let (n, a, size) = (self.shape.left, self.a.row(i), norm(self.a.row(i)));
        if size == 0.0 {
            return 0.0;
        }
        let mut power = Array2::from_shape_fn((n, n), |(j, k)| {
            (a[j * n + k].real_part() + a[k * n + j].real_part()) / size
        });
        (0..4).for_each(|_| power = power.dot(&power));
        size * power.iter().map(|value| value * value).sum::<f64>().powf(1.0 / 32.0)
    }
}

/// out = (A + Aᵀ)·v for a row-major square A.
fn symmetrized_product<T: Real>(a: &[T], v: &[T], out: &mut [T]) {
    out.fill(T::zero());
    for (j, row) in a.chunks_exact(v.len()).enumerate() {
        axpy(v[j], row, out);
    }
    out.iter_mut().zip(a.chunks_exact(v.len())).for_each(|(out, row)| *out += dot(row, v));
}

pub struct State<T> {
    index: usize,
    gradient: Vec<T>,
}

impl<T: Real> Samples for MatrixSensing<'_, T> {
    type Number = T;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.shape.len()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn state(&self) -> State<T> {
        State { index: 0, gradient: vec![T::zero(); self.shape.len()] }
    }

    fn outer(&self, i: usize) -> Outer {
        self.b.outer(i)
    }

    lacks!(blocks, sparse, fused);

    fn linearize(&self, i: usize, x: &[T], state: &mut State<T>) -> Local {
        state.index = i;
        for (column, out) in
            x.chunks_exact(self.shape.left).zip(state.gradient.chunks_exact_mut(self.shape.left))
        {
            symmetrized_product(self.a.row(i), column, out);
        }
        let prediction = 0.5 * inner(&state.gradient, x);
        Local {
            value: prediction - self.b.get(i),
            gradient_squared: inner(&state.gradient, &state.gradient),
            prediction,
        }
    }

    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        add_scaled(t, &state.gradient, y);
    }

    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        inner(&state.gradient, v)
    }

    fn curvature(&self, state: &State<T>) -> Option<f64> {
        Some(
            self.curvatures
                .get_or_init(|| (0..self.count()).map(|i| self.curvature_bound(i)).collect())
                [state.index],
        )
    }
}

impl<T: Real> Recoverable for MatrixSensing<'_, T> {
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.b, Quantity::Signed, &mut request);
        let mut sum = vec![T::zero(); self.a.width()];
        for (i, weight) in weights.into_iter().enumerate().filter(|&(_, weight)| weight != 0.0) {
            add_scaled(f64::from(weight) / self.row_scale(i), self.a.row(i), &mut sum);
        }
        request.run.spend(1);
        spectral::factors_from(
            self.shape,
            &spectral::leading(self.shape.left, request, 0, |v, out| {
                symmetrized_product(&sum, v, out)
            }),
        )
    }

    fn row_scale(&self, i: usize) -> f64 {
        self.a.squared_norm(i).sqrt()
    }

    fn steps<'s>(this: &'s Typed<Self>, _: Option<&[f64]>) -> Box<dyn Steps + 's> {
        scaled_steps(this)
    }
}

solvable!(T: Real, MatrixSensing<'_, T>);
