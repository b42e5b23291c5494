//! Lists of a matrix's entries, whose rows and columns have any ids.

use super::grid::{Grid, Row, mostly_have};
use super::numbers::{Numbers, is_missing, is_number};
use super::text;
use crate::arguments::TextFlags;
use crate::support::{Outcome, naming};
use std::collections::{BTreeSet, HashMap};
use std::path::Path;

/// The ids of one side, in the order of its rows or columns.
#[derive(Default)]
pub struct Ids {
    pub labels: Vec<String>,
    places: HashMap<String, usize>,
}

impl Ids {
    /// The numbers from zero.
    pub fn counted(len: usize) -> Self {
        let mut ids = Ids::default();
        (0..len).for_each(|k| _ = ids.place_or_add(&k.to_string()));
        ids
    }

    pub fn place(&self, id: &str) -> Option<usize> {
        self.places.get(canonical(id)).copied()
    }

    pub fn place_or_add(&mut self, id: &str) -> usize {
        self.place(id).unwrap_or_else(|| {
            self.places.insert(canonical(id).to_owned(), self.labels.len());
            self.labels.push(canonical(id).to_owned());
            self.labels.len() - 1
        })
    }
}

/// Tools that keep ids among floats write 7 as 7.0.
fn canonical(id: &str) -> &str {
    id.strip_suffix(".0")
        .filter(|whole| whole.bytes().all(|byte| byte.is_ascii_digit()))
        .unwrap_or(id)
}

pub struct Entries {
    pub ids: [Ids; 2],
    pub triples: Vec<(usize, usize, f64)>,
    /// Each one's line in the file.
    pub lines: Vec<usize>,
}

/// An entry that is asked for.
pub struct Wanted {
    pub line: usize,
    pub ids: [String; 2],
}

/// The rows from the first that `is_data`. Above it may be titles, and then one header.
fn body(text: &str, cells: usize, is_data: impl Fn(&Row) -> bool) -> Outcome<(Vec<Row>, u8)> {
    let what = if cells == 3 { "(row, column, value)" } else { "(row, column)" };
    let grid = Grid::new(text, |top| mostly_have(top, cells))?;
    let Grid { separator, mut rows } =
        grid.ok_or_else(|| format!("line 1 on is not a list of {what}"))?;
    rows.retain(|row| !row.is_comment());
    let header = rows.iter().position(|row| row.filled() >= cells).unwrap_or(0);
    // A row with an empty cell is no title if it is as long as the rest.
    let first = rows[..header]
        .iter()
        .position(|row| row.filled() > 1 && row.len() + 1 >= cells && row.cells().any(is_number));
    let first = first.unwrap_or(header + usize::from(!is_data(&rows[header])));
    rows.drain(..first);
    if rows.is_empty() {
        return Err(format!("no {what} follows the header").into());
    }
    let width = rows[rows.len() / 2].len();
    match rows.iter().find(|row| {
        row.len() > width.max(cells) || row.cell(0).is_empty() || row.cell(1).is_empty()
    }) {
        Some(row) if row.len() > width => Err(format!(
            "line {} has {} cells, and others {width}; is a decimal comma not in quotes?",
            row.line,
            row.len()
        )
        .into()),
        Some(row) => Err(format!("line {} has no id for its row or its column", row.line).into()),
        None => Ok((rows, separator)),
    }
}

/// Further columns, such as a time, are ignored.
pub fn read(path: &Path, flags: &TextFlags) -> Outcome<Entries> {
    let parse = |text: String| {
        let (mut rows, separator) =
            body(&text, 3, |row| is_number(row.cell(2)) || is_missing(row.cell(2), true))?;
        let is_incomplete = |row: &Row| is_missing(row.cell(2), true);
        if let Some(row) = rows.iter().find(|row| is_incomplete(row) && !flags.skip_incomplete) {
            return Err(format!(
                "line {} has no value; fill it in, or give --skip-incomplete",
                row.line
            )
            .into());
        }
        rows.retain(|row| !is_incomplete(row));
        let values = Numbers::new(&rows, &[2], separator, flags).column(
            &rows,
            (2, "the third column"),
            "",
        )?;
        let ids = [0, 1].map(|side| {
            let mut labels = Vec::from_iter(BTreeSet::from_iter(
                rows.iter().map(|row| canonical(row.cell(side))),
            ));
            super::sort_labels(&mut labels);
            let mut ids = Ids::default();
            labels.into_iter().for_each(|label| _ = ids.place_or_add(label));
            ids
        });
        let place = |row: &Row, side: usize| ids[side].place(row.cell(side)).unwrap_or(0);
        let triples = rows
            .iter()
            .zip(values)
            .map(|(row, value)| (place(row, 0), place(row, 1), value))
            .collect();
        Outcome::Ok(Entries { ids, triples, lines: rows.iter().map(|row| row.line).collect() })
    };
    naming(path, text::read(path, flags).and_then(parse))
}

/// A first row is a header if it has no number, and neither of its ids is known.
pub fn read_wanted(path: &Path, flags: &TextFlags, known: &[Ids; 2]) -> Outcome<Vec<Wanted>> {
    let is_data = |row: &Row| {
        row.cells().any(is_number) || (0..2).any(|side| known[side].place(row.cell(side)).is_some())
    };
    let (rows, _) = naming(path, text::read(path, flags).and_then(|text| body(&text, 2, is_data)))?;
    Ok(rows
        .iter()
        .map(|row| Wanted { line: row.line, ids: [0, 1].map(|side| row.cell(side).to_owned()) })
        .collect())
}
