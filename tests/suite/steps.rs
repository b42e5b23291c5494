//! Every step minimizes its subproblem. The reference is the ellipsoid method, run on the
//! subproblem as the papers write it.

use crate::support::*;
use sharpopt::Generator;
use sharpopt::models::{Approximation, Clipped, Model, ProxLinear, ProximalPoint, Sample};
use sharpopt::ndarray::{Array1, Array2, ArrayView1, array, s};
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng, seq::IndexedRandom};
use sharpopt::{
    Complex, MbaOptions, Order, Output, PmbaOptions, Problem, Regularizer, mba, pmba, synthetic,
};

type Vector = Array1<f64>;
const DIM: usize = 4;
const SAMPLES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Retrieval,
    Deconvolution,
    ComplexRetrieval,
    Regression,
    Covariance,
    PairedCovariance,
    Sensing,
    Entries,
    SymmetricEntries,
    Logistic,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Shape {
    Linear,
    Clipped(f64),
    Composite,
    Exact,
    Huber(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Set {
    Free,
    Ball,
    Balls,
    Box,
    NonNegative,
    ElasticNet,
}

const LOWER: [f64; DIM] = [-0.5, -2.0, 0.0, f64::NEG_INFINITY];
const UPPER: [f64; DIM] = [0.3, 0.0, f64::INFINITY, 0.8];

struct Huber(f64);

impl Model for Huber {
    fn approximate(&self, _: &Sample) -> Approximation {
        Approximation::kinked(0.0, -1.0, 1.0).smoothed(self.0)
    }
}

#[derive(Clone, Debug)]
struct Case {
    kind: Kind,
    shape: Shape,
    set: Set,
    step: f64,
    anchor_weight: Option<f64>,
    batch: usize,
    /// Four numbers a sample, which each kind reads in its own way.
    rows: Array2<f64>,
    b: Vector,
    x0: Vector,
}

impl Case {
    /// Sample i's residual at y, and its weak convexity.
    fn residual(&self, i: usize, y: &Vector) -> (f64, f64) {
        let (a, b) = (self.rows.row(i), self.b[i]);
        let energy = |p: f64, q: f64| (p * y[0] + q * y[1]).powi(2) + (p * y[2] + q * y[3]).powi(2);
        match self.kind {
            Kind::Retrieval => (a.dot(y).powi(2) - b, 2.0 * a.dot(&a)),
            Kind::Deconvolution => (
                a[0] * y[0] * a.slice(s![1..]).dot(&y.slice(s![1..])) - b,
                a[0].abs() * (a[1].hypot(a[2])).hypot(a[3]),
            ),
            Kind::ComplexRetrieval => {
                let z = |v: ArrayView1<f64>, k: usize| Complex::new(v[2 * k], v[2 * k + 1]);
                (
                    (z(a, 0) * z(y.view(), 0) + z(a, 1) * z(y.view(), 1)).norm_sqr() - b,
                    2.0 * a.dot(&a),
                )
            }
            Kind::Regression => (a.dot(y) - b, 0.0),
            Kind::Covariance => (energy(a[0], a[1]) - b, 2.0 * (a[0] * a[0] + a[1] * a[1])),
            Kind::PairedCovariance => (
                energy(a[2], a[3]) - energy(a[0], a[1]) - b,
                2.0 * a[0].hypot(a[1]).max(a[2].hypot(a[3])).powi(2),
            ),
            Kind::Sensing => {
                let form = |u: f64, v: f64| a[0] * u * u + (a[1] + a[2]) * u * v + a[3] * v * v;
                let (mean, spread) = (a[0] + a[3], (a[0] - a[3]).hypot(a[1] + a[2]));
                (
                    form(y[0], y[1]) + form(y[2], y[3]) - b,
                    ((mean + spread).powi(32) + (mean - spread).powi(32)).powf(1.0 / 32.0),
                )
            }
            Kind::Entries => (y[i / 2] * y[2 + i % 2] - b, 1.0),
            Kind::SymmetricEntries => (
                y[2 * (i / 2)] * y[2 * (i % 2)] + y[2 * (i / 2) + 1] * y[2 * (i % 2) + 1] - b,
                if i == 0 { 2.0 } else { 1.0 },
            ),
            Kind::Logistic => {
                ([-1.0, 1.0, -1.0][i] * (a.slice(s![..3]).dot(&y.slice(s![..3])) + y[3]), 0.0)
            }
        }
    }

    /// Central differences are exact for a quadratic.
    fn gradient(&self, i: usize, y: &Vector) -> Vector {
        let unit = |j| Vector::from_shape_fn(DIM, |k| f64::from(j == k));
        (0..DIM)
            .map(|j| {
                0.5 * (self.residual(i, &(y + unit(j))).0 - self.residual(i, &(y - unit(j))).0)
            })
            .collect()
    }

    /// The outer function and its slope.
    fn outer(&self, c: f64) -> (f64, f64) {
        match self.kind {
            Kind::Logistic => (c.max(0.0) + (-c.abs()).exp().ln_1p(), 1.0 / (1.0 + (-c).exp())),
            _ => (c.abs(), if c == 0.0 { 0.0 } else { c.signum() }),
        }
    }

    /// The value and a subgradient, at y, of sample i's model about x, where its gradient is g.
    fn model(&self, i: usize, (x, g): (&Vector, &Vector), y: &Vector) -> (f64, Vector) {
        let ((c, weak_convexity), moved) = (self.residual(i, x), y - x);
        let ((loss, slope), along) = (self.outer(c), g.dot(&moved));
        let (value, slope) = match self.shape {
            Shape::Clipped(bound) if loss + slope * along < bound => (bound, 0.0),
            Shape::Linear | Shape::Clipped(_) => (loss + slope * along, slope),
            Shape::Composite => self.outer(c + along),
            Shape::Huber(width) if (c + along).abs() < width => {
                ((c + along).powi(2) / (2.0 * width), (c + along) / width)
            }
            Shape::Huber(width) => ((c + along).abs() - 0.5 * width, (c + along).signum()),
            Shape::Exact => {
                let (loss, slope) = self.outer(self.residual(i, y).0);
                return (
                    loss + 0.5 * weak_convexity * moved.dot(&moved),
                    slope * self.gradient(i, y) + weak_convexity * moved,
                );
            }
        };
        (value, slope * g)
    }

    /// A direction in which y is outside the set by more than `slack`.
    fn violation(&self, y: &Vector, slack: f64) -> Option<Vector> {
        let ball = |range: std::ops::Range<usize>, radius: f64| {
            let part = Vector::from_shape_fn(DIM, |j| if range.contains(&j) { y[j] } else { 0.0 });
            (part.dot(&part).sqrt() > radius + slack).then_some(part)
        };
        let outside = |lower: [f64; DIM], upper: [f64; DIM]| {
            let normal = Vector::from_shape_fn(DIM, |j| {
                f64::from(y[j] > upper[j] + slack) - f64::from(y[j] < lower[j] - slack)
            });
            normal.iter().any(|&part| part != 0.0).then_some(normal)
        };
        match self.set {
            Set::Free | Set::ElasticNet => None,
            Set::Ball => ball(0..DIM, 1.1),
            Set::Balls => ball(0..2, 0.7).or_else(|| ball(2..DIM, 1.3)),
            Set::Box => outside(LOWER, UPPER),
            Set::NonNegative => outside([0.0; DIM], [f64::INFINITY; DIM]),
        }
    }

    fn regularizer(&self) -> Regularizer {
        match self.set {
            Set::Free => Regularizer::none(),
            Set::Ball => Regularizer::ball(1.1),
            Set::Balls => Regularizer::ball_pair(
                if self.kind == Kind::ComplexRetrieval { 1 } else { 2 },
                0.7,
                1.3,
            ),
            Set::Box => Regularizer::bounds((&LOWER).into(), (&UPPER).into()),
            Set::NonNegative => Regularizer::non_negative(),
            Set::ElasticNet => {
                Regularizer::elastic_net(0.3, if self.b[2] > 0.0 { 0.2 } else { 0.0 })
            }
        }
    }

    /// The library's point after `steps` steps in cyclic order; the projected start for none.
    fn iterate<P: Problem>(
        &self,
        problem: &P,
        x0: ArrayView1<P::Scalar>,
        steps: usize,
    ) -> Array1<P::Scalar> {
        let (clipped, huber);
        let model: &dyn Model = match self.shape {
            Shape::Linear => SUBGRADIENT,
            Shape::Composite => PROX_LINEAR,
            Shape::Exact => PROXIMAL,
            Shape::Clipped(bound) => {
                clipped = Clipped::at(bound);
                &clipped
            }
            Shape::Huber(width) => {
                huber = Huber(width);
                &huber
            }
        };
        let (inner, output) =
            if steps == 0 { (0, Output::Random) } else { (steps - 1, Output::Last) };
        let solution = match self.anchor_weight {
            Some(weight) => {
                let options =
                    PmbaOptions::new(self.step, inner, weight).output(output).order(Order::Cyclic);
                pmba(problem, model, x0, &options.batch(self.batch).regularizer(self.regularizer()))
            }
            None => {
                let options = MbaOptions::new(self.step, inner).output(output).order(Order::Cyclic);
                mba(problem, model, x0, &options.batch(self.batch).regularizer(self.regularizer()))
            }
        };
        solution.unwrap().point
    }

    fn library(&self, steps: usize) -> Vector {
        let (a, b, x0) = (self.rows.view(), self.b.view(), self.x0.view());
        let square = array![[b[0], b[1]], [b[2], 0.0]];
        match self.kind {
            Kind::Retrieval => self.iterate(&PhaseRetrieval::new(a, b).unwrap(), x0, steps),
            Kind::Deconvolution => self.iterate(
                &BlindDeconvolution::new(a.slice(s![.., ..1]), a.slice(s![.., 1..]), b).unwrap(),
                x0,
                steps,
            ),
            Kind::ComplexRetrieval => {
                let a = Array2::from_shape_fn((SAMPLES, 2), |(i, k)| {
                    Complex::new(a[[i, 2 * k]], a[[i, 2 * k + 1]])
                });
                let x0 = array![Complex::new(x0[0], x0[1]), Complex::new(x0[2], x0[3])];
                self.iterate(&PhaseRetrieval::new(a.view(), b.view()).unwrap(), x0.view(), steps)
                    .iter()
                    .flat_map(|z| [z.re, z.im])
                    .collect()
            }
            Kind::Regression => self.iterate(&RobustRegression::new(a, b).unwrap(), x0, steps),
            Kind::Covariance => self.iterate(
                &Covariance::new(a.slice(s![.., ..2]), b.view(), 2).unwrap(),
                x0,
                steps,
            ),
            Kind::PairedCovariance => {
                let b: Vector = b.iter().flat_map(|&b| [1.0, 1.0 + b]).collect();
                self.iterate(
                    &Covariance::paired(
                        a.into_shape_with_order((2 * SAMPLES, 2)).unwrap().view(),
                        b.view(),
                        2,
                    )
                    .unwrap(),
                    x0,
                    steps,
                )
            }
            Kind::Sensing => self.iterate(
                &MatrixSensing::new(a.into_shape_with_order((SAMPLES, 2, 2)).unwrap(), b, 2)
                    .unwrap(),
                x0,
                steps,
            ),
            Kind::Entries => self.iterate(&RobustPca::new(square.view(), 1).unwrap(), x0, steps),
            Kind::SymmetricEntries => {
                self.iterate(&RobustPca::symmetric(square.view(), 2).unwrap(), x0, steps)
            }
            Kind::Logistic => self.iterate(
                &SparseLogistic::new(a.slice(s![.., ..3]), array![1, 0, 1].view()).unwrap(),
                x0,
                steps,
            ),
        }
    }

    /// An anchor shows only in the second step, so that is the one checked when there is one.
    fn check(&self) {
        let earlier = usize::from(self.anchor_weight.is_some() && self.batch == 1);
        let (anchor, x, found) =
            (self.library(0), self.library(earlier), self.library(earlier + 1));
        let gradients: Vec<Vector> = (0..SAMPLES).map(|i| self.gradient(i, &x)).collect();
        let (l1, l2) = if self.set == Set::ElasticNet {
            (0.3, if self.b[2] > 0.0 { 0.2 } else { 0.0 })
        } else {
            (0.0, 0.0)
        };
        let subproblem = |y: &Vector| {
            let (moved, pulled, weight) = (y - &x, y - &anchor, self.anchor_weight.unwrap_or(0.0));
            let mut value = 0.5
                * (moved.dot(&moved) / self.step + weight * pulled.dot(&pulled) + l2 * y.dot(y))
                + l1 * y.abs().sum();
            let mut slope = moved / self.step + weight * pulled + l2 * y + l1 * y.signum();
            for (i, gradient) in gradients.iter().enumerate().skip(earlier).take(self.batch) {
                let (own, own_slope) = self.model(i, (&x, gradient), y);
                value += own / self.batch as f64;
                slope += &(own_slope / self.batch as f64);
            }
            (value, slope)
        };
        // The subproblem is convex, so a better point anywhere means a better point in this ball.
        let radius = 2.0 * gap(found.view(), x.view()) + 1.0;
        let least = ellipsoid_minimum(&x, radius, |y| {
            self.violation(y, 0.0).map_or_else(|| subproblem(y), |normal| (f64::INFINITY, normal))
        });
        let (value, slope) = subproblem(&found);
        let size = 1.0
            + value.abs()
            + (radius + x.abs().sum()) * (slope.abs().sum() + gradients[earlier].abs().sum());
        // A batch is solved by iteration, and a penalty's threshold αλ is subtracted from a number as large.
        let tolerance = size * if self.batch > 1 { 1e-7 } else { 1e-13 + 1e-15 * l1 * self.step };
        assert!(self.violation(&found, 1e-14).is_none(), "{found} is infeasible");
        assert!(value <= least + tolerance, "{self:?}: {found} is worse by {:e}", value - least);
        assert!(least <= value + 1e-6 * size, "the reference is short by {:e}", least - value);
    }
}

/// `oracle` gives a value, infinite outside the set, and a direction in which nothing is better.
fn ellipsoid_minimum(
    centre: &Vector,
    radius: f64,
    oracle: impl Fn(&Vector) -> (f64, Vector),
) -> f64 {
    let (n, mut centre, mut axes, mut least) =
        (DIM as f64, centre.clone(), Array2::<f64>::eye(DIM) * radius, f64::INFINITY);
    for _ in 0..1200 {
        let (value, cut) = oracle(&centre);
        least = least.min(value);
        let image = axes.t().dot(&cut);
        let direction = &image / image.dot(&image).sqrt();
        if !direction.sum().is_finite() {
            break;
        }
        let (moved, squeeze) = (axes.dot(&direction), 1.0 - ((n - 1.0) / (n + 1.0)).sqrt());
        centre.scaled_add(-1.0 / (n + 1.0), &moved);
        axes.indexed_iter_mut().for_each(|((i, j), axis)| {
            *axis = (*axis - squeeze * moved[i] * direction[j]) * n / (n * n - 1.0).sqrt()
        });
    }
    least
}

/// The same cases on every run.
fn check_cases(kinds: &[Kind], batch: usize, count: usize) {
    let shapes = [
        Shape::Linear,
        Shape::Clipped(0.0),
        Shape::Clipped(-0.7),
        Shape::Composite,
        Shape::Exact,
        Shape::Exact,
        Shape::Huber(0.4),
    ];
    let sets =
        [Set::Free, Set::Free, Set::Ball, Set::Balls, Set::Box, Set::NonNegative, Set::ElasticNet];
    let rng = &mut Generator::seed_from_u64(2026);
    let cases = std::iter::repeat_with(|| {
        let (kind, shape, set) = (*kinds.choose(rng)?, *shapes.choose(rng)?, *sets.choose(rng)?);
        let step = 10f64.powf(rng.random_range(if batch == 1 { -8.0..8.0 } else { -4.0..0.5 }));
        let anchor_weight = rng.random_bool(0.5).then(|| 10f64.powf(rng.random_range(-3.0..3.0)));
        let numbers = synthetic::gaussian::<f64>(SAMPLES + 2, DIM, rng.random()).unwrap();
        let (mut rows, mut b, mut x0) = (
            numbers.slice(s![..SAMPLES, ..]).to_owned(),
            numbers.slice(s![SAMPLES, ..SAMPLES]).to_owned(),
            numbers.row(SAMPLES + 1).to_owned(),
        );
        match rng.random_range(0..10) {
            0 => b.fill(0.0),
            1 => rows.row_mut(usize::from(anchor_weight.is_some())).fill(0.0),
            2 => x0.fill(0.0),
            3 => b *= 100.0,
            _ => {}
        }
        let refused = (kind == Kind::ComplexRetrieval
            && !matches!(set, Set::Free | Set::Ball | Set::Balls))
            || (batch > 1 && shape == Shape::Exact);
        (!refused).then_some(Case { kind, shape, set, step, anchor_weight, batch, rows, b, x0 })
    });
    cases.flatten().take(count).for_each(|case| case.check());
}

const OTHERS: &[Kind] = &[
    Kind::ComplexRetrieval,
    Kind::Regression,
    Kind::Covariance,
    Kind::PairedCovariance,
    Kind::Sensing,
    Kind::Entries,
    Kind::SymmetricEntries,
    Kind::Logistic,
];

#[test]
fn phase_retrieval_and_deconvolution_steps_are_minimizers() {
    check_cases(&[Kind::Retrieval, Kind::Deconvolution], 1, 1200);
}

#[test]
fn the_other_problems_steps_are_minimizers() {
    check_cases(OTHERS, 1, 1200);
}

#[test]
fn mini_batch_steps_are_minimizers() {
    check_cases(
        &[Kind::Retrieval, Kind::Deconvolution, Kind::Entries, Kind::Logistic],
        SAMPLES,
        300,
    );
}

/// One unknown, so that a fine grid finds the global minimum of the nonconvex subproblem.
#[test]
fn proximal_point_steps_are_global_minimizers() -> sharpopt::Result<()> {
    let rng = &mut Generator::seed_from_u64(2026);
    for _ in 0..300 {
        let [x, b, power] =
            [-2.0..2.0, -1.0..4.0, -3.0..3.0].map(|range| rng.random_range::<f64, _>(range));
        let (step, a, b) = (10f64.powf(power), array![[1.0]], array![b]);
        let options = MbaOptions::new(step, 0).output(Output::Last);
        let found = mba(
            &PhaseRetrieval::new(a.view(), b.view())?,
            &ProximalPoint as &dyn Model,
            array![x].view(),
            &options,
        )?
        .point[0];
        let value = |y: f64| (y * y - b[0]).abs() + (y - x).powi(2) / (2.0 * step);
        assert!((-3000..3000).all(|k| value(found) <= value(f64::from(k) / 1e3) + 1e-12));
    }
    Ok(())
}

#[test]
fn clipped_equals_prox_linear_without_an_anchor_and_differs_with_one() {
    let case = Retrieval::new(10, 0.2, 1);
    let (problem, x0) = (case.problem(), case.x0.view());
    let plain = MbaOptions::new(0.05, 500).output(Output::Last);
    assert_eq!(
        mba(&problem, Clipped::default(), x0, &plain).unwrap().point,
        mba(&problem, ProxLinear, x0, &plain).unwrap().point
    );
    let anchored = PmbaOptions::new(0.05, 500, 20.0).output(Output::Last);
    let [clipped, prox_linear] =
        [CLIPPED, PROX_LINEAR].map(|model| pmba(&problem, model, x0, &anchored).unwrap().point);
    assert!(gap(clipped.view(), prox_linear.view()) > 1e-9);
}
