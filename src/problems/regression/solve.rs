//! Regression's working form and start points.

use super::RobustRegression;
use super::subsets::high_breakdown_fit;
use super::whitening::{Whitened, whiten};
use crate::errors::check;
use crate::kernels::vectorized;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::from_reals;
use crate::linalg::spread;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Tall, quantile_regression, sampled_quantile};
use crate::operators::Rows;
use crate::problems::dependent::redundant_columns;
use crate::problems::isotropy::Isotropy;
use crate::problems::task::Task;
use crate::samples::Samples;
use crate::solve::curves::{self, Curve, Values};
use crate::solve::samples::{
    ColumnMap, Coordinates, Geometry, MOST_FOR_SUBSETS, Recoverable, Recovery, Searched, Start,
    StartRequest, Steps, Symmetry, Typed, best_candidate, plain_steps, plan,
};
use crate::solve::verdict::is_success;
use crate::{Real, Result, Solution};
use ndarray::{Array1, Array2, Axis};

/// The rows on which subsets are searched, if there are more than twice as many.
const SAMPLE: usize = 2000;
/// The rows for each coefficient on which the gated descent searches, if there are over four times as many.
const SAMPLED_ROWS_EACH: usize = 20;

impl<T: Real> RobustRegression<'_, T> {
    pub(super) fn prepare(&self, task: &Task<'_, T>) -> Result<Solution<T>> {
        let dropped = self.dropped_columns();
        let mut solution = self.solve_without(&dropped, task)?;
        if !self.origins.is_empty() {
            solution.outliers.iter_mut().for_each(|row| *row = self.origins[*row]);
            solution.outliers.dedup();
        }
        Ok(Solution { dropped, ..solution })
    }

    pub(super) fn dropped_columns(&self) -> Vec<usize> {
        if !self.drops_dependent {
            return Vec::new();
        }
        let fill = |indices: &[usize], out: &mut [f64]| {
            out.iter_mut().zip(self.design(indices)).for_each(|(out, value)| *out = value)
        };
        redundant_columns(
            Tall { count: self.count(), width: self.dim(), fill: &fill },
            self.intercept,
            T::PRECISION,
        )
    }

    fn solve_without(&self, dropped: &[usize], task: &Task<'_, T>) -> Result<Solution<T>> {
        let count = self.count();
        let dim = self.dim();
        let takes_minority = task.settings.least_inlier_share < 0.5 && !task.is_start_only;
        if takes_minority && curves::affords(count, dim) && !task.settings.noise.needs_brightness()
        {
            return self.solve_as_curve(dropped, task);
        }
        let searched = self.fit_of_a_sample(dropped, task)?;
        let solution =
            self.in_working_form(dropped, task, searched, &|problem| task.run(problem))?;
        Ok(solution.unwrap_or_else(|| task.abandon()))
    }

    /// With many coefficients and far more rows, the whole search is made on a sample. It stands only if it is a clear success,
    /// which it is not if the sample misses a rare column, or has too many outliers to be sure of their share.
    fn fit_of_a_sample(&self, dropped: &[usize], task: &Task<'_, T>) -> Result<Option<Vec<f64>>> {
        const CLEAR_MAJORITY: f64 = 0.7;
        let wanted = SAMPLED_ROWS_EACH * self.dim();
        let is_cold = task.settings.warm_start.is_none() && !task.is_start_only;
        let is_tall = self.dim() > MOST_FOR_SUBSETS && self.count() >= 4 * wanted;
        if !(is_tall && is_cold && dropped.is_empty() && task.settings.reject_outliers) {
            return Ok(None);
        }
        let chosen =
            Vec::from_iter(spread(self.count(), wanted).filter(|&i| self.b.weight(i) > 0.0));
        if 2 * chosen.len() < wanted {
            return Ok(None);
        }
        let rows = Vec::from_iter(chosen.iter().flat_map(|&i| self.a.row(i)).copied());
        let sample = RobustRegression::of(
            Rows::unchecked(rows.into(), self.a.width()),
            self.b.select(&chosen),
        )
        .intercept(self.intercept);
        let fit = |problem: &Recovery<'_>| {
            let best = best_candidate(problem, &task.settings, &task.run)?;
            let evidence = &best.evidence;
            let is_clear = is_success(evidence)
                && evidence.coverage.disputed.is_empty()
                && evidence.inliers as f64 >= CLEAR_MAJORITY * evidence.measurements as f64;
            Ok(is_clear.then(|| problem.coordinates.to_user(&best.answer.x)))
        };
        Ok(task
            .run
            .on_a_sample(chosen.len(), || sample.in_working_form(&[], task, None, &fit))?
            .flatten())
    }

    /// Does `work` on the scaled and, if need be, whitened problem; `None` if the run is stopped first. A `searched` point is in
    /// the user's coordinates.
    fn in_working_form<R>(
        &self,
        dropped: &[usize],
        task: &Task<'_, T>,
        searched: Option<Vec<f64>>,
        work: &dyn Fn(&Recovery<'_>) -> Result<R>,
    ) -> Result<Option<R>> {
        let count = self.count();
        let dim = self.dim();
        let is_sampled = searched.is_some() || (dim <= MOST_FOR_SUBSETS && count > 2 * SAMPLE);
        let isotropy = if searched.is_some() {
            Isotropy::unknown(&self.a)
        } else if self.intercept || count < dim || !dropped.is_empty() {
            Isotropy::default()
        } else {
            Isotropy::of(&self.a, task.settings.seed)
        };
        task.run.spend_samples(isotropy.samples);
        // Only the gated descent needs isotropic rows; all else copes with any.
        let whitened = if dropped.is_empty() && (isotropy.holds || is_sampled || count < dim) {
            None
        } else {
            let mut go_on = |passes: u64| {
                task.run.spend(passes);
                !task.run.is_stopped()
            };
            Some(self.whitened(&Vec::from_iter(0..count), dropped, &mut go_on)?)
        };
        if task.run.is_stopped() {
            return Ok(None);
        }
        let gap = whitened.as_ref().and_then(|whitened| whitened.gap(dropped));
        let has_many =
            whitened.as_ref().is_some_and(|whitened| whitened.basis.rank() > MOST_FOR_SUBSETS);
        let far_out = if has_many { self.far_out_rows() } else { Vec::new() };
        let has_far_out = !far_out.is_empty();
        let (copy, whitening) = whitened
            .filter(|whitened| whitened.basis.rank() > 0)
            .map(|Whitened { rows, basis, magnification }| {
                let mut copy = Rows::unchecked(
                    rows.into_raw_vec_and_offset()
                        .0
                        .into_iter()
                        .map(T::of)
                        .collect::<Vec<T>>()
                        .into(),
                    basis.rank(),
                );
                copy.mask(|i| self.b.weight(i) == 0.0);
                (copy, (basis, magnification))
            })
            .unzip();
        let intercept = self.intercept && copy.is_none();
        let is_raw = copy.is_none() && !isotropy.holds;
        let least_squared_norm =
            if is_raw { sampled_quantile(count, 0.5, |i| self.squared_norm(i)) } else { 0.0 };
        let rows = copy.unwrap_or_else(|| self.a.borrowed());
        let mut working = RobustRegression {
            least_squared_norm,
            intercept,
            far_out,
            rare_rows: if searched.is_some() { Vec::new() } else { self.rows_of_rare_columns() },
            ..RobustRegression::of(rows, self.b.in_units(1.0))
        };
        let unit = self.b.unit(|i| working.row_scale(i));
        working.b = self.b.in_units(unit);
        let coordinates = Coordinates {
            maps: whitening.iter().map(|(basis, _)| basis as &dyn ColumnMap).collect(),
            magnification: whitening.as_ref().map_or(1.0, |whitening| whitening.1),
            column_sizes: self.column_sizes(&working),
            ..Coordinates::scaled(unit, 1)
        };
        let searched = searched
            .map(|point| Searched { point: coordinates.to_working(&point), is_pinned: true });
        let rank = working.dim();
        let working = Typed::new(working);
        let problem = Recovery {
            plan: match () {
                () if !task.settings.reject_outliers => plan::CONVEX,
                () if searched.is_some() => plan::AFTER_A_SAMPLE,
                () if is_sampled => plan::SAMPLED_SUBSETS,
                () if rank <= MOST_FOR_SUBSETS => plan::SUBSETS,
                () if has_far_out => plan::FAR_OUT_ROWS,
                () => plan::MANY_COEFFICIENTS,
            },
            generic: isotropy.generic,
            continuous: isotropy.continuous,
            is_linear: true,
            searched: searched.as_ref(),
            gap,
            ..Recovery::new(
                &working,
                self.b.weights(),
                Geometry::Vector(Symmetry::None),
                coordinates,
            )
        };
        work(&problem).map(Some)
    }

    /// An S-estimate needs a majority. A curve's search ranks its subsets with no such need.
    fn solve_as_curve(&self, dropped: &[usize], task: &Task<'_, T>) -> Result<Solution<T>> {
        task.method.refuse_signal()?;
        let start = vec![0.0; self.dim()];
        let measurements = Vec::from_iter((0..self.count()).map(|i| self.b.get(i)));
        let bound = |free: f64| {
            Vec::from_iter((0..self.dim()).map(|j| if dropped.contains(&j) { 0.0 } else { free }))
        };
        let bounds = [f64::NEG_INFINITY, f64::INFINITY].map(bound);
        let problem = curves::Problem {
            bounds: (!dropped.is_empty()).then_some(&bounds),
            weights: self.b.weights(),
            measurements: Some(&measurements),
            is_linear: true,
            ..curves::Problem::new(self, &start, self.count(), T::PRECISION)
        };
        curves::solve(&problem, &task.settings, &task.run)
    }

    /// The chosen rows of the design, with the intercept's column. Masked ones are zero.
    fn design(&self, chosen: &[usize]) -> Array2<f64> {
        let mut design = Array2::zeros((chosen.len(), self.dim()));
        for (mut row, &i) in
            design.rows_mut().into_iter().zip(chosen).take_while(|_| !is_cancelled())
        {
            let row = row.as_slice_mut().expect("it is row-major");
            if self.b.weight(i) > 0.0 {
                row[self.dim() - 1] = 1.0;
                row.iter_mut()
                    .zip(self.a.row(i))
                    .for_each(|(entry, value)| *entry = value.real_part());
            }
        }
        design
    }

    /// The `dropped` columns are zero in it.
    pub(super) fn whitened(
        &self,
        chosen: &[usize],
        dropped: &[usize],
        go_on: &mut dyn FnMut(u64) -> bool,
    ) -> Result<Whitened> {
        // The design, two rounds' products, and what a linear program keeps for each row.
        check::allocation::<f64>("the whitened copy of a", &[chosen.len(), 3 * self.dim() + 20])?;
        check::allocation::<[f64; 8]>("the whitening of a", &[self.dim(), self.dim()])?;
        let mut design = self.design(chosen);
        dropped.iter().for_each(|&j| design.column_mut(j).fill(0.0));
        Ok(whiten(&design, T::PRECISION, go_on))
    }

    /// Each column's root mean square in a sample of the rows, over the working rows' lengths.
    fn column_sizes(&self, working: &Self) -> Vec<f64> {
        const ENOUGH: usize = 32;
        let is_seen = |&i: &usize| self.b.weight(i) * working.row_scale(i) > 0.0;
        let chosen = Vec::from_iter(spread(self.count(), ENOUGH).filter(is_seen));
        let lengths = Array1::from_iter(chosen.iter().map(|&i| working.row_scale(i)));
        let relative = self.design(&chosen) / lengths.insert_axis(Axis(1));
        relative
            .map_axis(Axis(0), |column| (column.dot(&column) / chosen.len().max(1) as f64).sqrt())
            .to_vec()
    }

    /// The rows in use, or a random sample of them if they are many.
    fn chosen_rows(&self, request: &mut StartRequest<'_, '_>) -> Vec<usize> {
        /// For each coefficient, enough rows for a start that finds the basin.
        const ROWS_EACH: usize = 10;
        let start = request.start;
        let is_far = |i: usize| start == Start::Central && self.far_out[i];
        let used =
            Vec::from_iter((0..self.count()).filter(|&i| request.weight(i) > 0.0 && !is_far(i)));
        let rng: &mut Generator = request.rng;
        let sample = SAMPLE.max(ROWS_EACH * self.dim());
        let mut left = used.len();
        let mut wanted =
            if start != Start::LeastAbsolute && left > 2 * sample { sample } else { left };
        let is_drawn = |_: &usize| {
            let is_drawn = wanted == left || random::index(rng, left) < wanted;
            wanted -= usize::from(is_drawn);
            left -= 1;
            is_drawn
        };
        let mut chosen = Vec::from_iter(used.iter().copied().filter(is_drawn));
        if chosen.len() < used.len() {
            chosen.extend(self.rare_rows.iter().filter(|&&i| !is_far(i)));
            chosen.sort_unstable();
            chosen.dedup();
        }
        chosen
    }

    /// Some of the rows in which a column departs from a value that it has all but throughout. A sample would miss them.
    fn rows_of_rare_columns(&self) -> Vec<usize> {
        const ENOUGH: usize = 12;
        let used = || (0..self.count()).filter(|&i| self.b.weight(i) > 0.0);
        let sample =
            Vec::from_iter(spread(self.count(), SAMPLE).filter(|&i| self.b.weight(i) > 0.0));
        let mut rows = Vec::new();
        for j in (0..self.a.width()).filter(|_| self.count() > 2 * SAMPLE) {
            let value = |i: usize| self.a.row(i)[j].real_part();
            let usual = sampled_quantile(sample.len().min(4 * ENOUGH), 0.5, |k| value(sample[k]));
            if sample.iter().filter(|&&i| value(i) != usual).nth(ENOUGH).is_none() {
                let others = Vec::from_iter(used().filter(|&i| value(i) != usual));
                rows.extend(spread(others.len(), ENOUGH).map(|k| others[k]));
            }
        }
        rows
    }
}

impl<T: Real> Curve for RobustRegression<'_, T> {
    fn values(&self, x: &[f64], terms: &[usize]) -> Result<Values> {
        let design = self.design(terms);
        let responses = Array1::from_iter(terms.iter().map(|&i| self.b.get(i)));
        let residuals = design.dot(&ndarray::aview1(x)) - responses;
        Ok(Values { residuals: residuals.to_vec(), jacobian: Some(design.into_iter().collect()) })
    }
}

impl<T: Real> Recoverable for RobustRegression<'_, T> {
    /// Works on a whitened copy, and counts the reading of the rows that it copies.
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<T> {
        let chosen = self.chosen_rows(&mut request);
        let run = request.run;
        // Without the memory for a copy, the other attempts must do.
        let Some(Whitened { rows, basis, .. }) = self
            .whitened(&chosen, &[], &mut |_| !run.is_stopped())
            .ok()
            .filter(|whitened| whitened.basis.rank() > 0 && !run.is_stopped())
        else {
            return vec![T::zero(); self.dim()];
        };
        let roots = Array1::from_iter(chosen.iter().map(|&i| request.weight(i).sqrt()));
        let responses = Array1::from_iter(chosen.iter().map(|&i| self.b.get(i))) * &roots;
        let rows = rows * roots.insert_axis(Axis(1));
        run.spend_samples(chosen.len() as u64);
        let is_whole_search = request.start == Start::LeastAbsolute;
        let mut fit = quantile_regression(&rows, responses.view(), 0.5, &mut |_| {
            run.spend(u64::from(is_whole_search));
            !run.is_stopped()
        })
        .x;
        if request.start == Start::Subsets && !run.is_stopped() {
            fit = high_breakdown_fit(&rows, &responses, fit, T::PRECISION, request.rng);
        }
        from_reals(&basis.to_user(&fit))
    }

    fn constant_gradients(&self, indices: &[usize], factors: &[f64], out: &mut [f64]) -> bool {
        vectorized(
            #[inline(always)]
            || {
                for ((&i, &factor), out) in
                    indices.iter().zip(factors).zip(out.chunks_exact_mut(self.dim()))
                {
                    let factor = if factor.is_finite() { factor } else { 0.0 };
                    out[self.dim() - 1] = factor;
                    out.iter_mut()
                        .zip(self.a.row(i))
                        .for_each(|(out, value)| *out = factor * value.real_part());
                }
            },
        );
        true
    }

    fn row_scale(&self, i: usize) -> f64 {
        self.squared_norm(i).sqrt()
    }

    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        plain_steps(this, weights)
    }
}
