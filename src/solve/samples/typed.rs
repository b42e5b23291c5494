//! The way from a problem in its own number type to `solve`, and back.

use super::recovery::{Residuals, Shape, StartRequest};
use super::{Pass, Record, Steps, gradient_ratio};
use crate::engine::sweep_model;
use crate::linalg::scalar::{Element, from_reals, reals};
use crate::linalg::{add_scaled, inner};
use crate::samples::pass::{self, Rule, Slot};
use crate::samples::{Blocks, Local, Samples};
use std::borrow::Cow;

/// What a problem adds to its samples for `solve`. See [`Residuals`] for each method.
pub(crate) trait Recoverable: Samples {
    /// For a linear problem: writes the listed gradients times their factors, with no need of a point, and returns true.
    fn constant_gradients(&self, _indices: &[usize], _factors: &[f64], _out: &mut [f64]) -> bool {
        false
    }

    fn start(&self, request: StartRequest<'_, '_>) -> Vec<Self::Number>;
    fn row_scale(&self, i: usize) -> f64;
    /// Most problems take [`plain_steps`] or [`scaled_steps`].
    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's>;

    #[inline(always)]
    fn own_residual(&self, _i: usize, local: Local) -> f64 {
        local.value
    }
}

/// A problem behind [`Residuals`].
pub(crate) struct Typed<D> {
    pub data: D,
    /// Whether `solve` sees only the real parts of complex unknowns, and the rest is zero.
    pub real_only: bool,
}

impl<D: Samples> Typed<D> {
    pub fn new(data: D) -> Self {
        Typed { data, real_only: false }
    }

    /// Whether a point's memory is the same on both sides.
    fn is_direct(&self) -> bool {
        D::Number::PRECISION == f64::EPSILON && !self.real_only
    }

    fn load<'x>(&self, x: &'x [f64]) -> Cow<'x, [D::Number]> {
        match (self.is_direct(), self.real_only) {
            (true, _) => bytemuck::cast_slice(x).into(),
            (_, true) => x.iter().map(|&x| Element::of(x)).collect(),
            _ => from_reals(x).into(),
        }
    }

    fn store(&self, typed: &[D::Number], x: &mut [f64]) {
        let parts = reals(typed).iter().step_by(if self.real_only { D::Number::PARTS } else { 1 });
        x.iter_mut().zip(parts).for_each(|(x, part)| *x = part.real_part());
    }

    /// Lets `change` work on x in the problem's own type.
    pub fn edit<R>(&self, x: &mut [f64], change: impl FnOnce(&mut [D::Number]) -> R) -> R {
        let mut copy = if self.is_direct() { None } else { Some(self.load(x).into_owned()) };
        let result = change(copy.as_deref_mut().unwrap_or_else(|| bytemuck::cast_slice_mut(x)));
        copy.inspect(|typed| self.store(typed, x));
        result
    }
}

impl<D: Recoverable> Residuals for Typed<D> {
    fn shape(&self) -> Shape {
        Shape {
            unknowns: self.data.variables() * if self.real_only { 1 } else { D::Number::PARTS },
            parts: D::Number::PARTS,
            count: self.data.count(),
            block_len: pass::block_len(&self.data),
            sample_cost: pass::sample_cost(&self.data),
            precision: D::Number::PRECISION,
        }
    }

    fn scan(
        &self,
        (x, direction): (&[f64], Option<&[f64]>),
        out: &mut [f64],
        slots: &mut [Slot],
        rule: &Rule<'_>,
    ) -> [f64; 2] {
        let x = self.load(x);
        let direction = direction.map(|v| self.load(v));
        self.edit(out, |out| pass::scan(&self.data, (&x, direction.as_deref()), out, slots, rule))
    }

    fn subsample(&self, x: &[f64], wanted: usize, visit: &mut dyn FnMut(usize, Local)) -> u64 {
        pass::subsample(&self.data, &self.load(x), wanted, visit)
    }

    fn gradients(&self, x: &[f64], indices: &[usize], factors: &[f64], out: &mut [f64]) {
        if self.data.constant_gradients(indices, factors, out) {
            return;
        }
        out.fill(0.0);
        let point = self.load(x);
        let mut state = self.data.state();
        let mut gradient = self.load(x).to_vec();
        for ((&i, &factor), row) in indices.iter().zip(factors).zip(out.chunks_exact_mut(x.len())) {
            if factor == 0.0 || !factor.is_finite() {
                continue;
            }
            self.data.linearize(i, &point, &mut state);
            if self.is_direct() {
                self.data.add_gradient(&state, factor, bytemuck::cast_slice_mut(row));
            } else {
                gradient.fill(Element::of(0.0));
                self.data.add_gradient(&state, 1.0, &mut gradient);
                self.store(&gradient, row);
                row.iter_mut().for_each(|value| *value *= factor);
            }
        }
    }

    fn row_scale(&self, i: usize) -> f64 {
        self.data.row_scale(i)
    }

    fn own_residual(&self, i: usize, local: Local) -> f64 {
        self.data.own_residual(i, local)
    }

    fn start(&self, request: StartRequest<'_, '_>) -> Vec<f64> {
        let typed = self.data.start(request);
        let mut x = vec![0.0; self.shape().unknowns];
        self.store(&typed, &mut x);
        x
    }

    fn steps<'s>(&'s self, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        D::steps(self, weights)
    }
}

/// Steps along each sample's gradient, or each block's.
pub(crate) fn plain_steps<'s, D: Samples>(
    typed: &'s Typed<D>,
    weights: Option<&[f64]>,
) -> Box<dyn Steps + 's> {
    // Masked rows are left out of the order, which a block's samples cannot be.
    let weights = weights.filter(|_| typed.data.blocks().is_some()).unwrap_or_default();
    let masked = weights.iter().map(|&weight| weight == 0.0).collect();
    Box::new(PlainSteps { typed, state: typed.data.state(), masked })
}

struct PlainSteps<'s, D: Samples> {
    typed: &'s Typed<D>,
    state: D::State,
    masked: Vec<bool>,
}

impl<D: Samples> Steps for PlainSteps<'_, D> {
    fn take(&mut self, x: &mut [f64], units: &[usize], pass: &Pass<'_>, record: &mut Record) {
        let data = &self.typed.data;
        let state = &mut self.state;
        let masked = &self.masked[..];
        let gate = pass.gate;
        let quantile = pass.quantile;
        let mut tally = record.tally;
        let distances = &mut record.distances[..];
        self.typed.edit(x, |x| {
            let Some(blocks) = data.blocks() else {
                sweep_model(
                    data,
                    state,
                    units,
                    x,
                    &gate.model,
                    #[inline(always)]
                    |i, local| Some(gate.sample(tally.add(local, &mut distances[i]), quantile)),
                );
                return;
            };
            for &block in units {
                blocks.scan(
                    block,
                    x,
                    None,
                    state,
                    #[inline(always)]
                    |i, local, _| match masked.get(i) {
                        Some(true) => 0.0,
                        _ => gate.multiple(tally.add(local, &mut distances[i]), quantile),
                    },
                );
                blocks.add(state, x);
            }
        });
        record.tally = tally;
    }
}

/// Steps along each sample's gradient in the factors' [`FactorMetric`](super::FactorMetric), as far as changes
/// the residual by the same amount.
pub(crate) fn scaled_steps<D: Samples>(typed: &Typed<D>) -> Box<dyn Steps + '_> {
    Box::new(ScaledSteps(typed))
}

struct ScaledSteps<'s, D>(&'s Typed<D>);

impl<D: Samples> Steps for ScaledSteps<'_, D> {
    fn take(&mut self, x: &mut [f64], units: &[usize], pass: &Pass<'_>, record: &mut Record) {
        let data = &self.0.data;
        let mut state = self.0.data.state();
        self.0.edit(x, |x| {
            let mut gradient = x.to_vec();
            let mut scaled = x.to_vec();
            for &i in units {
                let local = data.linearize(i, x, &mut state);
                let sample = record.tally.add(local, &mut record.distances[i]);
                let multiple = pass.gate.multiple(sample, pass.quantile);
                let Some(metric) = pass.metric else {
                    data.add_gradient(&state, multiple, x);
                    continue;
                };
                gradient.fill(Element::of(0.0));
                data.add_gradient(&state, 1.0, &mut gradient);
                metric.apply(&gradient, &mut scaled);
                add_scaled(multiple * gradient_ratio(local, inner(&gradient, &scaled)), &scaled, x);
            }
        });
    }
}
