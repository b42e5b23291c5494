//! Algorithm 1 of the step-decay paper.

use super::inner_loop::{Output, Staged};
use super::restarts::Rmba;
use super::rmba::restart;
use crate::models::Model;
use crate::run::options::{Batched, Options, Regularized, Sampled};
use crate::samples::Problem;
use crate::{Result, Solution};
use ndarray::ArrayView1;

#[derive(Clone, Copy, Debug)]
pub struct Mba(Rmba);

impl Regularized for Mba {}
impl Sampled for Mba {}
impl Batched for Mba {}

impl Staged for Mba {
    fn output(&mut self) -> &mut Output {
        &mut self.0.output
    }
}

/// The options of [`mba`].
pub type MbaOptions<'a, S> = Options<'a, S, Mba>;

impl<S> MbaOptions<'_, S> {
    /// Step size α and inner count K.
    pub fn new(step: f64, inner: usize) -> Self {
        Options::of(Mba(Rmba::new(step, inner, 1)))
    }
}

/// The model-based algorithm with a constant step: for k = 0..=K,
///
/// y_(k+1) = argmin f_(yₖ)(y; zₖ) + r(y) + ‖y − yₖ‖²/(2α),
///
/// where f_(yₖ)(·; zₖ) is the model of sample zₖ at yₖ. It reaches a distance proportional to α.
///
/// As published it stops at a random step, so of a stream of 100 rows with K = 99 it may read 14 and
/// say `Completed`. [`Output::Last`] reads K + 1, and an [`OnlineRmba`](crate::OnlineRmba) all that it is fed.
///
/// Source: Davis, Drusvyatskiy and Charisopoulos, *Stochastic algorithms with geometric step decay
/// converge linearly on sharp functions*, algorithm 1.
pub fn mba<P: Problem>(
    problem: &P,
    model: impl Model,
    x0: ArrayView1<'_, P::Scalar>,
    options: &MbaOptions<'_, P::Scalar>,
) -> Result<Solution<P::Scalar>> {
    restart(problem, &model, x0, options.method.0, options)
}
