//! The options of `solve` and of the drivers, from keywords.

use crate::arguments::{Arguments, refusal};
use crate::task::Number;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use sharpopt::models::{self, Gated, Model};
use sharpopt::ndarray::Array1;
use sharpopt::{Driver, DriverOptions, Noise, Order, Regularizer, Signal, SolveOptions};

/// Calls each setter whose keyword is given.
macro_rules! pass_on {
    ($given:ident => $options:ident: $($name:ident),*) => {$(
        if let Some(value) = $given.optional(stringify!($name))? {
            $options = $options.$name(value);
        }
    )*};
}

pub fn solve_options<S: Number>(given: &Arguments<'_>) -> PyResult<SolveOptions<'static, S>> {
    let mut options = SolveOptions::new();
    pass_on!(given => options: seed, threads, tolerance, max_passes, forget_after, reject_outliers, least_inlier_share);
    if let Some(point) = given.vector::<S>("warm_start")? {
        options = options.warm_start(point.view());
    }
    if let Some(names) = given.optional::<Vec<String>>("names")? {
        options = options.names(names);
    }
    let signals =
        [("any", Signal::Any), ("real", Signal::Real), ("non_negative", Signal::NonNegative)];
    let noises =
        [("unknown", Noise::Unknown), ("gaussian", Noise::Gaussian), ("poisson", Noise::Poisson)];
    let known =
        given.optional::<[f64; 2]>("known_noise")?.map(|[read, gain]| Noise::Known { read, gain });
    let noise = known.or(given.choice("noise", &noises)?).unwrap_or_default();
    Ok(options.noise(noise).signal(given.choice("signal", &signals)?.unwrap_or_default()))
}

/// A run of a published method.
pub struct Drive<S: 'static> {
    pub driver: Driver,
    model: String,
    is_gated: bool,
    pub start: Option<Array1<S>>,
    pub options: DriverOptions<'static, S>,
    /// For finding a start, if none is given.
    pub start_options: SolveOptions<'static, S>,
}

impl<S: Number> Drive<S> {
    pub fn new(driver: &str, given: &Arguments<'_>) -> PyResult<Self> {
        let seed = given.optional("seed")?.unwrap_or(0);
        let mut options = DriverOptions::new().seed(seed).regularizer(regularizer(given)?);
        let mut start_options = SolveOptions::new().seed(seed);
        if let Some(threads) = given.optional("threads")? {
            options = options.threads(threads);
            start_options = start_options.threads(threads);
        }
        pass_on!(given => options: accuracy, step, inner, stages, anchor_weight, trials, radius, batch, stage_objectives);
        let orders = [
            ("uniform", Order::Uniform),
            ("cyclic", Order::Cyclic),
            ("reshuffled", Order::Reshuffled),
        ];
        options = options.order(given.choice("order", &orders)?.unwrap_or_default());
        if given.flag("blocks")? {
            options = options.blocks();
        }
        let is_gated = given.flag("gate")?;
        let model = given.required("model")?;
        Ok(Drive {
            driver: driver.parse().map_err(refusal)?,
            model,
            is_gated,
            start: given.vector("x0")?,
            options: if is_gated { options.quantile_steps() } else { options },
            start_options,
        })
    }

    pub fn model(&self) -> sharpopt::Result<Box<dyn Model>> {
        let model = models::named(&self.model)?;
        Ok(if self.is_gated { Box::new(Gated::new(model)) } else { model })
    }
}

fn regularizer(given: &Arguments<'_>) -> PyResult<Regularizer> {
    let ball = given.optional("ball")?.map(Regularizer::ball);
    let ends = given.vector::<f64>("lower")?.zip(given.vector::<f64>("upper")?);
    let bounds = ends.map(|(lower, upper)| match lower.len() {
        1 => Regularizer::interval(lower[0], upper[0]),
        _ => Regularizer::bounds(lower.view(), upper.view()),
    });
    let penalty = match [given.optional("l1")?, given.optional("l2")?] {
        [None, None] => None,
        [l1, l2] => Some(Regularizer::elastic_net(l1.unwrap_or(0.0), l2.unwrap_or(0.0))),
    };
    let mut all = [ball, bounds, penalty].into_iter().flatten();
    match (all.next(), all.next()) {
        (_, Some(_)) => Err(PyTypeError::new_err(
            "give only one of `ball`, `bounds` and the penalties `l1` and `l2`",
        )),
        (first, None) => Ok(first.unwrap_or_else(Regularizer::none)),
    }
}
