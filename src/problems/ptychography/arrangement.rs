//! How the positions that `solve` used follow from the given ones, and how a point records that.
//!
//! A point whose positions are as given is its object, probe and corrections. Any other is padded to at least the
//! same length, and then has a move for each window and the two rows of the turn.

use super::Ptychography;
use super::scan::Scan;
use super::wave::Optics;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::{Complex, Real, Result, Scalar};
use ndarray::ArrayView1;

/// A linear map of places, as (line, place) pairs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Turn(pub [[f64; 2]; 2]);

impl Turn {
    pub const NONE: Turn = Turn([[1.0, 0.0], [0.0, 1.0]]);

    /// Negates the columns if `is_mirrored`, and then rotates from the rows' axis towards the columns'.
    pub fn new(degrees: f64, is_mirrored: bool) -> Self {
        let (sine, cosine) = degrees.to_radians().sin_cos();
        // Right angles come out exact, and any point's number type holds the others.
        let [sine, cosine] = [sine, cosine].map(|value| (value * 1048576.0).round() / 1048576.0);
        let sign = if is_mirrored { -1.0 } else { 1.0 };
        Turn([[sign * cosine, sine], [-sign * sine, cosine]])
    }

    pub fn is_mirrored(self) -> bool {
        self.0[0][0] * self.0[1][1] < self.0[0][1] * self.0[1][0]
    }

    /// Whether it is one of the eight that keep the axes.
    pub fn is_square(self) -> bool {
        self.0[0].contains(&0.0)
    }

    pub fn degrees(self) -> f64 {
        self.0[0][1].atan2(self.0[1][1]).to_degrees()
    }

    pub fn times(self, factor: f64) -> Self {
        Turn(self.0.map(|row| row.map(|value| factor * value)))
    }

    /// The matrix that takes (row, column) to (row, column).
    pub fn by_rows(self) -> [[f64; 2]; 2] {
        [1, 0].map(|i| [1, 0].map(|j| self.0[i][j] + 0.0))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Arrangement {
    pub turn: Turn,
    /// The whole pixels by which each window then moves; empty if none does.
    pub moves: Vec<[isize; 2]>,
}

impl Arrangement {
    pub const GIVEN: Self = Arrangement { turn: Turn::NONE, moves: Vec::new() };
}

/// A point, and the problem that it is laid out for.
pub(super) struct Opened<'p, T: Real> {
    pub arrangement: Arrangement,
    pub problem: Ptychography<'p, T>,
    pub x: Vec<Complex<T>>,
}

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    /// The problem of some `frames` alone, at other positions.
    pub(super) fn rearranged(
        &self,
        arrangement: &Arrangement,
        frames: &[usize],
    ) -> Result<Ptychography<'_, T>> {
        let given = &self.optics.scan;
        // It is the specimen that turns, whose pixels need not be square.
        let turned = |&k: &usize| {
            let place = given.place(k);
            let term = |i: usize, j: usize| {
                arrangement.turn.0[i][j] * place[j] * (self.pixel[j] / self.pixel[i])
            };
            [0, 1].map(|i| term(i, 0) + term(i, 1))
        };
        let mut scan = match arrangement.turn == Turn::NONE
            && frames.iter().copied().eq(0..given.count())
        {
            true => given.clone(),
            false if self.is_fourier => {
                Scan::from_centres(&Vec::from_iter(frames.iter().map(turned)), self.patterns.shape)?
            }
            false => {
                Scan::from_corners(&Vec::from_iter(frames.iter().map(turned)), self.patterns.shape)?
            }
        };
        for (k, &frame) in frames.iter().enumerate().filter(|_| !arrangement.moves.is_empty()) {
            scan.nudge(k, arrangement.moves[frame]);
        }
        scan.frames = frames.to_vec();
        scan.modes = given.modes;
        scan.refines = given.refines;
        let optics = Optics {
            subpixel: scan.is_subpixel(),
            fft: self.optics.fft.clone(),
            near: self.optics.near.clone(),
            scan,
        };
        Ok(Ptychography {
            patterns: self.patterns.borrowed(),
            optics,
            guess: self.guess.clone(),
            ..*self
        })
    }

    pub(super) fn all_frames(&self) -> Vec<usize> {
        Vec::from_iter(0..self.patterns.count)
    }

    /// Makes a point of the `arrangement`'s own problem one of this.
    pub(super) fn seal(&self, arrangement: &Arrangement, x: &mut Vec<Complex<T>>) {
        if *arrangement == Arrangement::GIVEN {
            return;
        }
        x.resize(x.len().max(self.dim()), Complex::default());
        let moves =
            (0..self.patterns.count).map(|k| arrangement.moves.get(k).copied().unwrap_or_default());
        let pairs = moves.map(|by| by.map(|pixels| pixels as f64)).chain(arrangement.turn.0);
        x.extend(pairs.map(|[first, second]| Complex::<T>::from_parts(first, second)));
    }

    /// The inverse of `seal`, for an argument of this `name`.
    pub(super) fn open(
        &self,
        name: &'static str,
        point: ArrayView1<'_, Complex<T>>,
    ) -> Result<Opened<'_, T>> {
        let mut x = check::vector(name, point.len(), point)?.into_owned();
        let wrong_size = check::size(name, self.dim(), x.len());
        let mut arrangement = Arrangement::GIVEN;
        if x.len() >= self.dim() + self.patterns.count + 2 {
            let record = x.split_off(x.len() - self.patterns.count - 2);
            let pair = |z: &Complex<T>| [z.real_part(), z.imaginary_part()];
            let (moves, turn) = record.split_at(self.patterns.count);
            arrangement.turn = Turn([pair(&turn[0]), pair(&turn[1])]);
            if moves.iter().any(|by| *by != Complex::default()) {
                arrangement.moves =
                    moves.iter().map(|by| pair(by).map(|pixels| pixels as isize)).collect();
            }
        }
        let [[a, b], [c, d]] = arrangement.turn.0;
        let is_rigid = (a.hypot(b) - 1.0).abs() + (c.hypot(d) - 1.0).abs() < 1e-4;
        let turn = if is_rigid { arrangement.turn } else { Turn::NONE };
        let problem = self.rearranged(
            &Arrangement { turn, moves: arrangement.moves.clone() },
            &self.all_frames(),
        )?;
        if !is_rigid || x.len() != problem.dim().max(self.dim()) {
            wrong_size?;
        }
        x.truncate(problem.dim());
        Ok(Opened { arrangement, problem, x })
    }
}
