//! What a driver takes: finite data or a stream.

use super::Samples;
use super::sampling::{Feed, Order};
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
