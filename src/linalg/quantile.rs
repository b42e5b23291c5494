//! Order statistics.

/// The value below which a fraction `level` of `values` lies; zero if there are none.
pub(crate) fn quantile(values: &mut [f64], level: f64) -> f64 {
    let Some(last) = values.len().checked_sub(1) else { return 0.0 };
    let rank = ((level * values.len() as f64) as usize).min(last);
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// [`quantile`] of `value(0..count)` without its NaNs, from a sample if there are very many.
pub(crate) fn sampled_quantile(count: usize, level: f64, value: impl Fn(usize) -> f64) -> f64 {
    const ENOUGH: usize = 1 << 13;
    // An odd stride does not line up with the power-of-two structure of a transform.
    let stride = (count / ENOUGH) | 1;
    let mut sample: Vec<f64> =
        (0..count).step_by(stride).map(value).filter(|v| !v.is_nan()).collect();
    quantile(&mut sample, level)
}
