//! The vote on each row and column of a matrix. With the other factor held still, each is a small
//! regression of its own.

use crate::linalg::{Factors, Tall, scaled_rows};
use crate::solve::evidence::{Coverage, Part, Support};
use crate::solve::samples::geometry::EntryRows;
use crate::solve::samples::session::Session;
use crate::solve::votes::{self, Electorate, share_among_copies};
use ndarray::{Array2, ArrayView2, Axis};

/// Further bases to try on a small regression.
const MORE_BASES: usize = 3;

/// x must be on its principal axes. Entries that are listed twice come to share their vote.
pub(super) fn coverage(
    session: &mut Session<'_, '_>,
    (factors, rows): (Factors, &EntryRows<'_>),
    x: &[f64],
    votes: &mut [f32],
    (needs_check, exact): (bool, bool),
) -> Coverage {
    let is_symmetric = factors.right == 0;
    let mut members = vec![Vec::new(); factors.left + factors.right];
    for i in (0..votes.len()).filter(|&i| votes[i] != 0.0) {
        members[rows(i)[0]].push(i as u32);
    }
    for members in &mut members {
        members.sort_by_cached_key(|&i| rows(i as usize)[1]);
        share_among_copies(votes, members, |i, j| rows(i) == rows(j));
    }
    for (i, [row, column]) in (0..votes.len()).filter(|&i| votes[i] != 0.0).map(|i| (i, rows(i))) {
        members[column].extend((row != column).then_some(i as u32));
    }
    let sides = factors.views(x).map(orthonormal_columns);
    let rank = sides[0].ncols().min(sides[1].ncols());
    let rounding = session.shape.precision.powf(0.45);
    let mut poll = |side: &Array2<f64>, chosen: &[usize], votes: &[f32]| {
        let rows =
            Array2::from_shape_fn((chosen.len(), side.ncols()), |(k, j)| side[[chosen[k], j]]);
        let fill = scaled_rows(&rows, |_| 1.0);
        let axes = Array2::eye(side.ncols());
        let rows = Tall { count: chosen.len(), width: side.ncols(), fill: &fill };
        let typical = (side.ncols() as f64 / side.nrows() as f64).sqrt();
        Electorate { rows, votes: &|k| votes[k], typical, rounding, needs_check, signed_axes: None }
            .poll(axes.view(), MORE_BASES, &mut session.rng)
            .coverage
    };
    if rank == 0 {
        return Coverage { has_rivals: true, ..Coverage::of(Support::Open, Part::Unnamed) };
    }
    // Zero or parallel rows in a factor hide some entries from some directions.
    let is_structured = sides.each_ref().map(|side| {
        let has_zero_row = side.rows().into_iter().any(|row| row.iter().all(|&value| value == 0.0));
        has_zero_row
            || poll(side, &Vec::from_iter(0..side.nrows()), &vec![1.0; side.nrows()]).has_rivals
    });
    let mut of_row = |(row, members): (usize, &Vec<u32>)| {
        let other = usize::from(row < factors.left);
        let own_votes: Vec<f32> = members.iter().map(|&i| votes[i as usize]).collect();
        if is_structured[other] && !members.is_empty() {
            let first = if is_symmetric { 0 } else { other * factors.left };
            let partner = |&i: &u32| rows(i as usize).iter().sum::<usize>() - row - first;
            return poll(&sides[other], &Vec::from_iter(members.iter().map(partner)), &own_votes)
                .support;
        }
        // A direction can avoid rank − 1 entries, which a symmetric matrix shows twice each.
        let copies = if is_symmetric { 2.0 } else { 1.0 };
        let total = |side: f32| {
            own_votes.iter().map(|&vote| f64::from((side * vote).max(0.0))).sum::<f64>() / copies
        };
        let ayes = (total(1.0) - (rank - 1) as f64).max(0.0);
        votes::support([ayes, total(-1.0)], rank - 1, needs_check)
    };
    let supports = Vec::from_iter(members.iter().enumerate().map(&mut of_row));
    let support = supports.iter().copied().min().unwrap_or(Support::Open);
    let weakest =
        (0..supports.len()).filter(|&line| supports[line] == support && support < Support::Narrow);
    let mut coverage = Coverage::of(support, Part::lines(weakest, factors.left));
    // Outliers that all lie in one row are as well explained by a spare column.
    let outliers = votes.iter().filter(|&&vote| vote < 0.0).count();
    let holds_all = |members: &Vec<u32>| {
        members.iter().filter(|&&i| votes[i as usize] < 0.0).count() == outliers
    };
    if let Some(line) =
        members.iter().position(holds_all).filter(|_| rank < factors.rank && outliers > 1)
    {
        coverage.lower_to(Support::Tied, &Part::lines([line].into_iter(), factors.left));
    }
    let lines = sides.iter().flat_map(|side| side.rows());
    let in_use = Vec::from_iter(lines.map(|line| line.dot(&line).sqrt() > rounding));
    if let Some(lines) = hiding_lines(rows, votes, &in_use, rank < factors.rank) {
        coverage.lower_to(Support::Tied, &Part::lines(lines.into_iter(), factors.left));
    }
    let leverage = |side: &Array2<f64>| {
        side.map_axis(Axis(1), |row| row.dot(&row)).fold(0.0, |most, &h| h.max(most))
    };
    let is_spiky = |side: &Array2<f64>| {
        // Random factors have leverages of a few times rank/rows. Under an exact fit that carries
        // every vote, only a component on a single row is suspect.
        let bound = if exact && coverage.support >= Support::Narrow {
            1.0
        } else {
            0.3 + 8.0 * rank as f64 / side.nrows() as f64
        };
        rank > 1 && side.nrows() > rank && leverage(side) > f64::min(bound, 1.0 - rounding)
    };
    // A spare column could make a block of outliers fit, among entries that are all zero.
    let has_rivals = rank < session.columns && is_structured.contains(&true);
    Coverage { is_spiky: sides.iter().any(is_spiky), has_rivals, ..coverage }
}

/// The lines of zeros whose outliers may be a component that was missed, if there are such: one for a
/// spare column to take, or one larger than what was found. A line that is zero fits zeros for nothing.
fn hiding_lines(
    rows: &EntryRows<'_>,
    votes: &[f32],
    in_use: &[bool],
    has_spare_column: bool,
) -> Option<Vec<usize>> {
    if !in_use.contains(&false) {
        return None;
    }
    let dark_lines = |i: usize| rows(i).into_iter().filter(|&line| !in_use[line]);
    let darkness = |i: usize| dark_lines(i).count();
    let lit_inliers = (0..votes.len()).filter(|&i| votes[i] > 0.0 && darkness(i) == 0).count();
    let unexplained =
        Vec::from_iter((0..votes.len()).filter(|&i| votes[i] < 0.0 && darkness(i) > 0));
    let is_apart = unexplained.iter().filter(|&&i| darkness(i) == 2).count() > 1;
    (unexplained.len() > lit_inliers || (is_apart && has_spare_column)).then(|| {
        let mut lines = Vec::from_iter(unexplained.into_iter().flat_map(dark_lines));
        lines.sort_unstable();
        lines.dedup();
        lines
    })
}

/// The columns that are not zero, made orthonormal.
fn orthonormal_columns(factor: ArrayView2<'_, f64>) -> Array2<f64> {
    let lengths = factor.map_axis(Axis(0), |column| column.dot(&column).sqrt());
    let used = Vec::from_iter((0..lengths.len()).filter(|&k| lengths[k] > 0.0));
    // On the principal axes they are orthogonal already.
    factor.select(Axis(1), &used) / lengths.select(Axis(0), &used)
}
