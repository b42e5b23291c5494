//! Fresh fits of the rows that a descent has left behind. With the other factor held still, a row is
//! a regression in a few unknowns, where exact fits of random subsets find what most entries agree on.

use crate::linalg::{IndependentRows, inner, norm, random};
use crate::solve::samples::session::Session;
use crate::solve::samples::survey::Survey;

/// With half of the entries wrong, enough to draw a clean subset at rank 4.
const SUBSETS: usize = 64;

/// For a matrix that mostly fits exactly: x with every doubtful row moved to where it fits more
/// entries, if any can be.
pub(crate) fn refit_rows(session: &mut Session<'_, '_>, x: &[f64]) -> Option<Vec<f64>> {
    let (factors, rows) = session.problem.geometry.entries()?;
    let survey = Survey::new(session, x);
    let rank = factors.rank;
    let fitting = survey.fitting();
    let known = || (0..fitting.len()).filter(|&i| !survey.slots[i][0].is_nan());
    let mut leads = vec![0isize; factors.left + factors.right];
    known().for_each(|i| {
        rows(i).into_iter().for_each(|row| leads[row] += if fitting[i] { 1 } else { -1 })
    });
    // A doubtful row's entries, each as its partner row and its value.
    let mut entries = vec![Vec::new(); leads.len()];
    let at = |x: &[f64], row: usize| x[row * rank..][..rank].to_vec();
    for (i, [row, column]) in
        known().map(|i| (i, rows(i))).filter(|(_, [row, column])| row != column)
    {
        for (own, partner) in [(row, column), (column, row)]
            .into_iter()
            .filter(|&(own, _)| leads[own] < 2 * rank as isize)
        {
            entries[own].push((partner, inner(&at(x, own), &at(x, partner)) - survey.slots[i][1]));
        }
    }
    let mut moved = x.to_vec();
    let mut has_moved = false;
    for (own, entries) in entries.iter_mut().enumerate().filter(|(_, entries)| !entries.is_empty())
    {
        let fitted = |row: &[f64], entries: &[(usize, f64)]| {
            let fits = |&&(partner, value): &&(usize, f64)| {
                let other = &moved[partner * rank..][..rank];
                (inner(row, other) - value).abs() <= survey.inlier_distance()
            };
            entries.iter().filter(fits).count()
        };
        let mut most = fitted(&at(&moved, own), entries);
        let mut best = None;
        for _ in 0..SUBSETS {
            if most == entries.len() {
                break;
            }
            let mut subset = IndependentRows::new(rank);
            random::shuffle(&mut session.rng, entries);
            for (k, &(partner, _)) in entries.iter().enumerate().take(8 * rank) {
                // A row of next to nothing would need a partner without bound.
                if norm(&at(&moved, partner)) > 1e-4 * survey.signal.sqrt() {
                    subset.offer(k, &at(&moved, partner), 1e-4);
                }
            }
            let row = subset.fit(|k| entries[k].1);
            if fitted(&row, entries) > most {
                most = fitted(&row, entries);
                best = Some(row);
            }
        }
        if let Some(row) = best {
            moved[own * rank..][..rank].copy_from_slice(&row);
            has_moved = true;
        }
    }
    has_moved.then_some(moved)
}
