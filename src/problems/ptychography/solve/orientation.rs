//! Finds how the positions are turned against the detector, and the probe to start from.

use super::super::Ptychography;
use super::super::arrangement::{Arrangement, Turn};
use super::super::probe::{defocus, is_diverging, likeness, twin};
use super::pilot::{EXPLAINS_LITTLE, Pilot, Trial};
use super::setup::Setup;
use crate::{Complex, Real, Scalar};

/// The degrees between the rotations that are tried, and the least by which the best is then varied.
const COARSE_ANGLE: f64 = 15.0;
const FINEST_ANGLE: f64 = 0.4;
/// The standard errors by which one angle must lead another.
const SURE: f64 = 4.0;
/// A probe that is so like its twin cannot tell a scan from its reflection through a point.
const SYMMETRIC: f64 = 0.8;

/// In radians at the light's root-mean-square radius.
const CURVATURES: [f64; 2] = [0.6, -0.6];

struct Search<'s, 't, 'a, 'r, T: Real> {
    pilot: &'s Pilot<'t, 'a, 'r, T>,
    /// The best trial of each turn that has been tried, with the given one first.
    trials: Vec<Trial<T>>,
}

/// Takes the trial of what was given. Each stage is more costly than the last, and is spared if a turn already stands out.
pub(super) fn orient<T: Real>(
    given: &Ptychography<'_, T>,
    pilot: &Pilot<'_, '_, '_, T>,
    first: Trial<T>,
    used: &[usize],
) -> Trial<T>
where
    Complex<T>: Scalar,
{
    let guess = first.setup.probe.clone();
    let mode = &guess[..given.patterns.len()];
    let is_free = !given.is_probe_fixed;
    let has_guess = given.given_modes > 0 && !(given.is_fourier && is_free);
    let tells_twins = has_guess && likeness(mode, &twin(mode, mode.len())) < SYMMETRIC;
    let mut has_twins = given.optics.near.is_none() && is_free && !tells_twins;
    let mut probes = if has_guess { vec![guess.clone()] } else { given.likely_probes(used) };
    let mut search = Search { pilot, trials: vec![first] };

    // Under a probe without curvature, an object can hardly be told from its twin.
    for phase in CURVATURES.into_iter().filter(|_| has_guess && has_twins) {
        let mut curved = guess.clone();
        defocus(&mut curved, given.optics.scan.window, phase);
        probes.push(curved);
    }
    let own = probes.len();
    search.try_all(&[Turn::NONE], &probes[1..], true);
    if !given.is_fourier
        && search.beats_mirrors()
        && let Some(dip) = Dip::about(pilot, &search.best())
    {
        return if dip.is_centred { search.best() } else { refined(pilot, search.best().setup) };
    }
    search.try_all(&turns(90.0, has_twins)[1..], &probes, true);
    if given.is_fourier {
        return search.best();
    }
    if has_guess && is_free {
        has_twins = given.is_far();
        probes.extend(given.likely_probes(used));
        let doubted = if search.stands_out() {
            vec![search.best().setup.arrangement.turn]
        } else {
            turns(90.0, has_twins)
        };
        search.try_all(&doubted, &probes[own..], false);
    }
    if !search.stands_out() && given.is_far() && is_free {
        search.try_all(&turns(90.0, has_twins), &given.pinholes(), true);
    }
    let mut oblique = turns(COARSE_ANGLE, has_twins);
    oblique.retain(|turn| !turn.is_square());
    if search.stands_out() {
        // A turn of the wrong hand is half right at any angle, and so stands out from those of the right hand that are far off.
        let best = search.best();
        let is_settled = Dip::about(pilot, &best).is_some();
        let is_mirrored = best.setup.arrangement.turn.is_mirrored();
        oblique.retain(|turn| !is_settled && turn.is_mirrored() != is_mirrored);
    }
    search.try_all(&oblique, &probes, true);
    // A probe between two line foci casts a shadow that is mirrored.
    let turn = search.best().setup.arrangement.turn;
    if turn.is_mirrored() && given.is_far() && is_free {
        search.try_all(&[Turn::NONE], &given.probes_of_form(used, turn), true);
    }
    let mut best = search.best();
    let is_square = best.setup.arrangement.turn.is_square();
    if !(is_square && Dip::about(pilot, &best).is_some_and(|dip| dip.is_centred)) {
        best = refined(pilot, best.setup);
    }
    if has_twins {
        prefer_twin(Some(mode).filter(|_| tells_twins), &mut best, given.optics.scan.window);
    }
    best
}

/// The rotations that are a `step` apart, with and without a mirror, beginning with no turn at all. Where `twins` fit
/// alike, half a circle holds them all.
fn turns(step: f64, twins: bool) -> Vec<Turn> {
    let count = (if twins { 180.0 } else { 360.0 } / step) as u32;
    (0..count)
        .flat_map(|k| [false, true].map(|is_mirrored| Turn::new(step * f64::from(k), is_mirrored)))
        .collect()
}

impl<T: Real> Search<'_, '_, '_, '_, T>
where
    Complex<T>: Scalar,
{
    fn trial(&self, turn: Turn, probe: &[Complex<T>]) -> Trial<T> {
        let arrangement = Arrangement { turn, moves: Vec::new() };
        self.pilot.try_out(Setup {
            arrangement,
            probe: probe.to_vec(),
            ..self.trials[0].setup.clone()
        })
    }

    /// A probe replaces its turn's earlier one if it is clearly better or, where `any_gain` will do, better at all.
    fn try_all(&mut self, turns: &[Turn], probes: &[Vec<Complex<T>>], any_gain: bool) {
        for &turn in turns {
            let Some(new) = Trial::best(probes.iter().map(|probe| self.trial(turn, probe))) else {
                return;
            };
            match self.trials.iter_mut().find(|old| old.setup.arrangement.turn == turn) {
                Some(old) if new.beats(old) || (any_gain && new.loss() < old.loss()) => *old = new,
                Some(_) => {}
                None => self.trials.push(new),
            }
        }
    }

    fn best(&self) -> Trial<T> {
        self.trials[0].clone().or_better(self.trials[1..].iter().cloned())
    }

    /// Whether the best turn beats every other, but for its twin.
    fn stands_out(&self) -> bool {
        let best = self.best();
        let turn = best.setup.arrangement.turn;
        let is_rival =
            |other: &&Trial<T>| ![turn, turn.times(-1.0)].contains(&other.setup.arrangement.turn);
        best.unexplained < EXPLAINS_LITTLE
            && self.trials.iter().filter(is_rival).all(|other| best.beats(other))
    }

    /// Whether the given positions beat their mirror images. Mirrored positions are right along the mirror's
    /// axis, which can explain half of the patterns.
    fn beats_mirrors(&self) -> bool {
        let given = &self.trials[0];
        let beats_mirror =
            |degrees: f64| given.beats(&self.trial(Turn::new(degrees, true), &given.setup.probe));
        given.unexplained < EXPLAINS_LITTLE
            && [0.0, 180.0, 90.0, 270.0].into_iter().all(beats_mirror)
    }
}

fn rotated<T: Real>(pilot: &Pilot<'_, '_, '_, T>, setup: &Setup<T>, by: f64) -> Trial<T>
where
    Complex<T>: Scalar,
{
    let turn = setup.arrangement.turn;
    let mut setup = setup.clone();
    setup.arrangement.turn = Turn::new(turn.degrees() + by, turn.is_mirrored());
    pilot.try_out(setup)
}

/// The lowest point of the parabola through three losses, in steps from the middle one; NaN if it has none.
fn vertex<T>(middle: &Trial<T>, [low, high]: &[Trial<T>; 2]) -> f64 {
    let bend = low.loss() + high.loss() - 2.0 * middle.loss();
    if bend > 0.0 { 0.5 * (low.loss() - high.loss()) / bend } else { f64::NAN }
}

/// A deep dip of the loss between slight rotations to either side.
struct Dip {
    /// Whether the frames cannot tell which side is the lower.
    is_centred: bool,
}

impl Dip {
    fn about<T: Real>(pilot: &Pilot<'_, '_, '_, T>, trial: &Trial<T>) -> Option<Self>
    where
        Complex<T>: Scalar,
    {
        const DEEP: f64 = 0.1;
        // Under a crude guess of the probe the dip is shallow.
        let middle = pilot.try_out(trial.continued());
        let [low, high] =
            [-0.5, 0.5].map(|share| rotated(pilot, &middle.setup, share * COARSE_ANGLE));
        let is_deep = low.loss().min(high.loss()) > middle.loss() + DEEP;
        is_deep.then(|| Dip { is_centred: low.lead(&high).abs() < SURE })
    }
}

/// The setup's trial at its best angle. It leaves a right angle only for one that is clearly better.
fn refined<T: Real>(narrow: &Pilot<'_, '_, '_, T>, setup: Setup<T>) -> Trial<T>
where
    Complex<T>: Scalar,
{
    /// As a share of what is explained, which a search's luck does not reach.
    const MARGIN: f64 = 0.015;
    const MOST_ROUNDS: usize = 10;
    let pilot = &narrow.broadened(&setup);
    let first = pilot.try_out(setup);
    let mut best = first.clone();
    let mut step = 0.5 * COARSE_ANGLE;
    for _ in 0..MOST_ROUNDS {
        let sides = [-step, step].map(|by| rotated(pilot, &best.setup, by));
        // Where the frames cannot tell the sides from the middle, a narrower step would show only noise.
        if sides.iter().all(|side| best.lead(side).abs() < 0.5 * SURE) {
            break;
        }
        let at = vertex(&best, &sides);
        let is_between = at.abs() < 1.0;
        let downhill = (sides[0].loss() - sides[1].loss()).signum();
        best = rotated(pilot, &best.setup, step * if is_between { at } else { downhill });
        step *= if is_between { 0.4 } else { 1.0 };
        if step < FINEST_ANGLE {
            break;
        }
    }
    let has_moved =
        (best.setup.arrangement.turn.degrees() - first.setup.arrangement.turn.degrees()).abs()
            > 2.0 * FINEST_ANGLE;
    let is_clear = best.lead(&first) > SURE && best.loss() < (1.0 + MARGIN) * first.loss();
    let is_better =
        is_clear || (!first.setup.arrangement.turn.is_square() && best.loss() < first.loss());
    narrow.try_out(if has_moved && is_better { best.setup } else { first.setup })
}

/// A far-field scan and its twin fit alike. This takes the one that is more like a `guess` that can tell; or else the one that
/// turns the positions less; or else the one with the specimen behind the focus.
fn prefer_twin<T: Real>(guess: Option<&[Complex<T>]>, best: &mut Trial<T>, window: [usize; 2])
where
    Complex<T>: Scalar,
{
    let len = window[0] * window[1];
    let turn = best.setup.arrangement.turn;
    let Some(found) = best.probe.get(..len) else { return };
    let is_twin_better = match guess {
        _ if turn == Turn::NONE => false,
        Some(guess) => likeness(&twin(found, len), guess) > likeness(found, guess),
        None if !turn.is_mirrored() && turn.degrees().abs() < 45.0 => false,
        None if !turn.is_mirrored() && turn.degrees().abs() > 135.0 => true,
        None => !is_diverging(found, window),
    };
    if is_twin_better {
        best.setup.arrangement.turn = turn.times(-1.0);
        best.setup.probe = twin(&best.setup.probe, len);
    }
}
