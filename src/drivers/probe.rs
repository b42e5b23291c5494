//! How flat the loss is in its flattest direction, which the residuals' size cannot show.
//!
//! A random vector z loses its part along each sample's gradient in turn, as in Kaczmarz's method. If the
//! unit gradients see every direction at least σ/√d of its length, z shrinks by e in 2d/σ² samples. What
//! no sample sees stays in z and does no harm: it is a symmetry, along which all points are solutions.
//!
//! Under a gate only the samples that fit shrink z. If the others still see it then, the gate has shut them out.

use crate::engine::{Current, Fault, Metric, Stepped};
use crate::linalg::scalar::{Element, as_reals, from_reals};
use crate::linalg::{quantile, random};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::{Blocks, Local, Outer, Samples};

/// What is left of z at the end, as a power of the precision.
const VANISHED: f64 = 0.65;

#[derive(Clone, Debug, Default)]
pub(super) struct Probe {
    pub vector: Vec<f64>,
    pub samples: u64,
    /// The sum of the squared parts that were removed in this round, and their number.
    removed: f64,
    round: u64,
    /// The distance within which a sample fits.
    reach: f64,
    /// For each sample of this round that does not fit but sees z, the step size that would fit it.
    shut_out: Vec<f64>,
}

/// How a probe ends.
pub(super) enum Outcome {
    /// With σ.
    Vanished(f64),
    /// With the step size that fits a typical one of the samples that alone see z.
    ShutOut(f64),
}

impl Probe {
    pub fn new(reals: usize, metric: Option<&Metric>, reach: f64) -> Self {
        let mut vector = random::normals(&mut random::seeded(0, 0x9b0e), reals);
        metric.inspect(|metric| metric.restore(&mut vector));
        Probe { vector, reach, ..Probe::default() }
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
            self.round += 1;
            if local.value.abs() > self.reach * local.gradient_squared.sqrt() {
                let is_seen = multiple * along > D::Number::PRECISION.powf(VANISHED);
                self.shut_out.extend(is_seen.then(|| local.value.abs() / local.gradient_squared));
                return 0.0;
            }
            self.removed += multiple * along;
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

    /// Ends a round, and the probe once the samples that fit see no more of z than rounding leaves.
    pub fn end_round(&mut self, precision: f64) -> Option<Outcome> {
        let vanished = precision.powf(VANISHED);
        let reals = self.vector.len() as f64;
        let seen = (reals * self.removed / self.round as f64).sqrt();
        let mut shut_out = std::mem::take(&mut self.shut_out);
        self.samples = self.samples.saturating_add(self.round);
        self.removed = 0.0;
        self.round = 0;
        (seen <= vanished).then(|| match shut_out.is_empty() {
            true => Outcome::Vanished((-2.0 * vanished.ln() * reals / self.samples as f64).sqrt()),
            false => Outcome::ShutOut(quantile(&mut shut_out, 0.5)),
        })
    }
}

impl Taped for Probe {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.vector, self.samples, self.removed, self.round, self.reach, self.shut_out);
    }
}
