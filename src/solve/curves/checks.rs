//! Gathers the evidence on an estimate. It never changes the point.

use super::estimate::{Estimate, exact_bounds};
use super::pattern::{has_smooth_outliers, is_patterned};
use super::session::Session;
use super::uncertainty::Uncertainty;
use crate::linalg::workers::is_cancelled;
use crate::linalg::{Tall, careful_norm, scaled_rows, sort, spread};
use crate::solve::evidence::{Coverage, Evidence, Fit, Gap, Part, Pattern, Subject, Support};
use crate::solve::noise::{lattice_step, ln_choices, may_be_ties, rounding_step};
use crate::solve::prediction::Prediction;
use crate::solve::votes::Electorate;
use ndarray::{Array2, Axis};

/// An exact fit's inliers lie within this multiple of the tolerance.
const INLIER_WIDTH: f64 = 10.0;

/// Whether each term says something: it has a gradient or a residual.
fn informative(session: &Session<'_, '_>, estimate: &Estimate) -> Vec<bool> {
    let point = &estimate.point;
    session
        .sizes(&(point.jacobian.abs().sum_axis(Axis(1)) + point.residuals.abs()))
        .iter()
        .map(|&size| size > 0.0)
        .collect()
}

fn is_exact(session: &Session<'_, '_>, estimate: &Estimate) -> bool {
    let inliers = estimate.inliers(session);
    let bounds = exact_bounds(session, &estimate.point);
    let residuals = estimate.point.residuals.iter().zip(&bounds).enumerate();
    let mut kept = residuals.filter(|(row, _)| inliers[row / session.problem.components]);
    kept.all(|(_, (residual, bound))| residual.abs() <= INLIER_WIDTH * bound)
}

/// The step to which the measurements are rounded, if a fit is tighter than that allows. Its inliers are then ties.
pub(super) fn hidden_rounding(session: &Session<'_, '_>, estimate: &Estimate) -> Option<f64> {
    /// Of residuals alone, only the misses within so many times the least can show a step.
    const NEAREST: f64 = 3.5;
    if is_cancelled() {
        return None;
    }
    let problem = session.problem;
    let inliers = estimate.inliers(session);
    let residuals = &estimate.point.residuals;
    let rejected = (0..residuals.len()).filter(|row| !inliers[row / problem.components]);
    let bounds = exact_bounds(session, &estimate.point);
    let misses = rejected
        .filter(|&row| residuals[row].abs() > INLIER_WIDTH * bounds[row])
        .map(|row| residuals[row]);
    let measured = problem.measurements.filter(|_| problem.weights.is_none());
    let step = match measured
        .and_then(|all| lattice_step(all.to_vec(), session.freedom()))
        .map(|step| step / session.unit)
    {
        Some(step) => {
            let fitted = residuals.len() - misses.clone().count();
            may_be_ties(step, fitted, session.freedom(), misses).then_some(step)
        }
        None if is_exact(session, estimate) => {
            let least = misses.clone().map(f64::abs).reduce(f64::min)?;
            rounding_step(misses.filter(|miss| miss.abs() < NEAREST * least), false)
        }
        None => None,
    };
    step.filter(|step| estimate.loss.variance.constant.sqrt() < 0.5 * step)
}

pub(super) fn examine(session: &mut Session<'_, '_>, estimate: &Estimate) -> Evidence {
    let problem = session.problem;
    let has_trivial_model = session.trivial_residuals().is_some();
    let says_something = informative(session, estimate);
    let inliers = Vec::from_iter(
        estimate.inliers(session).iter().zip(&says_something).map(|(fits, says)| fits & says),
    );
    let measurements = says_something.iter().filter(|&&says| says).count();
    let kept = inliers.iter().filter(|&&fits| fits).count();
    let too_few = Gap::TooFew {
        measurements: session.terms.len() * problem.components,
        unknowns: session.freedom(),
    };
    let mut evidence = Evidence {
        subject: if has_trivial_model { Subject::Curve } else { Subject::Residuals },
        gap: (session.terms.len() * problem.components <= session.freedom()).then_some(too_few),
        measurements,
        inliers: kept,
        level: estimate.deviation / session.length,
        scale: estimate.deviation,
        is_settled: estimate.is_settled,
        is_unimodal: problem.is_linear,
        ..Evidence::default()
    };
    let is_spotless = kept == measurements;
    let has_share = kept as f64 >= session.settings.least_inlier_share * measurements as f64;
    if !(has_share && (is_spotless || kept * problem.components > session.freedom()))
        || session.run.is_stopped()
    {
        return evidence;
    }
    let is_exact = is_exact(session, estimate);
    let uncertainty = Uncertainty::new(session, estimate);
    evidence.fit = if is_exact { Fit::Exact } else { Fit::Noisy };
    evidence.coverage = coverage(session, &uncertainty, &inliers, &says_something);
    if is_exact && !is_spotless && !is_beyond_chance(session, estimate, kept, measurements) {
        evidence.coverage.lower_to(Support::Unproven, &Part::Unnamed);
    }
    if uncertainty.basis.rank() == session.freedom()
        && (problem.is_linear || uncertainty.is_linear(session, estimate, 1.0))
    {
        let error = uncertainty.relative_error(session, estimate, kept);
        // Among outliers, a term that the fit bends to may be one more.
        let may_be_bent = !(is_spotless || is_exact || problem.is_linear)
            && uncertainty.unchecked().contains(&true);
        evidence.relative_error = (!may_be_bent).then_some(error.max(problem.precision));
    } else if is_exact {
        // The residuals are only as small as the rounding of terms that have blown up.
        evidence.fit = Fit::Noisy;
    }
    if estimate.exceeds_known {
        evidence.pattern = Some(Pattern::Excess);
    } else if !(is_exact || problem.is_linear)
        && is_patterned(session, estimate, &inliers, &uncertainty.whitened)
    {
        evidence.pattern = Some(Pattern::Other(
            "neighbouring residuals err together, so the model is off or this is a local minimum",
        ));
    } else if !(is_exact || problem.is_linear)
        && has_smooth_outliers(session, estimate, &uncertainty.whitened)
    {
        evidence.pattern = Some(Pattern::Other(
            "the outliers are a smooth part of the data that the model does not follow",
        ));
    }
    if evidence.pattern.is_some() && !has_trivial_model {
        evidence.level = estimate.deviation / hidden_signal(session, estimate);
    }
    evidence.prediction = over_trivial(session, estimate);
    // A linear model may rightly find no signal, and a model of one unknown may be the constant itself.
    let is_beaten = evidence
        .prediction
        .is_some_and(|prediction| prediction.certainty < -Prediction::USEFUL.certainty);
    evidence.is_significant = !is_beaten || problem.is_linear;
    evidence
}

/// About the spread of the predictions, which the residuals hide: that of their change when an unknown is halved.
/// It is the second largest of those, for one may blow up.
fn hidden_signal(session: &mut Session<'_, '_>, estimate: &Estimate) -> f64 {
    const MOST_TRIED: usize = 16;
    let terms = session.terms.clone();
    let point = &estimate.point;
    let spread_of = |j: usize| {
        let mut halved = point.x.clone();
        halved[j] *= 0.5;
        let spread = (session.at(halved, &terms)?.residuals - &point.residuals).std(0.0);
        // An offset changes them all alike.
        Some(2.0 * spread).filter(|&spread| spread > 1e-6 * estimate.deviation)
    };
    let mut spreads = Vec::from_iter(spread(point.x.len(), MOST_TRIED).filter_map(spread_of));
    sort(&mut spreads);
    spreads.reverse();
    spreads.get(1).or(spreads.first()).copied().unwrap_or(0.0)
}

/// Whether so many exact inliers are more than some fit of any data would have.
fn is_beyond_chance(
    session: &Session<'_, '_>,
    estimate: &Estimate,
    inliers: usize,
    measurements: usize,
) -> bool {
    /// The odds against a chance fit, as a logarithm.
    const MARGIN: f64 = 7.0;
    let spare = (inliers * session.problem.components) as f64 - session.freedom() as f64 - 0.5;
    let closeness = estimate.deviation / careful_norm(estimate.point.residuals.iter().copied());
    spare * -closeness.ln() > ln_choices(measurements as f64, inliers as f64) + MARGIN
}

/// How much better than their median the fit predicts the measurements. Few unknowns cannot overfit many terms,
/// so none is held out.
fn over_trivial(session: &Session<'_, '_>, estimate: &Estimate) -> Option<Prediction> {
    let trivial = session.trivial_residuals()?;
    let inliers = estimate.inliers(session);
    let rows =
        Vec::from_iter((0..trivial.len()).filter(|row| inliers[row / session.problem.components]));
    let [own, other] = [&estimate.point.residuals, &trivial]
        .map(|residuals| residuals.select(Axis(0), &rows).to_vec());
    let prediction = Prediction::of(&own, &other, false);
    // A peak's gain lies in a few terms, so it is set against the noise, of which each unknown can fit one variance.
    let gain =
        prediction.share * (careful_norm(other.iter().copied()) / estimate.deviation).powi(2);
    let beyond_noise = gain.sqrt() - (session.freedom() as f64).sqrt();
    Some(Prediction { certainty: prediction.certainty.max(beyond_noise), ..prediction })
}

fn coverage(
    session: &mut Session<'_, '_>,
    uncertainty: &Uncertainty,
    inliers: &[bool],
    says_something: &[bool],
) -> Coverage {
    /// The further bases whose edges are polled.
    const MORE_BASES: usize = 6;
    let Uncertainty { basis, whitened, .. } = uncertainty;
    let rank = basis.rank();
    if rank < session.freedom() {
        let open =
            basis.dependent_columns().into_iter().filter(|&j| session.lower[j] < session.upper[j]);
        return Coverage {
            has_rivals: true,
            ..Coverage::of(Support::Open, Part::Unknowns(open.collect()))
        };
    }
    let components = session.problem.components;
    let against = session.settings.outlier_vote();
    let votes = |row: usize| {
        if inliers[row / components] {
            1.0
        } else {
            -against * f32::from(says_something[row / components])
        }
    };
    if rank == 0 || (0..whitened.nrows()).all(|row| votes(row) >= 0.0) {
        return Coverage { has_rivals: true, ..Coverage::default() };
    }
    let typical = (rank as f64 / whitened.nrows() as f64).sqrt();
    let inlying =
        (0..whitened.nrows()).filter(|&row| votes(row) > 0.0).flat_map(|row| whitened.row(row));
    let rows = (whitened * ((rank as f64).sqrt() / careful_norm(inlying.copied())))
        .as_standard_layout()
        .into_owned();
    let fill = scaled_rows(&rows, |_| 1.0);
    let lengths = basis
        .duals
        .map_axis(Axis(0), |axis| careful_norm(axis.iter().copied()).max(f64::MIN_POSITIVE));
    let axes: Array2<f64> = (&basis.duals / &lengths).reversed_axes();
    let electorate = Electorate {
        rows: Tall { count: rows.nrows(), width: rank, fill: &fill },
        votes: &votes,
        typical,
        rounding: session.problem.accuracy.powf(0.5),
        needs_check: false,
        signed_axes: None,
    };
    let mut coverage = electorate.poll(axes.view(), MORE_BASES, &mut session.rng).coverage;
    if let Part::SeenBy(rows) = &mut coverage.part {
        rows.iter_mut().for_each(|row| *row = session.terms[*row / components]);
        rows.dedup();
    }
    Coverage { has_rivals: true, ..coverage }
}
