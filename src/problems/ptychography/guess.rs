//! Probes to start from where the user has none, or a poor one.

use super::Ptychography;
use super::arrangement::Turn;
use super::patterns::{Patterns, rolled};
use super::probe::centroid;
use super::wave::frequency;
use crate::linalg::scalar::Element;
use crate::linalg::{Way, quantile, sorted_by, spread};
use crate::{Complex, Real, Scalar};
use std::f64::consts::{PI, TAU};

/// The radii of the probes that are tried, as shares of the window. A negative one is before its focus.
const RADII: [f64; 9] = [0.12, 0.0, 0.22, 0.06, 0.32, -0.12, -0.22, -0.06, -0.32];
/// The same of the pinholes. Each has a phase of one radian at its edge.
const PINHOLES: [f64; 3] = [0.12, 0.2, 0.32];
/// The defocus of the pupils that are tried, in radians at the aperture's edge.
const PUPIL_DEFOCUS: [f64; 11] = [0.0, 1.0, -1.0, 2.2, -2.2, 3.6, -3.6, 5.5, -5.5, 8.0, -8.0];
/// The frames in a mean pattern.
pub(super) const AVERAGED: usize = 64;

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    /// Probes of one mode that give the mean of these `frames` without an object: one for each defocus. In the
    /// microscope they are the given pupil, defocused.
    pub(super) fn likely_probes(&self, frames: &[usize]) -> Vec<Vec<Complex<T>>> {
        self.probes_of_form(frames, Turn::NONE)
    }

    /// The same where the phase of a far field's spectrum is the quadratic `form` of the frequency. That of a mirror gives the
    /// astigmatic probes that lie between two line foci.
    pub(super) fn probes_of_form(&self, frames: &[usize], form: Turn) -> Vec<Vec<Complex<T>>> {
        if self.is_fourier {
            return Vec::from(PUPIL_DEFOCUS.map(|phase| self.defocused_pupil(phase)));
        }
        let mean = self.patterns.filled_mean(spread(frames.len(), AVERAGED).map(|k| frames[k]));
        let peak = mean.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        if let Some(near) = &self.optics.near {
            let mut probe =
                Vec::from_iter(mean.iter().map(|value| Complex::of((value / peak).sqrt())));
            near.retrace(&mut probe);
            self.optics.transform(Way::Back, &mut probe);
            return vec![probe];
        }
        // What the object scatters, and any background, would add a spike to the probe.
        let haze = quantile(&mut mean.clone(), 0.25).min(0.5 * peak) + 0.003 * peak;
        let power = Vec::from_iter(mean.iter().map(|value| (value - haze).max(0.0) / peak));
        let offsets = offsets(&power, self.patterns.shape);
        let squares =
            Vec::from_iter(offsets.iter().map(|[across, down]| across * across + down * down));
        let edge = radius_holding(0.85, &power, &squares);
        let [height, width] = self.patterns.shape;
        let middle = self.probe_middle();
        let probe = |share: f64| {
            // A ray at frequency k lands 2·curvature·k from the axis.
            let curvature = share * height.min(width) as f64 / (2.0 * edge);
            let wave = |at: usize| {
                let centring = frequency(at / width, height) * middle[1]
                    + frequency(at % width, width) * middle[0];
                let bent: f64 = (0..4)
                    .map(|k| form.0[k / 2][k % 2] * offsets[at][k / 2] * offsets[at][k % 2])
                    .sum();
                Complex::from_polar(power[at].sqrt(), -centring - curvature * bent).convert()
            };
            let mut probe = Vec::from_iter((0..power.len()).map(wave));
            self.optics.transform(Way::Back, &mut probe);
            probe
        };
        Vec::from(RADII.map(probe))
    }

    /// Discs that owe nothing to the mean pattern, which is no image of the probe where the specimen scatters most of the light.
    pub(super) fn pinholes(&self) -> Vec<Vec<Complex<T>>> {
        let [lines, len] = self.optics.scan.window;
        let middle = self.probe_middle();
        let pinhole = |share: f64| {
            let wave = |at: usize| {
                let distance = ((at / len) as f64 - middle[0]).hypot((at % len) as f64 - middle[1]);
                let radius = distance / (share * lines.min(len) as f64);
                Complex::from_polar(f64::from(radius < 1.0), radius * radius).convert()
            };
            (0..lines * len).map(wave).collect()
        };
        Vec::from(PINHOLES.map(pinhole))
    }

    /// Where a probe's light belongs. It may move together with the object, but exactly so only by whole pixels.
    fn probe_middle(&self) -> [f64; 2] {
        match self.given_modes {
            0 => self.optics.scan.window.map(|len| (len / 2) as f64),
            _ => centroid(&self.guess, self.optics.scan.window),
        }
    }

    /// The probe with its distance from the focus multiplied by a `factor`. It casts the same shadows of an object and
    /// positions that are so many times as large.
    pub(super) fn refocused(&self, probe: &[Complex<T>], factor: f64) -> Vec<Complex<T>> {
        let [height, width] = self.patterns.shape;
        let mut spectrum = probe.to_vec();
        self.optics.transform(Way::There, &mut spectrum);
        let power = Vec::from_iter(spectrum[..height * width].iter().map(|z| z.squared()));
        let offsets = offsets(&power, self.patterns.shape);
        let middle = centroid(probe, self.optics.scan.window);
        // The phase falls along each axis by the place where that ray lands, which is 2·curvature·k from the middle.
        let mut moments = [0.0; 2];
        for at in 0..power.len() {
            for (axis, (by, len)) in [([0, 1], width), ([1, 0], height)].into_iter().enumerate() {
                let step = TAU / len as f64;
                let change = (spectrum[at].conj() * spectrum[rolled(at, self.patterns.shape, by)])
                    .convert::<Complex<f64>>()
                    * Complex::cis(step * middle[axis]);
                let offset = offsets[at][axis] + 0.5 * step;
                moments[0] -= change.norm() * offset * change.arg() / step;
                moments[1] += change.norm() * offset * offset;
            }
        }
        let added = Some(0.5 * (factor - 1.0) * moments[0] / moments[1])
            .filter(|added| added.is_finite())
            .unwrap_or(0.0);
        for (z, [across, down]) in spectrum.iter_mut().zip(offsets.iter().cycle()) {
            *z *= Complex::cis(-added * (across * across + down * down)).convert::<Complex<T>>();
        }
        self.optics.transform(Way::Back, &mut spectrum);
        spectrum
    }

    /// The squared radius of the given pupil's aperture, in pixels along the lines and across them.
    pub(super) fn aperture(&self) -> [f64; 2] {
        let [lines, len] = self.optics.scan.window;
        let inside = (0..lines * len).filter(|&at| self.guess[at] != Complex::default());
        let offsets = inside.map(|at| {
            [(at / len) as f64 - (lines / 2) as f64, (at % len) as f64 - (len / 2) as f64]
        });
        // A disc's mean square along an axis is a quarter of its squared radius.
        [0, 1].map(|axis| {
            let squares = offsets.clone().map(|offset| offset[axis] * offset[axis]);
            (4.0 * squares.sum::<f64>() / offsets.clone().count() as f64).max(1.0)
        })
    }

    fn defocused_pupil(&self, phase: f64) -> Vec<Complex<T>> {
        let [lines, len] = self.optics.scan.window;
        let aperture = self.aperture();
        let defocused = |at: usize| {
            let across = ((at / len) as f64 - (lines / 2) as f64).powi(2) / aperture[0];
            let down = ((at % len) as f64 - (len / 2) as f64).powi(2) / aperture[1];
            self.guess[at] * Complex::cis(phase * (across + down)).convert::<Complex<T>>()
        };
        (0..lines * len).map(defocused).collect()
    }
}

/// The light's centre, in radians a pixel down and across. The frame wraps around.
fn centre(power: &[f64], [height, width]: [usize; 2]) -> [f64; 2] {
    let mean_angle = |len: usize, index: &dyn Fn(usize) -> usize| {
        let mut totals = vec![0.0; len];
        power.iter().enumerate().for_each(|(at, value)| totals[index(at)] += value);
        let turned = totals
            .iter()
            .enumerate()
            .map(|(at, total)| Complex::from_polar(*total, frequency(at, len)));
        turned.sum::<Complex<f64>>().arg()
    };
    [mean_angle(height, &|at| at / width), mean_angle(width, &|at| at % width)]
}

/// Each pixel's offset from the light's centre, in radians a pixel across and down.
fn offsets(power: &[f64], shape: [usize; 2]) -> Vec<[f64; 2]> {
    let centre = centre(power, shape);
    let offset = |at: usize, axis: usize| {
        (frequency(at, shape[axis]) - centre[axis] + PI).rem_euclid(TAU) - PI
    };
    (0..power.len()).map(|at| [offset(at % shape[1], 1), offset(at / shape[1], 0)]).collect()
}

/// The radius within which a `share` of the power lies.
fn radius_holding(share: f64, power: &[f64], squares: &[f64]) -> f64 {
    let order = sorted_by((0..power.len()).filter(|&at| power[at] > 0.0), |&at| squares[at]);
    let mut left = share * power.iter().sum::<f64>();
    let edge = order.into_iter().find(|&at| {
        left -= power[at];
        left <= 0.0
    });
    edge.map(|at| squares[at].sqrt()).filter(|&radius| radius > 0.0).unwrap_or(1.0)
}

/// Whether frames that were taken to have zero frequency first are brighter about their middle.
pub(super) fn looks_centred(patterns: &Patterns<'_>) -> bool {
    let mean = patterns.filled_mean(spread(patterns.count, 8));
    centre(&mean, patterns.shape).iter().map(|angle| angle.abs()).sum::<f64>() > PI
}

/// The pixels that are all but dark in the mean of these `frames`, between bright ones in their row or their column:
/// the shadow of a beamstop, or a gap between modules. A ring of light has such a hole of its own.
pub(super) fn shadow(patterns: &Patterns<'_>, frames: &[usize], is_far: bool) -> Vec<u32> {
    /// A shadow's depth, and the photons that its edge must have had.
    const DARK: f64 = 0.01;
    const SURE: f64 = 30.0;
    let sampled = spread(frames.len(), AVERAGED).map(|k| frames[k]);
    let count = sampled.len() as f64;
    let mean = patterns.mean(sampled);
    let pixel = |at: usize| {
        rolled(
            at,
            patterns.shape,
            patterns.shape.map(|len| if is_far { len.div_ceil(2) } else { 0 }),
        )
    };
    let image = Vec::from_iter((0..mean.len()).map(|at| mean[pixel(at)]));
    let mut known = Vec::from_iter(image.iter().copied().filter(|value| !value.is_nan()));
    let floor = quantile(&mut known, 0.25).max(0.0);
    let recording = patterns.recording;
    let noise = ((recording.photon * floor + recording.read_variance).max(0.0) / count).sqrt();
    let [left, right, above, below] =
        super::patterns::along_lines(&image, patterns.shape, f64::max);
    let is_sure = |light: f64| count * (light - floor) > SURE * (recording.photon + count * noise);
    let is_dark = |at: usize, beside: f64| {
        is_sure(beside)
            && image[at] < DARK * (beside - floor) + (floor + 3.0 * noise).min(0.2 * beside)
    };
    let is_enclosed = |at: usize| {
        is_dark(at, left[at].min(right[at]).max(above[at].min(below[at])))
            && image[at] <= 2.0 * floor + 3.0 * noise
    };
    let width = patterns.shape[1];
    let neighbours = |at: usize| {
        [at.wrapping_sub(width), at.wrapping_sub(1), at + 1, at + width]
            .into_iter()
            .filter(|&other| other < image.len())
    };
    // A shadow begins at a sharp edge.
    let mut open = Vec::from_iter(
        (0..image.len()).filter(|&at| neighbours(at).any(|other| is_dark(at, image[other]))),
    );
    let mut is_shaded = vec![false; image.len()];
    while let Some(at) = open.pop() {
        if is_enclosed(at) && !std::mem::replace(&mut is_shaded[at], true) {
            open.extend(neighbours(at));
        }
    }
    (0..image.len()).filter(|&at| is_shaded[at]).map(|at| pixel(at) as u32).collect()
}
