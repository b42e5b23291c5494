//! One call of `solve`: its problem, its settings, and the passes that it has spent.

use super::options::Settings;
use super::recovery::{Family, Recovery, Residuals, Shape};
use crate::Status;
use crate::linalg::random::{self, Generator};
use crate::run::progress::{Trace, Watch};
use crate::samples::pass::{Slot, Visit, each};
use std::borrow::Cow;

pub(super) struct Session<'a> {
    pub problem: &'a Recovery<'a>,
    pub settings: &'a Settings,
    pub shape: Shape,
    /// The problem's own, but for the time that a part is held out.
    pub weights: Option<Cow<'a, [f64]>>,
    /// The columns in use, lowered when the factors show spare ones at work on outliers.
    pub columns: usize,
    pub non_negative: bool,
    /// The typical distance to a sample's zero set at the user's own start.
    pub given_distance: f64,
    pub rng: Generator,
    pub trace: Trace<'a, f64>,
    /// Set once the budget or the observer ends the run.
    pub end: Option<Status>,
}

impl<'a> Session<'a> {
    pub fn new(
        problem: &'a Recovery<'a>,
        settings: &'a Settings,
        watch: Option<&'a dyn Watch<f64>>,
    ) -> Self {
        let mut trace = Trace::watched(watch.map(|watch| Box::new(watch) as _), settings.budget);
        trace.samples = problem.samples;
        trace.stages.extend(problem.searched.iter().flat_map(|searched| &searched.stages));
        Session {
            problem,
            settings,
            shape: problem.residuals.shape(),
            weights: problem.weights.map(Cow::Borrowed),
            columns: problem.geometry.columns(),
            non_negative: problem.non_negative,
            given_distance: 0.0,
            rng: random::seeded(settings.seed, 0),
            trace,
            end: None,
        }
    }

    pub fn family(&self) -> Family {
        self.problem.family
    }

    #[inline]
    pub fn weight(&self, i: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[i])
    }

    /// The measurements that are not masked.
    pub fn unmasked(&self) -> usize {
        let masked = self.weights.iter().flat_map(|weights| weights.iter()).filter(|&&w| w == 0.0);
        self.shape.count - masked.count()
    }

    pub fn freedom(&self) -> usize {
        self.problem.geometry.freedom(self.shape.unknowns, self.columns)
    }

    /// Whether a repeated measurement is more evidence. It confirms a value, but not the choice of
    /// signs between the unknowns that a quadratic problem leaves open.
    pub fn copies_count(&self) -> bool {
        !self.family().is_quadratic() || self.freedom() == 1
    }

    pub fn spend_samples(&mut self, samples: u64) {
        self.trace.samples += samples;
        if self.trace.samples >= self.trace.budget {
            self.end.get_or_insert(Status::BudgetExhausted);
        }
    }

    pub fn spend(&mut self, passes: u64) {
        self.spend_samples(passes * self.shape.count as u64);
    }

    /// One pass. Masked samples are not shown to the rule, and their slots are NaN.
    pub fn scan(
        &mut self,
        form: &dyn Residuals,
        at: (&[f64], Option<&[f64]>),
        (out, slots): (&mut [f64], &mut [Slot]),
        rule: impl Fn(Visit, &mut Slot) -> (f64, [f64; 2]) + Sync,
    ) -> [f64; 2] {
        self.spend(1);
        let weights = self.weights.as_deref().unwrap_or_default();
        let masked = each(
            #[inline(always)]
            |visit, slot| {
                if weights.get(visit.index) != Some(&0.0) {
                    return rule(visit, slot);
                }
                *slot = [f64::NAN; 2];
                (0.0, [0.0; 2])
            },
        );
        form.scan(at, out, slots, &masked)
    }

    /// Ends a stage at x, whose residual relative to the signal is `level`.
    pub fn report(&mut self, x: &[f64], level: f64) {
        let observed = self.trace.is_observed();
        let shown = if observed { self.problem.coordinates.to_user(x) } else { Vec::new() };
        let level = if level.is_nan() { f64::INFINITY } else { level };
        self.end = self.trace.end_pass(&shown, level).or(self.end);
    }

    /// The distance between two answers in the user's coordinates, in units of the point's unit.
    pub fn distance(&self, x: &[f64], y: &[f64]) -> f64 {
        let Recovery { user_geometry, coordinates, .. } = self.problem;
        user_geometry.distance(&coordinates.mapped(x), &coordinates.mapped(y))
    }

    /// An answer's size, measured as by `distance`.
    pub fn magnitude(&self, x: &[f64]) -> f64 {
        self.problem.user_geometry.magnitude(&self.problem.coordinates.mapped(x))
    }

    pub fn project(&self, x: &mut [f64]) {
        if self.non_negative {
            x.iter_mut().filter(|value| **value < 0.0).for_each(|value| *value = 0.0);
        }
    }
}
