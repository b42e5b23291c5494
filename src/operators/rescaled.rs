//! An operator whose columns are brought to one length, and whose empty ones are dropped.

use super::{Cursor, Layout, Transform};
use crate::Scalar;
use crate::linalg::{random, top_eigenpairs};

/// Random probes of each block. They give a column's squared length to a quarter or better.
const PROBES: usize = 32;

/// A·D, on the columns of A that are not zero.
pub struct Rescaled<'a, S> {
    inner: &'a dyn Transform<S>,
    /// D: for each column of A, one over its length, or zero.
    pub diagonal: Vec<f64>,
    layout: Layout,
    gains: Vec<f64>,
}

impl<'a, S: Scalar> Rescaled<'a, S> {
    /// `None` if the columns have one length already, or none has any. Also returns the passes taken.
    pub fn new(inner: &'a dyn Transform<S>) -> (Option<Self>, u64) {
        let layout = inner.layout();
        if layout.isometric {
            return (None, 0);
        }
        let (energies, passes) = match inner.column_energies() {
            Some(energies) => (energies, 0),
            None => (probed_energies(inner), PROBES as u64 / 2),
        };
        let inverse = |energy: &f64| if energy.is_normal() { energy.sqrt().recip() } else { 0.0 };
        let diagonal: Vec<f64> = energies.iter().map(inverse).collect();
        let dim = diagonal.iter().filter(|&&d| d > 0.0).count();
        if dim == 0 || diagonal.iter().all(|&d| d == diagonal[0]) {
            return (None, passes);
        }
        let mut this =
            Rescaled { inner, diagonal, layout: Layout { dim, ..layout }, gains: vec![] };
        let gain =
            |k| inner.scaled_gain(k, &this.diagonal).unwrap_or_else(|| estimated_gain(&this, k));
        this.gains = (0..layout.blocks).map(gain).collect();
        (Some(this), passes)
    }
}

/// The mean of |Aᴴξ|² over random ξ. Lengths that differ no more than that estimate's own error
/// are reported as equal.
fn probed_energies<S: Scalar>(operator: &dyn Transform<S>) -> Vec<f64> {
    let (layout, rng) = (operator.layout(), &mut random::seeded(0, 0xc01));
    let (mut energies, mut scratch) = (vec![0.0; layout.dim], Vec::new());
    for block in (0..layout.blocks).cycle().take(PROBES * layout.blocks) {
        let (mut probe, mut image) =
            (random::normals(rng, layout.block_len), vec![S::zero(); layout.dim]);
        operator.add_adjoint(block, &mut probe, &mut image, &mut scratch);
        energies.iter_mut().zip(image).for_each(|(sum, z)| *sum += z.squared() / PROBES as f64);
    }
    let mean = energies.iter().sum::<f64>() / layout.dim as f64;
    let spread = energies.iter().map(|energy| (energy / mean).ln().powi(2)).sum::<f64>();
    if spread <= 4.0 * layout.dim as f64 / (PROBES * layout.blocks) as f64 {
        energies.fill(mean);
    }
    energies
}

/// A bound close above ‖Aₖ‖², which Lanczos approaches from below.
pub(crate) fn estimated_gain<S: Scalar>(operator: &dyn Transform<S>, block: usize) -> f64 {
    let (layout, rng) = (operator.layout(), &mut random::seeded(1, block as u64));
    let mut cursor = Cursor::default();
    let top = top_eigenpairs(layout.dim, 1, (0.05, 30), rng, &mut |x: &[S], out| {
        cursor.transform(operator, block, x);
        out.fill(S::zero());
        cursor.add_block(operator, out);
    });
    1.05 * top[0].0.max(0.0)
}

impl<S: Scalar> Transform<S> for Rescaled<'_, S> {
    fn layout(&self) -> Layout {
        self.layout
    }

    fn gain(&self, block: usize) -> f64 {
        self.gains[block]
    }

    fn forward(&self, block: usize, x: &[S], out: &mut [S], scratch: &mut Vec<S>) {
        let mut full = vec![S::zero(); self.diagonal.len()];
        let lit = full.iter_mut().zip(&self.diagonal).filter(|(_, d)| **d > 0.0);
        lit.zip(x).for_each(|((full, &d), x)| *full = x.times(d));
        self.inner.forward(block, &full, out, scratch);
    }

    fn add_adjoint(&self, block: usize, y: &mut [S], out: &mut [S], scratch: &mut Vec<S>) {
        let mut full = vec![S::zero(); self.diagonal.len()];
        self.inner.add_adjoint(block, y, &mut full, scratch);
        let lit = full.iter().zip(&self.diagonal).filter(|(_, d)| **d > 0.0);
        lit.zip(out).for_each(|((full, &d), out)| *out += full.times(d));
    }
}
