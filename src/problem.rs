//! What a driver needs of a problem.
//!
//! Every sample's loss is h(c(x)), with a smooth scalar c and a fixed outer function h. A problem
//! supplies c, ‖∇c‖² and "add a multiple of ∇c"; a model supplies the multiple.

use crate::kernels::Simd;
use crate::operators::Layout;
use crate::regularizer::Regularizer;
use crate::sampling::{Feed, Order};
use crate::support::Support;
use crate::{Result, Scalar};

/// Anything that the stochastic drivers can minimize: each type in [`problems`](crate::problems),
/// or a [`Stream`](crate::Stream). Sealed: bring your own with [`Custom`](crate::problems::Custom).
pub trait Problem: Sync {
    /// What its points are made of.
    type Scalar: Scalar;
    #[doc(hidden)]
    type Data: Samples<Number = Self::Scalar>;
    /// The data; for a stream, an empty buffer of the right shape.
    #[doc(hidden)]
    fn data(&self) -> &Self::Data;
    #[doc(hidden)]
    fn access(&self) -> Access;
    /// A source that hands out up to `capacity` of `count` samples or blocks at a time.
    #[doc(hidden)]
    fn feed(
        &self,
        order: Order,
        count: usize,
        capacity: usize,
        seed: u64,
    ) -> Result<Feed<'_, Self::Data>>;
}

/// A [`Problem`] that is a mean of finitely many terms, as the full-batch and incremental
/// methods need. Sealed.
pub trait FiniteProblem: Problem {}

impl<D: Samples> FiniteProblem for D {}

impl<D: Samples> Problem for D {
    type Scalar = D::Number;
    type Data = D;

    fn data(&self) -> &D {
        self
    }

    fn access(&self) -> Access {
        Access::Finite
    }

    fn feed(&self, order: Order, count: usize, capacity: usize, seed: u64) -> Result<Feed<'_, D>> {
        Feed::finite(self, order, count, capacity, seed)
    }
}

/// How samples can be had.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Finite,
    /// Each run draws its own.
    Generated,
    /// Runs take turns at one sequence.
    Shared,
}

/// One sample at one point.
#[derive(Clone, Copy, Debug)]
pub struct Local {
    /// c(x).
    pub value: f64,
    /// ‖∇c(x)‖². Within an operator's block it is raised so far that steps of the length that it
    /// implies can be taken for all of the block's samples at once.
    pub gradient_squared: f64,
    /// The part of c that depends on x: the scale that a residual is compared with.
    pub prediction: f64,
}

impl Local {
    #[inline(always)]
    pub fn is_finite(&self) -> bool {
        self.value.is_finite() && self.gradient_squared.is_finite()
    }
}

/// The outer function h.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outer {
    /// |c|.
    Absolute,
    /// weight·ln(1 + eᶜ), with c affine.
    Logistic { weight: f64 },
    /// c itself, which then need not be smooth.
    Identity,
}

impl Outer {
    #[inline(always)]
    pub fn loss(self, c: f64) -> f64 {
        match self {
            Outer::Absolute => c.abs(),
            Outer::Logistic { weight } => weight * (c.max(0.0) + (-c.abs()).exp().ln_1p()),
            Outer::Identity => c,
        }
    }

    /// h′(c), and 0 at the kink of |c|.
    #[inline(always)]
    pub fn slope(self, c: f64) -> f64 {
        match self {
            Outer::Absolute => {
                if c == 0.0 {
                    0.0
                } else {
                    1f64.copysign(c)
                }
            }
            Outer::Logistic { weight } => weight / (1.0 + (-c).exp()),
            Outer::Identity => 1.0,
        }
    }
}

/// A finite list of samples. `State` remembers the sample last linearized, whose gradient is g.
pub trait Samples: Sync {
    type Number: Scalar;
    type State: Send;
    /// Whether a non-finite value at an ordinary point is the fault of a user's code.
    const USER_CODE: bool = false;

    /// The length of a point.
    fn variables(&self) -> usize;
    fn count(&self) -> usize;
    fn state(&self) -> Self::State;
    fn linearize(&self, i: usize, x: &[Self::Number], state: &mut Self::State) -> Local;
    /// y += t·g.
    fn add_gradient(&self, state: &Self::State, t: f64, y: &mut [Self::Number]);
    /// ⟨g, v⟩.
    fn dot_gradient(&self, state: &Self::State, v: &[Self::Number]) -> f64;
    /// η: a bound on the norm of the Hessian of the current sample's c, if one is known.
    fn curvature(&self, state: &Self::State) -> Option<f64>;

    /// The length of the vectors that `advance` works on.
    fn row_len(&self) -> usize {
        self.variables()
    }

    /// The function (t, x, [next, ahead]) that does x += t·g and then `linearize(next)`, where sample
    /// `ahead` comes after that. It is a closure so that what it needs can stay in registers.
    #[inline(always)]
    fn advance(
        &self,
        _simd: impl Simd,
        state: &mut Self::State,
    ) -> impl FnMut(f64, &mut [Self::Number], [usize; 2]) -> Local {
        #[inline(always)]
        |t, x: &mut [Self::Number], [next, _]: [usize; 2]| {
            self.add_gradient(state, t, x);
            self.linearize(next, x, state)
        }
    }

    /// A hint that these samples come next, for those whose memory is scattered.
    #[inline(always)]
    fn prefetch(&self, _upcoming: &[usize], _x: &[Self::Number]) {}

    #[inline(always)]
    fn outer(&self, _i: usize) -> Outer {
        Outer::Absolute
    }

    /// Replaces v by the minimizer of |c(y)| + ‖y − v‖²/(2·step) for the current sample.
    /// Returns false, with v untouched, if there is no closed form.
    fn proximal(&self, _state: &mut Self::State, _step: f64, _v: &mut [Self::Number]) -> bool {
        false
    }

    /// The penalty or constraint that is part of the problem.
    fn regularizer(&self) -> Regularizer {
        Regularizer::none()
    }

    /// The most coordinates that a sample touches, if samples are sparse.
    fn support_bound(&self) -> Option<usize> {
        None
    }

    /// Visits the coordinates that sparse sample i touches, once each.
    fn support(&self, _i: usize, _visit: impl FnMut(usize)) {}

    /// The coordinates that sample i touches, listed in `buffer` if they are few.
    fn support_of<'b>(&self, i: usize, buffer: &'b mut Vec<usize>) -> Support<'b> {
        if self.support_bound().is_none() {
            return Support::All;
        }
        buffer.clear();
        self.support(i, |j| buffer.push(j));
        Support::Only(buffer)
    }

    /// The blocks, if the samples come from a fast transform. The remaining methods are for those.
    fn layout(&self) -> Option<Layout> {
        None
    }

    /// Linearizes a whole block at x and remembers tᵢ = `rule(i, local, ⟨gᵢ, direction⟩)`.
    fn scan_block(
        &self,
        _block: usize,
        _x: &[Self::Number],
        _direction: Option<&[Self::Number]>,
        _state: &mut Self::State,
        _rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
    }

    /// y += Σ tᵢgᵢ over the block last scanned.
    fn add_block(&self, _state: &mut Self::State, _y: &mut [Self::Number]) {}

    /// `proximal` for every sample of an orthogonal block at once.
    fn proximal_block(
        &self,
        _block: usize,
        _state: &mut Self::State,
        _step: f64,
        _v: &mut [Self::Number],
    ) {
    }

    /// η for each sample of an orthogonal block.
    fn block_curvature(&self, _block: usize) -> f64 {
        0.0
    }
}
