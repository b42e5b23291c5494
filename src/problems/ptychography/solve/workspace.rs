//! The buffers in which a thread takes one pattern to the detector and back.

use super::super::Ptychography;
use super::super::wave::Wave;
use super::calibration::Calibration;
use super::detector::Detector;
use crate::{Complex, Real, Scalar};
use std::sync::{Mutex, PoisonError};
use std::thread::ThreadId;

pub(super) struct Workspace<T> {
    pub wave: Wave<T>,
    pub detector: Detector<T>,
}

/// Each thread keeps its own, which then stays in its cache.
pub(super) struct Workspaces<T>(Mutex<Vec<(ThreadId, Workspace<T>)>>);

impl<T> Default for Workspaces<T> {
    fn default() -> Self {
        Workspaces(Mutex::default())
    }
}

impl<T: Real> Workspaces<T>
where
    Complex<T>: Scalar,
{
    pub fn with<R>(
        &self,
        problem: &Ptychography<'_, T>,
        work: impl FnOnce(&mut Workspace<T>) -> R,
    ) -> R {
        let thread = std::thread::current().id();
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let own = idle().extract_if(.., |(owner, _)| *owner == thread).next();
        let new = || Workspace {
            wave: problem.optics.wave(),
            detector: Detector::new(&problem.patterns),
        };
        let mut workspace = own.map_or_else(new, |(_, workspace)| workspace);
        let result = work(&mut workspace);
        idle().push((thread, workspace));
        result
    }
}

impl<T: Real> Workspace<T>
where
    Complex<T>: Scalar,
{
    /// Loads the detector with window k's prediction, and with its pattern times `scale`. Both get the `offset`.
    pub fn predict(
        &mut self,
        problem: &Ptychography<'_, T>,
        x: &[Complex<T>],
        (k, scale, offset): (usize, f64, f64),
        left_out: &[u32],
    ) {
        let scan = &problem.optics.scan;
        let calibration = Calibration::of(scan, x);
        let floor = T::of(offset + calibration.background());
        problem.optics.forward(k, scan.parts(x), &mut self.wave);
        problem.optics.intensities(
            &self.wave,
            calibration.gain(k),
            floor,
            &mut self.detector.predicted,
        );
        self.detector.load(&problem.patterns, (scan.frames[k], scale, T::of(offset)), left_out);
    }
}
