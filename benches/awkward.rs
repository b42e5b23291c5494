//! Whether `converged` is true on small structured instances, and how often it is said. It fails on a false
//! `converged`, or if over 5% of the `noise_floor` results err by more than three times their estimate.
//!
//! `cargo bench --bench awkward -- [--seeds 100000] [--first-seed 1000000] [--exhibit]`

#[path = "../tests/suite/awkward.rs"]
mod awkward;

use awkward::{PROBLEMS, Trial};
use clap::Parser;
use rayon::prelude::*;
use sharpopt::Status;
use std::process::ExitCode;

#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 100_000)]
    seeds: u64,
    #[arg(long, default_value_t = 1_000_000)]
    first_seed: u64,
    /// List every result but a right `converged`, with the measurements that it and the truth fit.
    #[arg(long)]
    exhibit: bool,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

type Test = fn(&Trial) -> bool;

fn main() -> sharpopt::Result<ExitCode> {
    let Arguments { seeds, first_seed, exhibit, .. } = Arguments::parse();
    let trials: Vec<(usize, Trial)> = (first_seed..first_seed + seeds)
        .into_par_iter()
        .map(awkward::run)
        .collect::<Result<_, _>>()?;
    for (seed, (k, trial)) in (first_seed..).zip(&trials) {
        let is_plain = trial.is_right() && trial.status == Status::Converged;
        if trial.is_false() || (exhibit && !is_plain) {
            println!("seed {seed}, {}: {trial}", PROBLEMS[*k].0);
        }
    }
    let columns: [(&str, Test); 8] = [
        ("instances", |_| true),
        ("right", Trial::is_right),
        ("right and `converged`", |trial| trial.is_right() && trial.status == Status::Converged),
        ("false `converged`", Trial::is_false),
        ("second answers", Trial::has_second_answer),
        ("`noise_floor`", |trial| trial.status == Status::NoiseFloor),
        ("of those, understated", Trial::understates_error),
        ("`fitted`", |trial| trial.status == Status::Fitted),
    ];
    println!(
        "| problem | {} |\n|{}",
        columns.map(|column| column.0).join(" | "),
        " --- |".repeat(9)
    );
    for (k, (name, ..)) in PROBLEMS.iter().enumerate() {
        let count =
            |test: Test| trials.iter().filter(|(own, trial)| *own == k && test(trial)).count();
        println!("| {name} | {} |", columns.map(|column| count(column.1).to_string()).join(" | "));
    }
    let convex =
        Vec::from_iter(trials.iter().map(|(_, trial)| trial).filter(|trial| trial.convex_recovers));
    let [right, converged] =
        [1, 2].map(|k| convex.iter().filter(|trial| columns[k].1(trial)).count());
    println!(
        "least absolute deviations recovers {}; of those we recover {right}, and call {converged} converged",
        convex.len()
    );
    let [false_claims, floors, understated] =
        [3, 5, 6].map(|k| trials.iter().filter(|(_, trial)| columns[k].1(trial)).count());
    println!("{understated} of {floors} `noise_floor` results understate their error");
    let is_met = 50 * right >= 49 * convex.len() && false_claims == 0 && 20 * understated <= floors;
    Ok(if is_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
