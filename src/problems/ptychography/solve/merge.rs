//! Keeps one object among processes that each step on their own windows, by adding up their steps a few times in a pass.
//!
//! Between two merges a process does not see the others' steps. That is as if their windows were in its own batch, so a pixel's
//! step is shortened by the light that those give it. Away from the seams between regions there is none.

use super::super::scan::Scan;
use super::super::team::Team;
use super::detector::Fit;
use crate::linalg::add_scaled;
use crate::{Complex, Real, Scalar};

pub(super) struct Merger<'t, T> {
    team: &'t Team,
    /// The object after the latest merge.
    common: Vec<Complex<T>>,
    /// The batches from one merge to the next.
    period: usize,
    batches: usize,
}

impl<'t, T: Real> Merger<'t, T>
where
    Complex<T>: Scalar,
{
    /// For a pass of so many `batches` from x.
    pub fn new(team: &'t Team, scan: &Scan, x: &[Complex<T>], batches: usize) -> Self {
        /// The pixels of frames that a process takes for each pixel that it exchanges, which keeps merges to a twentieth of the time.
        const WORK_PER_PIXEL: usize = 16;
        /// So many pixels a pass cost next to nothing. A small object is mostly seam, and needs them.
        const TRIFLING: usize = 1 << 21;
        let object = scan.parts(x)[0];
        let affordable =
            TRIFLING.max(scan.count() / team.count * scan.window_len() / WORK_PER_PIXEL);
        let period = batches.div_ceil((affordable / object.len()).max(1)).max(1);
        Merger { team, common: object.to_vec(), period, batches }
    }

    /// Allows for the others' windows in the `weights` of this process's steps, which decay by this `relaxation`. Its `own`
    /// windows give each pixel that light.
    pub fn shorten(&self, weights: &mut [T], own: &[T], relaxation: f64) {
        let mut all = own.to_vec();
        self.team.sum(&mut all);
        let unseen = T::of(relaxation.recip() + self.period as f64 / self.batches.max(1) as f64);
        for ((weight, all), &own) in weights.iter_mut().zip(all).zip(own) {
            *weight = (weight.recip() + unseen * (all - own).max(T::zero())).recip();
        }
    }

    /// Merges if it is due after so many batches have been `taken`.
    pub fn after_batch(&mut self, taken: usize, object: &mut [Complex<T>]) {
        if taken.is_multiple_of(self.period) || taken == self.batches {
            add_scaled(-1.0, &self.common, object);
            self.team.sum(object);
            add_scaled(1.0, &self.common, object);
            self.common.copy_from_slice(object);
        }
    }

    /// Merges the rest of x, after this process has had that `fit` on so many `windows`. Returns the fit of them all.
    pub fn after_pass(self, scan: &Scan, x: &mut [Complex<T>], windows: usize, fit: Fit) -> Fit {
        let team = self.team;
        let [object_len, probe_len, corrections] = scan.lens();
        // A window's correction and its gain are its owner's.
        let (of_windows, background) =
            x[object_len + probe_len..].split_at_mut(corrections + scan.count());
        for (z, &owner) in of_windows.iter_mut().zip(team.owners.iter().cycle()) {
            *z = if owner == team.rank { *z } else { Complex::default() };
        }
        team.sum(of_windows);
        let count = windows as f64;
        let mut sums = [fit.misfit, fit.energy, count * background[0].re.real_part(), count];
        team.sum(&mut sums);
        let [misfit, energy, backgrounds, count] = sums;
        background[0].re = T::of(backgrounds / count.max(1.0));
        Fit { misfit, energy }
    }
}
