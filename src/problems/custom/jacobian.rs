//! A Jacobian from forward differences.
//!
//! The usual step, √ε times the unknown's size, fails for one that is zero or is a time in seconds since 1970.
//! So each step is tried once, and lengthened or shortened until two of them in a row change the residuals alike.

use crate::Result;
use crate::linalg::careful_norm;

type Function<'a> = dyn Fn(&[f64]) -> Result<Vec<f64>> + 'a;

pub(super) struct Differences {
    /// For each unknown that has had an effect.
    steps: Vec<Option<Step>>,
    bounds: Option<[Vec<f64>; 2]>,
    precision: f64,
}

/// A step that was good, and the unknown's size at the time.
#[derive(Clone, Copy)]
struct Step {
    length: f64,
    size: f64,
}

impl Differences {
    pub fn new(unknowns: usize, bounds: Option<[Vec<f64>; 2]>, precision: f64) -> Self {
        Differences { steps: vec![None; unknowns], bounds, precision }
    }

    /// By rows, for a function that is `centre` at x.
    pub fn jacobian(
        &mut self,
        function: &Function<'_>,
        x: &[f64],
        centre: &[f64],
    ) -> Result<Vec<f64>> {
        let mut jacobian = vec![0.0; centre.len() * x.len()];
        for j in 0..x.len() {
            if self.steps[j].is_none() {
                self.steps[j] = self.calibrate(function, x, centre, j)?;
            }
            let Some(Step { length, size }) = self.steps[j] else { continue };
            // It follows the unknown's size, but not all the way through zero.
            let length = match size {
                0.0 => length.max(self.precision.sqrt() * x[j].abs()),
                _ => length * (x[j].abs() / size).max(1e-2),
            };
            let slopes = self.slopes(function, x, centre, j, length)?;
            slopes
                .into_iter()
                .enumerate()
                .for_each(|(row, slope)| jacobian[row * x.len() + j] = slope);
        }
        Ok(jacobian)
    }

    /// The difference quotients in unknown j. They are taken backwards at an upper bound, or where the
    /// function ends.
    fn slopes(
        &self,
        function: &Function<'_>,
        x: &[f64],
        centre: &[f64],
        j: usize,
        length: f64,
    ) -> Result<Vec<f64>> {
        let [lower, upper] = self
            .bounds
            .as_ref()
            .map_or([f64::NEG_INFINITY, f64::INFINITY], |bounds| [bounds[0][j], bounds[1][j]]);
        let length = length.max(2.0 * self.precision * x[j].abs());
        let first = if upper - x[j] >= length.min(x[j] - lower) { 1.0 } else { -1.0 };
        let mut slopes = vec![0.0; centre.len()];
        for way in [first, -first] {
            let mut moved = x.to_vec();
            let wanted = (x[j] + way * length).clamp(lower, upper);
            moved[j] =
                if self.precision > f64::EPSILON { f64::from(wanted as f32) } else { wanted };
            if moved[j] != x[j] {
                slopes = function(&moved)?
                    .iter()
                    .zip(centre)
                    .map(|(there, here)| (there - here) / (moved[j] - x[j]))
                    .collect();
            }
            if slopes.iter().all(|slope| slope.is_finite()) {
                break;
            }
        }
        Ok(slopes)
    }

    /// `None` while the unknown has no effect, as a rate has none whose amplitude is zero.
    fn calibrate(
        &self,
        function: &Function<'_>,
        x: &[f64],
        centre: &[f64],
        j: usize,
    ) -> Result<Option<Step>> {
        /// The factor between two steps that are tried, and the most that are tried each way.
        const FACTOR: f64 = 100.0;
        const TRIES: usize = 10;
        let size = x[j].abs();
        let first = self.precision.sqrt() * if size > 0.0 { size } else { 1.0 };
        let good = 30.0 * self.precision.sqrt();
        // How much the quotients differ between a step and three times that; NaN if it has no effect.
        let disagreement = |length: f64| -> Result<f64> {
            let near = self.slopes(function, x, centre, j, length)?;
            let far = self.slopes(function, x, centre, j, 3.0 * length)?;
            let difference = careful_norm(near.iter().zip(&far).map(|(near, far)| near - far));
            let size = careful_norm(near.iter().copied());
            Ok(if difference.is_finite() { difference / size } else { f64::INFINITY })
        };
        let mut best = (first, disagreement(first)?);
        for factor in [FACTOR, FACTOR.recip()] {
            let mut length = first;
            for _ in 0..TRIES {
                if best.1 <= good || (factor < 1.0 && best.1.is_nan()) {
                    break;
                }
                length *= factor;
                let found = disagreement(length)?;
                if found < best.1 || (best.1.is_nan() && !found.is_nan()) {
                    best = (length, found);
                } else if best.1 < 0.1 {
                    break;
                }
            }
        }
        Ok((!best.1.is_nan()).then_some(Step { length: best.0, size }))
    }
}
