//! A matrix whose columns are variables, each in its own unit and with its own noise.
//!
//! Its short rows cannot pin their own scores down, so those are integrated out: this is factor analysis, by
//! expectation–maximization on the cells that are no outliers. The rank is chosen on rows that the fit never saw.

use super::model::Model;
use super::profile::{Posterior, Profile};
use super::session::Session;

use crate::NoiseLevel;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Qr, quantile, random, solve_positive, spread, symmetric_function};
use crate::solve::prediction::Prediction;
use crate::solve::report::Summary;
use ndarray::{Array1, Array2, Axis, concatenate, s};

/// The rows and the cells that the columns' parameters are fitted to, at the most.
const MOST_ROWS: usize = 2000;
const MOST_CELLS: usize = 200_000;
const MOST_RANK: usize = 32;
/// The rows are split in so many folds. With this many cells, testing on one fold is enough.
const FOLDS: usize = 3;
const CELLS_FOR_ONE_FOLD: f64 = 6000.0;
/// The iterations at each rank that is tried, and at the end.
const ITERATIONS: usize = 12;
const LAST_ITERATIONS: usize = 25;
/// The share of the held-out loss that a higher rank must remove.
const WORTH: f64 = 0.003;
/// In a comparison, no miss counts for more than so many of its column's spreads.
const FAR: f64 = 4.0;

/// Some rows, with each column less its median and over its spread. A missing cell is zero, with weight zero.
struct Cells {
    values: Array2<f64>,
    weights: Array2<f64>,
}

pub(super) struct Table {
    cells: Cells,
    medians: Array1<f64>,
    spreads: Array1<f64>,
    profile: Profile,
    /// How the profile predicted the cells of rows that it never saw, beside their columns' medians.
    pub prediction: Prediction,
}

impl Table {
    /// Fits all but the held-out entries.
    pub fn select(session: &mut Session<'_, '_>) -> Self {
        let mut cells = Cells::of(session);
        let sample = cells.sampled_rows();
        let standards =
            Array1::from_iter((0..cells.values.ncols()).map(|j| cells.standard(&sample, j)));
        let medians = standards.mapv(|(median, _)| median);
        let spreads = standards.mapv(|(_, spread)| spread);
        cells.values -= &medians;
        cells.values /= &spreads;
        cells.values.zip_mut_with(&cells.weights, |value, &weight| {
            *value = if weight > 0.0 { value.clamp(-1e100, 1e100) } else { 0.0 }
        });

        let known = Cells { values: cells.values.clone(), weights: cells.known_weights(session) };
        let mut order = sample.clone();
        random::shuffle(&mut session.rng, &mut order);
        let (profile, prediction) = cross_validated(session, &known.select(&order));
        let profile = known.select(&sample).improved(session, profile, ITERATIONS);
        Table { cells, medians, spreads, profile, prediction }
    }

    /// How much better it predicts the held-out entries than a model with these `residuals` on them does.
    pub fn gain_over(&self, session: &Session<'_, '_>, residuals: &[f64]) -> Prediction {
        let weights = self.cells.known_weights(session);
        let rejects = session.settings.reject_outliers;
        let mut last = None::<(usize, Array1<f64>)>;
        let mut own = Vec::new();
        let mut other = Vec::new();
        for (entry, residual) in session.held_out.iter().zip(residuals) {
            let [row, column] = entry.at;
            let misses =
                last.take().filter(|(earlier, _)| *earlier == row).map(|(_, misses)| misses);
            let misses = misses.unwrap_or_else(|| {
                self.profile.posterior(self.cells.values.row(row), weights.row(row), rejects).misses
            });
            own.push(misses[column].clamp(-FAR, FAR));
            other.push((residual / entry.weight.sqrt() / self.spreads[column]).clamp(-FAR, FAR));
            last = Some((row, misses));
        }
        Prediction::of(&own, &other, false)
    }

    /// Fits all the entries. Returns the factors, the profile in the entries' units, and the residuals' summary.
    pub fn finish(self, session: &mut Session<'_, '_>) -> (Model, Profile, Summary) {
        let Table { cells, medians, spreads, profile, .. } = self;
        let standard =
            cells.select(&cells.sampled_rows()).improved(session, profile, LAST_ITERATIONS);
        let (rows, columns) = cells.values.dim();
        let mut scores = Array2::zeros((rows, standard.rank()));
        let mut is_outlier = Array2::from_elem((rows, columns), false);
        for row in (0..rows).take_while(|_| !is_cancelled()) {
            let posterior = cells.posterior(session, &standard, row);
            scores.row_mut(row).assign(&posterior.scores);
            is_outlier.row_mut(row).assign(&posterior.weights.mapv(|weight| weight == 0.0));
        }
        session.run.spend(2);
        let profile = Profile {
            means: standard.means * &spreads + medians,
            loadings: standard.loadings * spreads.view().insert_axis(Axis(1)),
            deviations: standard.deviations * spreads * session.mean_weight.sqrt(),
        };
        let mut model = Model::new([rows, columns], true);
        model.sides[1].column_mut(1).assign(&profile.means);
        for (side, free) in model.sides.iter_mut().zip([&scores, &profile.loadings]) {
            *side = concatenate![Axis(1), *side, *free].as_standard_layout().into_owned();
        }
        let mut outliers = Vec::new();
        let mut absolute = 0.0;
        let mut squares = 0.0;
        session.entries.each(0..session.entries.count, |i, entry| {
            let residual = entry.value - model.predict(entry.at);
            absolute += entry.weight * residual.abs();
            match (entry.weight > 0.0, is_outlier[entry.at]) {
                (true, true) => outliers.push(i),
                (true, false) => squares += residual * residual,
                (false, _) => {}
            }
        });
        let deviation = profile.deviations.pow2().mean().unwrap_or(0.0).sqrt();
        let summary = Summary {
            objective: Some(absolute / session.entries.count as f64),
            inlier_residual: Some((squares / (session.count - outliers.len()) as f64).sqrt()),
            noise: Some(NoiseLevel { deviation, read: deviation, ..NoiseLevel::default() }),
            outliers,
        };
        (model, profile, summary)
    }
}

/// The profile of the rank that predicts unseen rows best, each cell from the rest of its row, and how well it does.
fn cross_validated(session: &mut Session<'_, '_>, cells: &Cells) -> (Profile, Prediction) {
    let (rows, columns) = cells.values.dim();
    let first = Profile {
        means: Array1::zeros(columns),
        loadings: Array2::zeros((columns, 0)),
        deviations: Array1::ones(columns),
    };
    let fold = |k: usize| {
        let (tested, fitted): (Vec<usize>, Vec<usize>) =
            (0..rows).partition(|row| row % FOLDS == k);
        (cells.select(&fitted), cells.select(&tested), first.clone())
    };
    let mut folds = Vec::from_iter(
        (0..if cells.weights.sum() < CELLS_FOR_ONE_FOLD { FOLDS } else { 1 }).map(fold),
    );
    let most = MOST_RANK.min(columns - 1);
    let mut best = (first, Prediction::default());
    let mut least = f64::INFINITY;
    let mut in_vain = 0;
    let mut rank = 0;
    while in_vain < 2 && !session.run.has_ended() {
        let mut own = Vec::new();
        let mut trivial = Vec::new();
        for (fitted, tested, profile) in &mut folds {
            let widened = fitted.widened(session, profile, rank);
            *profile = fitted.improved(session, widened, ITERATIONS);
            for row in 0..tested.values.nrows() {
                let misses = tested.posterior(session, profile, row).misses;
                for j in (0..columns).filter(|&j| tested.weights[[row, j]] > 0.0) {
                    own.push(misses[j]);
                    trivial.push(tested.values[[row, j]].clamp(-FAR, FAR));
                }
            }
        }
        // Huber's loss, up to a bound: outliers among the tested cells must not decide.
        let loss: f64 = own
            .iter()
            .map(|miss| miss.abs().min(5.0 * FAR))
            .map(|size| size.min(2.0) * (2.0 * size - size.min(2.0)))
            .sum();
        in_vain += 1;
        if loss < (1.0 - WORTH) * least {
            own.iter_mut().for_each(|miss| *miss = miss.clamp(-FAR, FAR));
            best = (
                folds[0].2.clone(),
                Prediction { is_saturated: true, ..Prediction::of(&own, &trivial, false) },
            );
            least = loss;
            in_vain = 0;
        }
        if rank == most {
            break;
        }
        rank = most.min(rank + (rank / 2).max(1));
    }
    best
}

impl Cells {
    /// In the entries' own units. Those that share a place are averaged.
    fn of(session: &Session<'_, '_>) -> Self {
        let mut values = Array2::zeros(session.entries.shape);
        let mut weights = Array2::<f64>::zeros(session.entries.shape);
        session.entries.each(0..session.entries.count, |_, entry| {
            let weight = entry.weight / session.mean_weight;
            weights[entry.at] += weight;
            values[entry.at] += if weight > 0.0 {
                (entry.value - values[entry.at]) * weight / weights[entry.at]
            } else {
                0.0
            };
        });
        Cells { values, weights }
    }

    /// The weights, with zero for each held-out entry.
    fn known_weights(&self, session: &Session<'_, '_>) -> Array2<f64> {
        let mut weights = self.weights.clone();
        session.held_out.iter().for_each(|entry| weights[entry.at] = 0.0);
        weights
    }

    fn sampled_rows(&self) -> Vec<usize> {
        let (rows, columns) = self.values.dim();
        spread(rows, MOST_ROWS.min(MOST_CELLS / columns)).collect()
    }

    fn select(&self, rows: &[usize]) -> Self {
        Cells {
            values: self.values.select(Axis(0), rows),
            weights: self.weights.select(Axis(0), rows),
        }
    }

    /// A column's median and its spread, which is the standard deviation if it is normal.
    fn standard(&self, rows: &[usize], column: usize) -> (f64, f64) {
        /// Nine tenths of normal numbers lie within so many deviations.
        const NINE_TENTHS: f64 = 1.645;
        let seen = rows.iter().filter(|&&row| self.weights[[row, column]] > 0.0);
        let mut values = Vec::from_iter(seen.map(|&row| self.values[[row, column]]));
        let median = quantile(&mut values, 0.5);
        values.iter_mut().for_each(|value| *value = (*value - median).abs());
        let usual = quantile(&mut values, 0.9) / NINE_TENTHS;
        // A column that seldom differs from its median, as an indicator, has a spread all the same.
        values.retain(|&size| size > 0.0);
        let spreads = [usual, quantile(&mut values, 0.5) / 3.0, 1e-12 * median.abs()];
        (
            median,
            spreads
                .into_iter()
                .find(|spread| spread.is_normal())
                .unwrap_or(f64::MIN_POSITIVE.powf(0.25)),
        )
    }

    fn posterior(&self, session: &Session<'_, '_>, profile: &Profile, row: usize) -> Posterior {
        profile.posterior(
            self.values.row(row),
            self.weights.row(row),
            session.settings.reject_outliers,
        )
    }

    /// With columns up to that `rank`, along the strongest directions of the residuals.
    fn widened(&self, session: &mut Session<'_, '_>, profile: &Profile, rank: usize) -> Profile {
        if rank == profile.rank() {
            return profile.clone();
        }
        let mut residuals = self.values.clone();
        for (row, mut own) in
            residuals.rows_mut().into_iter().enumerate().take_while(|_| !is_cancelled())
        {
            let posterior = self.posterior(session, profile, row);
            own -= &profile.predict(&posterior.scores);
            own *= &(posterior.weights.sqrt() / &profile.deviations);
        }
        let shape = (residuals.ncols(), rank - profile.rank());
        let mut directions =
            Array2::from_shape_simple_fn(shape, || random::normal::<f64>(&mut session.rng));
        for _ in 0..2 {
            directions = Qr::new(residuals.t().dot(&residuals.dot(&directions)).view()).q;
        }
        let sizes = (residuals.dot(&directions).pow2().sum_axis(Axis(0)) * 0.5
            / residuals.nrows() as f64)
            .sqrt();
        let new = directions * sizes * profile.deviations.view().insert_axis(Axis(1));
        Profile { loadings: concatenate![Axis(1), profile.loadings, new], ..profile.clone() }
    }

    fn improved(
        &self,
        session: &Session<'_, '_>,
        mut profile: Profile,
        iterations: usize,
    ) -> Profile {
        for _ in (0..iterations).take_while(|_| !session.run.has_ended()) {
            session.run.spend_samples(self.weights.sum() as u64);
            match self.step(session, &profile) {
                Some(next) => profile = next,
                None => break,
            }
        }
        profile
    }

    /// One iteration: each column's regression on the rows' scores, with allowance for their errors.
    fn step(&self, session: &Session<'_, '_>, profile: &Profile) -> Option<Profile> {
        /// A column's noise is drawn towards the others' as by so many cells, and is never below this.
        const PRIOR_CELLS: f64 = 2.0;
        const LEAST_VARIANCE: f64 = 1e-12;
        let (rows, columns) = self.values.dim();
        let width = profile.rank() + 1;
        // With x = (1, z): each row's expected x, and its expected xxᵀ as one line.
        let mut firsts = Array2::ones((rows, width));
        let mut seconds = Array2::zeros((rows, width * width));
        let mut weights = Array2::zeros((rows, columns));
        for row in (0..rows).take_while(|_| !is_cancelled()) {
            let posterior = self.posterior(session, profile, row);
            firsts.slice_mut(s![row, 1..]).assign(&posterior.scores);
            let mut second =
                Array2::from_shape_fn((width, width), |(k, l)| firsts[[row, k]] * firsts[[row, l]]);
            second.slice_mut(s![1.., 1..]).scaled_add(1.0, &posterior.covariance);
            seconds.row_mut(row).assign(&second.flatten());
            weights.row_mut(row).assign(&posterior.weights);
        }
        let grams = weights.t().dot(&seconds);
        let weighted = &weights * &self.values;
        let pulls = weighted.t().dot(&firsts);
        let mut squares = (weighted * &self.values).sum_axis(Axis(0));
        let mut solved = Array2::zeros((columns, width));
        for j in 0..columns {
            let mut gram = grams.row(j).to_vec();
            // A loading has a standard normal prior, and the mean next to none.
            (0..width).for_each(|k| {
                gram[k * (width + 1)] += if k == 0 { 1e-9 } else { profile.deviations[j].powi(2) }
            });
            solved.row_mut(j).assign(&Array1::from(solve_positive(&gram, pulls.row(j).to_vec())?));
            squares[j] = (squares[j] - solved.row(j).dot(&pulls.row(j))).max(0.0);
        }
        let counts = weights.map_axis(Axis(0), |column| {
            (column.iter().filter(|&&weight| weight > 0.0).count() as f64 - 1.0).max(1.0)
        });
        let typical = (&squares / &counts + 1e-9).ln().mean()?.exp();
        let variances = (squares + PRIOR_CELLS * typical) / (counts + PRIOR_CELLS);

        // Making the scores standard again changes no prediction, and speeds the iteration up many times.
        let moments = seconds.mean_axis(Axis(0))?.into_shape_with_order((width, width)).ok()?;
        let centre = moments.slice(s![0, 1..]);
        let covariance = Array2::from_shape_fn((width - 1, width - 1), |(k, l)| {
            moments[[k + 1, l + 1]] - centre[k] * centre[l]
        });
        let loadings = solved.slice(s![.., 1..]);
        let next = Profile {
            means: loadings.dot(&centre) + solved.column(0),
            loadings: loadings
                .dot(&symmetric_function(&covariance, |variance| variance.max(0.0).sqrt())),
            deviations: variances.mapv(|variance| variance.max(LEAST_VARIANCE).sqrt()),
        };
        (next.means.sum() + next.loadings.sum() + next.deviations.sum()).is_finite().then_some(next)
    }
}
