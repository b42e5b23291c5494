//! One product as a sample: c = ⟨lᵢ, x⟩⟨rᵢ, y⟩ − bᵢ, or a complex one's real or imaginary part.

use super::BlindDeconvolution;
use crate::kernels::{Simd, axpy, dot, is_short};
use crate::linalg::scalar::Element;
use crate::operators::{Cursor, Layout, Rows, Transform};
use crate::problems::closed_forms::bilinear_growth;
use crate::problems::methods::lacks;
use crate::samples::buffer::Buffer;
use crate::samples::{Blocks, Fused, Local, Outer, Samples};
use crate::{Result, Scalar};
use std::ops::Range;

/// φ·conj(z), where φ is 1 for a real part and i for an imaginary one. Sample i's prediction is the
/// real inner product of u and the partner of w, and also of w and the partner of u.
#[inline(always)]
fn partner<T: Scalar>(i: usize, z: T) -> T {
    if i.is_multiple_of(T::PARTS) {
        z.conjugate()
    } else {
        T::from_parts(z.imaginary_part(), z.real_part())
    }
}

impl<T: Scalar> BlindDeconvolution<'_, T> {
    /// The sample at u = ⟨l, x⟩ and w = ⟨r, y⟩, where ∇c = (w·l, u·r).
    #[inline(always)]
    fn local(&self, i: usize, [(u, left_gain), (w, right_gain)]: [(T, f64); 2]) -> Local {
        let prediction = u.inner(partner(i, w));
        Local {
            value: prediction - self.b.get(i),
            gradient_squared: w.squared() * left_gain + u.squared() * right_gain,
            prediction,
        }
    }

    /// The multiples of l and of r that the proximal step adds to the centre.
    fn proximal_multiples(&self, i: usize, loaded: [(T, f64); 2], step: f64) -> [T; 2] {
        let lengths = loaded.map(|(_, gain)| gain.sqrt());
        let both = lengths[0] * lengths[1];
        if both == 0.0 {
            return [T::zero(); 2];
        }
        let [u, w] =
            [0, 1].map(|side| loaded[side].0.convert::<T::Wide>().times(lengths[side].recip()));
        let (sum, difference) = (u + partner(i, w), u - partner(i, w));
        let growth = bilinear_growth(
            sum.squared(),
            difference.squared(),
            self.local(i, loaded).value / both,
            step * both,
        );
        let (sum, difference) = (sum.times(0.5 * growth.0), difference.times(0.5 * growth.1));
        [
            (sum + difference).times(lengths[0].recip()),
            partner(i, sum - difference).times(lengths[1].recip()),
        ]
        .map(Element::convert)
    }

    #[inline(always)]
    fn halves<'x>(&self, x: &'x [T]) -> [&'x [T]; 2] {
        x.split_at(self.shape.left).into()
    }

    #[inline(always)]
    fn add_rows(&self, state: &State<T>, multiples: [T; 2], y: &mut [T]) {
        let (left, right) = y.split_at_mut(self.shape.left);
        axpy(multiples[0], self.sides[0].row(&state.cursors[0]), left);
        axpy(multiples[1], self.sides[1].row(&state.cursors[1]), right);
    }

    #[inline(always)]
    fn products(&self, state: &State<T>, v: &[T]) -> [T; 2] {
        [0, 1].map(|side| dot(self.sides[side].row(&state.cursors[side]), self.halves(v)[side]))
    }
}

pub struct State<T> {
    cursors: [Cursor<T>; 2],
    /// Each side's product with the point, and its squared row norm.
    loaded: [(T, f64); 2],
    /// Zero for a real part, and one for an imaginary part.
    part: usize,
    /// The multiple of each gradient of a block.
    multiples: Vec<f64>,
}

impl<T: Scalar> Samples for BlindDeconvolution<'_, T> {
    type Number = T;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.shape.len()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    #[inline(always)]
    fn outer(&self, i: usize) -> Outer {
        self.b.outer(i)
    }

    #[inline(always)]
    fn outers(&self) -> impl Fn(usize) -> Outer {
        self.b.outers()
    }

    fn state(&self) -> State<T> {
        State {
            cursors: Default::default(),
            loaded: [(T::zero(), 0.0); 2],
            part: 0,
            multiples: Vec::new(),
        }
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], state: &mut State<T>) -> Local {
        state.loaded = [0, 1].map(|side| {
            self.sides[side].load(i / T::PARTS, self.halves(x)[side], &mut state.cursors[side])
        });
        state.part = i % T::PARTS;
        self.local(i, state.loaded)
    }

    #[inline]
    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        self.add_rows(
            state,
            [1, 0].map(|other| partner(state.part, state.loaded[other].0).times(t)),
            y,
        );
    }

    #[inline]
    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        let [left, right] = self.products(state, v);
        partner(state.part, state.loaded[1].0).inner(left)
            + partner(state.part, state.loaded[0].0).inner(right)
    }

    fn curvature(&self, state: &State<T>) -> Option<f64> {
        Some(state.loaded[0].1.sqrt() * state.loaded[1].1.sqrt())
    }

    fn proximal(&self, state: &mut State<T>, step: f64, v: &mut [T]) -> bool {
        let [u, w] = self.products(state, v);
        let loaded = [(u, state.loaded[0].1), (w, state.loaded[1].1)];
        self.add_rows(
            state,
            self.proximal_multiples(state.cursors[0].index * T::PARTS + state.part, loaded, step),
            v,
        );
        true
    }

    fn blocks(&self) -> Option<impl Blocks<Self>> {
        Some(Transformed(self, [self.sides[0].operator()?, self.sides[1].operator()?]))
    }

    #[inline(always)]
    fn fused(&self) -> Option<impl Fused<Self>> {
        let rows = [self.sides[0].rows()?, self.sides[1].rows()?];
        // With other vectors than `linearize` has, the bits would depend on where a sweep is cut.
        let [left, right] = rows.map(|rows| is_short(rows.width() * size_of::<T>()));
        (T::PARTS == 1 && left == right).then_some((self, rows))
    }

    lacks!(sparse);
}

impl<'a, T: Scalar> Fused<BlindDeconvolution<'a, T>>
    for (&BlindDeconvolution<'a, T>, [&Rows<'a, T>; 2])
{
    fn row_len(&self) -> usize {
        self.1[0].width().max(self.1[1].width())
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        state: &mut State<T>,
    ) -> impl FnMut(f64, &mut [T], [usize; 2]) -> Local {
        let State { cursors: [left, right], loaded, .. } = state;
        let (mut l, mut r) =
            (self.1[0].advance(simd, &mut left.index), self.1[1].advance(simd, &mut right.index));
        let problem = self.0;
        #[inline(always)]
        move |t, x: &mut [T], upcoming: [usize; 2]| {
            let ((left, right), [(u, _), (w, _)]) = (x.split_at_mut(problem.shape.left), *loaded);
            *loaded = [l(w.times(t), left, upcoming), r(u.times(t), right, upcoming)];
            problem.local(upcoming[0], *loaded)
        }
    }
}

/// The problem with its two operators.
struct Transformed<'p, 'a, T: Scalar>(&'p BlindDeconvolution<'a, T>, [&'p dyn Transform<T>; 2]);

impl<T: Scalar> Transformed<'_, '_, T> {
    /// y += the adjoints of what the cursors hold.
    fn add_blocks(&self, state: &mut State<T>, y: &mut [T]) {
        let (left, right) = y.split_at_mut(self.0.shape.left);
        state.cursors[0].add_block(self.1[0], left);
        state.cursors[1].add_block(self.1[1], right);
    }
}

impl<'a, T: Scalar> Blocks<BlindDeconvolution<'a, T>> for Transformed<'_, 'a, T> {
    fn layout(&self) -> Layout {
        let layout = self.1[0].layout();
        Layout { block_len: T::PARTS * layout.block_len, ..layout }
    }

    fn load(&self, block: usize, x: &[T], direction: Option<&[T]>, state: &mut State<T>) {
        for side in 0..2 {
            let direction = direction.map(|v| self.0.halves(v)[side]);
            state.loaded[side].1 = state.cursors[side].load_block(
                self.1[side],
                block,
                self.0.halves(x)[side],
                direction,
            );
        }
        state.multiples.resize(T::PARTS * state.cursors[0].block.len(), 0.0);
    }

    #[inline(always)]
    fn weigh(
        &self,
        range: Range<usize>,
        state: &mut State<T>,
        mut rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
        let ([left, right], [(_, left_gain), (_, right_gain)]) = (&state.cursors, state.loaded);
        let (first, along) = (left.index * state.multiples.len(), [&*left.along, &*right.along]);
        let products = [&*left.block, &*right.block];
        for (j, multiple) in range.clone().zip(&mut state.multiples[range]) {
            let at = j / T::PARTS;
            let (u, w) = (products[0][at], products[1][at]);
            let along = along[0]
                .get(at)
                .map_or(0.0, |&du| partner(j, w).inner(du) + partner(j, u).inner(along[1][at]));
            *multiple =
                rule(first + j, self.0.local(first + j, [(u, left_gain), (w, right_gain)]), along);
        }
    }

    fn rescale(&self, at: usize, factors: &[f64], state: &mut State<T>) {
        state.multiples[at..]
            .iter_mut()
            .zip(factors)
            .for_each(|(multiple, factor)| *multiple *= factor);
    }

    fn add(&self, state: &mut State<T>, y: &mut [T]) {
        let [left, right] = &mut state.cursors;
        for ((u, w), parts) in left
            .block
            .iter_mut()
            .zip(right.block.iter_mut())
            .zip(state.multiples.chunks_exact(T::PARTS))
        {
            let multiple = T::from_parts(parts[0], parts[T::PARTS - 1]);
            (*u, *w) = (multiple * w.conjugate(), multiple * u.conjugate());
        }
        self.add_blocks(state, y);
    }

    fn separates(&self) -> bool {
        self.1.iter().all(|side| side.layout().orthogonal())
    }

    fn proximal(
        &self,
        block: usize,
        state: &mut State<T>,
        v: &mut [T],
        centre: impl FnOnce(f64, &mut [T]) -> f64,
    ) -> bool {
        // The two parts of a complex product have no step apart.
        if T::PARTS == 2 {
            return false;
        }
        let step = centre(self.1.iter().map(|side| side.gain(block).sqrt()).product(), v);
        self.load(block, v, None, state);
        let gains = state.loaded.map(|(_, gain)| gain);
        let [left, right] = &mut state.cursors;
        for (i, (u, w)) in
            (block * left.block.len()..).zip(left.block.iter_mut().zip(right.block.iter_mut()))
        {
            [*u, *w] = self.0.proximal_multiples(i, [(*u, gains[0]), (*w, gains[1])], step);
        }
        self.add_blocks(state, v);
        true
    }
}

impl<T: Scalar> Buffer for BlindDeconvolution<'_, T> {
    fn name(&self) -> String {
        format!("blind deconvolution of {} by {}", self.shape.left, self.shape.right)
    }

    fn sample_len(&self) -> usize {
        self.shape.len()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, [self.shape.left, self.shape.right])
    }

    fn store(&mut self, slot: usize, row: &[T], measurement: f64) -> Result<f64> {
        let [left, right] = self.halves(row);
        self.b.store(slot, measurement);
        Ok(self.sides[0].store(slot, left) + self.sides[1].store(slot, right))
    }
}
