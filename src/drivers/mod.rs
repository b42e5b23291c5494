//! The published algorithms, one to a file.

mod adagrad;
mod aprox;
mod descent;
mod dual_averaging;
mod epmba;
mod incremental;
mod line_search;
mod linearized;
mod mba;
mod moreau;
mod pmba;
mod prox_linear;
mod proximal_gradient;
mod rmba;
mod rpmba;
mod run;
mod stationary;
mod subgradient;
pub mod theory;

pub use adagrad::{AdagradOptions, adagrad};
pub use aprox::{AproxOptions, aprox};
pub use dual_averaging::{DualAveragingOptions, dual_averaging};
pub use epmba::{EpmbaOptions, epmba};
pub use incremental::{IncrementalOptions, incremental};
pub use line_search::{LineSearchOptions, line_search};
pub use mba::{MbaOptions, Output, mba};
pub use moreau::{Stationarity, stationarity};
pub use pmba::{PmbaOptions, pmba};
pub use prox_linear::{FullProxLinearOptions, full_prox_linear};
pub use proximal_gradient::{FullProximalGradientOptions, full_proximal_gradient};
pub use rmba::{RmbaOptions, rmba};
pub use rpmba::{RpmbaOptions, rpmba};
pub use subgradient::{FullSubgradientOptions, full_subgradient};
