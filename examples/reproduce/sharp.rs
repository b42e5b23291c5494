//! Figures 1 to 3 of Davis, Drusvyatskiy, MacPhee and Paquette, *Subgradient methods for sharp
//! weakly convex functions*. The paper does not say how it starts; these runs use `initialize`.

use crate::Context;
use crate::figure::{Axis, Panel, Series};
use crate::support::Outcome;
use sharpopt::ndarray::{Array1, ArrayView1};
use sharpopt::problems::{Covariance, PhaseRetrieval};
use sharpopt::{
    FiniteProblem, FullSubgradientOptions, Progress, Result, full_subgradient, synthetic,
};
use std::ops::ControlFlow;

type Options<'a> = FullSubgradientOptions<'a, f64>;

/// Options from the factor by which the quick form's signal is shorter.
type Steps = Box<dyn Fn(f64) -> Options<'static> + Send>;

const RANK: usize = 3;

/// The paper sums over m pairs but draws only m measurements, so both readings are drawn.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    PhaseRetrieval,
    Covariance,
    HalfAsManyPairs,
    AsManyPairs,
}

/// One curve. The quick form divides the paper's d and m by `shrink`.
struct Run {
    label: String,
    count: usize,
    options: Steps,
}

fn panel(
    context: &Context,
    form: Form,
    (dim, shrink): (usize, usize),
    outliers: f64,
    runs: Vec<Run>,
) -> Outcome<Panel> {
    let shrink = context.size(shrink, 1);
    let dim = dim / shrink;
    let series = context.each(runs, |Run { label, count, options }| {
        let mut data = synthetic::covariance::<f64>(
            dim,
            if form == Form::PhaseRetrieval { 1 } else { RANK },
            if form == Form::AsManyPairs { 2 * count } else { count } / shrink,
            0.0,
            1,
        )?;
        synthetic::corrupt(&mut data.b, outliers, 1, |_, g| (10.0 * g).abs())?;
        let options = options((shrink as f64).sqrt());
        let curve = if form != Form::PhaseRetrieval {
            let build = if form == Form::Covariance { Covariance::new } else { Covariance::paired };
            let problem = build(data.a.view(), data.b.view(), RANK)?;
            follow(
                &problem,
                problem.initialize(0)?,
                problem.join(data.signal.view())?,
                options,
                |x, y| problem.distance(x, y),
            )?
        } else {
            let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
            follow(
                &problem,
                problem.initialize(0)?,
                data.signal.column(0).to_owned(),
                options,
                |x, y| problem.distance(x, y),
            )?
        };
        Ok(Series::new(label, curve))
    })?;
    let name =
        ["phase retrieval", "covariance, unpaired", "covariance, m/2 pairs", "covariance, m pairs"]
            [form as usize];
    let title = format!("{name}, d = {dim}, p = {outliers}");
    Ok(Panel::Curves {
        title,
        axes: [Axis::Linear("iteration"), Axis::Log("relative distance")],
        series,
    })
}

/// The relative distance at every tenth iteration, until it reaches rounding.
fn follow(
    problem: &impl FiniteProblem<Scalar = f64>,
    x0: Array1<f64>,
    signal: Array1<f64>,
    options: Options<'static>,
    distance: impl Fn(ArrayView1<f64>, ArrayView1<f64>) -> Result<f64> + Sync,
) -> Result<Vec<(f64, f64)>> {
    let size = distance((0.0 * &signal).view(), signal.view())?;
    let mut curve = vec![(0.0, distance(x0.view(), signal.view())? / size)];
    let mut record = |progress: &Progress<f64>| {
        if progress.stage % 10 == 9 {
            curve.push((
                progress.stage as f64 + 1.0,
                distance(progress.point, signal.view()).unwrap_or(f64::MAX) / size,
            ));
        }
        if curve[curve.len() - 1].1 < 1e-13 {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    };
    full_subgradient(problem, x0.view(), &options.observer(&mut record))?;
    Ok(curve)
}

/// Figure 1.
pub fn polyak(context: &Context) -> Outcome<Vec<Panel>> {
    let runs = |counts: &[usize], dim: f64| {
        let run = |&count: &usize| Run {
            label: format!("m = {}d", count as f64 / dim),
            count,
            options: Box::new(|_| Options::polyak(0.0, 1500)),
        };
        counts.iter().map(run).collect()
    };
    Ok(vec![
        panel(
            context,
            Form::PhaseRetrieval,
            (5000, 10),
            0.0,
            runs(&[11_000, 12_225, 13_500, 14_750, 16_000, 17_250, 18_500], 5000.0),
        )?,
        panel(
            context,
            Form::HalfAsManyPairs,
            (1000, 5),
            0.0,
            runs(&[5000, 8000, 11_000, 14_000, 17_000, 20_000], 1000.0),
        )?,
    ])
}

/// The corrupted set-ups, each with the runs that `runs(is_covariance)` gives.
fn corrupted(
    context: &Context,
    runs: impl Fn(bool) -> Vec<(String, Steps)>,
) -> Outcome<Vec<Panel>> {
    let draw = |form| {
        let is_covariance = form != Form::PhaseRetrieval;
        let (count, shrink) = if is_covariance { (10_000, 5) } else { (3000, 2) };
        panel(
            context,
            form,
            (1000, shrink),
            0.1,
            runs(is_covariance)
                .into_iter()
                .map(|(label, options)| Run { label, count, options })
                .collect(),
        )
    };
    [Form::PhaseRetrieval, Form::Covariance, Form::AsManyPairs, Form::HalfAsManyPairs]
        .into_iter()
        .map(draw)
        .collect()
}

/// Figure 2.
pub fn constant(context: &Context) -> Outcome<Vec<Panel>> {
    let run = |divisor: f64| -> (String, Steps) {
        (
            format!("α = 1/{divisor}"),
            Box::new(move |shorter| Options::constant(1.0 / divisor / shorter, 1500)),
        )
    };
    corrupted(context, |_| [1.0, 3.0, 9.0].map(run).into())
}

/// Figure 3. The paper tunes the first step and does not give it; here it is 3.
pub fn geometric(context: &Context) -> Outcome<Vec<Panel>> {
    let run = |decay: f64| -> (String, Steps) {
        (
            format!("q = {decay}"),
            Box::new(move |shorter| Options::geometric(3.0 / shorter, decay, 2000)),
        )
    };
    let decays = [[0.983, 0.989, 0.993, 0.996, 0.997], [0.986, 0.991, 0.994, 0.996, 0.998]];
    corrupted(context, |is_covariance| decays[usize::from(is_covariance)].map(run).into())
}
