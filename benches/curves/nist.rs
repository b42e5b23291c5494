//! NIST's Statistical Reference Datasets for nonlinear least squares.

use crate::fits::dual::Dual;
use crate::fits::{Fit, Model};
use std::f64::consts::{PI, TAU};
use std::path::Path;

pub struct Set {
    /// Its truth is the certified point, and its noise the certified deviation.
    pub fit: Fit,
    pub starts: [Vec<f64>; 2],
    pub deviations: Vec<f64>,
}

/// A ratio of polynomials of one degree, the lower of which begins with one.
fn rational(b: &[Dual], x: f64) -> Dual {
    let polynomial =
        |terms: &[Dual]| terms.iter().rev().fold(Dual::from(0.0), |sum, &term| sum * x + term);
    let (upper, lower) = b.split_at(b.len().div_ceil(2));
    polynomial(upper) / (polynomial(lower) * x + 1.0)
}

fn model(name: &str) -> Option<Model> {
    macro_rules! of {
        (|$b:ident, $x:ident| $value:expr) => {
            |$b, input, out| {
                let $x = input[0];
                out[0] = $value;
            }
        };
    }
    fn wave(x: f64, period: Dual, cosine: Dual, sine: Dual) -> Dual {
        let angle = Dual::from(TAU * x) / period;
        cosine * angle.cos() + sine * angle.sin()
    }
    fn bell(b: &[Dual], x: f64) -> Dual {
        b[0] * (-((b[1] - x) / b[2]).squared()).exp()
    }
    Some(match name {
        "Bennett5" => of!(|b, x| b[0] * (b[1] + x).pow(Dual::from(-1.0) / b[2])),
        "BoxBOD" | "Misra1a" => of!(|b, x| b[0] - b[0] * (b[1] * -x).exp()),
        "Chwirut1" | "Chwirut2" => of!(|b, x| (b[0] * -x).exp() / (b[1] + b[2] * x)),
        "DanWood" => of!(|b, x| b[0] * Dual::from(x).pow(b[1])),
        "ENSO" => of!(|b, x| b[0]
            + wave(x, 12.0.into(), b[1], b[2])
            + wave(x, b[3], b[4], b[5])
            + wave(x, b[6], b[7], b[8])),
        "Eckerle4" => of!(|b, x| b[0] / b[1] * (((b[2] - x) / b[1]).squared() * -0.5).exp()),
        "Gauss1" | "Gauss2" | "Gauss3" => {
            of!(|b, x| b[0] * (b[1] * -x).exp() + bell(&b[2..], x) + bell(&b[5..], x))
        }
        "Hahn1" | "Kirby2" | "Thurber" => of!(|b, x| rational(b, x)),
        "Lanczos1" | "Lanczos2" | "Lanczos3" => {
            of!(|b, x| b
                .chunks(2)
                .fold(Dual::from(0.0), |sum, pair| sum + pair[0] * (pair[1] * -x).exp()))
        }
        "MGH09" => of!(|b, x| b[0] * (b[1] + x) * x / (b[2] * x + b[3] + x * x)),
        "MGH10" => of!(|b, x| b[0] * (b[1] / (b[2] + x)).exp()),
        "MGH17" => of!(|b, x| b[0] + b[1] * (b[3] * -x).exp() + b[2] * (b[4] * -x).exp()),
        "Misra1b" => of!(|b, x| b[0] - b[0] / (b[1] * (0.5 * x) + 1.0).squared()),
        "Misra1c" => of!(|b, x| b[0] - b[0] / (b[1] * (2.0 * x) + 1.0).sqrt()),
        "Misra1d" => of!(|b, x| b[0] * b[1] * x / (b[1] * x + 1.0)),
        "Nelson" => |b, x, out| out[0] = b[0] - b[1] * x[0] * (b[2] * -x[1]).exp(),
        "Rat42" => of!(|b, x| b[0] / ((b[1] - b[2] * x).exp() + 1.0)),
        "Rat43" => of!(|b, x| b[0] / ((b[1] - b[2] * x).exp() + 1.0).pow(Dual::from(1.0) / b[3])),
        "Roszman1" => of!(|b, x| b[0] - b[1] * x - (b[2] / (-b[3] + x)).atan() / PI),
        _ => return None,
    })
}

/// `None` for a file that is not one of the sets.
pub fn read(path: &Path) -> Option<Set> {
    let name = path.file_stem()?.to_str()?;
    let text = std::fs::read_to_string(path).ok()?;
    let numbers = |line: &str| {
        Vec::from_iter(line.split_whitespace().filter_map(|word| word.parse::<f64>().ok()))
    };
    // The files all have their unknowns from line 41, and their data from line 61.
    let unknowns =
        Vec::from_iter(text.lines().skip(40).map(numbers).take_while(|numbers| numbers.len() == 4));
    let column = |k: usize| Vec::from_iter(unknowns.iter().map(|numbers| numbers[k]));
    let rows =
        Vec::from_iter(text.lines().skip(60).map(numbers).filter(|numbers| !numbers.is_empty()));
    let fit = Fit {
        name: name.into(),
        model: model(name)?,
        inputs: rows.iter().map(|row| row[1..].to_vec()).collect(),
        measured: rows
            .iter()
            .map(|row| if name == "Nelson" { row[0].ln() } else { row[0] })
            .collect(),
        truth: column(2),
        start: column(0),
        noise: *numbers(text.lines().find(|line| line.starts_with("Residual Standard"))?)
            .first()?,
        inliers: vec![true; rows.len()],
    };
    Some(Set { fit, starts: [column(0), column(1)], deviations: column(3) })
}
