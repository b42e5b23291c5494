//! Redraws the papers' figures, and one of our own, as SVG with the numbers as CSV.

mod better_models;
mod figure;
mod incremental;
mod ours;
mod sharp;
mod step_decay;
#[path = "../support/mod.rs"]
mod support;
mod talk;

use figure::Panel;
use indicatif::ProgressBar;
use rayon::prelude::*;
use std::{path::PathBuf, time::Instant};
use support::mnist::Digits;
use support::{Outcome, naming};

type Draw = fn(&Context) -> Outcome<Vec<Panel>>;

const FIGURES: [(&str, Draw); 15] = [
    ("step-decay-2", |context| step_decay::convergence(context, false)),
    ("step-decay-3", |context| step_decay::convergence(context, true)),
    ("step-decay-4", step_decay::hadamard_batches),
    ("step-decay-5", |context| {
        step_decay::sensitivity(context, support::experiment::Task::PhaseRetrieval)
    }),
    ("step-decay-6", |context| {
        step_decay::sensitivity(context, support::experiment::Task::BlindDeconvolution)
    }),
    ("step-decay-7", step_decay::against_dual_averaging),
    ("sharp-1", sharp::polyak),
    ("sharp-2", sharp::constant),
    ("sharp-3", sharp::geometric),
    ("incremental-grids", incremental::success_grids),
    ("incremental-stochastic", incremental::against_stochastic),
    ("better-models-1", better_models::phase_retrieval),
    ("better-models-2", better_models::completion),
    ("line-search", talk::line_search_against_sgd),
    ("solve-success", ours::success_rates),
];

/// Redraws the papers' figures as SVG, with their numbers as CSV.
#[derive(clap::Parser)]
struct Arguments {
    #[arg(default_value = "all", value_parser = clap::builder::PossibleValuesParser::new(FIGURES.iter().map(|figure| figure.0).chain(["all"])))]
    name: String,
    /// Use the papers' sizes and repeats, which takes hours, and days for step-decay-4.
    #[arg(long)]
    full: bool,
    /// The folder of the MNIST files, gzipped or not [default: made-up images]
    #[arg(long, value_name = "DIR")]
    mnist: Option<PathBuf>,
    #[arg(long, value_name = "DIR", default_value = "figures")]
    out: PathBuf,
}

/// What every figure is given.
pub struct Context {
    full: bool,
    digits: Digits,
    /// What to call the digits in a title.
    digits_name: &'static str,
    bar: ProgressBar,
}

impl Context {
    fn size<T>(&self, quick: T, full: T) -> T {
        if self.full { full } else { quick }
    }

    /// Runs a job for each item in parallel, under the progress bar.
    fn each<I: Send, T: Send>(
        &self,
        items: impl IntoIterator<Item = I>,
        job: impl Fn(I) -> Outcome<T> + Sync,
    ) -> Outcome<Vec<T>> {
        let items: Vec<I> = items.into_iter().collect();
        self.bar.inc_length(items.len() as u64);
        items
            .into_par_iter()
            .with_max_len(1)
            .map(|item| job(item).inspect(|_| self.bar.inc(1)))
            .collect()
    }
}

fn reproduce(Arguments { name, full, mnist, out }: Arguments) -> Outcome<sharpopt::Status> {
    let digits_name = if mnist.is_some() { "MNIST" } else { "made-up digits" };
    let context = Context {
        full,
        digits: Digits::load(mnist.as_deref(), "train", 10_000)?,
        digits_name,
        bar: support::progress_bar(0),
    };
    naming(&out, std::fs::create_dir_all(&out))?;
    let (began, wanted) = (
        Instant::now(),
        FIGURES.iter().filter(|figure| name == "all" || name == figure.0).collect::<Vec<_>>(),
    );
    for (number, (name, draw)) in wanted.iter().enumerate() {
        let (figure_began, [svg, csv]) =
            (Instant::now(), ["svg", "csv"].map(|ending| out.join(format!("{name}.{ending}"))));
        support::output::check_writable(&svg)?;
        context.bar.reset();
        context.bar.set_length(0);
        context.bar.set_message(format!("{name} ({} of {})", number + 1, wanted.len()));
        let panels = draw(&context)?;
        support::output::write_all(&[
            (&svg, figure::svg(&panels)?.as_bytes()),
            (&csv, figure::csv(&panels).as_bytes()),
        ])?;
        context.bar.suspend(|| {
            println!("{} in {:.1} s", svg.display(), figure_began.elapsed().as_secs_f64())
        });
    }
    context.bar.finish_and_clear();
    println!("figures={} seconds={:.6}", wanted.len(), began.elapsed().as_secs_f64());
    Ok(sharpopt::Status::Completed)
}

fn main() -> std::process::ExitCode {
    support::run(reproduce)
}
