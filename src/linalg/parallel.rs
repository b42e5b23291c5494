//! Sums over threads whose bits do not depend on the thread count.

use super::add_scaled;
use super::workers::{Job, run_all};
use crate::linalg::scalar::Scalar;

/// How many of `count` items go in one part, if each costs `cost` and a part's sum has `dim`
/// entries. The split depends on the sizes alone.
pub(crate) fn part_len(count: usize, cost: usize, dim: usize) -> usize {
    const WORTH_A_THREAD: usize = 1 << 18;
    const SPARE_ENTRIES: usize = 1 << 20;
    let most = (SPARE_ENTRIES / dim.max(1)).clamp(2, 8);
    let parts = (count.saturating_mul(cost) / WORTH_A_THREAD).clamp(1, most);
    count.div_ceil(1 << parts.ilog2()).max(1)
}

/// `work` of each item, in order, on all threads.
pub(crate) fn parallel_map<P: Send, R: Send>(
    items: Vec<P>,
    work: impl Fn(P) -> R + Sync,
) -> Vec<R> {
    if items.len() <= 1 {
        return items.into_iter().map(work).collect();
    }
    let mut results: Vec<Option<R>> = items.iter().map(|_| None).collect();
    let work = &work;
    run_all(
        items
            .into_iter()
            .zip(&mut results)
            .map(|(item, result)| Box::new(move || *result = Some(work(item))) as Job)
            .collect(),
    );
    results.into_iter().flatten().collect()
}

/// Sets `out` to the sum of what `work` adds to a zeroed vector for each part, and returns what
/// each call returned.
pub(crate) fn sum_parts<S: Scalar, P: Send, R: Send>(
    parts: Vec<P>,
    out: &mut [S],
    work: &(dyn Fn(P, &mut [S]) -> R + Sync),
) -> Vec<R> {
    out.fill(S::zero());
    if parts.len() <= 1 {
        return parts.into_iter().map(|part| work(part, out)).collect();
    }
    let mut spares = vec![out.to_vec(); parts.len() - 1];
    let sums = [&mut *out].into_iter().chain(spares.iter_mut().map(|spare| &mut spare[..]));
    let results =
        parallel_map(parts.into_iter().zip(sums).collect(), |(part, sum)| work(part, sum));
    spares.iter().for_each(|spare| add_scaled(1.0, spare, out));
    results
}
