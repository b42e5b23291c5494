//! Start points at the right size.

use super::descent::Descent;
use super::gate::Gate;
use super::plan::{Start, Weighting};
use crate::linalg::random;
use crate::linalg::{Factors, add_scaled, all_finite, norm, quantile, scale};
use crate::samples::pass::Slot;
use crate::solve::samples::recovery::StartRequest;
use crate::solve::samples::session::Session;

pub(crate) fn start(session: &mut Session<'_, '_>, start: Start) -> Vec<f64> {
    let problem = session.problem;
    let unknowns = session.shape.unknowns;
    let zero = vec![0.0; unknowns];
    let of_user =
        |x: Option<&[f64]>| x.map_or_else(|| zero.clone(), |x| problem.coordinates.to_working(x));
    let mut x = match (start, problem.geometry.low_rank()) {
        (Start::Zero, _) => zero.clone(),
        (Start::Warm, _) => of_user(session.settings.warm_start.as_deref()),
        (Start::Searched, _) => {
            problem.searched.map_or_else(|| zero.clone(), |searched| searched.point.clone())
        }
        (Start::Given(spread), _) => {
            // In working units, a step of length one changes the residuals by about their own size.
            let mut x = of_user(problem.given.map(|given| given.point));
            let noise = random::normals(&mut session.rng, unknowns);
            add_scaled(spread / (unknowns as f64).sqrt(), &noise, &mut x);
            x
        }
        (Start::Grown(weighting, thinned), Some(factors)) => grown(
            session,
            factors,
            if thinned { Start::Thinned(weighting) } else { Start::Spectral(weighting) },
        ),
        (Start::Flat, _) => {
            let ones = vec![1.0; problem.coordinates.mapped(&zero).len()];
            let mut x = problem.coordinates.to_working(&ones);
            scale(norm(&x).recip(), &mut x);
            sized(session, x)
        }
        (Start::Random, factors) => {
            let noise = random::normals::<f64>(&mut session.rng, unknowns);
            let x = factors.map_or_else(
                || noise.clone(),
                |factors| {
                    factors.build(|row, k| {
                        if k < session.columns { factors.entry(&noise, row, k) } else { 0.0 }
                    })
                },
            );
            sized(session, x)
        }
        _ => {
            let x = own(session, start, session.columns, None);
            // It has its size, which a median would spoil.
            if start == Start::Propagated { upright(session, x) } else { sized(session, x) }
        }
    };
    session.project(&mut x);
    if all_finite(&x) { x } else { zero }
}

fn own(
    session: &mut Session<'_, '_>,
    start: Start,
    columns: usize,
    residuals: Option<&[Slot]>,
) -> Vec<f64> {
    let weights = session.weights.as_deref();

    let Session { problem, settings, run, ref mut rng, .. } = *session;
    problem.residuals.start(StartRequest { start, columns, residuals, weights, settings, rng, run })
}

/// Of x and −x, the one nearer to a constraint.
fn upright(session: &Session<'_, '_>, mut x: Vec<f64>) -> Vec<f64> {
    if session.non_negative && x.iter().sum::<f64>() < 0.0 {
        scale(-1.0, &mut x);
    }
    x
}

/// A quadratic problem's direction, at the size where its predictions match the measurements.
fn sized(session: &mut Session<'_, '_>, x: Vec<f64>) -> Vec<f64> {
    /// A little short: outliers inflate the measurements, and only part of x is signal.
    const SHORTFALL: f64 = 0.7;
    const ENOUGH: usize = 1024;
    if !session.is_quadratic() || !all_finite(&x) {
        return x;
    }
    let mut x = upright(session, x);
    session.project(&mut x);
    let form = session.problem.residuals;
    let mut predicted = Vec::new();
    let mut measured = Vec::new();
    session.subsample(form, &x, ENOUGH, &mut |i, local| {
        let measurement = local.prediction - local.value;
        if measurement != 0.0 && form.row_scale(i) > 0.0 {
            predicted.push(local.prediction.abs() / form.row_scale(i));
            measured.push(measurement.abs() / form.row_scale(i));
        }
    });

    let ratio = SHORTFALL * quantile(&mut measured, 0.5) / quantile(&mut predicted, 0.5);
    if ratio.is_normal() {
        scale(ratio.sqrt(), &mut x);
    }
    x
}

/// Factors whose first column is the strongest that the `residuals` hold, and whose others are zero.
pub(crate) fn next_column(session: &mut Session<'_, '_>, residuals: &[Slot]) -> Vec<f64> {
    own(session, Start::Spectral(Weighting::Balanced), 1, Some(residuals))
}

fn grown(session: &mut Session<'_, '_>, factors: Factors, start: Start) -> Vec<f64> {
    /// A new column's energy, as a share of what the residual level suggests. Too small is safe.
    const SHARE: f64 = 0.3;
    let first = own(session, start, 1, None);
    let mut x = sized(session, first);
    for filled in 1..session.columns {
        let mut descent = Descent::new(session, &x, filled);
        let target = (session.settings.tolerance, 0.0);
        if descent.run(session, &mut x, Gate::BRIEF, target) || session.run.has_ended() {
            break;
        }
        let mut slots = vec![[0.0; 2]; session.shape.count];
        session.fill(session.problem.residuals, &x, &mut slots);
        let mut column = own(session, start, 1, Some(&slots));
        let size = (SHARE * descent.level.min(1.0) / filled as f64).sqrt() * norm(&x);
        scale(size / norm(&column), &mut column);
        if all_finite(&column) {
            x = factors.build(|row, k| {
                if k == filled { factors.entry(&column, row, 0) } else { factors.entry(&x, row, k) }
            });
        }
    }
    x
}
