//! Covariance estimation from quadratic measurements.

use super::closed_forms::squared_norm_growth;
use super::conditioning::Conditioned;
use super::input::{Data, Measured};
use super::methods::{lacks, recovery_methods, solvable, symmetric_factor_methods};
use super::spectral::{self, Quantity};
use super::targets::Targets;
use super::task::Task;
use crate::Solution;
use crate::errors::check;
use crate::kernels::{axpy, dot};
use crate::linalg::{Factors, inner};
use crate::operators::{Cursor, Measurements, Rows};
use crate::samples::{Local, Outer, Samples};
use crate::solve::Signal;
use crate::solve::samples::{
    Coordinates, Geometry, Recoverable, Recovery, StartRequest, Steps, Typed, scaled_steps,
};
use crate::{Real, Result};
use ndarray::{ArrayView1, ArrayView2, Ix1, Ix2};

/// Recovers a d × d covariance UUᵀ of low rank from bᵢ ≈ ‖Uᵀaᵢ‖², some of them grossly wrong.
/// The loss is (1/m)·Σ |‖Uᵀaᵢ‖² − bᵢ|, and a point holds the d × r factor U, column after column.
///
/// The start is spanned by the top eigenvectors of Σ T(bᵢ)·aᵢaᵢᵀ for a bounded weight T.
#[derive(Clone, Debug)]
pub struct Covariance<'a, T: Real> {
    a: Measurements<'a, T>,
    b: Targets<'a, T>,
    shape: Factors,
    /// The measurements in one sample: 1, or 2 in the paired form.
    group: usize,
}

impl<'a, T: Real> Covariance<'a, T> {
    /// From an m × d matrix, m measurements and the rank r.
    pub fn new(a: ArrayView2<'a, T>, b: ArrayView1<'a, T>, rank: usize) -> Result<Self> {
        Self::from_data(a, b, rank)
    }

    /// The same from data that may be [owned, shared or weighted](super::input).
    pub fn from_data(
        a: impl Data<'a, T, Ix2>,
        b: impl Measured<'a, T, Ix1>,
        rank: usize,
    ) -> Result<Self> {
        let (b, weights) = b.split()?;
        let rows = Rows::checked("a", a.store("a")?, weights.as_deref())?;
        check::rank(rank, rows.width())?;
        check::allocation::<T>("rank", &[rows.width(), rank])?;
        let shape = Factors { rank, left: rows.width(), right: 0, by_column: true };
        Ok(Covariance {
            b: Targets::new(rows.count(), b, weights)?,
            a: Measurements::Dense(rows),
            shape,
            group: 1,
        })
    }

    /// The paired-difference form of Davis, Drusvyatskiy, MacPhee and Paquette, example 2.2: sample
    /// k's residual is that of measurement 2k + 1 less that of measurement 2k. m must be even.
    ///
    /// The drivers and `objective` see the m/2 pairs. `solve` works on single measurements, since
    /// pairing halves the equations and doubles the outliers.
    pub fn paired(a: ArrayView2<'a, T>, b: ArrayView1<'a, T>, rank: usize) -> Result<Self> {
        Self::new(a, b, rank)?.into_paired()
    }

    /// The [`paired`](Self::paired) form of this problem. A pair has the lesser of its weights.
    pub fn into_paired(self) -> Result<Self> {
        let count = self.b.len();
        check::require(
            count.is_multiple_of(2),
            "the number of rows of a",
            count as f64,
            "be even to form pairs",
        )?;
        Ok(Covariance { group: 2, ..self })
    }

    recovery_methods!(T, |this: &Self| this.b.len());
    symmetric_factor_methods!(T);

    fn prepare(&self, task: &Task<'_, T>) -> Result<Solution<T>> {
        let conditioned = Conditioned::unsigned(&self.a, task, Signal::Any)?;
        let a = conditioned.measurements();
        let unit = self.b.unit(|i| a.row_gain(i));
        let working =
            Typed::new(Covariance { a, b: self.b.in_units(unit), shape: self.shape, group: 1 });
        let geometry = Geometry::LowRank(self.shape, None);
        let problem = Recovery {
            are_intensities: true,
            ..Recovery::new(&working, self.b.weights(), geometry, Coordinates::scaled(unit, 2))
        };
        task.run(&Conditioned::describe(&[&conditioned], problem))
    }

    /// For each measurement of the current sample: its sign, its row a, and Uᵀa.
    fn members<'s>(&'s self, state: &'s State<T>) -> impl Iterator<Item = (f64, &'s [T], &'s [T])> {
        (0..self.group)
            .map(|k| ([1.0, -1.0][k], self.a.row(&state.cursors[k]), &state.images[k][..]))
    }
}

pub struct State<T> {
    cursors: [Cursor<T>; 2],
    images: [Vec<T>; 2],
}

impl<T: Real> Samples for Covariance<'_, T> {
    type Number = T;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.shape.len()
    }

    fn count(&self) -> usize {
        self.b.len() / self.group
    }

    fn state(&self) -> State<T> {
        State {
            cursors: Default::default(),
            images: [(); 2].map(|()| vec![T::zero(); self.shape.rank]),
        }
    }

    fn outer(&self, i: usize) -> Outer {
        Outer::Absolute {
            weight: self.b.weight(self.group * i).min(self.b.weight(self.group * (i + 1) - 1)),
        }
    }

    lacks!(blocks, sparse, fused);

    fn linearize(&self, i: usize, x: &[T], state: &mut State<T>) -> Local {
        let mut local = Local { value: 0.0, gradient_squared: 0.0, prediction: 0.0 };
        for (k, sign) in [1.0, -1.0].into_iter().enumerate().take(self.group) {
            let (index, images) = (self.group * (i + 1) - 1 - k, &mut state.images[k]);
            for (image, column) in images.iter_mut().zip(x.chunks_exact(self.shape.left)) {
                *image = self.a.load(index, column, &mut state.cursors[k]).0;
            }
            let energy: f64 = images.iter().map(|image| image.squared()).sum();
            local.prediction += sign * energy;
            local.value += sign * (energy - self.b.get(index));
            local.gradient_squared += 4.0 * energy * self.a.row_gain(index);
        }
        if self.group == 2 {
            let [first, second] = state.cursors.each_ref().map(|cursor| self.a.row(cursor));
            local.gradient_squared = (local.gradient_squared
                - 8.0 * inner(first, second) * inner(&state.images[0], &state.images[1]))
            .abs();
        }
        local
    }

    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        for (sign, row, images) in self.members(state) {
            images
                .iter()
                .zip(y.chunks_exact_mut(row.len()))
                .for_each(|(image, column)| axpy(image.times(2.0 * sign * t), row, column));
        }
    }

    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        let along = |(sign, row, images): (f64, &[T], &[T])| {
            2.0 * sign
                * images
                    .iter()
                    .zip(v.chunks_exact(row.len()))
                    .map(|(image, column)| image.inner(dot(row, column)))
                    .sum::<f64>()
        };
        self.members(state).map(along).sum()
    }

    fn curvature(&self, state: &State<T>) -> Option<f64> {
        state.cursors[..self.group]
            .iter()
            .map(|cursor| 2.0 * self.a.row_gain(cursor.index))
            .reduce(f64::max)
    }

    fn proximal(&self, state: &mut State<T>, step: f64, v: &mut [T]) -> bool {
        if self.group == 2 {
            return false;
        }
        let i = state.cursors[0].index;
        let (energy, gain) = (self.linearize(i, v, state).prediction, self.a.row_gain(i));
        let multiple = squared_norm_growth(energy, self.b.get(i), 2.0 * step * gain) / (2.0 * gain);
        if multiple.is_finite() {
            self.add_gradient(state, multiple, v);
        }
        true
    }
}

impl<T: Real> Recoverable for Covariance<'_, T> {
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.b, Quantity::Intensity, &mut request);
        spectral::factors_from(
            self.shape,
            &spectral::leading(self.shape.left, request, 1, |v, out| {
                self.a.sandwich(&weights, &self.a, v, out)
            }),
        )
    }

    fn row_scale(&self, i: usize) -> f64 {
        self.a.row_gain(i)
    }

    fn steps<'s>(this: &'s Typed<Self>, _: Option<&[f64]>) -> Box<dyn Steps + 's> {
        scaled_steps(this)
    }
}

solvable!(T: Real, Covariance<'_, T>);
