//! The search: gated prox-linear block steps, in stages whose step decays geometrically.
//!
//! A pixel of the object takes steps of 1/(M + D/β), where M is the most light that one window gives
//! it and D is the total. With a large β that is the step of Maiden's rPIE, and with β = 1 a whole
//! pass adds up to one preconditioned gradient step. The weight is the same for every window, so
//! decaying steps approach a minimum of the plain loss. The probe's steps mirror the object's.

use super::super::probe::{centroid, largest};
use super::calibration::restraint;
use super::detector::{Fit, Gate};
use super::merge::Merger;
use super::passes::Rule;
use super::session::Session;
use crate::linalg::scalar::Element;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Way, add_scaled, all_finite, random, scale};
use crate::{Complex, Real, Scalar};

/// β in each stage.
const STAGES: [f64; 4] = [1000.0, 30.0, 10.0, 3.0];
/// Progress is judged over as many passes as read so many measurements, up to a limit: a small scan
/// takes few steps in a pass, and can afford the wait.
const JUDGED_OVER: (usize, usize) = (8_000_000, 12);
/// The level from which a quasi-Newton method is the faster way on.
const CLOSE: f64 = 1e-3;
/// The least and the most share of the probe's peak in a pixel's M.
const DAMPING: (f64, f64) = (0.05, 0.25);
/// With momentum, this many of a batch's windows share one full step of the probe; and the most momentum.
const MOMENTUM: (f64, f64) = (1.6, 0.8);
/// The passes that the object gets before its features are asked where a window is.
const PASSES_UNMOVED: usize = 3;
/// The passes that the object gets where the probe waits for it.
pub(super) const HEAD_START: usize = 2;
/// The most that a position moves in a pass, in pixels.
const LONGEST_MOVE: f64 = 0.3;
/// The share of Newton's step that a gain takes, which leaves the rest to the object.
const GAIN_STEP: f64 = 0.7;

#[derive(Clone, Copy)]
pub(super) struct Plan {
    /// A stage ends once the residual has fallen by less than this fraction.
    pub patience: f64,
    /// Whether it keeps the probe's light within a pixel of where the guess has it. Probe and object
    /// can drift together almost for free, and end with the probe's edge cut off by its window.
    pub pins_probe: bool,
    /// The passes that the object gets to itself. That costs time, but a probe that moves at once can learn the mean pattern,
    /// and leave the object flat.
    pub probe_waits: usize,
}

/// Descends on the `chosen` patterns. Returns the last pass's level, which is infinite if x has overflowed.
pub(super) fn search<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: &mut [Complex<T>],
    chosen: &[usize],
    plan: Plan,
) -> f64
where
    Complex<T>: Scalar,
{
    let scan = &session.problem.optics.scan;
    if chosen.is_empty() {
        return f64::INFINITY;
    }
    let mut descent = Descent::new(session, chosen);
    // Elsewhere the probe gives the mean pattern from the start.
    descent.probe_waits = if session.problem.is_far() { plan.probe_waits } else { 0 };
    for (stage, relaxation) in STAGES.into_iter().enumerate() {
        let mut before = if stage == 0 { f64::INFINITY } else { descent.level };
        loop {
            for _ in 0..(JUDGED_OVER.0 / (scan.count() * scan.window_len())).clamp(1, JUDGED_OVER.1)
            {
                if session.run.has_ended() || descent.level <= CLOSE {
                    return descent.level;
                }
                if plan.pins_probe {
                    pin_probe(session, x);
                }
                descent.pass(session, x, relaxation);
                if !all_finite(x) {
                    return f64::INFINITY;
                }
                session.report(x, descent.level);
            }
            if descent.level
                >= (1.0 - plan.patience) * std::mem::replace(&mut before, descent.level)
            {
                break;
            }
        }
    }

    descent.level
}

/// A search of so many `passes`, whose step decays in the last third. `probe_waits` is as in a [`Plan`]. The observer does not see it.
pub(super) fn rehearse<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: &mut [Complex<T>],
    passes: usize,
    probe_waits: usize,
) where
    Complex<T>: Scalar,
{
    let mut descent = Descent::new(session, &session.used);
    descent.probe_waits = probe_waits;
    for pass in 0..passes {
        if !session.run.has_ended() && all_finite(x) {
            descent.pass(
                session,
                x,
                if 3 * (passes - pass) <= passes { STAGES[3] } else { STAGES[0] },
            );
        }
    }
}

fn pin_probe<T: Real>(session: &Session<'_, '_, T>, x: &mut [Complex<T>])
where
    Complex<T>: Scalar,
{
    let problem = session.problem;
    let optics = &session.problem.optics;
    let mut probe = session.probe(x);
    let [from, to] = [&probe, &problem.guess].map(|probe| centroid(probe, optics.scan.window));
    // Only a move by whole pixels is free. The patterns choose the rest, which matters where they reach the detector's edge.
    let by = [0, 1].map(|axis| (to[axis] - from[axis]).trunc());
    if problem.is_far() && !problem.is_probe_fixed && by[0].hypot(by[1]).is_normal() {
        optics.shift(by, &mut probe);
        optics.convert(Way::There, &mut probe);
        optics.scan.parts_mut(x)[1].copy_from_slice(&probe);
    }
}

struct Descent<T> {
    order: Vec<usize>,
    gates: Vec<Option<Gate>>,
    weights: Vec<T>,
    velocity: Vec<Complex<T>>,
    level: f64,
    excess: f64,
    taken: usize,
    probe_waits: usize,
}

impl<T: Real> Descent<T>
where
    Complex<T>: Scalar,
{
    fn new(session: &Session<'_, '_, T>, chosen: &[usize]) -> Self {
        let scan = &session.problem.optics.scan;
        Descent {
            order: chosen.to_vec(),
            gates: vec![None; scan.count()],
            weights: vec![T::zero(); scan.lens()[0]],
            velocity: vec![Complex::default(); scan.lens()[1]],
            level: 1.0,
            excess: 1.0,
            taken: 0,
            probe_waits: 0,
        }
    }

    fn pass(&mut self, session: &mut Session<'_, '_, T>, x: &mut [Complex<T>], relaxation: f64) {
        let scan = &session.problem.optics.scan;
        let least = session.least_gate(self.level);
        let storage = &session.problem.patterns.storage;
        random::shuffle(&mut session.rng, &mut self.order);
        let mut order = storage.own(&self.order);
        let mixed = storage.group_by_blocks(&mut order).max(1);
        let count = self.order.len() as f64;
        let batch_len = session.passes.batch_len();
        let largest_share = storage.largest_share(&self.order);
        // The windows in a batch of all the processes.
        let whole_batch = batch_len as f64 * count / largest_share.max(1) as f64;
        let [_, light] = session.light(x);
        let peak = largest(light.iter().copied());
        // Dim pixels are held back as far as the residual is large. A batch's windows overlap by
        // chance, which asks for shorter steps as decay does.
        let damping = (2.0 * self.level).clamp(DAMPING.0, DAMPING.1);
        let [own, floor, shared] = [
            1.0 - damping,
            damping * peak,
            relaxation.recip() + (batch_len - 1) as f64 / mixed as f64,
        ]
        .map(T::of);
        scan.illuminate(&order, &light, &mut self.weights, |total, most| {
            (own * most + floor + shared * total).recip()
        });
        let batches = largest_share.div_ceil(batch_len);
        let mut merger = storage.team().map(|team| Merger::new(team, scan, x, batches));
        if let Some(merger) = &merger {
            let mut own = vec![T::zero(); self.weights.len()];
            scan.illuminate(&order, &light, &mut own, |total, _| total);
            merger.shorten(&mut self.weights, &own, relaxation);
        }
        // Every window moves the probe, so a batch shares one step. Momentum makes up for that.
        let brightest = largest(scan.parts(x)[0].iter().map(Complex::norm_sqr));
        let probe_share =
            f64::from(self.taken >= self.probe_waits) / (whole_batch + count / relaxation);

        let momentum = (1.0 - MOMENTUM.0 / whole_batch).min(MOMENTUM.1);
        let position_weights = if self.taken >= PASSES_UNMOVED {
            session.position_weights(x, &light)
        } else {
            Vec::new()
        };
        // The root of a count of a photon or two is far from the root of its mean, but for an offset.
        let offset = 0.5 * session.quantum * session.quantum.min(1.0)
            + 2.0 * session.read_variance.max(0.0).sqrt();
        let Session { fits_gains, fits_background, quantum, .. } = *session;
        let dim = session.problem.dim();
        // The background's curvature, as a mean over the latest pass.
        let mut stiffness = 0.0;
        let mut seen = 0.0;
        let mut fit = Fit::default();
        let mut pull = vec![Complex::default(); self.velocity.len()];
        session.passes.over(&order, |passes| {
            // Every process takes as many steps of the probe, even if it has no windows left.
            let padded = order.chunks(batch_len).chain(std::iter::repeat(&[][..]));
            for (taken, batch) in (1..=batches).zip(padded).take_while(|_| !is_cancelled()) {
                passes.evaluate(x, batch, Rule::Gated { gates: &self.gates, least, offset });
                let (point, calibration) = x.split_at_mut(dim);
                let (gains, background) = calibration.split_at_mut(scan.count());
                let [object, probe, corrections] = scan.parts_mut(point);
                // Early on, both grow several times within a pass, and the steps that it began with would overshoot.
                let growth = passes.slots().map(|slot| slot.probe_peak / peak).fold(1.0, f64::max);
                let probe_step = probe_share
                    / passes.slots().map(|slot| slot.brightness).fold(brightest, f64::max);
                passes.add_windows(object, Some((&self.weights, T::of(growth.recip()))));
                if let Some(merger) = &mut merger {
                    merger.after_batch(taken, object);
                }
                pull.fill(Complex::default());
                passes
                    .drain_probe(if probe_step.is_finite() { probe_step } else { 0.0 }, &mut pull);
                storage.sum(&mut pull);
                scale(momentum, &mut self.velocity);
                add_scaled(1.0, &pull, &mut self.velocity);
                add_scaled(1.0, &self.velocity, probe);
                for slot in passes.slots() {
                    fit.add(slot.fit);
                    self.gates[slot.pattern] = Some(slot.gate);
                    let restraint =
                        restraint(slot.fit.misfit, self.excess, scan.window_len(), quantum);
                    let pull = slot.pulls.gain[0] - restraint * gains[slot.pattern].re.real_part();
                    let step = GAIN_STEP * pull / (slot.pulls.gain[1] + restraint);
                    if fits_gains && step.is_finite() {
                        gains[slot.pattern].re += T::of(step);
                    }
                    stiffness += slot.pulls.background[1];
                    seen += 1.0;
                    let step = slot.pulls.background[0]
                        / (stiffness / seen
                            * (2.0 * batch_len as f64 + order.len() as f64 / relaxation));
                    if fits_background && step.is_finite() {
                        background[0].re = (background[0].re + T::of(step)).max(T::zero());
                    }
                    if let Some(weight) = position_weights.get(slot.pattern) {
                        let step = slot
                            .in_shift
                            .map(|pull| (weight * pull).clamp(-LONGEST_MOVE, LONGEST_MOVE));
                        corrections[slot.pattern] += Complex::from_parts(step[0], step[1]);
                    }
                }
            }
        });
        let fit = merger.map_or(fit, |merger| merger.after_pass(scan, x, order.len(), fit));
        session.spend(self.order.len());
        self.level = fit.level();
        self.excess = fit.excess(session.quantum * count * scan.window_len() as f64);
        self.taken += 1;
    }
}
