//! Sweeps until the fit settles, under a shrinkage that follows the noise.
//!
//! Let λ be the largest singular value that noise would have, and x a component's own, both on the
//! seen entries. Its columns get the ridge √(λ² + x²) − x. That takes an observed singular value y to
//! √(y² − λ²), the shrinkage with the least error: components below the noise die, strong ones are
//! barely touched, and exact data not at all. A dead column is kept just alive, so it goes on seeking
//! the residual's strongest direction, and grows again once λ has fallen below that.

use super::entries::Entry;
use super::line::{HUBER, Rule};
use super::model::Model;
use super::session::Session;
use crate::linalg::all_finite;

use crate::solve::noise::Rho;

/// A component is dead below the first share of λ, and is kept at no less than the second.
const DEAD: (f64, f64) = (0.3, 0.01);

/// A fit whose noise is below this share of the signal has found its basin.
const WITHIN_BASIN: f64 = 0.05;
/// A line lags if its scale is beyond this multiple of the noise, and is astray if it is also beyond
/// this share of the signal.
const LAGGING: f64 = 2.5;
const ASTRAY: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) struct Descent {
    pub rho: Rho,
    /// λ, as a multiple of what the noise implies.
    pub shrinkage: f64,
    pub holds_out: bool,
    /// It has settled once a sweep moves the predictions by less than this share of their error.
    pub accuracy: f64,
    /// The sweeps that it may take without a tenth's fall of the noise.
    pub patience: usize,
    /// The noise over the signal at which it ends at once.
    pub goal: f64,
}

/// Where a descent is.
#[derive(Clone, Copy)]
pub(super) struct State {
    /// The noise's standard deviation, and the mean size of a prediction.
    pub noise: f64,
    pub signal: f64,
    /// λ, as a singular value of the whole matrix.
    pub edge: f64,
    /// The free columns that are not dead.
    pub alive: usize,
    pub is_exact: bool,
    pub is_settled: bool,
}

impl Descent {
    /// For a search, whose end is judged on the held-out entries.
    pub fn rough(session: &Session<'_, '_>) -> Self {
        let rho = if session.settings.reject_outliers { HUBER } else { Rho::SQUARES };
        Descent { rho, shrinkage: 1.0, holds_out: true, accuracy: 0.03, patience: 15, goal: 0.0 }
    }

    /// The same loss for the estimate, on all the entries.
    pub fn fine(self) -> Self {
        Descent { holds_out: false, patience: 200, ..self }
    }

    /// Huber's loss is for finding the basin. Within it, the outliers' pull would only slow the descent.
    fn rho_at(&self, noise: f64, signal: f64) -> Rho {
        if self.rho == HUBER && noise < WITHIN_BASIN * signal { Rho::TAPERED } else { self.rho }
    }

    /// The state of a model.
    pub fn measure(&self, session: &Session<'_, '_>, model: &Model, alive: usize) -> State {
        /// The share of the entries beyond which a fit's freedom is taken to be shrunk away.
        const MOST_FITTED: f64 = 0.5;
        let sample = &session.sample;
        let [rows, columns] = session.entries.shape.map(|len| len as f64);
        let predictions = Vec::from_iter(sample.iter().map(|entry| model.predict(entry.at)));
        let pairs = sample.iter().zip(&predictions);
        let residuals =
            pairs.clone().map(|(entry, predicted)| (entry.value - predicted) * entry.weight.sqrt());
        let residuals = Vec::from_iter(residuals);
        let mean = |sum: f64| sum / sample.len().max(1) as f64;
        let signal =
            mean(pairs.map(|(entry, predicted)| predicted.abs() * entry.weight.sqrt()).sum());
        let fitted = ((alive + model.offsets / 2) as f64 * (rows + columns) / session.count as f64)
            .min(MOST_FITTED);
        let least = (session.entries.precision * signal).max(f64::MIN_POSITIVE.sqrt());
        // Entries on a lattice have a noise of about half its step, whatever fits exactly.
        let least = least.max(0.5 * session.resolution);
        let noise = session.deviation(&session.telling(residuals.iter().copied())).max(least)
            / (1.0 - fitted).sqrt();
        let psi = self.rho_at(noise, signal).psi();
        let squared_pull = |(&residual, entry): (&f64, &Entry)| {
            let scale = (LAGGING * noise).min(noise.max(model.scales[0][entry.at[0]]));
            entry.weight * psi.scaled(scale).at(residual).powi(2)
        };
        let pull = mean(residuals.iter().zip(sample).map(squared_pull).sum());
        let of_noise = (pull.sqrt().max(least) / (1.0 - fitted).sqrt())
            * (rows.sqrt() + columns.sqrt())
            / session.density().sqrt();
        let edge = self.shrinkage * of_noise / session.mean_weight;
        // Once the fit is exact the edge is rounding, which a spare column can pass by chance.
        let negligible = 0.1 * session.settings.tolerance * signal * (rows * columns).sqrt();
        let alive =
            model.sizes().iter().filter(|&&size| size > negligible.max(DEAD.0 * edge)).count();
        let goal = (0.1 * session.settings.tolerance).max(8.0 * session.entries.precision) * signal;
        State { noise, signal, edge, alive, is_exact: noise <= goal, is_settled: false }
    }

    fn rules(&self, session: &Session<'_, '_>, model: &Model, state: &State) -> [Rule; 2] {
        let seen = session.density() * session.mean_weight;
        let free = model.sizes().mapv(|size| {
            seen * state.edge * state.edge / (state.edge.hypot(size) + size + f64::MIN_POSITIVE)
        });
        [0, 1].map(|side| {
            let mut ridge = vec![f64::INFINITY; model.offsets];
            let mut centre = vec![0.0; model.width()];
            if model.offsets > 0 {
                (centre[side], ridge[side]) = offset_prior(session, model, side, state.noise);
            }
            ridge.extend(&free);
            let rho = self.rho_at(state.noise, state.signal);
            Rule {
                slopes: [rho, if rho == Rho::TAPERED { HUBER } else { rho }].map(Rho::psi),
                noise: state.noise,
                astray: (LAGGING * state.noise).max(ASTRAY * state.signal),
                ridge,
                centre,
                non_negative: session.request.non_negative,
            }
        })
    }

    /// How far a sweep has moved the typical prediction, over that prediction's error. None counts for more than
    /// its error, so a few that flicker between inlier and outlier cannot keep a fit from settling.
    fn movement(
        &self,
        session: &Session<'_, '_>,
        model: &Model,
        before: &Model,
        noise: f64,
    ) -> f64 {
        let mut moved = 0.0;
        let mut errors = f64::MIN_POSITIVE;
        for &Entry { at, .. } in
            session.sample.iter().step_by(session.sample.len().div_ceil(512).max(1))
        {
            let of_side = |side: usize| {
                let error = model.scales[side][at[side]].max(noise)
                    * line_error(session, model, side, at[side]);
                error * error / session.entries.shape[1 - side] as f64
            };
            let error = (of_side(0) + of_side(1)).sqrt();
            // A search is only to be compared with others, and can be rougher.
            let error = if self.holds_out { noise.max(3.0 * error) } else { error };
            moved += (model.predict(at) - before.predict(at)).abs().min(error);
            errors += error;
        }
        moved / errors
    }

    pub fn run(&self, session: &mut Session<'_, '_>, model: &mut Model) -> State {
        /// A new column needs a few sweeps to turn towards anything.
        const FEWEST_SWEEPS: usize = 3;
        /// The factor by which a column that grows is still on its way.
        const GROWING: f64 = 1.07;
        /// The factor by which the noise falls fast.
        const FALLING: f64 = 0.8;
        /// A column is faint below this multiple of λ, or this share of the strongest.
        const FAINT: (f64, f64) = (8.0, 0.2);
        /// The sweeps that lagging lines get once the rest is exact.
        const STRAGGLING: usize = 12;
        let mut state = self.measure(session, model, 0);
        let mut record = state.noise;
        let mut idle = 0;
        let mut is_falling = false;
        for sweep in 1.. {
            if session.run.has_ended() {
                break;
            }
            let before = model.clone();
            let sizes = model.sizes();
            session.sweep(&self.rules(session, model, &state), self.holds_out, model);
            // A line whose scale sets its loss, and whose loss its scale, could swing between two fits for ever.
            if !self.holds_out && idle > 1 && !state.is_exact {
                let pairs = model.scales.iter_mut().flatten().zip(before.scales.iter().flatten());
                pairs.for_each(|(scale, before)| *scale = scale.min(*before));
            }
            let step = model.largest_step(&before);

            if !session.request.non_negative {
                model.rotate();
            }
            let mut targets = model.sizes();
            let is_spiky = model.spiky();
            let strongest = targets.fold(0.0, |most, &size| size.max(most));
            for ((size, before), is_spiky) in targets.iter_mut().zip(&sizes).zip(is_spiky) {
                // A faint column that fades with the noise was fitting that noise, and one that lives
                // on a single line is fitting its outliers. Neither would fade away by itself.
                let is_fading = is_falling && *size < *before && *size < FAINT.0 * state.edge;
                let is_absorbing = is_spiky && *size < FAINT.1 * strongest;
                let is_spurious =
                    self.holds_out && self.shrinkage > 0.0 && (is_fading || is_absorbing);
                *size = (if is_spurious { 0.0 } else { *size }).max(DEAD.1 * state.edge);
            }
            let is_growing =
                targets.iter().zip(&sizes).any(|(now, before)| *now > GROWING * before);
            model.balance(&targets);
            if !model.sides.iter().all(|side| side.as_slice().is_some_and(all_finite)) {
                *model = before;
                break;
            }
            let noise = state.noise;
            state = self.measure(session, model, state.alive);
            is_falling = state.noise < FALLING * noise;
            session.report(model, state.noise / state.signal);
            let is_still = self.movement(session, model, &before, state.noise) <= self.accuracy;

            (record, idle) = if state.noise < 0.9 * record && !state.is_exact {
                (state.noise, 0)
            } else {
                (record, idle + 1)
            };
            state.is_settled = match state.is_exact {
                true => step <= 10.0 * session.settings.tolerance,
                false => is_still && !is_growing && sweep >= FEWEST_SWEEPS,
            };
            let patience = if state.is_exact { STRAGGLING } else { self.patience };
            if state.is_settled || idle >= patience || state.noise < self.goal * state.signal {
                break;
            }
        }
        state
    }
}

/// The error that noise of deviation one leaves in a line's predictions, as the root of their sum of squares.
pub(super) fn line_error(
    session: &Session<'_, '_>,
    model: &Model,
    side: usize,
    line: usize,
) -> f64 {
    let unknowns = (model.rank() + model.offsets / 2) as f64;
    let len = session.entries.shape[1 - side] as f64;
    // A regression on r random partners has the variance r/(n − r − 1) at a new one.
    let seen = session.line_len(side, line) as f64;
    let unseen = 1.0 - (seen / len).min(1.0);
    (len * unknowns / (seen - unseen * (unknowns + 1.0)).max(unknowns + 1.0) / session.mean_weight)
        .sqrt()
}

/// The mean of one side's offsets, and the noise's variance over theirs: empirical Bayes. The rows'
/// offsets carry the matrix's mean.
fn offset_prior(session: &Session<'_, '_>, model: &Model, side: usize, noise: f64) -> (f64, f64) {
    let offsets = model.sides[side].column(side);
    let mean = if side == 0 { offsets.mean().unwrap_or(0.0) } else { 0.0 };
    let squares =
        offsets.iter().map(|offset| (offset - mean).powi(2)).sum::<f64>() / (noise * noise);
    let mut ridge = 0.0;
    // An offset that is shrunk shows only a part of its variance.
    for _ in 0..if squares > 0.0 { 4 } else { 0 } {
        let shown = |line: usize| {
            let seen = session.line_len(side, line) as f64 * session.mean_weight;
            seen / (seen + ridge + f64::MIN_POSITIVE)
        };
        ridge = (0..offsets.len()).map(shown).sum::<f64>() / squares;
    }
    (mean, ridge.min(f64::MAX.sqrt()))
}
