//! Divides a scan into compact regions with equal numbers of frames.

use crate::linalg::sorted_by;

/// The region of each place, by cutting the longer side again and again.
pub(super) fn regions(places: &[[f64; 2]], count: usize) -> Vec<usize> {
    let mut owners = vec![0; places.len()];
    divide(places, &mut Vec::from_iter(0..places.len()), 0..count, &mut owners);
    owners
}

fn divide(
    places: &[[f64; 2]],
    frames: &mut [usize],
    regions: std::ops::Range<usize>,
    owners: &mut [usize],
) {
    if regions.len() == 1 {
        frames.iter().for_each(|&k| owners[k] = regions.start);
        return;
    }
    let extent = |axis: usize| {
        let along = frames.iter().map(|&k| places[k][axis]);
        along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
    };
    // A cut between rows leaves the frames of a raster together in their file, so it wins a near tie.
    let axis = usize::from(extent(1) >= 0.8 * extent(0));
    frames.copy_from_slice(&sorted_by(frames.to_vec(), |&k| places[k][axis]));
    let half = regions.len() / 2;
    let (low, high) = frames.split_at_mut(frames.len() * half / regions.len());
    divide(places, low, regions.start..regions.start + half, owners);
    divide(places, high, regions.start + half..regions.end, owners);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_square_falls_into_quarters_and_any_count_into_equal_shares() {
        let places = Vec::from_iter((0..100).map(|k| [f64::from(k % 10), f64::from(k / 10)]));
        let quarters = Vec::from_iter((0..100).map(|k| 2 * (k / 50) + k % 10 / 5));
        assert_eq!(regions(&places, 4), quarters);
        let owners = regions(&places, 7);
        assert!((0..7).all(|region| {
            (14..=15).contains(&owners.iter().filter(|&&own| own == region).count())
        }));
    }
}
