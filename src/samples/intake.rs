//! Takes in a batch that a user feeds, a few rows at a time.

use super::buffer::Buffer;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::{Result, Scalar};
use ndarray::{ArrayView1, ArrayView2, s};

/// A buffer small enough to stay in the first-level cache.
#[derive(Debug)]
pub(crate) struct Intake<D> {
    pub buffer: D,
    indices: Vec<usize>,
    measurements: Vec<f64>,
}

/// Checked samples in the first slots of `data`.
pub(crate) struct Chunk<'c, D: Buffer> {
    pub data: &'c D,
    pub indices: &'c [usize],
    pub rows: &'c [D::Number],
    pub measurements: &'c [f64],
    /// The number of its first sample.
    pub first: u64,
}

impl<D: Buffer> Intake<D> {
    pub fn new(shape: &D) -> Self {
        const BYTES: usize = 1 << 14;
        let room = (BYTES / size_of::<D::Number>() / shape.sample_len()).clamp(4, 64);
        Intake {
            buffer: shape.with_room(room),
            indices: (0..room).collect(),
            measurements: vec![0.0; room],
        }
    }

    pub fn room(&self) -> usize {
        self.indices.len()
    }

    /// Shows `take` the batch in order, until a sample is unusable. They are numbered from `first`.
    pub fn for_each(
        &mut self,
        (rows, measurements): Batch<'_, D::Number>,
        first: u64,
        take: &mut dyn FnMut(Chunk<'_, D>) -> Result<()>,
    ) -> Result<()> {
        let (count, len) = (rows.nrows(), self.buffer.sample_len());
        check::size("a row", len, rows.ncols())?;
        check::size("measurements", count, measurements.len())?;
        for at in (0..count).step_by(self.room()) {
            let (taken, first) = (self.room().min(count - at), first + at as u64);
            let rows = match rows.to_slice() {
                Some(all) => all[at * len..][..taken * len].into(),
                None => check::row_major("rows", rows.slice(s![at..at + taken, ..]))?,
            };
            for (slot, row) in rows.chunks_exact(len).enumerate() {
                self.measurements[slot] = measurements[at + slot].real_part();
                let admitted = self.buffer.admit(slot, row, self.measurements[slot]);
                admitted.map_err(|error| error.numbered(first + slot as u64))?;
            }
            let (indices, measurements) = (&self.indices[..taken], &self.measurements[..taken]);
            take(Chunk { data: &self.buffer, indices, rows: &rows, measurements, first })?;
        }
        Ok(())
    }
}

/// Rows, and a measurement for each.
pub(crate) type Batch<'b, S> = (ArrayView2<'b, S>, ArrayView1<'b, <S as Scalar>::Real>);
