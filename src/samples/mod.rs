//! What a solver needs of a problem, and the ways to go through its samples.
//!
//! Every sample's loss is h(c(x)), with a smooth scalar c and a fixed outer function h. A problem
//! supplies c, ‖∇c‖² and "add a multiple of ∇c"; a model supplies the multiple.

pub(crate) mod buffer;
mod capabilities;
pub(crate) mod held;
pub(crate) mod intake;
mod local;
pub(crate) mod pass;
pub(crate) mod problem;
pub(crate) mod regularizer;
pub(crate) mod sampling;
pub(crate) mod stream;

pub(crate) use capabilities::{Absent, Blocks, Fused, Sparse, support_bound, support_of};
pub(crate) use local::{Local, Outer};
pub(crate) use problem::{Access, Problem};

use crate::{Regularizer, Scalar};

/// A finite list of samples. `State` remembers the sample last linearized, whose gradient is g.
pub trait Samples: Sync + Sized {
    type Number: Scalar;
    type State: Send;
    /// Whether a non-finite value at an ordinary point is the fault of a user's code.
    const USER_CODE: bool = false;

    /// The length of a point.
    fn variables(&self) -> usize;
    fn count(&self) -> usize;
    fn state(&self) -> Self::State;
    fn outer(&self, i: usize) -> Outer;

    /// [`outer`](Self::outer) for an inner loop, with whatever it looks up found beforehand.
    #[inline(always)]
    fn outers(&self) -> impl Fn(usize) -> Outer {
        |i| self.outer(i)
    }
    fn linearize(&self, i: usize, x: &[Self::Number], state: &mut Self::State) -> Local;
    /// y += t·g.
    fn add_gradient(&self, state: &Self::State, t: f64, y: &mut [Self::Number]);
    /// ⟨g, v⟩.
    fn dot_gradient(&self, state: &Self::State, v: &[Self::Number]) -> f64;
    /// η: a bound on the norm of the Hessian of the current sample's c, if one is known.
    fn curvature(&self, state: &Self::State) -> Option<f64>;

    // The capabilities. A problem without one says so, with `None::<Absent>`.
    fn blocks(&self) -> Option<impl Blocks<Self>>;
    fn sparse(&self) -> Option<impl Sparse>;
    fn fused(&self) -> Option<impl Fused<Self>>;

    /// Replaces v by the minimizer of |c(y)| + ‖y − v‖²/(2·step) for the current sample. Returns
    /// false, with v untouched, if there is no closed form; an iteration then finds the same step.
    fn proximal(&self, _state: &mut Self::State, _step: f64, _v: &mut [Self::Number]) -> bool {
        false
    }

    /// For an [`Outer::Norm`]: replaces v by the minimizer of ‖c(x) + J(y − x)‖ + r(y) + ‖y − v‖²/(2·step)
    /// for the current sample.
    fn prox_linear(
        &self,
        _state: &mut Self::State,
        _at: (&[Self::Number], f64, &Regularizer),
        _v: &mut [Self::Number],
    ) {
    }

    /// `linearize` for consecutive samples, which short rows can do faster together.
    fn linearize_run(
        &self,
        first: usize,
        x: &[Self::Number],
        states: &mut [Self::State],
        locals: &mut [Local],
    ) {
        for (k, (state, local)) in states.iter_mut().zip(locals).enumerate() {
            *local = self.linearize(first + k, x, state);
        }
    }

    /// `add_gradient` for the samples of `linearize_run`.
    fn add_run(&self, states: &[Self::State], multiples: &[f64], y: &mut [Self::Number]) {
        for (state, &t) in states.iter().zip(multiples).filter(|(_, t)| **t != 0.0) {
            self.add_gradient(state, t, y);
        }
    }

    /// The error of any sample that could not be read.
    fn check(&self) -> crate::Result<()> {
        Ok(())
    }

    /// The penalty or constraint that is part of the problem.
    fn regularizer(&self) -> Regularizer {
        Regularizer::none()
    }

    /// A hint that these samples come next, for those whose memory is scattered.
    #[inline(always)]
    fn prefetch(&self, _upcoming: &[usize], _x: &[Self::Number]) {}
}
