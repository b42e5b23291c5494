//! Ptychography on simulated scans.

use crate::scans::{Beam, Simulation, Specimen, diffract, filtered};
use crate::support::on_threads;
use sharpopt::models::{ProxLinear, Proximal};
use sharpopt::ndarray::{Array2, Array3, Axis, array, s};
use sharpopt::problems::{Microscope, Patterns, Ptychography};
use sharpopt::rand::seq::SliceRandom;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::*;
use std::f64::consts::TAU;

fn small(beam: Beam) -> Simulation {
    Simulation::new((beam, Specimen::Shapes), (24, 8), 1)
}

fn error(scan: &Simulation, solution: &Solution<Complex<f64>>) -> Result<f64> {
    scan.problem()?.distance(solution.point.view(), scan.truth()?.view())
}

fn misfit(predicted: &Array3<f64>, measured: &Array3<f64>) -> f64 {
    ((predicted.sqrt() - measured.sqrt()).pow2().sum() / measured.sum()).sqrt()
}

#[test]
fn exact_scans_are_recovered_in_the_far_field_and_the_microscope() -> Result<()> {
    for beam in [Beam::Disc, Beam::Speckle, Beam::Pupil] {
        let scan = small(beam);
        let solution = scan.problem()?.solve()?;
        assert_eq!(solution.status, Status::Converged, "{beam:?}");
        assert!(error(&scan, &solution)? < 1e-8 && solution.outliers.is_empty(), "{beam:?}");
    }
    Ok(())
}

#[test]
fn a_fixed_probe_at_fractional_positions_gives_the_object_itself() -> Result<()> {
    let (scan, rng) = (small(Beam::Speckle), &mut Generator::seed_from_u64(0));
    // Neither square nor a multiple of a vector's width.
    let probe = scan.probe.slice(s![1..22, 2..21]).to_owned();
    let positions = scan.positions.mapv(|at| at + rng.random_range(0.0..1.0));
    let (patterns, given) = (diffract(&scan.object, &probe, &positions), &positions - 100.0);
    let problem = Ptychography::new(Patterns::new(patterns.view())?, given.view(), probe.view())?
        .fixed_probe(true);
    let solution = problem.solve_with(&SolveOptions::new().tolerance(1e-5))?;
    let (object, found) = problem.split(solution.point.view())?;
    assert_eq!(solution.status, Status::Converged);
    assert!((&found.index_axis(Axis(0), 0) - &probe).iter().all(|z| z.norm() < 1e-12));
    let ratio = &object.slice(s![12..30, 12..30]) / &scan.object.slice(s![12..30, 12..30]);
    assert!(ratio.iter().all(|z| (z - ratio[[0, 0]] / ratio[[0, 0]].norm()).norm() < 1e-3));
    assert!((problem.positions(solution.point.view())? - given).abs().sum() < 1e-9);
    Ok(())
}

#[test]
fn counts_end_at_the_noise_floor_whatever_their_type_layout_and_threads() -> Result<()> {
    // Large enough for the lanes to be threads.
    let mut scan = Simulation::new((Beam::Disc, Specimen::Smooth), (64, 10), 2).counted(10.0, 2);
    scan.patterns.slice_mut(s![.., 5, 60]).fill(5000.0);
    scan.patterns[[7, 30, 31]] += 2000.0;
    let guess = scan.guess.mapv(|z| Complex::new(z.re as f32, z.im as f32));
    let solve = |patterns: Patterns<'_>, threads: usize| {
        let problem = Ptychography::new(patterns, scan.positions.view(), guess.view())?;
        on_threads(threads, || problem.solve())
    };
    let solution = solve(Patterns::new(scan.patterns.mapv(|count| count as u16))?, 1)?;
    let point = solution.point.mapv(|z| Complex::new(f64::from(z.re), f64::from(z.im)));
    let found = scan.problem()?.distance(point.view(), scan.truth()?.view())?;
    assert_eq!(solution.status, Status::NoiseFloor);
    assert!(found < 0.07 && (0.5..1.5).contains(&(found / solution.relative_error.unwrap())));
    assert!((solution.noise.unwrap().gain - 1.0).abs() < 0.15);
    let mut hot =
        Vec::from_iter((0..100).map(|k| (k * 64 + 5) * 64 + 60).chain([(7 * 64 + 30) * 64 + 31]));
    hot.sort_unstable();
    assert_eq!(solution.outliers, hot);

    let centred =
        Array3::from_shape_fn((100, 64, 64), |(k, i, j)| scan.patterns[[k, i ^ 32, j ^ 32]] as i32);
    let message = solve(Patterns::new(centred.view())?, 1).unwrap_err().to_string();
    assert!(message.contains("in the middle"), "{message}");
    let again = solve(Patterns::new(centred.view())?.centred(), 3)?;
    assert!(again.point == solution.point && again.outliers.contains(&((7 * 64 + 62) * 64 + 63)));
    Ok(())
}

#[test]
fn a_gaussian_probe_without_its_curvature_is_a_good_enough_guess() -> Result<()> {
    let scan = Simulation::new((Beam::Gaussian, Specimen::Rough), (32, 10), 0).counted(1000.0, 0);
    let solution = scan.problem()?.solve()?;
    assert!(solution.status == Status::NoiseFloor && error(&scan, &solution)? < 0.012);
    Ok(())
}

/// The first search ends at a mixture of the object and its twin, with an error of about a half.
#[test]
fn a_mixture_with_the_twin_is_not_taken_for_a_fit() -> Result<()> {
    let counted = |photons, seed| {
        Simulation::new((Beam::Gaussian, Specimen::Rough), (32, 10), seed).counted(photons, seed)
    };
    // Uneven gains hide that these are counts.
    let mut uneven = counted(100.0, 0);
    uneven.patterns.iter_mut().enumerate().for_each(|(i, b)| *b *= 1.0 + 0.01 * (i as f64).sin());
    for scan in [counted(20.0, 14), uneven] {
        let solution = scan.problem()?.solve()?;
        assert!(solution.status.is_success() && error(&scan, &solution)? < 0.15);
    }
    Ok(())
}

#[test]
fn masked_pixels_may_hold_anything() -> Result<()> {
    let mut scan = small(Beam::Speckle);
    scan.patterns.slice_mut(s![.., 2..4, ..]).fill(f64::NAN);
    assert!(
        matches!(Patterns::new(scan.patterns.view()), Err(Error::NonFinite { index, .. }) if index == [0, 2, 0])
    );
    let mask = Array2::from_shape_fn((24, 24), |(i, _)| !(2..4).contains(&i));
    assert!(Patterns::masked(scan.patterns.view(), (!&mask).view()).is_err());
    let problem = Ptychography::new(
        Patterns::masked(scan.patterns.view(), mask.view())?,
        scan.positions.view(),
        scan.guess.view(),
    )?;
    let (solution, truth) = (
        problem.solve()?,
        problem.join(scan.object.view(), scan.probe.view().insert_axis(Axis(0)))?,
    );
    assert!(
        solution.status == Status::Converged
            && problem.distance(solution.point.view(), truth.view())? < 1e-8
    );
    assert!(problem.objective(truth.view())? < 1e-12);
    Ok(())
}

#[test]
fn modes_explain_partial_coherence_and_refinement_finds_the_positions() -> Result<()> {
    let (scan, rng) = (
        Simulation::new((Beam::Disc, Specimen::Shapes), (32, 9), 3),
        &mut Generator::seed_from_u64(3),
    );
    let probe = filtered(&scan.probe, |u, v| (-20.0 * (u * u + v * v)).exp().into());
    let second = Array2::from_shape_fn((32, 32), |(i, j)| probe[[i, j]] * (j as f64 - 15.5) / 10.0);
    let mut errors = scan.positions.mapv(|_| rng.random_range(-0.4..0.4));
    errors -= &errors.mean_axis(Axis(0)).unwrap();
    let actual = &scan.positions + &errors;
    let patterns =
        diffract(&scan.object, &probe, &actual) + diffract(&scan.object, &second, &actual);
    let problem = Ptychography::new(
        Patterns::new(patterns.view())?,
        scan.positions.view(),
        scan.guess.view(),
    )?
    .modes(2)?
    .refine_positions(true)?;
    let solution = problem.solve_with(&SolveOptions::new().tolerance(1e-3))?;
    let ((object, modes), found) =
        (problem.split(solution.point.view())?, problem.positions(solution.point.view())?);
    assert_eq!(solution.status, Status::Converged);
    assert!((&found - &actual).pow2().mean().unwrap().sqrt() < 0.03);
    let predicted = modes
        .outer_iter()
        .map(|mode| diffract(&object, &mode.to_owned(), &found))
        .reduce(|a, b| a + b);
    assert!(misfit(&predicted.unwrap(), &patterns) < 2e-3);
    Ok(())
}

#[test]
fn scans_that_determine_no_object_never_succeed() -> Result<()> {
    let options = SolveOptions::new().max_passes(600);
    for (beam, photons) in [(Beam::Disc, 1e6), (Beam::Speckle, 1.0), (Beam::Pupil, 1e6)] {
        let mut scan = small(beam).counted(photons, 0);
        let mut order = Vec::from_iter(0..64);
        order.shuffle(&mut Generator::seed_from_u64(1));
        scan.positions = scan.positions.select(Axis(0), &order);
        assert!(!scan.problem()?.solve_with(&options)?.status.is_success(), "{beam:?}");
    }
    let mut scan = small(Beam::Disc);
    scan.object =
        crate::scans::specimen(Specimen::Shapes, (80, 80), &mut Generator::seed_from_u64(1));
    scan.positions =
        Array2::from_shape_fn((9, 2), |(k, axis)| ([k / 3, k % 3][axis] * 25 + k % 2) as f64);
    scan.patterns = diffract(&scan.object, &scan.probe, &scan.positions);
    assert_eq!(scan.problem()?.solve()?.status, Status::Underdetermined);
    scan.patterns.fill(0.0);
    assert_eq!(scan.problem()?.solve()?.status, Status::Underdetermined);
    Ok(())
}

#[test]
fn a_raster_pins_down_the_predictions_and_not_the_object() -> Result<()> {
    let mut scan = small(Beam::Disc);
    scan.positions = Array2::from_shape_fn((64, 2), |(k, axis)| ([k / 8, k % 8][axis] * 3) as f64);
    scan.patterns = diffract(&scan.object, &scan.probe, &scan.positions);
    assert_eq!(scan.problem()?.solve()?.status, Status::Fitted);
    Ok(())
}

#[test]
fn the_distance_ignores_the_ambiguities_and_nothing_else() -> Result<()> {
    let scan = small(Beam::Disc);
    let (problem, truth, (height, width)) = (scan.problem()?, scan.truth()?, scan.object.dim());
    let slope = |i: usize, j: usize| Complex::from_polar(1.0, 0.3 * i as f64 - 0.11 * j as f64);
    let factor = Complex::new(3.0, -4.0);
    let object = Array2::from_shape_fn((height, width), |(i, j)| {
        factor * slope(i, j) * scan.object[[(i + height - 2) % height, (j + 1) % width]]
    });
    let probe = Array3::from_shape_fn((1, 24, 24), |(_, i, j)| {
        scan.probe[[(i + 22) % 24, (j + 1) % 24]] / (factor * slope(i, j))
    });
    let twin = problem.join(object.view(), probe.view())?;
    assert!(
        problem.objective(twin.view())? < 1e-12
            && problem.distance(twin.view(), truth.view())? < 1e-12
    );
    assert!(problem.clone().fixed_probe(true).distance(twin.view(), truth.view())? > 1.0);
    let rippled = Array2::from_shape_fn((height, width), |(i, j)| {
        object[[i, j]] * (1.0 + 0.01 * (TAU * i as f64 / 2.0).cos())
    });
    assert!(
        (problem.distance(problem.join(rippled.view(), probe.view())?.view(), truth.view())?
            - 0.01)
            .abs()
            < 1e-3
    );
    Ok(())
}

#[test]
fn the_drivers_take_a_pattern_as_a_block() -> Result<()> {
    let mut scan = small(Beam::Speckle);
    scan.positions.mapv_inplace(|at| 0.95 * at);
    scan.patterns = diffract(&scan.object, &scan.probe, &scan.positions);
    let problem = scan.problem()?;
    let start = problem.initialize(0)?;
    let run = rmba(&problem, ProxLinear, start.view(), &RmbaOptions::new(200.0, 1000, 8).blocks())?;
    assert!(run.objective.unwrap() < 0.03 * problem.objective(start.view())?);
    let refused = mba(&problem, Proximal, start.view(), &MbaOptions::new(1.0, 10).blocks());
    assert!(matches!(refused, Err(Error::Unsupported { .. })));
    // A short step on all samples is the objective's gradient, which differences confirm.
    let options = FullSubgradientOptions::constant(1e-6, 1);
    let step = full_subgradient(&problem, start.view(), &options)?.point - &start;
    let across = step.mapv(|z| z * Complex::new(1.0 + z.arg(), 0.5));
    let slope = |along: &ndarray::Array1<Complex<f64>>| {
        Ok::<_, Error>(
            problem.objective((&start + along).view())?
                - problem.objective((&start - along).view())?,
        )
    };
    let overlap = |a: &ndarray::Array1<Complex<f64>>| {
        a.iter().zip(&step).map(|(a, b)| (a.conj() * b).re).sum::<f64>()
    };
    assert!((slope(&across)? / slope(&step)? - overlap(&across) / overlap(&step)).abs() < 1e-4);
    Ok(())
}

#[test]
fn a_run_can_be_stopped_and_warm_started() -> Result<()> {
    let scan = small(Beam::Disc);
    let problem = scan.problem()?;
    let mut shown = None;
    let mut stop = |progress: &Progress<'_, _>| {
        shown = Some(progress.point.to_owned());
        if progress.stage < 20 {
            std::ops::ControlFlow::Continue(())
        } else {
            std::ops::ControlFlow::Break(())
        }
    };
    let stopped = problem.solve_with(&SolveOptions::new().observer(&mut stop))?;
    assert!(stopped.status == Status::Stopped && shown == Some(stopped.point.clone()));
    assert!(
        (stopped.objective.unwrap() / problem.objective(stopped.point.view())? - 1.0).abs() < 1e-9
    );
    assert_eq!(
        problem.solve_with(&SolveOptions::new().max_passes(3))?.status,
        Status::BudgetExhausted
    );
    let resumed = problem.solve_with(&SolveOptions::new().warm_start(stopped.point.view()))?;
    assert!(resumed.status == Status::Converged && error(&scan, &resumed)? < 1e-8);
    Ok(())
}

#[test]
fn bad_scans_are_refused_and_odd_ones_end_finite() -> Result<()> {
    let scan = small(Beam::Disc);
    let build = |positions: Array2<f64>, probe: &Array2<Complex<f64>>| {
        Ptychography::new(Patterns::new(scan.patterns.view())?, positions.view(), probe.view())
    };
    assert!(matches!(
        build(&scan.positions * 1e9, &scan.guess),
        Err(Error::Invalid { argument: "positions", .. })
    ));
    assert!(matches!(
        build(&scan.positions * f64::NAN, &scan.guess),
        Err(Error::NonFinite { argument: "positions", .. })
    ));
    assert!(matches!(
        build(scan.positions.t().to_owned(), &scan.guess),
        Err(Error::Shape { argument: "positions", .. })
    ));
    assert!(matches!(
        build(scan.positions.clone(), &(&scan.guess * 0.0)),
        Err(Error::Invalid { argument: "probe", .. })
    ));
    assert!(
        scan.problem()?.modes(0).is_err()
            && small(Beam::Pupil).problem()?.refine_positions(true).is_err()
    );
    assert!(
        Microscope::new(0.5, 0.4, 1.0).is_err()
            && Microscope::new(0.5, 0.1, 1.0)?.shifts(array![[1.0]].view(), 9.0, (8, 8)).is_err()
    );
    let rng = &mut Generator::seed_from_u64(5);
    for round in 0..300 {
        let (count, shape) =
            (rng.random_range(1..9), (rng.random_range(1..6), rng.random_range(1..6)));
        let [size, light, spread] = [(); 3].map(|()| {
            [0.0, 1e-300, 1e-30, 1.0, 1.0, 3.0, 3.0, 1e30, 1e300][rng.random_range(0..9)]
        });
        let frames = Array3::from_shape_simple_fn((count, shape.0, shape.1), || {
            size * f64::from(rng.random_range(-1..4)).powi(9)
        });
        let positions =
            Array2::from_shape_simple_fn((count, 2), || spread * rng.random_range(-1.0..1.0));
        let probe = Array2::from_shape_simple_fn(shape, || {
            Complex::new(light * f64::from(rng.random_range(0..3)), 0.0)
        });
        let new = if round % 3 == 0 { Ptychography::fourier } else { Ptychography::new };
        let noise = [
            Noise::Unknown,
            Noise::Poisson,
            Noise::Gaussian,
            Noise::Known { read: 1.0, gain: 0.0 },
        ][round % 4];
        let solved =
            new(Patterns::new(frames)?, positions.view(), probe.view()).and_then(|problem| {
                problem
                    .modes(1 + round % 2)?
                    .refine_positions(round % 5 == 0)?
                    .solve_with(&SolveOptions::new().noise(noise).max_passes(300))
            });
        assert!(
            solved.is_err()
                || solved.is_ok_and(|solution| solution.point.iter().all(|z| z.is_finite()))
        );
    }
    Ok(())
}
