//! How much of a slope of the brightness across a scan belongs to the frames' gains.
//!
//! No pattern can tell: the slope may pass from the gains to the object, and the probe makes up for it. But flickering gains have
//! only the slope that chance gives them, and a specimen, or a microscope's pupil, is often even. Each is believed as far as it is sure.

use super::super::probe::{largest, light};
use super::session::Session;
use crate::linalg::scalar::Element;
use crate::linalg::{quantile, spread};
use crate::{Complex, Real, Scalar};

/// The strips in which a slope is measured apart, and the most lines that are read.
const STRIPS: usize = 8;
const LINES: usize = 128;
/// The pixels that each is paired with.
const PARTNERS: usize = 6;

/// A slope of the amplitude's logarithm along one axis, for each pixel.
#[derive(Clone, Copy)]
pub(super) struct Slope {
    pub value: f64,
    /// What chance alone would give its square.
    pub variance: f64,
}

/// The part of the slope `of_gains` that is to pass from them to the object at x.
pub(super) fn misplaced<T: Real>(
    session: &Session<'_, '_, T>,
    x: &[Complex<T>],
    of_gains: [Slope; 2],
) -> [f64; 2]
where
    Complex<T>: Scalar,
{
    /// Chance does not reach so many variances. What lies beyond is the specimen's, as in a wedge.
    const BEYOND_CHANCE: f64 = 9.0;
    let even = Even::of(session, x);
    [0, 1].map(|axis| {
        let Slope { value, variance: by_chance } = of_gains[axis];
        let seen = even.slope(axis);
        let total = value + seen.value;
        let of_specimen = seen.variance.max(total * total - BEYOND_CHANCE * by_chance);
        let kept = total * by_chance / (by_chance + of_specimen);
        if kept.is_finite() { value - kept } else { value }
    })
}

/// The logarithm of the amplitude that should be even, with the sign that the object's has. It is NaN where it is not lit.
struct Even {
    values: Vec<f64>,
    shape: [usize; 2],
}

impl Even {
    fn of<T: Real>(session: &Session<'_, '_, T>, x: &[Complex<T>]) -> Self
    where
        Complex<T>: Scalar,
    {
        /// As a share of the most light.
        const WELL_LIT: f64 = 0.2;
        let problem = session.problem;
        let scan = &problem.optics.scan;
        let of_probe = light(&session.probe(x), scan.window_len());
        if problem.is_fourier {
            let given = light(&problem.guess, scan.window_len());
            let values = given.iter().zip(of_probe).map(|(&given, found)| given / found);
            let values = values.map(|ratio| 0.5 * ratio.real_part().ln()).collect();
            return Even { values, shape: scan.window };
        }
        let mut totals = vec![T::zero(); scan.lens()[0]];
        scan.illuminate(&session.used, &of_probe, &mut totals, |total, _| total);
        let least = T::of(WELL_LIT * largest(totals.iter().copied()));
        let value = |(z, total): (&Complex<T>, T)| match total > least {
            true => z.modulus().ln(),
            false => f64::NAN,
        };
        Even {
            values: scan.parts(x)[0].iter().zip(totals).map(value).collect(),
            shape: scan.object,
        }
    }

    /// By the median over pairs of pixels from the two halves of a line, after Theil and Sen. On an even ground that is all but exact, whatever lies on it.
    fn slope(&self, axis: usize) -> Slope {
        let strides = [self.shape[1], 1];
        let mut pairs = Vec::new();
        for line in spread(self.shape[1 - axis], LINES) {
            let value = |at: usize| self.values[line * strides[1 - axis] + at * strides[axis]];
            let lit = Vec::from_iter((0..self.shape[axis]).filter(|&at| value(at).is_finite()));
            let (near, far) = lit.split_at(lit.len() / 2);
            for skipped in spread(far.len(), PARTNERS) {
                let partners = near.iter().zip(far.iter().cycle().skip(skipped));
                pairs.extend(
                    partners.map(|(&from, &to)| (value(to) - value(from)) / (to - from) as f64),
                );
            }
        }
        let strip_len = pairs.len().div_ceil(STRIPS).max(1);
        let slopes = Vec::from_iter(pairs.chunks_mut(strip_len).map(|strip| quantile(strip, 0.5)));
        let count = slopes.len() as f64;
        let value = slopes.iter().sum::<f64>() / count;
        let squares: f64 = slopes.iter().map(|own| (own - value).powi(2)).sum();
        // Student's variance, which few strips do not bound.
        Slope { value, variance: squares / count / (count - 3.0).max(0.0) }
    }
}
