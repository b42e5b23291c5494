//! Ptychography, in the far field, the near field and the microscope.

mod arrangement;
mod beamline;
mod distance;
mod feed;
mod guess;
mod halt;
mod microscope;
mod near_field;
mod patterns;
mod probe;
mod recording;
mod regions;
mod scan;
mod solve;
mod source;
mod steps;
mod storage;
mod team;
mod values;
mod wave;

use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, Way, max_abs, norm, scale, spread};
use crate::{Complex, Error, Real, Result, Scalar};
pub use beamline::Beamline;
pub use microscope::Microscope;
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, ArrayView3, Axis};
use near_field::NearField;
pub use patterns::Patterns;
use patterns::rolled;
use scan::Scan;
pub use solve::Resolution;
pub use source::{FrameSource, Processes, Reading};
pub use values::Intensity;
use wave::Optics;

type ObjectAndProbe<S> = (Array2<S>, Array3<S>);

/// Recovers a complex object, and the probe that lit it, from the intensities of overlapping windows:
///
/// pattern k ≈ Σₘ |FFT2(probe mode m · the object's window k)|², with a unitary FFT.
///
/// The drivers' loss is the mean of |√prediction − √pattern|. Give them
/// [`blocks`](crate::Options::blocks), so that a step takes a whole pattern; the prox-linear step is
/// then ePIE's. They leave the positions as they are, and there is no proximal step.
/// A point holds the object and the probe in an order of its own: see [`split`](Self::split). If `solve` turned or
/// moved the positions, its point holds that too, and is longer than [`dim`](Self::dim). Every method here takes such a
/// point, and so does a warm start; the drivers do not.
///
/// `T` is the precision of the work, and is the probe's. `f32` is twice as fast, and enough for
/// measured data.
///
/// ```no_run
/// # use sharpopt::{Complex, ndarray::{Array2, Array3}};
/// # let (counts, positions, guess): (Array3<u16>, Array2<f64>, Array2<Complex<f32>>) = Default::default();
/// use sharpopt::problems::{Patterns, Ptychography};
///
/// let problem = Ptychography::new(Patterns::new(counts.view())?, positions.view(), guess.view())?;
/// let solution = problem.solve()?;
/// let (object, probe) = problem.split(solution.point.view())?;
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Ptychography<'a, T: Real> {
    patterns: Patterns<'a>,
    optics: Optics<T>,
    /// The given probe, and further modes made from it.
    guess: Vec<Complex<T>>,
    /// How many of its modes the user gave.
    given_modes: usize,
    /// The size of the object's pixels between its lines and along them. Only the ratio matters.
    pixel: [f64; 2],
    is_probe_fixed: bool,
    /// Whether the object is a spectrum and the probe a pupil.
    is_fourier: bool,
}

impl<'a, T: Real> Ptychography<'a, T>
where
    Complex<T>: Scalar,
{
    /// A far-field scan. Row k of `positions` is the top left corner of window k, as (row, column)
    /// in the object's pixels; a fraction of a pixel shifts the probe, by a phase ramp on its spectrum.
    /// Pixel (0, 0) of the object is at the floor of the least position. `probe` is a rough guess, of
    /// any scale and of a pattern's shape.
    pub fn new(
        patterns: Patterns<'a>,
        positions: ArrayView2<'_, f64>,
        probe: ArrayView2<'_, Complex<T>>,
    ) -> Result<Self> {
        let scan = Self::corners(&patterns, positions)?;
        Self::of(patterns, scan, false).probe(probe.insert_axis(Axis(0)))
    }

    /// The same with no guess. `solve` takes the probe's spectrum from the mean pattern, and searches for its defocus.
    /// Patterns that are brightest about their middle are taken to be [`centred`](Patterns::centred).
    /// [`Beamline::scan`] takes physical units, and near-field scans too.
    pub fn without_probe(patterns: Patterns<'a>, positions: ArrayView2<'_, f64>) -> Result<Self> {
        Self::scanned(patterns, positions, None)
    }

    fn scanned(
        mut patterns: Patterns<'a>,
        positions: ArrayView2<'_, f64>,
        near: Option<NearField<T>>,
    ) -> Result<Self> {
        if near.is_some() && patterns.is_centred() {
            return Err(Error::unsupported(
                "a near field's images have no zero frequency to be `centred`",
            ));
        } else if near.is_none() && !patterns.is_centred() && guess::looks_centred(&patterns) {
            patterns = patterns.centred();
        }
        let scan = Self::corners(&patterns, positions)?;
        let mut problem = Self::of(patterns, scan, false);
        problem.optics.near = near;
        problem.guess = problem.likely_probes(&problem.all_frames()).swap_remove(0);
        if max_abs(&problem.guess) == 0.0 {
            // Dark patterns are for `solve` to report.
            problem.guess.fill(Element::of(1.0));
        }
        problem.patterns.storage.conclude(Ok(()))?;
        Ok(problem)
    }

    fn corners(patterns: &Patterns<'_>, positions: ArrayView2<'_, f64>) -> Result<Scan> {
        check::size("positions", patterns.count, positions.nrows())?;
        Scan::from_corners(&scan::places("positions", positions)?, patterns.shape)
    }

    /// Fourier ptychography, where image k ≈ |IFFT2(pupil · window k of the object's centred
    /// spectrum)|². Row k of `shifts`, rounded, is that window's centre, as (row, column) from the
    /// middle. The centred `pupil` is refined where it is not zero. [`Microscope`] gives both.
    /// The object is a whole multiple of an image's size.
    pub fn fourier(
        images: Patterns<'a>,
        shifts: ArrayView2<'_, f64>,
        pupil: ArrayView2<'_, Complex<T>>,
    ) -> Result<Self> {
        if images.is_centred() {
            return Err(Error::unsupported(
                "a microscope's images have no zero frequency to be `centred`",
            ));
        }
        check::size("shifts", images.count, shifts.nrows())?;
        let scan = Scan::from_centres(&scan::places("shifts", shifts)?, images.shape)?;
        Self::of(images, scan, true).probe(pupil.insert_axis(Axis(0)))
    }

    /// It lacks a guess.
    fn of(patterns: Patterns<'a>, scan: Scan, is_fourier: bool) -> Self {
        let fft = Fft2::new(patterns.shape, is_fourier);
        let optics = Optics { subpixel: scan.is_subpixel(), fft, near: None, scan };
        Ptychography {
            patterns,
            optics,
            guess: Vec::new(),
            given_modes: 0,
            pixel: [1.0; 2],
            is_probe_fixed: false,
            is_fourier,
        }
    }

    /// Starts from this probe, of shape (modes, height, width), such as [`split`](Self::split) gave for an earlier scan.
    /// It sets the number of [`modes`](Self::modes).
    pub fn probe(mut self, modes: ArrayView3<'_, Complex<T>>) -> Result<Self> {
        let name = if self.is_fourier { "pupil" } else { "probe" };
        let (count, height, width) = modes.dim();
        check::size(name, self.patterns.shape[0], height)?;
        check::size(name, self.patterns.shape[1], width)?;
        check::non_empty(name, count)?;
        check::finite(
            name,
            &check::row_major(name, modes)?,
            &modes.shape()[usize::from(count == 1)..],
        )?;
        self.guess = Vec::from_iter(modes.permuted_axes([0, 2, 1]).iter().copied());
        check::require(
            max_abs(&self.guess[..height * width]) > 0.0,
            name,
            0.0,
            "not be zero throughout",
        )?;
        self.given_modes = count;
        if self.is_far() {
            self.patterns.storage.conclude(self.check_origin())?;
        }
        self.modes(count)
    }

    /// The middle of the scan, or a microscope's axis.
    fn middle(&self) -> [f64; 2] {
        if self.is_fourier { [0.0; 2] } else { self.optics.scan.middle() }
    }

    /// Whether a frame is the Fourier transform of a window of the specimen.
    fn is_far(&self) -> bool {
        !self.is_fourier && self.optics.near.is_none()
    }

    /// The object, and the probe as (modes, height, width). Where no light fell, `solve` leaves the
    /// object flat.
    pub fn split(&self, point: ArrayView1<'_, Complex<T>>) -> Result<ObjectAndProbe<Complex<T>>> {
        let opened = self.open("x", point)?;
        Ok(opened.problem.pictures(&opened.x))
    }

    fn pictures(&self, x: &[Complex<T>]) -> ObjectAndProbe<Complex<T>> {
        let scan = &self.optics.scan;
        let [object, probe, _] = scan.parts(x);
        let [lines, len] = scan.object;
        let [width, height] = scan.window;
        let probe = Array3::from_shape_fn((scan.modes, height, width), |(m, i, j)| {
            probe[(m * width + j) * height + i]
        });
        if !self.is_fourier {
            return (Array2::from_shape_fn((len, lines), |(i, j)| object[j * len + i]), probe);
        }
        let mut picture = Vec::from_iter(
            (0..object.len()).map(|at| object[rolled(at, scan.object, [lines / 2, len / 2])]),
        );
        self.transform_object(Way::There, &mut picture);
        (Array2::from_shape_fn((len, lines), |(i, j)| picture[i * lines + j]), probe)
    }

    /// The point that holds an `object` and a `probe` of the shapes that `split` gives, at the given
    /// positions.
    pub fn join(
        &self,
        object: ArrayView2<'_, Complex<T>>,
        probe: ArrayView3<'_, Complex<T>>,
    ) -> Result<Array1<Complex<T>>> {
        let scan = &self.optics.scan;
        let ([lines, len], [width, height]) = (scan.object, scan.window);
        for (name, needed, shape) in [
            ("object", &[len, lines][..], object.shape()),
            ("probe", &[scan.modes, height, width], probe.shape()),
        ] {
            needed
                .iter()
                .zip(shape)
                .try_for_each(|(&needed, &found)| check::size(name, needed, found))?;
        }
        let mut point = Vec::from_iter(object.t().iter().copied());
        if self.is_fourier {
            let mut spectrum = Vec::from_iter(object.iter().copied());
            self.transform_object(Way::Back, &mut spectrum);
            spectrum
                .iter()
                .enumerate()
                .for_each(|(at, &z)| point[rolled(at, scan.object, [lines / 2, len / 2])] = z);
        }
        point.extend(probe.permuted_axes([0, 2, 1]));
        point.resize(self.dim(), Complex::default());
        Ok(point.into())
    }

    fn transform_object(&self, way: Way, values: &mut [Complex<T>]) {
        let [lines, len] = self.optics.scan.object;
        Fft2::new([len, lines], true).apply(way, values);
        scale((values.len() as f64).sqrt().recip(), values);
    }

    /// Models partial coherence by so many incoherent probe modes; the default is 1. `solve` returns
    /// them orthogonal, with the strongest first.
    pub fn modes(mut self, modes: usize) -> Result<Self> {
        const MOST: usize = 32;
        check::require((1..=MOST).contains(&modes), "modes", modes as f64, "be between 1 and 32")?;
        self.optics.scan.modes = modes;
        self.given_modes = self.given_modes.min(modes);
        let guess = std::mem::take(&mut self.guess);
        self.start_from(guess);
        Ok(self)
    }

    /// Takes a probe for the guess, with faint modes added if it has too few.
    fn start_from(&mut self, mut guess: Vec<Complex<T>>) {
        let scan = &self.optics.scan;
        let unit = max_abs(&guess);
        let mut of_unit_size = Vec::from_iter(guess.iter().map(|z| z.times(unit.recip())));
        probe::add_modes(&mut of_unit_size, scan.window, scan.modes);
        let known = guess.len();
        guess.extend(of_unit_size.iter().skip(known).map(|z| z.times(unit)));
        guess.truncate(of_unit_size.len());
        self.guess = guess;
    }

    /// Holds the probe as it was given, or as it is in a start point.
    #[must_use]
    pub fn fixed_probe(mut self, fixed: bool) -> Self {
        self.is_probe_fixed = fixed;
        self
    }

    /// Lets `solve` correct each of a scan's positions, by up to a few pixels.
    pub fn refine_positions(mut self, refine: bool) -> Result<Self> {
        if refine && self.is_fourier {
            return Err(Error::unsupported(
                "a microscope's shifts are whole pixels, which `solve` corrects by itself",
            ));
        }
        self.optics.scan.refines = refine;
        self.optics.subpixel = self.optics.scan.is_subpixel();
        Ok(self)
    }

    /// The length of a point at the given positions.
    pub fn dim(&self) -> usize {
        self.optics.scan.lens().iter().sum()
    }

    /// The drivers' loss at x: the mean of |√prediction − √pattern|.
    pub fn objective(&self, x: ArrayView1<'_, Complex<T>>) -> Result<f64> {
        let opened = self.open("x", x)?;
        super::methods::objective(&opened.problem, opened.x[..].into())
    }

    /// The positions or shifts that a point stands for, in pixels: the given ones, as `solve` has turned, moved and
    /// corrected them.
    pub fn positions(&self, point: ArrayView1<'_, Complex<T>>) -> Result<Array2<f64>> {
        let opened = self.open("x", point)?;
        let scan = &opened.problem.optics.scan;
        let corrections = scan.parts(&opened.x)[2];
        Ok(Array2::from_shape_fn((scan.count(), 2), |(k, axis)| {
            scan.origin[1 - axis]
                + scan.corners[k][1 - axis] as f64
                + scan.shift(k, corrections)[1 - axis]
        }))
    }

    /// The error of x's object relative to y's, with each pixel weighted by the light that y's probe
    /// gives it. What no pattern can show is taken out: a constant phase and, unless the probe is
    /// fixed, a scale, a slope of the phase, and a shift.
    pub fn distance(
        &self,
        x: ArrayView1<'_, Complex<T>>,
        y: ArrayView1<'_, Complex<T>>,
    ) -> Result<f64> {
        let first = self.open("x", x)?;
        let second = self.open("y", y)?;
        if first.arrangement.turn != second.arrangement.turn {
            return Err(Error::unsupported(
                "the two points have their positions turned differently; compare what `split` gives",
            ));
        }
        let problem = &second.problem;
        super::methods::distance(problem.dim(), first.x[..].into(), second.x[..].into(), |x, y| {
            let parts = [x, y].map(|point| problem.optics.scan.parts(point));
            problem
                .least_error(parts.map(|[object, probe, _]| (object, probe)), &problem.all_frames())
        })
    }

    /// Zeroes a pupil outside the given one's aperture.
    fn restrict(&self, probe: &mut [Complex<T>]) {
        let aperture = self.guess[..self.patterns.len()].iter().cycle();
        for (z, given) in probe.iter_mut().zip(aperture).take_while(|_| self.is_fourier) {
            *z = if *given == Complex::default() { *given } else { *z };
        }
    }

    /// Refuses patterns that are bright half a frame away from where the probe alone would be.
    fn check_origin(&self) -> Result<()> {
        /// The factor by which the other origin must fit better.
        const CLEARLY: f64 = 4.0;
        /// The factor by which the light there must exceed the mean pixel's.
        const BRIGHT: f64 = 1.5;
        let (shape, unit) = (self.patterns.shape, max_abs(&self.guess));
        let typical = self.patterns.filled_mean(spread(self.patterns.count, 8));
        let mut far =
            Vec::from_iter(self.guess[..typical.len()].iter().map(|z| z.times(unit.recip())));
        self.optics.transform(Way::There, &mut far);
        let [here, there] = [[0; 2], shape.map(|len| len / 2)].map(|by| {
            far.iter()
                .enumerate()
                .map(|(at, z)| z.squared() * typical[rolled(at, shape, by)])
                .sum::<f64>()
        });
        // A beamstop, too, can darken the place where the probe alone would be. It makes no other place bright.
        let anywhere = norm(&far).powi(2) * typical.iter().sum::<f64>() / typical.len() as f64;
        match (there > CLEARLY * here && there > BRIGHT * anywhere, self.patterns.is_centred()) {
            (false, _) => Ok(()),
            (true, false) => Err(Error::unsupported(
                "the patterns have zero frequency in the middle; say that they are `centred`",
            )),
            (true, true) => Err(Error::unsupported(
                "the patterns have zero frequency first, and are not `centred`",
            )),
        }
    }
}
