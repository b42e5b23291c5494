//! The stochastic line search of Paquette's talk, on ℓ₂-regularized logistic regression.

use crate::Context;
use crate::figure::{Axis, Panel, Series};
use crate::support::Outcome;
use sharpopt::{AproxOptions, LineSearchOptions, Progress, SolveOptions, aprox, line_search};
use sharpopt::{models::Subgradient, ndarray::Array1, problems::SparseLogistic};
use std::ops::ControlFlow;

/// For each report: the passes so far, the excess objective and the step size.
type Log = [[f64; 3]];

pub fn line_search_against_sgd(context: &Context) -> Outcome<Vec<Panel>> {
    let (x, y) = context.digits.pair([6, 7])?;
    let problem = SparseLogistic::new(x.view(), y.view())?.l2(0.1)?.intercept(false);
    let optimum =
        problem.solve_with(&SolveOptions::new().tolerance(1e-13))?.objective.unwrap_or(0.0);
    let (x0, budget) = (Array1::zeros(problem.dim()), context.size(100, 1000) * y.len());
    let runs = [true, false]
        .into_iter()
        .flat_map(|searching| [1e-3, 1.0, 1e3].map(|step| (searching, step)));
    let runs = context.each(runs, |(searching, step)| {
        let mut log = Vec::new();
        let mut record = |progress: &Progress<f64>| {
            let excess = problem.objective(progress.point).unwrap_or(f64::MAX) - optimum;
            log.push([
                progress.samples as f64 / y.len() as f64,
                excess,
                progress.ended.map_or(0.0, |stage| stage.step),
            ]);
            if progress.samples < budget as u64 {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        };
        if searching {
            line_search(
                &problem,
                x0.view(),
                &LineSearchOptions::new(step, 10_000).observer(&mut record),
            )?;
        } else {
            aprox(
                &problem,
                Subgradient,
                x0.view(),
                &AproxOptions::new(step, 0.6, budget)
                    .observe_every(budget / 50)
                    .observer(&mut record),
            )?;
        }
        Ok((format!("{} {step}", if searching { "search" } else { "SGD" }), log))
    })?;
    let panel = |shown: usize, axes, point: fn(&Log, usize) -> (f64, f64)| Panel::Curves {
        title: format!("{}, 6 against 7, λ = 0.1, by first step", context.digits_name),
        axes,
        series: runs[..shown]
            .iter()
            .map(|(name, log)| Series::new(name, (0..log.len()).map(|k| point(log, k))))
            .collect(),
    };
    let iteration = Axis::Linear("iteration");
    Ok(vec![
        panel(6, [Axis::Linear("passes"), Axis::Log("objective less the optimum")], |log, k| {
            (log[k][0], log[k][1])
        }),
        panel(3, [iteration, Axis::Log("step size")], |log, k| (k as f64, log[k][2])),
        panel(3, [iteration, Axis::Log("passes in the iteration")], |log, k| {
            (k as f64, log[k][0] - k.checked_sub(1).map_or(0.0, |k| log[k][0]))
        }),
    ])
}
