//! A logarithm with no branch or call, so that a loop over it vectorizes.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2};

/// Of a positive, normal number, to about its last digit.
#[inline(always)]
pub(crate) fn logarithm(value: f64) -> f64 {
    // value = 2ᵏ·m, with m between 1/√2 and √2.
    let shifted = value.to_bits().wrapping_add(1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let mantissa = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    // An integer in the last bits of 2⁵² is that much more than it.
    let whole = (1u64 << 52) as f64;
    let exponent = f64::from_bits(whole.to_bits() | (shifted >> 52)) - (whole + 1023.0);
    // ln m = 2·atanh s = 2(s + s³/3 + s⁵/5 + …)
    let s = (mantissa - 1.0) / (mantissa + 1.0);
    let mut series = 0.0;
    for power in [19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0f64] {
        series = series * (s * s) + power.recip();
    }
    exponent * LN_2 + 2.0 * s * series
}

#[cfg(test)]
mod tests {
    #[test]
    fn it_is_the_standard_logarithm() {
        let near_one = (-2000..2000).map(|k| 1.0 + f64::from(k) * 4.9e-4);
        for value in near_one.chain((-690..700).map(|k| f64::from(k).exp())).chain([1.0 + 1e-12]) {
            assert!(
                (super::logarithm(value) - value.ln()).abs() <= 1e-15 * value.ln().abs(),
                "{value}"
            );
        }
    }
}
