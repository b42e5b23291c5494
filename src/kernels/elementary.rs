//! A logarithm and an exponential with no branch or call, so that a loop over them vectorizes.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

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

/// exp(−|value|), to about its last digit. It is zero where that is not a normal number.
#[inline(always)]
pub(crate) fn decay(value: f64) -> f64 {
    const MOST: f64 = 708.0;
    /// ln 2 in two parts, of which the first has few enough bits to be multiplied exactly.
    const LN_2_HIGH: f64 = 0.693_145_751_953_125;
    const LN_2_LOW: f64 = 1.428_606_820_309_417_3e-6;
    let power = if value.abs() > MOST { -MOST } else { -value.abs() };
    // power = k·ln 2 + r. Adding 1.5·2⁵² rounds k, and leaves it in the last bits.
    let rounder = 1.5 * (1u64 << 52) as f64;
    let shifted = power * LOG2_E + rounder;
    let whole = shifted - rounder;
    let rest = power - whole * LN_2_HIGH - whole * LN_2_LOW;
    let mut series = 1.0;
    for order in [13.0, 12.0, 11.0, 10.0, 9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0, 1.0f64] {
        series = 1.0 + series * (rest * order.recip());
    }
    let scale = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if value.abs() > MOST { 0.0 } else { series * scale }
}

#[cfg(test)]
mod tests {
    #[test]
    fn decay_is_the_standard_exponential() {
        for value in (-7000..7000).map(|k| f64::from(k) * 0.1003).chain([0.0, 1e-20]) {
            assert!((super::decay(value) / (-value.abs()).exp() - 1.0).abs() < 1e-15, "{value}");
        }
        assert!(super::decay(f64::INFINITY) == 0.0 && super::decay(f64::NAN).is_nan());
    }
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
