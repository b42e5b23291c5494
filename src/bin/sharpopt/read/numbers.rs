//! Numbers as people write them: with decimal commas, groups of digits, currencies and per cent.

use crate::arguments::{Decimal, TextFlags};
use crate::console::note;
use crate::support::Outcome;

/// What stands for no value, in any column and in a column of numbers.
const MISSING: [&str; 8] = ["", "na", "<na>", "n/a", "#n/a", "#nv", "nan", "null"];
const NO_NUMBER: [&str; 6] = ["-", "–", "—", ".", "?", "none"];

pub fn is_missing(cell: &str, is_numeric: bool) -> bool {
    let marks = MISSING.iter().chain(NO_NUMBER.iter().filter(|_| is_numeric));
    // Sodium and a name are words.
    let is_word = !is_numeric && matches!(cell, "Na" | "Nan");
    !is_word && marks.into_iter().any(|mark| cell.eq_ignore_ascii_case(mark))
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
pub fn shown(mut cells: impl Iterator<Item = impl AsRef<str>>) -> Option<Decimal> {
    cells.find_map(|cell| {
        let cell = Some(cell.as_ref()).filter(|cell| cell.contains(['.', ',']))?;
        match (parse(cell, Decimal::Point), parse(cell, Decimal::Comma)) {
            (Some(_), None) => Some(Decimal::Point),
            (None, Some(_)) => Some(Decimal::Comma),
            _ => None,
        }
    })
}

/// Reads one column of numbers.
pub struct Numbers {
    name: String,
    decimal: Option<Decimal>,
    separator: char,
    is_given: bool,
    /// Whether other columns have decimal commas.
    is_among_commas: bool,
    has_noted: bool,
}

impl Numbers {
    /// Takes the marks that the column itself shows, and that the `table` does.
    pub fn new(
        name: String,
        own: Option<Decimal>,
        table: Option<Decimal>,
        separator: char,
        flags: &TextFlags,
    ) -> Self {
        let is_among_commas = table == Some(Decimal::Comma);
        // Among commas that separate, a decimal comma is more often one stray cell than the file's way.
        let borrowed = table.filter(|_| !(is_among_commas && separator == ','));
        let decimal = flags.decimal.or(own).or(borrowed);
        Numbers {
            name,
            decimal,
            separator,
            is_given: flags.decimal.is_some(),
            is_among_commas,
            has_noted: false,
        }
    }

    /// `hint` ends the complaint about a cell that is no number.
    pub fn read(&mut self, cell: &str, line: usize, hint: &str) -> Outcome<f64> {
        let decimal = self.decimal.unwrap_or(Decimal::Point);
        let about = |words: &str| format!("line {line}: `{cell}` in {} {words}", self.name);
        let value = match parse(cell, decimal) {
            Some(value) => value,
            None if is_number(cell) => {
                return Err(about("has another decimal mark than the rest").into());
            }
            None => return Err(about(&format!("is not a finite number{hint}")).into()),
        };
        let has_point = cell.contains('.');
        let parts_thousands =
            if decimal == Decimal::Point { cell.contains(',') } else { has_point };
        // Semicolons are what people with decimal commas separate by.
        let is_suspect =
            parts_thousands || (has_point && (self.is_among_commas || self.separator == ';'));
        if self.is_given || !is_suspect || shown([cell].into_iter()).is_some() {
            return Ok(value);
        }
        let is_unknown = match self.decimal {
            None => parts_thousands || self.separator == ';',
            Some(decimal) => decimal == Decimal::Comma && self.separator == ',',
        };
        if is_unknown {
            return Err(
                about("may have decimals or thousands; give --decimal point or comma").into()
            );
        } else if !self.has_noted && (parts_thousands || self.is_among_commas) {
            note(about(&format!("is read as {value}; --decimal says otherwise")));
            self.has_noted = true;
        }
        Ok(value)
    }
}
