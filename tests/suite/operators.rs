//! Fast transforms, against the matrices that they stand for.

use crate::support::*;
use sharpopt::ndarray::{Array1, Array2, ArrayView1, Axis, s};
use sharpopt::operators::*;
use sharpopt::problems::*;
use sharpopt::*;

fn signs(masks: usize, dim: usize, seed: u64) -> Array2<f64> {
    synthetic::gaussian::<f64>(masks, dim, seed).unwrap().signum()
}

fn hadamard_matrix(masks: &Array2<f64>) -> Array2<f64> {
    let n = masks.ncols().next_power_of_two();
    let entry = |(i, j): (usize, usize)| {
        masks[[i / n, j]] * (-1f64).powi(((i % n) & j).count_ones() as i32)
    };
    Array2::from_shape_fn((masks.nrows() * n, masks.ncols()), entry)
}

fn iterate(
    problem: &impl Problem<Scalar = f64>,
    model: &dyn models::Model,
    x0: ArrayView1<f64>,
    options: PmbaOptions<f64>,
) -> Array1<f64> {
    pmba(problem, model, x0, &options.output(Output::Last)).unwrap().point
}

#[test]
fn hadamard_rows_batches_and_blocks_step_as_the_dense_matrix_does() -> Result<()> {
    let (left, right) = (signs(3, 16, 1), signs(3, 16, 2));
    let (l, r, dense_l, dense_r) = (
        Hadamard::new(left.view())?,
        Hadamard::new(right.view())?,
        hadamard_matrix(&left),
        hadamard_matrix(&right),
    );
    let (b, x0) = (
        synthetic::gaussian::<f64>(48, 1, 3)?.remove_axis(Axis(1)),
        synthetic::unit_vector::<f64>(32, 4)?,
    );
    fn compare<P: Problem<Scalar = f64>>(fast: P, dense: P, x0: ArrayView1<f64>) {
        let options = |step| PmbaOptions::new(step, 4, 0.5).order(Order::Cyclic);
        for (number, model) in MODELS.into_iter().enumerate() {
            for batch in if number == 3 { 1..2 } else { 1..8 }.step_by(6) {
                let [fast, dense] = [&fast, &dense].map(|problem| {
                    iterate(problem, model, x0, options(0.05).order(Order::Uniform).batch(batch))
                });
                assert!(gap(fast.view(), dense.view()) < 1e-12, "model {number}, batch {batch}");
            }
            if number < 3 {
                let (blocks, batches) = (
                    iterate(&fast, model, x0, options(0.3).blocks()),
                    iterate(&dense, model, x0, options(0.3).batch(16)),
                );
                assert!(gap(blocks.view(), batches.view()) < 1e-12, "model {number}");
            }
        }
        // Orthogonal rows do not interact, so one proximal block step is 16 single steps of a 16th the size.
        let proximal = |problem, options: MbaOptions<f64>| {
            mba(problem, PROXIMAL, x0, &options.output(Output::Last).order(Order::Cyclic))
                .unwrap()
                .point
        };
        assert!(
            gap(
                proximal(&fast, MbaOptions::new(0.8, 2).blocks()).view(),
                proximal(&dense, MbaOptions::new(0.05, 47)).view()
            ) < 1e-12
        );
    }
    compare(
        PhaseRetrieval::from_operator(&l, b.view())?,
        PhaseRetrieval::new(dense_l.view(), b.view())?,
        x0.slice(s![..16]),
    );
    compare(
        BlindDeconvolution::from_operators(&l, &r, b.view())?,
        BlindDeconvolution::new(dense_l.view(), dense_r.view(), b.view())?,
        x0.view(),
    );
    Ok(())
}

#[test]
fn a_padded_hadamard_operator_measures_and_solves() -> Result<()> {
    let (masks, signal) = (signs(6, 201, 5), synthetic::unit_vector::<f64>(201, 5)?);
    let operator = Hadamard::new(masks.view())?;
    let measured = operator.apply(signal.view())?;
    assert!(
        operator.shape() == (6 * 256, 201)
            && gap(measured.view(), hadamard_matrix(&masks).dot(&signal).view()) < 1e-12
    );
    let mut b = measured.pow2();
    let outliers = synthetic::corrupt(&mut b, 0.2, 5, crate::scenarios::papers)?;
    let problem = PhaseRetrieval::from_operator(&operator, b.view())?;
    let solution = problem.solve()?;
    assert_eq!((solution.status, solution.outliers), (Status::Converged, outliers));
    assert!(problem.distance(solution.point.view(), signal.view())? < 1e-9);
    assert!(matches!(
        mba(
            &problem,
            PROX_LINEAR,
            signal.view(),
            &MbaOptions::new(0.1, 9).blocks().output(Output::Last)
        ),
        Err(Error::Unsupported { .. })
    ));
    let x0 = synthetic::point_near(signal.view(), 0.2, 0)?;
    assert!(
        gap(
            full_prox_linear(&problem, x0.view(), &FullProxLinearOptions::new(0.5, 8))?
                .point
                .view(),
            signal.view()
        ) < 1e-12
    );
    Ok(())
}

#[test]
fn blind_deconvolution_on_hadamard_measurements() -> Result<()> {
    let (l, r) = (Hadamard::random(1024, 8, 1)?, Hadamard::random(1024, 8, 2)?);
    let (x, y) = (synthetic::unit_vector::<f64>(1024, 1)?, synthetic::unit_vector::<f64>(1024, 2)?);
    let mut b = l.apply(x.view())? * r.apply(y.view())?;
    synthetic::corrupt(&mut b, 0.1, 1, |value, g| value + 10.0 * g)?;
    let problem = BlindDeconvolution::from_operators(&l, &r, b.view())?;
    let solution = problem.solve()?;
    assert!(
        solution.status == Status::Converged
            && problem.distance(solution.point.view(), problem.join(x.view(), y.view())?.view())?
                < 1e-9
    );
    Ok(())
}

#[test]
fn repeated_masks_are_not_taken_for_evidence() -> Result<()> {
    let one = signs(1, 8192, 6);
    let operator = Hadamard::new(one.broadcast((4, 8192)).unwrap())?;
    let b = operator.apply(synthetic::unit_vector::<f64>(8192, 6)?.view())?.pow2();
    assert_eq!(
        PhaseRetrieval::from_operator(&operator, b.view())?.solve()?.status,
        Status::Underdetermined
    );
    Ok(())
}

fn solves_complex(operator: &impl Operator<Complex<f64>>) -> Result<Status> {
    let signal = synthetic::unit_vector::<Complex<f64>>(operator.shape().1, 7)?;
    let mut b = operator.apply(signal.view())?.mapv(|u| u.norm_sqr());
    synthetic::corrupt(&mut b, 0.1, 7, crate::scenarios::papers)?;
    let problem = PhaseRetrieval::from_operator(operator, b.view())?;
    let solution = problem.solve()?;
    assert!(
        !solution.status.is_success()
            || problem.distance(solution.point.view(), signal.view())? < 1e-9
    );
    Ok(solution.status)
}

#[cfg(feature = "fourier")]
#[test]
fn coded_diffraction_matches_the_fourier_sum_and_solves_with_any_masks() -> Result<()> {
    for (height, width) in [(1, 131), (9, 21)] {
        let flat = synthetic::gaussian::<Complex<f64>>(10, height * width, 8)?
            * crate::scenarios::decades(height * width, 2.0);
        let mut masks = flat.clone().into_shape_with_order((10, height, width)).unwrap();
        let operator = if height == 1 {
            CodedDiffraction::new_1d(flat.view())?
        } else {
            CodedDiffraction::new_2d(masks.view())?
        };
        let x = synthetic::unit_vector::<Complex<f64>>(height * width, 8)?;
        for (i, found) in operator.apply(x.view())?.into_iter().enumerate() {
            let (mask, p, q) = (i / x.len(), i % x.len() / width, i % width);
            let turns = |j: usize| {
                (p * (j / width)) as f64 / height as f64 + (q * (j % width)) as f64 / width as f64
            };
            let sum: Complex<f64> = (0..x.len())
                .map(|j| flat[[mask, j]] * x[j] * Complex::cis(-std::f64::consts::TAU * turns(j)))
                .sum();
            assert!((found - sum).norm() < 1e-11);
        }
        assert_eq!(solves_complex(&operator)?, Status::Converged);
        assert_eq!(
            solves_complex(&CodedDiffraction::random((height, width), 8, 8)?)?,
            Status::Converged
        );
        masks.slice_mut(s![.., 0, 5]).fill(Complex::ZERO);
        let (operator, mut lit) = (CodedDiffraction::new_2d(masks.view())?, x.clone());
        let problem =
            PhaseRetrieval::from_data(&operator, operator.apply(x.view())?.mapv(|u| u.norm_sqr()))?;
        let solution = problem.solve()?;
        lit[5] = Complex::ZERO;
        assert!(problem.distance(solution.point.view(), lit.view())? < 1e-9);
        assert_eq!(
            (solution.status, solution.unlit, solution.point[5]),
            (Status::Converged, vec![5], Complex::ZERO)
        );
    }
    Ok(())
}

#[test]
fn a_users_operator_solves_and_a_false_adjoint_is_refused() -> Result<()> {
    let a = synthetic::gaussian::<Complex<f64>>(400, 40, 9)?;
    let build = |adjoint: fn(Complex<f64>) -> Complex<f64>| {
        let block = |k: usize| a.slice(s![100 * k..100 * (k + 1), ..]);
        UserOperator::new(
            40,
            4,
            100,
            move |k, x, out| out.copy_from_slice(&block(k).dot(&ArrayView1::from(x)).to_vec()),
            move |k, y, out| {
                out.copy_from_slice(&block(k).t().mapv(adjoint).dot(&ArrayView1::from(y)).to_vec())
            },
        )
    };
    assert_eq!(solves_complex(&build(|z| z.conj())?)?, Status::Converged);
    assert!(matches!(build(|z| z), Err(Error::Adjoint { block: 0, .. })));
    assert!(matches!(build(|z| 1.001 * z.conj()), Err(Error::Adjoint { .. })));
    assert!(matches!(build(|z| z * f64::NAN), Err(Error::NonFinite { argument: "adjoint", .. })));
    Ok(())
}
