//! Scans as instruments record them: with faults, without a probe, in the near field and in physical units.

use crate::faults::{FAULTS, Fault, Recorded, atoms};
use crate::scans::{Beam, Field, Simulation, Specimen, diffract, filtered, specimen};
use sharpopt::ndarray::{Array2, Array3, Axis, s};
use sharpopt::problems::{Beamline, Patterns, Ptychography};
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::*;
use std::f64::consts::PI;

fn truth(beam: Beam) -> Simulation {
    Simulation::new((beam, Specimen::Shapes), (32, 10), 7)
}

fn report<S>(solution: &Solution<S>) -> &ScanReport {
    solution.scan.as_ref().unwrap()
}

#[test]
fn each_fault_is_mended_and_reported() -> Result<()> {
    for beam in [Beam::Disc, Beam::Pupil] {
        let truth = truth(beam);
        let solve = |faults: &[Fault]| {
            let recorded = Recorded::new(&truth, 100.0, faults, 7);
            let solution = recorded.problem()?.solve()?;
            assert!(solution.status.is_success(), "{beam:?} {faults:?}: {}", solution.reason);
            assert_eq!(report(&solution).left_out, recorded.bad_frames, "{beam:?} {faults:?}");
            Ok::<_, Error>((recorded.error(&solution)?, report(&solution).clone()))
        };
        let (clean, found) = solve(&[])?;
        assert!(clean < 0.1 && found.corrections.is_empty(), "{beam:?}: {found:?}");
        for fault in FAULTS.into_iter().filter(|fault| fault.suits(beam)) {
            let (error, found) = solve(&[fault])?;
            let (most, word) = match fault {
                Fault::Blank | Fault::Misplaced => (2.0, "left out frames"),
                Fault::Mirrored => (2.0, "mirrored"),
                Fault::Turned => (2.0, "rotated"),
                Fault::Flux => (2.5, "gain"),
                Fault::Background => (3.0, "background"),
                Fault::Saturated => (4.0, "saturated"),
                Fault::Leds => (2.0, "LEDs"),
                Fault::Beamstop => (2.0, "shadow"),
                Fault::Gaps => (2.5, "sentinels"),
                Fault::NoProbe => (2.0, ""),
            };
            assert!(error < most * clean, "{beam:?} {fault:?}: {error} beside {clean}");
            assert!(
                found.corrections.concat().contains(word),
                "{beam:?} {fault:?}: {:?}",
                found.corrections
            );
            assert!(fault != Fault::Background || (found.background - 5.0).abs() < 0.7);
        }
        assert!(solve(&[Fault::Blank, Fault::Mirrored, Fault::Flux])?.0 < 2.5 * clean, "{beam:?}");
    }
    Ok(())
}

#[test]
fn a_point_at_turned_positions_serves_wherever_a_point_does() -> Result<()> {
    // The scan is not square, so its object changes shape.
    let mut truth = truth(Beam::Speckle);
    truth.positions = truth.positions.slice(s![..70, ..]).to_owned();
    truth.patterns = truth.patterns.slice(s![..70, .., ..]).to_owned();
    let recorded = Recorded::new(&truth, 1000.0, &[Fault::Turned], 1);
    let problem = recorded.problem()?;
    let solution = problem.solve()?;
    let point = solution.point.view();
    let (object, probe) = problem.split(point)?;
    let positions = problem.positions(point)?;
    assert_eq!(positions, truth.positions);
    assert_eq!(
        positions,
        recorded.positions.dot(&ndarray::arr2(&report(&solution).orientation).t())
    );
    let widened = |z: Complex<f32>| Complex::new(f64::from(z.re), f64::from(z.im));
    let corners = &positions - &positions.fold_axis(Axis(0), f64::MAX, |least, &at| at.min(*least));
    let predicted =
        diffract(&object.mapv(widened), &probe.index_axis(Axis(0), 0).mapv(widened), &corners);
    let residuals = predicted.sqrt() - recorded.counts.sqrt();
    assert!(residuals.pow2().mean().unwrap() < 0.3);
    assert!((problem.objective(point)? / residuals.abs().mean().unwrap() - 1.0).abs() < 1e-3);

    let again = problem.solve_with(&SolveOptions::new().warm_start(point))?;
    assert!(
        again.status == Status::NoiseFloor && problem.distance(again.point.view(), point)? < 0.01
    );
    assert!(problem.distance(problem.initialize(0)?.view(), point).is_err());
    assert!(matches!(problem.split(point.slice(s![1..])), Err(Error::Shape { .. })));
    assert!(matches!(problem.split((&point * 3.0).view()), Err(Error::Shape { .. })));
    #[cfg(feature = "serde")]
    assert_eq!(
        serde_json::from_str::<Solution<Complex<f32>>>(&serde_json::to_string(&solution).unwrap())
            .unwrap(),
        solution
    );
    Ok(())
}

#[test]
fn frames_over_an_opaque_part_are_not_taken_for_blank() -> Result<()> {
    for (columns, seed) in [(26, 2), (32, 16), (32, 25)] {
        let mut truth = Simulation::new((Beam::Disc, Specimen::Shapes), (32, 10), seed + 5);
        truth.object.slice_mut(s![.., ..columns]).mapv_inplace(|z| 0.03 * z);
        truth.patterns = diffract(&truth.object, &truth.probe, &truth.positions);
        let recorded = Recorded::new(&truth, 300.0, &[], seed);
        let solution = recorded.problem()?.solve()?;
        assert!(solution.status.is_success(), "{seed}: {}", solution.reason);
        assert_eq!(report(&solution).left_out, [0; 0], "{seed}");
        assert!(recorded.error(&solution)? < 0.05, "{seed}");
    }
    Ok(())
}

#[test]
fn positions_in_the_wrong_unit_or_out_of_step_get_their_reason() -> Result<()> {
    let reason = |change: &dyn Fn(&mut Recorded)| {
        let mut recorded = Recorded::new(&truth(Beam::Speckle), 300.0, &[], 3);
        change(&mut recorded);
        let solution = recorded.problem()?.solve()?;
        assert!(!solution.status.is_success(), "{}", solution.reason);
        Ok::<_, Error>(solution.reason)
    };
    assert!(reason(&|scan| scan.positions *= 1e-8)?.contains("unit"));
    let halved = reason(&|scan| scan.positions *= 0.5)?;
    assert!(halved.contains("about 2.0") || halved.contains("about 1.9"), "{halved}");
    assert!(reason(&|scan| scan.positions *= 1.2)?.contains("about 0.8"));
    let lost = reason(&|scan| {
        scan.counts.remove_index(Axis(0), 30);
        scan.positions.remove_index(Axis(0), 99);
    })?;
    assert!(lost.contains("a frame is missing"), "{lost}");
    Ok(())
}

#[test]
fn each_frame_may_have_its_own_mask() -> Result<()> {
    let mut scan = Simulation::new((Beam::Speckle, Specimen::Shapes), (24, 8), 1);
    let masks =
        Array3::from_shape_fn(scan.patterns.dim(), |(k, i, _)| !(k % 20..k % 20 + 4).contains(&i));
    scan.patterns
        .zip_mut_with(&masks, |value, &is_good| *value = if is_good { *value } else { f64::NAN });
    assert!(Patterns::masked_by_frame(scan.patterns.view(), masks.slice(s![1.., .., ..])).is_err());
    let patterns = Patterns::masked_by_frame(scan.patterns.view(), masks.view())?;
    let problem = Ptychography::new(patterns, scan.positions.view(), scan.guess.view())?;
    let solution = problem.solve()?;
    let truth = problem.join(scan.object.view(), scan.probe.view().insert_axis(Axis(0)))?;
    assert!(
        solution.status == Status::Converged
            && problem.distance(solution.point.view(), truth.view())? < 1e-8
    );
    assert!(problem.objective(truth.view())? < 1e-12);
    Ok(())
}

/// A specimen behind a focus, in micrometres, with fringes of about six pixels.
pub struct Hologram {
    pub object: Field,
    pub probe: Field,
    /// In pixels of 0.2 µm.
    pub positions: Array2<f64>,
    pub images: Array3<f64>,
}

impl Hologram {
    pub const WAVELENGTH: f64 = 1e-4;
    pub const DISTANCE: f64 = 597_600.0;
    pub const FOCUS: f64 = 2400.0;
    pub const PIXEL: f64 = 50.0;

    pub fn new() -> Self {
        const WIDTH: usize = 32;
        let rng = &mut Generator::seed_from_u64(4);
        let mut positions =
            Array2::<f64>::from_shape_simple_fn((40, 2), || rng.random_range(0.0..16.0));
        positions.row_mut(0).fill(0.0);
        positions.row_mut(1).fill(16.0);
        let object =
            specimen(Specimen::Smooth, (WIDTH + 16, WIDTH + 16), rng).mapv(|z| z.powf(0.5));
        let rough = filtered(&specimen(Specimen::Rough, (WIDTH, WIDTH), rng), |u, v| {
            f64::from(u.hypot(v) < 0.35).into()
        });
        let probe = Field::from_shape_fn((WIDTH, WIDTH), |(i, j)| {
            rough[[i, j]] * (-((i as f64 - 16.0).powi(2) + (j as f64 - 16.0).powi(2)) / 120.0).exp()
        });
        let spread = Self::WAVELENGTH * Self::DISTANCE / 250.0 / 0.04;
        let mut images = Array3::zeros((40, WIDTH, WIDTH));
        for (mut image, position) in images.outer_iter_mut().zip(positions.rows()) {
            let [i, j] = [0, 1].map(|axis| position[axis].round() as usize);
            let turns =
                |u: f64, v: f64| u * (position[0] - i as f64) + v * (position[1] - j as f64);
            let wave = filtered(&probe, |u, v| Complex::cis(-2.0 * PI * turns(u, v)))
                * object.slice(s![i..i + WIDTH, j..j + WIDTH]);
            image.assign(
                &filtered(&wave, |u, v| {
                    Complex::cis(2.0 * PI * turns(u, v) - PI * spread * (u * u + v * v))
                })
                .mapv(|z| z.norm_sqr()),
            );
        }
        Hologram { object, probe, positions, images }
    }
}

#[test]
fn a_near_field_scan_is_solved_from_its_geometry_alone() -> Result<()> {
    let scan = Hologram::new();
    let far = Beamline::new(
        Hologram::WAVELENGTH,
        Hologram::DISTANCE,
        (Hologram::PIXEL, Hologram::PIXEL),
    )?;
    let beamline = far.focus_distance(Hologram::FOCUS)?;
    assert!(
        beamline.is_near_field((32, 32))
            && !far.is_near_field((32, 32))
            && !far.focus_distance(10.0)?.is_near_field((32, 32))
    );
    assert!((beamline.object_pixel((32, 32)).0 - 0.2).abs() < 1e-12);
    let problem = beamline.scan::<f64>(
        Patterns::new(scan.images.view())?,
        (&scan.positions * 0.199_999_999_999).view(),
    )?;
    let truth = problem.join(scan.object.view(), scan.probe.view().insert_axis(Axis(0)))?;
    assert!(problem.objective(truth.view())? < 1e-9);
    let solution = problem.solve_with(&SolveOptions::new().tolerance(1e-5))?;
    assert!(
        solution.status == Status::Converged
            && problem.distance(solution.point.view(), truth.view())? < 3e-3,
        "{}",
        solution.reason
    );

    let rng = &mut Generator::seed_from_u64(1);
    let rough = scan.positions.mapv(|at| 0.2 * (at + rng.random_range(-0.4..0.4)));
    let problem = beamline
        .scan::<f64>(Patterns::new(scan.images.view())?, rough.view())?
        .refine_positions(true)?;
    let solution = problem.solve_with(&SolveOptions::new().tolerance(1e-3))?;
    let errors = problem.positions(solution.point.view())? - &scan.positions;
    assert!(errors.std_axis(Axis(0), 0.0).iter().all(|&error| error < 0.03), "{errors}");
    assert!((Beamline::electron_wavelength(200e3) - 2.5079e-12).abs() < 1e-16);
    Ok(())
}

#[test]
fn electrons_need_be_neither_counts_nor_aligned() -> Result<()> {
    let truth = atoms((48, 20), 3.0, 1);
    let counted = |faults: &[Fault]| Recorded::new(&truth, 1.0, faults, 1);
    let plain = counted(&[]);
    let least = plain.error(&plain.problem()?.solve()?)?;
    let amplified = counted(&[]).amplified(20.0, 1);
    let solution = amplified.problem()?.solve()?;
    let noise = solution.noise.unwrap();
    assert!(
        solution.status.is_success() && amplified.error(&solution)? < 1.5 * least,
        "{} {least} {}",
        amplified.error(&solution)?,
        solution.reason
    );
    assert!(
        (noise.gain / 150.0 - 1.0).abs() < 0.15 && (noise.read / 20.0 - 1.0).abs() < 0.3,
        "{noise:?}"
    );

    let solution = counted(&[Fault::NoProbe]).rotated(37.0).problem()?.solve()?;
    let [[cosine, sine], _] = report(&solution).orientation;
    assert!(
        solution.status.is_success() && ((sine / cosine).atan().to_degrees() - 37.0).abs() < 3.0,
        "{}",
        solution.reason
    );
    Ok(())
}

#[test]
fn the_resolution_improves_with_the_dose_and_ends_where_the_specimen_does() -> Result<()> {
    let truth = Simulation::new((Beam::Disc, Specimen::Smooth), (32, 14), 5);
    let half_period = |photons: f64| {
        let recorded = Recorded::new(&truth, photons, &[], 5);
        let problem = recorded.problem()?;
        Ok::<_, Error>(problem.resolution(&problem.solve()?)?.half_period)
    };
    // The specimen's spectrum falls as exp(−80f²), and its phase adds harmonics to about twice that band.
    let [dim, bright] = [half_period(1.0)?, half_period(1000.0)?];
    assert!((1.5..3.5).contains(&dim) && (1.0..0.8 * dim).contains(&bright), "{dim} {bright}");
    Ok(())
}

#[test]
fn an_astigmatic_probe_is_not_taken_for_mirrored_positions() -> Result<()> {
    let mut truth = Simulation::new((Beam::Disc, Specimen::Smooth), (32, 12), 2);
    let point = Field::from_shape_fn((32, 32), |at| f64::from(at == (16, 16)).into());
    truth.probe = filtered(&point, |u, v| {
        Complex::from_polar(f64::from(u.abs().max(v.abs()) < 0.25), 80.0 * (u * u - v * v))
    });
    truth.patterns = diffract(&truth.object, &truth.probe, &truth.positions);
    let recorded = Recorded::new(&truth, 100.0, &[Fault::NoProbe], 2);
    let solution = recorded.problem()?.solve()?;
    assert!(
        solution.status.is_success() && report(&solution).corrections.is_empty(),
        "{}",
        solution.reason
    );
    assert!(recorded.error(&solution)? < 0.1);
    Ok(())
}

#[test]
fn read_noise_that_swamps_the_dim_pixels_is_no_failure() -> Result<()> {
    let recorded = Recorded::new(&atoms((32, 14), 8.0, 3), 40.0, &[], 3).amplified(600.0, 3);
    let solution = recorded.problem()?.solve()?;
    assert!(
        solution.status.is_success() && recorded.error(&solution)? < 0.5,
        "{}",
        solution.reason
    );
    assert!((solution.noise.unwrap().read / 600.0 - 1.0).abs() < 0.1);
    Ok(())
}

#[test]
fn a_gap_wider_than_the_beam_is_named() -> Result<()> {
    let truth = Simulation::new((Beam::Gaussian, Specimen::Shapes), (48, 12), 5193);
    let solution = Recorded::new(&truth, 2000.0, &[Fault::Gaps], 5193).problem()?.solve()?;
    assert!(
        solution.status == Status::Underdetermined && solution.reason.contains("gap"),
        "{}",
        solution.reason
    );
    Ok(())
}

/// The error on a scan with `faults`. Its solve must be a success that leaves out just the bad frames.
fn mended(truth: &Simulation, photons: f64, faults: &[Fault], seed: u64) -> Result<f64> {
    let recorded = Recorded::new(truth, photons, faults, seed);
    let solution = recorded.problem()?.solve()?;
    assert!(solution.status.is_success(), "{faults:?}: {}", solution.reason);
    assert_eq!(report(&solution).left_out, recorded.bad_frames, "{faults:?}");
    recorded.error(&solution)
}

#[test]
fn a_microscopes_wrong_images_are_found_though_the_object_could_absorb_them() -> Result<()> {
    for (specimen, side, photons, fault, seed) in [
        (Specimen::Smooth, 11, 42.0, Fault::Misplaced, 10087),
        (Specimen::Smooth, 10, 167.0, Fault::Misplaced, 10195),
        (Specimen::Rough, 10, 26.0, Fault::Blank, 20015),
    ] {
        let truth = Simulation::new((Beam::Pupil, specimen), (32, side), seed);
        let clean = mended(&truth, photons, &[], seed)?;
        assert!(mended(&truth, photons, &[fault], seed)? < 1.3 * clean, "{seed}");
    }
    Ok(())
}

#[test]
fn a_flickering_beam_does_not_tilt_an_even_ground() -> Result<()> {
    let truth = Simulation::new((Beam::Disc, Specimen::Shapes), (32, 11), 10152);
    let clean = mended(&truth, 700.0, &[], 10152)?;
    assert!(mended(&truth, 700.0, &[Fault::Flux], 10152)? < 1.3 * clean);
    Ok(())
}

#[test]
fn a_probe_may_lie_between_the_pixels_of_its_guess() -> Result<()> {
    let truth = Simulation::new((Beam::Disc, Specimen::Shapes), (48, 12), 20004);
    for fault in [Fault::NoProbe, Fault::Mirrored] {
        assert!(mended(&truth, 160.0, &[fault], 20004)? < 0.04, "{fault:?}");
    }
    Ok(())
}

#[test]
fn a_slight_rotation_is_found() -> Result<()> {
    for beam in [Beam::Disc, Beam::Speckle] {
        let solution =
            Recorded::new(&truth(beam), 300.0, &[], 4).rotated(1.5).problem()?.solve()?;
        let [[cosine, sine], _] = report(&solution).orientation;
        assert!(solution.status.is_success(), "{beam:?}: {}", solution.reason);
        assert!((sine.atan2(cosine).to_degrees() - 1.5).abs() < 0.5, "{beam:?}: {sine}");
    }
    Ok(())
}

#[test]
fn white_residuals_above_the_noise_do_not_prove_a_lone_picture() -> Result<()> {
    const SEED: u64 = 40193;
    // The draws of the benchmark of faults.
    let rng = &mut Generator::seed_from_u64(SEED);
    let size = ([32, 48][rng.random_range(0..2)], rng.random_range(10..14));
    let photons = 10f64.powf(rng.random_range(1.3..3.3));
    let truth = Simulation::new((Beam::Gaussian, Specimen::Rough), size, SEED);
    let recorded = Recorded::new(&truth, photons, &[Fault::Beamstop, Fault::Blank], SEED);
    let solution = recorded.problem()?.solve()?;
    assert_eq!(solution.status.is_success(), recorded.error(&solution)? < 0.5);
    Ok(())
}

#[test]
fn a_gap_that_the_beam_bridges_is_no_failure() -> Result<()> {
    let truth = Simulation::new((Beam::Disc, Specimen::Shapes), (48, 10), 10164);
    assert!(mended(&truth, 1800.0, &[Fault::Gaps], 10164)? < 0.02);
    Ok(())
}

#[test]
fn a_beam_that_is_wholly_hidden_fails_for_that_reason() -> Result<()> {
    let truth = Simulation::new((Beam::Gaussian, Specimen::Smooth), (32, 10), 1);
    let solution = Recorded::new(&truth, 50.0, &[Fault::Saturated], 1).problem()?.solve()?;
    assert!(solution.status == Status::Stalled, "{}", solution.reason);
    assert!(solution.reason.contains("saturation"), "{}", solution.reason);

    // The middle of these patterns is their darkest part, and they are not centred for that.
    let truth = Simulation::new((Beam::Gaussian, Specimen::Rough), (48, 11), 10145);
    let faults = [Fault::Flux, Fault::Beamstop, Fault::Saturated];
    assert!(Recorded::new(&truth, 306.0, &faults, 10145).problem().is_ok());
    Ok(())
}

#[test]
fn positions_that_are_right_along_one_direction_are_not_taken_for_right() -> Result<()> {
    let mut truth = Simulation::new((Beam::Disc, Specimen::Shapes), (32, 12), 3);
    let point = Field::from_shape_fn((32, 32), |at| f64::from(at == (16, 16)).into());
    truth.probe = filtered(&point, |u, v| {
        Complex::from_polar(f64::from(u.abs().max(v.abs()) < 0.25), 90.0 * u * u + 65.0 * v * v)
    });
    // Holes in an opaque sheet.
    truth.object.mapv_inplace(|z| if z.norm() < 0.7 { 1.0 } else { 0.01 }.into());
    truth.patterns = diffract(&truth.object, &truth.probe, &truth.positions);
    for degrees in [90.0, 20.0] {
        let recorded = Recorded::new(&truth, 300.0, &[Fault::NoProbe, Fault::Mirrored], 3);
        let recorded = recorded.rotated(degrees);
        let problem = recorded.problem()?;
        let solution = problem.solve()?;
        assert!(solution.status.is_success(), "{degrees}: {}", solution.reason);
        // The twin's positions are as good.
        let found = problem.positions(solution.point.view())?;
        let misses = [&found - &truth.positions, &found + &truth.positions];
        assert!(misses.iter().any(|miss| miss.abs().iter().all(|&by| by < 2.0)), "{degrees}");
    }
    Ok(())
}
