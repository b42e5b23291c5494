//! Each kind of bad input gets its own typed error, and a blow-up gets a status.

use crate::support::*;
use sharpopt::models::{Approximation, Clipped, Model, Sample};
use sharpopt::ndarray::{Array1, Array2, Array3, array, s};
use sharpopt::operators::Hadamard;
use sharpopt::problems::*;
use sharpopt::*;

/// Asserts that a call fails with this variant, and with a message that holds this text.
macro_rules! refused {
    ($call:expr, $variant:ident, $text:literal) => {
        match $call.map(drop) {
            Err(error @ Error::$variant { .. }) => {
                assert!(error.to_string().contains($text), "{error}")
            }
            other => panic!("{other:?}"),
        }
    };
}

#[test]
fn arrays_are_checked_and_the_fault_is_located() {
    let (a, b) = (Array2::<f64>::ones((4, 3)), Array1::<f64>::ones(4));
    let (mut spoiled, mut spoiled_b) = (a.clone(), b.clone());
    (spoiled[[2, 1]], spoiled_b[3]) = (f64::NAN, f64::NEG_INFINITY);
    refused!(PhaseRetrieval::new(spoiled.view(), b.view()), NonFinite, "`a`[2, 1] is NaN");
    refused!(PhaseRetrieval::new(spoiled.t(), b.slice(s![..3])), NonFinite, "`a`[1, 2] is NaN");
    refused!(PhaseRetrieval::new(a.view(), spoiled_b.view()), NonFinite, "`b`[3] is -inf");
    refused!(PhaseRetrieval::new(a.slice(s![..0, ..]), b.slice(s![..0])), Empty, "`a`");
    refused!(PhaseRetrieval::new(a.view(), b.slice(s![..3])), Shape, "`b` has size 3 where 4");
    refused!(PhaseRetrieval::new((&a * 1e200).view(), b.view()), Overflow, "`a`[0]");
    refused!(BlindDeconvolution::new(a.view(), spoiled.view(), b.view()), NonFinite, "`r`[2, 1]");
    refused!(BlindDeconvolution::new(a.view(), a.slice(s![..2, ..]), b.view()), Shape, "`r`");
    refused!(Covariance::new(a.view(), b.view(), 0), Invalid, "`rank` is 0");
    refused!(Covariance::paired(a.slice(s![..3, ..]), b.slice(s![..3]), 1), Invalid, "even");
    refused!(MatrixSensing::new(Array3::ones((4, 2, 3)).view(), b.view(), 1), Shape, "last axis");
    refused!(RobustPca::new(a.view(), 4), Invalid, "between 1 and the matrix's size, 3");
    refused!(RobustPca::symmetric(a.view(), 1), Shape, "columns");
    refused!(
        MatrixCompletion::new((2, 2), [(0, 0, 1.0), (1, 2, 1.0)], 1),
        Invalid,
        "`column` is 2.0, but it must be below 2 in entry 1"
    );
    refused!(MatrixCompletion::new((3, 2), [(0, 0, 1.0), (2, 1, 1.0)], 1), Unobserved, "row 1");
    refused!(MatrixCompletion::new((1, 1), [(0, 0, f64::INFINITY)], 1), NonFinite, "[0, 0] is inf");
    refused!(SparseLogistic::new(a.view(), b.view()), Invalid, "two classes");
    refused!(SparseLogistic::new(a.view(), array![0, 1, 2, 1].view()), Invalid, "at [2]");
    let logistic = || SparseLogistic::new(a.view(), array![0, 1, 0, 1].view()).unwrap();
    refused!(logistic().l1(-1.0), Invalid, "`l1` is -1");
    refused!(logistic().sample_weights(array![1.0, 0.0, 1.0, 0.0].view()), Invalid, "each class");
    refused!(Hadamard::<f64>::random(usize::MAX, 2, 0), Overflow, "`masks`");
    refused!(Hadamard::<f64>::random(1 << 40, 1 << 40, 0), Overflow, "`masks`");
    refused!(Hadamard::new((&a * 0.5).view()), Invalid, "1 or -1 at [0, 0]");
    refused!(
        PhaseRetrieval::from_operator(&Hadamard::<f64>::random(4, 2, 0).unwrap(), b.view()),
        Shape,
        "`b` has size 4 where 8"
    );
}

struct Backwards;

impl Model for Backwards {
    fn approximate(&self, _: &Sample) -> Approximation {
        Approximation::kinked(0.0, 1.0, -1.0)
    }
}

#[test]
fn options_and_pairings_are_checked() {
    let case = Retrieval::new(4, 0.0, 1);
    let run = |model: &dyn Model, options: RmbaOptions<f64>| {
        rmba(&case.problem(), model, case.x0.view(), &options.output(Output::Last))
    };
    let good = || RmbaOptions::new(0.1, 5, 2);
    for step in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        refused!(run(CLIPPED, RmbaOptions::new(step, 5, 2)), Invalid, "`step`");
    }
    refused!(run(CLIPPED, RmbaOptions::new(0.1, usize::MAX, 2)), Overflow, "number of samples");
    refused!(run(CLIPPED, good().decay(1.5)), Invalid, "`decay`");
    refused!(run(CLIPPED, good().batch(0)), Invalid, "`batch`");
    refused!(run(CLIPPED, good().blocks()), Unsupported, "operator");
    refused!(run(PROXIMAL, good().batch(2)), Unsupported, "mini-batch");
    refused!(run(CLIPPED, good().regularizer(Regularizer::interval(1.0, 0.0))), Invalid, "`lower`");
    refused!(run(CLIPPED, good().regularizer(Regularizer::ball(f64::NAN))), Invalid, "`radius`");
    refused!(run(&Clipped::at(f64::NAN), good()), Invalid, "`model`");
    refused!(run(&Backwards, good()), Invalid, "`model`");
    refused!(rmba(&case.problem(), CLIPPED, array![1.0].view(), &good()), Shape, "`x0`");
    refused!(
        rmba(&case.problem(), CLIPPED, array![1.0, f64::NAN, 0.0, 0.0].view(), &good()),
        NonFinite,
        "`x0`[1]"
    );
    refused!(
        case.problem().solve_with(&SolveOptions::new().tolerance(0.0)),
        Invalid,
        "`tolerance`"
    );
    refused!(
        line_search(&case.problem(), case.x0.view(), &LineSearchOptions::new(1.0, 5)),
        Unsupported,
        "smooth"
    );
}

#[test]
fn a_bad_sample_is_named_and_the_iterate_is_kept() -> Result<()> {
    let options = MbaOptions::new(1.0, 50).output(Output::Last).order(Order::Cyclic);
    let from_stream = |bad: (Vec<f64>, f64)| {
        let samples = std::iter::repeat_n((vec![1.0], 100.0), 20).chain([bad]);
        mba(
            &RobustRegression::stream(1, Source::iterator(samples))?,
            SUBGRADIENT,
            array![0.0].view(),
            &options,
        )
    };
    refused!(
        from_stream((vec![1.0], f64::INFINITY)),
        BadSample,
        "sample 20 is unusable: its measurement is inf"
    );
    refused!(from_stream((vec![1.0, 2.0], 1.0)), BadSample, "row length is 2");
    let Err(Error::BadSample { index: 20, last_point, .. }) = from_stream((vec![f64::NAN], 1.0))
    else {
        panic!()
    };
    assert_eq!(last_point, [20.0]);

    for (value, slope) in [(f64::NAN, -1.0), (1.0, f64::INFINITY)] {
        let terms = || {
            terms_from_fn(1, 9, move |i, x: &[f64], gradient| {
                gradient[0] = if i == 7 { slope } else { -1.0 };
                if i == 7 { value } else { 50.0 - x[0] }
            })
        };
        let (loss, residual) = (Custom::loss(terms())?, Custom::residual(terms())?);
        let Err(Error::BadSample { index: 7, last_point, .. }) =
            mba(&loss, SUBGRADIENT, array![0.0].view(), &options)
        else {
            panic!()
        };
        assert_eq!(last_point, [7.0]);
        refused!(
            full_subgradient(&loss, array![0.0].view(), &FullSubgradientOptions::constant(1.0, 3)),
            BadSample,
            "sample 7"
        );
        refused!(residual.solve(array![1.0].view()), BadSample, "sample 7");
        refused!(
            mba(&loss, PROX_LINEAR, array![0.0].view(), &options),
            Unsupported,
            "Custom::residual"
        );
        refused!(
            mba(&residual, PROXIMAL, array![0.0].view(), &options),
            Unsupported,
            "weak_convexity"
        );
    }
    Ok(())
}

#[test]
fn a_step_a_million_times_too_large_ends_as_diverged_at_a_finite_point() -> Result<()> {
    let case = Retrieval::new(20, 0.1, 2);
    let (x0, labels) = (case.x0.view(), case.data.b.mapv(|b| b > 1.0));
    let logistic = SparseLogistic::new(case.data.a.view(), labels.view())?.intercept(false);
    let stream = PhaseRetrieval::stream(
        20,
        synthetic::phase_retrieval_source(case.data.signal.view(), 0.1)?,
    )?;
    let bounded_stream = RobustRegression::stream(
        20,
        synthetic::phase_retrieval_source(case.data.signal.view(), 0.1)?,
    )?;
    let options = RmbaOptions::new(1e6 * 5e-3, 2000, 5);
    for solution in [
        rmba(&case.problem(), SUBGRADIENT, x0, &options)?,
        rmba(
            &case.problem(),
            SUBGRADIENT,
            x0,
            &RmbaOptions::new(5e3, 2000, 5).output(Output::Average).batch(3),
        )?,
        rmba(&stream, SUBGRADIENT, x0, &options)?,
        rmba(&bounded_stream, SUBGRADIENT, x0, &options)?,
        rmba(&logistic, SUBGRADIENT, x0, &options)?,
        rpmba(&case.problem(), SUBGRADIENT, x0, &RpmbaOptions::new(5e3, 2000, 1.0, 3, 0.1, 5))?,
        full_subgradient(&case.problem(), x0, &FullSubgradientOptions::geometric(1e5, 0.99, 100))?,
    ] {
        assert!(
            solution.status == Status::Diverged
                && solution.point.iter().all(|value| value.is_finite()),
            "{solution:?}"
        );
    }
    Ok(())
}
