//! Your own model: prox-linear steps that give up on residuals too large to be honest.

use sharpopt::models::{Approximation, Model, ProxLinear, Sample};
use sharpopt::{IncrementalOptions, incremental, problems::PhaseRetrieval, synthetic};

/// Scales the model |ℓ| down as the residual passes `trusted`.
struct Sceptical {
    trusted: f64,
}

impl Model for Sceptical {
    fn approximate(&self, sample: &Sample) -> Approximation {
        let weight = 1.0 / (1.0 + (sample.residual() / self.trusted).powi(2));
        Approximation::kinked(0.0, -weight, weight)
    }
}

fn main() -> sharpopt::Result<()> {
    let data = synthetic::phase_retrieval::<f64>(100, 800, 0.35, 1)?;
    let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
    let (x0, options) = (problem.initialize(0)?, IncrementalOptions::new(5e-3, 0.85, 120));

    let built_in = incremental(&problem, ProxLinear, x0.view(), &options)?;
    println!(
        "prox-linear: distance {:.1e}",
        problem.distance(built_in.point.view(), data.signal.view())?
    );

    let own = incremental(&problem, Sceptical { trusted: 0.5 }, x0.view(), &options)?;
    println!(
        "distance={:e} samples={}",
        problem.distance(own.point.view(), data.signal.view())?,
        own.samples
    );
    Ok(())
}
