//! The attempts: a start, a descent and a verdict, until one is final.

mod verdict;

use super::descent::Descent;
use super::gate::Gate;
use super::start::{scaled_start, with_another_column};
use super::{Coordinates, Recoverable, SolveOptions, StartRequest};
use crate::linalg::{Factors, all_finite, max_abs};
use crate::pass;

use crate::progress::Trace;
use crate::random::{self, Generator};
use crate::scalar::Element;
use crate::{Result, Solution, Status};
use verdict::{Candidate, Verdict};

const MOST_ATTEMPTS: usize = 16;
/// The checks of one descent, after which it counts as stalled.
const MOST_SURVEYS: usize = 8;
/// The factor by which the level must fall to count as progress.
const PROGRESS: f64 = 0.7;
/// The residual level below which a stalled descent is worth a least-squares finish.
const WORTH_REFINING: f64 = 0.25;

/// Solves the working problem `data`, and answers in the user's coordinates.
pub(crate) fn solve<D: Recoverable>(
    data: &D,
    coordinates: &Coordinates<'_, D::Number>,
    options: &SolveOptions<'_, D::Number>,
) -> Result<Solution<D::Number>> {
    let tolerance = options.method.tolerance(D::Number::PRECISION.powf(2.0 / 3.0))?;
    let warm_start = options.method.warm_start(data.variables())?;
    let search_form = data.search_form();
    let mut search = Search {
        data,
        descended: search_form.as_ref().unwrap_or(data),
        coordinates,
        tolerance,
        rank: data.column_count(),
        blind_fits: 0,
        rng: random::seeded(options.run.seed, 0),
        trace: Trace::new(&options.observer, options.method.budget(data.count())?),
        end: None,
    };
    search.trace.samples = coordinates.samples;
    let hopeless = coordinates.singular || data.count() <= data.freedom(search.rank);
    if coordinates.measurement_unit == 0.0 {
        let status = if hopeless { Status::Underdetermined } else { Status::Converged };
        let zero = search.trace.finish(
            vec![Element::of(0.0); data.variables()],
            status,
            Some(data.count()),
            Some(0.0),
        );
        return Ok(Solution { inlier_residual: Some(0.0), ..zero });
    }
    let warm_start = warm_start.map(|x| coordinates.to_working(x)).filter(|x| all_finite(x));
    let first = warm_start.clone().unwrap_or_else(|| search.start(0, search.rank));
    if D::USER_CODE {
        pass::mean_loss(data, &first, &mut [], max_abs(&first))?;
    }
    let mut descent = Descent::new(search.descended);
    search.begin(&mut descent, &first, search.rank);
    let start_passes = search.trace.samples as f64 / data.count() as f64;
    search.report(&first, descent.level);
    let mut best = search.attempt(&mut descent, first, Gate::for_attempt(0));
    for attempt in 1..if hopeless { 0 } else { MOST_ATTEMPTS } {
        if best.verdict.is_final() || search.end.is_some() {
            break;
        }
        let growing = data.factors().filter(|factors| factors.rank > 1 && attempt % 3 != 0);
        let (x, gate) = match (&warm_start, growing) {
            // Cold starts may never get there, and a noise floor needs a second witness.
            (Some(warm), _) if attempt == 3 || attempt == 6 => {
                (warm.clone(), Gate::for_attempt(attempt))
            }
            (_, Some(factors)) => (
                search.grown_start(&mut descent, factors, attempt - 1),
                Gate::for_attempt(attempt - 1),
            ),
            _ => (
                search.start(attempt - usize::from(warm_start.is_some()), search.rank),
                Gate::for_attempt(attempt),
            ),
        };
        search.begin(&mut descent, &x, search.rank);
        let candidate = search.attempt(&mut descent, x, gate);
        // A grown column takes to outliers only if the data has nothing else left for it.
        if growing.is_some() && candidate.verdict == Verdict::Spiky {
            search.rank = (search.rank - 1).max(1);
        }
        best = search.better(best, candidate);
    }
    drop(descent);
    if hopeless {
        best.verdict = Verdict::Unpinned;
    }
    Ok(Solution { start_passes, ..search.conclude(best)? })
}

struct Search<'a, D: Recoverable> {
    data: &'a D,
    /// `data`, or its search form.
    descended: &'a D,
    coordinates: &'a Coordinates<'a, D::Number>,
    tolerance: f64,
    /// Lowered when the factors show spare columns at work on outliers.
    rank: usize,
    /// Fits so far whose inliers left a direction unseen.
    blind_fits: usize,
    rng: Generator,
    trace: Trace<'a, D::Number>,
    /// Set once the budget or the observer ends the search.
    end: Option<Status>,
}

impl<D: Recoverable> Search<'_, D> {
    fn spend(&mut self, passes: u64) {
        self.trace.samples += passes * self.data.count() as u64;
        if self.trace.samples >= self.trace.budget {
            self.end.get_or_insert(Status::BudgetExhausted);
        }
    }

    fn report(&mut self, x: &[D::Number], level: f64) {
        let shown = if self.trace.is_observed() {
            self.coordinates.to_user(x.to_vec())
        } else {
            Vec::new()
        };
        self.end = self
            .trace
            .end_stage(&shown, if level.is_nan() { f64::INFINITY } else { level }, None)
            .or(self.end);
    }

    fn start(&mut self, attempt: usize, rank: usize) -> Vec<D::Number> {
        let mut passes = 0;
        let request = StartRequest {
            attempt,
            rank,
            unexplained: None,
            rng: &mut self.rng,
            passes: &mut passes,
        };
        let (x, samples) = scaled_start(self.data, request);
        self.trace.samples += samples;
        self.spend(passes);
        x
    }

    /// Factors built a column at a time, each from what the fitted ones leave over. That finds
    /// columns too weak to show in a spectral start, and adds none once the fit is exact.
    fn grown_start(
        &mut self,
        descent: &mut Descent<'_, D>,
        factors: Factors,
        attempt: usize,
    ) -> Vec<D::Number> {
        let mut x = self.start(attempt, 1);
        for rank in 1..self.rank {
            self.begin(descent, &x, rank);
            if self.descend(descent, &mut x, Gate::for_growth(), self.tolerance)
                || self.end.is_some()
            {
                break;
            }
            let mut passes = 0;
            let request = StartRequest {
                attempt,
                rank,
                unexplained: None,
                rng: &mut self.rng,
                passes: &mut passes,
            };
            x = with_another_column(self.data, (factors, &x), descent.level, request);
            self.spend(passes);
        }
        x
    }

    fn begin(&mut self, descent: &mut Descent<'_, D>, x: &[D::Number], rank: usize) {
        self.trace.samples += descent.begin(x, rank);
        self.spend(0);
    }

    /// Takes passes until the level is forecast to meet `target`, and says whether it got there.
    fn descend(
        &mut self,
        descent: &mut Descent<'_, D>,
        x: &mut [D::Number],
        gate: Gate,
        target: f64,
    ) -> bool {
        let (mut record, mut idle, mut previous) = (f64::INFINITY, 0, x.to_vec());
        while self.end.is_none() && idle < gate.patience {
            previous.copy_from_slice(x);
            descent.pass(x, gate, &mut self.rng);
            self.spend(1);
            if !all_finite(x) {
                x.copy_from_slice(&previous);
                break;
            }
            self.report(x, descent.level);
            if descent.forecast <= target {
                return true;
            }
            (record, idle) = if descent.level < PROGRESS * record {
                (descent.level, 0)
            } else {
                (record, idle + 1)
            };
        }
        false
    }

    fn attempt(
        &mut self,
        descent: &mut Descent<'_, D>,
        mut x: Vec<D::Number>,
        gate: Gate,
    ) -> Candidate<D::Number> {
        // Whitening magnifies the error on the way back, so aim lower by as much.
        let mut target = self
            .tolerance
            .min((self.tolerance / self.coordinates.magnification).max(8.0 * D::Number::PRECISION));
        for _ in 0..MOST_SURVEYS {
            if !self.descend(descent, &mut x, gate, target) {
                break;
            }
            let survey = self.survey(&x);
            if survey.median() <= self.tolerance.min(2.0 * target) && !self.has_stragglers(&survey)
            {
                return self.judge_exact(x, &survey);
            }
            target *= if descent.level <= target { 0.1 } else { 1.0 };
        }
        self.judge_stalled(x, descent.level < WORTH_REFINING)
    }
}
