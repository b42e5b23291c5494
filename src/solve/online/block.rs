//! A block of samples, fitted together with all that came before it.
//!
//! The earlier samples are kept as x₀ and a matrix R, for which their weighted squares at x are
//! ‖R(x − x₀)‖² and a constant. The block adds its own robust loss. Minimizing the sum gives the next x₀,
//! and the block's weighted gradients then join R. For least squares that is the batch fit, in any order.

use super::variance::Shape;
use crate::linalg::scalar::{Element, as_reals, from_reals};
use crate::linalg::{Basis, quantile};
use crate::samples::{Local, Samples};
use crate::solve::noise::Rho;
use ndarray::{Array1, Array2, Axis, concatenate};

/// The reweightings at the final scale.
const MOST_ITERATIONS: usize = 30;
/// The factor by which a scale that began wide shrinks in each iteration.
const SHRINKING: f64 = 0.4;

/// Writes each sample's gradient at x as a row of reals.
pub(super) type Linearize<'a> = dyn Fn(&[f64]) -> (Vec<Local>, Array2<f64>) + 'a;

/// The [`Linearize`] of some samples. One that is not finite is an outlier with no gradient.
pub(super) fn linearize<D: Samples>(data: &D, x: &[f64]) -> (Vec<Local>, Array2<f64>) {
    let point = from_reals::<D::Number>(x);
    let mut state = data.state();
    let mut gradient = point.clone();
    let mut jacobian = Array2::zeros((data.count(), x.len()));
    let mut locals = Vec::with_capacity(data.count());
    for (i, mut row) in jacobian.rows_mut().into_iter().enumerate() {
        let local = data.linearize(i, &point, &mut state);
        if !local.is_finite() {
            locals.push(Local { value: f64::MAX.sqrt(), ..Local::default() });
            continue;
        }
        gradient.fill(Element::of(0.0));
        data.add_gradient(&state, 1.0, &mut gradient);
        row.assign(&ndarray::aview1(&as_reals(&gradient)));
        locals.push(local);
    }
    (locals, jacobian)
}

/// Makes outliers of the `barred` samples.
pub(super) fn without(
    barred: &[usize],
    (mut locals, jacobian): (Vec<Local>, Array2<f64>),
) -> (Vec<Local>, Array2<f64>) {
    for &i in barred {
        locals[i].value = f64::MAX.sqrt();
    }
    (locals, jacobian)
}

/// The basis of a matrix's columns, to the data's `precision`.
pub(super) fn basis_of(rows: &Array2<f64>, precision: f64) -> Basis {
    Basis::of(rows, 256.0 * precision)
}

pub(super) struct Block<'a> {
    pub linearize: &'a Linearize<'a>,
    /// x₀ and R.
    pub centre: &'a Array1<f64>,
    pub root: &'a Array2<f64>,
    pub variance: Shape,
    pub scale: f64,
    pub rho: Rho,
    pub precision: f64,
}

/// Where a descent ended.
pub(super) struct Joint {
    pub x: Array1<f64>,
    pub locals: Vec<Local>,
    pub jacobian: Array2<f64>,
    /// The next R.
    pub root: Array2<f64>,
}

impl Block<'_> {
    /// The squared residual in units of its own noise.
    pub fn squared(&self, local: &Local) -> f64 {
        self.variance.at(local, self.scale.recip()).1.min(f64::MAX)
    }

    /// ‖R(x − x₀)‖².
    pub fn earlier_squares(&self, x: &Array1<f64>) -> f64 {
        self.root.dot(&(x - self.centre)).pow2().sum()
    }

    pub fn loss(&self, joint: &Joint) -> f64 {
        let own: f64 = joint.locals.iter().map(|local| self.rho.loss(self.squared(local))).sum();
        own + 0.5 * self.earlier_squares(&joint.x) / self.scale / self.scale
    }

    /// The samples that are far out in some unknown's column, if some of them fit but most do not. Those fit by
    /// chance, and R would keep them for good, each with the weight of hundreds.
    pub fn chance_fits(&self, joint: &Joint) -> Vec<usize> {
        /// In medians of a column's entries other than zero. A normal entry never comes near.
        const FAR: f64 = 15.0;
        let fits =
            Vec::from_iter(joint.locals.iter().map(|local| !self.rho.rejects(self.squared(local))));
        let mut barred = Vec::new();
        if !fits.contains(&false) {
            return barred;
        }
        for column in joint.jacobian.columns() {
            let mut sizes =
                Vec::from_iter(column.iter().map(|entry| entry.abs()).filter(|&size| size > 0.0));
            let reach = FAR * quantile(&mut sizes, 0.5);
            let far = Vec::from_iter((0..column.len()).filter(|&i| column[i].abs() > reach));
            let fitting = far.iter().filter(|&&i| fits[i]).count();
            if fitting > 0 && 2 * fitting < far.len() {
                barred.extend(far);
            }
        }
        barred
    }

    /// Reweighted Gauss–Newton steps from x₀, under a scale that begins `widening` times too large.
    pub fn descend(&self, mut widening: f64) -> Joint {
        let (locals, jacobian) = (self.linearize)(&self.centre.to_vec());
        let mut joint = Joint { x: self.centre.clone(), locals, jacobian, root: self.root.clone() };
        let mut iterations = 0;
        while iterations < MOST_ITERATIONS {
            let gain = self.step(&mut joint, widening * self.scale);
            // A step that moves the residuals by a tenth of the noise leaves their weights as they were.
            if widening == 1.0
                && (gain.is_nan()
                    || gain <= 0.01 * joint.locals.len() as f64 * self.scale * self.scale)
            {
                break;
            }
            iterations += usize::from(widening == 1.0);
            widening = (SHRINKING * widening).max(1.0);
        }
        joint
    }

    /// One step under the weights that `scale` gives. Returns how much it lowered the weighted squares.
    fn step(&self, joint: &mut Joint, scale: f64) -> f64 {
        /// The times that a step is halved before it is given up.
        const HALVINGS: i32 = 10;
        let root_weight = |local: &Local| {
            let (variance, squared) = self.variance.at(local, scale.recip());
            Some((self.rho.weight(squared.min(f64::MAX)) / variance).sqrt())
                .filter(|root| root.is_finite())
                .unwrap_or(0.0)
        };
        let roots = Array1::from_iter(joint.locals.iter().map(root_weight));
        let weighted =
            |locals: &[Local]| Array1::from_iter(locals.iter().map(|local| local.value)) * &roots;
        let rows =
            concatenate![Axis(0), *self.root, &joint.jacobian * &roots.view().insert_axis(Axis(1))];
        let residuals = concatenate![
            Axis(0),
            self.root.dot(&(&joint.x - self.centre)),
            weighted(&joint.locals)
        ];
        let basis = basis_of(&rows, self.precision);
        let step = Array1::from(basis.solve(&residuals.dot(&rows).to_vec()));
        joint.root = basis.duals;
        let before = residuals.pow2().sum();
        for halvings in 0..HALVINGS {
            let x = &joint.x - &(&step * 0.5f64.powi(halvings));
            let (locals, jacobian) = (self.linearize)(&x.to_vec());
            let after = self.earlier_squares(&x) + weighted(&locals).pow2().sum();
            if after <= before {
                joint.x = x;
                joint.locals = locals;
                joint.jacobian = jacobian;
                return before - after;
            }
        }
        0.0
    }
}
