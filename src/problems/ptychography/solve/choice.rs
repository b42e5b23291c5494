//! Chooses a setup by pilots. What the user gave stands unless another reading predicts held-out frames clearly better.

use super::super::guess::shadow;
use super::brightness::Brightness;
use super::leds;
use super::orientation::orient;
use super::pilot::{EXPLAINS_LITTLE, FEWEST_FRAMES, Pilot, Trial};
use super::session::Task;
use super::setup::Setup;
use crate::{Complex, Real, Scalar};

/// With a `warm_start`'s arrangement and probe, only what to leave out and to fit is chosen.
pub(super) fn choose<T: Real>(task: &Task<'_, '_, T>, warm_start: Option<Setup<T>>) -> Setup<T>
where
    Complex<T>: Scalar,
{
    let given = task.given;
    let is_warm = warm_start.is_some();
    let plain = warm_start.unwrap_or_else(|| Setup::as_given(given));
    // Until the positions and the probe are known, every fault is allowed for.
    let mut cautious = Setup { fits_gains: true, fits_background: true, ..plain.clone() };
    let mut strays = Vec::new();
    if task.settings.reject_outliers {
        let brightness = Brightness::measure(given);
        cautious.suspects = given.all_frames();
        cautious.suspects.retain(|&k| brightness.is_unlike(k));
        cautious.barred = brightness.half_lit();
        strays.extend(cautious.suspects.iter().filter(|&&k| brightness.is_stray(k)));
    }
    let used = Vec::from_iter(given.all_frames().into_iter().filter(|&k| cautious.uses(k)));
    if used.len() < FEWEST_FRAMES || given.optics.scan.is_one_spot() {
        return plain;
    } else if task.settings.reject_outliers && !given.is_fourier {
        cautious.shadow = shadow(&given.patterns, &used, given.is_far());
    }
    let pilot = Pilot::new(task, &cautious, given.middle());
    let mut best = pilot.try_out(cautious);
    if !is_warm {
        best = orient(given, &pilot, best, &used);
    }
    if given.is_fourier && !is_warm {
        let moved = leds::moved(task, &best.setup).map(|setup| pilot.try_out(setup));
        best = best.or_better(moved.into_iter());
    }
    let simplifications: [fn(&mut Setup<T>) -> bool; 5] = [
        |setup| !std::mem::take(&mut setup.shadow).is_empty(),
        |setup| !std::mem::take(&mut setup.barred).is_empty(),
        // Most scans need neither.
        |setup| std::mem::take(&mut setup.fits_gains) & std::mem::take(&mut setup.fits_background),
        |setup| std::mem::take(&mut setup.fits_gains),
        |setup| std::mem::take(&mut setup.fits_background),
    ];
    for simplify in simplifications {
        let mut simpler = best.setup.clone();
        if simplify(&mut simpler) {
            let trial = pilot.try_out(simpler);
            // A pilot that explains nothing is no reason to drop a precaution.
            if !best.beats(&trial)
                && (trial.unexplained < EXPLAINS_LITTLE || trial.setup.shadow == best.setup.shadow)
            {
                best = trial;
            }
        }
    }
    weigh_suspects(task, best, strays)
}

/// Dark and bright frames are the specimen's doing, unless they spoil the prediction of their neighbours or are among the `strays`.
fn weigh_suspects<T: Real>(task: &Task<'_, '_, T>, best: Trial<T>, strays: Vec<usize>) -> Setup<T>
where
    Complex<T>: Scalar,
{
    let continued = best.continued();
    let setup = best.setup;
    let scan = &task.given.optics.scan;
    let Some(&suspect) = setup.suspects.iter().filter(|k| !strays.contains(k)).min_by_key(|&&k| {
        let middle = task.given.middle();
        (scan.place(k)[0] - middle[0]).hypot(scan.place(k)[1] - middle[1]) as usize
    }) else {
        return setup;
    };
    let centre = if task.given.is_fourier { [0.0; 2] } else { scan.place(suspect) };
    // An opaque part is far from a flat start, and would spoil a probe that did not wait for it to darken.
    let pilot = Pilot::new(task, &setup, centre).with_waiting_probe();
    // Gains would hide a blank frame.
    let [with, without] = [strays.clone(), setup.suspects.clone()]
        .map(|suspects| pilot.try_out(Setup { suspects, fits_gains: false, ..continued.clone() }));
    if without.beats(&with) { setup } else { Setup { suspects: strays, ..setup } }
}
