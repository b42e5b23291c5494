//! The settings that all solvers share.

use crate::errors::check;
use crate::linalg::workers::{Scope, Workers};
use crate::run::progress::{Observer, Progress};
use crate::{Metric, Order, Regularizer, Result};
use std::fmt;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// The options of one solver. Each solver has its own alias, such as
/// [`RmbaOptions`](crate::RmbaOptions), whose page lists all that it can set.
///
/// Setters never fail; the solver checks the values. One set serves any number of runs, and its
/// clones share its observer.
pub struct Options<'a, S, Method> {
    pub(crate) method: Method,
    pub(crate) run: Settings,
    pub(crate) observer: Observer<'a, S>,
}

/// The part of the options that an ensemble's trials copy.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub seed: u64,
    pub regularizer: Regularizer,
    pub order: Order,
    pub batch: Batch,
    pub metric: Option<Arc<Metric>>,
    pub stage_objectives: bool,
    /// Whether it keeps a stream's first samples, as only one of an ensemble's trials does.
    pub keeps_samples: bool,
    pub workers: Workers,
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            seed: 0,
            regularizer: Regularizer::none(),
            order: Order::Uniform,
            batch: Batch::Samples(1),
            metric: None,
            stage_objectives: false,
            keeps_samples: true,
            workers: Workers::default(),
        }
    }
}

impl Settings {
    /// Gives the calling thread the run's threads and its flag, for as long as the result is kept.
    pub fn enter(&self) -> Result<Scope> {
        /// Far more than any machine has cores. Starting millions of threads would hang.
        const MOST_THREADS: usize = 4096;
        let threads = self.workers.threads.unwrap_or(1);
        let is_sane = (1..=MOST_THREADS).contains(&threads);
        check::require(is_sane, "threads", threads as f64, "be between 1 and 4096")?;
        Ok(self.workers.enter())
    }
}

/// What one step takes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Batch {
    Samples(usize),
    Block,
}

impl Batch {
    /// How many drawn indices one step uses: a block has a single index.
    pub fn draws(self) -> usize {
        match self {
            Batch::Samples(size) => size,
            Batch::Block => 1,
        }
    }
}

/// Marks a method that takes a regularizer.
pub trait Regularized {
    /// If its parameters were estimated in a metric: takes the ones for no metric, and returns true.
    fn leave_metric(&mut self) -> bool {
        false
    }
}

/// Marks a method that draws samples in an order.
pub trait Sampled {}

/// Marks a method that can take several samples in a step.
pub trait Batched {}

impl<S, Method> Options<'_, S, Method> {
    pub(crate) fn of(method: Method) -> Self {
        Options { method, run: Settings::default(), observer: Observer::default() }
    }

    /// Seeds every random choice; the default is 0. On one machine a seed gives the same bits on
    /// any number of threads.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.run.seed = seed;
        self
    }

    /// Works on so many threads of the run's own; one is the calling thread alone. The default is
    /// rayon's current pool, which has a thread for each core. The answer is the same either way.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.run.workers.threads = Some(threads);
        self
    }

    /// Lets another thread cancel the run, by storing `true` in `flag`. The run then soon returns
    /// the point that it has reached, with [`Status::Stopped`](crate::Status::Stopped).
    #[must_use]
    pub fn cancel_flag(mut self, flag: Arc<AtomicBool>) -> Self {
        self.run.workers.cancel_flag = Some(flag);
        self
    }

    /// Calls `observer` as the run goes and at the end of each stage. `ControlFlow::Break` ends
    /// the run with [`Status::Stopped`](crate::Status::Stopped). Runs that share it call it one at a
    /// time; if they are jobs of a rayon pool, it is called on a thread of its own.
    #[must_use]
    pub fn observer<'o>(
        self,
        observer: &'o mut (dyn FnMut(&Progress<'_, S>) -> ControlFlow<()> + Send),
    ) -> Options<'o, S, Method> {
        Options { method: self.method, run: self.run, observer: self.observer.calling(observer) }
    }
}

impl<S, Method: Regularized> Options<'_, S, Method> {
    /// Adds a constraint or a penalty.
    #[must_use]
    pub fn regularizer(mut self, regularizer: Regularizer) -> Self {
        if !regularizer.is_none() && self.method.leave_metric() {
            self.run.metric = None;
        }
        self.run.regularizer = regularizer;
        self
    }
}

impl<S, Method: Sampled> Options<'_, S, Method> {
    /// Sets the order of the samples.
    #[must_use]
    pub fn order(mut self, order: Order) -> Self {
        self.run.order = order;
        self
    }

    /// Whether to record the objective after every stage, for a pass over the data each; the default is
    /// not to. On a stream it is estimated, as [`start_objective`](crate::Solution::start_objective) is.
    #[must_use]
    pub fn stage_objectives(mut self, recorded: bool) -> Self {
        self.run.stage_objectives = recorded;
        self
    }

    /// Calls the observer about every `samples` samples within a stage; the default is 65,536.
    /// An ensemble reports only between stages.
    #[must_use]
    pub fn observe_every(mut self, samples: usize) -> Self {
        self.observer.interval = samples.max(1) as u64;
        self
    }
}

impl<S, Method: Batched> Options<'_, S, Method> {
    /// Makes each step minimize the mean of `size` samples' models; the default is 1.
    ///
    /// For a linear model that is the mean subgradient. For other models the step is found by
    /// ascent on its dual, to rounding or for at most 1,000 sweeps over the batch.
    #[must_use]
    pub fn batch(mut self, size: usize) -> Self {
        self.run.batch = Batch::Samples(size);
        self
    }

    /// Makes each step minimize the mean model of a whole block of an
    /// [operator](crate::operators), for the price of two transforms. A model that is not linear
    /// needs orthogonal blocks and no regularizer.
    ///
    /// [`Proximal`](crate::models::Proximal) is then the proximal model of the block's mean loss. Its
    /// weak convexity is a sample's over the block's length, so its steps are longer than those of
    /// the mean of the samples' models.
    #[must_use]
    pub fn blocks(mut self) -> Self {
        self.run.batch = Batch::Block;
        self
    }
}

impl<S, Method: Clone> Clone for Options<'_, S, Method> {
    fn clone(&self) -> Self {
        Options {
            method: self.method.clone(),
            run: self.run.clone(),
            observer: self.observer.clone(),
        }
    }
}

impl<S, Method: fmt::Debug> fmt::Debug for Options<'_, S, Method> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Options").field(&self.method).field(&self.run).finish()
    }
}
