//! The factors, with any offsets as two of their columns.

use super::entries::Entry;
use crate::linalg::random::{self, Generator};
use crate::linalg::{Cholesky, Factors, norm, symmetric_eigen};
use ndarray::{Array1, Array2, ArrayView2, Axis, concatenate, s};

/// A *line* is a row or a column of the matrix, and so a row of one of the two factors.
#[derive(Clone)]
pub(super) struct Model {
    /// U and V, in standard layout. With offsets, U begins with the columns (a, 1) and V with (1, b).
    pub sides: [Array2<f64>; 2],
    /// The columns that the offsets take: none or two.
    pub offsets: usize,
    /// Each line's own noise, as a standard deviation.
    pub scales: [Vec<f64>; 2],
}

impl Model {
    /// The zero matrix, with no free column.
    pub fn new(shape: [usize; 2], has_offsets: bool) -> Self {
        let offsets = 2 * usize::from(has_offsets);
        let sides = [0, 1].map(|side| {
            Array2::from_shape_fn((shape[side], offsets), |(_, k)| f64::from(k != side))
        });
        Model { sides, offsets, scales: shape.map(|len| vec![0.0; len]) }
    }

    /// With no offsets, and the same `scale` on every line.
    pub fn of_point(factors: Factors, point: &[f64], scale: f64) -> Self {
        let sides = factors.views(point).map(|side| side.as_standard_layout().into_owned());
        Model {
            sides,
            offsets: 0,
            scales: [factors.left, factors.right].map(|len| vec![scale; len]),
        }
    }

    pub fn width(&self) -> usize {
        self.sides[0].ncols()
    }

    /// The free columns.
    pub fn rank(&self) -> usize {
        self.width() - self.offsets
    }

    #[inline]
    pub fn line(&self, side: usize, line: usize) -> &[f64] {
        &self.sides[side].as_slice().expect("it is row-major")[line * self.width()..]
            [..self.width()]
    }

    #[inline]
    pub fn predict(&self, [row, column]: [usize; 2]) -> f64 {
        self.line(0, row).iter().zip(self.line(1, column)).map(|(u, v)| u * v).sum()
    }

    /// The residual, on the scale of an entry of weight one.
    pub fn residual(&self, entry: &Entry) -> f64 {
        (entry.value - self.predict(entry.at)) * entry.weight.sqrt()
    }

    /// The singular value that each free column stands for.
    pub fn sizes(&self) -> Array1<f64> {
        let [u, v] = self.sides.each_ref().map(|side| lengths(side.slice(s![.., self.offsets..])));
        u * v
    }

    /// For each free column, whether one line holds far more of it than chance would give any.
    pub fn spiky(&self) -> Vec<bool> {
        let [u, v] = self.sides.each_ref().map(|side| {
            let free = side.slice(s![.., self.offsets..]);
            let mut peaks = Array1::<f64>::zeros(self.rank());
            let share = 0.2 + 12.0 / side.nrows() as f64;
            free.rows().into_iter().for_each(|row| {
                peaks.zip_mut_with(&row, |peak, value| *peak = peak.max(value.abs()))
            });
            peaks - lengths(free) * share.sqrt()
        });
        u.iter().zip(&v).map(|(u, v)| u.max(*v) > 0.0).collect()
    }

    /// Appends random columns that stand for a singular value of about `size`.
    pub fn widen(&mut self, columns: usize, size: f64, rng: &mut Generator) {
        for side in &mut self.sides {
            let unit = (size / side.nrows() as f64).sqrt();
            let new = Array2::from_shape_simple_fn((side.nrows(), columns), || {
                unit * random::normal::<f64>(rng)
            });
            *side = concatenate![Axis(1), *side, new].as_standard_layout().into_owned();
        }
    }

    /// Keeps the first `rank` free columns.
    pub fn truncate(&mut self, rank: usize) {
        let width = self.width().min(self.offsets + rank);
        self.sides = self
            .sides
            .each_ref()
            .map(|side| side.slice(s![.., ..width]).as_standard_layout().into_owned());
    }

    /// Turns the free columns to their principal axes, strongest first, and keeps their product.
    /// This is done after every sweep, and measures 3 to 9 times as fast as an SVD by way of QR.
    pub fn rotate(&mut self) {
        let rank = self.rank();
        let free = self.sides.each_ref().map(|side| side.slice(s![.., self.offsets..]));
        // With U = Q·Lᵀ and A the eigenvectors of Lᵀ·VᵀV·L, the product is (U·L⁻ᵀA)(V·LA)ᵀ. That holds for
        // any L and any rotation A, so neither needs to be accurate.
        let mut gram = free[0].t().dot(&free[0]);
        gram.diag_mut().mapv_inplace(|value| value * (1.0 + 1e-6));
        let Some(factor) = Cholesky::new(gram.into_iter().collect(), rank, 0.0) else { return };
        let lower = Array2::from_shape_fn((rank, rank), |(i, j)| {
            factor.row(i).get(j).copied().unwrap_or(0.0)
        });
        let mut axes = symmetric_eigen(&lower.t().dot(&free[1].t().dot(&free[1])).dot(&lower)).1;
        let right = free[1].dot(&lower.dot(&axes.t()));
        axes.rows_mut()
            .into_iter()
            .filter_map(|axis| axis.into_slice())
            .for_each(|axis| factor.solve_upper(axis));
        let left = free[0].dot(&axes.t());
        for (side, turned) in self.sides.iter_mut().zip([left, right]) {
            side.slice_mut(s![.., self.offsets..]).assign(&turned);
        }
    }

    /// The most that an entry of a factor differs from `before`, relative to that factor's typical one.
    pub fn largest_step(&self, before: &Model) -> f64 {
        let of_side = |(now, before): (&Array2<f64>, &Array2<f64>)| {
            let [now, before] = [now, before].map(|side| side.as_slice().expect("it is row-major"));
            now.iter().zip(before).fold(0.0, |most, (a, b)| (a - b).abs().max(most))
                * (now.len() as f64).sqrt()
                / norm(now)
        };
        self.sides.iter().zip(&before.sides).map(of_side).fold(0.0, f64::max)
    }

    /// Gives each free column the same length on both sides, and these sizes.
    pub fn balance(&mut self, sizes: &Array1<f64>) {
        let targets = sizes.sqrt();
        for side in &mut self.sides {
            let mut free = side.slice_mut(s![.., self.offsets..]);
            let factors = (&targets / &lengths(free.view()))
                .mapv(|factor| if factor.is_finite() { factor } else { 1.0 });
            free *= &factors;
        }
    }

    /// The shape of its point, if that has so many columns.
    pub fn factors(&self, rank: usize) -> Factors {
        Factors {
            rank,
            left: self.sides[0].nrows(),
            right: self.sides[1].nrows(),
            by_column: false,
        }
    }

    /// U and then V, times `unit`, with zeros up to `width` columns.
    pub fn point(&self, width: usize, unit: f64) -> Vec<f64> {
        let factors = self.factors(width.max(self.width()).max(1));
        factors.build(|row, k| {
            let line = if row < factors.left {
                self.line(0, row)
            } else {
                self.line(1, row - factors.left)
            };
            line.get(k).map_or(0.0, |value| value * unit)
        })
    }

    /// The Frobenius distance between the two matrices.
    pub fn distance(&self, other: &Model) -> f64 {
        let factors = self.factors(self.width().max(other.width()).max(1));
        let [own, other] = [self, other].map(|model| model.point(factors.rank, 1.0));
        factors.distance(&own, &other)
    }

    pub fn magnitude(&self) -> f64 {
        self.factors(self.width().max(1)).magnitude(&self.point(0, 1.0))
    }
}

fn lengths(columns: ArrayView2<'_, f64>) -> Array1<f64> {
    columns.columns().into_iter().map(|column| column.dot(&column).sqrt()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rotating_keeps_the_product_and_sorts_orthogonal_columns() {
        let mut model = Model::new([9, 7], true);
        [1e-9, 1.0, 3.0]
            .into_iter()
            .enumerate()
            .for_each(|(k, size)| model.widen(1, size, &mut random::seeded(k as u64, 0)));
        let before = model.clone();
        model.rotate();
        model.balance(&model.sizes());
        let sizes = model.sizes();
        let [u, v] = &model.sides;
        assert!(model.distance(&before) < 1e-14 && sizes[0] > sizes[1] && sizes[2] < 1e-8);
        assert!(
            u.column(2).dot(&u.column(3)).abs() < 1e-4
                && v.column(2).dot(&v.column(3)).abs() < 1e-12
        );
    }
}
