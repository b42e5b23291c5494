//! A pilot: a few passes over one patch of the scan, scored on frames of it that they never saw.

use super::super::Patterns;
use super::held_out::HeldOut;
use super::search::{HEAD_START, rehearse};
use super::session::{Task, flat_start};
use super::setup::Setup;
use crate::linalg::inner;
use crate::{Complex, Real, Scalar};

/// The pixels in a patch, the least and the most frames, and the same of the passes over it.
const PIXELS: usize = 800_000;
const FRAMES: [usize; 2] = [48, 160];
const WORK: usize = 4 * PIXELS;
const PASSES: [usize; 2] = [4, 9];
/// The factor on the frames of a broad patch.
const BROADER: usize = 4;
/// In pixels.
const COARSE_STEP: f64 = 10.0;
/// A trial that leaves so much unexplained shows nothing.
pub(super) const EXPLAINS_LITTLE: f64 = 0.9;
/// A smaller scan has too few frames to hold out.
pub(super) const FEWEST_FRAMES: usize = 16;

pub(super) struct Pilot<'t, 'a, 'r, T: Real> {
    task: &'t Task<'a, 'r, T>,
    /// From the patch's middle outwards.
    frames: Vec<usize>,
    /// Those frames. Every process tries out the whole patch.
    patterns: Patterns<'a>,
    held_out: HeldOut,
    holds_out: bool,
    passes: usize,
    probe_waits: usize,
}

/// A setup, and how its pilot did.
#[derive(Clone)]
pub(super) struct Trial<T> {
    pub setup: Setup<T>,
    /// For each held-out frame, the logarithm of its loss over a featureless object's.
    losses: Vec<f64>,
    /// The share of that object's loss that is left, beyond photon noise.
    pub unexplained: f64,
    /// The probe that it ended with.
    pub probe: Vec<Complex<T>>,
}

impl<'t, 'a, 'r, T: Real> Pilot<'t, 'a, 'r, T>
where
    Complex<T>: Scalar,
{
    /// On the patch about a place. No frame or pixel that this `setup` leaves out is scored.
    pub fn new(task: &'t Task<'a, 'r, T>, setup: &Setup<T>, centre: [f64; 2]) -> Self {
        Self::of(task, setup, centre, true)
    }

    /// On a larger patch, scored on the very frames that it fits. That is far less noisy, and is fair between setups that
    /// differ only in an angle.
    pub fn broadened(&self, setup: &Setup<T>) -> Self {
        Self::of(self.task, setup, self.task.given.optics.scan.place(self.frames[0]), false)
    }

    pub fn with_waiting_probe(self) -> Self {
        Pilot { probe_waits: HEAD_START, ..self }
    }

    fn of(task: &'t Task<'a, 'r, T>, setup: &Setup<T>, centre: [f64; 2], holds_out: bool) -> Self {
        let given = task.given;
        let len = given.patterns.len();
        let narrow = (PIXELS / len).clamp(FRAMES[0], FRAMES[1]);
        let wanted = if holds_out { narrow } else { BROADER * narrow };
        let mut frames = given.optics.scan.outwards_from(centre);
        let last = frames.iter().enumerate().filter(|(_, k)| setup.uses(**k)).nth(wanted - 1);
        frames.truncate(last.map_or(usize::MAX, |(at, _)| at + 1));
        let used = Vec::from_iter((0..frames.len()).filter(|&k| setup.uses(frames[k])));
        // Every fourth of the inner ones, which have neighbours on all sides.
        let inner = used[..2 * used.len() / 3].iter().copied().skip(2).step_by(4);
        let windows = if holds_out { inner.collect() } else { used.clone() };
        let held = Vec::from_iter(windows.iter().map(|&k| frames[k]));
        let seen = Vec::from_iter(
            used.iter().filter(|k| !(holds_out && windows.contains(k))).map(|&k| frames[k]),
        );
        let patterns = given.patterns.excerpt(frames.iter().copied());
        let mut unshaded = patterns.borrowed();
        unshaded.mask(&setup.shadow);
        let others = Some(&seen[..]).filter(|_| !given.is_fourier);
        let held_out = HeldOut::new(&unshaded, windows, &held, others, &[]);
        Pilot {
            task,
            passes: (WORK / (frames.len().min(narrow) * len)).clamp(PASSES[0], PASSES[1]),
            frames,
            patterns,
            held_out,
            holds_out,
            probe_waits: 0,
        }
    }

    pub fn try_out(&self, setup: Setup<T>) -> Trial<T> {
        self.try_slipped(setup, 0)
    }

    /// The same where each frame was taken at the position that is listed `slip` places later.
    pub fn try_slipped(&self, setup: Setup<T>, slip: isize) -> Trial<T> {
        let mut trial =
            Trial { setup, losses: Vec::new(), unexplained: f64::INFINITY, probe: Vec::new() };
        let given = self.task.given;
        let listed = |&k: &usize| k.saturating_add_signed(slip).min(given.patterns.count - 1);
        // A setup that cannot be built, or finished, loses to every other.
        let problem = trial.setup.problem(given, &Vec::from_iter(self.frames.iter().map(listed)));
        let Some(mut problem) = problem.ok().filter(|_| !self.task.run.has_ended()) else {
            return trial;
        };
        problem.patterns.storage = self.patterns.storage.borrowed();
        problem.optics.scan.frames.clone_from(&self.frames);
        problem.optics.scan.refines = false;
        // Between windows that are far apart, a part of a pixel matters too little to double the cost.
        if self.holds_out && given.optics.scan.step() >= COARSE_STEP {
            problem.optics.scan.fractions.fill([0.0; 2]);
        }
        problem.optics.subpixel = problem.optics.scan.is_subpixel();
        let unseen = if self.holds_out { &self.held_out.windows[..] } else { &[] };
        let Ok(mut session) = trial.setup.session(self.task, &problem, unseen) else {
            return trial;
        };
        let mut x = flat_start(&problem);
        rehearse(&mut session, &mut x, self.passes, self.probe_waits);
        let frames = self.held_out.compare(&mut session, &x);
        let mut beyond_noise = [0.0; 2];
        for frame in frames.iter().filter(|_| !self.task.run.has_ended()) {
            let [own, trivial] =
                [&frame.own, &frame.trivial].map(|residuals| inner(residuals, residuals));
            trial.losses.push((own / trivial).ln());
            // Each frame has one vote, for a wrong one has a huge loss under any setup.
            beyond_noise[0] += (own - frame.noise) / trivial;
            beyond_noise[1] += (1.0 - frame.noise / trivial).max(0.1);
        }
        trial.unexplained = beyond_noise[0] / beyond_noise[1];
        trial.probe = session.probe(&x);
        trial
    }
}

impl<T: Real> Trial<T> {
    /// Its setup, with the probe that it ended with, if it did end.
    pub fn continued(&self) -> Setup<T> {
        let probe = if self.probe.is_empty() { &self.setup.probe } else { &self.probe };
        Setup { probe: probe.clone(), ..self.setup.clone() }
    }
}

impl<T> Trial<T> {
    pub fn loss(&self) -> f64 {
        let mean = self.losses.iter().sum::<f64>() / self.losses.len() as f64;
        if mean.is_nan() { f64::INFINITY } else { mean }
    }

    /// Its gain over another trial, in standard errors among the frames.
    pub fn lead(&self, other: &Trial<T>) -> f64 {
        let gain = other.loss() - self.loss();
        let count = self.losses.len() as f64;
        let squares: f64 = self
            .losses
            .iter()
            .zip(&other.losses)
            .map(|(own, other)| (other - own - gain).powi(2))
            .sum();
        if gain.is_finite() { gain / (squares / count / (count - 1.0)).sqrt() } else { 0.0 }
    }

    /// Whether it predicts better than another trial, by more than the frames' own scatter or a search's luck.
    pub fn beats(&self, other: &Trial<T>) -> bool {
        /// In standard errors; and as a share of what it explains.
        const SURE: f64 = 2.5;
        const MARGIN: f64 = 0.05;
        self.lead(other) > SURE && self.loss() < 0.0 && other.loss() > (1.0 - MARGIN) * self.loss()
    }

    pub fn best(trials: impl Iterator<Item = Self>) -> Option<Self> {
        trials.min_by(|a, b| a.loss().total_cmp(&b.loss()))
    }

    /// This trial, unless the best of some `rivals` beats it.
    pub fn or_better(self, rivals: impl Iterator<Item = Trial<T>>) -> Self {
        Self::best(rivals).filter(|best| best.beats(&self)).unwrap_or(self)
    }
}
