//! The drivers on rows that are far from isotropic, with a gate, and chosen at run time.

use crate::support::*;
use sharpopt::models::{self, Gated};
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::{
    BlindDeconvolution, Custom, PhaseRetrieval, RobustRegression, terms_from_fn,
};
use sharpopt::{
    Driver, DriverOptions, Metric, OnlineRmba, Order, Output, Regularizer, Result, RmbaOptions,
    RpmbaOptions, Source, Status, rmba, rpmba, synthetic,
};

/// The powers of the years from 1950 to 2020, up to `degree`.
fn years(degree: usize) -> Array2<f64> {
    Array2::from_shape_fn((71, degree + 1), |(i, j)| (1950.0 + i as f64).powi(j as i32))
}

#[test]
fn estimated_options_reach_their_accuracy_in_raw_units() -> Result<()> {
    for truth in [array![-100.0, 0.1], array![44_000.0, -45.0, 0.0117]] {
        let a = years(truth.len() - 1);
        let problem = RobustRegression::from_data(a.view(), a.dot(&truth))?;
        let zero = Array1::zeros(truth.len());
        let options = RmbaOptions::estimated(&problem, zero.view(), 1e-3)?;
        let mut solutions = Vec::new();
        for model in MODELS {
            solutions.push(rmba(&problem, model, zero.view(), &options)?);
        }
        let options = RpmbaOptions::estimated(&problem, zero.view(), 1e-3)?;
        solutions.push(rpmba(&problem, PROX_LINEAR, zero.view(), &options)?);
        for solution in solutions {
            assert!(
                solution.status == Status::Completed
                    && gap(solution.point.view(), truth.view()) < 1e-3,
                "{solution:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn an_accuracy_that_was_not_reached_is_not_claimed() -> Result<()> {
    let a = years(1);
    let problem = RobustRegression::from_data(a.view(), a.dot(&array![-100.0, 0.1]))?;
    let zero = Array1::zeros(2);
    // A box takes the metric away.
    let box_ = Regularizer::interval(-1e3, 1e3);
    let boxed = RmbaOptions::estimated(&problem, zero.view(), 0.01)?.regularizer(box_.clone());
    for options in [boxed, RmbaOptions::new(1e-6, 400, 30).output(Output::Last).until(0.01)] {
        let solution = rmba(&problem, PROX_LINEAR, zero.view(), &options)?;
        assert!(
            solution.point[0].abs() < 1.0 && solution.status == Status::Stalled,
            "{solution:?}"
        );
        assert!(solution.reason.contains("too flat"), "{}", solution.reason);
    }
    let options = RpmbaOptions::estimated(&problem, zero.view(), 0.01)?.regularizer(box_);
    assert!(!rpmba(&problem, PROX_LINEAR, zero.view(), &options)?.status.is_success());
    Ok(())
}

#[test]
fn other_problems_reach_theirs_with_columns_in_their_own_units() -> Result<()> {
    let units = Array1::from_shape_fn(8, |j| 10f64.powi(j as i32 % 4 - 1));
    let data = synthetic::phase_retrieval::<f64>(8, 160, 0.1, 1)?;
    let problem = PhaseRetrieval::from_data(&data.a * &units, data.b.view())?;
    let x0 = problem.initialize(0)?;
    for model in MODELS {
        let solution =
            rmba(&problem, model, x0.view(), &RmbaOptions::estimated(&problem, x0.view(), 1e-7)?)?;
        assert_eq!(solution.status, Status::Completed);
        assert!(problem.distance(solution.point.view(), (&data.signal / &units).view())? < 1e-7);
    }

    let data = synthetic::blind_deconvolution::<f64>((8, 8), 320, 0.1, 1)?;
    let problem =
        BlindDeconvolution::from_data(&data.a[0] * &units, data.a[1].view(), data.b.view())?;
    let x0 = problem.initialize(0)?;
    let truth = Array1::from_shape_fn(16, |j| data.signal[j] / units.get(j).unwrap_or(&1.0));
    for model in MODELS {
        let solution =
            rmba(&problem, model, x0.view(), &RmbaOptions::estimated(&problem, x0.view(), 1e-7)?)?;
        assert!(
            solution.status == Status::Completed
                && problem.distance(solution.point.view(), truth.view())? < 1e-6
        );
    }

    let growth = Custom::residual(terms_from_fn(2, 71, |i, x: &[f64], gradient| {
        let year = 1950.0 + i as f64;
        let value = (x[0] + x[1] * year).exp();
        gradient.copy_from_slice(&[value, year * value]);
        value - (0.01 * year - 19.0).exp()
    }))?;
    let x0 = array![1.0, 0.0];
    let solution =
        rmba(&growth, PROX_LINEAR, x0.view(), &RmbaOptions::estimated(&growth, x0.view(), 1e-5)?)?;
    assert!(
        solution.status == Status::Completed
            && gap(solution.point.view(), array![-19.0, 0.01].view()) < 1e-5
    );
    Ok(())
}

#[test]
fn a_run_in_a_metric_is_the_plain_run_on_other_unknowns() -> Result<()> {
    let retrieval = Retrieval::new(6, 0.1, 1);
    let units = array![1e-3, 1.0, 5.0, 1e4, 0.1, 2.0];
    let scaled = PhaseRetrieval::from_data(&retrieval.data.a / &units, retrieval.data.b.view())?;
    let x0 = &retrieval.x0 * &units;
    let metric = Metric::from_units(units.view())?;
    let options = RpmbaOptions::new(0.01, 50, 2.0, 3, 0.5, 2).output(Output::Last);
    for (model, batch) in MODELS.into_iter().zip([3, 3, 3, 1]) {
        let options = options.clone().batch(batch);
        let plain = rpmba(&retrieval.problem(), model, retrieval.x0.view(), &options)?;
        let in_metric = rpmba(&scaled, model, x0.view(), &options.metric(metric.clone()))?;
        assert!(gap((in_metric.point / &units).view(), plain.point.view()) < 1e-9);
    }
    let refused = options.metric(metric).regularizer(Regularizer::l1(0.1));
    assert!(rpmba(&scaled, PROX_LINEAR, x0.view(), &refused).is_err());
    assert!(Metric::from_units(array![1.0, 0.0].view()).is_err());
    Ok(())
}

#[test]
fn a_gate_bears_outliers_that_the_absolute_loss_does_not() -> Result<()> {
    let mut reached = [0, 0];
    for seed in 0..6 {
        let data = synthetic::phase_retrieval::<f64>(60, 480, 0.35, seed)?;
        let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
        let x0 = problem.initialize(seed)?;
        let options = RmbaOptions::estimated(&problem, x0.view(), 1e-8)?;
        let plain = rmba(&problem, PROX_LINEAR, x0.view(), &options)?;
        let gated = rmba(
            &problem,
            &Gated::new(PROX_LINEAR) as &dyn models::Model,
            x0.view(),
            &options.quantile_steps(),
        )?;
        for (count, solution) in reached.iter_mut().zip([plain, gated]) {
            let is_right = problem.distance(solution.point.view(), data.signal.view())? < 1e-8;
            assert_eq!(is_right, solution.status.is_success());
            *count += usize::from(is_right);
        }
    }
    assert!(reached[0] <= 3 && reached[1] >= 5, "{reached:?}");
    Ok(())
}

#[test]
fn online_rmba_keeps_its_metric_its_quantile_and_its_probe_across_pauses() -> Result<()> {
    let a =
        Array2::from_shape_fn((30_000, 2), |(i, j)| (1950.0 + (i * 37 % 71) as f64).powi(j as i32));
    let truth = array![-100.0, 0.1];
    let b =
        a.dot(&truth) + Array1::from_shape_fn(a.nrows(), |i| if i % 5 == 0 { 40.0 } else { 0.0 });
    let zero = Array1::zeros(2);
    let options =
        RmbaOptions::estimated(&RobustRegression::new(a.view(), b.view())?, zero.view(), 1e-6)?
            .quantile_steps();
    let model: &dyn models::Model = &Gated::new(PROX_LINEAR);
    let samples = a.rows().into_iter().map(|row| row.to_vec()).zip(b.to_vec());
    let stream = RobustRegression::stream(2, Source::iterator(samples))?;
    let expected = rmba(&stream, model, zero.view(), &options)?;
    assert!(
        expected.status == Status::Completed && gap(expected.point.view(), truth.view()) < 1e-6
    );
    let mut online = OnlineRmba::new(&stream, model, zero.view(), &options)?;
    for i in 0..expected.samples as usize {
        online.feed(
            a.slice(sharpopt::ndarray::s![i..=i, ..]),
            b.slice(sharpopt::ndarray::s![i..=i]),
        )?;
        online = OnlineRmba::resume(&stream, model, &online.checkpoint())?;
    }
    assert_eq!((online.point(), online.solution().status), (expected.point, Status::Completed));
    Ok(())
}

#[test]
fn a_driver_by_name_is_the_published_one_or_an_estimated_one() -> Result<()> {
    let retrieval = Retrieval::new(20, 0.1, 1);
    let problem = retrieval.problem();
    let x0 = retrieval.x0.view();
    let model = models::named("prox-linear")?;
    let given = DriverOptions::new().step(0.01).inner(500).stages(4).order(Order::Cyclic);
    let published =
        rmba(&problem, PROX_LINEAR, x0, &RmbaOptions::new(0.01, 500, 4).order(Order::Cyclic))?;
    assert_eq!(Driver::Rmba.run(&problem, &model, x0, &given)?, published);
    for (name, error) in
        [("mba", 0.1), ("pmba", 0.1), ("epmba", 0.1), ("rmba", 2e-8), ("rpmba", 2e-8)]
    {
        let driver: Driver = name.parse()?;
        let solution = driver.run(&problem, &model, x0, &DriverOptions::new())?;
        assert!(
            solution.status == Status::Completed && retrieval.error(solution.point.view()) < error,
            "{name}"
        );
    }
    let refusal = Driver::Mba.run(&problem, &model, x0, &given).unwrap_err().to_string();
    assert!(refusal.contains("stages"), "{refusal}");
    assert!("sgd".parse::<Driver>().is_err() && models::named("newton").is_err());
    Ok(())
}

#[test]
fn a_gate_reopens_for_a_group_that_it_shut_out() -> Result<()> {
    for seed in 0..5 {
        let mut a = synthetic::gaussian::<f64>(2000, 3, seed)?;
        a.column_mut(2).assign(&Array1::from_shape_fn(2000, |i| f64::from(i % 20 == 0)));
        let truth = array![2.0, -1.0, 20.0];
        let problem = RobustRegression::from_data(a.view(), a.dot(&truth))?;
        let start = array![2.1, -0.9, 0.0];
        let options = RmbaOptions::estimated(&problem, start.view(), 1e-6)?.quantile_steps();
        let solution = rmba(&problem, Gated::new(models::ProxLinear), start.view(), &options)?;
        assert!(
            solution.status == Status::Completed && gap(solution.point.view(), truth.view()) < 1e-6,
            "{solution:?}"
        );
    }
    Ok(())
}
