//! Finds out whether measurements are far from isotropic, and whitens them if so.

use super::isotropy::Isotropy;
use crate::errors::check;
use crate::kernels::Lanes;
use crate::linalg::scalar::{Element, Scalar};
use crate::linalg::{Cholesky, inner, norm};
use crate::operators::{Handle, Measurements, Rescaled, Rows};
use crate::solve::{ColumnMap, Coordinates, Diagonal, Recovery, Signal, as_reals, from_reals};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis};

/// Measurements in the form that `solve` works on: AW, for a change of variables x = W·z.
pub(super) struct Conditioned<'a, S: Scalar> {
    original: &'a Measurements<'a, S>,
    rows: Option<Rows<'static, S>>,
    operator: Option<Rescaled<'a, S>>,
    map: Box<dyn ColumnMap>,
    /// About the factor by which W can magnify a relative error.
    magnification: f64,
    generic: bool,
    continuous: bool,
    singular: bool,
    samples: u64,
}

impl<'a, S: Scalar> Conditioned<'a, S> {
    /// W keeps a real signal real, and a non-negative one non-negative.
    pub fn new(
        original: &'a Measurements<'a, S>,
        seed: u64,
        signal: Signal,
    ) -> crate::Result<Self> {
        let real_only = signal != Signal::Any && S::PARTS == 2;
        let diagonal = |entries: &[f64]| {
            let parts = |&entry: &f64| {
                [entry, if real_only { 0.0 } else { entry }].into_iter().take(S::PARTS)
            };
            Box::new(Diagonal(entries.iter().flat_map(parts).collect()))
        };
        let mut this = Conditioned {
            original,
            rows: None,
            operator: None,
            map: if real_only {
                diagonal(&vec![1.0; original.dim()])
            } else {
                Box::new(Identity(original.dim() * S::PARTS))
            },
            magnification: 1.0,
            generic: false,
            continuous: false,
            singular: false,
            samples: 0,
        };
        match original {
            Measurements::Operator(operator) => {
                let (rescaled, passes) = Rescaled::new(&**operator);
                (this.generic, this.samples) =
                    (operator.layout().isometric, passes * original.count() as u64);
                if let Some(rescaled) = &rescaled {
                    let lit: Vec<f64> =
                        rescaled.diagonal.iter().copied().filter(|&d| d > 0.0).collect();
                    let inverses: Vec<f64> = lit.iter().map(|d| d.recip()).collect();
                    this.magnification = norm(&lit) * norm(&inverses) / lit.len() as f64;
                    this.map = diagonal(&rescaled.diagonal);
                }
                this.operator = rescaled;
            }
            Measurements::Dense(rows) if rows.count() < rows.width() => {}
            Measurements::Dense(rows) => {
                let Isotropy { holds, generic, continuous, samples } = Isotropy::of(rows, seed);
                (this.generic, this.continuous, this.samples) = (generic, continuous, samples);
                if !holds && signal != Signal::NonNegative {
                    this.whiten(rows, real_only)?;
                }
            }
        }
        this.singular |= original.count() < this.measurements().dim();
        Ok(this)
    }

    /// For measurements that lose the sign: groups of unknowns that no row links would each have
    /// their own, which no local test can see.
    pub fn unsigned(
        original: &'a Measurements<'a, S>,
        seed: u64,
        signal: Signal,
    ) -> crate::Result<Self> {
        let unlinked = signal != Signal::NonNegative
            && original.rows().is_some_and(|rows| !rows.links_all_columns());
        let conditioned = Self::new(original, seed, signal)?;
        Ok(Conditioned { singular: conditioned.singular || unlinked, ..conditioned })
    }

    pub fn measurements(&self) -> Measurements<'_, S> {
        match (&self.rows, &self.operator) {
            (Some(rows), _) => Measurements::Dense(rows.borrowed()),
            (_, Some(operator)) => Measurements::Operator(Handle::Borrowed(operator)),
            _ => self.original.borrowed(),
        }
    }

    /// Adds what is known of the measurements of each part of the point.
    pub fn describe<'r>(sides: &[&'r Self], problem: Recovery<'r>) -> Recovery<'r> {
        let (mut unlit, mut first) = (Vec::new(), 0);
        for side in sides {
            let diagonal = side.operator.iter().flat_map(|operator| &operator.diagonal);
            unlit.extend((first..).zip(diagonal).filter(|(_, d)| **d == 0.0).map(|(j, _)| j));
            first += side.original.dim();
        }
        Recovery {
            coordinates: Coordinates {
                maps: sides.iter().map(|side| &*side.map).collect(),
                magnification: sides.iter().map(|side| side.magnification).fold(1.0, f64::max),
                unlit,
                ..problem.coordinates
            },
            generic: sides.iter().all(|side| side.generic),
            continuous: sides.iter().all(|side| side.continuous),
            singular: sides.iter().any(|side| side.singular),
            samples: sides.iter().map(|side| side.samples).max().unwrap_or(0),
            ..problem
        }
    }

    /// Tyler's iteration: whiten the rows' directions, measure the rows anew, and repeat. Neither
    /// the rows' scales nor any linear map of the columns then matters.
    fn whiten(&mut self, rows: &Rows<'_, S>, real_only: bool) -> crate::Result<()> {
        const ROUNDS: usize = 3;
        const CHUNK: usize = 256;
        let dim = rows.width();
        check::allocation::<S>("the whitened copy of a", &[rows.count(), dim + 4])?;
        let chunks = || {
            let wide = |chunk: &[S]| {
                Array2::from_shape_fn((chunk.len() / dim, dim), |(i, j)| {
                    chunk[i * dim + j].convert::<S::Wide>()
                })
            };
            rows.values().chunks(CHUNK * dim).map(wide)
        };
        for _ in 0..ROUNDS {
            let current = self.rows.as_ref();
            let length = |i: usize| {
                current.map_or(rows.squared_norm(i), |white| white.squared_norm(i)).sqrt()
            };
            let (lengths, mut gram) =
                (Vec::from_iter((0..rows.count()).map(length)), Array2::zeros((dim, dim)));
            for (first, mut chunk) in (0..).step_by(CHUNK).zip(chunks()) {
                for (i, mut row) in (first..).zip(chunk.axis_iter_mut(Axis(0))) {
                    let length = lengths[i];
                    row.mapv_inplace(|value| {
                        value.times(if length > 0.0 { length.recip() } else { 0.0 })
                    });
                }
                general_mat_mul(
                    Element::of(1.0),
                    &chunk.t().mapv(Lanes::conjugate),
                    &chunk,
                    Element::of(1.0),
                    &mut gram,
                );
            }
            self.samples += 2 * rows.count() as u64;
            if real_only {
                gram.mapv_inplace(|value| Element::of(value.real_part()));
            }
            let least_pivot = (64.0 * S::PRECISION).powi(2).max(16.0 * dim as f64 * f64::EPSILON);
            let Some(factor) = Cholesky::new(gram.into_iter().collect(), dim, least_pivot) else {
                self.singular = self.rows.is_none();
                break;
            };
            // Row j of `columns` is column j of W.
            let mut columns: Vec<S::Wide> = Array2::eye(dim).into_iter().collect();
            columns.chunks_exact_mut(dim).for_each(|column| factor.solve_upper(column));
            let factor_norm =
                (0..dim).map(|i| inner(factor.row(i), factor.row(i))).sum::<f64>().sqrt();
            self.magnification = norm(&columns) * factor_norm / dim as f64;
            let Ok(transposed) = ArrayView2::from_shape((dim, dim), &columns) else { break };
            self.rows = None;
            let mut values = Vec::with_capacity(rows.values().len());
            chunks().for_each(|chunk| {
                values.extend(chunk.dot(&transposed.t()).iter().map(|value| value.convert::<S>()))
            });
            let mut white = Rows::unchecked(values.into(), dim);
            white.mask(|i| rows.squared_norm(i) == 0.0);
            let is_settled = has_settled(&lengths, &white);
            (self.rows, self.map) = (Some(white), Box::new(Triangular { factor, dim, real_only }));
            if is_settled {
                break;
            }
        }
        Ok(())
    }
}

/// Whether the rows' lengths have all changed by much the same factor, so that another round would
/// weigh them as this one did.
fn has_settled<S: Scalar>(before: &[f64], after: &Rows<'_, S>) -> bool {
    /// The standard deviation of the factor's logarithm.
    const SPREAD: f64 = 0.1;
    let changes = (0..before.len()).map(|i| (after.squared_norm(i).sqrt() / before[i]).ln());
    let changes = Vec::from_iter(changes.filter(|change| change.is_finite()));
    let mean = changes.iter().sum::<f64>() / changes.len() as f64;
    changes.iter().map(|change| (change - mean).powi(2)).sum::<f64>()
        <= SPREAD * SPREAD * changes.len() as f64
}

/// W = I, on so many real numbers.
struct Identity(usize);

impl ColumnMap for Identity {
    fn lens(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        z.to_vec()
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        x.to_vec()
    }
}

/// W = L⁻ᴴ. If `real_only`, z holds only the real parts.
struct Triangular<W> {
    factor: Cholesky<W>,
    dim: usize,
    real_only: bool,
}

impl<W: Scalar> ColumnMap for Triangular<W> {
    fn lens(&self) -> (usize, usize) {
        (self.dim * W::PARTS, self.dim * if self.real_only { 1 } else { W::PARTS })
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        let mut x =
            if self.real_only { z.iter().map(|&z| W::of(z)).collect() } else { from_reals(z) };
        self.factor.solve_upper(&mut x);
        as_reals(&x)
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        let mut z = from_reals(x);
        self.factor.multiply_upper(&mut z);
        if self.real_only { z.iter().map(|z| z.real_part()).collect() } else { as_reals(&z) }
    }
}
