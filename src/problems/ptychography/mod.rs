//! Ptychography, in the far field and in the microscope.

mod distance;
mod microscope;
mod patterns;
mod probe;
mod scan;
mod solve;
mod steps;
mod wave;

pub use microscope::Microscope;
pub use patterns::{Intensity, Patterns};

use super::methods::basic_methods;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, Way, max_abs, scale, spread};
use crate::{Complex, Error, Real, Result, Scalar};
use ndarray::{Array1, Array2, Array3, ArrayView1, ArrayView2, ArrayView3, Axis};
use patterns::rolled;
use scan::Scan;
use wave::Optics;

type ObjectAndProbe<S> = (Array2<S>, Array3<S>);

/// Recovers a complex object, and the probe that lit it, from the intensities of overlapping windows:
///
/// pattern k ≈ Σₘ |FFT2(probe mode m · the object's window k)|², with a unitary FFT.
///
/// The drivers' loss is the mean of |√prediction − √pattern|. Give them
/// [`blocks`](crate::Options::blocks), so that a step takes a whole pattern; the prox-linear step is
/// then ePIE's. They leave the positions as they are, and there is no proximal step.
/// A point holds the object and the probe in an order of its own: see [`split`](Self::split).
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
        check::size("positions", patterns.count, positions.nrows())?;
        let scan = Scan::from_corners(positions, patterns.shape)?;
        let problem = Self::of(patterns, scan, ("probe", probe), false)?;
        problem.check_origin().map(|()| problem)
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
        let scan = Scan::from_centres(shifts, images.shape)?;
        Self::of(images, scan, ("pupil", pupil), true)
    }

    fn of(
        patterns: Patterns<'a>,
        scan: Scan,
        (name, probe): (&'static str, ArrayView2<'_, Complex<T>>),
        is_fourier: bool,
    ) -> Result<Self> {
        check::size(name, patterns.shape[0], probe.nrows())?;
        check::size(name, patterns.shape[1], probe.ncols())?;
        check::finite(name, &check::row_major(name, probe)?, probe.shape())?;
        let guess = Vec::from_iter(probe.t().iter().copied());
        check::require(max_abs(&guess) > 0.0, name, 0.0, "not be zero throughout")?;
        let optics = Optics {
            subpixel: scan.is_subpixel(),
            fft: Fft2::new(patterns.shape, is_fourier),
            scan,
        };
        Ok(Ptychography { patterns, optics, guess, is_probe_fixed: false, is_fourier })
    }

    /// The object, and the probe as (modes, height, width). Where no light fell, `solve` leaves the
    /// object flat.
    pub fn split(&self, point: ArrayView1<'_, Complex<T>>) -> Result<ObjectAndProbe<Complex<T>>> {
        let (scan, point) = (&self.optics.scan, check::vector("x", self.dim(), point)?);
        let ([object, probe, _], [lines, len], [width, height]) =
            (scan.parts(&point), scan.object, scan.window);
        let probe = Array3::from_shape_fn((scan.modes, height, width), |(m, i, j)| {
            probe[(m * width + j) * height + i]
        });
        if !self.is_fourier {
            return Ok((Array2::from_shape_fn((len, lines), |(i, j)| object[j * len + i]), probe));
        }
        let mut picture = Vec::from_iter(
            (0..object.len()).map(|at| object[rolled(at, scan.object, [lines / 2, len / 2])]),
        );
        self.transform_object(Way::There, &mut picture);
        Ok((Array2::from_shape_fn((len, lines), |(i, j)| picture[i * lines + j]), probe))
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
        let unit = max_abs(&self.guess);
        let mut modes_of_unit_size =
            Vec::from_iter(self.guess.iter().map(|z| z.times(unit.recip())));
        probe::add_modes(&mut modes_of_unit_size, self.optics.scan.window, modes);
        let known = self.guess.len();
        self.guess.extend(modes_of_unit_size.iter().skip(known).map(|z| z.times(unit)));
        self.guess.truncate(modes_of_unit_size.len());
        self.optics.scan.modes = modes;
        Ok(self)
    }

    /// Holds the probe as it was given, or as it is in a start point.
    #[must_use]
    pub fn fixed_probe(mut self, fixed: bool) -> Self {
        self.is_probe_fixed = fixed;
        self
    }

    /// Lets `solve` correct a far-field scan's positions, by up to a few pixels.
    pub fn refine_positions(mut self, refine: bool) -> Result<Self> {
        if refine && self.is_fourier {
            return Err(Error::unsupported(
                "a microscope's shifts are whole pixels, and are not refined",
            ));
        }
        self.optics.scan.refines = refine;
        self.optics.subpixel = self.optics.scan.is_subpixel();
        Ok(self)
    }

    basic_methods!(Complex<T>);

    /// The positions or shifts that a point stands for, with its corrections.
    pub fn positions(&self, point: ArrayView1<'_, Complex<T>>) -> Result<Array2<f64>> {
        let (scan, point) = (&self.optics.scan, check::vector("x", self.dim(), point)?);
        let mut places = Array2::from_shape_fn((scan.count(), 2), |(k, axis)| {
            scan.origin[axis]
                + scan.corners[k][axis] as f64
                + scan.shift(k, scan.parts(&point)[2])[axis]
        });
        places.invert_axis(Axis(1));
        Ok(places.as_standard_layout().into_owned())
    }

    /// The error of x's object relative to y's, with each pixel weighted by the light that y's probe
    /// gives it. What no pattern can show is taken out: a constant phase and, unless the probe is
    /// fixed, a scale, a slope of the phase, and a shift.
    pub fn distance(
        &self,
        x: ArrayView1<'_, Complex<T>>,
        y: ArrayView1<'_, Complex<T>>,
    ) -> Result<f64> {
        super::methods::distance(self.dim(), x, y, |x, y| {
            self.least_error(
                [x, y]
                    .map(|point| self.optics.scan.parts(point))
                    .map(|[object, probe, _]| (object, probe)),
            )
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
        let (shape, unit) = (self.patterns.shape, max_abs(&self.guess));
        let typical = self.patterns.typical(&Vec::from_iter(spread(self.patterns.count, 8)));
        let mut far = Vec::from_iter(self.guess.iter().map(|z| z.times(unit.recip())));
        self.optics.transform(Way::There, &mut far);
        let [here, there] = [[0; 2], shape.map(|len| len / 2)].map(|by| {
            far.iter()
                .enumerate()
                .map(|(at, z)| z.squared() * typical[rolled(at, shape, by)])
                .sum::<f64>()
        });
        match (there > CLEARLY * here, self.patterns.is_centred()) {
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
