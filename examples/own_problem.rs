//! Your own problem: locating a transmitter from ranges to beacons, a fifth of them wrong.

use sharpopt::ndarray::{Array1, Array2, ArrayView1, array};
use sharpopt::problems::{Custom, Terms, check_subgradient};
use sharpopt::{RmbaOptions, models::ProxLinear, rmba, synthetic};

struct Ranges {
    beacons: Array2<f64>,
    measured: Array1<f64>,
}

impl Terms<f64> for Ranges {
    fn dim(&self) -> usize {
        self.beacons.ncols()
    }

    fn count(&self) -> usize {
        self.measured.len()
    }

    /// The residual ‖x − beacon‖² − range², and its gradient.
    fn evaluate(&self, i: usize, x: &[f64], gradient: &mut [f64]) -> f64 {
        let mut squared = 0.0;
        for ((slope, x), beacon) in gradient.iter_mut().zip(x).zip(self.beacons.row(i)) {
            *slope = 2.0 * (x - beacon);
            squared += (x - beacon).powi(2);
        }
        squared - self.measured[i].powi(2)
    }
}

fn main() -> sharpopt::Result<()> {
    let (truth, beacons) = (array![0.3, -0.8, 0.5], synthetic::gaussian::<f64>(60, 3, 1)?);
    let distance = |x: ArrayView1<f64>| (&x - &truth).pow2().sum().sqrt();
    let mut measured = beacons.rows().into_iter().map(distance).collect();
    synthetic::corrupt(&mut measured, 0.2, 1, |range, g| range + 5.0 * g.abs())?;

    let (ranges, x0) = (Ranges { beacons, measured }, array![1.0, 1.0, 1.0]);
    check_subgradient(&ranges, x0.view())?;
    let problem = Custom::residual(ranges)?;

    let scheduled = rmba(&problem, ProxLinear, x0.view(), &RmbaOptions::new(0.01, 2000, 25))?;
    println!(
        "rmba: distance {:.1e} after {} samples",
        distance(scheduled.point.view()),
        scheduled.samples
    );

    let solution = problem.solve(x0.view())?;
    println!("solve: wrong ranges {:?}", solution.outliers);
    println!(
        "status={} distance={:e} samples={}",
        solution.status.name(),
        distance(solution.point.view()),
        solution.samples
    );
    Ok(())
}
