//! A stored matrix or an operator, behind one interface.

use super::{Rows, Transform};
use crate::kernels::{self, Aligned, Simd, WithSimd, axpy, axpy_beside_dot, dot, vectorized};
use crate::linalg::scalar::Scalar;
use crate::linalg::{inner, part_len, sum_parts};
use std::fmt;
use std::ops::{AddAssign, Deref, Range};
use std::sync::Arc;

/// The matrix A of a problem. Its products with a row aᵢ take no conjugate: (Ax)ᵢ = aᵢ·x.
#[derive(Clone)]
pub enum Measurements<'a, S: Clone> {
    Dense(Rows<'a, S>),
    Operator(Handle<'a, S>),
}

/// An operator that is borrowed or shared. The shared one has no lifetime, for its destructor would
/// make every problem's borrows last until the problem is dropped.
#[derive(Clone)]
pub enum Handle<'a, S> {
    Borrowed(&'a dyn Transform<S>),
    Shared(Arc<dyn Transform<S> + Send>),
}

impl<'a, S> Deref for Handle<'a, S> {
    type Target = dyn Transform<S> + 'a;

    fn deref(&self) -> &Self::Target {
        match self {
            Handle::Borrowed(operator) => *operator,
            Handle::Shared(operator) => &**operator,
        }
    }
}

impl<S: Scalar> fmt::Debug for Measurements<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} × {} measurements", self.count(), self.dim())
    }
}

/// The row or block that a run is working on.
#[derive(Debug)]
pub struct Cursor<S> {
    /// The current row, or the current block.
    pub index: usize,
    /// Aₖx after `load_block`; then whatever the problem wants mapped back by `add_block`.
    pub block: Aligned<S>,
    /// Aₖv for the direction v of `load_block`; empty without one.
    pub along: Aligned<S>,
    /// An operator's current row, spelled out.
    row: Aligned<S>,
    scratch: Vec<S>,
}

impl<S> Default for Cursor<S> {
    fn default() -> Self {
        let [block, along, row] = Default::default();
        Cursor { index: 0, block, along, row, scratch: Vec::new() }
    }
}

impl<S: Scalar> Cursor<S> {
    /// Moves to an operator's block, and sets `block` to Aₖx.
    pub fn transform(&mut self, operator: &dyn Transform<S>, block: usize, x: &[S]) {
        self.index = block;
        self.block.set_len(operator.layout().block_len);
        operator.forward(block, x, &mut self.block, &mut self.scratch);
    }

    /// Moves to an operator's block, transforms `x` and `direction`, and returns the block's gain.
    pub fn load_block(
        &mut self,
        operator: &dyn Transform<S>,
        block: usize,
        x: &[S],
        direction: Option<&[S]>,
    ) -> f64 {
        self.transform(operator, block, x);
        self.along.set_len(direction.map_or(0, |_| self.block.len()));
        if let Some(direction) = direction {
            operator.forward(block, direction, &mut self.along, &mut self.scratch);
        }
        operator.gain(block)
    }

    /// Multiplies the entries of `block` from `at` on.
    pub fn rescale(&mut self, at: usize, factors: &[f64]) {
        self.block[at..]
            .iter_mut()
            .zip(factors)
            .for_each(|(value, &factor)| *value = value.times(factor));
    }

    /// y += Aₖᴴ(`block`).
    pub fn add_block(&mut self, operator: &dyn Transform<S>, y: &mut [S]) {
        operator.add_adjoint(self.index, &mut self.block, y, &mut self.scratch);
    }
}

impl<'a, S: Scalar> Measurements<'a, S> {
    pub fn borrowed(&self) -> Measurements<'_, S> {
        match self {
            Self::Dense(rows) => Measurements::Dense(rows.borrowed()),
            Self::Operator(operator) => Measurements::Operator(Handle::Borrowed(&**operator)),
        }
    }

    pub fn rows(&self) -> Option<&Rows<'a, S>> {
        if let Self::Dense(rows) = self { Some(rows) } else { None }
    }

    pub fn operator(&self) -> Option<&dyn Transform<S>> {
        if let Self::Operator(operator) = self { Some(&**operator) } else { None }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Dense(rows) => rows.count(),
            Self::Operator(operator) => operator.layout().count(),
        }
    }

    #[inline]
    pub fn dim(&self) -> usize {
        match self {
            Self::Dense(rows) => rows.width(),
            Self::Operator(operator) => operator.layout().dim,
        }
    }

    /// ‖aᵢ‖², or for an operator the gain of row i's block, which bounds it.
    #[inline]
    pub fn row_gain(&self, i: usize) -> f64 {
        match self {
            Self::Dense(rows) => rows.squared_norm(i),
            Self::Operator(operator) => operator.gain(i / operator.layout().block_len),
        }
    }

    /// Whether every entry is real. An operator shows it on one real vector.
    pub fn is_real(&self) -> bool {
        let all_real = |values: &[S]| values.iter().all(|value| value.imaginary_part() == 0.0);
        match self {
            Self::Dense(rows) => all_real(rows.values()),
            Self::Operator(operator) => {
                let probe = Vec::from_iter(
                    (1..=self.dim()).map(|j| S::of((j as f64).sqrt().fract() + 1.0)),
                );
                let mut cursor = Cursor::default();
                (0..operator.layout().blocks).all(|block| {
                    cursor.transform(&**operator, block, &probe);
                    all_real(&cursor.block)
                })
            }
        }
    }

    /// Overwrites a row of a stream's buffer, and returns its squared norm.
    #[inline]
    pub fn store(&mut self, i: usize, row: &[S]) -> f64 {
        if let Self::Dense(rows) = self { rows.store(i, row) } else { 0.0 }
    }

    /// Moves to row i, and returns aᵢ·x and ‖aᵢ‖².
    #[inline]
    pub fn load(&self, i: usize, x: &[S], cursor: &mut Cursor<S>) -> (S, f64) {
        cursor.index = i;
        match self {
            Self::Dense(rows) => (dot(rows.row(i), x), rows.squared_norm(i)),
            Self::Operator(operator) => {
                spell_out(&**operator, cursor);
                (dot(&cursor.row, x), inner(&cursor.row, &cursor.row))
            }
        }
    }

    /// The current row.
    #[inline]
    pub fn row<'r>(&'r self, cursor: &'r Cursor<S>) -> &'r [S] {
        match self {
            Self::Dense(rows) => rows.row(cursor.index),
            Self::Operator(_) => &cursor.row,
        }
    }

    /// One pass for rows of unit gain: `rule` is shown each one's `item` and product with x, and returns its multiple in
    /// `out`. What it adds to the totals is summed.
    pub fn round_trip<Item: Send, Totals: Default + Send + AddAssign>(
        &self,
        x: &[S],
        items: &mut [Item],
        rule: &(impl Fn(&mut Item, S, &mut Totals) -> S + Sync),
        out: &mut [S],
    ) -> Totals {
        let block_len = self.operator().map_or(1, |operator| operator.layout().block_len);
        let len = part_len(self.count() / block_len, self.dim(), out.len());
        let parts = (0..).step_by(len).zip(items.chunks_mut(len * block_len)).collect();
        let totals = sum_parts(parts, out, &|(first, items): (usize, &mut [Item]), sum| {
            let mut totals = Totals::default();
            let mut cursor = Cursor::default();
            for (k, items) in (first..).zip(items.chunks_mut(block_len)) {
                let gain = self.row_gain(k * block_len);
                let unit = if gain > 0.0 { gain.sqrt().recip() } else { 0.0 };
                let mut multiple = |item: &mut Item, product: S| {
                    rule(item, product.times(unit), &mut totals).times(unit)
                };
                match self {
                    Self::Dense(rows) => {
                        axpy(multiple(&mut items[0], dot(rows.row(k), x)), rows.row(k), sum)
                    }
                    Self::Operator(operator) => {
                        cursor.transform(&**operator, k, x);
                        items
                            .iter_mut()
                            .zip(cursor.block.iter_mut())
                            .for_each(|(item, value)| *value = multiple(item, *value));
                        cursor.add_block(&**operator, sum);
                    }
                }
            }
            totals
        });
        let mut all = Totals::default();
        totals.into_iter().for_each(|part| all += part);
        all
    }

    /// out = Aᴴ·diag(weights)·B·v in one pass, where A is `self` and B is `right`, of the same kind.
    /// The weights apply to rows of unit gain.
    pub fn sandwich(&self, weights: &[f32], right: &Self, v: &[S], out: &mut [S]) {
        let block_len = self.operator().map_or(1, |operator| operator.layout().block_len);
        let blocks = self.count() / block_len;
        let len = part_len(blocks, self.dim().max(right.dim()), out.len());
        let parts = (0..blocks).step_by(len).map(|start| start..blocks.min(start + len)).collect();
        sum_parts(parts, out, &|part: Range<usize>, sum| {
            let gain = |k: usize| {
                self.row_gain(k * block_len).sqrt() * right.row_gain(k * block_len).sqrt()
            };
            if let (Self::Dense(left), Self::Dense(right)) = (self, right) {
                let used = part.filter(|&i| weights[i] != 0.0 && gain(i) > 0.0);
                let terms: Vec<_> = used.map(|i| (i, f64::from(weights[i]) / gain(i))).collect();
                return kernels::dispatch_for(
                    size_of_val(v),
                    DenseSandwich { sides: [left, right], terms: &terms, v, sum },
                );
            }
            let (Some(left), Some(right)) = (self.operator(), right.operator()) else { return };
            let mut cursor = Cursor::default();
            for k in part.filter(|&k| gain(k) > 0.0) {
                cursor.load_block(right, k, v, None);
                let (unit, weights) = (gain(k).recip(), &weights[k * block_len..]);
                vectorized(
                    #[inline(always)]
                    || {
                        for (value, &weight) in cursor.block.iter_mut().zip(weights) {
                            *value = value.times(f64::from(weight) * unit);
                        }
                    },
                );
                cursor.add_block(left, sum);
            }
        });
    }
}

/// sum += Σ weight·conj(lᵢ)·(rᵢ·v) over the (i, weight) of `terms`.
struct DenseSandwich<'a, S: Clone> {
    sides: [&'a Rows<'a, S>; 2],
    terms: &'a [(usize, f64)],
    v: &'a [S],
    sum: &'a mut [S],
}

impl<S: Scalar> WithSimd for DenseSandwich<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<I: Simd>(self, simd: I) {
        let DenseSandwich { sides: [left, right], terms, v, sum } = self;
        let row = |at: usize| terms.get(at).map_or(0, |term| term.0);
        let mut product = dot(right.row(row(0)), v);
        for (at, &(i, weight)) in terms.iter().enumerate() {
            let rows = [left.row(i), right.row(row(at + 1)), right.row(row(at + 2))];
            product = if v.len() == sum.len() {
                axpy_beside_dot(simd, product.times(weight), sum, rows, v)
            } else {
                axpy(product.times(weight), rows[0], sum);
                dot(rows[1], v)
            };
        }
    }
}

/// A single row of an operator is the conjugate of Aᴴeᵢ, at the cost of a transform.
fn spell_out<S: Scalar>(operator: &dyn Transform<S>, cursor: &mut Cursor<S>) {
    let layout = operator.layout();
    for (buffer, len) in [(&mut cursor.block, layout.block_len), (&mut cursor.row, layout.dim)] {
        buffer.set_len(len);
        buffer.fill(S::zero());
    }
    cursor.block[cursor.index % layout.block_len] = S::one();
    let block = cursor.index / layout.block_len;
    operator.add_adjoint(block, &mut cursor.block, &mut cursor.row, &mut cursor.scratch);
    cursor.row.iter_mut().for_each(|value| *value = value.conjugate());
}
