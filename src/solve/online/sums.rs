//! A stream's fit in O(d²) numbers, which takes the samples in any order, a [`Block`] at a time.

use super::block::{Block, Joint, Linearize, basis_of, without};
use super::dissent::{Dissent, LOST, is_stuck};
use super::findings::Findings;
use super::settings::Settings;
use super::variance::{Refit, Shape};
use super::window::Window;
use crate::linalg::{all_finite, quantile};
use crate::run::tape::{Tape, Taped, pass};
use crate::samples::Local;
use crate::solve::evidence::{Coverage, Evidence, Fit, Gap, Part, Support};
use crate::solve::noise::{NORMAL_MEDIAN, Rho, Trimming};
use crate::{Noise, NoiseLevel, Scalar};
use ndarray::{Array1, Array2, Axis};

/// By so many samples a vote on an unknown is beyond chance.
const CLEAR_LEAD: u64 = 16;

/// The fit of some samples: x₀ and R of a [`Block`].
#[derive(Clone, Default)]
pub(super) struct Summary {
    pub x: Array1<f64>,
    pub root: Array2<f64>,
    inliers: u64,
}

#[derive(Clone, Default)]
pub(super) struct Sums {
    pub now: Summary,
    /// The fit when the inliers last doubled, and the factor by which the one before that was further from it
    /// than noise explains. That shows a drift, or a model that is off.
    earlier: Summary,
    excess: f64,
    variance: Shape,
    refit: Refit,
    scale: f64,
    /// The trimmed sums of the squared residuals and of one, which give the scale.
    moment: f64,
    mass: f64,
    /// The predictions' mean size.
    signal: f64,
    samples: u64,
    /// The samples that were taken in and were not stuck.
    pub support: u64,
    pub dissent: Dissent,
    /// For each unknown, the samples that see it and fit, and those that do not.
    ayes: Vec<u64>,
    noes: Vec<u64>,
    pub findings: Findings,
}

/// What the sums need to know of a problem.
pub(super) struct Context<'a, S: Scalar> {
    pub settings: &'a Settings<S>,
    pub has_intensities: bool,
    pub is_linear: bool,
}

impl Sums {
    /// Enough for a majority to mean something, and to pay for factoring R.
    pub fn block_len(reals: usize) -> usize {
        (2 * reals).max(128)
    }

    /// At the held samples' answer, before those are taken in. A problem's `symmetry` at that point is held
    /// still, or noise would move the fit far along it.
    pub fn new(
        x: Vec<f64>,
        symmetry: Option<Vec<f64>>,
        noise: NoiseLevel,
        findings: Findings,
    ) -> Self {
        let reals = x.len();
        let mut root = Array2::zeros((0, reals));
        if let Some(direction) = symmetry {
            // A move of the point's own length along it costs as much as a residual of 1,000 deviations.
            let direction = Array1::from(direction);
            let pin = &direction * (1e3 * noise.deviation / direction.dot(&direction));
            root = if pin.sum().is_finite() { pin.insert_axis(Axis(0)) } else { root };
        }
        Sums {
            now: Summary { x: x.into(), root, inliers: 0 },
            variance: Shape::of(noise),
            scale: noise.deviation,
            ayes: vec![0; reals],
            noes: vec![0; reals],
            findings,
            ..Sums::default()
        }
    }

    /// Whether it could be the sums of a run on so many real unknowns.
    pub fn fits(&self, reals: usize) -> bool {
        let is_whole = |summary: &Summary| {
            summary.x.len() == reals
                && summary.root.ncols() == reals
                && summary.root.nrows() <= reals
        };
        let counts = [self.samples, self.support, self.now.inliers, self.earlier.inliers];
        is_whole(&self.now)
            && (self.earlier.inliers == 0 || is_whole(&self.earlier))
            && all_finite(&self.now.x.to_vec())
            && self.scale.is_normal()
            && [self.ayes.len(), self.noes.len()] == [reals; 2]
            && counts.iter().chain(&self.ayes).chain(&self.noes).all(|&count| count < u64::MAX / 4)
    }

    /// The scale that fits to the tolerance.
    fn least_scale<S: Scalar>(&self, settings: &Settings<S>) -> f64 {
        (settings.tolerance * self.signal).max(f64::MIN_POSITIVE.sqrt())
    }

    pub fn is_exact<S: Scalar>(&self, settings: &Settings<S>) -> bool {
        self.scale <= self.least_scale(settings)
    }

    /// Takes in a block, unless most of it dissents.
    pub fn take<S: Scalar>(
        &mut self,
        linearize: &Linearize<'_>,
        measurements: &[f64],
        context: &Context<'_, S>,
    ) {
        let settings = context.settings;
        let len = measurements.len() as u64;
        let is_first = self.samples == 0;
        if context.is_linear {
            self.release_outvoted(S::PRECISION);
        }
        if is_first {
            self.signal =
                quantile(&mut Vec::from_iter(measurements.iter().map(|value| value.abs())), 0.5);
            self.scale = self.scale.max(self.least_scale(settings));
        }
        // R keeps the weights as the curvature, which is true of this loss and not of the bisquare.
        let rho = if settings.reject_outliers { Rho::TAPERED } else { Rho::SQUARES };
        let Summary { x: centre, root, .. } = &self.now;
        let block = Block {
            linearize,
            centre,
            root,
            variance: self.variance,
            scale: self.scale,
            rho,
            precision: S::PRECISION,
        };
        let fit =
            |block: &Block<'_>| if is_first { block.descend(1.0) } else { self.best_joint(block) };
        let mut joint = fit(&block);
        let barred = block.chance_fits(&joint);
        if !barred.is_empty() {
            joint = fit(&Block { linearize: &|x| without(&barred, linearize(x)), ..block });
        }
        let squares = Vec::from_iter(joint.locals.iter().map(|local| block.squared(local)));
        let moved = block.earlier_squares(&joint.x);
        let fitting = Vec::from_iter(squares.iter().map(|&squared| !rho.rejects(squared)));
        let inliers = fitting.iter().filter(|&&fits| fits).count() as u64;
        let is_stuck = is_stuck(measurements, centre.len() / S::PARTS);
        let agrees = is_first || inliers as f64 >= LOST * len as f64;
        if is_stuck && !agrees {
            return;
        }
        self.samples += len;
        let is_outvoted = self.count_votes(&joint.jacobian, &fitting);
        // Samples that fit far more closely than the noise allows speak against the noise, but weakly.
        let is_tight = !self.is_exact(settings)
            && quantile(&mut squares.clone(), 0.5) < (0.25 * NORMAL_MEDIAN).powi(2);
        match () {
            () if !agrees => return self.dissent.add(len),
            () if is_stuck => {}
            () if is_outvoted => self.dissent.add(2 * len),
            () if is_tight => self.dissent.add(len / 4),
            () => self.dissent.answer(len),
        }
        self.support += if is_stuck || (is_tight && !is_first) { 0 } else { len };
        self.now = Summary { x: joint.x, root: joint.root, inliers: self.now.inliers + inliers };
        let window = Window { locals: joint.locals, measurements: measurements.to_vec() };
        self.findings.compare(window.median_errors());
        self.fit_noise(&window, &squares, moved, context);
        if self.now.inliers >= 2 * self.earlier.inliers {
            self.excess = self.drift();
            self.earlier = self.now.clone();
        }
    }

    /// Samples that see something new are far from the point through no fault of theirs, and a descent at the
    /// noise's own scale would never take them in.
    fn best_joint(&self, block: &Block<'_>) -> Joint {
        /// Beyond so many deviations a residual is lost in the rounding of the rest.
        const WIDEST: f64 = 1e14;
        let near = block.descend(1.0);
        let squares = near.locals.iter().map(|local| block.squared(local));
        let kept = squares.clone().filter(|&squared| !block.rho.rejects(squared)).count() as f64;
        let usual = self.now.inliers as f64 / self.samples as f64;
        let is_usual = kept >= 0.85 * usual * near.locals.len() as f64;
        let widening = squares.fold(0.0, f64::max).sqrt().min(WIDEST);
        if (is_usual && block.root.nrows() == block.centre.len()) || widening < block.rho.cutoff() {
            return near;
        }
        let wide = block.descend(widening);
        if block.loss(&wide) < block.loss(&near) { wide } else { near }
    }

    /// Forgets what earlier samples said of an unknown that later ones have outvoted, so that those can set it.
    /// R loses its part along that unknown's column, which leaves what it knew whatever the unknown's value.
    fn release_outvoted(&mut self, precision: f64) {
        let is_outvoted = |j: usize| self.noes[j] > self.ayes[j] + CLEAR_LEAD;
        // An unknown that most samples see is outvoted by a jump of the whole signal, which is a fresh start's job.
        let is_local = |j: usize| self.ayes[j] < self.now.inliers / 2;
        let Some(j) = (0..self.ayes.len()).find(|&j| is_outvoted(j) && is_local(j)) else { return };
        let root = &mut self.now.root;
        let lengths = root.map_axis(Axis(0), |column| column.dot(&column).sqrt());
        if lengths[j] > 0.0 {
            let along = &root.column(j) / lengths[j];
            let overlaps = along.dot(root).insert_axis(Axis(0));
            *root -= &along.insert_axis(Axis(1)).dot(&overlaps);
            root.column_mut(j).fill(0.0);
            *root = basis_of(root, precision).duals;
        }
        self.earlier = Summary::default();
        self.ayes[j] = 0;
        self.noes[j] = 0;
    }

    /// Returns whether the block has added to the votes against an unknown that is outvoted.
    fn count_votes(&mut self, jacobian: &Array2<f64>, fitting: &[bool]) -> bool {
        let mut is_outvoted = false;
        for ((column, ayes), noes) in
            jacobian.columns().into_iter().zip(&mut self.ayes).zip(&mut self.noes)
        {
            let seeing = column.iter().zip(fitting).filter(|(entry, _)| **entry != 0.0);
            let against = seeing.clone().filter(|(_, fits)| !**fits).count() as u64;
            *ayes += seeing.count() as u64 - against;
            *noes += against;
            is_outvoted |= against > 0 && *noes > *ayes + CLEAR_LEAD;
        }
        is_outvoted
    }

    /// `moved` is what the block's step added to the earlier samples' squares.
    fn fit_noise<S: Scalar>(
        &mut self,
        window: &Window,
        squares: &[f64],
        moved: f64,
        context: &Context<'_, S>,
    ) {
        let settings = context.settings;
        let trimming = Trimming::of(settings.reject_outliers);
        let size = |local: &Local| local.prediction.abs();
        let share = window.locals.len() as f64 / self.samples as f64;
        self.signal += share * (window.quantile(0.5, size) - self.signal);
        self.moment += moved;
        for &squared in squares {
            let weight = trimming.rho.weight(squared);
            self.mass += weight;
            self.moment += weight * squared * self.scale * self.scale;
        }
        if matches!(settings.noise, Noise::Known { .. }) {
            return;
        }
        let spare = trimming.normal_variance * (self.mass - self.now.root.nrows() as f64).max(1.0);
        let terms = settings.noise.terms(context.has_intensities);
        let leverage = self.now.x.len() as f64 / self.now.inliers as f64;
        let noise = self.noise();
        if let Some(noise) = (terms > 1)
            .then(|| self.refit.advance(window, noise, (terms, leverage), trimming))
            .flatten()
        {
            self.variance = Shape::of(noise);
            self.moment = noise.deviation.powi(2) * spare;
        }
        self.scale = (self.moment / spare)
            .sqrt()
            .clamp(0.0, f64::MAX.sqrt())
            .max(self.least_scale(settings));
    }

    pub fn noise(&self) -> NoiseLevel {
        self.variance.noise(self.scale)
    }

    /// How far the earlier samples find the fit from their own, over what noise explains. This is Hausman's test.
    fn drift(&self) -> f64 {
        let added = 1.0 - self.earlier.inliers as f64 / self.now.inliers as f64;
        if self.earlier.inliers == 0 || added == 0.0 {
            return 0.0;
        }
        let squares = self.earlier.root.dot(&(&self.now.x - &self.earlier.x)).pow2().sum();
        (squares / (added * self.now.x.len() as f64)).sqrt() / self.scale
    }

    /// Each unknown's standard error.
    pub fn standard_errors(&self, precision: f64) -> Array1<f64> {
        /// Chance reaches this with few unknowns.
        const CHANCE: f64 = 2.0;
        let excess =
            Some(self.drift().max(self.excess)).filter(|&excess| excess > CHANCE).unwrap_or(1.0);
        let vectors = basis_of(&self.now.root, precision).vectors;
        vectors.map_axis(Axis(0), |column| excess * self.scale * column.dot(&column).sqrt())
    }

    /// Whether every unknown has a clear majority.
    pub fn is_carried(&self) -> bool {
        self.now.root.nrows() == self.now.x.len()
            && self.ayes.iter().zip(&self.noes).all(|(ayes, noes)| *ayes >= noes + CLEAR_LEAD)
    }

    /// The fit is poor while the dissent casts doubt on it.
    pub fn evidence<S: Scalar>(
        &self,
        settings: &Settings<S>,
        is_linear: bool,
        error: f64,
    ) -> Evidence {
        let reals = self.now.x.len();
        let mut evidence = self.findings.evidence(reals, is_linear, error);
        let named = |unknowns: Vec<usize>| {
            let mut unknowns = Vec::from_iter(unknowns.iter().map(|j| j / S::PARTS));
            unknowns.dedup();
            unknowns
        };
        if self.now.root.nrows() < reals {
            let dependent = basis_of(&self.now.root, S::PRECISION).dependent_columns();
            evidence.gap = evidence.gap.or(Some(Gap::Dependent(named(dependent))));
        }
        let outvoted = Vec::from_iter((0..reals).filter(|&j| self.noes[j] >= self.ayes[j].max(1)));
        if !outvoted.is_empty() {
            evidence.coverage = Coverage::of(Support::Outvoted, Part::Unknowns(named(outvoted)));
        }
        if 2 * self.now.inliers > self.samples && !self.dissent.casts_doubt(self.support, 0) {
            evidence.fit = if self.is_exact(settings) { Fit::Exact } else { Fit::Noisy };
        }
        evidence
    }
}

impl Taped for Summary {
    fn pass(&mut self, tape: &mut Tape) {
        let mut x = self.x.to_vec();
        let mut root = Vec::from_iter(self.root.iter().copied());
        pass!(tape: x, root, self.inliers);
        let shape = (root.len() / x.len().max(1), x.len());
        self.root = Array2::from_shape_vec(shape, root).unwrap_or_default();
        self.x = x.into();
    }
}

impl Taped for Sums {
    fn pass(&mut self, tape: &mut Tape) {
        pass!(tape: self.now, self.earlier, self.excess, self.variance, self.refit, self.scale, self.moment, self.mass);
        pass!(tape: self.signal, self.samples, self.support, self.dissent, self.ayes, self.noes, self.findings);
    }
}
