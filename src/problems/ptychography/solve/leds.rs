//! Moves each of a microscope's LEDs to the neighbouring pixel of the spectrum that explains its image best.

use super::passes::Passes;
use super::search::rehearse;
use super::session::{Task, flat_start};
use super::setup::Setup;
use crate::{Complex, Real, Scalar};

const ROUNDS: usize = 8;
/// The passes before the first round, and between the others.
const PASSES: [usize; 2] = [6, 3];
/// The share of an image's misfit that a move must remove, and the furthest that an LED goes.
const WORTHWHILE: f64 = 0.1;
const FURTHEST: isize = 3;

/// The setup with its LEDs moved, if any moves.
pub(super) fn moved<T: Real>(task: &Task<'_, '_, T>, setup: &Setup<T>) -> Option<Setup<T>>
where
    Complex<T>: Scalar,
{
    let given = task.given;
    let all = given.all_frames();
    let mut setup = setup.clone();
    setup.arrangement.moves = vec![[0; 2]; all.len()];
    let mut x = flat_start(&setup.problem(given, &all).ok()?);
    for round in 0..ROUNDS {
        let problem = setup.problem(given, &all).ok()?;
        let mut session = setup.session(task, &problem, &[]).ok()?;
        rehearse(&mut session, &mut x, PASSES[round.min(1)], 0);
        let mut best = vec![(f64::INFINITY, [0; 2]); all.len()];
        for by in [0, -1, 1].into_iter().flat_map(|across| [0, -1, 1].map(|down| [across, down])) {
            let mut nudged = setup.problem(given, &all).ok()?;
            all.iter().for_each(|&k| nudged.optics.scan.nudge(k, by));
            let misfits =
                Passes::new(&nudged, session.passes.scale).inspect(&x, &all, &|detector| {
                    let [along, measured, predicted] = detector.sums(
                        #[inline(always)]
                        |[root, _], [p, _]| {
                            if root.is_nan() {
                                [T::zero(); 3]
                            } else {
                                [root * p.sqrt(), root * root, p]
                            }
                        },
                    );
                    // At the best gain.
                    vec![1.0 - along * along / (measured * predicted)]
                });
            session.spend(all.len().div_ceil(2));
            let handicap = if by == [0; 2] { 1.0 - WORTHWHILE } else { 1.0 };
            for (best, misfit) in best.iter_mut().zip(misfits.concat()) {
                if handicap * misfit < best.0 {
                    *best = (handicap * misfit, by);
                }
            }
        }
        let before = setup.arrangement.moves.clone();
        for (k, (_, by)) in
            best.into_iter().enumerate().filter(|(k, _)| !setup.suspects.contains(k))
        {
            setup.arrangement.moves[k] =
                [0, 1].map(|axis| (before[k][axis] + by[axis]).clamp(-FURTHEST, FURTHEST));
        }
        if setup.arrangement.moves == before || task.run.has_ended() {
            break;
        }
    }
    Some(setup).filter(|setup| setup.arrangement.moves.iter().any(|by| *by != [0; 2]))
}
