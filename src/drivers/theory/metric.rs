//! The metric that a problem's gradients call for at the start.

use super::Constants;
use super::estimate::FEWEST;
use crate::engine::metric::NUMBERS;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::samples::sampling::Draws;
use crate::samples::{Access, Outer, Samples};
use crate::{Metric, Order, Problem, Result};
use ndarray::ArrayView1;
use std::sync::Arc;

/// Up to this condition number, the steps that a metric saves do not pay for it.
const NEARLY_ISOTROPIC: f64 = 4.0;

impl Metric {
    /// The metric in which the samples' gradients at `x0` point in all directions alike. It reads up to 2²²
    /// numbers of them, and of a stream about four samples for each unknown.
    ///
    /// It evens out the units of all unknowns. Up to 128 real unknowns it also evens out every correlation,
    /// and beyond that the 32 strongest. It is the Euclidean one for sparse samples.
    pub fn estimate<P: Problem>(
        problem: &P,
        x0: ArrayView1<'_, P::Scalar>,
        seed: u64,
    ) -> Result<Self> {
        let data = problem.data();
        let x = check::vector("x0", data.variables(), x0)?;
        let reals = x.len() * P::Scalar::PARTS;
        let found = if problem.access() == Access::Finite {
            Metric::of_gradients(data, data.count(), &x, seed)
        } else {
            let capacity = FEWEST.max(4 * reals).min((NUMBERS / reals).max(16));
            // The run that follows should not meet the same samples.
            let mut feed = problem.feed(Draws {
                order: Order::Uniform,
                count: 0,
                capacity,
                seed: !seed,
                first: None,
            })?;
            let (held, indices, supplied) = feed.next(capacity);
            supplied?;
            Metric::of_gradients(held, indices.len(), &x, seed)
        };
        Ok(found.filter(|metric| metric.fits(reals)).unwrap_or_else(|| Metric::euclidean(reals)))
    }
}

/// What estimated options are made from.
pub(in crate::drivers) struct Estimates {
    pub euclidean: Constants,
    /// Where the rows are far from isotropic, and the problem has exact steps in a metric.
    pub in_metric: Option<(Metric, Constants)>,
}

impl Estimates {
    pub fn new<P: Problem>(problem: &P, x0: ArrayView1<'_, P::Scalar>) -> Result<Self> {
        let data = problem.data();
        let euclidean = Constants::estimate(problem, x0.view(), 0)?;
        let takes_metric = matches!(data.outer(0), Outer::Absolute { .. })
            && data.regularizer().is_none()
            && data.blocks().is_none()
            && data.sparse().is_none();
        let metric = takes_metric.then(|| Metric::estimate(problem, x0.view(), 0)).transpose()?;
        let Some(metric) = metric.filter(|metric| metric.condition() > NEARLY_ISOTROPIC) else {
            return Ok(Estimates { euclidean, in_metric: None });
        };
        let constants = Constants::estimate_in(Some(Arc::new(metric.clone())), problem, x0, 0)?;
        Ok(Estimates { euclidean, in_metric: Some((metric, constants)) })
    }
}
