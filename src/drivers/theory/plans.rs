//! What the theorems prescribe.

use crate::run::options::{Batched, Sampled};
use crate::{Options, Order, Output, RmbaOptions, RpmbaOptions};

/// The parameters of [`rmba`](crate::rmba).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RmbaPlan {
    /// α₀.
    pub step: f64,
    /// K.
    pub inner: usize,
    /// T.
    pub stages: usize,
    /// What each stage returns.
    pub output: Output,
    /// The most samples that the run draws.
    pub samples: u64,
    /// A lower bound on the probability of reaching the accuracy; 0 if the theorem promises nothing.
    pub success_probability: f64,
    pub(super) departures: Option<Departures>,
}

/// The parameters of [`rpmba`](crate::rpmba).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RpmbaPlan {
    /// α₀.
    pub step: f64,
    /// K.
    pub inner: usize,
    /// ρ₀.
    pub anchor_weight: f64,
    /// M.
    pub trials: usize,
    /// ε₀.
    pub radius: f64,
    /// T.
    pub stages: usize,
    /// The most samples that the run draws.
    pub samples: u64,
    /// A lower bound on the probability of reaching the accuracy; 0 for a practical plan.
    pub success_probability: f64,
    pub(super) departures: Option<Departures>,
}

/// The steps `step`·`decay`ᵏ, under which the distance falls like `decay`ᵏ.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GeometricPlan {
    /// The first step size.
    pub step: f64,
    /// The factor from each to the next.
    pub decay: f64,
}

/// A constant step that reaches a given distance.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ConstantPlan {
    /// α.
    pub step: f64,
    /// The iterations after which the distance is reached, and kept.
    pub iterations: usize,
    /// q.
    pub rate: f64,
}

/// A constant step that finds a nearly stationary point.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StationaryPlan {
    /// The step size.
    pub step: f64,
    /// The weight 3η at which to ask for [`stationarity`](crate::stationarity).
    pub weight: f64,
    /// A bound on the least gradient norm that it finds at the start or after an epoch.
    pub gradient_norm: f64,
}

/// How a practical plan departs from the paper.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Departures {
    pub accuracy: f64,
    pub by_blocks: bool,
}

impl Departures {
    fn apply<'a, S, Method: Sampled + Batched>(
        self,
        options: Options<'a, S, Method>,
    ) -> Options<'a, S, Method> {
        let options = options.order(Order::Reshuffled);
        if self.by_blocks { options.blocks() } else { options }
    }
}

impl RmbaPlan {
    /// Options that follow the plan.
    pub fn options<'a, S>(&self) -> RmbaOptions<'a, S> {
        let options = RmbaOptions::new(self.step, self.inner, self.stages).output(self.output);
        match self.departures {
            Some(departures) => departures.apply(options).until(departures.accuracy),
            None => options,
        }
    }
}

impl RpmbaPlan {
    /// Options that follow the plan.
    pub fn options<'a, S>(&self) -> RpmbaOptions<'a, S> {
        let RpmbaPlan { step, inner, anchor_weight, trials, radius, stages, .. } = *self;
        let options = RpmbaOptions::new(step, inner, anchor_weight, trials, radius, stages);
        match self.departures {
            Some(departures) => {
                let mut options = departures.apply(options).output(Output::Last);
                options.method.accuracy = Some(departures.accuracy);
                options
            }
            None => options,
        }
    }
}
