//! The noise model and the robust loss, which every kind of data shares.

mod chance;
mod fit;
mod kind;
mod rho;
mod scale;
mod variance;

pub(crate) use chance::{lattice_step, ln_choices, may_be_ties, rounding_step};
pub(crate) use fit::{Observation, Round, polynomial};
pub use kind::Noise;
pub(crate) use rho::{Psi, Rho};
pub(crate) use scale::{NORMAL_MEDIAN, Trimming, deviation, m_scale, m_scale_of};
pub(crate) use variance::Variance;
