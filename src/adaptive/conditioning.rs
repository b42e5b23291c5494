//! Finds out whether measurements are far from isotropic, and whitens them if so.

use crate::kernels::{self, Lanes, Simd, WithSimd};
use crate::linalg::{Cholesky, inner, norm};
use crate::operators::{Cursor, Measurements, Rows, Transform};
use crate::random::{self, Generator};
use crate::scalar::{Element, Scalar};
use ndarray::linalg::general_mat_mul;
use ndarray::{Array2, ArrayView2, Axis};

/// A change of variables x = W·z that makes AW well conditioned.
pub(crate) enum Whitener<S: Scalar> {
    Identity,
    Diagonal(Vec<f64>),
    /// W = L⁻ᴴ.
    Triangular(Cholesky<S::Wide>),
}

/// Measurements in the form that `solve` works on.
pub(crate) struct Conditioned<'a, S: Scalar> {
    original: &'a Measurements<'a, S>,
    rows: Option<Rows<'static, S>>,
    operator: Option<Box<dyn Transform<S>>>,
    pub whitener: Whitener<S>,
    /// About the factor by which W can magnify a relative error.
    pub magnification: f64,
    /// Whether the rows are isotropic and unstructured, so that any majority of them has full rank.
    pub generic: bool,
    /// Whether the rows leave the answer open, whatever is measured.
    pub singular: bool,
    pub samples: u64,
}

impl<'a, S: Scalar> Conditioned<'a, S> {
    pub fn new(original: &'a Measurements<'a, S>, seed: u64) -> Self {
        let mut this = Conditioned {
            original,
            rows: None,
            operator: None,
            whitener: Whitener::Identity,
            magnification: 1.0,
            generic: false,
            singular: original.count() < original.dim(),
            samples: 0,
        };
        let rng = &mut random::seeded(seed, 0xc0d);
        match original {
            Measurements::Operator(operator) => {
                this.generic = operator.layout().isometric;
                if let Some((equilibrated, scales)) = operator.equilibrated() {
                    let inverses: Vec<f64> = scales.iter().map(|scale| scale.recip()).collect();
                    this.magnification = norm(&scales) * norm(&inverses) / scales.len() as f64;
                    (this.operator, this.whitener) =
                        (Some(equilibrated), Whitener::Diagonal(scales));
                }
            }
            Measurements::Dense(_) if this.singular => {}
            Measurements::Dense(rows)
                if this.has_no_strong_direction(rows, rng) && this.has_no_weak_direction(rng) =>
            {
                let sample = &rows.values()[..rows.width() * rows.count().min(8)];
                this.generic = !sample.contains(&S::zero());
            }
            Measurements::Dense(rows) => this.whiten(rows),
        }
        this
    }

    /// For measurements that lose the sign: groups of unknowns that no row links would each have
    /// their own, which no local test can see.
    pub fn unsigned(original: &'a Measurements<'a, S>, seed: u64) -> Self {
        let unlinked = matches!(original, Measurements::Dense(rows) if !rows.links_all_columns());
        let conditioned = Self::new(original, seed);
        Conditioned { singular: conditioned.singular || unlinked, ..conditioned }
    }

    pub fn measurements(&self) -> Measurements<'_, S> {
        match (&self.rows, &self.operator) {
            (Some(rows), _) => Measurements::Dense(rows.borrowed()),
            (_, Some(operator)) => Measurements::Operator(&**operator),
            _ => self.original.borrowed(),
        }
    }

    /// Isotropic rows have a mean squared cosine of 1/d; a strong common direction raises it.
    fn has_no_strong_direction(&mut self, rows: &Rows<'_, S>, rng: &mut Generator) -> bool {
        let (count, mut total, mut pairs) = (rows.count(), 0.0, 0.0);
        for _ in 0..count.min(512) {
            let (i, j) = (random::index(rng, count), random::index(rng, count));
            let lengths = rows.squared_norm(i).sqrt() * rows.squared_norm(j).sqrt();
            if i != j && lengths > 0.0 {
                total += (inner(rows.row(i), rows.row(j)) / lengths).powi(2);
                pairs += 1.0;
            }
            self.samples += 2;
        }
        total * (rows.width() * S::PARTS) as f64 <= pairs * 1.2 + 6.0 * f64::sqrt(pairs)
    }

    /// Kaczmarz steps on Az = 0 shrink a random z at a known rate if A is isotropic. They leave its
    /// part along any weak direction, even a single one, which is about 1/√d of it.
    fn has_no_weak_direction(&mut self, rng: &mut Generator) -> bool {
        let a = self.original;
        let (count, dim) = (a.count(), a.dim());
        let mut z = random::normals::<S>(rng, dim);
        let goal = 1e-4f64.max(1e2 * S::PRECISION * norm(&z));
        let isotropic_rate = (1.0 - (dim as f64 / count as f64).sqrt()).powi(2).clamp(0.02, 0.5);
        let rounds = 2.0 * (norm(&z) / goal).ln() / isotropic_rate;
        let mut order: Vec<usize> = (0..count).collect();
        random::shuffle(rng, &mut order);
        let mut order = order.into_iter().cycle();
        for _ in 0..rounds.max(1.0) as usize {
            let indices: Vec<usize> = order.by_ref().take(dim).collect();
            kernels::dispatch_for(
                size_of_val(&z[..]),
                Kaczmarz { a, indices: &indices, z: &mut z },
            );
            self.samples += dim as u64;
            if norm(&z) < goal {
                return true;
            }
        }
        false
    }

    /// Tyler's iteration: whiten the rows' directions, measure the rows anew, and repeat. Neither
    /// the rows' scales nor any linear map of the columns then matters.
    fn whiten(&mut self, rows: &Rows<'_, S>) {
        const ROUNDS: usize = 3;
        const CHUNK: usize = 256;
        let dim = rows.width();
        let chunks = || {
            let wide = |chunk: &[S]| {
                Array2::from_shape_fn((chunk.len() / dim, dim), |(i, j)| {
                    chunk[i * dim + j].convert::<S::Wide>()
                })
            };
            rows.values().chunks(CHUNK * dim).map(wide)
        };
        for _ in 0..ROUNDS {
            let mut gram = Array2::zeros((dim, dim));
            for (first, mut chunk) in (0..).step_by(CHUNK).zip(chunks()) {
                for (i, mut row) in (first..).zip(chunk.axis_iter_mut(Axis(0))) {
                    let length = self
                        .rows
                        .as_ref()
                        .map_or(rows.squared_norm(i), |white| white.squared_norm(i))
                        .sqrt();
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
            let least_pivot = (64.0 * S::PRECISION).powi(2).max(16.0 * dim as f64 * f64::EPSILON);
            let Some(factor) = Cholesky::new(gram.into_iter().collect(), dim, least_pivot) else {
                self.singular = self.rows.is_none();
                return;
            };
            // Row j of `columns` is column j of W.
            let mut columns: Vec<S::Wide> = Array2::eye(dim).into_iter().collect();
            columns.chunks_exact_mut(dim).for_each(|column| factor.solve_upper(column));
            let factor_norm =
                (0..dim).map(|i| inner(factor.row(i), factor.row(i))).sum::<f64>().sqrt();
            self.magnification = norm(&columns) * factor_norm / dim as f64;
            let Ok(transposed) = ArrayView2::from_shape((dim, dim), &columns) else { return };
            self.rows = None;
            let mut values = Vec::with_capacity(rows.values().len());
            chunks().for_each(|chunk| {
                values.extend(chunk.dot(&transposed.t()).iter().map(|value| value.convert::<S>()))
            });
            (self.rows, self.whitener) =
                (Some(Rows::unchecked(values.into(), dim)), Whitener::Triangular(factor));
        }
    }
}

/// Projects z onto the null space of each listed row in turn.
struct Kaczmarz<'a, S: Scalar> {
    a: &'a Measurements<'a, S>,
    indices: &'a [usize],
    z: &'a mut [S],
}

impl<S: Scalar> WithSimd for Kaczmarz<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        let (Kaczmarz { a, indices, z }, mut cursor) = (self, Cursor::default());
        let (mut product, mut squared_norm) = a.load(indices[0], z, &mut cursor);
        let mut advance = a.advance(simd, &mut cursor);
        for next in 1..=indices.len() {
            let upcoming = [next, next + 1].map(|at| indices.get(at).copied().unwrap_or(0));
            let multiple =
                product.times(if squared_norm > 0.0 { -squared_norm.recip() } else { 0.0 });
            (product, squared_norm) = advance(multiple, z, upcoming);
        }
    }
}

impl<S: Scalar> Whitener<S> {
    /// z ← Wz, or z ← W⁻¹z if `inverse`.
    pub fn apply(&self, z: &mut [S], inverse: bool) {
        match self {
            Whitener::Identity => {}
            Whitener::Diagonal(scales) => {
                z.iter_mut().zip(scales).for_each(|(z, &scale)| {
                    *z = z.times(if inverse { scale.recip() } else { scale })
                });
            }
            Whitener::Triangular(factor) => {
                let mut wide: Vec<S::Wide> = z.iter().map(|value| value.convert()).collect();
                if inverse {
                    factor.multiply_upper(&mut wide)
                } else {
                    factor.solve_upper(&mut wide)
                }
                z.iter_mut().zip(wide).for_each(|(z, wide)| *z = wide.convert());
            }
        }
    }
}
