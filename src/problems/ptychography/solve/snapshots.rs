//! The points that a long solve hands out as it goes, so that another can start from them.

use crate::Complex;
use ndarray::ArrayView1;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

pub(super) type Save<'s, T> = &'s mut (dyn FnMut(ArrayView1<'_, Complex<T>>) + Send);

/// [`Snapshots`] with its lifetime erased.
pub(super) trait Offer<T>: Sync {
    /// Saves the `point` if it is time to.
    fn offer(&self, point: &dyn Fn() -> Vec<Complex<T>>);
}

pub(super) struct Snapshots<'s, T> {
    save: Save<'s, T>,
    interval: Duration,
    latest: Instant,
}

impl<'s, T> Snapshots<'s, T> {
    pub fn new(save: Save<'s, T>, interval: Duration) -> Mutex<Self> {
        Mutex::new(Snapshots { save, interval, latest: Instant::now() })
    }
}

impl<T> Offer<T> for Mutex<Snapshots<'_, T>> {
    fn offer(&self, point: &dyn Fn() -> Vec<Complex<T>>) {
        let mut snapshots = self.lock().unwrap_or_else(PoisonError::into_inner);
        if snapshots.latest.elapsed() >= snapshots.interval {
            (snapshots.save)(point()[..].into());
            snapshots.latest = Instant::now();
        }
    }
}
