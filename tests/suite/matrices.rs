//! Matrices that are noisy, banded or not quite of low rank, and ranks that are not given.

use crate::support::on_threads;
use sharpopt::ndarray::{Array2, Axis, s};
use sharpopt::problems::input::Weighted;
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Error, Generator, Noise, Result, SolveOptions, Status};

fn normal(rng: &mut Generator, shape: (usize, usize)) -> Array2<f64> {
    Array2::from_shape_simple_fn(shape, || rng.sample(rand_distr::StandardNormal))
}

fn product(rng: &mut Generator, (rows, columns): (usize, usize), rank: usize) -> Array2<f64> {
    normal(rng, (rows, rank)).dot(&normal(rng, (rank, columns)))
}

/// With so much noise, a share of the entries grossly wrong, and a share missing.
fn observed(
    rng: &mut Generator,
    truth: &Array2<f64>,
    [noise, wrong, missing]: [f64; 3],
) -> Array2<f64> {
    let noisy = truth + normal(rng, truth.dim()) * noise;
    noisy.mapv(|value| match (rng.random_bool(missing), rng.random_bool(wrong)) {
        (true, _) => f64::NAN,
        (_, true) => value + rng.random_range(5.0..30.0) * (rng.random_range(0..2) * 2 - 1) as f64,
        _ => value,
    })
}

fn error(found: &Array2<f64>, truth: &Array2<f64>) -> f64 {
    ((found - truth).pow2().sum() / truth.pow2().sum()).sqrt()
}

#[test]
fn the_rank_of_a_noisy_matrix_is_found_at_the_error_that_the_noise_implies() -> Result<()> {
    for (rank, missing) in [(1, 0.5), (4, 0.5), (9, 0.5), (5, 0.0)] {
        let rng = &mut Generator::seed_from_u64(rank as u64);
        let truth = product(rng, (200, 150), rank);
        let fit = LowRank::from_data(observed(rng, &truth, [0.3, 0.05, missing]))?.solve()?;
        assert_eq!(
            (fit.solution.status, fit.rank, fit.has_offsets),
            (Status::NoiseFloor, rank, false)
        );
        // Each unknown takes up the variance of one inlier.
        let expected = 0.3
            * ((rank * (350 - rank)) as f64 / (0.95 * (1.0 - missing)) / truth.pow2().sum()).sqrt();
        let found = error(&fit.matrix()?, &truth);
        assert!(
            found < 1.2 * expected
                && (0.8..1.25).contains(&(found / fit.solution.relative_error.unwrap())),
            "{rank}"
        );
    }
    Ok(())
}

#[test]
fn exact_data_get_their_rank_and_no_shrinkage_in_any_unit() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(1);
    let truth = product(rng, (90, 120), 2) * 30.0 + product(rng, (90, 120), 3);
    for (missing, unit) in [(0.0, 1e-40), (0.4, 1e40)] {
        let data = observed(rng, &truth, [0.0, 0.1, missing]);
        let problem = LowRank::from_data(&data * unit)?;
        let fit = problem.solve()?;
        assert_eq!((fit.solution.status, fit.rank, fit.shrinkage), (Status::Converged, 5, 0.0));
        assert!(error(&(fit.matrix()? / unit), &truth) < 1e-9);
        let wrong = (&data - &truth).mapv(|excess| if excess.is_nan() { 0.0 } else { excess });
        assert!(error(&(problem.sparse_part(&fit)? / unit), &wrong) < 1e-8);
    }
    Ok(())
}

#[test]
fn ratings_get_offsets_and_shrinkage_and_empty_lines_are_named() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(2);
    let truth = 3.5
        + normal(rng, (900, 1)) * 0.5
        + normal(rng, (1, 2500)) * 0.5
        + product(rng, (900, 2500), 30) * 0.05;
    let noisy = &truth + normal(rng, truth.dim()) * 0.8;
    let is_seen = |&((i, j), _): &((usize, usize), &f64)| {
        i != 7 && j != 3 && rng.random_bool(3.0 / (j + 10) as f64)
    };
    let entries =
        Vec::from_iter(noisy.indexed_iter().filter(is_seen).map(|((i, j), &value)| (i, j, value)));
    let problem = LowRank::new(truth.dim(), entries.clone())?;
    let fit = on_threads(1, || problem.solve())?;
    assert_eq!((fit.solution.status, fit.has_offsets), (Status::Fitted, true));
    assert!(fit == on_threads(3, || problem.solve())?);
    assert!(fit.empty_rows == [7] && fit.empty_columns.contains(&3));
    let (matrix, trivial) = (fit.matrix()?, error(&Array2::from_elem(truth.dim(), 3.5), &truth));
    assert!(error(&matrix, &truth) < 0.8 * trivial);
    let others = (matrix.sum_axis(Axis(0)) - matrix.row(7)) / 899.0;
    assert!((fit.predict_all((0..2500).map(|j| (7, j)))? - others).abs().sum() < 1e-9);
    assert!(matches!(fit.predict(900, 0), Err(Error::Invalid { argument: "row", .. })));

    // A rank that the data cannot support does little harm.
    let filled =
        (0..2500).map(|j| (7, j, noisy[[7, j]])).chain((0..900).map(|i| (i, 3, noisy[[i, 3]])));
    let problem = MatrixCompletion::new(truth.dim(), entries.into_iter().chain(filled), 10)?;
    let solution = problem.solve()?;
    assert!(
        solution.status.is_success()
            && error(&problem.matrix(solution.point.view())?, &truth) < 0.8 * trivial
    );
    assert!(
        (problem.predict(solution.point.view(), 4, 9)?
            - problem.matrix(solution.point.view())?[[4, 9]])
        .abs()
            < 1e-12
    );
    Ok(())
}

#[test]
fn pure_noise_is_no_success() -> Result<()> {
    for seed in 0..6 {
        let rng = &mut Generator::seed_from_u64(seed);
        let data = observed(
            rng,
            &Array2::from_elem((80, 70), (seed % 3) as f64),
            [1.0, 0.0, 0.3 * (seed % 2) as f64],
        );
        assert_eq!(LowRank::from_data(data)?.solve()?.solution.status, Status::Stalled, "{seed}");
    }
    Ok(())
}

#[test]
fn a_band_of_entries_is_completed_and_a_broken_one_is_not() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(3);
    let truth = product(rng, (50, 300), 3);
    let band = |data: &Array2<f64>| {
        Array2::from_shape_fn(data.dim(), |(i, j)| {
            if i.abs_diff(j / 6) <= 4 { data[[i, j]] } else { f64::NAN }
        })
    };
    let problem = MatrixCompletion::from_data(band(&truth), 3)?;
    let solution = problem.solve()?;
    assert!(
        solution.status == Status::Converged
            && error(&problem.matrix(solution.point.view())?, &truth) < 1e-8
    );

    let data = band(&observed(rng, &truth, [0.01, 0.0, 0.0]));
    let problem = MatrixCompletion::from_data(data.view(), 3)?;
    let solution = problem.solve_with(&SolveOptions::new().reject_outliers(false))?;
    // At least squares the residuals are orthogonal to both factors, and below the truth's.
    let seen = |matrix: Array2<f64>| (&data - matrix).mapv(|r| if r.is_nan() { 0.0 } else { r });
    let ((u, v), residuals) =
        (problem.split(solution.point.view())?, seen(problem.matrix(solution.point.view())?));
    assert!(
        solution.status == Status::Fitted
            && residuals.pow2().sum() < seen(truth.clone()).pow2().sum()
    );
    assert!(
        residuals.dot(&v).abs().mean().unwrap() < 1e-5
            && residuals.t().dot(&u).abs().mean().unwrap() < 1e-5
    );

    // Two halves that share two rows, one fewer than the rank.
    let mut broken = band(&truth);
    broken.slice_mut(s![26.., ..150]).fill(f64::NAN);
    broken.slice_mut(s![..24, 150..]).fill(f64::NAN);
    assert!(
        !MatrixCompletion::from_data(broken, 3)?
            .solve_with(&SolveOptions::new().max_passes(1500))?
            .status
            .is_success()
    );
    Ok(())
}

#[test]
fn a_noisy_video_gives_its_background_and_what_moves() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(4);
    let background = normal(rng, (900, 1)).mapv(|g| 120.0 + 40.0 * g).dot(&Array2::ones((1, 60)));
    let ripples = normal(rng, (900, 60)) * 2.0;
    let is_covered = |(i, j): (usize, usize)| i.abs_diff(12 * j) < 60;
    let mut video = Array2::from_shape_fn((900, 60), |at| {
        if is_covered(at) { 280.0 } else { (background[at] + ripples[at]).round() }
    });
    let fit = LowRank::from_data(video.view())?.solve()?;
    assert!(
        fit.solution.status.is_success() && fit.rank == 1,
        "{:?}, {}",
        fit.solution.status,
        fit.rank
    );
    assert!((fit.matrix()? - &background).iter().all(|error| error.abs() < 5.0));
    // Something stands still for a third of the time, and a pixel is lost.
    video.slice_mut(s![870.., ..20]).fill(280.0);
    video[[100, 40]] = f64::NAN;
    let problem = RobustPca::from_incomplete(video.view(), 1)?;
    let moving = problem.sparse_part(&problem.solve()?)?;
    assert!(
        moving
            .indexed_iter()
            .all(|(at, value)| (*value > 20.0) == (video[at] == 280.0) || background[at] > 240.0)
    );
    Ok(())
}

#[test]
fn non_negative_factors_descend_under_their_constraint() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(5);
    let parts = [(150, 12), (12, 60)].map(|shape| normal(rng, shape).mapv(|g| (g - 0.5).max(0.0)));
    let data = parts[0].dot(&parts[1]);
    let problem = NonNegativeFactorization::new(data.view(), 6)?;
    let solution = problem.solve()?;
    assert!(solution.status == Status::Fitted && solution.point.iter().all(|&value| value >= 0.0));
    // Lee and Seung's updates, run long, as a reference.
    let (mut w, mut h) = (normal(rng, (150, 6)).abs(), normal(rng, (6, 60)).abs());
    for _ in 0..500 {
        w = &w * data.dot(&h.t()) / (w.dot(&h.dot(&h.t())) + 1e-12);
        h = &h * w.t().dot(&data) / (w.t().dot(&w).dot(&h) + 1e-12);
    }
    assert!(solution.objective.unwrap() < (w.dot(&h) - &data).abs().mean().unwrap());
    Ok(())
}

#[test]
fn weights_count_and_odd_matrices_end_finite() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(6);
    let truth = product(rng, (80, 60), 2);
    let deviations =
        Array2::from_shape_simple_fn(
            truth.dim(),
            || if rng.random_bool(0.33) { 0.01 } else { 1.0 },
        );
    let problem = LowRank::from_data(Weighted(
        &truth + normal(rng, truth.dim()) * &deviations,
        deviations.powi(-2),
    ))?;
    assert!(error(&problem.solve()?.matrix()?, &truth) < 0.01);
    assert!(matches!(
        problem.solve_with(&SolveOptions::new().noise(Noise::Poisson)),
        Err(Error::Unsupported { .. })
    ));
    assert_eq!(
        problem.solve_with(&SolveOptions::new().max_passes(2))?.solution.status,
        Status::BudgetExhausted
    );
    for round in 0..400 {
        let shape = (rng.random_range(1..7), rng.random_range(1..7));
        let values = [0.0, 0.0, 1.0, -2.0, f64::NAN, 1e-300, 1e150, 1e300, f64::INFINITY];
        let data = Array2::from_shape_simple_fn(shape, || {
            values[rng.random_range(0..=round % values.len())]
        });
        if let Ok(fit) = LowRank::from_data(data).and_then(|problem| {
            problem.solve_with(&SolveOptions::new().reject_outliers(round % 2 == 0).max_passes(200))
        }) {
            assert!(
                fit.solution.point.iter().all(|value| value.is_finite())
                    && (fit.u.nrows(), fit.v.nrows()) == shape
            );
        }
    }
    Ok(())
}

#[test]
fn entries_set_to_zero_capture_no_component() -> Result<()> {
    for (size, seed) in [(60, 0), (60, 1), (60, 2), (150, 3), (520, 4)] {
        let rng = &mut Generator::seed_from_u64(seed);
        let [u, v] = [(size, 2), (2, size)]
            .map(|shape| Array2::from_shape_simple_fn(shape, || rng.random_range(1.0..3.0)));
        let truth = u.dot(&v);
        let fit =
            LowRank::from_data(truth.mapv(|value| if rng.random_bool(0.2) { 0.0 } else { value }))?
                .solve()?;
        assert_eq!((fit.solution.status, fit.rank), (Status::Converged, 2), "{size}, {seed}");
        assert!(error(&fit.matrix()?, &truth) < 1e-9);
    }
    Ok(())
}

fn uniform(rng: &mut Generator, shape: (usize, usize)) -> Array2<f64> {
    Array2::from_shape_simple_fn(shape, || rng.random())
}

#[test]
fn faint_components_are_found_whether_or_not_an_entry_is_missing() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(0);
    let truth = uniform(rng, (120, 12)).dot(&uniform(rng, (12, 90)));
    let mut holed = truth.clone();
    holed[[3, 4]] = f64::NAN;
    for matrix in [truth.clone(), holed] {
        let fit = LowRank::from_data(matrix)?.solve()?;
        assert_eq!((fit.solution.status, fit.rank), (Status::Converged, 12));
        assert!(error(&fit.matrix()?, &truth) < 1e-9);
    }
    Ok(())
}

#[test]
fn a_table_is_filled_in_whatever_its_units_and_its_slips_are_found() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(1);
    // One common factor with noise of ½: five other cells predict a cell to 0.55, and its mean does to 1.12.
    let standard = normal(rng, (500, 6)) * 0.5 + normal(rng, (500, 1));
    let units = sharpopt::ndarray::array![1e-4, 1.0, 30.0, 1e3, 1e6, 0.2];
    let truth = (&standard + 20.0) * &units;
    let mut seen = truth.mapv(|value| if rng.random_bool(0.1) { f64::NAN } else { value });
    let slips = Vec::from_iter((0..3000).step_by(41).filter(|&k| !seen[[k / 6, k % 6]].is_nan()));
    slips.iter().for_each(|&k| seen[[k / 6, k % 6]] *= 10.0);
    let miss = |filled: &Array2<f64>, rows: std::ops::Range<usize>| {
        let part = |matrix: &Array2<f64>| matrix.slice(s![rows.clone(), ..]).to_owned();
        let hidden = part(&seen).mapv(|value| f64::from(value.is_nan()));
        ((((filled - part(&truth)) / &units).pow2() * &hidden).sum() / hidden.sum()).sqrt()
    };
    let fit = LowRank::from_data(seen.slice(s![..300, ..]))?.solve()?;
    assert!(fit.is_table() && fit.solution.status == Status::Fitted, "{}", fit.solution.reason);
    assert!(miss(&fit.matrix()?, 0..300) < 0.63);
    assert_eq!(fit.solution.outliers, Vec::from_iter(slips.iter().copied().filter(|&k| k < 1800)));

    let new = seen.slice(s![300.., ..]);
    let model = fit.row_model();
    assert!(miss(&model.complete(new)?, 300..500) < 0.65);
    assert!(
        ((model.clean(new)? - truth.slice(s![300.., ..])) / &units)
            .iter()
            .all(|miss| miss.abs() < 3.0)
    );
    assert!(
        (model.project(new)?.dot(&model.basis().t()) / model.reconstruct(new)? - 1.0).abs().sum()
            < 1e-9
    );
    assert!(
        model.clean(new.t()).is_err()
            && model.clean(Array2::from_elem((1, 6), f64::INFINITY).view()).is_err()
    );
    #[cfg(feature = "serde")]
    assert_eq!(
        serde_json::from_str::<LowRankModel>(&serde_json::to_string(&model).unwrap()).unwrap(),
        model
    );

    let hiding = |rng: &mut Generator, share: f64| {
        truth.mapv(|value| if rng.random_bool(share) { f64::NAN } else { value })
    };
    assert!(LowRank::from_data(hiding(rng, 0.72))?.solve()?.is_table());
    let problem = NonNegativeFactorization::new(truth.view(), 2)?;
    assert!(error(&problem.matrix(problem.solve()?.point.view())?, &truth) < 0.05);

    let unrelated = LowRank::from_data(normal(rng, (300, 6)) * units)?.solve()?;
    assert!(!unrelated.solution.status.is_success());
    Ok(())
}

#[cfg(feature = "serde")]
#[test]
fn a_saved_model_of_version_1_opens() {
    let text = r#"{"version":1,"basis":[1.0,2.0],"centre":[3.0],"spread":[1.0],"deviations":[1.0,1.0],"is_non_negative":false,"rejects_outliers":true}"#;
    let model: LowRankModel = serde_json::from_str(text).unwrap();
    assert_eq!(serde_json::to_string(&model).unwrap(), text);
    // The score lies halfway between its prior mean and its one entry.
    let completed = model.complete(sharpopt::ndarray::array![[4.0, f64::NAN]].view()).unwrap();
    assert!((completed[[0, 1]] - 7.0).abs() < 1e-9);
    for (good, bad) in [(":1,", ":2,"), ("[1.0,2.0]", "[1.0]"), ("[1.0,1.0]", "[1.0,0.0]")] {
        assert!(serde_json::from_str::<LowRankModel>(&text.replace(good, bad)).is_err(), "{bad}");
    }
}

#[test]
fn a_new_frame_is_set_against_the_known_background() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(2);
    let background = (uniform(rng, (400, 1)) * 200.0).dot(&(uniform(rng, (1, 41)) + 0.5));
    let mut video = &background + &normal(rng, (400, 41));
    video.slice_mut(s![..130, 40]).fill(400.0);
    let problem = RobustPca::from_data(video.slice(s![.., ..40]).to_owned(), 1)?;
    let model = problem.column_model(&problem.solve()?)?;
    let found = model.reconstruct(video.slice(s![.., 40..]).t())?;
    assert!((found.row(0).to_owned() - background.column(40)).iter().all(|miss| miss.abs() < 1.5));
    Ok(())
}

#[test]
fn sparse_counts_are_signal_and_meet_the_conditions_of_their_loss() -> Result<()> {
    let rng = &mut Generator::seed_from_u64(3);
    let rates = uniform(rng, (150, 3))
        .mapv(|u| u.powi(6))
        .dot(&uniform(rng, (3, 120)).mapv(|v| 8.0 * v.powi(6)));
    let counts: Array2<f64> =
        rates.mapv(|rate| rng.sample(rand_distr::Poisson::new(rate + 1e-9).unwrap()));
    let listed = Vec::from_iter(
        counts
            .indexed_iter()
            .filter(|(_, count)| **count > 0.0)
            .map(|((i, j), &count)| (i, j, count)),
    );
    assert!(2 * listed.len() < counts.len());
    for noise in [Noise::Unknown, Noise::Poisson] {
        let options = SolveOptions::new().noise(noise);
        let fit = SparseNonNegative::new(counts.dim(), listed.iter().copied(), 3)?
            .solve_with(&options)?;
        let matrix = fit.matrix()?;
        assert!(
            fit.solution.status == Status::Fitted
                && fit.solution.point.iter().all(|&value| value >= 0.0)
        );
        // At a minimum, scaling any one column of the matrix gains nothing.
        let [seen, fitted] = [&counts, &matrix]
            .map(|side| if noise == Noise::Poisson { side.clone() } else { side * &matrix });
        assert!(
            (seen.sum_axis(Axis(0)) - fitted.sum_axis(Axis(0))).abs().sum() < 0.01 * seen.sum()
        );
        assert!(fit.row_model().project(counts.view())?.iter().all(|&score| score >= 0.0));
        assert!(
            error(&fit.row_model().reconstruct(counts.view())?, &counts)
                < 1.01 * error(&matrix, &counts)
        );

        let holed = counts.mapv(|count| if rng.random_bool(0.1) { f64::NAN } else { count });
        let dense = NonNegativeFactorization::from_incomplete(holed, 3)?;
        let solution = dense.solve_with(&options)?;
        assert!(
            solution.status == Status::Fitted && solution.outliers.is_empty(),
            "{}",
            solution.reason
        );
        for found in [matrix, dense.matrix(solution.point.view())?] {
            assert!(error(&found, &rates) < 0.3);
        }
    }
    for bad in [(0, 0, -1.0), (9, 0, 1.0), (0, 0, f64::INFINITY), (0, 0, 0.0)] {
        assert!(SparseNonNegative::new((3, 3), [bad], 1).is_err());
    }
    Ok(())
}
