//! Timings of the hot paths, for catching regressions.
//!
//! `cargo bench -p sharpopt-hot-paths`

use criterion::{Criterion, Throughput};
use sharpopt::models::{Clipped, Model, ProxLinear, Proximal, Subgradient};
use sharpopt::operators::{Hadamard, Operator};
use sharpopt::problems::{BlindDeconvolution, MatrixCompletion, PhaseRetrieval, SparseLogistic};
use sharpopt::{MbaOptions, Output, Problem, Result, mba, ndarray::Array1, synthetic};
use std::time::Duration;

const STEPS: usize = 50_000;

/// Times a body, which must succeed.
fn time<T>(criterion: &mut Criterion, name: &str, body: impl Fn() -> Result<T>) {
    criterion.bench_function(name, |bencher| bencher.iter(|| body().expect("the input is valid")));
}

/// Times a run of steps, and reports the steps a second.
fn time_steps(
    criterion: &mut Criterion,
    name: &str,
    problem: &impl Problem<Scalar = f64>,
    model: impl Model,
    x0: &Array1<f64>,
) {
    let options = MbaOptions::new(1e-5, STEPS - 1).output(Output::Last);
    let run = || mba(problem, &model, x0.view(), &options).expect("the input is valid");
    let mut group = criterion.benchmark_group("step");
    group.throughput(Throughput::Elements(STEPS as u64));
    group.bench_function(name, |bencher| bencher.iter(run));
}

fn phase_retrieval(criterion: &mut Criterion, dim: usize) -> Result<()> {
    let data = synthetic::phase_retrieval::<f64>(dim, 8 * dim, 0.2, 0)?;
    let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
    let x0 = synthetic::point_near(data.signal.view(), 0.25, 0)?;
    let name = |model: &str| format!("phase retrieval, {model}, d = {dim}");
    time_steps(criterion, &name("subgradient"), &problem, Subgradient, &x0);
    time_steps(criterion, &name("clipped"), &problem, Clipped::default(), &x0);
    time_steps(criterion, &name("prox-linear"), &problem, ProxLinear, &x0);
    time_steps(criterion, &name("proximal"), &problem, Proximal, &x0);
    time(criterion, &name("solve"), || PhaseRetrieval::new(data.a.view(), data.b.view())?.solve());
    Ok(())
}

fn other_problems(criterion: &mut Criterion) -> Result<()> {
    let data = synthetic::blind_deconvolution::<f64>((100, 100), 800, 0.2, 0)?;
    let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
    time_steps(criterion, "blind deconvolution, prox-linear", &problem, ProxLinear, &data.signal);

    let data = synthetic::matrix_completion::<f64>((500, 500), 5, 25_000, 0.1, 0)?;
    let entries = data.a.iter().zip(&data.b).map(|(&(i, j), &value)| (i, j, value));
    let problem = MatrixCompletion::new((500, 500), entries, 5)?;
    time_steps(criterion, "completion, prox-linear", &problem, ProxLinear, &problem.initialize(0)?);

    let operator = Hadamard::random(1 << 18, 1, 0)?;
    let x = synthetic::unit_vector::<f64>(1 << 18, 0)?;
    time(criterion, "Hadamard transform, d = 2^18", || operator.apply(x.view()));

    let data = synthetic::regression::<f64>(200, 2000, 0.2, 0)?;
    let labels = data.b.mapv(|response| response > 0.0);
    time(criterion, "logistic regression, solve", || {
        SparseLogistic::new(data.a.view(), labels.view())?.l1(0.02)?.solve()
    });
    Ok(())
}

fn main() -> Result<()> {
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    phase_retrieval(&mut criterion, 100)?;
    phase_retrieval(&mut criterion, 1000)?;
    other_problems(&mut criterion)?;
    criterion.final_summary();
    Ok(())
}
