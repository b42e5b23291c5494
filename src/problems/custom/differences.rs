//! A check of a user's subgradients.

use super::Terms;
use crate::errors::check;
use crate::linalg::{max_abs, norm};
use crate::{Error, Real, Result};
use ndarray::ArrayView1;

/// Compares the terms' subgradients at `x` with central differences, and names the first
/// disagreement in an [`Error::Subgradient`]. Choose an `x` at which no term has a kink.
///
/// It checks up to 64 terms and 256 coordinates, evenly spread, each with steps of several sizes.
pub fn check_subgradient<T: Real>(terms: &impl Terms<T>, x: ArrayView1<'_, T>) -> Result<()> {
    let (dim, count) = (terms.dim(), terms.count());
    check::non_empty("count", count)?;
    let mut x = check::vector("x", dim, x)?.into_owned();
    let (mut gradient, mut unused) = (x.clone(), x.clone());
    let size = Some(max_abs(&x)).filter(|&size| size > 0.0).unwrap_or(1.0);
    let checked = (0..count).step_by(count.div_ceil(64));
    // A term that is flat, as in a peak's far tail, may lose its slope to rounding. That is held against the others'.
    let mut steepest = vec![0.0f64; dim];
    for index in checked.clone() {
        gradient.fill(T::zero());
        terms.evaluate(index, &x, &mut gradient);
        steepest
            .iter_mut()
            .zip(&gradient)
            .for_each(|(most, slope)| *most = most.max(slope.modulus()));
    }
    for index in checked {
        gradient.fill(T::zero());
        let value = terms.evaluate(index, &x, &mut gradient).real_part();
        if let Some(bad) = check::first_non_finite(&gradient)
            .map(|(_, bad)| bad)
            .or(Some(value).filter(|value| !value.is_finite()))
        {
            return Err(Error::bad_sample(index as u64, "value or gradient", bad).at(&x));
        }
        for coordinate in (0..dim).step_by(dim.div_ceil(256)) {
            let (given, centre, mut estimated) =
                (gradient[coordinate].real_part(), x[coordinate], f64::NAN);
            let own_size = if centre.is_zero() { size } else { centre.modulus() };
            let agrees = [0.01 * own_size, own_size, size].into_iter().any(|scale| {
                let [(high, above), (low, below)] = [1.0, -1.0].map(|sign| {
                    x[coordinate] = centre + T::of(sign * scale * T::PRECISION.cbrt());
                    unused.fill(T::zero());
                    (x[coordinate].real_part(), terms.evaluate(index, &x, &mut unused).real_part())
                });
                estimated = (above - below) / (high - low);
                let rounding =
                    8.0 * T::PRECISION * (value.abs() + norm(&gradient) * size) / (high - low);
                (estimated - given).abs()
                    <= T::PRECISION.powf(0.3) * given.abs()
                        + T::PRECISION * steepest[coordinate]
                        + rounding.min(0.01 * steepest[coordinate].max(max_abs(&gradient)))
            });
            x[coordinate] = centre;
            if !agrees {
                return Err(Error::Subgradient { index, coordinate, given, estimated });
            }
        }
    }
    Ok(())
}
