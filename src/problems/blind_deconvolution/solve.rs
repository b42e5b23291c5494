//! Blind deconvolution's working form and start point.

use super::BlindDeconvolution;
use crate::linalg::scalar::Element;
use crate::linalg::{Factors, max_abs};
use crate::problems::conditioning::Conditioned;
use crate::problems::spectral::{self, Quantity};
use crate::problems::task::Task;
use crate::samples::pass;
use crate::solve::Signal;
use crate::solve::evidence::Gap;
use crate::solve::samples::{
    Coordinates, Geometry, Recoverable, Recovery, StartRequest, Steps, Typed, plain_steps,
};
use crate::{Complex, Result, Scalar, Solution};
use bytemuck::{cast_slice, cast_slice_mut};
use ndarray::Axis;

impl<T: Scalar> BlindDeconvolution<'_, T> {
    pub(super) fn prepare(&self, task: &Task<'_, T>) -> Result<Solution<T>> {
        let [l, r] = self.sides.each_ref().map(|side| Conditioned::new(side, task, Signal::Any));
        let l = l?;
        let r = r?;
        let mut working =
            BlindDeconvolution::of(self.b.in_units(1.0), [l.measurements(), r.measurements()]);
        let unit = self.b.unit(|i| working.row_scale(i));
        working.b = self.b.in_units(unit);
        let geometry = |Factors { left, right, .. }| match T::PARTS {
            1 => Geometry::Pair(Factors { left, right, ..self.shape }),
            _ => Geometry::ComplexPair(Factors { left: 2 * left, right: 2 * right, ..self.shape }),
        };
        let working = Typed::new(working);
        let problem = Recovery {
            user_geometry: geometry(self.shape),
            ..Recovery::new(
                &working,
                self.b.weights(),
                geometry(working.data.shape),
                Coordinates::scaled(unit, 2),
            )
        };
        let mut problem = Conditioned::describe(&[&l, &r], problem);
        if self.is_ambiguous {
            problem.gap = Some(Gap::Other(
                "other pairs on these supports have the same convolution; narrow the supports",
            ));
        }
        let solution = task.run(&problem)?;
        Ok(if T::PARTS == 1 { solution } else { self.of_complex(solution) })
    }

    /// Numbers the outliers by measurement, and turns the pair so that a real one comes out real.
    fn of_complex(&self, mut solution: Solution<T>) -> Solution<T> {
        solution.outliers.iter_mut().for_each(|i| *i /= 2);
        solution.outliers.dedup();
        let (mut x, mut y) = solution.point.view_mut().split_at(Axis(0), self.shape.left);
        let unit = max_abs(&x.to_vec()).max(f64::MIN_POSITIVE);
        let squares: Complex<f64> =
            x.iter().map(|z| z.convert::<Complex<f64>>().unscale(unit).powi(2)).sum();
        let turn: T = Complex::cis(0.5 * squares.arg()).convert();
        x.mapv_inplace(|z| z * turn.conjugate());
        y.mapv_inplace(|z| z * turn);
        solution
    }

    /// The gradient of Σ weightᵢ·predictionᵢ is linear in the point, over the reals. Its top eigenvector
    /// is the top singular pair.
    fn complex_start(&self, weights: &[f32], request: StartRequest<'_, '_>) -> Vec<T> {
        let factor = |i: usize| {
            Some(f64::from(weights[i]) / self.row_scale(i)).filter(|factor| factor.is_finite())
        };
        let rule = pass::each(|visit, _| (factor(visit.index).unwrap_or(0.0), [0.0; 2]));
        let top = spectral::leading::<T::Real>(T::PARTS * self.dim(), request, 1, |v, out| {
            pass::scan(self, (cast_slice(v), None), cast_slice_mut(out), &mut [], &rule);
        });
        cast_slice(&top[0].1).to_vec()
    }
}

impl<T: Scalar> Recoverable for BlindDeconvolution<'_, T> {
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<T> {
        let weights = spectral::weights(self, &self.b, Quantity::Signed, &mut request);
        if T::PARTS == 2 {
            return self.complex_start(&weights, request);
        }
        let [l, r] = &self.sides;
        let mut y = vec![T::zero(); self.shape.right];
        request.run.spend(1);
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
        self.sides[0].row_gain(i / T::PARTS).sqrt() * self.sides[1].row_gain(i / T::PARTS).sqrt()
    }

    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        plain_steps(this, weights)
    }
}
