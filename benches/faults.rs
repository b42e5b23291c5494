//! `solve` on simulated scans with the faults of real instruments.
//!
//! `cargo bench --bench faults -- [--scans 200] [--first-seed 0] [--mixed]`

#[path = "../tests/suite/faults.rs"]
#[allow(dead_code)]
mod faults;
#[allow(dead_code)]
#[path = "../tests/suite/scans.rs"]
mod scans;

use clap::Parser;
use faults::{FAULTS, Fault, Recorded, atoms};
use rayon::prelude::*;
use scans::{Beam, Simulation, Specimen};
use sharpopt::rand::seq::IndexedRandom;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Generator, SolveOptions};
use std::collections::BTreeMap;

#[derive(Parser)]
struct Arguments {
    /// Only the faults whose name holds this.
    #[arg(default_value = "")]
    filter: String,
    /// Each has its own probe, specimen, size and dose.
    #[arg(long, default_value_t = 12)]
    scans: u64,
    #[arg(long, default_value_t = 0)]
    first_seed: u64,
    /// Give each scan up to three faults at once, and not each fault in turn.
    #[arg(long)]
    mixed: bool,
    /// Simulate 4D-STEM of atoms instead.
    #[arg(long)]
    electrons: bool,
    /// Describe each scan that fails or is over twice as wrong as without its faults.
    #[arg(long)]
    verbose: bool,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Outcome {
    row: String,
    is_success: bool,
    error: f64,
    /// Over the error without the faults.
    ratio: f64,
}

fn outcomes(arguments: &Arguments, seed: u64) -> sharpopt::Result<Vec<Outcome>> {
    let rng = &mut Generator::seed_from_u64(seed);
    let beam = [Beam::Disc, Beam::Gaussian, Beam::Speckle, Beam::Pupil][seed as usize % 4];
    let specimen = [Specimen::Shapes, Specimen::Smooth, Specimen::Rough][seed as usize % 3];
    let size = ([32, 48][rng.random_range(0..2)], rng.random_range(10..14));
    let photons = 10f64.powf(rng.random_range(1.3..3.3));
    let truth = Simulation::new((beam, specimen), size, seed);
    let suited = Vec::from_iter(FAULTS.into_iter().filter(|fault| fault.suits(beam)));
    let mut cases = vec![Vec::new()];
    if arguments.mixed {
        cases.push(suited.sample(rng, 1 + seed as usize / 12 % 3).copied().collect());
    } else {
        cases.extend(suited.iter().map(|&fault| vec![fault]));
    }
    cases.retain(|faults: &Vec<Fault>| {
        faults.is_empty() || format!("{faults:?}").contains(&arguments.filter)
    });
    let mut outcomes: Vec<Outcome> = Vec::new();
    for faults in cases {
        let recorded = Recorded::new(&truth, photons, &faults, seed);
        let row = match faults[..] {
            [fault] if !arguments.mixed => format!("{fault:?}"),
            _ => format!("{} at once", faults.len()),
        };
        // A scan that is refused counts as a failure.
        let Ok(problem) = recorded
            .problem()
            .inspect_err(|error| eprintln!("{seed}: {beam:?} {faults:?}: {error}"))
        else {
            outcomes.push(Outcome {
                row,
                is_success: false,
                error: f64::INFINITY,
                ratio: f64::INFINITY,
            });
            continue;
        };
        let solution = problem.solve_with(&SolveOptions::new().threads(1))?;
        let error = recorded.error(&solution)?;
        let ratio = error / outcomes.first().map_or(error, |clean| clean.error);
        let is_success = solution.status.is_success();
        if arguments.verbose && (!is_success || ratio > 2.0 || error > 0.4) {
            let status = solution.status.name();
            let corrections = solution.scan.map(|scan| scan.corrections);
            eprintln!(
                "{seed}: {beam:?} {specimen:?} {size:?} {photons:.0} {faults:?}: {status}, {error:.3} ({ratio:.1}×), {:.0} passes, {corrections:?}: {}",
                solution.passes, solution.reason
            );
        }
        outcomes.push(Outcome { row, is_success, error, ratio });
    }
    Ok(outcomes)
}

fn electrons(arguments: &Arguments) -> sharpopt::Result<()> {
    let seed = arguments.first_seed;
    const WIDTH: usize = 64;
    // 10⁴ electrons in each Å², for steps of 0.486 Å.
    let dose = 1e4 * 0.486f64.powi(2) / (WIDTH * WIDTH) as f64;
    println!(
        "| defocus | stored as | status | error | rotation found | passes |\n|{}",
        " --- |".repeat(6)
    );
    for defocus in [0.0, 12.0] {
        let truth = atoms((WIDTH, 28), defocus, seed);
        let counted = |faults: &[Fault]| Recorded::new(&truth, dose, faults, seed);
        let cases = [
            ("counts", counted(&[])),
            ("150 × counts, read noise 5", counted(&[]).amplified(5.0, seed)),
            ("150 × counts, read noise 50", counted(&[]).amplified(50.0, seed)),
            ("counts, no probe, rotated by 37°", counted(&[Fault::NoProbe]).rotated(37.0)),
            ("counts, no probe, rotated by 4°", counted(&[Fault::NoProbe]).rotated(4.0)),
        ];
        for (name, recorded) in
            cases.into_iter().filter(|(name, _)| name.contains(&arguments.filter))
        {
            let solution = recorded.problem()?.solve()?;
            let [[cosine, sine], _] =
                solution.scan.as_ref().map_or([[1.0, 0.0]; 2], |scan| scan.orientation);
            // A rotated object has other pixels than the truth.
            let error = if name.contains("rotated") {
                String::new()
            } else {
                format!("{:.2}", recorded.error(&solution)?)
            };
            let degrees = sine.atan2(cosine).to_degrees();
            println!(
                "| {defocus} | {name} | {} | {error} | {degrees:.1}° | {:.0} |",
                solution.status.name(),
                solution.passes
            );
        }
    }
    Ok(())
}

fn main() -> sharpopt::Result<()> {
    let arguments = Arguments::parse();
    if arguments.electrons {
        return electrons(&arguments);
    }
    let seeds = arguments.first_seed..arguments.first_seed + arguments.scans;
    let all = Vec::from_iter(seeds)
        .into_par_iter()
        .with_max_len(1)
        .map(|seed| outcomes(&arguments, seed))
        .collect::<sharpopt::Result<Vec<_>>>()?;
    let mut rows = BTreeMap::<&str, Vec<&Outcome>>::new();
    all.iter().flatten().for_each(|outcome| rows.entry(&outcome.row).or_default().push(outcome));
    println!(
        "| faults | scans | successes | within twice the clean error | median ratio | worst error of a success |\n|{}",
        " --- |".repeat(6)
    );
    for (row, outcomes) in rows {
        let successes = Vec::from_iter(outcomes.iter().filter(|outcome| outcome.is_success));
        let close = successes.iter().filter(|outcome| outcome.ratio <= 2.0).count();
        let worst = successes.iter().map(|outcome| outcome.error).fold(0.0, f64::max);
        let mut ratios = Vec::from_iter(outcomes.iter().map(|outcome| outcome.ratio));
        ratios.sort_unstable_by(f64::total_cmp);
        println!(
            "| {row} | {} | {} | {close} | {:.2} | {worst:.2} |",
            outcomes.len(),
            successes.len(),
            ratios[ratios.len() / 2]
        );
    }
    Ok(())
}
