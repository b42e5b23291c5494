//! Section 5 of Li, Zhu, So and Lee, *Incremental methods for weakly convex optimization*: 30%
//! outliers of variance 10, a Gaussian start, and success at a distance of 1e-8 within 500 epochs.

use crate::Context;
use crate::figure::{Axis, Panel, Series};
use crate::support::Outcome;
use sharpopt::models::{Model, ProxLinear, ProximalPoint, Subgradient};
use sharpopt::ndarray::{Array1, ArrayView1};
use sharpopt::problems::{MatrixSensing, PhaseRetrieval};
use sharpopt::{
    Error, IncrementalOptions, Order, Progress, Result, Solution, incremental, synthetic,
};
use std::ops::ControlFlow;

const SUCCESS: f64 = 1e-8;

#[derive(Clone, Copy)]
struct Method {
    name: &'static str,
    model: &'static dyn Model,
    order: Order,
    whole_batch: bool,
}

const IGD: Method =
    Method { name: "IGD", model: &Subgradient, order: Order::Cyclic, whole_batch: false };
const IPP: Method = Method { name: "IPP", model: &ProximalPoint, ..IGD };
const IPL: Method = Method { name: "IPL", model: &ProxLinear, ..IGD };
const SGD: Method = Method { name: "SGD", order: Order::Uniform, ..IGD };
const SPL: Method = Method { name: "SPL", order: Order::Uniform, ..IPL };
const GD: Method = Method { name: "GD", whole_batch: true, ..IGD };

type Driver<'a> = dyn Fn(&dyn Model, &IncrementalOptions<f64>) -> Result<Solution<f64>> + Sync + 'a;

/// A problem with its start and its true answer.
struct Setup<'a> {
    title: String,
    count: usize,
    run: &'a Driver<'a>,
    distance: &'a (dyn Fn(ArrayView1<f64>) -> Result<f64> + Sync),
}

fn for_both_problems(
    context: &Context,
    draw: impl Fn(&Setup) -> Outcome<Vec<Panel>>,
) -> Outcome<Vec<Panel>> {
    let corrupt =
        |b: &mut Array1<f64>| synthetic::corrupt(b, 0.3, 1, |value, g| value + 10f64.sqrt() * g);
    let (size, rank) = context.size((20, 2), (50, 5));
    let mut data = synthetic::matrix_sensing::<f64>(size, rank, 5 * size * rank, 0.0, 1)?;
    corrupt(&mut data.b)?;
    let problem = MatrixSensing::new(data.a.view(), data.b.view(), rank)?;
    let (x0, truth) = (
        problem.join(synthetic::gaussian(size, rank, 7)?.view())?,
        problem.join(data.signal.view())?,
    );
    let mut panels = draw(&Setup {
        title: format!("sensing, n = {size}, r = {rank}"),
        count: data.b.len(),
        run: &|model, options| incremental(&problem, model, x0.view(), options),
        distance: &|x| problem.distance(x, truth.view()),
    })?;

    let mut data = synthetic::covariance::<f64>(100, 1, 1000, 0.0, 1)?;
    corrupt(&mut data.b)?;
    let (problem, x0) =
        (PhaseRetrieval::new(data.a.view(), data.b.view())?, synthetic::gaussian(100, 1, 7)?);
    panels.extend(draw(&Setup {
        title: "phase retrieval, n = 100".into(),
        count: 1000,
        run: &|model, options| incremental(&problem, model, x0.column(0), options),
        distance: &|x| problem.distance(x, data.signal.column(0)),
    })?);
    Ok(panels)
}

impl Setup<'_> {
    /// The distance after each epoch, until success or until the steps have died away.
    fn follow(&self, method: Method, step_times_count: f64, decay: f64) -> Outcome<Vec<f64>> {
        let mut distances = Vec::new();
        let mut record = |progress: &Progress<f64>| {
            distances.push((self.distance)(progress.point).unwrap_or(f64::MAX));
            let done = distances[distances.len() - 1] <= SUCCESS
                || decay.powi(progress.stage as i32) < 1e-18;
            if done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        // A full-batch step takes the mean of what an epoch adds up.
        let (batch, step) = if method.whole_batch {
            (self.count, step_times_count / 30.0)
        } else {
            (1, step_times_count / self.count as f64)
        };
        let options = IncrementalOptions::new(step, decay, 500)
            .order(method.order)
            .batch(batch)
            .observer(&mut record);
        match (self.run)(method.model, &options) {
            // A proximal point subproblem that is not convex counts as a failure.
            Ok(_) | Err(Error::Unsupported { .. }) => Ok(distances),
            Err(error) => Err(error.into()),
        }
    }

    /// The grid, and the curve of its fastest cell.
    fn grid(&self, context: &Context, method: Method) -> Outcome<(Panel, Option<Series>)> {
        let steps = context.size(
            vec![1.0, 3.0, 10.0, 30.0, 90.0, 210.0],
            vec![1.0, 3.0, 10.0, 30.0, 60.0, 90.0, 120.0, 150.0, 180.0, 210.0],
        );
        let decays = vec![0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.93, 0.95, 0.99];
        let cells: Vec<(f64, f64)> =
            decays.iter().flat_map(|&decay| steps.iter().map(move |&step| (step, decay))).collect();
        let curves = context.each(&cells, |&(step, decay)| self.follow(method, step, decay))?;
        let succeeded =
            |curve: &Vec<f64>| curve.last().is_some_and(|&distance| distance <= SUCCESS);
        let values = curves.iter().map(|curve| f64::from(succeeded(curve))).collect();
        let fastest = curves
            .iter()
            .zip(&cells)
            .filter(|(curve, _)| succeeded(curve))
            .min_by_key(|(curve, _)| curve.len());
        let fastest = fastest.map(|(curve, cell)| {
            Series::new(
                format!("{}, ρ = {}", method.name, cell.1),
                (1..).map(f64::from).zip(curve.iter().copied()),
            )
        });
        let labels = [if method.whole_batch { "30·μ₀" } else { "m·μ₀" }, "decay ρ"];
        Ok((
            Panel::Grid {
                title: format!("{}, {}: white succeeds", method.name, self.title),
                labels,
                xs: steps,
                ys: decays,
                values,
            },
            fastest,
        ))
    }
}

/// Figure 1.
pub fn success_grids(context: &Context) -> Outcome<Vec<Panel>> {
    for_both_problems(context, |setup| {
        [IGD, IPP, IPL].into_iter().map(|method| Ok(setup.grid(context, method)?.0)).collect()
    })
}

/// Figures 3 and 4: the grids of the stochastic methods, and each method's fastest cell.
pub fn against_stochastic(context: &Context) -> Outcome<Vec<Panel>> {
    for_both_problems(context, |setup| {
        let (mut panels, fastest): (Vec<Panel>, Vec<Option<Series>>) = [SGD, SPL, IGD, IPL, GD]
            .into_iter()
            .map(|method| setup.grid(context, method))
            .collect::<Outcome<_>>()?;
        panels.truncate(2);
        let axes = [Axis::Linear("epoch"), Axis::Log("distance")];
        panels.push(Panel::Curves {
            title: format!("fastest cells, {}", setup.title),
            axes,
            series: fastest.into_iter().flatten().collect(),
        });
        Ok(panels)
    })
}
