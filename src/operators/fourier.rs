//! Coded diffraction patterns.

use super::{Layout, Operator, Transform};
use crate::errors::check;
use crate::kernels::vectorized;
use crate::linalg::random;
use crate::linalg::scalar::Element;
use crate::{Complex, Error, Real, Result, Scalar};
use ndarray::{ArrayView2, ArrayView3, Axis};
use rand::RngExt;
use rustfft::{Fft, FftDirection, FftNum, FftPlanner};
use std::{fmt, sync::Arc};

/// Columns transformed together, so that gathering them uses whole cache lines.
const STRIP: usize = 16;

/// The blocks F·Dₖ, where Dₖ is a diagonal mask and F is the unnormalized discrete Fourier
/// transform in one or two dimensions, of any size. Images and patterns are row-major vectors.
///
/// Masks of constant modulus have exact block steps; all others work in `solve`.
#[derive(Clone)]
pub struct CodedDiffraction<T> {
    masks: Vec<Complex<T>>,
    gains: Vec<f64>,
    layout: Layout,
    /// Along the rows and down the columns, for each direction.
    forward: [Arc<dyn Fft<T>>; 2],
    inverse: [Arc<dyn Fft<T>>; 2],
}

impl<T> fmt::Debug for CodedDiffraction<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("CodedDiffraction").field(&self.layout).finish()
    }
}

impl<T: Real + FftNum> CodedDiffraction<T>
where
    Complex<T>: Scalar,
{
    /// `masks` masks of uniformly random phases for `height` × `width` images; a height of 1 gives
    /// one-dimensional patterns.
    pub fn random((height, width): (usize, usize), masks: usize, seed: u64) -> Result<Self> {
        let len = check::allocation::<Complex<T>>("masks", &[masks, height, width])?;
        check::non_empty("masks", len)?;
        let mut rng = random::seeded(seed, 0xcd9);
        let phase = |_| Complex::cis(std::f64::consts::TAU * rng.random::<f64>());
        let values = (0..len).map(phase).map(|z| Element::from_parts(z.re, z.im)).collect();
        Self::plan(values, height, width)
    }

    /// One-dimensional patterns, one for each row of `masks`.
    pub fn new_1d(masks: ArrayView2<'_, Complex<T>>) -> Result<Self> {
        Self::new_2d(masks.insert_axis(Axis(1)))
    }

    /// Two-dimensional patterns from `masks` of shape (masks, height, width).
    pub fn new_2d(masks: ArrayView3<'_, Complex<T>>) -> Result<Self> {
        let values = check::row_major("masks", masks)?;
        check::finite("masks", &values, masks.shape())?;
        Self::plan(values.into_owned(), masks.dim().1, masks.dim().2)
    }

    fn plan(masks: Vec<Complex<T>>, height: usize, width: usize) -> Result<Self> {
        let dim = height * width;
        let (mut gains, mut isometric) = (Vec::new(), true);
        for mask in masks.chunks_exact(dim) {
            let most = mask.iter().map(|z| z.squared()).fold(0.0, f64::max);
            isometric &= most > 0.0
                && mask.iter().all(|z| z.squared() >= most * (1.0 - 16.0 * T::PRECISION));
            gains.push(most * dim as f64);
        }
        if !gains.iter().all(|&gain| T::of(gain).is_finite()) {
            return Err(Error::overflow("the squared norm of `masks`"));
        }
        let mut planner = FftPlanner::new();
        let [forward, inverse] = [FftDirection::Forward, FftDirection::Inverse]
            .map(|direction| [width, height].map(|len| planner.plan_fft(len, direction)));
        let layout = Layout { dim, blocks: gains.len(), block_len: dim, isometric };
        Ok(CodedDiffraction { masks, gains, layout, forward, inverse })
    }

    fn mask(&self, block: usize) -> &[Complex<T>] {
        &self.masks[block * self.layout.dim..][..self.layout.dim]
    }
}

fn transform<T: FftNum>(
    [across, down]: &[Arc<dyn Fft<T>>; 2],
    image: &mut [Complex<T>],
    scratch: &mut Vec<Complex<T>>,
) {
    let (width, height) = (across.len(), down.len());
    let inner_len = across.get_inplace_scratch_len().max(down.get_inplace_scratch_len());
    scratch.resize(STRIP * height + inner_len, Complex::new(T::zero(), T::zero()));
    let (strip, inner) = scratch.split_at_mut(STRIP * height);
    across.process_with_scratch(image, inner);
    if height == 1 {
        return;
    }
    for first in (0..width).step_by(STRIP) {
        let columns = first..width.min(first + STRIP);
        for (i, row) in image.chunks_exact(width).enumerate() {
            row[columns.clone()].iter().enumerate().for_each(|(j, &z)| strip[j * height + i] = z);
        }
        down.process_with_scratch(&mut strip[..columns.len() * height], inner);
        for (i, row) in image.chunks_exact_mut(width).enumerate() {
            row[columns.clone()]
                .iter_mut()
                .enumerate()
                .for_each(|(j, z)| *z = strip[j * height + i]);
        }
    }
}

impl<T: Real + FftNum> Operator<Complex<T>> for CodedDiffraction<T> where Complex<T>: Scalar {}

impl<T: Real + FftNum> Transform<Complex<T>> for CodedDiffraction<T>
where
    Complex<T>: Scalar,
{
    fn layout(&self) -> Layout {
        self.layout
    }

    fn gain(&self, block: usize) -> f64 {
        self.gains[block]
    }

    fn forward(
        &self,
        block: usize,
        x: &[Complex<T>],
        out: &mut [Complex<T>],
        scratch: &mut Vec<Complex<T>>,
    ) {
        vectorized(
            #[inline(always)]
            || {
                out.iter_mut()
                    .zip(x)
                    .zip(self.mask(block))
                    .for_each(|((out, &x), &mask)| *out = mask * x)
            },
        );
        transform(&self.forward, out, scratch);
    }

    fn add_adjoint(
        &self,
        block: usize,
        y: &mut [Complex<T>],
        out: &mut [Complex<T>],
        scratch: &mut Vec<Complex<T>>,
    ) {
        transform(&self.inverse, y, scratch);
        vectorized(
            #[inline(always)]
            || {
                out.iter_mut()
                    .zip(&*y)
                    .zip(self.mask(block))
                    .for_each(|((out, &y), mask)| *out += mask.conj() * y)
            },
        );
    }

    fn column_energies(&self) -> Option<Vec<f64>> {
        let mut energies = vec![0.0; self.layout.dim];
        for mask in self.masks.chunks_exact(self.layout.dim) {
            let add = |(sum, z): (&mut f64, &Complex<T>)| *sum += z.squared() * mask.len() as f64;
            energies.iter_mut().zip(mask).for_each(add);
        }
        Some(energies)
    }

    fn scaled_gain(&self, block: usize, diagonal: &[f64]) -> Option<f64> {
        let scaled = self.mask(block).iter().zip(diagonal).map(|(z, d)| z.squared() * d * d);
        Some(scaled.fold(0.0, f64::max) * self.layout.dim as f64)
    }
}
