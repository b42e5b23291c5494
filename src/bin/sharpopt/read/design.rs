//! A table as a response and a matrix of named features.

use super::grid::{Grid, Row, mostly_have};
use super::numbers::{Numbers, is_missing, is_number};
use super::{MOST_MADE, text};
use crate::arguments::{Table, TextFlags};
use crate::support::{Outcome, naming};
use sharpopt::ndarray::{Array1, Array2};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// The most values of a text column.
const MOST_LEVELS: usize = 1000;

pub struct Design {
    pub features: Array2<f64>,
    pub names: Vec<String>,
    pub response: Array1<f64>,
    /// If the response is text: the values that 0 and 1 stand for.
    pub classes: Vec<String>,
    /// Each row's line in the file.
    pub lines: Vec<usize>,
    /// Whether a feature is constant, and so an intercept already.
    pub has_constant: bool,
}

/// What the model will make of the table.
#[derive(Clone, Copy)]
pub struct Purpose {
    pub has_intercept: bool,
    pub takes_classes: bool,
}

struct Column {
    at: usize,
    name: String,
    is_numeric: bool,
}

enum Values {
    Numbers(Vec<f64>),
    /// The levels in order, and each row's.
    Levels(Vec<String>, Vec<usize>),
}

pub fn read(path: &Path, table: &Table, flags: &TextFlags, purpose: Purpose) -> Outcome<Design> {
    naming(path, text::read(path, flags).and_then(|text| parse(&text, table, flags, purpose)))
}

fn parse(text: &str, table: &Table, flags: &TextFlags, purpose: Purpose) -> Outcome<Design> {
    let response = table.response.as_deref().unwrap_or_default().trim();
    let Some(Grid { separator, mut rows }) =
        Grid::new(text, |top| header_in(top, response).is_some())?
    else {
        return Err(no_header(text, response)?.into());
    };
    let header = rows
        .drain(..=header_in(&rows, response).unwrap_or(0))
        .next_back()
        .ok_or("it has no header")?;
    rows.retain(|row| !row.is_comment());
    let mut columns = columns(&header, &rows, table)?;
    let at = columns.iter().position(|column| column.name == response);
    let at = at.or_else(|| columns.iter().position(|column| is_named(&column.name, response)));
    columns[..=at.ok_or("the response cannot be dropped")?].rotate_right(1);
    let rows = complete(rows, &columns, flags)?;

    let numeric =
        Vec::from_iter(columns.iter().filter(|column| column.is_numeric).map(|column| column.at));
    let numbers = Numbers::new(&rows, &numeric, separator, flags);
    let (first, features) = (&columns[0], &columns[1..]);
    let (response, classes) = match values(first, &rows, &numbers, !purpose.takes_classes)? {
        Values::Numbers(values) => (values.into(), Vec::new()),
        Values::Levels(levels, _) if levels.len() != 2 => {
            return Err(format!(
                "the response `{}` must have two values, and has: {}",
                first.name,
                some_of(&levels)
            )
            .into());
        }
        Values::Levels(levels, of_rows) => {
            (of_rows.into_iter().map(|level| level as f64).collect(), levels)
        }
    };
    let all: Vec<Values> = features
        .iter()
        .map(|column| values(column, &rows, &numbers, false))
        .collect::<Outcome<_>>()?;
    let is_constant = |values: &Values| matches!(values, Values::Numbers(all) if all[0] != 0.0 && all.iter().all(|&value| value == all[0]));
    let has_constant = all.iter().any(is_constant);
    let (names, features) =
        expand(features, &all, rows.len(), has_constant || purpose.has_intercept)?;
    Ok(Design {
        features,
        names,
        response,
        classes,
        lines: rows.iter().map(|row| row.line).collect(),
        has_constant,
    })
}

/// NumPy begins a header with a comment's mark.
fn bare(cell: &str) -> &str {
    cell.strip_prefix("# ").unwrap_or(cell).trim()
}

fn is_named(cell: &str, name: &str) -> bool {
    let plain = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ").to_lowercase();
    plain(bare(cell)) == plain(name)
}

/// Of the top rows that name the response, the first of the fullest. A title may name it too.
fn header_in(rows: &[Row], response: &str) -> Option<usize> {
    let is_candidate = |(at, row): &(usize, &Row)| {
        row.filled() >= 2
            && row.cells().any(|cell| is_named(cell, response))
            && rows
                .get(at + 1)
                .is_none_or(|_| mostly_have(&rows[at + 1..rows.len().min(at + 20)], 2))
    };
    let candidates = rows.iter().take(100).enumerate().filter(is_candidate);
    candidates.min_by_key(|(_, row)| std::cmp::Reverse(row.filled())).map(|(at, _)| at)
}

fn no_header(text: &str, response: &str) -> Outcome<String> {
    let Some(Grid { rows, .. }) = Grid::new(text, |top| mostly_have(top, 2))? else {
        return Ok("line 1 on is not a table of two or more columns".into());
    };
    let width = rows[rows.len() / 2].filled();
    let header = rows.iter().find(|row| row.filled() >= width).unwrap_or(&rows[0]);
    let names = Vec::from_iter(header.cells().map(str::to_owned));
    Ok(format!("no column is named `{response}`; line {} has: {}", header.line, some_of(&names)))
}

fn some_of(names: &[String]) -> String {
    const SHOWN: usize = 12;
    names[..names.len().min(SHOWN)].join(", ") + if names.len() > SHOWN { ", …" } else { "" }
}

/// The columns that are in use.
fn columns(header: &Row, rows: &[Row], table: &Table) -> Outcome<Vec<Column>> {
    let mut names = Vec::from_iter(header.cells().map(bare).filter(|&name| name != "#"));
    if rows.is_empty() {
        return Err(format!("no row follows the header on line {}", header.line).into());
    }
    // R leaves out the header's cell above the names of the rows.
    let is_distinct =
        || BTreeSet::from_iter(rows.iter().map(|row| row.cell(0))).len() == rows.len();
    let is_counter =
        |(k, row): (usize, &Row)| !is_number(row.cell(0)) || row.cell(0) == (k + 1).to_string();
    if rows.iter().all(|row| row.len() == names.len() + 1)
        && rows.iter().enumerate().all(is_counter)
        && is_distinct()
    {
        names.insert(0, "");
    }
    if let Some(row) = rows.iter().find(|row| row.len() > names.len()) {
        let (line, found, wanted) = (row.line, row.len(), names.len());
        return Err(format!("line {line} has {found} cells, and the header {wanted}; is a decimal comma or a separator not in quotes?").into());
    }
    if let Some(unknown) = table
        .drop
        .iter()
        .chain(&table.categorical)
        .find(|given| !names.iter().any(|name| is_named(name, given)))
    {
        return Err(format!("line {} has no column `{unknown}`", header.line).into());
    }
    let mut columns = Vec::new();
    for (at, &name) in names.iter().enumerate() {
        let is_listed = |list: &[String]| list.iter().any(|given| is_named(name, given));
        let cells = rows.iter().map(|row| row.cell(at)).filter(|cell| !is_missing(cell, true));
        match (name, cells.clone().count()) {
            ("", 0) => {}
            ("", _) if columns.is_empty() => {
                say!("the first column has no name, and is taken for the names of the rows")
            }
            ("", _) => {
                return Err(format!("line {}: column {} has no name", header.line, at + 1).into());
            }
            _ if is_listed(&table.drop) => {}
            _ if names[..at].contains(&name) => {
                return Err(format!("line {}: two columns are named `{name}`", header.line).into());
            }
            (_, count) => {
                let is_numeric = !is_listed(&table.categorical)
                    && 2 * cells.filter(|cell| is_number(cell)).count() >= count;
                columns.push(Column { at, name: name.to_owned(), is_numeric });
            }
        }
    }
    Ok(columns)
}

/// The rows with a value in every column.
fn complete(rows: Vec<Row>, columns: &[Column], flags: &TextFlags) -> Outcome<Vec<Row>> {
    let lacking = |row: &Row| {
        columns.iter().find(|column| is_missing(row.cell(column.at), column.is_numeric))
    };
    let (kept, skipped): (Vec<Row>, Vec<Row>) =
        rows.into_iter().partition(|row| lacking(row).is_none());
    match skipped.first().and_then(|row| Some((row.line, &lacking(row)?.name))) {
        Some((line, name)) if !flags.skip_incomplete || kept.is_empty() => {
            let remedy = if kept.is_empty() {
                "no row is complete, so --drop a column"
            } else {
                "fill it in, or give --skip-incomplete"
            };
            Err(format!("line {line} has no value for `{name}`; {remedy}").into())
        }
        Some((line, _)) => {
            say!("{} incomplete rows are left out, the first on line {line}", skipped.len());
            Ok(kept)
        }
        None => Ok(kept),
    }
}

fn values(
    column: &Column,
    rows: &[Row],
    numbers: &Numbers,
    must_be_numbers: bool,
) -> Outcome<Values> {
    let Column { at, ref name, is_numeric } = *column;
    if is_numeric || must_be_numbers {
        let hint = if must_be_numbers { "" } else { "; mend it, or give --categorical" };
        return Ok(Values::Numbers(numbers.column(rows, (at, &format!("`{name}`")), hint)?));
    }
    let mut levels = Vec::from_iter(BTreeSet::from_iter(rows.iter().map(|row| row.cell(at))));
    if levels.len() > MOST_LEVELS.min(2.max(3 * rows.len() / 4)) {
        let (count, line, first) = (levels.len(), rows[0].line, rows[0].cell(at));
        return Err(format!("`{name}` is text with {count} different values, as `{first}` on line {line}, which is too many to fit; write it as numbers, or give --drop").into());
    }
    super::sort_labels(&mut levels);
    let places = BTreeMap::from_iter(levels.iter().copied().zip(0..));
    let (of_rows, mut counts) =
        (Vec::from_iter(rows.iter().map(|row| places[row.cell(at)])), vec![0; levels.len()]);
    of_rows.iter().for_each(|&level| counts[level] += 1);
    if let Some((row, _)) = rows.iter().zip(&of_rows).find(|(_, level)| counts[**level] == 1) {
        say!("only line {} has `{}` in `{name}`; is it misspelt?", row.line, row.cell(at));
    } else if let Some(pair) = levels.windows(2).find(|pair| is_named(pair[0], pair[1])) {
        say!("`{name}` has both `{}` and `{}`, which count as two values", pair[0], pair[1]);
    }
    Ok(Values::Levels(levels.iter().map(|&level| level.to_owned()).collect(), of_rows))
}

/// The features' names and matrix. A text column has an indicator for each level but its first, for
/// which the constant stands. With no constant the first such column has them all, and supplies one.
fn expand(
    columns: &[Column],
    all: &[Values],
    count: usize,
    mut has_constant: bool,
) -> Outcome<(Vec<String>, Array2<f64>)> {
    let (mut names, mut sources) = (Vec::new(), Vec::new());
    for (column, values) in columns.iter().zip(all) {
        let Values::Levels(levels, _) = values else {
            names.push(column.name.clone());
            sources.push((values, 0));
            continue;
        };
        for (level, label) in levels.iter().enumerate().skip(usize::from(has_constant)) {
            names.push(format!("{}={label}", column.name));
            sources.push((values, level));
        }
        has_constant = true;
    }
    if names.is_empty() {
        return Err("it has no column that varies besides the response".into());
    } else if count.saturating_mul(names.len()) > MOST_MADE {
        return Err(format!(
            "{count} rows of {} features are over the limit of 2²⁸ numbers",
            names.len()
        )
        .into());
    }
    let entry = |(i, j): (usize, usize)| match sources[j] {
        (Values::Numbers(values), _) => values[i],
        (Values::Levels(_, of_rows), level) => f64::from(of_rows[i] == level),
    };
    let matrix = Array2::from_shape_fn((count, names.len()), entry);
    Ok((names, matrix))
}
