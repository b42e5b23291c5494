//! Whether the inliers pin down every part of the answer.

use super::rows;
use crate::linalg::{Basis, Tall, add_scaled, conjugate_gradients, max_abs, norm, random, scale};
use crate::samples::pass::Slot;
use crate::solve::evidence::{Coverage, Part, Support};
use crate::solve::restarts::SMALL;
use crate::solve::samples::FactorMetric;
use crate::solve::samples::recovery::jacobian_rows;
use crate::solve::samples::session::Session;
use crate::solve::votes::{Electorate, Votes, share_among_copies};
use ndarray::Array2;

/// With so few, isotropy is weak evidence: a factorial design has it too.
const FEW_UNKNOWNS: usize = 32;
/// The relative size below which a component of a matrix is no part of the answer.
pub(crate) const NEGLIGIBLE: f64 = 1e-7;
/// The most unknowns for which the directions are searched.
const MOST_POLLED: usize = 1024;

/// A slot that begins with NaN says nothing. `exact` says whether the inliers fit to the tolerance, or to their noise.
pub(super) fn of(
    session: &mut Session<'_, '_>,
    x: &[f64],
    slots: &[Slot],
    inliers: &[bool],
    exact: bool,
) -> Coverage {
    let problem = session.problem;
    let shape = session.shape;
    let is_small = shape.count <= SMALL;
    let may_have_groups = is_small || !problem.continuous;
    if problem.generic && !(may_have_groups && shape.unknowns <= FEW_UNKNOWNS) {
        return Coverage::default();
    }
    let against = session.settings.outlier_vote();
    let own_vote =
        |i: usize| if inliers[i] { 1.0 } else { -against * f32::from(!slots[i][0].is_nan()) };
    let is_spotless = (0..shape.count).all(|i| own_vote(i) >= 0.0);
    // Stored only where copies may share them: a regression may have millions of rows.
    let is_shared = !session.copies_count() || problem.geometry.entries().is_some();
    let mut votes = Vec::from_iter((0..if is_shared { shape.count } else { 0 }).map(own_vote));
    let needs_check =
        !session.copies_count() && (problem.are_intensities || !(is_spotless && exact));
    let least = if exact { negligible(session) } else { NEGLIGIBLE };
    let x = problem.geometry.without_negligible(x, least);
    let mut coverage = Coverage::default();
    if let Some(entries) = problem.geometry.entries() {
        coverage = rows::coverage(session, entries, &x, &mut votes, (needs_check, exact));
        coverage.has_rivals |= is_small;
    }
    if coverage.support < Support::Narrow || coverage.is_spiky {
        return coverage;
    }
    let is_polled = may_have_groups && problem.affords_jacobian(MOST_POLLED);
    if is_polled && is_shared && problem.geometry.entries().is_none() {
        share_among_parallel(session, &x, &mut votes);
    }
    let vote = |i: usize| if is_shared { votes[i] } else { own_vote(i) };
    if is_polled {
        let polled = poll(
            session,
            &x,
            &vote,
            needs_check,
            Some(slots).filter(|_| problem.is_linear && !exact),
        );
        coverage.disputed = polled.disputed;
        // A group of rows can be a quadratic with two roots, which no gradient shows.
        let has_roots = session.is_quadratic() && !problem.continuous;
        coverage.has_rivals |= is_small && (polled.has_rivals || has_roots);
        // A narrow majority may have chosen the wrong one. The entries of a matrix are linear in each line.
        let is_slight =
            polled.support == Support::Narrow && has_roots && problem.geometry.entries().is_none();
        coverage.lower_to(if is_slight { Support::Tied } else { polled.support }, &polled.part);
    } else if !(((exact || problem.is_linear) && is_known_pinned(session, &x))
        || sees_everything(session, &x, inliers))
    {
        let voters = Vec::from_iter((0..shape.count).map(|i| vote(i) != 0.0));
        let is_outvoted = !is_spotless && sees_everything(session, &x, &voters);
        coverage
            .lower_to(if is_outvoted { Support::Outvoted } else { Support::Open }, &Part::Unnamed);
    }
    coverage
}

/// The relative size below which a part of an exact answer may be only what is left of the search.
fn negligible(session: &Session<'_, '_>) -> f64 {
    (100.0 * session.settings.tolerance).clamp(NEGLIGIBLE, 1e-2)
}

/// Parallel gradients, and almost surely no others, have equal cosines with a random vector.
fn share_among_parallel(session: &mut Session<'_, '_>, x: &[f64], votes: &mut [f32]) {
    let probe = random::normals(&mut session.rng, x.len());
    let mut slots = vec![[0.0; 2]; votes.len()];
    session.scan(
        session.problem.search_form,
        (x, Some(&probe)),
        (&mut [], &mut slots),
        |visit, slot| {
            slot[0] = visit.along.abs() / visit.local.gradient_squared.sqrt();
            (0.0, [0.0; 2])
        },
    );
    let mut order = Vec::from_iter((0..votes.len() as u32).filter(|&i| votes[i as usize] != 0.0));
    order.sort_unstable_by(|&i, &j| slots[i as usize][0].total_cmp(&slots[j as usize][0]));
    let resolution = (100.0 * session.settings.tolerance).min(0.01 / votes.len() as f64);
    share_among_copies(votes, &order, |i, j| slots[j][0] - slots[i][0] <= resolution);
}

/// The support along the directions of the whole Jacobian. It has rivals if that has structure. Only a noisy
/// regression has errors that can allow for a dispute, and it gives its slots as `disputable`.
fn poll(
    session: &mut Session<'_, '_>,
    x: &[f64],
    votes: Votes<'_>,
    needs_check: bool,
    disputable: Option<&[Slot]>,
) -> Coverage {
    /// The multiplications that further bases may take, and their greatest number.
    const SPARE_WORK: usize = 4_000_000;
    const MOST_BASES: usize = 12;
    let problem = session.problem;
    let shape = session.shape;
    let form = problem.search_form;
    let factor = |i: usize| if votes(i) == 0.0 { 0.0 } else { form.row_scale(i).recip() };
    let fill = jacobian_rows(form, x, factor);
    let jacobian = Tall { count: shape.count, width: shape.unknowns, fill: &fill };
    let (tolerance, units) = session.rank_tolerance();
    let basis = Basis::new(jacobian, tolerance, units);
    session.run.spend(basis.passes);
    if let Some(null) =
        basis.null.rows().into_iter().find(|null| changes_answer(session, x, null.to_vec()))
    {
        let moved = problem.coordinates.mapped(&null.to_vec());
        let least = 1e-6 * max_abs(&moved);
        let unknowns = Vec::from_iter((0..moved.len()).filter(|&j| moved[j].abs() > least));
        return Coverage {
            has_rivals: true,
            ..Coverage::of(Support::Open, named(session, Part::Unknowns(unknowns)))
        };
    }
    let rank = basis.rank();
    if rank == 0 {
        return Coverage::default();
    }
    let whitened = |rows: &[usize], out: &mut [f64]| {
        out.iter_mut()
            .zip(&jacobian.rows(rows).dot(&basis.vectors.t()))
            .for_each(|(out, &value)| *out = value);
    };
    // Sparse rows make the user's own axes the directions that fewest of them see.
    let point = problem.coordinates.to_user(x);
    let user_len = point.len();
    let mut axes = Array2::zeros((user_len, rank));
    let mut signed = Vec::new();
    for (j, mut axis) in axes.rows_mut().into_iter().enumerate() {
        let mut working = problem
            .coordinates
            .to_working(&Vec::from_iter((0..user_len).map(|k| f64::from(j == k))));
        let part = point[j].abs() * norm(&working) / norm(x);
        scale(norm(&working).recip(), &mut working);
        let along = basis.duals.dot(&ndarray::aview1(&working));
        let length = along.dot(&along).sqrt();
        signed.extend((part.min(length) > negligible(session)).then_some(j));
        axis.scaled_add(
            if length > shape.precision.sqrt() { length.recip() } else { 0.0 },
            &along.mapv(|v| if v.is_nan() { 0.0 } else { v }),
        );
    }
    let electorate = Electorate {
        rows: Tall { count: shape.count, width: rank, fill: &whitened },
        votes,
        typical: (rank as f64 / shape.count as f64).sqrt(),
        rounding: shape.precision.powf(0.45),
        needs_check,
        signed_axes: (problem.are_intensities).then_some(signed),
    };
    let more = (SPARE_WORK / (shape.count * rank * rank)).min(MOST_BASES);
    let outcome = electorate.poll(axes.view(), more, &mut session.rng);
    session.run.spend(outcome.passes);
    let disputed = disputable.filter(|_| outcome.coverage.support <= Support::Tied).map_or_else(
        Vec::new,
        |slots| {
            let moves = electorate.moves_to_fit(outcome.contested.into_values().collect(), |i| {
                slots[i][0] * factor(i)
            });
            moves.iter().map(|change| change.dot(&basis.vectors).to_vec()).collect()
        },
    );
    Coverage { part: named(session, outcome.coverage.part), disputed, ..outcome.coverage }
}

/// Unknowns have the user's numbers only in a vector, where a complex one is two of ours.
fn named(session: &Session<'_, '_>, part: Part) -> Part {
    let Part::Unknowns(mut unknowns) = part else { return part };
    unknowns.iter_mut().for_each(|j| *j /= session.shape.parts);
    unknowns.dedup();
    if session.problem.geometry.low_rank().is_some() {
        Part::Unnamed
    } else {
        Part::Unknowns(unknowns)
    }
}

/// Whether x is the answer of a problem's own search, which has shown that already. A linear problem's rows see the same at any point.
fn is_known_pinned(session: &Session<'_, '_>, x: &[f64]) -> bool {
    let geometry = session.problem.geometry;
    let is_near = |point: &[f64]| {
        geometry.distance(point, x) <= 10.0 * negligible(session) * geometry.magnitude(x)
    };
    session.problem.searched.is_some_and(|searched| {
        searched.is_pinned && (session.problem.is_linear || is_near(&searched.point))
    })
}

/// Whether a direction is more than one of the problem's symmetries.
fn changes_answer(session: &Session<'_, '_>, x: &[f64], mut direction: Vec<f64>) -> bool {
    let geometry = session.problem.geometry;
    let precision = session.shape.precision;
    if !session.is_quadratic() {
        return true;
    }
    let nudge = precision.powf(0.3);
    scale(nudge * norm(x) / norm(&direction), &mut direction);
    add_scaled(1.0, x, &mut direction);
    !(..=precision.powf(0.2) * nudge * geometry.magnitude(x))
        .contains(&geometry.distance(x, &direction))
}

/// Whether the chosen samples are blind to nothing but the problem's symmetries, without forming
/// the Jacobian: a random direction loses all that they see, and the rest must not change the answer.
pub(crate) fn sees_everything(
    session: &mut Session<'_, '_>,
    x: &[f64],
    is_chosen: &[bool],
) -> bool {
    const MOST_PASSES: usize = 400;
    let form = session.problem.search_form;
    let precision = session.shape.precision;
    let mut direction = random::normals::<f64>(&mut session.rng, x.len());
    // Each row is brought to unit size, relative to the largest.
    let largest = (0..is_chosen.len())
        .step_by(session.shape.block_len)
        .map(|i| form.row_scale(i))
        .fold(0.0, f64::max);
    let factor = |i: usize| {
        Some((largest / form.row_scale(i)).powi(2) as f32).filter(|f| is_chosen[i] && f.is_finite())
    };
    let factors = Vec::from_iter((0..is_chosen.len()).map(|i| factor(i).unwrap_or(0.0)));
    let unit = largest.recip();
    // Damping at full strength: a column that has shrunk to nothing is not an unknown to pin down.
    let metric = session.problem.geometry.metric(x, 1e-2, precision);
    let mut apply = |v: &[f64], out: &mut [f64]| {
        if session.run.is_stopped() {
            return out.fill(0.0);
        }
        session.scan(form, (x, Some(v)), (out, &mut []), |visit, _| {
            (visit.along * f64::from(factors[visit.index]) * unit * unit, [0.0; 2])
        });
    };
    let before = norm(&direction);
    let mut image = x.to_vec();
    apply(&direction, &mut image);
    let precondition = |v: &[f64]| FactorMetric::applied(metric.as_ref(), v);
    let seen =
        conjugate_gradients(&mut apply, &precondition, image, (precision.powf(0.6), MOST_PASSES));
    add_scaled(-1.0, &seen, &mut direction);
    norm(&direction) <= precision.powf(0.3) * before.min(100.0)
        || !changes_answer(session, x, direction)
}
