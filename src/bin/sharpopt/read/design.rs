//! A table as a response and a matrix of named features.

use super::grid::Row;
pub use super::header::some_of;
use super::header::{Sheet, names_rows, note_row_names, plain};
use super::numbers::{Numbers, is_missing, is_number, shown};
use super::{MOST_MADE, canonical, text, totals};
use crate::arguments::{Decimal, Table, TextFlags};
use crate::console::note;
use crate::support::{Outcome, naming};
use sharpopt::ndarray::{Array1, Array2};
use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

/// The most values of a text column.
const MOST_LEVELS: usize = 1000;

pub struct Design {
    pub features: Array2<f64>,
    pub layout: Layout,
    pub response: Array1<f64>,
    pub weights: Option<Array1<f64>>,
    /// If the response is text: the values that 0 and 1 stand for.
    pub classes: Vec<String>,
    /// Each row's line in the file.
    pub lines: Vec<usize>,
    /// Whether the model is to add an intercept to the features.
    pub needs_intercept: bool,
}

/// Rows to predict.
pub struct NewRows {
    pub path: PathBuf,
    pub features: Array2<f64>,
    pub lines: Vec<usize>,
}

/// What the model will make of the table.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Regression { has_intercept: bool },
    Classification,
}

/// How a table's columns become features.
pub struct Layout(Vec<Variable>);

struct Variable {
    name: String,
    kind: Kind,
}

enum Kind {
    /// With the decimal mark that they were read under, and whether the first was in per cent.
    Numbers { decimal: Option<Decimal>, is_percent: bool },
    /// Each level from `first` on has an indicator.
    Levels { levels: Vec<String>, first: usize },
}

/// A column of a sheet that is in use.
#[derive(Clone, Copy)]
struct Column {
    at: usize,
    is_numeric: bool,
}

impl Column {
    /// In quotes, NA is a word like any other.
    fn is_missing(self, row: &Row<'_>) -> bool {
        let cell = row.cell(self.at);
        is_missing(cell, self.is_numeric)
            && (self.is_numeric || cell.is_empty() || !row.is_quoted(self.at))
    }
}

pub fn read(path: &Path, table: &Table, flags: &TextFlags, purpose: Purpose) -> Outcome<Design> {
    naming(path, text::read(path, flags).and_then(|text| parse(&text, table, flags, purpose)))
}

fn parse(text: &str, table: &Table, flags: &TextFlags, purpose: Purpose) -> Outcome<Design> {
    let response = table.response.as_deref().unwrap_or_default();
    let mut sheet = Sheet::new(text, response, 2)?;
    totals::check_labels(sheet.rows.iter(), &[totals::SUMS, totals::MARGINS])?;
    let response = sheet.find_one(response)?;
    let weights = table.weights_column.as_deref().map(|name| sheet.find_one(name)).transpose()?;
    let mut features = columns(&sheet, table, response)?;
    let response =
        features.iter().position(|column| column.at == response).map(|at| features.remove(at));
    let mut response = response.ok_or("the response cannot be dropped")?;
    response.is_numeric |= purpose != Purpose::Classification;
    features.retain(|column| Some(column.at) != weights);
    let weights = weights.map(|at| Column { at, is_numeric: true });
    let used = [&[response], &features[..], weights.as_slice()].concat();
    keep_complete(&mut sheet, &used, flags)?;

    let reader = Reader::new(&sheet, &used, flags);
    let mut layout =
        Layout(features.iter().map(|&column| reader.variable(column)).collect::<Outcome<_>>()?);
    let kind = reader.variable(response)?.kind;
    let values = reader.values(response.at, &kind, "")?;
    let classes = match kind {
        Kind::Numbers { .. } => Vec::new(),
        Kind::Levels { levels, .. } if levels.len() == 2 => levels,
        Kind::Levels { levels, .. } => {
            return Err(format!(
                "the response `{}` must have two values, and has: {}",
                sheet.names[response.at],
                some_of(&levels)
            )
            .into());
        }
    };
    let all = layout.values(&reader, &features)?;
    let lines = Vec::from_iter(sheet.rows.iter().map(|row| row.line));
    let other = values.iter().find(|&&value| value != values[0]);
    let third = values.iter().position(|value| *value != values[0] && Some(value) != other);
    if let Some(at) = third.filter(|_| purpose == Purpose::Classification) {
        let remedy = "for counts, give a row to each outcome and its count as --weights-column";
        return Err(format!(
            "line {}: the response `{}` has a third value, and must have two; {remedy}",
            lines[at], sheet.names[response.at]
        )
        .into());
    }
    let numeric =
        features.iter().zip(&all).filter(|(column, _)| column.is_numeric).map(|(_, values)| values);
    let numeric = numeric.chain(response.is_numeric.then_some(&values));
    totals::check_sums(
        &Vec::from_iter(numeric.map(|values| values.view())),
        lines[lines.len() - 1],
    );
    let needs_intercept = layout.choose_intercept(&all, purpose);
    Ok(Design {
        features: layout.expand(&all, lines.len())?,
        weights: weights
            .map(|column| reader.values(column.at, &reader.variable(column)?.kind, ""))
            .transpose()?,
        response: values,
        layout,
        classes,
        lines,
        needs_intercept,
    })
}

/// The columns that are in use, the `response` among them.
fn columns(sheet: &Sheet<'_>, table: &Table, response: usize) -> Outcome<Vec<Column>> {
    let listed = |names: &[String]| -> Outcome<HashSet<usize>> {
        Ok(names
            .iter()
            .map(|name| sheet.find(name))
            .collect::<Outcome<Vec<_>>>()?
            .into_iter()
            .flatten()
            .collect())
    };
    let dropped = listed(&table.drop)?;
    let categorical = listed(&table.categorical)?;
    let mut seen = HashSet::new();
    let mut columns = Vec::new();
    for (at, name) in sheet.names.iter().enumerate().filter(|(at, _)| !dropped.contains(at)) {
        let cells =
            sheet.rows.iter().map(|row| row.cell(at)).filter(|cell| !is_missing(cell, true));
        let count = cells.clone().count();
        if name.is_empty() && count == 0 {
            continue;
        } else if names_rows(name, at) && at != response && !categorical.contains(&at) {
            note_row_names(name);
        } else if name.is_empty() {
            return Err(format!("line {}: column {} has no name", sheet.line, at + 1).into());
        } else if !seen.insert(name) {
            return Err(format!("line {}: two columns are named `{name}`", sheet.line).into());
        } else {
            let is_numeric = !categorical.contains(&at)
                && 2 * cells.filter(|cell| is_number(cell)).count() >= count;
            columns.push(Column { at, is_numeric });
        }
    }
    Ok(columns)
}

/// Leaves the rows that have a value in every column, if the flags allow that.
fn keep_complete(sheet: &mut Sheet<'_>, columns: &[Column], flags: &TextFlags) -> Outcome<()> {
    let lacking = |row: &Row<'_>| columns.iter().find(|column| column.is_missing(row));
    let Some((line, column)) = sheet.rows.iter().find_map(|row| Some((row.line, lacking(row)?)))
    else {
        return Ok(());
    };
    let count = sheet.rows.len();
    sheet.rows.retain(|row| lacking(row).is_none());
    let remedy = match (sheet.rows.len(), flags.skip_incomplete) {
        (0, _) => "no row is complete, so --drop a column",
        (_, false) => "fill it in, or give --skip-incomplete",
        (kept, true) => {
            note(format!(
                "{} incomplete rows are left out, the first on line {line}",
                count - kept
            ));
            return Ok(());
        }
    };
    Err(format!("line {line} has no value for `{}`; {remedy}", sheet.names[column.at]).into())
}

/// Reads the columns of a sheet.
struct Reader<'s, 't> {
    sheet: &'s Sheet<'t>,
    flags: &'s TextFlags,
    /// The decimal mark that the whole table shows.
    shown: Option<Decimal>,
}

impl<'s, 't> Reader<'s, 't> {
    fn new(sheet: &'s Sheet<'t>, columns: &[Column], flags: &'s TextFlags) -> Self {
        let numeric = || columns.iter().filter(|column| column.is_numeric);
        let cells = sheet.rows.iter().flat_map(|row| numeric().map(|column| row.cell(column.at)));
        Reader { sheet, flags, shown: shown(cells) }
    }

    fn cells(&self, at: usize) -> impl Iterator<Item = &'s str> {
        self.sheet.rows.iter().map(move |row| row.cell(at))
    }

    fn variable(&self, column: Column) -> Outcome<Variable> {
        let name = self.sheet.names[column.at].clone();
        if column.is_numeric {
            let is_quoted = |row: &Row<'_>| row.is_quoted(column.at);
            let has_bare_number = self.sheet.rows[0]
                .cells()
                .enumerate()
                .any(|(at, cell)| is_number(cell) && !self.sheet.rows[0].is_quoted(at));
            if has_bare_number
                && self.sheet.rows.iter().all(is_quoted)
                && self.cells(column.at).all(|cell| cell.parse::<u32>().is_ok())
            {
                note(format!(
                    "`{name}` is in quotes, but is read as numbers; if they are labels, give --categorical"
                ));
            }
            let decimal = shown(self.cells(column.at)).or(self.shown);
            let is_percent = self.sheet.rows[0].cell(column.at).ends_with('%');
            return Ok(Variable { name, kind: Kind::Numbers { decimal, is_percent } });
        }
        let rows = &self.sheet.rows;
        let mut counts = BTreeMap::<&str, usize>::new();
        self.cells(column.at).for_each(|cell| *counts.entry(canonical(cell)).or_default() += 1);
        if counts.len() > MOST_LEVELS.min(2.max(3 * rows.len() / 4)) {
            let first = rows[0].cell(column.at);
            let remedy = "write it as numbers, or give --drop";
            return Err(format!("`{name}` is text with {} different values, as `{first}` on line {}, which is too many to fit; {remedy}", counts.len(), rows[0].line).into());
        }
        let mut levels = Vec::from_iter(counts.keys().copied());
        super::sort_labels(&mut levels);
        if let Some(row) = rows.iter().find(|row| counts[canonical(row.cell(column.at))] == 1) {
            note(format!(
                "only line {} has `{}` in `{name}`; is it misspelt?",
                row.line,
                row.cell(column.at)
            ));
        }
        if let Some(pair) = levels.windows(2).find(|pair| plain(pair[0]) == plain(pair[1])) {
            note(format!(
                "`{name}` has both `{}` and `{}`, which count as two values",
                pair[0], pair[1]
            ));
        }
        if let Some(level) = levels.iter().find(|level| is_missing(level, false)) {
            note(format!(
                "`{level}` in `{name}` is in quotes, so it counts as a value and not as a missing one"
            ));
        }
        let levels = levels.into_iter().map(str::to_owned).collect();
        Ok(Variable { name, kind: Kind::Levels { levels, first: 1 } })
    }

    /// Each row's number, or the place of its level. `hint` ends the complaint about a cell that is no number.
    fn values(&self, at: usize, kind: &Kind, hint: &str) -> Outcome<Array1<f64>> {
        let name = format!("`{}`", self.sheet.names[at]);
        let rows = self.sheet.rows.iter();
        match kind {
            Kind::Numbers { decimal: fitted, is_percent } => {
                if let Some(row) =
                    rows.clone().find(|row| row.cell(at).ends_with('%') != *is_percent)
                {
                    note(format!(
                        "{name} has numbers with and without %, as `{}` on line {}; 5% is read as 0.05",
                        row.cell(at),
                        row.line
                    ));
                }
                let mut numbers = Numbers::new(
                    name,
                    shown(self.cells(at)),
                    self.shown.or(*fitted),
                    self.sheet.separator,
                    self.flags,
                );
                rows.map(|row| numbers.read(row.cell(at), row.line, hint)).collect()
            }
            Kind::Levels { levels, .. } => {
                let places =
                    HashMap::<&str, u32>::from_iter(levels.iter().map(String::as_str).zip(0..));
                // Another program may write True for TRUE.
                let alike = |cell: &str| {
                    let mut matches =
                        places.iter().filter(|(level, _)| plain(level) == plain(cell));
                    matches.next().filter(|_| matches.next().is_none()).map(|(_, place)| place)
                };
                let place = |row: &Row<'_>| match places
                    .get(canonical(row.cell(at)))
                    .or_else(|| alike(row.cell(at)))
                {
                    Some(&place) => Ok(f64::from(place)),
                    None => Err(format!(
                        "line {}: `{}` in {name} is none of the values that were fitted: {}",
                        row.line,
                        row.cell(at),
                        some_of(levels)
                    )
                    .into()),
                };
                rows.map(place).collect()
            }
        }
    }
}

impl Layout {
    /// The features'.
    pub fn names(&self) -> Vec<String> {
        let names = |Variable { name, kind }: &Variable| match kind {
            Kind::Numbers { .. } => vec![name.clone()],
            Kind::Levels { levels, first } => levels[*first..]
                .iter()
                .map(|level| format!("{name}={}", level.replace('\n', " ")))
                .collect(),
        };
        self.0.iter().flat_map(names).collect()
    }

    /// The features of another table's rows. It may have the columns in any order, and others besides.
    pub fn read(&self, path: &Path, flags: &TextFlags) -> Outcome<NewRows> {
        let parse = |text: String| -> Outcome<NewRows> {
            let mut sheet = Sheet::new(&text, &self.0[0].name, self.0.len().min(2))?;
            let column = |variable: &Variable| {
                Ok(Column {
                    at: sheet.find_one(&variable.name)?,
                    is_numeric: matches!(variable.kind, Kind::Numbers { .. }),
                })
            };
            let columns: Vec<Column> = self.0.iter().map(column).collect::<Outcome<_>>()?;
            keep_complete(&mut sheet, &columns, flags)?;
            let all = self.values(&Reader::new(&sheet, &columns, flags), &columns)?;
            let lines = Vec::from_iter(sheet.rows.iter().map(|row| row.line));
            Ok(NewRows { path: path.to_owned(), features: self.expand(&all, lines.len())?, lines })
        };
        naming(path, text::read(path, flags).and_then(parse))
    }

    fn values(&self, reader: &Reader<'_, '_>, columns: &[Column]) -> Outcome<Vec<Array1<f64>>> {
        let hint = "; mend it, or give --categorical";
        self.0
            .iter()
            .zip(columns)
            .map(|(variable, column)| reader.values(column.at, &variable.kind, hint))
            .collect()
    }

    /// Whether the model must add one. A regression's column of ones is one already. A text column has an indicator
    /// for each level but its first, for which the intercept stands: with none, the first such column has them all.
    fn choose_intercept(&mut self, all: &[Array1<f64>], purpose: Purpose) -> bool {
        let Purpose::Regression { has_intercept } = purpose else { return true };
        let is_intercept = |(variable, values): &(&Variable, &Array1<f64>)| {
            let is_constant = matches!(variable.kind, Kind::Numbers { .. })
                && values.iter().all(|&value| value == values[0]);
            is_constant && (values[0] == 1.0 || (!has_intercept && values[0] != 0.0))
        };
        if let Some((variable, _)) = self.0.iter().zip(all).find(is_intercept) {
            note(format!("`{}` is constant, and serves as the intercept", variable.name));
            return false;
        }
        let mut firsts = self.0.iter_mut().filter_map(|variable| match &mut variable.kind {
            Kind::Levels { first, .. } => Some(first),
            Kind::Numbers { .. } => None,
        });
        if let Some(first) = firsts.next() {
            *first = usize::from(has_intercept);
        }
        has_intercept
    }

    /// The matrix of features, from each variable's values in so many rows.
    fn expand(&self, all: &[Array1<f64>], count: usize) -> Outcome<Array2<f64>> {
        let mut sources = Vec::new();
        for (variable, values) in self.0.iter().zip(all) {
            match &variable.kind {
                Kind::Numbers { .. } => sources.push((values, None)),
                Kind::Levels { levels, first } => {
                    sources.extend((*first..levels.len()).map(|level| (values, Some(level as f64))))
                }
            }
        }
        if sources.is_empty() {
            return Err("it has no column that varies besides the response".into());
        } else if count.saturating_mul(sources.len()) > MOST_MADE {
            return Err(format!(
                "{count} rows of {} features are over the limit of 2²⁸ numbers",
                sources.len()
            )
            .into());
        }
        Ok(Array2::from_shape_fn((count, sources.len()), |(i, j)| {
            let (values, level) = sources[j];
            level.map_or(values[i], |level| f64::from(values[i] == level))
        }))
    }
}
