//! Passes over the patterns, a batch at a time.
//!
//! A batch's patterns all predict from the same point, and their results are added in the batch's order. They are dealt
//! into *lanes*, each of which has one sum for the probe. The sizes alone set the lanes and the batch, so the bits do
//! not depend on the threads. Where processes share a scan, each takes the patterns that it owns.

use super::super::Ptychography;
use super::super::probe::peak;
use super::super::scan::BAND;

use super::calibration::Calibration;
use super::detector::{Detector, Fit, Gate, Pulls};
use super::workspace::{Workspace, Workspaces};
use crate::kernels::{Aligned, prefetch_all, vectorized};
use crate::linalg::add_scaled;
use crate::linalg::parallel_map;
use crate::linalg::scalar::Element;
use crate::linalg::workers::{is_cancelled, on_a_worker, pool_size};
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
    /// In a search, and for a batch's first pattern: the largest intensity of the probe's first mode.
    pub probe_peak: f64,
    in_window: Aligned<Complex<T>>,
    /// It has its own only while there are more threads than lanes.
    in_probe: Aligned<Complex<T>>,
}

struct Lane<T> {
    in_probe: Aligned<Complex<T>>,
    slots: Vec<Slot<T>>,
    filled: usize,
}

pub(super) struct Passes<'p, T: Real> {
    pub problem: &'p Ptychography<'p, T>,
    /// The working patterns are the user's times this.
    pub scale: f64,
    lanes: Vec<Lane<T>>,
    workspaces: Workspaces<T>,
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
        let processes = patterns.storage.team().map_or(1, |team| team.count);
        let share = scan.count().div_ceil(processes);
        // Batches grow as the root of a large scan, so that it has both more threads and more steps in a pass.
        let lanes = (share / PER_LANE).min(share.isqrt() / 4).max(2);
        // The batches of all processes make one step of the probe, so those of a small scan are halved.
        let slots = (share / (PER_SLOT * processes.min(2))).clamp(1, 4);
        let slot = |_| Slot {
            pattern: 0,
            fit: Fit::default(),
            gate: Gate::OPEN,
            in_shift: [0.0; 2],
            pulls: Pulls::default(),
            brightness: 0.0,
            probe_peak: 0.0,
            in_window: Aligned::zeros(patterns.len()),
            in_probe: Aligned::default(),
        };
        let lane = |_| Lane {
            in_probe: Aligned::zeros(if problem.is_probe_fixed { 0 } else { scan.lens()[1] }),
            slots: (0..slots).map(slot).collect(),
            filled: 0,
        };
        Passes {
            problem,
            scale,
            lanes: (0..lanes).map(lane).collect(),
            workspaces: Workspaces::default(),
            is_threaded: slots * scan.lens()[1] >= WORTH_A_THREAD,
        }
    }

    pub fn batch_len(&self) -> usize {
        self.lanes.len() * self.lanes[0].slots.len()
    }

    /// Runs a `pass` over this process's windows in their `order`. It does so on a thread of the pool, from which the others
    /// are quickest to reach.
    pub fn over<R: Send>(
        &mut self,
        order: &[usize],
        pass: impl FnOnce(&mut Self) -> R + Send,
    ) -> R {
        // Only an excerpt's windows are numbered otherwise than its frames, and that is in memory.
        self.problem.patterns.storage.reading_ahead(order, || {
            if self.is_threaded { on_a_worker(|| pass(self)) } else { pass(self) }
        })
    }

    fn each<J: Send, R: Send>(
        is_threaded: bool,
        jobs: Vec<J>,
        work: impl Fn(J) -> R + Sync,
    ) -> Vec<R> {
        if is_threaded { parallel_map(jobs, work) } else { jobs.into_iter().map(work).collect() }
    }

    /// Shows `look` each of the patterns, whole, beside its prediction; returns the numbers that it made of each.
    /// Some are missing if the run is cancelled.
    pub fn inspect(
        &mut self,
        x: &[Complex<T>],
        patterns: &[usize],
        look: &(dyn Fn(&mut Detector<T>) -> Vec<f64> + Sync),
    ) -> Vec<Vec<f64>> {
        let problem = self.problem;
        let storage = &problem.patterns.storage;
        let own = storage.own(patterns);
        let seen = self.over(&own, |passes| {
            let inspect = |&k: &usize| {
                passes.workspaces.with(problem, |workspace| {
                    workspace.predict(problem, x, (k, passes.scale, 0.0), &[]);
                    look(&mut workspace.detector)
                })
            };
            let stretches = own.chunks(4 * passes.batch_len()).take_while(|_| !is_cancelled());
            Vec::from_iter(stretches.flat_map(|stretch| {
                Self::each(passes.is_threaded, stretch.iter().collect(), inspect)
            }))
        });
        let Some(team) = storage.team() else { return seen };
        let mut seen = seen.into_iter();
        let in_place =
            |&k: &usize| storage.owns(k).then(|| seen.next()).flatten().unwrap_or_default();
        team.gather(patterns.iter().map(in_place).collect())
    }

    /// Fills a slot for each pattern of a batch, and adds to the lanes' directions for the probe.
    pub fn evaluate(&mut self, x: &[Complex<T>], batch: &[usize], rule: Rule<'_>) {
        let Passes { problem, scale, ref workspaces, is_threaded, ref mut lanes } = *self;
        let mut shares = batch.chunks(batch.len().div_ceil(lanes.len()).max(1));
        for lane in lanes.iter_mut() {
            let share = shares.next().unwrap_or_default();
            lane.filled = share.len();
            lane.slots.iter_mut().zip(share).for_each(|(slot, &k)| slot.pattern = k);
        }
        let fill = |slot: &mut Slot<T>, in_probe: &mut [Complex<T>]| {
            workspaces.with(problem, |workspace| {
                let is_first = slot.pattern == batch[0];
                slot.fill(Evaluation { problem, scale, x, rule, is_first }, workspace, in_probe)
            })
        };
        if !is_threaded || pool_size() <= lanes.len() {
            Self::each(is_threaded, lanes.iter_mut().collect(), |lane| {
                lane.slots[..lane.filled].iter_mut().for_each(|slot| fill(slot, &mut lane.in_probe))
            });
            return;
        }
        let len = lanes[0].in_probe.len();
        parallel_map(
            lanes.iter_mut().flat_map(|lane| &mut lane.slots[..lane.filled]).collect(),
            |slot| {
                let mut in_probe = std::mem::take(&mut slot.in_probe);
                in_probe.set_len(len);
                in_probe.fill(Complex::default());
                fill(slot, &mut in_probe);
                slot.in_probe = in_probe;
            },
        );
        parallel_map(lanes.iter_mut().collect(), |lane| {
            lane.slots[..lane.filled]
                .iter()
                .for_each(|slot| add_scaled(1.0, &slot.in_probe, &mut lane.in_probe))
        });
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
        Self::each(self.is_threaded, object.chunks_mut(band_len).enumerate().collect(), add);
    }

    /// Moves the lanes' directions for the probe to `total`, times `weight`.
    pub fn drain_probe(&mut self, weight: f64, total: &mut [Complex<T>]) {
        /// The lanes, from which that is worth the threads; and the pixels in a job.
        const MANY: usize = 16;
        const PART: usize = 2048;
        let is_threaded = self.is_threaded && self.lanes.len() >= MANY;
        let mut jobs = Vec::from_iter(total.chunks_mut(PART).map(|part| (part, Vec::new())));
        for lane in &mut self.lanes {
            jobs.iter_mut()
                .zip(lane.in_probe.chunks_mut(PART))
                .for_each(|((_, terms), term)| terms.push(term));
        }
        Self::each(is_threaded, jobs, |(part, terms)| {
            for term in terms {
                add_scaled(weight, term, part);
                term.fill(Complex::default());
            }
        });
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
        let storage = &self.problem.patterns.storage;
        let own = storage.own(chosen);
        let fit = self.over(&own, |passes| {
            downhill.fill(Complex::default());
            let scan = &passes.problem.optics.scan;
            let mut fit = Fit::default();
            let mut in_background = 0.0;
            let (point, in_calibration) = downhill.split_at_mut(passes.problem.dim());
            let [object, probe, corrections] = scan.parts_mut(point);
            for batch in own.chunks(passes.batch_len()).take_while(|_| !is_cancelled()) {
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
        });
        storage.sum(downhill);
        let mut sums = [fit.misfit, fit.energy];
        storage.sum(&mut sums);
        Fit { misfit: sums[0], energy: sums[1] }
    }
}

/// What all the patterns of a batch are evaluated with.
struct Evaluation<'e, T: Real> {
    problem: &'e Ptychography<'e, T>,
    scale: f64,
    x: &'e [Complex<T>],
    rule: Rule<'e>,
    is_first: bool,
}

impl<T: Real> Slot<T>
where
    Complex<T>: Scalar,
{
    fn fill(
        &mut self,
        evaluation: Evaluation<'_, T>,
        workspace: &mut Workspace<T>,
        in_probe: &mut [Complex<T>],
    ) {
        let Evaluation { problem, scale, x, rule, is_first } = evaluation;
        let k = self.pattern;
        let scan = &problem.optics.scan;
        let [object, probe, _] = scan.parts(x);
        let calibration = Calibration::of(scan, x);
        let mut floor = calibration.background();
        match rule {
            Rule::Gated { gates, least, offset } => {
                floor += offset;
                self.brightness = peak((0..scan.window[0]).map(|line| &object[scan.line(k, line)]));
                workspace.predict(problem, x, (k, scale, offset), &[]);
                let in_space =
                    if problem.optics.subpixel { &workspace.wave.shifted[..] } else { probe };
                self.probe_peak =
                    peak(is_first.then(|| &in_space[..scan.window_len()]).into_iter());
                let gate = gates[k].unwrap_or_else(|| workspace.detector.settled_gate(least));
                let (fit, next) = workspace.detector.gated(gate);
                self.fit = fit;
                self.gate = next.at_least(least);
            }
            Rule::Inliers { variance, outliers } => {
                workspace.predict(problem, x, (k, scale, 0.0), &outliers[k]);
                self.fit = workspace.detector.compare(variance);
            }
        }
        let from = (problem.optics.window(k, object), probe);
        let factors = (&workspace.detector.factors[..], calibration.gain(k));
        self.in_shift = problem.optics.backward(
            from,
            factors,
            &mut workspace.wave,
            [&mut self.in_window[..], in_probe],
        );
        self.pulls = workspace.detector.pulls(floor);
    }
}
