//! Stacked randomized Hadamard measurements.

use super::{Layout, Operator, Transform};
use crate::errors::check;
use crate::kernels::{vectorized, walsh_hadamard};
use crate::linalg::random;
use crate::{Error, Real, Result};
use ndarray::ArrayView2;
use rand::RngExt;
use std::marker::PhantomData;

/// The blocks H·Sₖ, where Sₖ is a diagonal mask of signs and H is the Walsh–Hadamard matrix with
/// entries Hᵢⱼ = (−1)^popcount(i & j).
///
/// A signal whose length is not a power of two is padded with zeros, so each block has
/// `dim.next_power_of_two()` measurements. Only unpadded blocks have exact block steps.
#[derive(Clone, Debug)]
pub struct Hadamard<T> {
    signs: Vec<i8>,
    layout: Layout,
    number: PhantomData<T>,
}

impl<T: Real> Hadamard<T> {
    /// `masks` blocks of uniformly random signs for signals of length `dim`.
    pub fn random(dim: usize, masks: usize, seed: u64) -> Result<Self> {
        let layout = Self::plan(dim, masks)?;
        let mut rng = random::seeded(seed, 0x4ada);
        let signs = (0..dim * masks).map(|_| if rng.random() { 1 } else { -1 }).collect();
        Ok(Hadamard { signs, layout, number: PhantomData })
    }

    /// One block for each row of `masks`, whose entries are 1 or −1.
    pub fn new(masks: ArrayView2<'_, T>) -> Result<Self> {
        let layout = Self::plan(masks.ncols(), masks.nrows())?;
        let sign = |((row, column), value): ((usize, usize), &T)| match value.real_part() {
            1.0 => Ok(1),
            -1.0 => Ok(-1),
            other => {
                Err(Error::invalid("masks", other, format!("be 1 or -1 at [{row}, {column}]")))
            }
        };
        let signs = masks.indexed_iter().map(sign).collect::<Result<_>>()?;
        Ok(Hadamard { signs, layout, number: PhantomData })
    }

    fn plan(dim: usize, masks: usize) -> Result<Layout> {
        check::count("dim", dim)?;
        check::count("masks", masks)?;
        let block_len = dim.checked_next_power_of_two().unwrap_or(usize::MAX);
        check::allocation::<T>("masks", &[masks, block_len])?;
        Ok(Layout { dim, blocks: masks, block_len, isometric: true })
    }

    fn mask(&self, block: usize) -> &[i8] {
        &self.signs[block * self.layout.dim..][..self.layout.dim]
    }
}

impl<T: Real> Operator<T> for Hadamard<T> {}

impl<T: Real> Transform<T> for Hadamard<T> {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn gain(&self, _: usize) -> f64 {
        self.layout.block_len as f64
    }

    fn forward(&self, block: usize, x: &[T], out: &mut [T], _: &mut Vec<T>) {
        vectorized(
            #[inline(always)]
            || {
                for ((out, &x), &sign) in out.iter_mut().zip(x).zip(self.mask(block)) {
                    *out = if sign < 0 { -x } else { x };
                }
            },
        );
        out[x.len()..].fill(T::zero());
        walsh_hadamard(out);
    }

    fn add_adjoint(&self, block: usize, y: &mut [T], out: &mut [T], _: &mut Vec<T>) {
        walsh_hadamard(y);
        vectorized(
            #[inline(always)]
            || {
                for ((out, &y), &sign) in out.iter_mut().zip(&*y).zip(self.mask(block)) {
                    *out += if sign < 0 { -y } else { y };
                }
            },
        );
    }
}
