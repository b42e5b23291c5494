//! A solution says why it has its status, and names what is at fault.

use crate::awkward;
use sharpopt::ndarray::{Array1, Array2, array, s};
use sharpopt::problems::*;
use sharpopt::{Result, Solution, SolveOptions, Status, synthetic};

#[track_caller]
fn says<S>(solution: &Solution<S>, status: Status, words: &str) {
    assert!(
        solution.status == status && solution.reason.contains(words),
        "{:?}: {}",
        solution.status,
        solution.reason
    );
}

#[test]
fn dependent_columns_are_named() -> Result<()> {
    let mut a = synthetic::gaussian::<f64>(80, 5, 1)?;
    let twice = 2e6 * &a.column(1);
    a.column_mut(3).assign(&twice);
    let b = a.column(0).to_owned();
    let regression = RobustRegression::new(a.view(), b.view())?;
    says(&regression.solve()?, Status::Underdetermined, "columns 1 and 3 are");
    says(
        &regression.solve_quantile(0.5, &SolveOptions::new())?,
        Status::Underdetermined,
        "columns 1 and 3 are",
    );
    says(
        &PhaseRetrieval::from_data(a.view(), b.pow2())?.solve()?,
        Status::Underdetermined,
        "columns 1 and 3 are",
    );
    says(
        &RobustRegression::new(a.slice(s![..4, ..]), b.slice(s![..4]))?.solve()?,
        Status::Underdetermined,
        "4 measurements",
    );
    Ok(())
}

#[test]
fn zeros_measured_by_zero_rows_pin_nothing_down() -> Result<()> {
    for count in [30, 5000] {
        let b = Array1::<f64>::zeros(count);
        let seeing = synthetic::gaussian::<f64>(count, 3, 1)?;
        for (a, status) in
            [(Array2::zeros((count, 3)), Status::Underdetermined), (seeing, Status::Converged)]
        {
            assert_eq!(RobustRegression::new(a.view(), b.view())?.solve()?.status, status);
            assert_eq!(PhaseRetrieval::new(a.view(), b.view())?.solve()?.status, status);
            assert_eq!(Covariance::new(a.view(), b.view(), 1)?.solve()?.status, status);
            assert_eq!(
                BlindDeconvolution::new(a.view(), a.view(), b.view())?.solve()?.status,
                status
            );
        }
    }
    Ok(())
}

#[test]
fn an_outvoted_row_of_a_matrix_is_named_by_the_users_number() -> Result<()> {
    let mut matrix =
        synthetic::gaussian::<f64>(40, 2, 1)?.dot(&synthetic::gaussian::<f64>(2, 30, 2)?);
    matrix.row_mut(17).assign(&synthetic::gaussian::<f64>(1, 30, 3)?.row(0));
    matrix.row_mut(5).fill(f64::NAN);
    says(&LowRank::from_data(matrix)?.solve()?.solution, Status::Stalled, "row 17");
    Ok(())
}

#[cfg(feature = "fourier")]
#[test]
fn blank_frames_are_named() -> Result<()> {
    use crate::scans::{Beam, Simulation, Specimen};
    let mut scan =
        Simulation::new((Beam::Speckle, Specimen::Smooth), (32, 12), 1).counted(100.0, 1);
    [20, 77].into_iter().for_each(|frame| scan.patterns.slice_mut(s![frame, .., ..]).fill(0.0));
    says(&scan.problem()?.solve()?, Status::NoiseFloor, "frames 20 and 77");
    Ok(())
}

#[test]
fn marks_with_ties_get_their_slope() -> Result<()> {
    let a = Array2::from_shape_fn((13, 2), |(i, j)| if j == 0 { 1.0 } else { i as f64 + 1.0 });
    let marks = array![1.0, 2.0, 1.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 3.0, 2.0, 3.0, 3.0];
    let solution = RobustRegression::from_data(a, marks)?.solve()?;
    says(&solution, Status::NoiseFloor, "13 of 13");
    // Least squares gives 0.126, with a standard error of 0.032.
    assert!(
        (solution.point[1] - 0.126f64).abs() < 0.01
            && (solution.standard_errors.unwrap()[1] - 0.032).abs() < 0.01
    );
    Ok(())
}

#[test]
fn a_peak_is_fitted_though_its_tails_have_no_gradient() -> Result<()> {
    let terms = terms_from_fn(3, 100, |i, x: &[f64], gradient| {
        let t = i as f64;
        let z = (t - x[1]) / x[2];
        let bell = (-0.5 * z * z).exp();
        gradient.copy_from_slice(&[bell, x[0] * bell * z / x[2], x[0] * bell * z * z / x[2]]);
        x[0] * bell - 100.0 * (-(t - 50.0).powi(2) / 18.0).exp() - (t * t).sin()
    });
    let problem = Custom::residual(terms)?;
    for start in [array![80.0, 52.0, 2.0], array![100.0, 50.0, 3.0], array![90.0, 49.0, 3.5]] {
        let solution = problem.solve(start.view())?;
        assert!(solution.status.is_success(), "{start}: {}", solution.reason);
        assert!(
            (solution.point.abs() - array![99.7, 50.02, 3.02]).abs().sum() < 0.1,
            "{start}: {}",
            solution.point
        );
    }
    Ok(())
}

#[test]
fn a_far_answer_does_not_state_a_small_error() -> Result<()> {
    let (_, trial) = awkward::run(7_007_955)?;
    assert!(!(trial.understates_error() || trial.is_false()), "{trial}");
    Ok(())
}

#[test]
fn a_matrix_too_small_to_hold_entries_out_of_still_succeeds() -> Result<()> {
    let truth = synthetic::gaussian::<f64>(15, 2, 1)?.dot(&synthetic::gaussian::<f64>(2, 8, 2)?);
    let fit = LowRank::from_data(&truth + synthetic::gaussian::<f64>(15, 8, 3)? * 0.05)?.solve()?;
    says(&fit.solution, Status::NoiseFloor, "within their noise");
    assert!(fit.rank == 2 && (fit.matrix()? - truth).abs().mean().unwrap() < 0.05);
    Ok(())
}

#[test]
fn a_component_that_zeros_could_hide_is_not_ruled_out() -> Result<()> {
    for seed in [31_033_298, 31_040_118, 31_062_916, 31_066_037] {
        let (_, trial) = awkward::run(seed)?;
        assert!(!trial.is_false(), "seed {seed}: {trial}");
    }
    Ok(())
}

#[test]
fn a_small_matrix_tells_noise_from_a_missing_component() -> Result<()> {
    let mut floors = [0; 2];
    for seed in 0..10 {
        let left = synthetic::gaussian::<f64>(12, 3, seed)? * array![1.0, 1.0, 0.05];
        let right = synthetic::gaussian::<f64>(3, 10, 100 + seed)?;
        let noise = 0.005 * synthetic::gaussian::<f64>(12, 10, 200 + seed)?;
        for (floors, rank) in floors.iter_mut().zip([2, 3]) {
            let matrix = left.slice(s![.., ..rank]).dot(&right.slice(s![..rank, ..])) + &noise;
            let solution = RobustPca::from_data(matrix, 2)?.solve()?;
            *floors += usize::from(solution.status == Status::NoiseFloor);
        }
    }
    assert!(floors[0] >= 8 && floors[1] == 0, "{floors:?}");
    Ok(())
}
