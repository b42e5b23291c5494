//! A user's forward and adjoint pair.

use super::{Layout, Operator, Transform, estimated_gain};
use crate::errors::check;
use crate::linalg::random;
use crate::linalg::{add_scaled, inner, norm, scale};
use crate::{Error, Result, Scalar};
use std::fmt;

type Map<'a, S> = Box<dyn Fn(usize, &[S], &mut [S]) + Send + Sync + 'a>;

/// Your own linear measurements, as two closures.
///
/// ```
/// use sharpopt::{ndarray::array, operators::{Operator, UserOperator}};
///
/// // One block: the differences of three numbers.
/// let differences = UserOperator::new(
///     3, 1, 2,
///     |_, x: &[f64], out| out.copy_from_slice(&[x[1] - x[0], x[2] - x[1]]),
///     |_, y, out| out.copy_from_slice(&[-y[0], y[0] - y[1], y[1]]),
/// )?;
/// assert_eq!(differences.apply(array![1.0, 4.0, 9.0].view())?, array![3.0, 5.0]);
/// # Ok::<(), sharpopt::Error>(())
/// ```
pub struct UserOperator<'a, S> {
    forward: Map<'a, S>,
    adjoint: Map<'a, S>,
    gains: Vec<f64>,
    layout: Layout,
}

impl<S> fmt::Debug for UserOperator<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("UserOperator").field(&self.layout).finish()
    }
}

impl<'a, S: Scalar> UserOperator<'a, S> {
    /// `blocks` maps Aₖ from `dim` numbers to `block_len`. `forward(k, x, out)` writes Aₖx and
    /// `adjoint(k, y, out)` writes Aₖᴴy; `out` arrives zeroed. More blocks mean more steps in a
    /// pass, and so fewer passes.
    ///
    /// Each block is probed with random vectors: to check that ⟨Ax, y⟩ = ⟨x, Aᴴy⟩, to measure its
    /// norm, and to see whether it is a multiple of a unitary map, which has exact block steps.
    pub fn new(
        dim: usize,
        blocks: usize,
        block_len: usize,
        forward: impl Fn(usize, &[S], &mut [S]) + Send + Sync + 'a,
        adjoint: impl Fn(usize, &[S], &mut [S]) + Send + Sync + 'a,
    ) -> Result<Self> {
        for (argument, count) in [("dim", dim), ("blocks", blocks), ("block_len", block_len)] {
            check::count(argument, count)?;
        }
        check::allocation::<S>("dim", &[dim])?;
        check::allocation::<S>("blocks", &[blocks, block_len])?;
        let layout = Layout { dim, blocks, block_len, isometric: true };
        let mut operator = UserOperator {
            forward: Box::new(forward),
            adjoint: Box::new(adjoint),
            gains: vec![],
            layout,
        };
        for block in 0..blocks {
            let (gain, isometric) = operator.probe(block)?;
            operator.gains.push(gain);
            operator.layout.isometric &= isometric;
        }
        Ok(operator)
    }

    /// Checks a block, and returns its gain and whether it is isometric.
    fn probe(&self, block: usize) -> Result<(f64, bool)> {
        let Layout { dim, block_len, .. } = self.layout;
        let rng = &mut random::seeded(0, block as u64);
        let (mut image, mut back) = (vec![S::zero(); block_len], vec![S::zero(); dim]);
        for _ in 0..2 {
            let (x, y) = (random::normals(rng, dim), random::normals(rng, block_len));
            self.forward(block, &x, &mut image, &mut Vec::new());
            back.fill(S::zero());
            (self.adjoint)(block, &y, &mut back);
            check::finite("forward", &image, &[block_len])?;
            check::finite("adjoint", &back, &[dim])?;
            // A product with a standard normal vector is about as large as the other vector's norm.
            let typical = norm(&image).max(norm(&back));
            let difference = (inner(&image, &y) - inner(&x, &back)).abs();
            if difference > 4.0 * S::PRECISION.sqrt() * typical {
                return Err(Error::Adjoint { block, mismatch: difference / typical });
            }
        }
        let mut x = random::normals(rng, dim);
        scale(norm(&x).recip(), &mut x);
        self.forward(block, &x, &mut image, &mut Vec::new());
        back.fill(S::zero());
        (self.adjoint)(block, &image, &mut back);
        let mean_gain = inner(&x, &back);
        if !mean_gain.is_finite() {
            return Err(Error::overflow("the squared norm of `forward`"));
        }
        add_scaled(-mean_gain, &x, &mut back);
        if norm(&back) < 64.0 * S::PRECISION * mean_gain {
            return Ok((mean_gain, true));
        }
        Ok((estimated_gain(self, block), false))
    }
}

impl<S: Scalar> Operator<S> for UserOperator<'_, S> {}

impl<S: Scalar> Transform<S> for UserOperator<'_, S> {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn gain(&self, block: usize) -> f64 {
        self.gains[block]
    }

    fn forward(&self, block: usize, x: &[S], out: &mut [S], _: &mut Vec<S>) {
        out.fill(S::zero());
        (self.forward)(block, x, out);
    }

    fn add_adjoint(&self, block: usize, y: &mut [S], out: &mut [S], scratch: &mut Vec<S>) {
        scratch.clear();
        scratch.resize(out.len(), S::zero());
        (self.adjoint)(block, y, scratch);
        add_scaled(1.0, scratch, out);
    }
}
