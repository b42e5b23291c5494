//! Non-negative factors of a matrix that is already known as UVᵀ.
//!
//! Alternating column updates find nearly exact factors W and H, at O(r²) a row because the matrix
//! is never formed. Gauss–Newton on the change of basis from U to W then makes them exact.

use crate::linalg::random::Generator;
use crate::linalg::{Damping, Factors, Qr, solve_positive, widen};
use ndarray::{Array2, Axis};
use rand::RngExt;

type Pair = [Array2<f64>; 2];

const TRIES: usize = 8;
const SWEEPS: usize = 400;
/// Above this rank, a system in r² unknowns costs more than it is worth.
const MOST_RANK_FOR_NEWTON: usize = 32;

/// Replaces the point by the best non-negative factors that it finds of the same product.
pub(super) fn refactor(shape: Factors, x: &mut [f64], precision: f64, rng: &mut Generator) {
    let given = shape.views(x).map(widen);
    let flatten =
        |[w, h]: &Pair| w.iter().chain(h).map(|&value| value.max(0.0)).collect::<Vec<f64>>();
    let mut best = vec![0.0; x.len()];
    let mut least = shape.magnitude(x);
    let exact = 1e3 * precision * least;
    for _ in 0..TRIES {
        let mut pair = given.each_ref().map(|factor| factor.mapv(|_| rng.random::<f64>()));
        (0..SWEEPS).for_each(|_| sweep(&given, &mut pair));
        for mut candidate in
            [Some(flatten(&pair)), change_basis(&given, &pair[0]).as_ref().map(flatten)]
                .into_iter()
                .flatten()
        {
            shape.balance(&mut candidate);
            let error = shape.distance(x, &candidate);
            if error < least {
                best = candidate;
                least = error;
            }
        }
        if least <= exact || crate::linalg::workers::is_cancelled() {
            break;
        }
    }
    x.copy_from_slice(&best);
}

/// Minimizes ‖UVᵀ − WHᵀ‖ over each column of W ≥ 0 in turn, and then of H ≥ 0.
fn sweep(given: &Pair, pair: &mut Pair) {
    for (own, other) in [(0, 1), (1, 0)] {
        let target = given[own].dot(&given[other].t().dot(&pair[other]));
        let gram = pair[other].t().dot(&pair[other]);
        for (mut row, target) in pair[own].rows_mut().into_iter().zip(target.rows()) {
            for k in (0..gram.nrows()).filter(|&k| gram[[k, k]] > 0.0) {
                row[k] = (row[k] + (target[k] - gram.row(k).dot(&row)) / gram[[k, k]]).max(0.0);
            }
        }
    }
}

/// (UQ, VQ⁻ᵀ), with Q from `near` ≈ UQ and then moved to rid both of negative entries.
fn change_basis([u, v]: &Pair, near: &Array2<f64>) -> Option<Pair> {
    let rank = Some(u.ncols()).filter(|&rank| rank <= MOST_RANK_FOR_NEWTON)?;
    let inverse_transposed = |a: &Array2<f64>| Qr::new(a.view()).inverse_transposed();
    let transform =
        |[u, v]: [&Array2<f64>; 2], q: &Array2<f64>| [u.dot(q), v.dot(&inverse_transposed(q))];
    let mut pair = transform([u, v], &inverse_transposed(u).t().dot(near));
    let violation = |pair: &Pair| {
        pair.iter()
            .flatten()
            .map(|value| if *value >= 0.0 { 0.0 } else { value * value })
            .sum::<f64>()
    };
    let mut damping = Damping::FIRST;
    for _ in 0..200 {
        let lengths =
            pair.each_ref().map(|factor| factor.map_axis(Axis(0), |column| column.dot(&column)));
        let balance = (&lengths[1] / &lengths[0]).mapv(|ratio| ratio.powf(0.25));
        pair = [&pair[0] * &balance, &pair[1] / &balance];
        let before = violation(&pair);
        let size = (&lengths[0] * &lengths[1]).mapv(f64::sqrt).sum();
        if before.is_nan() || before <= f64::EPSILON.powi(2) * size {
            break;
        }
        // Under Q = I + E, entry (i, k) of W gains Σ W[i, l]·E[l, k], and that of H loses Σ H[i, l]·E[k, l].
        let unknowns = rank * rank;
        let mut normal = vec![0.0; unknowns * unknowns];
        let mut step = vec![0.0; unknowns];
        for (side, sign) in [(0, 1.0), (1, -1.0)] {
            for ((i, k), &value) in pair[side].indexed_iter().filter(|(_, value)| **value < 0.0) {
                let row = pair[side].row(i);
                let slot = |l: usize| if side == 0 { l * rank + k } else { k * rank + l };
                for l in 0..rank {
                    step[slot(l)] -= sign * row[l] * value;
                    (0..rank).for_each(|n| normal[slot(l) * unknowns + slot(n)] += row[l] * row[n]);
                }
            }
        }
        (0..unknowns).for_each(|j| {
            normal[j * unknowns + j] += damping.value * size / (u.nrows() * rank) as f64
        });
        let step = solve_positive(&normal, step)?;
        let moved = transform(
            [&pair[0], &pair[1]],
            &(Array2::eye(rank) + Array2::from_shape_vec((rank, rank), step).ok()?),
        );
        if violation(&moved) < before {
            pair = moved;
            damping.lower();
        } else if !damping.raise() {
            break;
        }
    }
    violation(&pair).is_finite().then_some(pair)
}
