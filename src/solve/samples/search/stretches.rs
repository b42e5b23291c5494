//! A linear fit's escape from a stretch of wrong rows.
//!
//! Where the columns drift from row to row, as a time series' do, a fit can bend towards a stretch of bad readings and call the
//! rest of their error noise. No random subset of many rows is free of them, and no descent leads out. So each stretch of
//! the table is left out in turn.

use crate::linalg::{Basis, Tall, scaled_rows, solve_positive};
use crate::solve::noise::{Rho, m_scale};
use crate::solve::samples::session::Session;
use ndarray::{Array1, Array2, Axis, s};
use std::ops::Range;

/// With fewer unknowns random subsets do, and with more this would be much of the solve.
const UNKNOWNS: Range<usize> = 12..257;
/// The rows that are sampled for each unknown. With fewer, a tighter fit may be chance.
const ROWS_EACH: usize = 20;
const LEAST_ROWS: usize = 1000;
/// The table is cut into so many parts, of which two or three in a row make a stretch.
const PARTS: usize = 8;
/// A fit must bring the scale down to this share: first of the rows that it keeps, and then of all.
const PROMISING: f64 = 0.85;
const BETTER: f64 = 0.95;

/// A sample of the rows in an orthonormal basis, and what they miss by at the given point.
struct Sample {
    rows: Array2<f64>,
    misses: Array1<f64>,
}

/// x, or a point whose residuals have a clearly smaller scale.
pub(crate) fn beyond_stretches(session: &Session<'_, '_>, x: Vec<f64>) -> Vec<f64> {
    let unknowns = x.len();
    let is_due = session.problem.is_linear
        && session.settings.reject_outliers
        && session.problem.searched.is_none();
    if !(is_due && UNKNOWNS.contains(&unknowns) && session.unmasked() >= ROWS_EACH * unknowns) {
        return x;
    }
    let form = session.problem.residuals;
    let mut indices = Vec::new();
    let mut misses = Vec::new();
    session.subsample(form, &x, LEAST_ROWS.max(ROWS_EACH * unknowns), &mut |i, local| {
        indices.push(i);
        misses.push(-local.value * session.weight(i).sqrt());
    });
    let roots = Vec::from_iter(indices.iter().map(|&i| session.weight(i).sqrt()));
    let mut rows = Array2::zeros((indices.len(), unknowns));
    form.gradients(&x, &indices, &roots, rows.as_slice_mut().expect("it is row-major"));
    let basis = Basis::of(&rows, 64.0 * session.shape.precision);
    let sample = Sample {
        rows: rows.dot(&basis.vectors.t()).as_standard_layout().into_owned(),
        misses: misses.into(),
    };
    let step = (basis.rank() > 0 && 2 * indices.len() >= ROWS_EACH * unknowns)
        .then(|| sample.better_step());
    step.flatten().map_or(x.clone(), |step| (step.dot(&basis.vectors) + Array1::from(x)).to_vec())
}

/// The normal equations of some rows.
struct Normal {
    matrix: Array2<f64>,
    pull: Array1<f64>,
}

impl Normal {
    fn of_all<'a>(mut parts: impl Iterator<Item = &'a Normal> + Clone) -> Option<Array1<f64>> {
        let first = parts.next()?;
        let mut matrix = parts.clone().fold(first.matrix.clone(), |sum, part| sum + &part.matrix);
        // A stretch may be all that sees a direction, which then stays as it is.
        matrix.diag_mut().mapv_inplace(|value| value + 1e-9);
        let pull = parts.fold(first.pull.clone(), |sum, part| sum + &part.pull);
        solve_positive(&Vec::from_iter(matrix), pull.to_vec()).map(Array1::from)
    }
}

impl Sample {
    fn better_step(&self) -> Option<Array1<f64>> {
        let count = self.misses.len();
        let edge = |part: usize| part * count / PARTS;
        let weights = self.weights(&self.misses, Rho::BISQUARE)?;
        let parts = Vec::from_iter(
            (0..PARTS).map(|part| self.normal(edge(part)..edge(part + 1), &weights, &self.misses)),
        );
        let whole = Normal::of_all(parts.iter())?;
        let of_whole = self.residuals(&whole);
        let trial = |stretch: Range<usize>| {
            let step = Normal::of_all(parts[..stretch.start].iter().chain(&parts[stretch.end..]))?;
            let kept = Vec::from_iter((0..edge(stretch.start)).chain(edge(stretch.end)..count));
            let [own, other] = [&self.residuals(&step), &of_whole]
                .map(|residuals| self.scale(&residuals.select(Axis(0), &kept)));
            Some((own / other, step)).filter(|(share, _)| *share < PROMISING)
        };
        let stretches =
            (2..=3).flat_map(|len| (0..=PARTS - len).map(move |first| first..first + len));
        let (_, best) = stretches.filter_map(trial).min_by(|a, b| a.0.total_cmp(&b.0))?;
        let [best, whole] = [self.refined(best)?, self.refined(whole)?];
        (self.scale(&self.residuals(&best)) < BETTER * self.scale(&self.residuals(&whole)))
            .then_some(best)
    }

    fn residuals(&self, step: &Array1<f64>) -> Array1<f64> {
        &self.misses - &self.rows.dot(step)
    }

    fn scale(&self, residuals: &Array1<f64>) -> f64 {
        m_scale(&residuals.to_vec(), self.rows.ncols(), None)
    }

    /// `None` if the fit is exact or has overflowed.
    fn weights(&self, residuals: &Array1<f64>, rho: Rho) -> Option<Array1<f64>> {
        let scale = residuals
            .sum()
            .is_finite()
            .then(|| self.scale(residuals))
            .filter(|scale| scale.is_normal())?;
        Some(residuals.mapv(|r| rho.weight((r / scale).powi(2))))
    }

    fn normal(&self, some: Range<usize>, weights: &Array1<f64>, residuals: &Array1<f64>) -> Normal {
        let rows = self.rows.slice(s![some.clone(), ..]).to_owned();
        let fill = scaled_rows(&rows, |i| weights[some.start + i].sqrt());
        let matrix = Tall { count: rows.nrows(), width: rows.ncols(), fill: &fill }.gram(None);
        Normal { matrix, pull: (weights * residuals).slice(s![some.clone()]).dot(&rows) }
    }

    /// By reweighting, under a loss that is too narrow to take the stretch back in.
    fn refined(&self, mut step: Array1<f64>) -> Option<Array1<f64>> {
        for _ in 0..6 {
            let residuals = self.residuals(&step);
            let normal = self.normal(
                0..residuals.len(),
                &self.weights(&residuals, Rho::TRIMMING)?,
                &residuals,
            );
            step += &Normal::of_all([&normal].into_iter())?;
        }
        Some(step)
    }
}
