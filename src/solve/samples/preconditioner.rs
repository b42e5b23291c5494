//! What stands in for the loss's Hessian.

use super::FactorMetric;
use super::recovery::{Residuals, jacobian_rows};
use super::session::Session;
use crate::linalg::{Basis, Cholesky, Tall, Units, spread_index};

/// Up to this many unknowns the Gauss–Newton matrix pays even where the rows are isotropic, and up
/// to the second number where they are not.
const FEW_UNKNOWNS: usize = 32;
const MOST_DENSE_UNKNOWNS: usize = 256;
/// So many rows give the matrix to about a tenth, which is as near as it is to the Hessian. Few unknowns can afford more.
const ROWS_PER_UNKNOWN: usize = 300;
const LEAST_ROWS: usize = 30_000;

pub(super) enum Preconditioner {
    /// Right in shape at best: the secants give it its size.
    Metric(Option<FactorMetric>),
    /// The damped Gauss–Newton matrix.
    Damped(Cholesky<f64>),
    /// The same of a linear problem, which is never damped and may be very ill conditioned.
    Basis(Basis),
}

impl Preconditioner {
    /// From the Jacobian at x, whose row i is multiplied by `factor(i)`. `None` if that is too costly.
    pub fn gauss_newton(
        session: &Session<'_, '_>,
        form: &dyn Residuals,
        x: &[f64],
        factor: &(dyn Fn(usize) -> f64 + Sync),
        damping: f64,
    ) -> Option<Self> {
        let Session { problem, shape, run, .. } = session;
        if !problem.affords_jacobian(MOST_DENSE_UNKNOWNS)
            || (problem.generic && shape.unknowns > FEW_UNKNOWNS)
        {
            return None;
        }
        let basis_of_one_in = |stride: usize| {
            let rows = jacobian_rows(form, x, |i| factor(i) * (stride as f64).sqrt());
            let fill = |chosen: &[usize], out: &mut [f64]| {
                rows(&Vec::from_iter(chosen.iter().map(|&k| spread_index(k, stride))), out)
            };
            let sample = Tall { count: shape.count / stride, width: shape.unknowns, fill: &fill };
            let basis = Basis::new(sample, 64.0 * shape.precision, Units::PerColumn);
            run.spend_samples(basis.passes * sample.count as u64);
            basis
        };
        if problem.is_linear {
            let stride = (shape.count / LEAST_ROWS.max(ROWS_PER_UNKNOWN * shape.unknowns)).max(1);
            // A sample may miss a rare column.
            let sampled = Some(basis_of_one_in(stride))
                .filter(|basis| stride == 1 || basis.rank() == shape.unknowns);
            return Some(Preconditioner::Basis(sampled.unwrap_or_else(|| basis_of_one_in(1))));
        }
        run.spend(1);
        let fill = jacobian_rows(form, x, factor);
        let mut normal = Tall { count: shape.count, width: shape.unknowns, fill: &fill }.gram(None);
        // A quadratic problem's columns share a unit, and one that is nearly empty is damped as
        // much as the rest. That also bounds the steps along the symmetries.
        let mean = normal.diag().sum() / shape.unknowns as f64;
        let floor = if session.is_quadratic() { damping.max(1e-10) } else { 1e-30 };
        normal.diag_mut().mapv_inplace(|value| value + damping.max(1e-13) * value + floor * mean);
        Cholesky::new(normal.into_iter().collect(), shape.unknowns, 0.0).map(Preconditioner::Damped)
    }

    pub fn apply(&self, v: &mut [f64]) {
        match self {
            Preconditioner::Metric(None) => {}
            Preconditioner::Metric(Some(metric)) => {
                v.copy_from_slice(&FactorMetric::applied(Some(metric), v))
            }
            Preconditioner::Damped(factor) => factor.solve(v),
            Preconditioner::Basis(basis) => v.copy_from_slice(&basis.solve(v)),
        }
    }
}
