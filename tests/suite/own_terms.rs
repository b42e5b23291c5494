//! A user's own problem on a stream, with sparse gradients, and with residuals that are vectors.

use crate::support::*;
use sharpopt::ndarray::{Array1, array};
use sharpopt::problems::{Custom, Terms, VectorResiduals, terms_from_fn};
use sharpopt::rand::RngExt;
use sharpopt::{
    AproxOptions, Error, MbaOptions, Online, Output, Regularizer, Result, RmbaOptions,
    SolveOptions, Source, Status, aprox, mba, rmba,
};

const NODES: usize = 40;

/// Heights from their differences. A node that is paired with itself is measured against the ground.
fn difference([first, second]: [usize; 2], measured: f64, x: &[f64], gradient: &mut [f64]) -> f64 {
    gradient[first] = 1.0;
    if first == second {
        return x[first] - measured;
    }
    gradient[second] = -1.0;
    x[first] - x[second] - measured
}

fn measure([first, second]: [usize; 2]) -> f64 {
    (first as f64).sqrt() - if first == second { 0.0 } else { (second as f64).sqrt() }
}

fn pair(i: usize) -> [usize; 2] {
    [i % NODES, (i / NODES * 7 + i * 3) % NODES]
}

#[test]
fn sparse_terms_take_the_steps_of_dense_ones() -> Result<()> {
    let terms = terms_from_fn(NODES, 800, |i, x: &[f64], gradient| {
        difference(pair(i), if i % 11 == 3 { 50.0 } else { measure(pair(i)) }, x, gradient)
    });
    let dense = Custom::residual(&terms as &dyn Terms<f64>)?.weak_convexity(0.0)?;
    let (sparse, x0) =
        (dense.clone().sparse(|i, coordinates| coordinates.extend(pair(i)))?, Array1::ones(NODES));
    for (model, output) in
        MODELS.into_iter().zip([Output::Last, Output::Average, Output::Average, Output::Random])
    {
        let options = AproxOptions::new(0.5, 0.6, 3000)
            .regularizer(Regularizer::elastic_net(0.002, 0.001))
            .step_weighted(output);
        let [slow, fast] =
            [&dense, &sparse].map(|problem| aprox(problem, model, x0.view(), &options).unwrap());
        assert!(
            gap(slow.point.view(), fast.point.view()) < 1e-9
                && fast.objective < fast.start_objective
        );
    }
    let solution = sparse.solve(x0.view())?;
    assert_eq!(solution.status, Status::Converged);
    assert!(gap(solution.point.view(), Array1::range(0.0, NODES as f64, 1.0).sqrt().view()) < 1e-8);
    assert!(matches!(
        dense.sparse(|i, coordinates| coordinates.push(i)),
        Err(Error::BadSample { index: 40, .. })
    ));
    Ok(())
}

#[test]
fn own_residuals_on_a_stream_are_solved_and_driven() -> Result<()> {
    let ends = |row: &[f64]| [row[0] as usize, row[1] as usize];
    let stream = || {
        let source = Source::generator(move |rng, row: &mut [f64]| {
            row.fill_with(|| rng.random_range(0..NODES) as f64);
            Some(if rng.random_bool(0.1) { 50.0 } else { measure(ends(row)) })
        });
        let stream = Custom::residual_stream(NODES, 2, source, move |row, b, x, gradient| {
            difference(ends(row), b, x, gradient)
        });
        stream.map(|stream| stream.sparse(move |row, coordinates| coordinates.extend(ends(row))))
    };
    let (x0, truth) = (Array1::zeros(NODES), Array1::range(0.0, NODES as f64, 1.0).sqrt());
    let solution = stream()?.solve(x0.view())?;
    assert!(
        solution.status == Status::Converged && gap(solution.point.view(), truth.view()) < 1e-8,
        "{solution:?}"
    );
    let driven = rmba(
        &stream()?,
        PROX_LINEAR,
        x0.view(),
        &RmbaOptions::new(0.5, 20_000, 25).output(Output::Last),
    )?;
    assert!(gap(driven.point.view(), truth.view()) < 1e-5);

    assert!(matches!(
        Online::new(&stream()?, &SolveOptions::new()),
        Err(Error::Unsupported { .. })
    ));
    let mut online = Online::new(&stream()?, &SolveOptions::new().warm_start(x0.view()))?;
    let beyond = online.feed(array![[1.0, 2.0], [1.0, 99.0]].view(), array![0.0, 0.0].view());
    assert!(matches!(beyond, Err(Error::BadSample { index: 1, .. })) && online.samples() == 0);

    let failing = Custom::residual_stream(1, 1, Source::fed(), |row: &[f64], b, x, _| {
        x[0] * row[0].ln() - b
    })?;
    let samples = (0..99).map(|i| ([if i == 40 { -1.0 } else { 2.0 }], 1.0));
    let driven =
        Custom::residual_stream(1, 1, Source::iterator(samples), |row: &[f64], b, x, _| {
            x[0] * row[0].ln() - b
        })?;
    let refusal = mba(
        &driven,
        PROX_LINEAR,
        array![1.0].view(),
        &MbaOptions::new(1.0, 98).output(Output::Last),
    );
    assert!(matches!(refusal, Err(Error::BadSample { index: 40, .. })));
    let mut online = Online::new(&failing, &SolveOptions::new().warm_start(array![1.0].view()))?;
    let negative = online.feed(array![[2.0], [-1.0]].view(), array![0.0, 0.0].view());
    assert!(
        matches!(negative, Err(Error::BadSample { index: 1, part: "value", .. }))
            && online.samples() == 0
    );
    Ok(())
}

#[test]
fn a_vectors_prox_linear_step_minimizes_its_subproblem() -> Result<()> {
    let all = [[1.0, 2.0, -0.5, 0.3, 0.7, 1.5], [1.0, 2.0, 2.0, 4.0, 0.0, 0.0]];
    for (rows, step, weight) in
        [(all[0], 0.05, 0.0), (all[0], 30.0, 0.0), (all[1], 2.0, 0.0), (all[0], 0.7, 0.4)]
    {
        let miss =
            |k: usize, y: &[f64]| rows[2 * k] * y[0] + rows[2 * k + 1] * y[1] - (k + 1) as f64;
        let problem = VectorResiduals::new(2, 1, 3, |_, x: &[f64], residual, jacobian| {
            (0..3).for_each(|k| residual[k] = miss(k, x));
            jacobian.copy_from_slice(&rows);
        })?;
        let options =
            MbaOptions::new(step, 0).output(Output::Last).regularizer(Regularizer::l1(weight));
        let found = mba(&problem, PROX_LINEAR, array![0.5, -1.0].view(), &options)?.point;
        let value = |y: [f64; 2]| {
            let moved = (y[0] - 0.5).powi(2) + (y[1] + 1.0).powi(2);
            (0..3).map(|k| miss(k, &y).powi(2)).sum::<f64>().sqrt()
                + weight * (y[0].abs() + y[1].abs())
                + moved / (2.0 * step)
        };
        let least = convex_minimum(|first| convex_minimum(|second| value([first, second])));
        assert!(value([found[0], found[1]]) < least + 1e-10, "{step}");
        assert!(matches!(
            mba(&problem, PROXIMAL, found.view(), &options),
            Err(Error::Unsupported { .. })
        ));
    }
    Ok(())
}

#[test]
fn a_rigid_motion_is_recovered_from_matches_of_which_some_are_wrong() -> Result<()> {
    let moved = |x: &[f64], i: usize| {
        let ((p, q), (sine, cosine)) =
            (((i % 7) as f64 - 3.0, (i / 7) as f64 - 2.0), x[0].sin_cos());
        [cosine * p - sine * q, sine * p + cosine * q]
    };
    let truth = array![0.4, 1.0, -2.0];
    let problem = VectorResiduals::new(3, 42, 2, |i, x: &[f64], residual, jacobian| {
        let (own, target) =
            (moved(x, i), moved(&[0.4], if i % 5 == 1 { (i + 17) % 42 } else { i }));
        (0..2).for_each(|k| residual[k] = own[k] + x[k + 1] - target[k] - truth[k + 1]);
        jacobian.copy_from_slice(&[-own[1], 1.0, 0.0, own[0], 0.0, 1.0]);
    })?;
    let x0 = Array1::zeros(3);
    let (solved, options) =
        (problem.solve(x0.view())?, RmbaOptions::estimated(&problem, x0.view(), 1e-8)?);
    assert_eq!(
        (solved.status, solved.outliers),
        (Status::Converged, Vec::from_iter((1..42).step_by(5)))
    );
    for model in [SUBGRADIENT, PROX_LINEAR] {
        assert!(gap(rmba(&problem, model, x0.view(), &options)?.point.view(), truth.view()) < 1e-8);
    }
    Ok(())
}

#[test]
fn the_step_on_a_vector_residual_is_exact_under_any_regularizer() -> Result<()> {
    use sharpopt::rand::{RngExt, SeedableRng};
    let rng = &mut sharpopt::Generator::seed_from_u64(1);
    for case in 0..60 {
        let dim = 1 + case % 2;
        let mut draw = |len: usize| Vec::from_iter((0..len).map(|_| rng.random_range(-2.0..2.0)));
        let (jacobian, residual, x0, step) = match case {
            0 => (vec![-1.9, -0.5, -1.5], vec![0.3, -0.1, 0.2], vec![1.7], 1e3),
            _ => (draw(3 * dim), draw(3), draw(dim), [0.3, 10.0, 1e3, 1e6][case / 2 % 4]),
        };
        let is_boxed = case % 5 == 4;
        let regularizer =
            if is_boxed { Regularizer::interval(-2.0, 2.0) } else { Regularizer::l1(0.3) };
        let miss = |k: usize, y: &[f64]| {
            residual[k] + (0..dim).map(|j| jacobian[k * dim + j] * (y[j] - x0[j])).sum::<f64>()
        };
        let value = |y: &[f64]| {
            // A steep wall is an exact penalty for the box.
            let penalty =
                |y: f64| if is_boxed { 1e3 * (y.abs() - 2.0).max(0.0) } else { 0.3 * y.abs() };
            let own: f64 =
                (0..dim).map(|j| penalty(y[j]) + (y[j] - x0[j]).powi(2) / (2.0 * step)).sum();
            own + (0..3).map(|k| miss(k, y).powi(2)).sum::<f64>().sqrt()
        };
        let problem = VectorResiduals::new(dim, 1, 3, |_, y: &[f64], out, slopes| {
            (0..3).for_each(|k| out[k] = miss(k, y));
            slopes.copy_from_slice(&jacobian);
        })?;
        let options = MbaOptions::new(step, 0).output(Output::Last).regularizer(regularizer);
        let found = mba(&problem, PROX_LINEAR, x0[..].into(), &options)?.point.to_vec();
        let least = convex_minimum(|first| match dim {
            1 => value(&[first]),
            _ => convex_minimum(|second| value(&[first, second])),
        });
        assert!(value(&found) <= least + 1e-8, "case {case}: {} against {least}", value(&found));
    }
    Ok(())
}
