//! A real operator at work on complex signals.

use super::{Layout, Operator, Transform};
use crate::{Complex, Real, Scalar};

/// A real [`Operator`], applied to the real and the imaginary part of a complex signal.
///
/// Its intensities cannot tell a signal from the signal's conjugate, so phase retrieval finds one
/// of the two.
#[derive(Clone, Debug)]
pub struct Complexified<O>(pub O);

impl<T: Real, O: Operator<T>> Operator<Complex<T>> for Complexified<O> where Complex<T>: Scalar {}

/// out += `map`(Re x) + i·`map`(Im x), where `map` is given a zeroed output.
fn add_by_parts<T: Real>(
    x: &[Complex<T>],
    out: &mut [Complex<T>],
    mut map: impl FnMut(&mut [T], &mut [T]),
) {
    let parts: [fn(&Complex<T>) -> T; 2] = [|z| z.re, |z| z.im];
    let [re, im] = parts.map(|part| {
        let mut image = vec![T::zero(); out.len()];
        map(&mut Vec::from_iter(x.iter().map(part)), &mut image);
        image
    });
    for ((out, re), im) in out.iter_mut().zip(re).zip(im) {
        *out = Complex::new(out.re + re, out.im + im);
    }
}

impl<T: Real, O: Operator<T>> Transform<Complex<T>> for Complexified<O> {
    fn layout(&self) -> Layout {
        self.0.layout()
    }

    fn gain(&self, block: usize) -> f64 {
        self.0.gain(block)
    }

    fn forward(
        &self,
        block: usize,
        x: &[Complex<T>],
        out: &mut [Complex<T>],
        _: &mut Vec<Complex<T>>,
    ) {
        let mut scratch = Vec::new();
        out.fill(Complex::new(T::zero(), T::zero()));
        add_by_parts(x, out, |x, out| self.0.forward(block, x, out, &mut scratch));
    }

    fn add_adjoint(
        &self,
        block: usize,
        y: &mut [Complex<T>],
        out: &mut [Complex<T>],
        _: &mut Vec<Complex<T>>,
    ) {
        let mut scratch = Vec::new();
        add_by_parts(y, out, |y, out| self.0.add_adjoint(block, y, out, &mut scratch));
    }
}
