//! A table's header: where it is, and which column each name stands over.

use super::grid::{Row, Rows, SEPARATORS, mostly_have};
use super::numbers::is_number;
use crate::console::note;
use crate::support::Outcome;
use std::collections::{HashMap, HashSet};

/// What pandas, R and spreadsheets call the column of the rows' own names or numbers.
const ROW_NAMES: [&str; 3] = ["rownames", "row.names", "Unnamed: 0"];

pub fn names_rows(name: &str, column: usize) -> bool {
    ROW_NAMES.contains(&name) || (column == 0 && matches!(name, "" | "#"))
}

/// A name without its case and spacing. NumPy begins a header with a comment's mark.
pub fn plain(name: &str) -> String {
    Vec::from_iter(bare(name).split_whitespace()).join(" ").to_lowercase()
}

fn bare(cell: &str) -> &str {
    cell.strip_prefix("# ").unwrap_or(cell).trim()
}

pub fn some_of(names: &[String]) -> String {
    const SHOWN: usize = 12;
    names[..names.len().min(SHOWN)].join(", ") + if names.len() > SHOWN { ", …" } else { "" }
}

/// The rows under a header.
pub struct Sheet<'t> {
    pub line: usize,
    /// One for each column.
    pub names: Vec<String>,
    pub rows: Vec<Row<'t>>,
    pub separator: char,
    /// The columns of each plain name.
    places: HashMap<String, Vec<usize>>,
}

impl<'t> Sheet<'t> {
    /// The header is a row of at least so many `cells` that has the name `wanted`.
    pub fn new(text: &'t str, wanted: &str, cells: usize) -> Outcome<Self> {
        let candidate = |separator| {
            let rows = Rows::new(text, separator);
            let top = rows.top();
            header_in(&top, wanted, cells).map(|at| (top[at].filled(), at, rows))
        };
        // A header of one name suits every separator, and a title that has the name suits the space.
        let candidates = SEPARATORS.into_iter().filter_map(candidate);
        let best = candidates.min_by_key(|(filled, _, rows)| (*filled == 1, rows.separator == ' '));
        let (_, at, mut rest) = best.ok_or_else(|| no_header(text, wanted))?;
        let header = rest.nth(at).ok_or("it has no header")?;
        rest.check()?;
        let rows = Vec::from_iter(rest.data());
        if rows.is_empty() {
            return Err(format!("no row follows the header on line {}", header.line).into());
        }
        let names = aligned_names(&header, &rows, rest.separator)?;
        let mut places = HashMap::<String, Vec<usize>>::new();
        for (column, name) in names.iter().enumerate() {
            places.entry(plain(name)).or_default().push(column);
        }
        Ok(Sheet { line: header.line, names, rows, separator: rest.separator, places })
    }

    /// The columns that have exactly this name, or else the one that has it but for case and spacing.
    pub fn find(&self, name: &str) -> Outcome<Vec<usize>> {
        let alike = self
            .places
            .get(&plain(name))
            .ok_or_else(|| format!("line {} has no column `{name}`", self.line))?;
        let exact = Vec::from_iter(
            alike.iter().copied().filter(|&column| self.names[column] == name.trim()),
        );
        match &alike[..] {
            _ if !exact.is_empty() => Ok(exact),
            [first, second, ..] => Err(format!(
                "`{name}` may be `{}` or `{}`; give it exactly",
                self.names[*first], self.names[*second]
            )
            .into()),
            _ => Ok(alike.clone()),
        }
    }

    pub fn find_one(&self, name: &str) -> Outcome<usize> {
        match self.find(name)?[..] {
            [column] => Ok(column),
            _ => Err(format!("line {}: two columns are named `{name}`", self.line).into()),
        }
    }
}

/// Of the top rows that have the name, the first of the fullest. A title may have it too.
fn header_in(rows: &[Row<'_>], wanted: &str, cells: usize) -> Option<usize> {
    const LOOKED_AT: usize = 20;
    let wanted = plain(wanted);
    let is_candidate = |(at, row): &(usize, &Row<'_>)| {
        let below = &rows[at + 1..rows.len().min(at + LOOKED_AT)];
        row.filled() >= cells
            && row.cells().any(|cell| plain(cell) == wanted)
            && (below.is_empty() || mostly_have(below, cells))
    };
    let candidates = rows.iter().enumerate().filter(is_candidate);
    candidates.min_by_key(|(_, row)| std::cmp::Reverse(row.filled())).map(|(at, _)| at)
}

fn no_header(text: &str, wanted: &str) -> String {
    let tops = SEPARATORS.into_iter().map(|separator| Rows::new(text, separator).top());
    let Some(rows) = tops.into_iter().find(|top| mostly_have(top, 2)) else {
        return format!(
            "line 1 on is not a table of two or more columns, with one named `{wanted}`"
        );
    };
    let width = rows[rows.len() / 2].filled();
    let header = rows.iter().find(|row| row.filled() >= width).unwrap_or(&rows[0]);
    let names = Vec::from_iter(header.cells().map(str::to_owned));
    format!("no column is named `{wanted}`; line {} has: {}", header.line, some_of(&names))
}

fn aligned_names(header: &Row<'_>, rows: &[Row<'_>], separator: char) -> Outcome<Vec<String>> {
    let mut names = Vec::from_iter(header.cells().map(|cell| bare(cell).replace('\n', " ")));
    // A comment's mark may stand alone before the names.
    if names[0] == "#" && rows.iter().all(|row| row.len() < names.len()) {
        names.remove(0);
    }
    if rows.iter().all(|row| row.len() == names.len() + 1) && begin_with_names(rows, separator) {
        names.insert(0, String::new());
    }
    match rows.iter().find(|row| row.len() > names.len()) {
        Some(row) => Err(format!(
            "line {} has {} cells, and the header {}; is a decimal comma or a separator not in quotes?",
            row.line,
            row.len(),
            names.len()
        )
        .into()),
        None => Ok(names),
    }
}

/// R leaves out the header's cell above the names of the rows. But a decimal comma makes a row a cell longer too.
pub fn begin_with_names(rows: &[Row<'_>], separator: char) -> bool {
    let is_label = |row: &Row<'_>| row.is_quoted(0) || !is_number(row.cell(0));
    let is_name = |(k, row): (usize, &Row<'_>)| is_label(row) || row.cell(0) == (k + 1).to_string();
    let is_distinct =
        HashSet::<&str>::from_iter(rows.iter().map(|row| row.cell(0))).len() == rows.len();
    let is_digits = |row: &Row<'_>, column: usize| {
        let digits = row.cell(column).trim_start_matches('-');
        !row.is_quoted(column)
            && !digits.is_empty()
            && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    let has_pair = |row: &Row<'_>| {
        (1..row.len()).any(|column| is_digits(row, column - 1) && is_digits(row, column))
    };
    let shows_points = rows.iter().any(|row| {
        row.is_quoted(0) || row.cells().any(|cell| cell.contains('.') && is_number(cell))
    });
    let may_be_decimals = separator == ',' && !shows_points && rows.iter().all(has_pair);
    rows.iter().enumerate().all(is_name) && is_distinct && !may_be_decimals
}

pub fn note_row_names(name: &str) {
    let column = if name.is_empty() {
        "the first column has no name, and".into()
    } else {
        format!("the column `{name}`")
    };
    note(format!("{column} is taken for the names of the rows"));
}
