//! The attempts on a curve, and its solution.

use super::checks::{examine, hidden_rounding};
use super::estimate::{Estimate, ROUGH};
use super::growing::{self, Growing};
use super::marquardt::descend;
use super::rank::{advantage, agree};
use super::session::{Point, Problem, Session};
use super::uncertainty::{Uncertainty, unbounded_unknown};
use super::{search, subsets};
use crate::linalg::careful_norm;
use crate::linalg::scalar::from_reals;
use crate::linalg::workers::is_cancelled;
use crate::solve::evidence::{Evidence, Fit, Part, Subject, Support};

use crate::solve::noise::Variance;
use crate::solve::report::{self, Summary};
use crate::solve::restarts::{self, Attempts, Found, SMALL};
use crate::solve::{Run, Settings, verdict};
use crate::{NoiseLevel, Result, Scalar, Solution};
use ndarray::Axis;

type Candidate = restarts::Candidate<Estimate>;

/// A fit that is worse by these odds, as a logarithm, is no rival.
const NO_RIVAL: f64 = 4.0;
/// A second start changes the residuals by at least so many deviations of the noise, in all.
const BEYOND: f64 = 5.0;

#[derive(Clone, Copy, PartialEq)]
enum Attempt {
    /// A decaying scale: from the best fit, from the start, and from the start's least absolute deviations.
    FromBest,
    FromStart,
    Absolute,
    /// From the start, on the best fit's inliers.
    Inliers,
    /// Subsets of the best fit's linearization, and of the model itself.
    LinearSubsets,
    Subsets,
    /// From near the start: so many times as far as its residuals are large.
    Nearby(f64),
}

/// An attempt is passed over unless it [is due](Curves::is_due).
const PLAN: &[Attempt] = {
    use Attempt::*;
    &[
        FromBest,
        Absolute,
        FromStart,
        LinearSubsets,
        Inliers,
        Subsets,
        Inliers,
        Nearby(0.3),
        Nearby(1.0),
        Nearby(1.0),
        Nearby(3.0),
        Nearby(0.5),
        Nearby(2.0),
        Nearby(1.0),
        Nearby(3.0),
        FromBest,
        Subsets,
    ]
};

struct Curves<'a, 'r> {
    session: Session<'a, 'r>,
    start: Point,
    /// The position in the plan.
    next: usize,
    /// How many attempts had been made when the best fit was found.
    found_at: usize,
}

pub(crate) fn solve<S: Scalar>(
    problem: &Problem<'_>,
    settings: &Settings,
    run: &Run<'_>,
) -> Result<Solution<S>> {
    let (session, plain) = best_fit(problem, settings, run)?;
    let is_noisy = plain.evidence.fit != Fit::Exact
        && !run.has_ended()
        && growing::is_possible(&session, &plain.answer);
    let mut noise = is_noisy.then(|| growing::noise(&session, &plain.answer)).flatten();
    let mut start = plain.answer.point.x.to_vec();
    let warm = Settings { warm_start: None, ..settings.clone() };
    // The weights come from the fit before, so a second round has better ones.
    for is_last in [false, true] {
        let Some(Growing { variance, weights }) = noise.take().filter(|_| !run.has_ended()) else {
            break;
        };
        let from = std::mem::take(&mut start);
        let weighted = Problem { start: &from, weights: Some(&weights), ..*problem };
        let (session, best) = best_fit(&weighted, &warm, run)?;
        // A misfit can grow with the signal too, and weights would only hide it.
        if !verdict::is_success(&best.evidence) || best.evidence.pattern.is_some() {
            break;
        }
        noise = growing::noise(&session, &best.answer).filter(|_| !is_last);
        start = best.answer.point.x.to_vec();
        if noise.is_none() {
            let mut solution = solution(&session, best, run)?;
            let Variance { constant, linear, quadratic, .. } = variance;
            solution.noise = solution.noise.map(|noise| NoiseLevel {
                read: constant.sqrt(),
                gain: linear,
                relative: quadratic.sqrt(),
                ..noise
            });
            return Ok(solution);
        }
    }
    solution(&session, plain, run)
}

fn best_fit<'a, 'r>(
    problem: &'a Problem<'a>,
    settings: &'a Settings,
    run: &'a Run<'r>,
) -> Result<(Session<'a, 'r>, Candidate)> {
    let (session, start) = Session::new(problem, settings, run)?;
    session.report(&start);
    let mut curves = Curves { session, start, next: 0, found_at: 0 };
    let Candidate { answer, mut evidence, radius } = restarts::best_fit(&mut curves, run);
    if evidence.fit == Fit::Noisy && evidence.pattern.is_none() && !evidence.is_confirmed() {
        evidence.confirmations +=
            usize::from((0..3).any(|_| !is_cancelled() && curves.returns_to(&answer)));
    }
    let mut session = curves.session;
    if evidence.fit == Fit::Noisy && evidence.relative_error.is_none() && !session.has_ended() {
        let unbounded = unbounded_unknown(&mut session, &answer);
        unbounded.inspect(|&j| evidence.coverage.lower_to(Support::Open, &Part::Unknowns(vec![j])));
    }
    session.failure.take().map_or(Ok((session, Candidate { answer, evidence, radius })), Err)
}

fn solution<S: Scalar>(
    session: &Session<'_, '_>,
    Candidate { answer, evidence, .. }: Candidate,
    run: &Run<'_>,
) -> Result<Solution<S>> {
    let summary =
        if is_cancelled() { Summary::default() } else { summary(session, &answer, &evidence) };
    let mut solution = report::solution(
        run,
        from_reals(&answer.point.x.to_vec()),
        &evidence,
        summary,
        session.unit,
    )?;
    if solution.status.is_success() {
        // An exact fit's loss is as wide as the tolerance, and its residuals are less.
        let narrowing = if evidence.fit == Fit::Exact {
            solution.inlier_residual.unwrap_or(0.0) / session.unit / answer.deviation
        } else {
            1.0
        };
        let uncertainty = Uncertainty::new(session, &answer);
        // An implicit model's outliers lie anywhere, so one that fits by chance has a gradient unlike the inliers'.
        let has_strays = evidence.fit == Fit::Noisy
            && !evidence.is_spotless()
            && evidence.subject == Subject::Residuals;
        let root = if has_strays {
            uncertainty.root_without_strays(session)
        } else {
            uncertainty.basis.vectors
        };
        solution.set_errors(Some(root * narrowing));
    }
    solution.start_passes = 1.0;
    Ok(solution)
}

fn summary(session: &Session<'_, '_>, estimate: &Estimate, evidence: &Evidence) -> Summary {
    let inliers = estimate.inliers(session);
    let weight = |k: usize| (session.factor(session.terms[k]) * session.unit).powi(2);
    let sizes = session.sizes(&estimate.point.residuals);
    let unweighted = |k: usize| sizes[k] / weight(k).sqrt();
    let kept = Vec::from_iter((0..sizes.len()).filter(|&k| inliers[k]).map(unweighted));
    let inlier_residual = careful_norm(kept.iter().copied())
        / ((kept.len() * session.problem.components) as f64).sqrt();
    let variance = estimate.loss.variance;
    let noise = match evidence.fit {
        Fit::Exact => NoiseLevel {
            deviation: inlier_residual,
            read: inlier_residual,
            ..NoiseLevel::default()
        },
        _ => NoiseLevel {
            deviation: estimate.deviation,
            read: variance.constant.sqrt(),
            gain: variance.linear,
            relative: 0.0,
        },
    };
    Summary {
        outliers: (0..sizes.len()).filter(|&k| !inliers[k]).map(|k| session.terms[k]).collect(),
        objective: Some(
            (0..sizes.len()).map(|k| weight(k) * unweighted(k)).sum::<f64>()
                / session.problem.count as f64,
        ),
        inlier_residual: Some(inlier_residual),
        noise: (evidence.fit != Fit::Poor).then_some(noise),
    }
}

impl Curves<'_, '_> {
    fn is_due(&mut self, attempt: Attempt, best: &Candidate) -> bool {
        let session = &mut self.session;
        let evidence = &best.evidence;
        let rejects = session.settings.reject_outliers;
        let is_sound = evidence.is_settled
            && evidence.fit != Fit::Poor
            && evidence.is_significant
            && evidence.pattern.is_none()
            && evidence.relative_error.is_some()
            && evidence.coverage.support >= Support::Narrow;
        // A wide fit can pass clutter off as noise. Among many terms the linearization's subsets show that.
        let may_mask = evidence.measurements <= SMALL || session.settings.least_inlier_share < 0.5;
        let is_late = self.next > PLAN.len() / 2;
        match attempt {
            Attempt::FromBest | Attempt::Subsets if is_late => {
                rejects && self.found_at > PLAN.len() / 4
            }
            Attempt::FromBest | Attempt::LinearSubsets => rejects,
            Attempt::Absolute | Attempt::FromStart => {
                !is_sound || (rejects && (may_mask || !evidence.is_spotless()))
            }
            Attempt::Inliers => {
                !session.problem.is_linear
                    && !is_sound
                    && !evidence.is_spotless()
                    && evidence.fit != Fit::Poor
            }
            Attempt::Subsets if !rejects || session.problem.is_linear => false,
            // A subset's fit errs by about the noise on every term. If the model is linear so far, its subsets add nothing.
            Attempt::Subsets if is_sound && evidence.is_spotless() => {
                let errors = 3.0 * (evidence.measurements as f64).sqrt();
                may_mask
                    && !Uncertainty::new(session, &best.answer).is_linear(
                        session,
                        &best.answer,
                        errors,
                    )
            }
            Attempt::Subsets => true,

            Attempt::Nearby(spread) => {
                !session.problem.is_linear
                    && (!is_sound || (spread < 0.5 && !evidence.is_confirmed()))
            }
        }
    }

    /// Where an attempt ends, each with the noise of its inliers if it has set those apart.
    fn ends(&mut self, attempt: Attempt, best: &Candidate) -> Vec<(Point, Option<f64>)> {
        let Curves { session, start, .. } = self;
        let rejects = session.settings.reject_outliers;
        let estimate = &best.answer;
        let tight = |(point, deviation): (Point, f64)| (point, Some(deviation));
        let graduated = |session: &mut Session<'_, '_>, point: Point| match rejects {
            true => tight(search::graduated(session, point)),
            false => (point, None),
        };
        match attempt {
            Attempt::FromBest => vec![graduated(session, estimate.point.clone())],
            Attempt::FromStart if !rejects => Vec::new(),
            Attempt::FromStart => vec![graduated(session, start.clone())],
            Attempt::Absolute => {
                let point = search::absolute(session, start.clone());
                vec![graduated(session, point)]
            }
            Attempt::LinearSubsets | Attempt::Subsets => {
                let least = session.settings.least_inlier_share;
                let is_trusted = attempt == Attempt::Subsets
                    && !best.evidence.is_spotless()
                    && best.evidence.pattern.is_none();
                let share = best.evidence.inliers as f64 / best.evidence.measurements as f64;
                // A fit with outliers may still have taken some in.
                let draws = subsets::draws(
                    session,
                    if is_trusted { (0.8 * share).max(least) } else { least },
                );
                let start = (attempt == Attempt::Subsets).then_some(&*start);
                subsets::best_fits(session, estimate, start, draws).into_iter().map(tight).collect()
            }
            Attempt::Inliers => Vec::from_iter(
                search::on_inliers(session, start, estimate)
                    .map(|point| (point, Some(estimate.deviation))),
            ),
            Attempt::Nearby(spread) => {
                let size = spread
                    * careful_norm(start.residuals.iter().copied())
                        .max(BEYOND * estimate.deviation);
                let Some(point) = search::kicked(session, start, size) else { return Vec::new() };
                if !rejects || (best.evidence.is_spotless() && self.next.is_multiple_of(2)) {
                    return vec![(search::least_squares(session, point, ROUGH.steps), None)];
                }
                let point = search::absolute(session, point);
                vec![graduated(session, point)]
            }
        }
    }

    /// Whether the loss leads back to a fit from well beyond its error. That shows only that the minimum is alone
    /// nearby, which is enough where the residuals are noise.
    fn returns_to(&mut self, best: &Estimate) -> bool {
        let session = &mut self.session;
        let terms = session.terms.clone();
        let size = BEYOND * best.deviation / (session.freedom() as f64).sqrt();
        let Some(point) = search::kicked(session, &best.point, size) else { return false };
        let point = descend(session, point, &terms, best.loss, ROUGH).point;
        agree(session, &Estimate { point, ..best.clone() }, best)
    }

    fn candidate(&mut self, estimate: Estimate) -> Candidate {
        let session = &mut self.session;
        // A fit that runs off to infinity, as an exponential that flattens into a line, may have its minimum on the other side.
        let opposite = search::opposite(session, &self.start, &estimate.point)
            .map(|point| Estimate::new(session, point, None));
        let better = opposite.filter(|other| {
            !agree(session, other, &estimate) && advantage(session, other, &estimate) > 0.0
        });
        let mut answer = better.unwrap_or(estimate).refined(session);
        if let Some(step) = hidden_rounding(session, &answer).filter(|_| session.resolution == 0.0)
        {
            session.resolution = step;
            answer = Estimate::new(session, answer.point, Some(answer.deviation)).refined(session);
        }
        let evidence = examine(session, &answer);
        Candidate { answer, evidence, radius: 0.0 }
    }

    /// Each unknown counts in units of its effect at the start.
    fn distance_from_start(&self, estimate: &Estimate) -> f64 {
        let lengths =
            self.start.jacobian.map_axis(Axis(0), |column| careful_norm(column.iter().copied()));
        careful_norm(((&estimate.point.x - &self.start.x) * lengths).iter().copied())
    }
}

impl Attempts for Curves<'_, '_> {
    /// `None` for a fit that is no rival.
    type End = Option<Estimate>;
    type Answer = Estimate;

    fn first(&mut self) -> Candidate {
        // Spikes can put the least squares at infinity, and later attempts need the passes.
        let steps = if self.session.settings.reject_outliers { 200 } else { 1000 };
        let point = search::least_squares(&mut self.session, self.start.clone(), steps);
        let estimate = Estimate::new(&mut self.session, point, None);
        self.candidate(estimate)
    }

    fn search(&mut self, best: &mut Candidate) -> Option<Found<Self::End>> {
        let attempt = loop {
            let &attempt = PLAN.get(self.next).filter(|_| !self.session.has_ended())?;
            self.next += 1;
            if self.is_due(attempt, best) {
                break attempt;
            }
        };
        let ends = self.ends(attempt, best);
        if is_cancelled() {
            return None;
        }
        let session = &mut self.session;
        let estimates = Vec::from_iter(
            ends.into_iter().map(|(point, deviation)| Estimate::new(session, point, deviation)),
        );
        let ranked = estimates
            .into_iter()
            .map(|estimate| (advantage(session, &estimate, &best.answer), estimate));
        let found = ranked.max_by(|a, b| a.0.total_cmp(&b.0));
        // A fit that rejects more for no good reason is the same fit, narrowed by chance.
        let is_rival = |(lead, estimate): &(f64, Estimate)| {
            let ratio = estimate.deviation / best.answer.deviation;
            let is_as_likely = *lead > -NO_RIVAL
                && ratio > 0.7
                && best.evidence.inliers as f64 * ratio.ln() < NO_RIVAL;
            *lead > 0.0 || is_as_likely || agree(session, estimate, &best.answer)
        };
        let end = found.filter(is_rival).map(|(_, estimate)| estimate);
        let is_independent = matches!(attempt, Attempt::Subsets | Attempt::Nearby(_));
        Some(Found { end, is_independent, prediction: None })
    }

    /// Of answers that a symmetry relates, the one nearest the start is to be kept.
    fn confirms(&mut self, end: &Self::End, best: &Candidate) -> bool {
        end.as_ref().is_some_and(|estimate| {
            let is_nearer =
                self.distance_from_start(estimate) < 0.9 * self.distance_from_start(&best.answer);
            let is_same = agree(&self.session, estimate, &best.answer)
                && estimate.inliers(&self.session) == best.answer.inliers(&self.session);
            best.evidence.is_settled && is_same && !is_nearer
        })
    }

    fn estimate(&mut self, end: Self::End) -> Option<Candidate> {
        Some(self.candidate(end?))
    }

    fn distance(&self, other: &Estimate, best: &Candidate) -> f64 {
        if agree(&self.session, other, &best.answer) {
            return 0.0;
        }
        let x = &best.answer.point.x;
        careful_norm((&other.point.x - x).iter().copied()) / careful_norm(x.iter().copied())
    }

    fn outranks(&mut self, new: &Candidate, best: &Candidate) -> Option<bool> {
        let standing = |candidate: &Candidate| {
            (candidate.evidence.fit != Fit::Poor, candidate.evidence.is_settled)
        };
        let lead = advantage(&self.session, &new.answer, &best.answer);
        let is_better = match agree(&self.session, &new.answer, &best.answer) {
            true if standing(new) != standing(best) => standing(new) > standing(best),
            true if lead.abs() < 0.01 || new.evidence.fit == Fit::Exact => {
                self.distance_from_start(&new.answer) < self.distance_from_start(&best.answer)
            }
            true => lead > 0.0,
            false => {
                let is_better =
                    lead > 0.0 && (new.evidence.fit != Fit::Poor || best.evidence.fit == Fit::Poor);
                self.found_at = if is_better { self.next } else { self.found_at };
                is_better
            }
        };
        Some(is_better)
    }

    fn breaks_tie(&mut self, _: &Candidate, _: &Candidate) -> bool {
        false
    }
}
