//! Seeded instances whose true answer is known, for tests and experiments.
//!
//! Entries are standard normal. Each generator corrupts a fraction `outliers` of the measurements,
//! chosen at random, by adding 10g for a standard normal g, or |10g| where they are intensities.

use crate::errors::check;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::Element;
use crate::linalg::{norm, scale};
use crate::{Real, Result, Scalar, Source, kernels};
use ndarray::{Array1, Array2, Array3, ArrayView1, Axis, concatenate};
use rand::RngExt;

/// Measurements with their true answer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Instance<A, S: Scalar, Signal = Array1<S>> {
    /// What measures the signal: a matrix, a pair of them, a stack of them, or entries' positions.
    pub a: A,
    /// The measurements.
    pub b: Array1<S::Real>,
    /// The true answer.
    pub signal: Signal,
    /// Which measurements are corrupted, ascending.
    pub outliers: Vec<usize>,
}

/// `count` intensities of a unit signal of length `dim`, real or complex.
pub fn phase_retrieval<S: Scalar>(
    dim: usize,
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Instance<Array2<S>, S>> {
    let (a, signal) = (gaussian::<S>(count, dim, seed)?, unit_vector::<S>(dim, seed)?);
    let b = a.dot(&signal).mapv(|u| Element::of(u.squared()));
    instance(a, b, signal, (outliers, f64::abs), seed)
}

/// `count` products of two unit signals. `a` is (L, R), and `signal` is the point: x followed by y.
pub fn blind_deconvolution<T: Real>(
    (left_dim, right_dim): (usize, usize),
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Instance<[Array2<T>; 2], T>> {
    let (l, x) = (gaussian::<T>(count, left_dim, seed)?, unit_vector::<T>(left_dim, seed)?);
    let (r, y) = (gaussian::<T>(count, right_dim, !seed)?, unit_vector::<T>(right_dim, !seed)?);
    let b = l.dot(&x) * r.dot(&y);
    instance([l, r], b, concatenate![Axis(0), x, y], (outliers, |g| g), seed)
}

/// `count` responses to a unit vector of coefficients.
pub fn regression<T: Real>(
    dim: usize,
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Instance<Array2<T>, T>> {
    let (a, signal) = (gaussian::<T>(count, dim, seed)?, unit_vector::<T>(dim, seed)?);
    let b = a.dot(&signal);
    instance(a, b, signal, (outliers, |g| g), seed)
}

/// `count` quadratic measurements of UUᵀ, where `signal` is the `dim` × `rank` factor U.
pub fn covariance<T: Real>(
    dim: usize,
    rank: usize,
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Instance<Array2<T>, T, Array2<T>>> {
    check::rank(rank, dim)?;
    let (a, factor) = (gaussian::<T>(count, dim, seed)?, gaussian::<T>(dim, rank, !seed)?);
    let b = a.dot(&factor).map_axis(Axis(1), |image| image.dot(&image));
    instance(a, b, factor, (outliers, f64::abs), seed)
}

/// `count` linear measurements of UUᵀ, where `signal` is the `size` × `rank` factor U.
pub fn matrix_sensing<T: Real>(
    size: usize,
    rank: usize,
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Instance<Array3<T>, T, Array2<T>>> {
    check::rank(rank, size)?;
    check::non_empty("count", check::allocation::<T>("count", &[count, size, size])?)?;
    let (rng, factor) = (&mut random::seeded(seed, MATRIX), gaussian::<T>(size, rank, !seed)?);
    let (a, matrix) = (
        Array3::from_shape_simple_fn((count, size, size), || random::normal::<T>(rng)),
        factor.dot(&factor.t()),
    );
    let b = a.outer_iter().map(|sensor| (&sensor * &matrix).sum()).collect();
    instance(a, b, factor, (outliers, |g| g), seed)
}

/// Entries of a low-rank matrix: `a` holds their (row, column), and `signal` is (U, V).
pub type Entries<T> = Instance<Vec<(usize, usize)>, T, [Array2<T>; 2]>;

/// `count` distinct entries of UVᵀ, chosen uniformly and listed in random order.
pub fn matrix_completion<T: Real>(
    (rows, columns): (usize, usize),
    rank: usize,
    count: usize,
    outliers: f64,
    seed: u64,
) -> Result<Entries<T>> {
    check::rank(rank, rows.min(columns))?;
    let all = check::work(&[rows, columns])?;
    check::require(
        count > 0 && count as u64 <= all,
        "count",
        count as f64,
        "be between 1 and the number of entries",
    )?;
    check::allocation::<[u64; 4]>("count", &[count])?;
    let (u, v) = (gaussian::<T>(rows, rank, seed)?, gaussian::<T>(columns, rank, !seed)?);
    let (rng, mut chosen) = (&mut random::seeded(seed, SIGNAL), Vec::new());
    // Draw the smaller of the observed and the missing entries, so that repeats stay rare.
    let drawn = (count as u64).min(all - count as u64) as usize;
    while chosen.len() < drawn {
        chosen.extend((chosen.len()..drawn).map(|_| rng.random_range(0..all)));
        chosen.sort_unstable();
        chosen.dedup();
    }
    if drawn < count {
        chosen = (0..all).filter(|at| chosen.binary_search(at).is_err()).collect();
    }
    random::shuffle(rng, &mut chosen);
    let positions: Vec<_> = chosen
        .into_iter()
        .map(|at| ((at / columns as u64) as usize, (at % columns as u64) as usize))
        .collect();
    let b = positions.iter().map(|&(i, j)| u.row(i).dot(&v.row(j))).collect();
    instance(positions, b, [u, v], (outliers, |g| g), seed)
}

/// An endless stream of intensities of `signal`, each corrupted with probability `outliers`.
pub fn phase_retrieval_source<S: Scalar>(
    signal: ArrayView1<'_, S>,
    outliers: f64,
) -> Result<Source<'static, S>> {
    source(signal, (outliers, f64::abs), |row, signal| kernels::dot(row, signal).squared())
}

/// An endless stream of products for the point `signal`, whose first `left_dim` entries are x.
pub fn blind_deconvolution_source<T: Real>(
    signal: ArrayView1<'_, T>,
    left_dim: usize,
    outliers: f64,
) -> Result<Source<'static, T>> {
    check::require(
        left_dim < signal.len(),
        "left_dim",
        left_dim as f64,
        "be below the signal's length",
    )?;
    source(signal, (outliers, |g| g), move |row, signal| {
        let ((l, r), (x, y)) = (row.split_at(left_dim), signal.split_at(left_dim));
        kernels::dot(l, x).inner(kernels::dot(r, y))
    })
}

/// A matrix of standard normal entries.
pub fn gaussian<S: Scalar>(rows: usize, columns: usize, seed: u64) -> Result<Array2<S>> {
    check::non_empty("matrix", check::allocation::<S>("matrix", &[rows, columns])?)?;
    let rng = &mut random::seeded(seed, MATRIX);
    Ok(Array2::from_shape_simple_fn((rows, columns), || random::normal(rng)))
}

/// A uniformly random direction.
pub fn unit_vector<S: Scalar>(dim: usize, seed: u64) -> Result<Array1<S>> {
    direction(dim, 1.0, random::seeded(seed, SIGNAL))
}

/// A uniformly random point at the given distance from `centre`.
pub fn point_near<S: Scalar>(
    centre: ArrayView1<'_, S>,
    distance: f64,
    seed: u64,
) -> Result<Array1<S>> {
    check::non_negative("distance", distance)?;
    check::vector("centre", centre.len(), centre)?;
    Ok(direction::<S>(centre.len(), distance, random::seeded(seed, NEAR))? + centre)
}

/// Replaces a random `fraction` of `b` by `corrupted(value, g)`, with g standard normal, and
/// returns their indices, ascending.
pub fn corrupt<T: Real>(
    b: &mut Array1<T>,
    fraction: f64,
    seed: u64,
    corrupted: impl Fn(f64, f64) -> f64,
) -> Result<Vec<usize>> {
    probability(fraction)?;
    let (rng, count) = (&mut random::seeded(seed, CORRUPTION), b.len());
    let (wanted, mut chosen) = ((fraction * count as f64).round() as usize, Vec::new());
    for (i, value) in b.iter_mut().enumerate() {
        if random::index(rng, count - i) < wanted - chosen.len() {
            *value = T::of(corrupted(value.real_part(), random::normal(rng)));
            chosen.push(i);
        }
    }
    Ok(chosen)
}

// Purposes of a seed that no solver uses, so that equal seeds cannot leak an answer.
const MATRIX: u64 = 0x5e01_0000_0000;
const SIGNAL: u64 = MATRIX + 1;
const NEAR: u64 = MATRIX + 2;
const CORRUPTION: u64 = MATRIX + 3;

/// The fraction of outliers, and what is added to each as a function of 10g.
type Corruption = (f64, fn(f64) -> f64);

fn probability(fraction: f64) -> Result<()> {
    check::require((0.0..=1.0).contains(&fraction), "outliers", fraction, "lie between 0 and 1")
}

fn direction<S: Scalar>(dim: usize, length: f64, mut rng: Generator) -> Result<Array1<S>> {
    check::non_empty("dim", check::allocation::<S>("dim", &[dim])?)?;
    let mut values = random::normals(&mut rng, dim);
    scale(length / norm(&values), &mut values);
    Ok(values.into())
}

fn instance<A, S: Scalar, Signal>(
    a: A,
    mut b: Array1<S::Real>,
    signal: Signal,
    (fraction, added): Corruption,
    seed: u64,
) -> Result<Instance<A, S, Signal>> {
    let outliers = corrupt(&mut b, fraction, seed, |value, g| value + added(10.0 * g))?;
    Ok(Instance { a, b, signal, outliers })
}

fn source<S: Scalar>(
    signal: ArrayView1<'_, S>,
    (fraction, added): Corruption,
    measure: impl Fn(&[S], &[S]) -> f64 + Send + Sync + 'static,
) -> Result<Source<'static, S>> {
    probability(fraction)?;
    let signal = check::vector("signal", signal.len(), signal)?.into_owned();
    Ok(Source::generator(move |rng, row| {
        row.fill_with(|| random::normal(rng));
        let noise =
            if rng.random_bool(fraction) { added(10.0 * random::normal::<f64>(rng)) } else { 0.0 };
        // A stream of another length than the signal's gets NaN, which the run reports.
        Some(Element::of(if row.len() == signal.len() {
            measure(row, &signal) + noise
        } else {
            f64::NAN
        }))
    }))
}
