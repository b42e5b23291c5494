//! Looks for the cause of a poor fit in the positions: their unit, or their pairing with the frames.
//!
//! Neither is mended. A wrong scale can pass for another defocus, and where a frame was lost cannot be seen in a patch.

use super::pilot::{FEWEST_FRAMES, Pilot, Trial};
use super::session::Task;
use super::setup::Setup;
use crate::{Complex, Real, Scalar};
use std::iter::once;

/// A rival must leave at most this share of what the given positions leave unexplained.
const FAR_BETTER: f64 = 0.6;
/// The share of a featureless object's loss that a scan with wrong positions does not get below.
const POOR: f64 = 0.3;
/// An error of scale, as a logarithm, that leaves a picture worth having.
const SLIGHT: f64 = 0.08;

/// The reason, if another reading predicts far better than the `setup` does with the probe that the solve `found`. A fit that
/// `has_failed` or predicts poorly is searched widely, and any other only for a scale near its own.
pub(super) fn refutation<T: Real>(
    task: &Task<'_, '_, T>,
    setup: &Setup<T>,
    found: Vec<Complex<T>>,
    has_failed: bool,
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
    // Whichever frame was lost, the last ones are out of step.
    let late =
        if given.is_fourier { [0.0; 2] } else { scan.place(used[used.len() - 1 - used.len() / 8]) };
    let pilot = Pilot::new(task, setup, late);
    let in_step = pilot.try_out(solved.clone());
    let is_late_poor = has_failed || in_step.unexplained > POOR;
    if is_late_poor {
        let in_step = in_step.or_better(once(pilot.try_out(setup.clone())));
        for (slip, cause) in [(1, "next position; a frame"), (-1, "previous position; a position")]
        {
            if [setup, &solved]
                .into_iter()
                .any(|setup| refutes(&pilot.try_slipped(setup.clone(), slip), &in_step))
            {
                return Some(format!(
                    "the last frames fit far better at the {cause} is missing from the list, or there is one too many"
                ));
            }
        }
    }

    // In the wrong unit no patch would predict well.
    let pilot = Pilot::new(task, setup, given.middle());
    let as_solved = pilot.try_out(solved);
    let is_poor = has_failed || (is_late_poor && as_solved.unexplained > POOR);
    let as_given = as_solved.or_better(is_poor.then(|| pilot.try_out(setup.clone())).into_iter());
    let scaled = |factor: f64, probes: &[Vec<Complex<T>>]| {
        let trials = probes.iter().map(|probe| {
            let mut rival = Setup { probe: probe.clone(), ..setup.clone() };
            rival.arrangement.turn = setup.arrangement.turn.times(factor);
            rival.arrangement.moves.clear();
            pilot.try_out(rival)
        });
        Some(Scaled { factor, trial: Trial::best(trials)? })
    };
    let mut best = Scaled { factor: 1.0, trial: as_given.clone() };
    if is_poor {
        let probes = if given.given_modes == 0 {
            given.likely_probes(&used)
        } else {
            vec![setup.probe.clone()]
        };
        // Steps from a third of a window down to a fiftieth.
        let widest = scan.window[0].min(scan.window[1]) as f64 / (3.0 * scan.step());
        let factors = (0..13).map(|k| widest / 1.26f64.powi(k)).filter(|factor| factor.is_normal());
        best = factors.filter_map(|factor| scaled(factor, &probes)).fold(best, Scaled::or_lower);
    }
    for step in [1.15, 1.15, 1.15, 1.07, 1.035f64] {
        let Scaled { factor, trial } = &best;
        let beside = |by: f64| {
            scaled(
                factor * by,
                &[if given.is_far() {
                    given.refocused(&trial.probe, by)
                } else {
                    trial.probe.clone()
                }],
            )
        };
        if trial.probe.is_empty() {
            return None;
        }
        best =
            [beside(step.recip()), beside(step)].into_iter().flatten().fold(best, Scaled::or_lower);
        if best.factor == 1.0 {
            return None;
        }
    }
    if best.factor.ln().abs() <= SLIGHT || !refutes(&best.trial, &as_given) {
        return None;
    }
    let factor = match best.factor {
        factor @ 0.01..100.0 => format!("{factor:.2}"),
        factor => format!("{factor:.1e}"),
    };
    Some(format!(
        "the positions fit far better when multiplied by about {factor}; check their unit, and the geometry that gives the size of a pixel"
    ))
}

fn refutes<T>(rival: &Trial<T>, standard: &Trial<T>) -> bool {
    rival.beats(standard) && rival.unexplained < FAR_BETTER * standard.unexplained.min(1.0)
}

struct Scaled<T> {
    factor: f64,
    trial: Trial<T>,
}

impl<T> Scaled<T> {
    fn or_lower(self, other: Self) -> Self {
        if other.trial.loss() < self.trial.loss() { other } else { self }
    }
}
