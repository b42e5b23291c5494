//! Robust blind deconvolution.

use super::closed_forms::bilinear_growth;
use super::methods::{Task, product_distance, recovery_methods};
use super::spectral::{self, Quantity};
use super::targets::Targets;
use crate::adaptive::{Conditioned, Coordinates, Recoverable, StartRequest};
use crate::kernels::{Simd, axpy, dot};
use crate::linalg::Factors;
use crate::operators::{Cursor, Layout, Measurements, Operator, Rows};
use crate::problem::{Local, Samples};
use crate::stream::{Buffer, Source, Stream};
use crate::{Real, Result, check};
use ndarray::{Array1, ArrayView1, ArrayView2, Axis};

/// Recovers the pair (x, y), up to (αx, y/α), from bᵢ ≈ ⟨lᵢ, x⟩⟨rᵢ, y⟩, some of them grossly wrong.
/// The loss is (1/m)·Σ |⟨lᵢ, x⟩⟨rᵢ, y⟩ − bᵢ|, and a point is x followed by y.
///
/// The start is the top singular pair of Σ T(bᵢ)·lᵢrᵢᵀ for a bounded weight T, found without forming
/// the matrix. `solve` copies L or R only to whiten rows that are far from isotropic.
#[derive(Clone, Debug)]
pub struct BlindDeconvolution<'a, T: Real> {
    sides: [Measurements<'a, T>; 2],
    b: Targets<'a, T>,
    shape: Factors,
}

impl<'a, T: Real> BlindDeconvolution<'a, T> {
    /// From an m × d₁ matrix, an m × d₂ matrix and m measurements.
    pub fn new(l: ArrayView2<'a, T>, r: ArrayView2<'a, T>, b: ArrayView1<'a, T>) -> Result<Self> {
        let sides = [Rows::new("l", l)?, Rows::new("r", r)?].map(Measurements::Dense);
        check::size("r", sides[0].count(), sides[1].count())?;
        Ok(Self::of(Targets::new(sides[0].count(), b)?, sides))
    }

    /// From two fast transforms with the same blocks. Give the drivers
    /// [`blocks`](crate::Options::blocks) or a large [`batch`](crate::Options::batch).
    pub fn from_operators(
        l: &'a impl Operator<T>,
        r: &'a impl Operator<T>,
        b: ArrayView1<'a, T>,
    ) -> Result<Self> {
        check::size("r", l.layout().count(), r.layout().count())?;
        check::size("a block of r", l.layout().block_len, r.layout().block_len)?;
        Ok(Self::of(
            Targets::new(l.layout().count(), b)?,
            [Measurements::Operator(l), Measurements::Operator(r)],
        ))
    }

    /// On samples whose row is lᵢ, of length `left_dim`, followed by rᵢ, of length `right_dim`.
    pub fn stream(
        left_dim: usize,
        right_dim: usize,
        source: Source<'a, T>,
    ) -> Result<Stream<'a, Self>> {
        check::count("left_dim", left_dim).and(check::count("right_dim", right_dim))?;
        check::allocation::<T>("left_dim + right_dim", &[left_dim.saturating_add(right_dim)])?;
        Ok(Stream::new(Self::buffer(0, [left_dim, right_dim]), source))
    }

    fn of(b: Targets<'a, T>, sides: [Measurements<'a, T>; 2]) -> Self {
        let shape =
            Factors { rank: 1, left: sides[0].dim(), right: sides[1].dim(), by_column: false };
        BlindDeconvolution { sides, b, shape }
    }

    fn buffer(count: usize, dims: [usize; 2]) -> Self {
        Self::of(
            Targets::zeros(count),
            dims.map(|dim| Measurements::Dense(Rows::zeros(count, dim))),
        )
    }

    recovery_methods!(T);
    product_distance!(T);

    /// The x and the y that a point holds.
    pub fn split(&self, point: ArrayView1<'_, T>) -> Result<(Array1<T>, Array1<T>)> {
        let [x, y] =
            super::methods::split(self.shape, point)?.map(|column| column.remove_axis(Axis(1)));
        Ok((x, y))
    }

    /// The point that holds `x` and `y`.
    pub fn join(&self, x: ArrayView1<'_, T>, y: ArrayView1<'_, T>) -> Result<Array1<T>> {
        check::size("x", self.shape.left, x.len()).and(check::size(
            "y",
            self.shape.right,
            y.len(),
        ))?;
        Ok(x.iter().chain(y).copied().collect())
    }

    fn prepare<K: Task<T>>(&self, task: K) -> Result<K::Output> {
        let [l, r] = self.sides.each_ref().map(|side| Conditioned::new(side, task.seed()));
        let mut working =
            BlindDeconvolution::of(self.b.in_units(1.0), [l.measurements(), r.measurements()]);
        let unit = self.b.unit(|i| working.row_scale(i));
        working.b = self.b.in_units(unit);
        task.run(&working, &Coordinates::new(unit, 2, &[&l, &r]))
    }

    /// The sample at u = ⟨l, x⟩ and w = ⟨r, y⟩, where ∇c = (w·l, u·r).
    #[inline(always)]
    fn local(&self, i: usize, [(u, left_gain), (w, right_gain)]: [(T, f64); 2]) -> Local {
        let prediction = u.inner(w);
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
        let [u, w] = [0, 1].map(|side| loaded[side].0.real_part() / lengths[side]);
        let (sum, difference) = bilinear_growth(
            (u + w).powi(2),
            (u - w).powi(2),
            self.local(i, loaded).value / both,
            step * both,
        );
        let (sum, difference) = (0.5 * sum * (u + w), 0.5 * difference * (u - w));
        [T::of((sum + difference) / lengths[0]), T::of((sum - difference) / lengths[1])]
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

    fn load_block(
        &self,
        block: usize,
        x: &[T],
        direction: Option<&[T]>,
        state: &mut State<T>,
    ) -> [f64; 2] {
        [0, 1].map(|side| {
            self.sides[side].load_block(
                block,
                self.halves(x)[side],
                direction.map(|v| self.halves(v)[side]),
                &mut state.cursors[side],
            )
        })
    }
}

pub struct State<T> {
    cursors: [Cursor<T>; 2],
    /// Each side's product with the point, and its squared row norm.
    loaded: [(T, f64); 2],
}

impl<T: Real> Samples for BlindDeconvolution<'_, T> {
    type Number = T;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.shape.len()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn row_len(&self) -> usize {
        self.shape.left.max(self.shape.right)
    }

    fn state(&self) -> State<T> {
        State { cursors: Default::default(), loaded: [(T::zero(), 0.0); 2] }
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], state: &mut State<T>) -> Local {
        state.loaded = [0, 1]
            .map(|side| self.sides[side].load(i, self.halves(x)[side], &mut state.cursors[side]));
        self.local(i, state.loaded)
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        state: &mut State<T>,
    ) -> impl FnMut(f64, &mut [T], [usize; 2]) -> Local {
        let State { cursors: [left, right], loaded } = state;
        let (mut l, mut r) =
            (self.sides[0].advance(simd, left), self.sides[1].advance(simd, right));
        #[inline(always)]
        move |t, x: &mut [T], upcoming: [usize; 2]| {
            let ((left, right), [(u, _), (w, _)]) = (x.split_at_mut(self.shape.left), *loaded);
            *loaded = [l(w.times(t), left, upcoming), r(u.times(t), right, upcoming)];
            self.local(upcoming[0], *loaded)
        }
    }

    #[inline]
    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        self.add_rows(state, [state.loaded[1].0.times(t), state.loaded[0].0.times(t)], y);
    }

    #[inline]
    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        let [left, right] = self.products(state, v);
        state.loaded[1].0.inner(left) + state.loaded[0].0.inner(right)
    }

    fn curvature(&self, state: &State<T>) -> Option<f64> {
        Some(state.loaded[0].1.sqrt() * state.loaded[1].1.sqrt())
    }

    fn proximal(&self, state: &mut State<T>, step: f64, v: &mut [T]) -> bool {
        let [u, w] = self.products(state, v);
        let loaded = [(u, state.loaded[0].1), (w, state.loaded[1].1)];
        self.add_rows(state, self.proximal_multiples(state.cursors[0].index, loaded, step), v);
        true
    }

    fn layout(&self) -> Option<Layout> {
        let (left, right) = (self.sides[0].layout()?, self.sides[1].layout()?);
        Some(Layout { isometric: left.orthogonal() && right.orthogonal(), ..left })
    }

    fn scan_block(
        &self,
        block: usize,
        x: &[T],
        direction: Option<&[T]>,
        state: &mut State<T>,
        mut rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
        let gains = self.load_block(block, x, direction, state);
        let [left, right] = &mut state.cursors;
        let first = block * left.block.len();
        for (j, (u, w)) in left.block.iter_mut().zip(right.block.iter_mut()).enumerate() {
            let along = direction.map_or(0.0, |_| w.inner(left.along[j]) + u.inner(right.along[j]));
            let t = rule(first + j, self.local(first + j, [(*u, gains[0]), (*w, gains[1])]), along);
            (*u, *w) = (w.times(t), u.times(t));
        }
    }

    fn add_block(&self, state: &mut State<T>, y: &mut [T]) {
        let (left, right) = y.split_at_mut(self.shape.left);
        self.sides[0].add_block(&mut state.cursors[0], left);
        self.sides[1].add_block(&mut state.cursors[1], right);
    }

    fn proximal_block(&self, block: usize, state: &mut State<T>, step: f64, v: &mut [T]) {
        let gains = self.load_block(block, v, None, state);
        let [left, right] = &mut state.cursors;
        for (i, (u, w)) in
            (block * left.block.len()..).zip(left.block.iter_mut().zip(right.block.iter_mut()))
        {
            [*u, *w] = self.proximal_multiples(i, [(*u, gains[0]), (*w, gains[1])], step);
        }
        self.add_block(state, v);
    }

    fn block_curvature(&self, block: usize) -> f64 {
        self.sides.iter().map(|side| side.block_gain(block).sqrt()).product()
    }
}

impl<T: Real> Buffer for BlindDeconvolution<'_, T> {
    fn sample_len(&self) -> usize {
        self.shape.len()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, [self.shape.left, self.shape.right])
    }

    fn store(&mut self, slot: usize, row: &[T], measurement: f64) -> Result<()> {
        let halves = self.halves(row);
        self.sides.iter_mut().zip(halves).for_each(|(side, half)| side.store(slot, half));
        self.b.store(slot, measurement);
        Ok(())
    }
}

impl<T: Real> Recoverable for BlindDeconvolution<'_, T> {
    fn start(&self, mut request: StartRequest<'_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.b, Quantity::Signed, &mut request);
        let ([l, r], mut y) = (&self.sides, vec![T::zero(); self.shape.right]);
        *request.passes += 1;
        let top = spectral::leading(l.dim(), request, 2, |v, out| {
            r.sandwich(&weights, l, v, &mut y);
            l.sandwich(&weights, r, &y, out);
        });
        r.sandwich(&weights, l, &top[0].1, &mut y);
        let mut point = [&top[0].1[..], &y].concat();
        self.shape.balance(&mut point);
        point
    }

    #[inline]
    fn row_scale(&self, i: usize) -> f64 {
        self.sides[0].row_gain(i).sqrt() * self.sides[1].row_gain(i).sqrt()
    }

    fn factors(&self) -> Option<Factors> {
        Some(self.shape)
    }
}
