//! How the noise grows with the prediction. The held samples give a first shape, and fresh ones correct it.

use super::window::Window;
use crate::NoiseLevel;
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;

use crate::solve::noise::{Observation, Round, Trimming, Variance};

/// Round k of a [`Refit`] reads this many windows times k, and one window in k.
const WINDOWS: u64 = 4;
/// From this round on they are all alike.
const LONGEST: u64 = 8;
/// No sample's variance is below this part of the mean.
const LEAST: f64 = 1e-4;

/// The noise model's shape, as a checkpoint holds it. Its mean is about one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    constant: f64,
    linear: f64,
    relative: f64,
    /// The variance is never below that of a quarter of a photon.
    least: f64,
}

impl Default for Shape {
    fn default() -> Self {
        Shape { constant: 1.0, linear: 0.0, relative: 0.0, least: 0.0 }
    }
}

impl Shape {
    pub fn of(NoiseLevel { deviation, read, gain, relative }: NoiseLevel) -> Self {
        let constant = (read / deviation).powi(2);
        let photon = gain / deviation;
        let least = (0.25 * photon * photon).max(LEAST);
        let shape =
            Shape { constant, linear: photon / deviation, relative: relative / deviation, least };
        if (constant + shape.linear + shape.relative + least).is_finite() {
            shape
        } else {
            Self::default()
        }
    }

    /// The variance, and the squared residual in units of it and of the scale.
    #[inline(always)]
    pub fn at(&self, local: &Local, per_scale: f64) -> (f64, f64) {
        let Shape { constant, linear, relative, least } = *self;
        let variance = Variance {
            constant: constant.max(least),
            linear,
            quadratic: relative * relative,
            gain: linear,
        };
        (
            variance.at(local.prediction),
            variance.rough_deviance(local.value, local.prediction, per_scale),
        )
    }

    pub fn noise(&self, scale: f64) -> NoiseLevel {
        let read = scale * self.constant.sqrt();
        let gain = scale * self.linear * scale;
        NoiseLevel { deviation: scale, read, gain, relative: scale * self.relative }
    }
}

/// The finite solver's regression of the squared residuals, each round on new samples. The first rounds
/// are short, to leave a wrong shape soon, and the later ones precise.
#[derive(Clone, Debug, Default)]
pub(super) struct Refit {
    round: Round,
    /// The unit of the round's residuals and predictions.
    unit: f64,
    /// The sums of 1, p and p² over its predictions.
    powers: [f64; 3],
    /// The rounds that have ended, and the windows since.
    rounds: u64,
    windows: u64,
}

impl Refit {
    /// Takes in a window, and returns the noise at the end of a round. `leverage` is the unknowns over the
    /// samples that the iterate rests on.
    pub fn advance(
        &mut self,
        window: &Window,
        now: NoiseLevel,
        (terms, leverage): (usize, f64),
        trimming: Trimming,
    ) -> Option<NoiseLevel> {
        let k = self.rounds.min(LONGEST - 1) + 1;
        if self.windows == 0 {
            self.begin(window, now, leverage);
        }
        if self.windows.is_multiple_of(k) {
            for local in window.informative() {
                let residual = local.value / self.unit;
                let prediction = local.prediction / self.unit;
                self.round.add(Observation { residual, prediction, weight: 1.0 }, trimming);
                let p = prediction.max(0.0);
                self.powers.iter_mut().zip([1.0, p, p * p]).for_each(|(sum, power)| *sum += power);
            }
        }
        self.windows = self.windows.saturating_add(1);
        if self.windows < WINDOWS * k * k {
            return None;
        }
        self.rounds = k;
        self.windows = 0;
        let Variance { constant, linear, quadratic, .. } = self.round.fit(terms, 0.0, trimming);
        let [count, first, second] = self.powers;
        let mean = constant + (linear * first + quadratic * second) / count;
        mean.is_normal().then(|| NoiseLevel {
            deviation: self.unit * mean.sqrt(),
            read: self.unit * constant.sqrt(),
            gain: self.unit * linear,
            relative: quadratic.sqrt(),
        })
    }

    fn begin(&mut self, window: &Window, now: NoiseLevel, leverage: f64) {
        self.unit = now.deviation;
        self.powers = [0.0; 3];
        let bright = window.informative().map(|local| local.prediction.max(0.0) / self.unit);
        let mean = bright.clone().sum::<f64>() / bright.count() as f64;
        let linear = now.gain / self.unit;
        let quadratic = now.relative.powi(2);
        let constant = (now.read / self.unit).powi(2);
        let gain = linear + quadratic * mean;
        let variance = Variance { constant, linear, quadratic, gain };
        self.round = Round::new(variance.with_floor(leverage, LEAST), mean);
    }
}

impl Taped for Shape {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.constant, self.linear, self.relative, self.least);
    }
}

impl Taped for Refit {
    fn pass(&mut self, tape: &mut Tape) {
        let [count, first, second] = &mut self.powers;
        pass!(tape: self.round, self.unit, *count, *first, *second, self.rounds, self.windows);
    }
}
