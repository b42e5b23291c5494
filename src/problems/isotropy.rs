//! Whether stored rows look in all directions alike, found out without a Gram matrix.

use super::PhaseRetrieval;
use crate::Scalar;
use crate::engine::sweep;
use crate::linalg::random::{self, Generator};
use crate::linalg::spread;
use crate::linalg::{inner, norm};
use crate::operators::Rows;
use crate::samples::Samples;

#[derive(Default)]
pub(super) struct Isotropy {
    pub holds: bool,
    /// Whether the rows have no zeros besides, so that any majority of them has full rank.
    pub generic: bool,
    /// Whether no column repeats a value, as indicators and codes do.
    pub continuous: bool,
    pub samples: u64,
}

impl Isotropy {
    pub fn of<S: Scalar>(rows: &Rows<'_, S>, seed: u64) -> Self {
        let rng = &mut random::seeded(seed, 0xc0d);
        let mut this = Self::unknown(rows);
        this.holds =
            this.has_no_strong_direction(rows, rng) && this.has_no_weak_direction(rows, rng);
        this.generic = this.holds && !has_zeros(&searched_rows(rows));
        this
    }

    /// With only `continuous` found out.
    pub fn unknown<S: Scalar>(rows: &Rows<'_, S>) -> Self {
        let sample = searched_rows(rows);
        let repeats = |k: usize| {
            sample[..k].iter().any(|other| other.iter().zip(sample[k]).any(|(a, b)| a == b))
        };
        Isotropy {
            continuous: !has_zeros(&sample) && !(0..sample.len()).any(repeats),
            ..Isotropy::default()
        }
    }

    /// Isotropic rows have a mean squared cosine of 1/d; a strong common direction raises it.
    fn has_no_strong_direction<S: Scalar>(
        &mut self,
        rows: &Rows<'_, S>,
        rng: &mut Generator,
    ) -> bool {
        const PAIRS: usize = 512;
        let (count, mut total, mut pairs) = (rows.count(), 0.0, 0.0);
        for _ in 0..count.min(PAIRS) {
            let (i, j) = (random::index(rng, count), random::index(rng, count));
            let lengths = rows.squared_norm(i).sqrt() * rows.squared_norm(j).sqrt();
            if i != j && lengths > 0.0 {
                total += (inner(rows.row(i), rows.row(j)) / lengths).powi(2);
                pairs += 1.0;
            }
            self.samples += 2;
        }
        // A fifth too much is harmless, and the sum's own standard deviation is √(2·pairs).
        total * (rows.width() * S::PARTS) as f64 <= pairs * 1.2 + 6.0 * f64::sqrt(pairs)
    }

    /// Kaczmarz steps on Az = 0 shrink a random z at a known rate if A is isotropic. They leave its
    /// part along any weak direction, even a single one, which is about 1/√d of it.
    fn has_no_weak_direction<S: Scalar>(
        &mut self,
        rows: &Rows<'_, S>,
        rng: &mut Generator,
    ) -> bool {
        let (null_space, count, dim) =
            (PhaseRetrieval::homogeneous(rows), rows.count(), rows.width());
        let mut z = random::normals::<S>(rng, dim);
        let goal = 1e-4f64.max(1e2 * S::PRECISION * norm(&z));
        // Each d steps shrink ln‖z‖² by the least singular value's square, (1 − √(d/m))².
        let isotropic_rate = (1.0 - (dim as f64 / count as f64).sqrt()).powi(2).clamp(0.02, 0.5);
        let rounds = 2.0 * (norm(&z) / goal).ln() / isotropic_rate;
        let mut order = Vec::from_iter(spread(count, rounds.max(1.0) as usize * dim));
        random::shuffle(rng, &mut order);
        let mut order = order.into_iter().cycle();
        for _ in 0..rounds.max(1.0) as usize {
            let indices: Vec<usize> = order.by_ref().take(dim).collect();
            sweep(
                &null_space,
                &mut null_space.state(),
                &indices,
                &mut z,
                #[inline(always)]
                |_, local| {
                    Some(if local.gradient_squared > 0.0 {
                        -local.value / local.gradient_squared
                    } else {
                        0.0
                    })
                },
            );
            self.samples += dim as u64;
            if norm(&z) < goal {
                return true;
            }
        }
        false
    }
}

/// The rows that are searched for zeros and repeats.
fn searched_rows<'r, S: Scalar>(rows: &'r Rows<'_, S>) -> Vec<&'r [S]> {
    const SEARCHED: usize = 8;
    spread(rows.count(), SEARCHED)
        .filter(|&i| rows.squared_norm(i) > 0.0)
        .map(|i| rows.row(i))
        .collect()
}

fn has_zeros<S: Scalar>(sample: &[&[S]]) -> bool {
    sample.len() < 2 || sample.iter().any(|row| row.contains(&S::zero()))
}
