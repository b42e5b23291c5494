//! What bad input gets, and the checks that find it.

mod cause;
pub(crate) mod check;

pub use cause::Cause;

/// The crate's result type.
pub type Result<T> = std::result::Result<T, Error>;

/// Input that cannot be used. A run that merely fails to converge is not an error: see
/// [`Status`](crate::Status).
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An array holds NaN or an infinity.
    #[error("`{argument}`{index:?} is {value}; every entry must be finite")]
    #[non_exhaustive]
    NonFinite {
        /// The array's name.
        argument: &'static str,
        /// The entry's position, one number an axis.
        index: Vec<usize>,
        /// The entry, or its offending part if it is complex.
        value: f64,
    },
    /// An array or a dimension is empty.
    #[error("`{argument}` is empty")]
    #[non_exhaustive]
    Empty {
        /// Its name.
        argument: &'static str,
    },
    /// Two sizes that must agree do not.
    #[error("`{argument}` has size {found} where {expected} is needed")]
    #[non_exhaustive]
    Shape {
        /// The argument that has the wrong size.
        argument: &'static str,
        /// The size that the other arguments call for.
        expected: usize,
        /// The size that it has.
        found: usize,
    },
    /// A value is out of range, or breaks a theorem's hypothesis.
    #[error("`{argument}` is {value:?}, but it must {requirement}")]
    #[non_exhaustive]
    Invalid {
        /// Its name.
        argument: &'static str,
        /// The value given.
        value: f64,
        /// What must hold.
        requirement: String,
    },
    /// A count, a size or a magnitude is more than the machine can hold.
    #[error("{quantity} is too large")]
    #[non_exhaustive]
    Overflow {
        /// What overflowed.
        quantity: String,
    },
    /// The problem, model and options have no exact step together.
    #[error("{reason}")]
    #[non_exhaustive]
    Unsupported {
        /// What is missing, and what to use instead.
        reason: &'static str,
    },
    /// A stream or a user's closure produced something unusable.
    #[error("sample {index} is unusable: its {part} is {value}")]
    #[non_exhaustive]
    BadSample {
        /// The term's index, or the number of samples that the stream gave before it.
        index: u64,
        /// The part of the sample that is at fault.
        part: &'static str,
        /// That part's value.
        value: f64,
        /// The last good iterate, complex parts interleaved, from which a run can resume.
        last_point: Vec<f64>,
    },
    /// A user's adjoint does not match the forward map.
    #[error(
        "`adjoint` is not the adjoint of `forward` in block {block}: ⟨Ax, y⟩ and ⟨x, A*y⟩ differ by a fraction {mismatch:.1e}"
    )]
    #[non_exhaustive]
    Adjoint {
        /// The first block that failed.
        block: usize,
        /// The difference relative to the products' typical size.
        mismatch: f64,
    },
    /// A user's subgradient disagrees with finite differences.
    #[error(
        "term {index}, coordinate {coordinate}: the subgradient is {given:e} but finite differences give {estimated:e}"
    )]
    #[non_exhaustive]
    Subgradient {
        /// The term.
        index: usize,
        /// The coordinate.
        coordinate: usize,
        /// What the user's code returned.
        given: f64,
        /// The central difference.
        estimated: f64,
    },
    /// A row or column of a partly observed matrix has no entry.
    #[error("{axis} {index} has no observed entry, so nothing determines it; drop it")]
    #[non_exhaustive]
    Unobserved {
        /// `"row"` or `"column"`.
        axis: &'static str,
        /// Which one.
        index: usize,
    },
    /// A [`Checkpoint`](crate::Checkpoint) is damaged, or is of another kind of run.
    #[error("the checkpoint {reason}")]
    #[non_exhaustive]
    Checkpoint {
        /// What is wrong with it.
        reason: String,
    },
    /// A name that stands for nothing.
    #[error("`{name}` is not the name of a {kind}")]
    #[non_exhaustive]
    UnknownName {
        /// What it should have named.
        kind: &'static str,
        /// The name given.
        name: String,
    },
    /// A function of yours returned an error.
    #[error("your function failed: {cause}")]
    #[non_exhaustive]
    Callback {
        /// That error.
        cause: Cause,
    },
    /// One of the processes that share a scan has failed. All of them get this error.
    #[error("process {rank} failed: {message}")]
    #[non_exhaustive]
    Process {
        /// Its number; the lowest, if several failed.
        rank: usize,
        /// Its own error, in words.
        message: String,
    },
}

impl Error {
    pub(crate) fn invalid(argument: &'static str, value: f64, must: impl Into<String>) -> Self {
        Error::Invalid { argument, value, requirement: must.into() }
    }

    pub(crate) fn overflow(quantity: impl Into<String>) -> Self {
        Error::Overflow { quantity: quantity.into() }
    }

    pub(crate) fn unsupported(reason: &'static str) -> Self {
        Error::Unsupported { reason }
    }

    pub(crate) fn bad_sample(index: u64, part: &'static str, value: f64) -> Self {
        Error::BadSample { index, part, value, last_point: Vec::new() }
    }

    /// Says which of a stream's samples was bad.
    pub(crate) fn numbered(mut self, number: u64) -> Self {
        if let Error::BadSample { index, .. } = &mut self {
            *index = number;
        }
        self
    }

    /// Attaches the iterate that a bad sample interrupted.
    pub(crate) fn at<S: crate::Scalar>(mut self, point: &[S]) -> Self {
        use crate::linalg::scalar::{Element, reals};
        if let Error::BadSample { last_point, .. } = &mut self {
            *last_point = reals(point).iter().map(|value| value.real_part()).collect();
        }
        self
    }
}
