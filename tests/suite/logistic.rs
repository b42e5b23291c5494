//! Logistic regression's `solve`, against the optimality conditions and closed forms.

use crate::support::*;
use sharpopt::ndarray::{Array1, Array2, Axis, array, s};
use sharpopt::problems::SparseLogistic;
use sharpopt::*;

type Data = (Array2<f64>, Array1<f64>);

fn noisy(count: usize, dim: usize, seed: u64) -> Data {
    let data = synthetic::regression::<f64>(dim, count, 0.3, seed).unwrap();
    (data.a, data.b.mapv(|response| (response + 0.3).signum()))
}

fn tight() -> SolveOptions<'static, f64> {
    SolveOptions::new().tolerance(1e-12)
}

/// Solves, and checks the optimality conditions with each column on its own scale.
fn optimum((x, y): &Data, l1: f64, l2: f64) -> Solution<f64> {
    let solution = SparseLogistic::new(x.view(), y.view())
        .unwrap()
        .l1(l1)
        .unwrap()
        .l2(l2)
        .unwrap()
        .solve_with(&tight())
        .unwrap();
    assert_eq!(
        solution.status,
        Status::Converged,
        "gap {:?} of {:?}",
        solution.gap,
        solution.objective
    );
    let (w, intercept) = (solution.point.slice(s![..-1]), solution.point[x.ncols()]);
    let margins = (x.dot(&w) + intercept) * y;
    let slopes = -y / (1.0 + &margins.exp()) / y.len() as f64;
    assert!(slopes.sum().abs() < 1e-7);
    for (j, (column, &weight)) in x.columns().into_iter().zip(w).enumerate() {
        let slope = column.dot(&slopes) + l2 * weight;
        let violation =
            if weight == 0.0 { slope.abs() - l1 } else { (slope + l1.copysign(weight)).abs() };
        // Against the terms that must cancel, which a huge value on a sample of no slope does not inflate.
        let terms = (&column * &slopes).abs().sum() + l1;
        // A slope may be left where no move of any size gains from it, as in a loss's far tail.
        let is_flat = || {
            let rest = |moved: f64| {
                let losses =
                    (&margins + &(moved * &column * y)).mapv(|margin| (-margin).exp().ln_1p());
                losses.mean().unwrap()
                    + l1 * (weight + moved).abs()
                    + (0.5 * l2 * (weight + moved)) * (weight + moved)
            };
            (-600..600).all(|k| rest(-slope.signum() * 2f64.powi(k)) >= rest(0.0) * (1.0 - 1e-11))
        };
        assert!(violation <= 1e-6 * terms || is_flat(), "column {j}: {violation:e} of {terms:e}");
    }
    let penalty: f64 =
        w.iter().map(|weight| l1 * weight.abs() + (0.5 * l2 * weight) * weight).sum();
    let objective = (-margins).exp().mapv(f64::ln_1p).mean().unwrap() + penalty;
    assert!(
        (solution.objective.unwrap() / objective - 1.0).abs() < 1e-9
            && solution.gap.unwrap() <= 1e-12 * objective
    );
    solution
}

#[test]
fn each_penalty_meets_the_optimality_conditions() {
    let data = noisy(300, 40, 1);
    for (l1, l2) in [(0.03, 0.0), (0.0, 0.1), (0.02, 0.05), (1e-7, 0.0), (0.0, 0.0)] {
        let zeros = optimum(&data, l1, l2).point.iter().filter(|&&weight| weight == 0.0).count();
        assert_eq!(zeros > 10, l1 > 0.01);
    }
}

#[test]
fn the_gap_bounds_the_distance_to_the_optimum_at_every_budget() -> Result<()> {
    let data = noisy(200, 150, 2);
    for (l1, l2) in [(0.01, 0.0), (0.01, 0.02)] {
        let best = optimum(&data, l1, l2).objective.unwrap();
        let problem = SparseLogistic::new(data.0.view(), data.1.view())?.l1(l1)?.l2(l2)?;
        for passes in 1..12 {
            let solution = problem.solve_with(&tight().max_passes(passes))?;
            assert!(solution.objective.unwrap() - best <= solution.gap.unwrap() + 1e-15);
            assert_eq!(solution.status, Status::BudgetExhausted);
        }
    }
    Ok(())
}

#[test]
fn extreme_magnitudes() {
    // The optimum gives each value of the feature the log odds of its own samples.
    let (x, y) = (
        array![[0.0], [0.0], [0.0], [1e100], [1e100], [1e100], [1e100]],
        array![1.0, -1.0, -1.0, 1.0, 1.0, 1.0, -1.0],
    );
    for l1 in [0.0, 0.01] {
        let point = optimum(&(x.clone(), y.clone()), l1, 0.0).point;
        assert!(
            (point[1] + 2f64.ln()).abs() < 1e-6 && (point[0] * 1e100 - 6f64.ln()).abs() < 1e-6,
            "{point}"
        );
    }
    optimum(&(x.clone(), array![-1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0]), 0.01, 0.0);
    optimum(&(x, array![1.0, -1.0, -1.0, 1.0, 1.0, 1.0, 1.0]), 0.01, 0.0);

    let mut tiny = Array2::zeros((7, 3));
    tiny.row_mut(2).assign(&array![1e-200, -3e-200, 2e-200]);
    for (l1, l2) in [(0.01, 0.0), (0.01, 1.0)] {
        let point = optimum(&(tiny.clone(), y.clone()), l1, l2).point;
        assert!(
            point.slice(s![..3]).iter().all(|&weight| weight == 0.0)
                && (point[3] - (4.0f64 / 3.0).ln()).abs() < 1e-9
        );
    }
}

fn objective_by_hand((x, y): &Data, point: &Array1<f64>, l1: f64) -> f64 {
    let (w, intercept) = (point.slice(s![..x.ncols()]), point.get(x.ncols()).unwrap_or(&0.0));
    let losses = ((x.dot(&w) + *intercept) * y)
        .mapv(|margin| (-margin).max(0.0) + (-margin.abs()).exp().ln_1p());
    losses.mean().unwrap() + l1 * w.abs().sum()
}

/// Eight ordinary samples, and one whose feature is `fill`.
fn with_fill_value(fill: f64, label: f64) -> Data {
    let x = array![1.0, 1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0, fill].insert_axis(Axis(1));
    (x, array![1.0, 1.0, 1.0, -1.0, -1.0, -1.0, -1.0, 1.0, label])
}

#[test]
fn a_fill_value_does_not_fool_the_certificate() -> Result<()> {
    for fill in [1e3, 1e9, 1e12, 1e15, 1e24, 9.97e36, 1e150] {
        for (l1, intercept) in [(0.01, true), (0.01, false), (0.0, true), (0.0, false)] {
            // The ninth sample costs nothing once w > 0, and then 8/9·(3/4 − σ(w)) = l1.
            let (data, share) = (with_fill_value(fill, 1.0), 0.75 - 9.0 * l1 / 8.0);
            let problem =
                SparseLogistic::new(data.0.view(), data.1.view())?.l1(l1)?.intercept(intercept);
            let (solution, best) = (problem.solve()?, array![f64::ln(share / (1.0 - share))]);
            let excess =
                objective_by_hand(&data, &solution.point, l1) - objective_by_hand(&data, &best, l1);
            assert!(
                solution.status == Status::Converged && excess.abs() < 1e-6,
                "{fill:e}, {l1}: {solution:?}"
            );

            let masked = problem
                .sample_weights(Array1::from_shape_fn(9, |i| f64::from(i < 8)).view())?
                .solve()?;
            assert!(
                masked.status == Status::Converged
                    && (masked.point[0] - f64::ln((0.75 - l1) / (0.25 + l1))).abs() < 3e-3
            );

            // With the other label, it pins w at zero from below.
            let data = with_fill_value(fill, -1.0);
            let solution = SparseLogistic::new(data.0.view(), data.1.view())?
                .l1(l1)?
                .intercept(intercept)
                .solve()?;
            let excess = objective_by_hand(&data, &solution.point, l1) - 8.0 / 9.0 * 2f64.ln();
            assert!(
                solution.status == Status::Converged && excess < 1e-6 + 10.0 / fill,
                "{fill:e}, {l1}: {solution:?}"
            );
        }
    }
    Ok(())
}

#[test]
fn in_single_precision_the_certificate_is_for_the_rounded_point() -> Result<()> {
    for (offset, is_representable) in [(0.0, true), (1e7, false)] {
        let mut data = with_fill_value(2e7, 1.0);
        data.0.slice_mut(s![..8, ..]).mapv_inplace(|value| value + offset);
        let single = data.0.mapv(|value| value as f32);
        let solution = SparseLogistic::new(single.view(), data.1.view())?.l1(0.01)?.solve()?;
        let objective = objective_by_hand(&data, &solution.point.mapv(f64::from), 0.01);
        assert!(
            (solution.objective.unwrap() - objective).abs() < 1e-8
                && objective - 0.51055 <= solution.gap.unwrap()
        );
        assert_eq!(solution.status == Status::Converged, is_representable);
    }
    Ok(())
}

#[test]
fn awkward_columns() {
    let (mut x, y) = noisy(300, 12, 3);
    optimum(&(&x * &crate::scenarios::decades(12, 6.0), y.clone()), 0.01, 0.0);
    optimum(&(&x + 1e5, y.clone()), 0.01, 0.0);
    let copy = x.column(5).to_owned();
    x.column_mut(0).fill(0.0);
    x.column_mut(1).fill(0.1);
    x.column_mut(2).assign(&copy);
    for l1 in [0.0, 0.005] {
        let point = optimum(&(x.clone(), y.clone()), l1, 0.0).point;
        let plain = optimum(&(x.slice(s![.., 3..]).to_owned(), y.clone()), l1, 0.0).point;
        assert!(
            point[0] == 0.0 && point[1] == 0.0 && (point[2] + point[5] - plain[2]).abs() < 1e-5
        );
    }
}

fn mostly_zero(count: usize, dim: usize, seed: u64) -> Data {
    let (x, y) = noisy(count, dim, seed);
    (x.mapv(|g| (g - 1.7).clamp(0.0, 1.0)), y)
}

#[test]
fn hard_shapes() {
    optimum(&mostly_zero(200, 60, 4), 1e-8, 0.0);
    optimum(&mostly_zero(1500, 1200, 4), 1e-4, 0.0);
    optimum(&noisy(30, 3000, 5), 0.01, 0.0);
    optimum(&noisy(30, 3000, 5), 0.0, 0.01);
    let one_positive = Array1::from_shape_fn(1000, |i| if i == 500 { 1.0 } else { -1.0 });
    optimum(&(noisy(1000, 10, 6).0, one_positive), 1e-4, 0.0);
}

#[test]
fn three_samples_on_a_line_never_stop_at_the_start() -> Result<()> {
    let data = (array![[-1.0], [0.0], [1.0]], array![-1.0, 1.0, 1.0]);
    let (problem, best) =
        (SparseLogistic::new(data.0.view(), data.1.view())?.l1(0.05)?, optimum(&data, 0.05, 0.0));
    for seed in 0..100 {
        let solution = problem.solve_with(&SolveOptions::new().seed(seed))?;
        assert!(
            solution.status == Status::Converged
                && solution.point[0] > 1.0
                && gap(solution.point.view(), best.point.view()) < 0.01
        );
    }
    Ok(())
}

#[test]
fn separable_classes_have_no_finite_optimum() -> Result<()> {
    let (mut x, overlapping) = noisy(200, 5, 7);
    let separable = (x.column(0).to_owned() - x.column(3) + 0.4).signum();
    let problem = SparseLogistic::new(x.view(), separable.view())?;
    let solution = problem.solve()?;
    assert_eq!(solution.status, Status::NoFiniteOptimum);
    assert_eq!(
        problem.predict(solution.point.view(), x.view())?,
        separable.mapv(|label| label > 0.0)
    );
    // Only partly separable: one feature marks a few positives and nothing else.
    x.column_mut(4)
        .assign(&Array1::from_shape_fn(200, |i| f64::from(i < 20 && overlapping[i] > 0.0)));
    assert_eq!(
        SparseLogistic::new(x.view(), overlapping.view())?.solve()?.status,
        Status::NoFiniteOptimum
    );
    Ok(())
}

#[test]
fn labels_and_their_order_do_not_change_the_model() -> Result<()> {
    let (x, y) = noisy(120, 6, 8);
    let expected = optimum(&(x.clone(), y.clone()), 0.02, 0.0).point;
    let mut order: Vec<usize> = (0..120).collect();
    order.swap(0, y.iter().position(|&label| label != y[0]).unwrap());
    let (x, y) = (x.select(Axis(0), &order), y.select(Axis(0), &order));
    let (flags, bits) = (y.mapv(|label| label > 0.0), y.mapv(|label| u8::from(label > 0.0)));
    for problem in [
        SparseLogistic::new(x.view(), y.view())?,
        SparseLogistic::new(x.view(), flags.view())?,
        SparseLogistic::new(x.view(), bits.view())?,
    ] {
        assert!(gap(problem.l1(0.02)?.solve_with(&tight())?.point.view(), expected.view()) < 1e-7);
    }
    let single = x.mapv(|value| value as f32);
    let solution = SparseLogistic::new(single.view(), y.view())?.l1(0.02)?.solve()?;
    assert!(
        solution.status == Status::Converged
            && gap(solution.point.mapv(f64::from).view(), expected.view()) < 1e-4
    );
    Ok(())
}

#[test]
fn weights_count_as_copies_and_the_intercept_can_be_left_out() -> Result<()> {
    let (x, y) = noisy(90, 6, 9);
    let copies: Vec<usize> = (0..90).flat_map(|i| vec![i; i % 3]).collect();
    let expected =
        optimum(&(x.select(Axis(0), &copies), y.select(Axis(0), &copies)), 0.02, 0.01).point;
    let weights = Array1::from_shape_fn(90, |i| (i % 3) as f64);
    let problem = SparseLogistic::new(x.view(), y.view())?
        .l1(0.02)?
        .l2(0.01)?
        .sample_weights(weights.view())?;
    assert!(gap(problem.solve_with(&tight())?.point.view(), expected.view()) < 1e-7);

    // Mirrored data has an intercept of zero, and the same weights as a fit without one.
    let mirrored = (ndarray::concatenate![Axis(0), x, -&x], ndarray::concatenate![Axis(0), y, -&y]);
    let without =
        SparseLogistic::new(x.view(), y.view())?.l1(0.02)?.intercept(false).solve_with(&tight())?;
    assert!(gap(without.point.view(), optimum(&mirrored, 0.02, 0.0).point.slice(s![..6])) < 1e-7);
    Ok(())
}

#[test]
fn the_path_begins_where_every_weight_is_zero() -> Result<()> {
    let data = noisy(200, 30, 10);
    let problem = SparseLogistic::new(data.0.view(), data.1.view())?;
    let weights = [1.0, 0.999, 0.5, 0.1, 0.09].map(|fraction| fraction * problem.max_l1());
    let path = problem.path(&weights, &tight())?;
    let nonzeros = |solution: &Solution<f64>| {
        solution.point.slice(s![..30]).iter().filter(|&&weight| weight != 0.0).count()
    };
    assert_eq!((nonzeros(&path[0]), nonzeros(&path[1])), (0, 1));
    for (solution, l1) in path.iter().zip(weights) {
        assert!(gap(solution.point.view(), optimum(&data, l1, 0.0).point.view()) < 1e-6);
    }
    let cold = optimum(&data, weights[4], 0.0);
    let warm =
        problem.clone().l1(weights[4])?.solve_with(&tight().warm_start(cold.point.view()))?;
    assert!(
        path[4].passes < cold.passes && warm.passes <= 4.0,
        "{} {} {}",
        path[4].passes,
        cold.passes,
        warm.passes
    );

    let probabilities = problem.probabilities(cold.point.view(), data.0.view())?;
    assert!(
        (probabilities.sum() - data.1.iter().filter(|&&label| label > 0.0).count() as f64).abs()
            < 1e-5
    );
    Ok(())
}

#[cfg(feature = "sparse")]
#[test]
fn sparse_rows_give_the_dense_model_and_the_dense_iterates() -> Result<()> {
    let (x, y) = mostly_zero(150, 80, 11);
    let (csr, csc) =
        (sprs::CsMat::csr_from_dense(x.view(), 0.0), sprs::CsMat::csc_from_dense(x.view(), 0.0));
    let x0 = synthetic::unit_vector::<f64>(81, 11)?;
    for (l1, l2) in [(0.0, 0.0), (0.002, 0.0), (0.002, 0.3)] {
        let forms = [
            SparseLogistic::new(x.view(), y.view())?,
            SparseLogistic::from_sparse(csr.view(), y.view())?,
            SparseLogistic::from_sparse(csc.view(), y.view())?,
        ];
        let [dense, by_rows, by_columns] = forms.map(|problem| {
            let (problem, x0) = (problem.l1(l1)?.l2(l2)?, x0.view());
            let by_hand = x.dot(&x0.slice(s![..80])) + x0[80];
            for scores in [problem.scores(x0, csc.view())?, problem.scores(x0, x.view())?] {
                assert!(gap(scores.view(), by_hand.view()) < 1e-12);
            }
            let mut points = vec![
                dual_averaging(&problem, x0, &DualAveragingOptions::new(0.5, 3000))?.point,
                problem.clone().l1(0.003)?.solve_with(&tight())?.point,
            ];
            for (model, batch) in [(SUBGRADIENT, 1), (SUBGRADIENT, 4), (CLIPPED, 1), (PROXIMAL, 1)]
            {
                for output in [Output::Last, Output::Average] {
                    points.push(
                        rmba(
                            &problem,
                            model,
                            x0,
                            &RmbaOptions::new(0.3, 2500, 2).output(output).batch(batch),
                        )?
                        .point,
                    );
                    points.push(
                        pmba(
                            &problem,
                            model,
                            x0,
                            &PmbaOptions::new(0.3, 2500, 0.01).output(output).batch(batch),
                        )?
                        .point,
                    );
                    points.push(
                        aprox(
                            &problem,
                            model,
                            x0,
                            &AproxOptions::new(3.0, 0.6, 2500)
                                .average(output == Output::Average)
                                .batch(batch),
                        )?
                        .point,
                    );
                }
            }
            Ok::<_, Error>(points)
        });
        assert_eq!(by_rows, by_columns);
        for (number, (dense, sparse)) in dense?.iter().zip(by_rows?).enumerate() {
            assert!(
                gap(dense.view(), sparse.view()) < 1e-10,
                "run {number} at {l1}, {l2}: {:e}",
                gap(dense.view(), sparse.view())
            );
        }
    }
    Ok(())
}
