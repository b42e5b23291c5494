//! The attempts on a scan. Each after the first holds some patterns out, and predicts them.

use super::super::probe::defocus;
use super::calibration::Calibration;
use super::checks::{self, FEATURELESS};
use super::estimate::{Estimate, estimate};
use super::held_out::HeldOut;
use super::search::{HEAD_START, Plan, search};
use super::session::{Session, flat_start};
use super::snapshots::Offer;
use crate::linalg::{Way, all_finite, inner, norm, scale};
use crate::solve::evidence::{Fit, Pattern};
use crate::solve::restarts::{self, ALIKE, Attempts, Found};
use crate::{Complex, Real, Scalar};

pub(super) type Candidate<T> = restarts::Candidate<Estimate<T>>;

/// The windows in the middle of a large scan, which are enough to predict those that are held out.
const INNER: usize = 128;

/// The share of the contrast within which two objects are the same picture.
const SAME_PICTURE: f64 = 0.5;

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
const FIRST: Plan = Plan { patience: 0.05, pins_probe: true, probe_waits: 0 };
const BRISK: Plan = Plan { probe_waits: HEAD_START, ..FIRST };
const PATIENT: Plan = Plan { patience: 0.01, ..BRISK };
const FREE: Plan = Plan { pins_probe: false, ..PATIENT };
const LATER: &[(Start, Plan)] = &[
    (Start::Defocused(0.5), BRISK),
    (Start::Best, BRISK),
    (Start::Defocused(-0.5), BRISK),
    (Start::Best, PATIENT),
    (Start::Defocused(0.0), FREE),
    (Start::Best, FREE),
];

pub(super) struct Scans<'a, 'r, T: Real> {
    pub session: Session<'a, 'r, T>,
    /// In the user's units.
    warm_start: Option<Vec<Complex<T>>>,
    /// The least misfit on held-out frames that a search has had.
    pub held_out_misfit: Option<f64>,
    /// The misfits of the fits that left only noise, and were not the same picture as the best one then.
    rivals: Vec<f64>,
    /// The later searches that have been made.
    made: usize,
    snapshots: Option<&'a dyn Offer<T>>,
}

pub(super) struct End<T> {
    x: Vec<Complex<T>>,
    level: f64,
    /// The windows that it saw, and whether those are all but the held-out ones.
    seen: Vec<usize>,
    is_whole: bool,
    /// Its distance from the best object, and what its own estimate's `nearest` would be.
    distance: f64,
    nearest: f64,
}

impl<'a, 'r, T: Real> Scans<'a, 'r, T>
where
    Complex<T>: Scalar,
{
    pub fn new(session: Session<'a, 'r, T>, warm_start: Option<Vec<Complex<T>>>) -> Self {
        Scans {
            session,
            warm_start,
            held_out_misfit: None,
            rivals: Vec::new(),
            made: 0,
            snapshots: None,
        }
    }

    /// A few of the used windows near the middle, with any others in the same place; and the rest, from the middle outwards.
    fn divide(&self) -> [Vec<usize>; 2] {
        const MOST: usize = 12;
        let scan = &self.session.problem.optics.scan;
        let mut outwards = scan.outwards_from(self.session.problem.middle());
        outwards.retain(|k| self.session.used.binary_search(k).is_ok());
        let wanted = (outwards.len() / 16).clamp(2, MOST);
        let stride = (outwards.len().min(INNER) / (2 * wanted)).max(1);
        let corners = Vec::from_iter(
            outwards.iter().skip(1).step_by(stride).take(wanted).map(|&k| scan.corners[k]),
        );
        outwards.iter().partition::<Vec<usize>, _>(|&&k| corners.contains(&scan.corners[k])).into()
    }

    /// Whether the best picture lacks support. Many pictures can predict alike, so another start must bear it out, unless its
    /// residuals are photon noise and no other picture's are as small.
    pub fn is_alone(&self, best: &Candidate<T>) -> bool {
        const AS_SMALL: f64 = 1.01;
        let Candidate { answer, evidence, .. } = best;
        let is_rivalled = self.rivals.iter().any(|&rival| rival < AS_SMALL * misfit(best));
        let is_borne_out = evidence.is_confirmed() || answer.nearest <= SAME_PICTURE;
        evidence.fit == Fit::Noisy && !is_borne_out && (evidence.pattern.is_some() || is_rivalled)
    }

    fn candidate(&mut self, x: Vec<Complex<T>>, level: f64) -> Candidate<T> {
        let mut answer = estimate(&mut self.session, x, level);
        let evidence = checks::evidence(&self.session, &answer);
        // A second estimate has its own error, and a search has not seen every pattern.
        let error = evidence.relative_error.filter(|_| evidence.fit == Fit::Noisy);
        // A weak object is near to any other that is weak.
        answer.contrast =
            checks::contrast(&self.session, &answer.x, &self.session.used).max(2.0 * FEATURELESS);
        let radius = ALIKE.min(2.0 * error.unwrap_or(ALIKE)).min(SAME_PICTURE * answer.contrast);
        Candidate { radius, answer, evidence }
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
        let mut x = flat_start(problem);
        let mut level = 1.0;
        match self.warm_start.take() {
            _ if session.units.intensity == 0.0 => level = 0.0,
            Some(point) => {
                x[..point.len()].copy_from_slice(&point);
                session.units.import(problem, &mut x);
            }
            None => level = search(session, &mut x, &session.used.clone(), FIRST),
        }
        let first = self.candidate(if all_finite(&x) { x } else { flat_start(problem) }, level);
        // Later searches start from a flat object.
        self.snapshots = self.session.snapshots.take();
        first
    }

    fn search(&mut self, best: &mut Candidate<T>) -> Option<Found<End<T>>> {
        // An exact fit needs no second start, only a prediction, which its own probe gives soonest.
        self.made = self.made.max(usize::from(best.evidence.fit == Fit::Exact));
        let &(start, plan) = LATER.get(self.made)?;
        // Where the model is off, no second start can bound the error, and the scan's middle is enough to agree.
        let is_quick = self.made == 0 && best.evidence.pattern.is_some();
        let survey = best.answer.survey.as_ref()?;
        self.made += 1;
        self.snapshots
            .inspect(|snapshots| snapshots.offer(&|| self.session.exported(best.answer.x.clone())));
        self.session.used.clone_from(&survey.used);
        self.session.fits_gains = best.answer.has_gains;
        let [held, mut seen] = self.divide();
        let is_whole = !is_quick || seen.len() <= INNER;
        seen.truncate(if is_whole { seen.len() } else { INNER });
        let session = &mut self.session;
        let problem = session.problem;
        let mut x = restart(session, &best.answer, start);
        session.fits_background = Calibration::of(&problem.optics.scan, &x).background() > 0.0;
        let level = search(session, &mut x, &seen, plan);
        let others = Some(&seen[..]).filter(|_| !problem.is_fourier);
        let held_out =
            HeldOut::new(&problem.patterns, held.clone(), &held, others, &survey.outliers);
        let frames = level.is_finite().then(|| held_out.compare(session, &x));
        if let Some(frames) = &frames {
            let squares: f64 = frames.iter().map(|frame| inner(&frame.own, &frame.own)).sum();
            let misfit = (squares / frames.iter().map(|frame| frame.energy).sum::<f64>()).sqrt();
            self.held_out_misfit = Some(misfit.min(self.held_out_misfit.unwrap_or(f64::NAN)))
                .filter(|misfit| misfit.is_finite());
        }
        let prediction = frames.as_deref().map(checks::prediction);
        // The probe of a poor minimum can lead back to it, so only a start that owes it nothing bears it out.
        let is_independent = start != Start::Best || session.problem.is_probe_fixed;
        let distance = if level.is_finite() {
            checks::distance(session, [&x, &best.answer.x], &seen, best.radius)
        } else {
            f64::INFINITY
        };
        let apart = distance / best.answer.contrast;
        if is_independent {
            best.answer.nearest = best.answer.nearest.min(apart);
        }
        let nearest = apart.max(best.answer.nearest);
        Some(Found {
            end: End { x, level, seen, is_whole, distance, nearest },
            is_independent,
            prediction,
        })
    }

    /// Equal residuals alone would not show it: the ways to mix an object with its twin all fit about as well.
    fn confirms(&mut self, end: &End<T>, best: &Candidate<T>) -> bool {
        /// The factor within which a search fits as well as an estimate.
        const AS_WELL: f64 = 1.1;

        let seen = &end.seen;
        let Some(survey) = best.answer.survey.as_ref().filter(|_| end.level.is_finite()) else {
            return false;
        };
        let is_as_good = best.evidence.pattern.is_none()
            || (end.level / survey.level_on(seen)).ln().abs() <= AS_WELL.ln();
        is_as_good && end.distance <= best.radius
    }

    fn estimate(&mut self, end: End<T>) -> Option<Candidate<T>> {
        let mut candidate =
            (end.level.is_finite() && end.is_whole).then(|| self.candidate(end.x, end.level))?;
        candidate.answer.nearest = end.nearest;
        Some(candidate)
    }

    fn distance(&self, other: &Estimate<T>, best: &Candidate<T>) -> f64 {
        checks::distance(&self.session, [&other.x, &best.answer.x], &self.session.used, best.radius)
    }

    fn outranks(&mut self, new: &Candidate<T>, best: &Candidate<T>) -> Option<bool> {
        if is_white(new)
            && is_white(best)
            && self.distance(&new.answer, best) > SAME_PICTURE * best.answer.contrast
        {
            self.rivals.push(misfit(new).max(misfit(best)));
        }
        None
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

/// Whether its residuals could be noise of some size.
fn is_white<T>(candidate: &Candidate<T>) -> bool {
    matches!(candidate.evidence.pattern, None | Some(Pattern::Excess))
}

fn misfit<T>(candidate: &Candidate<T>) -> f64 {
    candidate.answer.deviance.unwrap_or(candidate.evidence.level)
}

/// A flat object at the best positions, with the best calibration.
fn restart<T: Real>(
    session: &Session<'_, '_, T>,
    best: &Estimate<T>,
    start: Start,
) -> Vec<Complex<T>>
where
    Complex<T>: Scalar,
{
    let scan = &session.problem.optics.scan;
    let mut x = flat_start(session.problem);
    let dim = session.problem.dim();
    x[dim..].copy_from_slice(&best.x[dim..]);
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
