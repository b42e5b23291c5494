//! A paused run.

use super::tape::{Tape, Taped};
use crate::linalg::scalar::Element;
use crate::samples::buffer::Buffer;
use crate::{Error, Result};

/// All that an [`Online`](crate::Online) or an [`OnlineRmba`](crate::OnlineRmba) knows, options included.
/// It holds no code: the problem and the model are named again on resuming.
///
/// With the cargo feature `serde` it can be saved in any format, with no bit lost. The saved form has a
/// version and a checksum. A damaged or newer one is refused, and later releases read every earlier one.
#[derive(Clone, PartialEq, Eq)]
pub struct Checkpoint {
    /// The method, the problem, its sizes and its number type, in words.
    run: String,
    words: Vec<u64>,
}

impl Checkpoint {
    pub(crate) fn new<D: Buffer>(method: &str, shape: &D, state: &mut dyn Taped) -> Self {
        let mut tape = Tape::writing();
        state.pass(&mut tape);
        Checkpoint { run: describe(method, shape), words: tape.words }
    }

    /// Overwrites `state`, which is of no use after an error. `fits` checks its sizes.
    pub(crate) fn restore<D: Buffer, State: Taped>(
        &self,
        (method, shape): (&str, &D),
        state: &mut State,
        fits: impl FnOnce(&State) -> bool,
    ) -> Result<()> {
        let wanted = describe(method, shape);
        if self.run != wanted {
            return Err(Error::Checkpoint {
                reason: format!("is of {}, and not of {wanted}", self.run),
            });
        }
        let mut tape = Tape::reading(self.words.clone());
        state.pass(&mut tape);
        if tape.is_read() && fits(state) {
            return Ok(());
        }
        Err(Error::Checkpoint { reason: "is damaged: its parts do not fit together".into() })
    }
}

fn describe<D: Buffer>(method: &str, shape: &D) -> String {
    let kind = if D::Number::PARTS == 2 { "complex " } else { "" };
    let bits = 8 * size_of::<D::Number>() / D::Number::PARTS;
    let (unknowns, len) = (shape.variables(), shape.sample_len());
    format!(
        "{method} on {} with {unknowns} unknowns and rows of {len} in {kind}f{bits}",
        shape.name()
    )
}

impl std::fmt::Debug for Checkpoint {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_tuple("Checkpoint").field(&self.run).finish()
    }
}

#[cfg(feature = "serde")]
mod saved {
    use super::Checkpoint;
    use crate::run::saved::Version;
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    /// Version 2 is version 1 and an extension, which is left out where it holds nothing.
    const VERSION: u32 = 2;
    const DIGITS: usize = 16;

    /// The words are hexadecimal text, for not every format holds a `u64`.
    #[derive(Serialize, Deserialize)]
    struct Saved {
        version: Version<VERSION>,
        run: String,
        state: String,
        checksum: String,
    }

    /// Fowler, Noll and Vo's hash, FNV-1a.
    fn checksum(run: &str, state: &str) -> String {
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        format!("{:016x}", run.bytes().chain(state.bytes()).fold(0xcbf2_9ce4_8422_2325, mix))
    }

    impl Serialize for Checkpoint {
        fn serialize<To: Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
            let digits =
                |&word: &u64| (0..DIGITS).rev().map(move |k| (word >> (4 * k)) as u32 & 15);
            let state: String = self
                .words
                .iter()
                .flat_map(digits)
                .filter_map(|digit| char::from_digit(digit, 16))
                .collect();
            let checksum = checksum(&self.run, &state);
            Saved { version: Version(VERSION), run: self.run.clone(), state, checksum }
                .serialize(serializer)
        }
    }

    impl<'de> Deserialize<'de> for Checkpoint {
        fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
            let Saved { run, state, checksum: stated, .. } = Saved::deserialize(deserializer)?;
            let word = |at: usize| u64::from_str_radix(state.get(at..at + DIGITS)?, 16).ok();
            let words: Option<_> = (0..state.len()).step_by(DIGITS).map(word).collect();
            let words = words.filter(|_| checksum(&run, &state) == stated);
            let damaged =
                || From::Error::custom("the checkpoint is damaged: its checksum does not match");
            Ok(Checkpoint { words: words.ok_or_else(damaged)?, run })
        }
    }
}
