//! A sweep over a whole matrix, which reads each row once for both factors.
//!
//! The loss's curvature is at most that of least squares, so all the lines of a side share one Gram
//! matrix, and an entry costs O(r).

use super::entries::{Entry, ReadRow};
use super::line::{CLIPPED_MEAN, Rule, Shape};
use super::model::Model;
use crate::kernels::{Aligned, CACHE_LINE, Simd, WithSimd, dispatch_for, prefetch};
use crate::linalg::{part_len, sum_parts};
use crate::solve::noise::Psi;
use ndarray::Array2;

fn prepared(rule: &Rule, other: &Array2<f64>) -> Vec<f64> {
    let mut gram = Vec::from_iter(other.t().dot(other));
    rule.prepare(&mut gram);
    gram
}

/// What every row needs. Each vector along a row is padded with zeros to whole cache lines, so that no
/// loop has a remainder.
struct Shared<'a> {
    read: &'a ReadRow<'a>,
    rule: &'a Rule,
    matrix: Vec<f64>,
    len: usize,
    /// V's columns, one after another, and the [`Shape`] of each column of the matrix.
    columns: Aligned<f64>,
    shapes: [Aligned<f64>; 4],
}

/// Consecutive rows, and what they add to the columns' totals.
struct Part<'a> {
    shared: &'a Shared<'a>,
    first: usize,
    lines: &'a mut [f64],
    scales: &'a mut [f64],
    held_out: &'a [Entry],
    totals: &'a mut [f64],
}

impl WithSimd for Part<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        let Part { shared, first, lines, scales, held_out: mut waiting, totals } = self;
        let Shared { read, rule, ref matrix, len, ref columns, ref shapes } = *shared;
        let width = rule.ridge.len();
        let padded = shapes[0].len();
        let [mut residuals, mut pull] = [padded; 2].map(Aligned::zeros);
        let mut step = vec![0.0; width];
        let mut sums = Aligned::zeros(totals.len());
        let zero = simd.splat_f64s(0.0);
        let count = I::as_simd_f64s(&residuals).0.len();
        // The first column's work shares a loop with ψ, which spares most of the stores at a low rank.
        let (lead, others) = columns.split_at(padded);
        let [leads, reaches, tops, falls, column_scales] =
            [lead, &shapes[0], &shapes[1], &shapes[2], &shapes[3]]
                .map(|values| &I::as_simd_f64s(values).0[..count]);
        let (of_columns, sizes) = I::as_mut_simd_f64s(&mut sums).0.split_at_mut(width * count);
        let (of_lead, of_others) = of_columns.split_at_mut(count);
        let sizes = &mut sizes[..count];
        let pulls = &mut I::as_mut_simd_f64s(&mut pull).0[..count];
        for (row, (line, scale)) in (first..).zip(lines.chunks_exact_mut(width).zip(scales)) {
            let hidden = waiting
                .split_off(..waiting.iter().take_while(|entry| entry.at[0] == row).count())
                .unwrap_or_default();
            // A hidden entry is left at what the first column is about to take from it.
            let hide = |multiple: f64, residuals: &mut [f64]| {
                hidden
                    .iter()
                    .for_each(|entry| residuals[entry.at[1]] = multiple * lead[entry.at[1]])
            };
            let ahead = read(row, &mut residuals[..len]);
            subtract(simd, &line[1..], others, &mut residuals);
            hide(line[0], &mut residuals);
            let multiple = simd.splat_f64s(-line[0]);
            let before = scale.max(rule.noise);
            let own = Shape::splat(simd, rule.psi_at(before), before);
            let mut size = zero;
            let mut sum = zero;
            let rest = &mut I::as_mut_simd_f64s(&mut residuals).0[..count];
            for j in 0..count {
                // Spread over the work, for a burst of requests would stall it.
                prefetch(ahead.wrapping_add(j * size_of::<I::f64s>()));
                rest[j] = simd.mul_add_e_f64s(multiple, leads[j], rest[j]);
                let pull = own.pull(simd, rest[j], &mut size);
                sum = simd.mul_add_e_f64s(leads[j], pull, sum);
                if width > 1 {
                    pulls[j] = pull;
                }
            }
            *scale =
                simd.reduce_sum_f64s(size) / (CLIPPED_MEAN * (len - hidden.len()).max(1) as f64);
            step[0] = simd.reduce_sum_f64s(sum);
            for (k, step) in step[1..].iter_mut().enumerate() {
                let mut sum = zero;
                for (&v, &pull) in I::as_simd_f64s(&others[k * padded..]).0.iter().zip(&*pulls) {
                    sum = simd.mul_add_e_f64s(v, pull, sum);
                }
                *step = simd.reduce_sum_f64s(sum);
            }
            rule.step(matrix, &mut step, line);
            subtract(simd, &step[1..], others, &mut residuals);
            hide(step[0], &mut residuals);
            let multiple = simd.splat_f64s(-step[0]);
            let value = simd.splat_f64s(line[0]);
            let rest = &I::as_simd_f64s(&residuals).0[..count];
            for j in 0..count {
                let shape = Shape {
                    psi: Psi { reach: reaches[j], top: tops[j], fall: falls[j] },
                    scale: column_scales[j],
                };
                let pull = shape.pull(
                    simd,
                    simd.mul_add_e_f64s(multiple, leads[j], rest[j]),
                    &mut sizes[j],
                );
                of_lead[j] = simd.mul_add_e_f64s(value, pull, of_lead[j]);
                if width > 1 {
                    pulls[j] = pull;
                }
            }
            for (k, &value) in line[1..].iter().enumerate() {
                for (total, &pull) in of_others[k * count..].iter_mut().zip(&*pulls) {
                    *total = simd.mul_add_e_f64s(simd.splat_f64s(value), pull, *total);
                }
            }
        }
        totals.copy_from_slice(&sums);
    }
}

/// Takes a combination of V's columns from the residuals.
#[inline(always)]
fn subtract<I: Simd>(simd: I, multiples: &[f64], columns: &[f64], residuals: &mut [f64]) {
    for (k, &multiple) in multiples.iter().enumerate() {
        let column = I::as_simd_f64s(&columns[k * residuals.len()..]).0;
        for (residual, &v) in I::as_mut_simd_f64s(residuals).0.iter_mut().zip(column) {
            *residual = simd.mul_add_e_f64s(simd.splat_f64s(-multiple), v, *residual);
        }
    }
}

/// `held_out` is in row-major order.
pub(super) fn sweep(read: &ReadRow<'_>, held_out: &[Entry], rules: &[Rule; 2], model: &mut Model) {
    let width = model.width();
    let [rows, len] = model.scales.each_ref().map(Vec::len);
    let [u, v] = &mut model.sides;
    let [row_scales, column_scales] = &mut model.scales;
    column_scales.iter_mut().for_each(|scale| *scale = scale.max(rules[1].noise));
    let padded = len.next_multiple_of(CACHE_LINE / size_of::<f64>());
    let mut columns = Aligned::zeros(width * padded);
    let mut shapes = [padded; 4].map(Aligned::zeros);
    v.indexed_iter().for_each(|((j, k), &value)| columns[k * padded + j] = value);
    for (j, &scale) in column_scales.iter().enumerate() {
        Psi { reach: shapes[0][j], top: shapes[1][j], fall: shapes[2][j] } = rules[1].psi_at(scale);
        shapes[3][j] = scale;
    }
    let shared =
        &Shared { read, rule: &rules[0], matrix: prepared(&rules[0], v), len, columns, shapes };
    // For each column of V the pull on it, and then the clipped residuals.
    let mut totals = vec![0.0; (width + 1) * padded];
    let share = part_len(rows, len * (width + 2), totals.len());
    let lines = u
        .as_slice_mut()
        .expect("it is row-major")
        .chunks_mut(share * width)
        .zip(row_scales.chunks_mut(share));
    let parts = (0..).step_by(share).zip(lines).collect();
    type Lines<'a> = (usize, (&'a mut [f64], &'a mut [f64]));
    sum_parts(parts, &mut totals, &|(first, (lines, scales)): Lines<'_>, totals| {
        let held_out = &held_out[held_out.partition_point(|entry| entry.at[0] < first)..];
        dispatch_for(
            padded * size_of::<f64>(),
            Part { shared, first, lines, scales, held_out, totals },
        );
    });
    let matrix = prepared(&rules[1], u);
    let mut step = vec![0.0; width];
    let mut counts = vec![rows; len];
    held_out.iter().for_each(|entry| counts[entry.at[1]] -= 1);
    for (column, line) in
        v.as_slice_mut().expect("it is row-major").chunks_exact_mut(width).enumerate()
    {
        step.iter_mut()
            .zip(totals[column..].iter().step_by(padded))
            .for_each(|(step, pull)| *step = *pull);
        rules[1].step(&matrix, &mut step, line);
        column_scales[column] =
            totals[width * padded + column] / (CLIPPED_MEAN * counts[column].max(1) as f64);
    }
}
