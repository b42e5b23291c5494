//! What a sample of the frames shows of the detector: its marks, its saturation and its noise.

use super::Patterns;
use crate::linalg::{quantile, sort, sorted_by, spread};

/// The frames that are looked at.
pub(super) const SAMPLED: usize = 32;
/// So many equal values are no coincidence.
const REPEATED: usize = 8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Recording {
    /// A value beyond these is a mark, and no measurement.
    pub least: f64,
    pub most: f64,
    /// Whether any mark was seen.
    pub has_marks: bool,
    /// The value that stands for itself or more; infinite if there is none.
    pub saturation: f64,
    /// What one photon adds to a value, or zero if the frames do not show it.
    pub photon: f64,
    /// The variance of a value whose mean is zero. It is negative where a dark level was left in.
    pub read_variance: f64,
}

impl Recording {
    pub const PLAIN: Self = Recording {
        least: f64::NEG_INFINITY,
        most: f64::INFINITY,
        has_marks: false,
        saturation: f64::INFINITY,
        photon: 0.0,
        read_variance: 0.0,
    };

    /// The pixels that hold one negative value in every frame, as a detector's gaps do.
    pub fn marked_pixels(patterns: &Patterns<'_>) -> Vec<u32> {
        let mut constant = Vec::new();
        each_sampled(patterns, |frame| {
            if constant.is_empty() {
                constant = frame.to_vec();
            }
            for (constant, value) in constant.iter_mut().zip(frame) {
                *constant = if constant == value { *value } else { 0.0 };
            }
        });
        let marked = (0..).zip(constant).filter(|(_, value)| *value < 0.0).map(|(at, _)| at);
        marked.filter(|_| patterns.count >= REPEATED).collect()
    }

    /// The values that are marks or saturated.
    pub fn limits(patterns: &Patterns<'_>) -> Self {
        let mut recording = Self::PLAIN;
        let mut negatives = Vec::new();
        each_sampled(patterns, |frame| {
            let negative = frame.iter().filter(|&&value| value < 0.0);
            negatives.extend(negative.take(1024));
        });
        sort(&mut negatives);
        negatives.dedup();
        if let Some(&lowest) = negatives.first() {
            // Noise takes many negative values, all of about one size. Sentinels are one or two.
            let is_noise = negatives.len() > 2;
            recording.least = if is_noise { 10.0 * negatives[negatives.len() / 2] } else { 0.0 };
            recording.has_marks = lowest < recording.least;
        }
        let mut top = Top::below(patterns, f64::INFINITY);
        // Detectors mark with the largest integer of their bits, or the one before. As a float it may round up.
        let power = top.value.log2().round().exp2();
        if power >= 256.0 && (power - 2.0..=power).contains(&top.value) && top.count_below > 0 {
            recording.most = (power - 2.5).min(power.next_down());
            recording.has_marks = true;
            top = Top::below(patterns, recording.most);
        }
        if top.is_piled_up() {
            recording.saturation = top.value;
        }
        recording
    }

    /// Adds the size of a photon and the read noise.
    pub fn with_noise(patterns: &Patterns<'_>) -> Self {
        let step = lattice(patterns);
        let plain = Recording { photon: step, ..patterns.recording };
        let Some(Groups { dim, bright }) = Groups::of(patterns) else { return plain };
        // Noise that dim pixels have beyond their counts' is the detector's. Speckle varies only by as much as its mean.
        let excess = dim.variance - dim.covariance - step * dim.mean.max(0.0);
        let has_read_noise = excess > 0.5 * dim.variance
            && excess > step * step
            && excess > 4.0 * dim.mean * dim.mean;
        match bright.and_then(|bright| photon_transfer(dim, bright)) {
            Some(photon) if photon > 1.5 * step => Recording {
                photon,
                read_variance: dim.variance - dim.covariance - photon * dim.mean,
                ..plain
            },
            _ => Recording { read_variance: if has_read_noise { excess } else { 0.0 }, ..plain },
        }
    }
}

fn each_sampled(patterns: &Patterns<'_>, mut visit: impl FnMut(&[f64])) {
    let mut frame = vec![0.0; patterns.len()];
    for k in spread(patterns.count, SAMPLED) {
        patterns.read(k, (1.0, f64::NAN), &mut frame);
        visit(&frame);
    }
}

/// The largest of the sampled values.
struct Top {
    value: f64,
    count: usize,
    count_below: usize,
    /// Those that are within a tenth of it, or within one and a half.
    count_near: usize,
}

impl Top {
    fn below(patterns: &Patterns<'_>, limit: f64) -> Self {
        let mut value = 0.0;
        each_sampled(patterns, |frame| {
            value = frame
                .iter()
                .fold(value, |top, &own| if own > top && own <= limit { own } else { top });
        });
        let mut top = Top { value, count: 0, count_below: 0, count_near: 0 };
        let near = (0.9 * value).min(if value > 2.0 { value - 1.5 } else { value });
        each_sampled(patterns, |frame| {
            top.count += frame.iter().filter(|&&own| own == value).count();
            top.count_below += frame.iter().filter(|&&own| own < value).count();
            top.count_near += frame.iter().filter(|&&own| own < value && own >= near).count();
        });
        top
    }

    /// Whether values run up to it and stop there. A stuck pixel has none near it.
    fn is_piled_up(&self) -> bool {
        self.count >= REPEATED
            && self.count_near > 0
            && 2 * self.count > self.count_near + 2 * REPEATED
    }
}

/// The step of which a sample of the values are all multiples, as photon counts are in any unit; zero if there is none.
fn lattice(patterns: &Patterns<'_>) -> f64 {
    let mut sample = Vec::new();
    each_sampled(patterns, |frame| sample.extend(spread(frame.len(), 512).map(|at| frame[at])));
    sample.retain(|value| !value.is_nan());
    sort(&mut sample);
    let gaps = sample.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
    // The least values have the least rounding.
    let step = gaps.take(64).fold(f64::INFINITY, f64::min);
    let is_multiple = |value: &f64| (value / step - (value / step).round()).abs() < 0.05;
    let mut least = sample.iter().filter(|&&value| value > 0.0).take(1024);
    let is_coarse = least.clone().next().is_some_and(|value| *value < 1e5 * step);
    if step.is_finite() && is_coarse && least.all(is_multiple) { step } else { 0.0 }
}

/// How a pixel, or a group of them, varies from frame to frame.
#[derive(Clone, Copy, Default)]
struct Moments {
    mean: f64,
    variance: f64,
    /// With the next pixel.
    covariance: f64,
    /// The third central moment.
    skew: f64,
}

/// Pixels that vary independently, as noise makes them. The specimen varies a pixel too, but varies its neighbour with it.
struct Groups {
    dim: Moments,
    bright: Option<Moments>,
}

impl Groups {
    fn of(patterns: &Patterns<'_>) -> Option<Self> {
        /// The most correlation between neighbours in a group. What they share is taken off their variance.
        const WHITE: f64 = 0.2;
        /// The groups, each a third as bright as the last; and the least pixels in one.
        const GROUPS: i32 = 3;
        const FEWEST: usize = 32;
        let mut pixels = moments(patterns)?;
        pixels.retain(|pixel| (pixel.variance + pixel.covariance).is_finite());
        let pixels = sorted_by(pixels, |pixel| pixel.mean);
        let darkest = pixels.get(pixels.len() / 4)?.mean;
        let brightest = pixels.get(pixels.len().checked_sub(FEWEST)?)?.mean - darkest;
        // The edges lie far above the noise of a dim pixel's mean, or sorting by that would bias it.
        let edge = |group: i32| {
            pixels.partition_point(|pixel| {
                group == 0 || pixel.mean - darkest < brightest / 3f64.powi(group)
            })
        };
        let noise =
            (quantile(&mut Vec::from_iter(pixels.iter().map(|pixel| pixel.variance)), 0.25)
                / SAMPLED as f64)
                .sqrt();
        let dim = pooled(
            &pixels[..pixels
                .partition_point(|pixel| pixel.mean <= darkest + 5.0 * noise)
                .max(pixels.len() / 4)],
        );
        let groups =
            (0..GROUPS).map(|group| &pixels[edge(group + 1).min(edge(group))..edge(group)]);
        let is_white = |group: &Moments| group.covariance.abs() <= WHITE * group.variance;
        let bright = groups.filter(|group| group.len() >= FEWEST).map(pooled).find(is_white);
        is_white(&dim).then_some(Groups { dim, bright })
    }
}

/// Janesick's photon transfer: variance = read variance + photon·mean.
fn photon_transfer(dim: Moments, bright: Moments) -> Option<f64> {
    let photon = (bright.variance - bright.covariance - dim.variance + dim.covariance)
        / (bright.mean - dim.mean);
    // A count's third moment is a photon times its variance. Fine speckle, which is white too, has up to twice that.
    let is_counted = (0.7..1.35)
        .contains(&((bright.skew - dim.skew) / (bright.variance - dim.variance) / photon));
    (is_counted && bright.variance > 2.0 * dim.variance && photon.is_normal()).then_some(photon)
}

fn moments(patterns: &Patterns<'_>) -> Option<Vec<Moments>> {
    let count = spread(patterns.count, SAMPLED).len() as f64;
    let mut pixels = vec![Moments::default(); patterns.len()];
    each_sampled(patterns, |frame| {
        pixels.iter_mut().zip(frame).for_each(|(pixel, value)| pixel.mean += value / count);
    });
    each_sampled(patterns, |frame| {
        for at in 1..frame.len() {
            let own = frame[at - 1] - pixels[at - 1].mean;
            let next = frame[at] - pixels[at].mean;
            pixels[at - 1].variance += own * own / (count - 1.0);
            pixels[at - 1].skew += own.powi(3) * count / ((count - 1.0) * (count - 2.0));
            pixels[at - 1].covariance += own * next / (count - 1.0);
        }
    });
    (patterns.count >= SAMPLED).then_some(pixels)
}

/// The means over the pixels that no spike has hit.
fn pooled(pixels: &[Moments]) -> Moments {
    let usual = quantile(&mut Vec::from_iter(pixels.iter().map(|pixel| pixel.variance)), 0.75);
    let kept = pixels.iter().filter(|pixel| pixel.variance <= 8.0 * usual);
    let mean = |part: fn(&Moments) -> f64| {
        kept.clone().map(part).sum::<f64>() / kept.clone().count() as f64
    };
    Moments {
        mean: mean(|pixel| pixel.mean),
        variance: mean(|pixel| pixel.variance),
        covariance: mean(|pixel| pixel.covariance),
        skew: mean(|pixel| pixel.skew),
    }
}
