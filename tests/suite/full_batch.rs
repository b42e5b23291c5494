//! The methods that read all the data for each step.

use crate::support::*;
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::*;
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
