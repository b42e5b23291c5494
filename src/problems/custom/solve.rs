//! A user's residuals in the form that `solve` works on: every unknown in units of its own
//! gradient, and the residuals in units of their size at the start.

use super::facts::Facts;
use super::samples::Gradient;
use super::{Custom, Terms};
use crate::errors::check;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::linalg::{max_abs, power_of_two_near, quantile};
use crate::problems::methods::lacks;
use crate::problems::task::Task;
use crate::samples::{Local, Outer, Samples, Sparse, pass};
use crate::solve::curves::{self, Curve, Values};
use crate::solve::samples::{
    Coordinates, Diagonal, Geometry, Given, Recoverable, Recovery, StartRequest, Steps, Symmetry,
    Typed, plain_steps, plan,
};
use crate::{Error, Real, Result, Solution, SolveOptions};
use ndarray::ArrayView1;
use std::marker::PhantomData;

type Erased<'a, T> = Custom<T, &'a dyn Terms<T>>;

impl<T: Real, F: Terms<T>> Custom<T, F> {
    /// Fits the model from your start, with no scale or threshold to choose. It needs [residuals](Self::residual),
    /// most of which are zero or noise at an isolated answer. The unknowns' units and origins do not matter.
    ///
    /// With up to 400 unknowns, or with bounds or measurements, it descends by Levenberg and Marquardt's method, looks
    /// for the inliers by a decaying scale and by random subsets, and reports the covariance. With more it takes
    /// stochastic steps, as the built-in problems do.
    pub fn solve(&self, x0: ArrayView1<'_, T>) -> Result<Solution<T>> {
        self.solve_with(x0, &SolveOptions::new())
    }

    /// [`solve`](Self::solve) with options.
    pub fn solve_with(
        &self,
        x0: ArrayView1<'_, T>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        if !self.is_residual {
            return Err(Error::unsupported(
                "`solve` needs residuals; use `Custom::residual`, or a driver such as `aprox`",
            ));
        }
        let start = check::vector("x0", self.dim(), x0)?;
        let erased = Custom {
            terms: &self.terms as &dyn Terms<T>,
            sizes: self.sizes,
            is_residual: true,
            facts: self.facts.clone(),
            curvature: None,
            supports: self.supports.clone(),
            number: PhantomData,
        };
        let Facts { bounds, measurements, .. } = &self.facts;
        if curves::affords(self.count(), self.dim()) || bounds.is_some() || measurements.is_some() {
            return self.facts.solve(
                &erased,
                [self.count(), 1],
                64.0 * T::PRECISION,
                &start,
                options,
            );
        }
        solve(&erased, &start, options)
    }
}

impl<T: Real> Curve for Erased<'_, T> {
    fn values(&self, x: &[f64], terms: &[usize]) -> Result<Values> {
        let x = from_reals(x);
        let mut gradient = self.state();
        let mut jacobian = vec![0.0; terms.len() * x.len()];
        let mut residuals = Vec::with_capacity(terms.len());
        for (&term, row) in terms.iter().zip(jacobian.chunks_exact_mut(x.len())) {
            residuals.push(self.linearize(term, &x, &mut gradient).value);
            self.for_each_entry(&gradient, |j, entry| row[j] = entry.real_part());
        }
        Ok(Values { residuals, jacobian: Some(jacobian) })
    }
}

/// By stochastic steps.
fn solve<T: Real>(
    custom: &Erased<'_, T>,
    start: &[T],
    options: &SolveOptions<'_, T>,
) -> Result<Solution<T>> {
    let check_finite = |x: &[T]| pass::mean_loss(custom, x, &mut [], max_abs(x));
    check_finite(options.method.warm_start(start.len())?.as_deref().unwrap_or(start))?;
    let task = Task::new(options, start.len(), custom.count())?;
    if task.settings.noise.needs_brightness() {
        return Err(Error::unsupported(
            "noise that grows with the brightness needs the residuals' `measurements`",
        ));
    }
    let Sizes { unit, low_residual, scales } = Sizes::at(custom, start);
    task.run.spend(2);
    let point = as_reals(start);
    let working = Typed::new(Scaled { custom, scales: &scales.0, unit });
    let coordinates =
        Coordinates { point_unit: 1.0, maps: vec![&scales], ..Coordinates::scaled(unit, 1) };
    let problem = Recovery {
        plan: plan::FROM_GIVEN,
        given: Some(Given { point: &point, residual_size: low_residual / unit }),
        ..Recovery::new(
            &working,
            custom.facts.weights.as_deref(),
            Geometry::Vector(Symmetry::None),
            coordinates,
        )
    };
    let solution = task.run(&problem)?;
    if solution.objective.is_none() {
        check_finite(&solution.point.to_vec())?;
    }
    Ok(solution)
}

/// How large things are at the start. The units are powers of two, so that scaling rounds nothing.
struct Sizes {
    /// The typical residual.
    unit: f64,
    /// Their lowest decile. A start can be off by many decades on most terms, as an exponential's is.
    low_residual: f64,
    /// For each unknown, the change that makes a typical residual.
    scales: Diagonal,
}

impl Sizes {
    fn at<T: Real>(custom: &Erased<'_, T>, x: &[T]) -> Self {
        let mut gradient = custom.state();
        let mut sizes = vec![0.0f64; x.len()];
        let mut residuals = Vec::new();
        for i in 0..custom.count() {
            let local = custom.linearize(i, x, &mut gradient);
            residuals.extend(Some(local.value.abs()).filter(|size| size.is_normal()));
            custom
                .for_each_entry(&gradient, |j, g| sizes[j] += g.modulus() / custom.count() as f64);
        }
        let unit = power_of_two_near(quantile(&mut residuals, 0.5));
        // An unknown that has no effect yet, as a rate whose amplitude is zero, can only show its own size.
        let scale = |(size, x): (&f64, &T)| {
            power_of_two_near(if size.is_normal() { unit / size } else { x.modulus() })
        };
        let scales = Diagonal(sizes.iter().zip(x).map(scale).collect());
        Sizes { unit, low_residual: quantile(&mut residuals, 0.1), scales }
    }
}

struct Scaled<'a, T> {
    custom: &'a Erased<'a, T>,
    scales: &'a [f64],
    unit: f64,
}

impl<T: Real> Samples for Scaled<'_, T> {
    type Number = T;
    type State = Gradient<T>;

    fn variables(&self) -> usize {
        self.scales.len()
    }

    fn count(&self) -> usize {
        self.custom.count()
    }

    fn state(&self) -> Self::State {
        self.custom.state()
    }

    fn outer(&self, i: usize) -> Outer {
        self.custom.outer(i)
    }

    fn linearize(&self, i: usize, z: &[T], state: &mut Gradient<T>) -> Local {
        self.custom.linearize_in(Some((self.scales, self.unit.recip())), i, z, state)
    }

    fn linearize_run(
        &self,
        first: usize,
        z: &[T],
        states: &mut [Gradient<T>],
        locals: &mut [Local],
    ) {
        self.custom.linearize_run_in(
            Some((self.scales, self.unit.recip())),
            first,
            z,
            states,
            locals,
        );
    }

    fn add_gradient(&self, state: &Gradient<T>, t: f64, y: &mut [T]) {
        self.custom.add_gradient(state, t, y);
    }

    fn dot_gradient(&self, state: &Gradient<T>, v: &[T]) -> f64 {
        self.custom.dot_gradient(state, v)
    }

    fn curvature(&self, _: &Self::State) -> Option<f64> {
        None
    }

    fn sparse(&self) -> Option<impl Sparse> {
        Samples::sparse(self.custom)
    }

    lacks!(blocks, fused);
}

impl<T: Real> Recoverable for Scaled<'_, T> {
    /// It has none but the user's.
    fn start(&self, _: StartRequest<'_, '_>) -> Vec<T> {
        vec![T::zero(); self.variables()]
    }

    fn row_scale(&self, _: usize) -> f64 {
        1.0
    }

    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        plain_steps(this, weights)
    }
}
