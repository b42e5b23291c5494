//! From evidence to a status and its reason. This is the one definition of each status.

use super::evidence::{Evidence, Fit, Gap, Part, Pattern, Subject, Support};
use crate::Status::{self, Converged, Fitted, NoiseFloor, Stalled, Underdetermined};

/// Where no trivial model is known, a misfit of up to this share of the signal still counts as a fit.
const MOST_MISFIT: f64 = 0.5;

pub(crate) struct Verdict {
    pub status: Status,
    pub reason: String,
}

fn because(status: Status, reason: impl Into<String>) -> Verdict {
    Verdict { status, reason: reason.into() }
}

/// `end` is why the run was cut short, if it was. That is then the cause of any failure that more
/// work might have mended. A run that was stopped left its checks undone, and claims nothing.
pub(crate) fn verdict(evidence: &Evidence, end: Option<Status>) -> Verdict {
    let own = judge(evidence);
    match end {
        Some(Status::Stopped) => because(Status::Stopped, Status::Stopped.meaning()),
        Some(end)
            if !own.status.is_success()
                && evidence.gap.is_none()
                && evidence.refutation.is_none() =>
        {
            because(end, end.meaning())
        }
        _ => own,
    }
}

/// The verdict on a convex problem, which a duality gap settles.
pub(crate) fn certified(
    is_optimal: bool,
    gap: Option<Gap>,
    end: Option<Status>,
    names: &[String],
) -> Verdict {
    match end {
        Some(end) if end == Status::Stopped || !is_optimal => because(end, end.meaning()),
        _ if gap.is_some() => {
            judge(&Evidence { gap, names: names.to_vec(), ..Evidence::default() })
        }
        _ if is_optimal => because(
            Converged,
            "a duality gap proves that no point has a lower loss, to the tolerance",
        ),
        _ => because(
            Stalled,
            "rounding keeps the duality gap above the tolerance; loosen it, or centre the columns",
        ),
    }
}

/// The verdict on classes that a combination of these `columns` separates, on so many `rows`.
pub(crate) fn separated(columns: &[usize], rows: usize, names: &[String]) -> Verdict {
    let columns = named_list("column", columns, names);
    let remedy = "add a penalty, or leave out those rows or columns";
    because(
        Status::NoFiniteOptimum,
        format!(
            "{columns} can predict {rows} of the rows without fail, and leave the rest as they are, so no finite optimum exists; {remedy}"
        ),
    )
}

pub(crate) fn is_success(evidence: &Evidence) -> bool {
    judge(evidence).status.is_success()
}

/// Whether a good prediction of held-out measurements is all that it lacks for a success.
pub(crate) fn needs_prediction(evidence: &Evidence) -> bool {
    flaw(evidence).is_none() && !is_success(evidence)
}

fn judge(evidence: &Evidence) -> Verdict {
    if let Some(failure) = flaw(evidence) {
        return failure;
    }
    let fitting = match evidence.subject {
        Subject::Stream => "most samples".into(),
        _ => format!("{} of {} measurements", evidence.inliers, evidence.measurements),
    };
    if !evidence.coverage.disputed.is_empty() {
        let part = name(&evidence.coverage.part, &evidence.names);
        return because(
            Fitted,
            format!(
                "{fitting} fit, but those of {part} disagree; its standard error allows for that"
            ),
        );
    }
    let prediction = evidence.prediction.unwrap_or_default();
    let is_proven = evidence.is_significant || prediction.is_beyond_chance();
    let doubt = doubt(evidence);
    match (&doubt, evidence.ambiguity) {
        (None, Some(ambiguity)) if is_proven => {
            return because(Fitted, format!("{fitting} fit, but {ambiguity}"));
        }
        (None, _) if is_proven && evidence.fit == Fit::Exact => {
            return because(Converged, format!("{fitting} fit to the tolerance"));
        }
        (None, _) if is_proven => {
            return because(NoiseFloor, format!("{fitting} fit to within their noise"));
        }
        _ => {}
    }
    let doubt = doubt.unwrap_or_else(|| "chance could explain the fit".into());
    let caution = match evidence.subject {
        Subject::Matrix => "its entries predict others like them, and need not be the true matrix",
        #[cfg(feature = "fourier")]
        Subject::Scan => "look at the picture before you rely on it",
        _ => "trust the predictions, not the point",
    };
    if prediction.is_useful(evidence.pattern == Some(Pattern::Component)) {
        because(Fitted, format!("it predicts well, but {doubt}; {caution}"))
    } else if evidence.subject == Subject::Residuals
        && evidence.is_confirmed()
        && (evidence.pattern.is_none() || evidence.level < MOST_MISFIT)
    {
        because(Fitted, format!("two starts agree, but {doubt}; {caution}"))
    } else {
        let advice = advice(evidence.subject);
        because(Stalled, format!("{doubt}, and it was not shown to predict well; {advice}"))
    }
}

/// What rules out any success.
fn flaw(evidence: &Evidence) -> Option<Verdict> {
    let advice = advice(evidence.subject);
    let part = name(&evidence.coverage.part, &evidence.names);
    // A failed search can end where the inliers see little. That is no fault of the data.
    let is_of_data = evidence.is_spotless() || evidence.is_confirmed();
    let (status, reason) = match (&evidence.gap, evidence.fit, evidence.coverage.support) {
        (Some(Gap::TooFew { measurements, unknowns }), ..) => (
            Underdetermined,
            format!("{measurements} measurements cannot pin down and check {unknowns} unknowns; add more"),
        ),
        (Some(Gap::Dependent(columns)), ..) => (
            Underdetermined,
            format!("{} zero or linearly dependent; drop what is redundant", match columns.len() {
                0 => "some columns are".into(),
                len => format!("{} {}", named_list("column", columns, &evidence.names), if len == 1 { "is" } else { "are" }),
            }),
        ),
        (Some(Gap::Other(reason)), ..) => (Underdetermined, reason.to_string()),
        _ if evidence.refutation.is_some() => (Stalled, evidence.refutation.clone()?),
(_, Fit::Poor, _) => {
            (Stalled, format!("no fit of most measurements was found that beats a trivial model; {advice}"))
        }
        _ if !evidence.is_settled => (Stalled, format!("the descent did not come to rest; {advice}")),
        _ if evidence.coverage.is_spiky => (
            Underdetermined,
            "a component lives on a row or column or two, where it may only absorb outliers; lower the rank".into(),
        ),
        _ if !evidence.coverage.disputed.is_empty() => return None,
(.., Support::Outvoted) => {
            (Stalled, format!("most measurements of {part} do not fit; {}", if evidence.fit == Fit::Noisy && matches!(evidence.subject, Subject::Samples | Subject::Residuals | Subject::Curve) { "if they are only noisier than the rest, give weights or state Poisson noise" } else { "check them or leave them out" }))
        }
        (.., Support::Tied) => {
            (Underdetermined, format!("another value of {part} fits as many measurements; add some that decide"))
        }
        (.., Support::Stuck) => (
            Underdetermined,
            "most measurements that fit have one value, as from a stuck sensor; leave them out, or if they are real do not reject outliers".into(),
        ),
        (.., Support::Unproven) => {
            (Underdetermined, "so few measurements fit beyond the unknowns that it could be chance; add more".into())
        }
        (.., Support::Open) if is_of_data => {
            (Underdetermined, format!("the measurements that fit do not pin down {part}; add some that would, or fix or drop that part"))
        }
        (.., Support::Open) => {
            (Stalled, format!("the search ended where the inliers do not pin down {part}; {advice}"))
        }
        (.., Support::Narrow | Support::Carried) => return None,
    };
    Some(because(status, reason))
}

/// What rules out a promise about the point.
fn doubt(evidence: &Evidence) -> Option<String> {
    Some(match &evidence.pattern {
        _ if evidence.fit == Fit::Exact => return None,
        Some(Pattern::Brightness) => {
            "the residuals follow the brightness, as under a background".into()
        }
        Some(Pattern::Neighbours) => "neighbouring pixels err together".into(),
        Some(Pattern::Component) => "a higher rank would fit better".into(),
        Some(Pattern::Excess) => {
            "the residuals are more than photon noise, or than any that was stated".into()
        }
        Some(Pattern::Other(words)) => words.to_string(),
        Some(Pattern::Uneven(part @ Part::Lines { .. })) => {
            format!(
                "the residuals of {} stand out, as from bad data or too low a rank",
                name(part, &evidence.names)
            )
        }
        Some(Pattern::Uneven(part)) => {
            format!("the residuals of {} stand out", name(part, &evidence.names))
        }
        None if evidence.relative_error.is_none() => {
            "the data are too thin to bound the point's error".into()
        }
        None if !evidence.is_confirmed() => "no second start ended at the same point".into(),
        None => return None,
    })
}

fn advice(subject: Subject) -> &'static str {
    match subject {
        Subject::Samples => "check the model, add measurements or give a warm start",
        Subject::Residuals | Subject::Curve => {
            "check the model and any gradients that you gave, or begin nearer the answer"
        }
        Subject::Matrix => "try another rank, or add measurements",
        #[cfg(feature = "fourier")]
        Subject::Scan => {
            "check the geometry, the mask, and the order and unit of the positions, or give a better probe; a near field needs its focus distance"
        }
        Subject::Stream => "check the model, shuffle the samples or give a warm start",
    }
}

fn name(part: &Part, names: &[String]) -> String {
    match part {
        Part::Unnamed => "a part of the answer".into(),
        Part::Unknowns(unknowns) => named_list("unknown", unknowns, names),
        Part::SeenBy(measurements) => {
            format!("the part that is seen by {}", list("measurement", measurements))
        }
        Part::Lines { rows, columns } if columns.is_empty() => list("row", rows),
        Part::Lines { rows, columns } if rows.is_empty() => list("column", columns),
        Part::Lines { rows, columns } => {
            format!("{}, and {}", list("row", rows), list("column", columns))
        }
        #[cfg(feature = "fourier")]
        Part::Frames(frames) => list("frame", frames),
    }
}

/// Such as "rows 1, 4 and 7".
pub(crate) fn list(noun: &str, numbers: &[usize]) -> String {
    named_list(noun, numbers, &[])
}

fn named_list(noun: &str, numbers: &[usize], names: &[String]) -> String {
    const SHOWN: usize = 12;
    let word = |&k: &usize| names.get(k).map_or_else(|| k.to_string(), |name| format!("`{name}`"));
    let mut words = Vec::from_iter(numbers.iter().take(SHOWN).map(word));
    words.extend((numbers.len() > SHOWN).then(|| format!("{} more", numbers.len() - SHOWN)));
    match words.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{noun}s {} and {last}", rest.join(", ")),
        _ => format!("{noun} {}", words.concat()),
    }
}
