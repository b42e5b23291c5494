//! The optimum with a certificate: proximal Newton on a growing working set.

use super::SparseLogistic;
use super::columns::Column;
use super::features::Entries;
use super::inference::Separation;
use super::newton::Newton;
use crate::errors::check;
use crate::linalg::parallel_map;
use crate::linalg::random::{self, Generator};
use crate::linalg::workers::is_cancelled;
use crate::linalg::{add_product, all_finite, max_abs};
use crate::run::progress::Trace;
use crate::samples::regularizer::Penalty;
use crate::solve::verdict::{Verdict, certified, separated};
use crate::{Error, Real, Result, Solution, SolveOptions, Status};

impl<T: Real> SparseLogistic<'_, T> {
    /// Finds the optimum, with exact zeros, and stops when the duality gap is 1e-6 of the objective.
    ///
    /// It runs proximal Newton with a sampled Hessian on a growing working set, whose columns it
    /// copies. With no penalty it gives standard errors, or if the classes are even partly separable, the status
    ///
    /// [`NoFiniteOptimum`](Status::NoFiniteOptimum) and a point that separates them as far as they can be.
    pub fn solve(&self) -> Result<Solution<T>> {
        self.solve_with(&SolveOptions::new())
    }

    /// [`solve`](Self::solve) with a tolerance, budget, seed, warm start or observer. A stage is a
    /// Newton step, and counts as a pass.
    pub fn solve_with(&self, options: &SolveOptions<'_, T>) -> Result<Solution<T>> {
        let _scope = options.run.enter()?;
        let drops = self.drops_dependent && self.penalty.l1 == 0.0 && self.penalty.l2 == 0.0;
        let dropped = if drops { self.dependent_columns() } else { Vec::new() };
        Solver::new(self, dropped, options)?.run(self.penalty, options)
    }

    /// One solution for each ℓ₁ weight, each begun at the one before; descending order is fastest.
    /// The budget applies to each. If the observer stops one, it is the last.
    pub fn path(
        &self,
        l1_weights: &[f64],
        options: &SolveOptions<'_, T>,
    ) -> Result<Vec<Solution<T>>> {
        l1_weights.iter().try_for_each(|&l1| check::non_negative("l1_weights", l1))?;
        let _scope = options.run.enter()?;
        let mut solver = Solver::new(self, Vec::new(), options)?;
        let mut path = Vec::<Solution<T>>::new();
        for &l1 in l1_weights {
            if path.last().is_none_or(|last| last.status != Status::Stopped) {
                path.push(solver.run(Penalty { l1, ..self.penalty }, options)?);
            }
        }
        Ok(path)
    }

    /// The smallest ℓ₁ weight at which every weight is zero.
    pub fn max_l1(&self) -> f64 {
        let intercept = self.null_intercept();
        let count = self.signs.len() as f64;
        let slope = |(sign, weight): (&f64, &f64)| {
            sign * weight / count / (1.0 + (-sign * intercept).exp())
        };
        max_abs(
            &self
                .features
                .correlate(&self.signs.iter().zip(&self.weights).map(slope).collect::<Vec<_>>()),
        )
    }

    /// The best intercept for weights of zero: the log odds.
    fn null_intercept(&self) -> f64 {
        let total = |class: f64| {
            self.signs
                .iter()
                .zip(&self.weights)
                .filter(|(sign, _)| **sign == class)
                .map(|(_, weight)| weight)
                .sum::<f64>()
        };
        if self.penalty.free == 1 { total(-1.0).ln() - total(1.0).ln() } else { 0.0 }
    }
}

struct Solver<'p, T: Real> {
    problem: &'p SparseLogistic<'p, T>,
    newton: Newton,
    /// The dropped columns count as in it, so that they never enter.
    in_working_set: Vec<bool>,
    dropped: Vec<usize>,
    /// The samples whose weight is not zero.
    weighted: usize,
    rng: Generator,
    tolerance: f64,
}

impl<'p, T: Real> Solver<'p, T> {
    fn new(
        problem: &'p SparseLogistic<'p, T>,
        dropped: Vec<usize>,
        options: &SolveOptions<'_, T>,
    ) -> Result<Self> {
        let count = problem.signs.len();
        let width = problem.features.width();
        let mut solver = Solver {
            problem,
            newton: Newton::new(
                problem.weights.iter().map(|weight| weight / count as f64).collect(),
                problem.penalty.free == 1,
            ),
            in_working_set: (0..width).map(|j| dropped.binary_search(&j).is_ok()).collect(),
            dropped,
            weighted: problem.weights.iter().filter(|&&weight| weight / count as f64 > 0.0).count(),
            rng: random::seeded(options.run.seed, 0),
            tolerance: options.method.refuse_noise().and(options.method.tolerance(1e-6))?,
        };
        if problem.penalty.free == 1 {
            let ones = Entries { rows: Vec::new(), values: vec![1.0; count] };
            let ones = Column::new(
                width,
                ones,
                (&problem.signs, &solver.newton.shares),
                (false, solver.weighted),
            );
            solver.newton.columns.push(ones);
        }
        if let Some(start) = options.method.warm_start(problem.dim())? {
            let used = (0..width).filter(|&j| !start[j].is_zero() && !solver.in_working_set[j]);
            solver.admit(used.collect(), problem.penalty);
            solver.move_to(&start);
        }
        Ok(solver)
    }

    fn admit(&mut self, mut features: Vec<usize>, penalty: Penalty) {
        features.sort_unstable();
        let SparseLogistic { features: matrix, signs, .. } = self.problem;
        let samples = (&signs[..], &self.newton.shares[..]);
        let weighted = self.weighted;
        let copy = |features: &[usize]| {
            Vec::from_iter(matrix.gather(features).into_iter().zip(features).map(
                |(entries, &feature)| {
                    let mut column =
                        Column::new(feature, entries, samples, (penalty.free == 1, weighted));
                    column.set_penalty(penalty);
                    column
                },
            ))
        };
        let parts =
            parallel_map(features.chunks(matrix.gathered_together(features.len())).collect(), copy);
        self.newton.columns.extend(parts.into_iter().flatten());
        features.into_iter().for_each(|feature| self.in_working_set[feature] = true);
    }

    /// Keeps the present weights only if they beat weights of zero.
    fn begin(&mut self, penalty: Penalty) {
        let width = self.in_working_set.len();
        let intercept = self.problem.null_intercept();
        let mut warm = Vec::new();
        for column in &mut self.newton.columns {
            column.set_penalty(if column.feature == width { Penalty::default() } else { penalty });
            warm.push(std::mem::replace(
                &mut column.weight,
                if column.feature == width { intercept } else { 0.0 },
            ));
        }
        self.newton.refresh();
        let cold = self.newton.objective;
        for _ in 0..if warm.iter().any(|&weight| weight != 0.0) { 2 } else { 0 } {
            self.newton
                .columns
                .iter_mut()
                .zip(&mut warm)
                .for_each(|(column, other)| std::mem::swap(&mut column.weight, other));
            self.newton.refresh();
            if self.newton.objective <= cold {
                break;
            }
        }
    }

    fn run(&mut self, penalty: Penalty, options: &SolveOptions<'_, T>) -> Result<Solution<T>> {
        let count = self.problem.signs.len();
        let width = self.in_working_set.len();
        let mut trace = Trace::new(&options.observer, options.method.budget(count)?);
        let unpenalized = penalty.l1 == 0.0 && penalty.l2 == 0.0;
        self.begin(penalty);
        let mut end = None;
        let mut finished_working_set = false;
        loop {
            let dual_point = self.newton.dual_point(&self.problem.signs);
            let signed: Vec<f64> = dual_point
                .iter()
                .zip(&self.problem.signs)
                .map(|(value, sign)| value * sign)
                .collect();
            let sizes: Vec<f64> =
                self.problem.features.correlate(&signed).into_iter().map(f64::abs).collect();
            trace.samples += count as u64;
            let outside = || (0..width).filter(|&j| !self.in_working_set[j]);
            let gap = self.newton.gap(&dual_point, outside().map(|j| sizes[j]), penalty);
            let mut violators: Vec<usize> =
                outside().filter(|&j| sizes[j] > penalty.l1 || unpenalized).collect();
            let status = match end {
                Some(Status::NoFiniteOptimum | Status::Stopped) => end,
                _ if gap <= self.tolerance * self.newton.objective
                    && (finished_working_set || !unpenalized) =>
                {
                    Some(Status::Converged)
                }
                Some(Status::Stalled) | None
                    if !violators.is_empty() || (end.is_none() && !finished_working_set) =>
                {
                    (trace.samples >= trace.budget).then_some(Status::BudgetExhausted)
                }
                _ => end.or(Some(Status::Stalled)),
            };
            if let Some(status) = status {
                let point = self.point();
                if !all_finite(&point) {
                    return Err(Error::overflow("a weight, for the data's number type,"));
                }
                // The certificate must be for the point that is handed over, rounding and all.
                let bound = self.newton.objective - gap;
                let objective = self.objective_at(&point);
                let rounded_gap = gap.max(objective - bound);
                let is_spoilt = status == Status::Converged
                    && rounded_gap > (self.tolerance + 1e-15) * objective;
                let status = if is_spoilt { Status::Stalled } else { status };
                let end = Some(status).filter(|&end| end != Status::Stalled);
                let mut solution = Solution {
                    gap: Some(rounded_gap),
                    reason: certified(status == Status::Converged, None, end, &[]).reason,
                    dropped: self.dropped.clone(),
                    ..trace.finish(point, status, Some(count), Some(objective))
                };
                if unpenalized && status != Status::Stopped && self.problem.affords_inference() {
                    self.infer(&mut solution, &options.method.names);
                }
                return Ok(solution);
            }
            let nonzeros = self.newton.columns.iter().filter(|column| column.weight != 0.0).count();
            let room =
                if penalty.l1 == 0.0 { width } else { (2 * nonzeros).max(64).max(width / 50) };
            // With few newcomers the support is all but known, and worth an accurate solve.
            let accurate = penalty.l1 == 0.0 || 10 * violators.len() <= nonzeros + 20;
            // Features on the verge come along, lest each cost another accurate solve later.
            if !violators.is_empty() {
                violators.extend(
                    outside().filter(|&j| sizes[j] <= penalty.l1 && sizes[j] > 0.85 * penalty.l1),
                );
            }
            if violators.len() > room {
                violators.select_nth_unstable_by(room, |&j, &k| sizes[k].total_cmp(&sizes[j]));
                violators.truncate(room);
            }
            if !violators.is_empty() {
                self.admit(violators, penalty);
                trace.samples += count as u64;
            }
            end = self.minimize(penalty, (!accurate).then_some(0.01 * gap), &mut trace);
            finished_working_set = accurate && end.is_none();
        }
    }

    /// A small gap does not show that the optimum is attained: the loss also levels off on the way to infinity.
    fn infer(&self, solution: &mut Solution<T>, names: &[String]) {
        let margins = Vec::from_iter(self.newton.margins.iter().map(|negated| -negated));
        if let Some(Separation { columns, rows }) = self.problem.separation(&self.dropped, &margins)
        {
            Verdict { status: solution.status, reason: solution.reason } =
                separated(&columns, rows, names);
        } else if solution.status.is_success() {
            let root = self.problem.covariance_root(&self.dropped, &margins);
            solution.set_errors(root.filter(|_| !is_cancelled()));
        }
    }

    /// Newton steps until one predicts a decrease below `rough_goal`, or without that, until the
    /// working set's own gap meets the tolerance. `Some(status)` if it ends otherwise.
    fn minimize(
        &mut self,
        penalty: Penalty,
        rough_goal: Option<f64>,
        trace: &mut Trace<'_, T>,
    ) -> Option<Status> {
        const MOST_EFFORT: f64 = 1e6;
        let unpenalized = penalty.l1 == 0.0 && penalty.l2 == 0.0;
        let mut effort = 1f64;
        let mut idle = 0;
        let mut least_gap = f64::INFINITY;
        let mut last_predicted = f64::INFINITY;
        while trace.samples < trace.budget {
            let before = self.newton.objective;
            let (predicted, length) = self.newton.step(effort, &mut self.rng);
            trace.samples += self.problem.signs.len() as u64;
            let point = if trace.is_observed() { self.point() } else { Vec::new() };
            if let Some(stop) = trace.end_stage(&point, length, Some(self.newton.objective)) {
                return Some(stop);
            }
            if unpenalized && self.is_separated(predicted) {
                return Some(Status::NoFiniteOptimum);
            }
            if rough_goal.is_some_and(|goal| predicted <= goal) {
                return None;
            }
            let goal = 0.9 * self.tolerance * self.newton.objective;
            let mut gap = f64::INFINITY;
            let near = predicted <= goal.max(1e-12 * self.newton.objective);
            if near {
                let dual_point = self.newton.dual_point(&self.problem.signs);
                gap = self.newton.gap(&dual_point, std::iter::empty(), penalty);
                // Without a penalty, margins that still run are heading for infinity, however small the gap.
                if gap <= goal && !(unpenalized && self.newton.running_margin() > 0.1) {
                    return None;
                }
            }
            if near || length < 1.0 || predicted > 0.6 * last_predicted {
                effort = (effort * if near { 4.0 } else { 2.0 }).min(MOST_EFFORT);
            }
            // A sample with a huge feature holds the step back until its loss has faded far below
            // the objective's last digit. Each step takes it a unit further.
            let is_fading = length == 1.0 && self.newton.running_margin() > 0.5;
            let has_gained =
                self.newton.objective < before * (1.0 - 1e-14) || gap < 0.5 * least_gap;
            idle = if has_gained || is_fading { 0 } else { idle + 1 };
            least_gap = least_gap.min(gap);
            last_predicted = predicted;
            if idle > 8 {
                return Some(Status::Stalled);
            }
        }
        Some(Status::BudgetExhausted)
    }

    /// Whether the point is a direction along which no sample's loss ever grows, or the last step is
    /// one and has little left to gain.
    fn is_separated(&self, predicted: f64) -> bool {
        let Newton { margins, shares, objective, .. } = &self.newton;
        let all_right =
            margins.iter().zip(shares).all(|(&margin, &share)| margin < -1e-6 || share == 0.0);
        all_right
            || (predicted <= 1e-6 * objective
                && self.newton.running_margin() > 0.5
                && self.newton.last_step_separates())
    }

    fn point(&self) -> Vec<T> {
        let mut point = vec![T::zero(); self.problem.dim()];
        self.newton
            .columns
            .iter()
            .for_each(|column| point[column.feature] = T::of(column.weight / column.unit));
        if let Some(column) = self.newton.columns.first().filter(|_| self.problem.penalty.free == 1)
        {
            point[column.feature] = T::of(self.plus_offset(column.weight, -1.0, &point));
        }
        point
    }

    /// `intercept` + `sign`·Σ centreⱼ·wⱼ, as if in twice the precision, for the two may all but cancel.
    fn plus_offset(&self, intercept: f64, sign: f64, point: &[T]) -> f64 {
        let mut sum = intercept;
        let mut error = 0.0;
        for column in self.newton.columns.iter().filter(|column| column.centre != 0.0) {
            add_product(
                sign * column.centre,
                point[column.feature].real_part(),
                &mut sum,
                &mut error,
            );
        }
        sum + error
    }

    /// Moves the working set to a user's point, which is zero outside it.
    fn move_to(&mut self, point: &[T]) {
        let width = self.in_working_set.len();
        let intercept =
            self.plus_offset(point.get(width).map_or(0.0, |value| value.real_part()), 1.0, point);
        for column in &mut self.newton.columns {
            column.weight = if column.feature == width {
                intercept
            } else {
                point[column.feature].real_part() * column.unit
            };
        }
    }

    fn objective_at(&mut self, point: &[T]) -> f64 {
        let weights = Vec::from_iter(self.newton.columns.iter().map(|column| column.weight));
        self.move_to(point);
        if !self.newton.columns.iter().map(|column| column.weight).eq(weights) {
            self.newton.refresh();
        }
        self.newton.objective
    }
}
