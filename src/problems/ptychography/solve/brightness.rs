//! The frames whose brightness alone makes them suspect, before anything is fitted.

use super::super::Ptychography;
use super::frames::{likeness_order, local_medians};
use crate::linalg::{quantile, sort, spread};
use crate::{Complex, Real, Scalar};

/// A frame with so many times less light than its like, or more, is suspect.
pub(super) const UNLIKE: f64 = 5.0;
/// An LED within this share of the aperture's radius from its edge may be partly bright-field.
const AT_EDGE: f64 = 0.15;

pub(super) struct Brightness<'p, T: Real> {
    problem: &'p Ptychography<'p, T>,
    /// Each frame's amplitude, and the usual one of the frames that should be like it.
    own: Vec<f64>,
    usual: Vec<f64>,
    /// In the microscope, each LED's distance from the axis over the aperture's radius. Elsewhere it is infinite.
    obliquity: Vec<f64>,
}

impl<'p, T: Real> Brightness<'p, T>
where
    Complex<T>: Scalar,
{
    /// From each frame's summed amplitude, among which a few hot pixels weigh little. It takes a pass.
    pub fn measure(problem: &'p Ptychography<'p, T>) -> Self {
        const SAMPLED: usize = 4096;
        let pixels = Vec::from_iter(spread(problem.patterns.len(), SAMPLED));
        let summed = |frame: &[f64]| pixels.iter().map(|&at| frame[at].max(0.0).sqrt()).sum();
        Self::of(problem, problem.patterns.map_frames(summed))
    }

    pub fn of(problem: &'p Ptychography<'p, T>, own: Vec<f64>) -> Self {
        if !problem.is_fourier {
            let usual = vec![quantile(&mut own.clone(), 0.5); own.len()];
            return Brightness { problem, usual, obliquity: vec![f64::INFINITY; own.len()], own };
        }
        let aperture = problem.aperture();
        let obliquity = |k: usize| {
            let place = problem.optics.scan.place(k);
            (0..2).map(|axis| place[axis].powi(2) / aperture[axis]).sum::<f64>().sqrt()
        };
        Brightness {
            problem,
            usual: local_medians(&likeness_order(problem), |k| own[k]),
            obliquity: (0..own.len()).map(obliquity).collect(),
            own,
        }
    }

    /// Whether a frame is far dimmer or brighter than its like. It is then blank or flooded, unless the specimen is opaque or open
    /// there. In the microscope, a periodic specimen makes many images far brighter than others at their angle.
    pub fn is_unlike(&self, k: usize) -> bool {
        self.is_dim(k)
            || if self.problem.is_fourier { self.is_stray(k) } else { self.is_flooded(k) }
    }

    fn is_dim(&self, k: usize) -> bool {
        is_far_above(self.usual[k], self.own[k])
    }

    pub fn is_flooded(&self, k: usize) -> bool {
        self.usual[k] > 0.0 && is_far_above(self.own[k], self.usual[k])
    }

    /// Whether a frame's brightness cannot be the specimen's doing. Its neighbours cover its window, so some of them
    /// would be about as bright, or as dim. A fit might not expose such a frame, for it would bend the object to itself.
    pub fn is_stray(&self, k: usize) -> bool {
        const NEIGHBOURS: usize = 8;
        // The unscattered beam is in a bright-field image by right, and vouches for no other.
        let is_scattered = |k: usize| self.obliquity[k] > 1.0 + AT_EDGE;
        if !((self.is_flooded(k) || self.is_dim(k)) && is_scattered(k)) {
            return false;
        }
        let scan = &self.problem.optics.scan;
        let nearest = scan.outwards_from(scan.place(k)).into_iter();
        let others = nearest.filter(|&other| other != k && is_scattered(other)).take(NEIGHBOURS);
        let mut amplitudes = Vec::from_iter(others.map(|other| self.own[other]));
        sort(&mut amplitudes);
        // One neighbour is no witness, for it may be stray itself.
        let [_, dimmest, .., brightest, _] = amplitudes[..] else { return false };
        // Beside an opaque part the neighbours are dim too, though they may be far less so.
        let is_shaded = is_far_above(self.usual[k], dimmest);
        is_far_above(self.own[k], brightest) || (is_far_above(dimmest, self.own[k]) && !is_shaded)
    }

    /// The images whose LED lies at the pupil's edge, and that are dimmer than those well inside. An LED has a width, so these are
    /// only partly bright-field, which no coherent model fits. Within a pixel of the edge, rounding may put any on the wrong side.
    pub fn half_lit(&self) -> Vec<usize> {
        /// In the inner images' amplitude.
        const FULLY_LIT: f64 = 0.85;
        if !self.problem.is_fourier {
            return Vec::new();
        }
        let [first, second] = self.problem.aperture();
        let radius = first.min(second).sqrt();
        let all = 0..self.own.len();
        let inner = all.clone().filter(|&k| self.obliquity[k] < 1.0 - AT_EDGE);
        let bright = quantile(&mut Vec::from_iter(inner.map(|k| self.own[k])), 0.5);
        all.filter(|&k| {
            let from_edge = (self.obliquity[k] - 1.0).abs();
            from_edge * radius < 1.0 || (from_edge < AT_EDGE && self.own[k] < FULLY_LIT * bright)
        })
        .collect()
    }
}

fn is_far_above(amplitude: f64, other: f64) -> bool {
    amplitude > UNLIKE.sqrt() * other
}
