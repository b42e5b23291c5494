//! What samples say of a point's distance to the solutions, if their losses are zero there.

use super::probe::Probe;
use crate::engine::{Current, Engine, Fault, Stepped, Stepper, samples_per_step};
use crate::linalg::quantile;
use crate::models::Sample;
use crate::run::options::{Batch, Settings};
use crate::run::progress::Trace;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::{Access, Local, Outer, Samples};
use crate::{Problem, Result, Status};

/// With g a subgradient of a sample's loss f, it keeps f/‖g‖ and Polyak's step f/‖g‖².
#[derive(Clone, Debug, Default)]
pub(super) struct Gauge {
    distances: Vec<f64>,
    steps: Vec<f64>,
    /// While there is one, the samples go to it, and no step is taken.
    pub probe: Option<Probe>,
}

impl Gauge {
    /// Enough for a quantile to be right to about a tenth.
    pub const SAMPLES: usize = 256;

    /// Returns ‖g‖².
    pub fn add(&mut self, outer: Outer, local: Local) -> f64 {
        let loss = outer.loss(local.value).abs();
        let squared = Sample { local, outer, step: 0.0 }.subgradient_squared();
        if !(loss / squared).is_nan() {
            self.distances.push(loss / squared.sqrt());
            self.steps.push(loss / squared);
        }
        squared
    }

    /// The distance in `dim` dimensions, of which a sample sees one. Outliers can only raise it.
    pub fn distance(&mut self, dim: usize) -> f64 {
        /// The median of |z| for a standard normal z.
        const MEDIAN: f64 = 0.6745;
        (dim as f64).sqrt() * quantile(&mut self.distances, 0.5) / MEDIAN
    }

    /// The step size that fits this share of the samples at once.
    pub fn step(&mut self, share: f64) -> f64 {
        quantile(&mut self.steps, share)
    }

    /// Forgets the samples, but not the probe.
    pub fn clear(&mut self) {
        self.distances.clear();
        self.steps.clear();
    }

    /// The samples that it needs next.
    pub fn wanted(&self) -> usize {
        /// For each unknown. Isotropic rows shrink the probe by e⁴ in as many.
        const ROUND: usize = 8;
        self.probe.as_ref().map_or(0, |probe| ROUND * probe.vector.len()).max(Self::SAMPLES)
    }

    /// Reads those samples at x. `Some(status)` if the run must end.
    pub fn read<P: Problem>(
        &mut self,
        problem: &P,
        engine: &mut Engine<'_, P::Data>,
        settings: &Settings,
        x: &mut [P::Scalar],
        trace: &mut Trace<'_, P::Scalar>,
    ) -> Result<Option<Status>> {
        let data = problem.data();
        let mut current = Current::new(data, settings.metric.clone());
        if problem.access() == Access::Finite && self.probe.is_none() {
            let mut add = |i: usize, local| _ = self.add(data.outer(i), local);
            trace.samples += current.subsample(data, x, Self::SAMPLES / 2, &mut add);
            return Ok(None);
        }
        let steps = self.wanted().div_ceil(samples_per_step(data, settings)?);
        let are_blocks = settings.batch == Batch::Block;
        engine.run(&mut Gauging { gauge: self, current, are_blocks }, x, steps as u64, trace)
    }
}

impl Taped for Gauge {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.distances, self.steps);
    }
}

/// Reads samples into a gauge, and leaves the point where it is.
pub(super) struct Gauging<'g, D: Samples> {
    pub gauge: &'g mut Gauge,
    pub current: Current<D>,
    pub are_blocks: bool,
}

impl<D: Samples> Stepper<D> for Gauging<'_, D> {
    fn step_through(&mut self, data: &D, indices: &[usize], x: &mut [D::Number]) -> Stepped {
        if let Some(probe) = &mut self.gauge.probe {
            return probe.take(data, indices, self.are_blocks, x, &mut self.current);
        }
        for &i in indices {
            self.gauge.add(data.outer(i), Fault::check(i, self.current.linearize(data, i, x))?);
        }
        Ok(())
    }
}
