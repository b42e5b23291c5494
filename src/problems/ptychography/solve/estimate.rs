//! The estimate: the minimum of a loss over the inliers, which are chosen afresh as it falls.

use super::detector::Loss;
use super::minimize::minimize;
use super::session::Session;
use super::survey::Survey;
use crate::{Complex, Noise, Real, Scalar};

/// The inliers and the weights are renewed once the residual has fallen to this fraction.
const RENEWAL: f64 = 0.03;
/// The fraction of the loss that an iteration must gain, where the residual is this large.
const LEAST_GAIN: f64 = 2e-3;
const LOOSE_FIT: f64 = 0.1;

pub(super) struct Estimate<T> {
    pub x: Vec<Complex<T>>,
    pub survey: Survey,
    /// Whether the point is a minimum of the loss, or fits to the tolerance.
    pub settled: bool,
    pub is_exact: bool,
    /// Whether the residuals look like the noise that the point was fitted under.
    pub is_noise: bool,
    /// The residual's level under that noise.
    deviance: f64,
    /// The real numbers in the lit pixels; `None` if the scan cannot determine them.
    pub unknowns: Option<f64>,
}

impl<T> Estimate<T> {
    pub fn level(&self) -> f64 {
        self.survey.total.fit.level()
    }

    pub fn is_better_than(&self, other: &Self) -> bool {
        let rank = |estimate: &Self| {
            (
                estimate.is_exact,
                estimate.is_noise,
                -if estimate.is_noise { estimate.deviance } else { estimate.level() },
            )
        };
        rank(self) > rank(other)
    }
}

/// Takes a point, and about its residual's level.
pub(super) fn estimate<T: Real>(
    session: &mut Session<'_, T>,
    (mut x, level): (Vec<Complex<T>>, f64),
) -> Estimate<T>
where
    Complex<T>: Scalar,
{
    let mut survey = Survey::new(session, &x, level);
    let (mut loss, mut settled, mut deviance) = (Loss::Amplitude, false, level);
    while survey.total.fit.level() > session.tolerance && session.end.is_none() {
        let (fitting, level) = (loss_for(session, &survey), survey.total.fit.level());
        if !level.is_finite() || (settled && (fitting == loss || loss != Loss::Amplitude)) {
            break;
        }
        loss = fitting;
        // A likelihood is near its minimum only when what is left to gain is small beside the noise
        // that the unknowns absorb; a model that is off has no such scale, and the closer its fit, the more patience it earns.
        let share = (2 * x.len()) as f64 / survey.total.count;
        let least_gain = if loss == Loss::Amplitude {
            LEAST_GAIN * (level / LOOSE_FIT).powi(2).clamp(0.003, 1.0)
        } else {
            0.5 * LEAST_GAIN * share.min(1.0)
        };
        let target = if loss == Loss::Amplitude {
            (RENEWAL * level).max(0.5 * session.tolerance)
        } else {
            0.0
        };
        let (reached, has_stalled) =
            minimize(session, &mut x, (loss, &survey), (target, least_gain));
        (survey, deviance) = (Survey::new(session, &x, reached), reached);
        settled =
            has_stalled && (loss != Loss::Amplitude || survey.total.fit.level() >= 0.9 * level);
    }
    let is_exact = survey.total.fit.level() <= session.tolerance;
    let is_noise = !is_exact
        && loss != Loss::Amplitude
        && survey.is_white()
        && is_within_noise(session, &survey);
    let unknowns = super::verdict::unknowns(session, &x, survey.total.count);
    Estimate { x, survey, unknowns, deviance, settled: settled || is_exact, is_exact, is_noise }
}

/// Where the model is off, a likelihood would trust the dimmest pixels most, and amplitudes predict
/// better. So it is used only for a noise that is stated, or that the counts bear out.
fn loss_for<T: Real>(session: &Session<'_, T>, survey: &Survey) -> Loss {
    /// In photons: it bounds the pull of a count where none is predicted.
    const BACKGROUND: f64 = 0.02;
    /// An offset far beyond any intensity, which leaves a constant variance.
    const CONSTANT: f64 = 1e7;
    let scale = session.passes.scale;
    let offset = match session.noise {
        Noise::Unknown if survey.is_nearly_poisson(session.quantum) => BACKGROUND * session.quantum,
        Noise::Unknown => return Loss::Amplitude,
        Noise::Poisson => BACKGROUND * survey.dispersion(),
        Noise::Gaussian => CONSTANT,
        Noise::Known { read, gain } => scale * (read * read / gain + BACKGROUND * gain),
    };
    Loss::Counts { offset: offset.clamp(f64::MIN_POSITIVE.sqrt(), CONSTANT) }
}

fn is_within_noise<T: Real>(session: &Session<'_, T>, survey: &Survey) -> bool {
    /// The factor by which the scatter may exceed the noise, and the standard errors for one pattern.
    const EXCESS: f64 = 1.1;
    const WORST: f64 = 8.0;
    let (total, scale) = (&survey.total, session.passes.scale);
    match session.noise {
        Noise::Unknown => survey.dispersion() <= EXCESS * session.quantum && survey.worst <= WORST,
        Noise::Known { read, gain } => {
            total.scatter
                <= EXCESS * scale * (scale * read * read * total.count + gain * total.fit.energy)
        }
        Noise::Poisson | Noise::Gaussian => true,
    }
}
