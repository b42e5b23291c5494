//! `rmba` and streams on real tables, in their raw units and their own order.
//!
//! `cargo bench --bench rows -- --data DIR/regression`. Each table has the response and then the design.

use clap::Parser;
use sharpopt::models::ProxLinear;
use sharpopt::ndarray::{Array1, Array2, ArrayView1, ArrayView2, s};
use sharpopt::problems::RobustRegression;
use sharpopt::{RmbaOptions, SolveOptions, Source, rmba};
use std::path::{Path, PathBuf};

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

/// A table of fewer rows is no stream.
const STREAMED: usize = 2000;

#[derive(Parser)]
struct Arguments {
    #[arg(long)]
    data: PathBuf,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn read(path: &Path) -> Outcome<Array2<f64>> {
    let mut reader = csv::Reader::from_path(path)?;
    let width = reader.headers()?.len();
    let mut values = Vec::new();
    for record in reader.records() {
        for cell in &record? {
            values.push(cell.parse()?);
        }
    }
    Ok(Array2::from_shape_vec((values.len() / width, width), values)?)
}

/// The mean absolute residual of `rmba` from zero, over the least; and its error on an exact response.
fn driver(a: ArrayView2<'_, f64>, b: ArrayView1<'_, f64>) -> Outcome<String> {
    const ACCURACY: f64 = 1e-3;
    let zero = Array1::zeros(a.ncols());
    let run = |problem: &RobustRegression<'_, f64>| {
        rmba(
            problem,
            ProxLinear,
            zero.view(),
            &RmbaOptions::estimated(problem, zero.view(), ACCURACY)?,
        )
    };
    let problem = RobustRegression::new(a.view(), b.view())?;
    let median = problem.solve_quantile(0.5, &SolveOptions::new())?.point;
    let ratio =
        problem.objective(run(&problem)?.point.view())? / problem.objective(median.view())?;
    let exact = run(&RobustRegression::from_data(a.view(), a.dot(&median))?)?;
    let error = (exact.point - median).pow2().sum().sqrt();
    Ok(format!("{ratio:.4} | {}, {error:.0e}", exact.status.name()))
}

/// The stream's status, its mean absolute residual over the batch fit's, and its furthest coefficient.
fn stream(a: ArrayView2<'_, f64>, b: ArrayView1<'_, f64>) -> Outcome<String> {
    let problem = RobustRegression::new(a.view(), b.view())?;
    let batch = problem.solve()?;
    let samples =
        Vec::from_iter(a.rows().into_iter().map(|row| row.to_vec()).zip(b.iter().copied()));
    let streamed = RobustRegression::stream(a.ncols(), Source::iterator(samples))?.solve()?;
    let ratio =
        problem.objective(streamed.point.view())? / problem.objective(batch.point.view())?;
    let errors = batch.standard_errors.ok_or("the batch fit has no standard errors")?;
    let furthest = ((streamed.point - batch.point) / errors).fold(0.0, |most, z| z.abs().max(most));
    Ok(format!("{} | {ratio:.3} | {furthest:.1}", streamed.status.name()))
}

fn main() -> Outcome<()> {
    let mut paths = Vec::from_iter(
        std::fs::read_dir(Arguments::parse().data)?.flatten().map(|entry| entry.path()),
    );
    paths.retain(|path| !path.ends_with("reference.csv"));
    paths.sort();
    let mut streams = Vec::new();
    println!(
        "| table | mean absolute residual over the least | an exact response |\n| --- | --- | --- |"
    );
    for path in paths {
        let name = path.file_stem().unwrap_or_default().display().to_string();
        let table = read(&path)?;
        println!("| {name} | {} |", driver(table.slice(s![.., 1..]), table.column(0))?);
        for (order, step) in
            [("own", 1), ("reversed", -1)].into_iter().filter(|_| table.nrows() >= STREAMED)
        {
            let table = table.slice(s![..;step, ..]);
            streams.push(format!(
                "| {name} | {order} | {} |",
                stream(table.slice(s![.., 1..]), table.column(0))?
            ));
        }
    }
    println!(
        "\n| table | order | status | mean absolute residual over the batch fit's | standard errors from it |"
    );
    println!("| --- | --- | --- | --- | --- |\n{}", streams.join("\n"));
    Ok(())
}
