//! A user's model within a run: its weights, its bounds, its unit and its failures.

use crate::linalg::random::{self, Generator};
use crate::linalg::{all_finite, careful_norm, power_of_two_near, quantile};
use crate::solve::{Run, Settings};
use crate::{Error, Result};
use ndarray::{Array1, Array2, Axis};

/// The components of some terms, one term after another, and their gradients if those come with them.
pub(crate) struct Values {
    pub residuals: Vec<f64>,
    pub jacobian: Option<Vec<f64>>,
}

/// The user's code.
pub(crate) trait Curve {
    fn values(&self, x: &[f64], terms: &[usize]) -> Result<Values>;

    /// The Jacobian by rows, where `values` gave none.
    fn jacobian(&self, x: &[f64], terms: &[usize]) -> Result<Vec<f64>> {
        Ok(self.values(x, terms)?.jacobian.unwrap_or_default())
    }

    /// Whether a few terms cost as much as all of them.
    fn is_batch(&self) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub curve: &'a dyn Curve,
    pub start: &'a [f64],
    /// The terms, and the components of each.
    pub count: usize,
    pub components: usize,
    /// For each term.
    pub weights: Option<&'a [f64]>,
    /// For each component: what its prediction less its residual is.
    pub measurements: Option<&'a [f64]>,
    pub bounds: Option<&'a [Vec<f64>; 2]>,
    pub is_linear: bool,
    /// The machine epsilon of the user's number type.
    pub precision: f64,
    /// The relative error of the Jacobian, within which its columns count as dependent.
    pub accuracy: f64,
}

impl<'a> Problem<'a> {
    /// Scalar terms, of which nothing more is known.
    pub fn new(curve: &'a dyn Curve, start: &'a [f64], count: usize, precision: f64) -> Self {
        Problem {
            curve,
            start,
            count,
            components: 1,
            weights: None,
            measurements: None,
            bounds: None,
            is_linear: false,
            precision,
            accuracy: 64.0 * precision,
        }
    }
}

/// A point with the residuals of some terms. Those are weighted, and in the session's unit.
#[derive(Clone)]
pub(super) struct Point {
    pub x: Array1<f64>,
    pub residuals: Array1<f64>,
    /// Empty until it is asked for.
    pub jacobian: Array2<f64>,
}

pub(super) struct Session<'a, 'r> {
    pub problem: &'a Problem<'a>,
    pub settings: &'a Settings,
    pub run: &'a Run<'r>,
    /// The terms that are not masked.
    pub terms: Vec<usize>,
    pub lower: Array1<f64>,
    pub upper: Array1<f64>,
    /// The user's residuals are this times the working ones.
    pub unit: f64,
    /// What the tolerance is relative to: the measurements' spread, or else the start's smaller residuals.
    pub length: f64,
    /// The step to which the measurements are rounded, once ties have shown it; zero until then.
    pub resolution: f64,
    /// The first error of the user's code, which ends the run.
    pub failure: Option<Error>,
    pub rng: Generator,
}

impl<'a, 'r> Session<'a, 'r> {
    /// With the start, where every term must be finite.
    pub fn new(
        problem: &'a Problem<'a>,
        settings: &'a Settings,
        run: &'a Run<'r>,
    ) -> Result<(Self, Point)> {
        let unknowns = problem.start.len();
        let [lower, upper] = [(0, f64::NEG_INFINITY), (1, f64::INFINITY)].map(|(side, none)| {
            problem.bounds.map_or_else(
                || Array1::from_elem(unknowns, none),
                |bounds| bounds[side].clone().into(),
            )
        });
        let terms = Vec::from_iter(
            (0..problem.count).filter(|&i| problem.weights.is_none_or(|weights| weights[i] > 0.0)),
        );
        let rng = random::seeded(settings.seed, 0);
        let mut session = Session {
            problem,
            settings,
            run,
            terms,
            lower,
            upper,
            unit: 1.0,
            length: 0.0,
            resolution: 0.0,
            failure: None,
            rng,
        };
        let terms = session.terms.clone();
        let x = session
            .feasible(settings.warm_start.as_deref().unwrap_or(problem.start).to_vec().into());
        let mut start = session.evaluate(x, &terms)?;
        session.require_finite(&start.x, start.residuals.iter().enumerate(), "value")?;
        session.fill_jacobian(&mut start, &terms)?;
        session.require_finite(
            &start.x,
            start.jacobian.indexed_iter().map(|((row, _), entry)| (row, entry)),
            "gradient",
        )?;

        let mut sizes =
            Vec::from_iter(start.residuals.iter().map(|r| r.abs()).filter(|size| size.is_normal()));
        session.unit = power_of_two_near(quantile(&mut sizes, 0.5));
        start.residuals /= session.unit;
        start.jacobian /= session.unit;
        // A start can be off by many decades on most terms, as an exponential's is.
        let at_start = quantile(&mut sizes, 0.1) / session.unit;
        session.length = session
            .trivial_residuals()
            .map_or(at_start, |trivial| trivial.abs().mean().unwrap_or(0.0));
        Ok((session, start))
    }

    fn require_finite<'v>(
        &self,
        x: &Array1<f64>,
        mut values: impl Iterator<Item = (usize, &'v f64)>,
        part: &'static str,
    ) -> Result<()> {
        let Some((row, &value)) = values.find(|(_, value)| !value.is_finite()) else {
            return Ok(());
        };
        Err(Error::bad_sample(self.terms[row / self.problem.components] as u64, part, value)
            .at(&x.to_vec()))
    }

    /// The unknowns that the bounds do not fix.
    pub fn freedom(&self) -> usize {
        self.lower.iter().zip(&self.upper).filter(|(lower, upper)| lower < upper).count()
    }

    /// The fewest terms that can pin those down.
    pub fn subset_len(&self) -> usize {
        self.freedom().div_ceil(self.problem.components)
    }

    pub fn has_ended(&self) -> bool {
        self.failure.is_some() || self.run.has_ended()
    }

    /// The nearest point within the bounds that the user's number type holds.
    pub fn feasible(&self, mut x: Array1<f64>) -> Array1<f64> {
        for ((value, &lower), &upper) in x.iter_mut().zip(&self.lower).zip(&self.upper) {
            let clamped = value.clamp(lower, upper);
            *value = if self.problem.precision > f64::EPSILON {
                f64::from(clamped as f32)
            } else {
                clamped
            };
        }
        x
    }

    /// What a term's residuals are multiplied by.
    pub fn factor(&self, term: usize) -> f64 {
        self.problem.weights.map_or(1.0, |weights| weights[term].sqrt()) / self.unit
    }

    fn factors(&self, terms: &[usize]) -> Array1<f64> {
        terms
            .iter()
            .flat_map(|&term| std::iter::repeat_n(self.factor(term), self.problem.components))
            .collect()
    }

    fn weighted(&self, jacobian: Vec<f64>, terms: &[usize]) -> Array2<f64> {
        let shape = (terms.len() * self.problem.components, self.problem.start.len());
        let jacobian = Array2::from_shape_vec(shape, jacobian)
            .expect("a curve gives a row for each component");
        jacobian * self.factors(terms).insert_axis(Axis(1))
    }

    fn evaluate(&self, x: Array1<f64>, terms: &[usize]) -> Result<Point> {
        let curve = self.problem.curve;
        self.run.spend_samples(if curve.is_batch() || terms.len() == self.terms.len() {
            self.problem.count
        } else {
            terms.len()
        } as u64);
        let Values { residuals, jacobian } = curve.values(&x.to_vec(), terms)?;
        let jacobian = jacobian
            .map_or_else(|| Array2::zeros((0, 0)), |jacobian| self.weighted(jacobian, terms));
        Ok(Point { x, residuals: Array1::from(residuals) * self.factors(terms), jacobian })
    }

    fn fill_jacobian(&self, point: &mut Point, terms: &[usize]) -> Result<()> {
        if point.jacobian.is_empty() {
            point.jacobian =
                self.weighted(self.problem.curve.jacobian(&point.x.to_vec(), terms)?, terms);
        }
        Ok(())
    }

    /// The terms at the feasible point nearest x. `None` where the model is not finite, or has failed.
    pub fn at(&mut self, x: Array1<f64>, terms: &[usize]) -> Option<Point> {
        if self.failure.is_some() {
            return None;
        }
        let x = Some(self.feasible(x)).filter(|x| all_finite(&x.to_vec()))?;
        let point = self.evaluate(x, terms).map_err(|error| self.failure = Some(error)).ok()?;
        point.residuals.iter().all(|residual| residual.is_finite()).then_some(point)
    }

    /// The same point with its Jacobian, if that is finite.
    pub fn linearized(&mut self, mut point: Point, terms: &[usize]) -> Option<Point> {
        self.fill_jacobian(&mut point, terms).map_err(|error| self.failure = Some(error)).ok()?;
        point.jacobian.iter().all(|entry| entry.is_finite()).then_some(point)
    }

    /// Both, on all the terms.
    pub fn whole(&mut self, x: Array1<f64>) -> Option<Point> {
        let terms = self.terms.clone();
        let point = self.at(x, &terms)?;
        self.linearized(point, &terms)
    }

    /// The point with only those of its terms that stand at these positions.
    pub fn part(&self, point: &Point, positions: &[usize]) -> Point {
        let components = self.problem.components;
        let rows =
            Vec::from_iter(positions.iter().flat_map(|k| k * components..(k + 1) * components));
        Point {
            x: point.x.clone(),
            residuals: point.residuals.select(Axis(0), &rows),
            jacobian: point.jacobian.select(Axis(0), &rows),
        }
    }

    /// The length of each term.
    pub fn sizes(&self, residuals: &Array1<f64>) -> Vec<f64> {
        let terms = residuals.exact_chunks(self.problem.components).into_iter();
        match self.problem.components {
            1 => residuals.abs().to_vec(),
            _ => terms.map(|term| careful_norm(term.iter().copied())).collect(),
        }
    }

    /// The residuals of the measurements' median, if they are known and vary. An implicit model measures only zeros.
    pub fn trivial_residuals(&self) -> Option<Array1<f64>> {
        let all = self.problem.measurements?;
        let components = self.problem.components;
        let measured = Array2::from_shape_fn((self.terms.len(), components), |(k, part)| {
            all[self.terms[k] * components + part]
        });
        let medians = measured.map_axis(Axis(0), |column| quantile(&mut column.to_vec(), 0.5));
        Some(Array1::from_iter(medians - measured) * self.factors(&self.terms))
            .filter(|residuals| residuals.iter().any(|&residual| residual != 0.0))
    }

    /// Ends a stage at a point.
    pub fn report(&self, point: &Point) {
        let level = quantile(&mut self.sizes(&point.residuals), 0.5) / self.length;
        self.run.report(level, || point.x.to_vec());
    }
}
