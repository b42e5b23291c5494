//! How often `solve` succeeds, and in how many passes.
//!
//! `cargo bench --bench recovery -- [NAME] [--seeds 20] [--first-seed 1000]`

#[path = "../tests/suite/scenarios.rs"]
mod scenarios;

use clap::Parser;
use rayon::prelude::*;
use scenarios::{Outcome, SCENARIOS};
use std::process::ExitCode;

#[derive(Parser)]
struct Arguments {
    /// Run only the cases whose name contains this.
    #[arg(default_value = "")]
    name: String,
    #[arg(long, default_value_t = 20)]
    seeds: u64,
    #[arg(long, default_value_t = 1000)]
    first_seed: u64,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn median(outcomes: &[Outcome], value: fn(&Outcome) -> f64) -> f64 {
    let mut values: Vec<f64> = outcomes.iter().map(value).collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() -> sharpopt::Result<ExitCode> {
    let Arguments { name, seeds, first_seed, .. } = Arguments::parse();
    println!(
        "| case | exact | false claims | start passes | later passes |\n| --- | --- | --- | --- | --- |"
    );
    let mut all_met = true;
    for scenario in SCENARIOS.iter().filter(|scenario| scenario.name.contains(&name)) {
        let outcomes: Vec<Outcome> = (first_seed..first_seed + seeds)
            .into_par_iter()
            .map(scenario.run)
            .collect::<Result<_, _>>()?;
        let exact = outcomes.iter().filter(|outcome| outcome.is_exact()).count();
        let false_claims = outcomes.iter().filter(|outcome| outcome.is_false()).count();
        let (start, later) =
            (median(&outcomes, |o| o.start_passes), median(&outcomes, |o| o.later_passes));
        let (successes, passes) = scenario.required;
        let met = 20 * exact >= successes * outcomes.len()
            && false_claims == 0
            && passes.is_none_or(|most| later <= most);
        println!(
            "| {} | {exact}/{seeds} | {false_claims} | {start:.0} | {later:.0} |{}",
            scenario.name,
            if met { "" } else { " MISSED" }
        );
        all_met &= met;
    }
    Ok(if all_met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
