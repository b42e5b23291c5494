//! One pass over all samples at a fixed point, in parallel if it is large.

use super::{Blocks, Local, Samples, support_bound};
use crate::linalg::spread;
use crate::linalg::{max_abs, norm, part_len, sum_parts};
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

/// Two numbers that a pass keeps for each sample.
pub(crate) type Slot = [f64; 2];

/// The most samples that a rule is shown at once.
pub(crate) const BATCH: usize = 64;

/// Consecutive samples, with room for a multiple of each one's gradient.
pub(crate) struct Batch<'a> {
    pub first: usize,
    pub locals: &'a [Local],
    along: &'a [f64],
    pub slots: &'a mut [Slot],
    /// It has room for a whole batch, however few the samples.
    pub multiples: &'a mut [f64],
}

/// Fills in a batch, and returns two numbers to be summed. An indirect call for each sample would
/// cost more than a short row does.
pub(crate) type Rule<'a> = dyn Fn(Batch<'_>) -> [f64; 2] + Sync + 'a;

/// The [`Rule`] of a function that takes one sample and its slot, and returns the multiple of its
/// gradient and its two terms.
pub(crate) fn each(
    rule: impl Fn(Visit, &mut Slot) -> (f64, [f64; 2]) + Sync,
) -> impl Fn(Batch<'_>) -> [f64; 2] + Sync {
    move |Batch { first, locals, along, slots, multiples }| {
        let (mut sums, len) = ([0.0; 2], locals.len());
        let (along, slots, multiples) = (&along[..len], &mut slots[..len], &mut multiples[..len]);
        for k in 0..len {
            let terms;
            (multiples[k], terms) =
                rule(Visit { index: first + k, local: locals[k], along: along[k] }, &mut slots[k]);
            sums = [sums[0] + terms[0], sums[1] + terms[1]];
        }
        sums
    }
}

/// The samples in one block, or 1 if there are no blocks.
pub(crate) fn block_len(data: &impl Samples) -> usize {
    data.blocks().map_or(1, |blocks| blocks.layout().block_len)
}

/// About how many numbers a sample's share of a pass reads.
pub(crate) fn sample_cost(data: &impl Samples) -> usize {
    support_bound(data).map_or(data.variables(), |touched| touched.min(64) + 16)
}

/// Calls `rule` on each sample at `x`, and returns its two sums. The multiples of the gradients are
/// summed into `out`. That may be empty, as may `slots`.
pub(crate) fn scan<D: Samples>(
    data: &D,
    (x, direction): (&[D::Number], Option<&[D::Number]>),
    out: &mut [D::Number],
    slots: &mut [Slot],
    rule: &Rule<'_>,
) -> [f64; 2] {
    let (count, unit) = (data.count(), block_len(data));
    let len = unit * part_len(count / unit, unit * sample_cost(data), out.len());
    let mut slots = slots.chunks_mut(len);
    let parts = (0..count).step_by(len).map(|first| (first, slots.next().unwrap_or_default()));
    let sums = sum_parts(parts.collect(), out, &|(first, slots): (usize, &mut [Slot]), out| {
        let (mut sums, mut spare) = ([0.0; 2], [Slot::default(); BATCH]);
        let (mut locals, mut along, mut multiples) =
            ([Local::default(); BATCH], [0.0; BATCH], [0.0; BATCH]);
        let mut show = |at: usize, locals: &[Local], along: &[f64], multiples: &mut [f64]| {
            let slots =
                slots.get_mut(at - first..).filter(|slots| !slots.is_empty()).unwrap_or(&mut spare);
            let terms = rule(Batch { first: at, locals, along, slots, multiples });
            sums = [sums[0] + terms[0], sums[1] + terms[1]];
        };
        let end = count.min(first + len);
        if let Some(blocks) = data.blocks() {
            let mut state = data.state();
            for block in first / unit..end / unit {
                blocks.load(block, x, direction, &mut state);
                for at in (0..unit).step_by(BATCH) {
                    let (len, first) = (BATCH.min(unit - at), block * unit + at);
                    blocks.weigh(at..at + len, &mut state, |i, local, product| {
                        (locals[(i - first) % BATCH], along[(i - first) % BATCH]) =
                            (local, product);
                        1.0
                    });
                    show(first, &locals[..len], &along, &mut multiples);
                    if !out.is_empty() {
                        blocks.rescale(at, &multiples[..len], &mut state);
                    }
                }
                if !out.is_empty() {
                    blocks.add(&mut state, out);
                }
            }
        } else {
            // A batch's rows are read twice, so they must stay in the first-level cache.
            let size = (BATCH * BATCH / sample_cost(data).max(1)).clamp(1, BATCH).min(end - first);
            let mut states = Vec::from_iter((0..size).map(|_| data.state()));
            for at in (first..end).step_by(size) {
                let len = size.min(end - at);
                data.linearize_run(at, x, &mut states[..len], &mut locals[..len]);
                if let Some(v) = direction {
                    along
                        .iter_mut()
                        .zip(&states[..len])
                        .for_each(|(along, state)| *along = data.dot_gradient(state, v));
                }
                show(at, &locals[..len], &along, &mut multiples);
                if !out.is_empty() {
                    data.add_run(&states[..len], &multiples[..len], out);
                }
            }
        }
        sums
    });
    sums.into_iter().fold([0.0; 2], |total, part| [total[0] + part[0], total[1] + part[1]])
}

/// Shows `visit` about `wanted` samples at `x`, evenly spread over all or over the first blocks, and
/// returns how many it read.
pub(crate) fn subsample<D: Samples>(
    data: &D,
    x: &[D::Number],
    wanted: usize,
    visit: &mut dyn FnMut(usize, Local),
) -> u64 {
    let mut state = data.state();
    let Some(blocks) = data.blocks() else {
        let chosen = spread(data.count(), wanted);
        chosen.clone().for_each(|i| visit(i, data.linearize(i, x, &mut state)));
        return chosen.len() as u64;
    };
    let layout = blocks.layout();
    let chosen = wanted.div_ceil(layout.block_len).min(layout.blocks);
    for block in 0..chosen {
        blocks.load(block, x, None, &mut state);
        for at in spread(layout.block_len, 4 * wanted) {
            blocks.weigh(at..at + 1, &mut state, |i, local, _| {
                visit(i, local);
                0.0
            });
        }
    }
    (chosen * layout.block_len) as u64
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
        &mut [],
        &each(|Visit { index, local, .. }, _| {
            if D::USER_CODE && !local.is_finite() {
                first_bad.fetch_min(index, Ordering::Relaxed);
            }
            let outer = data.outer(index);
            (share * outer.slope(local.value), [share * outer.loss(local.value), 0.0])
        }),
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
    let loss = mean_loss(data, x, &mut [], start_size)?;
    data.check().map(|()| loss + regularizer.value(x))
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
    let (part, value) = local.fault();
    Err(Error::bad_sample(index as u64, part, value).at(x))
}

fn has_blown_up<S: Scalar>(x: &[S], start_size: f64) -> bool {
    !crate::linalg::all_finite(x) || max_abs(x) > 1e3 * start_size.max(1.0)
}
