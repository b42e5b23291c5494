//! The thread option and the cancel flag. They have a process of their own, to see that rayon's global pool is
//! never started: in a forked child its threads would not exist.

use sharpopt::models::ProxLinear;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::*;
use sharpopt::{
    EpmbaOptions, Error, Progress, Result, Scalar, Solution, SolveOptions, Status, epmba, synthetic,
};
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

#[cfg(feature = "fourier")]
#[allow(dead_code)]
#[path = "suite/scans.rs"]
mod scans;

/// The bits are the same on any threads. The observer is called at least every few passes, and a run ends within
/// a few more, whether it or the flag says so.
fn heeds_its_options<S: Scalar + PartialEq>(
    count: usize,
    solve: impl Fn(&SolveOptions<'_, S>) -> Result<Solution<S>>,
) -> Result<()> {
    let mut calls = vec![0];
    let mut record = |progress: &Progress<'_, S>| {
        calls.push(progress.samples);
        ControlFlow::Continue(())
    };
    let whole = solve(&SolveOptions::new().threads(1).observer(&mut record))?;
    assert!(whole.status.is_success() && whole == solve(&SolveOptions::new().threads(3))?);
    let slack = 6 * count as u64;
    calls.push(whole.samples);
    assert!(calls.windows(2).all(|pair| pair[1] - pair[0] <= slack), "{calls:?}");
    for (k, last) in
        [1, 2, calls.len() / 3, calls.len() / 2, calls.len() - 2].into_iter().enumerate()
    {
        let flag = Arc::new(AtomicBool::new(false));
        let mut left = last.max(1);
        let mut stop = |_: &Progress<'_, S>| {
            left = left.saturating_sub(1);
            flag.store(left == 0 && k % 2 == 0, Ordering::Relaxed);
            if left == 0 && k % 2 == 1 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let stopped =
            solve(&SolveOptions::new().threads(2).cancel_flag(flag.clone()).observer(&mut stop))?;
        assert_eq!(
            (stopped.status, stopped.point.len()),
            (Status::Stopped, whole.point.len()),
            "call {last}"
        );
        assert!(
            stopped.samples <= calls[last.max(1)] + slack && stopped.reason.contains("stopped")
        );
    }
    let cancelled = SolveOptions::new().threads(1).cancel_flag(Arc::new(AtomicBool::new(true)));
    assert_eq!(solve(&cancelled)?.status, Status::Stopped);
    assert!(matches!(
        solve(&SolveOptions::new().threads(0)),
        Err(Error::Invalid { argument: "threads", .. })
    ));
    Ok(())
}

fn ripple(len: usize) -> Array1<f64> {
    Array1::from_shape_fn(len, |i| 0.01 * ((i * i) as f64).sin())
}

#[test]
fn every_solver_keeps_to_its_own_threads_and_stops_when_told() -> Result<()> {
    let data = synthetic::regression::<f64>(60, 10_000, 0.1, 1)?;
    let correlated = &data.a + 1.0;
    let responses = correlated.dot(&data.signal) + ripple(10_000);
    let regression = RobustRegression::new(correlated.view(), responses.view())?;
    heeds_its_options(10_000, |options| regression.solve_with(options))?;
    heeds_its_options(10_000, |options| regression.solve_quantile(0.5, options))?;
    let retrieval = PhaseRetrieval::from_data(correlated.view(), responses.pow2())?;
    heeds_its_options(10_000, |options| retrieval.solve_with(options))?;
    let labels = (&data.b + 100.0 * ripple(10_000)).mapv(|response| response > 0.0);
    let logistic = SparseLogistic::new(data.a.view(), labels.view())?.l1(0.01)?;
    heeds_its_options(10_000, |options| logistic.solve_with(options))?;

    let noise = synthetic::gaussian::<f64>(2000, 150, 2)?;
    let matrix = Array2::from_shape_fn((2000, 150), |(i, j)| {
        (i as f64).cos() * (j as f64).sin() + 0.1 * noise[[i, j]]
    });
    let pca = RobustPca::new(matrix.view(), 1)?;
    heeds_its_options(matrix.len(), |options| pca.solve_with(options))?;

    let signal = synthetic::unit_vector::<f64>(20, 1)?;
    let stream =
        PhaseRetrieval::stream(20, synthetic::phase_retrieval_source(signal.view(), 0.2)?)?;
    heeds_its_options(512, |options| stream.solve_with(options))?;

    #[cfg(feature = "fourier")]
    {
        let scan =
            scans::Simulation::new((scans::Beam::Speckle, scans::Specimen::Smooth), (48, 14), 1)
                .counted(100.0, 1);
        let problem = scan.problem()?;
        heeds_its_options(scan.patterns.len(), |options| problem.solve_with(options))?;
    }

    let ensemble = EpmbaOptions::new(1e-4, 5000, 1.0, 4, 1.0).threads(2);
    assert_eq!(
        epmba(&regression, ProxLinear, data.signal.view(), &ensemble)?.status,
        Status::Completed
    );
    let cancelled = ensemble.cancel_flag(Arc::new(AtomicBool::new(true)));
    assert_eq!(
        epmba(&regression, ProxLinear, data.signal.view(), &cancelled)?.status,
        Status::Stopped
    );

    assert!(rayon::ThreadPoolBuilder::new().build_global().is_ok(), "the global pool was started");
    Ok(())
}
