//! One intensity as a sample: c = |aᵢ·x|² − bᵢ, or |aᵢ·x| − √bᵢ on amplitudes.

use super::PhaseRetrieval;
use crate::kernels::{Simd, axpy, dot, vectorized};
use crate::operators::{Cursor, Layout, Rows, Transform};
use crate::problems::closed_forms::squared_norm_growth;
use crate::problems::methods::lacks;
use crate::samples::buffer::Buffer;
use crate::samples::{Blocks, Fused, Local, Outer, Samples};
use crate::{Result, Scalar};
use std::ops::Range;

impl<S: Scalar> PhaseRetrieval<'_, S> {
    /// The sample at u = aᵢ·x, and the slope with ∇c = slope·conj(aᵢ).
    #[inline(always)]
    fn local(on_amplitudes: bool, b: f64, (u, gain): (S, f64)) -> (Local, S) {
        if on_amplitudes {
            let (size, root) = (u.modulus(), b.abs().sqrt().copysign(b));
            let phase = if S::PARTS == 1 {
                S::of(1f64.copysign(u.real_part()))
            } else if size > 0.0 {
                u.times(size.recip())
            } else {
                S::one()
            };
            return (Local { value: size - root, gradient_squared: gain, prediction: size }, phase);
        }
        let intensity = u.squared();
        (
            Local {
                value: intensity - b,
                gradient_squared: intensity * (4.0 * gain),
                prediction: intensity,
            },
            u + u,
        )
    }

    /// The multiple of conj(aᵢ) that the proximal step adds to a centre with aᵢ·v = u.
    fn proximal_multiple(&self, i: usize, (u, gain): (S, f64), step: f64) -> S {
        let growth = squared_norm_growth(u.squared(), self.b.get(i), 2.0 * step * gain);
        match (gain > 0.0, growth.is_finite()) {
            (true, true) => u.times(growth / gain),
            (true, false) => S::of(self.b.get(i).sqrt() / gain),
            (false, _) => S::zero(),
        }
    }
}

pub struct State<S> {
    cursor: Cursor<S>,
    slope: S,
    gain: f64,
}

impl<S: Scalar> Samples for PhaseRetrieval<'_, S> {
    type Number = S;
    type State = State<S>;

    fn variables(&self) -> usize {
        self.a.dim()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn state(&self) -> State<S> {
        State { cursor: Cursor::default(), slope: S::zero(), gain: 0.0 }
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[S], state: &mut State<S>) -> Local {
        let loaded = self.a.load(i, x, &mut state.cursor);
        let (local, slope) = Self::local(self.on_amplitudes, self.b.get(i), loaded);
        (state.slope, state.gain) = (slope, loaded.1);
        local
    }

    #[inline(always)]
    fn outer(&self, i: usize) -> Outer {
        self.b.outer(i)
    }

    #[inline(always)]
    fn outers(&self) -> impl Fn(usize) -> Outer {
        self.b.outers()
    }

    #[inline]
    fn add_gradient(&self, state: &State<S>, t: f64, y: &mut [S]) {
        axpy(state.slope.times(t), self.a.row(&state.cursor), y);
    }

    #[inline]
    fn dot_gradient(&self, state: &State<S>, v: &[S]) -> f64 {
        state.slope.inner(dot(self.a.row(&state.cursor), v))
    }

    fn curvature(&self, state: &State<S>) -> Option<f64> {
        Some(2.0 * state.gain)
    }

    fn proximal(&self, state: &mut State<S>, step: f64, v: &mut [S]) -> bool {
        let row = self.a.row(&state.cursor);
        axpy(self.proximal_multiple(state.cursor.index, (dot(row, v), state.gain), step), row, v);
        true
    }

    fn blocks(&self) -> Option<impl Blocks<Self>> {
        self.a.operator().map(|operator| (self, operator))
    }

    #[inline(always)]
    fn fused(&self) -> Option<impl Fused<Self>> {
        self.a.rows().map(|rows| (self, rows))
    }

    lacks!(sparse);
}

impl<'a, S: Scalar> Fused<PhaseRetrieval<'a, S>> for (&PhaseRetrieval<'a, S>, &Rows<'a, S>) {
    fn row_len(&self) -> usize {
        self.1.width()
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        state: &mut State<S>,
    ) -> impl FnMut(f64, &mut [S], [usize; 2]) -> Local {
        let (mut rows, b, on_amplitudes) = (
            self.1.advance(simd, &mut state.cursor.index),
            self.0.b.getter(),
            self.0.on_amplitudes,
        );
        let (mut slope, stored) = (state.slope, &mut state.slope);
        #[inline(always)]
        move |t, x: &mut [S], upcoming: [usize; 2]| {
            let local;
            (local, slope) = PhaseRetrieval::local(
                on_amplitudes,
                b(upcoming[0]),
                rows(slope.times(t), x, upcoming),
            );
            *stored = slope;
            local
        }
    }
}

impl<'a, S: Scalar> Blocks<PhaseRetrieval<'a, S>> for (&PhaseRetrieval<'a, S>, &dyn Transform<S>) {
    fn layout(&self) -> Layout {
        self.1.layout()
    }

    fn load(&self, block: usize, x: &[S], direction: Option<&[S]>, state: &mut State<S>) {
        state.gain = state.cursor.load_block(self.1, block, x, direction);
    }

    #[inline(always)]
    fn weigh(
        &self,
        range: Range<usize>,
        state: &mut State<S>,
        mut rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
        let State { cursor, gain, .. } = state;
        let (first, gain) = (cursor.index * cursor.block.len() + range.start, *gain);
        let (along, values) =
            (cursor.along.get(range.clone()).unwrap_or_default(), &mut cursor.block[range]);
        let (b, on_amplitudes) = (self.0.b.getter(), self.0.on_amplitudes);
        vectorized(
            #[inline(always)]
            || {
                for (j, u) in values.iter_mut().enumerate() {
                    let (local, slope) =
                        PhaseRetrieval::local(on_amplitudes, b(first + j), (*u, gain));
                    *u = slope.times(rule(
                        first + j,
                        local,
                        along.get(j).map_or(0.0, |&v| slope.inner(v)),
                    ));
                }
            },
        );
    }

    fn rescale(&self, at: usize, factors: &[f64], state: &mut State<S>) {
        state.cursor.rescale(at, factors);
    }

    fn add(&self, state: &mut State<S>, y: &mut [S]) {
        state.cursor.add_block(self.1, y);
    }

    fn separates(&self) -> bool {
        self.1.layout().orthogonal()
    }

    fn proximal(
        &self,
        block: usize,
        state: &mut State<S>,
        v: &mut [S],
        centre: impl FnOnce(f64, &mut [S]) -> f64,
    ) -> bool {
        let step = centre(2.0 * self.1.gain(block), v);
        let gain = state.cursor.load_block(self.1, block, v, None);
        let first = block * state.cursor.block.len();
        (first..)
            .zip(state.cursor.block.iter_mut())
            .for_each(|(i, u)| *u = self.0.proximal_multiple(i, (*u, gain), step));
        self.add(state, v);
        true
    }
}

impl<S: Scalar> Buffer for PhaseRetrieval<'_, S> {
    fn name(&self) -> String {
        "phase retrieval".into()
    }

    fn sample_len(&self) -> usize {
        self.a.dim()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, self.a.dim())
    }

    fn store(&mut self, slot: usize, row: &[S], measurement: f64) -> Result<f64> {
        self.b.store(slot, measurement);
        Ok(self.a.store(slot, row))
    }
}
