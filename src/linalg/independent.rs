//! Rows picked one by one so long as they are independent, and the exact fit through them.

use super::norm;
use super::workers::is_cancelled;
use ndarray::Array2;

/// Most rows here are so short that choosing an instruction set would cost more than it saves.
const SHORT: usize = 12;

#[inline]
fn inner(a: &[f64], b: &[f64]) -> f64 {
    if a.len() > SHORT { super::inner(a, b) } else { a.iter().zip(b).map(|(a, b)| a * b).sum() }
}

#[inline]
fn add_scaled(t: f64, x: &[f64], y: &mut [f64]) {
    if x.len() > SHORT {
        super::add_scaled(t, x, y)
    } else {
        y.iter_mut().zip(x).for_each(|(y, x)| *y += t * x)
    }
}

/// The rows so far, as L·Q with L lower triangular and Q orthonormal.
pub(crate) struct IndependentRows {
    width: usize,
    lower: Vec<f64>,
    orthonormal: Vec<f64>,
    /// The caller's number for each row that was taken.
    pub taken: Vec<usize>,
}

impl IndependentRows {
    pub fn new(width: usize) -> Self {
        let [lower, orthonormal] = [(); 2].map(|()| vec![0.0; width * width]);
        IndependentRows { width, lower, orthonormal, taken: Vec::with_capacity(width) }
    }

    pub fn is_full(&self) -> bool {
        self.taken.len() == self.width
    }

    /// Takes a row if the sine of its angle to the span of the others exceeds `least_sine`.
    pub fn offer(&mut self, number: usize, row: &[f64], least_sine: f64) {
        if self.is_full() {
            return;
        }
        let (width, at) = (self.width, self.taken.len());
        let (earlier, rest) = self.orthonormal.split_at_mut(at * width);
        let (new, lower) = (&mut rest[..width], &mut self.lower[at * width..][..width]);
        new.copy_from_slice(row);
        lower.fill(0.0);
        let length = norm(row);
        // A second time if much has cancelled, so that Q stays orthogonal.
        for _ in 0..2 {
            for (other, lower) in earlier.chunks_exact(width).zip(&mut *lower) {
                let overlap = inner(other, new);
                add_scaled(-overlap, other, new);
                *lower += overlap;
            }
            lower[at] = norm(new);
            if lower[at] > 0.1 * length || lower[at] <= least_sine * length {
                break;
            }
        }
        if lower[at] > least_sine * length {
            new.iter_mut().for_each(|value| *value /= lower[at]);
            self.taken.push(number);
        }
    }

    /// The shortest x whose product with each row taken is `value` of that row's number.
    pub fn fit(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut solved, mut x) = (Vec::with_capacity(self.width), vec![0.0; self.width]);
        for (k, &number) in self.taken.iter().enumerate() {
            let lower = &self.lower[k * self.width..][..=k];
            solved.push((value(number) - inner(&lower[..k], &solved)) / lower[k]);
            add_scaled(solved[k], &self.orthonormal[k * self.width..][..self.width], &mut x);
        }
        x
    }

    /// Row k is the unit direction that row k sees and the other rows taken do not.
    pub fn edges(&self) -> Array2<f64> {
        let mut edges = Array2::zeros((self.taken.len(), self.width));
        for (mut edge, &own) in
            edges.rows_mut().into_iter().zip(&self.taken).take_while(|_| !is_cancelled())
        {
            let direction = self.fit(|number| f64::from(number == own));
            edge.scaled_add(norm(&direction).recip(), &ndarray::aview1(&direction));
        }
        edges
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dependent_rows_are_passed_over_and_the_rest_are_fitted() {
        let rows = [[1.0, 1.0, 0.0], [2.0, 2.0, 0.0], [0.0; 3], [0.0, 1.0, 1.0], [1.0, 0.0, 1.0]];
        let mut chosen = IndependentRows::new(3);
        rows.iter().enumerate().for_each(|(i, row)| chosen.offer(i, row, 1e-8));
        assert!(chosen.is_full() && chosen.taken == [0, 3, 4]);
        let x = chosen.fit(|i| inner(&rows[i], &[1.0, -2.0, 5.0]));
        assert!(crate::linalg::distance(&x, &[1.0, -2.0, 5.0]) < 1e-14);
        let edge = chosen.edges().row(1).to_vec();
        assert!(inner(&edge, &rows[0]).abs() + inner(&edge, &rows[4]).abs() < 1e-15);
        assert!(inner(&edge, &rows[3]) > 1.0);
    }
}
