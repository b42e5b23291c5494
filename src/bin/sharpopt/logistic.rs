//! The command `logistic`, on arrays, a table or LIBSVM text.

use crate::arguments::Logistic;
use crate::console::note;
use crate::encode;
use crate::job::Job;
use crate::linear::Tables;
use crate::read::MOST_MADE;
use crate::read::array::ArrayFile;
use crate::read::design::Purpose;
use crate::support::Outcome;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::SparseLogistic;
use sharpopt::{Solution, Status};
use std::path::Path;

type Problem = SparseLogistic<'static, f64>;

pub fn solve<'a>(job: &mut Job<'a>, files: &'a Logistic) -> Outcome<Status> {
    let mut tables = None;
    let problem = match (&files.table.table, &files.libsvm, &files.x, &files.y) {
        (Some(path), ..) => {
            let design = &mut tables
                .insert(Tables::read(
                    job,
                    path,
                    &files.table,
                    &files.text,
                    Purpose::Classification,
                )?)
                .design;
            if let [against, positive] = &design.classes[..] {
                note(format!(
                    "the coefficients are for the odds of `{positive}` against `{against}`"
                ));
            }
            let features = std::mem::take(&mut design.features);
            let problem = build(job, files, design.weights.take(), || {
                SparseLogistic::from_data(features, design.response.view())
            })?;
            problem.drop_dependent(!files.table.keep_dependent)
        }
        (_, Some(path), ..) => of_libsvm(job, files, path)?,
        (.., Some(x), Some(y)) => {
            let (x, y): (Array2<f64>, _) = (job.open("x", x)?.real()?, job.open("y", y)?.vector()?);
            let weights = job.weights(ArrayFile::vector)?;
            build(job, files, weights, || SparseLogistic::from_data(x, y.view()))?
        }
        _ => return Err("give --table, --libsvm, or --x and --y".into()),
    };
    let (solution, path) = match &files.path {
        Some(file) => {
            path(job, files, &problem).map(|(last, rows)| (last, Some((&**file, rows))))?
        }
        None => (crate::drivers::solve(job, &problem, |_| Ok(Array1::zeros(problem.dim())))?, None),
    };
    let out = files.out.as_deref();
    let file = match tables {
        Some(tables) => tables.report(job, &solution, &problem.model(&solution)?, out)?,
        None => out.map(|out| encode::array(out, &solution.point)).transpose()?,
    };
    let path = path.map(|(file, rows)| encode::array(file, &rows)).transpose()?;
    job.finish_files(solution, |_| Ok(file.into_iter().chain(path).collect()))
}

fn build(
    job: &mut Job<'_>,
    files: &Logistic,
    weights: Option<Array1<f64>>,
    make: impl FnOnce() -> sharpopt::Result<Problem>,
) -> Outcome<Problem> {
    job.build(|| {
        let problem = make()?.l1(files.l1.unwrap_or(0.0))?.l2(files.l2)?;
        weights.iter().try_fold(problem, |problem, weights| problem.sample_weights(weights.view()))
    })
}

#[cfg(feature = "sparse")]
fn of_libsvm<'a>(job: &mut Job<'a>, files: &Logistic, path: &'a Path) -> Outcome<Problem> {
    job.note_text(path);
    let (x, y) = crate::read::libsvm::read(path, &files.text)?;
    let weights = job.weights(ArrayFile::vector)?;
    build(job, files, weights, || SparseLogistic::from_owned_sparse(x, y.view()))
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
