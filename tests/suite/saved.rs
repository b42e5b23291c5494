//! Solutions that are saved and read back.

use sharpopt::ndarray::array;
use sharpopt::problems::{PhaseRetrieval, RobustRegression};
use sharpopt::{Complex, Result, Solution, Status, synthetic};

/// Every later release must read this.
const VERSION_1: &str = r#"{"version":1,"point":[[1.5,-2.0]],"status":"fitted","objective":0.25,"samples":30,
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
    assert_eq!(
        serde_json::to_value(&solution).unwrap(),
        serde_json::from_str::<serde_json::Value>(VERSION_1).unwrap()
    );
    let refusal =
        |text: &str| serde_json::from_str::<Solution<Complex<f64>>>(text).unwrap_err().to_string();
    assert!(refusal(&VERSION_1.replace(":1,", ":2,")).contains("format version 2"));
    assert!(
        refusal(&VERSION_1.replace("fitted", "fine"))
            .contains("`fine` is not the name of a status")
    );
    assert!(refusal(&VERSION_1[..90]).contains("EOF"));
}
