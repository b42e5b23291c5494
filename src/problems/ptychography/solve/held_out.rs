//! Frames that a search does not see, and how its point predicts them beside a featureless object.
//!
//! A featureless object gives even images in the microscope, and elsewhere the mean of the other patterns. Both predictions are
//! told each frame's brightness, so that a flickering beam neither helps nor harms them.

use super::super::Patterns;
use super::super::guess::AVERAGED;
use super::session::Session;

use crate::linalg::spread;
use crate::{Complex, Real, Scalar};

pub(super) struct HeldOut {
    pub windows: Vec<usize>,
    /// The pixels that are compared.
    pixels: Vec<usize>,
    /// Each frame's values there, which are NaN if they do not count; and the featureless object's.
    measured: Vec<Vec<f64>>,
    featureless: Vec<f64>,
}

/// One frame's residuals, in amplitudes of the working unit.
#[derive(Default)]
pub(super) struct Comparison {
    pub own: Vec<f64>,
    pub trivial: Vec<f64>,
    /// The sum of the squares that the detector's noise alone would leave, and the measured light.
    pub noise: f64,
    pub energy: f64,
}

impl HeldOut {
    /// For the `windows` that made these `frames`, where others made the `seen` ones. Each frame's `outliers` do not count.
    pub fn new(
        patterns: &Patterns<'_>,
        windows: Vec<usize>,
        frames: &[usize],
        seen: Option<&[usize]>,
        outliers: &[Vec<u32>],
    ) -> Self {
        const SAMPLED: usize = 4096;
        let pixels = Vec::from_iter(spread(patterns.len(), SAMPLED));
        let mean = seen.map(|seen| patterns.mean(seen.iter().copied().take(AVERAGED)));
        let featureless =
            Vec::from_iter(pixels.iter().map(|&at| mean.as_ref().map_or(1.0, |mean| mean[at])));
        let patterns = patterns.excerpt(frames.iter().copied());
        let mut frame = vec![0.0; patterns.len()];
        let measured = frames.iter().map(|&k| {
            patterns.read_without_spikes(k, &mut frame);
            outliers.get(k).into_iter().flatten().for_each(|&at| frame[at as usize] = f64::NAN);
            let counts = |(&at, other): (&usize, &f64)| {
                if frame[at] < patterns.recording.saturation && !other.is_nan() {
                    frame[at]
                } else {
                    f64::NAN
                }
            };
            pixels.iter().zip(&featureless).map(counts).collect()
        });
        HeldOut { windows, measured: measured.collect(), pixels, featureless }
    }

    /// Some are missing if the run is cancelled.
    pub fn compare<T: Real>(
        &self,
        session: &mut Session<'_, '_, T>,
        x: &[Complex<T>],
    ) -> Vec<Comparison>
    where
        Complex<T>: Scalar,
    {
        let predictions = session.passes.inspect(x, &self.windows, &|detector| {
            Vec::from_iter(self.pixels.iter().map(|&at| detector.predicted[at].real_part()))
        });
        session.spend(self.windows.len());
        let quantum = session.quantum;
        // Anscombe's offset gives counts of any brightness the same variance. Read noise needs more, to stay above zero.
        let read_variance = session.read_variance.max(0.0);
        let offset = 0.375 * quantum + 3.0 * read_variance.sqrt();
        let root = |intensity: f64| {
            (intensity.max(-3.0 * read_variance.sqrt()).min(f64::MAX) + offset).sqrt()
        };
        let variance = |intensity: f64| {
            // A count's root has a variance that rises from zero to a quarter over the first few photons.
            let counted =
                -quantum * (-1.3 * intensity / quantum).exp_m1() * (intensity + 0.375 * quantum);
            (0.25 * (counted.max(0.0) + read_variance) / (intensity + offset)).max(0.0)
        };
        let compare = |(measured, predicted): (&Vec<f64>, Vec<f64>)| {
            let counted = Vec::from_iter((0..measured.len()).filter(|&at| !measured[at].is_nan()));
            let total = |values: &[f64]| counted.iter().map(|&at| values[at]).sum::<f64>();
            let light = session.passes.scale * total(measured);
            let residuals = |guess: &[f64]| {
                let factor =
                    Some(light / total(guess)).filter(|factor| factor.is_finite()).unwrap_or(0.0);
                counted
                    .iter()
                    .map(|&at| root(session.passes.scale * measured[at]) - root(factor * guess[at]))
                    .collect()
            };
            Comparison {
                own: residuals(&predicted),
                trivial: residuals(&self.featureless),
                noise: counted.iter().map(|&at| variance(predicted[at])).sum(),
                energy: light.abs(),
            }
        };
        self.measured.iter().zip(predictions).map(compare).collect()
    }
}
