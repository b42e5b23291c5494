//! The exact minimizer of Σ ρ(yᵢ − ⟨aᵢ, x⟩), where ρ(r) is τ·r above zero and (τ − 1)·r below.
//!
//! A primal–dual interior point method with Mehrotra's corrector (Portnoy and Koenker's
//! Frisch–Newton) solves the linear program, and its answer is then moved onto a vertex.

use super::ascending;
use super::{Cholesky, IndependentRows, Tall, quantile, scaled_rows};
use crate::kernels::{axpy_each, dot_each};
use ndarray::{Array1, Array2, ArrayView1, Zip};

/// The duality gap, relative to the loss, at which the iteration ends, and the one that is proof.
const AIMED_GAP: f64 = 1e-13;
const ACCEPTED_GAP: f64 = 1e-9;
const MOST_ITERATIONS: usize = 200;
/// The fraction of the way to the boundary that a step goes.
const BOUNDARY: f64 = 0.9995;
/// Residuals are clipped at this multiple of their median. Only their signs matter to the answer,
/// and a huge one would swamp the gap.
const CLIP: f64 = 1e3;
/// Enough to widen the clipping over every decade of an `f64`'s precision, and to refine after.
const MOST_CLIPPINGS: usize = 16;

pub(crate) struct QuantileFit {
    pub x: Vec<f64>,
    /// Whether the duality gap proves that x is a minimizer.
    pub optimal: bool,
}

/// [`quantile_regression`](super::quantile_regression) on all the rows at once.
pub(super) fn interior_point(
    a: &Array2<f64>,
    y: ArrayView1<'_, f64>,
    level: f64,
    go_on: &mut dyn FnMut(&[f64]) -> bool,
) -> QuantileFit {
    let mut x = Array1::zeros(a.ncols());
    let mut optimal = false;
    let (mut widening, mut residuals) = (1.0, y.to_owned());
    for _ in 0..MOST_CLIPPINGS {
        let rounding = 64.0 * f64::EPSILON * quantile(&mut y.abs().to_vec(), 0.5);
        let mut sizes: Vec<f64> = residuals.abs().into_iter().filter(|&r| r > rounding).collect();
        let cap = widening * CLIP * quantile(&mut sizes, 0.5);
        if sizes.is_empty() || a.is_empty() || !cap.is_finite() {
            optimal = cap.is_finite();
            break;
        }
        let mut program = Program::new(a, residuals.mapv(|r| (r / cap).clamp(-1.0, 1.0)), level);
        let mut stopped = false;
        for _ in 0..MOST_ITERATIONS {
            stopped = !go_on(&(&x + &(cap * &program.x)).to_vec());
            if stopped || program.relative_gap() <= AIMED_GAP || !program.step() {
                break;
            }
        }
        x.scaled_add(cap, &program.x);
        let before = std::mem::replace(&mut residuals, &y - &a.dot(&x));
        let moved = Zip::from(&before).and(&residuals);
        let held = moved.all(|old, new| old.abs() <= cap || (old - new).abs() < 0.9 * cap);
        // Under a widened cap the gap proves nothing of the small residuals, so another round follows.
        let is_final = held && widening == 1.0;
        optimal = is_final && program.relative_gap() <= ACCEPTED_GAP;
        if stopped {
            return QuantileFit {
                x: x.to_vec(),
                optimal: optimal && !super::workers::is_cancelled(),
            };
        } else if is_final {
            break;
        }
        widening = if held { 1.0 } else { widening * CLIP };
    }
    let vertex = nearest_vertex(a, y, &residuals);
    // Summed as differences, which a huge residual cannot swamp.
    let excess = Zip::from(&residuals).and(&a.dot(&(&vertex - &x))).fold(0.0, |sum, &r, &moved| {
        sum - level * moved + if r > 0.0 { (moved - r).max(0.0) } else { moved.max(r) }
    });
    let slack = AIMED_GAP * y.len() as f64 * quantile(&mut y.abs().to_vec(), 0.5);
    QuantileFit { x: if excess <= slack { vertex } else { x }.to_vec(), optimal }
}

/// The exact fit through the independent rows with the least residuals.
fn nearest_vertex(a: &Array2<f64>, y: ArrayView1<'_, f64>, residuals: &Array1<f64>) -> Array1<f64> {
    let order = ascending(&residuals.abs().to_vec());
    let mut rows = IndependentRows::new(a.ncols());
    for i in order {
        if rows.is_full() {
            break;
        }
        rows.offer(i, &a.row(i).to_vec(), 1e-4);
    }
    rows.fit(|i| y[i]).into()
}

/// One row's variables: y − Ax = `above` − `below`, and the dual u with its `slack` 1 − u. At the
/// optimum u·`below` = 0 and `slack`·`above` = 0.
#[derive(Clone, Copy)]
struct Row {
    u: f64,
    slack: f64,
    below: f64,
    above: f64,
}

impl Row {
    fn gap(self) -> f64 {
        self.u * self.below + self.slack * self.above
    }

    fn moved(self, by: Row, (dual, primal): (f64, f64)) -> Row {
        Row {
            u: self.u + dual * by.u,
            slack: self.slack + dual * by.slack,
            below: self.below + primal * by.below,
            above: self.above + primal * by.above,
        }
    }
}

/// The linear program, whose dual has Aᵀu = (1 − τ)·Aᵀ1 with u in (0, 1).
struct Program<'a> {
    a: &'a Array2<f64>,
    level: f64,
    x: Array1<f64>,
    rows: Vec<Row>,
    first_gap: f64,
}

impl<'a> Program<'a> {
    fn new(a: &'a Array2<f64>, y: Array1<f64>, level: f64) -> Self {
        let room = y.abs().sum() / y.len() as f64;
        let row = |&y: &f64| Row {
            u: 1.0 - level,
            slack: level,
            below: room - y.min(0.0),
            above: room + y.max(0.0),
        };
        let (x, rows) = (Array1::zeros(a.ncols()), Vec::from_iter(y.iter().map(row)));
        Program { a, level, x, first_gap: rows.iter().map(|row| row.gap()).sum(), rows }
    }

    fn gap(&self) -> f64 {
        self.rows.iter().map(|row| row.gap()).sum()
    }

    fn relative_gap(&self) -> f64 {
        let loss =
            self.rows.iter().map(|row| (1.0 - self.level) * row.below + self.level * row.above);
        // An exact fit has no loss to compare with.
        self.gap() / loss.sum::<f64>().max(1e-3 * self.first_gap)
    }

    /// False if rounding allows no further step.
    fn step(&mut self) -> bool {
        let (count, width) = self.a.dim();
        let ease = Vec::from_iter(
            self.rows.iter().map(|r| r.u * r.slack / (r.above * r.u + r.below * r.slack)),
        );
        let fill = scaled_rows(self.a, |i| ease[i].sqrt());
        let mut normal = Tall { count, width, fill: &fill }.gram(None);
        normal.diag_mut().mapv_inplace(|value| value * (1.0 + 16.0 * width as f64 * f64::EPSILON));
        let Some(factor) = Cholesky::new(normal.into_iter().collect(), width, 0.0) else {
            return false;
        };
        let to_zero = self.rows.iter().map(|row| [-row.below, -row.above]);
        let (_, affine, lengths) = self.newton(&factor, &ease, to_zero.collect());
        let pairs = || self.rows.iter().zip(&affine);
        let (now, predicted) =
            (self.gap(), pairs().map(|(row, &by)| row.moved(by, lengths).gap()).sum::<f64>());
        // μ = (predicted gap / gap)³ · gap / 2m.
        let centre = (predicted / now).powi(3) * now / (2 * count) as f64;
        let to_centre = pairs().map(|(row, by)| {
            [
                (centre - by.u * by.below) / row.u - row.below,
                (centre - by.slack * by.above) / row.slack - row.above,
            ]
        });
        let (dx, changes, lengths) = self.newton(&factor, &ease, to_centre.collect());
        let rows =
            Vec::from_iter(self.rows.iter().zip(changes).map(|(row, by)| row.moved(by, lengths)));
        let sound = rows.iter().all(|row| row.gap().is_finite()) && super::all_finite(&dx);
        if sound {
            self.x.scaled_add(lengths.1, &ndarray::aview1(&dx));
            self.rows = rows;
        }
        sound
    }

    /// The Newton step that changes each row's two products by u and `slack` times what is `wanted`:
    /// the change of x, those of the rows, and the longest dual and primal lengths that are feasible.
    fn newton(
        &self,
        factor: &Cholesky<f64>,
        ease: &[f64],
        wanted: Vec<[f64; 2]>,
    ) -> (Vec<f64>, Vec<Row>, (f64, f64)) {
        let (a, mut dx) = (self.a.as_slice().expect("it is row-major"), vec![0.0; self.x.len()]);
        let each = || self.rows.iter().zip(ease).zip(&wanted);
        // Aᵀ·diag(ease)·A·dx = Aᵀ(ease·(wanted₀ − wanted₁) + u − (1 − τ)).
        let mut work =
            Vec::from_iter(each().map(|((row, ease), [low, high])| {
                ease * (low - high) + row.u - (1.0 - self.level)
            }));
        work.chunks(64)
            .zip(a.chunks(64 * dx.len()))
            .for_each(|(pulls, rows)| axpy_each(pulls, rows, &mut dx));
        factor.solve(&mut dx);
        dot_each(a, &dx, &mut work);
        let mut rates = (BOUNDARY, BOUNDARY);
        let changes = each().zip(work).map(|(((row, ease), [low, high]), moved)| {
            let du = ease * (low - high - moved);
            let (u_rate, slack_rate) = (du / row.u, du / row.slack);
            let by = Row {
                u: du,
                slack: -du,
                below: low - row.below * u_rate,
                above: high + row.above * slack_rate,
            };
            rates = (
                rates.0.max(-u_rate).max(slack_rate),
                rates.1.max(-by.below / row.below).max(-by.above / row.above),
            );
            by
        });
        (dx, changes.collect(), (BOUNDARY / rates.0, BOUNDARY / rates.1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn no_line_through_two_points_has_less_loss() {
        let rng = &mut random::seeded(4, 0);
        for (case, level) in [0.5, 0.1, 0.97, 0.5].into_iter().cycle().take(24).enumerate() {
            // Rounded numbers make ties, and a fill value makes a residual that would swamp the gap.
            let mut draw = || (3.0 * random::normal::<f64>(rng)).round();
            let a = Array2::from_shape_fn((15, 2), |(_, j)| if j == 0 { 1.0 } else { draw() });
            let plain = Array1::from_shape_fn(15, |i| if i == 0 { 1e4 } else { draw() });
            let loss = |x: &[f64]| {
                (&plain - &a.dot(&ndarray::aview1(x)))
                    .mapv(|r| r * (level - f64::from(r < 0.0)))
                    .sum()
            };
            let lines = (0..225).map(|k| (k / 15, k % 15)).filter(|&(i, j)| a[[i, 1]] != a[[j, 1]]);
            let least = lines.fold(f64::INFINITY, |least, (i, j)| {
                let slope = (plain[i] - plain[j]) / (a[[i, 1]] - a[[j, 1]]);
                least.min(loss(&[plain[i] - slope * a[[i, 1]], slope]))
            });
            let mut y = plain.clone();
            y[0] = if case % 4 == 3 { 1e30 } else { y[0] };
            let fit = interior_point(&a, y.view(), level, &mut |_| true);
            assert!(fit.optimal && (loss(&fit.x) - least).abs() < 1e-9 * least, "case {case}");
        }
    }
}
