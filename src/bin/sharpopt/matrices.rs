//! The three commands that factorize a matrix.

use crate::arguments::{Command, Matrix};
use crate::console::note;
use crate::encode;
use crate::job::{Job, build};
use crate::predictions::Predictions;
use crate::read::MOST_MADE;
use crate::read::array::ArrayFile;
use crate::read::entries::{self, Entries, Ids};
use crate::support::Outcome;
use serde_json::json;
use sharpopt::ndarray::Array2;
use sharpopt::problems::*;
use sharpopt::{Solution, Status};
use std::path::Path;

/// What is to be written.
struct Request<'a> {
    files: &'a Matrix,
    predictions: Option<Predictions>,
    /// For a list of entries: each one's line.
    lines: Vec<usize>,
}

pub fn solve<'a>(job: &mut Job<'a>, files: &'a Matrix) -> Outcome<Status> {
    let path = match (&files.entries, &files.m) {
        (Some(path), _) => return of_entries(job, files, path),
        (_, path) => path.as_deref().ok_or("give --m or --entries")?,
    };
    let data: (Array2<f64>, Option<Array2<f64>>) =
        (job.open("m", path)?.real()?, job.weights(ArrayFile::real)?);
    let mut ids = [data.0.nrows(), data.0.ncols()]
        .map(|len| Ids::counted(if files.predict.is_some() { len } else { 0 }));
    let request = Request {
        files,
        predictions: Predictions::read(files, &mut ids, false)?,
        lines: Vec::new(),
    };
    match (&job.arguments.command, files.rank) {
        (_, None) => {
            let problem = build!(job, data, |m| LowRank::from_data(m))?;
            request.any_rank(job, &problem)
        }
        (Command::MatrixCompletion(_), Some(rank)) => {
            let is_masked = |at: (usize, usize)| {
                data.1.as_ref().is_some_and(|weights| weights.get(at) == Some(&0.0))
            };
            let seen =
                data.0.indexed_iter().filter(|(at, value)| !value.is_nan() && !is_masked(*at));
            let positions = Vec::from_iter(seen.map(|((i, j), _)| i * data.0.ncols() + j));
            let problem = build!(job, data, |m| MatrixCompletion::from_data(m, rank))?;
            request.factorize(job, &problem, &positions)
        }
        (Command::Nmf(_), Some(rank)) => {
            let problem =
                build!(job, data, |m| NonNegativeFactorization::from_incomplete(m, rank))?;
            request.factorize(job, &problem, &[])
        }
        (_, Some(rank)) => {
            let problem = build!(job, data, |m| RobustPca::from_incomplete(m, rank))?;
            request.factorize(job, &problem, &[])
        }
    }
}

fn of_entries<'a>(job: &mut Job<'a>, files: &'a Matrix, path: &'a Path) -> Outcome<Status> {
    job.note_text(path);
    let Entries { mut ids, triples, lines } = entries::read(path, &files.text)?;
    let request = Request {
        files,
        predictions: Predictions::read(files, &mut ids, files.rank.is_none())?,
        lines,
    };
    let shape = (ids[0].labels.len(), ids[1].labels.len());
    let is_whole_wanted =
        files.out_sparse.is_some() || (files.out.is_some() && files.predict.is_none());
    if is_whole_wanted && shape.0.saturating_mul(shape.1) > MOST_MADE {
        return Err(format!("a whole matrix of {shape:?} is over the limit of 2²⁸ numbers; use --predict, or --out-u and --out-v").into());
    }
    job.choices = vec![("row_ids", json!(ids[0].labels)), ("column_ids", json!(ids[1].labels))];
    match files.rank {
        None => {
            let problem = job.build(|| LowRank::new(shape, triples))?;
            request.any_rank(job, &problem)
        }
        Some(rank) if matches!(job.arguments.command, Command::Nmf(_)) => {
            if job.arguments.method.driver.is_some() || files.out_sparse.is_some() {
                return Err("--driver and --out-sparse need the whole matrix, as --m".into());
            }
            note("the entries that are not listed count as zeros");
            let fit = job
                .build(|| SparseNonNegative::new(shape, triples, rank))?
                .solve_with(&job.options())?;
            request.finish(job, fit.solution.clone(), [&fit.u, &fit.v], [&|| fit.matrix(); 2])
        }
        Some(rank) => {
            let problem = job.build(|| MatrixCompletion::new(shape, triples, rank))?;
            request.factorize(job, &problem, &[])
        }
    }
}

impl Request<'_> {
    /// `positions` turns the number of an entry that is seen into its place in the whole matrix.
    fn factorize<Kind>(
        &self,
        job: &mut Job<'_>,
        problem: &Factorization<f64, Kind>,
        positions: &[usize],
    ) -> Outcome<Status> {
        let solution = crate::drivers::solve(job, problem, |seed| problem.initialize(seed))?;
        let (mut shown, x) = (solution.clone(), solution.point.view());
        shown.outliers.iter_mut().for_each(|i| *i = positions.get(*i).copied().unwrap_or(*i));
        let (u, v) = problem.split(x)?;
        self.finish(
            job,
            shown,
            [&u, &v],
            [&|| problem.matrix(x), &|| problem.sparse_part(&solution)],
        )
    }

    fn any_rank(&self, job: &mut Job<'_>, problem: &LowRank<'_, f64>) -> Outcome<Status> {
        let fit = problem.solve_with(&job.options())?;
        let LowRankFit { rank, has_offsets, shrinkage, empty_rows, empty_columns, .. } = &fit;
        job.findings.push(match (fit.is_table(), has_offsets) {
            (true, _) => format!("rank {rank}, as a table whose columns have their own means, units and noise"),
            (false, true) => format!("rank {rank}, with offsets; noise alone would have singular values up to {shrinkage:.3e}"),
            (false, false) => format!("rank {rank}, without offsets; noise alone would have singular values up to {shrinkage:.3e}"),
        });
        if empty_rows.len() + empty_columns.len() > 0 {
            note(format!(
                "{} rows and {} columns have no entry, and get the mean's prediction; --report names them",
                empty_rows.len(),
                empty_columns.len()
            ));
        }
        job.choices.extend([
            ("rank", json!(rank)),
            ("offsets", json!(has_offsets)),
            ("shrinkage", json!(shrinkage)),
            ("empty_rows", json!(empty_rows)),
            ("empty_columns", json!(empty_columns)),
        ]);
        self.finish(
            job,
            fit.solution.clone(),
            [&fit.u, &fit.v],
            [&|| fit.matrix(), &|| problem.sparse_part(&fit)],
        )
    }

    /// Makes the whole matrix and its sparse part only if they are asked for.
    fn finish(
        &self,
        job: &mut Job<'_>,
        solution: Solution<f64>,
        factors: [&Array2<f64>; 2],
        [whole, sparse]: [&dyn Fn() -> sharpopt::Result<Array2<f64>>; 2],
    ) -> Outcome<Status> {
        if !self.lines.is_empty() {
            job.choices.push((
                "outlier_lines",
                json!(Vec::from_iter(solution.outliers.iter().map(|&i| self.lines[i]))),
            ));
        }
        let Matrix { out, out_u, out_v, out_sparse, .. } = self.files;
        if let (Some(asked), None) = (&self.predictions, out) {
            job.predictions = Some(asked.as_text(factors, b',')?);
        }
        job.finish_files(solution, |_| {
            let main = |path| match (&self.predictions, encode::separator(path)) {
                (Some(asked), Some(separator)) => Ok((path, asked.as_text(factors, separator)?)),
                (Some(asked), None) => encode::array(path, &asked.values(factors)),
                (None, _) => encode::array(path, &whole()?),
            };
            let encoded = [
                out.as_deref().map(main),
                out_u.as_deref().map(|path| encode::array(path, factors[0])),
                out_v.as_deref().map(|path| encode::array(path, factors[1])),
                out_sparse.as_deref().map(|path| encode::array(path, &sparse()?)),
            ];
            encoded.into_iter().flatten().collect()
        })
    }
}
