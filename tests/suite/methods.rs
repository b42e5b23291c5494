//! The incremental, aProx, AdaGrad, dual averaging and line search methods.

use crate::support::*;
use sharpopt::models::{Model, ProximalPoint};
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::*;
use sharpopt::*;

#[test]
fn the_three_incremental_methods_solve_matrix_sensing_from_a_random_start() -> Result<()> {
    let data = synthetic::matrix_sensing::<f64>(14, 2, 200, 0.2, 1)?;
    let problem = MatrixSensing::new(data.a.view(), data.b.view(), 2)?;
    let (x0, truth) =
        (problem.join(synthetic::gaussian(14, 2, 5)?.view())?, problem.join(data.signal.view())?);
    for (model, step) in
        [(SUBGRADIENT, 0.01), (PROX_LINEAR, 0.1), (&ProximalPoint as &dyn Model, 0.03)]
    {
        for order in [Order::Cyclic, Order::Reshuffled] {
            let solution = incremental(
                &problem,
                model,
                x0.view(),
                &IncrementalOptions::new(step, 0.8, 125).order(order),
            )?;
            assert!(
                problem.distance(solution.point.view(), truth.view())? < 1e-8,
                "{step}, {order:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn cyclic_prox_linear_solves_the_incremental_papers_sensing_problem() -> Result<()> {
    let mut data = synthetic::matrix_sensing::<f64>(50, 5, 1250, 0.0, 1)?;
    synthetic::corrupt(&mut data.b, 0.3, 1, |value, g| value + 10f64.sqrt() * g)?;
    let problem = MatrixSensing::new(data.a.view(), data.b.view(), 5)?;
    let x0 = problem.join(synthetic::gaussian(50, 5, 7)?.view())?;
    let solution = incremental(
        &problem,
        PROX_LINEAR,
        x0.view(),
        &IncrementalOptions::new(30.0 / 1250.0, 0.75, 95),
    )?;
    let found = problem.split(solution.point.view())?;
    assert!(
        (found.dot(&found.t()) - data.signal.dot(&data.signal.t())).pow2().sum().sqrt() <= 1e-8
    );
    Ok(())
}

#[test]
fn the_truncated_model_completes_the_papers_matrix_at_steps_where_subgradients_diverge()
-> Result<()> {
    let data = synthetic::matrix_completion::<f64>((2000, 2400), 5, 110_000, 0.0, 2)?;
    let problem = MatrixCompletion::new(
        (2000, 2400),
        data.a.iter().zip(&data.b).map(|(&(i, j), &b)| (i, j, b)),
        5,
    )?;
    let x0 = problem
        .join(synthetic::gaussian(2000, 5, 7)?.view(), synthetic::gaussian(2400, 5, 8)?.view())?;
    for step in [1e3, 1e5] {
        let options = AproxOptions::new(step, 0.6, 60 * 110_000);
        assert!(aprox(&problem, CLIPPED, x0.view(), &options)?.objective.unwrap() <= 1e-8);
        assert_eq!(aprox(&problem, SUBGRADIENT, x0.view(), &options)?.status, Status::Diverged);
    }
    Ok(())
}

#[test]
fn steps_keep_non_negative_factors_and_lower_the_loss() -> Result<()> {
    let factor = |rows, seed| synthetic::gaussian::<f64>(rows, 2, seed).map(|g| g.abs());
    let matrix = factor(20, 1)?.dot(&factor(25, 2)?.t());
    let problem = NonNegativeFactorization::new(matrix.view(), 2)?;
    let x0 = problem.join(synthetic::gaussian(20, 2, 3)?.view(), factor(25, 4)?.view())?;
    for model in MODELS {
        let solution = incremental(
            &problem,
            model,
            x0.view(),
            &IncrementalOptions::new(0.1, 0.9, 60).order(Order::Reshuffled),
        )?;
        assert!(
            solution.point.iter().all(|&value| value >= 0.0) && solution.objective.unwrap() < 0.01,
            "{solution:?}"
        );
    }
    assert!(problem.solve()?.point.iter().all(|&value| value >= 0.0));
    Ok(())
}

/// One term, (x₀ − 3)² + 100·x₁², for following a method by hand.
fn bowl() -> Custom<f64, impl Terms<f64>> {
    Custom::loss(terms_from_fn(2, 1, |_, x: &[f64], gradient| {
        gradient.copy_from_slice(&[2.0 * (x[0] - 3.0), 200.0 * x[1]]);
        (x[0] - 3.0).powi(2) + 100.0 * x[1] * x[1]
    }))
    .unwrap()
}

#[test]
fn aprox_adagrad_and_dual_averaging_follow_their_formulas() -> Result<()> {
    let (x0, gradient) =
        (array![1.0, 0.5], |x: &Array1<f64>| array![2.0 * (x[0] - 3.0), 200.0 * x[1]]);
    let agree = |found: Solution<f64>, expected: &Array1<f64>| {
        assert!(gap(found.point.view(), expected.view()) < 1e-12, "{found:?} against {expected}")
    };

    let (mut x, mut mean) = (x0.clone(), Array1::zeros(2));
    for k in 1..=5 {
        x = &x - 0.004 * f64::from(k).powf(-0.6) * gradient(&x);
        mean += &(&x / 5.0);
    }
    agree(aprox(&bowl(), SUBGRADIENT, x0.view(), &AproxOptions::new(0.004, 0.6, 5))?, &x);
    agree(
        aprox(&bowl(), SUBGRADIENT, x0.view(), &AproxOptions::new(0.004, 0.6, 5).average(true))?,
        &mean,
    );

    for (model, truncated) in [(SUBGRADIENT, false), (CLIPPED, true)] {
        let (mut x, mut squares) = (x0.clone(), Array1::<f64>::zeros(2));
        for _ in 0..5 {
            squares += &gradient(&x).pow2();
            let scaled = gradient(&x) / squares.sqrt();
            let limit = if truncated {
                bowl().objective(x.view())? / gradient(&x).dot(&scaled)
            } else {
                f64::INFINITY
            };
            x = &x - limit.min(0.7) * scaled;
        }
        agree(adagrad(&bowl(), model, x0.view(), &AdagradOptions::new(0.7, 5))?, &x);
    }

    let (mut x, mut sum) = (x0.clone(), Array1::<f64>::zeros(2));
    for t in (1..=5).map(f64::from) {
        sum += &gradient(&x);
        x = (&x0 - 0.004 / t.sqrt() * &sum)
            .mapv(|v| v.signum() * (v.abs() - 0.004 * t.sqrt() * 2.0).max(0.0));
    }
    agree(
        dual_averaging(
            &bowl(),
            x0.view(),
            &DualAveragingOptions::new(0.004, 5).regularizer(Regularizer::l1(2.0)),
        )?,
        &x,
    );
    Ok(())
}

fn labelled(count: usize) -> (Array2<f64>, Array1<bool>) {
    let data = synthetic::regression::<f64>(8, count, 0.3, 3).unwrap();
    (data.a, data.b.mapv(|response| response > 0.2))
}

#[test]
fn every_method_for_logistic_regression_finds_the_same_optimum() -> Result<()> {
    let ((x, y), x0) = (labelled(400), Array1::zeros(9));
    let problem = SparseLogistic::new(x.view(), y.view())?.l1(0.04)?;
    let best = problem.solve_with(&SolveOptions::new().tolerance(1e-12))?;
    let excess = |solution: Solution<f64>| solution.objective.unwrap() - best.objective.unwrap();
    for options in [
        FullProximalGradientOptions::new(2.0, 1000),
        FullProximalGradientOptions::new(1e4, 1000).backtracking(true),
    ] {
        let solution = full_proximal_gradient(&problem, x0.view(), &options)?;
        assert!(
            solution.status == Status::Converged
                && gap(solution.point.view(), best.point.view()) < 1e-7,
            "{solution:?}"
        );
    }
    let options = RmbaOptions::new(0.05, 20_000, 12).output(Output::Average);
    for model in MODELS {
        assert!((0.0..2e-4).contains(&excess(rmba(&problem, model, x0.view(), &options)?)));
    }
    assert!((0.0..2e-3).contains(&excess(dual_averaging(
        &problem,
        x0.view(),
        &DualAveragingOptions::new(0.5, 200_000)
    )?)));

    let samples = x
        .rows()
        .into_iter()
        .zip(&y)
        .map(|(row, &label)| (row.to_vec(), f64::from(label)))
        .collect::<Vec<_>>();
    let stream =
        SparseLogistic::stream(8, 0.04, 0.0, Source::iterator(samples.into_iter().cycle()))?;
    assert!(
        gap(rmba(&stream, SUBGRADIENT, x0.view(), &options)?.point.view(), best.point.view())
            < 2e-3
    );
    Ok(())
}

#[test]
fn the_line_search_needs_no_step_size_and_grows_its_samples() -> Result<()> {
    let ((x, y), x0) = (labelled(5000), Array1::zeros(9));
    let problem = SparseLogistic::new(x.view(), y.view())?.l2(0.01)?;
    let best = problem.solve_with(&SolveOptions::new().tolerance(1e-13))?;
    for step in [1e-4, 1.0, 1e4] {
        let solution = line_search(&problem, x0.view(), &LineSearchOptions::new(step, 500))?;
        assert!(
            solution.status == Status::Converged
                && gap(solution.point.view(), best.point.view()) < 1e-4,
            "{solution:?}"
        );
        let costs: Vec<u64> =
            solution.stages.windows(2).map(|pair| pair[1].samples - pair[0].samples).collect();
        assert!(
            step < 1.0 || 3 * costs.iter().min().unwrap() < *costs.last().unwrap(),
            "{costs:?}"
        );
    }
    let solution =
        line_search(&bowl(), array![1.0, 0.5].view(), &LineSearchOptions::new(1.0, 5000))?;
    assert!(
        solution.status == Status::Converged
            && gap(solution.point.view(), array![3.0, 0.0].view()) < 1e-4
    );
    Ok(())
}

#[test]
fn the_checker_accepts_a_right_gradient_and_names_a_wrong_one() {
    let terms = |factor: f64| {
        terms_from_fn(3, 4, move |i, x: &[f64], gradient| {
            gradient.copy_from_slice(&[x[1], x[0], if i == 2 { factor } else { 1.0 } * x[2].cos()]);
            x[0] * x[1] + x[2].sin()
        })
    };
    let x = array![30.0, -1e-3, 0.4];
    assert_eq!(check_subgradient(&terms(1.0), x.view()), Ok(()));
    assert!(matches!(
        check_subgradient(&terms(1.001), x.view()),
        Err(Error::Subgradient { index: 2, coordinate: 2, .. })
    ));
}
