//! The evidence for `Converged` in the full-batch methods. A step that moves nothing may only be too
//! short, for the whole point or for one badly scaled coordinate.

use super::run::Run;
use crate::linalg::scalar::{Element, reals, reals_mut};
use crate::linalg::support::Support;
use crate::linalg::{all_finite, distance, random, sorted_by};
use crate::samples::Samples;
use crate::samples::pass::{each, scan};
use crate::{FiniteProblem, Result};
use rand::RngExt;

/// The passes that [`term_sizes`] takes.
pub(super) const SIZE_PASSES: u64 = 3;

/// For each real coordinate, about the size of the terms of which the mean loss's gradient is the
/// sum. A gradient far below that has cancelled, whatever the coordinate's unit.
pub(super) fn term_sizes<D: Samples>(data: &D, x: &[D::Number]) -> Vec<f64> {
    let (mut sum, mut sizes) = (x.to_vec(), vec![0.0f64; reals(x).len()]);
    let share = (data.count() as f64).recip();
    for pass in 0..SIZE_PASSES {
        // Random multiples make the terms add up as the root of their number, and not cancel.
        scan(
            data,
            (x, None),
            &mut sum,
            &mut [],
            &each(|visit, _| {
                let outer = data.outer(visit.index);
                let slope = outer.slope(if outer.is_absolute() { 1.0 } else { visit.local.value });
                let multiple = random::seeded(visit.index as u64, pass).random_range(-2.0..2.0);
                (multiple * slope * share.sqrt(), [0.0; 2])
            }),
        );
        sizes.iter_mut().zip(reals(&sum)).for_each(|(size, part)| *size = size.max(part.modulus()));
    }
    sizes
}

/// Whether steps of any length against the gradient find a value of `objective` that is lower by the
/// fraction `gain`, further than `near` from x. It tries the `suspects` among the coordinates
/// together, and the first few alone. It adds its passes to `passes`.
pub(super) fn finds_lower<P: FiniteProblem>(
    run: &Run<'_, P>,
    objective: &dyn Fn(&[P::Scalar]) -> Result<f64>,
    (x, gradient, step): (&[P::Scalar], &[P::Scalar], f64),
    (suspects, gain, near): (&[usize], f64, f64),
    passes: &mut u64,
) -> Result<bool> {
    const ALONE: usize = 8;
    /// Steps grow by this factor, which loses at most three quarters of a parabola's fall.
    const GROWTH: f64 = 8.0;
    /// The method's own step may be too long already.
    const POWERS: std::ops::Range<i32> = -3..120;
    let (here, mut trial, mut stepped) = (objective(x)?, x.to_vec(), x.to_vec());
    let slack = gain * here.abs();
    let alone = suspects.chunks(1).take(if suspects.len() > 1 { ALONE } else { 0 });
    for moved in [suspects].into_iter().chain(alone) {
        for length in POWERS.map(|k| step * GROWTH.powi(k)) {
            Support::All.update(&mut stepped, x, gradient, |_, x, g| x - g.times(length));
            run.regularizer.prox(length, &mut stepped, Support::All);
            trial.copy_from_slice(x);
            moved.iter().for_each(|&j| reals_mut(&mut trial)[j] = reals(&stepped)[j]);
            run.regularizer.prox(0.0, &mut trial, Support::All);
            if !all_finite(&trial) {
                break;
            } else if distance(x, &trial) <= near {
                continue;
            }
            *passes += 1;
            // A user's code may fail far from where it was meant to run, which only ends the trial.
            match objective(&trial) {
                Ok(there) if there < here - slack => return Ok(true),
                Ok(there) if there <= here + slack => {}
                _ => break,
            }
        }
    }
    Ok(false)
}

/// The coordinates for which `is_suspect` holds, the least sensitive first.
pub(super) fn suspects(sizes: &[f64], is_suspect: impl Fn(usize) -> bool) -> Vec<usize> {
    sorted_by((0..sizes.len()).filter(|&j| is_suspect(j)), |&j| sizes[j])
}
