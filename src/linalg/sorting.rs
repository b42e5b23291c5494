//! Sorting by floats. Each use of the standard sort compiles a copy of its own, which is slow to build; these are shared.

/// Ascending.
#[inline(never)]
pub(crate) fn sort(values: &mut [f64]) {
    values.sort_unstable_by(f64::total_cmp);
}

/// The places of the `keys`, from that of the least on. Equal ones keep their order.
#[inline(never)]
pub(crate) fn ascending(keys: &[f64]) -> Vec<usize> {
    let mut pairs = Vec::from_iter(keys.iter().copied().zip(0usize..));
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    pairs.into_iter().map(|pair| pair.1).collect()
}

/// The `items` in the order of their keys. Equal ones keep their order.
pub(crate) fn sorted_by<T>(items: impl IntoIterator<Item = T>, key: impl Fn(&T) -> f64) -> Vec<T> {
    let mut items = Vec::from_iter(items.into_iter().map(Some));
    let order = ascending(&Vec::from_iter(items.iter().flatten().map(key)));
    order.into_iter().filter_map(|at| items[at].take()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_keys_keep_their_order_and_nan_comes_last() {
        assert_eq!(ascending(&[2.0, f64::NAN, -1.0, 2.0, -1.0]), [2, 4, 0, 3, 1]);
        assert_eq!(
            sorted_by(["ccc", "b", "dd", "a"], |word| word.len() as f64),
            ["b", "a", "dd", "ccc"]
        );
    }
}
