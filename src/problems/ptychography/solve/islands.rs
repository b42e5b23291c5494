//! Parts of the detector that masked pixels cut off from the beam.
//!
//! A pattern is the object's spectrum blurred by the probe's, and only that blur ties the phase of one frequency to the
//! next. Across a gap that is wider than the blur, the phase is all but free, and a wrong one leaves only noise.

use super::super::guess::AVERAGED;
use super::super::probe::light;
use super::session::Session;
use crate::linalg::scalar::Element;
use crate::linalg::{Way, spread};
use crate::{Complex, Real, Scalar};

/// A frequency is hidden if less than this share of its light reaches pixels that count.
const HIDDEN: f64 = 0.2;

/// The relative error that the object at x may have from that.
pub(super) fn error_beyond_gaps<T: Real>(session: &Session<'_, '_, T>, x: &[Complex<T>]) -> f64
where
    Complex<T>: Scalar,
{
    let patterns = &session.problem.patterns;
    if !session.problem.is_far() {
        return 0.0;
    }
    let mut frame = vec![0f32; patterns.len()];
    let mut counts = vec![false; patterns.len()];
    let sampled = spread(session.used.len(), 4).map(|k| session.used[k]);
    let excerpt = patterns.excerpt(sampled.clone());
    for k in sampled {
        excerpt.read(k, (0.0, f32::NAN), &mut frame);
        counts.iter_mut().zip(&frame).for_each(|(counts, value)| *counts |= !value.is_nan());
    }
    if !counts.contains(&false) {
        return 0.0;
    }
    let mut is_open =
        Vec::from_iter(seen_shares(session, x, &counts).into_iter().map(|share| share >= HIDDEN));
    let mut mean =
        patterns.filled_mean(spread(session.used.len(), AVERAGED).map(|k| session.used[k]));
    mean.iter_mut().zip(counts).for_each(|(mean, counts)| *mean *= f64::from(counts));
    let mut lights = Vec::new();
    for first in 0..mean.len() {
        if is_open[first] {
            lights.push(flood(first, patterns.shape, &mut is_open, &mean));
        }
    }
    let brightest = lights.iter().copied().fold(0.0, f64::max);
    (2.0 * (lights.iter().sum::<f64>() - brightest).max(0.0) / mean.iter().sum::<f64>()).sqrt()
}

/// For each frequency of the object, the share of its light that reaches pixels that count.
fn seen_shares<T: Real>(session: &Session<'_, '_, T>, x: &[Complex<T>], counts: &[bool]) -> Vec<f64>
where
    Complex<T>: Scalar,
{
    let optics = &session.problem.optics;
    let len = session.problem.patterns.len();
    let mut spectrum = session.probe(x);
    optics.transform(Way::There, &mut spectrum);
    let power = light(&spectrum, len);
    let total: f64 = power.iter().map(|value| value.real_part()).sum();
    let mut blur = Vec::from_iter(power.iter().map(|value| Complex::of(value.real_part() / total)));
    let mut seen = Vec::from_iter(counts.iter().map(|&counts| Complex::of(counts.into())));
    optics.transform(Way::Back, &mut blur);
    optics.transform(Way::Back, &mut seen);
    seen.iter_mut().zip(blur).for_each(|(seen, blur)| *seen *= blur.conj());
    optics.transform(Way::There, &mut seen);
    seen.iter().map(|share| share.real_part() * (len as f64).sqrt()).collect()
}

/// Closes the open pixels that are linked to the `first`, and returns their light. Zero frequency is stored first, so the
/// detector's edges lie in the middle.
fn flood(first: usize, shape: [usize; 2], is_open: &mut [bool], mean: &[f64]) -> f64 {
    let mut total = 0.0;
    let mut pending = vec![first];
    is_open[first] = false;
    while let Some(at) = pending.pop() {
        total += mean[at];
        let place = [at / shape[1], at % shape[1]];
        for (axis, len) in shape.into_iter().enumerate() {
            let beyond_edge = len.div_ceil(2);
            let onwards = Some((place[axis] + 1) % len).filter(|&next| next != beyond_edge);
            let backwards =
                Some((place[axis] + len - 1) % len).filter(|_| place[axis] != beyond_edge);
            for along in onwards.into_iter().chain(backwards) {
                let next = if axis == 0 {
                    along * shape[1] + place[1]
                } else {
                    place[0] * shape[1] + along
                };
                if std::mem::take(&mut is_open[next]) {
                    pending.push(next);
                }
            }
        }
    }
    total
}
