//! Conjugate gradients.

use super::{add_scaled, inner, scale};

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
}
