//! A change of variables x = W·z that makes gradients look in all directions alike.

use crate::errors::check;
use crate::linalg::random;
use crate::linalg::scalar::as_reals;
use crate::linalg::scalar::{Element, reals_mut};
use crate::linalg::{
    Qr, add_scaled, distance, inner, norm, quantile, scale, spread, symmetric_eigen,
};
use crate::run::tape::{Tape, pass};
use crate::samples::{Outer, Samples};
use crate::{Result, Scalar};
use ndarray::{Array1, Array2, ArrayView1, Axis, s};
use std::sync::Arc;

/// Up to so many real unknowns every axis that needs it is stretched, and beyond that only the strongest.
const MOST_FOR_ALL: usize = 128;
const STRONGEST: usize = 32;
/// Sizes within this factor of the typical one are left alone, as chance alone spreads them so far.
const EVEN: f64 = 4.0;
/// The most numbers of gradients that are read.
pub(crate) const NUMBERS: usize = 1 << 22;

/// The norm ‖W⁻¹v‖ in which a driver measures its steps, in place of the Euclidean ‖v‖. A run
/// [in it](crate::Options::metric) is the plain run on the unknowns z = W⁻¹x, and is as fast as if the
/// rows had no units and no correlation.
///
/// W scales each unknown, and then stretches a few orthogonal axes. Each axis adds to the cost of a step
/// as much as the step itself.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Metric {
    diagonal: Vec<f64>,
    axes: Vec<Vec<f64>>,
    stretches: Vec<f64>,
    /// The root-mean-square length of W·z for a unit z.
    pub(crate) magnification: f64,
}

impl Metric {
    /// The diagonal W: a step of length one changes unknown j by up to `units[j]`. A complex unknown
    /// has two units, for its real and imaginary parts.
    pub fn from_units(units: ArrayView1<'_, f64>) -> Result<Self> {
        check::non_empty("units", units.len())?;
        let diagonal = Vec::from(check::row_major("units", units)?);
        diagonal.iter().try_for_each(|&unit| check::positive("units", unit))?;
        Ok(Self::of(diagonal, Vec::new()))
    }

    pub(crate) fn euclidean(reals: usize) -> Self {
        Self::of(vec![1.0; reals], Vec::new())
    }

    fn of(diagonal: Vec<f64>, axes: Vec<(f64, Vec<f64>)>) -> Self {
        // ‖W‖² = Σ diagonal², with each axis's part of it stretched.
        let weighted =
            |axis: &[f64]| axis.iter().zip(&diagonal).map(|(a, d)| (a * d).powi(2)).sum::<f64>();
        let added = axes
            .iter()
            .map(|(stretch, axis)| (stretch * stretch - 1.0) * weighted(axis))
            .sum::<f64>();
        let magnification =
            ((inner(&diagonal, &diagonal) + added).abs() / diagonal.len() as f64).sqrt();
        let (stretches, axes) = axes.into_iter().unzip();
        Metric { diagonal, axes, stretches, magnification }
    }

    /// From the gradients of the first `count` samples at x. `None` if they need none, or are sparse and
    /// would not stay so.
    pub(crate) fn of_gradients<D: Samples>(
        data: &D,
        count: usize,
        x: &[D::Number],
        seed: u64,
    ) -> Option<Self> {
        if data.sparse().is_some() {
            return None;
        }
        let reals = x.len() * D::Number::PARTS;
        let mut state = data.state();
        let mut values = Vec::new();
        for i in spread(count, (NUMBERS / reals).max(16)) {
            let mut gradient = vec![Element::of(0.0); x.len()];
            let is_used = data.outer(i) != Outer::Absolute { weight: 0.0 };
            if is_used && data.linearize(i, x, &mut state).gradient_squared.is_normal() {
                data.add_gradient(&state, 1.0, &mut gradient);
                values.extend(as_reals(&gradient));
            }
        }
        let gradients = Array2::from_shape_vec((values.len() / reals, reals), values).ok();
        let (diagonal, axes) =
            scales_and_axes(gradients.filter(|all| !all.is_empty())?, D::Number::PRECISION, seed);
        let is_needed = !axes.is_empty() || diagonal.iter().any(|&entry| entry != 1.0);
        is_needed.then(|| Self::of(diagonal, axes))
    }

    /// The real numbers in a point.
    pub(crate) fn reals(&self) -> usize {
        self.diagonal.len()
    }

    /// Whether it is a change of variables for points of so many real numbers.
    pub(crate) fn fits(&self, reals: usize) -> bool {
        self.diagonal.len() == reals
            && self.axes.len() == self.stretches.len()
            && self.axes.iter().all(|axis| axis.len() == reals && norm(axis) < 2.0)
            && self.diagonal.iter().chain(&self.stretches).all(|&factor| factor.is_normal())
    }

    /// About the ratio of W's largest singular value to its least.
    pub(crate) fn condition(&self) -> f64 {
        let ratio = |factors: &[f64]| {
            factors.iter().fold(1.0, |most, &factor| factor.max(most))
                / factors.iter().fold(1.0, |least, &factor| factor.min(least))
        };
        ratio(&self.diagonal) * ratio(&self.stretches)
    }

    /// The most that a length of one in this metric can be in the user's coordinates.
    pub(crate) fn most_magnification(&self) -> f64 {
        /// The power method is then within a few percent.
        const ITERATIONS: usize = 20;
        let mut v = random::normals::<f64>(&mut random::seeded(0, 0x3a1f), self.reals());
        for _ in 0..ITERATIONS {
            self.whiten_gradient(&mut v);
            scale(norm(&v).recip(), &mut v);
            self.restore(&mut v);
        }
        norm(&v)
    }

    /// ‖W⁻¹(x − y)‖, which without a metric is the Euclidean distance.
    pub(crate) fn distance<S: Scalar>(metric: Option<&Self>, x: &[S], y: &[S]) -> f64 {
        let Some(metric) = metric else { return distance(x, y) };
        let mut difference = x.to_vec();
        add_scaled(-1.0, y, &mut difference);
        metric.whiten_point(&mut difference);
        norm(&difference)
    }

    fn scale<S: Scalar>(&self, v: &mut [S], by: impl Fn(f64) -> f64) {
        reals_mut(v).iter_mut().zip(&self.diagonal).for_each(|(v, &entry)| *v = v.times(by(entry)));
    }

    fn stretch<S: Scalar>(&self, v: &mut [S], by: impl Fn(f64) -> f64) {
        for (axis, &stretch) in self.axes.iter().zip(&self.stretches) {
            if S::PRECISION == f64::EPSILON {
                let v: &mut [f64] = bytemuck::cast_slice_mut(v);
                add_scaled((by(stretch) - 1.0) * inner(axis, v), axis, v);
                continue;
            }
            let v = reals_mut(v);
            let along: f64 = v.iter().zip(axis).map(|(v, a)| v.real_part() * a).sum();
            let multiple = (by(stretch) - 1.0) * along;
            v.iter_mut()
                .zip(axis)
                .for_each(|(v, a)| *v = Element::of(v.real_part() + multiple * a));
        }
    }

    /// g ← Wᵀg.
    pub(crate) fn whiten_gradient<S: Scalar>(&self, gradient: &mut [S]) {
        self.scale(gradient, |entry| entry);
        self.stretch(gradient, |stretch| stretch);
    }

    /// z ← W·z.
    pub(crate) fn restore<S: Scalar>(&self, z: &mut [S]) {
        self.stretch(z, |stretch| stretch);
        self.scale(z, |entry| entry);
    }

    /// x ← W⁻¹x.
    pub(crate) fn whiten_point<S: Scalar>(&self, x: &mut [S]) {
        self.scale(x, f64::recip);
        self.stretch(x, f64::recip);
    }

    /// Passes a metric, if there is one. An axis has its length in unknowns of so many real `parts`.
    pub(crate) fn pass(metric: &mut Option<Arc<Self>>, parts: usize, tape: &mut Tape) {
        let is_some = tape.choice(usize::from(metric.is_some()), 1) == 1;
        let Some(mut own) = is_some.then(|| metric.as_deref().cloned().unwrap_or_default()) else {
            return *metric = None;
        };
        pass!(tape: own.diagonal);
        own.axes.resize(tape.len(own.axes.len()), Vec::new());
        for axis in &mut own.axes {
            axis.resize(parts * tape.len(axis.len() / parts), 0.0);
            axis.iter_mut().for_each(|entry| pass!(tape: *entry));
        }
        pass!(tape: own.stretches, own.magnification);
        *metric = Some(Arc::new(own));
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
    let (values, vectors) = principal_axes(&gradients.dot(&basis.t()));
    // What is at the level of rounding is a symmetry, or unseen, and must not be blown up.
    let null = values[0] * (100.0 * precision).powi(2).max(1e-22);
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

/// The eigenvalues of BᵀB, descending, and its eigenvectors as rows. The small ones are lost in the
/// product's rounding, and are found again from B itself.
fn principal_axes(rows: &Array2<f64>) -> (Array1<f64>, Array2<f64>) {
    let (mut values, mut vectors) = symmetric_eigen(&rows.t().dot(rows));
    let large = values.iter().filter(|&&value| value > 1e-8 * values[0]).count();
    if large < values.len() {
        let weak = vectors.slice(s![large.., ..]).to_owned();
        let images = rows.dot(&weak.t());
        let (small, turns) = symmetric_eigen(&images.t().dot(&images));
        values.slice_mut(s![large..]).assign(&small);
        vectors.slice_mut(s![large.., ..]).assign(&turns.dot(&weak));
    }
    (values, vectors)
}
