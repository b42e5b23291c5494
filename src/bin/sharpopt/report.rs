//! A solution in words and as JSON.

use crate::support::Outcome;
use serde_json::json;
use sharpopt::ndarray::Array2;
use sharpopt::{Solution, Status};

pub fn summary<S>(solution: &Solution<S>) -> Vec<String> {
    let outliers = solution.outliers.len();
    let fit = match (solution.objective, solution.gap, solution.inlier_residual) {
        (Some(objective), Some(gap), _) => {
            Some(format!("objective {objective}, duality gap {gap:.1e}"))
        }
        (_, _, Some(residual)) => Some(format!(
            "{outliers} outliers; the rest have root-mean-square residual {residual:.1e}"
        )),
        (objective, ..) => objective.map(|objective| format!("objective {objective}")),
    };
    // It counts only noise, which is the lesser part of a merely fitted answer's error.
    // Standard errors say more than one bound for all coefficients can.
    let is_telling = solution.status != Status::Fitted && solution.standard_errors.is_none();
    let error = solution.relative_error.filter(|_| is_telling);
    let error = error.map(|error| format!("estimated relative error {error:.1e}"));
    let unlit = solution.unlit.len();
    let unlit =
        (unlit > 0).then(|| format!("{unlit} pixels that no mask lights are written as zero"));
    [fit, error, unlit].into_iter().flatten().collect()
}

/// A line for each coefficient, under a heading.
pub fn coefficients(
    names: &[String],
    solution: &Solution<f64>,
    intervals: Option<&Array2<f64>>,
) -> Vec<String> {
    /// Longer names are not padded to.
    const WIDEST: usize = 60;
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0).min(WIDEST);
    let errors = solution.standard_errors.as_ref().zip(intervals);
    let line = |name: &str, cells: &[String]| {
        format!("{name:width$}")
            + &String::from_iter(cells.iter().map(|cell| format!(" {cell:>14}")))
    };
    let heading = ["coefficient", "standard error", "95% from", "to"].map(str::to_owned);
    let mut lines = vec![line("", &heading[..if errors.is_some() { 4 } else { 1 }])];
    for (j, (name, &value)) in names.iter().zip(&solution.point).enumerate() {
        let mut cells = vec![to_digits(value, 6)];
        if let Some((errors, intervals)) = errors {
            cells.extend([
                to_digits(errors[j], 3),
                to_digits(intervals[[j, 0]], 6),
                to_digits(intervals[[j, 1]], 6),
            ]);
        }
        if solution.dropped.binary_search(&j).is_ok() {
            cells.fill("NA".into());
        }
        lines.push(line(name, &cells));
    }
    lines
}

/// A value for each unknown, with `null` for those that were dropped.
pub fn unless_dropped<S>(
    solution: &Solution<S>,
    values: impl Iterator<Item = serde_json::Value>,
) -> serde_json::Value {
    let shown = |(j, value)| Some(value).filter(|_| solution.dropped.binary_search(&j).is_err());
    json!(Vec::from_iter(values.enumerate().map(shown)))
}

/// To so many significant digits.
fn to_digits(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".into(),
        power @ -4.0..9.0 => format!("{value:.*}", (digits as f64 - 1.0 - power).max(0.0) as usize),
        _ => format!("{value:.*e}", digits - 1),
    }
}

/// The outliers' lines in a text file.
pub fn outlying(lines: &[usize]) -> Option<String> {
    const SHOWN: usize = 40;
    let shown = Vec::from_iter(lines.iter().take(SHOWN).map(usize::to_string)).join(", ");
    let rest = if lines.len() > SHOWN { ", …; --report has them all" } else { "" };
    (!lines.is_empty()).then(|| format!("outlying rows are on lines {shown}{rest}"))
}

/// What is not known is `null`.
pub fn json<S>(solution: &Solution<S>, choices: &[(&str, serde_json::Value)]) -> Outcome<Vec<u8>> {
    let mut report = json!({
        "status": solution.status.name(),
        "reason": solution.reason,
        "outliers": solution.outliers,
        "noise": solution.noise.map(|noise| noise.deviation),
        "noise_model": solution.noise.map(|noise| json!({"read": noise.read, "gain": noise.gain, "relative": noise.relative})),
        "relative_error": solution.relative_error,
        "standard_errors": solution.standard_errors.as_ref().map(|errors| unless_dropped(solution, errors.iter().map(|error| json!(error)))),
        "unlit": solution.unlit,
        "objective": solution.objective,
    });
    choices.iter().for_each(|(key, value)| report[key] = value.clone());
    Ok(format!("{report:#}\n").into_bytes())
}
