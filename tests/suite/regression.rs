//! Regression as a statistician would check it.

use crate::support::gap;
use sharpopt::ndarray::{Array1, Array2, Axis, array, s};
use sharpopt::problems::{RobustRegression, input::Weighted};
use sharpopt::synthetic::gaussian;
use sharpopt::{Result, Solution, SolveOptions, Status};

/// Brownlee's stack loss data (1965): air flow, water temperature, acid concentration, stack loss.
const STACK_LOSS: [[u8; 21]; 4] = [
    [80, 80, 75, 62, 62, 62, 62, 62, 58, 58, 58, 58, 58, 58, 50, 50, 50, 50, 50, 56, 70],
    [27, 27, 25, 24, 22, 23, 24, 24, 23, 18, 18, 17, 18, 19, 18, 18, 19, 19, 20, 20, 20],
    [89, 88, 90, 87, 87, 87, 93, 93, 87, 80, 89, 88, 82, 93, 89, 86, 72, 79, 80, 82, 91],
    [42, 37, 37, 28, 18, 18, 19, 20, 15, 14, 14, 13, 11, 12, 8, 7, 8, 8, 9, 15, 15],
];

fn noise(len: usize, seed: u64) -> Array1<f64> {
    gaussian(len, 1, seed + (1 << 40)).unwrap().remove_axis(Axis(1))
}

fn solve(a: &Array2<f64>, b: &Array1<f64>) -> Result<Solution<f64>> {
    RobustRegression::new(a.view(), b.view())?.solve()
}

#[test]
fn stack_loss_has_the_published_mm_least_squares_and_median_fits() -> Result<()> {
    let a = Array2::from_shape_fn((21, 3), |(i, j)| f64::from(STACK_LOSS[j][i]));
    let problem = RobustRegression::from_data(a, Array1::from_iter(STACK_LOSS[3].map(f64::from)))?
        .intercept(true);
    // From R: robustbase's lmrob, lm, and quantreg's rq.
    let robust = problem.solve()?;
    assert!(
        gap(robust.point.view(), array![0.938845, 0.579553, -0.112922, -41.524617].view()) < 1e-3
    );
    assert!((robust.noise.unwrap().deviation - 1.91235).abs() < 1e-4);
    assert_eq!((robust.status, robust.outliers), (Status::NoiseFloor, vec![3, 20]));

    let plain = problem.solve_with(&SolveOptions::new().reject_outliers(false))?;
    assert!(
        gap(plain.point.view(), array![0.7156402, 1.2952861, -0.1521225, -39.9196744].view())
            < 2e-7
    );
    assert!(
        gap(
            plain.standard_errors.unwrap().view(),
            array![0.1348582, 0.3680243, 0.156294, 11.8959969].view()
        ) < 2e-7
    );
    assert!(plain.outliers.is_empty());

    let median = problem.solve_quantile(0.5, &SolveOptions::new())?;
    assert!(
        median.status == Status::Converged
            && (2.0 * median.objective.unwrap() - 2.003864734).abs() < 1e-9
    );
    Ok(())
}

#[test]
fn a_location_is_the_middle_of_its_data() -> Result<()> {
    let mostly_zero = Array1::from_shape_fn(10, |i| f64::from(i == 9));
    for (b, middle, status) in [
        (array![1.0, 2.0, 3.0], 2.0, Status::NoiseFloor),
        (array![-2.0, -1.0, 0.0, 1.0, 2.0], 0.0, Status::NoiseFloor),
        (&mostly_zero + 0.1, 0.1, Status::Converged),
        (mostly_zero, 0.0, Status::Converged),
    ] {
        let fit = solve(&Array2::ones((b.len(), 1)), &b)?;
        assert!(fit.status == status && (fit.point[0] - middle).abs() < 1e-9, "{b}: {fit:?}");
    }
    Ok(())
}

#[test]
fn it_is_efficient_on_normal_noise_and_its_intervals_cover() -> Result<()> {
    const SEEDS: u64 = 250;
    let (mut squares, mut covered) = ([0.0; 2], [0; 2]);
    for seed in 0..SEEDS {
        // The true coefficients are zero.
        let (a, mut b) = (gaussian::<f64>(100, 4, seed)?, noise(100, seed));
        let clean = solve(&a, &b)?;
        let plain = RobustRegression::new(a.view(), b.view())?
            .solve_with(&SolveOptions::new().reject_outliers(false))?;
        assert!(a.t().dot(&(a.dot(&plain.point) - &b)).abs().sum() < 1e-7, "not least squares");
        squares = [squares[0] + plain.point.pow2().sum(), squares[1] + clean.point.pow2().sum()];
        b.slice_mut(s![..15]).mapv_inplace(|value| 20.0 + 5.0 * value);
        for (covered, fit) in covered.iter_mut().zip([clean, solve(&a, &b)?]) {
            *covered += (fit.point.abs() / fit.standard_errors.unwrap())
                .iter()
                .filter(|&&t| t < 1.96)
                .count();
        }
    }
    assert!(squares[0] / squares[1] > 0.9, "{squares:?}");
    assert!(covered.iter().all(|count| (920..=980).contains(count)), "{covered:?} of 1,000");
    Ok(())
}

#[test]
fn units_shifts_and_order_change_neither_status_nor_fit() -> Result<()> {
    for seed in 0..40 {
        let (count, dim) = [(12, 2), (40, 5), (150, 3), (4500, 3), (400, 35)][seed as usize % 5];
        let mut a = gaussian::<f64>(count, dim, seed)?;
        a.column_mut(0).fill(1.0);
        let mut b = a.sum_axis(Axis(1)) + noise(count, seed) * f64::from(seed % 3 > 0);
        b.slice_mut(s![..count / 5]).mapv_inplace(|value| 9.0 - 3.0 * value);
        let (fit, reversed) = (solve(&a, &b)?, Vec::from_iter((0..count).rev()));
        let units = Array1::from_shape_fn(dim, |j| [1.0, -1e7, 1e-5][j % 3]);
        let mut shifted = solve(&a, &(&b + &(1e6 * &a.column(seed as usize % 2))))?;
        shifted.point[seed as usize % 2] -= 1e6;
        let others = [
            (solve(&a, &(-3e-20 * &b))?, Array1::from_elem(dim, -1.0 / 3e-20)),
            (solve(&(&a * &units), &b)?, units),
            (shifted, Array1::ones(dim)),
            (
                solve(&a.select(Axis(0), &reversed), &b.select(Axis(0), &reversed))?,
                Array1::ones(dim),
            ),
        ];
        for (change, (other, back)) in others.into_iter().enumerate() {
            let moved = gap((other.point * back).view(), fit.point.view());
            assert!(
                fit.status.is_success() && other.status == fit.status && moved < 1e-5,
                "seed {seed}, change {change}: {:?}, {moved:e}",
                other.status
            );
        }
    }
    Ok(())
}

#[test]
fn a_cluster_of_far_out_rows_does_not_pull_the_fit() -> Result<()> {
    for (count, dim, wrong) in [(60, 2, 24), (300, 8, 75), (6000, 4, 1800)] {
        let mut a = gaussian::<f64>(count, dim, 1)?;
        let mut b = a.sum_axis(Axis(1)) + 0.1 * noise(count, 1);
        a.slice_mut(s![..wrong, ..]).mapv_inplace(|value| 20.0 + 0.1 * value);
        b.slice_mut(s![..wrong]).mapv_inplace(|value| -30.0 + value);
        let fit = solve(&a, &b)?;
        assert!(
            fit.status == Status::NoiseFloor
                && gap(fit.point.view(), Array1::ones(dim).view()) < 0.1
        );
        assert_eq!(fit.outliers, Vec::from_iter(0..wrong));
    }
    Ok(())
}

#[test]
fn a_quantile_fit_splits_the_weight_of_the_rows_at_its_level() -> Result<()> {
    let (a, weights) = (gaussian::<f64>(400, 3, 2)?, noise(400, 3).abs());
    let b = a.sum_axis(Axis(1)) + noise(400, 2).exp();
    let problem =
        RobustRegression::from_data(a.view(), Weighted(b.view(), weights.view()))?.intercept(true);
    for level in [0.03, 0.5, 0.9] {
        let fit = problem.solve_quantile(level, &SolveOptions::new())?;
        let loss = |x: &Array1<f64>| {
            let residuals = &b - &problem.predict(x.view(), a.view()).unwrap();
            residuals.mapv(|r| r * (level - f64::from(r < 0.0))).dot(&weights) / 400.0
        };
        assert!(
            fit.status == Status::Converged
                && (fit.objective.unwrap() - loss(&fit.point)).abs() < 1e-12
        );
        for direction in gaussian::<f64>(200, 4, 5)?.rows() {
            assert!(loss(&(&fit.point + &(1e-6 * &direction))) > loss(&fit.point));
        }
    }
    Ok(())
}

#[test]
fn a_stretch_of_wrong_rows_does_not_bend_drifting_columns() -> Result<()> {
    for dim in [30, 60] {
        let mut a = gaussian::<f64>(6000, dim, 3)? / 16.0;
        a.accumulate_axis_inplace(Axis(0), |before, own| *own += before);
        let mut b = a.sum_axis(Axis(1)) + noise(6000, 3);
        b.slice_mut(s![2400..3300]).mapv_inplace(|value| value + 20.0);
        let fit = solve(&a, &b)?;
        assert!(
            gap(fit.point.view(), Array1::ones(dim).view()) < 0.6
                && (2400..3300).all(|row| fit.outliers.contains(&row)),
            "{dim}"
        );
    }
    Ok(())
}

#[test]
fn rare_indicators_keep_their_coefficients_beside_far_out_rows() -> Result<()> {
    let mut a = gaussian::<f64>(40_000, 6, 1)?;
    a.indexed_iter_mut()
        .filter(|((_, j), _)| *j < 3)
        .for_each(|((i, j), value)| *value = f64::from(i % 2003 == 7 + j));
    let b = 30.0 * a.sum_axis(Axis(1)) + noise(40_000, 1);
    a.slice_mut(s![..;10, 5]).mapv_inplace(|value| value + 30.0);
    let fit = solve(&a, &b)?;
    assert!(
        fit.status == Status::NoiseFloor
            && fit.point.iter().all(|value| (value - 30.0).abs() < 1.0),
        "{}",
        fit.point
    );
    Ok(())
}
