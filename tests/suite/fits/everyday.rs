//! The curves that people fit every day, in any units.

use super::dual::Dual;
use super::{Fit, Model, normal};
use sharpopt::Generator;
use sharpopt::rand::{RngExt, SeedableRng};

/// What an unknown is, which sets its unit and how rough its start is.
#[derive(Clone, Copy)]
enum Role {
    Height,
    Offset,
    /// A place, and the width that it is known to.
    Place(f64),
    Width,
    Frequency,
    /// A pure number, and how far it is off.
    Number(f64),
}

pub const FAMILIES: [&str; 8] =
    ["peak", "bare peak", "line", "decay", "sigmoid", "step", "oscillation", "power law"];

/// The model, and its unknowns for times from 0 to 1 that lie `spacing` apart.
fn family(name: &str, spacing: f64, rng: &mut Generator) -> (Model, Vec<(Role, f64)>) {
    use Role::*;
    let height = (Height, if rng.random_bool(0.8) { 1.0 } else { -1.0 });
    let offset = (Offset, rng.random_range(-1.0..2.0));
    let width = rng.random_range(0.04..0.15f64).max(1.5 * spacing);
    let centre = rng.random_range(0.3..0.7);
    let located = |width: f64| vec![height, (Place(width), centre), (Width, width), offset];
    fn bell(x: &[Dual], t: f64) -> Dual {
        x[0] * (((x[1] - t) / x[2]).squared() * -0.5).exp()
    }
    match name {
        "peak" => (|x, t, out| out[0] = bell(x, t[0]) + x[3], located(width)),
        "bare peak" => (|x, t, out| out[0] = bell(x, t[0]), located(width)[..3].to_vec()),
        "line" => (
            |x, t, out| out[0] = x[0] / (((x[1] - t[0]) / x[2]).squared() + 1.0) + x[3],
            located(width),
        ),
        "decay" => (
            |x, t, out| out[0] = x[0] * (Dual::from(-t[0]) / x[1]).exp() + x[2],
            vec![height, (Width, 3.0 * width), offset],
        ),
        "sigmoid" => (
            |x, t, out| out[0] = x[0] / (((x[1] - t[0]) / x[2]).exp() + 1.0) + x[3],
            located(0.7 * width),
        ),
        "step" => (
            |x, t, out| out[0] = x[0] * ((x[1] - t[0]) / x[2]).tanh() * 0.5 + x[3],
            located(1.5 * spacing),
        ),
        "oscillation" => {
            let frequency = rng.random_range(8.0..(0.8 / spacing).min(50.0));
            let unknowns = vec![
                height,
                (Frequency, frequency),
                (Number(1.0), rng.random_range(-3.0..3.0)),
                offset,
            ];
            (|x, t, out| out[0] = x[0] * (x[1] * t[0] + x[2]).sin() + x[3], unknowns)
        }
        // The second input is the time in its own unit.
        _ => {
            let power = rng.random_range(0.3..3.0) * if rng.random_bool(0.3) { -0.3 } else { 1.0 };
            (
                |x, t, out| out[0] = x[0] * Dual::from(t[1]).pow(x[1]),
                vec![height, (Number(0.7), power)],
            )
        }
    }
}

/// The seed sets the family, whether the start is rough, and whether a tenth of the measurements are spikes.
pub fn fit(seed: u64) -> Fit {
    let rng = &mut Generator::seed_from_u64(seed);
    let name = FAMILIES[(seed / 4 % 8) as usize];
    let is_rough = seed % 2 == 1;
    let is_spiked = seed % 4 >= 2;
    let count = [20, 40, 100, 200][rng.random_range(0..4)];
    let [time_unit, unit] = [(); 2].map(|()| 10f64.powf(rng.random_range(-10.0..10.0)));
    let (model, unknowns) = family(name, 1.0 / count as f64, rng);
    let mut truth = Vec::new();
    let mut start = Vec::new();
    for (role, value) in unknowns {
        let miss = if is_rough { rng.random_range(-1.0..1.0) } else { 0.0 };
        let (guess, own_unit) = match role {
            Role::Height => (value * 3f64.powf(miss), unit),
            Role::Offset => (value + 0.5 * miss, unit),
            Role::Place(width) => (value + 1.5 * width * miss, time_unit),
            Role::Width => (value * 2.5f64.powf(miss), time_unit),
            Role::Frequency => (value + 3.0 * miss, time_unit.recip()),
            Role::Number(reach) => (value + reach * miss, 1.0),
        };
        truth.push(value * own_unit);
        start.push(guess * own_unit);
    }
    let inputs = Vec::from_iter(
        (1..=count).map(|i| i as f64 / count as f64).map(|t| vec![t * time_unit, t]),
    );
    let noise = unit * [0.0, 1e-3, 1e-2, 5e-2][rng.random_range(0..4)];
    let inliers = Vec::from_iter((0..count).map(|_| !(is_spiked && rng.random_bool(0.1))));
    let mut fit = Fit {
        name: name.into(),
        model,
        inputs,
        measured: vec![0.0; count],
        truth,
        start,
        noise,
        inliers,
    };
    fit.measured = fit.predict(&fit.truth);
    for (measured, is_inlier) in fit.measured.iter_mut().zip(&fit.inliers) {
        *measured +=
            noise * normal(rng) + if *is_inlier { 0.0 } else { unit * rng.random_range(0.5..3.0) };
    }
    fit
}

/// Whether a point predicts as well as noise allows, by a margin that chance passes once in thousands of times.
pub fn is_right(fit: &Fit, x: &[f64]) -> bool {
    let size = fit.predict(&fit.truth).into_iter().fold(0.0, |most, value| value.abs().max(most));
    let inliers = fit.inliers.iter().filter(|&&is_inlier| is_inlier).count() as f64;
    fit.error(x) <= 1e-8 * size + fit.noise * ((x.len() as f64 + 20.0) / inliers).sqrt()
}
