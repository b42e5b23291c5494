//! Preconditioned L-BFGS on a sum of smooth losses of the residuals, one pass for each trial point.

use super::metric::Metric;
use super::noise::Rho;
use super::recovery::{Family, Residuals, jacobian_rows};
use super::session::Session;
use crate::kernels::vectorized;
use crate::linalg::{
    Basis, Cholesky, Secants, Tall, Units, add_scaled, all_finite, inner, norm, quantile, scale,
};
use crate::linalg::{spread, spread_index};
use crate::samples::Local;
use crate::samples::pass::{BATCH, Batch, Slot, Visit};

/// One sample's loss, its derivative in the residual, and the curvature of a parabola above it.
#[derive(Clone, Copy, Default)]
pub(super) struct Term {
    pub loss: f64,
    pub slope: f64,
    pub curvature: f64,
}

pub(super) trait Loss: Sync {
    /// Sample i's term, given its residual and its prediction. The loss applies the weights.
    fn term(&self, i: usize, slot: Slot) -> Term;

    /// ρ and 1/σ², if every sample's loss is ρ(residual/σ).
    fn uniform(&self) -> Option<(Rho, f64)> {
        None
    }
}

/// For a pass that only fills the slots.
pub(super) struct NoLoss;

impl Loss for NoLoss {
    fn term(&self, _: usize, _: Slot) -> Term {
        Term::default()
    }
}

/// When to stop: once Newton's step would lower the loss by less than `absolute`, and than
/// `relative` times the loss.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub absolute: f64,
    pub relative: f64,
}

const MOST_ITERATIONS: usize = 400;
/// The fraction of the predicted decrease that a step must achieve.
const ARMIJO: f64 = 1e-4;
/// Up to this many unknowns the Gauss–Newton matrix pays even where the rows are isotropic, and up
/// to the second number where they are not.
const FEW_UNKNOWNS: usize = 32;
const MOST_DENSE_UNKNOWNS: usize = 256;
const ROWS_PER_UNKNOWN: usize = 2000;
/// The iterations that one Gauss–Newton matrix of a nonlinear problem serves.
const REFRESH: usize = 12;
/// Marquardt's damping, relative to the diagonal: at first, and at the least.
const FIRST_DAMPING: f64 = 1e-3;
const LEAST_DAMPING: f64 = 1e-13;

enum Preconditioner {
    /// Right in shape at best: the secants give it its size.
    Metric(Option<Metric>),
    /// The damped Gauss–Newton matrix.
    Damped(Cholesky<f64>),
    /// The same of a linear problem, which is never damped and may be very ill conditioned.
    Basis(Basis),
}

impl Preconditioner {
    fn apply(&self, v: &[f64]) -> Vec<f64> {
        let mut out = v.to_vec();
        match self {
            Preconditioner::Metric(None) => {}
            Preconditioner::Metric(Some(metric)) => metric.apply(v, &mut out),
            Preconditioner::Damped(factor) => factor.solve(&mut out),
            Preconditioner::Basis(basis) => out = basis.solve(v),
        }
        out
    }
}

/// A point with its residuals, and what has been learnt of the curvature. That is kept from one
/// loss to the next, for a new noise level changes little but the loss's size.
pub(super) struct Minimizer<'a> {
    form: &'a dyn Residuals,
    pub x: Vec<f64>,
    /// Each sample's residual and prediction at x; NaN if it is masked or says nothing.
    pub slots: Vec<Slot>,
    secants: Secants,
    preconditioner: Option<Preconditioner>,
    age: usize,
    damping: f64,
    /// What the loss is multiplied by, to bring its Hessian to order one.
    gauge: f64,
}

impl<'a> Minimizer<'a> {
    /// Takes one pass.
    pub fn new(session: &mut Session<'_>, form: &'a dyn Residuals, x: Vec<f64>) -> Self {
        let mut slots = vec![[0.0; 2]; session.shape.count];
        evaluate(session, form, &x, (&NoLoss, 1.0), (&mut [], &mut slots));
        let (secants, damping) = (Secants::default(), FIRST_DAMPING);
        Minimizer { form, x, slots, secants, preconditioner: None, age: 0, damping, gauge: 1.0 }
    }

    /// The typical residual over the typical prediction.
    pub fn level(&self) -> f64 {
        let sample =
            spread(self.slots.len(), 256).map(|i| self.slots[i]).filter(|slot| !slot[0].is_nan());
        let (mut residuals, sizes): (Vec<f64>, Vec<f64>) =
            sample.map(|slot| slot.map(f64::abs).into()).unzip();
        quantile(&mut residuals, 0.5) * sizes.len() as f64 / sizes.iter().sum::<f64>()
    }

    /// Descends, and returns the loss and whether the goal was met or rounding hides the rest.
    pub fn minimize(
        &mut self,
        session: &mut Session<'_>,
        loss: &impl Loss,
        goal: Goal,
    ) -> (f64, bool) {
        self.gauge = self.gauge_for(loss);
        let (mut gradient, mut trial_gradient) = (self.x.clone(), self.x.clone());
        let (form, gauged) = (self.form, (loss, self.gauge));
        let mut value = evaluate(session, form, &self.x, gauged, (&mut gradient, &mut self.slots));
        let mut settled = false;
        for _ in 0..MOST_ITERATIONS {
            if session.end.is_some() || !(value.is_finite() && all_finite(&gradient)) {
                break;
            }
            let least_gain = f64::min(goal.absolute * self.gauge, goal.relative * value);
            let direction = self.direction(session, loss, &gradient);
            let gain = -inner(&gradient, &direction);
            let (mut length, mut accepted) = (1.0, None);
            let is_worth_trying = |length: f64| {
                length * gain > least_gain
                    && length * norm(&direction) > 0.5 * session.shape.precision * norm(&self.x)
            };
            let mut lengths_left =
                (0..).take_while(|&k| is_worth_trying(0.25f64.powi(k))).count().min(40);
            let tried = lengths_left > 0;
            while accepted.is_none() && lengths_left > 0 && session.end.is_none() {
                let mut trial = self.x.clone();
                add_scaled(length, &direction, &mut trial);
                session.project(&mut trial);
                let new =
                    evaluate(session, form, &trial, gauged, (&mut trial_gradient, &mut self.slots));
                let step = difference(&trial, &self.x);
                // Close to the minimum the loss has too few digits, and the slope decides.
                let flatter = inner(&trial_gradient, &step).abs() < -0.9 * inner(&gradient, &step)
                    && new <= value * (1.0 + 1e3 * session.shape.precision);
                let lower = new < value + ARMIJO * inner(&gradient, &step).min(0.0);
                if (lower || flatter) && all_finite(&trial_gradient) {
                    accepted = Some((trial, step, new));
                } else {
                    (length, lengths_left) = (0.25 * length, lengths_left - 1);
                }
            }
            let Some((trial, step, new)) = accepted else {
                if tried {
                    evaluate(session, form, &self.x, (&NoLoss, 1.0), (&mut [], &mut self.slots));
                }
                if session.end.is_none() && self.has_second_opinion(tried) {
                    continue;
                }
                settled = session.end.is_none() && gain.is_finite();
                break;
            };
            if let Some(preconditioner) = &self.preconditioner {
                let change = difference(&trial_gradient, &gradient);
                self.secants.push(step, change, &|v| preconditioner.apply(v));
            }
            self.grow_older(length);
            (self.x, value) = (trial, new);
            std::mem::swap(&mut gradient, &mut trial_gradient);
            session.report(&self.x, self.level());
        }
        (value / self.gauge, settled)
    }

    /// After a direction that gave nothing, prepares a better one if there can be one: secants
    /// may mislead, and damping hides what is to be gained along the weak directions.
    fn has_second_opinion(&mut self, tried: bool) -> bool {
        if tried && !self.secants.is_empty() {
            self.secants = Secants::default();
            return true;
        }
        let damped = matches!(self.preconditioner, Some(Preconditioner::Damped(_)));
        let hidden = !tried && damped && self.damping > LEAST_DAMPING;
        if hidden {
            (self.damping, self.preconditioner) = (LEAST_DAMPING, None);
        }
        hidden
    }

    /// Marquardt's rule: a step that had to be shortened calls for more damping.
    fn grow_older(&mut self, length: f64) {
        self.age += 1;
        let overshot = length < 0.2;
        let is_stale = match self.preconditioner {
            Some(Preconditioner::Damped(_)) => overshot || self.age >= REFRESH,
            _ => self.age >= 4 * REFRESH,
        };
        if is_stale {
            let damping =
                if overshot { 30.0 * self.damping.max(1e-8) } else { 0.01 * self.damping };
            (self.damping, self.preconditioner) = (damping.clamp(LEAST_DAMPING, 1e3), None);
        }
    }

    /// The quasi-Newton step, along the coordinates that are free to move.
    fn direction(
        &mut self,
        session: &mut Session<'_>,
        loss: &impl Loss,
        gradient: &[f64],
    ) -> Vec<f64> {
        let preconditioner = match self.preconditioner.take() {
            Some(preconditioner) => preconditioner,
            None => {
                (self.age, self.secants) = (0, Secants::default());
                self.precondition(session, loss)
            }
        };
        let bounded = session.non_negative;
        let free = |mut v: Vec<f64>| {
            let held = |j: &usize| self.x[*j] <= 0.0 && gradient[*j] > 0.0;
            (0..if bounded { v.len() } else { 0 }).filter(held).for_each(|j| v[j] = 0.0);
            v
        };
        let mut direction =
            free(self.secants.apply(free(gradient.to_vec()), &|v| preconditioner.apply(v)));
        let mut length = -1.0;
        if self.secants.is_empty() && matches!(preconditioner, Preconditioner::Metric(_)) {
            // The minimum of the Gauss–Newton parabola along d: ⟨g, d⟩/Σ curvature·⟨∇c, d⟩².
            let (at, gauge) = ((&self.x[..], Some(&direction[..])), self.gauge);
            let [bend, _] = session.scan(self.form, at, (&mut [], &mut []), |visit, _| {
                let slot = [visit.local.value, visit.local.prediction];
                (0.0, [gauge * loss.term(visit.index, slot).curvature * visit.along.powi(2), 0.0])
            });
            length = if bend > 0.0 { -inner(gradient, &direction) / bend } else { 0.0 };
        }
        scale(length, &mut direction);
        self.preconditioner = Some(preconditioner);
        direction
    }

    fn precondition(&self, session: &mut Session<'_>, loss: &impl Loss) -> Preconditioner {
        let (problem, shape) = (session.problem, session.shape);
        let by_geometry = || {
            Preconditioner::Metric(problem.geometry.metric(&self.x, self.level(), shape.precision))
        };
        if !problem.affords_jacobian(MOST_DENSE_UNKNOWNS)
            || (problem.generic && shape.unknowns > FEW_UNKNOWNS)
        {
            return by_geometry();
        }
        let factor = |i: usize| (self.gauge * curvature(loss, i, self.slots[i])).sqrt();
        let fill = jacobian_rows(self.form, &self.x, factor);
        let jacobian = Tall { count: shape.count, width: shape.unknowns, fill: &fill };
        if problem.family == Family::Linear {
            // A sample of very many rows gives the matrix to a few percent, unless it misses a column.
            let stride = shape.count / (ROWS_PER_UNKNOWN * shape.unknowns);
            if stride > 1 {
                let spaced =
                    jacobian_rows(self.form, &self.x, |i| factor(i) * (stride as f64).sqrt());
                let fill = |rows: &[usize], out: &mut [f64]| {
                    spaced(&Vec::from_iter(rows.iter().map(|&k| spread_index(k, stride))), out)
                };
                let sample = Tall { count: shape.count / stride, fill: &fill, ..jacobian };
                let basis = Basis::new(sample, 64.0 * shape.precision, Units::PerColumn);
                session.spend_samples(basis.passes * sample.count as u64);
                if basis.rank() == shape.unknowns {
                    return Preconditioner::Basis(basis);
                }
            }
            let basis = Basis::new(jacobian, 64.0 * shape.precision, Units::PerColumn);
            session.spend(basis.passes);
            return Preconditioner::Basis(basis);
        }
        session.spend(1);
        let mut normal = jacobian.gram(None);
        // A quadratic problem's columns share a unit, and one that is nearly empty is damped as
        // much as the rest. That also bounds the steps along the symmetries.
        let mean = normal.diag().sum() / shape.unknowns as f64;
        let floor = if problem.family.is_quadratic() {
            1e3 * LEAST_DAMPING.max(1e-3 * self.damping)
        } else {
            1e-30
        };
        normal.diag_mut().mapv_inplace(|value| value + self.damping * value + floor * mean);
        Cholesky::new(normal.into_iter().collect(), shape.unknowns, 0.0)
            .map_or_else(by_geometry, Preconditioner::Damped)
    }

    /// One over Σ curvature·(row scale)², from a sample.
    fn gauge_for(&self, loss: &impl Loss) -> f64 {
        let sample = spread(self.slots.len(), 1024);
        let bend = |i: usize| curvature(loss, i, self.slots[i]) * self.form.row_scale(i).powi(2);
        let total = self.slots.len() as f64 / sample.len() as f64 * sample.map(bend).sum::<f64>();
        if total.is_normal() { total.recip() } else { 1.0 }
    }
}

/// A sample's curvature, and zero if it says nothing.
pub(super) fn curvature(loss: &impl Loss, i: usize, slot: Slot) -> f64 {
    if slot[0].is_nan() { 0.0 } else { loss.term(i, slot).curvature }
}

fn difference(x: &[f64], y: &[f64]) -> Vec<f64> {
    x.iter().zip(y).map(|(x, y)| x - y).collect()
}

/// One pass, for `gauge` times the loss and its gradient, and for the slots.
pub(super) fn evaluate(
    session: &mut Session<'_>,
    form: &dyn Residuals,
    x: &[f64],
    (loss, gauge): (&impl Loss, f64),
    outputs: (&mut [f64], &mut [Slot]),
) -> f64 {
    if let Some((rho, precision)) = loss.uniform() {
        session.spend(1);
        let rule = |batch: Batch<'_>| {
            [
                gauge
                    * vectorized(
                        #[inline(always)]
                        || uniform_terms(batch, rho, precision, gauge),
                    ),
                0.0,
            ]
        };
        return form.scan((x, None), outputs.0, outputs.1, &rule)[0];
    }
    session.scan(form, (x, None), outputs, |Visit { index, local, .. }, slot| {
        *slot = slot_of(local);
        let term = loss.term(index, [local.value, local.prediction]);
        (gauge * term.slope, [gauge * term.loss, 0.0])
    })[0]
}

#[inline(always)]
fn slot_of(local: Local) -> Slot {
    let says_nothing = (local.value == 0.0) & (local.gradient_squared == 0.0);
    if says_nothing { [f64::NAN; 2] } else { [local.value, local.prediction] }
}

/// The same for a uniform loss, in loops that vectorize: on short rows they are much of a pass.
#[inline(always)]
fn uniform_terms(batch: Batch<'_>, rho: Rho, precision: f64, gauge: f64) -> f64 {
    let (mut residuals, mut slopes, mut losses) = ([0.0; BATCH], [0.0; BATCH], [0.0; 8]);
    for ((local, slot), residual) in batch.locals.iter().zip(batch.slots).zip(&mut residuals) {
        (*slot, *residual) = (slot_of(*local), local.value);
    }
    for (residuals, slopes) in
        residuals.as_chunks::<8>().0.iter().zip(slopes.as_chunks_mut::<8>().0)
    {
        for k in 0..8 {
            let squared = residuals[k] * residuals[k] * precision;
            let curvature = rho.weight(squared) * (gauge * precision);
            slopes[k] = if curvature == 0.0 { 0.0 } else { curvature * residuals[k] };
            losses[k] += rho.loss(squared);
        }
    }
    batch.multiples[..BATCH].copy_from_slice(&slopes);
    losses.iter().sum()
}
