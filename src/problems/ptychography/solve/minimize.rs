//! Descent on the inliers' loss, with as much history as the memory allows.

use super::super::probe::largest;

use super::passes::Rule;
use super::prior::Prior;
use super::session::Session;
use super::survey::Survey;
use crate::kernels::vectorized;
use crate::linalg::{Lbfgs, Objective, Step, parallel_map, scale};
use crate::solve::noise::Variance;
use crate::{Complex, Real, Scalar};

/// The share of the peak light below which no pixel's weight grows.
const LEAST_DAMPING: f64 = 1e-6;
/// The iterations over which progress is judged.
const WINDOW: usize = 3;

/// The inverse of a bound on the Hessian's diagonal, for the object, the probe, the positions and the calibration.
struct Weights<T>([Vec<T>; 4]);

impl<T: Real> Weights<T>
where
    Complex<T>: Scalar,
{
    /// With the prior for residuals like those of the `survey`. Dim pixels are held back as far as those
    /// are large.
    fn at(session: &Session<'_, '_, T>, x: &[Complex<T>], survey: &Survey) -> (Self, Prior) {
        let sums = &survey.total;
        let problem = session.problem;
        let scan = &session.problem.optics.scan;
        let [light, _] = session.light(x);
        let level = sums.fit.level().min(1.0);
        let peak = largest(light.iter().copied());
        let object = scan.parts(x)[0];
        let mut of_object = vec![T::zero(); scan.lens()[0]];
        let damping = level + LEAST_DAMPING;
        scan.illuminate(&session.used, &light, &mut of_object, |total, _| total);
        let mut seen = vec![T::zero(); scan.window_len()];
        let lines = seen.chunks_exact_mut(scan.window[1]).enumerate().collect();
        parallel_map(lines, |(line, totals): (usize, &mut [T])| {
            vectorized(
                #[inline(always)]
                || {
                    for &k in &session.used {
                        totals
                            .iter_mut()
                            .zip(&object[scan.line(k, line)])
                            .for_each(|(total, z)| *total += z.norm_sqr());
                    }
                },
            )
        });
        let prior =
            Prior::new(problem, x, (sums.fit.misfit / sums.count, level), [&of_object, &seen]);
        let [floor, stiffness] =
            [damping * peak + prior.curvatures[0], prior.curvatures[1]].map(T::of);
        of_object.iter_mut().for_each(|total| *total = (*total + floor).recip());
        let mean =
            T::of(seen.iter().map(|total| total.real_part()).sum::<f64>() / seen.len() as f64);
        // A probe that is kept as its spectrum can have but one weight.
        let share = T::of(if problem.optics.subpixel { 1.0 } else { damping.min(1.0) });
        let of_probe = seen
            .iter()
            .map(|&total| ((T::one() - share) * total + share * mean + stiffness).recip());
        let of_positions = session.position_weights(x, &light).into_iter().map(T::of);
        let of_gains =
            survey.pulls.iter().zip(&survey.restraints).map(|(pulls, restraint)| {
                f64::from(session.fits_gains) / (pulls.gain[1] + restraint)
            });
        let of_background =
            session.used.iter().map(|&k| survey.pulls[k].background[1]).sum::<f64>().recip();
        let of_calibration = of_gains.chain([of_background]).map(T::of);
        let mut weights = [
            of_object,
            of_probe.cycle().take(scan.lens()[1]).collect(),
            of_positions.collect(),
            of_calibration.collect(),
        ];
        weights
            .iter_mut()
            .flatten()
            .filter(|weight| !weight.is_finite())
            .for_each(|weight| *weight = T::zero());
        (Weights(weights), prior)
    }

    fn apply(&self, mut v: &mut [Complex<T>]) {
        for weights in &self.0 {
            let part =
                v.split_off_mut(..weights.len()).expect("there is a weight for each unknown");
            vectorized(
                #[inline(always)]
                || part.iter_mut().zip(weights).for_each(|(z, &weight)| *z = z.scale(weight)),
            );
        }
    }
}

/// How many secants fit in a byte a measurement, beside the gradient, a direction and the weights.
fn affordable_secants(measurements: usize, point_bytes: usize, level: f64) -> usize {
    /// So much is no burden on any machine. A close fit has many digits to go, and gets more.
    const TRIFLING_BYTES: [usize; 2] = [8 << 20, 48 << 20];
    const CLOSE: f64 = 0.01;
    const MOST: usize = 32;
    /// A scan with more measurements may not be in memory, and they earn less.
    const AMPLE_BYTES: usize = 192 << 20;
    let earned = measurements.min(AMPLE_BYTES).max(measurements / 16);
    let bytes = earned.max(TRIFLING_BYTES[usize::from(level < CLOSE)]);
    ((bytes / point_bytes).saturating_sub(3) / 2).clamp(1, MOST)
}

/// The inliers' loss with the prior's penalty.
struct Penalized<'p, 'a, 'r, T: Real> {
    session: &'p mut Session<'a, 'r, T>,
    rule: Rule<'p>,
    weights: Weights<T>,
    prior: Prior,
    restraints: &'p [f64],
    /// The residual's level at the latest trial.
    level: f64,
}

impl<T: Real> Objective<Complex<T>> for Penalized<'_, '_, '_, T>
where
    Complex<T>: Scalar,
{
    fn evaluate(&mut self, x: &[Complex<T>], gradient: &mut [Complex<T>]) -> f64 {
        let fit = self.session.passes.descent(x, &self.session.used, self.rule, gradient);
        self.session.spend(self.session.used.len());
        let mut penalty = self.prior.add(self.session.problem, x, gradient);
        let dim = self.session.problem.dim();
        for ((&restraint, gain), downhill) in
            self.restraints.iter().zip(&x[dim..]).zip(&mut gradient[dim..])
        {
            penalty += restraint * gain.re.real_part().powi(2);
            *downhill -= gain.scale(T::of(restraint));
        }
        scale(-1.0, gradient);
        self.level = fit.level();
        // A pass that was cut short has only a part of the loss.
        if self.session.run.is_stopped() { f64::NAN } else { 0.5 * (fit.misfit + penalty) }
    }

    fn precondition(&self, v: &mut [Complex<T>]) {
        self.weights.apply(v);
    }

    /// The background, which comes last, is never negative.
    fn project(&self, x: &mut [Complex<T>]) {
        let background = &mut x[x.len() - 1].re;
        *background = background.max(T::zero());
    }

    fn hold(&self, x: &[Complex<T>], gradient: &[Complex<T>], v: &mut [Complex<T>]) {
        let last = x.len() - 1;
        if x[last].re <= T::zero() && gradient[last].re > T::zero() {
            v[last] = Complex::default();
        }
    }

    fn precision(&self) -> f64 {
        T::PRECISION
    }

    fn has_ended(&self) -> bool {
        self.session.run.has_ended()
    }
}

/// A descent ends once the level has fallen to `level`, or an iteration lowers the loss by less than the
/// fraction `least_gain`.
pub(super) struct Goal {
    pub level: f64,
    pub least_gain: f64,
}

/// Returns the level, and whether the descent ended for lack of progress.
pub(super) fn minimize<T: Real>(
    session: &mut Session<'_, '_, T>,
    x: &mut Vec<Complex<T>>,
    variance: Option<Variance>,
    survey: &Survey,
    goal: Goal,
) -> (f64, bool)
where
    Complex<T>: Scalar,
{
    let patterns = &session.problem.patterns;
    let secants = affordable_secants(
        patterns.count * patterns.len(),
        size_of_val(&x[..]),
        survey.total.fit.level(),
    );
    let (weights, prior) = Weights::at(session, x, survey);
    let rule = Rule::Inliers { variance, outliers: &survey.outliers };
    let objective = &mut Penalized {
        session,
        rule,
        weights,
        prior,
        restraints: &survey.restraints,
        level: f64::NAN,
    };
    let mut lbfgs = Lbfgs::new(secants);
    lbfgs.begin(objective, x);
    let mut level = objective.level;
    let mut values = vec![lbfgs.value];
    while level > goal.level {
        match lbfgs.step(objective, x, 0.1 * goal.least_gain * lbfgs.value) {
            Step::Taken(_) => level = objective.level,
            step => return (level, step != Step::Impossible),
        }
        objective.session.report(x, level);
        values.push(lbfgs.value);
        let earlier = values.iter().nth_back(WINDOW);
        if earlier.is_some_and(|earlier| {
            earlier - lbfgs.value <= WINDOW as f64 * goal.least_gain * lbfgs.value
        }) {
            return (level, true);
        }
    }
    (level, false)
}
