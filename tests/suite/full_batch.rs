//! The methods that read all the data for each step.

use crate::support::*;
use rayon::prelude::*;
use sharpopt::ndarray::{Array1, Array2, array, s};
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::*;
use std::ops::ControlFlow;

#[test]
fn polyak_and_geometric_steps_converge_and_constant_steps_level_off() -> Result<()> {
    let error = |outliers, options| {
        let case = Retrieval::new(40, outliers, 1);
        full_subgradient(&case.problem(), case.x0.view(), &options)
            .map(|solution| case.error(solution.point.view()))
    };
    assert!(error(0.0, FullSubgradientOptions::polyak(0.0, 200))? < 1e-10);
    assert!(error(0.1, FullSubgradientOptions::geometric(0.1, 0.93, 350))? < 1e-10);
    for step in [1e-2, 1e-3] {
        let level = error(0.1, FullSubgradientOptions::constant(step, 1000))? / step;
        assert!((0.3..1.5).contains(&level), "{level}");
    }
    Ok(())
}

#[test]
fn geometric_steps_recover_a_covariance_from_paired_differences() -> Result<()> {
    let data = synthetic::covariance::<f64>(30, 3, 900, 0.1, 2)?;
    let problem = Covariance::paired(data.a.view(), data.b.view(), 3)?;
    let solution = full_subgradient(
        &problem,
        problem.initialize(0)?.view(),
        &FullSubgradientOptions::geometric(1.0, 0.96, 650),
    )?;
    assert!(
        problem.distance(solution.point.view(), problem.join(data.signal.view())?.view())? < 1e-9
    );
    Ok(())
}

#[test]
fn prox_linear_converges_quadratically() -> Result<()> {
    for outliers in [0.0, 0.15] {
        let (case, mut errors) = (Retrieval::new(60, outliers, 3), vec![0.25]);
        let mut record = |progress: &Progress<f64>| {
            errors.push(case.error(progress.point));
            ControlFlow::Continue(())
        };
        let solution = full_prox_linear(
            &case.problem(),
            case.x0.view(),
            &FullProxLinearOptions::new(0.5, 20).observer(&mut record),
        )?;
        assert_eq!(solution.status, Status::Converged);
        assert!(
            errors[5] < 1e-13
                && errors.windows(2).all(|pair| pair[1] <= 3.0 * pair[0] * pair[0] + 1e-13),
            "{errors:?}"
        );
    }
    Ok(())
}

#[test]
fn passes_give_the_same_bits_on_one_thread_and_two() {
    let case = Retrieval::new(400, 0.1, 4);
    let run = || {
        (
            full_subgradient(
                &case.problem(),
                case.x0.view(),
                &FullSubgradientOptions::constant(0.01, 5),
            ),
            case.problem().solve(),
        )
    };
    assert_eq!(on_threads(1, run), on_threads(2, run));
}

#[test]
fn a_step_too_short_to_move_is_not_called_converged() -> Result<()> {
    let case = Retrieval::new(10, 0.0, 5);
    assert_eq!(
        full_prox_linear(&case.problem(), case.x0.view(), &FullProxLinearOptions::new(1e-30, 5))?
            .status,
        Status::Stalled
    );
    let at_the_top = Array1::zeros(10);
    assert_eq!(
        full_subgradient(
            &case.problem(),
            at_the_top.view(),
            &FullSubgradientOptions::constant(0.1, 5)
        )?
        .status,
        Status::Stalled
    );
    assert_eq!(
        full_prox_linear(&case.problem(), at_the_top.view(), &FullProxLinearOptions::new(0.5, 5))?
            .status,
        Status::Stalled
    );
    Ok(())
}

#[test]
fn the_moreau_envelope_matches_its_closed_forms() -> Result<()> {
    // The mean of |x₀| and |x₁| has the soft threshold 1/(2λ) for its proximal map.
    let (a, b) = (Array2::eye(2), Array1::zeros(2));
    let found = stationarity(
        &RobustRegression::new(a.view(), b.view())?,
        array![3.0, 0.1].view(),
        2.0,
        &Regularizer::none(),
    )?;
    assert!(
        gap(found.point.view(), array![2.75, 0.0].view()) < 1e-10
            && found.status == Status::Converged,
        "{found:?}"
    );
    assert!(
        (found.gradient_norm - 0.29f64.sqrt()).abs() < 1e-9
            && (found.envelope - 1.4475).abs() < 1e-9
    );

    let parabola = Custom::loss(terms_from_fn(1, 1, |_, x: &[f64], gradient| {
        gradient[0] = 6.0 * x[0];
        3.0 * x[0] * x[0]
    }))?;
    let found = stationarity(&parabola, array![4.0].view(), 2.0, &Regularizer::none())?;
    assert!(
        (found.gradient_norm - 6.0).abs() < 1e-9 && found.status == Status::Converged,
        "{found:?}"
    );

    // Near a sharp minimum, the proximal point is the minimum itself.
    let case = Retrieval::new(20, 0.1, 6);
    let near = synthetic::point_near(case.data.signal.view(), 1e-3, 0)?;
    assert!(
        (stationarity(&case.problem(), near.view(), 5.0, &Regularizer::none())?.gradient_norm
            - 5e-3)
            .abs()
            < 1e-9
    );
    Ok(())
}

#[test]
fn a_first_step_that_finds_nothing_is_not_the_end() -> Result<()> {
    let problem = RobustRegression::<f64>::from_data(array![[1.0]], array![1.0])?;
    let moved =
        full_prox_linear(&problem, array![0.0].view(), &FullProxLinearOptions::new(0.1, 50))?;
    assert!(moved.status == Status::Converged && (moved.point[0] - 1.0).abs() < 1e-12, "{moved:?}");

    let options = FullSubgradientOptions::geometric(0.5, 0.9, 50).regularizer(Regularizer::l1(5.0));
    assert_eq!(full_subgradient(&problem, array![1.0].view(), &options)?.point, array![0.0]);

    let bowl = Custom::loss(terms_from_fn(1, 1, |_, x: &[f64], gradient| {
        gradient[0] = 2.0 * x[0].sinh();
        2.0 * x[0].cosh()
    }))?;
    let found = line_search(&bowl, array![30.0].view(), &LineSearchOptions::new(1e-14, 500))?;
    assert!(found.status == Status::Converged && found.point[0].abs() < 2e-3, "{found:?}");
    Ok(())
}

/// The least of a convex function of two numbers, each within ±100, by nested ternary search.
fn least(function: &dyn Fn(f64, f64) -> f64) -> f64 {
    let along = |value: &dyn Fn(f64) -> f64| {
        let narrow = |(low, high): (f64, f64), _| {
            let third = (high - low) / 3.0;
            if value(low + third) < value(high - third) {
                (low, high - third)
            } else {
                (low + third, high)
            }
        };
        value((0..70).fold((-100.0, 100.0), narrow).0)
    };
    along(&|x| along(&|y| function(x, y)))
}

#[test]
fn nothing_is_lower_than_a_point_called_converged_on_a_convex_problem() -> Result<()> {
    let (rng, mut claims) = (&mut Generator::seed_from_u64(11), [0; 5]);
    for seed in 0..240 {
        let count = rng.random_range(1..7);
        let numbers = (2.0 * synthetic::gaussian::<f64>(count + 1, 3, seed)?).round();
        let mut pick = |choices: &[f64]| choices[rng.random_range(0..choices.len())];
        let units = array![pick(&[1.0, 1.0, 1e-9, 1e5]), pick(&[1.0, 1.0, 1.0, 1e-4])];
        let (plain, b) = (numbers.slice(s![1.., ..2]), numbers.slice(s![1.., 2]));
        let (a, x0) = (&plain * &units, &numbers.slice(s![0, ..2]) * pick(&[0.0, 1.0, 1.0]));
        let (l1, step, backtracking) =
            (pick(&[0.0, 0.0, 0.3, 5.0]), pick(&[1e-14, 1e-3, 0.1, 1.0, 30.0]), seed % 2 == 0);
        // Each loss is of a row's product, in the columns' own units, and of its response.
        let mut check = |method: usize,
                         solution: Solution<f64>,
                         l1: f64,
                         loss: fn(f64, f64) -> f64| {
            let objective = |x: f64, y: f64| {
                let losses = (0..count).map(|i| loss(plain[[i, 0]] * x + plain[[i, 1]] * y, b[i]));
                losses.sum::<f64>() / count as f64 + l1 * (x.abs() / units[0] + y.abs() / units[1])
            };
            if solution.status == Status::Converged {
                let (found, best) = (
                    objective(solution.point[0] * units[0], solution.point[1] * units[1]),
                    least(&objective),
                );
                assert!(
                    found <= best + 1e-5 * (1.0 + best),
                    "seed {seed}, method {method}: {found} against {best}"
                );
                claims[method] += 1;
            }
        };
        let absolute = RobustRegression::new(a.view(), b)?;
        let options = FullProxLinearOptions::new(step, 60)
            .backtracking(backtracking)
            .regularizer(Regularizer::l1(l1));
        check(0, full_prox_linear(&absolute, x0.view(), &options)?, l1, |u, b| (u - b).abs());
        let options =
            FullSubgradientOptions::geometric(step, 0.9, 60).regularizer(Regularizer::l1(l1));
        check(1, full_subgradient(&absolute, x0.view(), &options)?, l1, |u, b| (u - b).abs());
        let smooth = Custom::loss(terms_from_fn(2, count, |i, x: &[f64], gradient| {
            let residual = a[[i, 0]] * x[0] + a[[i, 1]] * x[1] - b[i];
            (0..2).for_each(|j| gradient[j] = a[[i, j]] * residual / residual.hypot(1.0));
            residual.hypot(1.0)
        }))?;
        let options = FullProximalGradientOptions::new(step, 2000)
            .backtracking(backtracking)
            .regularizer(Regularizer::l1(l1));
        check(2, full_proximal_gradient(&smooth, x0.view(), &options)?, l1, |u, b| {
            (u - b).hypot(1.0)
        });
        check(
            3,
            line_search(&smooth, x0.view(), &LineSearchOptions::new(step, 2000))?,
            0.0,
            |u, b| (u - b).hypot(1.0),
        );
        if let Ok(logistic) = SparseLogistic::new(a.view(), b.mapv(|b| b > 0.0).view()) {
            check(4, logistic.intercept(false).l1(0.1 * l1)?.solve()?, 0.1 * l1, |u, b| {
                (if b > 0.0 { -u } else { u }).exp().ln_1p()
            });
        }
    }
    assert!(claims[1] > 0 && [0, 2, 3, 4].iter().all(|&method| claims[method] > 30), "{claims:?}");
    Ok(())
}

#[test]
fn runs_in_a_pool_can_share_an_observer_that_works_in_parallel() -> Result<()> {
    let data = synthetic::phase_retrieval::<f64>(200, 12_000, 0.1, 1)?;
    let (problem, mut calls) = (PhaseRetrieval::new(data.a.view(), data.b.view())?, 0);
    let mut observe = |progress: &Progress<f64>| {
        calls += usize::from(problem.objective(progress.point).is_ok());
        ControlFlow::Continue(())
    };
    let options = RmbaOptions::new(1e-4, 100, 3).observer(&mut observe);
    let run = |seed| rmba(&problem, PROX_LINEAR, data.signal.view(), &options.clone().seed(seed));
    on_threads(8, || (0..16u64).into_par_iter().map(run).collect::<Result<Vec<_>>>())?;
    assert_eq!(calls, 16 * 3);
    Ok(())
}
