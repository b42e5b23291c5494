//! A solution in words and as JSON.

use crate::support::Outcome;
use serde_json::json;
use sharpopt::{Solution, Status};

pub fn print<S>(solution: &Solution<S>) {
    match (solution.objective, solution.gap, solution.inlier_residual) {
        (Some(objective), Some(gap), _) => say!("objective {objective}, duality gap {gap:.1e}"),
        (_, _, Some(residual)) => {
            let outliers = solution.outliers.len();
            say!("{outliers} outliers; the rest have root-mean-square residual {residual:.1e}");
        }
        (Some(objective), ..) => say!("objective {objective}"),
        _ => {}
    }
    // It counts only noise, which is the lesser part of a merely fitted answer's error.
if let Some(error) = solution.relative_error.filter(|_| solution.status != Status::Fitted) {
        say!("estimated relative error {error:.1e}");
    }
    if !solution.unlit.is_empty() {
        say!("{} pixels that no mask lights are written as zero", solution.unlit.len());
    }
}

pub const INTERCEPT: &str = "(intercept)";

pub fn print_coefficients(names: &[String], solution: &Solution<f64>) {
    let width = names.iter().map(|name| name.chars().count()).max().unwrap_or(0);
    let errors = solution.standard_errors.as_ref();
    let print = |name: &str, value: &str, error: &str| {
        say!("{}", format!("{name:width$} {value:>14} {error:>14}").trim_end())
    };
    print("", "coefficient", errors.map_or("", |_| "standard error"));
    for (j, (name, &value)) in names.iter().zip(&solution.point).enumerate() {
        print(
            name,
            &to_digits(value, 6),
            &errors.map_or(String::new(), |errors| to_digits(errors[j], 3)),
        );
    }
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
pub fn print_lines(lines: &[usize]) {
    const SHOWN: usize = 40;
    let shown = Vec::from_iter(lines.iter().take(SHOWN).map(usize::to_string)).join(", ");
    match lines.len() {
        0 => {}
        1..=SHOWN => say!("outlying rows are on lines {shown}"),
        _ => say!("outlying rows are on lines {shown}, …; --report has them all"),
    }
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
        "standard_errors": solution.standard_errors.as_ref().map(|errors| errors.to_vec()),
        "unlit": solution.unlit,
        "objective": solution.objective,
    });
    choices.iter().for_each(|(key, value)| report[key] = value.clone());
    Ok(format!("{report:#}\n").into_bytes())
}
