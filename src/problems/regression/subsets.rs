//! The S-estimate: the fit whose residuals have the least M-scale.
//!
//! This is Salibián-Barrera and Yohai's fast S, with Koller and Stahel's nonsingular subsets: exact
//! fits through random rows race for the least scale, and the best are refined by reweighting.

use crate::kernels::{axpy_each, dot_each};
use crate::linalg::random::{self, Generator};
use crate::linalg::{
    Basis, IndependentRows, Tall, ascending, quantile, scaled_rows, solve_positive, sorted_by,
};
use crate::solve::noise::{Rho, m_scale};
use ndarray::{Array1, Array2, Axis, s};

/// With half of the rows wrong, so many subsets for each of the 2ᵈ patterns include a clean one 999
/// times in 1,000. Beyond the most, more would only put off the breakdown by a little.
const SUBSETS_PER_PATTERN: usize = 7;
const SUBSETS: (usize, usize) = (60, 500);
/// The chance of having missed a better fit, at which an exact one ends the search.
const MISSED: f64 = 1e-9;
/// The rows on which the first heats are run.
const SCREENED: usize = 400;
/// The first heat refines one subset in so many, if that takes no more than so many multiplications.
const FIRST_HEAT_SHARE: usize = 5;
const FIRST_HEAT_WORK: usize = 10_000_000;
/// The entrants and the reweightings of the second heat, and of the final on all rows.
const SECOND_HEAT: (usize, usize) = (12, 6);
const FINAL: (usize, usize) = (4, 60);

struct Fit {
    x: Array1<f64>,
    scale: f64,
}

struct Design {
    a: Array2<f64>,
    b: Array1<f64>,
}

/// `a` has full column rank and is well conditioned. `first` is an entrant besides the subsets. A fit
/// that is exact on most rows beats all that are not.
pub(super) fn high_breakdown_fit(
    a: &Array2<f64>,
    b: &Array1<f64>,
    first: Vec<f64>,
    precision: f64,
    rng: &mut Generator,
) -> Vec<f64> {
    let ((count, width), mut order) = (a.dim(), canonical_order(a, b));
    random::shuffle(rng, &mut order);
    let all = Design { a: a.select(Axis(0), &order), b: b.select(Axis(0), &order) };
    let screened = count.min(SCREENED);
    let screen = Design {
        a: all.a.slice(s![..screened, ..]).to_owned(),
        b: all.b.slice(s![..screened]).to_owned(),
    };
    let rounding = 1e3 * precision * quantile(&mut b.abs().to_vec(), 0.5);
    let subsets = (SUBSETS_PER_PATTERN << width.min(16)).clamp(SUBSETS.0, SUBSETS.1);
    let mut order = Vec::from_iter(0..count);
    let given = [Array1::zeros(width), first.into()];
    let (mut fits, mut exact) = (Vec::new(), None::<(usize, Array1<f64>)>);
    let drawn = (0..subsets).map(|_| all.through_random_rows(&mut order, rng));
    for (tried, x) in given.into_iter().chain(drawn).enumerate() {
        let fitted =
            |design: &Design| design.residuals(&x).iter().filter(|r| r.abs() <= rounding).count();
        let residuals = screen.residuals(&x);
        if 2 * residuals.iter().filter(|r| r.abs() <= rounding).count() > screened {
            let fitted = fitted(&all);
            if fitted > exact.as_ref().map_or(width.max(count / 2), |best| best.0) {
                exact = Some((fitted, x.clone()));
            }
        }
        if let Some((fitted, _)) = exact {
            // A fit of more rows has its subsets drawn at least as often as this one's.
            let clean =
                (0..width).map(|k| (fitted - k) as f64 / (count - k) as f64).product::<f64>();
            if (1.0 - clean).powi(tried as i32) <= MISSED {
                break;
            }
            continue;
        }
        let guess = fits.last().map(|fit: &Fit| fit.scale);
        fits.push(Fit { scale: screen.scale(&residuals, guess), x });
    }
    if let Some((_, x)) = exact {
        return x.to_vec();
    }
    // The least absolute deviations run in every heat, for with many columns no subset is clean.
    let favourite = Fit { x: fits[1].x.clone(), scale: fits[1].scale };
    let entrants = (FIRST_HEAT_WORK / (screened * width * width))
        .min(fits.len() / FIRST_HEAT_SHARE)
        .max(SECOND_HEAT.0);
    let fits = screen.heat(screen.heat(fits, (entrants, 1), None), SECOND_HEAT, None);
    all.heat(fits, FINAL, Some(favourite)).swap_remove(0).x.to_vec()
}

/// The rows by leverage and least-squares residual. No change of units, shift of the response or
/// permutation changes that order, so neither does it change the subsets.
fn canonical_order(a: &Array2<f64>, b: &Array1<f64>) -> Vec<usize> {
    let basis = Basis::of(a, 1e-14);
    let q = a.dot(&basis.vectors.t());
    let misfit = (b - &q.dot(&b.dot(&q))).abs();
    let keys = &misfit / misfit.sum() + q.map_axis(Axis(1), |row| row.dot(&row));
    ascending(&keys.to_vec())
}

impl Design {
    fn residuals(&self, x: &Array1<f64>) -> Array1<f64> {
        let mut products = vec![0.0; self.b.len()];
        dot_each(
            self.a.as_slice().expect("it is row-major"),
            x.as_slice().expect("it is row-major"),
            &mut products,
        );
        products.iter_mut().zip(&self.b).for_each(|(product, b)| *product = b - *product);
        products.into()
    }

    /// Infinite for a fit that has overflowed.
    fn scale(&self, residuals: &Array1<f64>, guess: Option<f64>) -> f64 {
        let values = residuals.as_slice().expect("it is row-major");
        if values.iter().any(|r| r.is_nan()) {
            f64::INFINITY
        } else {
            m_scale(values, self.a.ncols(), guess)
        }
    }

    /// The exact fit through random rows, passing over those that depend on the ones before.
    fn through_random_rows(&self, order: &mut [usize], rng: &mut Generator) -> Array1<f64> {
        let (count, mut rows) = (order.len(), IndependentRows::new(self.a.ncols()));
        for drawn in 0..count {
            if rows.is_full() {
                break;
            }
            order.swap(drawn, drawn + random::index(rng, count - drawn));
            rows.offer(
                order[drawn],
                self.a.row(order[drawn]).as_slice().expect("it is row-major"),
                1e-6,
            );
        }
        rows.fit(|i| self.b[i]).into()
    }

    /// Refines the best so many fits, and the `favourite`, and returns them from best to worst.
    fn heat(
        &self,
        mut fits: Vec<Fit>,
        (entrants, steps): (usize, usize),
        favourite: Option<Fit>,
    ) -> Vec<Fit> {
        fits = sorted_by(fits, |fit| fit.scale);
        let mut fits = Vec::from_iter(
            fits.into_iter().take(entrants).chain(favourite).map(|fit| self.refined(fit, steps)),
        );
        fits = sorted_by(fits, |fit| fit.scale);
        fits
    }

    /// Reweighted least squares, each step of which lowers the scale.
    fn refined(&self, Fit { mut x, scale }: Fit, steps: usize) -> Fit {
        /// The relative fall of the scale below which the order of the fits is settled.
        const SETTLED: f64 = 1e-5;
        let (width, mut residuals) = (x.len(), self.residuals(&x));
        let mut scale = self.scale(&residuals, Some(scale));
        for _ in 0..steps {
            let weights = residuals.mapv(|r| Rho::HIGH_BREAKDOWN.weight((r / scale).powi(2)));
            let fill = scaled_rows(&self.a, |i| weights[i].sqrt());
            // Rows of weight zero may be all that see a direction, which then stays as it is.
            let mut normal = Tall { count: weights.len(), width, fill: &fill }.gram(None);
            let ridge = 1e-13 * normal.diag().sum();
            normal.diag_mut().mapv_inplace(|value| value + ridge);
            let mut pull = vec![0.0; width];
            axpy_each(
                &(&weights * &residuals).to_vec(),
                self.a.as_slice().expect("it is row-major"),
                &mut pull,
            );
            let Some(step) = solve_positive(&Vec::from_iter(normal), pull) else { break };
            x += &ndarray::aview1(&step);
            residuals = self.residuals(&x);
            let lower = self.scale(&residuals, Some(scale));
            if std::mem::replace(&mut scale, lower) - lower <= SETTLED * lower {
                break;
            }
        }
        Fit { x, scale }
    }
}
