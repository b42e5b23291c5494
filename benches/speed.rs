//! Timings of the hot paths, for catching regressions. Each is the least of many runs.
//!
//! `cargo bench --bench speed`

use sharpopt::models::{Clipped, Model, ProxLinear, Proximal, Subgradient};
use sharpopt::operators::{Hadamard, Operator};
use sharpopt::problems::{BlindDeconvolution, MatrixCompletion, PhaseRetrieval, SparseLogistic};
use sharpopt::{MbaOptions, Output, Problem, Result, mba, ndarray::Array1, synthetic};
use std::hint::black_box;
use std::time::{Duration, Instant};

const STEPS: usize = 50_000;

/// Prints the time of one of the `repeats` things that `body` does.
fn time<T>(name: &str, repeats: usize, body: impl Fn() -> Result<T>) -> Result<()> {
    let (began, mut least) = (Instant::now(), Duration::MAX);
    while began.elapsed() < Duration::from_secs(1) {
        let turn = Instant::now();
        black_box(body()?);
        least = least.min(turn.elapsed());
    }
    println!("| {name} | {:.1} ns |", 1e9 * least.as_secs_f64() / repeats as f64);
    Ok(())
}

fn time_steps(
    name: &str,
    problem: &impl Problem<Scalar = f64>,
    model: impl Model,
    x0: &Array1<f64>,
) -> Result<()> {
    let options = MbaOptions::new(1e-5, STEPS - 1).output(Output::Last);
    time(&format!("step: {name}"), STEPS, || mba(problem, &model, x0.view(), &options))
}

fn main() -> Result<()> {
    println!("| case | time |\n| --- | --- |");
    for dim in [100, 1000] {
        let data = synthetic::phase_retrieval::<f64>(dim, 8 * dim, 0.2, 0)?;
        let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
        let x0 = synthetic::point_near(data.signal.view(), 0.25, 0)?;
        let name = |model: &str| format!("phase retrieval, {model}, d = {dim}");
        time_steps(&name("subgradient"), &problem, Subgradient, &x0)?;
        time_steps(&name("clipped"), &problem, Clipped::default(), &x0)?;
        time_steps(&name("prox-linear"), &problem, ProxLinear, &x0)?;
        time_steps(&name("proximal"), &problem, Proximal, &x0)?;
        time(&format!("solve: phase retrieval, d = {dim}"), 1, || {
            PhaseRetrieval::new(data.a.view(), data.b.view())?.solve()
        })?;
    }
    let data = synthetic::blind_deconvolution::<f64>((100, 100), 800, 0.2, 0)?;
    let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
    time_steps("blind deconvolution, prox-linear", &problem, ProxLinear, &data.signal)?;

    let data = synthetic::matrix_completion::<f64>((500, 500), 5, 25_000, 0.1, 0)?;
    let problem = MatrixCompletion::new(
        (500, 500),
        data.a.iter().zip(&data.b).map(|(&(i, j), &b)| (i, j, b)),
        5,
    )?;
    time_steps("completion, prox-linear", &problem, ProxLinear, &problem.initialize(0)?)?;

    let (operator, x) =
        (Hadamard::random(1 << 18, 1, 0)?, synthetic::unit_vector::<f64>(1 << 18, 0)?);
    time("transform: Hadamard, d = 2¹⁸", 1, || operator.apply(x.view()))?;

    let data = synthetic::regression::<f64>(200, 2000, 0.2, 0)?;
    let labels = data.b.mapv(|response| response > 0.0);
    time("solve: logistic", 1, || {
        SparseLogistic::new(data.a.view(), labels.view())?.l1(0.02)?.solve()
    })
}
