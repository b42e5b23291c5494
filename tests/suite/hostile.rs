//! Every solver on hostile numbers and shapes: an error or a finite point, and never a panic.

use crate::support::*;
use sharpopt::models::{Model, ProximalPoint};
use sharpopt::ndarray::{Array1, Array2, Array3, ArrayView1, s};
use sharpopt::operators::*;
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::theory::Constants;
use sharpopt::*;

const ODD: [f64; 12] = [
    f64::NAN,
    f64::INFINITY,
    f64::NEG_INFINITY,
    0.0,
    -1.0,
    5e-324,
    1e-300,
    1e300,
    -1e300,
    1e150,
    1e-150,
    f64::MAX,
];

/// Mostly ordinary values, so that a hostile one gets past the first check.
struct Draw(Generator);

impl Draw {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.0.random_range(0..choices.len())]
    }

    fn number(&mut self) -> f64 {
        if self.0.random_bool(0.15) { self.pick(&ODD) } else { self.0.random_range(0.01..1.0) }
    }

    fn count(&mut self) -> usize {
        if self.0.random_bool(0.08) {
            self.pick(&[0, usize::MAX, usize::MAX / 2])
        } else {
            self.0.random_range(1..5)
        }
    }

    fn values(&mut self, len: usize) -> Array1<f64> {
        let scale = if self.0.random_bool(0.3) { self.pick(&ODD[3..]) } else { 1.0 };
        let mut values: Array1<f64> =
            (0..len).map(|_| scale * self.0.random_range(-1.0..1.0)).collect();
        if len > 0 && self.0.random_bool(0.2) {
            values[self.0.random_range(0..len)] = self.pick(&ODD);
        }
        values
    }

    fn matrix(&mut self, rows: usize, columns: usize) -> Array2<f64> {
        self.values(rows * columns).into_shape_with_order((rows, columns)).unwrap()
    }

    fn regularizer(&mut self) -> Regularizer {
        match self.0.random_range(0..10) {
            0 => Regularizer::ball_pair(self.count(), self.number(), self.number()),
            1 => Regularizer::interval(-self.number(), self.number()),
            2 => Regularizer::elastic_net(self.number(), self.number()),
            _ => Regularizer::none(),
        }
    }

    fn solve_options(&mut self, dim: usize) -> SolveOptions<'static, f64> {
        match self.0.random_range(0..5) {
            0 => SolveOptions::new().tolerance(self.number()).max_passes(self.count()),
            1 => SolveOptions::new().warm_start(self.values(dim).view()),
            _ => SolveOptions::new(),
        }
    }

    fn stochastic(&mut self, problem: &impl Problem<Scalar = f64>, x0: ArrayView1<f64>) {
        let model =
            self.pick(&[SUBGRADIENT, CLIPPED, PROX_LINEAR, PROXIMAL, &ProximalPoint as &dyn Model]);
        let (output, order) = (
            self.pick(&[Output::Random, Output::Average, Output::Last]),
            self.pick(&[Order::Uniform, Order::Reshuffled]),
        );
        let batch = if self.0.random_bool(0.3) { self.count() } else { 1 };
        macro_rules! run {
            ($driver:ident, $options:expr) => {{
                let options = $options.order(order).batch(batch).regularizer(self.regularizer());
                sound($driver(
                    problem,
                    model,
                    x0,
                    &if self.0.random_bool(0.1) { options.blocks() } else { options },
                ))
            }};
        }
        run!(mba, MbaOptions::new(self.number(), self.count()).output(output));
        run!(
            rmba,
            RmbaOptions::new(self.number(), self.count(), self.count())
                .decay(self.number())
                .output(output)
        );
        run!(pmba, PmbaOptions::new(self.number(), self.count(), self.number()).output(output));
        run!(
            epmba,
            EpmbaOptions::new(
                self.number(),
                self.count(),
                self.number(),
                self.count(),
                self.number()
            )
        );
        run!(
            rpmba,
            RpmbaOptions::new(
                self.number(),
                self.count(),
                self.number(),
                self.count(),
                self.number(),
                self.count()
            )
            .decay(self.number())
        );
        run!(
            aprox,
            AproxOptions::new(self.number(), self.number(), self.count())
                .average(output == Output::Average)
        );
        sound(adagrad(problem, model, x0, &AdagradOptions::new(self.number(), self.count())));
        sound(dual_averaging(
            problem,
            x0,
            &DualAveragingOptions::new(self.number(), self.count()).regularizer(self.regularizer()),
        ));
    }

    fn every_driver(&mut self, problem: &impl FiniteProblem<Scalar = f64>, dim: usize) {
        let x0 = self.values(dim);
        let (x0, backtracking) = (x0.view(), self.0.random());
        self.stochastic(problem, x0);
        sound(incremental(
            problem,
            self.pick(&MODELS),
            x0,
            &IncrementalOptions::new(self.number(), self.number(), self.count()),
        ));
        sound(full_subgradient(
            problem,
            x0,
            &FullSubgradientOptions::polyak(self.number(), self.count()),
        ));
        sound(full_subgradient(
            problem,
            x0,
            &FullSubgradientOptions::geometric(self.number(), self.number(), self.count()),
        ));
        let options =
            FullProxLinearOptions::new(self.number(), self.count()).backtracking(backtracking);
        sound(full_prox_linear(problem, x0, &options.regularizer(self.regularizer())));
        sound(full_proximal_gradient(
            problem,
            x0,
            &FullProximalGradientOptions::new(self.number(), self.count())
                .backtracking(backtracking),
        ));
        sound(line_search(problem, x0, &LineSearchOptions::new(self.number(), self.count())));
        if let Ok(found) = stationarity(problem, x0, self.number(), &self.regularizer()) {
            assert!(
                found
                    .point
                    .iter()
                    .chain([&found.gradient_norm, &found.envelope])
                    .all(|value| value.is_finite()),
                "{found:?}"
            );
        }
    }
}

#[track_caller]
fn sound(result: Result<Solution<f64>>) {
    if let Ok(solution) = result {
        let figures =
            [solution.objective, solution.inlier_residual, solution.gap, Some(solution.passes)];
        assert!(
            solution.point.iter().chain(figures.iter().flatten()).all(|value| value.is_finite()),
            "{solution:?}"
        );
    }
}

fn one_round(seed: u64) {
    let mut draw = Draw(Generator::seed_from_u64(seed));
    let (count, dim) = (draw.pick(&[0, 1, 1, 2, 4, 8, 16, 16]), draw.pick(&[0, 1, 1, 2, 2, 3, 4]));
    let (stored, b, rank) = (draw.matrix(count, dim), draw.values(count), draw.count());
    let first_row = stored.slice(s![..count.min(1), ..]);
    let (a, b) = (
        if seed.is_multiple_of(7) {
            first_row.broadcast((count, dim)).unwrap()
        } else {
            stored.view()
        },
        b.view(),
    );
    macro_rules! recovery {
        ($problem:expr) => {
            if let Ok(problem) = $problem {
                draw.every_driver(&problem, problem.dim());
                sound(problem.solve_with(&draw.solve_options(problem.dim())));
                let (x, y) = (draw.values(problem.dim()), draw.values(problem.dim()));
                assert!(problem.initialize(seed).iter().flatten().all(|value| value.is_finite()));
                assert!(
                    [problem.objective(x.view()), problem.distance(x.view(), y.view())]
                        .iter()
                        .flatten()
                        .all(|value| value.is_finite())
                );
            }
        };
    }
    let (other, cube) = (draw.matrix(count, 2), draw.values(count * dim * dim));
    let cube: Array3<f64> = cube.into_shape_with_order((count, dim, dim)).unwrap();
    recovery!(PhaseRetrieval::new(a, b));
    recovery!(BlindDeconvolution::new(a.view(), other.view(), b.view()));
    recovery!(RobustRegression::new(a, b));
    recovery!(if seed.is_multiple_of(2) {
        Covariance::new(a, b, rank)
    } else {
        Covariance::paired(a, b, rank)
    });
    recovery!(MatrixSensing::new(cube.view(), b.view(), rank));
    recovery!(if count == dim { RobustPca::symmetric(a, rank) } else { RobustPca::new(a, rank) });
    sound(MatrixCompletion::from_incomplete(a, rank).and_then(|problem| problem.solve()));
    sound(NonNegativeFactorization::new(a, rank).and_then(|problem| problem.solve()));
    sound(
        MatrixCompletion::new(
            (draw.count(), draw.count()),
            [(draw.count() / 2, 0, draw.number())],
            1,
        )
        .and_then(|problem| problem.solve()),
    );

    if let Ok(operator) = Hadamard::<f64>::random(draw.count(), draw.count(), seed) {
        let b = draw.values(operator.shape().0);
        recovery!(PhaseRetrieval::from_operator(&operator, b.view()));
        recovery!(BlindDeconvolution::from_operators(&operator, &operator, b.view()));
    }
    let gain = draw.number();
    let scaling = |_: usize, x: &[f64], out: &mut [f64]| {
        out.iter_mut().zip(x).for_each(|(out, x)| *out = gain * x)
    };
    if let Ok(operator) =
        UserOperator::new(draw.count(), draw.count(), draw.count(), scaling, scaling)
    {
        let b = draw.values(operator.shape().0);
        recovery!(PhaseRetrieval::from_operator(&operator, b.view()));
    }
    let complex = a.mapv(|value| Complex::new(value as f32, 0.5 * value as f32));
    if let Ok(solution) = PhaseRetrieval::new(complex.view(), b.mapv(|b| b as f32).view())
        .and_then(|problem| problem.solve())
    {
        assert!(solution.point.iter().all(|z| z.is_finite()));
    }

    #[cfg(feature = "fourier")]
    for operator in [
        CodedDiffraction::new_1d(complex.view()),
        CodedDiffraction::random((draw.count(), draw.count()), draw.count(), seed),
    ]
    .into_iter()
    .flatten()
    {
        let b = draw.values(operator.shape().0).mapv(|b| b as f32);
        if let Ok(solution) =
            PhaseRetrieval::from_operator(&operator, b.view()).and_then(|problem| problem.solve())
        {
            assert!(solution.point.iter().all(|z| z.is_finite()));
        }
    }

    let labels = Array1::from_shape_fn(count, |i| i % 2);
    #[cfg(feature = "sparse")]
    {
        let mut triples = sprs::TriMat::new((count, dim));
        a.indexed_iter()
            .filter(|((i, j), _)| (i + j) % 3 > 0)
            .for_each(|((i, j), &value)| triples.add_triplet(i, j, value));
        let sparse: sprs::CsMat<f64> =
            if seed.is_multiple_of(2) { triples.to_csr() } else { triples.to_csc() };
        if let Ok(problem) = SparseLogistic::from_sparse(sparse.view(), labels.view())
            .and_then(|problem| problem.l1(draw.number()))
        {
            draw.every_driver(&problem, problem.dim());
            sound(problem.solve());
        }
    }
    let logistic = SparseLogistic::new(a, labels.view()).and_then(|problem| {
        problem.l1(draw.number())?.l2(draw.pick(&[0.0, 0.0, 0.1, 1e300, 1e-300]))
    });
    let weights = draw.values(count).abs();
    if let Ok(problem) = logistic.and_then(|problem| {
        if seed.is_multiple_of(3) { problem.sample_weights(weights.view()) } else { Ok(problem) }
    }) {
        draw.every_driver(&problem, problem.dim());
        sound(problem.solve_with(&draw.solve_options(problem.dim())));
        problem
            .path(&[draw.number(), 0.0], &SolveOptions::new())
            .into_iter()
            .flatten()
            .for_each(|solution| sound(Ok(solution)));
    }

    let terms = terms_from_fn(draw.count(), draw.count(), |i, x: &[f64], gradient| {
        gradient[0] = 2.0 * gain * x[0];
        gain * x[0] * x[0] - i as f64
    });
    if let Ok(problem) =
        if seed.is_multiple_of(2) { Custom::loss(terms) } else { Custom::residual(terms) }
            .and_then(|problem| problem.weak_convexity(2.0 * gain))
    {
        draw.every_driver(&problem, problem.dim());
        sound(problem.solve(draw.values(problem.dim()).view()));
    }

    let (width, entry) = (draw.count(), draw.number());
    let source = Source::generator(|rng, row: &mut [f64]| {
        row.fill(entry);
        rng.random_bool(0.9).then_some(gain)
    });
    if let Ok(stream) = PhaseRetrieval::stream(width, source) {
        let x0 = draw.values(width);
        draw.stochastic(&stream, x0.view());
    }
    if let Ok(constants) =
        Constants::new(draw.number(), draw.number(), 1.0 + draw.number(), draw.number())
    {
        let (accuracy, failure, tube) = (draw.number(), draw.number(), draw.number());
        let steps = [
            constants.rmba(accuracy, failure, tube).map(|plan| plan.step),
            constants.rpmba(accuracy, failure, tube).map(|plan| plan.step),
            constants.incremental(rank).map(|plan| plan.step),
        ];
        assert!(steps.iter().flatten().all(|step| step.is_finite() && *step > 0.0));
    }
}

#[test]
fn no_solver_panics_hangs_or_returns_a_non_finite_point() {
    (0..400).for_each(one_round);
}

#[test]
fn a_zero_stride_view_of_absurd_size_is_refused_before_it_is_copied() {
    let (one, one_by_one) = (Array1::<f64>::ones(1), Array2::<f64>::ones((1, 1)));
    let (long, vast) =
        (one.broadcast(1 << 45).unwrap(), one_by_one.broadcast((1 << 45, 8)).unwrap());
    assert!(matches!(PhaseRetrieval::new(vast, long), Err(Error::Overflow { .. })));
    assert!(matches!(RobustPca::new(vast, 1), Err(Error::Overflow { .. })));
    assert!(matches!(MatrixCompletion::from_incomplete(vast, 1), Err(Error::Overflow { .. })));
    assert!(matches!(Hadamard::new(vast), Err(Error::Overflow { .. })));
    let problem = PhaseRetrieval::new(one_by_one.view(), one.view()).unwrap();
    assert!(matches!(
        problem.solve_with(&SolveOptions::new().warm_start(long)),
        Err(Error::Overflow { .. })
    ));
    assert!(
        mba(
            &problem,
            CLIPPED,
            one.view(),
            &MbaOptions::new(1.0, 1).regularizer(Regularizer::bounds(long, long))
        )
        .is_err()
    );
}
