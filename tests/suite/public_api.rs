//! Every public entry point, spelled as an outside crate would spell it. Released code must keep
//! compiling, so add to this file but do not change what is here.

use sharpopt::models::{
    Approximation, Clipped, Model, ProxLinear, Proximal, ProximalGradient, ProximalPoint, Sample,
    Subgradient,
};
use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::operators::{Hadamard, Operator, UserOperator};
use sharpopt::problems::{
    BlindDeconvolution, Covariance, Custom, Factorization, Label, MatrixCompletion, MatrixSensing,
    NonNegativeFactorization, PhaseRetrieval, RobustPca, RobustRegression, SparseLogistic, Terms,
    check_subgradient, terms_from_fn,
};
use sharpopt::rand::RngExt;
use sharpopt::synthetic::{self, Entries, Instance};
use sharpopt::theory::{Constants, GeometricPlan, RmbaPlan, RpmbaPlan};
use sharpopt::{
    AdagradOptions, AproxOptions, Complex, DualAveragingOptions, EpmbaOptions, Error,
    FiniteProblem, FullProxLinearOptions, FullProximalGradientOptions, FullSubgradientOptions,
    Generator, IncrementalOptions, LineSearchOptions, MbaOptions, Options, Order, Output,
    PmbaOptions, Problem, Progress, Real, Regularizer, Result, RmbaOptions, RpmbaOptions, Scalar,
    Solution, SolveOptions, Source, Stage, Stationarity, Status, Stream, adagrad, aprox,
    dual_averaging, epmba, full_prox_linear, full_proximal_gradient, full_subgradient, incremental,
    line_search, mba, pmba, rmba, rpmba, stationarity,
};
use std::ops::ControlFlow;

struct Polyak;

impl Model for Polyak {
    fn approximate(&self, sample: &Sample) -> Approximation {
        match sample.gradient_norm_squared() {
            0.0 => Approximation::linear(sample.slope()),
            _ => {
                Approximation::kinked(sample.residual() - sample.loss() * sample.slope(), -1.0, 1.0)
                    .smoothed(0.0)
            }
        }
    }
}

struct Line;

impl Terms<f64> for Line {
    fn dim(&self) -> usize {
        1
    }

    fn count(&self) -> usize {
        9
    }

    fn evaluate(&self, _: usize, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient[0] = 1.0;
        x[0] - 2.0
    }
}

fn seeded<'a, S, Method>(options: Options<'a, S, Method>) -> Options<'a, S, Method> {
    options.seed(3)
}

fn thread_safe<T: Send + Sync + std::fmt::Debug>(value: T) -> T {
    value
}

fn dynamic(model: &dyn Model) -> &dyn Model {
    model
}

#[test]
fn drivers_and_their_options() -> Result<()> {
    fn all<P: FiniteProblem<Scalar = f64>>(
        problem: &P,
        x0: &Array1<f64>,
    ) -> Result<Vec<Solution<f64>>> {
        let (x0, model) = (x0.view(), dynamic(&ProxLinear));
        let regularizer = || Regularizer::ball(10.0);
        let mut observer =
            |&Progress { point, samples, budget, stage, ended, .. }: &Progress<f64>| {
                assert!(
                    point.len() == 4
                        && samples <= budget
                        && stage < 9
                        && ended.is_none_or(|stage| stage.samples == samples)
                );
                ControlFlow::Continue(())
            };
        let options = RmbaOptions::new(0.1, 99, 9)
            .output(Output::Random)
            .decay(0.5)
            .order(Order::Uniform)
            .batch(1)
            .regularizer(regularizer());
        Ok(vec![
            rmba(
                problem,
                model,
                x0,
                &thread_safe(seeded(options).observe_every(10).observer(&mut observer)),
            )?,
            mba(problem, model, x0, &MbaOptions::new(0.1, 99).output(Output::Last))?,
            pmba(problem, model, x0, &PmbaOptions::new(0.1, 99, 0.1).output(Output::Average))?,
            epmba(
                problem,
                model,
                x0,
                &EpmbaOptions::new(0.1, 99, 0.1, 3, 1.0).output(Output::Last),
            )?,
            rpmba(
                problem,
                model,
                x0,
                &RpmbaOptions::new(0.1, 99, 0.1, 3, 1.0, 2).output(Output::Last).decay(0.9),
            )?,
            incremental(
                problem,
                model,
                x0,
                &IncrementalOptions::new(0.1, 0.9, 5).order(Order::Reshuffled),
            )?,
            aprox(
                problem,
                model,
                x0,
                &AproxOptions::new(1.0, 0.6, 200).average(true).order(Order::Cyclic),
            )?,
            adagrad(problem, model, x0, &AdagradOptions::new(1.0, 200).order(Order::Cyclic))?,
            dual_averaging(
                problem,
                x0,
                &DualAveragingOptions::new(0.1, 900).regularizer(regularizer()),
            )?,
            full_subgradient(problem, x0, &FullSubgradientOptions::polyak(0.0, 20))?,
            full_subgradient(problem, x0, &FullSubgradientOptions::constant(0.1, 20))?,
            full_subgradient(
                problem,
                x0,
                &FullSubgradientOptions::geometric(0.3, 0.8, 20).regularizer(regularizer()),
            )?,
            full_prox_linear(problem, x0, &FullProxLinearOptions::new(1.0, 5).backtracking(true))?,
        ])
    }
    let Instance { a, b, signal, outliers, .. } = synthetic::regression::<f64>(4, 40, 0.0, 1)?;
    let (problem, x0) = (RobustRegression::new(a.view(), b.view())?, Array1::zeros(4));
    for Solution {
        point,
        status,
        objective,
        samples,
        passes,
        start_passes,
        stages,
        outliers: found,
        inlier_residual,
        gap,
        ..
    } in all(&problem, &x0)?
    {
        let Stage { step, samples: first, objective: _, .. } = stages[0];
        assert!(
            status.is_success()
                && problem.distance(point.view(), signal.view())? < 0.3
                && objective.is_some()
                && step > 0.0
                && first <= samples
        );
        assert_eq!(
            (passes, start_passes, &found, inlier_residual, gap),
            (samples as f64 / 40.0, 0.0, &outliers, None, None)
        );
    }
    for model in [
        &Subgradient as &dyn Model,
        &ProximalGradient,
        &Clipped::default(),
        &Clipped::at(-1.0),
        &Proximal,
        &ProximalPoint,
        &Polyak,
    ] {
        assert!(
            mba(&problem, model, x0.view(), &MbaOptions::new(0.02, 500).output(Output::Last))?
                .objective
                < Some(0.2)
        );
    }
    let (lower, upper) = (Array1::from_elem(4, -1.0), Array1::from_elem(4, 1.0));
    let constraints = [
        Regularizer::none(),
        Regularizer::ball_pair(2, 1.0, 1.0),
        Regularizer::interval(-1.0, 1.0),
        Regularizer::bounds(lower.view(), upper.view()),
    ];
    for regularizer in constraints.into_iter().chain([
        Regularizer::non_negative(),
        Regularizer::l1(0.01),
        Regularizer::elastic_net(0.01, 0.01),
    ]) {
        let Stationarity { gradient_norm, envelope, point, status, .. } =
            stationarity(&problem, x0.view(), 1.0, &regularizer)?;
        assert!(
            gradient_norm > 0.1
                && envelope < problem.objective(x0.view())?
                && point.len() == 4
                && status.is_success()
        );
    }
    Ok(())
}

#[test]
fn problems_and_their_methods() -> Result<()> {
    macro_rules! recovers {
        ($problem:expr) => {{
            let problem = thread_safe($problem);
            let (start, solution) = (problem.initialize(0)?, problem.solve()?);
            let options = SolveOptions::new()
                .tolerance(1e-6)
                .max_passes(500)
                .warm_start(solution.point.view())
                .seed(1);
            let again = problem.solve_with(&options)?;
            assert!(
                start.len() == problem.dim()
                    && again.status == Status::Converged
                    && problem.objective(again.point.view())? < 1e-4
            );
            assert!(problem.distance(again.point.view(), solution.point.view())? < 1e-4);
            (problem, solution.point)
        }};
    }
    let data = synthetic::phase_retrieval::<Complex<f64>>(5, 60, 0.0, 1)?;
    recovers!(PhaseRetrieval::new(data.a.view(), data.b.view())?);
    let data = synthetic::regression::<f64>(5, 60, 0.0, 1)?;
    recovers!(RobustRegression::new(data.a.view(), data.b.view())?);
    let data = synthetic::blind_deconvolution::<f64>((4, 3), 60, 0.0, 1)?;
    let (problem, point) =
        recovers!(BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?);
    let (x, y): (Array1<f64>, Array1<f64>) = problem.split(point.view())?;
    assert_eq!(problem.join(x.view(), y.view())?, point);

    let data = synthetic::covariance::<f64>(5, 2, 80, 0.0, 1)?;
    recovers!(Covariance::paired(data.a.view(), data.b.view(), 2)?);
    let (problem, point) = recovers!(Covariance::new(data.a.view(), data.b.view(), 2)?);
    assert_eq!(problem.join(problem.split(point.view())?.view())?, point);
    let data = synthetic::matrix_sensing::<f64>(5, 2, 80, 0.0, 1)?;
    let (problem, point) = recovers!(MatrixSensing::new(data.a.view(), data.b.view(), 2)?);
    assert_eq!(problem.join(problem.split(point.view())?.view())?, point);

    fn product<Kind>(
        (problem, point): (Factorization<f64, Kind>, Array1<f64>),
    ) -> Result<Array2<f64>> {
        let (u, v) = problem.split(point.view())?;
        problem.matrix(problem.join(u.view(), v.view())?.view())
    }
    let data: Entries<f64> = synthetic::matrix_completion((20, 20), 1, 300, 0.0, 1)?;
    recovers!(MatrixCompletion::new(
        (20, 20),
        data.a.iter().zip(&data.b).map(|(&(i, j), &b)| (i, j, b)),
        1
    )?);
    let matrix = data.signal[0].dot(&data.signal[0].t()).abs();
    for found in [
        product(recovers!(MatrixCompletion::from_incomplete(matrix.view(), 1)?))?,
        product(recovers!(RobustPca::new(matrix.view(), 1)?))?,
        product(recovers!(RobustPca::symmetric(matrix.view(), 1)?))?,
        product(recovers!(NonNegativeFactorization::new(matrix.view(), 1)?))?,
    ] {
        assert!((found - &matrix).abs().sum() < 1e-6);
    }

    let x0 = array![1.0];
    check_subgradient(&Line, x0.view())?;
    let problem = Custom::residual(Line)?.weak_convexity(0.0)?;
    assert!(problem.dim() == 1 && (problem.objective(x0.view())? - 1.0).abs() < 1e-15);
    assert_eq!(
        (
            problem.solve(x0.view())?.point,
            problem.solve_with(x0.view(), &SolveOptions::default())?.point
        ),
        (array![2.0], array![2.0])
    );
    let smooth = Custom::loss(terms_from_fn(1, 1, |_, x: &[f64], gradient: &mut [f64]| {
        gradient[0] = x[0];
        0.5 * x[0] * x[0]
    }))?;
    assert_eq!(
        line_search(&smooth, x0.view(), &LineSearchOptions::new(1.0, 9).tolerance(1e-3))?.point[0],
        0.0
    );
    assert_eq!(
        full_proximal_gradient(
            &smooth,
            x0.view(),
            &FullProximalGradientOptions::new(1.0, 9).backtracking(false)
        )?
        .point[0],
        0.0
    );
    Ok(())
}

#[test]
fn logistic_regression() -> Result<()> {
    fn build<'a, T: Real>(
        x: &'a Array2<T>,
        y: &Array1<impl Label>,
    ) -> Result<SparseLogistic<'a, T>> {
        SparseLogistic::new(x.view(), y.view())?
            .l1(0.01)?
            .l2(0.01)?
            .intercept(true)
            .sample_weights(Array1::ones(y.len()).view())
    }
    let (x, y) = (array![[1.0], [2.0], [-1.0], [-2.0]], array![true, true, false, false]);
    let problem = thread_safe(build(&x, &y)?);
    let point = problem.solve()?.point;
    let (weights, intercept): (Array1<f64>, f64) = problem.split(point.view())?;
    assert_eq!(problem.scores(point.view(), x.view())?, x.dot(&weights) + intercept);
    assert_eq!(
        problem.predict(point.view(), x.view())?,
        problem.probabilities(point.view(), x.view())?.mapv(|p| p > 0.5)
    );
    assert!(
        problem.dim() == 2 && problem.max_l1() == 0.75 && problem.objective(point.view())? < 0.2
    );
    assert_eq!(
        problem.path(&[0.01], &SolveOptions::new())?,
        [problem.solve_with(&SolveOptions::new())?]
    );
    #[cfg(feature = "sparse")]
    {
        let sparse = sharpopt::sprs::CsMat::csr_from_dense(x.view(), 0.0);
        assert_eq!(
            SparseLogistic::from_sparse(sparse.view(), y.view())?
                .predict(point.view(), sparse.view())?,
            y
        );
    }
    Ok(())
}

#[test]
fn streams_and_operators() -> Result<()> {
    fn samples<P: Problem<Scalar = f64>>(
        problem: &P,
        dim: usize,
        options: MbaOptions<f64>,
    ) -> Result<u64> {
        Ok(mba(
            problem,
            dynamic(&Subgradient),
            Array1::ones(dim).view(),
            &options.output(Output::Last),
        )?
        .samples)
    }
    fn shape<S: Scalar>(operator: &impl Operator<S>) -> Result<(usize, usize)> {
        Ok((
            operator.apply(synthetic::unit_vector(operator.shape().1, 0)?.view())?.len(),
            operator.shape().1,
        ))
    }
    let (options, signal) =
        (|| MbaOptions::new(1e-3, 4), synthetic::point_near(array![0.0, 0.0].view(), 1.0, 0)?);
    let stream: Stream<PhaseRetrieval<f64>> = thread_safe(PhaseRetrieval::stream(
        2,
        synthetic::phase_retrieval_source(signal.view(), 0.1)?,
    )?);
    assert_eq!(samples(&stream, 2, options())?, 5);
    assert_eq!(
        samples(
            &BlindDeconvolution::stream(
                1,
                1,
                synthetic::blind_deconvolution_source(signal.view(), 1, 0.1)?
            )?,
            2,
            options()
        )?,
        5
    );
    assert_eq!(
        samples(
            &RobustRegression::stream(
                1,
                Source::iterator([(array![1.0], 2.0), (array![1.0], 2.0)])
            )?,
            1,
            options()
        )?,
        2
    );
    let labels = Source::generator(|rng: &mut Generator, row: &mut [f64]| {
        row[0] = rng.random();
        Some(1.0)
    });
    assert_eq!(samples(&SparseLogistic::stream(1, 0.1, 0.0, labels)?, 2, options())?, 5);

    let (hadamard, mut b) = (thread_safe(Hadamard::<f64>::random(4, 2, 0)?), Array1::ones(8));
    assert_eq!(synthetic::corrupt(&mut b, 0.25, 0, |value, g| value + g)?.len(), 2);
    let copy = |_: usize, x: &[f64], out: &mut [f64]| out.copy_from_slice(x);
    let identity = thread_safe(UserOperator::new(4, 2, 4, copy, copy)?);
    assert_eq!(
        samples(&PhaseRetrieval::from_operator(&hadamard, b.view())?, 4, options().blocks())?,
        20
    );
    assert_eq!(
        samples(
            &BlindDeconvolution::from_operators(&hadamard, &identity, b.view())?,
            8,
            options().blocks()
        )?,
        20
    );
    assert_eq!(shape(&Hadamard::new(array![[1.0f32, -1.0, 1.0]].view())?)?, (4, 3));
    #[cfg(feature = "fourier")]
    {
        use sharpopt::operators::CodedDiffraction;
        let masks = synthetic::gaussian::<Complex<f64>>(2, 6, 0)?;
        let planes = masks.view().into_shape_with_order((2, 2, 3)).unwrap();
        for operator in [
            CodedDiffraction::random((2, 3), 2, 0)?,
            CodedDiffraction::new_1d(masks.view())?,
            CodedDiffraction::new_2d(planes)?,
        ] {
            assert_eq!(shape(&thread_safe(operator))?, (12, 6));
        }
    }
    Ok(())
}

#[test]
fn plans_statuses_and_errors() -> Result<()> {
    let constants = Constants::new(1.0, 1.0, 2.0, 0.1)?;
    for plan in [
        Constants::new(1.0, 0.0, 2.0, 0.1)?.convex_rmba(0.01, 0.5)?,
        constants.rmba(0.01, 0.5, 1.0)?,
    ] {
        let RmbaPlan { step, inner, stages, output, samples, success_probability, .. } = plan;
        assert_eq!(
            format!("{:?}", plan.options::<f64>()),
            format!("{:?}", RmbaOptions::<f64>::new(step, inner, stages).output(output))
        );
        assert!(samples > 0 && success_probability > 0.4);
    }
    let plan @ RpmbaPlan {
        step,
        inner,
        anchor_weight,
        trials,
        radius,
        stages,
        samples,
        success_probability,
        ..
    } = constants.rpmba(0.01, 0.5, 1.0)?;
    assert_eq!(
        format!("{:?}", plan.options::<f64>()),
        format!(
            "{:?}",
            RpmbaOptions::<f64>::new(step, inner, anchor_weight, trials, radius, stages)
        )
    );
    assert!(samples > 0 && success_probability == 0.5);
    for GeometricPlan { step, decay, .. } in
        [constants.full_subgradient(0.5)?, constants.incremental(10)?]
    {
        assert!(step > 0.0 && decay < 1.0);
    }

    use Status::*;
    let statuses = [
        Completed,
        Converged,
        NoiseFloor,
        BudgetExhausted,
        Stalled,
        Underdetermined,
        NoFiniteOptimum,
        Diverged,
        NoMajority,
        StreamEnded,
        Stopped,
    ];
    let names = "completed converged noise_floor budget_exhausted stalled underdetermined no_finite_optimum diverged no_majority stream_ended stopped";
    assert_eq!(statuses.map(Status::name).join(" "), names);
    assert!(statuses.iter().enumerate().all(|(at, status)| status.is_success() == (at < 3)
        && status.to_string().starts_with(status.name())));

    let describe = |error: Error| match thread_safe(error) {
        Error::NonFinite { argument, index, value, .. } => format!("{argument} {index:?} {value}"),
        Error::Empty { argument, .. } | Error::Unsupported { reason: argument, .. } => {
            argument.into()
        }
        Error::Shape { argument, expected, found, .. } => format!("{argument} {expected} {found}"),
        Error::Invalid { argument, value, requirement, .. } => {
            format!("{argument} {value} {requirement}")
        }
        Error::Overflow { quantity, .. } => quantity,
        Error::BadSample { index, part, value, last_point, .. } => {
            format!("{index} {part} {value} {last_point:?}")
        }
        Error::Adjoint { block, mismatch, .. } => format!("{block} {mismatch}"),
        Error::Subgradient { index, coordinate, given, estimated, .. } => {
            format!("{index} {coordinate} {given} {estimated}")
        }
        Error::Unobserved { axis, index, .. } => format!("{axis} {index}"),
        other => (&other as &dyn std::error::Error).to_string(),
    };
    assert_eq!(constants.incremental(0).map_err(describe), Err("count 0 be at least 1".into()));
    Ok(())
}

#[test]
fn problems_own_or_share_their_data_and_are_solved_generically() -> Result<()> {
    use sharpopt::ndarray::{Ix1, Ix2, s};
    use sharpopt::operators::Complexified;
    use sharpopt::problems::Solvable;
    use sharpopt::problems::input::{Data, Measured, Sensing, Weighted};
    use std::sync::Arc;

    fn on_a_thread(problem: impl Solvable + Send + 'static) -> Result<()> {
        let solve = move || {
            Ok([problem.solve()?, problem.solve_with(&SolveOptions::new())?]
                .map(|solution| solution.status))
        };
        assert_eq!(std::thread::spawn(solve).join().unwrap()?, [Status::Converged; 2]);
        Ok(())
    }
    fn retrieval<'a>(
        a: impl Sensing<'a, f64>,
        b: impl Measured<'a, f64, Ix1>,
    ) -> Result<PhaseRetrieval<'a, f64>> {
        PhaseRetrieval::from_data(a, b)
    }
    fn regression<'a>(
        a: impl Data<'a, f64, Ix2>,
        b: Array1<f64>,
    ) -> Result<RobustRegression<'a, f64>> {
        RobustRegression::from_data(a, b)
    }
    let data = synthetic::phase_retrieval::<f64>(8, 80, 0.0, 1)?;
    let (a, weights) = (data.a.into_shared(), Array1::ones(80));
    on_a_thread(retrieval(a.clone(), Weighted(data.b.clone(), weights))?)?;
    on_a_thread(regression(a.clone(), a.dot(&data.signal))?.intercept(true))?;
    on_a_thread(BlindDeconvolution::from_data(
        a.clone(),
        a.abs(),
        a.dot(&data.signal) * a.abs().dot(&data.signal),
    )?)?;
    on_a_thread(Covariance::from_data(a.clone(), data.b, 1)?.into_paired()?)?;
    let labels = Array1::from_shape_fn(80, |i| i % 2);
    on_a_thread(SparseLogistic::from_data(a.clone(), labels.view())?)?;
    #[cfg(feature = "sparse")]
    on_a_thread(SparseLogistic::from_owned_sparse(
        sharpopt::sprs::CsMat::csc_from_dense(a.view(), 0.0),
        labels.view(),
    )?)?;
    let operator = Arc::new(Hadamard::<f64>::random(64, 8, 1)?);
    on_a_thread(retrieval(
        operator.clone(),
        operator.apply(synthetic::unit_vector(64, 1)?.view())?.pow2(),
    )?)?;
    assert_eq!(Complexified(Hadamard::<f64>::random(64, 8, 1)?).shape(), (512, 64));
    let sensed = synthetic::matrix_sensing::<f64>(5, 1, 60, 0.0, 1)?;
    on_a_thread(MatrixSensing::from_data(sensed.a, sensed.b, 1)?)?;
    let matrix = a.slice(s![..20, ..1]).abs().dot(&a.slice(s![..20, ..1]).abs().t());
    on_a_thread(MatrixCompletion::from_data(matrix.view(), 1)?)?;
    on_a_thread(RobustPca::from_data(matrix.clone(), 1)?.into_symmetric()?)?;
    on_a_thread(NonNegativeFactorization::from_data(matrix, 1)?)
}

#[test]
fn boxes_references_noise_and_reports() -> Result<()> {
    use sharpopt::{Noise, NoiseLevel, Signal};

    let (boxed, model): (Box<dyn Terms<f64>>, Box<dyn Model>) =
        (Box::new(Line), Box::new(ProxLinear));
    let (x0, options) = (array![1.0], MbaOptions::new(1.0, 5).output(Output::Last));
    assert_eq!(
        mba(&Custom::residual(boxed)?, model, x0.view(), &options)?,
        mba(
            &Custom::residual(&Line)?.weights(Array1::ones(Line.count()).view())?,
            ProxLinear,
            x0.view(),
            &options.clone()
        )?
    );

    let problem = RobustRegression::<f64>::from_data(Array2::ones((3, 1)), array![1.0, 2.0, 3.0])?;
    for noise in [
        Noise::default(),
        Noise::Unknown,
        Noise::Gaussian,
        Noise::Poisson,
        Noise::Known { read: 1.0, gain: 0.0 },
    ] {
        let options = SolveOptions::new().noise(noise).reject_outliers(false).signal(Signal::Any);
        let Solution { point, noise, relative_error, standard_errors, unlit, stages, .. } =
            problem.solve_with(&options)?;
        let NoiseLevel { deviation, read, gain, relative, .. } = noise.unwrap();
        assert!(
            (deviation.powi(2) - read * read - 2.0 * gain).abs() < 1e-6
                && relative == 0.0
                && unlit.is_empty()
        );
        assert!((relative_error.unwrap() - standard_errors.unwrap()[0] / 2.0).abs() < 1e-6);
        assert!((problem.predict(point.view(), array![[2.0]].view())?[0] - 4.0).abs() < 1e-6);
        assert!(stages.iter().all(|stage| stage.residual.is_some()));
    }
    assert_eq!(problem.solve_quantile(0.9, &SolveOptions::new())?.point, array![3.0]);
    assert_ne!(Signal::Real, Signal::NonNegative);
    assert!("fitted".parse::<Status>()? == Status::Fitted && Status::Fitted.is_success());
    assert!(matches!("fit".parse::<Status>(), Err(Error::UnknownName { kind: "status", .. })));
    Ok(())
}

#[test]
fn matrices_of_any_rank_and_their_predictions() -> Result<()> {
    use sharpopt::problems::{LowRank, LowRankFit, procrustes_distance};

    let matrix = Array2::from_shape_fn((30, 20), |(i, j)| ((i + 1) * (j + 2)) as f64);
    let listed =
        LowRank::new((30, 20), matrix.indexed_iter().map(|((i, j), &value)| (i, j, value)))?;
    let whole = LowRank::from_data(matrix.view())?;
    let fit: LowRankFit<f64> = whole.solve_with(&SolveOptions::new().max_samples(1 << 30))?;
    let LowRankFit {
        solution, u, v, rank, has_offsets, shrinkage, empty_rows, empty_columns, ..
    } = listed.solve()?;
    assert_eq!((solution.status, rank, has_offsets, shrinkage), (Status::Converged, 1, false, 0.0));
    assert_eq!((u.nrows(), v.nrows(), empty_rows, empty_columns), (30, 20, vec![], vec![]));
    assert!(
        (fit.predict(1, 1)? + fit.predict_all([(1, 1)])?[0] + fit.matrix()?[[1, 1]] - 18.0).abs()
            < 1e-8
    );
    assert_eq!(
        (whole.sparse_part(&fit)?.sum(), procrustes_distance(u.view(), (-&u).view())?),
        (0.0, 0.0)
    );

    let problem = RobustPca::from_incomplete(matrix.view(), 1)?;
    let solution = problem.solve()?;
    let x = solution.point.view();
    assert!(
        (problem.predict(x, 1, 1)?
            + problem.predict_all(x, [(1, 1)])?[0]
            + problem.sparse_part(&solution)?.sum()
            - 12.0)
            .abs()
            < 1e-8
    );
    let classes = SparseLogistic::from_data(array![[1.0], [2.0]], array![0, 1].view())?;
    assert_eq!(classes.join(array![3.0].view(), 4.0)?, array![3.0, 4.0]);
    Ok(())
}

#[cfg(feature = "fourier")]
#[test]
fn instruments() -> Result<()> {
    use sharpopt::ndarray::Array3;
    use sharpopt::problems::{Intensity, Microscope, Patterns, Ptychography, Subspace};

    fn frames<I: Intensity>(count: I) -> Array3<I> {
        Array3::from_elem((2, 8, 8), count)
    }
    let microscope = Microscope::new(0.5, 0.1, 2.0)?;
    let (shifts, pupil) = (
        microscope.shifts(array![[0.0, 0.0], [1.0, 0.0]].view(), 20.0, (8, 8))?,
        microscope.pupil::<f64>((8, 8))?,
    );
    let fourier = Ptychography::fourier(Patterns::new(frames(9u16))?, shifts.view(), pupil.view())?
        .fixed_probe(true);
    let even = fourier.solve_with(&SolveOptions::new().max_passes(30))?;
    assert!(even.objective < Some(1e-9) && fourier.solve()?.status == even.status);
    let patterns =
        Patterns::masked(frames(9f32), Array2::from_elem((8, 8), true).view())?.centred();
    let scan = Ptychography::new(patterns, shifts.view(), pupil.view())?
        .modes(2)?
        .refine_positions(true)?;
    let x: Array1<Complex<f64>> = scan.initialize(0)?;
    let (object, probe) = scan.split(x.view())?;
    assert!(scan.distance(scan.join(object.view(), probe.view())?.view(), x.view())? < 1e-6);
    assert_eq!(
        (scan.dim(), scan.positions(x.view())?.dim(), scan.objective(x.view())?.is_finite()),
        (x.len(), (2, 2), true)
    );

    let beamline =
        sharpopt::problems::Beamline::new(1e-10, 1.0, (5e-5, 5e-5))?.focus_distance(4e-3)?;
    let masked = Patterns::masked_by_frame(frames(9u8), Array3::from_elem((2, 8, 8), true).view())?;
    let lengths = &shifts * beamline.object_pixel((8, 8)).0;
    let physical = beamline.scan::<f64>(masked, lengths.view())?;
    let blind = Ptychography::without_probe(Patterns::new(frames(9u8))?, shifts.view())?
        .probe(probe.view())?;
    assert_eq!((beamline.is_near_field((8, 8)), blind.dim()), (false, x.len() - 2));
    let solution = physical.solve_with(&SolveOptions::new().max_passes(30))?;
    let sharpopt::ScanReport { residuals, left_out, gains, background, orientation, .. } =
        solution.scan.clone().unwrap();
    assert_eq!(
        (residuals.len(), left_out.len(), gains.len(), orientation[0]),
        (2, 0, 2, [1.0, 0.0])
    );
    assert!(
        background >= 0.0 && physical.resolution(&solution).map(|rings| rings.half_period).is_err()
    );

    let (basis, heard) = (synthetic::gaussian::<f64>(16, 2, 1)?, Array1::ones(16));
    assert_eq!(
        BlindDeconvolution::convolution(
            Subspace::Support(&[0, 5]),
            Subspace::Span(basis.view()),
            heard.view()
        )?
        .dim(),
        4
    );
    Ok(())
}

#[test]
fn estimates_and_further_plans() -> Result<()> {
    use sharpopt::models::ClippedModel;
    use sharpopt::problems::VectorResiduals;
    use sharpopt::theory::{ConstantPlan, StationaryPlan};

    let (problem, x0) =
        (Custom::residual(Line)?.sparse(|_, coordinates| coordinates.push(0))?, array![9.0]);
    let constants = Constants::estimate(&problem, x0.view(), 0)?;
    let (plan, _): (RmbaPlan, RpmbaPlan) =
        (constants.practical_rmba(1e-3)?, constants.practical_rpmba(1e-3)?);
    assert!(
        constants.sharpness() <= constants.lipschitz()
            && constants.distance() > constants.weak_convexity()
            && constants.samples() > 0
    );
    let (options, _) = (
        RmbaOptions::estimated(&problem, x0.view(), 1e-3)?,
        RpmbaOptions::estimated(&problem, x0.view(), 1e-3)?,
    );
    let model: &ClippedModel<&dyn Model> = &Clipped::default().around(&ProxLinear as &dyn Model);
    let Solution { start_objective, objective, stages, samples, .. } = rmba(
        &problem,
        model as &dyn Model,
        x0.view(),
        &options.until(1e-3).stage_objectives(true),
    )?;
    assert!(
        objective < start_objective && stages[0].objective.is_some() && samples <= plan.samples
    );
    let _: AproxOptions<f64> = AproxOptions::new(1.0, 0.5, 9).step_weighted(Output::Average);

    let ConstantPlan { step, iterations, rate, .. } =
        Constants::phase_retrieval([0.6, 1.0, 9.0], 0.1, 1.0, 0.1)?
            .constant_subgradient(0.01, 0.9)?;
    assert!(step > 0.0 && iterations > 0 && rate < 1.0);
    let StationaryPlan { step, weight, gradient_norm, .. } =
        Constants::blind_deconvolution([0.6, 1.0, 9.0], 0.1, 1.0, 2.0, 0.1)?
            .constant_incremental(1, 3)?;
    assert!((step, weight) == (0.5, 3.0) && gradient_norm > 0.0);

    let vectors = VectorResiduals::new(1, 9, 2, |i, x: &[f64], residual, jacobian| {
        jacobian.copy_from_slice(&[3.0 + i as f64, 4.0]);
        residual.copy_from_slice(&[jacobian[0] * (x[0] - 1.0), 4.0 * (x[0] - 1.0)]);
    })?;
    assert_eq!((vectors.dim(), vectors.objective(array![1.0].view())?), (1, 0.0));
    assert_eq!(vectors.solve(x0.view())?, vectors.solve_with(x0.view(), &SolveOptions::new())?);
    Ok(())
}

#[test]
fn streams_that_are_solved_fed_and_paused() -> Result<()> {
    use sharpopt::problems::RowTerms;
    use sharpopt::{Checkpoint, Online, OnlineRmba};

    type Own = Custom<f64, RowTerms<'static, f64>>;
    fn line(row: &[f64], b: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient[0] = row[0];
        row[0] * x[0] - b
    }
    fn is_owned(_: &(impl Send + std::fmt::Debug + 'static)) {}

    let (rows, b, x0) = (array![[1.0], [2.0], [3.0]], array![2.0, 4.0, 6.0], array![0.0]);
    let stream: Stream<'static, Own> = Custom::residual_stream(1, 1, Source::fed(), line)?
        .weak_convexity(0.0)?
        .sparse(|_, coordinates| coordinates.push(0));
    let mut solver: Online<Own> =
        Online::new(&stream, &SolveOptions::new().warm_start(x0.view()).forget_after(100))?;
    let mut driver: OnlineRmba<Own, ProxLinear> =
        OnlineRmba::new(&stream, ProxLinear, x0.view(), &RmbaOptions::new(9.0, 9, 9))?;
    solver.feed(rows.view(), b.view()).and(driver.feed(rows.view(), b.view()))?;
    let paused: [Checkpoint; 2] = [solver.checkpoint(), driver.checkpoint().clone()];
    let (solver, driver) = (
        Online::resume(&stream, &paused[0])?,
        OnlineRmba::resume(&stream, ProxLinear, &paused[1])?,
    );
    assert!(
        (solver.point() - driver.point())[0].abs() < 1e-9 && solver.samples() == driver.samples()
    );
    assert_eq!(solver.solution().samples, driver.solution().samples);
    is_owned(&(solver, driver));
    assert!(
        matches!(Online::resume(&stream, &paused[1]), Err(Error::Checkpoint { reason, .. }) if reason.contains("rmba"))
    );
    assert_eq!(stream.solve(x0.view())?, stream.solve_with(x0.view(), &SolveOptions::new())?);
    assert!(Custom::loss_stream(1, 1, Source::fed(), line)?.solve(x0.view()).is_err());

    let regression = RobustRegression::<f64>::stream(1, Source::fed())?.intercept(true);
    assert_eq!(regression.solve()?, regression.solve_with(&SolveOptions::new())?);
    assert!(regression.initialize(0).is_err());
    Ok(())
}

#[test]
fn curves_models_gates_and_metrics() -> Result<()> {
    use sharpopt::models::Gated;
    use sharpopt::problems::{BatchResiduals, LinearModel};
    use sharpopt::{Driver, DriverOptions, Metric};

    let a = array![[1.0], [2.0], [3.0], [4.0]];
    let b = array![2.1, 3.9, 6.2, 7.9];
    let x0 = array![1.0];
    let options = SolveOptions::new().names(["slope"]).least_inlier_share(0.5);
    let residuals = |x: &[f64], out: &mut [f64]| {
        (0..4).for_each(|i| out[i] = a[[i, 0]] * x[0] - b[i]);
        Ok(())
    };
    let curve = BatchResiduals::new(1, 4, residuals)?
        .measurements(b.view())?
        .bounds(array![0.0].view(), array![9.0].view())?;
    assert_eq!(
        curve.solve_with(x0.view(), &options)?.covariance().map(|matrix| matrix.dim()),
        Some((1, 1))
    );

    let problem = RobustRegression::new(a.view(), b.view())?
        .drop_dependent(true)
        .frequencies(array![1.0, 2.0, 1.0, 1.0].view())?;
    let solution = problem.solve_with(&options)?;
    let model: LinearModel = thread_safe(problem.model(&solution)?.clone());
    assert!(
        solution.dropped.is_empty()
            && model.coefficients() == solution.point
            && model.predict(a.view())?.len() == 4
    );
    let intervals = [
        model.coefficient_intervals(0.9)?,
        model.confidence_intervals(a.view(), 0.9)?,
        model.prediction_intervals(a.view(), 0.9)?,
    ];
    assert_eq!(intervals.map(|ends| ends.dim()), [(1, 2), (4, 2), (4, 2)]);

    let _: Metric = Metric::estimate(&problem, x0.view(), 0)?;
    let driver: Driver = "rmba".parse()?;
    let gated = Gated::new(sharpopt::models::named("clipped")?).width(20.0);
    assert!(
        (driver.run(&problem, &gated, x0.view(), &DriverOptions::new().quantile_steps())?.point[0]
            - 2.0)
            .abs()
            < 0.2
    );
    Ok(())
}

#[test]
fn sparse_counts_and_new_rows() -> Result<()> {
    use sharpopt::problems::{LowRankModel, SparseNonNegative};

    let problem =
        thread_safe(SparseNonNegative::new((2, 2), [(0, 0, 1.0f32), (0, 1, 2.0)], 1)?.clone());
    let fit = problem.solve()?;
    assert!(fit == problem.solve_with(&SolveOptions::new())? && !fit.is_table());
    let dense = NonNegativeFactorization::from_incomplete(
        array![[1.0, 2.0], [2.0, 4.0], [3.0, f64::NAN]],
        1,
    )?;
    let solution = dense.solve()?;
    let models: [LowRankModel; 3] =
        [fit.row_model(), fit.column_model(), dense.row_model(&solution)?];
    let row = array![[1.0, f64::NAN]];
    for model in thread_safe(models) {
        let maps = [
            model.project(row.view())?,
            model.reconstruct(row.view())?,
            model.complete(row.view())?,
            model.clean(row.view())?,
        ];
        assert_eq!(maps.map(|map| map.ncols()), [model.basis().ncols(), 2, 2, 2]);
    }
    assert_eq!(dense.column_model(&solution)?.basis().nrows(), 3);
    Ok(())
}

#[test]
fn threads_starts_drivers_and_callbacks() -> Result<()> {
    use sharpopt::problems::BatchResiduals;
    use sharpopt::{Cause, Driver, DriverOptions, Metric};

    let data = sharpopt::synthetic::regression::<f64>(2, 40, 0.0, 1)?;
    let problem = RobustRegression::new(data.a.view(), data.b.view())?;
    let options = SolveOptions::new().threads(1).cancel_flag(Default::default());
    let x0 = problem.initialize_with(&options)?;
    assert_eq!(x0, problem.initialize(0)?);
    let metric = Metric::from_units(array![1.0, 2.0].view())?;
    let published =
        rmba(&problem, ProxLinear, x0.view(), &RmbaOptions::new(0.1, 10, 2).metric(metric))?;
    assert_eq!(published.status, Status::Completed);
    for driver in [Driver::Mba, Driver::Rmba, Driver::Pmba, Driver::Epmba, Driver::Rpmba] {
        let is_restarted = matches!(driver, Driver::Rmba | Driver::Rpmba);
        let outcome =
            driver.run(&problem, &ProxLinear, x0.view(), &DriverOptions::new().accuracy(1e-3));
        assert_eq!(outcome.is_ok(), is_restarted);
    }

    let failing =
        BatchResiduals::new(1, 4, |_: &[f64], _| Err("no model".into()))?.components(2)?;
    let Err(Error::Callback { cause, .. }) = failing.solve(array![1.0].view()) else {
        panic!("no error")
    };
    let cause: Cause = cause;
    assert_eq!(cause.to_string(), "no model");
    Ok(())
}

#[cfg(feature = "fourier")]
#[test]
fn scans_from_a_source_on_one_process() -> Result<()> {
    use sharpopt::ndarray::{Array2, Array3, ArrayView1};
    use sharpopt::problems::{
        Beamline, FrameSource, Patterns, Processes, Ptychography, Reading, Resolution,
    };
    type Outcome = std::result::Result<(), Box<dyn std::error::Error + Send + Sync>>;

    struct Even;
    impl FrameSource for Even {
        type Value = u16;
        fn shape(&self) -> [usize; 3] {
            [25, 8, 8]
        }
        fn read(&self, _: usize, out: &mut [u16]) -> Outcome {
            out.fill(9);
            Ok(())
        }
    }
    struct Alone;
    impl Processes for Alone {
        fn count(&self) -> usize {
            1
        }
        fn rank(&self) -> usize {
            0
        }
        fn sum(&self, _: &mut [f64]) -> Outcome {
            Ok(())
        }
    }

    assert!(Even.block_len() == 1 && Alone.sum_single(&mut [1.0]).is_ok());
    assert!(Beamline::electron_wavelength(2e5) < Beamline::photon_wavelength(8e3));
    let positions = Array2::from_shape_fn((25, 2), |(k, axis)| 2.0 * [k / 5, k % 5][axis] as f64);
    let masks = Array3::from_elem((1, 8, 8), true);
    let reading = Reading::new().memory(1 << 20).masks(masks.view()).among(Alone, positions.view());
    let problem = thread_safe(Ptychography::<f32>::without_probe(
        Patterns::read_from(Even, reading)?,
        positions.view(),
    )?);
    let options = SolveOptions::new().max_passes(30);
    let mut save = |point: ArrayView1<'_, Complex<f32>>| assert!(problem.split(point).is_ok());
    let solution = problem.solve_with_snapshots(&options, std::time::Duration::ZERO, &mut save)?;
    let report = solution.scan.as_ref().unwrap();
    assert!(report.corrections.len() < 9 && report.held_out_misfit.is_none_or(f64::is_finite));
    let resolution: Resolution = problem.resolution_with(&solution, &options)?;
    assert_eq!(resolution.correlations.len(), resolution.frequencies.len());
    assert!(
        !matches!(problem.solve(), Err(Error::Process { rank: 0, message, .. }) if message.is_empty())
    );
    Ok(())
}
