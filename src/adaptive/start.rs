//! Start points at the right size.

use super::{Coordinates, Recoverable, StartRequest};
use crate::linalg::{Factors, all_finite, max_abs, norm, quantile, scale};
use crate::pass::{self, Visit, scan};
use crate::scalar::Element;
use crate::{Result, random};

/// The first start point of `solve`, in the user's coordinates.
pub(crate) fn initialize<D: Recoverable>(
    data: &D,
    coordinates: &Coordinates<'_, D::Number>,
    seed: u64,
) -> Result<Vec<D::Number>> {
    let rank = data.column_count();
    let request = StartRequest {
        attempt: 0,
        rank,
        unexplained: None,
        rng: &mut random::seeded(seed, 0),
        passes: &mut 0,
    };
    coordinates.answer(scaled_start(data, request).0)
}

/// The problem's start, at the size where its predictions match the measurements, and the samples
/// that finding the size took.
pub(super) fn scaled_start<D: Recoverable>(
    data: &D,
    request: StartRequest<'_>,
) -> (Vec<D::Number>, u64) {
    let mut x = data.start(request);
    if !all_finite(&x) {
        x.fill(Element::of(0.0));
    }
    if !D::QUADRATIC {
        return (x, 0);
    }
    let (mut predicted, mut measured) = (Vec::new(), Vec::new());
    let stride = data.layout().map_or(0, |layout| layout.block_len / 4096) | 1;
    let samples = pass::glance(data, &x, 1024, |i, local| {
        let measurement = local.prediction - local.value;
        if i % stride == 0 && measurement != 0.0 && data.row_scale(i) > 0.0 {
            predicted.push(local.prediction.abs() / data.row_scale(i));
            measured.push(measurement.abs() / data.row_scale(i));
        }
    });
    // A little short: outliers inflate the measurements, and only part of x is signal.
    let ratio = 0.7 * quantile(&mut measured, 0.5) / quantile(&mut predicted, 0.5);
    if ratio.is_normal() && D::Number::of(ratio.sqrt() * max_abs(&x)).real_part().is_finite() {
        scale(ratio.sqrt(), &mut x);
    }
    (x, samples)
}

/// x with its first empty column, number `request.rank`, started from what x leaves unexplained.
/// `level` is the relative residual at x, which gives the column its size.
pub(super) fn with_another_column<D: Recoverable>(
    data: &D,
    (factors, x): (Factors, &[D::Number]),
    level: f64,
    request: StartRequest<'_>,
) -> Vec<D::Number> {
    let (mut unexplained, filled) = (vec![0.0; data.count()], request.rank);
    scan(data, (x, None), &mut [], &mut unexplained, |Visit { local, .. }, rest| {
        *rest = -local.value;
        (0.0, [0.0; 2])
    });
    *request.passes += 1;
    let mut column =
        data.start(StartRequest { rank: 1, unexplained: Some(&unexplained), ..request });
    scale((0.3 * level.min(1.0) / filled as f64).sqrt() * norm(x) / norm(&column), &mut column);
    if !all_finite(&column) {
        return x.to_vec();
    }
    factors.build(|row, k| {
        if k == filled { factors.entry(&column, row, 0) } else { factors.entry(x, row, k) }
    })
}
