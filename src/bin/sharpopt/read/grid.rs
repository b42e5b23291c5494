//! Text as rows of cells, whatever separates them.

use crate::support::Outcome;
use csv::{ReaderBuilder, StringRecord, Trim};

/// The rarer in a cell, the earlier.
const SEPARATORS: [u8; 5] = *b"\t;|, ";
/// The rows in which a header is sought.
const TOP: usize = 100;

pub struct Row {
    /// Counted from one.
    pub line: usize,
    cells: StringRecord,
}

impl Row {
    /// Empty beyond the last.
    pub fn cell(&self, column: usize) -> &str {
        // The parser leaves quotes that follow a space.
        let cell = self.cells.get(column).unwrap_or_default();
        cell.strip_prefix('"').and_then(|inner| inner.strip_suffix('"')).unwrap_or(cell).trim()
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        (0..self.len()).map(|column| self.cell(column))
    }

    /// Up to its last cell that is not empty.
    pub fn len(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&column| !self.cell(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    pub fn is_comment(&self) -> bool {
        self.cell(0)
            .strip_prefix('#')
            .is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '#']))
    }
}

pub struct Grid {
    pub separator: u8,
    /// None is empty.
    pub rows: Vec<Row>,
}

impl Grid {
    /// Splits by the first separator whose top rows `suit`, if there is one.
    pub fn new(text: &str, suit: impl Fn(&[Row]) -> bool) -> Outcome<Option<Self>> {
        let suits = |&separator: &u8| split(text, separator, TOP).is_ok_and(|top| suit(&top));
        let Some(separator) = SEPARATORS.into_iter().find(suits) else { return Ok(None) };
        let rows = split(text, separator, usize::MAX)?;
        let swallows_rows = |cell: &str| {
            cell.split('\n').skip(1).any(|line| {
                line.matches(char::from(separator)).count() + 1 >= rows[rows.len() / 2].len()
            })
        };
        match rows
            .iter()
            .find(|row| row.cells.as_slice().contains('\n') && row.cells().any(swallows_rows))
        {
            Some(row) => {
                Err(format!("line {} opens a quote that it does not close", row.line).into())
            }
            None => refuse_totals(&rows).map(|()| Some(Grid { separator, rows })),
        }
    }
}

/// A last row of totals would pass for data.
fn refuse_totals(rows: &[Row]) -> Outcome<()> {
    const WORDS: [&str; 4] = ["total", "totals", "grand total", "sum"];
    let [earlier @ .., _, last] = rows else { return Ok(()) };
    let is_total = |(at, cell): (usize, &str)| {
        WORDS.iter().any(|word| cell.trim_end_matches(':').eq_ignore_ascii_case(word))
            && earlier.iter().all(|row| row.cell(at) != cell)
    };
    if last.cells().enumerate().any(is_total) {
        return Err(
            format!("line {} is a row of totals, and not data; remove it", last.line).into()
        );
    }
    Ok(())
}

/// Whether most of the rows have so many cells or more.
pub fn mostly_have(rows: &[Row], cells: usize) -> bool {
    let rows = rows.iter().filter(|row| !row.is_comment());
    2 * rows.clone().filter(|row| row.filled() >= cells).count() > rows.count()
}

fn split(text: &str, separator: u8, most: usize) -> Outcome<Vec<Row>> {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).trim(Trim::All);
    let mut rows = Vec::new();
    for cells in builder.from_reader(text.as_bytes()).into_records() {
        let mut cells = cells?;
        // A record's position is before any empty lines that lead up to it.
        let (line, byte) =
            cells.position().map_or((0, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = line + text.as_bytes()[byte..].iter().take_while(|&&byte| byte == b'\n').count();
        if separator == b' ' {
            cells = cells.iter().filter(|cell| !cell.is_empty()).collect();
        }
        rows.extend(Some(Row { line, cells }).filter(|row| row.len() > 0));
        if rows.len() == most {
            break;
        }
    }
    Ok(rows)
}
