//! Simulated regressions whose true coefficients are zero, to see how often an interval holds them.

use sharpopt::ndarray::{Array1, Array2, Axis};
use sharpopt::problems::{RobustRegression, input::Weighted};
use sharpopt::synthetic::gaussian;
use sharpopt::{Result, SolveOptions};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Noise {
    Even,
    /// With a tenth of the responses moved by 30 deviations.
    Outliers,
    /// Proportional to the first column, which is normal, or log-normal with a deviation of ½.
    Proportional,
    Skewed,
    /// Even, though every other row has the weight 10.
    Misweighted,
}

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub rows: usize,
    /// With the intercept.
    pub coefficients: usize,
    pub noise: Noise,
    pub is_median: bool,
}

const fn case(rows: usize, coefficients: usize, noise: Noise, is_median: bool) -> Case {
    Case { rows, coefficients, noise, is_median }
}

pub const CASES: [Case; 11] = [
    case(400, 2, Noise::Even, false),
    case(100, 5, Noise::Outliers, false),
    case(400, 2, Noise::Proportional, false),
    case(400, 2, Noise::Skewed, false),
    case(30, 5, Noise::Even, false),
    case(30, 15, Noise::Even, false),
    case(100, 40, Noise::Even, false),
    case(400, 2, Noise::Even, true),
    case(400, 2, Noise::Proportional, true),
    case(400, 2, Noise::Skewed, true),
    case(400, 2, Noise::Misweighted, true),
];

/// Of the slopes, over some seeds.
pub struct Coverage {
    /// The shares that lie within 1.96 standard errors of the truth, and whose 95% interval holds it.
    pub normal: f64,
    pub student: f64,
    /// The mean squared error of least squares, over the fit's.
    pub efficiency: f64,
}

impl Case {
    pub fn coverage(self, seeds: std::ops::Range<u64>) -> Result<Coverage> {
        let slopes = self.coefficients - 1;
        let mut covered = [0.0; 2];
        let mut squares = [0.0; 2];
        for seed in seeds.clone() {
            let problem = self.problem(seed)?;
            let options = SolveOptions::new();
            let fit = if self.is_median {
                problem.solve_quantile(0.5, &options)?
            } else {
                problem.solve()?
            };
            let plain = problem.solve_with(&options.reject_outliers(false))?;
            let intervals = problem.model(&fit)?.coefficient_intervals(0.95).ok();
            for j in 0..slopes {
                covered[0] += f64::from(
                    fit.standard_errors
                        .as_ref()
                        .is_some_and(|errors| fit.point[j].abs() < 1.96 * errors[j]),
                );
                covered[1] += f64::from(
                    intervals.as_ref().is_some_and(|ends| ends[[j, 0]] < 0.0 && 0.0 < ends[[j, 1]]),
                );
                squares[0] += plain.point[j].powi(2);
                squares[1] += fit.point[j].powi(2);
            }
        }
        let [normal, student] =
            covered.map(|count| count / (slopes * seeds.clone().count()) as f64);
        Ok(Coverage { normal, student, efficiency: squares[0] / squares[1] })
    }

    fn problem(self, seed: u64) -> Result<RobustRegression<'static, f64>> {
        let mut a: Array2<f64> = gaussian(self.rows, self.coefficients - 1, seed)?;
        let mut b: Array1<f64> = gaussian(self.rows, 1, seed + (1 << 40))?.remove_axis(Axis(1));
        if self.noise == Noise::Skewed {
            a.column_mut(0).mapv_inplace(|x| (0.5 * x).exp());
        }
        match self.noise {
            Noise::Outliers => b.iter_mut().step_by(10).for_each(|value| *value += 30.0),
            Noise::Proportional | Noise::Skewed => b *= &a.column(0),
            Noise::Even => {}
            Noise::Misweighted => {
                let weights = Array1::from_shape_fn(self.rows, |i| [1.0, 10.0][i % 2]);
                return Ok(RobustRegression::from_data(a, Weighted(b, weights))?.intercept(true));
            }
        }
        Ok(RobustRegression::from_data(a, b)?.intercept(true))
    }
}

/// Whether the fit finds every slope of one, when a tenth of the rows have the code 999 in a column near 50.
pub fn survives_codes(rows: usize, columns: usize, seed: u64) -> Result<bool> {
    let mut a = gaussian::<f64>(rows, columns, seed)? * 5.0 + 50.0;
    let b = a.sum_axis(Axis(1)) + gaussian::<f64>(rows, 1, seed + (1 << 40))?.remove_axis(Axis(1));
    a.column_mut(seed as usize % columns).iter_mut().step_by(10).for_each(|value| *value = 999.0);
    let fit = RobustRegression::from_data(a, b)?.intercept(true).solve()?;
    Ok(fit.status.is_success()
        && fit.point.iter().take(columns).all(|slope| (slope - 1.0).abs() < 0.1))
}
