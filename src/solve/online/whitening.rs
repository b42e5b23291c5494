//! A change of variables x = W·z that makes gradients look in all directions alike, in O(d) numbers.
//!
//! W scales each coordinate, and then stretches a few orthogonal axes: all that need it up to 128
//! unknowns, and beyond that the 32 strongest.

use crate::Scalar;
use crate::kernels::Aligned;
use crate::linalg::random;
use crate::linalg::scalar::{Element, reals_mut};
use crate::linalg::scalar::{as_reals, from_reals};
use crate::linalg::{Qr, add_scaled, inner, norm, quantile, scale, spread, symmetric_eigen};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Samples;
use ndarray::{Array2, Axis};

const MOST_FOR_ALL: usize = 128;
const STRONGEST: usize = 32;
/// Sizes within this factor of the typical one are left alone, as chance alone spreads them so far.
const EVEN: f64 = 4.0;
/// The most numbers of gradients that are read.
const NUMBERS: usize = 1 << 22;

#[derive(Clone)]
pub(super) struct Whitening<S: Scalar> {
    diagonal: Vec<f64>,
    axes: Vec<Aligned<S>>,
    stretches: Vec<f64>,
    /// The root-mean-square length of W·z for a unit z.
    pub magnification: f64,
}

impl<S: Scalar> Default for Whitening<S> {
    fn default() -> Self {
        Whitening {
            diagonal: Vec::new(),
            axes: Vec::new(),
            stretches: Vec::new(),
            magnification: 1.0,
        }
    }
}

impl<S: Scalar> Whitening<S> {
    /// From the gradients at x. `None` if they need none, or are sparse and would not stay so.
    pub fn new<D: Samples<Number = S>>(data: &D, x: &[S], seed: u64) -> Option<Self> {
        if data.sparse().is_some() {
            return None;
        }
        let reals = x.len() * S::PARTS;
        let mut state = data.state();
        let mut values = Vec::new();
        for i in spread(data.count(), (NUMBERS / reals).max(16)) {
            let mut gradient = vec![S::zero(); x.len()];
            if data.linearize(i, x, &mut state).gradient_squared.is_normal() {
                data.add_gradient(&state, 1.0, &mut gradient);
                values.extend(as_reals(&gradient));
            }
        }
        let gradients = Array2::from_shape_vec((values.len() / reals, reals), values).ok();
        let (diagonal, axes) =
            scales_and_axes(gradients.filter(|all| !all.is_empty())?, S::PRECISION, seed);
        if axes.is_empty() && diagonal.iter().all(|&entry| entry == 1.0) {
            return None;
        }
        // ‖W‖² = Σ diagonal², with each axis's part of it stretched.
        let weighted =
            |axis: &[f64]| axis.iter().zip(&diagonal).map(|(a, d)| (a * d).powi(2)).sum::<f64>();
        let added = axes
            .iter()
            .map(|(stretch, axis)| (stretch * stretch - 1.0) * weighted(axis))
            .sum::<f64>();
        let magnification = ((inner(&diagonal, &diagonal) + added).abs() / reals as f64).sqrt();
        let (stretches, axes) = axes
            .into_iter()
            .map(|(stretch, axis)| (stretch, Aligned::of(&from_reals(&axis))))
            .unzip();
        Some(Whitening { diagonal, axes, stretches, magnification })
    }

    pub fn fits(&self, dim: usize) -> bool {
        self.diagonal.len() == dim * S::PARTS && self.axes.iter().all(|axis| axis.len() == dim)
    }

    fn scale(&self, v: &mut [S], by: impl Fn(f64) -> f64) {
        reals_mut(v).iter_mut().zip(&self.diagonal).for_each(|(v, &entry)| *v = v.times(by(entry)));
    }

    fn stretch(&self, v: &mut [S], by: impl Fn(f64) -> f64) {
        for (axis, &stretch) in self.axes.iter().zip(&self.stretches) {
            add_scaled((by(stretch) - 1.0) * inner(axis, v), axis, v);
        }
    }

    /// g ← Wᵀg.
    pub fn whiten_gradient(&self, gradient: &mut [S]) {
        self.scale(gradient, |entry| entry);
        self.stretch(gradient, |stretch| stretch);
    }

    /// z ← W·z.
    pub fn restore(&self, z: &mut [S]) {
        self.stretch(z, |stretch| stretch);
        self.scale(z, |entry| entry);
    }

    /// x ← W⁻¹x.
    pub fn whiten_point(&self, x: &mut [S]) {
        self.scale(x, f64::recip);
        self.stretch(x, f64::recip);
    }
}

/// The diagonal, and each axis with its stretch.
fn scales_and_axes(
    mut gradients: Array2<f64>,
    precision: f64,
    seed: u64,
) -> (Vec<f64>, Vec<(f64, Vec<f64>)>) {
    let (count, dim) = gradients.dim();
    // Only directions count, so that no far-out row can take over.
    let normalize = |rows: &mut Array2<f64>| {
        let rows = rows.as_slice_mut().expect("it is row-major").chunks_exact_mut(dim);
        rows.for_each(|row| scale(norm(row).recip(), row));
    };
    let median = |values: &mut dyn Iterator<Item = f64>| {
        quantile(&mut Vec::from_iter(values.filter(|v| v.is_normal())), 0.5)
    };
    normalize(&mut gradients);
    let sizes = gradients.map_axis(Axis(0), |column| median(&mut column.iter().map(|g| g.abs())));
    let typical = median(&mut sizes.iter().copied());
    let mut diagonal = sizes.mapv(|size| if size > 0.0 { typical / size } else { 1.0 });
    if diagonal.iter().all(|entry| entry.max(entry.recip()) <= EVEN.sqrt()) {
        diagonal.fill(1.0);
    }
    gradients *= &diagonal;
    normalize(&mut gradients);

    let mut basis = Array2::eye(if dim <= MOST_FOR_ALL { dim } else { 0 });
    if dim > MOST_FOR_ALL {
        let rng = &mut random::seeded(seed, 0x3a1e);
        basis = Array2::from_shape_simple_fn((STRONGEST, dim), || random::normal(rng));
        for _ in 0..3 {
            basis = Qr::new(basis.dot(&gradients.t()).dot(&gradients).t()).q.reversed_axes();
        }
    }
    let images = gradients.dot(&basis.t());
    let (values, vectors) = symmetric_eigen(&images.t().dot(&images));
    // What is at the level of rounding is a symmetry, or unseen, and must not be blown up.
    let null = values[0] * (100.0 * precision).powi(2).max(1e-14);
    let typical = if dim > MOST_FOR_ALL {
        ((count as f64 - values.sum()) / (dim - STRONGEST) as f64).max(null)
    } else {
        median(&mut values.iter().copied().filter(|&value| value > null))
    };
    // Marchenko and Pastur's edge: what chance gives with fewer samples than unknowns.
    let strongest = EVEN.max(1.5 * (1.0 + (dim as f64 / count as f64).sqrt()).powi(2)) * typical;
    let is_uneven = |value: f64| value > strongest || (value > null && value < typical / EVEN);
    let axes = vectors.dot(&basis);
    let axes = values.iter().zip(axes.rows()).filter(|(value, _)| is_uneven(**value));
    (
        diagonal.to_vec(),
        axes.map(|(value, axis)| ((typical / value).sqrt(), axis.to_vec())).collect(),
    )
}

impl<S: Scalar> Taped for Whitening<S> {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.diagonal, self.axes, self.stretches, self.magnification);
    }
}
