//! A stored matrix or an operator, behind one interface.

use super::{Layout, Rows, Transform};
use crate::kernels::{
    self, Aligned, Simd, WithSimd, axpy, axpy_beside_dot, axpy_dot, dot, vectorized,
};
use crate::linalg::{inner, part_len, sum_parts};
use crate::scalar::Scalar;
use std::{fmt, ops::Range};

/// The matrix A of a problem. Its products with a row aᵢ take no conjugate: (Ax)ᵢ = aᵢ·x.
#[derive(Clone)]
pub enum Measurements<'a, S: Clone> {
    Dense(Rows<'a, S>),
    Operator(&'a dyn Transform<S>),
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

impl<S: Scalar> Measurements<'_, S> {
    pub fn borrowed(&self) -> Measurements<'_, S> {
        match self {
            Self::Dense(rows) => Measurements::Dense(rows.borrowed()),
            Self::Operator(operator) => Measurements::Operator(*operator),
        }
    }

    pub fn layout(&self) -> Option<Layout> {
        match self {
            Self::Dense(_) => None,
            Self::Operator(operator) => Some(operator.layout()),
        }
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

    /// The gain of an operator's block.
    pub fn block_gain(&self, block: usize) -> f64 {
        self.row_gain(block * self.layout().map_or(1, |layout| layout.block_len))
    }

    /// Overwrites a row of a stream's buffer.
    pub fn store(&mut self, i: usize, row: &[S]) {
        if let Self::Dense(rows) = self {
            rows.store(i, row);
        }
    }

    /// Moves to row i, and returns aᵢ·x and ‖aᵢ‖².
    #[inline]
    pub fn load(&self, i: usize, x: &[S], cursor: &mut Cursor<S>) -> (S, f64) {
        cursor.index = i;
        match self {
            Self::Dense(rows) => (dot(rows.row(i), x), rows.squared_norm(i)),
            Self::Operator(operator) => {
                spell_out(*operator, cursor);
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

    /// For stored rows, the function (t, x, [next, ahead]) that does x += t·conj(current row) and then
    /// `load(next)`, while row `ahead` is fetched.
    #[inline(always)]
    pub fn advance(
        &self,
        simd: impl Simd,
        cursor: &mut Cursor<S>,
    ) -> impl FnMut(S, &mut [S], [usize; 2]) -> (S, f64) {
        let (values, norms, cached) = match self {
            Self::Dense(rows) => (rows.values(), rows.squared_norms(), rows.is_cached()),
            Self::Operator(_) => (&[][..], &[][..], true),
        };
        let width = self.dim();
        let mut current = &values[cursor.index * width..];
        #[inline(always)]
        move |t, x: &mut [S], [next, ahead]: [usize; 2]| {
            let row = std::mem::replace(&mut current, &values[next * width..]);
            cursor.index = next;
            let ahead = values.as_ptr().wrapping_add(ahead * width);
            (axpy_dot(simd, t, x, [&row[..width], current], (ahead, cached)), norms[next])
        }
    }

    /// Moves to an operator's block, transforms `x` and `direction`, and returns the block's gain.
    pub fn load_block(
        &self,
        block: usize,
        x: &[S],
        direction: Option<&[S]>,
        cursor: &mut Cursor<S>,
    ) -> f64 {
        let Self::Operator(operator) = self else { return 0.0 };
        let len = operator.layout().block_len;
        cursor.index = block;
        cursor.block.set_len(len);
        operator.forward(block, x, &mut cursor.block, &mut cursor.scratch);
        cursor.along.set_len(direction.map_or(0, |_| len));
        if let Some(direction) = direction {
            operator.forward(block, direction, &mut cursor.along, &mut cursor.scratch);
        }
        operator.gain(block)
    }

    /// y += Aₖᴴ(`cursor.block`).
    pub fn add_block(&self, cursor: &mut Cursor<S>, y: &mut [S]) {
        if let Self::Operator(operator) = self {
            operator.add_adjoint(cursor.index, &mut cursor.block, y, &mut cursor.scratch);
        }
    }

    /// out = Aᴴ·diag(weights)·B·v in one pass, where A is `self` and B is `right`, of the same kind.
    /// The weights apply to rows of unit gain.
    pub fn sandwich(&self, weights: &[f32], right: &Self, v: &[S], out: &mut [S]) {
        let block_len = self.layout().map_or(1, |layout| layout.block_len);
        let blocks = self.count() / block_len;
        let len = part_len(blocks, self.dim().max(right.dim()), out.len());
        let parts = (0..blocks).step_by(len).map(|start| start..blocks.min(start + len)).collect();
        sum_parts(parts, out, &|part: Range<usize>, sum| {
            let gain = |k: usize| self.block_gain(k).sqrt() * right.block_gain(k).sqrt();
            if let (Self::Dense(left), Self::Dense(right)) = (self, right) {
                let used = part.filter(|&i| weights[i] != 0.0 && gain(i) > 0.0);
                let terms: Vec<_> = used.map(|i| (i, f64::from(weights[i]) / gain(i))).collect();
                return kernels::dispatch_for(
                    size_of_val(v),
                    DenseSandwich { sides: [left, right], terms: &terms, v, sum },
                );
            }
            let mut cursor = Cursor::default();
            for k in part.filter(|&k| gain(k) > 0.0) {
                right.load_block(k, v, None, &mut cursor);
                let (unit, weights) = (gain(k).recip(), &weights[k * block_len..]);
                vectorized(
                    #[inline(always)]
                    || {
                        for (value, &weight) in cursor.block.iter_mut().zip(weights) {
                            *value = value.times(f64::from(weight) * unit);
                        }
                    },
                );
                self.add_block(&mut cursor, sum);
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
