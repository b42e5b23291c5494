//! The five drivers of the step-decay paper.

use crate::support::*;
use sharpopt::ndarray::{Array1, Array2, ArrayView1, array, s};
use sharpopt::problems::*;
use sharpopt::theory::Constants;
use sharpopt::*;
use std::ops::ControlFlow;
use std::sync::Mutex;

/// The loss −x, on which every step of size α moves x by α, and which logs the samples drawn.
fn ramp(log: &Mutex<Vec<usize>>) -> Custom<f64, impl Terms<f64>> {
    Custom::loss(terms_from_fn(1, 5, |i, x: &[f64], gradient| {
        log.lock().unwrap().push(i);
        gradient[0] = -1.0;
        -x[0]
    }))
    .unwrap()
}

#[test]
fn outputs_and_decay_are_as_published() -> Result<()> {
    let (log, x0) = (Mutex::default(), array![0.0]);
    let run = |options: RmbaOptions<f64>| {
        rmba(&ramp(&log), SUBGRADIENT, x0.view(), &options).map(|solution| solution.point[0])
    };
    assert_eq!(run(RmbaOptions::new(1.0, 3, 1).output(Output::Last))?, 4.0);
    assert_eq!(run(RmbaOptions::new(1.0, 3, 1).output(Output::Average))?, 2.5);
    assert_eq!(run(RmbaOptions::new(1.0, 3, 3).output(Output::Last))?, 4.0 + 2.0 + 1.0);
    assert_eq!(run(RmbaOptions::new(1.0, 3, 2).output(Output::Last).decay(0.25))?, 4.0 + 1.0);
    let mut counts = [0; 4];
    for seed in 0..400 {
        counts[run(RmbaOptions::new(1.0, 3, 1).seed(seed))? as usize] += 1;
    }
    assert!(counts.iter().all(|count| (70..130).contains(count)), "K* is not uniform: {counts:?}");
    Ok(())
}

#[test]
fn rpmba_doubles_the_anchor_and_halves_the_step() -> Result<()> {
    let log = Mutex::default();
    let options = RpmbaOptions::new(0.5, 2, 3.0, 3, 0.1, 3).output(Output::Last);
    let (mut x, mut step, mut weight) = (0.0, 0.5, 3.0);
    for _ in 0..3 {
        let anchor = x;
        (0..3).for_each(|_| x = (x + step + step * weight * anchor) / (1.0 + step * weight));
        (step, weight) = (0.5 * step, 2.0 * weight);
    }
    let solution = rpmba(&ramp(&log), SUBGRADIENT, array![0.0].view(), &options)?;
    assert!((solution.point[0] - x).abs() < 1e-15);
    assert_eq!((solution.samples, solution.stages.len()), (27, 3));
    Ok(())
}

#[test]
fn orders_visit_the_samples_as_they_say() {
    let drawn = |order| {
        let log = Mutex::default();
        mba(
            &ramp(&log),
            SUBGRADIENT,
            array![0.0].view(),
            &MbaOptions::new(1.0, 999).output(Output::Last).order(order),
        )
        .unwrap();
        log.into_inner().unwrap()[..1000].to_vec()
    };
    let is_permutation = |pass: &[usize]| (0..5).all(|i| pass.contains(&i));
    assert!(drawn(Order::Cyclic).chunks(5).all(|pass| pass == [0, 1, 2, 3, 4]));
    let (reshuffled, uniform) = (drawn(Order::Reshuffled), drawn(Order::Uniform));
    assert!(reshuffled.chunks(5).all(is_permutation));
    assert!(reshuffled.chunks(5).collect::<std::collections::HashSet<_>>().len() > 80);
    assert!(uniform.chunks(5).filter(|pass| is_permutation(pass)).count() < 30);
    assert!((0..5).all(|i| (160..240).contains(&uniform.iter().filter(|&&j| j == i).count())));
}

/// The paper's experiment at d = 12.
fn paper_experiment(
    problem: &impl Problem<Scalar = f64>,
    signal: &Array1<f64>,
    outliers: f64,
    distance: impl Fn(ArrayView1<f64>) -> f64,
) {
    let inner = (120.0 * (15.0 / (1.0 - 2.0 * outliers)).powi(2)) as usize;
    let x0 = synthetic::point_near(signal.view(), 0.25, 0).unwrap();
    for (number, model) in MODELS.into_iter().enumerate() {
        let options = RmbaOptions::new(0.25 / (12.0 * (inner as f64 + 1.0)).sqrt(), inner, 15);
        let solution = rmba(problem, model, x0.view(), &options).unwrap();
        let (reached, goal) = (
            distance(solution.point.view()),
            if outliers == 0.0 && number > 0 { 1e-13 } else { 1e-5 },
        );
        assert!(
            solution.status == Status::Completed && reached <= goal,
            "model {number}, p = {outliers}: {reached:e}"
        );
    }
}

#[test]
fn the_papers_phase_retrieval_experiment() -> Result<()> {
    for outliers in [0.0, 0.2] {
        let case = Retrieval::new(12, outliers, 3);
        let signal = &case.data.signal;
        paper_experiment(&case.problem(), signal, outliers, |x| case.error(x));
        let stream = PhaseRetrieval::stream(
            12,
            synthetic::phase_retrieval_source(signal.view(), outliers)?,
        )?;
        paper_experiment(&stream, signal, outliers, |x| case.error(x));
    }
    Ok(())
}

#[test]
fn the_papers_blind_deconvolution_experiment() -> Result<()> {
    for outliers in [0.0, 0.2] {
        let data = synthetic::blind_deconvolution::<f64>((9, 14), 160, outliers, 3)?;
        let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
        let distance = |x: ArrayView1<f64>| problem.distance(x, data.signal.view()).unwrap();
        paper_experiment(&problem, &data.signal, outliers, distance);
        let stream = BlindDeconvolution::stream(
            9,
            14,
            synthetic::blind_deconvolution_source(data.signal.view(), 9, outliers)?,
        )?;
        paper_experiment(&stream, &data.signal, outliers, distance);
    }
    Ok(())
}

#[test]
fn rpmba_converges_with_the_same_bits_on_one_thread_and_two() -> Result<()> {
    let case = Retrieval::new(20, 0.2, 4);
    let stream = PhaseRetrieval::stream(
        20,
        synthetic::phase_retrieval_source(case.data.signal.view(), 0.2)?,
    )?;
    let options =
        RpmbaOptions::new(0.25 / (20.0f64 * 10_001.0).sqrt(), 10_000, 1.2, 9, 0.25 / 3.0, 15);
    let both = || {
        [
            rpmba(&case.problem(), PROX_LINEAR, case.x0.view(), &options),
            rpmba(&stream, PROX_LINEAR, case.x0.view(), &options),
        ]
    };
    let solutions = on_threads(1, both);
    assert_eq!(solutions, on_threads(2, both));
    for solution in solutions {
        assert!(case.error(solution?.point.view()) <= 1e-5);
    }
    Ok(())
}

#[test]
fn an_ensemble_compares_distances_with_twice_its_radius() -> Result<()> {
    // Each trial takes one step, of length 1/4, towards its own response, so they end 1/2 apart or together.
    let status = |responses: [f64; 4], radius| {
        let stream = RobustRegression::stream(1, Source::iterator(responses.map(|b| ([1.0], b))))?;
        let options = EpmbaOptions::new(0.5, 0, 2.0, 4, radius).output(Output::Last);
        epmba(&stream, SUBGRADIENT, array![0.0].view(), &options)
            .map(|solution| (solution.status, solution.point[0]))
    };
    assert_eq!(status([-9.0, 9.0, 9.0, 9.0], 0.24)?, (Status::Completed, 0.25));
    assert_eq!(status([-9.0, -9.0, 9.0, 9.0], 0.24)?.0, Status::NoMajority);
    assert_eq!(status([-9.0, -9.0, 9.0, 9.0], 0.26)?.0, Status::Completed);
    Ok(())
}

#[test]
fn an_iterator_is_used_in_order_and_its_end_is_reported() -> Result<()> {
    let case = Retrieval::new(6, 0.1, 5);
    let samples =
        case.data.a.rows().into_iter().map(|row| row.to_owned()).zip(case.data.b.to_vec());
    let stream = PhaseRetrieval::stream(6, Source::iterator(samples))?;
    let steps =
        |count: usize| MbaOptions::new(0.01, count - 1).output(Output::Last).order(Order::Cyclic);
    let first = mba(&stream, PROX_LINEAR, case.x0.view(), &steps(21))?;
    let rest = mba(&stream, PROX_LINEAR, first.point.view(), &steps(1000))?;
    assert_eq!(
        (first.status, rest.status, rest.samples, rest.objective),
        (Status::Completed, Status::StreamEnded, 27, None)
    );
    assert_eq!(rest.point, mba(&case.problem(), PROX_LINEAR, case.x0.view(), &steps(48))?.point);
    Ok(())
}

#[test]
fn an_observer_sees_progress_changes_nothing_and_can_stop_the_run() -> Result<()> {
    let (case, mut seen) = (Retrieval::new(8, 0.1, 6), Vec::new());
    let options = || RmbaOptions::new(0.01, 99, 3).output(Output::Last);
    let mut record = |progress: &Progress<f64>| {
        seen.push((progress.samples, progress.stage, progress.ended.is_some()));
        ControlFlow::Continue(())
    };
    let watched = rmba(
        &case.problem(),
        PROX_LINEAR,
        case.x0.view(),
        &options().observe_every(70).observer(&mut record),
    )?;
    assert_eq!(watched, rmba(&case.problem(), PROX_LINEAR, case.x0.view(), &options())?);
    assert_eq!(
        seen,
        [
            (70, 0, false),
            (100, 0, true),
            (170, 1, false),
            (200, 1, true),
            (270, 2, false),
            (300, 2, true)
        ]
    );
    let mut stop = |_: &Progress<f64>| ControlFlow::Break(());
    let stopped = rmba(
        &case.problem(),
        PROX_LINEAR,
        case.x0.view(),
        &RmbaOptions::new(0.01, 99, 3).output(Output::Last).observer(&mut stop),
    )?;
    assert_eq!((stopped.status, stopped.samples), (Status::Stopped, 100));
    Ok(())
}

#[test]
fn every_layout_gives_the_same_bits() -> Result<()> {
    let case = Retrieval::new(11, 0.1, 7);
    let (a, b) = (&case.data.a, &case.data.b);
    let column_major = a.t().as_standard_layout().into_owned();
    let reversed = a.slice(s![..;-1, ..;-1]).as_standard_layout().into_owned();
    let spread = Array2::from_shape_fn((176, 33), |(i, j)| a[[i / 2, j / 3]]);
    let (b_reversed, x0_spread): (Array1<f64>, Array1<f64>) =
        (b.iter().rev().copied().collect(), case.x0.iter().flat_map(|&x| [x, 0.0]).collect());
    let options = RmbaOptions::new(0.01, 300, 4);
    let expected =
        (rmba(&case.problem(), PROXIMAL, case.x0.view(), &options)?, case.problem().solve()?);
    for view in [column_major.t(), reversed.slice(s![..;-1, ..;-1]), spread.slice(s![..;2, ..;3])] {
        let problem = PhaseRetrieval::new(view, b_reversed.slice(s![..;-1]))?;
        assert_eq!(
            (rmba(&problem, PROXIMAL, x0_spread.slice(s![..;2]), &options)?, problem.solve()?),
            expected
        );
    }
    Ok(())
}

#[test]
fn single_precision_converges_to_its_own_rounding() -> Result<()> {
    let data = synthetic::phase_retrieval::<f32>(30, 240, 0.1, 8)?;
    let (problem, x0) = (
        PhaseRetrieval::new(data.a.view(), data.b.view())?,
        synthetic::point_near(data.signal.view(), 0.25, 8)?,
    );
    for model in MODELS {
        let solution = rmba(&problem, model, x0.view(), &RmbaOptions::new(5e-4, 8000, 15))?;
        assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-5);
    }
    let solution = problem.solve()?;
    assert_eq!((solution.status, &solution.outliers), (Status::Converged, &data.outliers));
    assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-4);
    Ok(())
}

#[test]
fn distances_ignore_symmetries_and_stay_accurate() -> Result<()> {
    let data = synthetic::blind_deconvolution::<f64>((7, 5), 20, 0.0, 9)?;
    let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
    let (x, y) = problem.split(data.signal.view())?;
    for size in [0.3, 1e-7, 1e-14] {
        let near = synthetic::point_near(x.view(), size, 1)?;
        let distance = problem.distance(
            problem.join((-64.0 * &near).view(), (&y / -64.0).view())?.view(),
            data.signal.view(),
        )?;
        assert!((distance / size - 1.0).abs() < 0.05, "{distance:e}");

        let data = synthetic::phase_retrieval::<Complex<f64>>(200, 1, 0.0, 9)?;
        let near =
            synthetic::point_near(data.signal.view(), size, 1)?.mapv(|z| z * Complex::cis(2.0));
        let distance = PhaseRetrieval::new(data.a.view(), data.b.view())?
            .distance(near.view(), data.signal.view())?;
        assert!((distance / size - 1.0).abs() < 0.05, "{distance:e}");
    }
    Ok(())
}

#[test]
fn the_theorems_parameters_match_figures_worked_by_hand() -> Result<()> {
    let close = |found: f64, expected: f64| {
        assert!((found / expected - 1.0).abs() < 1e-6, "{found} against {expected}")
    };
    let convex = Constants::new(0.5, 0.0, 2.0, 1.0)?.convex_rmba(0.1, 0.5)?;
    assert_eq!(
        (convex.stages, convex.inner, convex.samples, convex.output),
        (4, 8192, 32_772, Output::Average)
    );
    close(convex.step, 0.003_906_012);

    let paper = Constants::new(0.6, 1.0, 10.0, 0.25)?;
    let plan = paper.rmba(1e-5, 0.1f64.sqrt(), 1.0)?;
    assert_eq!((plan.stages, plan.inner, plan.samples), (15, 16 * 625_000, 150_000_000));
    close(plan.success_probability, 0.220_809_3);

    let plan = paper.rpmba(1e-5, 0.1, 1.9)?;
    assert_eq!((plan.inner, plan.trials, plan.samples), (207_360_000, 241, 749_606_400_000));
    close(plan.anchor_weight * plan.radius, 0.1);
    close(plan.step, 1.736_111e-6);

    let plan = paper.full_subgradient(0.5)?;
    close(plan.step, 0.018);
    close(plan.decay, 0.999_099_6);
    // Its constants bound each sample: η = 2·max ‖aᵢ‖² = 300, and L about as much.
    let plan = Constants::new(0.6, 300.0, 300.0, 1e-3)?.incremental(800)?;
    close(plan.step, 3.333_333e-12);
    close(1.0 - plan.decay, 4.000_000_8e-7);
    assert!(Constants::new(0.6, 300.0, 300.0, 0.25)?.incremental(800).is_err());

    assert!(matches!(
        paper.rpmba(1e-5, 0.1, 1.0),
        Err(Error::Invalid { argument: "distance", .. })
    ));
    assert!(matches!(
        paper.convex_rmba(1e-5, 0.1),
        Err(Error::Invalid { argument: "weak_convexity", .. })
    ));
    assert!(matches!(paper.rmba(1e-5, 0.1, 2.0), Err(Error::Invalid { argument: "tube", .. })));
    assert!(matches!(paper.rmba(1e-5, 1e-9, 1.0), Err(Error::Overflow { .. })));
    Ok(())
}

#[test]
fn the_convex_theorem_keeps_its_promise_on_regression() -> Result<()> {
    let data = synthetic::regression::<f64>(4, 200, 0.1, 10)?;
    let options = Constants::new(0.5, 0.0, 2.2, 1.0)?.convex_rmba(1e-3, 0.5)?.options();
    let solution = rmba(
        &RobustRegression::new(data.a.view(), data.b.view())?,
        SUBGRADIENT,
        Array1::zeros(4).view(),
        &options,
    )?;
    assert!(gap(solution.point.view(), data.signal.view()) <= 1e-3);
    Ok(())
}
