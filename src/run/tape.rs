//! A run's state as a list of 64-bit words. One list of a type's fields both writes and reads it, so
//! the two cannot disagree, and no number passes through decimal text.

use crate::kernels::Aligned;
use crate::linalg::scalar::{Element, reals_mut};
use crate::samples::held::Held;
use crate::samples::regularizer::{Kind, Penalty};
use crate::{Regularizer, Scalar, Status};

pub(crate) struct Tape {
    pub words: Vec<u64>,
    /// The next word to read; `None` while writing.
    at: Option<usize>,
    is_sound: bool,
}

/// What can be put on a tape. **A change to any list of fields is a new version of the format.**
pub(crate) trait Taped {
    /// Writes the value, or overwrites it with what is read.
    fn pass(&mut self, tape: &mut Tape);
}

impl Tape {
    pub fn writing() -> Self {
        Tape { words: Vec::new(), at: None, is_sound: true }
    }

    pub fn reading(words: Vec<u64>) -> Self {
        Tape { words, at: Some(0), is_sound: true }
    }

    /// Whether all the words were read, and made sense.
    pub fn is_read(&self) -> bool {
        self.is_sound && self.at == Some(self.words.len())
    }

    /// Passes a number that is at most `most`, such as which variant follows, and returns it.
    pub fn choice(&mut self, mut chosen: usize, most: usize) -> usize {
        chosen.pass(self);
        self.is_sound &= chosen <= most;
        if chosen <= most { chosen } else { 0 }
    }

    /// Passes a length, which can be no more than the words that are left to read.
    pub fn len(&mut self, len: usize) -> usize {
        self.choice(len, self.at.map_or(len, |at| self.words.len().saturating_sub(at)))
    }

    /// Passes the fields that version 2 added at the end. They are left out while they are all zero, and
    /// so stay as they are when version 1 is read.
    pub fn extension(&mut self, pass: impl FnOnce(&mut Tape)) {
        let end = self.words.len();
        if self.at != Some(end) {
            pass(self);
        }
        if self.words[end..].iter().all(|&word| word == 0) {
            self.words.truncate(end);
        }
    }

    /// Passes one of a few values.
    pub fn one_of<T: Copy + PartialEq>(&mut self, value: &mut T, all: &[T]) {
        let position = all.iter().position(|other| other == value).unwrap_or(0);
        *value = all[self.choice(position, all.len() - 1)];
    }

    pub fn scalars<S: Scalar>(&mut self, values: &mut Vec<S>) {
        values.resize(self.len(values.len()), S::zero());
        for part in reals_mut(values) {
            let mut wide = part.real_part();
            wide.pass(self);
            *part = Element::of(wide);
        }
    }
}

impl Taped for u64 {
    fn pass(&mut self, tape: &mut Tape) {
        let Some(at) = &mut tape.at else { return tape.words.push(*self) };
        *self = tape.words.get(*at).copied().unwrap_or(0);
        *at += 1;
    }
}

impl Taped for usize {
    fn pass(&mut self, tape: &mut Tape) {
        let mut word = *self as u64;
        word.pass(tape);
        *self = usize::try_from(word).unwrap_or(usize::MAX);
    }
}

impl Taped for f64 {
    fn pass(&mut self, tape: &mut Tape) {
        let mut word = self.to_bits();
        word.pass(tape);
        *self = f64::from_bits(word);
    }
}

impl Taped for bool {
    fn pass(&mut self, tape: &mut Tape) {
        tape.one_of(self, &[false, true]);
    }
}

impl<T: Taped + Default> Taped for Vec<T> {
    fn pass(&mut self, tape: &mut Tape) {
        self.resize_with(tape.len(self.len()), T::default);
        self.iter_mut().for_each(|value| value.pass(tape));
    }
}

impl<T: Taped + Default> Taped for Option<T> {
    fn pass(&mut self, tape: &mut Tape) {
        let is_some = tape.choice(usize::from(self.is_some()), 1) == 1;
        *self = is_some.then(|| self.take().unwrap_or_default());
        self.iter_mut().for_each(|value| value.pass(tape));
    }
}

impl<S: Scalar> Taped for Aligned<S> {
    fn pass(&mut self, tape: &mut Tape) {
        let mut values = self.to_vec();
        tape.scalars(&mut values);
        *self = Aligned::of(&values);
    }
}

impl<S: Scalar> Taped for Held<S> {
    fn pass(&mut self, tape: &mut Tape) {
        tape.scalars(&mut self.rows);
        self.measurements.pass(tape);
    }
}

/// Passes the status that a run may have.
pub(crate) fn pass_status(status: &mut Option<Status>, tape: &mut Tape) {
    let all = Vec::from_iter([None].into_iter().chain(Status::ALL.map(Some)));
    tape.one_of(status, &all);
}

impl Taped for Regularizer {
    fn pass(&mut self, tape: &mut Tape) {
        let kinds = [
            Kind::None,
            Kind::Penalty(Penalty::default()),
            Kind::Interval(0.0, 0.0),
            Kind::Box(Vec::new(), Vec::new()),
            Kind::Balls(0, [0.0; 2]),
        ];
        let is_same = |kind: &Kind| std::mem::discriminant(kind) == std::mem::discriminant(&self.0);
        let own = kinds.iter().position(is_same).unwrap_or(0);
        let chosen = tape.choice(own, kinds.len() - 1);
        if chosen != own {
            self.0 = kinds[chosen].clone();
        }
        match &mut self.0 {
            Kind::None => {}
            Kind::Penalty(Penalty { l1, l2, free }) => pass!(tape: *l1, *l2, *free),
            Kind::Interval(lower, upper) => pass!(tape: *lower, *upper),
            Kind::Box(lower, upper) => pass!(tape: *lower, *upper),
            Kind::Balls(split, [first, second]) => pass!(tape: *split, *first, *second),
        }
    }
}

/// Passes each of some values in turn.
macro_rules! pass {
    ($tape:ident: $($value:expr),*) => {{ $($crate::run::tape::Taped::pass(&mut $value, $tape);)* }};
}

pub(crate) use pass;
