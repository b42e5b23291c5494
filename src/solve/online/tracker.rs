//! What is done at the end of each window: whether to search or to estimate, and when to vote.

use super::dissent::{Dissent, LOST, is_stuck};
use super::estimate::Estimate;
use super::findings::Findings;
use super::search::Search;
use super::settings::Settings;
use super::streamed::Streamed;
use super::variance::Shape;
use super::votes::{Outcome, Votes};
use super::window::Window;
use crate::engine::Metric;
use crate::kernels::Aligned;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::linalg::{add_scaled, all_finite, norm};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;
use crate::{Error, Noise, Result, Scalar};
use std::sync::Arc;

/// A vote that passed is repeated after so many times its length.
const REST: u64 = 16;
/// One window in so many is compared with a constant prediction.
const COMPARED: u64 = 8;
/// A nonlinear problem's gate opens to this fraction of the signal at most, or it could lose its basin.
const HOTTEST: f64 = 0.2;

#[derive(Clone)]
pub(super) struct Tracker<S: Scalar> {
    pub x: Aligned<S>,
    pub whitening: Option<Arc<Metric>>,
    pub variance: Shape,
    pub window: Window,
    /// The windows that have ended.
    pub windows: u64,
    pub search: Search,
    /// It makes the steps while there is one, and the search does otherwise.
    pub estimate: Option<Estimate>,
    pub votes: Option<Votes<S>>,
    /// The window at which the next vote is due.
    pub next_vote: u64,
    pub findings: Findings,
    pub dissent: Dissent,
    /// The held samples that bear the point out, and the window from which fresh ones do.
    pub held: u64,
    pub since: u64,
    /// How often fresh samples have overturned an answer that earlier ones bore out.
    pub overturned: u64,
}

impl<S: Scalar> Default for Tracker<S> {
    fn default() -> Self {
        let (x, variance, window, search, findings) = Default::default();
        Tracker {
            x,
            whitening: None,
            variance,
            window,
            windows: 0,
            search,
            estimate: None,
            votes: None,
            next_vote: 0,
            findings,
            dissent: Dissent::default(),
            held: 0,
            since: 0,
            overturned: 0,
        }
    }
}

impl<S: Scalar> Tracker<S> {
    pub fn reals(&self) -> usize {
        self.x.len() * S::PARTS
    }

    pub fn until_window_ends(&self) -> usize {
        Window::len_for(self.reals()) - self.window.locals.len()
    }

    /// Whether its parts are those of a point of length `dim`.
    pub fn fits(&self, dim: usize) -> bool {
        self.x.len() == dim
            && all_finite(&self.x)
            && self.windows < u64::MAX / 2
            && self.since <= self.windows
            && self.window.locals.len() < Window::len_for(self.reals())
            && self.whitening.as_ref().is_none_or(|whitening| whitening.fits(self.reals()))
            && self.votes.as_ref().is_none_or(|votes| votes.fits(dim))
            && self.estimate.as_ref().is_none_or(|estimate| {
                [estimate.mean.len(), estimate.recent.len()] == [self.reals(); 2]
            })
            && all_finite(&self.point())
    }

    pub fn point(&self) -> Vec<S> {
        self.estimate.as_ref().map_or_else(
            || self.x.to_vec(),
            |estimate| from_reals(&estimate.point(&as_reals(&self.x))),
        )
    }

    pub fn is_fitted(&self, local: &Local, rejects: bool) -> bool {
        self.estimate
            .as_ref()
            .map_or_else(|| self.search.fits(local), |estimate| estimate.fits(local, rejects))
    }

    fn whitened(&self, mut v: Vec<S>) -> Vec<S> {
        self.whitening.iter().for_each(|whitening| whitening.whiten_point(&mut v));
        v
    }

    /// The point's size, on the scale of one sample's distance.
    fn signal(&self) -> f64 {
        norm(&self.whitened(self.x.to_vec())) / (self.reals() as f64).sqrt()
    }

    pub fn set_bound(&mut self, settings: &Settings<S>) {
        self.search.bound = settings.tolerance * self.signal();
    }

    /// A run that forgets is meant to follow even a sensor that sticks.
    pub fn is_stuck(&self, settings: &Settings<S>) -> bool {
        settings.memory.is_none() && is_stuck(&self.window.measurements, self.x.len())
    }

    /// The samples that bear the point out.
    pub fn support(&self) -> u64 {
        let fresh =
            (self.windows - self.since).saturating_mul(Window::len_for(self.reals()) as u64);
        fresh.saturating_add(self.held)
    }

    /// Whether most of the window is nowhere near the point.
    fn dissents(&self, settings: &Settings<S>) -> bool {
        /// Fresh samples fit an exact start less closely than its own did.
        const SLACK: f64 = 1e3;
        let is_near = |local: &Local| match &self.estimate {
            Some(estimate) => estimate.fits(local, settings.reject_outliers),
            None => self.search.fits(&Local { value: local.value / SLACK, ..*local }),
        };
        // At a point with no gradient, as zero is in phase retrieval, a misfit still tells against it.
        let telling = self
            .window
            .locals
            .iter()
            .filter(|local| local.gradient_squared > 0.0 || local.value != 0.0);
        let near = telling.clone().filter(|local| is_near(local)).count();
        (self.findings.is_exact || self.estimate.is_some())
            && (near as f64) < LOST * telling.count() as f64
    }

    /// Counts so many samples against the point, and says whether it stands. Where samples are cheap to hold
    /// it always does, until a fresh start replaces the tracker.
    fn resists(&mut self, samples: u64, settings: &Settings<S>) -> bool {
        let is_established = self.findings.has_passed || self.findings.start.is_some();
        if !is_established || settings.memory.is_some() {
            return false;
        }
        self.dissent.add(samples);
        self.votes = None;
        self.next_vote = 0;
        if settings.may_start_again(self.reals()) || !self.dissent.may_prevail(self.support()) {
            return true;
        }
        self.dissent = Dissent::default();
        self.held = 0;
        self.since = self.windows;
        self.overturned = self.overturned.saturating_add(1);
        self.doubt();
        false
    }

    /// What was known of the point no longer holds.
    fn doubt(&mut self) {
        self.findings.revoke();
        self.votes = None;
        self.next_vote = 0;
    }

    pub fn end_window<D: Streamed>(&mut self, settings: &Settings<S>) -> Result<()> {
        if !all_finite(&self.x) {
            return Err(Error::overflow("the iterate"));
        }
        let len = self.window.locals.len() as u64;
        if self.is_stuck(settings) || (self.dissents(settings) && self.resists(len, settings)) {
            // It says nothing of the point, so its votes and its steps are taken back.
            self.votes = None;
            self.x = Aligned::of(&self.point());
            return Ok(());
        }
        if self.windows.is_multiple_of(COMPARED) {
            self.findings.compare(self.window.median_errors());
        }
        self.windows += 1;
        self.dissent.answer(len);
        self.count_votes(settings, D::IS_LINEAR);
        if let Some(exact) = self.window.share(|local| self.search.fits(local)) {
            let is_exact = exact > if self.findings.is_exact { LOST } else { 0.5 };
            if is_exact != self.findings.is_exact {
                self.findings.is_exact = is_exact;
                self.estimate = None;
                self.search.restart();
                self.doubt();
            }
            if self.estimate.is_some() {
                self.go_on_estimating(settings, D::HAS_INTENSITIES)
            } else {
                self.go_on_searching(settings)
            }
        }
        self.set_bound(settings);
        Ok(())
    }

    fn go_on_searching(&mut self, settings: &Settings<S>) {
        let has_stalled = self.search.has_stalled_on(&self.window, self.x.len() * S::PARTS);
        if has_stalled && !self.findings.is_exact {
            self.estimate = Some(Estimate::new(&self.x, &self.window, self.variance, settings));
        }
    }

    fn go_on_estimating(&mut self, settings: &Settings<S>, has_intensities: bool) {
        let Some(mut estimate) = self.estimate.take() else { return };
        let mut strayed = from_reals::<S>(&estimate.mean);
        add_scaled(-1.0, &self.x, &mut strayed);
        let has_strayed = norm(&self.whitened(strayed)) > estimate.reach();
        estimate.advance(&self.x, &self.window, self.findings.has_passed, settings);
        let terms = settings.noise.terms(has_intensities);
        if terms > 1 && !matches!(settings.noise, Noise::Known { .. }) {
            estimate.refit(&self.x, &self.window, terms, settings.reject_outliers);
            self.variance = estimate.variance;
        }
        if estimate.inliers < LOST {
            // The signal has jumped, and the search is quickest to find it again.
            self.search.restart();
            self.search.has_stalled_on(&self.window, self.x.len() * S::PARTS);
            return self.doubt();
        } else if has_strayed {
            // The point is still on its way, or the signal is, and the mean is behind.
            estimate.restart(&self.x);
            self.doubt();
        }
        self.estimate = Some(estimate);
    }

    fn count_votes(&mut self, settings: &Settings<S>, is_linear: bool) {
        let Some(votes) = &mut self.votes else { return };
        let outcome = votes.count(self.window.locals.len(), settings.seed ^ self.windows);
        let samples = votes.samples;
        let windows = samples / self.window.locals.len() as u64;
        match outcome {
            Outcome::Open => {}
            Outcome::Passed => {
                // Iterates from before a start that nothing vouched for was forgotten would spoil the mean.
                if !self.findings.has_passed && self.findings.start.is_none() {
                    self.estimate.iter_mut().for_each(|estimate| estimate.restart(&self.x));
                }
                self.findings.has_passed = true;
                self.votes = None;
                self.next_vote = self.windows.saturating_add(REST.saturating_mul(windows));
            }
            // The vote's own windows were counted as support, and as an answer to the dissent.
            Outcome::Outvoted(_) if self.resists(samples.saturating_mul(3), settings) => {}
            Outcome::Outvoted(distance) => {
                // The gate has given up on a part that few samples see, so it must close more slowly.
                let hottest = if is_linear { f64::MAX } else { HOTTEST * self.signal() };
                self.search.reheat(distance.min(hottest), 0.25 * windows as f64);
                self.estimate = None;
                self.doubt();
            }
        }
    }

    /// Clears the window, and prepares any vote from what it showed.
    pub fn begin_window<D: Streamed<Number = S>>(&mut self, shape: &D, settings: &Settings<S>) {
        let has_answer = self.findings.is_exact || self.estimate.is_some();
        if has_answer && self.votes.is_none() && self.windows >= self.next_vote {
            self.votes = Some(Votes::new(self.x.len(), settings.seed ^ self.windows));
        }
        if let Some(mut votes) = self.votes.take() {
            let share = self.window.share(|local| self.is_fitted(local, settings.reject_outliers));
            // At first the probe shrinks no faster than the iterate's own error, and so also shows when
            // that has forgotten its start.
            let is_first = !self.findings.has_passed;
            let most = self
                .estimate
                .as_ref()
                .filter(|_| is_first)
                .map_or(1.0, |estimate| self.reals() as f64 / estimate.relaxation);
            let symmetry = shape.symmetry(&self.x).map(|direction| self.whitened(direction));
            votes.prepare(share.unwrap_or(1.0), most, symmetry.as_deref());
            self.votes = Some(votes);
        }
        self.window.locals.clear();
        self.window.measurements.clear();
    }
}

impl<S: Scalar> Taped for Tracker<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.x);
        Metric::pass(&mut self.whitening, S::PARTS, tape);
        pass!(tape: self.variance, self.window, self.windows, self.search);
        pass!(tape: self.estimate, self.votes, self.next_vote, self.findings);
    }
}

impl<S: Scalar> Tracker<S> {
    pub fn pass_extension(&mut self, tape: &mut Tape) {
        pass!(tape: self.dissent, self.held, self.since, self.overturned);
        self.votes.iter_mut().for_each(|votes| votes.leads.pass(tape));
    }
}
