//! What a user may say of residuals besides their values.

use crate::errors::check;
use crate::linalg::scalar::as_reals;
use crate::solve::curves::{self, Curve, Problem};
use crate::solve::{Run, SolveOptions};
use crate::{Error, Real, Regularizer, Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Debug, Default)]
pub(super) struct Facts {
    /// For each term.
    pub weights: Option<Vec<f64>>,
    /// For each component.
    pub measurements: Option<Vec<f64>>,
    pub bounds: Option<[Vec<f64>; 2]>,
}

impl Facts {
    /// For so many components in all. A masked one may hold anything, so they are checked when they are used.
    pub fn set_measurements<T: Real>(
        &mut self,
        measurements: ArrayView1<'_, T>,
        len: usize,
    ) -> Result<()> {
        check::size("measurements", len, measurements.len())?;
        self.measurements = Some(as_reals(&check::row_major("measurements", measurements)?));
        Ok(())
    }

    pub fn set_bounds<T: Real>(
        &mut self,
        lower: ArrayView1<'_, T>,
        upper: ArrayView1<'_, T>,
        dim: usize,
    ) -> Result<()> {
        check::size("lower", dim, lower.len()).and(check::size("upper", dim, upper.len()))?;
        self.bounds = Some([as_reals(&lower.to_vec()), as_reals(&upper.to_vec())]);
        Regularizer::none().with_own::<T>(self.regularizer(), dim).map(drop)
    }

    pub fn regularizer(&self) -> Regularizer {
        self.bounds.as_ref().map_or_else(Regularizer::none, |[lower, upper]| {
            Regularizer::bounds(lower[..].into(), upper[..].into())
        })
    }

    /// Solves `count` terms of so many `components`, whose Jacobian has that relative `accuracy`.
    pub fn solve<T: Real>(
        &self,
        curve: &dyn Curve,
        [count, components]: [usize; 2],
        accuracy: f64,
        start: &[T],
        options: &SolveOptions<'_, T>,
    ) -> Result<Solution<T>> {
        options.method.refuse_signal()?;
        let settings = options.settings(start.len())?;
        if settings.noise.needs_brightness() && (self.measurements.is_none() || components > 1) {
            return Err(Error::unsupported(
                "noise that grows with the brightness needs scalar residuals, and their `measurements`",
            ));
        }
        let is_used = |row: usize| {
            self.weights.as_ref().is_none_or(|weights| weights[row / components] > 0.0)
        };
        let mut measured = self.measurements.iter().flatten().enumerate();
        if let Some((row, &value)) =
            measured.find(|(row, value)| is_used(*row) && !value.is_finite())
        {
            return Err(Error::NonFinite { argument: "measurements", index: vec![row], value });
        }
        // The Jacobians of a few points, and the copies that factoring one takes.
        check::allocation::<[f64; 12]>(
            "the Jacobian",
            &[count * components + start.len(), start.len() + 2],
        )?;
        let start = as_reals(start);
        let problem = Problem {
            components,
            weights: self.weights.as_deref(),
            measurements: self.measurements.as_deref(),
            bounds: self.bounds.as_ref(),
            accuracy,
            ..Problem::new(curve, &start, count, T::PRECISION)
        };
        curves::solve(&problem, &settings, &Run::new(options, start.len(), count)?)
    }
}

/// The methods that give the facts, for a type with a field `facts`. `$len` is the number of its components.
macro_rules! fact_methods {
    ($len:expr) => {
        /// Keeps each unknown between its two bounds, which may be infinite. Equal bounds fix it. A start
        /// outside them is moved to the nearest point inside.
        pub fn bounds(
            mut self,
            lower: ArrayView1<'_, T>,
            upper: ArrayView1<'_, T>,
        ) -> Result<Self> {
            let dim = self.dim();
            self.facts.set_bounds(lower, upper, dim).map(|()| self)
        }

        /// Says what was measured, where each residual is a prediction less its measurement. A fit must then
        /// beat a constant, and [`Noise::Poisson`](crate::Noise) can be stated. Whole numbers with none below
        /// zero are taken for counts, whose noise may grow with them, unless you give weights or state the noise.
        pub fn measurements(mut self, measurements: ArrayView1<'_, T>) -> Result<Self> {
            let len = $len(&self);
            self.facts.set_measurements(measurements, len).map(|()| self)
        }
    };
}
pub(super) use fact_methods;
