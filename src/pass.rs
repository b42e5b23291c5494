//! One pass over all samples at a fixed point, on every core.

use crate::linalg::{max_abs, norm, part_len, sum_parts};
use crate::problem::{Local, Samples};
use crate::{Error, Regularizer, Result, Scalar};
use std::sync::atomic::{AtomicUsize, Ordering};

/// What a pass learns of one sample.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub index: usize,
    pub local: Local,
    /// ⟨∇c, direction⟩; zero without a direction.
    pub along: f64,
}

/// Calls `rule` on each sample at `x` with the sample's own slot of `slots`. The rule returns a
/// multiple of the sample's gradient, summed into `out` unless that is empty, and two numbers,
/// whose sums are returned.
pub(crate) fn scan<D: Samples, E: Send>(
    data: &D,
    (x, direction): (&[D::Number], Option<&[D::Number]>),
    out: &mut [D::Number],
    slots: &mut [E],
    rule: impl Fn(Visit, &mut E) -> (f64, [f64; 2]) + Sync,
) -> [f64; 2] {
    let block_len = data.layout().map(|layout| layout.block_len);
    let unit = block_len.unwrap_or(1);
    let cost = data.support_bound().map_or(x.len(), |touched| touched.min(64) + 16);
    let len = unit * part_len(data.count() / unit, cost, x.len());
    let parts = slots.chunks_mut(len).enumerate().collect();
    let sums = sum_parts(parts, out, &|(part, slots): (usize, &mut [E]), out| {
        let (mut state, mut sums) = (data.state(), [0.0; 2]);
        for (first, slots) in (part * len..).step_by(unit).zip(slots.chunks_mut(unit)) {
            let mut visit = |index, local, along| {
                let (multiple, terms) =
                    rule(Visit { index, local, along }, &mut slots[index - first]);
                sums = [sums[0] + terms[0], sums[1] + terms[1]];
                multiple
            };
            if block_len.is_some() {
                data.scan_block(first / unit, x, direction, &mut state, visit);
                if !out.is_empty() {
                    data.add_block(&mut state, out);
                }
            } else {
                let local = data.linearize(first, x, &mut state);
                let multiple =
                    visit(first, local, direction.map_or(0.0, |v| data.dot_gradient(&state, v)));
                if multiple != 0.0 && !out.is_empty() {
                    data.add_gradient(&state, multiple, out);
                }
            }
        }
        sums
    });
    sums.into_iter().fold([0.0; 2], |total, part| [total[0] + part[0], total[1] + part[1]])
}

/// Shows `visit` about `wanted` samples at `x`, evenly spread or in whole blocks, and returns how many.
pub(crate) fn glance<D: Samples>(
    data: &D,
    x: &[D::Number],
    wanted: usize,
    mut visit: impl FnMut(usize, Local),
) -> u64 {
    let mut state = data.state();
    let Some(layout) = data.layout() else {
        let chosen = (0..data.count()).step_by(data.count().div_ceil(wanted));
        chosen.clone().for_each(|i| visit(i, data.linearize(i, x, &mut state)));
        return chosen.len() as u64;
    };
    let blocks = wanted.div_ceil(layout.block_len).min(layout.blocks);
    for block in 0..blocks {
        data.scan_block(block, x, None, &mut state, |i, local, _| {
            visit(i, local);
            0.0
        });
    }
    (blocks * layout.block_len) as u64
}

/// The mean loss at `x`, with a subgradient of it in `gradient` unless that is empty.
///
/// It is NaN or infinite where the numbers overflow. A user's code that returns such a value at a
/// point of ordinary size, judged by `start_size`, is an error.
pub(crate) fn mean_loss<D: Samples>(
    data: &D,
    x: &[D::Number],
    gradient: &mut [D::Number],
    start_size: f64,
) -> Result<f64> {
    let share = (data.count() as f64).recip();
    let first_bad = AtomicUsize::new(usize::MAX);
    let [loss, _] = scan(
        data,
        (x, None),
        gradient,
        &mut vec![(); data.count()],
        |Visit { index, local, .. }, ()| {
            if D::USER_CODE && !local.is_finite() {
                first_bad.fetch_min(index, Ordering::Relaxed);
            }
            let outer = data.outer(index);
            (share * outer.slope(local.value), [share * outer.loss(local.value), 0.0])
        },
    );
    match first_bad.into_inner() {
        usize::MAX => Ok(loss),
        index => blame::<D>(index, data.linearize(index, x, &mut data.state()), x, start_size)
            .map(|()| f64::NAN),
    }
}

/// The mean loss plus the penalty.
pub(crate) fn objective<D: Samples>(
    data: &D,
    regularizer: &Regularizer,
    x: &[D::Number],
    start_size: f64,
) -> Result<f64> {
    Ok(mean_loss(data, x, &mut [], start_size)? + regularizer.value(x))
}

/// Bounded subgradients never overflow, however large the step; a point far beyond the start that
/// is also far worse gives it away.
pub(crate) fn has_run_off<D: Samples>(
    data: &D,
    regularizer: &Regularizer,
    start: &[D::Number],
    x: &[D::Number],
) -> Result<bool> {
    const FAR: f64 = 10.0;
    if norm(x) <= FAR * norm(start) {
        return Ok(false);
    }
    let at_start = objective(data, regularizer, start, max_abs(start))?;
    Ok(at_start > 0.0 && objective(data, regularizer, x, max_abs(start))? > FAR * at_start)
}

/// For a sample that is not finite at `x`: an error if a user's code is at fault, and `Ok` if the
/// iterate has blown up instead.
pub(crate) fn blame<D: Samples>(
    index: usize,
    local: Local,
    x: &[D::Number],
    start_size: f64,
) -> Result<()> {
    if !D::USER_CODE || has_blown_up(x, start_size) {
        return Ok(());
    }
    let (part, value) = if local.value.is_finite() {
        ("squared gradient norm", local.gradient_squared)
    } else {
        ("value", local.value)
    };
    Err(Error::bad_sample(index as u64, part, value).at(x))
}

fn has_blown_up<S: Scalar>(x: &[S], start_size: f64) -> bool {
    !crate::linalg::all_finite(x) || max_abs(x) > 1e3 * start_size.max(1.0)
}
