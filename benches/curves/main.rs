//! `solve` on curves and shapes. It fails on a false `converged`.
//!
//! `cargo bench --bench curves -- [certified] [spiked] [shapes] [everyday] [--data DIR/curves] [--batch]`

#[path = "../../tests/suite/fits/mod.rs"]
mod fits;
mod nist;

use clap::Parser;
use fits::{Fit, everyday, shapes};
use rayon::prelude::*;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Generator, Solution, SolveOptions, Status};
use std::io::Write;
use std::path::PathBuf;

type Outcome<T> = Result<T, Box<dyn std::error::Error>>;

const SPIKED: [&str; 12] = [
    "Misra1a", "Chwirut1", "Gauss1", "Gauss3", "Hahn1", "Thurber", "MGH17", "Eckerle4", "Lanczos3",
    "Roszman1", "Rat43", "Nelson",
];

#[derive(Parser)]
struct Arguments {
    #[arg(default_values = ["shapes", "everyday"])]
    tables: Vec<String>,
    /// The folder of NIST's files, for the tables `certified` and `spiked`.
    #[arg(long)]
    data: Option<PathBuf>,
    /// The seeds for each row of `spiked` and `shapes`. `everyday` takes 256 times as many in all.
    #[arg(long, default_value_t = 50)]
    seeds: u64,
    #[arg(long, default_value_t = 0)]
    first_seed: u64,
    /// Use `BatchResiduals` with differences and the measurements, in place of exact gradients alone.
    #[arg(long)]
    batch: bool,
    /// List each run that is wrong or is no success.
    #[arg(long)]
    exhibit: bool,
    /// Write each run as a line of JSON, for benches/compare/curves.py.
    #[arg(long)]
    dump: Option<PathBuf>,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

struct Run {
    fit: Fit,
    solution: Solution<f64>,
    is_right: bool,
}

type Judge = fn(&Fit, &[f64]) -> bool;

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn header(columns: &str) {
    println!(
        "\n| {} |\n|{}",
        columns.replace(", ", " | "),
        " --- |".repeat(columns.split(", ").count())
    );
}

impl Arguments {
    fn solve(
        &self,
        cases: Vec<(u64, Fit)>,
        options: &SolveOptions<'_, f64>,
        judge: Judge,
    ) -> Outcome<Vec<Run>> {
        let run = |(seed, fit): (u64, Fit)| {
            let solution = if self.batch { fit.solve_batch(options) } else { fit.solve(options) }?;
            let is_right = judge(&fit, &solution.point.to_vec());
            if self.exhibit && !(is_right && solution.status.is_success()) {
                let Solution { status, reason, passes, .. } = &solution;
                let error = fit.error(&solution.point.to_vec()) / fit.noise;
                println!(
                    "{} {seed}, right: {is_right}, {error:.2} deviations, {passes:.0} passes, {}: {reason}",
                    fit.name,
                    status.name()
                );
            }
            Ok(Run { fit, solution, is_right })
        };
        let runs: Vec<Run> = cases.into_par_iter().map(run).collect::<sharpopt::Result<_>>()?;
        if let Some(path) = &self.dump {
            let mut file = std::io::BufWriter::new(
                std::fs::File::options().append(true).create(true).open(path)?,
            );
            for Run { fit, solution, is_right } in &runs {
                let Fit { name, inputs, measured, truth, start, noise, inliers, .. } = fit;
                let record = serde_json::json!({"name": name, "inputs": inputs, "measured": measured, "truth": truth, "start": start,
                    "noise": noise, "inliers": inliers, "right": is_right, "success": solution.status.is_success()});
                writeln!(file, "{record}")?;
            }
        }
        Ok(runs)
    }

    fn sets(&self) -> Outcome<Vec<nist::Set>> {
        let files = std::fs::read_dir(self.data.as_ref().ok_or("this table needs --data")?)?;
        let mut sets =
            Vec::from_iter(files.flatten().filter_map(|entry| nist::read(&entry.path())));
        sets.sort_by(|a, b| a.fit.name.cmp(&b.fit.name));
        Ok(sets)
    }

    fn seeds(&self, times: u64) -> std::ops::Range<u64> {
        self.first_seed..self.first_seed + times * self.seeds
    }
}

const COUNTS: &str =
    "runs, right, right and a success, wrong and a success, wrong and `converged`, median passes";

/// Prints a row of [`COUNTS`], and returns the false `converged`.
fn row<'r>(name: &str, runs: impl Iterator<Item = &'r Run> + Clone) -> usize {
    let count = |test: fn(&Run) -> bool| runs.clone().filter(|run| test(run)).count();
    let counts = [
        count(|_| true),
        count(|run| run.is_right),
        count(|run| run.is_right && run.solution.status.is_success()),
        count(|run| !run.is_right && run.solution.status.is_success()),
        count(|run| !run.is_right && run.solution.status == Status::Converged),
    ];
    let passes = median(runs.map(|run| run.solution.passes).collect());
    println!("| {name} | {} | {passes:.0} |", counts.map(|count| count.to_string()).join(" | "));
    counts[4]
}

/// The digits that agree in the worst of some numbers, up to the eleven that are certified.
fn digits(found: impl IntoIterator<Item = f64>, certified: &[f64]) -> f64 {
    found
        .into_iter()
        .zip(certified)
        .map(|(found, certified)| -(found / certified - 1.0).abs().log10())
        .fold(11.0, f64::min)
}

fn certified(arguments: &Arguments) -> Outcome<usize> {
    let sets = arguments.sets()?;
    let from = |set: &nist::Set, k: usize| {
        (k as u64 + 1, Fit { start: set.starts[k].clone(), ..set.fit.clone() })
    };
    let cases = Vec::from_iter(sets.iter().flat_map(|set| [from(set, 0), from(set, 1)]));
    // Lanczos1's residuals are the rounding of its data, which the certified digits cannot reach.
    let is_minimum: Judge = |fit, x| fit.error(x) <= 1e-3 * fit.noise + 1e-10;
    let plain =
        arguments.solve(cases.clone(), &SolveOptions::new().reject_outliers(false), is_minimum)?;
    let robust =
        arguments.solve(cases, &SolveOptions::new(), |fit, x| fit.error(x) <= fit.noise + 1e-10)?;
    header(&format!("NIST's sets, {COUNTS}"));
    let false_claims = row("no rejection", plain.iter()) + row("defaults", robust.iter());
    let of_each = |measure: fn(&Solution<f64>, &nist::Set) -> f64| {
        median((0..plain.len()).map(|k| measure(&plain[k].solution, &sets[k / 2])).collect())
    };
    println!(
        "With no rejection the median run has {:.1} digits in its unknowns, and {:.1} in their deviations.",
        of_each(|solution, set| digits(solution.point.to_vec(), &set.fit.truth)),
        of_each(|solution, set| solution
            .standard_errors
            .as_ref()
            .map_or(0.0, |errors| digits(errors.to_vec(), &set.deviations)))
    );
    for (run, set) in robust.iter().enumerate().map(|(k, run)| (run, &sets[k / 2])) {
        let errors = run.solution.point.iter().zip(&set.fit.truth).zip(&set.deviations);
        let furthest = errors
            .map(|((found, truth), deviation)| (found - truth).abs() / deviation)
            .fold(0.0, f64::max);
        if furthest > 1.0 {
            let Solution { status, outliers, .. } = &run.solution;
            println!(
                "With the defaults {} is {furthest:.1} certified deviations away: {}, {} outliers.",
                set.fit.name,
                status.name(),
                outliers.len()
            );
        }
    }
    Ok(false_claims)
}

/// Moves a fifth of the responses by 0.3 to 1.5 times their range.
fn with_spikes(set: &nist::Set, seed: u64) -> Fit {
    let rng = &mut Generator::seed_from_u64(seed);
    let mut fit = Fit { start: set.starts[(seed % 2) as usize].clone(), ..set.fit.clone() };
    let range = fit.measured.iter().fold(f64::MIN, |most, &y| y.max(most))
        - fit.measured.iter().fold(f64::MAX, |least, &y| y.min(least));
    let count = fit.measured.len();
    let mut order = Vec::from_iter(0..count);
    for k in 0..(0.2 * count as f64).round() as usize {
        order.swap(k, rng.random_range(k..count));
        fit.measured[order[k]] +=
            range * rng.random_range(0.3..1.5) * if rng.random() { 1.0 } else { -1.0 };
    }
    fit
}

fn spiked(arguments: &Arguments) -> Outcome<usize> {
    header(&format!("with spikes, {COUNTS}"));
    let mut all = Vec::new();
    for set in arguments.sets()?.iter().filter(|set| SPIKED.contains(&&*set.fit.name)) {
        let cases = arguments.seeds(1).map(|seed| (seed, with_spikes(set, seed))).collect();
        let runs = arguments
            .solve(cases, &SolveOptions::new(), |fit, x| fit.error(x) <= 2.0 * fit.noise)?;
        row(&set.fit.name, runs.iter());
        all.extend(runs);
    }
    Ok(row("all", all.iter()))
}

fn among_clutter(arguments: &Arguments) -> Outcome<usize> {
    header(&format!("clutter, shape, {COUNTS}"));
    let mut false_claims = 0;
    for (clutter, least_share) in [(0.3, 0.5), (0.45, 0.5), (0.6, 0.3)] {
        for name in shapes::SHAPES {
            let cases =
                arguments.seeds(1).map(|seed| (seed, shapes::fit(name, clutter, seed))).collect();
            let runs = arguments.solve(
                cases,
                &SolveOptions::new().least_inlier_share(least_share),
                shapes::is_right,
            )?;
            false_claims += row(&format!("{clutter} | {name}"), runs.iter());
        }
    }
    Ok(false_claims)
}

fn every_day(arguments: &Arguments) -> Outcome<usize> {
    let cases = arguments.seeds(256).map(|seed| (seed, everyday::fit(seed))).collect();
    let runs = arguments.solve(cases, &SolveOptions::new(), everyday::is_right)?;
    header(&format!("curve, {COUNTS}"));
    for name in everyday::FAMILIES {
        row(name, runs.iter().filter(|run| run.fit.name == name));
    }
    for (name, kind) in [
        "clean, from the truth",
        "clean, rough start",
        "spiked, from the truth",
        "spiked, rough start",
    ]
    .into_iter()
    .zip(0..)
    {
        row(
            name,
            arguments
                .seeds(256)
                .zip(&runs)
                .filter(|(seed, _)| seed % 4 == kind)
                .map(|(_, run)| run),
        );
    }
    Ok(row("all", runs.iter()))
}

fn main() -> Outcome<()> {
    let arguments = Arguments::parse();
    let mut false_claims = 0;
    for table in &arguments.tables {
        false_claims += match table.as_str() {
            "certified" => certified(&arguments)?,
            "spiked" => spiked(&arguments)?,
            "shapes" => among_clutter(&arguments)?,
            "everyday" => every_day(&arguments)?,
            other => return Err(format!("there is no table `{other}`").into()),
        };
    }
    if false_claims == 0 {
        Ok(())
    } else {
        Err(format!("{false_claims} wrong answers are `converged`").into())
    }
}
