//! The attempts on samples, from the problem's table of them.

use super::candidate::{Answer, Candidate};
use super::conclusion::{conclude_and_mend, into_orthant, no_worse_than_given};
use super::recovery::Recovery;
use super::search::plan::{self, Attempt, Start};
use super::search::{self, gate::Gate};
use super::session::Session;
use super::survey::{Survey, may_be_exact};
use super::{checks, estimate};
use crate::errors::check;
use crate::linalg::random;
use crate::linalg::scalar::from_reals;
use crate::solve::evidence::{Evidence, Fit, Gap};
use crate::solve::report::{self, Summary};
use crate::solve::restarts::{self, Attempts, Found};
use crate::solve::{Run, Settings, verdict};
use crate::{Result, Scalar, Solution};
use ndarray::Array2;

/// A gated descent that stalls above this level has found no basin, or has shrunk the point to fit
/// the zeros among low counts. Either way an estimate from there would be wasted.
const WORTH_ESTIMATING: f64 = 0.25;
/// Descents that stall on the same noise end within this factor of each other.
const SAME_NOISE: f64 = 1.5;

/// A loss lower by this much for each unknown is another minimum, and the better one.
const DISTINCT_LOSS: f64 = 0.05;

struct Samples<'a, 'r> {
    session: Session<'a, 'r>,
    /// The attempts that are left.
    plan: Vec<Attempt>,
    made: usize,
}

/// Where a search ended, and whether an estimate could gain anything from there.
struct End {
    attempt: Attempt,
    found: search::Found,
    is_worth: bool,
}

/// The first start point of `solve`, in the user's coordinates.
pub(crate) fn first_start(problem: &Recovery<'_>, settings: &Settings, run: &Run<'_>) -> Vec<f64> {
    let start = search::start(&mut Session::new(problem, settings, run), problem.plan[0].start);
    problem.coordinates.to_user(&start)
}

pub(crate) fn solve<S: Scalar>(
    problem: &Recovery<'_>,
    settings: &Settings,
    run: &Run<'_>,
) -> Result<Solution<S>> {
    let Candidate { answer, evidence, .. } = best_candidate(problem, settings, run)?;
    let coordinates = &problem.coordinates;
    let point = from_reals(&coordinates.to_user(&answer.x));
    let mut solution =
        report::solution(run, point, &evidence, answer.summary, coordinates.measurement_unit)?;
    let is_exact = problem.is_linear && evidence.fit == Fit::Exact;
    let no_error = || is_exact.then(|| Array2::zeros((0, solution.point.len())));
    let root = answer.covariance_root.or_else(no_error);
    solution.set_errors(root);
    solution.unlit.clone_from(&coordinates.unlit);
    // The first stage is the start point.
    let start_samples = solution.stages.first().map_or(solution.samples, |stage| stage.samples);
    solution.start_passes = start_samples as f64 / problem.residuals.shape().count as f64;
    Ok(solution)
}

pub(crate) fn best_candidate(
    problem: &Recovery<'_>,
    settings: &Settings,
    run: &Run<'_>,
) -> Result<Candidate> {
    // What is kept for each measurement and for each unknown, in numbers, at the most.
    let shape = problem.residuals.shape();
    check::allocation::<[f64; 4]>(
        "solve's workspace",
        &[shape.count.saturating_add(4 * shape.unknowns)],
    )?;
    // A quadratic problem can fit about twice its freedom by chance, so no smaller minority will do.
    let by_chance = 2.0
        * problem.geometry.freedom(shape.unknowns, problem.geometry.columns()) as f64
        / shape.count as f64;
    let least = if problem.geometry.is_quadratic() { by_chance.min(0.5) } else { 0.0 };
    let settings = &Settings {
        least_inlier_share: settings.least_inlier_share.max(least),
        ..settings.clone()
    };
    let mut session = Session::new(problem, settings, run);
    if problem.coordinates.measurement_unit == 0.0 {
        return Ok(zero(&mut session));
    }
    let mut plan = match settings.warm_start {
        Some(_) => plan::with_warm_start(problem.plan, problem.is_linear),
        None => problem.plan.to_vec(),
    };
    plan.splice(..0, problem.searched.map(|_| plan::SEARCHED));
    let mut samples = Samples { session, plan, made: 0 };
    let best = restarts::best_fit(&mut samples, run);
    let session = &mut samples.session;
    let origin = best.answer.origin;
    let best = no_worse_than_given(session, best);
    let mut best = into_orthant(session, best);
    if let Some((attempt, _)) =
        origin.filter(|_| verdict::needs_prediction(&best.evidence) && !run.has_ended())
    {
        checks::predict_held_out(session, &mut best, &attempt);
    }
    Ok(best)
}

/// The answer to measurements that are all zero. It is the only one if the rows see every direction.
fn zero(session: &mut Session<'_, '_>) -> Candidate {
    let count = session.shape.count;
    let anywhere = random::normals(&mut session.rng, session.shape.unknowns);
    let unmasked = Vec::from_iter((0..count).map(|i| session.weight(i) > 0.0));
    let is_blind =
        !(session.problem.generic || checks::sees_everything(session, &anywhere, &unmasked));
    let blank = checks::blank(session);
    let evidence = Evidence {
        gap: blank.gap.clone().or(is_blind.then_some(Gap::Dependent(Vec::new()))),
        fit: Fit::Exact,
        measurements: session.unmasked(),
        inliers: session.unmasked(),
        is_settled: true,
        is_significant: true,
        ..blank
    };
    let summary = Summary {
        objective: Some(0.0),
        inlier_residual: Some(0.0),
        noise: Some(Default::default()),
        outliers: Vec::new(),
    };
    Candidate {
        answer: Answer { x: vec![0.0; anywhere.len()], summary, ..Answer::default() },
        evidence,
        radius: 0.0,
    }
}

impl Samples<'_, '_> {
    /// Makes the attempt at `position` in the plan. A gated descent ends early near `noise_level`, and
    /// has found no basin if it stalls above `lost_level`.
    fn attempt(&mut self, position: usize, noise_level: f64, lost_level: f64) -> End {
        let session = &mut self.session;
        let attempt = self.plan.remove(position);
        let found = search::search(session, &attempt, noise_level);
        let is_lost = session.is_quadratic() && !(..lost_level).contains(&found.level);
        // A descent that stalls within a loose tolerance is exact, but short of the minimum.
        let is_wanted = !attempt.exact_only
            || (found.survey.is_none()
                && may_be_exact(session, &found.x)
                && Survey::new(session, &found.x).is_settled());
        self.made += 1;
        End { attempt, found, is_worth: is_wanted && !is_lost }
    }

    /// The kind of descent that found a noise floor is the likeliest to confirm it, and one that left a
    /// pattern is likely to leave it again. A chance fit says nothing, and a matrix's pattern more often
    /// comes from its rank.
    fn next_position(&self, best: &Evidence, origin: &Attempt) -> usize {
        let is_floor = best.pattern.is_none() && best.is_settled;
        let is_telling =
            is_floor || (best.is_significant && self.session.problem.geometry.low_rank().is_none());
        if !(best.fit == Fit::Noisy && is_telling && self.made <= 2 && self.session.is_quadratic())
        {
            return 0;
        }
        let wants_gate = origin.gate.is_some() == is_floor;
        // A lax gate lets the outliers back in.
        let suits =
            |next: &Attempt| next.gate.is_some() == wants_gate && next.gate != Some(Gate::LAX);
        self.plan.iter().position(suits).unwrap_or(0)
    }

    fn conclude(&mut self, End { attempt, found, is_worth }: End) -> Candidate {
        let level = found.level;
        let mut candidate = conclude_and_mend(&mut self.session, found, is_worth);
        // A grown column takes to outliers only if the data have nothing else left for it.
        if matches!(attempt.start, Start::Grown(..)) && candidate.evidence.coverage.is_spiky {
            self.session.columns = (self.session.columns - 1).max(1);
        }
        candidate.answer.origin = Some((attempt, level));
        candidate
    }
}

impl Attempts for Samples<'_, '_> {
    type End = End;
    type Answer = Answer;

    /// The first descent is given the benefit of the doubt, for heavy noise stalls it high.
    fn first(&mut self) -> Candidate {
        let end = self.attempt(0, 0.0, 1.0);
        self.conclude(end)
    }

    /// Far-out rows can fool a descent without a trace in its evidence, and a user's start may know better.
    fn has_due_start(&self) -> bool {
        self.plan
            .iter()
            .any(|attempt| attempt.start == Start::Central || *attempt == plan::DUE_WARM)
    }

    fn search(&mut self, best: &mut Candidate) -> Option<Found<End>> {
        // An exact fit that only one start has found shows that basins are easily missed. Such problems are
        // small, so the starts that are drawn at random are drawn again.
        let evidence = &best.evidence;
        let is_lone =
            evidence.fit == Fit::Exact && evidence.coverage.has_rivals && !evidence.is_confirmed();
        if self.plan.is_empty() && is_lone && !self.session.run.is_half_spent() {
            self.plan.extend(
                self.session.problem.plan.iter().filter(|attempt| attempt.start.is_random()),
            );
        }
        let (origin, stall_level) = best.answer.origin.filter(|_| !self.plan.is_empty())?;
        // A fit that chance could explain is no reason to expect noise, or to end a descent early.
        let is_noise = best.evidence.fit == Fit::Noisy && best.evidence.is_significant;
        let noise_level = if is_noise { stall_level } else { 0.0 };
        let position = self.next_position(&best.evidence, &origin);
        let end =
            self.attempt(position, noise_level, WORTH_ESTIMATING.max(SAME_NOISE * noise_level));
        let is_independent = [end.attempt.start, origin.start] != [Start::Given(0.0); 2];
        Some(Found { end, is_independent, prediction: None })
    }

    /// Whether it descends to the best noisy fit, under that fit's own loss.
    fn confirms(&mut self, end: &End, best: &Candidate) -> bool {
        let is_due = end.is_worth
            && end.found.survey.is_none()
            && best.evidence.is_settled
            && !best.evidence.is_unimodal;
        let Some((loss, value)) = best.answer.loss.as_ref().filter(|_| is_due) else {
            return false;
        };
        let again = estimate::under(&mut self.session, loss, end.found.x.clone(), true);
        let gain = (value - again.value) / self.session.freedom() as f64;
        // A model that is off has many minima, and when they are equally good none is worth seeking.
        let is_as_good =
            best.evidence.pattern.is_some() && (again.value / value - 1.0).abs() < 0.03;
        // A user's model may have symmetries that we cannot see, as the sign of a peak's width.
        let is_symmetric = self.session.problem.given.is_some() && gain.abs() < 0.1 * DISTINCT_LOSS;
        let distance = self.distance(&Answer { x: again.x, ..Answer::default() }, best);
        is_as_good || is_symmetric || (gain < DISTINCT_LOSS && distance <= best.radius)
    }

    fn estimate(&mut self, end: End) -> Option<Candidate> {
        Some(self.conclude(end))
    }

    /// Whitening can magnify what rounding leaves between two exact fits, so those are compared before it.
    fn distance(&self, other: &Answer, best: &Candidate) -> f64 {
        let geometry = self.session.problem.geometry;
        let x = &best.answer.x;
        let [distance, size] = match best.evidence.fit {
            Fit::Exact => [geometry.distance(&other.x, x), geometry.magnitude(x)],
            _ => [self.session.distance(&other.x, x), self.session.magnitude(x)],
        };
        distance / size.max(f64::MIN_POSITIVE)
    }

    fn breaks_tie(&mut self, new: &Candidate, best: &Candidate) -> bool {
        let (Some((new_loss, _)), Some((loss, value))) = (&new.answer.loss, &best.answer.loss)
        else {
            return false;
        };
        let session = &self.session;
        if estimate::is_mm(session)
            && best.evidence.coverage.support >= new.evidence.coverage.support
        {
            return new_loss.variance.constant < 0.999 * loss.variance.constant;
        }
        let own = loss.evaluate(
            session,
            session.problem.residuals,
            &new.answer.x,
            1.0,
            (&mut [], &mut []),
        );
        own < value - DISTINCT_LOSS * session.freedom() as f64
    }
}
