//! Damped variable projection, for patterns of entries along which alternation crawls.
//!
//! The longer side is eliminated, line by line, and Levenberg–Marquardt works on the shorter one, with
//! Kaufman's approximation to the Jacobian. Source: Hong and Fitzgibbon, *Secrets of matrix
//! factorization*.

use super::line::HUBER;
use super::listed::Lines;
use super::model::Model;
use super::session::Session;
use crate::kernels::{axpy, dot};
use crate::linalg::random;
use crate::linalg::{Cholesky, Damping, Qr, scale};
use crate::solve::noise::Rho;
use ndarray::Array2;

/// Whether an iteration is cheap enough.
pub(super) fn is_affordable(session: &Session<'_, '_>, rank: usize) -> bool {
    /// The multiplications that it may take.
    const MOST_WORK: f64 = 3e9;
    const MOST_UNKNOWNS: usize = 4096;
    let Some(lines) = session.lines().cloned() else { return false };
    let short = short_side(session);
    let unknowns = rank * lines[short].len();
    let mut reach = Vec::from_iter(0..lines[short].len());
    let mut work = 0.0;
    for line in (0..lines[1 - short].len()).filter(|_| unknowns <= MOST_UNKNOWNS) {
        let partners = &lines[1 - short].partners[lines[1 - short].of(line, false)];
        let first = partners.iter().min().map_or(0, |&first| first as usize);
        partners
            .iter()
            .for_each(|&partner| reach[partner as usize] = first.min(reach[partner as usize]));
        work += ((partners.len() * rank) as f64).powi(2);
    }
    work += reach
        .iter()
        .enumerate()
        .map(|(line, first)| rank as f64 * ((rank * (line + 1 - first)) as f64).powi(2))
        .sum::<f64>();
    unknowns <= MOST_UNKNOWNS && work <= MOST_WORK
}

/// Whether the entries link the lines so loosely that this is called for, and few enough to afford it.
pub(super) fn is_called_for(session: &mut Session<'_, '_>, rank: usize) -> bool {
    /// A random walk on the entries forgets no more than this share in a step, once it has settled.
    const SLOW: f64 = 0.75;
    const STEPS: usize = 12;
    let Some(lines) = session.lines().cloned().filter(|_| is_affordable(session, rank)) else {
        return false;
    };
    let mut values = random::normals::<f64>(&mut session.rng, lines[0].len());
    let mut kept = 0.0;
    for step in 1..=2 * STEPS {
        let side = &lines[step % 2];
        let mean = |line: usize| {
            side.partners[side.of(line, false)]
                .iter()
                .map(|&partner| values[partner as usize])
                .sum::<f64>()
                / side.of(line, false).len().max(1) as f64
        };
        values = (0..side.len()).map(mean).collect();
        let weighted = || {
            values.iter().enumerate().map(|(line, &value)| {
                (side.of(line, false).len() as f64 / session.count as f64, value)
            })
        };
        let centre: f64 = weighted().map(|(weight, value)| weight * value).sum();
        kept =
            weighted().map(|(weight, value)| weight * (value - centre).powi(2)).sum::<f64>().sqrt();
        values.iter_mut().for_each(|value| *value = (*value - centre) / kept);
    }
    kept > SLOW
}

fn short_side(session: &Session<'_, '_>) -> usize {
    usize::from(session.entries.shape[1] < session.entries.shape[0])
}

/// The reduced problem at one basis of the short side.
struct Reduced {
    basis: Array2<f64>,
    long: Array2<f64>,
    /// For each entry in the long side's order, on the scale of a weight of one.
    residuals: Vec<f64>,
    cost: f64,
}

pub(super) struct Projection<'l> {
    lines: &'l Lines,
    holds_out: bool,
    /// The root of each entry's robust weight.
    roots: Vec<f64>,
}

impl Projection<'_> {
    /// One line's weighted partners, made orthonormal as rows of `q`, with Gram–Schmidt's triangle.
    fn orthonormal(&self, basis: &Array2<f64>, line: usize, [q, triangle]: [&mut Vec<f64>; 2]) {
        let entries = self.lines.of(line, self.holds_out);
        let rank = basis.ncols();
        q.clear();
        let basis = basis.as_slice().expect("it is row-major");
        for k in 0..rank {
            q.extend(
                entries
                    .clone()
                    .map(|at| self.weight(at) * basis[self.lines.partners[at] as usize * rank + k]),
            );
        }
        orthonormalize(q, rank, triangle);
    }

    fn weight(&self, at: usize) -> f64 {
        self.roots[at] * self.lines.root(at)
    }

    fn reduce(&self, basis: Array2<f64>) -> Reduced {
        let rank = basis.ncols();
        let mut residuals = vec![0.0; self.roots.len()];
        let mut cost = 0.0;
        let mut long = Array2::zeros((self.lines.len(), rank));
        let [mut q, mut triangle, mut values] = [(); 3].map(|()| Vec::new());
        for (line, mut own) in long.rows_mut().into_iter().enumerate() {
            let entries = self.lines.of(line, self.holds_out);
            self.orthonormal(&basis, line, [&mut q, &mut triangle]);
            values.clear();
            values.extend(entries.clone().map(|at| self.weight(at) * self.lines.values[at]));
            for k in (0..rank).rev().filter(|&k| triangle[k * (rank + 1)] > 0.0) {
                let known: f64 = (k + 1..rank).map(|l| triangle[l * rank + k] * own[l]).sum();
                own[k] = (dot(&q[k * values.len()..][..values.len()], &values) - known)
                    / triangle[k * (rank + 1)];
            }
            for at in entries {
                residuals[at] = self.lines.root(at)
                    * (self.lines.values[at]
                        - basis.row(self.lines.partners[at] as usize).dot(&own));
                cost += (self.roots[at] * residuals[at]).powi(2);
            }
        }
        Reduced { basis, long, residuals, cost }
    }

    /// The lower triangle of JᵀJ, and the way downhill. A line with factor v and projector P off its
    /// partners adds P ⊗ vvᵀ.
    fn normal_equations(&self, at: &Reduced) -> (Vec<f64>, Vec<f64>) {
        let rank = at.basis.ncols();
        let size = at.basis.len();
        let mut matrix = vec![0.0; size * size];
        let mut downhill = vec![0.0; size];
        let [mut q, mut triangle] = [(); 2].map(|()| Vec::new());
        for (line, v) in at.long.as_slice().expect("it is row-major").chunks_exact(rank).enumerate()
        {
            let entries = self.lines.of(line, self.holds_out);
            self.orthonormal(&at.basis, line, [&mut q, &mut triangle]);
            let partners = &self.lines.partners[entries.clone()];
            let len = entries.len();
            let weights = Vec::from_iter(entries.clone().map(|at| self.weight(at)));
            let mut terms = vec![0.0; len * rank];
            let spread = |(at, q): (usize, &f64)| {
                let factor = q * weights[at % len];
                v.iter().map(move |v| factor * v)
            };
            let with_v = Vec::from_iter(q.iter().enumerate().flat_map(spread));
            for (a, entry) in entries.enumerate() {
                let row = rank * partners[a] as usize;
                let pull = weights[a] * self.roots[entry] * at.residuals[entry];
                downhill[row..].iter_mut().zip(v).for_each(|(sum, v)| *sum += pull * v);
                // Row a of P = I − QᵀQ, weighted, and each entry of it times v.
                let needed = rank
                    * (1 + partners
                        .iter()
                        .rposition(|&partner| partner <= partners[a])
                        .unwrap_or(a));
                terms[..needed].fill(0.0);
                axpy(weights[a], v, &mut terms[a * rank..][..rank]);
                for (q, with_v) in q.chunks_exact(len).zip(with_v.chunks_exact(len * rank)) {
                    axpy(-q[a], &with_v[..needed], &mut terms[..needed]);
                }
                // Tracks are runs of consecutive partners, which are added a run at a time.
                let mut from = 0;
                for run in partners.chunk_by(|first, second| first + 1 == *second) {
                    let used =
                        run.len().min((partners[a] + 1).saturating_sub(run[0]) as usize) * rank;
                    for (k, &own) in v.iter().enumerate().filter(|_| used > 0) {
                        axpy(
                            weights[a] * own,
                            &terms[from..from + used],
                            &mut matrix[(row + k) * size + rank * run[0] as usize..][..used],
                        );
                    }
                    from += run.len() * rank;
                }
            }
        }
        (matrix, downhill)
    }
}

/// Gram–Schmidt, twice over, on the `rank` rows of q. Row k of `triangle` then holds the old row k in
/// terms of the new ones. A row that depends on the earlier ones becomes zero.
/// It runs for every line of every trial, in place, where nalgebra's QR would allocate.
fn orthonormalize(q: &mut [f64], rank: usize, triangle: &mut Vec<f64>) {
    let len = q.len() / rank;
    triangle.clear();
    triangle.resize(rank * rank, 0.0);
    for k in 0..rank {
        let (done, rest) = q.split_at_mut(k * len);
        let row = &mut rest[..len];
        let size = dot(row, row).sqrt();
        for l in (0..k).chain(0..k) {
            let overlap = dot(q_row(done, l, len), row);
            axpy(-overlap, q_row(done, l, len), row);
            triangle[k * rank + l] += overlap;
        }
        let length = Some(dot(row, row).sqrt()).filter(|&length| length > 1e-13 * size);
        triangle[k * (rank + 1)] = length.unwrap_or(0.0);
        scale(length.map_or(0.0, f64::recip), row);
    }
}

fn q_row(q: &[f64], row: usize, len: usize) -> &[f64] {
    &q[row * len..][..len]
}

/// The same span, with orthonormal columns.
fn retracted(basis: &Array2<f64>) -> Array2<f64> {
    Qr::new(basis.view()).q
}

/// A local minimum.
pub(super) struct Minimum {
    pub model: Model,
    /// The residuals' deviation, and whether that is no more than rounding.
    pub noise: f64,
    pub is_exact: bool,
    pub is_settled: bool,
}

/// Descends from a model's short side, with the entries reweighted by each of the `losses` in turn. It gives up
/// early if it lags behind the noise of a `rival`.
pub(super) fn descend(
    session: &mut Session<'_, '_>,
    from: &Model,
    losses: &[Rho],
    (holds_out, rival): (bool, f64),
) -> Option<Minimum> {
    const MOST_ITERATIONS: usize = 300;
    const MOST_BEHIND: usize = 60;
    /// The share of the cost below which a gain ends a descent: the last one, and any before it.
    const LEAST_GAIN: [f64; 2] = [3e-8, 1e-3];
    let short = short_side(session);
    let lines = session.lines()?.clone();
    let signal =
        session.sample.iter().map(|entry| entry.value.abs() * entry.weight.sqrt()).sum::<f64>()
            / session.sample.len() as f64;
    let goal = (0.01 * session.settings.tolerance).max(8.0 * session.entries.precision) * signal;
    let mut projection =
        Projection { lines: &lines[1 - short], holds_out, roots: vec![1.0; session.count] };
    let mut at = projection.reduce(retracted(&from.sides[short]));
    let mut model = Model { offsets: 0, ..from.clone() };
    let mut noise = f64::INFINITY;
    let mut is_settled = false;
    let long = projection.lines;
    // A line with no more entries than the rank fits whatever they are.
    let telling = Vec::from_iter(
        (0..long.len())
            .map(|line| long.of(line, holds_out))
            .filter(|entries| entries.len() > from.width())
            .flatten(),
    );
    for (stage, &rho) in losses.iter().enumerate() {
        is_settled = false;
        let mut damping = Damping::FIRST;
        for iteration in 0..MOST_ITERATIONS {
            let sampled =
                crate::linalg::spread(telling.len(), 4096).map(|k| at.residuals[telling[k]]);
            noise = session.deviation(&Vec::from_iter(sampled)).max(f64::MIN_POSITIVE);
            if is_settled || session.run.has_ended() || (iteration >= MOST_BEHIND && noise > rival)
            {
                break;
            }
            if rho != Rho::SQUARES {
                let psi = rho.psi().scaled(2.0 * noise.max(goal));
                let root = |&r: &f64| {
                    if r == 0.0 { 1.0 } else { (psi.at(r) / r).sqrt().max(1e-8) }
                };
                projection.roots = at.residuals.iter().map(root).collect();
                at = projection.reduce(at.basis);
            }
            let (matrix, downhill) = projection.normal_equations(&at);
            let size = at.basis.len();
            let mean = matrix.iter().step_by(size + 1).sum::<f64>() / size as f64;
            let before = at.cost;
            loop {
                let mut damped = matrix.clone();
                let mut step = downhill.clone();
                damped
                    .iter_mut()
                    .step_by(size + 1)
                    .for_each(|value| *value += damping.value * mean);
                let trial = Cholesky::new(damped, size, 0.0).map(|factor| {
                    factor.solve(&mut step);
                    projection
                        .reduce(retracted(&Array2::from_shape_fn(at.basis.dim(), |(i, k)| {
                            at.basis[[i, k]] + step[i * from.width() + k]
                        })))
                });
                session.run.spend(1);
                if let Some(trial) = trial.filter(|trial| trial.cost < before) {
                    at = trial;
                    damping.lower();
                    break;
                } else if !damping.raise() || session.run.is_stopped() {
                    break;
                }
            }
            let least_gain = LEAST_GAIN[usize::from(stage + 1 < losses.len())]
                .max(if rho == Rho::SQUARES { 0.0 } else { 1e-6 });
            is_settled = before - at.cost <= least_gain * before
                || at.cost <= goal * goal * session.count as f64;

            model.sides[short] = at.basis.clone();
            model.sides[1 - short] = at.long.clone();
            session.report(&model, noise / signal);
        }
    }

    model.balance(&model.sizes());
    model.scales.iter_mut().for_each(|scales| scales.fill(1.5 * noise));
    Some(Minimum { model, noise, is_exact: noise <= 10.0 * goal, is_settled })
}

/// The best minimum from random starts. It ends when one is found twice, or has stood for a while.
pub(super) fn search(session: &mut Session<'_, '_>, rank: usize) -> Option<Minimum> {
    const MOST_STARTS: usize = 8;
    // Least squares has the fewest minima, but outliers may spoil them all. A robust loss has more,
    // and its noise is known less closely, for telling whether two are the same.
    let losses = [Rho::SQUARES, HUBER, Rho::TAPERED];
    let is_robust = session.settings.reject_outliers;
    let mut best = None::<Minimum>;
    let mut in_vain = 0;
    let (same, most_in_vain) = if is_robust { (1e-2, 4) } else { (1e-5, 2) };
    for start in 0..MOST_STARTS {
        let mut model = Model::new(session.entries.shape, false);
        let rival = best.as_ref().map_or(f64::INFINITY, |best| best.noise);
        model.widen(rank, 1.0, &mut session.rng);
        let found = descend(
            session,
            &model,
            if is_robust { &losses[start % 2..] } else { &losses[..1] },
            (false, rival),
        )?;
        let is_final = found.is_exact || (found.noise / rival - 1.0).abs() <= same;
        (best, in_vain) = if found.noise < rival { (Some(found), 0) } else { (best, in_vain + 1) };
        if is_final || in_vain >= most_in_vain || session.run.has_ended() {
            break;
        }
    }
    best
}
