//! The distance between two objects, once their ambiguities are taken out.

use super::Ptychography;
use super::probe::light;
use super::wave::frequency;
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, Way};
use crate::{Complex, Real, Scalar};

/// An object and its probe.
type Lit<'x, T> = (&'x [Complex<T>], &'x [Complex<T>]);

/// A pixel's place, the light on it, and the two objects there.
type Pixel = ([usize; 2], f64, [Complex<f64>; 2]);

/// exp(−i·slope·place), as a factor for each line and one for each place in it.
struct Ramp([Vec<Complex<f64>>; 2]);

impl Ramp {
    fn new(slope: [f64; 2], shape: [usize; 2]) -> Self {
        Ramp([0, 1].map(|axis| {
            (0..shape[axis]).map(|at| Complex::cis(-slope[axis] * at as f64)).collect()
        }))
    }

    fn at(&self, [line, place]: [usize; 2]) -> Complex<f64> {
        self.0[0][line] * self.0[1][place]
    }
}

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    /// `object_error` at the best shift of the first object by a part of a pixel. A smooth probe can
    /// follow such a shift so closely that noise hides it.
    pub(super) fn least_error(
        &self,
        [(first, probe), second]: [Lit<'_, T>; 2],
        chosen: &[usize],
    ) -> f64 {
        let mut least = self.object_error([(first, probe), second], chosen);
        if self.is_probe_fixed || !self.is_far() {
            return least;
        }
        let [lines, len] = self.optics.scan.object;
        let (fft, mut spectrum) = (Fft2::new([len, lines], false), first.to_vec());
        fft.apply(Way::There, &mut spectrum);
        let mut squared_error = |by: [f64; 2]| {
            let ramp = |at: usize| {
                Complex::cis(
                    by[0] * frequency(at % lines, lines) + by[1] * frequency(at / lines, len),
                ) / (lines * len) as f64
            };
            let mut moved = Vec::from_iter(
                spectrum.iter().enumerate().map(|(at, z)| *z * ramp(at).convert::<Complex<T>>()),
            );
            fft.apply(Way::Back, &mut moved);
            let error = self.object_error([(&moved, probe), second], chosen);
            least = least.min(error);
            error * error
        };
        // Parabolas through three points on each axis in turn, ever closer.
        let mut shift = [0.0; 2];
        for (width, axis) in [0.4, 0.1, 0.01].into_iter().flat_map(|width| [(width, 0), (width, 1)])
        {
            let [low, middle, high] = [-width, 0.0, width].map(|step| {
                squared_error([0, 1].map(|k| shift[k] + if k == axis { step } else { 0.0 }))
            });
            let bend =
                (low - 2.0 * middle + high).max(0.25 * (low - high).abs()).max(f64::MIN_POSITIVE);
            shift[axis] += 0.5 * width * (low - high) / bend;
        }
        squared_error(shift);
        least
    }

    /// Where the `chosen` windows light it. The second is the reference.
    pub(super) fn object_error(
        &self,
        [(first, first_probe), (second, probe)]: [Lit<'_, T>; 2],
        chosen: &[usize],
    ) -> f64 {
        let (scan, [lines, len]) = (&self.optics.scan, self.optics.scan.object);
        let mut lit = vec![T::zero(); second.len()];
        scan.illuminate(chosen, &light(probe, scan.window_len()), &mut lit, |total, _| total);
        let is_movable = self.is_far() && !self.is_probe_fixed;
        let offset = if is_movable { self.probe_offset([first_probe, probe]) } else { [0; 2] };
        let pixel = |line: usize, place: usize| {
            let moved =
                |at: usize, by: isize, len: usize| at.saturating_add_signed(by).min(len - 1);
            let (from, at) = (
                moved(line, offset[0], lines) * len + moved(place, offset[1], len),
                line * len + place,
            );
            ([line, place], lit[at].real_part(), [first[from].convert(), second[at].convert()])
        };
        let pixels = || (0..lines).flat_map(|line| (0..len).map(move |place| pixel(line, place)));
        let slope: [f64; 2] =
            if self.is_probe_fixed { [0.0; 2] } else { phase_slope::<T>(&pixel, scan.object) };
        let ramp = Ramp::new(slope, scan.object);
        let levelled = || pixels().map(|(at, light, [a, b])| (light, a * ramp.at(at), b));
        let (overlap, energy) =
            levelled().fold((Complex::<f64>::ZERO, 0.0), |(overlap, energy), (light, a, b)| {
                (overlap + light * a.conj() * b, energy + light * a.norm_sqr())
            });
        let size = if self.is_probe_fixed || energy == 0.0 { 1.0 } else { overlap.norm() / energy };
        let factor = Complex::from_polar(size, overlap.arg());
        let [error, reference] = levelled().fold([0.0; 2], |[error, reference], (light, a, b)| {
            [error + light * (factor * a - b).norm_sqr(), reference + light * b.norm_sqr()]
        });
        (error / reference).sqrt()
    }

    /// The whole pixels by which the first probe's light lies beyond the second's.
    fn probe_offset(&self, probes: [&[Complex<T>]; 2]) -> [isize; 2] {
        let (window, len) = (self.optics.scan.window, self.optics.scan.window_len());
        let [first, second] = probes.map(|probe| {
            let size = crate::linalg::norm(probe).powi(2);
            let mut spectrum = Vec::from_iter(
                light(probe, len).iter().map(|value| Complex::<T>::of(value.real_part() / size)),
            );
            self.optics.transform(Way::There, &mut spectrum);
            spectrum
        });
        let mut correlation = Vec::from_iter(first.iter().zip(second).map(|(a, b)| a * b.conj()));
        self.optics.transform(Way::Back, &mut correlation);
        // An even light shows no offset, whatever rounding prefers.
        let margin = T::of(1.0 + 100.0 * T::PRECISION);
        let peak = (0..len).fold(0, |best, at| {
            if correlation[at].re > correlation[best].re * margin { at } else { best }
        });
        let signed =
            |at: usize, len: usize| at as isize - if 2 * at < len { 0 } else { len as isize };
        [signed(peak / window[1], window[0]), signed(peak % window[1], window[1])]
    }
}

/// The slope of the phase between two objects: the peak of their ratio's spectrum, refined.
fn phase_slope<T: Real>(
    pixel: &impl Fn(usize, usize) -> Pixel,
    [lines, len]: [usize; 2],
) -> [f64; 2] {
    let places = || (0..lines).flat_map(move |line| (0..len).map(move |place| (line, place)));
    let ratio = |(line, place): (usize, usize)| {
        let (_, light, [a, b]) = pixel(line, place);
        light * a * b.conj()
    };
    let size = places().map(|at| ratio(at).l1_norm()).sum::<f64>();
    let mut spectrum = Vec::from_iter(
        places().map(|at| ratio(at) / size).map(|z| Complex::new(T::of(z.re), T::of(z.im))),
    );
    Fft2::new([len, lines], false).apply(Way::There, &mut spectrum);
    let peak = (0..spectrum.len()).fold(0, |best, at| {
        if spectrum[at].norm_sqr() > spectrum[best].norm_sqr() { at } else { best }
    });
    let mut slope = [frequency(peak % lines, lines), frequency(peak / lines, len)];
    for _ in 0..5 {
        // The moments of z = ratio·exp(−i·slope·place) give Newton's step on |Σz|².
        let (mut total, mut first, mut second) =
            (Complex::<f64>::ZERO, [Complex::<f64>::ZERO; 2], [Complex::<f64>::ZERO; 3]);
        let ramp = Ramp::new(slope, [lines, len]);
        for (line, place) in places() {
            let (u, v) = (line as f64, place as f64);
            let z = ratio((line, place)) * ramp.at([line, place]);
            (total, first) = (total + z, [first[0] + z * u, first[1] + z * v]);
            second = [second[0] + z * u * u, second[1] + z * u * v, second[2] + z * v * v];
        }
        let [u, v] = first.map(|moment| moment / total);
        let [uu, uv, vv] = [(0, u * u), (1, u * v), (2, v * v)]
            .map(|(k, square)| (second[k] / total - square).re + if k == 1 { 0.0 } else { 1e-9 });
        let step =
            [vv * u.im - uv * v.im, uu * v.im - uv * u.im].map(|value| value / (uu * vv - uv * uv));
        if uu > 0.0 && uu * vv > uv * uv {
            slope = [slope[0] + step[0], slope[1] + step[1]];
        }
    }
    slope
}
