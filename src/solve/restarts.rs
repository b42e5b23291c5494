//! Search and estimate, from one start after another until there is no reason for more.

use super::evidence::{Evidence, Fit, Gap, Part, Pattern, Support};
use super::prediction::Prediction;
use super::{Run, verdict};

/// Beyond this relative distance two answers are different minima, whatever their errors.
pub(crate) const ALIKE: f64 = 0.35;
/// The size of an answer that could be zero counts as this share of it, which keeps a relative error finite.
pub(crate) const LEAST_SIZE: f64 = 1e-3;
/// A measurement that no other checks is still believed, to ten times the noise.
pub(crate) const LEAST_CHECKED: f64 = 0.01;
/// Up to this many measurements, chance structure can give a wrong answer a majority, and further
/// attempts cost little.
pub(crate) const SMALL: usize = 512;
/// Where a wrong answer can look sound, the attempts that are made before any is believed. They
/// include every kind of descent.
const THOROUGH: usize = 5;
/// So many samples take milliseconds. A doubtful answer is not believed while attempts are as cheap.
const TRIFLING: u64 = 200_000;

/// Below this level, slight outliers that were taken for noise may be all that keep a fit from being exact.
const ALL_BUT_EXACT: f64 = 1e-3;

/// An estimate, and what is known of it.
pub(crate) struct Candidate<Answer> {
    pub answer: Answer,
    pub evidence: Evidence,
    /// The relative distance within which another point is the same answer.
    pub radius: f64,
}

/// A later search.
pub(crate) struct Found<End> {
    pub end: End,
    /// Whether its start owes nothing to the best answer's.
    pub is_independent: bool,
    /// How it predicts the measurements that it left out, if it left any.
    pub prediction: Option<Prediction>,
}

/// What a kind of data supplies.
pub(crate) trait Attempts {
    /// Where a search ends.
    type End;
    type Answer;

    /// The first search, and its estimate.
    fn first(&mut self) -> Candidate<Self::Answer>;
    /// Whether a start is left that must be tried, however sound a fit with residuals looks.
    fn has_due_start(&self) -> bool {
        false
    }

    /// The next search, unless none is left that could help. It may add to the best one's evidence.
    fn search(&mut self, best: &mut Candidate<Self::Answer>) -> Option<Found<Self::End>>;
    /// Whether a search has ended at the best answer, if that is cheaper to see than an estimate is to make.
    fn confirms(&mut self, end: &Self::End, best: &Candidate<Self::Answer>) -> bool;
    /// `None` if the search is not worth it.
    fn estimate(&mut self, end: Self::End) -> Option<Candidate<Self::Answer>>;
    /// Relative to the size of `best`, and up to the problem's symmetries.
    fn distance(&self, other: &Self::Answer, best: &Candidate<Self::Answer>) -> f64;
    /// Whether `new` is the better fit, where the data have a score of their own for that.
    fn outranks(
        &mut self,
        _new: &Candidate<Self::Answer>,
        _best: &Candidate<Self::Answer>,
    ) -> Option<bool> {
        None
    }

    /// Whether `new` is the better of two noisy fits whose scales differ by no more than chance.
    fn breaks_tie(&mut self, new: &Candidate<Self::Answer>, best: &Candidate<Self::Answer>)
    -> bool;
}

pub(crate) fn best_fit<A: Attempts>(data: &mut A, run: &Run<'_>) -> Candidate<A::Answer> {
    let mut best = data.first();
    let mut rivals = Vec::new();
    for made in 1.. {
        let is_due = data.has_due_start() && best.evidence.fit != Fit::Exact;
        if run.has_ended() || !(is_due || wants_another_start(&best.evidence, made, run)) {
            break;
        }
        let Some(Found { end, is_independent, prediction }) = data.search(&mut best) else { break };
        if run.is_stopped() {
            break;
        } else if data.confirms(&end, &best) {
            best.evidence.confirmations += usize::from(is_independent);
            share_prediction(&mut best.evidence, prediction);
            continue;
        }
        let Some(mut other) = data.estimate(end) else { continue };
        share_prediction(&mut other.evidence, prediction);
        let distance = data.distance(&other.answer, &best);

        let agrees = other.evidence.fit != Fit::Poor && distance <= best.radius;
        let confirmations = best.evidence.confirmations + usize::from(is_independent);
        if is_better(data, &other, &best) {
            std::mem::swap(&mut best, &mut other);
        }
        if agrees {
            best.evidence.confirmations = best.evidence.confirmations.max(confirmations);
        }
        // What another run predicted counts only if the two agree.
        if distance <= ALIKE.max(best.radius) {
            share_prediction(&mut best.evidence, other.evidence.prediction);
        }
        compare_exact_fits(&mut best.evidence, &other.evidence, agrees);
        rivals.extend(Some(other).filter(|other| is_rival(&other.evidence)));
    }
    for rival in rivals {
        // Either could be the truth, against whose size an error is measured.
        let from_best = data.distance(&rival.answer, &best);
        let from_rival = data.distance(&best.answer, &rival).min(from_best / LEAST_SIZE);
        let distance = from_best.max(from_rival);
        weigh_rival(&mut best.evidence, &rival.evidence, distance);
    }
    best
}

fn wants_another_start(evidence: &Evidence, made: usize, run: &Run<'_>) -> bool {
    let coverage = &evidence.coverage;
    let has_looked = made >= THOROUGH || !coverage.has_rivals;
    let has_hunted = made >= THOROUGH && run.samples() >= TRIFLING;
    // A search that holds nothing out cannot supply a prediction.
    let lacks_proof = evidence.prediction.is_some() && verdict::needs_prediction(evidence);
    match evidence.fit {
        // A linear problem's predictions are worth having even where its coefficients are open.
        Fit::Poor => evidence.gap.is_none() || evidence.is_unimodal,
        _ if evidence
            .gap
            .as_ref()
            .is_some_and(|gap| !(evidence.is_unimodal && matches!(gap, Gap::Dependent(_)))) =>
        {
            false
        }
        _ if coverage.is_spiky || lacks_proof => true,
        Fit::Exact => match coverage.support {
            // A second start that agrees proves little, for a wrong answer can have the wider basin.
            Support::Carried => coverage.has_rivals && !(evidence.is_spotless() || has_hunted),
            Support::Narrow => !has_hunted,
            Support::Open => {
                !(evidence.is_spotless() || (has_looked && evidence.confirmations > 0))
            }
            _ => true,
        },
        Fit::Noisy if !evidence.is_settled => true,
        // The rest of the budget may be needed for holding measurements out.
        Fit::Noisy
            if run.is_half_spent() && (evidence.is_significant || evidence.pattern.is_none()) =>
        {
            false
        }
        Fit::Noisy if coverage.support < Support::Open => {
            !(has_hunted && evidence.confirmations > 1)
        }
        Fit::Noisy => !(evidence.is_confirmed() && (has_hunted || !coverage.has_rivals)),
    }
}

/// Exact fits rank by their inliers, and noisy ones by a scale: under the loss of a wide fit, a tight
/// one would never win. A component that has absorbed outliers fits more, and is worse for it.
fn is_better<A: Attempts>(
    data: &mut A,
    new: &Candidate<A::Answer>,
    best: &Candidate<A::Answer>,
) -> bool {
    if let Some(is_better) = data.outranks(new, best) {
        return is_better;
    }
    let tier = |evidence: &Evidence| (evidence.fit as u8, !evidence.coverage.is_spiky);
    let [own, other] = [&new.evidence, &best.evidence];
    if tier(own) != tier(other) {
        return tier(own) > tier(other);
    }
    let rank = |evidence: &Evidence| (evidence.inliers, evidence.coverage.support, -evidence.level);
    match own.fit {
        Fit::Poor => own.level < other.level,
        Fit::Noisy if (own.scale / other.scale).ln().abs() > scale_error(other) => {
            own.scale < other.scale
        }
        Fit::Noisy => data.breaks_tie(new, best),
        Fit::Exact => rank(own) > rank(other),
    }
}

fn share_prediction(evidence: &mut Evidence, prediction: Option<Prediction>) {
    let both = evidence.prediction.into_iter().chain(prediction);
    evidence.prediction =
        both.reduce(|own, new| if new.share > own.share || own.share.is_nan() { new } else { own });
}

/// Two answers that fit as many measurements are tied. If they are one answer, a flaw that either
/// search found holds for both, for the hunt for an outvoted direction can miss.
fn compare_exact_fits(best: &mut Evidence, other: &Evidence, agrees: bool) {
    let is_sound = |evidence: &Evidence| evidence.fit == Fit::Exact && !evidence.coverage.is_spiky;
    if !(is_sound(best) && is_sound(other) && best.inliers == other.inliers) {
        return;
    }
    if !agrees {
        best.coverage.lower_to(Support::Tied, &Part::Unnamed);
    } else if other.coverage.support <= Support::Tied {
        best.coverage.lower_to(other.coverage.support, &other.coverage.part);
    }
}

/// Whether a fit that lost could still speak against the best.
fn is_rival(evidence: &Evidence) -> bool {
    let is_even = !matches!(evidence.pattern, Some(Pattern::Uneven(_)));
    evidence.fit == Fit::Noisy && is_even && !evidence.coverage.is_spiky
}

/// An exact fit is outvoted by a distant one that is all but exact and has fewer outliers. A noisy fit is
/// no surer than its distance from another minimum that fits about as well.
fn weigh_rival(best: &mut Evidence, rival: &Evidence, distance: f64) {
    const DISTANT: f64 = 0.05;
    let outliers = |evidence: &Evidence| evidence.measurements - evidence.inliers;
    // A fit that keeps more measurements pays for them with a wider scale.
    let kept = (rival.inliers as f64 / best.inliers as f64).ln().max(0.0);
    let slack = 2.0 * scale_error(best) + 3.0 * kept;
    let is_proven = rival.level < ALL_BUT_EXACT || rival.is_significant;
    match best.fit {
        _ if best.is_significant && !is_proven => {}
        Fit::Exact
            if rival.level < ALL_BUT_EXACT
                && distance > DISTANT
                && outliers(rival) < outliers(best) =>
        {
            best.coverage.lower_to(Support::Outvoted, &Part::Unnamed);
        }
        Fit::Noisy
            if (outliers(rival) <= outliers(best) + 1 || rival.scale < best.scale)
                && (rival.scale / best.scale).ln() <= slack =>
        {
            let reach = distance.hypot(rival.relative_error.unwrap_or(0.0));
            let is_near = |&error: &f64| best.is_unimodal || distance <= ALIKE.max(error);
            best.relative_error = best.relative_error.filter(is_near).map(|error| error.max(reach));
        }
        _ => {}
    }
}

/// How far chance moves a scale's logarithm: by about one over the root of the measurements, and a little
/// from one minimum to the next.
fn scale_error(evidence: &Evidence) -> f64 {
    0.1 + 2.0 / (evidence.measurements as f64).sqrt()
}

/// An error of that `length` over the answer's `size`, widened for outliers that may have passed as noise, and
/// whether the answer could be zero. `growth` is the error in the answer's own direction.
pub(crate) fn cautious_error(size: f64, length: f64, growth: f64, spare: usize) -> (f64, bool) {
    // A noise that is fitted to ν spare measurements gives Student's variance, ν/(ν − 2) times the normal one.
    let student = (spare as f64 / (spare as f64 - 2.0).max(0.1)).sqrt();
    // The truth may be smaller than the answer, by three of its errors.
    let least_size = size - 3.0 * student * growth;
    (student * length / least_size.max(LEAST_SIZE * size), least_size <= 0.0)
}
