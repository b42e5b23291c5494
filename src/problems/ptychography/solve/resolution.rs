//! The resolution of a solved scan, by Fourier ring correlation (van Heel and Schatz, 2005).

use super::super::Ptychography;
use super::super::probe::centroid;
use super::super::wave::frequency;
use super::estimate::estimate;
use super::search::{Plan, search};
use super::session::{Task, flat_start};
use super::setup::Setup;
use crate::errors::check;
use crate::linalg::scalar::Element;
use crate::linalg::{Fft2, Way};
use crate::solve::{Run, Settings};
use crate::{Complex, Error, Real, Result, Scalar, Solution, SolveOptions};
use ndarray::{Array2, s};
use std::f64::consts::{PI, TAU};

/// How alike the objects are that two halves of the frames give, for each size of detail.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Resolution {
    /// The half-period, in the object's pixels, at which the correlation falls below the half-bit threshold. It is one
    /// if that never happens.
    pub half_period: f64,
    /// Each ring's frequency, in cycles a pixel.
    pub frequencies: Vec<f64>,
    /// The correlation on each ring.
    pub correlations: Vec<f64>,
}

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    /// Solves for the object twice more, each time from a flat start and on every other frame, with the solution's
    /// probe and positions. Both share that probe, so its errors do not count.
    pub fn resolution(&self, solution: &Solution<Complex<T>>) -> Result<Resolution> {
        self.resolution_with(solution, &SolveOptions::new())
    }

    /// The same with options for each of those solves.
    pub fn resolution_with(
        &self,
        solution: &Solution<Complex<T>>,
        options: &SolveOptions<'_, Complex<T>>,
    ) -> Result<Resolution> {
        self.patterns.storage.conclude(self.resolution_here(solution, options))
    }

    fn resolution_here(
        &self,
        solution: &Solution<Complex<T>>,
        options: &SolveOptions<'_, Complex<T>>,
    ) -> Result<Resolution> {
        let report = solution.scan.as_ref().ok_or(Error::unsupported(
            "a resolution needs the solution that `solve` gave for this scan",
        ))?;
        check::size("the solution's frames", self.patterns.count, report.gains.len())?;
        let opened = self.open("solution", solution.point.view())?;
        let scan = &opened.problem.optics.scan;
        let [_, probe, corrections] = scan.parts(&opened.x);
        let given = options.method.given_start().map_or(self.dim(), <[_]>::len);
        let settings = Settings { warm_start: None, ..options.settings(given)? };
        let mut path = scan.winding();
        path.retain(|k| report.left_out.binary_search(k).is_err());
        let half = |first: usize| {
            let run = Run::new(options, self.dim(), self.patterns.count * self.patterns.len())?;
            let _heeding = self.patterns.storage.heed();
            let mut barred =
                Vec::from_iter(path.iter().skip(first).step_by(2).chain(&report.left_out).copied());
            barred.sort_unstable();
            let setup = Setup {
                arrangement: opened.arrangement.clone(),
                probe: probe.to_vec(),
                fits_gains: report.gains.iter().any(|&gain| gain != 1.0),
                fits_background: report.background > 0.0,
                barred,
                ..Setup::as_given(self)
            };
            let problem = setup.problem(self, &self.all_frames())?.fixed_probe(true);
            let mut session = setup.session(
                &Task { given: self, settings: &settings, run: &run },
                &problem,
                &[],
            )?;
            let mut x = flat_start(&problem);
            scan.parts_mut(&mut x)[2].copy_from_slice(corrections);
            let used = session.used.clone();
            let level = search(
                &mut session,
                &mut x,
                &used,
                Plan { patience: 0.05, pins_probe: false, probe_waits: 0 },
            );
            Ok(problem
                .pictures(&estimate(&mut session, x, level).x)
                .0
                .mapv(|z| z.convert::<Complex<f64>>()))
        };
        let halves: [Result<Array2<Complex<f64>>>; 2] = [0, 1].map(half);
        let [first, second] = halves;
        let [first, second] = [first?, second?];
        if self.is_fourier {
            return correlate::<T>([first, second]);
        }
        // The part that the probe's centre passed over.
        let corner = centroid(probe, scan.window).map(|at| at as usize);
        let end = [0, 1]
            .map(|axis| (corner[axis] + scan.span()[axis] as usize + 1).min(scan.object[axis]));
        correlate::<T>(
            [first, second]
                .map(|object| object.slice(s![corner[1]..end[1], corner[0]..end[0]]).to_owned()),
        )
    }
}

/// The transforms are in the precision `T`.
fn correlate<T: Real>(objects: [Array2<Complex<f64>>; 2]) -> Result<Resolution>
where
    Complex<T>: Scalar,
{
    const NARROWEST: usize = 8;
    let (height, width) = objects[0].dim();
    if height.min(width) < NARROWEST {
        return Err(Error::unsupported(
            "a resolution needs a scan that is at least 8 pixels across",
        ));
    }
    // Hann's window keeps the edges, which both halves have, out of the spectra.
    let taper = |at: usize, len: usize| (PI * (at as f64 + 0.5) / len as f64).sin().powi(2);
    let window =
        Array2::from_shape_fn((height, width), |(i, j)| taper(i, height) * taper(j, width));
    let [first, second] = objects.map(|object| {
        let mean = (&object * &window).sum() / window.sum();
        let tapered = (object - mean) * &window;
        let mut spectrum = Vec::from_iter(tapered.t().iter().map(|z| z.convert::<Complex<T>>()));
        Fft2::new([height, width], false).apply(Way::There, &mut spectrum);
        Vec::from_iter(spectrum.iter().map(|z| z.convert::<Complex<f64>>()))
    });
    // The window ties each frequency to its neighbours, so a ring is two wide.
    let rings = height.min(width) / 4;
    let mut sums = vec![Ring::default(); rings];
    for (at, (a, b)) in first.iter().zip(&second).enumerate() {
        let cycles = frequency(at / width, height).hypot(frequency(at % width, width)) / TAU;
        if let Some(ring) = sums.get_mut((2.0 * cycles * rings as f64) as usize) {
            ring.product += a.conj() * b;
            ring.powers[0] += a.norm_sqr();
            ring.powers[1] += b.norm_sqr();
            ring.count += 1.0;
        }
    }
    let frequencies =
        Vec::from_iter((0..rings).map(|ring| (ring as f64 + 0.5) / (2 * rings) as f64));
    let correlations = Vec::from_iter(sums.iter().map(Ring::correlation));
    let margins = Vec::from_iter(sums.iter().map(|ring| ring.correlation() - ring.half_bit()));
    // The lowest frequencies may be pinned down least. So the crossing is the one that leaves most rings on their own side.
    let mut balance = 0.0;
    let balances = margins.iter().map(|margin| {
        balance += margin.signum();
        balance
    });
    let last_above = balances
        .enumerate()
        .max_by(|a, b| a.1.total_cmp(&b.1).then(b.0.cmp(&a.0)))
        .map_or(0, |(ring, _)| ring);
    let crossing = Some(last_above + 1).filter(|&ring| ring < rings).map(|ring| {
        let share = margins[ring] / (margins[ring] - margins[ring - 1].max(0.0));
        frequencies[ring] - share * (frequencies[1] - frequencies[0])
    });
    Ok(Resolution {
        half_period: crossing.map_or(1.0, |cycles| 0.5 / cycles),
        frequencies,
        correlations,
    })
}

#[derive(Clone, Default)]
struct Ring {
    product: Complex<f64>,
    powers: [f64; 2],
    count: f64,
}

impl Ring {
    fn correlation(&self) -> f64 {
        Some(self.product.norm() / (self.powers[0] * self.powers[1]).sqrt())
            .filter(|value| value.is_finite())
            .unwrap_or(0.0)
    }

    /// The correlation at which the whole scan has half a bit for each frequency.
    fn half_bit(&self) -> f64 {
        let chance = self.count.sqrt().recip();
        (0.2071 + 1.9102 * chance) / (1.2071 + 0.9102 * chance)
    }
}
