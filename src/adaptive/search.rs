//! The attempts, and the verdict on each.

use super::descent::Descent;
use super::evidence::{Coverage, Summary, Survey, coverage};
use super::gate::Gate;
use super::least_squares::LeastSquares;
use super::start::{scaled_start, with_another_column};
use super::{Coordinates, Recoverable, SolveOptions, StartRequest};
use crate::linalg::{Factors, all_finite, max_abs};
use crate::pass;

use crate::progress::Trace;
use crate::random::{self, Generator};
use crate::scalar::Element;
use crate::{Result, Solution, Status};

const MOST_ATTEMPTS: usize = 16;
/// The checks of one descent, after which it counts as stalled.
const MOST_SURVEYS: usize = 8;
/// The factor by which the level must fall to count as progress.
const PROGRESS: f64 = 0.7;
/// The largest noise, relative to the signal, that is called a noise floor.
const MOST_NOISE: f64 = 0.1;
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
        rank: data.factors().map_or(1, |factors| factors.rank),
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
    let is_warm = warm_start.is_some();
    let first = warm_start.unwrap_or_else(|| search.start(0, search.rank));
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
        let (x, gate) = match growing {
            Some(factors) => (
                search.grown_start(&mut descent, factors, attempt - 1),
                Gate::for_attempt(attempt - 1),
            ),
            None => (
                search.start(attempt - usize::from(is_warm), search.rank),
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

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    Failed,
    /// A majority fits, with a column of the factors that may have absorbed outliers.
    Spiky,
    /// A majority fits exactly, but that does not settle the answer.
    Flawed,
    /// A noise floor that no second attempt has confirmed yet.
    Noisy,
    /// A majority fits, but other answers would fit it too.
    Unpinned,
    NoiseFloor,
    Converged,
}

impl Verdict {
    fn is_final(self) -> bool {
        self >= Verdict::Unpinned
    }
}

struct Candidate<S> {
    point: Vec<S>,
    verdict: Verdict,
    /// The median relative distance.
    level: f64,
    summary: Summary,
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

    fn survey(&mut self, x: &[D::Number]) -> Survey {
        self.spend(1);
        Survey::new(self.descended, x, &mut self.rng)
    }

    /// Inliers lie within this relative distance when the median is at the tolerance.
    fn inlier_distance(&self) -> f64 {
        (10.0 * self.tolerance).min(self.tolerance.sqrt().max(0.01)).min(MOST_NOISE)
    }

    /// Whether some samples are too close to be outliers but have not converged yet.
    fn has_stragglers(&self, survey: &Survey) -> bool {
        let low = self.inlier_distance();
        let between = survey
            .within((1e3 * low).min(1e-5))
            .zip(survey.within(low))
            .filter(|&(near, fit)| near & !fit);
        between.count() > survey.informative / 100_000
    }

    /// The verdict on a point whose median distance meets the tolerance.
    fn judge_exact(&mut self, point: Vec<D::Number>, survey: &Survey) -> Candidate<D::Number> {
        let (inliers, level) =
            (survey.within(self.inlier_distance()).collect::<Vec<_>>(), survey.median());
        let summary = survey.summarize(&inliers);
        let verdict =
            self.judge_fit(&point, survey, inliers, (8.0 * level).max(D::Number::PRECISION), true);
        Candidate { point, verdict, level, summary }
    }

    /// The verdict on a point that the descent cannot improve.
    fn judge_stalled(&mut self, mut point: Vec<D::Number>, refine: bool) -> Candidate<D::Number> {
        let mut fit = LeastSquares::new(self.data, vec![false; self.data.count()]);
        let (freedom, mut settled) = (self.data.freedom(self.rank), !refine);
        let mut noise = fit.select(&point, freedom).relative;
        for round in 0..12 {
            self.spend(std::mem::take(&mut fit.passes));
            if settled || self.end.is_some() || !(0.0..2.0 * WORTH_REFINING).contains(&noise) {
                break;
            }
            let affordable = (self.trace.budget - self.trace.samples) / self.data.count() as u64;
            let mut moved = point.clone();
            let length = fit.step(&mut moved, noise, affordable.min(100));
            let before = std::mem::replace(&mut noise, fit.select(&moved, freedom).relative);
            if noise.is_nan() || noise > 2.0 * before {
                (noise, settled) = (fit.select(&point, freedom).relative, true);
                continue;
            }
            point = moved;
            settled = length <= (0.02 * noise).max(4.0 * D::Number::PRECISION)
                || (round >= 3 && noise > PROGRESS * before);
            self.report(&point, noise);
        }
        self.spend(fit.passes);
        let survey = self.survey(&point);
        if survey.median() <= self.tolerance {
            return self.judge_exact(point, &survey);
        }
        let summary = survey.summarize(&fit.inliers);
        let quiet = noise <= MOST_NOISE && self.end.is_none();
        let verdict = if quiet {
            self.judge_fit(&point, &survey, fit.inliers, 3.0 * noise, false)
        } else {
            Verdict::Failed
        };
        Candidate { point, verdict, level: survey.median(), summary }
    }

    /// Whether inliers that fit to `closeness` are a majority, and pin the answer down.
    fn judge_fit(
        &mut self,
        x: &[D::Number],
        survey: &Survey,
        inliers: Vec<bool>,
        closeness: f64,
        exact: bool,
    ) -> Verdict {
        let count = inliers.iter().filter(|&&inlier| inlier).count();
        let (flawed, sound) = if exact {
            (Verdict::Flawed, Verdict::Converged)
        } else {
            (Verdict::Failed, Verdict::Noisy)
        };
        if 2 * count <= survey.informative {
            return Verdict::Failed;
        }
        match coverage(self.data, x, &inliers, exact) {
            Coverage::Scarce => return Verdict::Unpinned,
            Coverage::Misfit => return flawed,
            Coverage::Spiky => return Verdict::Spiky,
            Coverage::Sound => {}
        }
        if !survey.is_significant(count, self.data.freedom(self.rank), closeness) {
            return flawed;
        }
        if self.coordinates.generic {
            return sound;
        }
        let mut fit = LeastSquares::new(self.descended, inliers);
        let pinned = fit.has_full_rank(x, random::normals(&mut self.rng, x.len()));
        self.spend(fit.passes);
        // Another attempt may find other inliers, but not twice.
        self.blind_fits += usize::from(!pinned);
        if pinned {
            sound
        } else if self.blind_fits > 1 {
            Verdict::Unpinned
        } else {
            flawed
        }
    }

    /// A noise floor counts once two attempts reach the same one: a local minimum rarely repeats.
    fn better(&self, old: Candidate<D::Number>, new: Candidate<D::Number>) -> Candidate<D::Number> {
        let both_noisy = old.verdict == Verdict::Noisy && new.verdict == Verdict::Noisy;
        let (low, high) = (old.level.min(new.level), old.level.max(new.level));
        let confirmed = both_noisy
            && high <= 1.5 * low
            && self.data.separation(&old.point, &new.point) <= 3.0 * low;
        let better = if (new.verdict, -new.level) > (old.verdict, -old.level) { new } else { old };
        Candidate {
            verdict: if confirmed { Verdict::NoiseFloor } else { better.verdict },
            ..better
        }
    }

    fn conclude(mut self, mut best: Candidate<D::Number>) -> Result<Solution<D::Number>> {
        if self.data.constrain(&mut best.point, &mut self.rng) {
            let (free, judged) = (best.verdict, self.judge_stalled(best.point, false));
            let kept = judged.level <= 2.0 * best.level && judged.verdict == Verdict::Noisy;
            best = Candidate {
                verdict: if kept {
                    free.min(Verdict::NoiseFloor)
                } else {
                    judged.verdict.min(free)
                },
                ..judged
            };
        }
        let status = match best.verdict {
            Verdict::Converged => Status::Converged,
            Verdict::NoiseFloor => Status::NoiseFloor,
            Verdict::Unpinned => Status::Underdetermined,
            Verdict::Spiky | Verdict::Flawed => self.end.unwrap_or(Status::Underdetermined),
            Verdict::Failed | Verdict::Noisy => self.end.unwrap_or(Status::Stalled),
        };
        let Summary { outliers, objective, inlier_residual } = best.summary;
        if D::USER_CODE && !objective.is_finite() {
            pass::mean_loss(self.data, &best.point, &mut [], max_abs(&best.point))?;
        }
        let unit = self.coordinates.measurement_unit;
        let inlier_residual = Some(unit * inlier_residual).filter(|residual| residual.is_finite());
        let point = self.coordinates.answer(best.point)?;
        let solution =
            self.trace.finish(point, status, Some(self.data.count()), Some(unit * objective));
        Ok(Solution { outliers, inlier_residual, ..solution })
    }
}
