//! Tables as statisticians have them: uneven noise, ties, aliased columns, separated classes and counted rows.

use crate::intervals::{CASES, survives_codes};
use crate::support::gap;
use sharpopt::ndarray::{Array1, Array2, Axis, array, concatenate, s};
use sharpopt::problems::{RobustRegression, SparseLogistic, input::Weighted};
use sharpopt::synthetic::gaussian;
use sharpopt::{Result, SolveOptions, Status};

fn noise(len: usize, seed: u64) -> Array1<f64> {
    gaussian(len, 1, seed + (1 << 40)).unwrap().remove_axis(Axis(1))
}

fn counting(len: usize, from: f64) -> Array2<f64> {
    Array2::from_shape_fn((len, 1), |(i, _)| from + i as f64)
}

#[test]
fn intervals_cover_under_uneven_noise_wrong_weights_and_few_rows() -> Result<()> {
    for case in CASES.into_iter().filter(|case| case.coefficients <= 15) {
        let covered = case.coverage(0..if case.coefficients > 2 { 40 } else { 120 })?.student;
        assert!((0.86..0.995).contains(&covered), "{case:?}: {covered}");
    }
    Ok(())
}

#[test]
fn a_quantile_beyond_the_rows_has_no_errors() -> Result<()> {
    let problem = RobustRegression::from_data(counting(100, 0.0), noise(100, 0))?.intercept(true);
    let fit = problem.solve_quantile(0.999, &SolveOptions::new())?;
    assert_eq!((fit.status, &fit.standard_errors), (Status::Converged, &None));
    assert!(problem.model(&fit)?.coefficient_intervals(0.95).is_err());
    Ok(())
}

#[test]
fn a_heavy_weight_pins_the_median_to_its_row() -> Result<()> {
    let y = array![0.0, 1.2, 1.9, 3.1, 4.2, 4.8, 6.1, 7.0, 7.9, 9.2];
    for heavy in [1e3, 1e6, 1e10, 1e12] {
        let weights = Array1::from_shape_fn(10, |i| if i == 3 { heavy } else { 1.0 });
        let problem =
            RobustRegression::from_data(counting(10, 0.0), Weighted(y.view(), weights.view()))?;
        let fit = problem.intercept(true).solve_quantile(0.5, &SolveOptions::new())?;
        assert!(
            fit.status == Status::Converged
                && gap(fit.point.view(), array![1.0, 0.1].view()) < 1e-3,
            "{heavy}: {fit:?}"
        );
    }
    Ok(())
}

#[test]
fn ties_of_whole_numbers_are_noise() -> Result<()> {
    let marks = array![1.0, 2.0, 1.0, 2.0, 2.0, 2.0, 2.0, 2.0, 2.0, 3.0, 2.0, 3.0, 3.0];
    let problem = RobustRegression::from_data(counting(13, 1.0), marks)?.intercept(true);
    let fit = problem.solve()?;
    let error = fit.standard_errors.unwrap()[0];
    assert!(
        fit.status == Status::NoiseFloor
            && (fit.point[0] - 0.13).abs() < 0.015
            && (0.02..0.045).contains(&error)
    );
    assert!(problem.solve_quantile(0.5, &SolveOptions::new())?.standard_errors.unwrap()[0] > 0.01);

    let blocks =
        Array2::from_shape_fn((9, 4), |(i, j)| f64::from([i / 3, i % 3][j / 2] == 1 + j % 2));
    let yields = array![23.0, 23.0, 24.0, 24.0, 25.0, 27.0, 27.0, 29.0, 31.0];
    let fit = RobustRegression::from_data(blocks, yields)?.intercept(true).solve()?;
    assert!(
        fit.status == Status::NoiseFloor
            && fit.standard_errors.unwrap().iter().all(|&error| error > 0.2)
    );

    let groups = Array2::from_shape_fn((10, 1), |(i, _)| f64::from(i >= 5));
    for scores in [[4, 4, 2, 4, 3, 3, 3, 3, 3, 3], [3, 3, 4, 3, 3, 4, 3, 3, 4, 3]] {
        let fit =
            RobustRegression::from_data(groups.view(), Array1::from_iter(scores.map(f64::from)))?
                .intercept(true)
                .solve()?;
        assert!(
            fit.status == Status::NoiseFloor && fit.standard_errors.unwrap()[0] > 0.2,
            "{scores:?}"
        );
    }

    // A gross miss of whole numbers is still an outlier of an exact fit.
    let fit =
        RobustRegression::from_data(counting(6, 0.0), array![1.0, 3.0, 5.0, 70.0, 9.0, 11.0])?
            .intercept(true)
            .solve()?;
    assert_eq!((fit.status, fit.outliers), (Status::Converged, vec![3]));
    Ok(())
}

#[test]
fn codes_for_missing_values_do_not_fool_a_wide_fit() -> Result<()> {
    for (seed, columns) in [(0, 33), (1, 50), (2, 80)] {
        assert!(survives_codes(500, columns, seed)?, "{columns}");
    }
    Ok(())
}

#[test]
fn a_group_whose_rows_disagree_is_named_and_only_its_error_grows() -> Result<()> {
    let mut a = gaussian::<f64>(60, 2, 1)?;
    a.column_mut(1).assign(&Array1::from_shape_fn(60, |i| f64::from(i < 2)));
    let mut b = noise(60, 1);
    b[0] += 100.0;
    let fit = RobustRegression::from_data(a, b)?
        .intercept(true)
        .solve_with(&SolveOptions::new().names(["x", "rare"]))?;
    assert!(fit.status == Status::Fitted && fit.reason.contains("`rare`"), "{}", fit.reason);
    let errors = fit.standard_errors.unwrap();
    assert!(errors[0] < 0.3 && errors[1] > 45.0, "{errors}");
    Ok(())
}

#[test]
fn dependent_columns_are_named_or_dropped() -> Result<()> {
    for count in [40, 5000] {
        let free = gaussian::<f64>(count, 2, 3)?;
        let extra = Array2::from_shape_fn((count, 3), |(i, j)| [2.0 * free[[i, 0]], 7.0, 0.0][j]);
        let a = concatenate![Axis(1), free, extra];
        let b = free.sum_axis(Axis(1)) + 2.0 * noise(count, 3);
        let classes = b.mapv(|value| value > 0.0);
        let problem = RobustRegression::new(a.view(), b.view())?.intercept(true);
        let options = SolveOptions::new().names(["u", "v", "twice"]);
        let kept = problem.solve_quantile(0.5, &options)?;
        assert!(
            kept.status == Status::Underdetermined && kept.reason.contains("`u`, `twice`"),
            "{}",
            kept.reason
        );
        assert_eq!(problem.solve()?.status, Status::Underdetermined);

        let problem = problem.drop_dependent(true);
        let reduced = RobustRegression::new(free.view(), b.view())?.intercept(true);
        let logistic = SparseLogistic::new(a.view(), classes.view())?.drop_dependent(true);
        let pairs = [
            (problem.solve()?, reduced.solve()?),
            (problem.solve_quantile(0.3, &options)?, reduced.solve_quantile(0.3, &options)?),
            (logistic.solve()?, SparseLogistic::new(free.view(), classes.view())?.solve()?),
        ];
        for (fit, expected) in pairs {
            assert_eq!((fit.status, &fit.dropped[..]), (expected.status, &[2, 3, 4][..]));
            let rest = |values: &Array1<f64>| values.select(Axis(0), &[0, 1, 5]);
            assert!(
                gap(rest(&fit.point).view(), expected.point.view()) < 1e-4
                    && fit.point.slice(s![2..5]).abs().sum() == 0.0
            );
            assert!(
                gap(
                    rest(&fit.standard_errors.unwrap()).view(),
                    expected.standard_errors.unwrap().view()
                ) < 1e-4
            );
        }
    }
    Ok(())
}

#[test]
fn frequencies_act_as_repeated_rows() -> Result<()> {
    let a = gaussian::<f64>(30, 2, 4)?;
    let mut b = a.sum_axis(Axis(1)) + 0.1 * noise(30, 4);
    b[7] = 50.0;
    let counts = Array1::from_shape_fn(30, |i| (i % 4) as f64);
    let rows = Vec::from_iter((0..30).flat_map(|i| std::iter::repeat_n(i, i % 4)));
    let counted = RobustRegression::new(a.view(), b.view())?.frequencies(counts.view())?.solve()?;
    let repeated =
        RobustRegression::from_data(a.select(Axis(0), &rows), b.select(Axis(0), &rows))?.solve()?;
    assert_eq!(
        (counted.point, counted.standard_errors),
        (repeated.point, repeated.standard_errors)
    );
    assert!(counted.outliers.contains(&7) && counted.outliers.is_sorted_by(|i, j| i < j));
    for bad in [&counts + 0.5, -&counts, 0.0 * &counts, 1e12 * &counts] {
        assert!(RobustRegression::new(a.view(), b.view())?.frequencies(bad.view()).is_err());
    }
    Ok(())
}

#[test]
fn partly_separated_classes_have_no_optimum_and_the_column_is_named() -> Result<()> {
    for seed in 0..6 {
        let mut x = gaussian::<f64>(1000, 6, seed)?;
        x.column_mut(5).assign(&Array1::from_shape_fn(1000, |i| f64::from(i % 3 > 0)));
        let mut y = Array1::from_iter(
            noise(1000, seed).iter().zip(x.column(5)).map(|(&coin, &z)| z > 0.0 && coin > 0.0),
        );
        let options = SolveOptions::new().names(["a", "b", "c", "d", "e", "z"]);
        let fit = SparseLogistic::new(x.view(), y.view())?.solve_with(&options)?;
        assert!(
            fit.status == Status::NoFiniteOptimum
                && fit.reason.starts_with("column `z` can predict 334"),
            "{}",
            fit.reason
        );
        y[0] = true;
        assert_eq!(SparseLogistic::new(x.view(), y.view())?.solve()?.status, Status::Converged);
    }
    Ok(())
}

#[test]
fn a_two_by_two_table_has_woolfs_standard_error() -> Result<()> {
    let x = array![[0.0], [0.0], [1.0], [1.0]];
    let counts: Array1<f64> = array![30.0, 10.0, 15.0, 25.0];
    let problem =
        SparseLogistic::new(x.view(), array![0, 1, 0, 1].view())?.sample_weights(counts.view())?;
    let fit = problem.solve()?;
    let error = counts.recip().sum().sqrt();
    assert!((fit.standard_errors.as_ref().unwrap()[0] - error).abs() < 1e-4);
    let model = problem.model(&fit)?;
    assert!(gap(model.predict(x.view())?.view(), array![0.25, 0.25, 0.625, 0.625].view()) < 1e-4);
    assert!(
        (model.coefficient_intervals(0.95)?[[0, 1]] - 5f64.ln() - 1.959964 * error).abs() < 1e-3
    );
    assert!(
        model.prediction_intervals(x.view(), 0.95).is_err()
            && problem.l2(0.1)?.solve()?.standard_errors.is_none()
    );
    Ok(())
}

#[test]
fn a_line_has_the_textbook_intervals_however_far_its_origin() -> Result<()> {
    /// Student's quantile for ten degrees of freedom.
    const T: f64 = 2.228139;
    let x = counting(12, 1e9);
    let y = noise(12, 5);
    let problem = RobustRegression::new(x.view(), y.view())?.intercept(true);
    let model = problem.model(&problem.solve_with(&SolveOptions::new().reject_outliers(false))?)?;
    let deviation = ((model.predict(x.view())? - &y).pow2().sum() / 10.0).sqrt();
    let new = array![[1e9 + 15.5]];
    let leverage: f64 = 1.0 / 12.0 + 100.0 / 143.0;
    let half = |ends: Array2<f64>| 0.5 * (ends[[0, 1]] - ends[[0, 0]]) / (T * deviation);
    assert!((half(model.confidence_intervals(new.view(), 0.95)?) - leverage.sqrt()).abs() < 1e-4);
    assert!(
        (half(model.prediction_intervals(new.view(), 0.95)?) - (1.0 + leverage).sqrt()).abs()
            < 1e-4
    );
    assert!(
        model.predict(array![[1.0, 2.0]].view()).is_err()
            && model.predict(array![[f64::NAN]].view()).is_err()
    );
    assert!(model.coefficient_intervals(1.5).is_err());
    Ok(())
}

#[cfg(feature = "serde")]
#[test]
fn a_saved_model_of_version_1_opens() {
    use sharpopt::problems::LinearModel;
    let text = r#"{"version":1,"coefficients":[2.0,1.0],"has_intercept":true,"degrees_of_freedom":10,"covariance_root":[0.5,0.0,0.0,1.0],"read_noise_and_gain":[1.0,0.0]}"#;
    let model: LinearModel = serde_json::from_str(text).unwrap();
    assert_eq!(serde_json::to_string(&model).unwrap(), text);
    assert_eq!(model.predict(array![[3.0]].view()).unwrap(), array![7.0]);
    assert!(
        (model.coefficient_intervals(0.95).unwrap()[[0, 1]] - 2.0 - 0.5 * 2.228139).abs() < 1e-5
    );
    for (good, bad) in
        [(r#""version":1"#, r#""version":2"#), ("[0.5,", "["), ("[2.0,1.0]", "[]"), (":10", ":0")]
    {
        assert!(serde_json::from_str::<LinearModel>(&text.replace(good, bad)).is_err(), "{bad}");
    }
}

#[test]
fn a_table_of_far_more_columns_than_rows_is_underdetermined_at_once() -> Result<()> {
    let problem = RobustRegression::from_data(gaussian::<f64>(10, 60_000, 0)?, noise(10, 0))?;
    assert_eq!(
        problem.intercept(true).drop_dependent(true).solve()?.status,
        Status::Underdetermined
    );
    Ok(())
}
