//! Shapes and motions among clutter, from the starts that a user would have.

use super::dual::Dual;
use super::{Fit, Model, normal};
use sharpopt::Generator;
use sharpopt::rand::{RngExt, SeedableRng};
use std::f64::consts::TAU;

pub const SHAPES: [&str; 7] =
    ["circle", "arc", "sphere", "homography", "rigid motion", "camera", "time differences"];
const COUNT: usize = 100;

fn distance(x: &[Dual], point: &[f64]) -> Dual {
    x.iter().zip(point).fold(Dual::from(0.0), |sum, (&x, &at)| sum + (x - at).squared()).sqrt()
}

/// Turns a point about the three axes by the first three unknowns, and moves it by the next three.
fn moved(x: &[Dual], point: &[f64]) -> [Dual; 3] {
    let mut at = [0, 1, 2].map(|k| Dual::from(point[k]));
    for (axis, angle) in x[..3].iter().enumerate() {
        let [first, second] = [(axis + 1) % 3, (axis + 2) % 3];
        (at[first], at[second]) = (
            at[first] * angle.cos() - at[second] * angle.sin(),
            at[first] * angle.sin() + at[second] * angle.cos(),
        );
    }
    [0, 1, 2].map(|k| at[k] + x[3 + k])
}

fn uniform(rng: &mut Generator, len: usize, reach: f64) -> Vec<f64> {
    (0..len).map(|_| rng.random_range(-reach..reach)).collect()
}

/// A hundred terms, of which exactly that share are clutter.
pub fn fit(name: &str, clutter: f64, seed: u64) -> Fit {
    let rng = &mut Generator::seed_from_u64(seed);
    let mut inliers = Vec::from_iter((0..COUNT).map(|i| i as f64 >= clutter * COUNT as f64));
    (1..COUNT).for_each(|i| inliers.swap(i, rng.random_range(0..=i)));
    match name {
        "circle" => round(name, 2, TAU, inliers, rng),
        "arc" => round(name, 2, TAU / 3.0, inliers, rng),
        "sphere" => round(name, 3, TAU, inliers, rng),
        _ => matched(name, inliers, rng),
    }
}

/// Of radius 5, with noise of 0.05, in a box of clutter. It starts from the centroid and the mean distance.
fn round(name: &str, dim: usize, angle: f64, inliers: Vec<bool>, rng: &mut Generator) -> Fit {
    let centre = uniform(rng, dim, 10.0);
    let mut draw = |&is_inlier: &bool| {
        let turn = rng.random_range(0.0..angle);
        let direction = if dim == 2 {
            vec![turn.cos(), turn.sin()]
        } else {
            (0..dim).map(|_| normal(rng)).collect()
        };
        let radius = (5.0 + 0.05 * normal(rng))
            / direction.iter().map(|part| part * part).sum::<f64>().sqrt();
        let offset = if is_inlier {
            direction.iter().map(|part| radius * part).collect()
        } else {
            uniform(rng, dim, 8.0)
        };
        Vec::from_iter(offset.iter().zip(&centre).map(|(offset, centre)| offset + centre))
    };
    let inputs = Vec::from_iter(inliers.iter().map(&mut draw));
    let mut start = Vec::from_iter(
        (0..dim).map(|k| inputs.iter().map(|point| point[k]).sum::<f64>() / COUNT as f64),
    );
    let centroid = Vec::from_iter(start.iter().map(|&value| Dual::from(value)));
    start.push(
        inputs.iter().map(|point| distance(&centroid, point).value).sum::<f64>() / COUNT as f64,
    );
    let model: Model = |x, point, out| out[0] = distance(x, point) - x[point.len()];
    Fit {
        name: name.into(),
        model,
        inputs,
        measured: vec![0.0; COUNT],
        truth: [centre, vec![5.0]].concat(),
        start,
        noise: 0.05,
        inliers,
    }
}

/// Inputs and what they are seen as. Clutter is seen anywhere in the range of the rest.
fn matched(name: &str, inliers: Vec<bool>, rng: &mut Generator) -> Fit {
    let (model, input_len, reach, components, noise): (Model, _, _, _, _) = match name {
        "homography" => (
            |x, p, out| {
                let depth = x[6] * p[0] + x[7] * p[1] + 1.0;
                (0..2).for_each(|k| {
                    out[k] = (x[3 * k] * p[0] + x[3 * k + 1] * p[1] + x[3 * k + 2]) / depth
                });
            },
            2,
            300.0,
            2,
            1.0,
        ),
        "rigid motion" => (|x, p, out| out.copy_from_slice(&moved(x, p)), 3, 1.0, 3, 0.01),
        "camera" => (
            |x, p, out| {
                let at = moved(x, p);
                (0..2).for_each(|k| out[k] = at[k] / at[2] * 800.0);
            },
            3,
            1.0,
            2,
            1.0,
        ),
        _ => (
            |x, pair, out| out[0] = distance(x, &pair[..3]) - distance(x, &pair[3..]),
            6,
            10.0,
            1,
            0.02,
        ),
    };
    let start = match name {
        "homography" => vec![1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0],
        "rigid motion" => vec![0.0; 6],
        "camera" => vec![0.0, 0.0, 0.0, 0.0, 0.0, 5.0],
        _ => vec![0.0; 3],
    };
    let misses = match name {
        "homography" => vec![0.3, 0.3, 80.0, 0.3, 0.3, 80.0, 5e-4, 5e-4],
        "rigid motion" => vec![1.2, 1.2, 1.2, 3.0, 3.0, 3.0],
        "camera" => vec![0.6, 0.6, 0.6, 1.0, 1.0, 1.5],
        _ => vec![8.0; 3],
    };
    let truth = Vec::from_iter(
        start.iter().zip(misses).map(|(start, miss)| start + rng.random_range(-miss..miss)),
    );
    let inputs = Vec::from_iter((0..COUNT).map(|_| uniform(rng, input_len, reach)));
    let mut fit = Fit {
        name: name.into(),
        model,
        inputs,
        measured: vec![0.0; COUNT * components],
        truth,
        start,
        noise,
        inliers,
    };
    let clean = fit.predict(&fit.truth);
    for (row, measured) in fit.measured.iter_mut().enumerate() {
        let alike = clean.iter().copied().skip(row % components).step_by(components);
        let range = alike.clone().fold(f64::MAX, f64::min)..alike.fold(f64::MIN, f64::max);
        *measured = if fit.inliers[row / components] {
            clean[row] + noise * normal(rng)
        } else {
            rng.random_range(range)
        };
    }
    fit
}

/// Whether a point predicts the inliers to within their noise.
pub fn is_right(fit: &Fit, x: &[f64]) -> bool {
    fit.error(x) <= fit.noise
}
