//! A user's model of few unknowns: curves and shapes.

use crate::fits::{everyday, normal, shapes};
use rand_distr::Poisson;
use sharpopt::ndarray::{Array1, Array2, ArrayView1, array};
use sharpopt::problems::{
    BatchResiduals, Custom, PhaseRetrieval, RobustRegression, check_subgradient, terms_from_fn,
};
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Error, Generator, Solution, SolveOptions, Status};
use std::cell::Cell;

/// a·exp(−(t − c)²/2w²), and its gradient.
fn peak(t: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
    let z = (t - x[1]) / x[2];
    let shape = (-0.5 * z * z).exp();
    gradient.copy_from_slice(&[shape, x[0] * shape * z / x[2], x[0] * shape * z * z / x[2]]);
    x[0] * shape
}

fn true_peak(t: usize) -> f64 {
    peak(t as f64, &[100.0, 50.0, 3.0], &mut [0.0; 3])
}

/// The residuals of `model(t, x)` at t = 0, 1, 2, …
fn curve<'a>(
    dim: usize,
    y: &'a [f64],
    model: impl Fn(f64, &[f64]) -> f64 + 'a,
) -> BatchResiduals<'a, f64> {
    let residuals = move |x: &[f64], out: &mut [f64]| {
        (0..y.len()).for_each(|t| out[t] = model(t as f64, x) - y[t]);
        Ok(())
    };
    BatchResiduals::new(dim, y.len(), residuals).unwrap()
}

#[track_caller]
fn assert_near(fit: &Solution<f64>, expected: &[f64], within: f64) {
    let is_near =
        fit.point.iter().zip(expected).all(|(found, expected)| (found - expected).abs() <= within);
    assert!(is_near && fit.status.is_success(), "{} {:?}: {}", fit.point, fit.status, fit.reason);
}

#[test]
fn a_peak_is_not_given_up_for_its_flat_tails() {
    let y = Vec::from_iter((0..100).map(|t| true_peak(t) + ((t * t) as f64).sin()));
    let terms =
        || terms_from_fn(3, 100, |t, x: &[f64], gradient| peak(t as f64, x, gradient) - y[t]);
    let problem = Custom::residual(terms()).unwrap();
    for start in [array![80.0, 52.0, 2.0], array![100.0, 50.0, 3.0], array![90.0, 49.0, 3.5]] {
        check_subgradient(&terms(), start.view()).unwrap();
        assert_near(&problem.solve(start.view()).unwrap(), &[99.7, 50.02, 3.02], 0.06);
    }
}

#[test]
fn a_start_that_overflows_on_most_terms_proves_nothing() {
    let y = Vec::from_iter((0..=50).map(|t| 2.0 * (-0.1 * f64::from(t)).exp() + 1.0));
    let terms = terms_from_fn(3, y.len(), |t, x: &[f64], gradient| {
        let growth = (x[1] * t as f64).exp();
        gradient.copy_from_slice(&[growth, x[0] * t as f64 * growth, 1.0]);
        x[0] * growth + x[2] - y[t]
    });
    let batch = curve(3, &y, |t, x| x[0] * (x[1] * t).exp() + x[2]);
    let start = array![1.0, 1.0, 1.0];
    for fit in [
        Custom::residual(terms).unwrap().solve(start.view()).unwrap(),
        batch.solve(start.view()).unwrap(),
    ] {
        if fit.status.is_success() {
            assert_near(&fit, &[2.0, -0.1, 1.0], 1e-6);
        }
    }
    assert_near(&batch.solve(array![1.0, -1.0, 0.0].view()).unwrap(), &[2.0, -0.1, 1.0], 1e-8);
}

#[test]
fn counts_on_no_background_keep_their_width() {
    for seed in 0..8 {
        let rng = &mut Generator::seed_from_u64(seed);
        let y = Vec::from_iter(
            (0..100).map(|t| rng.sample(Poisson::new(true_peak(t) + 1e-300).unwrap())),
        );
        let problem = || {
            Custom::residual(terms_from_fn(3, 100, |t, x: &[f64], gradient| {
                peak(t as f64, x, gradient) - y[t]
            }))
            .unwrap()
        };
        for problem in [problem(), problem().measurements(y[..].into()).unwrap()] {
            let fit = problem.solve(array![80.0, 52.0, 2.0].view()).unwrap();
            assert!(
                fit.status.is_success() && (fit.point[2] - 3.0).abs() < 0.35,
                "{seed}: {} {}",
                fit.point,
                fit.reason
            );
        }
    }
}

#[test]
fn no_circle_passes_through_points_on_a_line() {
    for noise in [0.0, 0.01] {
        let problem = BatchResiduals::new(3, 40, |x: &[f64], out| {
            for (k, out) in out.iter_mut().enumerate() {
                let along = k as f64 / 4.0;
                *out = (along - x[0]).hypot(0.5 * along + noise * ((k * k) as f64).sin() - x[1])
                    - x[2];
            }
            Ok(())
        });
        let fit = problem.unwrap().solve(array![5.0, 5.0, 3.0].view()).unwrap();
        assert!(!fit.status.is_success(), "{noise}: {} {}", fit.point, fit.reason);
    }
}

#[test]
fn shapes_are_found_among_clutter() {
    for (clutter, least_share) in [(0.45, 0.5), (0.6, 0.3)] {
        for name in shapes::SHAPES {
            let case = shapes::fit(name, clutter, 0);
            let fit = case.solve(&SolveOptions::new().least_inlier_share(least_share)).unwrap();
            assert!(
                fit.status.is_success() && shapes::is_right(&case, &fit.point.to_vec()),
                "{name}: {}",
                fit.reason
            );
            assert!(fit.outliers.iter().all(|&term| !case.inliers[term]), "{name}");
        }
    }
}

#[test]
fn everyday_curves_are_found_with_and_without_gradients() {
    for seed in 0..4 * everyday::FAMILIES.len() as u64 {
        let case = everyday::fit(seed);
        for fit in [
            case.solve(&SolveOptions::new()).unwrap(),
            case.solve_batch(&SolveOptions::new()).unwrap(),
        ] {
            assert!(
                fit.status.is_success() && everyday::is_right(&case, &fit.point.to_vec()),
                "{seed}: {}",
                fit.reason
            );
        }
    }
}

#[test]
fn the_covariance_of_a_line_is_the_textbook_one() {
    let y = Vec::from_iter((0..30).map(|t| 1.0 + 0.5 * f64::from(t) + f64::from(t * t).sin()));
    let options = SolveOptions::new().reject_outliers(false);
    let fit =
        curve(2, &y, |t, x| x[0] + x[1] * t).solve_with(array![0.0, 0.0].view(), &options).unwrap();
    let squares: f64 =
        (0..30).map(|t| (fit.point[0] + fit.point[1] * t as f64 - y[t]).powi(2)).sum();
    // The mean of t, and the sum of its squares about that.
    let mean = 14.5;
    let spread = 2247.5;
    let expected =
        array![[spread / 30.0 + mean * mean, -mean], [-mean, 1.0]] * (squares / 28.0 / spread);
    let covariance = fit.covariance().unwrap();
    assert!(
        (&covariance / &expected).iter().all(|ratio| (ratio - 1.0).abs() < 1e-5),
        "{covariance}"
    );
    assert!((fit.standard_errors.unwrap() / covariance.diag().sqrt() - 1.0).abs().sum() < 1e-12);
}

#[test]
fn the_model_is_never_called_outside_its_bounds() {
    let y =
        Vec::from_iter((0..30).map(|t| 0.5 * f64::from(t) - 1.0 + 0.1 * f64::from(t * t).sin()));
    let problem = curve(2, &y, |t, x| {
        assert!(x[0] >= 0.0 && x[1] <= 2.0, "{x:?}");
        x[0] + x[1] * t
    });
    let problem = problem
        .bounds(array![0.0, f64::NEG_INFINITY].view(), array![f64::INFINITY, 2.0].view())
        .unwrap();
    let fit = problem
        .solve_with(array![3.0, 2.0].view(), &SolveOptions::new().reject_outliers(false))
        .unwrap();
    let through_origin = (0..30).map(|t| t as f64 * y[t]).sum::<f64>()
        / (0..30).map(|t| f64::from(t * t)).sum::<f64>();
    assert_near(&fit, &[0.0, through_origin], 1e-7);
    let crossed = curve(1, &y, |_, x| x[0]).bounds(array![1.0].view(), array![0.0].view());
    assert!(crossed.is_err());
}

#[test]
fn a_failed_call_comes_back_and_is_the_last() {
    for failing in [1, 2, 5, 12, 40] {
        let calls = Cell::new(0);
        let problem = BatchResiduals::new(2, 20, |x: &[f64], out| {
            calls.set(calls.get() + 1);
            (0..20).for_each(|t| {
                out[t] = x[0] * (x[1] * t as f64).exp() - (-0.1 * t as f64).exp()
                    + 0.01 * ((t * t) as f64).sin()
            });
            if calls.get() == failing { Err("the disk is full".into()) } else { Ok(()) }
        });
        let error = problem.unwrap().solve(array![2.0, 0.0].view()).unwrap_err();
        assert!(
            matches!(error, Error::Callback { .. })
                && error.to_string().contains("the disk is full"),
            "{error}"
        );
        assert_eq!(calls.get(), failing);
    }
}

#[test]
fn clean_data_take_few_calls() {
    let rng = &mut Generator::seed_from_u64(1);
    let y =
        Vec::from_iter((0..2000).map(|t| 3.0 * (-0.002 * f64::from(t)).exp() + 0.05 * normal(rng)));
    let evaluations = Cell::new(0);
    let problem = curve(2, &y, |t, x| {
        evaluations.set(evaluations.get() + 1);
        x[0] * (x[1] * t).exp()
    });
    assert_near(&problem.solve(array![1.0, -0.001].view()).unwrap(), &[3.0, -0.002], 0.02);
    assert!(evaluations.get() <= 300 * y.len(), "{}", evaluations.get() / y.len());
}

#[test]
fn single_precision_finds_a_spiked_peak() {
    let y =
        Vec::from_iter((0..100).map(|t| {
            (true_peak(t) + ((t * t) as f64).sin() + 70.0 * f64::from(t % 9 == 4)) as f32
        }));
    let problem = BatchResiduals::new(3, 100, |x: &[f32], out| {
        (0..100)
            .for_each(|t| out[t] = x[0] * (-0.5 * ((t as f32 - x[1]) / x[2]).powi(2)).exp() - y[t]);
        Ok(())
    });
    let fit = problem.unwrap().solve(array![80.0, 52.0, 2.0].view()).unwrap();
    assert!(
        fit.status.is_success() && (fit.point[2] - 3.0).abs() < 0.05,
        "{} {}",
        fit.point,
        fit.reason
    );
    assert_eq!(fit.outliers, Vec::from_iter((4..100).step_by(9)));
}

/// Rows, a signal, and what they measure. Three fifths of that are replaced.
fn mostly_outliers(
    len: usize,
    dim: usize,
    noise: f64,
    measure: fn(f64) -> f64,
) -> (Array2<f64>, Array1<f64>, Array1<f64>) {
    let rng = &mut Generator::seed_from_u64(3);
    let rows = Array2::from_shape_simple_fn((len, dim), || normal(rng));
    let truth = Array1::from_shape_simple_fn(dim, || normal(rng));
    let mut measured = rows.dot(&truth).mapv(|value| measure(value) + noise * normal(rng));
    let spoiled = (0..len).filter(|i| i % 5 < 3);
    spoiled.for_each(|i| measured[i] = measure(2.0 * (dim as f64).sqrt() * normal(rng)));
    (rows, truth, measured)
}

#[test]
fn the_inliers_may_be_a_minority_on_request() {
    let options = SolveOptions::new().least_inlier_share(0.3);
    let error = |point: ArrayView1<f64>, truth: &Array1<f64>| {
        (&point * point.dot(truth).signum() - truth).abs().sum()
    };
    for noise in [0.0, 0.01] {
        for (len, dim) in [(200, 3), (3000, 20)] {
            let (rows, truth, measured) = mostly_outliers(len, dim, noise, |value| value);
            let fit = RobustRegression::new(rows.view(), measured.view())
                .unwrap()
                .solve_with(&options)
                .unwrap();
            assert!(
                fit.status.is_success() && error(fit.point.view(), &truth) < 1e-6 + noise,
                "{dim} {noise}: {}",
                fit.reason
            );
        }
        let (rows, truth, measured) = mostly_outliers(1500, 20, noise, |value| value * value);
        let problem = PhaseRetrieval::new(rows.view(), measured.view()).unwrap();
        let fit = problem.solve_with(&options).unwrap();
        assert!(
            fit.status.is_success() && error(fit.point.view(), &truth) < 1e-6 + noise,
            "{noise}: {}",
            fit.reason
        );
        assert_ne!(problem.solve().unwrap().status, Status::Converged);
    }
}

#[test]
fn rounded_readings_are_noisy_and_none_is_an_outlier() {
    let fit = |y: &[f64], start: &[f64], model: &dyn Fn(f64, &[f64]) -> f64| {
        let fit = curve(start.len(), y, model)
            .measurements(y.into())
            .unwrap()
            .solve(start.into())
            .unwrap();
        assert!(fit.status.is_success() && fit.outliers.is_empty(), "{y:?}: {}", fit.reason);
        assert!(fit.standard_errors.as_ref().unwrap().iter().all(|&error| error > 1e-4));
        fit
    };
    for fifth in [1.01, 1.02] {
        assert_near(
            &fit(&[0.20, 0.41, 0.61, 0.81, fifth, 1.22], &[0.0, 1.0], &|t, x| x[0] + x[1] * t),
            &[0.202, 0.203],
            0.002,
        );
    }
    let y = Vec::from_iter(
        (0..100).map(|t| (true_peak(t) + 10.0 + 0.6 * ((t * t) as f64).sin()).round()),
    );
    assert_near(
        &fit(&y, &[80.0, 51.0, 4.0, 0.0], &|t, x| peak(t, x, &mut [0.0; 3]) + x[3]),
        &[100.0, 50.0, 3.0, 10.0],
        0.5,
    );
}

#[test]
fn a_peak_that_the_model_missed_is_no_run_of_outliers() {
    let rng = &mut Generator::seed_from_u64(0);
    let y =
        Vec::from_iter((0..400).map(|t| {
            true_peak(t) + peak(t as f64, &[60.0, 300.0, 5.0], &mut [0.0; 3]) + normal(rng)
        }));
    let fit = curve(4, &y, |t, x| peak(t, x, &mut [0.0; 3]) + x[3])
        .solve(array![90.0, 49.0, 3.0, 0.0].view())
        .unwrap();
    assert_ne!(fit.status, Status::NoiseFloor, "{}", fit.reason);
}
