//! The five drivers of the step-decay paper, for a choice at run time.

use super::epmba::{Epmba, epmba};
use super::inner_loop::InnerLoop;
use super::pmba::{Pmba, pmba};
use super::restarts::{Rmba, Sizes};
use super::rmba::{RmbaOptions, restart};
use super::rpmba::{RpmbaOptions, rpmba};
use super::theory::Constants;
use crate::linalg::norm;
use crate::linalg::scalar::Element;
use crate::models::Model;
use crate::run::options::{Batch, Batched, Options, Regularized, Sampled, Settings};
use crate::{Error, Order, Problem, Result, Solution};
use ndarray::ArrayView1;
use std::str::FromStr;

/// One of the five drivers, by name.
///
/// ```
/// use sharpopt::{Driver, DriverOptions, models, problems::PhaseRetrieval, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(20, 160, 0.1, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let driver: Driver = "rmba".parse()?;
/// let options = DriverOptions::new().accuracy(1e-8);
/// let solution = driver.run(&problem, &models::named("prox-linear")?, problem.initialize(0)?.view(), &options)?;
/// assert!(problem.distance(solution.point.view(), data.signal.view())? < 1e-8);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Driver {
    /// [`mba`](crate::mba).
    Mba,
    /// [`rmba`](crate::rmba).
    Rmba,
    /// [`pmba`](crate::pmba).
    Pmba,
    /// [`epmba`](crate::epmba).
    Epmba,
    /// [`rpmba`](crate::rpmba).
    Rpmba,
}

/// The parameters that the user gave.
#[derive(Clone, Copy, Debug, Default)]
pub struct Given {
    step: Option<f64>,
    inner: Option<usize>,
    stages: Option<usize>,
    anchor_weight: Option<f64>,
    trials: Option<usize>,
    radius: Option<f64>,
    accuracy: Option<f64>,
    follows_quantile: bool,
}

impl Regularized for Given {}
impl Sampled for Given {}
impl Batched for Given {}

/// The options of [`Driver::run`].
///
/// If all of a driver's parameters are given, it runs as published. Otherwise the rest are
/// [estimated](RmbaOptions::estimated), with the departures from the paper that those make, and a driver of one
/// stage takes the first stage of its restarted form. It is an error to give a parameter that the driver lacks.
pub type DriverOptions<'a, S> = Options<'a, S, Given>;

impl<S> Default for DriverOptions<'_, S> {
    fn default() -> Self {
        Options::of(Given::default())
    }
}

macro_rules! setters {
    ($($(#[$doc:meta])* $name:ident: $kind:ty,)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $name(mut self, $name: $kind) -> Self {
            self.method.$name = Some($name);
            self
        }
    )*};
}

impl<S> DriverOptions<'_, S> {
    /// With every parameter estimated.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The first step size α₀.
        step: f64,
        /// The steps in a stage, K.
        inner: usize,
        /// The number of stages T, for `rmba` and `rpmba`.
        stages: usize,
        /// The first weight ρ₀ of the anchor, for `pmba`, `epmba` and `rpmba`.
        anchor_weight: f64,
        /// The trials M in an ensemble, for `epmba` and `rpmba`.
        trials: usize,
        /// An ensemble's first radius ε₀.
        radius: f64,
        /// The distance to the solutions at which `rmba` and `rpmba` stop. Estimated parameters aim by default at
        /// the root of the type's epsilon, times the start's size or its distance if that is larger.
        accuracy: f64,
    }

    /// [`RmbaOptions::quantile_steps`], for `rmba`.
    #[must_use]
    pub fn quantile_steps(mut self) -> Self {
        self.method.follows_quantile = true;
        self
    }
}

impl Driver {
    const ALL: [Driver; 5] =
        [Driver::Mba, Driver::Rmba, Driver::Pmba, Driver::Epmba, Driver::Rpmba];

    /// Its name in lower case, which [`parse`](str::parse) reads.
    pub fn name(self) -> &'static str {
        ["mba", "rmba", "pmba", "epmba", "rpmba"][self as usize]
    }

    /// Runs the driver from `x0`.
    pub fn run<P: Problem>(
        self,
        problem: &P,
        model: &dyn Model,
        x0: ArrayView1<'_, P::Scalar>,
        options: &DriverOptions<'_, P::Scalar>,
    ) -> Result<Solution<P::Scalar>> {
        let given = options.method;
        let is_complete = self.check(&given)?;
        let _scope = options.run.enter()?;
        // A length that the user gave is in the user's own coordinates, and a regularizer takes no metric.
        let is_euclidean = given.step.or(given.anchor_weight).or(given.radius).is_some()
            || !options.run.regularizer.is_none();
        let accuracy = || given.accuracy.map_or_else(|| default_accuracy(problem, x0.view()), Ok);
        if matches!(self, Driver::Mba | Driver::Rmba) {
            let mut base = match is_complete {
                true => RmbaOptions::new(0.0, 0, 1),
                false => RmbaOptions::estimated(problem, x0.view(), accuracy()?)?,
            };
            base.run.metric =
                base.run.metric.take().filter(|_| !(is_euclidean && base.method.leave_metric()));
            let method = self.rmba(&given, base.method);
            return restart(problem, &model, x0, method, &merged(method, base.run, options));
        }
        let mut base = match is_complete {
            true => RpmbaOptions::new(0.0, 0, 0.0, 0, 0.0, 0),
            false => RpmbaOptions::estimated(problem, x0.view(), accuracy()?)?,
        };
        base.run.metric =
            base.run.metric.take().filter(|_| !(is_euclidean && base.method.leave_metric()));
        let mut method = base.method;
        method.first = given.ensemble(method.first);
        method.stages = given.stages.unwrap_or(method.stages);
        method.accuracy = given.accuracy.or(method.accuracy);
        match self {
            Driver::Pmba => {
                pmba(problem, model, x0, &merged(method.first.trial, base.run, options))
            }
            Driver::Epmba => epmba(problem, model, x0, &merged(method.first, base.run, options)),
            _ => rpmba(problem, model, x0, &merged(method, base.run, options)),
        }
    }

    /// Refuses the parameters that it lacks, and returns whether all that it has are given.
    fn check(self, given: &Given) -> Result<bool> {
        let is_restarted = matches!(self, Driver::Rmba | Driver::Rpmba);
        let is_ensemble = matches!(self, Driver::Epmba | Driver::Rpmba);
        let count = |value: Option<usize>| value.map(|value| value as f64);
        // Each with whether the driver has it, and its value if it is given.
        let parameters = [
            ("step", true, given.step),
            ("inner", true, count(given.inner)),
            ("stages", is_restarted, count(given.stages)),
            ("anchor_weight", is_ensemble || self == Driver::Pmba, given.anchor_weight),
            ("trials", is_ensemble, count(given.trials)),
            ("radius", is_ensemble, given.radius),
        ];
        for (name, has, value) in
            parameters.into_iter().chain([("accuracy", is_restarted, given.accuracy)])
        {
            if let Some(value) = value.filter(|_| !has) {
                return Err(Error::invalid(
                    name,
                    value,
                    format!("be left out, for `{}` does not take it", self.name()),
                ));
            }
        }
        if given.follows_quantile && self != Driver::Rmba {
            return Err(Error::unsupported("only `rmba` has quantile steps, which a gate needs"));
        }
        Ok(parameters.iter().all(|&(_, has, value)| has == value.is_some()))
    }

    fn rmba(self, given: &Given, base: Rmba) -> Rmba {
        let is_restarted = self == Driver::Rmba;
        let sizes = Sizes {
            step: given.step.unwrap_or(base.sizes.step),
            inner: given.inner.unwrap_or(base.sizes.inner),
            stages: if is_restarted { given.stages.unwrap_or(base.sizes.stages) } else { 1 },
        };
        let accuracy = given.accuracy.or(base.accuracy).filter(|_| is_restarted);
        Rmba { sizes, accuracy, follows_quantile: given.follows_quantile, ..base }
    }
}

impl Given {
    fn ensemble(&self, base: Epmba) -> Epmba {
        let Pmba(trial) = base.trial;
        let trial = InnerLoop {
            step: self.step.unwrap_or(trial.step),
            anchor_weight: self.anchor_weight.unwrap_or(trial.anchor_weight),
            inner: self.inner.unwrap_or(trial.inner),
            ..trial
        };
        Epmba {
            trial: Pmba(trial),
            trials: self.trials.unwrap_or(base.trials),
            radius: self.radius.unwrap_or(base.radius),
        }
    }
}

fn default_accuracy<P: Problem>(problem: &P, x0: ArrayView1<'_, P::Scalar>) -> Result<f64> {
    let distance = Constants::estimate(problem, x0.view(), 0)?.distance();
    Ok(P::Scalar::PRECISION.sqrt() * distance.max(norm(&x0.to_vec())))
}

/// The user's settings, with the estimated ones where the user kept the defaults.
fn merged<'a, S, Method>(
    method: Method,
    estimated: Settings,
    user: &DriverOptions<'a, S>,
) -> Options<'a, S, Method> {
    let mut run = Settings { metric: estimated.metric, ..user.run.clone() };
    if run.order == Order::default() {
        run.order = estimated.order;
    }
    if run.batch == Batch::Samples(1) {
        run.batch = estimated.batch;
    }
    Options { method, run, observer: user.observer.clone() }
}

impl FromStr for Driver {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Driver::ALL.into_iter().find(|driver| driver.name() == name);
        found.ok_or_else(|| Error::UnknownName { kind: "driver", name: name.to_owned() })
    }
}
