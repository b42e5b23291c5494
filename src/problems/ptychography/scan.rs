//! Where the windows lie on the object, and how a point is laid out.
//!
//! The object and the probe are kept by column, which saves every transform a transposition. So a
//! *line* here is a column of the picture, and pairs are (line, place in the line).

use crate::errors::check;
use crate::linalg::{ascending, parallel_map, sorted_by};
use crate::{Complex, Real, Result};
use ndarray::ArrayView2;
use std::ops::Range;

/// The lines of the object that one job works on.
pub(super) const BAND: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Scan {
    /// The lines of a window and their length; the same of the object.
    pub window: [usize; 2],
    pub object: [usize; 2],
    pub corners: Vec<[usize; 2]>,
    /// The frame that each window made.
    pub frames: Vec<usize>,
    /// Each position less its corner, by which the probe is shifted.
    pub fractions: Vec<[f64; 2]>,
    /// The position of the object's first pixel.
    pub origin: [f64; 2],
    pub modes: usize,
    /// Whether a point ends with a correction to each position, as line + i·place.
    pub refines: bool,
}

/// A point's object, probe modes and corrections.
pub(super) type Parts<'x, T> = [&'x [Complex<T>]; 3];

impl Scan {
    /// For windows whose top left corners are at these `places`.
    pub fn from_corners(places: &[[f64; 2]], [height, width]: [usize; 2]) -> Result<Self> {
        let window = [width, height];
        let extreme = |axis: usize, pick: fn(f64, f64) -> f64| {
            places.iter().map(|place| place[axis]).fold(f64::NAN, pick)
        };
        let origin = [0, 1].map(|axis| extreme(axis, f64::min).floor());
        let object = [0, 1].map(|axis| {
            ((extreme(axis, f64::max) - origin[axis]).ceil() as usize).saturating_add(window[axis])
        });
        let offsets = places.iter().map(|place| [0, 1].map(|axis| place[axis] - origin[axis]));
        Self::new(offsets.collect(), [window, object], origin)
    }

    /// For windows whose centres are at these `places`, rounded, from the middle of a spectrum. That is a
    /// whole number of windows wide.
    pub fn from_centres(places: &[[f64; 2]], [height, width]: [usize; 2]) -> Result<Self> {
        let window = [width, height];
        let reach =
            |axis: usize| places.iter().map(|place| place[axis].round().abs()).fold(0.0, f64::max);
        let multiple = [0, 1].map(|axis| (2.0 * reach(axis) / window[axis] as f64).ceil() + 1.0);
        let object = window.map(|len| len.saturating_mul(multiple[0].max(multiple[1]) as usize));
        let origin = [0, 1].map(|axis| -((object[axis] / 2 - window[axis] / 2) as f64));
        let offsets =
            places.iter().map(|place| [0, 1].map(|axis| place[axis].round() - origin[axis]));
        Self::new(offsets.collect(), [window, object], origin)
    }

    fn new(
        offsets: Vec<[f64; 2]>,
        [window, object]: [[usize; 2]; 2],
        origin: [f64; 2],
    ) -> Result<Self> {
        /// An object so many times the windows' total area comes from positions in the wrong unit.
        const SPARSEST: f64 = 64.0;
        let spread = [0, 1].map(|axis| object[axis] as f64 / window[axis] as f64);
        let sparsity = spread[0] * spread[1] / offsets.len() as f64;
        let must = "be in pixels, so that windows overlap; that number is about the step between neighbours, in windows";
        check::require(sparsity <= SPARSEST, "positions", sparsity.sqrt().round(), must)?;
        check::allocation::<[Complex<f64>; 4]>("the object", &object)?;
        Ok(Scan {
            frames: Vec::from_iter(0..offsets.len()),
            corners: offsets
                .iter()
                .map(|offset| offset.map(|value| value.round() as usize))
                .collect(),
            fractions: offsets
                .iter()
                .map(|offset| offset.map(|value| value - value.round()))
                .collect(),
            window,
            object,
            origin,
            modes: 1,
            refines: false,
        })
    }

    pub fn count(&self) -> usize {
        self.corners.len()
    }

    pub fn window_len(&self) -> usize {
        self.window[0] * self.window[1]
    }

    /// The lengths of a point's parts.
    pub fn lens(&self) -> [usize; 3] {
        [
            self.object[0] * self.object[1],
            self.modes * self.window_len(),
            if self.refines { self.count() } else { 0 },
        ]
    }

    pub fn parts<'x, S>(&self, x: &'x [S]) -> [&'x [S]; 3] {
        let (object, rest) = x.split_at(self.lens()[0]);
        let (probe, rest) = rest.split_at(self.lens()[1]);
        [object, probe, &rest[..self.lens()[2]]]
    }

    pub fn parts_mut<'x, S>(&self, x: &'x mut [S]) -> [&'x mut [S]; 3] {
        let (object, rest) = x.split_at_mut(self.lens()[0]);
        let (probe, rest) = rest.split_at_mut(self.lens()[1]);
        [object, probe, &mut rest[..self.lens()[2]]]
    }

    /// The position of window k, without any correction.
    pub fn place(&self, k: usize) -> [f64; 2] {
        [0, 1]
            .map(|axis| self.origin[axis] + self.corners[k][axis] as f64 + self.fractions[k][axis])
    }

    /// Moves window k by whole pixels, as far as the object allows.
    pub fn nudge(&mut self, k: usize, by: [isize; 2]) {
        for (axis, corner) in self.corners[k].iter_mut().enumerate() {
            *corner =
                corner.saturating_add_signed(by[axis]).min(self.object[axis] - self.window[axis]);
        }
    }

    /// Whether the probe is ever shifted by a part of a pixel.
    pub fn is_subpixel(&self) -> bool {
        self.refines || self.fractions.iter().any(|fraction| *fraction != [0.0; 2])
    }

    pub fn shift<T: Real>(&self, k: usize, corrections: &[Complex<T>]) -> [f64; 2] {
        let correction =
            corrections.get(k).map_or([0.0; 2], |z| [z.re.real_part(), z.im.real_part()]);
        [0, 1].map(|axis| self.fractions[k][axis] + correction[axis])
    }

    /// Where a line of window k lies in the object.
    pub fn line(&self, k: usize, line: usize) -> Range<usize> {
        let first = (self.corners[k][0] + line) * self.object[1] + self.corners[k][1];
        first..first + self.window[1]
    }

    /// The lines of window k that meet a band of the object, and where each lies in the band.
    pub fn lines_in_band(
        &self,
        k: usize,
        band: usize,
    ) -> impl Iterator<Item = (usize, Range<usize>)> {
        let [from, to] = [band, band + 1]
            .map(|edge| (edge * BAND).saturating_sub(self.corners[k][0]).min(self.window[0]));
        let skipped = band * BAND * self.object[1];
        (from..to).map(move |line| {
            (line, self.line(k, line).start - skipped..self.line(k, line).end - skipped)
        })
    }

    /// Sets each pixel of `map` to `rule(total, most)` of the `light` that the chosen windows give it.
    pub fn illuminate<T: Real>(
        &self,
        chosen: &[usize],
        light: &[T],
        map: &mut [T],
        rule: impl Fn(T, T) -> T + Sync,
    ) {
        let bands = map.chunks_mut(BAND * self.object[1]).enumerate().collect();
        parallel_map(bands, |(band, totals): (usize, &mut [T])| {
            totals.fill(T::zero());
            let mut most = totals.to_vec();
            crate::kernels::vectorized(
                #[inline(always)]
                || {
                    for &k in chosen {
                        for (line, at) in self.lines_in_band(k, band) {
                            let pixels = totals[at.clone()].iter_mut().zip(&mut most[at]);
                            for ((total, most), &light) in
                                pixels.zip(&light[line * self.window[1]..])
                            {
                                (*total, *most) =
                                    (*total + light, if light > *most { light } else { *most });
                            }
                        }
                    }
                },
            );
            totals.iter_mut().zip(most).for_each(|(total, most)| *total = rule(*total, most));
        });
    }

    /// The mean position.
    pub fn middle(&self) -> [f64; 2] {
        [0, 1].map(|axis| {
            (0..self.count()).map(|k| self.place(k)[axis]).sum::<f64>() / self.count() as f64
        })
    }

    /// The windows, from the nearest to a place to the furthest.
    pub fn outwards_from(&self, centre: [f64; 2]) -> Vec<usize> {
        let radius = |k: usize| (self.place(k)[0] - centre[0]).hypot(self.place(k)[1] - centre[1]);
        ascending(&Vec::from_iter((0..self.count()).map(radius)))
    }

    /// The extent of the positions along each axis.
    pub fn span(&self) -> [f64; 2] {
        [0, 1].map(|axis| {
            let places = (0..self.count()).map(|k| self.place(k)[axis]);
            places.clone().fold(f64::MIN, f64::max) - places.fold(f64::MAX, f64::min)
        })
    }

    /// Whether the positions all lie within one pixel.
    pub fn is_one_spot(&self) -> bool {
        self.span().iter().all(|&span| span < 1.0)
    }

    /// About the distance between neighbouring windows.
    pub fn step(&self) -> f64 {
        let [across, down] = self.span();
        (across * down / self.count() as f64).sqrt().max(across.max(down) / self.count() as f64)
    }

    /// The windows along a path that winds to and fro in strips three steps wide. Nine in a row are a patch.
    pub fn winding(&self) -> Vec<usize> {
        let width = (3.0 * self.step()).max(1.0);
        sorted_by(0..self.count(), |&k| {
            let strip = (self.corners[k][0] as f64 / width) as usize;
            let along = self.corners[k][1];
            (strip * self.object[1]
                + if strip.is_multiple_of(2) { along } else { self.object[1] - 1 - along })
                as f64
        })
    }

    /// How many of the object's pixels lie under the `lit` ones of the `chosen` windows, if those link each
    /// to the rest. Parts that nothing links would each have their own phase.
    pub fn linked_area(&self, chosen: &[usize], lit: &[bool]) -> Option<usize> {
        let (mut owners, mut parents) =
            (vec![u32::MAX; self.lens()[0]], Vec::from_iter(0..self.count()));
        let mut groups = chosen.len();
        for &k in chosen {
            let mut last = u32::MAX;
            for (line, lit) in lit.chunks_exact(self.window[1]).enumerate() {
                for (owner, _) in
                    owners[self.line(k, line)].iter_mut().zip(lit).filter(|(_, lit)| **lit)
                {
                    let before = std::mem::replace(owner, k as u32);
                    // The latest window is the root of its group.
                    let mut member =
                        if before == u32::MAX || before == last { k } else { before as usize };
                    last = before;
                    while member != k {
                        let parent = std::mem::replace(&mut parents[member], k);
                        groups -= usize::from(parent == member);
                        member = if parent == member { k } else { parent };
                    }
                }
            }
        }
        (groups == 1).then(|| owners.iter().filter(|&&owner| owner != u32::MAX).count())
    }

    /// Whether the positions lie on a grid coarser than the pixels. Any pattern with its period can
    /// then be moved from the probe to the object.
    pub fn is_raster(&self) -> bool {
        // Euclid's algorithm on rows brings the steps to a triangular basis [(a, b), (0, c)].
        let (mut first, mut c) = ([0i128; 2], 0i128);
        for corner in &self.corners {
            let mut step = [0, 1].map(|axis| corner[axis] as i128 - self.corners[0][axis] as i128);
            while step[0] != 0 {
                let times = first[0] / step[0];
                (first, step) = (step, [first[0] - times * step[0], first[1] - times * step[1]]);
            }
            while step[1] != 0 {
                (c, step[1]) = (step[1], c % step[1]);
            }
            first[1] = first[1].checked_rem(c).unwrap_or(first[1]);
        }
        let is_aligned = |fraction: &[f64; 2]| {
            (0..2).all(|axis| (fraction[axis] - self.fractions[0][axis]).abs() < 1e-3)
        };
        // A window of one line has no other axis to repeat along.
        let cell = [first[0], c]
            .into_iter()
            .zip(self.window)
            .map(|(step, len)| if len == 1 { 1 } else { step.abs() });
        cell.product::<i128>() != 1 && self.fractions.iter().all(is_aligned)
    }
}

/// Rows of (row, column) as places.
pub(super) fn places(argument: &'static str, rows: ArrayView2<'_, f64>) -> Result<Vec<[f64; 2]>> {
    check::size(argument, 2, rows.ncols())?;
    let values = check::row_major(argument, rows)?;
    check::finite(argument, &values, rows.shape())?;
    Ok(values.chunks_exact(2).map(|pair| [pair[1], pair[0]]).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::{Array2, array};

    fn scan(positions: Array2<f64>) -> Scan {
        Scan::from_corners(&places("positions", positions.view()).unwrap(), [4, 4]).unwrap()
    }

    #[test]
    fn windows_are_linked_only_through_lit_pixels() {
        let chain = scan(array![[0.0, 0.0], [0.0, 6.0], [0.0, 3.0]]);
        assert_eq!(chain.linked_area(&[0, 1, 2], &[true; 16]), Some(40));
        assert_eq!(chain.linked_area(&[0, 1, 2], &Vec::from_iter((0..16).map(|at| at < 12))), None);
    }

    #[test]
    fn a_raster_is_any_lattice_but_the_pixels_own() {
        assert!(scan(array![[0.0, 0.0], [1.0, 1.0], [2.0, 0.0], [3.0, 1.0]]).is_raster());
        assert!(
            !scan(array![[0.0, 0.0], [2.0, 3.0], [3.0, 0.0], [0.0, 2.0], [2.0, 2.0]]).is_raster()
        );
        assert!(!scan(array![[0.0, 0.0], [2.3, 0.0], [0.0, 2.0]]).is_raster());
    }
}
