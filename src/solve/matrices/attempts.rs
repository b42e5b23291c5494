//! The attempts on a matrix: alternation, a second start with a column to spare, and the searches that
//! any samples get. Whichever finds the basin, and at any size, the estimate is alternation's.

use super::descent::{Descent, State};
use super::entries::{Entries, Entry};
use super::line::HUBER;
use super::model::Model;
use super::profile::Profile;
use super::selection::{self, Trial};
use super::session::{Request, Session};
use super::table::Table;
use super::units::Units;
use super::{checks, projection};
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Factors, max_abs, quantile};
use crate::solve::evidence::{Evidence, Fit, Pattern, Subject};
use crate::solve::noise::Rho;

use crate::solve::prediction::Prediction;
use crate::solve::report::Summary;
use crate::solve::restarts::{self, ALIKE, Attempts, Found};
use crate::solve::samples::{self, Searched};
use crate::solve::{Run, Settings, verdict};

/// The searches on samples cost hundreds of slow passes, so they are made on at most so many entries.
const MOST_AS_SAMPLES: usize = 1 << 18;
/// Among fewer entries, a weak component cannot be told from noise.
const FEWEST_FOR_A_RANK: usize = 100;
/// A fit that only predicts well may be a local minimum of exact data. They get so many samples to find out.
const SECOND_OPINION: u64 = 30_000_000;

/// The residual over the signal, from which noise is heavy.
const HEAVY: f64 = 0.05;

pub(crate) type Candidate = restarts::Candidate<Answer>;
/// Solves the entries as samples, at some rank and from an exact fit if there is one.
pub(crate) type AsSamples<'a> =
    dyn Fn(Factors, Option<&Searched>) -> Option<samples::Candidate> + 'a;

pub(crate) struct Answer {
    model: Model,
    pub summary: Summary,
    /// The free columns in use, and whether two more are offsets.
    pub rank: usize,
    pub has_offsets: bool,
    /// The singular value below which a component is taken for noise, in working units.
    pub edge: f64,
    /// If the matrix was fitted as a table.
    pub profile: Option<Profile>,
}

impl Answer {
    pub(super) fn new(model: Model, summary: Summary, edge: f64) -> Self {
        Answer {
            rank: model.rank(),
            has_offsets: model.offsets > 0,
            edge,
            model,
            summary,
            profile: None,
        }
    }
    /// With zeros up to `width` columns, in the user's `unit`.
    pub fn point(&self, width: usize, unit: f64) -> Vec<f64> {
        self.model.point(width, unit.sqrt())
    }
}

struct Matrix<'a, 'r> {
    session: Session<'a, 'r>,
    as_samples: &'a AsSamples<'a>,
    /// Whether the entries lie in a band, and projection has taken them.
    is_banded: bool,
    has_second_start: bool,
    has_tried_samples: bool,
}

enum End {
    Alternation(Box<Trial>),
    LeastSquares(Box<Trial>),
    Samples(Box<samples::Candidate>, Factors),
}

pub(crate) fn best_candidate(
    entries: &Entries<'_>,
    request: Request,
    as_samples: &AsSamples<'_>,
    settings: &Settings,
    run: &Run<'_>,
) -> Candidate {
    let session = Session::new(entries, request, settings, run);
    let mut matrix = Matrix {
        session,
        as_samples,
        is_banded: false,
        has_second_start: false,
        has_tried_samples: false,
    };
    restarts::best_fit(&mut matrix, run)
}

impl Matrix<'_, '_> {
    /// The estimate on all the entries, from the end of a search.
    fn refine(&mut self, Trial { mut model, descent, mut state, .. }: Trial) -> Candidate {
        // Columns that are exact are all in use, and need no shrinking.
        let shrinkage = if state.is_exact { 0.0 } else { descent.shrinkage };
        if !(state.is_exact && state.is_settled) {
            state = Descent { shrinkage, ..descent.fine() }.run(&mut self.session, &mut model);
        }
        self.examine(model, state)
    }

    /// Only the samples' own votes can say whether an exact fit is the only one.
    fn examine(&mut self, model: Model, state: State) -> Candidate {
        let session = &mut self.session;
        let Request { rank, non_negative } = session.request;
        if state.is_exact
            && !session.run.is_stopped()
            && !std::mem::replace(&mut self.has_tried_samples, true)
        {
            let is_pinned = !non_negative && checks::is_pinned(session, &model, self.is_banded);
            let factors = model.factors(rank.unwrap_or(model.width().max(1)));
            let searched = Searched { point: model.point(factors.rank, 1.0), is_pinned };
            session.release_lines();
            if let Some(found) = (self.as_samples)(factors, Some(&searched)) {
                let mut candidate = self.adopt(found, factors);
                candidate.answer.rank = model.rank();
                candidate.answer.has_offsets = model.offsets > 0;
                return candidate;
            }
        }
        let session = &self.session;
        let summary = if is_cancelled() {
            Summary::default()
        } else {
            checks::summarize(session, &model, state.noise)
        };
        let evidence = checks::evidence(
            session,
            &model,
            state,
            summary.outliers.len(),
            !(self.is_banded || non_negative),
        );
        let radius = evidence.relative_error.unwrap_or(ALIKE);
        Candidate { answer: Answer::new(model, summary, state.edge), evidence, radius }
    }

    /// Takes over what was found on the entries as samples. A noisy fit is estimated afresh, and keeps its
    /// evidence if it stays within its error.
    fn adopt(&mut self, found: samples::Candidate, factors: Factors) -> Candidate {
        let samples::Candidate { answer, evidence, radius } = found;
        let noise = answer.summary.noise.map_or(0.0, |noise| noise.deviation);
        let model = Model::of_point(factors, &answer.x, noise);
        if evidence.fit != Fit::Noisy || self.session.run.has_ended() {
            return Candidate { answer: Answer::new(model, answer.summary, 0.0), evidence, radius };
        }
        self.session.resolution = answer.resolution;
        let rough = Descent::rough(&self.session);
        let rho = if rough.rho == HUBER && !self.session.request.non_negative {
            Rho::TAPERED
        } else {
            rough.rho
        };
        let shrinkage = f64::from(!(self.is_banded || self.session.request.non_negative));
        let mut estimate = model.clone();
        let state =
            Descent { rho, shrinkage, ..rough.fine() }.run(&mut self.session, &mut estimate);
        let mut own = self.examine(estimate, state);
        if model.distance(&own.answer.model) <= radius * model.magnitude() {
            let component = own.evidence.pattern.filter(|own| *own == Pattern::Component);
            let pattern = evidence.pattern.clone().or(component);
            own.evidence = Evidence { is_settled: own.evidence.is_settled, pattern, ..evidence };
            own.radius = radius;
        }
        own
    }

    /// `None` under heavy noise, or if it predicts no better than a constant: short lines then need shrinking.
    fn projected(&mut self, rank: usize) -> Option<Candidate> {
        let session = &mut self.session;
        let best = projection::search(session, rank)?;
        let rho = if session.settings.reject_outliers { Rho::TAPERED } else { Rho::SQUARES };
        let measured = Descent { rho, shrinkage: 0.0, ..Descent::rough(session) }.measure(
            session,
            &best.model,
            rank,
        );
        let state = State { is_exact: best.is_exact, is_settled: best.is_settled, ..measured };
        let mut prediction = None;
        if !best.is_exact {
            let blind = session.aside(|session| {
                projection::descend(session, &best.model, &[rho], (true, f64::INFINITY))
            })?;
            let lines = session.lines()?;
            // A line that is left with too few entries for any fit says nothing of this one.
            let is_testable = |entry: &Entry| {
                (0..2).all(|side| lines[side].of(entry.at[side], true).len() > rank + 1)
            };
            let pairs = session
                .held_out
                .iter()
                .zip(session.trivial_residuals())
                .filter(|(entry, _)| is_testable(entry));
            let (own, trivial): (Vec<f64>, Vec<f64>) =
                pairs.map(|(entry, trivial)| (blind.model.residual(entry), trivial)).unzip();
            let gain = session.compare(&own, &trivial);
            prediction = Some(
                (state.noise <= HEAVY * state.signal && gain.is_useful(false)).then_some(gain)?,
            );
        }
        self.is_banded = true;
        let mut candidate = self.examine(best.model, state);
        candidate.evidence.prediction = candidate.evidence.prediction.or(prediction);
        Some(candidate)
    }

    /// The fit as a table, if the matrix may be one and that predicts the held-out entries better than the `plain` fit.
    fn as_table(&mut self, plain: &Trial, units: &Units) -> Option<Candidate> {
        /// A table has at least so many rows and this share of its cells, or a third of each if its units show it.
        const FEWEST_ROWS: f64 = 20.0;
        const DENSE: f64 = 0.3;
        /// Rows of up to so many cells say little of their own scores.
        const NARROW: usize = 32;
        /// The factor between two columns' noise beyond which one noise will not do for all.
        const UNEVEN: f64 = 3.0;
        let session = &mut self.session;
        let [rows, columns] = session.entries.shape;
        let leniency = if units.differ_widely() { 3.0 } else { 1.0 };
        let may_be_table = units.may_be_of_table()
            && leniency * rows as f64 >= FEWEST_ROWS
            && leniency * session.density() >= DENSE;
        if session.request.rank.is_some() || !may_be_table || session.run.has_ended() {
            return None;
        }
        let is_short =
            session.density() * (columns as f64) < (2 * (plain.model.width() + 1)) as f64;
        let scales = &plain.model.scales[1];
        let is_uneven = max_abs(scales)
            > UNEVEN * scales.iter().copied().fold(f64::INFINITY, f64::min)
            && units.differ();
        let slight = session.settings.tolerance.sqrt() * plain.state.signal;
        let is_all_but_exact =
            plain.state.is_exact || (plain.state.noise <= slight && !units.differ_widely());
        if !is_short && (is_all_but_exact || !(is_uneven || columns <= NARROW)) {
            return None;
        }
        let table = Table::select(session);
        let gain = table.gain_over(session, &plain.residuals);
        let is_better = gain.certainty > selection::SURE && gain.share > selection::WORTH_DOUBLING;
        // Most exact predictions of held-out entries are no chance, though the rest may be wild.
        let misses = &mut Vec::from_iter(plain.residuals.iter().map(|residual| residual.abs()));
        let is_exact = plain.state.is_exact && quantile(misses, 0.9) <= slight;
        let is_worse = is_exact || gain.certainty < -selection::SURE;
        if !(is_better || ((is_short || is_uneven) && !is_worse)) {
            return None;
        }
        let prediction = Some(table.prediction);
        let (model, profile, summary) = table.finish(session);
        session.report(&model, 1.0 - prediction?.share);
        let evidence = Evidence {
            subject: Subject::Matrix,
            fit: Fit::Noisy,
            measurements: session.count,
            inliers: session.count - summary.outliers.len(),
            is_settled: true,
            pattern: Some(Pattern::Other("each column has its own unit and noise")),
            prediction,
            ..Evidence::default()
        };
        Some(Candidate {
            answer: Answer { profile: Some(profile), ..Answer::new(model, summary, 0.0) },
            evidence,
            radius: 0.0,
        })
    }

    /// Where entries are missing, a robust descent can disown those that it is slow to fit. Least squares cannot.
    fn least_squares_start(&mut self, rank: usize) -> Option<Trial> {
        let session = &mut self.session;
        let rough = Descent::rough(session);
        let plain = Descent {
            rho: Rho::SQUARES,
            shrinkage: 0.0,
            holds_out: false,
            accuracy: 0.01,
            patience: 60,
            ..rough
        };
        let mut model = Trial::empty(session, false, Descent { shrinkage: 1.0, ..plain })
            .widened(session, rank)
            .model;
        if projection::is_affordable(session, rank) {
            // Against a rival with no noise, it takes only its first iterations.
            model = projection::descend(session, &model, &[Rho::SQUARES], (false, 0.0))?.model;
        }
        let settled = Trial::fitted(session, model, plain);
        let rho = if session.settings.reject_outliers { Rho::TAPERED } else { Rho::SQUARES };
        Some(Trial { descent: Descent { rho, shrinkage: 0.0, ..rough }, ..settled })
    }

    /// A search from scratch with one more column, which also shows whether that is of use.
    fn second_start(&mut self, best: &mut Candidate) -> Trial {
        let Answer { rank, has_offsets, .. } = best.answer;
        let rough = Descent::rough(&self.session);
        let mut wide = self.session.aside(|session| {
            Trial::empty(session, has_offsets, rough).widened(session, rank + 1).tapered(session)
        });
        wide.model.truncate(rank);
        let narrow = Trial::of(&self.session, wide.model, wide.descent, wide.state);
        let gain = self.session.compare(&wide.residuals, &narrow.residuals);
        if gain.certainty > 3.0 {
            best.evidence.pattern = Some(Pattern::Component);
        }
        narrow
    }
}

impl Attempts for Matrix<'_, '_> {
    type End = End;
    type Answer = Answer;

    fn first(&mut self) -> Candidate {
        let Request { rank, non_negative } = self.session.request;
        let banded = rank
            .filter(|&rank| !non_negative && projection::is_called_for(&mut self.session, rank));
        if let Some(candidate) = banded.and_then(|rank| self.projected(rank)) {
            return candidate;
        }
        let session = &mut self.session;
        let units = Units::of(session);
        let trial = if non_negative {
            selection::non_negative(session, units.differ_widely())
        } else {
            selection::select(session)
        };
        if let Some(candidate) = self.as_table(&trial, &units) {
            return candidate;
        }
        let session = &mut self.session;
        let mut prediction = session.compare(&trial.residuals, &session.trivial_residuals());
        // The selection may have found no use for another column already. If not, it matters only to a middling fit.
        let is_in_doubt = rank == Some(trial.model.width())
            && prediction.is_beyond_chance()
            && !prediction.is_useful(true);
        let is_too_plain =
            is_in_doubt && session.aside(|session| trial.gains_much_by_a_column(session));
        prediction.is_saturated = !is_too_plain;
        let has_units = units.differ_widely() || (units.differ() && session.can_validate());
        let is_useless =
            !trial.state.is_exact && has_units && units.lose_to_medians(session, &trial.residuals);
        let mut candidate = self.refine(trial);
        if is_useless && candidate.evidence.fit == Fit::Noisy {
            prediction = Prediction::default();
            candidate.evidence.pattern = Some(Pattern::Other(
                "the columns' units differ, and their medians predict better; scale the columns, or give no rank",
            ));
        } else if is_too_plain {
            candidate.evidence.pattern = Some(Pattern::Component);
        }
        candidate.evidence.prediction = candidate.evidence.prediction.or(Some(prediction));
        candidate
    }

    fn search(&mut self, best: &mut Candidate) -> Option<Found<End>> {
        /// The searches on samples know no offsets, and ignore non-negativity until the end. They cannot
        /// better a fit with either whose residual is above this.
        const FAR_FROM_EXACT: f64 = 0.1;
        /// On so few, those searches are thorough and have starts from least squares of their own.
        const FEW_ENTRIES: usize = 1024;
        let Request { rank, non_negative } = self.session.request;
        let evidence = &best.evidence;
        if best.answer.profile.is_some() {
            return None;
        }
        let has_lagging_lines =
            matches!(evidence.pattern, Some(Pattern::Uneven(_))) && evidence.level < HEAVY;
        let may_be_stuck = has_lagging_lines
            && self.session.count > FEW_ENTRIES
            && !(self.is_banded || non_negative || self.session.is_dense());
        if let Some(rank) =
            rank.filter(|_| may_be_stuck && !std::mem::replace(&mut self.has_second_start, true))
        {
            let end = End::LeastSquares(self.least_squares_start(rank)?.into());
            return Some(Found { end, is_independent: true, prediction: evidence.prediction });
        }
        let may_be_floor = evidence.pattern.is_none() && evidence.relative_error.is_some();
        let has_signal =
            evidence.prediction.is_some_and(|prediction| prediction.is_beyond_chance());
        let is_due = has_signal && !self.is_banded && may_be_floor;
        if is_due && !self.has_tried_samples && !std::mem::replace(&mut self.has_second_start, true)
        {
            return Some(Found {
                end: End::Alternation(self.second_start(best).into()),
                is_independent: true,
                prediction: None,
            });
        }
        let is_success = verdict::is_success(evidence);
        let is_beyond_samples =
            (non_negative || best.answer.has_offsets) && evidence.level > FAR_FROM_EXACT;
        let is_hopeful =
            !is_success || (self.session.settings.reject_outliers && !is_beyond_samples);
        if !is_hopeful
            || self.session.count > MOST_AS_SAMPLES
            || std::mem::replace(&mut self.has_tried_samples, true)
        {
            return None;
        }
        // Without a rank they can only vouch for the one that was chosen, where held-out entries could not.
        let is_choosable = self.session.count >= FEWEST_FOR_A_RANK;
        let chosen = Some(best.answer.rank)
            .filter(|_| is_choosable)
            .filter(|&rank| rank > 0 && !(best.answer.has_offsets || self.session.can_validate()));
        let factors = best.answer.model.factors(rank.or(chosen)?);
        let allowance = if is_success { SECOND_OPINION } else { u64::MAX };
        let found = self.session.run.within(allowance, || (self.as_samples)(factors, None))?;
        Some(Found {
            end: End::Samples(found.into(), factors),
            is_independent: true,
            prediction: None,
        })
    }

    fn confirms(&mut self, end: &End, best: &Candidate) -> bool {
        let End::Alternation(trial) = end else { return false };
        trial.model.distance(&best.answer.model) <= best.radius * best.answer.model.magnitude()
    }

    /// A second start has had a column cut off, which is no search to build on.
    fn estimate(&mut self, end: End) -> Option<Candidate> {
        match end {
            End::Alternation(_) => None,
            End::LeastSquares(trial) => Some(self.refine(*trial)),
            End::Samples(found, factors) => Some(self.adopt(*found, factors)),
        }
    }

    fn distance(&self, other: &Answer, best: &Candidate) -> f64 {
        other.model.distance(&best.answer.model) / best.answer.model.magnitude()
    }

    /// Alternation's choices were made on held-out entries, so its answer stands unless the other proves more.
    fn breaks_tie(&mut self, new: &Candidate, best: &Candidate) -> bool {
        let promise = |candidate: &Candidate| {
            (verdict::is_success(&candidate.evidence), candidate.evidence.is_significant)
        };
        let objective = |candidate: &Candidate| candidate.answer.summary.objective;
        promise(new) > promise(best)
            || (promise(new) == promise(best)
                && !self.has_tried_samples
                && objective(new) < objective(best))
    }
}
