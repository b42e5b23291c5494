//! Solutions and checkpoints that are saved and read back.

use crate::paused::{self, Kind};
use crate::support::{PROX_LINEAR, gap};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::Value;
use sharpopt::ndarray::{Array1, Array2, array, s};
use sharpopt::problems::{BlindDeconvolution, PhaseRetrieval, RobustRegression};
use sharpopt::{
    Checkpoint, Complex, Error, Metric, Online, OnlineRmba, Output, Regularizer, Result,
    RmbaOptions, Solution, SolveOptions, Source, Status, synthetic,
};

/// Every later release must read this.
const VERSION_1: &str = r#"{"version":1,"point":[[1.5,-2.0]],"status":"fitted","objective":0.25,"start_objective":4.0,"samples":30,
"passes":10.0,"start_passes":2.0,"stages":[{"step":1.7976931348623157e308,"residual":0.5,"samples":3,"objective":null}],
"outliers":[2],"inlier_residual":0.125,"gap":null,"noise":{"deviation":0.5,"read":0.25,"gain":1.0,"relative":0.0},
"relative_error":0.01,"standard_errors":[0.75],"unlit":[4]}"#;

#[test]
fn a_solution_comes_back_as_it_was() -> Result<()> {
    let data = synthetic::phase_retrieval::<Complex<f32>>(6, 90, 0.1, 1)?;
    let exact = PhaseRetrieval::from_data(data.a, data.b)?.solve()?;
    assert_eq!(
        serde_json::from_str::<Solution<_>>(&serde_json::to_string(&exact).unwrap()).unwrap(),
        exact
    );
    let noisy =
        RobustRegression::from_data(array![[1.0], [2.0], [3.0]], array![1.1, 1.9, 3.3])?.solve()?;
    assert_eq!(
        serde_json::from_str::<Solution<f64>>(&serde_json::to_string(&noisy).unwrap()).unwrap(),
        noisy
    );
    Ok(())
}

#[test]
fn version_1_opens_whole_and_a_newer_or_damaged_one_is_refused() {
    let read = serde_json::from_str::<Solution<Complex<f64>>>;
    let solution = read(VERSION_1).unwrap();
    assert_eq!(
        (solution.status, solution.point[0], solution.stages[0].step),
        (Status::Fitted, Complex::new(1.5, -2.0), f64::INFINITY)
    );
    assert_eq!(solution.reason, "the model leaves more than noise, but predicts well");
    let refusal =
        |text: &str| serde_json::from_str::<Solution<Complex<f64>>>(text).unwrap_err().to_string();
    assert!(refusal(&VERSION_1.replace(":1,", ":3,")).contains("format version 3"));
    assert!(
        refusal(&VERSION_1.replace("fitted", "fine"))
            .contains("`fine` is not the name of a status")
    );
    assert!(refusal(&VERSION_1[..90]).contains("EOF"));
}

/// Reads a file of version 1, and checks that saving it again loses nothing.
fn opens_whole<S: Serialize + DeserializeOwned>(text: &str) {
    let mut saved =
        serde_json::to_value(serde_json::from_str::<Solution<S>>(text).unwrap()).unwrap();
    assert!(saved.as_object_mut().unwrap().remove("reason").is_some_and(|reason| reason != ""));
    assert_eq!(saved.as_object_mut().unwrap().remove("covariance_root"), Some(Value::Null));
    assert_eq!(saved.as_object_mut().unwrap().remove("dropped"), Some(Value::Array(Vec::new())));
    assert_eq!(saved.as_object_mut().unwrap().remove("scan"), Some(Value::Null));
    saved["version"] = 1.into();
    let numbers = |value: Value| serde_json::from_value::<Vec<S>>(value).map(serde_json::to_value);
    let mut given: Value = serde_json::from_str(text).unwrap();
    // Single precision is widened differently on the two ways.
    given["point"] = numbers(given["point"].take()).unwrap().unwrap();
    assert_eq!(saved, given);
}

#[test]
fn solutions_of_version_1_from_every_kind_of_run_open_whole() {
    let mut lines = include_str!("saved/solutions-1.jsonl").lines();
    opens_whole::<Complex<f64>>(VERSION_1);
    opens_whole::<Complex<f32>>(lines.next_back().unwrap());
    assert_eq!(lines.map(opens_whole::<f64>).count(), 16);
}

#[test]
fn checkpoints_of_version_1_from_every_phase_go_on_to_the_answer() -> Result<()> {
    let lines = Vec::from_iter(include_str!("saved/checkpoints-1.jsonl").lines());
    assert_eq!(lines.len(), 2 * paused::runs().len());
    for (run, pair) in paused::runs().into_iter().zip(lines.chunks(2)) {
        let [of_solve, of_rmba] = [0, 1].map(|k| serde_json::from_str(pair[k]).unwrap());
        let (a, b) = run.samples(run.fed..20_000);
        macro_rules! go_on {
            ($stream:expr) => {{
                let mut solver = Online::resume(&$stream, &of_solve)?;
                let mut driver = OnlineRmba::resume(&$stream, PROX_LINEAR, &of_rmba)?;
                assert!(solver.checkpoint() == of_solve && driver.checkpoint() == of_rmba);
                solver.feed(a.view(), b.view()).and(driver.feed(a.view(), b.view()))?;
                assert_eq!(driver.samples(), 20_000);
                solver.solution()
            }};
        }
        let solution = match run.kind {
            Kind::Regression => go_on!(RobustRegression::stream(4, Source::fed())?),
            Kind::PhaseRetrieval => go_on!(PhaseRetrieval::stream(4, Source::fed())?),
            Kind::BlindDeconvolution => go_on!(BlindDeconvolution::stream(2, 2, Source::fed())?),
        };
        // This product is blind to the signs and scales that the problems leave open.
        let product = |x: &Array1<f64>| x[1] * x[3];
        let error = product(&solution.point) / product(&run.truth()) - 1.0;
        assert!(solution.status.is_success() && error.abs() < 0.01, "{run:?}: {solution:?}");
    }
    Ok(())
}

/// Every later release must go on from these. They are regressions on `rows(0..1000)`.
const CHECKPOINTS_1: [&str; 2] =
    [include_str!("saved/solve-1.json"), include_str!("saved/rmba-1.json")];

/// Rows (1, 100t), and the responses 2 − 3t with a ripple and outliers.
fn rows(numbers: std::ops::Range<usize>) -> (Array2<f64>, Array1<f64>) {
    let t = |i: usize| (i * 37 % 101) as f64 / 100.0;
    let error =
        |i: usize| if i.is_multiple_of(7) { 9.0 } else { (i * i % 103) as f64 / 5000.0 - 0.01 };
    let a = Array2::from_shape_fn((numbers.len(), 2), |(k, j)| {
        if j == 0 { 1.0 } else { 100.0 * t(numbers.start + k) }
    });
    (a, numbers.map(|i| 2.0 - 3.0 * t(i) + error(i)).collect())
}

#[test]
fn checkpoints_of_version_1_go_on_and_a_newer_or_damaged_one_is_refused() -> Result<()> {
    let read = |text: &str| serde_json::from_str::<Checkpoint>(text);
    let stream = RobustRegression::stream(2, Source::fed())?;
    let [of_solve, of_rmba] = CHECKPOINTS_1.map(|text| read(text).unwrap());
    let (mut solver, mut driver) =
        (Online::resume(&stream, &of_solve)?, OnlineRmba::resume(&stream, PROX_LINEAR, &of_rmba)?);
    assert!(solver.checkpoint() == of_solve && driver.checkpoint() == of_rmba);
    assert_eq!(
        (solver.samples(), solver.solution().status, driver.samples()),
        (1000, Status::NoiseFloor, 1000)
    );
    let (a, b) = rows(1000..20_000);
    solver.feed(a.view(), b.view()).and(driver.feed(a.view(), b.view()))?;
    assert!(gap(solver.point().view(), array![2.0, -0.03].view()) < 2e-3);
    let options = RmbaOptions::new(1e-3, 1499, 12).output(Output::Average).until(1e-6);
    let options = options.regularizer(Regularizer::interval(-9.0, 9.0));
    let (mut unbroken, (a, b)) = (
        OnlineRmba::new(&stream, PROX_LINEAR, array![0.0, 0.0].view(), &options)?,
        rows(0..20_000),
    );
    unbroken.feed(a.view(), b.view())?;
    assert!(gap(driver.point().view(), unbroken.point().view()) < 1e-9);

    let refusal = |text: &str| read(text).unwrap_err().to_string();
    assert!(
        refusal(&CHECKPOINTS_1[0].replace("\"version\":1", "\"version\":3"))
            .contains("format version 3")
    );
    assert!(refusal(&CHECKPOINTS_1[0].replacen("3ff0", "3ff1", 1)).contains("damaged"));
    assert!(refusal(&CHECKPOINTS_1[1].replace("2 unknowns", "3 unknowns")).contains("damaged"));
    assert!(refusal(&CHECKPOINTS_1[1][..200]).contains("EOF"));
    Ok(())
}

/// The checkpoint with one word changed, and a checksum that matches.
fn forged(checkpoint: &Value, at: usize, word: u64) -> Checkpoint {
    let mut state = checkpoint["state"].as_str().unwrap().to_owned();
    state.replace_range(16 * at..16 * (at + 1), &format!("{word:016x}"));
    let bytes = checkpoint["run"].as_str().unwrap().bytes().chain(state.bytes());
    let hash = bytes.fold(0xcbf2_9ce4_8422_2325u64, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    });
    let mut forged = checkpoint.clone();
    forged["state"] = state.into();
    forged["checksum"] = format!("{hash:016x}").into();
    serde_json::from_value(forged).unwrap()
}

#[test]
fn absurd_contents_are_refused_or_do_no_harm() -> Result<()> {
    let stream = RobustRegression::stream(2, Source::fed())?;
    let (a, b) = rows(0..1400);
    let [first, rest] = [s![..770, ..], s![770.., ..]].map(|part| a.slice(part));
    let options = RmbaOptions::new(1e-3, 99, 12);
    let in_metric = options
        .clone()
        .until(0.1)
        .quantile_steps()
        .metric(Metric::from_units(array![1.0, 0.02].view())?);
    let mut checkpoints = Vec::new();
    for options in [options, in_metric] {
        let mut driver = OnlineRmba::new(&stream, PROX_LINEAR, array![0.0, 0.0].view(), &options)?;
        driver.feed(first.slice(s![..260, ..]), b.slice(s![..260]))?;
        checkpoints.push(driver.checkpoint());
    }
    for options in [SolveOptions::new(), SolveOptions::new().forget_after(5000)] {
        let mut solver = Online::new(&stream, &options)?;
        solver.feed(first, b.slice(s![..770]))?;
        checkpoints.push(solver.checkpoint());
    }
    let absurd = [
        0,
        3,
        1 << 40,
        u64::MAX,
        f64::INFINITY.to_bits(),
        (-1e300f64).to_bits(),
        1e300f64.to_bits(),
    ];
    let mut refused = 0;
    for (kind, checkpoint) in checkpoints.iter().enumerate() {
        let checkpoint = serde_json::to_value(checkpoint).unwrap();
        let words = checkpoint["state"].as_str().unwrap().len() / 16;
        for (at, word) in (0..words).flat_map(|at| absurd.map(|word| (at, word))) {
            let forged = forged(&checkpoint, at, word);
            let solution = match kind {
                0 | 1 => OnlineRmba::resume(&stream, PROX_LINEAR, &forged).and_then(|mut run| {
                    run.feed(rest, b.slice(s![770..])).map(|()| run.solution())
                }),
                _ => Online::resume(&stream, &forged).and_then(|mut run| {
                    run.feed(rest, b.slice(s![770..])).map(|()| run.solution())
                }),
            };
            refused += usize::from(matches!(solution, Err(Error::Checkpoint { .. })));
            let is_finite =
                |solution: &Solution<f64>| solution.point.iter().all(|value| value.is_finite());
            assert!(solution.iter().all(is_finite), "checkpoint {kind}, word {at} = {word:x}");
        }
    }
    assert!(refused > 300, "{refused}");
    Ok(())
}
