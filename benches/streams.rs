//! `rmba` with estimated options, and `solve` on streams.
//!
//! `cargo bench --bench streams -- [estimated] [exact] [noisy] [cost] [--seeds 20] [--dims 20,100,500]`

#[allow(dead_code)]
#[path = "../tests/suite/feeds.rs"]
mod feeds;

use clap::Parser;
use feeds::{Design, KINDS, Kind, Scenario};
use rayon::prelude::*;
use sharpopt::models::{Clipped, Gated, Model, ProxLinear, Proximal, Subgradient};
use sharpopt::ndarray::{Array1, Axis};
use sharpopt::problems::{BlindDeconvolution, PhaseRetrieval};
use sharpopt::rand::SeedableRng;
use sharpopt::theory::Constants;
use sharpopt::*;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

#[global_allocator]
static HEAP: peak_alloc::PeakAlloc = peak_alloc::PeakAlloc;

#[derive(Parser)]
struct Arguments {
    #[arg(default_values = ["estimated", "exact", "noisy", "cost"])]
    tables: Vec<String>,
    #[arg(long, default_value_t = 20)]
    seeds: u64,
    #[arg(long, default_value_t = 0)]
    first_seed: u64,
    /// For the table `estimated`: the values of d, and the finite problems' m/d.
    #[arg(long, value_delimiter = ',', default_value = "20,100,500")]
    dims: Vec<usize>,
    #[arg(long, default_value_t = 8)]
    oversampling: usize,
    /// For the table `estimated`: finite data only.
    #[arg(long)]
    finite: bool,
    /// For the table `estimated`: gated models, with quantile steps.
    #[arg(long)]
    gate: bool,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

const MODELS: [&dyn Model; 4] = [&Subgradient, &Clipped::at(0.0), &ProxLinear, &Proximal];
/// The factors of the rows and of the signal. The seeds take them in turn.
const SCALES: [[f64; 2]; 5] = [[1.0, 1.0], [1e6, 1.0], [1e-6, 1.0], [1.0, 1e6], [1.0, 1e-6]];
const DESIGNS: [Design; 8] = {
    use Design::*;
    [Gaussian, Correlated, Units, Lengths, Binary, Heavy, Groups, Leverage]
};

fn header(columns: &str) {
    println!(
        "\n| {} |\n|{}",
        columns.replace(", ", " | "),
        " --- |".repeat(columns.split(", ").count())
    );
}

fn on_seeds<T: Send>(
    seeds: &Range<u64>,
    run: impl Fn(u64) -> Result<T> + Send + Sync,
) -> Result<Vec<T>> {
    seeds.clone().into_par_iter().map(run).collect()
}

fn most(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

fn tally(statuses: impl Iterator<Item = Status>) -> String {
    let mut names = Vec::from_iter(statuses.map(Status::name));
    names.sort_unstable();
    Vec::from_iter(names.chunk_by(PartialEq::eq).map(|same| format!("{} {}", same.len(), same[0])))
        .join(", ")
}

/// Each model's solution, with the estimate's samples added.
fn each_model(
    problem: &impl Problem<Scalar = f64>,
    x0: Array1<f64>,
    size: f64,
    seed: u64,
    gate: bool,
) -> Result<Vec<Solution<f64>>> {
    let constants = Constants::estimate(problem, x0.view(), seed)?;
    let options = constants.practical_rmba(1e-8 * size)?.options().seed(seed);
    let run = |model: &&dyn Model| {
        let mut solution = match gate {
            true => rmba(problem, Gated::new(model), x0.view(), &options.clone().quantile_steps())?,
            false => rmba(problem, model, x0.view(), &options)?,
        };
        solution.samples += constants.samples();
        Ok(solution)
    };
    MODELS.iter().map(run).collect()
}

fn estimated(arguments: &Arguments, seeds: &Range<u64>) -> Result<()> {
    header(
        "problem, d, outliers, reached by each model, false successes, most samples of those over d",
    );
    for (kind, is_stream) in [Kind::Retrieval, Kind::Deconvolution]
        .into_iter()
        .flat_map(|kind| [(kind, false), (kind, true)])
    {
        if is_stream && arguments.finite {
            continue;
        }
        for (dim, outliers) in
            arguments.dims.iter().flat_map(|&dim| [0.0, 0.2, 0.3].map(|outliers| (dim, outliers)))
        {
            let runs = on_seeds(seeds, |seed| {
                let scenario =
                    Scenario { outliers, ..Scenario::new(kind, Design::Gaussian, dim, seed) };
                let [row_unit, size] = SCALES[seed as usize % SCALES.len()];
                let unit = (row_unit * size).powi(2);
                let solutions = if is_stream {
                    let source = Source::generator(|rng, row: &mut [f64]| {
                        let measurement = scenario.draw(rng, row).0;
                        row.iter_mut().for_each(|entry| *entry *= row_unit);
                        Some(unit * measurement)
                    });
                    if kind == Kind::Retrieval {
                        PhaseRetrieval::stream(dim, source).and_then(|it| {
                            each_model(&it, it.initialize(seed)?, size, seed, arguments.gate)
                        })
                    } else {
                        BlindDeconvolution::stream(dim, dim, source).and_then(|it| {
                            each_model(&it, it.initialize(seed)?, size, seed, arguments.gate)
                        })
                    }
                } else {
                    let (count, rng) =
                        (arguments.oversampling * dim, &mut Generator::seed_from_u64(seed));
                    let (rows, b, _) =
                        Scenario { outliers: 0.0, ..scenario.clone() }.batch(count, rng);
                    let (rows, mut b) = (rows * row_unit, b * unit);
                    let added =
                        |g: f64| 10.0 * unit * if kind == Kind::Retrieval { g.abs() } else { g };
                    synthetic::corrupt(&mut b, outliers, seed, |value, g| value + added(g))?;
                    if kind == Kind::Retrieval {
                        PhaseRetrieval::new(rows.view(), b.view()).and_then(|it| {
                            each_model(&it, it.initialize(seed)?, size, seed, arguments.gate)
                        })
                    } else {
                        let (l, r) = rows.view().split_at(Axis(1), dim);
                        BlindDeconvolution::new(l, r, b.view()).and_then(|it| {
                            each_model(&it, it.initialize(seed)?, size, seed, arguments.gate)
                        })
                    }
                };
                let judge = |solution: Solution<f64>| {
                    (scenario.error(&(&solution.point / size)) <= 1e-8, solution)
                };
                Ok(Vec::from_iter(solutions?.into_iter().map(judge)))
            })?;
            let reached = Vec::from_iter(
                (0..MODELS.len()).map(|k| runs.iter().filter(|run| run[k].0).count()),
            );
            let wrong = runs
                .iter()
                .flatten()
                .filter(|(is_right, solution)| !is_right && solution.status.is_success())
                .count();
            let samples = most(
                runs.iter()
                    .flatten()
                    .filter(|run| run.0)
                    .map(|run| run.1.samples as f64 / dim as f64),
            );
            println!(
                "| {kind:?}{} | {dim} | {outliers} | {reached:?} | {wrong} | {samples:.0} |",
                if is_stream { ", stream" } else { "" }
            );
        }
    }
    Ok(())
}

/// Every problem on Gaussian rows with d = 100, and the other designs with d = 30.
fn cases() -> impl Iterator<Item = (Kind, Design, usize)> {
    let all = DESIGNS.into_iter().flat_map(|design| {
        KINDS.map(|kind| (kind, design, if design == Design::Gaussian { 100 } else { 30 }))
    });
    all.filter(|&(kind, design, _)| {
        kind == Kind::Regression || !matches!(design, Design::Groups | Design::Leverage)
    })
}

fn exact(seeds: &Range<u64>) -> Result<()> {
    header("problem, rows, d, outliers, statuses, worst error, most samples over d");
    let rates = |(kind, design, dim)| [0.2, 0.0, 0.4].map(|outliers| (kind, design, dim, outliers));
    for (kind, design, dim, outliers) in
        cases().flat_map(rates).filter(|case| case.1 == Design::Gaussian || case.3 == 0.2)
    {
        let runs = on_seeds(seeds, |seed| {
            let scenario = Scenario { outliers, ..Scenario::new(kind, design, dim, seed) };
            scenario
                .solve(&SolveOptions::new().seed(seed))
                .map(|solution| (scenario.error(&solution.point), solution))
        })?;
        let (error, samples) = (
            most(runs.iter().map(|run| run.0)),
            most(runs.iter().map(|run| run.1.samples as f64 / dim as f64)),
        );
        println!(
            "| {kind:?} | {design:?} | {dim} | {outliers} | {} | {error:.0e} | {samples:.0} |",
            tally(runs.iter().map(|run| run.1.status))
        );
    }
    Ok(())
}

fn noisy(seeds: &Range<u64>) -> Result<()> {
    header(
        "problem, rows, d, noise, statuses, over least squares, at worst, over its estimate at worst",
    );
    let levels = |(kind, design, dim)| [0.1, 1e-4, 0.5].map(|noise| (kind, design, dim, noise));
    for (kind, design, dim, noise) in
        cases().flat_map(levels).filter(|case| case.1 == Design::Gaussian || case.3 == 0.1)
    {
        let runs = on_seeds(seeds, |seed| {
            let scenario = Scenario { noise, ..Scenario::new(kind, design, dim, seed) };
            let (solution, best) = scenario.beside_least_squares(2000 * dim, seed)?;
            Ok((scenario.error(&solution.point), best, solution))
        })?;
        let ratio = (runs.iter().map(|run| run.0 * run.0).sum::<f64>()
            / runs.iter().map(|run| run.1 * run.1).sum::<f64>())
        .sqrt();
        let worst = most(runs.iter().map(|run| run.0 / run.1));
        let understated =
            most(runs.iter().map(|run| run.0 / run.2.relative_error.unwrap_or(f64::MAX)));
        let statuses = tally(runs.iter().map(|run| run.2.status));
        println!(
            "| {kind:?} | {design:?} | {dim} | {noise} | {statuses} | {ratio:.2} | {worst:.2} | {understated:.1} |"
        );
    }
    Ok(())
}

/// Phase retrieval on a pool of rows that every contestant goes round. They take turns, and each one's
/// least time counts.
fn cost() -> Result<()> {
    const POOL: usize = 4000;
    header("d, noise, rmba on finite data, rmba on a stream, fed to Online, fed to OnlineRmba");
    for (dim, noise) in [(100, 0.1), (100, 0.0), (1000, 0.1)] {
        let scenario =
            Scenario { noise, ..Scenario::new(Kind::Retrieval, Design::Gaussian, dim, 0) };
        let (rows, b, _) = scenario.batch(POOL.max(16 * dim), &mut Generator::seed_from_u64(0));
        let (rounds, x0, next) =
            (200_000_000 / rows.len(), scenario.signal.view(), AtomicUsize::new(0));
        let options = RmbaOptions::new(1e-6, rounds * b.len() - 1, 1).output(Output::Last);
        let finite = PhaseRetrieval::new(rows.view(), b.view())?;
        let stream = PhaseRetrieval::stream(
            dim,
            Source::generator(|_, row| {
                let i = next.load(Ordering::Relaxed);
                next.store(if i + 1 == b.len() { 0 } else { i + 1 }, Ordering::Relaxed);
                row.copy_from_slice(rows.row(i).as_slice()?);
                Some(b[i])
            }),
        )?;
        let mut solver = Online::new(&stream, &SolveOptions::new())?;
        let mut driver = OnlineRmba::new(&stream, ProxLinear, x0, &options)?;
        let batches = || {
            (0..rounds).flat_map(|_| {
                rows.axis_chunks_iter(Axis(0), 1000).zip(b.axis_chunks_iter(Axis(0), 1000))
            })
        };
        let contestants: &mut [&mut dyn FnMut() -> Result<()>] = &mut [
            &mut || rmba(&finite, ProxLinear, x0, &options).map(drop),
            &mut || rmba(&stream, ProxLinear, x0, &options).map(drop),
            &mut || batches().try_for_each(|(rows, b)| solver.feed(rows, b)),
            &mut || batches().try_for_each(|(rows, b)| driver.feed(rows, b)),
        ];
        let mut least = [f64::MAX; 4];
        for k in (0..least.len()).cycle().take(8 * least.len()) {
            let began = Instant::now();
            contestants[k]()?;
            least[k] =
                least[k].min(1e9 * began.elapsed().as_secs_f64() / (rounds * b.len()) as f64);
        }
        println!("| {dim} | {noise} | {} |", least.map(|time| format!("{time:.0} ns")).join(" | "));
    }
    header("samples, heap in KiB, its peak since the row above, error");
    let scenario =
        Scenario { noise: 0.1, ..Scenario::new(Kind::Regression, Design::Gaussian, 10, 0) };
    let (rng, before) = (&mut Generator::seed_from_u64(0), HEAP.current_usage());
    let mut solver = scenario.online(&SolveOptions::new())?;
    HEAP.reset_peak_usage();
    for batch in 1..=1_000_000u32 {
        let (rows, b, _) = scenario.batch(100, rng);
        solver.feed(rows.view(), b.view())?;
        if batch == 100u32.pow(batch.ilog(100)) && batch > 1 {
            let [now, peak] =
                [HEAP.current_usage(), HEAP.peak_usage()].map(|bytes| (bytes - before) / 1024);
            println!(
                "| {batch}00 | {now} | {peak} | {:.1e} |",
                scenario.error(&solver.solution().point)
            );
            HEAP.reset_peak_usage();
        }
    }
    Ok(())
}

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    let arguments = Arguments::parse();
    let seeds = arguments.first_seed..arguments.first_seed + arguments.seeds;
    for table in &arguments.tables {
        match table.as_str() {
            "estimated" => estimated(&arguments, &seeds)?,
            "exact" => exact(&seeds)?,
            "noisy" => noisy(&seeds)?,
            "cost" => cost()?,
            other => return Err(format!("there is no table `{other}`").into()),
        }
    }
    Ok(())
}
