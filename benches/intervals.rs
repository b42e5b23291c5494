//! How often regression's 95% intervals hold the truth, and whether far-out rows fool a wide fit.

#[path = "../tests/suite/intervals.rs"]
mod intervals;

use clap::Parser;

#[derive(Parser)]
struct Arguments {
    #[arg(long, default_value_t = 1000)]
    seeds: u64,
    #[arg(long, default_value_t = 100_000)]
    first_seed: u64,
    /// Cargo passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> sharpopt::Result<()> {
    let Arguments { seeds, first_seed, .. } = Arguments::parse();
    println!(
        "| fit | rows | coefficients | noise | within 1.96 errors | in the interval | efficiency |"
    );
    for case in intervals::CASES {
        let coverage = case.coverage(first_seed..first_seed + seeds)?;
        let fit = if case.is_median { "median" } else { "robust" };
        let [normal, student, efficiency] =
            [coverage.normal, coverage.student, coverage.efficiency].map(|share| 100.0 * share);
        println!(
            "| {fit} | {} | {} | {:?} | {normal:.1}% | {student:.1}% | {efficiency:.0}% |",
            case.rows, case.coefficients, case.noise
        );
    }
    println!("\n| rows | columns | right, of 20 with far-out rows |");
    for (rows, columns) in
        [(500, 33), (500, 60), (500, 100), (1000, 200), (3000, 200), (20_000, 50)]
    {
        let right = (first_seed..first_seed + 20)
            .map(|seed| intervals::survives_codes(rows, columns, seed).map(u32::from));
        println!("| {rows} | {columns} | {} |", right.sum::<sharpopt::Result<u32>>()?);
    }
    Ok(())
}
