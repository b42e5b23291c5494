//! A scan's geometry in physical units.

use super::near_field::NearField;
use super::{Patterns, Ptychography};
use crate::errors::check;
use crate::{Complex, Real, Result, Scalar};
use ndarray::{Array2, ArrayView2};

/// Planck's constant times the speed of light, in electronvolt-metres; and an electron's rest energy.
const PLANCK_LIGHT: f64 = 1.239_841_984e-6;
const REST_ENERGY: f64 = 510_998.95;

/// The optics of a scan with X-rays, light or electrons. All lengths are in one unit.
///
/// ```
/// use sharpopt::problems::Beamline;
///
/// // X-rays of 8 keV, and pixels of 75 µm at two metres.
/// let beamline = Beamline::new(Beamline::photon_wavelength(8000.0), 2.0, (75e-6, 75e-6))?;
/// assert_eq!((beamline.object_pixel((128, 128)).0 * 1e9).round(), 32.0);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Beamline {
    wavelength: f64,
    distance: f64,
    pixel_size: [f64; 2],
    magnification: Option<f64>,
}

impl Beamline {
    /// The detector is at `distance` behind the specimen, and `pixel_size` is the height and width of its pixels.
    pub fn new(wavelength: f64, distance: f64, pixel_size: (f64, f64)) -> Result<Self> {
        check::positive("wavelength", wavelength).and(check::positive("distance", distance))?;
        check::positive("pixel_size", pixel_size.0)
            .and(check::positive("pixel_size", pixel_size.1))?;
        Ok(Beamline { wavelength, distance, pixel_size: pixel_size.into(), magnification: None })
    }

    /// In metres, for photons of so many electronvolts.
    pub fn photon_wavelength(electronvolts: f64) -> f64 {
        PLANCK_LIGHT / electronvolts
    }

    /// In metres, for electrons that so many volts have accelerated.
    pub fn electron_wavelength(volts: f64) -> f64 {
        PLANCK_LIGHT / (volts * (volts + 2.0 * REST_ENERGY)).sqrt()
    }

    /// Says how far the specimen is behind the beam's focus; infinite for a parallel beam. Without it a scan is in the
    /// far field.
    pub fn focus_distance(mut self, focus_distance: f64) -> Result<Self> {
        check::require(focus_distance > 0.0, "focus_distance", focus_distance, "be positive")?;
        self.magnification = Some(1.0 + self.distance / focus_distance);
        Ok(self)
    }

    /// Whether frames of this `shape` are images of the specimen with fringes, and not diffraction patterns. They are
    /// if the focus is so far away that the beam would overfill a far field's window.
    pub fn is_near_field(&self, shape: (usize, usize)) -> bool {
        self.near_field(shape).is_some()
    }

    /// The height and width of the object's pixels: λz/(N·p) in the far field, for N detector pixels of size p at
    /// distance z, and p/M in the near field, where M = 1 + z/(the focus distance).
    pub fn object_pixel(&self, shape: (usize, usize)) -> (f64, f64) {
        let lens = [shape.0, shape.1];
        let size = |axis: usize| match self.magnification.filter(|_| self.is_near_field(shape)) {
            Some(magnification) => self.pixel_size[axis] / magnification,
            None => self.wavelength * self.distance / (lens[axis] as f64 * self.pixel_size[axis]),
        };
        (size(0), size(1))
    }

    /// The problem of a scan whose `positions` are lengths: the probe's place on the specimen, along the frames' rows
    /// and then their columns. It is [`Ptychography::without_probe`] in every other way. In the near field a window's
    /// wave is propagated by exp(−iπλ(z/M)|k|²), where k is the frequency.
    pub fn scan<'a, T: Real>(
        &self,
        patterns: Patterns<'a>,
        positions: ArrayView2<'_, f64>,
    ) -> Result<Ptychography<'a, T>>
    where
        Complex<T>: Scalar,
    {
        check::size("positions", 2, positions.ncols())?;
        let shape = patterns.shape.into();
        let pixel: [f64; 2] = self.object_pixel(shape).into();
        check::positive("the object's pixel", pixel[0] / pixel[1])?;
        let in_pixels =
            Array2::from_shape_fn(positions.dim(), |(k, axis)| positions[[k, axis]] / pixel[axis]);
        let near = self.near_field(shape).map(|spread| NearField::new(patterns.shape, spread));
        let mut problem = Ptychography::scanned(patterns, in_pixels.view(), near)?;
        problem.pixel = [pixel[1], pixel[0]];
        Ok(problem)
    }

    /// λ(z/M) over the square of the object's pixel, if that is less than a frame.
    fn near_field(&self, shape: (usize, usize)) -> Option<[f64; 2]> {
        let magnification = self.magnification?;
        let spread = self
            .pixel_size
            .map(|size| self.wavelength * self.distance * magnification / (size * size));
        (spread[0] * spread[1] < shape.0 as f64 * shape.1 as f64).then_some(spread)
    }
}
