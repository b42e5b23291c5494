//! Argument checks, so that one fault reads the same everywhere.

use crate::errors::{Error, Result};
use crate::linalg::Store;
use crate::linalg::scalar::{Element, Scalar, reals};
use ndarray::{ArrayView, ArrayView1, Dimension};
use std::borrow::Cow;

/// The most samples or iterations that a run may plan: years of work, and exact in an `f64`.
pub(crate) const MAX_WORK: u64 = 1 << 53;

pub(crate) fn require(holds: bool, argument: &'static str, value: f64, must: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(argument, value, must)) }
}

pub(crate) fn positive(argument: &'static str, value: f64) -> Result<()> {
    require(value > 0.0 && value.is_finite(), argument, value, "be positive and finite")
}

pub(crate) fn non_negative(argument: &'static str, value: f64) -> Result<()> {
    require(value >= 0.0 && value.is_finite(), argument, value, "be finite and not negative")
}

/// In the open interval (0, 1).
pub(crate) fn fraction(argument: &'static str, value: f64) -> Result<()> {
    require(value > 0.0 && value < 1.0, argument, value, "lie strictly between 0 and 1")
}

/// In (0, 1].
pub(crate) fn decay(argument: &'static str, value: f64) -> Result<()> {
    require(value > 0.0 && value <= 1.0, argument, value, "be above 0 and at most 1")
}

pub(crate) fn count(argument: &'static str, value: usize) -> Result<()> {
    require(value > 0, argument, value as f64, "be at least 1")
}

pub(crate) fn non_empty(argument: &'static str, len: usize) -> Result<()> {
    if len > 0 { Ok(()) } else { Err(Error::Empty { argument }) }
}

pub(crate) fn size(argument: &'static str, expected: usize, found: usize) -> Result<()> {
    if expected == found { Ok(()) } else { Err(Error::Shape { argument, expected, found }) }
}

pub(crate) fn rank(rank: usize, most: usize) -> Result<()> {
    let must = format!("be between 1 and the matrix's size, {most}");
    require((1..=most).contains(&rank), "rank", rank as f64, &must)
}

/// The product of counts that make up a run.
pub(crate) fn work(factors: &[usize]) -> Result<u64> {
    let product = factors.iter().try_fold(1u64, |total, &n| total.checked_mul(n as u64));
    product.filter(|&total| total <= MAX_WORK).ok_or_else(|| {
        Error::overflow(format!("the number of samples, the product of {factors:?},"))
    })
}

/// The length of an array of `T` with this shape, if the allocator would grant it.
pub(crate) fn allocation<T>(argument: &str, shape: &[usize]) -> Result<usize> {
    let len = shape.iter().try_fold(1usize, |total, &n| total.checked_mul(n));
    len.filter(|&len| {
        let mut probe = Vec::<T>::new();
        let granted = probe.try_reserve_exact(len).is_ok();
        // An allocation that nothing reads could be optimized into a success.
        std::hint::black_box(&probe);
        granted
    })
    .ok_or_else(|| Error::overflow(format!("the size of `{argument}`, {shape:?},")))
}

/// The position and value of the first entry that is not finite.
pub(crate) fn first_non_finite<S: Scalar>(values: &[S]) -> Option<(usize, f64)> {
    if crate::linalg::all_finite(values) {
        return None;
    }
    let mut parts = reals(values).iter().map(|part| part.real_part()).enumerate();
    parts.find(|(_, part)| !part.is_finite()).map(|(at, part)| (at / S::PARTS, part))
}

/// Checks row-major `values` of the given shape.
pub(crate) fn finite<S: Scalar>(
    argument: &'static str,
    values: &[S],
    shape: &[usize],
) -> Result<()> {
    let Some((mut at, value)) = first_non_finite(values) else { return Ok(()) };
    let mut index = vec![0; shape.len()];
    for (slot, &len) in index.iter_mut().zip(shape).rev() {
        (*slot, at) = (at % len, at / len);
    }
    Err(Error::NonFinite { argument, index, value })
}

/// The entries in row-major order: borrowed if they are stored so, copied otherwise.
pub(crate) fn row_major<'a, T: Copy, D: Dimension>(
    argument: &'static str,
    array: ArrayView<'a, T, D>,
) -> Result<Cow<'a, [T]>> {
    non_empty(argument, array.len())?;
    if let Some(slice) = array.to_slice() {
        return Ok(Cow::Borrowed(slice));
    }
    let mut copy = Vec::with_capacity(allocation::<T>(argument, array.shape())?);
    array.iter().for_each(|&value| copy.push(value));
    Ok(Cow::Owned(copy))
}

/// A finite vector of the expected length.
pub(crate) fn vector<'a, S: Scalar>(
    argument: &'static str,
    expected: usize,
    array: ArrayView1<'a, S>,
) -> Result<Cow<'a, [S]>> {
    size(argument, expected, array.len())?;
    let values = row_major(argument, array)?;
    finite(argument, &values, &[expected])?;
    Ok(values)
}

/// [`row_major`], for data that a problem keeps.
pub(crate) fn stored<'a, T: Copy, D: Dimension>(
    argument: &'static str,
    array: ArrayView<'a, T, D>,
) -> Result<Store<'a, T>> {
    Ok(match row_major(argument, array)? {
        Cow::Borrowed(values) => Store::Borrowed(values),
        Cow::Owned(values) => Store::Owned(values),
    })
}
