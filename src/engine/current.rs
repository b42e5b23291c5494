//! The sample that is being stepped on, as the run's metric sees it.

use super::Metric;
use crate::linalg::scalar::Element;
use crate::linalg::{add_scaled, inner, spread};
use crate::samples::{Local, Samples, pass};
use std::sync::Arc;

/// In the metric of W, the way downhill for a gradient g is along W·Wᵀg, and its squared length is ‖Wᵀg‖².
/// With those two in place of g and ‖g‖², every formula for a step stays as it is.
pub(crate) struct Current<D: Samples> {
    pub state: D::State,
    pub metric: Option<Arc<Metric>>,
    direction: Vec<D::Number>,
    /// ‖Wᵀg‖²/‖g‖².
    stretch: f64,
}

impl<D: Samples> Current<D> {
    pub fn new(data: &D, metric: Option<Arc<Metric>>) -> Self {
        let len = if metric.is_some() { data.variables() } else { 0 };
        Current {
            state: data.state(),
            metric,
            direction: vec![Element::of(0.0); len],
            stretch: 1.0,
        }
    }

    #[inline]
    pub fn linearize(&mut self, data: &D, i: usize, x: &[D::Number]) -> Local {
        let local = data.linearize(i, x, &mut self.state);
        let Some(metric) = &self.metric else { return local };
        self.direction.fill(Element::of(0.0));
        data.add_gradient(&self.state, 1.0, &mut self.direction);
        metric.whiten_gradient(&mut self.direction);
        let gradient_squared = inner(&self.direction, &self.direction);
        metric.restore(&mut self.direction);
        self.stretch = if local.gradient_squared > 0.0 {
            gradient_squared / local.gradient_squared
        } else {
            1.0
        };
        Local { gradient_squared, ..local }
    }

    /// [`pass::subsample`] in the metric.
    pub fn subsample(
        &mut self,
        data: &D,
        x: &[D::Number],
        wanted: usize,
        visit: &mut dyn FnMut(usize, Local),
    ) -> u64 {
        if self.metric.is_none() {
            return pass::subsample(data, x, wanted, visit);
        }
        let chosen = spread(data.count(), wanted);
        chosen.clone().for_each(|i| visit(i, self.linearize(data, i, x)));
        chosen.len() as u64
    }

    /// y += t·W·Wᵀg.
    #[inline]
    pub fn add_direction(&self, data: &D, t: f64, y: &mut [D::Number]) {
        match self.metric {
            Some(_) => add_scaled(t, &self.direction, y),
            None => data.add_gradient(&self.state, t, y),
        }
    }

    /// The sample's weak convexity. In a metric it grows as the gradient's square does, which is exact
    /// where the residual bends only along its gradient.
    pub fn curvature(&self, data: &D) -> Option<f64> {
        data.curvature(&self.state).map(|curvature| curvature * self.stretch)
    }
}
