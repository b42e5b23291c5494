//! What takes the fresh samples after the start: sums where those are cheap, and otherwise steps.

use super::block::linearize;
use super::dissent::{Dissent, is_stuck};
use super::estimate::Estimate;
use super::findings::Findings;
use super::settings::{Settings, wanted};
use super::steps::Scratch;
use super::streamed::Streamed;
use super::sums::{Context, Sums};
use super::tracker::Tracker;
use super::variance::Shape;
use crate::engine::Metric;
use crate::kernels::Aligned;
use crate::linalg::norm;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::run::tape::{Tape, pass};
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::intake::Chunk;
use crate::solve::evidence::Fit;
use crate::solve::verdict::{Verdict, verdict};
use crate::{Error, NoiseLevel, Result, Scalar, Solution, Status};
use std::ops::Range;
use std::sync::Arc;

pub(super) const CHANGED: &str =
    "a sample's support must be the same each time that it is asked for";
/// Up to so many real unknowns the sums are always kept. With more they cost many times a step, and are
/// kept only if the first samples are not isotropic, or do not see everything.
const FEW_UNKNOWNS: usize = 32;

#[derive(Clone)]
pub(super) enum Follower<S: Scalar> {
    Steps(Box<Tracker<S>>),
    /// With the samples of the block that is being filled.
    Sums(Box<Sums>, Held<S>),
}

impl<S: Scalar> Follower<S> {
    /// Takes over from the solution of the `held` samples, which have these measurements.
    pub fn new<D: Streamed<Number = S>>(
        held: &D,
        measurements: &[f64],
        solution: &Solution<S>,
        settings: &Settings<S>,
    ) -> Self {
        let x = solution.point.to_vec();
        let status = solution.status;
        let reals = x.len() * S::PARTS;
        // Fresh samples can supply what a linear problem lacked, but cannot show a second sign.
        let is_ambiguous = status == Status::Underdetermined
            && !(D::IS_LINEAR || D::USER_CODE)
            && held.count() >= wanted(reals);
        let findings = Findings::new(status, solution.relative_error, is_ambiguous);
        let is_noisy = status.is_success() && status != Status::Converged;
        // An exact answer has nothing left to sum, and only steps can still find a basin.
        let has_use = is_noisy
            || status == Status::Underdetermined
            || (D::IS_LINEAR && status == Status::Stalled);
        let is_affordable = has_use && settings.may_start_again(reals);
        let is_sure = is_affordable && (reals <= FEW_UNKNOWNS || !is_noisy);
        let metric = (!is_sure)
            .then(|| Metric::of_gradients(held, held.count(), &x, settings.seed))
            .flatten();
        if is_sure || (is_affordable && metric.is_some()) {
            let deviation = solution.inlier_residual.unwrap_or(0.0);
            let noise = solution.noise.unwrap_or(NoiseLevel {
                deviation,
                read: deviation,
                ..NoiseLevel::default()
            });
            let symmetry = held.symmetry(&x).map(|direction| as_reals(&direction));
            let mut sums = Sums::new(as_reals(&x), symmetry, noise, findings);
            take_block(&mut sums, held, measurements, settings);
            return Follower::Sums(sums.into(), Held::default());
        }
        let mut tracker = Tracker {
            x: Aligned::of(&x),
            whitening: metric.map(Arc::new),
            variance: solution.noise.filter(|_| is_noisy).map_or_else(Shape::default, Shape::of),
            findings,
            held: if is_stuck(measurements, x.len()) { 0 } else { held.count() as u64 },
            ..Tracker::default()
        };
        tracker.prime(held, settings);
        if is_noisy {
            let estimate = Estimate::new(&tracker.x, &tracker.window, tracker.variance, settings);
            tracker.estimate = Some(estimate.resting_on(held.count()));
        }
        tracker.begin_window(held, settings);
        Follower::Steps(tracker.into())
    }

    /// The samples until its window or block ends.
    pub fn until_news(&self) -> usize {
        match self {
            Follower::Steps(tracker) => tracker.until_window_ends(),
            Follower::Sums(sums, block) => Sums::block_len(sums.now.x.len()) - block.len(),
        }
    }

    /// Takes some of a chunk's samples, no more than [`until_news`](Self::until_news).
    pub fn take<D: Streamed<Number = S>>(
        &mut self,
        chunk: &Chunk<'_, D>,
        slots: Range<usize>,
        settings: &Settings<S>,
        scratch: &mut Scratch<D>,
    ) -> Result<()> {
        match self {
            Follower::Steps(tracker) => tracker.take(chunk, slots, settings, scratch),
            Follower::Sums(sums, block) => {
                settings.hold(chunk, slots, block, scratch)?;
                if block.len() == Sums::block_len(sums.now.x.len()) {
                    let data =
                        block.problem(chunk.data).ok_or_else(|| Error::unsupported(CHANGED))?;
                    take_block(sums, &data, &block.measurements, settings);
                    block.truncate(0, 0);
                }
                Ok(())
            }
        }
    }

    /// The samples that dissent, and those that bear the point out.
    pub fn standing(&self) -> (Dissent, u64) {
        match self {
            Follower::Steps(tracker) => (tracker.dissent, tracker.support()),
            Follower::Sums(sums, _) => (sums.dissent, sums.support),
        }
    }

    /// Whether its predictions have been far better than a constant's.
    pub fn beats_constant(&self) -> bool {
        let [own, constant] = match self {
            Follower::Steps(tracker) => tracker.findings.errors,
            Follower::Sums(sums, _) => sums.findings.errors,
        };
        2.0 * own < constant
    }

    /// Whether more samples can change nothing.
    pub fn is_done(&self, settings: &Settings<S>) -> bool {
        match self {
            Follower::Steps(tracker) => tracker.is_done(),
            Follower::Sums(sums, _) => {
                sums.is_exact(settings)
                    && sums.is_carried()
                    && sums.support > 0
                    && sums.dissent.samples == 0
            }
        }
    }

    /// The point, but for a block that is not yet full.
    pub fn point(&self) -> Vec<S> {
        match self {
            Follower::Steps(tracker) => tracker.point(),
            Follower::Sums(sums, _) => from_reals(&sums.now.x.to_vec()),
        }
    }

    /// The error relative to the signal, for plots.
    pub fn level(&self) -> f64 {
        match self {
            Follower::Steps(tracker) => tracker.level(),
            Follower::Sums(sums, _) => {
                norm(&sums.standard_errors(S::PRECISION).to_vec())
                    / norm(&self.point()).max(f64::MIN_POSITIVE)
            }
        }
    }

    pub fn solution<D: Streamed<Number = S>>(
        &self,
        shape: &D,
        settings: &Settings<S>,
    ) -> Solution<S> {
        let (mut sums, block) = match self {
            Follower::Steps(tracker) => return tracker.solution(shape, settings),
            Follower::Sums(sums, block) => (sums.clone(), block),
        };
        if let Some(data) = block.problem(shape) {
            take_block(&mut sums, &data, &block.measurements, settings);
        }
        let point = from_reals(&sums.now.x.to_vec());
        let errors = sums.standard_errors(S::PRECISION);
        let error = (norm(&errors.to_vec()) / shape.size(&point)).max(S::PRECISION);
        let evidence = sums.evidence(settings, D::IS_LINEAR, error);
        let is_doubted = evidence.fit == Fit::Poor && sums.dissent.casts_doubt(sums.support, 0);
        let Verdict { status, reason } =
            verdict(&evidence, is_doubted.then_some(Status::StreamEnded));
        let is_success = status.is_success() && error.is_finite();
        Solution {
            reason: if status == Status::StreamEnded { sums.dissent.reason() } else { reason },
            relative_error: is_success.then_some(error),
            standard_errors: (is_success && D::IS_LINEAR).then_some(errors),
            noise: status.is_success().then(|| sums.noise()),
            inlier_residual: Some(sums.noise().deviation),
            ..Solution::new(point, status, 0, None)
        }
    }

    /// Whether its parts are those of a run on that problem.
    pub fn fits(&self, shape: &impl Buffer) -> bool {
        let reals = shape.variables() * S::PARTS;
        match self {
            Follower::Steps(tracker) => tracker.fits(shape.variables()),
            Follower::Sums(sums, block) => {
                sums.fits(reals)
                    && block.fits(shape.sample_len())
                    && block.len() < Sums::block_len(reals)
            }
        }
    }

    /// Passes the follower, if there is one. It comes last on the tape.
    pub fn pass(follower: &mut Option<Self>, tape: &mut Tape) {
        let (mut tracker, mut sums, mut block) = match follower.take() {
            Some(Follower::Steps(tracker)) => (Some(*tracker), None, Held::default()),
            Some(Follower::Sums(sums, block)) => (None, Some(*sums), block),
            None => (None, None, Held::default()),
        };
        pass!(tape: tracker);
        tape.extension(|tape| {
            tracker.iter_mut().for_each(|tracker| tracker.pass_extension(tape));
            pass!(tape: sums, block);
        });
        let steps = tracker.map(|tracker| Follower::Steps(tracker.into()));
        *follower = steps.or(sums.map(|sums| Follower::Sums(sums.into(), block)));
    }
}

fn take_block<D: Streamed>(
    sums: &mut Sums,
    data: &D,
    measurements: &[f64],
    settings: &Settings<D::Number>,
) {
    let context =
        Context { settings, has_intensities: D::HAS_INTENSITIES, is_linear: D::IS_LINEAR };
    sums.take(&|x| linearize(data, x), measurements, &context);
}
