//! Problems whose samples arrive one at a time and are not kept.

use crate::errors::check;
use crate::linalg::random::{self, Generator};
use crate::linalg::scalar::Element;
use crate::samples::buffer::Buffer;
use crate::samples::held::Held;
use crate::samples::sampling::{Draws, Feed};
use crate::samples::{Access, Problem};
use crate::{Error, Result, Scalar};
use std::fmt;
use std::sync::{Mutex, PoisonError};

type Draw<'a, S> = Box<dyn Fn(&mut Generator, &mut [S]) -> Result<Option<f64>> + Send + Sync + 'a>;

/// Where a [`Stream`] gets its samples. A sample is a row of numbers and one measurement or label.
pub struct Source<'a, S> {
    draw: Draw<'a, S>,
    access: Access,
}

impl<'a, S: Scalar> Source<'a, S> {
    /// `draw(rng, row)` fills the row and returns its measurement, or `None` to end the stream.
    ///
    /// Each run and each trial of an ensemble has its own `rng`, made from the run's seed. Draw
    /// from it alone, and the result is the same on any number of threads. So a second run with the
    /// same seed **replays the first one's samples**: to go on from its point, give another seed.
    pub fn generator(
        draw: impl Fn(&mut Generator, &mut [S]) -> Option<S::Real> + Send + Sync + 'a,
    ) -> Self {
        let draw = Box::new(move |rng: &mut Generator, row: &mut [S]| {
            Ok(draw(rng, row).map(Element::real_part))
        });
        Source { draw, access: Access::Generated }
    }

    /// Takes (row, measurement) pairs from an iterator, never more than a run plans to use. A row is
    /// anything that iterates over numbers, such as a `Vec` or an `Array1`. The iterator must
    /// be `Send`: of an ndarray, take `iter().copied()` and not `into_iter()`. An ensemble's trials
    /// run one after another.
    ///
    /// A run need not read them all: by default [`mba`](crate::mba) stops at a random step. To have
    /// every sample used, [feed](Self::fed) them.
    pub fn iterator<R: IntoIterator<Item = S>>(
        samples: impl IntoIterator<Item = (R, S::Real), IntoIter: Send + 'a>,
    ) -> Self {
        let samples = Mutex::new(samples.into_iter());
        let draw = Box::new(move |_: &mut Generator, row: &mut [S]| {
            let sample = samples.lock().unwrap_or_else(PoisonError::into_inner).next();
            let Some((values, measurement)) = sample else { return Ok(None) };
            let mut values = values.into_iter();
            let filled = row.iter_mut().zip(&mut values).map(|(slot, value)| *slot = value).count();
            let found = filled + values.take(1 << 20).count();
            if found != row.len() {
                return Err(Error::bad_sample(0, "row length", found as f64));
            }
            Ok(Some(measurement.real_part()))
        });
        Source { draw, access: Access::Shared }
    }

    /// No samples of its own, for a stream whose batches you will feed to an
    /// [`Online`](crate::Online) or an [`OnlineRmba`](crate::OnlineRmba).
    pub fn fed() -> Self {
        Source { draw: Box::new(|_, _| Ok(None)), access: Access::Shared }
    }
}

impl<S> fmt::Debug for Source<'_, S> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Source").field(&self.access).finish()
    }
}

/// The streaming form of the problem `D`, made by that problem's `stream` function.
///
/// It has a `solve` of its own, and works with every stochastic driver but `incremental` and
/// `line_search`, which need a finite sum. A driver keeps at most 256 of its rows. A stream that ends
/// stops a driver with [`Status::StreamEnded`](crate::Status::StreamEnded).
#[derive(Debug)]
pub struct Stream<'a, D: Buffer> {
    pub(crate) shape: D,
    source: Source<'a, D::Number>,
}

impl<'a, D: Buffer> Stream<'a, D> {
    pub(crate) fn new(shape: D, source: Source<'a, D::Number>) -> Self {
        Stream { shape, source }
    }

    /// Fills the row and returns its measurement, both unchecked.
    pub(crate) fn draw(&self, rng: &mut Generator, row: &mut [D::Number]) -> Result<Option<f64>> {
        (self.source.draw)(rng, row)
    }
}

impl<D: Buffer> Problem for Stream<'_, D> {
    type Scalar = D::Number;
    type Data = D;

    fn data(&self) -> &D {
        &self.shape
    }

    fn access(&self) -> Access {
        self.source.access
    }

    fn feed<'f>(&'f self, draws: Draws<'f, D::Number>) -> Result<Feed<'f, D>> {
        let (Draws { capacity, seed, mut first, .. }, len) = (draws, self.shape.sample_len());
        check::allocation::<D::Number>("batch", &[capacity, len])?;
        let mut row = vec![D::Number::of(0.0); len];
        let (mut rng, mut drawn) = (random::seeded(seed, 1), 0);
        let mut next = move |buffer: &mut D, slot: usize| -> Result<bool> {
            let Some(measurement) = self.draw(&mut rng, &mut row)? else { return Ok(false) };
            buffer.admit(slot, &row, measurement)?;
            first = first.filter(|held| {
                held.lock().unwrap_or_else(PoisonError::into_inner).keep_few(&row, measurement)
            });
            Ok(true)
        };
        let refill = move |buffer: &mut D, wanted: usize| {
            for slot in 0..wanted {
                match next(buffer, slot) {
                    Ok(true) => drawn += 1,
                    Ok(false) => return (slot, Ok(())),
                    Err(error) => return (slot, Err(error.numbered(drawn))),
                }
            }
            (wanted, Ok(()))
        };
        Ok(Feed::stream(self.shape.with_room(capacity), capacity, Box::new(refill)))
    }

    fn of_held(&self, held: &Held<D::Number>) -> Option<D> {
        held.problem(&self.shape)
    }
}
