//! Finds out whether measurements are far from isotropic, and whitens them if so.

use super::isotropy::Isotropy;
use super::task::Task;
use super::whitening::{Round, has_settled};
use crate::errors::check;
use crate::linalg::norm;
use crate::linalg::scalar::Scalar;
use crate::linalg::scalar::{as_reals, from_reals};
use crate::operators::{Handle, Measurements, Rescaled, Rows};
use crate::solve::Run;
use crate::solve::Signal;
use crate::solve::evidence::Gap;
use crate::solve::samples::{ColumnMap, Coordinates, Diagonal, Recovery};
use std::ops::Range;

/// Measurements in the form that `solve` works on: AW, for a change of variables x = W·z.
pub(super) struct Conditioned<'a, S: Scalar> {
    original: &'a Measurements<'a, S>,
    rows: Option<Rows<'static, S>>,
    operator: Option<Rescaled<'a, S>>,
    map: Box<dyn ColumnMap>,
    /// About the factor by which W can magnify a relative error.
    magnification: f64,
    generic: bool,
    continuous: bool,
    gap: Option<Gap>,
}

impl<'a, S: Scalar> Conditioned<'a, S> {
    /// W keeps a real signal real, and a non-negative one non-negative.
    pub fn new(
        original: &'a Measurements<'a, S>,
        task: &Task<'_, S>,
        signal: Signal,
    ) -> crate::Result<Self> {
        let real_only = signal != Signal::Any && S::PARTS == 2;
        let diagonal = |entries: &[f64]| {
            let parts = |&entry: &f64| {
                [entry, if real_only { 0.0 } else { entry }].into_iter().take(S::PARTS)
            };
            Box::new(Diagonal(entries.iter().flat_map(parts).collect()))
        };
        let mut this = Conditioned {
            original,
            rows: None,
            operator: None,
            map: if real_only {
                diagonal(&vec![1.0; original.dim()])
            } else {
                Box::new(Identity(original.dim() * S::PARTS))
            },
            magnification: 1.0,
            generic: false,
            continuous: false,
            gap: None,
        };
        match original {
            Measurements::Operator(operator) => {
                let (rescaled, passes) = Rescaled::new(&**operator);
                this.generic = operator.layout().isometric;
                task.run.spend_samples(passes * original.count() as u64);
                if let Some(rescaled) = &rescaled {
                    let lit: Vec<f64> =
                        rescaled.diagonal.iter().copied().filter(|&d| d > 0.0).collect();
                    let inverses: Vec<f64> = lit.iter().map(|d| d.recip()).collect();
                    this.magnification = norm(&lit) * norm(&inverses) / lit.len() as f64;
                    this.map = diagonal(&rescaled.diagonal);
                }
                this.operator = rescaled;
            }
            Measurements::Dense(rows) if rows.count() < rows.width() => {}
            Measurements::Dense(rows) => {
                let Isotropy { holds, generic, continuous, samples } =
                    Isotropy::of(rows, task.settings.seed);
                task.run.spend_samples(samples);
                this.generic = generic;
                this.continuous = continuous;
                if !holds && signal != Signal::NonNegative {
                    this.whiten(rows, real_only, &task.run)?;
                }
            }
        }
        let unknowns = this.measurements().dim();
        if original.count() < unknowns {
            this.gap = Some(Gap::TooFew { measurements: original.count(), unknowns });
        }
        Ok(this)
    }

    /// For measurements that lose the sign: groups of unknowns that no row links would each have
    /// their own, which no local test can see.
    pub fn unsigned(
        original: &'a Measurements<'a, S>,
        task: &Task<'_, S>,
        signal: Signal,
    ) -> crate::Result<Self> {
        let unlinked = signal != Signal::NonNegative
            && original.rows().is_some_and(|rows| !rows.links_all_columns());
        let mut conditioned = Self::new(original, task, signal)?;
        let gap = Gap::Other(
            "no row links some columns to the rest, so their sign is free; add rows that see both",
        );
        conditioned.gap = conditioned.gap.or(unlinked.then_some(gap));
        Ok(conditioned)
    }

    /// Whether the rows are isotropic and unstructured as they stand.
    pub fn is_generic(&self) -> bool {
        self.generic
    }

    pub fn measurements(&self) -> Measurements<'_, S> {
        match (&self.rows, &self.operator) {
            (Some(rows), _) => Measurements::Dense(rows.borrowed()),
            (_, Some(operator)) => Measurements::Operator(Handle::Borrowed(operator)),
            _ => self.original.borrowed(),
        }
    }

    /// Adds what is known of the measurements of each part of the point.
    pub fn describe<'r>(sides: &[&'r Self], problem: Recovery<'r>) -> Recovery<'r> {
        let mut unlit = Vec::new();
        let mut first = 0;
        for side in sides {
            let diagonal = side.operator.iter().flat_map(|operator| &operator.diagonal);
            unlit.extend((first..).zip(diagonal).filter(|(_, d)| **d == 0.0).map(|(j, _)| j));
            first += side.original.dim();
        }
        Recovery {
            coordinates: Coordinates {
                maps: sides.iter().map(|side| &*side.map).collect(),
                magnification: sides.iter().map(|side| side.magnification).fold(1.0, f64::max),
                unlit,
                ..problem.coordinates
            },
            generic: sides.iter().all(|side| side.generic),
            continuous: sides.iter().all(|side| side.continuous),
            gap: sides.iter().find_map(|side| side.gap.clone()),
            ..problem
        }
    }

    /// Tyler's iteration: whiten the rows' directions, measure the rows anew, and repeat. Neither
    /// the rows' scales nor any linear map of the columns then matters.
    fn whiten(&mut self, rows: &Rows<'_, S>, real_only: bool, run: &Run<'_>) -> crate::Result<()> {
        const ROUNDS: usize = 3;
        let dim = rows.width();
        check::allocation::<S>("the whitened copy of a", &[rows.count(), dim + 4])?;
        let lengths_of = |rows: &Rows<'_, S>| {
            Vec::from_iter(rows.squared_norms().iter().map(|norm| norm.sqrt()))
        };
        let read = |some: Range<usize>| as_reals(&rows.values()[some.start * dim..some.end * dim]);
        let mut lengths = lengths_of(rows);
        let is_complex = S::PARTS == 2;
        for _ in 0..ROUNDS {
            let round = Round {
                read: &read,
                lengths: &lengths,
                dim,
                is_complex,
                real_only,
                precision: S::PRECISION,
                run,
            };
            let mut values = Vec::new();
            let whitener = round.run(&mut |chunk| {
                // The last round's copy goes first, so that there is never more than one.
                self.rows = None;
                values.reserve_exact(rows.values().len() - values.len());
                values.extend_from_slice(&from_reals::<S>(chunk));
            });

            if run.is_stopped() {
                break;
            }
            let Some(whitener) = whitener else {
                self.gap = self.rows.is_none().then(|| Gap::Dependent(round.dependent_columns()));
                break;
            };
            let mut white = Rows::unchecked(values.into(), dim);
            white.mask(|i| rows.squared_norm(i) == 0.0);
            let before = std::mem::replace(&mut lengths, lengths_of(&white));
            self.rows = Some(white);
            (self.map, self.magnification) = whitener;
            if has_settled(&before, &lengths) {
                break;
            }
        }
        Ok(())
    }
}

/// W = I, on so many real numbers.
struct Identity(usize);

impl ColumnMap for Identity {
    fn lens(&self) -> (usize, usize) {
        (self.0, self.0)
    }

    fn to_user(&self, z: &[f64]) -> Vec<f64> {
        z.to_vec()
    }

    fn to_working(&self, x: &[f64]) -> Vec<f64> {
        x.to_vec()
    }
}
