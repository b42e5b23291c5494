//! The cases that `solve` is held to. The tests run a few seeds of each, and `benches/recovery.rs`
//! counts successes and passes over many.

use sharpopt::ndarray::{Array1, Array2, ArrayView1, Axis};
use sharpopt::problems::*;
use sharpopt::synthetic::{self, corrupt, gaussian, unit_vector};
use sharpopt::{Complex, Result, Solution, SolveOptions, Status};

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub status: Status,
    /// Relative to the signal.
    pub error: f64,
    pub start_passes: f64,
    pub later_passes: f64,
}

impl Outcome {
    pub fn new<S>(solution: &Solution<S>, error: f64) -> Self {
        let later_passes = solution.passes - solution.start_passes;
        Outcome {
            status: solution.status,
            error,
            start_passes: solution.start_passes,
            later_passes,
        }
    }

    pub fn is_exact(&self) -> bool {
        self.status == Status::Converged && self.error <= 1e-9
    }

    /// Success claimed for a wrong answer.
    pub fn is_false(&self) -> bool {
        self.status.is_success()
            && self.error > if self.status == Status::Converged { 1e-7 } else { 0.1 }
    }
}

pub struct Scenario {
    pub name: &'static str,
    /// The successes required of 20 seeds, and the most passes allowed after the start, in the median.
    pub required: (usize, Option<f64>),
    pub run: fn(u64) -> Result<Outcome>,
}

pub fn length(x: ArrayView1<f64>) -> f64 {
    x.dot(&x).sqrt()
}

pub fn papers(value: f64, g: f64) -> f64 {
    value + (10.0 * g).abs()
}

/// A Cauchy variate from a normal one, through a close approximation of the normal distribution.
fn cauchy(value: f64, g: f64) -> f64 {
    value + (std::f64::consts::PI * (1.0 / (1.0 + (-1.702 * g).exp()) - 0.5)).tan()
}

fn retrieve(
    a: Array2<f64>,
    signal: Array1<f64>,
    fraction: f64,
    corrupted: impl Fn(f64, f64) -> f64,
    seed: u64,
) -> Result<Outcome> {
    let mut b = a.dot(&signal).pow2();
    corrupt(&mut b, fraction, seed, corrupted)?;
    let problem = PhaseRetrieval::new(a.view(), b.view())?;
    let solution = problem.solve()?;
    Ok(Outcome::new(
        &solution,
        problem.distance(solution.point.view(), signal.view())? / length(signal.view()),
    ))
}

pub fn gaussian_rows(
    count: usize,
    fraction: f64,
    corrupted: fn(f64, f64) -> f64,
    seed: u64,
) -> Result<Outcome> {
    retrieve(gaussian(count, 100, seed)?, unit_vector(100, seed)?, fraction, corrupted, seed)
}

/// m = 8d with 10% outliers of the paper's size relative to the mean, on a reshaped Gaussian matrix.
fn instrument(
    seed: u64,
    signal_size: f64,
    reshape: impl Fn(Array2<f64>) -> Array2<f64>,
) -> Result<Outcome> {
    let (a, signal) =
        (reshape(gaussian(800, 100, seed)?), unit_vector::<f64>(100, seed)? * signal_size);
    let mean = a.dot(&signal).pow2().sum() / 800.0;
    retrieve(a, signal, 0.1, |value, g| value + mean * (10.0 * g).abs(), seed)
}

pub fn decades(count: usize, span: f64) -> Array1<f64> {
    Array1::linspace(-0.5 * span, 0.5 * span, count).mapv(|power: f64| 10f64.powf(power))
}

/// Random orthonormal columns.
pub fn orthonormal(rows: usize, columns: usize, seed: u64) -> Array2<f64> {
    let mut q = gaussian::<f64>(rows, columns, seed ^ 0xabc0_0000).unwrap();
    for k in 0..columns {
        for earlier in (0..k).chain(0..k) {
            let basis = q.column(earlier).to_owned();
            let overlap = basis.dot(&q.column(k));
            q.column_mut(k).scaled_add(-overlap, &basis);
        }
        let size = length(q.column(k));
        q.column_mut(k).mapv_inplace(|value| value / size);
    }
    q
}

fn student(a: Array2<f64>, seed: u64) -> Array2<f64> {
    let squares = (1..=3).map(|k| gaussian::<f64>(800, 100, seed + (k << 32)).unwrap().pow2());
    a / (squares.reduce(|sum, square| sum + square).unwrap() / 3.0).sqrt()
}

fn zero_and_repeated(mut a: Array2<f64>) -> Array2<f64> {
    for i in (0..800).step_by(20) {
        let copy = a.row(i + 1).to_owned();
        a.row_mut(i).fill(0.0);
        a.row_mut(i + 2).assign(&copy);
        a.row_mut(i + 3).assign(&copy);
    }
    a
}

fn complex(count: usize, fraction: f64, seed: u64) -> Result<Outcome> {
    let data = synthetic::phase_retrieval::<Complex<f64>>(100, count, fraction, seed)?;
    let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
    let solution = problem.solve()?;
    Ok(Outcome::new(&solution, problem.distance(solution.point.view(), data.signal.view())?))
}

fn minority(seed: u64) -> Result<Outcome> {
    let data = synthetic::phase_retrieval::<f64>(100, 1600, 0.75, seed)?;
    let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
    let solution = problem.solve_with(&SolveOptions::new().least_inlier_share(0.2))?;
    Ok(Outcome::new(&solution, problem.distance(solution.point.view(), data.signal.view())?))
}

pub fn deconvolve(dims: (usize, usize), count: usize, fraction: f64, seed: u64) -> Result<Outcome> {
    let data = synthetic::blind_deconvolution::<f64>(dims, count, fraction, seed)?;
    let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
    let solution = problem.solve()?;
    Ok(Outcome::new(&solution, problem.distance(solution.point.view(), data.signal.view())?))
}

fn regress(seed: u64) -> Result<Outcome> {
    let data = synthetic::regression::<f64>(100, 1000, 0.3, seed)?;
    let solution = RobustRegression::new(data.a.view(), data.b.view())?.solve()?;
    Ok(Outcome::new(&solution, length((&solution.point - &data.signal).view())))
}

/// A factor of the size of a Gaussian one, for a matrix with the given condition number.
fn factor(rows: usize, rank: usize, condition: f64, seed: u64) -> Array2<f64> {
    orthonormal(rows, rank, seed)
        * Array1::linspace(1.0, condition.recip(), rank).sqrt()
        * (rows as f64).sqrt()
}

fn matrix_error(found: Array2<f64>, truth: &Array2<f64>) -> f64 {
    ((found - truth).pow2().sum() / truth.pow2().sum()).sqrt()
}

/// `spare` is added to the true rank.
pub fn sense(condition: f64, spare: usize, seed: u64) -> Result<Outcome> {
    let u = factor(50, 5, condition, seed);
    let (a, truth) = (synthetic::matrix_sensing::<f64>(50, 5, 1250, 0.0, seed)?.a, u.dot(&u.t()));
    let mut b = a.outer_iter().map(|sensor| (&sensor * &truth).sum()).collect();
    corrupt(&mut b, 0.3, seed, |value, g| value + 10f64.sqrt() * g)?;
    let problem = MatrixSensing::new(a.view(), b.view(), 5 + spare)?;
    let solution = problem.solve()?;
    let found = problem.split(solution.point.view())?;
    Ok(Outcome::new(&solution, matrix_error(found.dot(&found.t()), &truth)))
}

pub fn estimate_covariance(condition: f64, spare: usize, seed: u64) -> Result<Outcome> {
    let (a, u) = (gaussian::<f64>(1500, 100, seed)?, factor(100, 3, condition, seed));
    let mut b = a.dot(&u).pow2().sum_axis(Axis(1));
    // The paper's outliers are small beside this signal, so odd seeds get large ones.
    corrupt(&mut b, 0.1, seed, |value, g| {
        if seed.is_multiple_of(2) { (10.0 * g).abs() } else { value + (3e3 * g).abs() }
    })?;
    let problem = Covariance::new(a.view(), b.view(), 3 + spare)?;
    let solution = problem.solve()?;
    let found = problem.split(solution.point.view())?;
    Ok(Outcome::new(&solution, matrix_error(found.dot(&found.t()), &u.dot(&u.t()))))
}

fn low_rank(condition: f64, seed: u64) -> Array2<f64> {
    factor(300, 5, condition, seed).dot(&factor(400, 5, condition, !seed).t())
}

fn corrupted(matrix: &Array2<f64>, fraction: f64, seed: u64) -> Result<Array2<f64>> {
    let mut flat = matrix.iter().copied().collect();
    corrupt(&mut flat, fraction, seed, |value, g| value + 10.0 * g)?;
    Ok(flat.into_shape_with_order(matrix.dim()).unwrap())
}

fn factorize<Kind>(problem: Factorization<f64, Kind>, truth: &Array2<f64>) -> Result<Outcome> {
    let solution = problem.solve()?;
    Ok(Outcome::new(&solution, matrix_error(problem.matrix(solution.point.view())?, truth)))
}

pub fn complete(condition: f64, spare: usize, seed: u64) -> Result<Outcome> {
    let truth = low_rank(condition, seed);
    let (seen, noisy) = (
        synthetic::matrix_completion::<f64>((300, 400), 1, 36_000, 0.0, seed)?.a,
        corrupted(&truth, 0.1, seed)?,
    );
    factorize(
        MatrixCompletion::new(
            (300, 400),
            seen.iter().map(|&(i, j)| (i, j, noisy[[i, j]])),
            5 + spare,
        )?,
        &truth,
    )
}

pub fn separate(condition: f64, spare: usize, seed: u64) -> Result<Outcome> {
    let truth = low_rank(condition, seed);
    factorize(RobustPca::new(corrupted(&truth, 0.2, seed)?.view(), 5 + spare)?, &truth)
}

fn separate_symmetric(condition: f64, seed: u64) -> Result<Outcome> {
    let u = factor(200, 5, condition, seed);
    let truth = u.dot(&u.t());
    factorize(RobustPca::symmetric(corrupted(&truth, 0.2, seed)?.view(), 5)?, &truth)
}

fn non_negative(seed: u64) -> Result<Outcome> {
    let part = |rows, seed| {
        gaussian::<f64>(rows, 5, seed)
            .map(|g| g.mapv(|g| if seed.is_multiple_of(2) { g.abs() } else { g.max(0.0) }))
    };
    let truth = part(120, seed)?.dot(&part(150, seed + (1 << 32))?.t());
    factorize(NonNegativeFactorization::new(corrupted(&truth, 0.1, seed)?.view(), 5)?, &truth)
}

macro_rules! scenarios {
    ($($name:literal, $successes:literal, $passes:expr, $run:expr;)*) => {
        pub const SCENARIOS: &[Scenario] = &[$(Scenario { name: $name, required: ($successes, $passes), run: $run }),*];
    };
}

scenarios! {
    "phase retrieval, 8d, clean", 20, Some(10.0), |s| gaussian_rows(800, 0.0, papers, s);
    "phase retrieval, 8d, 20%", 20, Some(15.0), |s| gaussian_rows(800, 0.2, papers, s);
    "phase retrieval, 8d, 30%", 19, Some(25.0), |s| gaussian_rows(800, 0.3, papers, s);
    "phase retrieval, 8d, 30% Cauchy", 19, Some(25.0), |s| gaussian_rows(800, 0.3, cauchy, s);
    "phase retrieval, 8d, 40%", 15, None, |s| gaussian_rows(800, 0.4, papers, s);
    "phase retrieval, 8d, 20% zero", 20, Some(25.0), |s| gaussian_rows(800, 0.2, |_, _| 0.0, s);
    "phase retrieval, 8d, 20% negative", 20, Some(25.0), |s| gaussian_rows(800, 0.2, |_, g| -(10.0 * g).abs(), s);
    "phase retrieval, 4d, 10%", 19, Some(35.0), |s| gaussian_rows(400, 0.1, papers, s);
    "phase retrieval, 3d, clean", 19, None, |s| gaussian_rows(300, 0.0, papers, s);
    "instrument: rows over six decades", 19, None, |s| instrument(s, 1.0, |a| a * decades(800, 6.0).insert_axis(Axis(1)));
    "instrument: columns over three decades", 19, None, |s| instrument(s, 1.0, |a| a * decades(100, 3.0));
    "instrument: condition number 1e3", 19, None, |s| instrument(s, 1.0, |a| (a * decades(100, 3.0)).dot(&orthonormal(100, 100, s)));
    "instrument: 0/1 entries", 19, None, |s| instrument(s, 1.0, |a| a.mapv(|g| f64::from(g > 0.0)));
    "instrument: 0/1 entries, positive signal", 19, None, |s| retrieve(gaussian::<f64>(800, 100, s)?.mapv(|g| f64::from(g > 0.0)), unit_vector::<f64>(100, s)?.abs(), 0.1, papers, s);
    "instrument: Student-t entries", 19, None, |s| instrument(s, 1.0, |a| student(a, s));
    "instrument: zero and repeated rows", 19, None, |s| instrument(s, 1.0, zero_and_repeated);
    "instrument: signal of 1e-50", 19, None, |s| instrument(s, 1e-50, |a| a);
    "instrument: signal of 1e50", 19, None, |s| instrument(s, 1e50, |a| a);
    "complex phase retrieval, 12d, 15%", 19, None, |s| complex(1200, 0.15, s);
    "complex phase retrieval, 5d, 30%", 18, None, |s| complex(500, 0.3, s);
    "complex phase retrieval, 7.5d, 45%", 18, None, |s| complex(750, 0.45, s);
    "complex phase retrieval, 2.8d, clean", 18, None, |s| complex(280, 0.0, s);
    "phase retrieval, 16d, 75%, a minority allowed", 18, None, minority;
    "blind deconvolution, 800, 20%", 19, Some(45.0), |s| deconvolve((100, 100), 800, 0.2, s);
    "blind deconvolution, 1600, 30%", 20, Some(20.0), |s| deconvolve((100, 100), 1600, 0.3, s);
    "regression, 30%", 19, None, regress;
    "matrix sensing, 30%", 19, None, |s| sense(1.0, 0, s);
    "matrix sensing, condition 100", 19, None, |s| sense(100.0, 0, s);
    "covariance, 10%", 19, None, |s| estimate_covariance(1.0, 0, s);
    "covariance, condition 100", 19, None, |s| estimate_covariance(100.0, 0, s);
    "completion, 10%", 19, None, |s| complete(1.0, 0, s);
    "completion, condition 100", 19, None, |s| complete(100.0, 0, s);
    "robust PCA, 20%", 19, None, |s| separate(1.0, 0, s);
    "robust PCA, condition 100", 19, None, |s| separate(100.0, 0, s);
    "symmetric robust PCA, condition 100", 19, None, |s| separate_symmetric(100.0, s);
    "non-negative factorization, 10%", 19, None, non_negative;
    "rank 2 too high: sensing", 0, None, |s| sense(1.0, 2, s);
    "rank 2 too high: covariance", 0, None, |s| estimate_covariance(1.0, 2, s);
    "rank 2 too high: completion", 19, None, |s| complete(1.0, 2, s);
    "rank 2 too high: robust PCA", 0, None, |s| separate(1.0, 2, s);
    "edge: phase retrieval, 1.2d to 2.6d", 0, None, |s| gaussian_rows(120 + 10 * (s % 15) as usize, 0.0, papers, s);
    "edge: phase retrieval, 3d, 10% to 29%", 0, None, |s| gaussian_rows(300, 0.1 + 0.01 * (s % 20) as f64, papers, s);
    "edge: phase retrieval, 8d, 42% to 61%", 0, None, |s| gaussian_rows(800, 0.42 + 0.01 * (s % 20) as f64, papers, s);
    "edge: blind deconvolution, 300 to 680, 10%", 0, None, |s| deconvolve((100, 100), 300 + 20 * (s % 20) as usize, 0.1, s);
}
