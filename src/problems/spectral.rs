//! What the spectral start points share: bounded weights, so that no outlier can dominate.

use crate::adaptive::StartRequest;
use crate::linalg::{Factors, top_eigenpairs};
use crate::scalar::Scalar;

/// The weight of aaᴴ for an intensity, given as a multiple of the median. Small intensities say
/// most: their rows are nearly orthogonal to the signal. Zero and negative ones are not believed.
pub(super) fn intensity_weight(attempt: usize) -> impl Fn(f64) -> f64 {
    let (softness, doubt) = [(0.5, 15.0), (0.2, 1e3), (1.0, 4.0)][attempt % 3];
    move |ratio| {
        if ratio > 0.0 {
            (1.0 - (1.0 + softness) / (ratio + softness)) / (1.0 + (ratio / doubt).powi(2))
        } else {
            0.0
        }
    }
}

/// The weight of a signed measurement, given as a multiple of the median size: odd, and falling
/// back to zero for values too large to believe.
pub(super) fn signed_weight(attempt: usize) -> impl Fn(f64) -> f64 {
    let doubt = [3.0, 1.5, 6.0][attempt % 3];
    move |ratio| if ratio.is_finite() { ratio / (1.0 + (ratio / doubt).powi(2)) } else { 0.0 }
}

/// `weight(i)` for each sample, less their mean if `centred`. From the fourth attempt on, a random
/// part of the samples is left out, so that no start repeats.
pub(super) fn weights(
    count: usize,
    centred: bool,
    request: &mut StartRequest<'_>,
    weight: impl Fn(usize) -> f64,
) -> Vec<f32> {
    let mut weights: Vec<f32> = (0..count).map(|i| weight(i) as f32).collect();
    if request.attempt >= 3 {
        weights
            .iter_mut()
            .filter(|_| crate::random::index(request.rng, 4) == 0)
            .for_each(|weight| *weight = 0.0);
    }
    if centred {
        let used = weights.iter().filter(|&&weight| weight != 0.0).count().max(1);
        let mean =
            (weights.iter().map(|&weight| f64::from(weight)).sum::<f64>() / used as f64) as f32;
        weights.iter_mut().filter(|weight| **weight != 0.0).for_each(|weight| *weight -= mean);
    }
    weights
}

/// The leading eigenpairs of a matrix whose product takes `passes` passes.
pub(super) fn leading<S: Scalar>(
    dim: usize,
    request: StartRequest<'_>,
    passes: u64,
    mut apply: impl FnMut(&[S], &mut [S]),
) -> Vec<(f64, Vec<S>)> {
    // The longer the signal, the less of it a random vector holds, and the longer it takes to emerge.
    let most = 20 + 10 * request.rank + 4 * dim.ilog2() as usize;
    top_eigenpairs(dim, request.rank, (0.2, most), request.rng, &mut |v, out| {
        *request.passes += passes;
        apply(v, out);
    })
}

/// Factors whose columns are the eigenvectors times the roots of their eigenvalues. No requested
/// column is left at zero, where it would stay.
pub(super) fn factors_from<S: Scalar>(shape: Factors, pairs: &[(f64, Vec<S>)]) -> Vec<S> {
    let top = if pairs[0].0 > 0.0 { pairs[0].0 } else { 1.0 };
    shape.build(|row, k| {
        pairs
            .get(k)
            .map_or(S::zero(), |(value, vector)| vector[row].times((value / top).max(0.01).sqrt()))
    })
}
