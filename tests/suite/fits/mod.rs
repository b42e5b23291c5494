//! Curves and shapes with a known answer, for the tests and the benchmark `curves`.

pub mod dual;
pub mod everyday;
pub mod shapes;

use dual::Dual;
use sharpopt::problems::{BatchResiduals, VectorResiduals};
use sharpopt::rand::RngExt;
use sharpopt::{Generator, Result, Solution, SolveOptions};

/// Writes what some unknowns predict for one input.
pub type Model = fn(&[Dual], &[f64], &mut [Dual]);

#[derive(Clone)]
pub struct Fit {
    pub name: String,
    pub model: Model,
    pub inputs: Vec<Vec<f64>>,
    /// So many for each input.
    pub measured: Vec<f64>,
    pub truth: Vec<f64>,
    pub start: Vec<f64>,
    /// The inliers' standard deviation, and which they are.
    pub noise: f64,
    pub inliers: Vec<bool>,
}

pub fn normal(rng: &mut Generator) -> f64 {
    rng.sample(rand_distr::StandardNormal)
}

impl Fit {
    pub fn components(&self) -> usize {
        self.measured.len() / self.inputs.len()
    }

    /// Term i's predictions, with their derivatives in one unknown.
    fn term(&self, i: usize, x: &[f64], unknown: usize) -> Vec<Dual> {
        let x = Vec::from_iter(
            x.iter().enumerate().map(|(j, &value)| Dual { value, slope: f64::from(j == unknown) }),
        );
        let mut out = vec![Dual::from(0.0); self.components()];
        (self.model)(&x, &self.inputs[i], &mut out);
        out
    }

    pub fn predict(&self, x: &[f64]) -> Vec<f64> {
        (0..self.inputs.len())
            .flat_map(|i| self.term(i, x, x.len()))
            .map(|dual| dual.value)
            .collect()
    }

    /// The root-mean-square gap between a point's predictions and the truth's, on the inliers.
    pub fn error(&self, x: &[f64]) -> f64 {
        let gaps = self
            .predict(x)
            .into_iter()
            .zip(self.predict(&self.truth))
            .map(|(own, truth)| own - truth);
        let gaps = Vec::from_iter(
            gaps.enumerate().filter(|(row, _)| self.inliers[row / self.components()]),
        );
        (gaps.iter().map(|(_, gap)| gap * gap).sum::<f64>() / gaps.len() as f64).sqrt()
    }

    /// With exact gradients, and without saying what was measured.
    pub fn solve(&self, options: &SolveOptions<'_, f64>) -> Result<Solution<f64>> {
        let components = self.components();
        let problem = VectorResiduals::new(
            self.start.len(),
            self.inputs.len(),
            components,
            |i, x: &[f64], residual, jacobian| {
                for j in 0..x.len() {
                    for (k, dual) in self.term(i, x, j).into_iter().enumerate() {
                        residual[k] = dual.value - self.measured[i * components + k];
                        jacobian[k * x.len() + j] = dual.slope;
                    }
                }
            },
        )?;
        problem.solve_with(self.start[..].into(), options)
    }

    /// With differences, and with the measurements.
    pub fn solve_batch(&self, options: &SolveOptions<'_, f64>) -> Result<Solution<f64>> {
        let problem =
            BatchResiduals::new(self.start.len(), self.measured.len(), |x: &[f64], out| {
                let residuals = self
                    .predict(x)
                    .into_iter()
                    .zip(&self.measured)
                    .map(|(predicted, measured)| predicted - measured);
                out.iter_mut().zip(residuals).for_each(|(out, residual)| *out = residual);
                Ok(())
            })?;
        problem
            .components(self.components())?
            .measurements(self.measured[..].into())?
            .solve_with(self.start[..].into(), options)
    }
}
