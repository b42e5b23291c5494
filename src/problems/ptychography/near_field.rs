//! Fresnel's propagator, from a wave's spectrum to its image on the detector.

use super::wave::frequency;
use crate::kernels::transpose;
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, STRIP, Way};
use crate::{Complex, Real, Scalar};
use std::f64::consts::PI;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) struct NearField<T> {
    shape: [usize; 2],
    /// exp(−iπλz|k|²) at each frequency k, upright.
    transfer: Arc<[Complex<T>]>,
    fft: Fft2<T>,
}

impl<T: Real> NearField<T>
where
    Complex<T>: Scalar,
{
    /// `spread` is λz over the square of a pixel, down and across: the pixels that the finest detail spreads over.
    pub fn new(shape: [usize; 2], spread: [f64; 2]) -> Self {
        let [height, width] = shape;
        let transfer = (0..height * width).map(|at| {
            let down = spread[0] * frequency(at / width, height).powi(2);
            let across = spread[1] * frequency(at % width, width).powi(2);
            Complex::cis(-(down + across) / (4.0 * PI)).convert()
        });
        NearField { shape, transfer: transfer.collect(), fft: Fft2::new(shape, false) }
    }

    /// Row i of the transfer function.
    pub fn transfer(&self, i: usize) -> &[Complex<T>] {
        &self.transfer[i * self.shape[1]..][..self.shape[1]]
    }

    /// The inverse transform, not normalized, with both sides upright.
    pub fn to_image(
        &self,
        field: &mut [Complex<T>],
        spare: &mut [Complex<T>],
        scratch: &mut Vec<Complex<T>>,
    ) {
        let [height, width] = self.shape;
        for (first, rows) in (0..).step_by(STRIP).zip(field.chunks_mut(STRIP * width)) {
            self.fft.begin(Way::Back, (first, rows), spare, scratch);
        }
        for (first, lines) in (0..).step_by(STRIP).zip(spare.chunks_mut(STRIP * height)) {
            self.fft.finish(Way::Back, lines, scratch);
            transpose(lines, height, &mut field[first..], width);
        }
    }

    /// Its adjoint.
    pub fn to_spectrum(
        &self,
        field: &mut [Complex<T>],
        spare: &mut [Complex<T>],
        scratch: &mut Vec<Complex<T>>,
    ) {
        let [height, width] = self.shape;
        for (first, rows) in (0..).step_by(STRIP).zip(field.chunks(STRIP * width)) {
            transpose(rows, width, &mut spare[first..], height);
        }
        for (first, lines) in (0..).step_by(STRIP).zip(spare.chunks_mut(STRIP * height)) {
            self.fft.begin(Way::There, (first, lines), field, scratch);
        }
        self.fft.finish(Way::There, field, scratch);
    }

    /// The spectrum at the specimen of the wave that makes an image, up to a factor.
    pub fn retrace(&self, image: &mut [Complex<T>]) {
        self.to_spectrum(image, &mut image.to_vec(), &mut Vec::new());
        image.iter_mut().zip(self.transfer.iter()).for_each(|(z, factor)| *z *= factor.conj());
    }
}
