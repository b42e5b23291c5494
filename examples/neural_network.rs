//! A small ELU network as a user's own loss: how three methods bear a wrong step size.

mod support;

use rayon::prelude::*;
use sharpopt::models::{Clipped, Subgradient};
use sharpopt::ndarray::ArrayView1;
use sharpopt::problems::{Custom, Terms, check_subgradient};
use sharpopt::{AdagradOptions, AproxOptions, Order, Status, adagrad, aprox, synthetic};
use std::{path::PathBuf, time::Instant};
use support::{Outcome, mnist::Digits};

const HIDDEN: usize = 32;
const CLASSES: usize = 10;
const BATCH: usize = 20;
const STEPS: [f64; 7] = [1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3];
const METHODS: [&str; 3] = ["sgd", "truncated", "truncated_adagrad"];

/// Trains a network with SGD, the truncated model and truncated AdaGrad over a range of steps.
#[derive(clap::Parser)]
struct Arguments {
    /// The folder of the MNIST files, gzipped or not [default: made-up images]
    #[arg(long, value_name = "DIR")]
    mnist: Option<PathBuf>,
    #[arg(long, default_value_t = 2)]
    epochs: usize,
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

/// Each term is the mean cross-entropy of a mini-batch. A point holds a row of `HIDDEN` weights for
/// each pixel and for a bias, and then a row of `CLASSES` weights for each hidden unit and for a bias.
#[derive(Clone, Copy)]
struct Network<'a>(&'a Digits);

impl Network<'_> {
    fn first_layer_len(&self) -> usize {
        (self.0.pixels.ncols() + 1) * HIDDEN
    }

    /// The lit pixels of an image, and the bias.
    fn inputs(&self, image: usize) -> impl Iterator<Item = (usize, f64)> {
        let pixels = self.0.pixels.row(image).into_iter().chain(&[255]).enumerate();
        pixels
            .filter(|(_, pixel)| **pixel > 0)
            .map(|(j, &pixel)| (j * HIDDEN, f64::from(pixel) / 255.0))
    }

    fn forward(&self, image: usize, x: &[f64]) -> ([f64; HIDDEN + 1], [f64; CLASSES]) {
        let (mut hidden, mut scores) = ([0.0; HIDDEN + 1], [0.0; CLASSES]);
        self.inputs(image).for_each(|(at, input)| add(&mut hidden[..HIDDEN], input, &x[at..]));
        hidden = hidden.map(|sum| if sum > 0.0 { sum } else { sum.exp_m1() });
        hidden[HIDDEN] = 1.0;
        hidden
            .iter()
            .zip(x[self.first_layer_len()..].chunks(CLASSES))
            .for_each(|(&unit, row)| add(&mut scores, unit, row));
        (hidden, scores)
    }

    fn accuracy(&self, x: &[f64]) -> f64 {
        let is_right = |&(image, &label): &(usize, &u8)| {
            let scores = self.forward(image, x).1;
            (0..CLASSES).all(|class| {
                class == usize::from(label) || scores[class] < scores[usize::from(label)]
            })
        };
        self.0.labels.iter().enumerate().filter(is_right).count() as f64
            / self.0.labels.len() as f64
    }
}

fn add(sums: &mut [f64], factor: f64, values: &[f64]) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
}

impl Terms<f64> for Network<'_> {
    fn dim(&self) -> usize {
        self.first_layer_len() + (HIDDEN + 1) * CLASSES
    }

    fn count(&self) -> usize {
        self.0.labels.len().div_ceil(BATCH)
    }

    fn evaluate(&self, batch: usize, x: &[f64], gradient: &mut [f64]) -> f64 {
        let images = batch * BATCH..self.0.labels.len().min((batch + 1) * BATCH);
        let (share, mut loss) = ((images.len() as f64).recip(), 0.0);
        let (first, second) = gradient.split_at_mut(self.first_layer_len());
        for image in images {
            let ((hidden, scores), label) =
                (self.forward(image, x), usize::from(self.0.labels[image]));
            let top = scores.into_iter().fold(f64::MIN, f64::max);
            let log_total = top + scores.iter().map(|score| (score - top).exp()).sum::<f64>().ln();
            loss += share * (log_total - scores[label]);
            let mut errors = scores.map(|score| share * (score - log_total).exp());
            errors[label] -= share;
            hidden
                .iter()
                .zip(second.chunks_mut(CLASSES))
                .for_each(|(&unit, row)| add(row, unit, &errors));
            // The ELU's slope is min(1, its value + 1).
            let back: [f64; HIDDEN] = std::array::from_fn(|k| {
                let row = &x[first.len() + k * CLASSES..];
                (hidden[k] + 1.0).min(1.0)
                    * errors.iter().zip(row).map(|(error, weight)| error * weight).sum::<f64>()
            });
            self.inputs(image).for_each(|(at, input)| add(&mut first[at..], input, &back));
        }
        loss
    }
}

fn compare(Arguments { mnist, epochs, seed }: Arguments) -> Outcome<Status> {
    let (train, test) = (
        Digits::load(mnist.as_deref(), "train", 10_000)?,
        Digits::load(mnist.as_deref(), "t10k", 2000)?,
    );
    if train.pixels.ncols() != test.pixels.ncols() {
        return Err("the train and t10k images differ in size".into());
    }
    let network = Network(&train);
    let x0 = synthetic::unit_vector::<f64>(network.dim(), seed)? * (HIDDEN as f64).sqrt();
    check_subgradient(&network, x0.view())?;
    let (problem, iterations) = (Custom::loss(network)?, epochs.saturating_mul(network.count()));
    let (bar, began) =
        (support::progress_bar((STEPS.len() * METHODS.len()) as u64), Instant::now());
    let accuracy = |run: usize| -> sharpopt::Result<f64> {
        let (step, x0): (f64, ArrayView1<f64>) = (STEPS[run / METHODS.len()], x0.view());
        let decaying = AproxOptions::new(step, 0.6, iterations).order(Order::Reshuffled).seed(seed);
        let solution = match run % METHODS.len() {
            0 => aprox(&problem, Subgradient, x0, &decaying)?,
            1 => aprox(&problem, Clipped::default(), x0, &decaying)?,
            _ => adagrad(
                &problem,
                Clipped::default(),
                x0,
                &AdagradOptions::new(step, iterations).order(Order::Reshuffled).seed(seed),
            )?,
        };
        bar.inc(1);
        Ok(Network(&test).accuracy(&solution.point.to_vec()))
    };
    let accuracies: Vec<f64> =
        (0..STEPS.len() * METHODS.len()).into_par_iter().map(accuracy).collect::<Result<_, _>>()?;
    bar.finish_and_clear();

    println!(
        "test accuracy after {epochs} epochs\n{:>8}{}",
        "step",
        METHODS.map(|name| format!("{name:>19}")).concat()
    );
    for (step, row) in STEPS.iter().zip(accuracies.chunks(METHODS.len())) {
        println!(
            "{step:>8}{}",
            row.iter().map(|accuracy| format!("{accuracy:>19.3}")).collect::<String>()
        );
    }
    for (method, name) in METHODS.iter().enumerate() {
        print!(
            "{name}={:.4} ",
            accuracies.iter().skip(method).step_by(METHODS.len()).copied().fold(0.0, f64::max)
        );
    }
    println!("seconds={:.6}", began.elapsed().as_secs_f64());
    Ok(Status::Completed)
}

fn main() -> std::process::ExitCode {
    support::run(compare)
}
