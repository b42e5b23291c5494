//! The verdict on each attempt, and on the best of them.

use super::{PROGRESS, Search, WORTH_REFINING};
use crate::adaptive::Recoverable;
use crate::adaptive::evidence::{Coverage, Summary, Survey, coverage};
use crate::adaptive::least_squares::LeastSquares;
use crate::linalg::max_abs;
use crate::scalar::Element;
use crate::{Result, Solution, Status, pass, random};

/// The largest noise, relative to the signal, that is called a noise floor.
const MOST_NOISE: f64 = 0.1;

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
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
    pub fn is_final(self) -> bool {
        self >= Verdict::Unpinned
    }
}

pub(super) struct Candidate<S> {
    point: Vec<S>,
    pub verdict: Verdict,
    /// The median relative distance.
    level: f64,
    summary: Summary,
}

impl<D: Recoverable> Search<'_, D> {
    pub(super) fn survey(&mut self, x: &[D::Number]) -> Survey {
        self.spend(1);
        Survey::new(self.descended, x, &mut self.rng)
    }

    /// Inliers lie within this relative distance when the median is at the tolerance.
    fn inlier_distance(&self) -> f64 {
        (10.0 * self.tolerance).min(self.tolerance.sqrt().max(0.01)).min(MOST_NOISE)
    }

    /// Whether some samples are too close to be outliers but have not converged yet.
    pub(super) fn has_stragglers(&self, survey: &Survey) -> bool {
        let low = self.inlier_distance();
        let between = survey
            .within((1e3 * low).min(1e-5))
            .zip(survey.within(low))
            .filter(|&(near, fit)| near & !fit);
        between.count() > survey.informative / 100_000
    }

    /// The verdict on a point whose median distance meets the tolerance.
    pub(super) fn judge_exact(
        &mut self,
        point: Vec<D::Number>,
        survey: &Survey,
    ) -> Candidate<D::Number> {
        let (inliers, level) =
            (survey.within(self.inlier_distance()).collect::<Vec<_>>(), survey.median());
        let summary = survey.summarize(&inliers);
        let verdict =
            self.judge_fit(&point, survey, inliers, (8.0 * level).max(D::Number::PRECISION), true);
        Candidate { point, verdict, level, summary }
    }

    /// The verdict on a point that the descent cannot improve.
    pub(super) fn judge_stalled(
        &mut self,
        mut point: Vec<D::Number>,
        refine: bool,
    ) -> Candidate<D::Number> {
        let mut fit = LeastSquares::new(self.data, vec![false; self.data.count()]);
        let (freedom, mut settled) = (self.data.freedom(self.rank), !refine);
        let mut noise = fit.select(&point, freedom);
        for round in 0..12 {
            self.spend(std::mem::take(&mut fit.passes));
            if settled || self.end.is_some() || !(0.0..2.0 * WORTH_REFINING).contains(&noise) {
                break;
            }
            let affordable = (self.trace.budget - self.trace.samples) / self.data.count() as u64;
            let mut moved = point.clone();
            let length = fit.step(&mut moved, noise, affordable.min(100));
            let before = std::mem::replace(&mut noise, fit.select(&moved, freedom));
            if noise.is_nan() || noise > 2.0 * before {
                (noise, settled) = (fit.select(&point, freedom), true);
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
    pub(super) fn better(
        &self,
        old: Candidate<D::Number>,
        new: Candidate<D::Number>,
    ) -> Candidate<D::Number> {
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

    pub(super) fn conclude(
        mut self,
        mut best: Candidate<D::Number>,
    ) -> Result<Solution<D::Number>> {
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
