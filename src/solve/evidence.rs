//! What is known of a point. Every kind of data fills in the same struct.

use super::prediction::Prediction;

#[derive(Clone, Debug, Default)]
pub(crate) struct Evidence {
    pub subject: Subject,
    /// What the user calls the unknowns, if anything.
    pub names: Vec<String>,
    /// What the data leave open, whatever the point.
    pub gap: Option<Gap>,
    /// Another reading of the data that fits far better, and what to do about it.
    pub refutation: Option<String>,
    pub fit: Fit,
    /// The measurements that say something, and those of them that fit.
    pub measurements: usize,
    pub inliers: usize,
    /// The typical residual relative to the signal.
    pub level: f64,
    /// The residuals' M-scale, by which two noisy fits are ranked.
    pub scale: f64,
    /// Whether further steps would move the point by much less than its error.
    pub is_settled: bool,
    /// Whether the fit is closer than chance could make it, with no need to hold measurements out.
    pub is_significant: bool,
    /// What the residuals hold besides noise.
    pub pattern: Option<Pattern>,
    pub coverage: Coverage,
    /// The expected error over the answer's size, if the model is nearly linear across it.
    pub relative_error: Option<f64>,
    /// Whether the loss has one basin, so that no second start is needed.
    pub is_unimodal: bool,
    /// The independent starts, besides the first, that ended at this point.
    pub confirmations: usize,
    /// How this fit, or one that agrees with it, did on measurements that it never saw.
    pub prediction: Option<Prediction>,
    /// A change of the point that no measurement could show, but that spoils no prediction of them.
    pub ambiguity: Option<&'static str>,
}

/// The kind of data, which sets the advice that a failure gets.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Subject {
    #[default]
    Samples,
    /// A user's residuals. Their measurements are hidden, so there is no trivial model to beat.
    Residuals,
    /// The same with their measurements.
    Curve,
    Matrix,
    #[cfg(feature = "fourier")]
    Scan,
    Stream,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Gap {
    TooFew {
        measurements: usize,
        unknowns: usize,
    },
    /// A combination of these unknowns changes no prediction. The list is empty if they are not known.
    Dependent(Vec<usize>),
    /// Another cause, and its remedy.
    Other(&'static str),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Fit {
    /// Most measurements do not fit, or a trivial model fits them as well.
    #[default]
    Poor,
    /// The inliers fit to within a noise that is fitted to them.
    Noisy,
    /// The inliers fit to the tolerance.
    Exact,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Pattern {
    /// The mean residual depends on the prediction.
    Brightness,
    /// Neighbours on the detector err together.
    Neighbours,
    /// A matrix of one more rank fits better.
    Component,
    /// The residuals exceed the noise that is stated, or that counts have.
    Excess,
    /// Some rows or columns are much noisier than the rest.
    Uneven(Part),
    /// Another, in words.
    Other(&'static str),
}

/// Whether the inliers pin down every part of the answer.
#[derive(Clone, Debug, Default)]
pub(crate) struct Coverage {
    pub support: Support,
    /// Where the support is weakest.
    pub part: Part,
    /// Whether a component of a matrix lives on a row or two, where it can absorb outliers.
    pub is_spiky: bool,
    /// Whether the measurements are such that a distant answer might fit more of them.
    pub has_rivals: bool,
    /// Of a noisy regression: for each part on which the outliers tie with the inliers or outvote them, the
    /// change of the working point that would fit them.
    pub disputed: Vec<Vec<f64>>,
}

impl Coverage {
    pub fn of(support: Support, part: Part) -> Self {
        Coverage { support, part, ..Coverage::default() }
    }

    /// Takes another finding, if it is worse.
    pub fn lower_to(&mut self, support: Support, part: &Part) {
        if support < self.support {
            self.support = support;
            self.part = part.clone();
        }
    }
}

/// How the measurements that see a direction vote on it, from worst to best.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Support {
    /// More of them do not fit.
    Outvoted,
    /// As many do not fit.
    Tied,
    /// Most of those that fit measure one value.
    Stuck,
    /// So few fit beyond the unknowns that it could be chance.
    Unproven,
    /// Nothing speaks against it, and too little for it.
    Open,
    /// Its part of the problem has a majority, but only with the rows that the direction avoids.
    Narrow,
    #[default]
    Carried,
}

/// A part of the problem, by the user's own numbers.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Part {
    #[default]
    Unnamed,
    Unknowns(Vec<usize>),
    /// The part that these measurements see.
    SeenBy(Vec<usize>),
    Lines {
        rows: Vec<usize>,
        columns: Vec<usize>,
    },
    #[cfg(feature = "fourier")]
    Frames(Vec<usize>),
}

impl Part {
    /// Some lines of a matrix of so many `rows`, whose columns are numbered after those.
    pub fn lines(lines: impl Iterator<Item = usize>, rows: usize) -> Self {
        let (own, others): (Vec<usize>, Vec<usize>) = lines.partition(|&line| line < rows);
        Part::Lines { rows: own, columns: others.iter().map(|line| line - rows).collect() }
    }
}

impl Evidence {
    pub fn is_spotless(&self) -> bool {
        self.inliers == self.measurements
    }

    pub fn is_confirmed(&self) -> bool {
        self.is_unimodal || self.confirmations > 0
    }
}
