//! Solutions and checkpoints in a format that marks newtypes, and in one that names no fields.

use sharpopt::ndarray::{Array1, Array2, array};
use sharpopt::problems::RobustRegression;
use sharpopt::{Checkpoint, Online, Result, Solution, SolveOptions, Source, Status};

/// Rows (1, t), and the responses 2 − 3t with a ripple.
fn rows(numbers: std::ops::Range<usize>) -> (Array2<f64>, Array1<f64>) {
    let t = |i: usize| (i * 37 % 101) as f64 / 100.0;
    let a = Array2::from_shape_fn((numbers.len(), 2), |(k, j)| t(numbers.start + k).powi(j as i32));
    (a, numbers.map(|i| 2.0 - 3.0 * t(i) + (i * i % 103) as f64 / 5000.0 - 0.01).collect())
}

#[test]
fn they_come_back_as_they_were() -> Result<()> {
    let (a, b) = rows(0..700);
    let mut online =
        Online::new(&RobustRegression::stream(2, Source::fed())?, &SolveOptions::new())?;
    online.feed(a.view(), b.view())?;
    let saved = (online.solution(), online.checkpoint());
    let named = ron::ser::PrettyConfig::new().struct_names(true);
    for text in [ron::to_string(&saved), ron::ser::to_string_pretty(&saved, named)] {
        assert_eq!(ron::from_str::<(Solution<f64>, Checkpoint)>(&text.unwrap()).unwrap(), saved);
    }
    let bytes = postcard::to_allocvec(&saved).unwrap();
    assert_eq!(postcard::from_bytes::<(Solution<f64>, Checkpoint)>(&bytes).unwrap(), saved);
    Ok(())
}

/// The files hold the solution and then the checkpoint of an `Online` after `rows(0..520)`.
#[test]
fn version_1_opens_and_goes_on() -> Result<()> {
    let of_text: (Solution<f64>, Checkpoint) =
        ron::from_str(include_str!("saved/version-1.ron")).unwrap();
    let of_bytes: (Solution<f64>, Checkpoint) =
        postcard::from_bytes(include_bytes!("saved/version-1.postcard")).unwrap();
    assert_eq!(of_text, of_bytes);
    let (solution, checkpoint) = of_bytes;
    assert_eq!((solution.status, solution.samples), (Status::NoiseFloor, 520));
    let mut online = Online::resume(&RobustRegression::stream(2, Source::fed())?, &checkpoint)?;
    assert_eq!(online.point(), solution.point);
    let (a, b) = rows(520..9000);
    online.feed(a.view(), b.view())?;
    assert!((online.point() - array![2.0, -3.0]).abs().sum() < 3e-3);
    Ok(())
}
