//! The tuning-free driver: what it recovers, and what it refuses to claim.

use crate::scenarios::{self, SCENARIOS, length, papers};
use crate::support::*;
use rayon::prelude::*;
use sharpopt::ndarray::{Array1, Array2, Axis, s};
use sharpopt::problems::*;
use sharpopt::*;
use std::ops::ControlFlow;

#[test]
fn every_required_scenario_is_recovered_within_its_passes() {
    SCENARIOS.par_iter().filter(|scenario| scenario.required.0 >= 19).for_each(|scenario| {
        let outcome = (scenario.run)(1).unwrap();
        let in_time = scenario.required.1.is_none_or(|passes| outcome.later_passes <= passes);
        assert!(
            outcome.is_exact() && in_time && outcome.start_passes < 60.0,
            "{}: {outcome:?}",
            scenario.name
        );
    });
}

#[test]
fn nothing_false_is_claimed_near_the_edge_of_recovery() {
    let edges = SCENARIOS.iter().filter(|scenario| scenario.name.starts_with("edge"));
    let outcomes: Vec<_> = edges
        .flat_map(|scenario| {
            (0..20).into_par_iter().map(|seed| (scenario.run)(seed).unwrap()).collect::<Vec<_>>()
        })
        .collect();
    assert!(outcomes.iter().all(|outcome| !outcome.is_false()));
    assert!(
        (20..70).contains(&outcomes.iter().filter(|outcome| outcome.is_exact()).count()),
        "these cases are not at the edge"
    );
}

#[test]
fn hopeless_data_is_a_failure() -> Result<()> {
    for seed in 0..3 {
        assert_eq!(
            scenarios::gaussian_rows(80, 0.0, papers, seed)?.status,
            Status::Underdetermined
        );
        assert_eq!(scenarios::gaussian_rows(800, 0.6, papers, seed)?.status, Status::Stalled);
        assert_eq!(scenarios::gaussian_rows(800, 1.0, |_, g| g * g, seed)?.status, Status::Stalled);
        assert!(!scenarios::gaussian_rows(800, 0.6, |_, _| 0.0, seed)?.status.is_success());
        assert!(!scenarios::gaussian_rows(110, 1.0, |_, g| g * g, seed)?.status.is_success());
        assert!(!scenarios::deconvolve((40, 30), 600, 0.6, seed)?.status.is_success());
        assert_eq!(scenarios::deconvolve((40, 30), 60, 0.0, seed)?.status, Status::Underdetermined);
    }
    Ok(())
}

#[test]
fn a_perfect_fit_that_pins_nothing_down_is_underdetermined() -> Result<()> {
    let (a, signal) =
        (synthetic::gaussian::<f64>(240, 30, 1)?, synthetic::unit_vector::<f64>(30, 1)?);
    type Edit = fn(&Array2<f64>, usize, usize) -> f64;
    let edits: [Edit; 4] = [
        |a, i, j| if j == 7 { 0.0 } else { a[[i, j]] },
        |a, i, j| a[[i, j.max(1)]],
        |a, i, j| a[[i % 30, j]] * (1.0 + (i / 30) as f64 / 3.0),
        // Two groups of unknowns that no row links: each has its own sign.
        |a, i, j| if (i % 2 == 0) == (j < 15) { a[[i, j]] } else { 0.0 },
    ];
    for (number, edit) in edits.into_iter().enumerate() {
        let a = Array2::from_shape_fn((240, 30), |(i, j)| edit(&a, i, j));
        assert_eq!(
            PhaseRetrieval::new(a.view(), a.dot(&signal).pow2().view())?.solve()?.status,
            Status::Underdetermined,
            "edit {number}"
        );
    }
    Ok(())
}

#[test]
fn dense_noise_ends_at_a_floor_as_good_as_least_squares_on_the_true_inliers() -> Result<()> {
    for seed in 0..6 {
        let mut data = synthetic::phase_retrieval::<f64>(100, 800, 0.2, seed)?;
        let noise = 0.01 * synthetic::gaussian::<f64>(800, 1, seed + 100)?.remove_axis(Axis(1));
        // Added noise on even seeds, and proportional noise on odd ones.
        data.b = if seed % 2 == 0 { &data.b + &noise } else { &data.b * (1.0 + &noise) };
        let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
        let solution = problem.solve()?;

        let inliers: Vec<usize> = (0..800).filter(|i| !data.outliers.contains(i)).collect();
        let (a, b, mut oracle) = (
            data.a.select(Axis(0), &inliers),
            data.b.select(Axis(0), &inliers),
            data.signal.clone(),
        );
        for _ in 0..600 {
            let u = a.dot(&oracle);
            oracle.scaled_add(-0.1 / 640.0, &a.t().dot(&((u.pow2() - &b) * u)));
        }
        let ratio = problem.distance(solution.point.view(), data.signal.view())?
            / gap(oracle.view(), data.signal.view());
        assert!(
            solution.status == Status::NoiseFloor && ratio < 2.0,
            "seed {seed}: {:?}, {ratio}",
            solution.status
        );
        if seed % 2 == 0 {
            assert!((0.008..0.011).contains(&solution.inlier_residual.unwrap()));
            assert!(
                solution.outliers.iter().filter(|i| data.outliers.contains(i)).count() >= 156
                    && solution.outliers.len() <= 165
            );
        }
    }
    Ok(())
}

#[test]
fn the_solution_reports_outliers_residual_and_objective_in_the_users_units() -> Result<()> {
    let case = Retrieval::new(40, 0.2, 2);
    let b = 1e6 * &case.data.b;
    let problem = PhaseRetrieval::new(case.data.a.view(), b.view())?;
    let solution = problem.solve()?;
    assert_eq!(solution.outliers, case.data.outliers);
    assert!(solution.inlier_residual.unwrap() < 1e-3);
    assert!(
        (solution.objective.unwrap() / problem.objective(solution.point.view())? - 1.0).abs()
            < 1e-12
    );
    assert!(case.error((problem.initialize(0)? / 1e3).view()) < 0.7);

    let blank = Array1::zeros(320);
    let solution = PhaseRetrieval::new(case.data.a.view(), blank.view())?.solve()?;
    assert_eq!((solution.status, length(solution.point.view())), (Status::Converged, 0.0));
    Ok(())
}

#[test]
fn options_set_the_tolerance_budget_start_and_observer() -> Result<()> {
    // Scaled columns, so that the warm start and the observer pass through the whitening.
    let (data, scales) =
        (synthetic::phase_retrieval::<f64>(40, 320, 0.1, 3)?, scenarios::decades(40, 2.0));
    let (a, signal) = (&data.a * &scales, &data.signal / &scales);
    let problem = PhaseRetrieval::new(a.view(), data.b.view())?;
    let full = problem.solve()?;

    let loose = problem.solve_with(&SolveOptions::new().tolerance(1e-4))?;
    assert!(loose.status == Status::Converged && loose.stages.len() < full.stages.len());
    assert!(problem.distance(loose.point.view(), signal.view())? < 1e-3 * length(signal.view()));

    let short =
        problem.solve_with(&SolveOptions::new().max_passes(full.start_passes as usize + 3))?;
    assert!(short.status == Status::BudgetExhausted && short.passes < full.start_passes + 6.0);

    let warm = problem.solve_with(&SolveOptions::new().warm_start(full.point.view()))?;
    assert!(warm.status == Status::Converged && warm.stages.len() <= 3);

    let mut last = Array1::zeros(0);
    let mut stop = |progress: &Progress<f64>| {
        last = progress.point.to_owned();
        if progress.stage == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    let stopped = problem.solve_with(&SolveOptions::new().observer(&mut stop))?;
    assert_eq!((stopped.status, stopped.point), (Status::Stopped, last));
    Ok(())
}

#[test]
fn a_rank_too_high_still_gives_the_matrix() -> Result<()> {
    let data = synthetic::matrix_completion::<f64>((60, 70), 2, 4200, 0.1, 4)?;
    let (mut matrix, truth) = (Array2::zeros((60, 70)), data.signal[0].dot(&data.signal[1].t()));
    data.a.iter().zip(&data.b).for_each(|(&position, &value)| matrix[position] = value);
    for rank in 2..=5 {
        let problem = RobustPca::new(matrix.view(), rank)?;
        let solution = problem.solve()?;
        let error =
            (problem.matrix(solution.point.view())? - &truth).abs().sum() / truth.abs().sum();
        assert!(
            solution.status == Status::Converged && error < 1e-8,
            "rank {rank}: {:?}, {error:e}",
            solution.status
        );
    }
    assert!(!RobustPca::new(matrix.view(), 1)?.solve()?.status.is_success());
    Ok(())
}

#[test]
fn entries_that_leave_part_of_the_matrix_open_are_not_called_converged() -> Result<()> {
    let truth = synthetic::gaussian::<f64>(30, 3, 5)?.dot(&synthetic::gaussian::<f64>(3, 30, 6)?);
    let status = |matrix: &Array2<f64>| {
        MatrixCompletion::from_incomplete(matrix.view(), 3)?.solve().map(|solution| solution.status)
    };
    let (mut thin_row, mut two_blocks, mut wrong_row) =
        (truth.clone(), truth.clone(), truth.clone());
    thin_row.slice_mut(s![4, 2..]).fill(f64::NAN);
    two_blocks
        .indexed_iter_mut()
        .filter(|((i, j), _)| (*i < 15) != (*j < 15))
        .for_each(|(_, value)| *value = f64::NAN);
    wrong_row.row_mut(4).assign(&synthetic::unit_vector::<f64>(30, 7)?);
    assert_eq!(status(&truth)?, Status::Converged);
    assert_eq!(status(&thin_row)?, Status::Underdetermined);
    assert!(!status(&two_blocks)?.is_success() && !status(&wrong_row)?.is_success());
    Ok(())
}

#[test]
fn a_component_too_weak_for_the_spectral_start_is_not_mistaken_for_noise() -> Result<()> {
    let factor = |rows, seed| synthetic::gaussian::<f64>(rows, 3, seed);
    let truth = (factor(60, 1)? * scenarios::decades(3, 4.0)).dot(&factor(70, 2)?.t());
    let mut flat = truth.iter().copied().collect();
    synthetic::corrupt(&mut flat, 0.1, 1, |value, g| value + 500.0 * g)?;
    let matrix = flat.into_shape_with_order((60, 70)).unwrap();
    let problem = RobustPca::new(matrix.view(), 3)?;
    let solution = problem.solve()?;
    assert_eq!(solution.status, Status::Converged);
    assert!(
        (problem.matrix(solution.point.view())? - &truth).abs().sum() < 1e-8 * truth.abs().sum()
    );
    Ok(())
}

#[test]
fn repeated_rows_are_evidence_where_no_sign_is_lost() -> Result<()> {
    let groups = Array2::from_shape_fn((30, 3), |(i, j)| f64::from(i % 3 == j));
    let mut b = groups.dot(&ndarray::array![1.0, -2.0, 5.0]);
    b[7] = 40.0;
    let solution = RobustRegression::new(groups.view(), b.view())?.solve()?;
    assert_eq!((solution.status, solution.outliers), (Status::Converged, vec![7]));
    let one_unknown = Retrieval::new(1, 0.1, 1);
    assert_eq!(one_unknown.problem().solve()?.status, Status::Converged);
    Ok(())
}
