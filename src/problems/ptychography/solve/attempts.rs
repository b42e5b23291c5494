//! The attempts on a scan. Each after the first holds some patterns out, and predicts them.

use super::super::probe::defocus;
use super::checks::{self, INNER};
use super::estimate::{Estimate, estimate};
use super::search::{Plan, search};
use super::session::{Session, Units};
use crate::linalg::scalar::from_reals;
use crate::linalg::{Way, all_finite, norm, scale};
use crate::solve::evidence::Fit;
use crate::solve::restarts::{self, ALIKE, Attempts, Found};
use crate::{Complex, Real, Scalar};

type Candidate<T> = restarts::Candidate<Estimate<T>>;

/// The probe that a later search starts from.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    /// The best so far.
    Best,
    /// The guess, with this phase added at its root-mean-square radius. Under a probe without
    /// curvature, an object can hardly be told from its twin.
    Defocused(f64),
}

/// The first search, and those that follow while some patterns are held out.
const FIRST: Plan = Plan { patience: 0.05, pins_probe: true };
const PATIENT: Plan = Plan { patience: 0.01, pins_probe: true };
const FREE: Plan = Plan { patience: 0.01, pins_probe: false };
const LATER: &[(Start, Plan)] = &[
    (Start::Defocused(0.5), FIRST),
    (Start::Best, FIRST),
    (Start::Defocused(-0.5), FIRST),
    (Start::Best, PATIENT),
    (Start::Defocused(0.0), FREE),
    (Start::Best, FREE),
];

pub(super) struct Scans<'a, 'r, T: Real> {
    pub session: Session<'a, 'r, T>,
    held_out: Vec<usize>,
    /// The other patterns, from the middle of the scan outwards.
    rest: Vec<usize>,
    /// The later searches that have been made.
    made: usize,
}

pub(super) struct End<T> {
    x: Vec<Complex<T>>,
    level: f64,
    /// How many of the `rest` it saw.
    seen: usize,
}

impl<'a, 'r, T: Real> Scans<'a, 'r, T>
where
    Complex<T>: Scalar,
{
    pub fn new(session: Session<'a, 'r, T>) -> Self {
        let scan = &session.problem.optics.scan;
        let held_out = checks::held_out(scan);
        let rest = scan.outwards().into_iter().filter(|k| !held_out.contains(k)).collect();
        Scans { session, held_out, rest, made: 0 }
    }

    fn candidate(&mut self, x: Vec<Complex<T>>, level: f64) -> Candidate<T> {
        let answer = estimate(&mut self.session, x, level);
        let evidence = checks::evidence(&self.session, &answer);
        // A second estimate has its own error, and a search has not seen every pattern.
        let error = evidence.relative_error.filter(|_| evidence.fit == Fit::Noisy);
        Candidate { radius: error.map_or(ALIKE, |error| ALIKE.min(2.0 * error)), answer, evidence }
    }
}

impl<T: Real> Attempts for Scans<'_, '_, T>
where
    Complex<T>: Scalar,
{
    type End = End<T>;
    type Answer = Estimate<T>;

    fn first(&mut self) -> Candidate<T> {
        let session = &mut self.session;
        let problem = session.problem;
        let (_, mut x) = Units::start(problem);
        let mut level = 1.0;
        match &session.settings.warm_start {
            _ if session.units.intensity == 0.0 => level = 0.0,
            Some(point) => {
                x = from_reals(point);
                session.units.import(problem, &mut x);
            }
            None => {
                level = search(session, &mut x, &Vec::from_iter(0..problem.patterns.count), FIRST)
            }
        }
        self.candidate(if all_finite(&x) { x } else { Units::start(problem).1 }, level)
    }

    fn search(&mut self, best: &mut Candidate<T>) -> Option<Found<End<T>>> {
        // An exact fit needs no second start, only a prediction, which its own probe gives soonest.
        self.made = self.made.max(usize::from(best.evidence.fit == Fit::Exact));
        let &(start, plan) = LATER.get(self.made)?;
        // Where the model is off, no second start can bound the error, and the scan's middle is enough to agree.
        let is_quick = self.made == 0 && best.evidence.pattern.is_some();
        let seen =
            &self.rest[..if is_quick { self.rest.len().min(INNER) } else { self.rest.len() }];
        self.made += 1;
        let session = &mut self.session;
        let mut x = restart(session, &best.answer, start);
        let level = search(session, &mut x, seen, plan);
        let outliers = &best.answer.survey.as_ref()?.outliers;
        let prediction = level
            .is_finite()
            .then(|| checks::predict(session, &x, [&self.held_out, seen], outliers));
        // The probe of a poor minimum can lead back to it, so only a start that owes it nothing bears it out.
        let is_independent = start != Start::Best || session.problem.is_probe_fixed;
        Some(Found { end: End { x, level, seen: seen.len() }, is_independent, prediction })
    }

    /// Equal residuals alone would not show it: the ways to mix an object with its twin all fit about as well.
    fn confirms(&mut self, end: &End<T>, best: &Candidate<T>) -> bool {
        /// The factor within which a search fits as well as an estimate.
        const AS_WELL: f64 = 1.1;
        let seen = &self.rest[..end.seen];
        let Some(survey) = best.answer.survey.as_ref().filter(|_| end.level.is_finite()) else {
            return false;
        };
        let is_as_good = best.evidence.pattern.is_none()
            || (end.level / survey.level_on(seen)).ln().abs() <= AS_WELL.ln();
        is_as_good && checks::distance(&self.session, [&end.x, &best.answer.x], seen) <= best.radius
    }

    fn estimate(&mut self, end: End<T>) -> Option<Candidate<T>> {
        (end.level.is_finite() && end.seen == self.rest.len())
            .then(|| self.candidate(end.x, end.level))
    }

    fn distance(&self, other: &Estimate<T>, best: &Candidate<T>) -> f64 {
        checks::distance(&self.session, [&other.x, &best.answer.x], &self.rest)
    }

    fn breaks_tie(&mut self, new: &Candidate<T>, best: &Candidate<T>) -> bool {
        let rank = |candidate: &Candidate<T>| match (
            &candidate.evidence.pattern,
            candidate.answer.deviance,
        ) {
            (None, Some(deviance)) => (0, deviance),
            _ => (1, candidate.evidence.level),
        };
        rank(new) < rank(best)
    }
}

/// A flat object at the best positions.
fn restart<T: Real>(
    session: &Session<'_, '_, T>,
    best: &Estimate<T>,
    start: Start,
) -> Vec<Complex<T>>
where
    Complex<T>: Scalar,
{
    let scan = &session.problem.optics.scan;
    let mut x = Units::start(session.problem).1;
    let [object, probe, corrections] = scan.parts_mut(&mut x);
    let [_, found, moves] = scan.parts(&best.x);
    let ratio = norm(probe) / norm(found);
    corrections.copy_from_slice(moves);
    if let (Start::Defocused(phase), false) = (start, session.problem.is_probe_fixed) {
        session.problem.optics.convert(Way::Back, probe);
        defocus(probe, scan.window, phase);
        session.problem.optics.convert(Way::There, probe);
    } else if ratio.is_normal() {
        probe.copy_from_slice(found);
        scale(ratio, if session.problem.is_probe_fixed { object } else { probe });
    }
    x
}
