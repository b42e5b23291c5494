//! Simulated scans, with a forward model of their own. `benches/scans.rs` tabulates them.

use rand_distr::{Distribution, Poisson};
use sharpopt::ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use sharpopt::problems::{Microscope, Patterns, Ptychography};
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Complex, Generator, Result};
use std::f64::consts::TAU;

pub type Field = Array2<Complex<f64>>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Beam {
    Disc,
    Gaussian,
    Speckle,
    /// A microscope's pupil, with defocus and astigmatism.
    Pupil,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Specimen {
    /// Phase steps and absorbing spots on an even ground.
    Shapes,
    Smooth,
    /// Independent pixels.
    Rough,
}

#[derive(Clone)]
pub struct Simulation {
    pub beam: Beam,
    pub object: Field,
    pub probe: Field,
    /// A disc or a Gaussian that is too wide and has no curvature, or the speckle with 30% noise.
    pub guess: Field,
    pub positions: Array2<f64>,
    pub patterns: Array3<f64>,
}

/// The unitary transform, by its matrix; `sign` is −1 forwards.
pub fn dft(field: ArrayView2<'_, Complex<f64>>, sign: f64) -> Field {
    let [left, right] = [field.nrows(), field.ncols()].map(|len| {
        let roots = Vec::from_iter((0..len).map(|k| {
            Complex::from_polar((len as f64).sqrt().recip(), sign * TAU * k as f64 / len as f64)
        }));
        Array2::from_shape_fn((len, len), |(i, j)| roots[i * j % len])
    });
    left.dot(&field).dot(&right)
}

/// Multiplies a field's spectrum by a function of the frequencies, in turns a pixel.
pub fn filtered(field: &Field, filter: impl Fn(f64, f64) -> Complex<f64>) -> Field {
    let frequency = |at: usize, len: usize| (at as f64 / len as f64 + 0.5).fract() - 0.5;
    let gains = Array2::from_shape_fn(field.dim(), |(i, j)| {
        filter(frequency(i, field.nrows()), frequency(j, field.ncols()))
    });
    dft((dft(field.view(), -1.0) * gains).view(), 1.0)
}

/// The patterns of one mode, at positions that are not negative.
pub fn diffract(object: &Field, probe: &Field, positions: &Array2<f64>) -> Array3<f64> {
    let (height, width) = probe.dim();
    let mut patterns = Array3::zeros((positions.nrows(), height, width));
    for (mut pattern, position) in patterns.outer_iter_mut().zip(positions.rows()) {
        let ([i, j], fraction) =
            ([0, 1].map(|axis| position[axis].round() as usize), &position - &position.round());
        let ramp = |u: f64, v: f64| Complex::cis(-TAU * (u * fraction[0] + v * fraction[1]));
        let light = if fraction.iter().all(|&part| part == 0.0) {
            probe.clone()
        } else {
            filtered(probe, ramp)
        };
        pattern.assign(
            &dft((light * object.slice(s![i..i + height, j..j + width])).view(), -1.0)
                .mapv(|z| z.norm_sqr()),
        );
    }
    patterns
}

fn noise(rng: &mut Generator, shape: (usize, usize)) -> Field {
    Array2::from_shape_simple_fn(shape, || {
        Complex::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0))
    })
}

fn root_mean_square(field: &Field) -> f64 {
    (field.mapv(|z| z.norm_sqr()).sum() / field.len() as f64).sqrt()
}

pub fn specimen(kind: Specimen, shape: (usize, usize), rng: &mut Generator) -> Field {
    let field = noise(rng, shape);
    let smooth = filtered(&field, |u, v| (-80.0 * (u * u + v * v)).exp().into());
    let smooth = &smooth / root_mean_square(&smooth);
    match kind {
        Specimen::Shapes => smooth.mapv(|z| {
            Complex::from_polar(
                if z.re > 0.7 { 0.5 } else { 1.0 },
                if z.im > 0.0 { 1.2 } else { 0.0 },
            )
        }),
        Specimen::Smooth => smooth.mapv(|z| Complex::from_polar(0.75 + 0.15 * z.re, z.im)),
        Specimen::Rough => field.mapv(|z| Complex::from_polar(0.75 + 0.25 * z.re, z.im)),
    }
}

impl Simulation {
    /// `side`² windows of `width`² pixels, on a jittered grid whose step is an eighth of a window.
    pub fn new((beam, kind): (Beam, Specimen), (width, side): (usize, usize), seed: u64) -> Self {
        let rng = &mut Generator::seed_from_u64(seed);
        let middle = 0.5 * (width - 1) as f64;
        let radius = Array2::from_shape_fn((width, width), |(i, j)| {
            (i as f64 - middle).hypot(j as f64 - middle) / width as f64
        });
        let disc = |edge: f64, curvature: f64| {
            radius.mapv(|r| Complex::from_polar(f64::from(r < edge), curvature * r * r))
        };
        let bell = |size: f64, curvature: f64| {
            radius
                .mapv(|r| Complex::from_polar((-0.5 * (r / size).powi(2)).exp(), curvature * r * r))
        };
        let (probe, guess) = match beam {
            Beam::Pupil => return Self::microscope(kind, (width, side), rng),
            Beam::Disc => (disc(0.25, 20.0), disc(0.28, 0.0)),
            Beam::Gaussian => (bell(0.15, 10.0), bell(0.18, 0.0)),
            Beam::Speckle => {
                let speckle = filtered(&noise(rng, (width, width)), |u, v| {
                    f64::from(u.hypot(v) < 0.25).into()
                });
                let rough =
                    &speckle + noise(rng, (width, width)) * (0.37 * root_mean_square(&speckle));
                (speckle * disc(0.35, 0.0), rough * disc(0.35, 0.0))
            }
        };
        let step = width / 8;
        let mut positions = Array2::from_shape_fn((side * side, 2), |(k, axis)| {
            ([k / side, k % side][axis] * step + rng.random_range(0..step)) as f64
        });
        positions -= &positions.fold_axis(Axis(0), f64::INFINITY, |least, &at| at.min(*least));
        let size = positions.fold_axis(Axis(0), 0, |most, &at| (at as usize + width).max(*most));
        let object = specimen(kind, (size[0], size[1]), rng);
        Simulation {
            patterns: diffract(&object, &probe, &positions),
            beam,
            object,
            probe,
            guess,
            positions,
        }
    }

    fn microscope(kind: Specimen, (width, side): (usize, usize), rng: &mut Generator) -> Self {
        let microscope = Microscope::new(0.5, 0.1, 1.5).unwrap();
        let leds = Array2::from_shape_fn((side * side, 2), |(k, axis)| {
            [k / side, k % side][axis] as f64 - (side / 2) as f64 + rng.random_range(-0.2..0.2)
        });
        let positions = microscope.shifts(leds.view(), 25.0, (width, width)).unwrap();
        let guess: Field = microscope.pupil((width, width)).unwrap();
        let [u, v] = [0, 1].map(|axis| {
            Array2::from_shape_fn((width, width), |(i, j)| [i, j][axis] as f64 / width as f64 - 0.5)
        });
        let probe = &guess * (12.0 * u.pow2() + 5.0 * v.pow2()).mapv(Complex::cis);
        let size = width
            * ((2.0 * positions.round().abs().fold(0.0, |most, &at| at.max(most)) / width as f64)
                .ceil() as usize
                + 1);
        let object = specimen(kind, (size, size), rng);
        let (spectrum, mut patterns) =
            (dft(object.view(), -1.0), Array3::zeros((side * side, width, width)));
        for (mut image, shift) in patterns.outer_iter_mut().zip(positions.round().rows()) {
            let at = |axis: usize, i: usize| {
                (shift[axis] + (size + i - width / 2) as f64) as usize % size
            };
            let window =
                Array2::from_shape_fn((width, width), |(i, j)| spectrum[[at(0, i), at(1, j)]]);
            image.assign(&dft((window * &probe).view(), 1.0).mapv(|z| z.norm_sqr()));
        }
        Simulation { beam: Beam::Pupil, object, probe, guess, positions, patterns }
    }

    /// Photon counts, with this mean.
    pub fn counted(mut self, photons: f64, seed: u64) -> Self {
        let (rng, gain) =
            (&mut Generator::seed_from_u64(!seed), photons / self.patterns.mean().unwrap());
        self.patterns
            .mapv_inplace(|mean| Poisson::new(gain * mean).map_or(0.0, |law| law.sample(rng)));
        Simulation { object: self.object * gain.sqrt(), ..self }
    }

    pub fn problem(&self) -> Result<Ptychography<'_, f64>> {
        let new = if self.beam == Beam::Pupil { Ptychography::fourier } else { Ptychography::new };
        new(Patterns::new(self.patterns.view())?, self.positions.view(), self.guess.view())
    }

    pub fn truth(&self) -> Result<Array1<Complex<f64>>> {
        self.problem()?.join(self.object.view(), self.probe.view().insert_axis(Axis(0)))
    }
}
