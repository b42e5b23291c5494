//! Quantile regression on many rows, most of which matter only by the side of the fit that they lie on.
//!
//! This is Portnoy and Koenker's preprocessing. A rough fit sorts the rows into those above, those below and a narrow band.
//! The linear program is solved on the band and the sum of the rest, and its answer is optimal if no other row has changed sides.
//! Their rough fit is of a sample. Ours is of a smoothed loss on all the rows, which makes the band far narrower.

use super::interior_point::{QuantileFit, interior_point};
use super::workers::is_cancelled;
use super::{
    Lbfgs, Objective, Step, add_scaled, norm, part_len, quantile, scale, spread, sum_parts,
};
use crate::kernels::{axpy_each, dot_each};
use ndarray::{Array1, Array2, ArrayView1, Axis, aview1};

/// The rows of the band, for each unknown and at the least. The smoothed fit is then within a fifth of its width of the exact one.
const BAND_EACH: usize = 50;
const LEAST_BAND: usize = 300;
/// The rows in a block, which stays in cache while it is read twice.
const BLOCK: usize = 32;

/// The minimizer of Σ ρ(yᵢ − ⟨aᵢ, x⟩), where ρ(r) is `level`·r above zero and (`level` − 1)·r below. `a` must be row-major and have
/// full column rank, and should be about isotropic. `go_on` is asked before each pass over all the rows.
pub(crate) fn quantile_regression(
    a: &Array2<f64>,
    y: ArrayView1<'_, f64>,
    level: f64,
    go_on: &mut dyn FnMut(&[f64]) -> bool,
) -> QuantileFit {
    let band = LEAST_BAND.max(BAND_EACH * a.ncols());
    let is_tall = a.ncols() > 0 && a.nrows() >= 3 * band;
    let fit = is_tall.then(|| by_band(a, &y.to_vec(), level, band, go_on)).flatten();
    fit.unwrap_or_else(|| interior_point(a, y, level, go_on))
}

/// `None` if the band does not settle it, as when many residuals tie.
fn by_band(
    a: &Array2<f64>,
    y: &[f64],
    level: f64,
    band: usize,
    go_on: &mut dyn FnMut(&[f64]) -> bool,
) -> Option<QuantileFit> {
    const MOST_ROUNDS: usize = 4;
    const MOST_STEPS: usize = 30;
    let count = y.len();
    let lengths = Vec::from_iter(
        a.rows().into_iter().map(|row| norm(row.as_slice().expect("it is row-major"))),
    );
    let sample = Vec::from_iter(spread(count, band / 4));
    let mut x = interior_point(
        &a.select(Axis(0), &sample),
        aview1(y).select(Axis(0), &sample).view(),
        level,
        &mut |_| !is_cancelled(),
    )
    .x;
    let mut loss = Smoothed {
        a,
        y,
        lengths: &lengths,
        level,
        reach: 0.0,
        residuals: vec![0.0; count],
        base: Vec::new(),
        step: 1.0,
    };
    loss.evaluate(&x, &mut []);
    for inside in [(count * band).isqrt(), band / 2] {
        let least_gain = loss.narrow_to(inside)?;
        let mut lbfgs = Lbfgs::new(8);
        lbfgs.begin(&mut loss, &x);
        for _ in 0..MOST_STEPS {
            if !go_on(&x) {
                return Some(QuantileFit { x, optimal: false });
            }
            match lbfgs.step(&mut loss, &mut x, least_gain) {
                Step::Taken(_) => {}
                Step::Needless => break,
                _ => return None,
            }
        }
    }
    let reach = loss.reach_of(band);
    let rough = std::mem::take(&mut loss.residuals);
    let mut is_inside = Vec::from_iter((0..count).map(|i| rough[i].abs() <= reach * lengths[i]));
    for _ in 0..MOST_ROUNDS {
        let inside = Vec::from_iter((0..count).filter(|&i| is_inside[i]));
        if inside.len() > 2 * band || !go_on(&x) {
            return None;
        }
        // The others' loss is linear, as is that of one row whose residual is sure to stay positive.
        let mut total = vec![0.0; x.len()];
        let slope = |i: usize, _: f64, _: &mut f64| {
            (if is_inside[i] { 0.0 } else { 1.0 - f64::from(rough[i] < 0.0) / level }, 0.0)
        };
        pass(a, &x, &mut vec![0.0; count], &mut total, &slope);
        let mut rows = a.select(Axis(0), &inside);
        rows.push_row(aview1(&total)).ok()?;
        let far = 1e6 * reach * norm(&total);
        let responses = Array1::from_iter(inside.iter().map(|&i| rough[i]).chain([far]));
        let fit = interior_point(&rows, responses.view(), level, &mut |_| !is_cancelled());
        if !(fit.optimal && super::inner(&total, &fit.x) < far) {
            return None;
        }
        let mut moves = vec![0.0; count];
        pass(a, &fit.x, &mut moves, &mut [], &|_, product, moved| {
            *moved = product;
            (0.0, 0.0)
        });
        let crossed = Vec::from_iter(
            (0..count)
                .filter(|&i| !is_inside[i] && (rough[i] - moves[i]) * rough[i].signum() < 0.0),
        );
        if crossed.is_empty() {
            add_scaled(1.0, &fit.x, &mut x);
            return Some(QuantileFit { x, optimal: !is_cancelled() });
        }
        crossed.into_iter().for_each(|i| is_inside[i] = true);
    }
    None
}

/// Shows `rule` each row's number, its product with x and its slot. That returns a multiple of the row to add to `total`, unless
/// that is empty, and a term to sum.
fn pass(
    a: &Array2<f64>,
    x: &[f64],
    slots: &mut [f64],
    total: &mut [f64],
    rule: &(impl Fn(usize, f64, &mut f64) -> (f64, f64) + Sync),
) -> f64 {
    let width = x.len();
    let values = a.as_slice().expect("it is row-major");
    let len = part_len(slots.len(), width, width);
    let parts = Vec::from_iter((0..).step_by(len).zip(slots.chunks_mut(len)));
    let sums = sum_parts(parts, total, &|(start, slots): (usize, &mut [f64]), total| {
        let mut sum = 0.0;
        let mut work = [0.0; BLOCK];
        for (first, slots) in (start..).step_by(BLOCK).zip(slots.chunks_mut(BLOCK)) {
            let rows = &values[first * width..][..slots.len() * width];
            dot_each(rows, x, &mut work);
            for ((i, slot), work) in (first..).zip(slots).zip(&mut work) {
                let (multiple, term) = rule(i, *work, slot);
                *work = multiple;
                sum += term;
            }
            if !total.is_empty() {
                axpy_each(&work, rows, total);
            }
        }
        sum
    });
    sums.into_iter().sum()
}

/// The loss with each row's kink rounded off into a parabola, out to `reach` times its length.
struct Smoothed<'a> {
    a: &'a Array2<f64>,
    y: &'a [f64],
    lengths: &'a [f64],
    level: f64,
    reach: f64,
    /// At the latest point, and at the one where the reach was set.
    residuals: Vec<f64>,
    base: Vec<f64>,
    /// One over the mean curvature.
    step: f64,
}

impl Smoothed<'_> {
    /// The reach that so many rows lie within.
    fn reach_of(&self, rows: usize) -> f64 {
        let distances = self.residuals.iter().zip(self.lengths).map(|(r, length)| r.abs() / length);
        let mut distances = Vec::from_iter(distances.filter(|distance| distance.is_finite()));
        let share = rows as f64 / distances.len() as f64;
        quantile(&mut distances, share)
    }

    /// Returns the gain of a step that moves the residuals by a twentieth of the reach; `None` if that is zero.
    fn narrow_to(&mut self, rows: usize) -> Option<f64> {
        self.reach = Some(self.reach_of(rows)).filter(|reach| reach.is_normal())?;
        self.base.clone_from(&self.residuals);
        let inside = self
            .residuals
            .iter()
            .zip(self.lengths)
            .filter(|(r, length)| r.abs() <= self.reach * **length);
        let total_length: f64 = inside.map(|(_, length)| length).sum();
        self.step = 2.0 * self.reach * self.a.ncols() as f64 / total_length;
        Some(0.5 * self.reach * total_length * 0.05f64.powi(2))
    }
}

impl Objective<f64> for Smoothed<'_> {
    /// Each row's loss is taken less its straight part at the base, so that a huge residual does not swamp the sum.
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Smoothed { y, lengths, level, reach, .. } = *self;
        let base = &self.base;
        let rule = |i: usize, product: f64, residual: &mut f64| {
            *residual = y[i] - product;
            let width = reach * lengths[i];
            // ρ(r) = max over s in [level − 1, level] of s·r − width·(s − level + ½)².
            let tilt = if width > 0.0 { (0.5 * *residual / width).clamp(-0.5, 0.5) } else { 0.0 };
            let slope = tilt + level - 0.5;
            let from_base =
                base.get(i).map_or(0.0, |&base| (slope - (level - f64::from(base < 0.0))) * y[i]);
            (-slope, from_base - slope * product - width * tilt * tilt)
        };
        pass(self.a, x, &mut self.residuals, gradient, &rule)
    }

    fn precondition(&self, v: &mut [f64]) {
        scale(self.step, v);
    }

    fn precision(&self) -> f64 {
        f64::EPSILON
    }

    fn has_ended(&self) -> bool {
        is_cancelled()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random;

    #[test]
    fn the_band_gives_the_whole_programs_answer() {
        let rng = &mut random::seeded(5, 0);
        for level in [0.5, 0.2, 0.95] {
            let a = Array2::<f64>::from_shape_fn((4000, 5), |(_, j)| {
                if j == 0 { 1.0 } else { random::normal(rng) }
            });
            let mut y = Array1::from_shape_fn(4000, |i| {
                a[[i, 1]] + random::normal::<f64>(rng) * (1.0 + a[[i, 2]].abs())
            });
            y[7] = 1e30;
            let fit = by_band(&a, &y.to_vec(), level, 300, &mut |_| true).unwrap();
            let whole = interior_point(&a, y.view(), level, &mut |_| true);
            assert!(
                fit.optimal && whole.optimal && crate::linalg::distance(&fit.x, &whole.x) < 1e-9,
                "{level}"
            );
        }
    }
}
