//! What the spectral start points share: bounded weights, so that no outlier can dominate.

use super::targets::Targets;
use crate::kernels::vectorized;
use crate::linalg::scalar::Scalar;
use crate::linalg::{Factors, sampled_quantile, top_eigenpairs};
use crate::solve::samples::{Recoverable, Start, StartRequest, Weighting};

/// What is measured.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quantity {
    Intensity,
    Signed,
}

/// The weight of aaᴴ for an intensity, given as a multiple of the typical one. Small intensities say
/// most: their rows are nearly orthogonal to the signal. The softness bounds their weight, and
/// beyond the doubt the weight falls back to zero. Only counts are believed to be zero.
#[inline(always)]
fn intensity_weight(ratio: f64, weighting: Weighting) -> f64 {
    let (softness, doubt) = match weighting {
        Weighting::Balanced => (0.5, 15.0),
        Weighting::Trusting => (0.2, 1e3),
        Weighting::Wary => (1.0, 4.0),
        Weighting::Counts => (1.0, 30.0),
    };
    if ratio > 0.0 || (weighting == Weighting::Counts && ratio <= 0.0) {
        (1.0 - (1.0 + softness) / (ratio.max(0.0) + softness)) / (1.0 + (ratio / doubt).powi(2))
    } else {
        0.0
    }
}

/// The weight of a signed measurement, given as a multiple of the median size: odd, and falling
/// back to zero for values too large to believe.
#[inline(always)]
fn signed_weight(ratio: f64, weighting: Weighting) -> f64 {
    let doubt = match weighting {
        Weighting::Balanced => 3.0,
        Weighting::Trusting => 6.0,
        Weighting::Wary => 1.5,
        Weighting::Counts => 30.0,
    };
    if ratio.is_finite() { ratio / (1.0 + (ratio / doubt).powi(2)) } else { 0.0 }
}

/// One of those two for each value, in vector code.
fn weigh(
    values: &[f64],
    typical: f64,
    (is_intensity, weighting): (bool, Weighting),
    out: &mut [f32],
) {
    let pairs = out.iter_mut().zip(values);
    vectorized(
        #[inline(always)]
        move || {
            if is_intensity {
                pairs.for_each(|(out, value)| {
                    *out = intensity_weight(value / typical, weighting) as f32
                })
            } else {
                pairs.for_each(|(out, value)| {
                    *out = signed_weight(value / typical, weighting) as f32
                })
            }
        },
    )
}

/// A weight for each measurement, or for what the request says is still unexplained of it.
pub(super) fn weights<T: Scalar>(
    data: &impl Recoverable,
    b: &Targets<'_, T>,
    quantity: Quantity,
    request: &mut StartRequest<'_, '_>,
) -> Vec<f32> {
    /// In the mean of counts, none goes in as more than this multiple of the typical one.
    const BRIGHTEST: f64 = 5.0;
    const STRETCH: usize = 256;
    let (weighting, thinned) = match request.start {
        Start::Spectral(weighting) => (weighting, false),
        Start::Thinned(weighting) => (weighting, true),
        _ => (Weighting::Balanced, true),
    };
    let scaled = |i: usize, scale: f64| {
        let value = request.residuals.map_or_else(|| b.get(i), |slots| -slots[i][0]);
        if request.weight(i) > 0.0 { value / scale } else { f64::NAN }
    };
    let value = |i: usize| scaled(i, data.row_scale(i));
    let mut typical = sampled_quantile(b.len(), 0.5, |i| {
        Some(value(i).abs()).filter(|size| size.is_normal()).unwrap_or(f64::NAN)
    });
    let is_intensity = quantity == Quantity::Intensity && request.residuals.is_none();
    if is_intensity && weighting == Weighting::Counts {
        let known = (0..b.len()).map(value).filter(|value| value.is_finite());
        typical = known.clone().map(|value| value.max(0.0).min(BRIGHTEST * typical)).sum::<f64>()
            / known.count() as f64;
    }
    let block_len = crate::samples::pass::block_len(data);
    let (mut weights, mut values) = (vec![0.0; b.len()], [0.0; STRETCH]);
    for (first, weights) in (0..).step_by(STRETCH).zip(weights.chunks_mut(STRETCH)) {
        let (slots, last) =
            (values[..weights.len()].iter_mut().zip(first..), first + weights.len() - 1);
        // A block's rows have one scale.
        if first / block_len == last / block_len {
            let scale = data.row_scale(first);
            slots.for_each(|(slot, i)| *slot = scaled(i, scale));
        } else {
            slots.for_each(|(slot, i)| *slot = value(i));
        }
        weigh(&values, typical, (is_intensity, weighting), weights);
    }
    if thinned {
        weights
            .iter_mut()
            .filter(|_| crate::linalg::random::index(request.rng, 4) == 0)
            .for_each(|weight| *weight = 0.0);
    }
    // Each aaᴴ has a mean, which would add the rows' own unevenness to the matrix.
    if quantity == Quantity::Intensity {
        let used = weights.iter().filter(|&&weight| weight != 0.0).count().max(1);
        let mean =
            (weights.iter().map(|&weight| f64::from(weight)).sum::<f64>() / used as f64) as f32;
        weights.iter_mut().filter(|weight| **weight != 0.0).for_each(|weight| *weight -= mean);
    }
    // A stored row of little weight is not worth reading.
    if is_intensity && data.blocks().is_none() {
        let slight = 0.3
            * (weights.iter().map(|weight| weight * weight).sum::<f32>() / b.len() as f32).sqrt();
        weights.iter_mut().filter(|weight| weight.abs() < slight).for_each(|weight| *weight = 0.0);
    }
    weights
}

/// The leading eigenpairs of a matrix whose product takes `passes` passes.
pub(super) fn leading<S: Scalar>(
    dim: usize,
    request: StartRequest<'_, '_>,
    passes: u64,
    mut apply: impl FnMut(&[S], &mut [S]),
) -> Vec<(f64, Vec<S>)> {
    // The longer the signal, the less of it a random vector holds, and the longer it takes to emerge.
    let most = 20 + 10 * request.columns + 4 * dim.ilog2() as usize;
    top_eigenpairs(dim, request.columns, (0.2, most), request.rng, &mut |v, out| {
        // Lanczos soon ends on a zero matrix.
        if !request.run.is_stopped() {
            request.run.spend(passes);
            apply(v, out);
        }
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
