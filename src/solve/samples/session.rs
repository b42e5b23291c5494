//! A problem within a run, and what the attempts have learnt of it.

use super::recovery::{Recovery, Residuals, Shape};
use crate::linalg::Units;
use crate::linalg::random::{self, Generator};
use crate::samples::Local;
use crate::samples::pass::{Slot, Visit, each};
use crate::solve::{Run, Settings};
use std::borrow::Cow;

pub(super) struct Session<'a, 'r> {
    pub problem: &'a Recovery<'a>,
    pub settings: &'a Settings,
    pub run: &'a Run<'r>,
    pub shape: Shape,
    /// The problem's own, but for the time that a part is held out.
    pub weights: Option<Cow<'a, [f64]>>,
    /// The columns in use, lowered when the factors show spare ones at work on outliers.
    pub columns: usize,
    pub non_negative: bool,
    /// The step to which the measurements are rounded, once ties have shown it; zero until then.
    pub resolution: f64,
    pub rng: Generator,
}

/// A sample's residual and prediction; NaN if it says nothing.
#[inline(always)]
pub(super) fn slot_of(local: Local) -> Slot {
    let says_nothing = (local.value == 0.0) & (local.gradient_squared == 0.0);
    if says_nothing { [f64::NAN; 2] } else { [local.value, local.prediction] }
}

impl<'a, 'r> Session<'a, 'r> {
    pub fn new(problem: &'a Recovery<'a>, settings: &'a Settings, run: &'a Run<'r>) -> Self {
        Session {
            problem,
            settings,
            run,
            shape: problem.residuals.shape(),
            weights: problem.weights.map(Cow::Borrowed),
            columns: problem.geometry.columns(),
            non_negative: problem.non_negative,
            resolution: 0.0,
            rng: random::seeded(settings.seed, 0),
        }
    }

    pub fn is_quadratic(&self) -> bool {
        self.problem.geometry.is_quadratic()
    }

    /// How short a direction's image under the Jacobian must be to count as zero. A quadratic problem's
    /// columns share a unit, and its symmetries are null only as far as the point is accurate.
    pub fn rank_tolerance(&self) -> (f64, Units) {
        match self.is_quadratic() {
            true => (self.shape.precision.sqrt(), Units::Shared),
            false => (64.0 * self.shape.precision, Units::PerColumn),
        }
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

    /// Whether so many inliers are enough among so many measurements: by default, a majority.
    pub fn is_enough(&self, inliers: usize, measurements: usize) -> bool {
        inliers as f64 > self.settings.least_inlier_share * measurements as f64
    }

    pub fn freedom(&self) -> usize {
        self.problem.geometry.freedom(self.shape.unknowns, self.columns)
    }

    /// Whether a repeated measurement is more evidence. It confirms a value, but not the choice of
    /// signs between the unknowns that a quadratic problem leaves open.
    pub fn copies_count(&self) -> bool {
        !self.is_quadratic() || self.freedom() == 1
    }

    /// Shows `visit` about `wanted` samples at x, none of them masked.
    pub fn subsample(
        &self,
        form: &dyn Residuals,
        x: &[f64],
        wanted: usize,
        visit: &mut dyn FnMut(usize, Local),
    ) {
        self.run.spend_samples(form.subsample(x, wanted, &mut |i, local| {
            if self.weight(i) > 0.0 {
                visit(i, local);
            }
        }));
    }

    /// One pass, for each sample's [slot](slot_of).
    pub fn fill(&self, form: &dyn Residuals, x: &[f64], slots: &mut [Slot]) {
        self.scan(form, (x, None), (&mut [], slots), |visit, slot| {
            *slot = slot_of(visit.local);
            (0.0, [0.0; 2])
        });
    }

    /// One pass. Masked samples are not shown to the rule, and their slots are NaN.
    pub fn scan(
        &self,
        form: &dyn Residuals,
        at: (&[f64], Option<&[f64]>),
        (out, slots): (&mut [f64], &mut [Slot]),
        rule: impl Fn(Visit, &mut Slot) -> (f64, [f64; 2]) + Sync,
    ) -> [f64; 2] {
        self.run.spend(1);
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
    pub fn report(&self, x: &[f64], level: f64) {
        self.run.report(level, || self.problem.coordinates.to_user(x));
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
