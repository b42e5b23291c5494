//! Descent on a robust loss of the residuals, one pass for each trial point.

use super::loss::RobustLoss;
use super::preconditioner::Preconditioner;
use super::recovery::Residuals;
use super::session::Session;
use crate::linalg::{Damping, Lbfgs, Objective, Step, inner, quantile, spread};
use crate::samples::pass::Slot;

/// When to stop: once Newton's step would lower the loss by less than `absolute`, and than
/// `relative` times the loss.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub absolute: f64,
    pub relative: f64,
}

const MOST_ITERATIONS: usize = 400;
/// More secants save few passes, and each costs two points of memory.
const SECANTS: usize = 8;
/// The iterations that one Gauss–Newton matrix of a nonlinear problem serves.
const REFRESH: usize = 12;

/// A point with its residuals, and what has been learnt of the curvature. That is kept from one
/// loss to the next, for a new noise level changes little but the loss's size.
pub(super) struct Minimizer<'a> {
    form: &'a dyn Residuals,
    pub x: Vec<f64>,
    /// Each sample's residual and prediction at x; NaN if it is masked or says nothing.
    pub slots: Vec<Slot>,
    /// The loss at x.
    pub value: f64,
    lbfgs: Lbfgs<f64>,
    preconditioner: Preconditioner,
    /// The steps that the preconditioner still serves.
    life: usize,
    damping: Damping,
}

/// The loss times `gauge`, which brings its Hessian to order one.
struct Gauged<'g, 'a, 'r> {
    session: &'g Session<'a, 'r>,
    form: &'g dyn Residuals,
    loss: &'g RobustLoss,
    gauge: f64,
    slots: &'g mut [Slot],
    preconditioner: &'g mut Preconditioner,
}

impl<'a> Minimizer<'a> {
    /// Takes one pass.
    pub fn new(session: &Session<'_, '_>, form: &'a dyn Residuals, x: Vec<f64>) -> Self {
        let mut slots = vec![[0.0; 2]; session.shape.count];
        session.fill(form, &x, &mut slots);
        let lbfgs = Lbfgs::new(SECANTS);
        let preconditioner = Preconditioner::Metric(None);
        Minimizer {
            form,
            x,
            slots,
            value: f64::NAN,
            lbfgs,
            preconditioner,
            life: 0,
            damping: Damping::FIRST,
        }
    }

    /// Descends, and returns whether the goal was met or rounding hides the rest.
    pub fn minimize(&mut self, session: &Session<'_, '_>, loss: &RobustLoss, goal: Goal) -> bool {
        let gauge = self.gauge_for(loss);
        let Minimizer { form, x, slots, value, lbfgs, preconditioner, life, damping } = self;
        let objective = &mut Gauged { session, form: *form, loss, gauge, slots, preconditioner };
        lbfgs.begin(objective, x);
        for _ in 0..MOST_ITERATIONS {
            *value = lbfgs.value / gauge;
            if *life == 0 && !session.run.has_ended() {
                *life = objective.renew_preconditioner(x, damping.value);
                lbfgs.forget();
            }
            let is_damped = matches!(objective.preconditioner, Preconditioner::Damped(_));
            let step = lbfgs.step(objective, x, gauge * goal.absolute.min(goal.relative * *value));
            if matches!(step, Step::Failed | Step::Impossible) && !session.run.is_stopped() {
                session.fill(*form, x, objective.slots);
            }
            match step {
                Step::Taken(length) => {
                    *life -= 1;
                    // Marquardt's rule. A renewal follows many steps, so it counts twice.
                    if is_damped && length < 0.2 {
                        *life = 0;
                        damping.value = damping.value.max(1e-8);
                        (0..2).for_each(|_| _ = damping.raise());
                    } else if *life == 0 {
                        (0..2).for_each(|_| damping.lower());
                    }
                    session.report(x, level(objective.slots));
                }
                // Secants may mislead, and damping hides what is to be gained along the weak directions.
                Step::Failed if lbfgs.forget() => {}
                Step::Needless if is_damped && damping.value > Damping::LEAST.value => {
                    *damping = Damping::LEAST;
                    *life = 0;
                }
                _ => return step != Step::Impossible,
            }
        }
        self.value = self.lbfgs.value / gauge;
        false
    }

    /// One over Σ curvature·(row scale)², from a sample.
    fn gauge_for(&self, loss: &RobustLoss) -> f64 {
        let sample = spread(self.slots.len(), 1024);
        let bend = |i: usize| loss.curvature(i, self.slots[i]) * self.form.row_scale(i).powi(2);
        let total = self.slots.len() as f64 / sample.len() as f64 * sample.map(bend).sum::<f64>();
        if total.is_normal() { total.recip() } else { 1.0 }
    }
}

/// The typical residual over the typical prediction.
pub(super) fn level(slots: &[Slot]) -> f64 {
    let sample = spread(slots.len(), 256).map(|i| slots[i]).filter(|slot| !slot[0].is_nan());
    let (mut residuals, sizes): (Vec<f64>, Vec<f64>) =
        sample.map(|slot| slot.map(f64::abs).into()).unzip();
    quantile(&mut residuals, 0.5) * sizes.len() as f64 / sizes.iter().sum::<f64>()
}

impl Gauged<'_, '_, '_> {
    /// Returns the steps that it may serve.
    fn renew_preconditioner(&mut self, x: &[f64], damping: f64) -> usize {
        let Gauged { session, form, loss, gauge, .. } = *self;
        let slots = &*self.slots;
        let factor = |i: usize| (gauge * loss.curvature(i, slots[i])).sqrt();
        let by_geometry =
            || session.problem.geometry.metric(x, level(slots), session.shape.precision);
        *self.preconditioner = Preconditioner::gauss_newton(session, form, x, &factor, damping)
            .unwrap_or_else(|| Preconditioner::Metric(by_geometry()));
        if matches!(self.preconditioner, Preconditioner::Damped(_)) { REFRESH } else { 4 * REFRESH }
    }
}

impl Objective<f64> for Gauged<'_, '_, '_> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.loss.evaluate(self.session, self.form, x, self.gauge, (gradient, self.slots))
    }

    fn precondition(&self, v: &mut [f64]) {
        self.preconditioner.apply(v);
    }

    fn precision(&self) -> f64 {
        self.session.shape.precision
    }

    fn has_ended(&self) -> bool {
        self.session.run.has_ended()
    }

    /// The minimum of the Gauss–Newton parabola along d: ⟨g, d⟩/Σ curvature·⟨∇c, d⟩².
    fn first_length(&mut self, x: &[f64], gradient: &[f64], direction: &[f64]) -> f64 {
        let Gauged {
            session, form, loss, gauge, preconditioner: Preconditioner::Metric(_), ..
        } = self
        else {
            return 1.0;
        };
        let [bend, _] =
            session.scan(*form, (x, Some(direction)), (&mut [], &mut []), |visit, _| {
                let curvature =
                    loss.curvature(visit.index, [visit.local.value, visit.local.prediction]);
                (0.0, [*gauge * curvature * visit.along.powi(2), 0.0])
            });
        if bend > 0.0 { inner(gradient, direction) / bend } else { 0.0 }
    }

    fn project(&self, x: &mut [f64]) {
        self.session.project(x);
    }

    fn hold(&self, x: &[f64], gradient: &[f64], v: &mut [f64]) {
        if self.session.non_negative {
            (0..v.len()).filter(|&j| x[j] <= 0.0 && gradient[j] > 0.0).for_each(|j| v[j] = 0.0);
        }
    }
}
