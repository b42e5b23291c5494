//! Jacobi's rotations, for the inner loop: nalgebra's eigensolver allocates, which no step may do.

/// Leaves the eigenvalues on the diagonal of the n × n `a`, in no order, and their vectors as the rows of
/// `vectors`. It allocates nothing.
pub(crate) fn diagonalize(a: &mut [f64], vectors: &mut [f64], n: usize) {
    vectors.iter_mut().enumerate().for_each(|(at, entry)| *entry = f64::from(at % (n + 1) == 0));
    for _ in 0..50 {
        let mut rotated = false;
        for (p, q) in (0..n).flat_map(|q| (0..q).map(move |p| (p, q))) {
            let (pp, qq, pq) = (a[p * n + p], a[q * n + q], a[p * n + q]);
            if pq.is_nan() || pq.abs() <= f64::EPSILON * pp.abs().sqrt() * qq.abs().sqrt() {
                continue;
            }
            rotated = true;
            let cotangent = (qq - pp) / (2.0 * pq);
            let tangent = cotangent.signum() / (cotangent.abs() + cotangent.hypot(1.0));
            let cos = tangent.hypot(1.0).recip();
            let turn = |values: &mut [f64], i: usize, j: usize| {
                let (x, y) = (values[i], values[j]);
                (values[i], values[j]) = (cos * (x - tangent * y), cos * (y + tangent * x));
            };
            (0..n).for_each(|k| turn(a, p * n + k, q * n + k));
            (0..n).for_each(|k| turn(a, k * n + p, k * n + q));
            (0..n).for_each(|k| turn(vectors, p * n + k, q * n + k));
            (a[p * n + q], a[q * n + p]) = (0.0, 0.0);
        }
        if !rotated {
            break;
        }
    }
}
