//! One small instance of each kind of data, behind one interface, with forward models of their own.

use crate::scans::{Beam, Simulation, Specimen, diffract};
use rand_distr::{Distribution, Poisson, StandardNormal};
use sharpopt::ndarray::{Array1, Array2, Axis};
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Generator, Online, Result, Solution, SolveOptions, Source, Status};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Regression,
    Retrieval,
    /// A Gaussian peak on a slope, as a `Custom` problem from a rough start.
    Curve,
    /// Of rank two, with so many rows of 32 columns.
    Matrix(usize),
    Scan,
    Stream,
}

/// The two matrices lie on either side of 2,048 entries.
pub const ALL: [Kind; 7] = [
    Kind::Regression,
    Kind::Retrieval,
    Kind::Curve,
    Kind::Matrix(63),
    Kind::Matrix(65),
    Kind::Scan,
    Kind::Stream,
];

pub struct Instance {
    pub kind: Kind,
    /// The rows of a design, or a curve's times.
    rows: Array2<f64>,
    scan: Option<Simulation>,
    /// The measurements without any error.
    pub clean: Array1<f64>,
    pub rng: Generator,
}

/// What a solve said, and what its point predicts.
#[derive(Debug)]
pub struct Outcome {
    pub status: Status,
    pub reason: String,
    pub outliers: Vec<usize>,
    pub stated_error: Option<f64>,
    pub predicted: Array1<f64>,
}

pub fn length(values: &Array1<f64>) -> f64 {
    values.dot(values).sqrt()
}

fn normals(rng: &mut Generator, rows: usize, columns: usize) -> Array2<f64> {
    Array2::from_shape_simple_fn((rows, columns), || rng.sample(StandardNormal))
}

/// The curve's value at t, and its gradient in the height, centre, width and slope.
fn peak(x: &[f64], t: f64) -> (f64, [f64; 4]) {
    let z = (t - x[1]) / x[2];
    let bell = (-0.5 * z * z).exp();
    (x[0] * bell + x[3] * t, [bell, x[0] * bell * z / x[2], x[0] * bell * z * z / x[2], t])
}

impl Instance {
    pub fn new(kind: Kind, seed: u64) -> Self {
        let mut rng = Generator::seed_from_u64(seed);
        let mut rows = match kind {
            Kind::Curve => Array2::from_shape_fn((200, 1), |(i, _)| i as f64),
            Kind::Matrix(rows) => normals(&mut rng, rows, 2),
            Kind::Stream => normals(&mut rng, 12_000, 4),
            _ => normals(&mut rng, 240, 6),
        };
        if matches!(kind, Kind::Regression | Kind::Stream) {
            rows.column_mut(0).fill(1.0);
        }
        let scan = (kind == Kind::Scan)
            .then(|| Simulation::new((Beam::Speckle, Specimen::Smooth), (16, 9), seed));
        let signal =
            normals(&mut rng, rows.ncols(), 1).column(0).mapv(|value| value + value.signum());
        let clean = match (kind, &scan) {
            (_, Some(scan)) => scan.patterns.iter().copied().collect(),
            (Kind::Retrieval, _) => rows.dot(&signal).pow2(),
            (Kind::Curve, _) => {
                rows.column(0).mapv(|t| peak(&[100.0, 100.0 + signal[0], 15.0, 0.1], t).0)
            }
            (Kind::Matrix(_), _) => rows.dot(&normals(&mut rng, 2, 32)).into_iter().collect(),
            _ => rows.dot(&signal),
        };
        Instance { kind, rows, scan, clean, rng }
    }

    /// The root mean square of the clean measurements.
    pub fn size(&self) -> f64 {
        length(&self.clean) / (self.clean.len() as f64).sqrt()
    }

    /// The measurements with about this relative noise: counts for a scan, and normal elsewhere.
    pub fn noisy(&mut self, noise: f64) -> Array1<f64> {
        let deviation = noise * self.size();
        let photon = deviation * deviation / self.clean.mean().unwrap();
        self.clean.mapv(|value| match self.kind {
            Kind::Scan if noise > 0.0 => {
                photon * Poisson::new(value / photon).map_or(0.0, |law| law.sample(&mut self.rng))
            }
            _ => value + deviation * self.rng.sample::<f64, _>(StandardNormal),
        })
    }

    /// Raises a share of the measurements by one to three times their size. A scan bears only a few hot pixels.
    pub fn spoil(&mut self, measured: &mut Array1<f64>, share: f64) {
        let [share, size] = match self.kind {
            Kind::Scan => [share / 50.0, 100.0 * self.size()],
            _ => [share, self.size()],
        };
        for value in measured {
            *value +=
                f64::from(self.rng.random_bool(share)) * size * self.rng.random_range(1.0..3.0);
        }
    }

    /// The predictions' distance from the clean measurements, relative to those.
    pub fn error(&self, outcome: &Outcome) -> f64 {
        length(&(&outcome.predicted - &self.clean)) / length(&self.clean)
    }

    pub fn solve(&self, measured: &Array1<f64>) -> Outcome {
        self.solve_as(measured, 1.0, false).expect("the input is valid")
    }

    /// Solves the measurements times `unit`, perhaps with the rows and the columns in reverse. The outcome's
    /// predictions are in the first unit and order.
    pub fn solve_as(
        &self,
        measured: &Array1<f64>,
        unit: f64,
        is_reversed: bool,
    ) -> Result<Outcome> {
        let mut b = measured * unit;
        let mut rows = self.rows.clone();
        if is_reversed {
            b.invert_axis(Axis(0));
            (0..2).for_each(|axis| rows.invert_axis(Axis(axis)));
        }
        let mut outcome = match self.kind {
            Kind::Regression => {
                outcome(RobustRegression::new(rows.view(), b.view())?.solve()?, |x| rows.dot(x))
            }
            Kind::Retrieval => outcome(PhaseRetrieval::new(rows.view(), b.view())?.solve()?, |x| {
                rows.dot(x).pow2()
            }),
            Kind::Stream => {
                let stream = RobustRegression::stream(rows.ncols(), Source::fed())?;
                let mut solver = Online::new(&stream, &SolveOptions::new())?;
                solver.feed(rows.view(), b.view())?;
                outcome(solver.solution(), |x| rows.dot(x))
            }
            Kind::Curve => {
                let terms = terms_from_fn(4, b.len(), |i, x: &[f64], gradient| {
                    let (value, slopes) = peak(x, rows[[i, 0]]);
                    gradient.copy_from_slice(&slopes);
                    value - b[i]
                });
                let start = Array1::from(vec![80.0 * unit, 104.0, 12.0, 0.08 * unit]);
                let solution = Custom::residual(terms)?.solve(start.view())?;
                outcome(solution, |x| rows.column(0).mapv(|t| peak(&x.to_vec(), t).0))
            }
            Kind::Matrix(len) => {
                let problem = RobustPca::from_data(
                    Array2::from_shape_vec((len, 32), b.to_vec()).unwrap(),
                    2,
                )?;
                outcome(problem.solve()?, |x| {
                    problem.matrix(x.view()).unwrap().into_iter().collect()
                })
            }
            Kind::Scan => return self.solve_scan(measured, unit, is_reversed),
        };
        outcome.predicted /= unit;
        if is_reversed {
            outcome.predicted.invert_axis(Axis(0));
        }
        Ok(outcome)
    }

    /// Only the frames have an order that is free.
    fn solve_scan(&self, measured: &Array1<f64>, unit: f64, is_reversed: bool) -> Result<Outcome> {
        let given = self.scan.as_ref().unwrap();
        let mut scan = given.clone();
        scan.patterns.iter_mut().zip(measured).for_each(|(pixel, value)| *pixel = unit * value);
        if is_reversed {
            scan.patterns.invert_axis(Axis(0));
            scan.positions.invert_axis(Axis(0));
        }
        let problem = scan.problem()?;
        Ok(outcome(problem.solve()?, |x| {
            let (object, probe) = problem.split(x.view()).unwrap();
            let patterns =
                diffract(&object, &probe.index_axis(Axis(0), 0).to_owned(), &given.positions);
            patterns.into_iter().map(|value| value / unit).collect()
        }))
    }
}

fn outcome<S>(solution: Solution<S>, predict: impl FnOnce(&Array1<S>) -> Array1<f64>) -> Outcome {
    let Solution { point, status, reason, outliers, relative_error, .. } = solution;
    Outcome { status, reason, outliers, stated_error: relative_error, predicted: predict(&point) }
}
