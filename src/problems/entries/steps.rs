//! One entry as a sample: c = ⟨uᵢ, vⱼ⟩ − Mᵢⱼ, with gradient vⱼ in uᵢ and uᵢ in vⱼ.

use super::Factorization;
use crate::kernels::prefetch;
use crate::problems::closed_forms::{bilinear_growth, squared_norm_growth};
use crate::problems::methods::lacks;
use crate::samples::{Local, Outer, Samples, Sparse};
use crate::{Real, Regularizer};

pub struct State<T> {
    index: usize,
    /// Where uᵢ and vⱼ begin in a point; the same place on a symmetric matrix's diagonal.
    offsets: [usize; 2],
    /// uᵢ and vⱼ as they were linearized.
    pair: Vec<[T; 2]>,
}

impl<T: Real, Kind> Samples for Factorization<'_, T, Kind> {
    type Number = T;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.shape.len()
    }

    fn count(&self) -> usize {
        self.values.len()
    }

    fn state(&self) -> State<T> {
        State { index: 0, offsets: [0; 2], pair: vec![[T::zero(); 2]; self.shape.rank] }
    }

    #[inline(always)]
    fn outer(&self, i: usize) -> Outer {
        self.values.outer(i)
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[T], state: &mut State<T>) -> Local {
        let [left, right] = self.rows(i).map(|row| row * self.shape.rank);
        (state.index, state.offsets) = (i, [left, right]);
        let (mut prediction, mut squares) = (0.0, 0.0);
        for ((pair, &u), &v) in state.pair.iter_mut().zip(&x[left..]).zip(&x[right..]) {
            *pair = [u, v];
            prediction += u.inner(v);
            squares += u.squared() + v.squared();
        }
        Local {
            value: prediction - self.values.get(i),
            gradient_squared: if left == right { 2.0 * squares } else { squares },
            prediction,
        }
    }

    #[inline]
    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [T]) {
        for (side, offset) in state.offsets.into_iter().enumerate() {
            y[offset..]
                .iter_mut()
                .zip(&state.pair)
                .for_each(|(y, pair)| *y += pair[1 - side].times(t));
        }
    }

    #[inline]
    fn dot_gradient(&self, state: &State<T>, v: &[T]) -> f64 {
        let [left, right] = state.offsets.map(|offset| &v[offset..]);
        state
            .pair
            .iter()
            .zip(left)
            .zip(right)
            .map(|((pair, &du), &dv)| pair[1].inner(du) + pair[0].inner(dv))
            .sum()
    }

    #[inline(always)]
    fn prefetch(&self, upcoming: &[usize], x: &[T]) {
        // First the entry; then, once its position has arrived, its rows of the factors.
        if let Some(&far) = upcoming.get(16) {
            self.values.prefetch(far);
            prefetch(self.positions.as_ptr().wrapping_add(far));
            for row in self.rows(upcoming[6]) {
                prefetch(x.as_ptr().wrapping_add(row * self.shape.rank));
                prefetch(x.as_ptr().wrapping_add((row + 1) * self.shape.rank - 1));
            }
        }
    }

    fn curvature(&self, state: &State<T>) -> Option<f64> {
        Some(if state.offsets[0] == state.offsets[1] { 2.0 } else { 1.0 })
    }

    fn proximal(&self, state: &mut State<T>, step: f64, centre: &mut [T]) -> bool {
        let local = self.linearize(state.index, centre, state);
        let [left, right] = state.offsets;
        if left == right {
            let growth =
                squared_norm_growth(local.prediction, self.values.get(state.index), 2.0 * step);
            self.add_gradient(state, if growth.is_finite() { 0.5 * growth } else { 0.0 }, centre);
            return true;
        }
        let wide =
            |&[u, v]: &[T; 2]| (u.real_part() + v.real_part(), u.real_part() - v.real_part());
        let (sum, difference) = state
            .pair
            .iter()
            .map(wide)
            .fold((0.0, 0.0), |total, (s, d)| (total.0 + s * s, total.1 + d * d));
        let (sum_growth, difference_growth) = bilinear_growth(sum, difference, local.value, step);
        for (k, (s, d)) in state.pair.iter().map(wide).enumerate() {
            centre[left + k] += T::of(0.5 * (sum_growth * s + difference_growth * d));
            centre[right + k] += T::of(0.5 * (sum_growth * s - difference_growth * d));
        }
        true
    }

    fn regularizer(&self) -> Regularizer {
        if self.non_negative { Regularizer::non_negative() } else { Regularizer::none() }
    }

    lacks!(blocks, fused);

    fn sparse(&self) -> Option<impl Sparse> {
        Some(self)
    }
}

impl<T: Real, Kind> Sparse for &Factorization<'_, T, Kind> {
    fn bound(&self) -> usize {
        2 * self.shape.rank
    }

    #[inline]
    fn support(&self, i: usize, mut visit: impl FnMut(usize)) {
        let (rows, rank) = (self.rows(i), self.shape.rank);
        for row in &rows[..if rows[0] == rows[1] { 1 } else { 2 }] {
            (row * rank..(row + 1) * rank).for_each(&mut visit);
        }
    }
}
