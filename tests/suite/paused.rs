//! The runs whose checkpoints are in `saved/checkpoints-1.jsonl`, one for each kind and phase.

use sharpopt::ndarray::{Array1, Array2, array};
use std::ops::Range;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Regression,
    PhaseRetrieval,
    BlindDeconvolution,
}

#[derive(Clone, Copy, Debug)]
pub struct Paused {
    pub kind: Kind,
    /// The size of the ripple on the measurements.
    pub noise: f64,
    /// The unit of the first column; one far from 1 makes the run whiten its gradients.
    pub unit: f64,
    /// The samples that were fed before the pause.
    pub fed: usize,
}

/// Every problem, exact and noisy, whitened and not: while samples are held, just after, and late.
pub fn runs() -> Vec<Paused> {
    let mut runs = Vec::new();
    for kind in [Kind::Regression, Kind::PhaseRetrieval, Kind::BlindDeconvolution] {
        for (noise, unit) in [(0.0, 1.0), (0.02, 1.0), (0.02, 50.0)] {
            runs.extend([9, 515, 4100].map(|fed| Paused { kind, noise, unit, fed }));
        }
    }
    runs
}

impl Paused {
    pub fn truth(&self) -> Array1<f64> {
        array![1.0 / self.unit, -2.0, 0.5, 1.5]
    }

    /// Some of the run's rows, and their measurements, of which a seventh are wrong.
    pub fn samples(&self, numbers: Range<usize>) -> (Array2<f64>, Array1<f64>) {
        let scattered = |i: usize, j: usize| {
            let mixed = (5 * i as u64 + j as u64 + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let mixed = (mixed ^ (mixed >> 31)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            (mixed >> 40) as f64 / f64::from(1 << 23) - 1.0
        };
        let rows = Array2::from_shape_fn((numbers.len(), 4), |(k, j)| {
            scattered(numbers.start + k, j) * if j == 0 { self.unit } else { 1.0 }
        });
        let terms = &rows * &self.truth();
        let measurements = numbers.zip(terms.rows()).map(|(i, terms)| {
            let clean = match self.kind {
                Kind::Regression => terms.sum(),
                Kind::PhaseRetrieval => terms.sum().powi(2),
                Kind::BlindDeconvolution => (terms[0] + terms[1]) * (terms[2] + terms[3]),
            };
            let error = scattered(i, 4);
            clean + if i % 7 == 0 { 9.0 + error } else { self.noise * error }
        });
        (rows.clone(), measurements.collect())
    }
}
