//! Streams whose rows come sorted, stick, or end in a burst.

use crate::feeds::normal;
use crate::support::gap;
use sharpopt::ndarray::{Array1, Array2, Axis, array, s};
use sharpopt::problems::{BlindDeconvolution, Custom, PhaseRetrieval, RobustRegression};
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Generator, Online, Result, Solution, SolveOptions, Source, Status};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Regression,
    Retrieval,
    Deconvolution,
    Curve,
}

const KINDS: [Kind; 4] = [Kind::Regression, Kind::Retrieval, Kind::Deconvolution, Kind::Curve];

#[derive(Clone)]
struct Data {
    kind: Kind,
    rows: Array2<f64>,
    clean: Array1<f64>,
    measured: Array1<f64>,
}

impl Data {
    /// The first column is one, and a twentieth of the measurements are outliers.
    fn new(kind: Kind, count: usize, dim: usize, noise: f64) -> Self {
        let rng = &mut Generator::seed_from_u64(dim as u64);
        let rows =
            Array2::from_shape_fn(
                (count, dim),
                |(_, j)| if j == 0 && dim <= 4 { 1.0 } else { normal(rng) },
            );
        let mut data = Data { kind, rows, clean: Array1::zeros(0), measured: Array1::zeros(0) };
        data.clean = data.predict(&Array1::from_shape_fn(dim, |j| {
            (1 + j % 2) as f64 / (dim as f64 / 2.0).sqrt()
        }));
        data.measured = data
            .clean
            .mapv(|clean| clean + normal(rng) * if rng.random_bool(0.05) { 30.0 } else { noise });
        data
    }

    fn predict(&self, x: &Array1<f64>) -> Array1<f64> {
        let half = x.len() / 2;
        let side = |part| {
            self.rows.slice(s![.., ..]).slice_axis(Axis(1), part).dot(&x.slice_axis(Axis(0), part))
        };
        let u = self.rows.dot(x);
        match self.kind {
            Kind::Regression => u,
            Kind::Retrieval => u.pow2(),
            Kind::Deconvolution => side((..half).into()) * side((half..).into()),
            Kind::Curve => u.mapv(|u| u + 0.3 * u.sin()),
        }
    }

    /// The root-mean-square error of a solution's predictions.
    fn error(&self, solution: &Solution<f64>) -> f64 {
        gap(self.predict(&solution.point).view(), self.clean.view())
            / (self.clean.len() as f64).sqrt()
    }

    fn sorted_by(&self, key: &Array1<f64>) -> Self {
        let mut order = Vec::from_iter(0..key.len());
        order.sort_by(|&i, &j| key[i].total_cmp(&key[j]));
        let [clean, measured] =
            [&self.clean, &self.measured].map(|values| values.select(Axis(0), &order));
        Data { rows: self.rows.select(Axis(0), &order), clean, measured, ..*self }
    }

    /// The solution of the stream, which may stop reading, and that of an `Online` which is fed all of it.
    fn solve(&self, options: SolveOptions<'_, f64>) -> Result<[Solution<f64>; 2]> {
        let dim = self.rows.ncols();
        let source = Source::iterator(
            self.rows.rows().into_iter().map(|row| row.to_vec()).zip(self.measured.to_vec()),
        );
        let zero = Array1::zeros(dim);
        macro_rules! both {
            ($stream:expr, $options:expr $(, $start:expr)?) => {{
                let stream = $stream?;
                let mut online = Online::new(&stream, &$options)?;
                online.feed(self.rows.view(), self.measured.view())?;
                Ok([stream.solve_with($($start,)? &$options)?, online.solution()])
            }};
        }
        let curve = |row: &[f64], y: f64, x: &[f64], gradient: &mut [f64]| {
            let u: f64 = row.iter().zip(x).map(|(a, x)| a * x).sum();
            gradient.iter_mut().zip(row).for_each(|(entry, a)| *entry = a * (1.0 + 0.3 * u.cos()));
            u + 0.3 * u.sin() - y
        };
        match self.kind {
            Kind::Regression => both!(RobustRegression::stream(dim, source), options),
            Kind::Retrieval => both!(PhaseRetrieval::stream(dim, source), options),
            Kind::Deconvolution => {
                both!(BlindDeconvolution::stream(dim / 2, dim / 2, source), options)
            }
            Kind::Curve => both!(
                Custom::residual_stream(dim, dim, source, curve),
                options.clone().warm_start(zero.view()),
                zero.view()
            ),
        }
    }

    /// Both succeed, within a few times the error that the noise must leave.
    fn assert_solved(&self, noise: f64, case: &str) -> Result<()> {
        let (count, dim) = self.rows.dim();
        let most = 1e-8 + 3.0 * noise * ((dim + 2) as f64 / count as f64).sqrt();
        for solution in self.solve(SolveOptions::new())? {
            let error = self.error(&solution);
            let Solution { status, reason, .. } = solution;
            assert!(
                status.is_success() && error < most,
                "{case}, {:?}, d = {dim}, noise {noise}: {error:.1e} of {most:.1e}, {status:?}: {reason}",
                self.kind
            );
        }
        Ok(())
    }
}

/// Few unknowns, which are summed, and more, which are stepped on.
fn cases() -> impl Iterator<Item = (Kind, usize, f64)> {
    KINDS.into_iter().flat_map(|kind| [(kind, 4, 0.1), (kind, 4, 0.0), (kind, 40, 0.1)])
}

#[test]
fn a_sensor_that_sticks_is_passed_over() -> Result<()> {
    for (kind, dim, noise) in cases() {
        for (stuck, value) in [(10_000..11_500, 0.0), (0..800, 0.0), (27_000..30_000, 7.0)] {
            let mut data = Data::new(kind, 30_000, dim, noise);
            data.measured.slice_mut(s![stuck.clone()]).fill(value);
            data.assert_solved(noise, &format!("{stuck:?}"))?;
        }
    }
    let mut data = Data::new(Kind::Regression, 30_000, 2, 0.1);
    data.measured.slice_mut(s![27_000..]).fill(7.0);
    let [_, forgetful] = data.solve(SolveOptions::new().forget_after(500))?;
    assert!(gap(forgetful.point.view(), array![7.0, 0.0].view()) < 0.01, "{forgetful:?}");
    Ok(())
}

#[test]
fn a_burst_of_outliers_is_outweighed_wherever_it_comes() -> Result<()> {
    for (kind, dim, noise) in cases() {
        for burst in [29_400..30_000, 12_000..13_000, 0..700] {
            let mut data = Data::new(kind, 30_000, dim, noise);
            data.measured.slice_mut(s![burst.clone()]).mapv_inplace(|value| value + 20.0);
            // Exact samples at the start are an answer, and a stream that has one stops reading.
            if noise > 0.0 || burst.start > 0 {
                data.assert_solved(noise, &format!("{burst:?}"))?;
            }
        }
    }
    Ok(())
}

#[test]
fn a_jump_is_followed_once_it_has_lasted() -> Result<()> {
    for (kind, dim, noise) in cases() {
        let mut data = Data::new(kind, 30_000, dim, noise);
        let before =
            data.predict(&Array1::from_shape_fn(dim, |j| (j % 3) as f64 - 0.5)) - &data.clean;
        data.measured
            .slice_mut(s![..18_000])
            .zip_mut_with(&before.slice(s![..18_000]), |value, by| *value += by);
        let [_, online] = data.solve(SolveOptions::new())?;
        assert!(
            online.status.is_success() && data.error(&online) < 1e-8 + 0.2 * noise,
            "{kind:?} {dim} {noise}: {online:?}"
        );
    }
    Ok(())
}

#[test]
fn sorted_rows_give_about_the_batch_fit() -> Result<()> {
    for (kind, dim, noise) in cases().filter(|case| case.1 == 4) {
        let data = Data::new(kind, 30_000, dim, noise);
        data.sorted_by(&data.rows.column(1).to_owned()).assert_solved(noise, "by a column")?;
        data.sorted_by(&data.clean).assert_solved(noise, "by the signal")?;
    }
    Ok(())
}

/// An intercept, a covariate, and the indicators of all groups but the first.
fn groups(count: usize, groups: usize, noise: f64) -> Data {
    let mut data = Data::new(Kind::Regression, count, 2, noise);
    let errors = &data.measured - &data.clean;
    let entry = |(i, j): (usize, usize)| {
        if j < 2 { data.rows[[i, j]] } else { f64::from(i * groups / count == j - 1) }
    };
    data.rows = Array2::from_shape_fn((count, groups + 1), entry);
    data.clean = data.predict(&Array1::from_shape_fn(groups + 1, |j| (j * 7 % 11) as f64));
    data.measured = &data.clean + errors;
    data
}

#[test]
fn rows_sorted_by_group_are_fitted_or_asked_to_be_shuffled() -> Result<()> {
    for (count, noise) in [(8, 0.1), (8, 0.0), (50, 0.1)] {
        groups(40_000, count, noise).assert_solved(noise, "groups")?;
    }
    let [_, forgetful] = groups(40_000, 8, 0.0).solve(SolveOptions::new().forget_after(50_000))?;
    assert!(
        forgetful.status != Status::Converged && forgetful.reason.contains("shuffle"),
        "{forgetful:?}"
    );
    Ok(())
}

/// The solution of a regression that is fed all of its rows.
fn fed(rows: &Array2<f64>, measured: &Array1<f64>) -> Result<Solution<f64>> {
    let mut online =
        Online::new(&RobustRegression::stream(rows.ncols(), Source::fed())?, &SolveOptions::new())?;
    online.feed(rows.view(), measured.view())?;
    Ok(online.solution())
}

#[test]
fn each_part_of_a_regression_follows_its_own_majority() -> Result<()> {
    const COUNT: usize = 30_000;
    let rng = &mut Generator::seed_from_u64(1);
    let outliers =
        Array1::from_shape_fn(COUNT, |_| f64::from(rng.random_bool(0.05)) * 100.0 * normal(rng));
    let noise = Array1::from_shape_fn(COUNT, |_| normal(rng));
    let season = Array1::from_shape_fn(COUNT, |t| {
        12.0 + 10.0 * (t as f64 / 1400.0).sin() + 2.0 * normal(rng)
    });
    let with_flag = |is_set: fn(usize) -> bool| {
        Array2::from_shape_fn((COUNT, 3), |(t, j)| [1.0, season[t], f64::from(is_set(t))][j])
    };
    let truth = array![50.0, 2.0, 10.0];

    // A level opens late, with a burst.
    let rows = with_flag(|t| t >= 18_000);
    let mut measured = rows.dot(&truth) + &noise + &outliers;
    measured.slice_mut(s![18_000..18_300]).mapv_inplace(|value| value + 40.0);
    let solution = fed(&rows, &measured)?;
    assert!(
        solution.status.is_success() && gap(solution.point.view(), truth.view()) < 0.2,
        "{solution:?}"
    );

    // The sensor saturates, and its last bit flickers.
    let rows = with_flag(|t| t % 5 == 0);
    let mut measured = rows.dot(&truth) + &noise;
    measured.slice_mut(s![23_000..]).mapv_inplace(|value| 4094.0 + value.floor().rem_euclid(2.0));
    assert!(gap(fed(&rows, &measured)?.point.view(), truth.view()) < 0.2);

    // A group's first sixth has another coefficient.
    let mut measured = rows.dot(&truth) + &outliers;
    measured.slice_mut(s![..5000;5]).mapv_inplace(|value| value + 15.0);
    let solution = fed(&rows, &measured)?;
    assert!(
        !solution.status.is_success() || gap(solution.point.view(), truth.view()) < 1e-6,
        "{solution:?}"
    );

    // Exact groups come one after another.
    let rows = Array2::from_shape_fn((COUNT, 41), |(t, j)| {
        if j == 40 { season[t] } else { f64::from(t / 750 == j) }
    });
    let truth = Array1::from_shape_fn(41, |j| 100.0 * f64::from(j < 40) + 20.0 * normal(rng));
    let solution = fed(&rows, &(rows.dot(&truth) + &outliers))?;
    assert!(
        solution.status.is_success() && gap(solution.point.view(), truth.view()) < 1e-6,
        "{}",
        solution.reason
    );
    Ok(())
}
