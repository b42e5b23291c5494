//! The command `logistic`, on arrays, a table or LIBSVM text.

use crate::arguments::Logistic;
use crate::job::Job;
use crate::read::MOST_MADE;
use crate::read::design::{self, Design, Purpose};
use crate::read::npy::{self, Npy};
use crate::report;
use crate::support::Outcome;
use serde_json::json;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::SparseLogistic;
use sharpopt::{Solution, Status};
use std::path::Path;

type Problem = SparseLogistic<'static, f64>;

pub fn solve<'a>(job: &mut Job<'a>, files: &'a Logistic) -> Outcome<Status> {
    let mut names = Vec::new();
    let problem = match (&files.table.table, &files.libsvm, &files.x, &files.y) {
        (Some(path), ..) => {
            job.note_text(path);
            let purpose = Purpose { has_intercept: true, takes_classes: true };
            let Design { features, names: own, response, classes, .. } =
                design::read(path, &files.table, &files.text, purpose)?;
            if let [against, positive] = &classes[..] {
                say!("the coefficients are for the odds of `{positive}` against `{against}`");
            }
            names = [own, vec![report::INTERCEPT.to_owned()]].concat();
            build(job, files, || SparseLogistic::from_data(features, response.view()))?
        }
        (_, Some(path), ..) => of_libsvm(job, files, path)?,
        (.., Some(x), Some(y)) => {
            let (x, y): (Array2<f64>, _) = (job.open("x", x)?.real()?, job.open("y", y)?.vector()?);
            build(job, files, || SparseLogistic::from_data(x, y.view()))?
        }
        _ => return Err("give --table, --libsvm, or --x and --y".into()),
    };
    let (solution, path) = match &files.path {
        Some(file) => {
            path(job, files, &problem).map(|(last, rows)| (last, Some((&**file, rows))))?
        }
        None => (crate::drivers::solve(job, &problem, |_| Ok(Array1::zeros(problem.dim())))?, None),
    };
    if !names.is_empty() {
        report::print_coefficients(&names, &solution);
        job.choices =
            vec![("names", json!(names)), ("coefficients", json!(solution.point.to_vec()))];
    }
    job.finish_files(solution, |solution| {
        let point = files.out.iter().map(|out| Ok((&**out, npy::encode(&solution.point)?)));
        point.chain(path.map(|(file, rows)| Ok((file, npy::encode(&rows)?)))).collect()
    })
}

fn build(
    job: &mut Job<'_>,
    files: &Logistic,
    make: impl FnOnce() -> sharpopt::Result<Problem>,
) -> Outcome<Problem> {
    let weights = job.weights(Npy::vector)?;
    job.build(|| {
        let problem = make()?.l1(files.l1.unwrap_or(0.0))?.l2(files.l2)?;
        weights.iter().try_fold(problem, |problem, weights| problem.sample_weights(weights.view()))
    })
}

#[cfg(feature = "sparse")]
fn of_libsvm<'a>(job: &mut Job<'a>, files: &Logistic, path: &'a Path) -> Outcome<Problem> {
    job.note_text(path);
    let (x, y) = crate::read::libsvm::read(path, &files.text)?;
    build(job, files, || SparseLogistic::from_owned_sparse(x, y.view()))
}

#[cfg(not(feature = "sparse"))]
fn of_libsvm(_: &mut Job<'_>, _: &Logistic, _: &Path) -> Outcome<Problem> {
    Err("--libsvm needs the cargo feature `sparse`".into())
}

/// The last solution, with the passes of all and the status of any that failed, and the rows to write.
fn path(
    job: &Job<'_>,
    files: &Logistic,
    problem: &Problem,
) -> Outcome<(Solution<f64>, Array2<f64>)> {
    /// Where a path ends by default, as a fraction of its first weight.
    const END: f64 = 0.01;
    let (len, largest) = (usize::from(files.path_length), problem.max_l1());
    let least = files.l1.unwrap_or(END * largest);
    if !(least > 0.0 && least <= largest) {
        return Err(format!(
            "a path needs an --l1 above 0 and at most {largest}, from where every weight is zero"
        )
        .into());
    } else if len.saturating_mul(1 + problem.dim()) > MOST_MADE {
        return Err("the path is over the limit of 2²⁸ numbers; lower --path-length".into());
    }
    let weights = Vec::from_iter(
        (0..len).rev().map(|k| least * (largest / least).powf(k as f64 / (len - 1) as f64)),
    );
    let solutions = problem.path(&weights, &job.options())?;
    let entry =
        |(k, j): (usize, usize)| j.checked_sub(1).map_or(weights[k], |j| solutions[k].point[j]);
    let (rows, mut last) =
        (Array2::from_shape_fn((len, 1 + problem.dim()), entry), solutions[len - 1].clone());
    last.passes = solutions.iter().map(|solution| solution.passes).sum();
    last.status = solutions
        .iter()
        .map(|solution| solution.status)
        .find(|status| !status.is_success())
        .unwrap_or(last.status);
    Ok((last, rows))
}
