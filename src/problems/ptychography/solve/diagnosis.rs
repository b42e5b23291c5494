//! Looks for the cause of a poor fit in the positions: their unit, or their pairing with the frames.
//!
//! Neither is mended. A wrong scale can pass for another defocus, and where a frame was lost cannot be seen in a patch.

use super::pilot::{FEWEST_FRAMES, Pilot, Trial};
use super::session::Task;
use super::setup::Setup;
use crate::{Complex, Real, Scalar};

/// A rival must leave at most this share of what the given positions leave unexplained.
const FAR_BETTER: f64 = 0.6;

/// The reason, if another reading predicts far better than the `setup` does with the probe that the solve `found`.
pub(super) fn refutation<T: Real>(
    task: &Task<'_, '_, T>,
    setup: &Setup<T>,
    found: Vec<Complex<T>>,
) -> Option<String>
where
    Complex<T>: Scalar,
{
    let given = task.given;
    let scan = &given.optics.scan;
    let used = Vec::from_iter(given.all_frames().into_iter().filter(|&k| setup.uses(k)));
    if used.len() < FEWEST_FRAMES {
        return None;
    }
    let solved = Setup { probe: found, ..setup.clone() };
    let standard = |pilot: &Pilot<'_, '_, '_, T>| {
        pilot.try_out(solved.clone()).or_better([pilot.try_out(setup.clone())].into_iter())
    };
    let refutes = |rival: &Trial<T>, standard: &Trial<T>| {
        rival.beats(standard) && rival.unexplained < FAR_BETTER * standard.unexplained.min(1.0)
    };

    // Whichever frame was lost, the last ones are out of step.
    let late =
        if given.is_fourier { [0.0; 2] } else { scan.place(used[used.len() - 1 - used.len() / 8]) };
    let pilot = Pilot::new(task, setup, late);
    let in_step = standard(&pilot);
    for (slip, cause) in [(1, "next position; a frame"), (-1, "previous position; a position")] {
        if [setup, &solved]
            .into_iter()
            .any(|setup| refutes(&pilot.try_slipped(setup.clone(), slip), &in_step))
        {
            return Some(format!(
                "the last frames fit far better at the {cause} is missing from the list, or there is one too many"
            ));
        }
    }

    let pilot = Pilot::new(task, setup, given.middle());
    let mut probes = vec![setup.probe.clone()];
    if given.given_modes == 0 {
        probes = given.likely_probes(&used);
    }
    let scaled = |factor: f64| {
        let trials = probes.iter().map(|probe| {
            let mut rival = Setup { probe: probe.clone(), ..setup.clone() };
            rival.arrangement.turn = setup.arrangement.turn.times(factor);
            rival.arrangement.moves.clear();
            pilot.try_out(rival)
        });
        Some((factor, trials.min_by(|a, b| a.loss().total_cmp(&b.loss()))?))
    };
    // Steps from a third of a window down to a fiftieth.
    let widest = scan.window[0].min(scan.window[1]) as f64 / (3.0 * scan.step());
    let by_loss = |a: &(f64, Trial<T>), b: &(f64, Trial<T>)| a.1.loss().total_cmp(&b.1.loss());
    let mut best = (0..13)
        .map(|k| widest / 1.26f64.powi(k))
        .filter(|factor| factor.is_normal())
        .filter_map(scaled)
        .min_by(by_loss)?;
    for step in [1.08, 1.04f64] {
        best = [best.0 / step, best.0 * step]
            .into_iter()
            .filter_map(scaled)
            .chain([best])
            .min_by(by_loss)?;
    }
    let (factor, rival) = best;
    (factor.ln().abs() > 0.1 && refutes(&rival, &standard(&pilot))).then(|| {
        let factor = if (0.01..100.0).contains(&factor) { format!("{factor:.2}") } else { format!("{factor:.1e}") };
        format!("the positions fit far better when multiplied by about {factor}; check their unit, and the geometry that gives the size of a pixel")
    })
}
