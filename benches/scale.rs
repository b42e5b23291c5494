//! Time, memory and accuracy of `solve` on large problems.
//!
//! `cargo bench --bench scale -- [NAME]`

use sharpopt::operators::{Hadamard, Operator};
use sharpopt::problems::{BlindDeconvolution, MatrixCompletion, PhaseRetrieval};
use sharpopt::{Result, Solution, ndarray::Array1, synthetic};
use std::time::Instant;

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

/// Times `solve`, which builds its problem too, and prints a row of the table.
fn measure<P>(
    name: &str,
    solve: impl FnOnce() -> Result<(Solution<f64>, P)>,
    error: impl FnOnce(&P, &Array1<f64>) -> Result<f64>,
) -> Result<()> {
    HEAP.reset_peak_usage();
    let (data, began) = (HEAP.current_usage(), Instant::now());
    let (solution, problem) = solve()?;
    let (seconds, peak) = (began.elapsed().as_secs_f64(), HEAP.peak_usage());
    let [data, extra] = [data, peak - data].map(|bytes| bytes as f64 / f64::from(1 << 20));
    let (status, error) = (solution.status.name(), error(&problem, &solution.point)?);
    println!(
        "| {name} | {status} | {error:.0e} | {:.0} | {seconds:.2} | {data:.0} | {extra:.1} |",
        solution.passes
    );
    Ok(())
}

fn solve_phase_retrieval<'a>(
    name: &str,
    problem: impl FnOnce() -> Result<PhaseRetrieval<'a, f64>>,
    signal: &Array1<f64>,
) -> Result<()> {
    measure(
        name,
        || problem().and_then(|problem| Ok((problem.solve()?, problem))),
        |problem, x| problem.distance(x.view(), signal.view()),
    )
}

fn dense(name: &str, dim: usize, count: usize) -> Result<()> {
    let data = synthetic::phase_retrieval::<f64>(dim, count, 0.2, 1)?;
    solve_phase_retrieval(name, || PhaseRetrieval::new(data.a.view(), data.b.view()), &data.signal)
}

fn hadamard(name: &str) -> Result<()> {
    let (operator, signal) =
        (Hadamard::random(1 << 23, 3, 1)?, synthetic::unit_vector::<f64>(1 << 23, 1)?);
    let b = operator.apply(signal.view())?.mapv_into(|u| u * u);
    solve_phase_retrieval(name, || PhaseRetrieval::from_operator(&operator, b.view()), &signal)
}

fn deconvolution(name: &str) -> Result<()> {
    const DIM: usize = 512 * 512;
    let (l, r) = (Hadamard::random(DIM, 8, 1)?, Hadamard::random(DIM, 8, 2)?);
    let (x, y) = (synthetic::unit_vector::<f64>(DIM, 1)?, synthetic::unit_vector::<f64>(DIM, 2)?);
    let b = l.apply(x.view())? * r.apply(y.view())?;
    measure(
        name,
        || {
            BlindDeconvolution::from_operators(&l, &r, b.view())
                .and_then(|problem| Ok((problem.solve()?, problem)))
        },
        |problem, point| problem.distance(point.view(), problem.join(x.view(), y.view())?.view()),
    )
}

fn completion(name: &str, size: usize) -> Result<()> {
    let data = synthetic::matrix_completion::<f64>((size, size), 5, 100 * size, 0.1, 1)?;
    let entries = data.a.iter().zip(&data.b).map(|(&(i, j), &value)| (i, j, value));
    measure(
        name,
        || {
            MatrixCompletion::new((size, size), entries, 5)
                .and_then(|problem| Ok((problem.solve()?, problem)))
        },
        |problem, x| {
            let truth = problem.join(data.signal[0].view(), data.signal[1].view())?;
            Ok(problem.distance(x.view(), truth.view())?
                / problem.distance((0.0 * &truth).view(), truth.view())?)
        },
    )
}

fn main() -> Result<()> {
    type Case = (&'static str, fn(&str) -> Result<()>);
    let cases: [Case; 7] = [
        ("dense phase retrieval, 8,000 × 1,000, 20% outliers", |name| dense(name, 1000, 8000)),
        ("dense phase retrieval, 80,000 × 1,000, 20% outliers", |name| dense(name, 1000, 80_000)),
        ("dense phase retrieval, 25,296 × 3,162, 20% outliers", |name| dense(name, 3162, 25_296)),
        ("Hadamard phase retrieval, d = 2²³, 3 masks", hadamard),
        ("Hadamard blind deconvolution, d = 512², 8 masks", deconvolution),
        ("completion, 10⁶ entries of 10⁴ × 10⁴, rank 5, 10% outliers", |name| {
            completion(name, 10_000)
        }),
        ("completion, 10⁷ entries of 10⁵ × 10⁵, rank 5, 10% outliers", |name| {
            completion(name, 100_000)
        }),
    ];
    let wanted =
        std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    println!(
        "| case | status | error | passes | seconds | data, MiB | extra, MiB |\n|{}",
        " --- |".repeat(7)
    );
    cases
        .into_iter()
        .filter(|(name, _)| name.contains(&wanted))
        .try_for_each(|(name, run)| run(name))
}
