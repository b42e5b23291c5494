//! Passes over the patterns, a batch at a time.
//!
//! A batch's patterns are shared among lanes, which all predict from the same point. Their results
//! are then added in the batch's order. The sizes alone set the lanes and the batch, so the bits do
//! not depend on the threads.

use super::super::Ptychography;
use super::super::probe::peak;
use super::super::scan::BAND;
use super::super::wave::Wave;
use super::calibration::Calibration;
use super::detector::{Detector, Fit, Gate, Pulls};
use crate::kernels::{Aligned, prefetch_all, vectorized};
use crate::linalg::add_scaled;
use crate::linalg::parallel_map;
use crate::linalg::scalar::Element;
use crate::linalg::workers::{is_cancelled, on_a_worker};
use crate::solve::noise::Variance;
use crate::{Complex, Real, Scalar};

/// How a pattern is compared with its prediction.
#[derive(Clone, Copy)]
pub(super) enum Rule<'r> {
    /// Within its own gate, which is found first if it has none, and with an offset to both intensities.
    Gated { gates: &'r [Option<Gate>], least: f64, offset: f64 },
    /// Under a noise's likelihood or else on amplitudes, without its outliers.
    Inliers { variance: Option<Variance>, outliers: &'r [Vec<u32>] },
}

/// What one pattern gave. The directions are downhill.
pub(super) struct Slot<T> {
    pub pattern: usize,
    pub fit: Fit,
    pub gate: Gate,
    pub in_shift: [f64; 2],
    pub pulls: Pulls,
    /// In a search: the window's largest intensity.
    pub brightness: f64,
    in_window: Aligned<Complex<T>>,
}

pub(super) struct Lane<T> {
    wave: Wave<T>,
    pub detector: Detector<T>,
    in_probe: Aligned<Complex<T>>,
    slots: Vec<Slot<T>>,
    filled: usize,
}

pub(super) struct Passes<'p, T: Real> {
    pub problem: &'p Ptychography<'p, T>,
    /// The working patterns are the user's times this.
    pub scale: f64,
    lanes: Vec<Lane<T>>,
    is_threaded: bool,
}

impl<'p, T: Real> Passes<'p, T>
where
    Complex<T>: Scalar,
{
    pub fn new(problem: &'p Ptychography<'p, T>, scale: f64) -> Self {
        /// The patterns of a scan for each lane, and for each of a lane's slots: a batch must be a small
        /// part of a pass, and its buffers a small part of the patterns' memory.
        const PER_LANE: usize = 256;
        const PER_SLOT: usize = 48;
        /// A lane's pixels, below which waking a thread costs more than it saves.
        const WORTH_A_THREAD: usize = 8192;
        let patterns = &problem.patterns;
        let scan = &problem.optics.scan;
        let lanes = (scan.count() / PER_LANE).clamp(2, 8);
        let slots = (scan.count() / PER_SLOT).clamp(1, 4);
        let slot = |_| Slot {
            pattern: 0,
            fit: Fit::default(),
            gate: Gate::OPEN,
            in_shift: [0.0; 2],
            pulls: Pulls::default(),
            brightness: 0.0,
            in_window: Aligned::zeros(patterns.len()),
        };
        let lane = |_| Lane {
            wave: problem.optics.wave(),
            detector: Detector::new(patterns),
            in_probe: Aligned::zeros(if problem.is_probe_fixed { 0 } else { scan.lens()[1] }),
            slots: (0..slots).map(slot).collect(),
            filled: 0,
        };
        Passes {
            problem,
            scale,
            lanes: (0..lanes).map(lane).collect(),
            is_threaded: slots * scan.lens()[1] >= WORTH_A_THREAD,
        }
    }

    pub fn batch_len(&self) -> usize {
        self.lanes.len() * self.lanes[0].slots.len()
    }

    /// Runs `pass` on a thread of the pool, from which the others are quickest to reach.
    pub fn in_pool<R: Send>(&mut self, pass: impl FnOnce(&mut Self) -> R + Send) -> R {
        if self.is_threaded { on_a_worker(|| pass(self)) } else { pass(self) }
    }

    fn each_lane(&mut self, patterns: &[usize], work: &(dyn Fn(&mut Lane<T>, &[usize]) + Sync)) {
        let share = patterns.len().div_ceil(self.lanes.len()).max(1);
        let run = |(k, lane): (usize, &mut Lane<T>)| {
            work(lane, patterns.chunks(share).nth(k).unwrap_or_default())
        };
        if self.is_threaded {
            parallel_map(self.lanes.iter_mut().enumerate().collect(), run);
        } else {
            self.lanes.iter_mut().enumerate().for_each(run);
        }
    }

    /// Shows `look` each of the patterns, whole, beside its prediction; returns what it made of each.
    /// Some are missing if the run is cancelled.
    pub fn inspect<R: Send + Sync>(
        &mut self,
        x: &[Complex<T>],
        patterns: &[usize],
        look: impl Fn(usize, &mut Detector<T>) -> R + Sync,
    ) -> Vec<R> {
        let problem = self.problem;
        let scale = self.scale;
        let seen = Vec::from_iter(patterns.iter().map(|_| std::sync::OnceLock::new()));
        self.each_lane(&Vec::from_iter(0..patterns.len()), &|lane, share| {
            for &at in share.iter().take_while(|_| !is_cancelled()) {
                lane.predict(problem, x, (patterns[at], scale, 0.0), &[]);
                seen[at].get_or_init(|| look(patterns[at], &mut lane.detector));
            }
        });
        seen.into_iter().filter_map(std::sync::OnceLock::into_inner).collect()
    }

    /// Fills a slot for each pattern of a batch, and adds to the lanes' directions for the probe.
    pub fn evaluate(&mut self, x: &[Complex<T>], batch: &[usize], rule: Rule<'_>) {
        let problem = self.problem;
        let scale = self.scale;
        let [object, probe, _] = problem.optics.scan.parts(x);
        let calibration = Calibration::of(&problem.optics.scan, x);
        self.each_lane(batch, &|lane, share| {
            lane.filled = share.len();
            for (at, &k) in share.iter().enumerate() {
                let mut floor = calibration.background();
                let (fit, gate) = match rule {
                    Rule::Gated { gates, least, offset } => {
                        floor += offset;
                        let scan = &problem.optics.scan;
                        lane.slots[at].brightness =
                            peak((0..scan.window[0]).map(|line| &object[scan.line(k, line)]));
                        lane.predict(problem, x, (k, scale, offset), &[]);
                        let gate = gates[k].unwrap_or_else(|| lane.detector.settled_gate(least));
                        let (fit, next) = lane.detector.gated(gate);
                        (fit, next.at_least(least))
                    }
                    Rule::Inliers { variance, outliers } => {
                        lane.predict(problem, x, (k, scale, 0.0), &outliers[k]);
                        (lane.detector.compare(variance), Gate::OPEN)
                    }
                };
                let slot = &mut lane.slots[at];
                let from = (problem.optics.window(k, object), probe);
                let outputs = [&mut slot.in_window[..], &mut lane.in_probe[..]];
                let factors = (&lane.detector.factors[..], calibration.gain(k));
                slot.in_shift = problem.optics.backward(from, factors, &mut lane.wave, outputs);
                slot.pulls = lane.detector.pulls(floor);
                slot.pattern = k;
                slot.fit = fit;
                slot.gate = gate;
            }
        });
    }

    /// The largest intensity of the probe's first mode, in the latest batch.
    pub fn probe_peak(&self, probe: &[Complex<T>]) -> f64 {
        let in_space =
            if self.problem.optics.subpixel { &self.lanes[0].wave.shifted[..] } else { probe };
        peak([&in_space[..self.problem.patterns.len()]].into_iter())
    }

    pub fn slots(&self) -> impl Iterator<Item = &Slot<T>> + Clone {
        self.lanes.iter().flat_map(|lane| &lane.slots[..lane.filled])
    }

    /// Adds the batch's directions to an object, times each pixel's weight and a common factor if there are any.
    pub fn add_windows(&self, object: &mut [Complex<T>], steps: Option<(&[T], T)>) {
        let weights = steps.map(|(weights, _)| weights);
        let factor = steps.map_or(T::one(), |(_, factor)| factor);
        let scan = &self.problem.optics.scan;
        let band_len = BAND * scan.object[1];
        let add = |(band, pixels): (usize, &mut [Complex<T>])| {
            vectorized(
                #[inline(always)]
                || {
                    for slot in self.slots() {
                        for (line, at) in scan.lines_in_band(slot.pattern, band) {
                            let ahead = at.start + 2 * scan.object[1]..at.end + 2 * scan.object[1];
                            prefetch_all(pixels.get(ahead.clone()).unwrap_or_default());
                            prefetch_all(
                                weights
                                    .and_then(|weights| weights[band * band_len..].get(ahead))
                                    .unwrap_or_default(),
                            );
                            let pairs = pixels[at.clone()]
                                .iter_mut()
                                .zip(&slot.in_window[line * scan.window[1]..]);
                            match weights.map(|weights| &weights[band * band_len..][at]) {
                                Some(weights) => {
                                    pairs.zip(weights).for_each(|((z, step), &weight)| {
                                        *z += step.scale(factor * weight)
                                    })
                                }
                                None => pairs.for_each(|(z, step)| *z += *step),
                            }
                        }
                    }
                },
            )
        };
        if self.is_threaded {
            parallel_map(object.chunks_mut(band_len).enumerate().collect(), add);
        } else {
            object.chunks_mut(band_len).enumerate().for_each(add);
        }
    }

    /// Moves the lanes' directions for the probe to `total`, times `weight`.
    pub fn drain_probe(&mut self, weight: f64, total: &mut [Complex<T>]) {
        for lane in &mut self.lanes {
            add_scaled(weight, &lane.in_probe, &mut total[..lane.in_probe.len()]);
            lane.in_probe.fill(Complex::default());
        }
        self.problem.restrict(total);
    }

    /// One pass over the `chosen` windows for the loss at x, and for its gradient with the sign reversed.
    pub fn descent(
        &mut self,
        x: &[Complex<T>],
        chosen: &[usize],
        rule: Rule<'_>,
        downhill: &mut [Complex<T>],
    ) -> Fit {
        self.in_pool(|passes| {
            downhill.fill(Complex::default());
            let scan = &passes.problem.optics.scan;
            let mut fit = Fit::default();
            let mut in_background = 0.0;
            let (point, in_calibration) = downhill.split_at_mut(passes.problem.dim());
            let [object, probe, corrections] = scan.parts_mut(point);
            for batch in chosen.chunks(passes.batch_len()).take_while(|_| !is_cancelled()) {
                passes.evaluate(x, batch, rule);
                passes.add_windows(object, None);
                for slot in passes.slots() {
                    fit.add(slot.fit);
                    in_calibration[slot.pattern] = Element::of(slot.pulls.gain[0]);
                    in_background += slot.pulls.background[0];
                    if let Some(correction) = corrections.get_mut(slot.pattern) {
                        *correction = Complex::from_parts(slot.in_shift[0], slot.in_shift[1]);
                    }
                }
            }
            in_calibration[scan.count()] = Element::of(in_background);
            passes.drain_probe(1.0, probe);
            fit
        })
    }
}

impl<T: Real> Lane<T>
where
    Complex<T>: Scalar,
{
    fn predict(
        &mut self,
        problem: &Ptychography<'_, T>,
        x: &[Complex<T>],
        (k, scale, offset): (usize, f64, f64),
        left_out: &[u32],
    ) {
        let scan = &problem.optics.scan;
        let calibration = Calibration::of(scan, x);
        let floor = T::of(offset + calibration.background());
        problem.optics.forward(k, scan.parts(x), &mut self.wave);
        problem.optics.intensities(
            &self.wave,
            calibration.gain(k),
            floor,
            &mut self.detector.predicted,
        );
        self.detector.load(&problem.patterns, (scan.frames[k], scale, T::of(offset)), left_out);
    }
}
