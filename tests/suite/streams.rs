//! `solve` on streams: its answers, and whether its statuses are true.

use crate::feeds::{Design, KINDS, Kind, Scenario, normal};
use crate::support::gap;
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::{PhaseRetrieval, RobustRegression};
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{
    Complex, Generator, Online, Progress, Result, Solution, SolveOptions, Source, Status, synthetic,
};
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

#[test]
fn exact_streams_are_solved_from_few_samples() -> Result<()> {
    for (kind, most) in KINDS.into_iter().zip([120, 120, 400]) {
        let scenario = Scenario::new(kind, Design::Gaussian, 100, 1);
        let solution = scenario.solve(&SolveOptions::new())?;
        assert!(solution.status == Status::Converged && scenario.error(&solution.point) < 1e-10);
        assert!(solution.samples <= most * 100, "{kind:?}: {}", solution.samples);
    }
    for design in
        [Design::Correlated, Design::Units, Design::Binary, Design::Groups, Design::Leverage]
    {
        let scenario = Scenario::new(Kind::Regression, design, 12, 2);
        let solution = scenario.solve(&SolveOptions::new())?;
        assert!(
            solution.status == Status::Converged && scenario.error(&solution.point) < 1e-9,
            "{design:?}"
        );
    }
    let signal = synthetic::unit_vector::<Complex<f32>>(12, 1)?;
    let solution =
        PhaseRetrieval::stream(12, synthetic::phase_retrieval_source(signal.view(), 0.1)?)?
            .solve()?;
    let overlap = solution.point.dot(&signal.mapv(|z| z.conj())).norm();
    assert!(solution.status == Status::Converged && (overlap - 1.0).abs() < 1e-4);
    Ok(())
}

#[test]
fn noisy_streams_come_near_least_squares_on_the_true_inliers() -> Result<()> {
    for (kind, design) in
        KINDS.into_iter().zip([Design::Gaussian, Design::Correlated, Design::Gaussian])
    {
        let scenario = Scenario { noise: 0.05, ..Scenario::new(kind, design, 30, 1) };
        let (solution, least) = scenario.beside_least_squares(60_000, 1)?;
        let (error, noise) = (scenario.error(&solution.point), solution.noise.unwrap().deviation);
        assert!(
            solution.status == Status::NoiseFloor && error < 1.3 * least,
            "{kind:?}: {error} {least}"
        );
        assert!(
            (0.4..2.5).contains(&(error / solution.relative_error.unwrap()))
                && (noise / 0.05 - 1.0).abs() < 0.15
        );
    }
    Ok(())
}

#[test]
fn fresh_samples_correct_the_noise_that_the_first_ones_showed() -> Result<()> {
    // So much noise, with outliers on one side, looks like photon noise in some of these starts.
    for seed in 0..4 {
        let scenario =
            Scenario { noise: 0.5, ..Scenario::new(Kind::Retrieval, Design::Gaussian, 20, seed) };
        let (solution, least) = scenario.beside_least_squares(40_000, seed)?;
        let noise = solution.noise.unwrap();
        assert!((noise.read - 0.5).abs() < 0.06 && noise.gain < 0.04, "{seed}: {noise:?}");
        assert!(scenario.error(&solution.point) < 2.0 * least, "{seed}");
    }
    Ok(())
}

#[test]
fn photon_counts_are_fitted_without_bias() -> Result<()> {
    let signal = 3.0 * synthetic::unit_vector::<f64>(8, 1)?;
    let source = Source::generator(|rng, row: &mut [f64]| {
        row.fill_with(|| normal(rng));
        let mean = signal.dot(&Array1::from(row.to_vec())).powi(2).max(1e-9);
        Some(if rng.random_bool(0.02) {
            500.0
        } else {
            rng.sample(rand_distr::Poisson::new(mean).unwrap())
        })
    });
    let solution =
        PhaseRetrieval::stream(8, source)?.solve_with(&SolveOptions::new().max_samples(100_000))?;
    // Fisher's information is 4 a sample in every direction.
    let (error, bound) =
        (gap(solution.point.abs().view(), signal.abs().view()), (8.0f64 / 4e5).sqrt());
    assert!(solution.status.is_success() && error < 3.0 * bound, "{error} {solution:?}");
    Ok(())
}

fn regress(
    dim: usize,
    samples: usize,
    draw: impl Fn(usize, &mut Generator, &mut [f64]) -> f64 + Sync,
) -> Result<Solution<f64>> {
    let count = AtomicUsize::new(0);
    let source = Source::generator(|rng, row: &mut [f64]| {
        row.fill(0.0);
        Some(draw(count.fetch_add(1, Ordering::Relaxed), rng, row))
    });
    RobustRegression::stream(dim, source)?.solve_with(&SolveOptions::new().max_samples(samples))
}

#[test]
fn a_part_that_the_start_got_wrong_is_found_and_mended() -> Result<()> {
    for noise in [0.0, 0.01] {
        // The last group's first samples all read zero, and later only a fifth of them do.
        let solution = regress(6, 100_000, |i, rng, row| {
            let group = if i % 50 == 7 { 5 } else { rng.random_range(0..5) };
            row[group] = 1.0;
            let is_lost = (group == 5 && i < 600) || rng.random_bool(0.2);
            if is_lost { 0.0 } else { 10.0 * (group + 1) as f64 + noise * normal(rng) }
        })?;
        assert_eq!(
            solution.status,
            if noise == 0.0 { Status::Converged } else { Status::NoiseFloor }
        );
        assert!(
            gap(solution.point.view(), array![10.0, 20.0, 30.0, 40.0, 50.0, 60.0].view())
                < 1e-8 + 0.2 * noise,
            "{solution:?}"
        );
    }
    Ok(())
}

#[test]
fn what_the_samples_do_not_show_is_not_claimed() -> Result<()> {
    for noise in [0.0, 0.1] {
        let twins = regress(3, 60_000, |_, rng, row| {
            row.fill(normal(rng));
            row[0] = 1.0;
            2.0 + row[1] + noise * normal(rng)
        })?;
        assert_eq!(twins.status, Status::Underdetermined);
    }
    let pure_noise = Scenario {
        noise: 1.0,
        signal: Array1::zeros(10),
        ..Scenario::new(Kind::Deconvolution, Design::Gaussian, 5, 0)
    };
    assert!(
        !pure_noise
            .solve(&SolveOptions::new().max_samples(40_000).max_passes(100))?
            .status
            .is_success()
    );
    let scenario = Scenario::new(Kind::Retrieval, Design::Gaussian, 10, 0);
    let few = scenario.solve(&SolveOptions::new().max_samples(8))?;
    assert_eq!((few.status, few.samples), (Status::Underdetermined, 8));
    assert_eq!(
        PhaseRetrieval::<f64>::stream(3, Source::fed())?.solve()?.status,
        Status::StreamEnded
    );
    let mut stop = |progress: &Progress<f64>| {
        if progress.samples > 600 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert_eq!(scenario.solve(&SolveOptions::new().observer(&mut stop))?.status, Status::Stopped);
    Ok(())
}

#[test]
fn a_short_stream_is_solved_as_finite_data() -> Result<()> {
    let data = synthetic::regression::<f64>(4, 100, 0.1, 1)?;
    let samples = data.a.rows().into_iter().map(|row| row.to_vec()).zip((&data.b + 3.0).to_vec());
    let solution =
        RobustRegression::stream(4, Source::iterator(samples))?.intercept(true).solve()?;
    assert_eq!(
        (solution.status, solution.samples, solution.outliers),
        (Status::Converged, 100, data.outliers)
    );
    assert!((solution.point[4] - 3.0).abs() < 1e-10);
    Ok(())
}

#[test]
fn a_signal_that_jumps_or_drifts_is_followed() -> Result<()> {
    let (mut scenario, rng) = (
        Scenario::new(Kind::Regression, Design::Gaussian, 10, 1),
        &mut Generator::seed_from_u64(1),
    );
    let mut online = scenario.online(&SolveOptions::new())?;
    for (count, is_converged) in [(5000, true), (500, false), (8000, true)] {
        if count == 500 {
            scenario.signal += 1.0;
        }
        let (rows, b, _) = scenario.batch(count, rng);
        online.feed(rows.view(), b.view())?;
        let solution = online.solution();
        assert_eq!(
            [solution.status.is_success(), scenario.error(&solution.point) < 1e-10],
            [is_converged; 2]
        );
    }

    scenario.noise = 0.1;
    let stream = RobustRegression::stream(10, Source::fed())?;
    let [mut forgetful, mut faithful] =
        [SolveOptions::new().forget_after(1000), SolveOptions::new()]
            .map(|options| Online::new(&stream, &options).unwrap());
    for _ in 0..1000 {
        scenario.signal[0] += 2e-4;
        let (rows, b, _): (Array2<f64>, _, _) = scenario.batch(100, rng);
        forgetful.feed(rows.view(), b.view()).and(faithful.feed(rows.view(), b.view()))?;
    }
    let [following, behind] = [&forgetful, &faithful].map(|online| scenario.error(&online.point()));
    assert!(
        following < 0.3 * behind && forgetful.solution().status == Status::Fitted,
        "{following} {behind}"
    );
    assert!(faithful.solution().relative_error.is_none_or(|owned| behind < 3.0 * owned));
    Ok(())
}

#[test]
fn far_out_outliers_that_fit_by_chance_do_not_pin_a_noisy_stream() -> Result<()> {
    for seed in 40..43 {
        let scenario =
            Scenario { noise: 0.1, ..Scenario::new(Kind::Regression, Design::Leverage, 12, seed) };
        let (solution, least) = scenario.beside_least_squares(40_000, seed)?;
        assert_eq!(solution.status, Status::NoiseFloor);
        assert!(scenario.error(&solution.point) < 1.5 * least, "{seed}");
    }
    Ok(())
}
