//! How flat the loss is in its flattest direction, which the residuals' size cannot show.
//!
//! A random vector z loses its part along each sample's gradient in turn, as in Kaczmarz's method. If the
//! unit gradients see every direction at least σ/√d of its length, z shrinks by e in 2d/σ² samples. What
//! no sample sees stays in z and does no harm: it is a symmetry, along which all points are solutions.

use crate::engine::{Current, Fault, Metric, Stepped};
use crate::linalg::random;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::{Blocks, Local, Outer, Samples};

#[derive(Clone, Debug, Default)]
pub(super) struct Probe {
    pub vector: Vec<f64>,
    pub samples: u64,
    /// The sum of the squared parts that were removed in this round, and their number.
    removed: f64,
    round: u64,
}

impl Probe {
    pub fn new(reals: usize, metric: Option<&Metric>) -> Self {
        let mut vector = random::normals(&mut random::seeded(0, 0x9b0e), reals);
        metric.inspect(|metric| metric.restore(&mut vector));
        Probe { vector, ..Probe::default() }
    }

    /// Takes the listed samples at x, or the listed blocks.
    pub fn take<D: Samples>(
        &mut self,
        data: &D,
        indices: &[usize],
        are_blocks: bool,
        x: &[D::Number],
        current: &mut Current<D>,
    ) -> Stepped {
        let mut z = from_reals::<D::Number>(&self.vector);
        let mut remove = |i: usize, local: Local, along: f64| {
            let is_used =
                local.gradient_squared > 0.0 && data.outer(i) != Outer::Absolute { weight: 0.0 };
            let multiple = if is_used { along / local.gradient_squared } else { 0.0 };
            self.removed += multiple * along;
            self.round += 1;
            -multiple
        };
        for &i in indices {
            if let Some(blocks) = data.blocks().filter(|_| are_blocks) {
                blocks.scan(i, x, Some(&z), &mut current.state, &mut remove);
                blocks.add(&mut current.state, &mut z);
            } else {
                let local = Fault::check(i, current.linearize(data, i, x))?;
                let along = data.dot_gradient(&current.state, &z);
                current.add_direction(data, remove(i, local, along), &mut z);
            }
        }
        self.vector = as_reals(&z);
        Ok(())
    }

    /// Ends a round. Returns σ once the samples see no more of z than rounding leaves.
    pub fn end_round(&mut self, precision: f64) -> Option<f64> {
        let vanished = precision.powf(0.65);
        let reals = self.vector.len() as f64;
        let seen = (reals * self.removed / self.round as f64).sqrt();
        self.samples = self.samples.saturating_add(self.round);
        self.removed = 0.0;
        self.round = 0;
        (seen <= vanished).then(|| (-2.0 * vanished.ln() * reals / self.samples as f64).sqrt())
    }
}

impl Taped for Probe {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.vector, self.samples, self.removed, self.round);
    }
}
