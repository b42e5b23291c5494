//! The constants as a problem's samples show them at the start.

use super::Constants;
use crate::drivers::gauge::Gauge;
use crate::engine::Current;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::{add_scaled, max_abs, norm};
use crate::samples::sampling::{Draws, Feed};
use crate::samples::{Access, Blocks, Local, Outer, Samples, pass};
use crate::{Error, Metric, Order, Problem, Result};
use ndarray::ArrayView1;
use std::sync::Arc;

/// The fewest samples that are read, if there are so many.
pub(super) const FEWEST: usize = 1024;
/// The mean of |z| for a standard normal z.
const NORMAL_MEAN: f64 = 0.8;
/// The least μ, as a fraction of L/√d. Near a solution or a saddle the mean subgradient is short, and
/// says little.
const FLATTEST: f64 = 1.0 / 3.0;

impl Constants {
    /// Estimates them at `x0`, from a pass over finite data or from about 4d samples of a stream. They
    /// are typical values and not bounds, so no theorem's guarantee carries over.
    ///
    /// - L is the root-mean-square length of the samples' subgradients g.
    /// - μ is the length of their mean, and at most 0.8(1 − √(d/m))·L/√d, which is what the flattest
    ///   direction has among m normal gradients.
    /// - R₀ is about √d times the median of loss/‖g‖. That takes most losses to be near zero at the answer.
    /// - η is the mean curvature of the residuals along the mean subgradient.
    pub fn estimate<P: Problem>(
        problem: &P,
        x0: ArrayView1<'_, P::Scalar>,
        seed: u64,
    ) -> Result<Self> {
        Self::estimate_in(None, problem, x0, seed)
    }

    /// The same with every length in a metric, but for η.
    pub(super) fn estimate_in<P: Problem>(
        metric: Option<Arc<Metric>>,
        problem: &P,
        x0: ArrayView1<'_, P::Scalar>,
        seed: u64,
    ) -> Result<Self> {
        let data = problem.data();
        let x = check::vector("x0", data.variables(), x0)?;
        let dim = x.len() * P::Scalar::PARTS;
        let mut reader = Reader::new(problem, metric.clone(), seed)?;
        let (mut gauge, mut squares, mut mean) =
            (Gauge::default(), 0.0, vec![P::Scalar::of(0.0); x.len()]);
        let mut add = |outer: Outer, [local]: [Local; 1]| squares += gauge.add(outer, local);
        let count = reader.read([&x], &mut mean, &mut add)?;
        check::non_empty("the stream", count)?;
        metric.iter().for_each(|metric| metric.whiten_gradient(&mut mean));
        let lipschitz = (squares / count as f64).sqrt();
        let distance =
            gauge.distance(dim).max(P::Scalar::PRECISION * norm(&x)).max(f64::MIN_POSITIVE.sqrt());
        if !lipschitz.is_finite() {
            return Err(Error::overflow("the samples' subgradients at `x0`"));
        }
        let must = "be a point at which most samples have a gradient, as `initialize` gives";
        check::require(lipschitz > 0.0 && distance.is_finite(), "x0", norm(&x), must)?;

        // A stream's mean is too long by its own noise, whose square is L²/count. Finite data are
        // flatter in some direction than their law is, by Marchenko and Pastur's 1 − √(d/m).
        let (noise, evenness) = match reader.feed {
            Some(_) => ((count as f64).recip(), 1.0),
            None => (0.0, 1.0 - (dim as f64 / data.count() as f64).sqrt()),
        };
        let slope = (dim as f64 * ((norm(&mean) / lipschitz).powi(2) - noise)).max(0.0).sqrt();
        let sharpness =
            lipschitz / (dim as f64).sqrt() * slope.min(NORMAL_MEAN * evenness).max(FLATTEST);

        let constants = Self::new(
            sharpness,
            reader.curvature(&x, &mean, 0.25 * distance)?,
            lipschitz,
            distance,
        )?;
        let block_len = data.blocks().map(|blocks| blocks.layout().block_len);
        Ok(Constants { samples: reader.samples, reals: dim, block_len, ..constants })
    }

    /// The samples that [`estimate`](Self::estimate) read.
    pub fn samples(&self) -> u64 {
        self.samples
    }
}

struct Reader<'p, D: Samples> {
    data: &'p D,
    /// For a stream.
    feed: Option<Feed<'p, D>>,
    current: Current<D>,
    samples: u64,
}

impl<'p, D: Samples> Reader<'p, D> {
    fn new(
        problem: &'p impl Problem<Data = D, Scalar = D::Number>,
        metric: Option<Arc<Metric>>,
        seed: u64,
    ) -> Result<Self> {
        // The run that follows should not meet the same samples.
        let draws =
            Draws { order: Order::Uniform, count: 0, capacity: 16, seed: !seed, first: None };
        let feed = (problem.access() != Access::Finite).then(|| problem.feed(draws)).transpose()?;
        Ok(Reader {
            data: problem.data(),
            feed,
            current: Current::new(problem.data(), metric),
            samples: 0,
        })
    }

    /// Shows `visit` samples at each of the points, and returns how many. The mean subgradient at the
    /// first point goes to `mean`; if that is empty, fewer samples do.
    fn read<const N: usize>(
        &mut self,
        points: [&[D::Number]; N],
        mean: &mut [D::Number],
        visit: &mut dyn FnMut(Outer, [Local; N]),
    ) -> Result<usize> {
        let wanted = if mean.is_empty() { Gauge::SAMPLES } else { FEWEST.max(4 * mean.len()) };
        let (size, mut count) = (max_abs(points[0]), 0);
        let Some(feed) = &mut self.feed else {
            if !mean.is_empty() {
                pass::mean_loss(self.data, points[0], mean, size)?;
                self.samples += self.data.count() as u64;
            }
            let found = points.map(|x| {
                let mut found = Vec::new();
                self.samples +=
                    self.current.subsample(self.data, x, wanted.min(FEWEST), &mut |i, local| {
                        found.push((i, local))
                    });
                found
            });
            for (k, &(i, _)) in found[0].iter().enumerate() {
                visit(self.data.outer(i), found.each_ref().map(|at| at[k].1));
            }
            return Ok(found[0].len());
        };

        while count < wanted {
            let (data, indices, supplied) = feed.next(feed.capacity());
            supplied?;
            for &i in indices {
                let locals = points.map(|x| self.current.linearize(data, i, x));
                if !mean.is_empty() {
                    if !locals[0].is_finite() {
                        pass::blame::<D>(count, locals[0], points[0], size)?;
                    }
                    data.add_gradient(
                        &self.current.state,
                        data.outer(i).slope(locals[0].value),
                        mean,
                    );
                }
                visit(data.outer(i), locals);
                count += 1;
            }
            if indices.is_empty() {
                break;
            }
        }
        crate::linalg::scale((count.max(1) as f64).recip(), mean);
        self.samples += count as u64;
        Ok(count)
    }

    /// η, from second differences over `length` along a direction.
    fn curvature(&mut self, x: &[D::Number], direction: &[D::Number], length: f64) -> Result<f64> {
        // Rounding must not hide it, however near the start is.
        let length = length.max(D::Number::PRECISION.powf(0.25) * norm(x));
        let [ahead, behind] = [length, -length].map(|length| {
            let mut y = x.to_vec();
            add_scaled(length / norm(direction).max(f64::MIN_POSITIVE), direction, &mut y);
            y
        });
        let (mut total, size) = (0.0, norm(x) + length);
        let count =
            self.read([x, &ahead, &behind], &mut [], &mut |outer, [at, ahead, behind]| {
                let difference = ahead.value + behind.value - 2.0 * at.value;
                let rounding = 64.0
                    * D::Number::PRECISION
                    * (at.value.abs() + at.gradient_squared.sqrt() * size);
                // A loss that bends upwards is convex, but a residual may have either sign.
                let bend = if outer == Outer::Identity || outer == Outer::Norm {
                    -difference
                } else {
                    difference.abs()
                };
                if bend > rounding && bend.is_finite() {
                    total += outer.slope(f64::MAX) * bend / length / length;
                }
            })?;
        Ok(total / count.max(1) as f64)
    }
}
