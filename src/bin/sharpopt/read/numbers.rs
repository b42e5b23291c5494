//! Numbers as people write them: with decimal commas, groups of digits, currencies and per cent.

use super::grid::Row;
use crate::arguments::{Decimal, TextFlags};
use crate::support::Outcome;

/// What stands for no value, in any column and in a column of numbers.
const MISSING: [&str; 6] = ["", "na", "n/a", "#n/a", "nan", "null"];
const NO_NUMBER: [&str; 6] = ["-", "–", "—", ".", "?", "none"];

pub fn is_missing(cell: &str, is_numeric: bool) -> bool {
    let marks = MISSING.iter().chain(NO_NUMBER.iter().filter(|_| is_numeric));
    marks.into_iter().any(|mark| cell.eq_ignore_ascii_case(mark))
}

/// The value under that decimal mark. The other mark, spaces and apostrophes may part thousands.
fn parse(cell: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    if let (Ok(value), false) = (cell.parse::<f64>(), cell.contains(other)) {
        return Some(value).filter(|value| value.is_finite());
    }
    let bare = |text: &str| {
        text.trim_matches(|c: char| c.is_whitespace() || "$€£¥".contains(c)).to_owned()
    };
    let cell = bare(cell);
    let bracketed = cell.strip_prefix('(').and_then(|inner| inner.strip_suffix(')'));
    let negated = bracketed.or_else(|| cell.strip_prefix(['-', '−', '–']));
    let body = bare(negated.unwrap_or(cell.strip_prefix('+').unwrap_or(&cell))).replace('−', "-");
    let (body, unit) =
        body.strip_suffix('%').map_or((&body[..], 1.0), |body| (body.trim_end(), 100.0));
    let (whole, rest) = body.split_at(body.find([mark, 'e', 'E']).unwrap_or(body.len()));
    let groups =
        Vec::from_iter(whole.split(|c: char| c == other || c.is_whitespace() || "'’".contains(c)));
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let digits = groups.concat();
    if !((groups.len() == 1 || is_grouped) && digits.bytes().all(|byte| byte.is_ascii_digit()))
        || rest.contains(other)
    {
        return None;
    }
    let size: f64 = format!("{digits}{}", rest.replace(mark, ".")).parse().ok()?;
    Some(if negated.is_some() { -size / unit } else { size / unit })
        .filter(|value| value.is_finite())
}

pub fn is_number(cell: &str) -> bool {
    parse(cell, Decimal::Point).or_else(|| parse(cell, Decimal::Comma)).is_some()
}

/// The mark that the first telling cell has, as 1,5 does and 1,500 does not.
fn shown<'c>(mut cells: impl Iterator<Item = &'c str>) -> Option<Decimal> {
    cells.find_map(|cell| {
        match (
            cell.contains(['.', ',']).then(|| parse(cell, Decimal::Point))?,
            parse(cell, Decimal::Comma),
        ) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    })
}

/// Reads columns of numbers.
pub struct Numbers {
    given: Option<Decimal>,
    /// What the whole table shows.
    shown: Option<Decimal>,
    separator: u8,
}

impl Numbers {
    pub fn new(rows: &[Row], columns: &[usize], separator: u8, flags: &TextFlags) -> Self {
        let cells = rows.iter().flat_map(|row| columns.iter().map(|&column| row.cell(column)));
        Numbers { given: flags.decimal, shown: shown(cells), separator }
    }

    /// `hint` ends the complaint about a cell that is no number.
    pub fn column(
        &self,
        rows: &[Row],
        (column, name): (usize, &str),
        hint: &str,
    ) -> Outcome<Vec<f64>> {
        let decimal =
            self.given.or_else(|| shown(rows.iter().map(|row| row.cell(column)))).or(self.shown);
        let read = |row: &Row| {
            let (cell, line) = (row.cell(column), row.line);
            // Semicolons are what people with decimal commas separate by.
            let is_doubtful = cell.contains(',') || (cell.contains('.') && self.separator == b';');
            match parse(cell, decimal.unwrap_or(Decimal::Point)) {
                Some(_) if decimal.is_none() && is_doubtful => Err(format!(
                    "line {line}: `{cell}` in {name} may have decimals or thousands; give --decimal point or comma"
                )),
                Some(value) => Ok(value),
                None if is_number(cell) => Err(format!(
                    "line {line}: `{cell}` in {name} has another decimal mark than the rest"
                )),
                None => {
                    Err(format!("line {line}: `{cell}` in {name} is not a finite number{hint}"))
                }
            }
        };
        Ok(rows.iter().map(read).collect::<Result<_, _>>()?)
    }
}
