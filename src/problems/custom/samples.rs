//! A user's term as a sample, at the cost of the coordinates that it touches.

use super::{Custom, Terms};
use crate::linalg::support::Support;
use crate::linalg::{add_scaled, inner};
use crate::problems::methods::lacks;
use crate::samples::{Local, Outer, Samples, Sparse};
use crate::{Real, Regularizer};

/// The units of each unknown, and one over the residuals'.
pub(super) type Units<'u> = Option<(&'u [f64], f64)>;

pub struct Gradient<T> {
    term: usize,
    /// On the term's support.
    values: Vec<T>,
    /// A whole gradient and a whole point for the user's code, made when they are first needed.
    whole: [Vec<T>; 2],
}

impl<T: Real, F: Terms<T>> Custom<T, F> {
    #[inline]
    fn support_of(&self, i: usize) -> Option<&[usize]> {
        self.supports.as_ref().map(|supports| &supports[i][..])
    }

    /// Visits each coordinate that the current term touches, with its entry of the gradient.
    #[inline]
    pub(super) fn for_each_entry(&self, state: &Gradient<T>, mut visit: impl FnMut(usize, T)) {
        match self.support_of(state.term) {
            Some(support) => support.iter().zip(&state.values).for_each(|(&j, &g)| visit(j, g)),
            None => state.values.iter().enumerate().for_each(|(j, &g)| visit(j, g)),
        }
    }

    /// `linearize` at a point z in other units.
    #[inline]
    pub(super) fn linearize_in(
        &self,
        units: Units<'_>,
        i: usize,
        z: &[T],
        state: &mut Gradient<T>,
    ) -> Local {
        let (Gradient { term, values, whole: [gradient, point] }, support) =
            (state, self.support_of(i));
        let touched = support.map_or(Support::All, Support::Only);
        let x = units.map_or(z, |(scales, _)| {
            point.resize(z.len(), T::zero());
            touched.map(point, |j, _| z[j].times(scales[j]));
            point
        });
        let written = if support.is_some() { &mut *gradient } else { &mut *values };
        written.resize(z.len(), T::zero());
        touched.map(written, |_, _| T::zero());
        let is_masked = self.outer(i) == Outer::Absolute { weight: 0.0 };
        let mut value =
            if is_masked { 0.0 } else { self.terms.evaluate(i, x, written).real_part() };
        if let Some((scales, per_unit)) = units {
            touched.map(written, |j, g| g.times(scales[j] * per_unit));
            value *= per_unit;
        }
        // The first-order stand-in for a prediction, which only the user could tell from the data.
        let product = match support {
            Some(support) => {
                values.clear();
                values.extend(support.iter().map(|&j| std::mem::take(&mut gradient[j])));
                support.iter().zip(&*values).map(|(&j, g)| g.inner(z[j])).sum()
            }
            None => inner(values, z),
        };
        *term = i;
        Local {
            value,
            gradient_squared: inner(values, values),
            prediction: if self.is_residual { product } else { value },
        }
    }

    /// `linearize_run` in other units. The states share the first one's whole vectors.
    pub(super) fn linearize_run_in(
        &self,
        units: Units<'_>,
        first: usize,
        z: &[T],
        states: &mut [Gradient<T>],
        locals: &mut [Local],
    ) {
        let mut whole = std::mem::take(&mut states[0].whole);
        for (i, (state, local)) in (first..).zip(states.iter_mut().zip(locals)) {
            state.whole = whole;
            *local = self.linearize_in(units, i, z, state);
            whole = std::mem::take(&mut state.whole);
        }
        states[0].whole = whole;
    }
}

impl<T: Real, F: Terms<T>> Samples for Custom<T, F> {
    type Number = T;
    type State = Gradient<T>;
    const USER_CODE: bool = true;

    fn variables(&self) -> usize {
        self.sizes.0
    }

    fn count(&self) -> usize {
        self.sizes.1
    }

    fn state(&self) -> Gradient<T> {
        Gradient { term: 0, values: Vec::new(), whole: Default::default() }
    }

    fn linearize(&self, i: usize, x: &[T], state: &mut Gradient<T>) -> Local {
        self.linearize_in(None, i, x, state)
    }

    fn linearize_run(
        &self,
        first: usize,
        x: &[T],
        states: &mut [Gradient<T>],
        locals: &mut [Local],
    ) {
        self.linearize_run_in(None, first, x, states, locals);
    }

    fn add_gradient(&self, state: &Gradient<T>, t: f64, y: &mut [T]) {
        match self.supports {
            Some(_) => self.for_each_entry(state, |j, g| y[j] += g.times(t)),
            None => add_scaled(t, &state.values, y),
        }
    }

    fn dot_gradient(&self, state: &Gradient<T>, v: &[T]) -> f64 {
        match self.support_of(state.term) {
            Some(support) => support.iter().zip(&state.values).map(|(&j, g)| g.inner(v[j])).sum(),
            None => inner(&state.values, v),
        }
    }

    fn curvature(&self, _: &Gradient<T>) -> Option<f64> {
        self.curvature
    }

    fn outer(&self, i: usize) -> Outer {
        let weight = self.facts.weights.as_ref().map_or(1.0, |weights| weights[i]);
        if self.is_residual { Outer::Absolute { weight } } else { Outer::Identity }
    }

    fn regularizer(&self) -> Regularizer {
        self.facts.regularizer()
    }

    fn sparse(&self) -> Option<impl Sparse> {
        self.supports.as_deref()
    }

    lacks!(blocks, fused);
}

impl Sparse for &[Vec<usize>] {
    fn bound(&self) -> usize {
        self.first().map_or(0, Vec::len)
    }

    fn support(&self, i: usize, visit: impl FnMut(usize)) {
        self[i].iter().copied().for_each(visit);
    }
}
