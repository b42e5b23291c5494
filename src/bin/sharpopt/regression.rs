//! The command `regression`, on arrays or a table.

use crate::arguments::Regression;
use crate::job::{Job, build};
use crate::read::design::{self, Design, Purpose};
use crate::read::npy::{self, Npy};
use crate::report;
use crate::support::Outcome;
use serde_json::json;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::RobustRegression;
use sharpopt::{Solution, Status};

pub fn solve<'a>(job: &mut Job<'a>, files: &'a Regression) -> Outcome<Status> {
    let solution = match (&files.table.table, &files.a, &files.b) {
        (Some(path), ..) => {
            job.note_text(path);
            let purpose = Purpose { has_intercept: !files.no_intercept, takes_classes: false };
            let Design { features, mut names, response, lines, has_constant, .. } =
                design::read(path, &files.table, &files.text, purpose)?;
            let intercept = purpose.has_intercept && !has_constant;
            names.extend(intercept.then(|| report::INTERCEPT.to_owned()));
            let measured = (response, job.weights(Npy::vector)?);
            let solution = fit(job, files, (features, measured), intercept)?;
            let outlying = Vec::from_iter(solution.outliers.iter().map(|&row| lines[row]));
            report::print_coefficients(&names, &solution);
            report::print_lines(&outlying);
            job.choices = vec![
                ("names", json!(names)),
                ("coefficients", json!(solution.point.to_vec())),
                ("outlier_lines", json!(outlying)),
            ];
            solution
        }
        (_, Some(a), Some(b)) => {
            let data = (job.open("a", a)?.real()?, job.measured(b)?);
            fit(job, files, data, files.intercept)?
        }
        _ => return Err("give --table, or --a and --b".into()),
    };
    job.finish_files(solution, |solution| {
        files.out.iter().map(|out| Ok((&**out, npy::encode(&solution.point)?))).collect()
    })
}

type Measured = (Array1<f64>, Option<Array1<f64>>);

fn fit(
    job: &mut Job<'_>,
    files: &Regression,
    (a, measured): (Array2<f64>, Measured),
    intercept: bool,
) -> Outcome<Solution<f64>> {
    let problem =
        build!(job, measured, |b| RobustRegression::from_data(a, b))?.intercept(intercept);
    Ok(match files.quantile {
        Some(level) => problem.solve_quantile(level, &job.options())?,
        None => crate::drivers::solve(job, &problem, |seed| problem.initialize(seed))?,
    })
}
