//! Gathers the evidence on a model of a matrix. An exact one is examined as samples, but for one test.

use super::descent::{Descent, State, line_error};
use super::model::Model;
use super::projection;
use super::session::Session;
use crate::NoiseLevel;
use crate::linalg::{careful_norm, parallel_map, part_len, random};
use crate::solve::evidence::{Coverage, Evidence, Fit, Part, Pattern, Subject};
use crate::solve::noise::{Rho, m_scale};
use crate::solve::report::Summary;
use crate::solve::restarts::SMALL;
use ndarray::{Array2, Axis};

/// One pass, for the outliers and the residuals' sizes.
pub(super) fn summarize(session: &Session<'_, '_>, model: &Model, noise: f64) -> Summary {
    let entries = session.entries;
    let cutoff =
        if session.settings.reject_outliers { Rho::TAPERED.cutoff() } else { f64::INFINITY };
    let share = part_len(entries.count, model.width() + 8, 0);
    let parts = parallel_map((0..entries.count).step_by(share).collect(), |first: usize| {
        let mut outliers = Vec::new();
        let mut absolute = 0.0;
        let mut squares = 0.0;
        let [u, v] = model.sides.each_ref().map(|side| side.as_slice().expect("it is row-major"));
        let width = model.width();
        let [row_scales, column_scales] = model.scales.each_ref().map(Vec::as_slice);
        entries.each(
            first..entries.count.min(first + share),
            #[inline(always)]
            |i, entry| {
                if entry.weight == 0.0 {
                    return;
                }
                let [row, column] = entry.at;
                let products =
                    u[row * width..][..width].iter().zip(&v[column * width..]).map(|(u, v)| u * v);
                let residual = (entry.value - products.sum::<f64>()).abs();
                let scale = noise.max(row_scales[row]).max(column_scales[column]);
                absolute += entry.weight * residual;
                if entry.weight * residual * residual > (cutoff * scale).powi(2) {
                    outliers.push(i);
                } else {
                    squares += residual * residual;
                }
            },
        );
        (outliers, absolute, squares)
    });
    session.run.spend(1);
    let absolute: f64 = parts.iter().map(|(_, absolute, _)| absolute).sum();
    let squares: f64 = parts.iter().map(|(.., squares)| squares).sum();
    let outliers = Vec::from_iter(parts.into_iter().flat_map(|(outliers, ..)| outliers));
    Summary {
        objective: Some(absolute / entries.count as f64),
        inlier_residual: Some((squares / (session.count - outliers.len()) as f64).sqrt()),
        noise: Some(NoiseLevel { deviation: noise, read: noise, ..Default::default() }),
        outliers,
    }
}

/// What a noisy fit shows by itself. Its error has a formula only if it `has_random_partners`.
pub(super) fn evidence(
    session: &Session<'_, '_>,
    model: &Model,
    state: State,
    outliers: usize,
    has_random_partners: bool,
) -> Evidence {
    let [rows, columns] = session.entries.shape;
    let lines = || (0..rows).map(|row| (0, row)).chain((0..columns).map(|column| (1, column)));
    let len = |(side, line): (usize, usize)| session.line_len(side, line) as f64;
    let unknowns = model.rank() + model.offsets / 2;
    let has_formula =
        has_random_partners && lines().all(|line| len(line) >= 2.0 * unknowns as f64 + 2.0);
    let errors = lines().map(|(side, line)| line_error(session, model, side, line));
    let error = has_formula.then(|| state.noise * careful_norm(errors) / model.magnitude());
    let uneven =
        lines().filter(|&(side, line)| stands_out(session, model, state.noise, side, line));
    let uneven = Vec::from_iter(uneven.map(|(side, line)| side * rows + line));
    let residuals = session.telling(session.sample.iter().map(|entry| model.residual(entry)));
    let freedom = (unknowns * (rows + columns)).min(session.count / 2) * residuals.len()
        / session.count.max(1);
    let is_small = session.count.max(rows).max(columns) <= SMALL;
    Evidence {
        subject: Subject::Matrix,
        fit: if 2 * outliers < session.count { Fit::Noisy } else { Fit::Poor },
        measurements: session.count,
        inliers: session.count - outliers,
        level: state.noise / state.signal,
        scale: m_scale(&residuals, freedom, None).max(0.5 * session.resolution),
        is_settled: state.is_settled,
        pattern: (!uneven.is_empty())
            .then(|| Pattern::Uneven(Part::lines(uneven.into_iter(), rows)))
            .or_else(|| {
                (is_small && has_component(session, model, state.noise, unknowns))
                    .then_some(Pattern::Component)
            }),
        coverage: Coverage { has_rivals: is_small, ..Coverage::default() },
        // Beyond the matrix's own size, a product is far from linear in its factors.
        relative_error: error.filter(|&error| error < 1.0),
        ..Evidence::default()
    }
}

/// A line whose own noise stands out is outvoted, or follows another model.
pub(super) fn stands_out(
    session: &Session<'_, '_>,
    model: &Model,
    noise: f64,
    side: usize,
    line: usize,
) -> bool {
    model.scales[side][line] > noise * (1.5 + 10.0 / (session.line_len(side, line) as f64).sqrt())
}

/// Whether the inliers' residuals R gather in fewer directions than noise would. This needs no held-out
/// entries, of which a small matrix has too few. ‖RᵀR‖²/‖R‖⁴ is 1 at rank one. For normal noise it is
/// 1/m + 1/n + 1/mn, where m and n are the rows and columns less the `rank` that was fitted.
fn has_component(session: &Session<'_, '_>, model: &Model, noise: f64, rank: usize) -> bool {
    let shape = session.entries.shape;
    let mut residuals = Array2::<f64>::zeros(shape);
    session.entries.each(0..session.entries.count, |_, entry| {
        let size = entry.weight.sqrt() * model.residual(&entry) / noise;
        if size.abs() <= Rho::TAPERED.cutoff() {
            residuals[entry.at] = size;
        }
    });
    let seen = residuals.mapv(|residual| f64::from(residual != 0.0));
    let count = seen.sum();
    let spare_of = |lines: usize| (count - (rank * lines) as f64).max(0.5 * count);
    // This is 1/n for a whole matrix, and allows for missing entries.
    let crowding =
        |side: usize| seen.sum_axis(Axis(side)).pow2().sum() / (count * spare_of(shape[side]));
    let spare = spare_of(shape[0] + shape[1]);
    let expected = crowding(0) + crowding(1) + spare.recip();
    let gathered = residuals.t().dot(&residuals).pow2().sum() / residuals.pow2().sum().powi(2);
    // Noise passes this about once in a hundred times.
    gathered > expected * (1.05 + 1.8 / spare.sqrt())
}

/// Whether an exact fit comes back after a nudge at random. A direction that its inliers leave free
/// would keep its share of the nudge, about one over the root of the unknowns.
pub(super) fn is_pinned(session: &mut Session<'_, '_>, exact: &Model, is_banded: bool) -> bool {
    let unknowns = exact.sides.iter().map(|side| side.len()).sum::<usize>() as f64;
    let nudge = (1e3 * session.settings.tolerance * unknowns.sqrt()).min(1e-2);
    let mut nudged = exact.clone();
    for side in &mut nudged.sides {
        let size = nudge * side.pow2().mean().unwrap_or(0.0).sqrt();
        side.mapv_inplace(|value| value + size * random::normal::<f64>(&mut session.rng));
    }
    let away = exact.distance(&nudged);
    let rough = Descent::rough(session);
    session.aside(|session| {
        if !is_banded {
            Descent { shrinkage: 0.0, holds_out: false, accuracy: 0.0, ..rough }
                .run(session, &mut nudged);
        } else if let Some(minimum) =
            projection::descend(session, &nudged, &[rough.rho], (false, f64::INFINITY))
        {
            nudged = minimum.model;
        }
    });
    exact.distance(&nudged) <= 0.03 * away / unknowns.sqrt()
}
