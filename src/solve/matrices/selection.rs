//! The rank, the offsets and the shrinkage, chosen on held-out entries.

use super::checks::stands_out;
use super::descent::{Descent, State};
use super::line::HUBER;
use super::model::Model;
use super::session::Session;
use crate::solve::noise::Rho;

/// The free columns that a search of unknown rank begins with; it doubles them while all are of use.
const FIRST_WIDTH: usize = 4;
/// The share of the held-out loss that such a doubling must remove, and that any other change must.
pub(super) const WORTH_DOUBLING: f64 = 0.02;
const WORTH_CHANGING: f64 = 0.003;
/// The share that columns too faint to be material must remove, for in a whole matrix they may only absorb outliers.
const WORTH_ABSORBING: f64 = 0.75;
/// The share of a whole matrix's variance that makes a component matter.
const MATERIAL: f64 = 0.01;
/// The multiple of the noise's edge up to which a component is faint.
const FAINT: f64 = 4.0;
/// The standard errors by which a richer model must predict better.
pub(super) const SURE: f64 = 2.0;

/// A model of the entries that are not held out.
#[derive(Clone)]
pub(super) struct Trial {
    pub model: Model,
    pub descent: Descent,
    pub state: State,
    /// On the held-out entries.
    pub residuals: Vec<f64>,
}

impl Trial {
    pub fn of(session: &Session<'_, '_>, model: Model, descent: Descent, state: State) -> Self {
        let residuals = session.held_out.iter().map(|entry| model.residual(entry)).collect();
        Trial { model, descent, state, residuals }
    }

    pub fn fitted(session: &mut Session<'_, '_>, mut model: Model, descent: Descent) -> Self {
        let state = descent.run(session, &mut model);
        Self::of(session, model, descent, state)
    }

    /// With so many more columns, which start on the edge of life.
    pub fn widened(&self, session: &mut Session<'_, '_>, columns: usize) -> Self {
        let mut model = self.model.clone();
        model.widen(columns, 0.3 * self.state.edge, &mut session.rng);
        Self::fitted(session, model, self.descent)
    }

    /// The zero matrix, or the offsets alone.
    pub fn empty(session: &mut Session<'_, '_>, has_offsets: bool, descent: Descent) -> Self {
        let model = Model::new(session.entries.shape, has_offsets);
        if has_offsets {
            return Self::fitted(session, model, descent);
        }
        let state = descent.measure(session, &model, 0);
        Self::of(session, model, descent, state)
    }

    /// Surely, and by the `least` share of the loss.
    fn beats(&self, session: &Session<'_, '_>, other: &Self, least: f64) -> bool {
        let gain = session.compare(&self.residuals, &other.residuals);
        self.state.is_exact || (gain.certainty > SURE && gain.share > least)
    }

    /// Without the weakest columns, as far as they do not surely help. Of a given rank, only dead ones go.
    fn pruned(self, session: &Session<'_, '_>) -> Self {
        let fewest =
            if self.state.is_exact || session.request.rank.is_some() || !session.can_validate() {
                self.state.alive
            } else {
                0
            };
        let mut best = self.clone();
        for rank in (fewest..self.model.rank()).rev() {
            let mut model = best.model.clone();
            model.truncate(rank);
            let smaller =
                Self::of(session, model, self.descent, State { alive: rank, ..self.state });
            if !self.state.is_exact && self.beats(session, &smaller, WORTH_CHANGING) {
                break;
            }
            best = smaller;
        }
        best
    }

    /// Under the loss that gives up on outliers, once Huber's has found the basin.
    pub fn tapered(self, session: &mut Session<'_, '_>) -> Self {
        if self.descent.rho != HUBER || self.state.is_exact {
            return self;
        }
        Self::fitted(session, self.model, Descent { rho: Rho::TAPERED, ..self.descent })
    }

    /// Whether one more column removes half of the loss that is left.
    pub fn gains_much_by_a_column(&self, session: &mut Session<'_, '_>) -> bool {
        let mut wide = self.model.clone();
        wide.widen(1, self.state.noise * (session.count as f64).sqrt(), &mut session.rng);
        let wide = Self::fitted(session, wide, Descent { accuracy: 0.1, ..self.descent });
        session.compare(&wide.residuals, &self.residuals).share >= 0.5
    }

    /// Whether many lines are far noisier than the rest, as the pixels are that things move across.
    fn has_foreground(&self, session: &Session<'_, '_>) -> bool {
        const MANY: f64 = 0.01;
        (0..2).any(|side| {
            let lines = session.entries.shape[side];
            let noisy = (0..lines)
                .filter(|&line| stands_out(session, &self.model, self.state.noise, side, line));
            noisy.count() as f64 > MANY * lines as f64
        })
    }

    /// Whether it predicts better the entries that a `narrower` model fits, and so does more than absorb its outliers.
    fn helps_inliers_of(&self, session: &Session<'_, '_>, narrower: &Self) -> bool {
        let bound = Rho::TAPERED.cutoff() * narrower.state.noise;
        let pairs = self
            .residuals
            .iter()
            .zip(&narrower.residuals)
            .filter(|(_, other)| other.abs() <= bound);
        let (own, other): (Vec<f64>, Vec<f64>) = pairs.unzip();
        let gain = session.compare(&own, &other);
        // Columns that prove of no use are pruned later, so a hint is enough.
        gain.certainty > 0.5 * SURE && gain.share > WORTH_DOUBLING
    }

    /// Whether its columns reach down to the noise.
    fn has_edge(&self) -> bool {
        self.state.is_exact || self.state.alive < self.model.rank()
    }

    /// The columns that matter beside the matrix's variance.
    fn material(&self, session: &Session<'_, '_>) -> usize {
        let least = session.deviation(&session.trivial_residuals())
            * (MATERIAL * session.count as f64).sqrt();
        self.model.sizes().iter().filter(|&&size| size >= least).count()
    }
}

/// The best model of the entries that are not held out. It ends early at an exact fit.
pub(super) fn select(session: &mut Session<'_, '_>) -> Trial {
    let descent = Descent::rough(session);
    let mut best = grown(session, false, descent);
    if session.is_dense()
        && session.request.rank.is_none()
        && !best.has_edge()
        && best.has_foreground(session)
    {
        // No rank is the true one. With no entry to predict, faint components would only absorb outliers.
        let rank = best.material(session).max(1);
        if rank < best.model.rank() {
            best = Trial::empty(session, false, descent).widened(session, rank);
        }
        return best.tapered(session);
    }
    best = best.tapered(session);
    if !best.state.is_exact && session.request.rank.is_none_or(|rank| rank >= 2) {
        let with_offsets = grown(session, true, descent).tapered(session);
        if with_offsets.beats(session, &best, WORTH_CHANGING) {
            best = with_offsets;
        }
    }
    // Lines of very different lengths move the noise's edge from where the formula has it.
    for (factor, least) in [(std::f64::consts::SQRT_2, 0.03), (0.5, 0.0)] {
        let mut has_moved = false;
        // A component far above the noise is not shrunk by any of this, and a dead one no further.
        let is_faint = |best: &Trial| {
            best.model
                .sizes()
                .iter()
                .any(|&size| (least..FAINT).contains(&(size / best.state.edge)))
        };
        while !best.state.is_exact && !session.run.has_ended() && is_faint(&best) {
            let descent = Descent { shrinkage: factor * best.descent.shrinkage, ..best.descent };
            let other = Trial::fitted(session, best.model.clone(), descent);
            if !other.beats(session, &best, WORTH_CHANGING) {
                break;
            }
            best = other;
            has_moved = true;
        }
        if has_moved {
            break;
        }
    }
    best.pruned(session)
}

fn grown(session: &mut Session<'_, '_>, has_offsets: bool, descent: Descent) -> Trial {
    let [rows, columns] = session.entries.shape;
    let mut best = Trial::empty(session, has_offsets, descent);
    let most = session.request.rank.unwrap_or(rows.min(columns)).saturating_sub(best.model.offsets);
    // In a whole matrix, what one column leaves as outliers is not to be absorbed by the next.
    let first = if session.is_dense() { 1 } else { FIRST_WIDTH };
    let mut wanted = if session.request.rank.is_some() { most } else { first.min(most) };
    while wanted > 0 && !best.state.is_exact && !session.run.has_ended() {
        let wider = best.widened(session, wanted);
        let helps = match session.is_dense() {
            false => wider.beats(session, &best, WORTH_DOUBLING),
            true => {
                wider.material(session) > best.model.rank()
                    || session.compare(&wider.residuals, &best.residuals).share > WORTH_ABSORBING
                    || (!best.has_foreground(session) && wider.helps_inliers_of(session, &best))
            }
        };
        if !(helps || best.model.rank() == 0 || wider.has_edge()) {
            break;
        }
        best = wider;
        let rank = best.model.rank();
        wanted = if best.has_edge() {
            0
        } else {
            rank.max(FIRST_WIDTH.saturating_sub(rank)).min(most - rank)
        };
    }
    best
}

/// Descent under the constraint from random factors, on a loss close to the problem's absolute one.
///
/// Its steps are as long as the noise, and would never reach the columns of a large unit. So if it `has_units`,
/// least squares goes first.
pub(super) fn non_negative(session: &mut Session<'_, '_>, has_units: bool) -> Trial {
    const NEARLY_EXACT: f64 = 0.03;
    const FAR_FROM_EXACT: f64 = 0.3;
    let rank = session.request.rank.unwrap_or(1);
    let [rows, columns] = session.entries.shape;
    let mut model = Model::new([rows, columns], false);
    model.widen(rank, (rows as f64 * columns as f64).sqrt() / rank as f64, &mut session.rng);
    model.sides.iter_mut().for_each(|side| side.mapv_inplace(f64::abs));
    let descent =
        Descent { shrinkage: 0.0, accuracy: 0.0085, patience: 80, ..Descent::rough(session) };
    if has_units {
        Descent { rho: Rho::SQUARES, accuracy: 0.0, ..descent }.run(session, &mut model);
    }
    // Far from an exact fit, the slow end of the descent gains about a percent.
    let brief =
        Trial::fitted(session, model, Descent { goal: NEARLY_EXACT, accuracy: 0.03, ..descent });
    if brief.state.noise > FAR_FROM_EXACT * brief.state.signal {
        return brief;
    }
    let rough = Trial::fitted(session, brief.model, Descent { goal: NEARLY_EXACT, ..descent });
    if rough.state.noise > NEARLY_EXACT * rough.state.signal || session.run.has_ended() {
        return rough;
    }
    // Under the constraint the last digits come slowly. An exact fit without it is turned into the
    // orthant when it is judged.
    session.request.non_negative = false;
    let free = Trial::fitted(session, rough.model.clone(), Descent { patience: 15, ..descent });
    if free.state.is_exact {
        return free;
    }
    session.request.non_negative = true;
    Trial::fitted(session, rough.model, descent)
}
