//! One window's way to the detector and back.
//!
//! Mode m leaves the object as ψₘ = Qₘ·W, where W is the window and Qₘ is the probe, shifted by a
//! phase ramp on its spectrum. It reaches the detector as Ψₘ = Fψₘ, with F unitary: a Fourier
//! transform, which the near field follows with its own steps. The way back
//! takes a real factor f for each pixel, and with χₘ = Fᴴ(f·Ψₘ) gives Σ conj(Qₘ)·χₘ for the window and
//! conj(W)·χₘ for each mode: the gradient of ½Σ f·|Ψ|² at a constant f.

use super::near_field::NearField;
use super::scan::{Parts, Scan};
use crate::kernels::{ADD, Aligned, CONJUGATE, PLAIN, axpy, multiply, prefetch_all, vectorized};
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, STRIP, Way, scale};
use crate::{Complex, Real, Scalar};
use std::f64::consts::TAU;

/// The instrument. A probe in its *working form* is the probe's spectrum if `subpixel`.
#[derive(Clone, Debug)]
pub(super) struct Optics<T> {
    pub scan: Scan,
    pub fft: Fft2<T>,
    pub subpixel: bool,
    pub near: Option<NearField<T>>,
}

/// The buffers for one window at a time.
pub(super) struct Wave<T> {
    /// Each Qₘ, unless it is the probe itself; and each Ψₘ, unnormalized.
    pub shifted: Aligned<Complex<T>>,
    pub far: Aligned<Complex<T>>,
    spare: Aligned<Complex<T>>,
    /// The spectrum of each Ψₘ, where a near field's positions are refined.
    spectra: Aligned<Complex<T>>,
    strip: Aligned<Complex<T>>,
    /// The ramp's factors down and across the spectrum, and a row of their products.
    ramps: [Vec<Complex<T>>; 3],
    scratch: Vec<Complex<T>>,
}

/// A window as a slice from its first pixel on, and the distance between its lines.
pub(super) type Window<'x, T> = (&'x [Complex<T>], usize);

/// Entry `at` of a transform of length `len`, in radians a pixel.
pub(super) fn frequency(at: usize, len: usize) -> f64 {
    TAU * (if 2 * at < len { at as f64 } else { at as f64 - len as f64 }) / len as f64
}

impl<T: Real> Optics<T>
where
    Complex<T>: Scalar,
{
    /// The unitary transform of each mode.
    pub fn transform(&self, way: Way, probe: &mut [Complex<T>]) {
        probe.chunks_exact_mut(self.scan.window_len()).for_each(|mode| self.fft.apply(way, mode));
        scale((self.scan.window_len() as f64).sqrt().recip(), probe);
    }

    /// Takes a probe to its working form, or back.
    pub fn convert(&self, way: Way, probe: &mut [Complex<T>]) {
        if self.subpixel {
            self.transform(way, probe);
        }
    }

    /// Moves a probe in real space, as a position's fraction does.
    pub fn shift(&self, by: [f64; 2], probe: &mut [Complex<T>]) {
        let [width, height] = self.scan.window;
        self.transform(Way::There, probe);
        for (at, z) in probe.iter_mut().enumerate() {
            let angle = by[0] * frequency(at % width, width)
                + by[1] * frequency(at / width % height, height);
            *z *= Complex::cis(-angle).convert::<Complex<T>>();
        }
        self.transform(Way::Back, probe);
    }

    pub fn window<'x>(&self, k: usize, object: &'x [Complex<T>]) -> Window<'x, T> {
        (&object[self.scan.line(k, 0).start..], self.scan.object[1])
    }

    pub fn wave(&self) -> Wave<T> {
        let ([width, height], [_, probe_len, _]) = (self.scan.window, self.scan.lens());
        let lens = [
            if self.subpixel { probe_len } else { 0 },
            probe_len,
            height * width,
            STRIP * height.max(width),
            if self.near.is_some() && self.scan.refines { probe_len } else { 0 },
        ];
        let [shifted, far, spare, strip, spectra] = lens.map(Aligned::zeros);
        let ramps = [height, width, width].map(|len| vec![Complex::default(); len]);
        Wave { shifted, far, spare, spectra, strip, ramps, scratch: Vec::new() }
    }

    /// Sends window k of a point to the detector.
    pub fn forward(
        &self,
        k: usize,
        [object, probe, corrections]: Parts<'_, T>,
        wave: &mut Wave<T>,
    ) {
        self.send(self.window(k, object), (probe, self.scan.shift(k, corrections)), wave);
    }

    pub fn send(
        &self,
        (window, stride): Window<'_, T>,
        (probe, shift): (&[Complex<T>], [f64; 2]),
        wave: &mut Wave<T>,
    ) {
        let ([width, height], len) = (self.scan.window, self.scan.window_len());
        let Wave { shifted, far, spare, spectra, strip, ramps, scratch } = wave;
        if self.subpixel || self.near.is_some() {
            // The ramp also carries the factor that makes its transform unitary.
            for (ramp, shift) in ramps.iter_mut().zip([shift[1], shift[0]]) {
                let len = ramp.len();
                let factor = |at| {
                    Complex::from_polar((len as f64).sqrt().recip(), -shift * frequency(at, len))
                };
                ramp.iter_mut().enumerate().for_each(|(at, z)| *z = factor(at).convert());
            }
            // `axpy` conjugates.
            ramps[1].iter_mut().for_each(|z| *z = z.conj());
        }
        if self.subpixel {
            for (spectrum, shifted) in probe.chunks_exact(len).zip(shifted.chunks_exact_mut(len)) {
                for (first, rows) in (0..).step_by(STRIP).zip(spectrum.chunks(STRIP * width)) {
                    let strip = &mut strip[..rows.len()];
                    for (i, (out, row)) in
                        (first..).zip(strip.chunks_exact_mut(width).zip(rows.chunks_exact(width)))
                    {
                        multiply::<PLAIN, _>(ramp_row(ramps, i), row, out);
                    }
                    self.fft.begin(Way::Back, (first, strip), shifted, scratch);
                }
            }
        }
        for (mode, far) in far.chunks_exact_mut(len).enumerate() {
            for first in (0..width).step_by(STRIP) {
                let lines =
                    mode * len + first * height..mode * len + width.min(first + STRIP) * height;
                let strip = &mut strip[..lines.len()];
                prefetch_strip((window, stride), first + STRIP, height);
                let light = if self.subpixel {
                    self.fft.finish(Way::Back, &mut shifted[lines.clone()], scratch);
                    &shifted[lines]
                } else {
                    &probe[lines]
                };
                for (line, (out, light)) in
                    (first..).zip(strip.chunks_exact_mut(height).zip(light.chunks_exact(height)))
                {
                    multiply::<PLAIN, _>(light, &window[line * stride..], out);
                }
                self.fft.begin(Way::There, (first, strip), far, scratch);
            }
            self.fft.finish(Way::There, far, scratch);
            if let Some(near) = &self.near {
                // The image moves with the probe, so the ramp is undone.
                for (i, row) in far.chunks_exact_mut(width).enumerate() {
                    multiply::<PLAIN, _>(near.transfer(i), row, &mut strip[..width]);
                    multiply::<CONJUGATE, _>(ramp_row(ramps, i), &strip[..width], row);
                }
                if self.scan.refines {
                    spectra[mode * len..][..len].copy_from_slice(far);
                }
                near.to_image(far, spare, scratch);
            }
        }
    }

    /// `gain`·Σ|Ψₘ|² + `offset` at each pixel.
    pub fn intensities(&self, wave: &Wave<T>, gain: f64, offset: T, out: &mut [T]) {
        let len = self.scan.window_len();
        let unit = T::of(gain / len as f64);
        let out = &mut out[..len];
        vectorized(
            #[inline(always)]
            || {
                out.iter_mut()
                    .zip(&wave.far[..])
                    .for_each(|(out, z)| *out = unit * z.norm_sqr() + offset);
                for mode in wave.far.chunks_exact(len).skip(1) {
                    out.iter_mut().zip(mode).for_each(|(out, z)| *out += unit * z.norm_sqr());
                }
            },
        );
    }

    /// The way back, which uses up the wave. It writes the window's gradient and, unless that is
    /// empty, adds to the probe's in its working form. If positions are refined, it returns the
    /// gradient in the shift.
    pub fn backward(
        &self,
        ((window, stride), probe): (Window<'_, T>, &[Complex<T>]),
        (factors, gain): (&[T], f64),
        wave: &mut Wave<T>,
        [in_window, in_probe]: [&mut [Complex<T>]; 2],
    ) -> [f64; 2] {
        let ([width, height], len) = (self.scan.window, self.scan.window_len());
        let Wave { shifted, far, spare, spectra, strip, ramps, scratch } = wave;
        let unit = T::of(gain / len as f64);
        let mut in_shift = [0.0; 2];
        let weigh = |rows: &mut [Complex<T>], factors: &[T]| {
            vectorized(
                #[inline(always)]
                || {
                    rows.iter_mut()
                        .zip(factors)
                        .for_each(|(z, &factor)| *z = z.scale(unit * factor))
                },
            )
        };
        // A shifted spectrum's derivative is −i·frequency times itself.
        let mut add_pull = |sign: f64, i: usize, spectrum: &[Complex<T>], back: &[Complex<T>]| {
            for (j, (light, z)) in spectrum.iter().zip(back).enumerate() {
                let turn = sign * (light.im * z.re - light.re * z.im).real_part();
                in_shift[0] += turn * frequency(j, width);
                in_shift[1] += turn * frequency(i, height);
            }
        };
        let needs_spectrum = self.scan.refines || (self.subpixel && !in_probe.is_empty());
        for (mode, far) in far.chunks_exact_mut(len).enumerate() {
            if let Some(near) = &self.near {
                weigh(far, factors);
                near.to_spectrum(far, spare, scratch);
                for (i, row) in far.chunks_exact_mut(width).enumerate() {
                    if self.scan.refines {
                        add_pull(-1.0, i, &spectra[mode * len + i * width..], row);
                    }
                    multiply::<CONJUGATE, _>(near.transfer(i), row, &mut strip[..width]);
                    multiply::<PLAIN, _>(ramp_row(ramps, i), &strip[..width], row);
                }
            }
            for (first, rows) in (0..).step_by(STRIP).zip(far.chunks_mut(STRIP * width)) {
                if self.near.is_none() {
                    weigh(rows, &factors[first * width..]);
                }
                self.fft.begin(Way::Back, (first, rows), spare, scratch);
            }
            let light = &(if self.subpixel { &shifted[..] } else { probe })[mode * len..];
            for (first, lines) in (0..).step_by(STRIP).zip(spare.chunks_mut(STRIP * height)) {
                prefetch_strip((window, stride), first, height);
                self.fft.finish(Way::Back, lines, scratch);
                let (at, strip) = (first * height, &mut strip[..lines.len()]);
                let out = &mut in_window[at..][..lines.len()];
                if mode == 0 {
                    multiply::<CONJUGATE, _>(&light[at..], lines, out);
                } else {
                    multiply::<{ CONJUGATE | ADD }, _>(&light[at..], lines, out);
                }
                for (j, line) in lines.chunks_exact(height).enumerate() {
                    let (seen, from) = (&window[(first + j) * stride..], j * height);
                    if needs_spectrum {
                        multiply::<CONJUGATE, _>(seen, line, &mut strip[from..][..height]);
                    } else if !in_probe.is_empty() {
                        multiply::<{ CONJUGATE | ADD }, _>(
                            seen,
                            line,
                            &mut in_probe[mode * len + at + from..][..height],
                        );
                    }
                }
                if needs_spectrum {
                    self.fft.begin(Way::There, (first, strip), far, scratch);
                }
            }
            for (first, rows) in
                (0..).step_by(STRIP).zip(far.chunks_mut(STRIP * width)).filter(|_| needs_spectrum)
            {
                self.fft.finish(Way::There, rows, scratch);
                for (i, row) in (first..).zip(rows.chunks_exact(width)) {
                    let (ramp, at) = (ramp_row(ramps, i), mode * len + i * width);
                    if !in_probe.is_empty() {
                        multiply::<{ CONJUGATE | ADD }, _>(ramp, row, &mut in_probe[at..][..width]);
                    }
                    if self.scan.refines {
                        multiply::<PLAIN, _>(ramp, &probe[at..], &mut strip[..width]);
                        add_pull(1.0, i, strip, row);
                    }
                }
            }
        }
        in_shift
    }
}

/// Row i of the ramp.
fn ramp_row<S: Scalar>([down, across, row]: &mut [Vec<S>; 3], i: usize) -> &[S] {
    row.fill(S::zero());
    axpy(down[i], across, row);
    row
}

/// Asks for a strip of a window, whose lines are too short and far apart for the processor to foresee.
fn prefetch_strip<T>((window, stride): Window<'_, T>, first: usize, len: usize) {
    (first..first + STRIP).for_each(|line| {
        prefetch_all(window.get(line * stride..line * stride + len).unwrap_or_default())
    });
}
