//! The columns that a linear model drops, because earlier ones already span them.

use crate::linalg::{Basis, Tall, Units, norm};

/// With more columns than this and than rows, nearly all depend on the rest, and none is dropped.
const MOST_WIDE: usize = 1024;

/// Of a `design` whose last column is the intercept's, if it `has_intercept`. That one is never dropped.
pub(super) fn redundant_columns(
    design: Tall<'_>,
    has_intercept: bool,
    precision: f64,
) -> Vec<usize> {
    if design.width > design.count.max(MOST_WIDE) {
        return Vec::new();
    }
    // Only the rows' directions count, or one huge row would make all columns look alike.
    let fill = |indices: &[usize], out: &mut [f64]| {
        (design.fill)(indices, out);
        for row in out.chunks_exact_mut(design.width) {
            let length = norm(row);
            row.iter_mut().filter(|_| length.is_normal()).for_each(|value| *value /= length);
        }
    };
    // A derived column that was saved with 15 digits is dependent only to those.
    let tolerance = precision.powf(0.8).max(64.0 * precision);
    let basis = Basis::new(Tall { fill: &fill, ..design }, tolerance, Units::PerColumn);
    let features = design.width - usize::from(has_intercept);
    basis.redundant_columns((features..design.width).chain(0..features))
}
