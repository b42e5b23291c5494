//! `solve` on noisy data, under weights, and on signals of which more is known.

use crate::scenarios::{length, papers};
use crate::support::gap;
use rand_distr::{Distribution, Poisson};
use sharpopt::ndarray::{Array1, Array2, Axis, array, s};
use sharpopt::operators::{Complexified, Hadamard, Operator, UserOperator};
use sharpopt::problems::input::Weighted;
use sharpopt::problems::*;
use sharpopt::rand::SeedableRng;
use sharpopt::synthetic::{self, gaussian, unit_vector};
use sharpopt::{Complex, Error, Generator, Noise, Result, Signal, Solution, SolveOptions, Status};

type C = Complex<f64>;

fn noise(len: usize, seed: u64) -> Array1<f64> {
    gaussian(len, 1, seed + (1 << 40)).unwrap().remove_axis(Axis(1))
}

fn intensities(a: &Array2<C>, x: &Array1<C>) -> Array1<f64> {
    a.dot(x).mapv(|u| u.norm_sqr())
}

fn is_within_its_error<S: std::fmt::Debug>(solution: &Solution<S>, error: f64) -> bool {
    let ratio = error / solution.relative_error.unwrap_or(f64::NAN);
    solution.status == Status::NoiseFloor && (0.33..3.0).contains(&ratio)
}

#[test]
fn photon_counts_are_fitted_as_well_as_by_the_likelihood_of_the_good_pixels() -> Result<()> {
    for photons in [0.5, 1.0, 10.0, 1000.0f64] {
        let mut squares = [0.0; 2];
        for seed in 0..4 {
            let (a, signal) =
                (gaussian::<C>(1000, 25, seed)?, unit_vector::<C>(25, seed)? * photons.sqrt());
            let rng = &mut Generator::seed_from_u64(seed);
            let mut b =
                intensities(&a, &signal).mapv(|mean| Poisson::new(mean).unwrap().sample(rng));
            b.slice_mut(s![..10]).fill(0.0);
            b.slice_mut(s![10..20]).fill(50.0 * photons + 100.0);
            let problem = PhaseRetrieval::new(a.view(), b.view())?;
            let solution = problem.solve()?;
            // Gradient descent on Poisson's likelihood, from the truth.
            let (good, counts, mut oracle) =
                (a.slice(s![20.., ..]), b.slice(s![20..]), signal.clone());
            for _ in 0..300 {
                let u = good.dot(&oracle);
                let pull = Array1::from_shape_fn(980, |i| {
                    (u[i] * (1.0 - counts[i] / (u[i].norm_sqr() + 1e-3))).conj()
                });
                oracle -= &good.t().dot(&pull).mapv(|g| g.conj() * (0.1 / 980.0));
            }
            let [ours, theirs] = [&solution.point, &oracle]
                .map(|x| problem.distance(x.view(), signal.view()).unwrap());
            squares = [squares[0] + ours * ours, squares[1] + theirs * theirs];
            assert!(
                is_within_its_error(&solution, ours / photons.sqrt()),
                "{photons}: {solution:?}"
            );
            assert!(
                (10..20).all(|i| solution.outliers.contains(&i)) && solution.outliers.len() < 25
            );
            assert!(photons < 10.0 || (solution.noise.unwrap().gain - 1.0).abs() < 0.3);
        }
        assert!((squares[0] / squares[1]).sqrt() < 1.1, "{photons}: {squares:?}");
    }
    Ok(())
}

#[test]
fn every_recovery_problem_reports_its_noise_outliers_and_error() -> Result<()> {
    fn check(solution: Solution<f64>, error: f64, outliers: &[usize], name: &str) {
        let found = solution.outliers.iter().filter(|i| outliers.contains(i)).count();
        assert!(
            is_within_its_error(&solution, error),
            "{name}: {:?}, {error} for {:?}",
            solution.status,
            solution.relative_error
        );
        assert!(
            (0.008..0.0125).contains(&solution.noise.unwrap().deviation),
            "{name}: {:?}",
            solution.noise
        );
        assert!(found + 3 >= outliers.len() && solution.outliers.len() <= found + 3, "{name}");
    }
    let noisy = |b: &Array1<f64>| b + 0.01 * noise(b.len(), 1);
    let relative = |found: Array2<f64>, truth: Array2<f64>| {
        ((found - &truth).pow2().sum() / truth.pow2().sum()).sqrt()
    };
    let square = |u: &Array2<f64>| u.dot(&u.t());

    let data = synthetic::blind_deconvolution::<f64>((15, 20), 400, 0.1, 1)?;
    let problem =
        BlindDeconvolution::from_data(data.a[0].view(), data.a[1].view(), noisy(&data.b))?;
    let solution = problem.solve()?;
    let error = problem.distance(solution.point.view(), data.signal.view())?;
    check(solution, error, &data.outliers, "deconvolution");

    let data = synthetic::covariance::<f64>(12, 2, 400, 0.1, 1)?;
    let problem = Covariance::from_data(data.a.view(), noisy(&data.b), 2)?;
    let solution = problem.solve()?;
    let error = relative(square(&problem.split(solution.point.view())?), square(&data.signal));
    check(solution, error, &data.outliers, "covariance");

    let data = synthetic::matrix_sensing::<f64>(10, 2, 300, 0.1, 1)?;
    let problem = MatrixSensing::from_data(data.a.view(), noisy(&data.b), 2)?;
    let solution = problem.solve()?;
    let error = relative(square(&problem.split(solution.point.view())?), square(&data.signal));
    check(solution, error, &data.outliers, "sensing");

    let data = synthetic::matrix_completion::<f64>((40, 50), 2, 1400, 0.05, 1)?;
    let problem = MatrixCompletion::new(
        (40, 50),
        data.a.iter().zip(noisy(&data.b)).map(|(&(i, j), b)| (i, j, b)),
        2,
    )?;
    let solution = problem.solve()?;
    let error =
        relative(problem.matrix(solution.point.view())?, data.signal[0].dot(&data.signal[1].t()));
    check(solution, error, &data.outliers, "completion");

    let truth = gaussian::<f64>(30, 2, 1)?.abs().dot(&gaussian::<f64>(2, 40, 2)?.abs());
    let problem =
        NonNegativeFactorization::from_data(&truth + 0.01 * gaussian::<f64>(30, 40, 3)?, 2)?;
    let solution = problem.solve()?;
    assert!(solution.point.iter().all(|&value| value >= 0.0));
    let error = relative(problem.matrix(solution.point.view())?, truth);
    check(solution, error, &[], "non-negative");

    let data = synthetic::regression::<f64>(50, 600, 0.1, 1)?;
    let solution = RobustRegression::from_data(data.a.view(), noisy(&data.b))?.solve()?;
    let error = gap(solution.point.view(), data.signal.view());
    check(solution, error, &data.outliers, "regression");
    Ok(())
}

#[test]
fn pure_noise_is_never_a_success() -> Result<()> {
    for seed in 0..24 {
        let (dim, count) =
            [(2, 12), (4, 20), (5, 200), (20, 70), (20, 400), (3, 1000)][seed as usize % 6];
        let (l, r, g) = (
            gaussian::<f64>(count, dim, seed)?,
            gaussian::<f64>(count, dim, !seed)?,
            noise(count, seed),
        );
        let b = [g.pow2(), g.abs() + 3.0, g.pow2().round(), g.exp()][seed as usize / 6].clone();
        let statuses = [
            PhaseRetrieval::new(l.view(), b.view())?.solve()?.status,
            BlindDeconvolution::from_data(l.view(), r.view(), if seed % 2 == 0 { g } else { b })?
                .solve()?
                .status,
        ];
        assert!(!statuses.iter().any(|status| status.is_success()), "seed {seed}: {statuses:?}");
    }
    Ok(())
}

#[test]
fn a_model_that_is_off_is_fitted_and_no_noise_floor() -> Result<()> {
    let (a, signal) = (gaussian::<C>(1500, 20, 1)?, unit_vector::<C>(20, 1)?);
    let clean = intensities(&a, &signal);
    let solve = |b: Array1<f64>, noise| {
        PhaseRetrieval::from_data(a.view(), b)?.solve_with(&SolveOptions::new().noise(noise))
    };
    // A detector that saturates.
    let saturated = clean.mapv(|p| p / (1.0 + 0.05 * p)) + 0.01 * noise(1500, 1);
    assert_eq!(solve(saturated, Noise::Unknown)?.status, Status::Fitted);
    // Noise beyond what was stated.
    let noisy = &clean + 0.05 * noise(1500, 1);
    assert_eq!(
        solve(noisy.clone(), Noise::Known { read: 0.005, gain: 0.0 })?.status,
        Status::Fitted
    );
    let stated = solve(noisy, Noise::Known { read: 0.05, gain: 0.0 })?;
    assert!(
        stated.status == Status::NoiseFloor
            && (stated.noise.unwrap().deviation - 0.05).abs() < 1e-12
    );
    // A rank that leaves out a weak component.
    let matrix = (gaussian::<f64>(40, 2, 1)? * array![1.0, 0.2]).dot(&gaussian::<f64>(2, 50, 2)?)
        + 0.01 * gaussian::<f64>(40, 50, 3)?;
    assert_eq!(RobustPca::new(matrix.view(), 1)?.solve()?.status, Status::Fitted);
    Ok(())
}

#[test]
fn without_rejection_the_answer_is_a_stationary_point_of_least_squares() -> Result<()> {
    let data = synthetic::phase_retrieval::<f64>(10, 300, 0.0, 1)?;
    let mut b = &data.b + 0.05 * noise(300, 1);
    b[0] += 1.0;
    let options = SolveOptions::new().reject_outliers(false).noise(Noise::Gaussian);
    let solution = PhaseRetrieval::new(data.a.view(), b.view())?.solve_with(&options)?;
    let gradient = |x: &Array1<f64>| {
        length(data.a.t().dot(&((data.a.dot(x).pow2() - &b) * data.a.dot(x))).view())
    };
    assert!(solution.status == Status::NoiseFloor && solution.outliers.is_empty());
    assert!(gradient(&solution.point) < 0.01 * gradient(&data.signal));
    Ok(())
}

#[test]
fn weight_zero_masks_whatever_it_holds_and_other_weights_are_precisions() -> Result<()> {
    let mut data = synthetic::phase_retrieval::<f64>(12, 300, 0.0, 1)?;
    let weights = Array1::from_shape_fn(300, |i| f64::from(i % 3 == 0));
    for i in (0..300).filter(|i| i % 3 > 0) {
        (data.b[i], data.a[[i, 0]]) = ([f64::NAN, 1e300][i % 2], [f64::NAN, 1e200, 1.0][i % 5 % 3]);
    }
    let problem =
        PhaseRetrieval::from_data(data.a.view(), Weighted(data.b.view(), weights.view()))?;
    let solution = problem.solve()?;
    assert!(solution.status == Status::Converged && solution.outliers.is_empty());
    assert!(
        problem.distance(solution.point.view(), data.signal.view())? < 1e-9
            && problem.objective(data.signal.view())? < 1e-14
    );
    let options = sharpopt::RmbaOptions::new(0.01, 1000, 25);
    let stepped = sharpopt::rmba(
        &problem,
        crate::support::PROX_LINEAR,
        problem.initialize(0)?.view(),
        &options,
    )?;
    assert!(problem.distance(stepped.point.view(), data.signal.view())? < 1e-6);

    let operator = Hadamard::random(64, 12, 1)?;
    let (signal, lit) =
        (unit_vector::<f64>(64, 1)?, Array1::from_shape_fn(768, |i| f64::from(i % 64 > 20)));
    let problem = PhaseRetrieval::from_data(
        &operator,
        Weighted(operator.apply(signal.view())?.pow2() / &lit, lit),
    )?;
    assert!(problem.distance(problem.solve()?.point.view(), signal.view())? < 1e-9);

    let (mut matrix, mut seen) =
        (gaussian::<f64>(20, 1, 1)?.dot(&gaussian::<f64>(1, 20, 2)?), Array2::ones((20, 20)));
    let hidden = std::mem::replace(&mut matrix[[3, 4]], f64::INFINITY);
    seen[[3, 4]] = 0.0;
    let problem = RobustPca::from_data(Weighted(matrix, seen), 1)?;
    assert!((problem.matrix(problem.solve()?.point.view())?[[3, 4]] - hidden).abs() < 1e-9);

    let (a, precisions) = (gaussian::<f64>(60, 3, 1)?, noise(60, 2).exp());
    let b = a.sum_axis(Axis(1)) + noise(60, 1) / precisions.sqrt();
    let weighted =
        RobustRegression::from_data(a.view(), Weighted(b.view(), precisions.view()))?.solve()?;
    let rescaled = RobustRegression::from_data(
        &a * precisions.sqrt().insert_axis(Axis(1)),
        &b * precisions.sqrt(),
    )?
    .solve()?;
    assert!(gap(weighted.point.view(), rescaled.point.view()) < 1e-6);
    for bad in [-precisions.clone(), 0.0 * &precisions, f64::NAN * &precisions, array![1.0]] {
        let error = RobustRegression::from_data(a.view(), Weighted(b.view(), bad)).unwrap_err();
        assert!(error.to_string().contains("`weights`"), "{error}");
    }
    Ok(())
}

#[test]
fn a_clean_spectrogram_is_recovered() -> Result<()> {
    let bell =
        |t: usize, centre: usize, width: f64| (-((t as f64 - centre as f64) / width).powi(2)).exp();
    let signal = Array1::from_shape_fn(48, |t| {
        C::from_polar(bell(t, 24, 9.0), 0.02 * (t as f64 - 24.0).powi(2))
    });
    let turn = -std::f64::consts::TAU / 48.0;
    let a = Array2::from_shape_fn((24 * 48, 48), |(i, t)| {
        C::from_polar(bell(t, i / 48 * 2, 8.0), turn * (i * t % 48) as f64)
    });
    let problem = PhaseRetrieval::from_data(a.view(), intensities(&a, &signal))?;
    let solution = problem.solve()?;
    assert!(
        solution.status == Status::Converged
            && problem.distance(solution.point.view(), signal.view())? < 1e-9
    );
    Ok(())
}

#[test]
fn what_is_known_of_the_signal_lets_fewer_measurements_do() -> Result<()> {
    let real = unit_vector::<f64>(40, 1)?;
    for (known, signal, count) in
        [(Signal::Real, real.clone(), 140), (Signal::NonNegative, real.mapv(|v| v.max(0.0)), 120)]
    {
        for units in [Array1::ones(40), crate::scenarios::decades(40, 1.5)] {
            let (a, signal) =
                (gaussian::<C>(count, 40, 2)? * &units, (&signal / &units).mapv(C::from));
            let problem = PhaseRetrieval::from_data(a.view(), intensities(&a, &signal))?;
            let solution = problem.solve_with(&SolveOptions::new().signal(known))?;
            assert!(
                solution.status == Status::Converged
                    && problem.distance(solution.point.view(), signal.view())? < 1e-8,
                "{known:?}"
            );
            assert!(
                solution
                    .point
                    .iter()
                    .all(|z| z.im == 0.0 && (known == Signal::Real || z.re >= 0.0))
            );
        }
    }
    let refused = RobustRegression::from_data(array![[1.0]], array![1.0])?
        .solve_with(&SolveOptions::new().signal(Signal::Real));
    assert!(matches!(refused, Err(Error::Unsupported { .. })));
    Ok(())
}

#[test]
fn a_complex_signal_under_real_measurements_is_found_up_to_conjugation() -> Result<()> {
    let (a, operator) = (
        gaussian::<f64>(400, 32, 1)?.mapv(C::from),
        Complexified(Hadamard::<f64>::random(32, 14, 1)?),
    );
    let signal = unit_vector::<C>(32, 1)?;
    let mut b = intensities(&a, &signal);
    synthetic::corrupt(&mut b, 0.1, 1, papers)?;
    let transformed = operator.apply(signal.view())?.mapv(|u| u.norm_sqr());
    for problem in [
        PhaseRetrieval::from_data(a.view(), b)?,
        PhaseRetrieval::from_data(&operator, transformed)?,
    ] {
        let solution = problem.solve()?;
        assert!(
            solution.status == Status::Converged
                && problem.distance(solution.point.view(), signal.view())? < 1e-9
        );
        assert!(problem.distance(signal.mapv(|z| z.conj()).view(), signal.view())? < 1e-15);
    }
    Ok(())
}

#[test]
fn a_users_operator_has_its_columns_scaled_and_its_empty_ones_named() -> Result<()> {
    let mut units = crate::scenarios::decades(30, 4.0);
    let (signal, matrix) = (unit_vector::<f64>(30, 1)? / &units, gaussian::<f64>(400, 30, 1)?);
    units[7] = 0.0;
    let a = matrix * &units;
    let block = |k: usize| a.slice(s![50 * k..50 * (k + 1), ..]);
    let operator = UserOperator::new(
        30,
        8,
        50,
        |k, x, out| out.copy_from_slice(&block(k).dot(&sharpopt::ndarray::aview1(x)).to_vec()),
        |k, y, out| out.copy_from_slice(&block(k).t().dot(&sharpopt::ndarray::aview1(y)).to_vec()),
    )?;
    let problem = PhaseRetrieval::from_data(&operator, a.dot(&signal).pow2())?;
    let solution = problem.solve()?;
    assert_eq!(
        (solution.status, solution.unlit, solution.point[7]),
        (Status::Converged, vec![7], 0.0)
    );
    assert!(problem.distance((solution.point * &units).view(), (signal * &units).view())? < 1e-9);
    Ok(())
}

#[test]
fn a_users_residuals_are_fitted_alike_in_any_units() -> Result<()> {
    for size in [0.0, 0.01] {
        let errors = [(2.0, 1.0), (1000.0, 0.01), (1e-6, 1e5)].map(|(height, rate)| {
            let (truth, draws) =
                (array![height, rate, 0.25 * height], size * height * noise(60, 1));
            let terms = terms_from_fn(3, 60, |i, x: &[f64], gradient| {
                let t = i as f64 / 15.0 / rate;
                let decay = (-x[1] * t).exp();
                gradient.copy_from_slice(&[decay, -x[0] * t * decay, 1.0]);
                let measured = if i % 7 == 3 {
                    3.0 * height
                } else {
                    height * (-rate * t).exp() + truth[2] + draws[i]
                };
                x[0] * decay + x[2] - measured
            });
            let fit = Custom::residual(terms)
                .unwrap()
                .solve((&truth * array![0.4, 2.5, 0.0]).view())
                .unwrap();
            assert_eq!(fit.status, if size > 0.0 { Status::NoiseFloor } else { Status::Converged });
            let is_far = |&i: &usize| i % 7 == 3 || draws[i].abs() > 2.5 * size * height;
            assert!(fit.outliers.len() >= 9 && fit.outliers.iter().all(is_far), "{fit:?}");
            length((fit.point / truth - 1.0).view())
        });
        assert!(
            errors.iter().all(|error| *error < 5.0 * size + 1e-9
                && (error - errors[0]).abs() < 0.02 * errors[0] + 1e-9),
            "{errors:?}"
        );
    }
    Ok(())
}

#[test]
fn a_point_is_located_from_its_ranges_alike_wherever_the_origin_lies() -> Result<()> {
    let anchors = 10.0 * gaussian::<f64>(12, 2, 1)?;
    for (size, status) in
        [(0.0, Status::Converged), (0.01, Status::NoiseFloor), (1.0, Status::NoiseFloor)]
    {
        let mut ranges = anchors.pow2().sum_axis(Axis(1)).sqrt() + size * noise(12, 1);
        ranges[5] += 30.0;
        let errors = [0.0, 3.0, 1e4, 1e9].map(|shift| {
            let terms = terms_from_fn(2, 12, |i, x: &[f64], gradient| {
                let [dx, dy] = [0, 1].map(|j| x[j] - shift - anchors[[i, j]]);
                gradient.copy_from_slice(&[dx / dx.hypot(dy), dy / dx.hypot(dy)]);
                dx.hypot(dy) - ranges[i]
            });
            let fit = Custom::residual(terms)
                .unwrap()
                .solve(array![shift + 2.0, shift - 3.0].view())
                .unwrap();
            assert_eq!(
                (fit.status, fit.outliers),
                (status, vec![5]),
                "noise {size}, origin {shift}"
            );
            length((fit.point - shift).view())
        });
        assert!(
            errors.iter().all(|error| (error - errors[0]).abs() < 0.02 * size + 1e-6
                && *error < 2.0 * size + 1e-6),
            "{errors:?}"
        );
    }
    Ok(())
}
