//! How often `solve` recovers the signal, over the number of measurements and of outliers.

use crate::Context;
use crate::figure::Panel;
use crate::support::Outcome;
use sharpopt::problems::{BlindDeconvolution, PhaseRetrieval};
use sharpopt::{Status, synthetic};

const DIM: usize = 100;

/// The status and the error, from the measurements per unknown, the outlier rate and a seed.
type Trial = fn(f64, f64, u64) -> sharpopt::Result<(Status, f64)>;

const PHASE_RETRIEVAL: Trial = |ratio, outliers, seed| {
    let data =
        synthetic::phase_retrieval::<f64>(DIM, (ratio * DIM as f64) as usize, outliers, seed)?;
    let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
    let solution = problem.solve()?;
    Ok((solution.status, problem.distance(solution.point.view(), data.signal.view())?))
};

const BLIND_DECONVOLUTION: Trial = |ratio, outliers, seed| {
    let data = synthetic::blind_deconvolution::<f64>(
        (DIM / 2, DIM / 2),
        (ratio * DIM as f64) as usize,
        outliers,
        seed,
    )?;
    let problem = BlindDeconvolution::new(data.a[0].view(), data.a[1].view(), data.b.view())?;
    let solution = problem.solve()?;
    Ok((solution.status, problem.distance(solution.point.view(), data.signal.view())?))
};

pub fn success_rates(context: &Context) -> Outcome<Vec<Panel>> {
    let (ratios, rates) = (
        vec![1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0],
        (0..=10).map(|k| f64::from(k) / 20.0).collect::<Vec<_>>(),
    );
    let seeds = context.size(10, 100);
    let panel = |(name, trial): (&str, Trial)| {
        let cells = rates.iter().flat_map(|&rate| ratios.iter().map(move |&ratio| (ratio, rate)));
        let values = context.each(cells, |(ratio, rate)| {
            let outcomes: Vec<_> =
                (0..seeds).map(|seed| trial(ratio, rate, seed)).collect::<Result<_, _>>()?;
            Ok(outcomes
                .iter()
                .filter(|(status, error)| *status == Status::Converged && *error <= 1e-9)
                .count() as f64
                / seeds as f64)
        })?;
        let (title, labels) = (
            format!("{name}, {DIM} unknowns: white always converges"),
            ["measurements per unknown", "outlier rate"],
        );
        Ok(Panel::Grid { title, labels, xs: ratios.clone(), ys: rates.clone(), values })
    };
    [("phase retrieval", PHASE_RETRIEVAL), ("blind deconvolution", BLIND_DECONVOLUTION)]
        .into_iter()
        .map(panel)
        .collect()
}
