//! Small exact instances that are drawn to be awkward. The tests run a slice of them, and
//! `benches/awkward.rs` runs a hundred thousand.

use sharpopt::ndarray::{Array1, Array2, Array3, Axis, azip, s};
use sharpopt::problems::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Complex, Generator, Result, Solution, SolveOptions, Status};

/// A measurement fits to this fraction of the typical one. The slightest outlier is 30 times that.
const FITS: f64 = 3e-7;
/// An answer is right to this relative error.
const RIGHT: f64 = 1e-6;

type Instance = fn(&mut Draw) -> Result<Trial>;

/// Each problem, and how many of every twenty seeds it gets.
pub const PROBLEMS: [(&str, u64, Instance); 9] = [
    ("regression", 7, regression),
    ("phase retrieval", 3, phase_retrieval),
    ("complex phase retrieval", 1, complex_phase_retrieval),
    ("blind deconvolution", 1, blind_deconvolution),
    ("covariance", 1, covariance),
    ("matrix sensing", 1, matrix_sensing),
    ("completion", 2, completion),
    ("robust PCA and its kin", 3, whole_matrix),
    ("custom", 1, custom),
];

#[derive(Clone, Debug)]
pub struct Trial {
    pub status: Status,
    pub reason: String,
    pub error: f64,
    /// The error in the point's own units, which is what `estimated_error` speaks of.
    pub own_error: f64,
    pub estimated_error: Option<f64>,
    /// The measurements that the answer fits, and that the truth fits.
    pub fits: [usize; 2],
    /// For regression: whether least absolute deviations recovers the truth.
    pub convex_recovers: bool,
}

impl Trial {
    pub fn is_right(&self) -> bool {
        self.error <= RIGHT
    }

    /// The answer is not the truth, and is itself the exhibit: it fits at least as many.
    pub fn has_second_answer(&self) -> bool {
        self.status == Status::Converged && !self.is_right() && self.fits[0] >= self.fits[1]
    }

    pub fn is_false(&self) -> bool {
        self.status == Status::Converged && !self.is_right() && !self.has_second_answer()
    }

    /// Outliers were taken for noise, and the error is more than was owned up to, if any was.
    pub fn understates_error(&self) -> bool {
        self.status == Status::NoiseFloor
            && self.estimated_error.is_none_or(|stated| self.own_error > RIGHT.max(3.0 * stated))
    }
}

impl std::fmt::Display for Trial {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Trial { status, reason, own_error, estimated_error, fits: [own, true_fits], .. } = self;
        let stated = estimated_error.unwrap_or(f64::NAN);
        write!(
            formatter,
            "{}, error {own_error:.1e}, stated {stated:.1e}, fits {own} against {true_fits}: {reason}",
            status.name()
        )
    }
}

/// The problem's number in [`PROBLEMS`], and how it went.
pub fn run(seed: u64) -> Result<(usize, Trial)> {
    let shares =
        PROBLEMS.iter().enumerate().flat_map(|(k, problem)| (0..problem.1).map(move |_| k));
    let k = shares.cycle().nth((seed % 20) as usize).unwrap_or(0);
    Ok((k, PROBLEMS[k].2(&mut Draw(Generator::seed_from_u64(seed)))?))
}

pub struct Draw(Generator);

impl Draw {
    fn between(&mut self, low: usize, high: usize) -> usize {
        self.0.random_range(low..=high)
    }

    fn chance(&mut self, probability: f64) -> bool {
        self.0.random_bool(probability)
    }

    /// Close to normal.
    fn number(&mut self) -> f64 {
        (0..3).map(|_| self.0.random_range(-1.0..1.0)).sum()
    }

    /// Units over six decades, or none.
    fn units(&mut self, len: usize, probability: f64) -> Array1<f64> {
        let span = if self.chance(probability) { 3.0 } else { 0.0 };
        (0..len).map(|_| 10f64.powf(span * self.0.random_range(-1.0..1.0))).collect()
    }

    fn signal(&mut self, len: usize) -> Array1<f64> {
        let kind = self.between(0, 5);
        let mut entry = |j: usize| match kind {
            0 if j > 0 && self.chance(0.3) => 0.0,
            1 => self.between(1, 4) as f64,
            2 => self.0.random_range(1.0..3.0),
            _ => self.number(),
        };
        (0..len).map(&mut entry).collect()
    }

    fn design(&mut self, rows: usize, columns: usize) -> Array2<f64> {
        let (kind, levels, rare) =
            (self.between(0, 9), self.between(1, columns), self.between(1, 5));
        let groups: Vec<usize> = (0..rows)
            .map(|i| if kind == 2 { self.between(0, levels - 1) } else { i * levels / rows })
            .collect();
        let mut a = Array2::from_shape_fn((rows, columns), |(i, j)| match kind {
            // Categorical: with indicators alone, or with an intercept and uneven groups.
            1 | 2 if j < levels => f64::from(groups[i] == j || (kind == 2 && j == 0)),
            3 if j + 1 == columns && columns > 1 && i >= rare => 0.0,
            4 if self.chance(0.6) => 0.0,
            5 if (i * columns / rows).abs_diff(j) > 1 => 0.0,
            6 if (2 * i < rows) != (2 * j < columns) && columns > 1 => 0.0,
            7 => self.between(0, 2) as f64,
            8 => {
                (i as f64 / rows as f64 + 1.0).powi(j.min(3) as i32)
                    * if j > 3 { self.number() } else { 1.0 }
            }
            _ => self.number(),
        });
        let (repeats, zeros) = (self.chance(0.2), self.chance(0.15));
        for i in 1..rows {
            if repeats && self.chance(0.4) {
                let earlier = a.row(i - 1).to_owned();
                a.row_mut(i).assign(&earlier);
            } else if zeros && self.chance(0.2) {
                a.row_mut(i).fill(0.0);
            }
        }
        a
    }

    /// Corrupts up to three tenths of the measurements. `sizes` are their rows' scales.
    fn corrupt(&mut self, clean: &Array1<f64>, sizes: &Array1<f64>) -> Array1<f64> {
        let (len, typical) = (clean.len(), typical(clean, sizes));
        let (kind, fraction, first) =
            (self.between(0, 5), 0.05 * self.between(0, 6) as f64, self.between(0, len));
        let (constant, slight) = (
            typical * (2.0 + 20.0 * self.number().abs()),
            10f64.powf(self.0.random_range(-5.0..-2.0)),
        );
        let clustered = self.chance(0.3);
        Array1::from_shape_fn(len, |i| {
            let is_hit = if clustered {
                ((i + first) % len) < (fraction * len as f64) as usize
            } else {
                self.chance(fraction)
            };
            match kind {
                _ if !is_hit => clean[i],
                0 => 0.0,
                1 => constant * sizes[i],
                2 => clean[i] + constant * sizes[i],
                3 => clean[i] + slight * typical * sizes[i] * (1.0 + self.number().abs()),
                _ => clean[i] + 10.0 * typical * sizes[i] * (self.number() + 0.01),
            }
        })
    }
}

fn typical(clean: &Array1<f64>, sizes: &Array1<f64>) -> f64 {
    (clean / sizes).abs().mean().filter(|&mean| mean > 0.0).unwrap_or(1.0)
}

fn length(values: &Array1<f64>) -> f64 {
    values.dot(values).sqrt()
}

fn relative_gap(found: &Array1<f64>, truth: &Array1<f64>) -> f64 {
    length(&(found - truth)) / length(truth)
}

/// Takes the answer's predictions, the truth's, the measurements and their rows' scales.
fn trial<S>(
    solution: &Solution<S>,
    error: f64,
    [found, clean, b, sizes]: [&Array1<f64>; 4],
) -> Trial {
    let limit = FITS * typical(clean, sizes);
    let fits = [found, clean]
        .map(|predicted| ((predicted - b) / sizes).iter().filter(|r| r.abs() <= limit).count());
    Trial {
        status: solution.status,
        error,
        own_error: error,
        reason: solution.reason.clone(),
        estimated_error: solution.relative_error,
        fits,
        convex_recovers: false,
    }
}

fn regression(draw: &mut Draw) -> Result<Trial> {
    let dim = if draw.chance(0.02) { draw.between(20, 40) } else { draw.between(1, 8) };
    let count = dim * draw.between(3, 12) + draw.between(0, 4);
    let (mut plain, signal) = (draw.design(count, dim), draw.signal(dim));
    let (units, sizes) = (draw.units(dim, 0.3), draw.units(count, 0.1));
    let clean = plain.dot(&signal) * &sizes;
    let b = draw.corrupt(&clean, &sizes);
    // An offset, as of a timestamp, along the first column; the truth moves to make up for it.
    let offset =
        if dim > 1 && draw.chance(0.2) { 10f64.powi(draw.between(2, 6) as i32) } else { 0.0 };
    let first = plain.column(0).to_owned();
    plain.column_mut(dim - 1).scaled_add(offset, &first);
    let a = plain * &units * sizes.view().insert_axis(Axis(1));
    let error = |point: &Array1<f64>| {
        let mut x = point * &units;
        x[0] += offset * x[dim - 1];
        length(&(x - &signal)) / length(&signal)
    };
    let problem = RobustRegression::new(a.view(), b.view())?;
    let (solution, convex) = (problem.solve()?, problem.solve_quantile(0.5, &SolveOptions::new())?);
    let mut truth = signal.clone();
    truth[0] -= offset * signal[dim - 1];
    // No point can predict more closely than its own rounding allows.
    let (mut found, rounding) =
        (a.dot(&solution.point), a.abs().dot(&solution.point.abs()) * (2.0 * f64::EPSILON));
    azip!((found in &mut found, &b in &b, &most in &rounding) *found -= (*found - b).clamp(-most, most));
    Ok(Trial {
        convex_recovers: convex.status == Status::Converged && error(&convex.point) <= RIGHT,
        own_error: relative_gap(&solution.point, &(truth / &units)),
        ..trial(&solution, error(&solution.point), [&found, &clean, &b, &sizes])
    })
}

fn custom(draw: &mut Draw) -> Result<Trial> {
    let dim = draw.between(1, 5);
    let count = dim * draw.between(3, 12) + 2;
    let (a, signal, units) = (draw.design(count, dim), draw.signal(dim), draw.units(dim, 0.5));
    let predict = |x: &Array1<f64>| a.dot(x).mapv(|u| u + 0.3 * u.sin());
    let (clean, sizes) = (predict(&signal), Array1::ones(count));
    let b = draw.corrupt(&clean, &sizes);
    let terms = terms_from_fn(dim, count, |i, x: &[f64], gradient| {
        let u: f64 = (0..dim).map(|j| a[[i, j]] * units[j] * x[j]).sum();
        (0..dim).for_each(|j| gradient[j] = (1.0 + 0.3 * u.cos()) * a[[i, j]] * units[j]);
        u + 0.3 * u.sin() - b[i]
    });
    let solution = Custom::residual(terms)?.solve(Array1::zeros(dim).view())?;
    let x = &solution.point * &units;
    let trial = trial(
        &solution,
        length(&(&x - &signal)) / length(&signal),
        [&predict(&x), &clean, &b, &sizes],
    );
    Ok(Trial { own_error: relative_gap(&solution.point, &(signal / units)), ..trial })
}

fn phase_retrieval(draw: &mut Draw) -> Result<Trial> {
    let dim = draw.between(1, 7);
    let count = dim * draw.between(4, 14) + 2;
    let (plain, signal, units, rows) =
        (draw.design(count, dim), draw.signal(dim), draw.units(dim, 0.2), draw.units(count, 0.1));
    let (a, sizes) = (&plain * &units * rows.view().insert_axis(Axis(1)), rows.pow2());
    let clean = plain.dot(&signal).pow2() * &sizes;
    let b = draw.corrupt(&clean, &sizes);
    let problem = PhaseRetrieval::new(a.view(), b.view())?;
    let solution = problem.solve()?;
    let error =
        problem.distance((&solution.point * &units).view(), signal.view())? / length(&signal);
    let trial = trial(&solution, error, [&a.dot(&solution.point).pow2(), &clean, &b, &sizes]);
    let truth = signal / units;
    Ok(Trial {
        own_error: problem.distance(solution.point.view(), truth.view())? / length(&truth),
        ..trial
    })
}

fn complex_phase_retrieval(draw: &mut Draw) -> Result<Trial> {
    let dim = draw.between(2, 5);
    let count = dim * draw.between(8, 16);
    let a = draw.design(count, dim).mapv(|size| Complex::from_polar(size, 3.0 * draw.number()));
    let moduli = draw.signal(dim);
    let signal = moduli.mapv(|size| Complex::from_polar(size, 3.0 * draw.number()));
    let predict = |x: &Array1<Complex<f64>>| a.dot(x).mapv(|u| u.norm_sqr());
    let (clean, sizes) = (predict(&signal), Array1::ones(count));
    let b = draw.corrupt(&clean, &sizes);
    let problem = PhaseRetrieval::new(a.view(), b.view())?;
    let solution = problem.solve()?;
    let error = problem.distance(solution.point.view(), signal.view())? / length(&moduli);
    Ok(trial(&solution, error, [&predict(&solution.point), &clean, &b, &sizes]))
}

fn blind_deconvolution(draw: &mut Draw) -> Result<Trial> {
    let dims = [draw.between(1, 4), draw.between(1, 4)];
    let count = (dims[0] + dims[1]) * draw.between(4, 12);
    let ([l, r], [x, y]) =
        (dims.map(|dim| draw.design(count, dim)), dims.map(|dim| draw.signal(dim)));
    let (clean, sizes) = (l.dot(&x) * r.dot(&y), Array1::ones(count));
    let b = draw.corrupt(&clean, &sizes);
    let problem = BlindDeconvolution::new(l.view(), r.view(), b.view())?;
    let solution = problem.solve()?;
    let error = problem
        .distance(solution.point.view(), problem.join(x.view(), y.view())?.view())?
        / (length(&x) * length(&y));
    let (x, y) = problem.split(solution.point.view())?;
    Ok(trial(&solution, error, [&(l.dot(&x) * r.dot(&y)), &clean, &b, &sizes]))
}

/// A factor that may have zero rows, rows in blocks, or rows of very different sizes.
fn factor(draw: &mut Draw, rows: usize, rank: usize) -> Array2<f64> {
    let (kind, zeros) = (draw.between(0, 7), draw.between(1, rows.div_ceil(3)));
    let mut factor = draw.signal(rows * rank).into_shape_with_order((rows, rank)).unwrap();
    match kind {
        0 => factor.slice_mut(s![rows - zeros.min(rows - 1).., ..]).fill(0.0),
        1 => factor
            .indexed_iter_mut()
            .filter(|((i, k), _)| i * rank / rows != *k)
            .for_each(|(_, entry)| *entry = 0.0),
        2 => factor *= &draw.units(rows, 1.0).powf(0.25).insert_axis(Axis(1)),
        _ => {}
    }
    factor
}

fn matrix_error(found: &Array2<f64>, truth: &Array2<f64>) -> f64 {
    ((found - truth).pow2().sum() / truth.pow2().sum().max(1e-300)).sqrt()
}

fn gram_error(found: &Array2<f64>, truth: &Array2<f64>) -> f64 {
    matrix_error(&found.dot(&found.t()), &truth.dot(&truth.t()))
}

fn covariance(draw: &mut Draw) -> Result<Trial> {
    let (dim, rank) = (draw.between(2, 5), draw.between(1, 2));
    let count = dim * rank * draw.between(5, 12);
    let (a, u) = (draw.design(count, dim), factor(draw, dim, rank));
    let predict = |u: &Array2<f64>| a.dot(u).pow2().sum_axis(Axis(1));
    let (clean, sizes) = (predict(&u), Array1::ones(count));
    let b = draw.corrupt(&clean, &sizes);
    let problem = Covariance::new(a.view(), b.view(), rank)?;
    let solution = problem.solve()?;
    let found = problem.split(solution.point.view())?;
    Ok(trial(&solution, gram_error(&found, &u), [&predict(&found), &clean, &b, &sizes]))
}

fn matrix_sensing(draw: &mut Draw) -> Result<Trial> {
    let (size, rank) = (draw.between(2, 4), draw.between(1, 2));
    let count = size * rank * draw.between(5, 12);
    let (flat, u) = (draw.design(count, size * size), factor(draw, size, rank));
    let predict = |u: &Array2<f64>| flat.dot(&Array1::from_iter(u.dot(&u.t())));
    let (clean, sizes) = (predict(&u), Array1::ones(count));
    let b = draw.corrupt(&clean, &sizes);
    let a: Array3<f64> = flat.clone().into_shape_with_order((count, size, size)).unwrap();
    let problem = MatrixSensing::new(a.view(), b.view(), rank)?;
    let solution = problem.solve()?;
    let found = problem.split(solution.point.view())?;
    Ok(trial(&solution, gram_error(&found, &u), [&predict(&found), &clean, &b, &sizes]))
}

/// Corrupts the listed entries of `truth`, and solves the problem that `build` makes of them.
fn factorize<'a, Kind>(
    draw: &mut Draw,
    (truth, seen): (&Array2<f64>, &[(usize, usize)]),
    build: impl FnOnce(&Array1<f64>) -> Result<Factorization<'a, f64, Kind>>,
) -> Result<Trial> {
    let at_entries = |matrix: &Array2<f64>| Array1::from_iter(seen.iter().map(|&at| matrix[at]));
    let (clean, sizes) = (at_entries(truth), Array1::ones(seen.len()));
    let b = draw.corrupt(&clean, &sizes);
    let problem = build(&b)?;
    let solution = problem.solve()?;
    let found = problem.matrix(solution.point.view())?;
    Ok(trial(&solution, matrix_error(&found, truth), [&at_entries(&found), &clean, &b, &sizes]))
}

fn completion(draw: &mut Draw) -> Result<Trial> {
    let (rows, columns, rank, kind) =
        (draw.between(6, 14), draw.between(6, 14), draw.between(1, 2), draw.between(0, 3));
    let truth = factor(draw, rows, rank).dot(&factor(draw, columns, rank).t());
    let (mut seen, repeats) = (Vec::new(), draw.chance(0.2));
    for (i, j) in (0..rows * columns).map(|at| (at / columns, at % columns)) {
        let off_diagonal = (i as f64 / rows as f64 - j as f64 / columns as f64).abs();
        let is_seen = off_diagonal < 0.1
            || match kind {
                0 => off_diagonal < 0.45,
                1 => i > 0 || j <= rank,
                _ => draw.chance(0.75),
            };
        let copies = if repeats && draw.chance(0.3) { 2 } else { 1 };
        seen.extend(std::iter::repeat_n(
            (i, j),
            copies * usize::from(is_seen || i + 1 == rows || j + 1 == columns),
        ));
    }
    factorize(draw, (&truth, &seen), |b| {
        MatrixCompletion::new(
            (rows, columns),
            seen.iter().zip(b).map(|(&(i, j), &b)| (i, j, b)),
            rank,
        )
    })
}

fn whole_matrix(draw: &mut Draw) -> Result<Trial> {
    let (rows, rank, kind) = (draw.between(6, 14), draw.between(1, 2), draw.between(0, 7));
    let columns = if kind == 0 { rows } else { draw.between(6, 14) };
    let (u, v) = (factor(draw, rows, rank), factor(draw, columns, rank));
    let truth = match kind {
        0 => u.dot(&u.t()),
        1 => u.abs().dot(&v.abs().t()),
        _ => u.dot(&v.t()),
    };
    let seen = Vec::from_iter((0..rows * columns).map(|at| (at / columns, at % columns)));
    let matrix = |b: &Array1<f64>| b.clone().into_shape_with_order((rows, columns)).unwrap();
    match kind {
        0 => factorize(draw, (&truth, &seen), |b| {
            RobustPca::from_data(matrix(b), rank)?.into_symmetric()
        }),
        1 => factorize(draw, (&truth, &seen), |b| {
            NonNegativeFactorization::from_data(matrix(b), rank)
        }),
        _ => factorize(draw, (&truth, &seen), |b| {
            RobustPca::from_data(matrix(b), rank + usize::from(kind == 2))
        }),
    }
}
