//! A matrix's entries, as the solver reads them.

use std::ops::Range;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Entry {
    /// Its row and its column.
    pub at: [usize; 2],
    pub value: f64,
    pub weight: f64,
}

/// Writes a row of the matrix, and returns the address of one that is soon to be read.
pub(crate) type ReadRow<'a> = dyn Fn(usize, &mut [f64]) -> *const u8 + Sync + 'a;

/// The entries, in a unit that makes them of order one.
pub(crate) struct Entries<'a> {
    pub shape: [usize; 2],
    pub count: usize,
    pub get: &'a (dyn Fn(usize) -> Entry + Sync),
    /// If they are a whole matrix with no weights.
    pub row: Option<&'a ReadRow<'a>>,
    pub is_weighted: bool,
    pub unit: f64,
    /// The machine epsilon of the data's type.
    pub precision: f64,
}

impl Entries<'_> {
    /// Shows `visit` some of them with their numbers, a row at a time where that can be done.
    #[inline(always)]
    pub(super) fn each(&self, numbers: Range<usize>, mut visit: impl FnMut(usize, Entry)) {
        let Some(read) = self.row else { return numbers.for_each(|i| visit(i, (self.get)(i))) };
        let len = self.shape[1];
        let mut values = vec![0.0; self.shape[1]];
        for row in numbers.start / len..numbers.end.div_ceil(len) {
            read(row, &mut values);
            for i in numbers.start.max(row * len)..numbers.end.min((row + 1) * len) {
                visit(
                    i,
                    Entry { at: [row, i - row * len], value: values[i - row * len], weight: 1.0 },
                );
            }
        }
    }
}
