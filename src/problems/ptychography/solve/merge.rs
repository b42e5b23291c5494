//! Makes one point of those that the processes have after a pass of the search.
//!
//! Each has stepped on its own windows as if they were the whole scan. A pixel becomes the mean of their values, weighted by
//! the light Dᵣ that each gave it. A process's short steps are its gradient over Dᵣ, so their mean is the whole gradient over
//! the whole light, as on one process. Its long steps nearly solve for the pixel, and their mean cannot overshoot.

use super::super::scan::Scan;
use super::super::team::Team;
use super::detector::Fit;
use crate::{Complex, Real, Scalar};

/// One process's part in a pass.
pub(super) struct Share<'s, T> {
    pub windows: &'s [usize],
    /// What those give each pixel of the object, and the most that one window gives. The first is overwritten.
    pub light: &'s mut [T],
    pub peak: f64,
    pub fit: Fit,
}

/// Returns the fit of all the windows.
pub(super) fn merge<T: Real>(
    team: &Team,
    scan: &Scan,
    x: &mut [Complex<T>],
    share: Share<'_, T>,
) -> Fit
where
    Complex<T>: Scalar,
{
    /// A share of the peak that every process adds, so that a pixel that none lights keeps its value.
    const TRACE: f64 = 1e-6;
    let Share { windows, light, peak, fit } = share;
    let (object, rest) = x.split_at_mut(scan.lens()[0]);
    let trace = T::of(TRACE * peak).max(T::min_positive_value().sqrt());
    for (z, light) in object.iter_mut().zip(&mut *light) {
        *light += trace;
        *z = z.scale(*light);
    }
    team.sum(object);
    team.sum(light);
    object.iter_mut().zip(light).for_each(|(z, light)| *z = z.unscale(*light));

    // The probe is the same everywhere. A window's correction and its gain are its owner's.
    let (of_windows, background) =
        rest[scan.lens()[1]..].split_at_mut(scan.lens()[2] + scan.count());
    for (z, &owner) in of_windows.iter_mut().zip(team.owners.iter().cycle()) {
        *z = if owner == team.rank { *z } else { Complex::default() };
    }
    team.sum(of_windows);
    let count = windows.len() as f64;
    let mut sums = [fit.misfit, fit.energy, count * background[0].re.real_part(), count];
    team.sum(&mut sums);
    let [misfit, energy, backgrounds, count] = sums;
    background[0].re = T::of(backgrounds / count.max(1.0));
    Fit { misfit, energy }
}
