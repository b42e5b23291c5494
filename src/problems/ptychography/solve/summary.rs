//! What a solution reports of a scan.

use super::super::arrangement::Turn;
use super::calibration::Calibration;
use super::session::Session;
use super::setup::Setup;
use super::survey::Survey;
use crate::solve::report::Summary;
use crate::solve::verdict::list;
use crate::{Complex, Noise, NoiseLevel, Real, ScanReport};

pub(super) fn residuals<T: Real>(session: &Session<'_, '_, T>, survey: &Survey) -> Summary {
    let patterns = &session.problem.patterns;
    let unit = session.units.intensity;
    let mut outliers = Vec::new();
    for &k in &survey.used {
        outliers.extend(
            survey.outliers[k]
                .iter()
                .map(|&at| k * patterns.len() + patterns.stored_index(at as usize)),
        );
    }
    outliers.sort_unstable();
    let deviation = (survey.total.scatter / survey.total.count).sqrt();
    let noise = match session.settings.noise {
        Noise::Known { read, gain } => {
            NoiseLevel { deviation, read: read / unit, gain: gain / unit, relative: 0.0 }
        }
        Noise::Gaussian => NoiseLevel { deviation, read: deviation, ..Default::default() },
        Noise::Unknown | Noise::Poisson => NoiseLevel {
            deviation,
            read: session.read_variance.max(0.0).sqrt(),
            gain: survey.dispersion(),
            relative: 0.0,
        },
    };
    // The objective is of amplitudes, whose unit is the root of the patterns'.
    let objective =
        survey.total.absolute / (survey.used.len() * patterns.len()) as f64 / unit.sqrt();
    Summary {
        outliers,
        objective: Some(if unit > 0.0 { objective } else { 0.0 }),
        inlier_residual: Some(deviation),
        noise: Some(noise),
    }
}

/// The report, and how many of its corrections come first because they change what the picture is of.
pub(super) fn report<T: Real>(
    session: &Session<'_, '_, T>,
    setup: &Setup<T>,
    x: &[Complex<T>],
    survey: &Survey,
) -> (ScanReport, usize) {
    let scan = &session.problem.optics.scan;
    let recording = session.problem.patterns.recording;
    let calibration = Calibration::of(scan, x);
    let left_out =
        Vec::from_iter((0..scan.count()).filter(|k| survey.used.binary_search(k).is_err()));
    let wrong = Vec::from_iter(left_out.iter().copied().filter(|k| !setup.barred.contains(k)));
    let gains = Vec::from_iter((0..scan.count()).map(|k| calibration.gain(k).min(f64::MAX)));
    let flicker = (survey.used.iter().map(|&k| (gains[k] - 1.0).powi(2)).sum::<f64>()
        / survey.used.len() as f64)
        .sqrt();
    let background = calibration.background() * session.units.intensity;
    let moved = setup.arrangement.moves.iter().filter(|by| **by != [0; 2]).count();
    let turn = setup.arrangement.turn;
    let grave = [
        (turn != Turn::NONE).then(|| {
            turned(turn)
                + if session.problem.optics.near.is_none() {
                    " (if the phase has the wrong sign, negate both)"
                } else {
                    ""
                }
        }),
        (!wrong.is_empty()).then(|| {
            format!(
                "left out {}, as blank or far worse fitted than the neighbours",
                list("frame", &wrong)
            )
        }),
    ];
    let others = [
        (!setup.barred.is_empty()).then(|| {
            format!("left out {}, as lit from the pupil's edge", list("frame", &setup.barred))
        }),
        (moved > 0).then(|| format!("moved {moved} of the LEDs by a pixel or more")),
        (flicker > 0.0).then(|| {
            format!("fitted a gain to each frame, which varies by {:.1}%", 100.0 * flicker)
        }),
        (background > 0.0)
            .then(|| format!("fitted a background of {background:.2e} in each pixel")),
        recording
            .has_marks
            .then(|| "masked the values that are negative sentinels or the largest integer".into()),
        recording
            .saturation
            .is_finite()
            .then(|| format!("took {} for a saturated pixel's value", recording.saturation)),
        (!setup.shadow.is_empty()).then(|| {
            format!(
                "masked {} pixels that lie in a shadow, as of a beamstop or a gap",
                setup.shadow.len()
            )
        }),
    ];
    let grave_count = grave.iter().flatten().count();
    let report = ScanReport {
        residuals: survey.residuals.clone(),
        left_out,
        gains,
        background,
        orientation: turn.by_rows(),
        held_out_misfit: None,
        corrections: grave.into_iter().chain(others).flatten().collect(),
    };
    (report, grave_count)
}

fn turned(turn: Turn) -> String {
    let coordinate = |[row, column]: [f64; 2]| match [row, column] {
        [1.0, 0.0] => "row".into(),
        [-1.0, 0.0] => "-row".into(),
        [0.0, 1.0] => "column".into(),
        [0.0, -1.0] => "-column".into(),
        _ => format!(
            "{row:.3} row {} {:.3} column",
            if column < 0.0 { '-' } else { '+' },
            column.abs()
        ),
    };
    let [first, second]: [String; 2] = turn.by_rows().map(coordinate);
    let how = if turn.is_mirrored() {
        "mirrored the positions".into()
    } else {
        format!("rotated the positions by {:.1}°", turn.degrees())
    };
    format!("{how}, so that each (row, column) became ({first}, {second})")
}
