//! How a scan is read: where its positions lie, which probe starts it, and what is left out.

use super::super::Ptychography;
use super::super::arrangement::Arrangement;
use super::session::{Session, Task};
use crate::{Complex, Real, Result, Scalar};

#[derive(Clone)]
pub(super) struct Setup<T> {
    pub arrangement: Arrangement,
    pub probe: Vec<Complex<T>>,

    /// Whether a search fits them.
    pub fits_gains: bool,
    pub fits_background: bool,
    /// Pixels that are masked in every frame.
    pub shadow: Vec<u32>,
    /// Frames that are left out until the fit predicts them, and frames that are left out for good.
    pub suspects: Vec<usize>,
    pub barred: Vec<usize>,
}

impl<T: Real> Setup<T>
where
    Complex<T>: Scalar,
{
    pub fn as_given(problem: &Ptychography<'_, T>) -> Self {
        Setup {
            arrangement: Arrangement::GIVEN,
            probe: problem.guess.clone(),

            fits_gains: false,
            fits_background: false,
            shadow: Vec::new(),
            suspects: Vec::new(),
            barred: Vec::new(),
        }
    }

    pub fn uses(&self, frame: usize) -> bool {
        self.suspects.binary_search(&frame).is_err() && self.barred.binary_search(&frame).is_err()
    }

    /// The problem of some `frames`, read in this way.
    pub fn problem<'p>(
        &self,
        given: &'p Ptychography<'_, T>,
        frames: &[usize],
    ) -> Result<Ptychography<'p, T>> {
        let mut problem = given.rearranged(&self.arrangement, frames)?;
        problem.patterns.mask(&self.shadow);
        problem.start_from(self.probe.clone());
        Ok(problem)
    }

    /// A session on such a problem, which does not use the `held_out` windows.
    pub fn session<'a, 'r>(
        &self,
        task: &Task<'a, 'r, T>,
        problem: &'a Ptychography<'a, T>,
        held_out: &[usize],
    ) -> Result<Session<'a, 'r, T>> {
        let frames = &problem.optics.scan.frames;
        let used = (0..frames.len()).filter(|k| self.uses(frames[*k]) && !held_out.contains(k));
        let mut session = Session::new(task, problem, &self.arrangement, used.collect())?;
        session.barred =
            (0..frames.len()).filter(|&k| self.barred.binary_search(&frames[k]).is_ok()).collect();
        session.fits_gains = self.fits_gains;
        session.fits_background = self.fits_background;
        Ok(session)
    }
}
