//! Figures 1 and 2 of Asi and Duchi, *The importance of better models in stochastic optimization*:
//! the steps α₀·k^−0.6 needed to bring the objective to ε, from a Gaussian start. The paper gives
//! neither ε nor the budget.

use crate::Context;
use crate::figure::{Axis, Panel, Series, median};
use crate::support::Outcome;
use crate::support::experiment::ModelName;
use sharpopt::ndarray::ArrayView1;
use sharpopt::problems::{MatrixCompletion, PhaseRetrieval};
use sharpopt::{AproxOptions, Problem, Progress, Result, aprox, synthetic};
use std::ops::ControlFlow;

const ACCURACY: f64 = 0.1;

/// The whole budget if the accuracy is never reached.
fn steps_needed(
    (problem, x0): (&impl Problem<Scalar = f64>, ArrayView1<f64>),
    objective: impl Fn(ArrayView1<f64>) -> Result<f64> + Sync,
    (model, step, seed): (ModelName, f64, u64),
    (budget, interval): (usize, usize),
) -> Outcome<f64> {
    let mut needed = budget as u64;
    let mut watch = |progress: &Progress<f64>| {
        if objective(progress.point).is_ok_and(|objective| objective <= ACCURACY) {
            needed = progress.samples;
            return ControlFlow::Break(());
        }
        ControlFlow::Continue(())
    };
    aprox(
        problem,
        model.model(),
        x0,
        &AproxOptions::new(step, 0.6, budget)
            .seed(seed)
            .observe_every(interval)
            .observer(&mut watch),
    )?;
    Ok(needed as f64)
}

fn panel(
    context: &Context,
    title: String,
    seeds: u64,
    steps_needed: impl Fn((ModelName, f64, u64)) -> Outcome<f64> + Sync,
) -> Outcome<Panel> {
    let curve = |model: ModelName| {
        let points =
            context.each((-6..=10).map(|power| 10f64.powf(0.5 * f64::from(power))), |step| {
                Ok((
                    step,
                    median(
                        (0..seeds)
                            .map(|seed| steps_needed((model, step, seed)))
                            .collect::<Outcome<_>>()?,
                    ),
                ))
            })?;
        Ok(Series::new(format!("{model:?}"), points))
    };
    let series = [ModelName::Subgradient, ModelName::Clipped, ModelName::Proximal]
        .into_iter()
        .map(curve)
        .collect::<Outcome<_>>()?;
    Ok(Panel::Curves {
        title,
        axes: [Axis::Log("first step α₀"), Axis::Log("median steps to an objective of 0.1")],
        series,
    })
}

pub fn phase_retrieval(context: &Context) -> Outcome<Vec<Panel>> {
    let only = panel(
        context,
        "phase retrieval, n = 50, m = 1,000".into(),
        context.size(9, 100),
        |trial| {
            let data = synthetic::covariance::<f64>(50, 1, 1000, 0.0, trial.2)?;
            let (problem, x0) = (
                PhaseRetrieval::new(data.a.view(), data.b.view())?,
                synthetic::gaussian(50, 1, trial.2 + 1000)?,
            );
            steps_needed((&problem, x0.column(0)), |x| problem.objective(x), trial, (50_000, 200))
        },
    )?;
    Ok(vec![only])
}

pub fn completion(context: &Context) -> Outcome<Vec<Panel>> {
    let ((rows, columns), seeds) = context.size(((200, 240), 3), ((2000, 2400), 10));
    let count = 25 * (rows + columns);
    let at_rank = |rank: usize| {
        panel(
            context,
            format!("completion, {rows} × {columns}, r = 5, fitted at rank {rank}"),
            seeds,
            |trial| {
                let data =
                    synthetic::matrix_completion::<f64>((rows, columns), 5, count, 0.0, trial.2)?;
                let problem = MatrixCompletion::new(
                    (rows, columns),
                    data.a.iter().zip(&data.b).map(|(&(i, j), &b)| (i, j, b)),
                    rank,
                )?;
                let x0 = synthetic::gaussian(problem.dim(), 1, trial.2 + 1000)?;
                steps_needed(
                    (&problem, x0.column(0)),
                    |x| problem.objective(x),
                    trial,
                    (context.size(100, 500) * count, count),
                )
            },
        )
    };
    [5, 10].into_iter().map(at_rank).collect()
}
