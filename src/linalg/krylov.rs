//! Conjugate gradients, and the limited-memory BFGS matrix.

use super::{add_scaled, inner, scale};
use std::collections::VecDeque;

/// Applies the inverse of a matrix that resembles the one being solved.
pub(crate) type Precondition<'a> = dyn Fn(&[f64]) -> Vec<f64> + 'a;

/// Solves H·z = `residual` for a positive semidefinite `apply(v, out)`, until the residual has
/// fallen by `tolerance` or after `most` products.
pub(crate) fn conjugate_gradients(
    apply: &mut dyn FnMut(&[f64], &mut [f64]),
    precondition: &Precondition<'_>,
    mut residual: Vec<f64>,
    (tolerance, most): (f64, usize),
) -> Vec<f64> {
    let [mut solution, mut direction] = [(); 2].map(|()| vec![0.0; residual.len()]);
    let (mut energy, mut goal) = (f64::INFINITY, None);
    for _ in 0..most {
        let mut work = precondition(&residual);
        let previous = std::mem::replace(&mut energy, inner(&residual, &work));
        if !(energy > *goal.get_or_insert(tolerance * tolerance * energy) && energy.is_finite()) {
            break;
        }
        scale(energy / previous, &mut direction);
        add_scaled(1.0, &work, &mut direction);
        apply(&direction, &mut work);
        let length = energy / inner(&direction, &work);
        if !(length > 0.0 && length.is_finite()) {
            break;
        }
        add_scaled(length, &direction, &mut solution);
        add_scaled(-length, &work, &mut residual);
    }
    solution
}

/// The latest steps s and changes of gradient y, with 1/⟨s, y⟩.
#[derive(Default)]
pub(crate) struct Secants {
    pairs: VecDeque<(Vec<f64>, Vec<f64>, f64)>,
    /// ⟨s, y⟩/⟨y, M⁻¹y⟩ of the latest, which gives the preconditioner M its size.
    size: f64,
}

impl Secants {
    /// More pairs save few passes, and each costs two points of memory.
    const KEPT: usize = 8;

    pub fn is_empty(&self) -> bool {
        self.pairs.is_empty()
    }

    /// Ignores a pair without positive curvature.
    pub fn push(&mut self, step: Vec<f64>, change: Vec<f64>, precondition: &Precondition<'_>) {
        let curvature = inner(&step, &change);
        let size = curvature / inner(&change, &precondition(&change));
        if curvature > 0.0 && size.is_normal() && curvature.is_normal() {
            self.pairs.truncate(Self::KEPT - 1);
            self.pairs.push_front((step, change, curvature.recip()));
            self.size = size;
        }
    }

    /// The inverse Hessian's estimate times `v`, by Nocedal's two loops.
    pub fn apply(&self, mut v: Vec<f64>, precondition: &Precondition<'_>) -> Vec<f64> {
        let mut shares = Vec::with_capacity(self.pairs.len());
        for (step, change, inverse) in &self.pairs {
            shares.push(inverse * inner(step, &v));
            add_scaled(-shares[shares.len() - 1], change, &mut v);
        }
        let mut v = precondition(&v);
        scale(if self.is_empty() { 1.0 } else { self.size }, &mut v);
        for ((step, change, inverse), share) in self.pairs.iter().zip(shares).rev() {
            add_scaled(share - inverse * inner(change, &v), step, &mut v);
        }
        v
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::distance;

    /// The second difference matrix.
    fn apply(v: &[f64], out: &mut [f64]) {
        let at = |i: usize| v.get(i).copied().unwrap_or(0.0);
        (0..v.len()).for_each(|i| out[i] = 2.0 * v[i] - at(i + 1) - at(i.wrapping_sub(1)));
    }

    #[test]
    fn conjugate_gradients_find_the_parabola_of_constant_second_difference() {
        let found = conjugate_gradients(&mut apply, &<[f64]>::to_vec, vec![2.0; 9], (1e-12, 9));
        assert!(
            distance(&found, &Vec::from_iter((1..10).map(|i| f64::from(i * (10 - i))))) < 1e-10
        );
    }

    #[test]
    fn the_estimate_maps_the_latest_change_to_its_step() {
        let (mut secants, mut change) = (Secants::default(), vec![0.0; 3]);
        for step in [[1.0, 0.0, 2.0], [0.5, -1.0, 0.0]] {
            apply(&step, &mut change);
            secants.push(step.to_vec(), change.clone(), &<[f64]>::to_vec);
            assert!(distance(&secants.apply(change.clone(), &<[f64]>::to_vec), &step) < 1e-14);
        }
    }
}
