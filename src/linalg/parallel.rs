//! Sums over threads whose bits do not depend on the thread count.

use super::add_scaled;
use crate::scalar::Scalar;
use rayon::prelude::*;

/// How many of `count` items go in one part, if each costs `cost` and a part's sum has `dim`
/// entries. The split depends on the sizes alone.
pub(crate) fn part_len(count: usize, cost: usize, dim: usize) -> usize {
    const WORTH_A_THREAD: usize = 1 << 18;
    const SPARE_ENTRIES: usize = 1 << 20;
    let most = (SPARE_ENTRIES / dim.max(1)).clamp(2, 8);
    let parts = (count.saturating_mul(cost) / WORTH_A_THREAD).clamp(1, most);
    count.div_ceil(1 << parts.ilog2()).max(1)
}

/// Sets `out` to the sum of what `work` adds to a zeroed vector for each part, and returns what
/// each call returned.
pub(crate) fn sum_parts<S: Scalar, P: Send, R: Send>(
    parts: Vec<P>,
    out: &mut [S],
    work: impl Fn(P, &mut [S]) -> R + Sync,
) -> Vec<R> {
    out.fill(S::zero());
    if parts.len() <= 1 {
        return parts.into_iter().map(|part| work(part, out)).collect();
    }
    let mut spares = vec![out.to_vec(); parts.len() - 1];
    let sums: Vec<&mut [S]> =
        [&mut *out].into_iter().chain(spares.iter_mut().map(|s| &mut s[..])).collect();
    let results = parts.into_par_iter().zip(sums).map(|(part, sum)| work(part, sum)).collect();
    spares.iter().for_each(|spare| add_scaled(1.0, spare, out));
    results
}
