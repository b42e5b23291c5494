//! The command `regression`, on arrays or a table.

use crate::arguments::Regression;
use crate::job::{Job, build};
use crate::linear::Tables;
use crate::read::design::Purpose;
use crate::support::Outcome;
use crate::{encode, report};
use serde_json::json;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::RobustRegression;
use sharpopt::{Solution, Status};
use std::path::Path;

type Problem = RobustRegression<'static, f64>;

pub fn solve<'a>(job: &mut Job<'a>, files: &'a Regression) -> Outcome<Status> {
    let (a, b) = match (&files.table.table, &files.a, &files.b) {
        (Some(path), ..) => return of_table(job, files, path),
        (_, Some(a), Some(b)) => (job.open("a", a)?.real()?, job.measured(b)?),
        _ => return Err("give --table, or --a and --b".into()),
    };
    let problem = build(job, files, a, b)?.intercept(files.intercept);
    let solution = fit(job, files, &problem)?;
    job.finish_files(solution, |solution| {
        files.out.iter().map(|out| encode::array(out, &solution.point)).collect()
    })
}

fn of_table<'a>(job: &mut Job<'a>, files: &'a Regression, path: &'a Path) -> Outcome<Status> {
    let purpose = Purpose::Regression { has_intercept: !files.no_intercept };
    let mut tables = Tables::read(job, path, &files.table, &files.text, purpose)?;
    let design = &mut tables.design;
    let measured = (std::mem::take(&mut design.response), design.weights.take());
    let problem = build(job, files, std::mem::take(&mut design.features), measured)?;
    let problem =
        problem.intercept(design.needs_intercept).drop_dependent(!files.table.keep_dependent);
    let solution = fit(job, files, &problem)?;
    let file = tables.report(job, &solution, &problem.model(&solution)?, files.out.as_deref())?;
    let outlying = Vec::from_iter(solution.outliers.iter().map(|&row| tables.design.lines[row]));
    job.findings.extend(report::outlying(&outlying));
    job.choices.push(("outlier_lines", json!(outlying)));
    job.finish_files(solution, |_| Ok(Vec::from_iter(file)))
}

fn build(
    job: &mut Job<'_>,
    files: &Regression,
    a: Array2<f64>,
    measured: (Array1<f64>, Option<Array1<f64>>),
) -> Outcome<Problem> {
    match measured {
        (b, Some(counts)) if files.table.frequencies => {
            job.build(|| RobustRegression::from_data(a, b)?.frequencies(counts.view()))
        }
        _ if files.table.frequencies => {
            Err("--frequencies needs --weights or --weights-column".into())
        }
        measured => build!(job, measured, |b| RobustRegression::from_data(a, b)),
    }
}

fn fit(job: &Job<'_>, files: &Regression, problem: &Problem) -> Outcome<Solution<f64>> {
    match files.quantile {
        Some(level) => Ok(problem.solve_quantile(level, &job.options())?),
        None => crate::drivers::solve(job, problem, |seed| problem.initialize(seed)),
    }
}
