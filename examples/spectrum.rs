//! Fits two overlapping lines on a sloping background, in a spectrum that cosmic rays have hit, and draws the fit.

mod support;

use clap::Parser;
use plotters::prelude::*;
use rand_distr::Poisson;
use sharpopt::ndarray::{Array1, array};
use sharpopt::problems::BatchResiduals;
use sharpopt::rand::{RngExt, SeedableRng};
use sharpopt::{Generator, Solution, Status};
use std::path::PathBuf;
use std::process::ExitCode;
use support::Outcome;

const CHANNELS: usize = 400;
const NAMES: [&str; 8] =
    ["height 1", "centre 1", "width 1", "height 2", "centre 2", "width 2", "background", "slope"];
const TRUTH: [f64; 8] = [900.0, 170.0, 12.0, 400.0, 215.0, 20.0, 60.0, 0.1];

/// Fits a spectrum with spikes, and draws it.
#[derive(Parser)]
struct Arguments {
    /// The share of the channels that are spikes.
    #[arg(long, default_value_t = 0.1)]
    spikes: f64,
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The picture.
    #[arg(long, default_value = "spectrum.svg")]
    out: PathBuf,
}

/// Two Lorentzian lines and a straight background.
fn spectrum(x: &[f64], channel: usize) -> f64 {
    let at = channel as f64;
    let line = |line: &[f64]| line[0] / (1.0 + ((at - line[1]) / line[2]).powi(2));
    line(&x[..3]) + line(&x[3..6]) + x[6] + x[7] * at
}

fn fit(counts: &Array1<f64>) -> sharpopt::Result<Solution<f64>> {
    let problem = BatchResiduals::new(NAMES.len(), CHANNELS, |x: &[f64], residuals| {
        for (channel, residual) in residuals.iter_mut().enumerate() {
            *residual = spectrum(x, channel) - counts[channel];
        }
        Ok(())
    })?;
    let guess = array![500.0, 160.0, 10.0, 500.0, 230.0, 10.0, 0.0, 0.0];
    // The measurements show it that these are counts, whose noise grows with them.
    problem.measurements(counts.view())?.solve(guess.view())
}

fn measure(arguments: &Arguments) -> Outcome<Array1<f64>> {
    let rng = &mut Generator::seed_from_u64(arguments.seed);
    let count = |channel: usize| {
        let spike = if rng.random::<f64>() < arguments.spikes {
            rng.random_range(200.0..1500.0)
        } else {
            0.0
        };
        Ok(rng.sample(Poisson::new(spectrum(&TRUTH, channel) + spike)?))
    };
    (0..CHANNELS).map(count).collect()
}

fn draw(counts: &Array1<f64>, solution: &Solution<f64>) -> Outcome<String> {
    let mut svg = String::new();
    let page = SVGBackend::with_string(&mut svg, (800, 450)).into_drawing_area();
    page.fill(&WHITE)?;
    let top = 1.05 * counts.fold(0.0, |top, &count| count.max(top));
    let mut chart = ChartBuilder::on(&page)
        .caption("The fit, with its outliers in orange", ("sans-serif", 16))
        .margin(16)
        .x_label_area_size(40)
        .y_label_area_size(60)
        .build_cartesian_2d(0..CHANNELS, 0.0..top)?;
    chart.configure_mesh().disable_mesh().x_desc("channel").y_desc("counts").draw()?;
    chart.draw_series(counts.iter().enumerate().map(|(channel, &count)| {
        let colour = if solution.outliers.contains(&channel) {
            RGBColor(230, 159, 0)
        } else {
            RGBColor(130, 130, 130)
        };
        Circle::new((channel, count), 2, colour.filled())
    }))?;
    let point = solution.point.to_vec();
    let curve = (0..CHANNELS).map(|channel| (channel, spectrum(&point, channel)));
    chart.draw_series(LineSeries::new(curve, RGBColor(0, 114, 178).stroke_width(2)))?;
    page.present()?;
    drop((chart, page));
    Ok(svg)
}

fn run(arguments: Arguments) -> Outcome<Status> {
    if !(0.0..=1.0).contains(&arguments.spikes) {
        return Err(
            format!("--spikes is {}, but a share lies from 0 to 1", arguments.spikes).into()
        );
    }
    let counts = measure(&arguments)?;
    let solution = fit(&counts)?;
    for (j, name) in NAMES.iter().enumerate() {
        let error = solution.standard_errors.as_ref().map_or(f64::NAN, |errors| errors[j]);
        println!("{name:>10} {:8.3} ± {error:6.3}, truly {}", solution.point[j], TRUTH[j]);
    }
    let picture = draw(&counts, &solution)?;
    support::output::write_all(&[(&arguments.out, picture.as_bytes())])?;
    eprintln!("wrote {}", arguments.out.display());
    let Solution { status, outliers, passes, .. } = solution;
    println!("status={} outliers={} passes={passes:.0}", status.name(), outliers.len());
    Ok(status)
}

fn main() -> ExitCode {
    support::run(run)
}
