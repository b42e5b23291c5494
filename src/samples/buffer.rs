//! The room for a stream's next few samples.

use super::Samples;
use crate::errors::check;
use crate::{Error, Result};

/// A problem that can be overwritten with a stream's next few samples.
pub trait Buffer: Samples {
    /// What a checkpoint calls the problem.
    fn name(&self) -> String;
    /// The numbers in a sample's row.
    fn sample_len(&self) -> usize;
    /// The same problem with room for `count` samples.
    fn with_room(&self, count: usize) -> Self;
    /// Stores a sample and returns its row's squared norm, or names the part that is unusable.
    fn store(&mut self, slot: usize, row: &[Self::Number], measurement: f64) -> Result<f64>;

    /// `store`, for a sample that may not be finite.
    #[inline]
    fn admit(&mut self, slot: usize, row: &[Self::Number], measurement: f64) -> Result<()> {
        if !measurement.is_finite() {
            return Err(Error::bad_sample(0, "measurement", measurement));
        }
        let squared_norm = self.store(slot, row, measurement)?;
        if squared_norm.is_finite() {
            return Ok(());
        }
        Err(match check::first_non_finite(row) {
            Some((_, value)) => Error::bad_sample(0, "row's entry", value),
            None => Error::bad_sample(0, "row's squared norm", squared_norm),
        })
    }
}
