//! Criterion timings of the hot paths, for catching regressions.

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use sharpopt::models::{Clipped, Model, ProxLinear, Proximal, Subgradient};
use sharpopt::operators::{Hadamard, Operator};
use sharpopt::problems::{BlindDeconvolution, MatrixCompletion, PhaseRetrieval, SparseLogistic};
use sharpopt::{MbaOptions, Output, Problem, mba, ndarray::Array1, synthetic};

const STEPS: usize = 50_000;

fn time_steps(
    criterion: &mut Criterion,
    name: &str,
    problem: &impl Problem<Scalar = f64>,
    model: impl Model,
    x0: &Array1<f64>,
) {
    let options = MbaOptions::new(1e-5, STEPS - 1).output(Output::Last);
    let mut group = criterion.benchmark_group("step");
    group.throughput(Throughput::Elements(STEPS as u64));
    group.bench_function(name, |bencher| {
        bencher.iter(|| mba(problem, &model, x0.view(), &options).unwrap())
    });
}

fn steps(criterion: &mut Criterion) {
    for dim in [100, 1000] {
        let data = synthetic::phase_retrieval::<f64>(dim, 8 * dim, 0.2, 0).unwrap();
        let problem = PhaseRetrieval::new(data.a.view(), data.b.view()).unwrap();
        let x0 = synthetic::point_near(data.signal.view(), 0.25, 0).unwrap();
        time_steps(
            criterion,
            &format!("phase retrieval, subgradient, d = {dim}"),
            &problem,
            Subgradient,
            &x0,
        );
        time_steps(
            criterion,
            &format!("phase retrieval, clipped, d = {dim}"),
            &problem,
            Clipped::default(),
            &x0,
        );
        time_steps(
            criterion,
            &format!("phase retrieval, prox-linear, d = {dim}"),
            &problem,
            ProxLinear,
            &x0,
        );
        time_steps(
            criterion,
            &format!("phase retrieval, proximal, d = {dim}"),
            &problem,
            Proximal,
            &x0,
        );
    }
    let data = synthetic::blind_deconvolution::<f64>((100, 100), 800, 0.2, 0).unwrap();
    let problem =
        BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view()).unwrap();
    time_steps(criterion, "blind deconvolution, prox-linear", &problem, ProxLinear, &data.signal);

    let data = synthetic::matrix_completion::<f64>((500, 500), 5, 25_000, 0.1, 0).unwrap();
    let problem = MatrixCompletion::new(
        (500, 500),
        data.a.iter().zip(&data.b).map(|(&(i, j), &b)| (i, j, b)),
        5,
    )
    .unwrap();
    time_steps(
        criterion,
        "completion, prox-linear",
        &problem,
        ProxLinear,
        &problem.initialize(0).unwrap(),
    );
}

fn transform(criterion: &mut Criterion) {
    let (operator, x) = (
        Hadamard::random(1 << 18, 1, 0).unwrap(),
        synthetic::unit_vector::<f64>(1 << 18, 0).unwrap(),
    );
    criterion.bench_function("hadamard, d = 2^18", |bencher| {
        bencher.iter(|| operator.apply(x.view()).unwrap())
    });
}

fn solves(criterion: &mut Criterion) {
    let data = synthetic::phase_retrieval::<f64>(100, 800, 0.2, 0).unwrap();
    criterion.bench_function("solve phase retrieval", |bencher| {
        bencher.iter(|| PhaseRetrieval::new(data.a.view(), data.b.view()).unwrap().solve().unwrap())
    });
    let data = synthetic::regression::<f64>(200, 2000, 0.2, 0).unwrap();
    let labels = data.b.mapv(|response| response > 0.0);
    criterion.bench_function("solve logistic", |bencher| {
        bencher.iter(|| {
            SparseLogistic::new(data.a.view(), labels.view())
                .unwrap()
                .l1(0.02)
                .unwrap()
                .solve()
                .unwrap()
        })
    });
}

criterion_group!(benches, steps, transform, solves);
criterion_main!(benches);
