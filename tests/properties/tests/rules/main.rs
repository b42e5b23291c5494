//! The eight rules of evidence, each on every kind of data that it applies to. docs/statuses.md states them.

mod kinds;
// The suite uses more of it.
#[allow(dead_code)]
#[path = "../../../suite/scans.rs"]
mod scans;

use approx::relative_eq;
use kinds::{ALL, Instance, Kind, Outcome, length};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use rand_distr::StudentT;
use sharpopt::Status;
use sharpopt::ndarray::{Array1, s};
use sharpopt::rand::RngExt;

/// Runs a property on each kind, with the same few cases every time. `PROPTEST_CASES` asks for more.
fn for_each<Drawn: Strategy>(
    kinds: impl IntoIterator<Item = Kind>,
    drawn: Drawn,
    property: impl Fn(Instance, Drawn::Value) -> Result<(), TestCaseError>,
) {
    let cases = std::env::var("PROPTEST_CASES").map_or(4, |cases| cases.parse().unwrap());
    let config = Config {
        cases,
        rng_seed: RngSeed::Fixed(21),
        max_shrink_iters: 0,
        failure_persistence: None,
        ..Config::default()
    };
    let failures = Vec::from_iter(kinds.into_iter().filter_map(|kind| {
        let run = |(seed, value)| property(Instance::new(kind, seed), value);
        let result = TestRunner::new(config.clone()).run(&(any::<u64>(), &drawn), run);
        result.err().map(|failure| format!("{kind:?}: {failure}"))
    }));
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

fn all_but(left_out: &[Kind]) -> Vec<Kind> {
    ALL.into_iter().filter(|kind| !left_out.contains(kind)).collect()
}

fn median(values: Array1<f64>) -> f64 {
    let mut values = values.to_vec();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn describe(data: &Instance, outcome: &Outcome) -> String {
    let Outcome { status, reason, stated_error, .. } = outcome;
    format!("{status:?} with error {:.1e}, stated {stated_error:?}: {reason}", data.error(outcome))
}

/// A stretch of the measurements is lost, as frames go blank. Whatever else was found on the way, a success is
/// true of the point that comes back, and so is its list of outliers.
#[test]
fn rule_1_the_point_that_is_returned_is_judged() {
    for_each(ALL, (0.0..0.6, 0.03..0.08), |mut data, (from, share): (f64, f64)| {
        let mut measured = data.noisy(0.02);
        // In whole rows of a matrix: where zeros outnumber the rest of a row, they are rightly its signal.
        let [first, len] = [from, share]
            .map(|part| ((part * measured.len() as f64) as usize).next_multiple_of(32));
        measured.slice_mut(s![first..first + len]).fill(0.0);
        let outcome = data.solve(&measured);
        let kept = Array1::from_iter(
            (0..measured.len()).map(|i| f64::from(!(first..first + len).contains(&i))),
        );
        let error = length(&((&outcome.predicted - &data.clean) * kept)) / length(&data.clean);
        prop_assert!(!outcome.status.is_success() || error < 0.05, "{}", describe(&data, &outcome));
        let misses = (&outcome.predicted - &measured).abs();
        let typical = median(misses.clone());
        prop_assert!(
            !outcome.status.is_success() || outcome.outliers.iter().all(|&i| misses[i] > typical)
        );
        Ok(())
    });
}

/// `converged` is said when most residuals are tiny beside the measurements, in any unit, and only then.
#[test]
fn rule_2_residuals_are_judged_in_the_measurements_units() {
    for_each(ALL, (-10.0..10.0, prop::bool::ANY), |mut data, (decades, is_exact): (f64, bool)| {
        let measured = data.noisy(if is_exact { 0.0 } else { 1e-3 });
        let outcome = data.solve_as(&measured, 10f64.powf(decades), false)?;
        let is_tiny = median((&outcome.predicted - &measured).abs()) < 1e-9 * data.size();
        let is_converged = outcome.status == Status::Converged;
        prop_assert!(
            is_converged == is_tiny && is_tiny == is_exact,
            "{}",
            describe(&data, &outcome)
        );
        Ok(())
    });
}

/// On measurements that have nothing to do with their rows, a model that can overfit claims nothing. One that
/// holds the constant does no worse than it, and a curve no worse than its start.
#[test]
fn rule_3_a_success_beats_the_trivial_model() {
    for_each(ALL, Just(()), |mut data, ()| {
        let len = data.clean.len();
        // A scan's pixels keep their places, so that its mean pattern is as good as ever.
        let stride = if data.kind == Kind::Scan { 16 * 16 } else { 1 };
        let shuffled = (0..len)
            .map(|i| data.clean[data.rng.random_range(0..len / stride) * stride + i % stride]);
        let measured = Array1::from_iter(shuffled)
            * Array1::from_shape_simple_fn(len, || data.rng.random_range(0.9..1.1));
        let outcome = data.solve(&measured);
        let own = length(&(&outcome.predicted - &measured));
        let is_fair = match data.kind {
            Kind::Regression | Kind::Stream => {
                own < 1.02 * length(&(&measured - measured.mean().unwrap()))
            }
            Kind::Curve => own < length(&(&measured - &data.clean)),
            _ => false,
        };
        prop_assert!(is_fair || !outcome.status.is_success(), "{}", describe(&data, &outcome));
        Ok(())
    });
}

/// Most measurements stick at one value, which some point fits exactly.
#[test]
fn rule_4_a_stuck_sensor_is_no_exact_fit() {
    // A constant is a fair answer for a matrix, and a user's residuals hide that their measurements are alike.
    for_each(
        [Kind::Regression, Kind::Retrieval, Kind::Scan, Kind::Stream],
        (0.0..0.3, 0..8),
        |mut data, (from, value): (f64, i32)| {
            let mut measured = data.noisy(0.02);
            let [first, len] = [from, 0.6].map(|part| (part * measured.len() as f64) as usize);
            measured.slice_mut(s![first..first + len]).fill(f64::from(value));
            let outcome = data.solve(&measured);
            // The stuck values may pass for heavy noise, but the error must then say so.
            let allowed = if outcome.status == Status::NoiseFloor {
                6.0 * outcome.stated_error.unwrap()
            } else {
                0.05
            };
            prop_assert!(
                !outcome.status.is_success() || data.error(&outcome) < allowed,
                "{}",
                describe(&data, &outcome)
            );
            Ok(())
        },
    );
}

/// Marks on a coarse scale, most of which are 3.
#[test]
fn rule_4_ties_are_no_exact_fit() {
    for_each(
        all_but(&[Kind::Retrieval, Kind::Curve, Kind::Scan]),
        0.35..0.5,
        |mut data, spread: f64| {
            let scores = data.noisy(0.5);
            let marks =
                ((&scores - scores.mean().unwrap()) * (spread / scores.std(0.0)) + 3.0).round();
            let outcome = data.solve(&marks);
            prop_assert!(outcome.status != Status::Converged, "{}", describe(&data, &outcome));
            Ok(())
        },
    );
}

fn succeeds_closely(data: &Instance, outcome: &Outcome) -> Result<(), TestCaseError> {
    prop_assert!(
        outcome.status.is_success() && data.error(outcome) < 0.05,
        "{}",
        describe(data, outcome)
    );
    Ok(())
}

/// A wide fit takes in all the outliers on one side, and a tight one rejects them. The tight one wins.
#[test]
fn rule_5_fits_are_ranked_by_a_score_that_needs_no_scale() {
    for_each(ALL, 0.15..0.25, |mut data, share: f64| {
        let mut measured = data.noisy(0.01);
        data.spoil(&mut measured, share);
        succeeds_closely(&data, &data.solve(&measured))
    });
}

/// From slight noise to far more noise than signal. The predictions' error stands in for the point's: they
/// are alike on these rows, but that an intensity doubles it and that a curve's size is mostly its centre.
#[test]
fn rule_6_an_error_estimate_holds_where_it_is_given() {
    for_each(ALL, -2.0..1.0, |mut data, decades: f64| {
        let measured = data.noisy(10f64.powf(decades));
        let outcome = data.solve(&measured);
        let margin =
            if matches!(data.kind, Kind::Retrieval | Kind::Scan | Kind::Curve) { 6.0 } else { 3.0 };
        let holds =
            outcome.stated_error.is_some_and(|stated| data.error(&outcome) < margin * stated);
        prop_assert!(
            holds || outcome.status != Status::NoiseFloor,
            "{}",
            describe(&data, &outcome)
        );
        Ok(())
    });
}

/// Under heavy tails, many measurements lie at the edge between inlier and outlier.
#[test]
fn rule_7_flickering_outliers_do_not_stall_a_fit() {
    for_each(ALL, 1.5..4.0, |mut data, freedom: f64| {
        let law = StudentT::new(freedom).unwrap();
        let size = data.size();
        let noise = |value: f64| if data.kind == Kind::Scan { 0.01 * value } else { 0.01 * size };
        let measured =
            data.clean.mapv(|value| value + noise(value) * data.rng.sample::<f64, _>(law));
        succeeds_closely(&data, &data.solve(&measured))
    });
}

#[test]
fn rule_8_units_and_order_change_nothing() {
    for_each(ALL, -20.0..20.0, |mut data, decades: f64| {
        let mut measured = data.noisy(0.03);
        data.spoil(&mut measured, 0.05);
        let plain = data.solve(&measured);
        let changed = data.solve_as(&measured, 10f64.powf(decades), true)?;
        prop_assert_eq!(plain.status, changed.status, "{}", describe(&data, &changed));
        let apart = length(&(&plain.predicted - &changed.predicted)) / length(&data.clean);
        // A stream keeps no sample, so their order moves its answer by a part of its error.
        let error = if data.kind == Kind::Stream {
            plain.stated_error.unwrap()
        } else {
            data.error(&plain)
        };
        prop_assert!(apart < 0.5 * error, "{apart:.1e} apart: {}", describe(&data, &plain));
        Ok(())
    });
}

#[test]
fn rule_8_a_shift_of_the_responses_shifts_the_fit() {
    for_each([Kind::Regression, Kind::Stream], 1e2..1e6, |mut data, shift: f64| {
        let measured = data.noisy(0.03);
        let plain = data.solve(&measured);
        let shifted = data.solve(&(&measured + shift));
        prop_assert_eq!(plain.status, shifted.status);
        let apart = length(&(&shifted.predicted - shift - &plain.predicted)) / length(&data.clean);
        prop_assert!(
            apart < 0.5 * data.error(&plain),
            "{apart:.1e} apart: {}",
            describe(&data, &plain)
        );
        Ok(())
    });
}

/// Noise that is strong enough for shrinkage to matter: the fit is shorter than the data's projection on it.
#[test]
fn rule_8_small_and_large_matrices_get_one_estimator() {
    for_each([Kind::Matrix(65)], Just(()), |mut large, ()| {
        let all = large.noisy(1.0);
        let shrinkages = [63, 65].map(|rows| {
            let data = Instance::new(Kind::Matrix(rows), 0);
            let measured = all.slice(s![..32 * rows]).to_owned();
            let predicted = data.solve(&measured).predicted;
            predicted.dot(&measured) / predicted.dot(&predicted) - 1.0
        });
        prop_assert!(
            relative_eq!(shrinkages[0], shrinkages[1], max_relative = 0.6),
            "{shrinkages:?}"
        );
        Ok(())
    });
}
