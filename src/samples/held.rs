//! Samples of a stream that are kept for a while.

use super::buffer::Buffer;
use crate::Scalar;
use crate::linalg::all_finite;

/// Checked samples, as they arrived.
#[derive(Clone, Debug)]
pub struct Held<S> {
    pub(crate) rows: Vec<S>,
    pub(crate) measurements: Vec<f64>,
}

impl<S> Default for Held<S> {
    fn default() -> Self {
        Held { rows: Vec::new(), measurements: Vec::new() }
    }
}

impl<S: Scalar> Held<S> {
    pub(crate) fn len(&self) -> usize {
        self.measurements.len()
    }

    /// Whether it holds whole, finite samples with rows of that length.
    pub(crate) fn fits(&self, row_len: usize) -> bool {
        self.rows.len() == self.len() * row_len
            && all_finite(&self.rows)
            && all_finite(&self.measurements)
    }

    pub(crate) fn extend(&mut self, rows: &[S], measurements: &[f64]) {
        self.rows.extend_from_slice(rows);
        self.measurements.extend_from_slice(measurements);
    }

    pub(crate) fn truncate(&mut self, count: usize, row_len: usize) {
        self.rows.truncate(count * row_len);
        self.measurements.truncate(count);
    }

    /// Keeps a sample unless there are enough to compare two points on, and says whether it did.
    pub(crate) fn keep_few(&mut self, row: &[S], measurement: f64) -> bool {
        const NUMBERS: usize = 1 << 16;
        let missing = (NUMBERS / row.len()).clamp(16, 256) - self.len();
        if missing > 0 {
            self.rows.reserve_exact(missing * row.len());
            self.measurements.reserve_exact(missing);
            self.extend(row, &[measurement]);
        }
        missing > 0
    }

    /// The finite problem of these samples, if there are any.
    pub(crate) fn problem<D: Buffer<Number = S>>(&self, shape: &D) -> Option<D> {
        let mut problem = (self.len() > 0).then(|| shape.with_room(self.len()))?;
        let samples = self.rows.chunks_exact(shape.sample_len()).zip(&self.measurements);
        for (slot, (row, &measurement)) in samples.enumerate() {
            problem.store(slot, row, measurement).ok()?;
        }
        Some(problem)
    }
}
