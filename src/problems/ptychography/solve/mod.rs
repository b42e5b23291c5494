//! `solve()` on a scan: the same search, estimate and verdict as on any recovery problem, but with
//! nothing kept for each measurement, and in the probe's own precision.

mod detector;
mod estimate;
mod minimize;
mod passes;
mod prior;
mod report;
mod search;
mod session;
mod survey;
mod verdict;

use super::Ptychography;
use super::probe::{defocus, largest};
use crate::errors::check;
use crate::linalg::{Way, all_finite, norm, scale};
use crate::{Complex, Real, Result, Scalar, Solution, SolveOptions};
use estimate::{Estimate, estimate};
use search::{Plan, search};
use session::{Session, Units};
use verdict::{Witness, is_alike};

/// The probe that a later search starts from.
#[derive(Clone, Copy, PartialEq)]
enum Start {
    /// The best so far.
    Found,
    /// The guess, with this phase added at its root-mean-square radius. Under a probe without
    /// curvature, an object can hardly be told from its twin.
    Defocused(f64),
}

/// The first search, and those that follow while some patterns are held out.
const FIRST: Plan = Plan { patience: 0.05, pins_probe: true };
const PATIENT: Plan = Plan { patience: 0.01, pins_probe: true };
const FREE: Plan = Plan { patience: 0.01, pins_probe: false };
const LATER: [(Start, Plan); 6] = [
    (Start::Found, FIRST),
    (Start::Defocused(0.5), FIRST),
    (Start::Defocused(-0.5), FIRST),
    (Start::Found, PATIENT),
    (Start::Defocused(0.0), FREE),
    (Start::Found, FREE),
];
/// A residual from this level up, if it is not the counts' own noise, is what a real instrument leaves.
/// A search of the scan's middle that ends within the factor of it fits as well.
const INSTRUMENTAL: (f64, f64) = (0.05, 1.1);
/// Two estimates whose residuals are within this factor are equally good.
const EQUALLY_GOOD: f64 = 1.02;

pub(super) fn solve<T: Real>(
    problem: &Ptychography<'_, T>,
    options: &SolveOptions<'_, Complex<T>>,
) -> Result<Solution<Complex<T>>>
where
    Complex<T>: Scalar,
{
    check::allocation::<[Complex<T>; 7]>("solve's workspace", &[problem.dim()])?;
    let (scan, (units, mut x)) = (&problem.optics.scan, Units::start(problem));
    let (warm_start, session) =
        (options.method.warm_start(problem.dim())?, &mut Session::new(problem, units, options)?);
    if session.units.intensity == 0.0 {
        session.end = Some(crate::Status::Underdetermined);
    }
    let all = Vec::from_iter(0..scan.count());
    let mut level = 1.0;
    if let Some(point) = warm_start.filter(|_| session.end.is_none()) {
        x = point;
        session.units.import(problem, &mut x);
    } else {
        level = search(session, &mut x, &all, FIRST);
    }
    let mut best =
        estimate(session, (if all_finite(&x) { x } else { Units::start(problem).1 }, level));
    let (held_out, mut witness) = (verdict::held_out(scan), Witness::default());
    let rest = Vec::from_iter(scan.outwards().into_iter().filter(|k| !held_out.contains(k)));
    let is_mostly_noise = best.is_noise || best.survey.is_nearly_poisson(session.quantum);
    if best.level() >= INSTRUMENTAL.0 && !is_mostly_noise && best.unknowns.is_some() {
        let (mut x, inner) = (
            restart(session, &best, Start::Defocused(0.5)),
            &rest[..rest.len().min(verdict::INNER)],
        );
        if search(session, &mut x, inner, FIRST) <= INSTRUMENTAL.1 * best.survey.level_on(inner)
            && is_alike(session, [&x, &best.x], inner)
        {
            witness.hear(session, &x, &best, &held_out);
        }
    }
    let is_confirmed = witness.confirms(&best, true);
    for (start, plan) in LATER.into_iter().skip(usize::from(best.is_noise)) {
        if is_confirmed || session.end.is_some() || best.unknowns.is_none() {
            break;
        }
        let mut x = restart(session, &best, start);
        let level = search(session, &mut x, &rest, plan);
        if level.is_infinite() {
            continue;
        }
        // The probe of a poor minimum can lead back to it, so only a start that owes it nothing bears it out.
        let is_independent = start != Start::Found || problem.is_probe_fixed;
        witness.hear(session, &x, &best, &held_out);
        witness.compare(session, is_independent.then_some(&x), &best);
        let mut is_repeated = false;
        if !(best.is_exact || witness.confirms(&best, is_repeated)) {
            let mut other = estimate(session, (x, level));
            is_repeated = is_independent
                && (other.level() / best.level()).ln().abs() <= EQUALLY_GOOD.ln()
                && is_alike(session, [&other.x, &best.x], &all);
            if other.is_better_than(&best) {
                std::mem::swap(&mut best, &mut other);
            }
            witness.compare(session, is_independent.then_some(&other.x), &best);
        }
        if witness.confirms(&best, is_repeated) {
            break;
        }
    }
    let status = verdict::status(session, &best, &witness);
    report::solution(session, best, status)
}

/// A flat object at the best positions.
fn restart<T: Real>(session: &Session<'_, T>, best: &Estimate<T>, start: Start) -> Vec<Complex<T>>
where
    Complex<T>: Scalar,
{
    let (scan, mut x) = (&session.problem.optics.scan, Units::start(session.problem).1);
    let ([object, probe, corrections], [_, found, moves]) =
        (scan.parts_mut(&mut x), scan.parts(&best.x));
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

/// The start in the user's units. A free probe and its object have the same peak, so that one step
/// size suits both.
pub(super) fn balanced_start<T: Real>(problem: &Ptychography<'_, T>) -> Result<Vec<Complex<T>>>
where
    Complex<T>: Scalar,
{
    let (units, mut x) = Units::start(problem);
    units.export(problem, &mut x);
    let [object, probe, _] = problem.optics.scan.parts_mut(&mut x);
    let peaks = [&*object, probe].map(|part| largest(part.iter().map(|z| z.norm())));
    let ratio = (peaks[1] / peaks[0]).sqrt();
    if !problem.is_probe_fixed && ratio.is_normal() {
        scale(ratio, object);
        scale(ratio.recip(), probe);
    }
    report::checked(x)
}
