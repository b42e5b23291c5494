//! Lists of a matrix's entries, whose rows and columns have any ids.

use super::grid::{Row, Rows, SEPARATORS, mostly_have};
use super::header::{begin_with_names, names_rows, plain};
use super::numbers::{Numbers, is_missing, is_number, shown};
use super::{canonical, text, totals};
use crate::arguments::TextFlags;
use crate::console::note;
use crate::support::{Outcome, naming};
use std::collections::{HashMap, HashSet};
use std::path::Path;

/// The ids of one side, in the order of its rows or columns.
#[derive(Default)]
pub struct Ids {
    pub labels: Vec<String>,
    places: HashMap<String, usize>,
    /// What a header calls them.
    name: Option<String>,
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

    /// Puts them in order, and returns each one's new place.
    fn sort(&mut self) -> Vec<usize> {
        let old = std::mem::take(&mut self.labels);
        let mut sorted = Vec::from_iter(old.iter().map(String::as_str));
        super::sort_labels(&mut sorted);
        self.labels = sorted.into_iter().map(str::to_owned).collect();
        self.places = self.labels.iter().cloned().zip(0..).collect();
        old.iter().map(|label| self.places[label]).collect()
    }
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

/// What a list holds.
#[derive(Clone, Copy)]
enum Content<'k> {
    /// A value after each two ids.
    Entries,
    /// Only the ids, most of which are `known`. A new one is an error unless it `may_add` a line to the matrix.
    Wanted { known: &'k [Ids; 2], may_add: bool },
}

impl Content<'_> {
    fn cells(self) -> usize {
        if matches!(self, Content::Entries) { 3 } else { 2 }
    }

    /// How well the rows suit it, if their ids begin in the column `first`.
    fn score(self, rows: &[Row<'_>], first: usize) -> usize {
        let of_row = |row: &Row<'_>| match self {
            Content::Entries => {
                usize::from(row.filled() >= 3) + usize::from(is_number(row.cell(first + 2)))
            }
            Content::Wanted { known, .. } => {
                (0..2).filter(|&side| known[side].place(row.cell(first + side)).is_some()).count()
            }
        };
        rows.iter().map(of_row).sum()
    }

    /// pandas numbers the columns that have no names, so a header may be `0,1,2` or `user,item,0`.
    fn is_numbered_header(self, row: &Row<'_>, first: usize, all: &Rows<'_>) -> bool {
        let cells = Vec::from_iter(row.cells().skip(first));
        let is_alone = |column: usize| {
            all.data().filter(|other| other.cell(column) == row.cell(column)).nth(1).is_none()
        };
        let is_header = match (self, &cells[..]) {
            (Content::Entries, ["0", "1", "2"]) => is_alone(first) || is_alone(first + 1),
            (Content::Entries, [_, _, "0"]) => is_alone(first) && is_alone(first + 1),
            (Content::Wanted { .. }, ["0", "1"]) => {
                self.score(std::slice::from_ref(row), first) < 2
            }
            _ => false,
        };
        if is_header || cells == ["0", "1", "2"] {
            note(format!(
                "line {} is taken for {}",
                row.line,
                if is_header { "a header" } else { "an entry, and not a header" }
            ));
        }
        is_header
    }

    fn is_header(self, row: &Row<'_>, first: usize) -> bool {
        const WORDS: [&str; 12] = [
            "", "row", "column", "col", "i", "j", "user", "item", "movie", "film", "product",
            "customer",
        ];
        let Content::Wanted { known, may_add } = self else {
            return !(is_number(row.cell(first + 2)) || is_missing(row.cell(first + 2), true));
        };
        if row.cells().any(is_number) || self.score(std::slice::from_ref(row), first) > 0 {
            return false;
        }
        let is_name = |cell: &str| {
            let name = plain(cell);
            WORDS.contains(&name.trim_end_matches("id").trim_end_matches(['_', ' ']))
                || known.iter().any(|ids| ids.name.as_ref() == Some(&name))
        };
        let are_numbers = |ids: &Ids| ids.labels.iter().all(|label| is_number(label));
        if row.cells().any(is_name) || known.iter().any(are_numbers) {
            return true;
        }
        let reading = if may_add {
            "new ids; if it is a header, make it `row,column`"
        } else {
            "a header, for its ids are not known"
        };
        note(format!("line {} is taken for {reading}", row.line));
        !may_add
    }
}

/// The rows of a list. Above them may be titles, and then one header.
struct List<'t> {
    rows: Rows<'t>,
    /// The header's names of the two ids.
    names: Option<[String; 2]>,
    /// The columns of the two ids and of the value.
    columns: [usize; 3],
}

impl<'t> List<'t> {
    fn new(text: &'t str, content: Content<'_>) -> Outcome<Self> {
        let cells = content.cells();
        let what = if cells == 3 { "(row, column, value)" } else { "(row, column)" };
        let splits = SEPARATORS.into_iter().map(|separator| Rows::new(text, separator));
        let score =
            |rows: &Rows<'_>| content.score(&rows.top(), 0).max(content.score(&rows.top(), 1));
        let best = splits
            .filter(|rows| mostly_have(&rows.top(), cells))
            .min_by_key(|rows| std::cmp::Reverse(score(rows)));
        let mut rows = best.ok_or_else(|| format!("line 1 on is not a list of {what}"))?;
        let top = Vec::from_iter(rows.top().into_iter().filter(|row| !row.is_comment()));
        // A row with an empty cell is no title if it is as long as the rest.
        let is_title = |row: &Row<'_>| {
            row.filled() < cells
                && !(row.filled() > 1 && row.len() + 1 >= cells && row.cells().any(is_number))
        };
        let top = &top[top.iter().position(|row| !is_title(row)).unwrap_or(0)..];
        let index = Index::of(top, content, &rows);
        let first = usize::from(index != Index::None);
        let has_header = matches!(index, Index::Named | Index::Unnamed)
            || content.is_header(&top[0], first)
            || content.is_numbered_header(&top[0], first, &rows);
        let names = has_header.then(|| {
            [0, 1].map(|side| {
                plain(top[0].cell(side + usize::from(first == 1 && index != Index::Unnamed)))
            })
        });
        let skipped =
            rows.clone().take_while(|row| row.line < top[0].line + usize::from(has_header)).count();
        rows.by_ref().take(skipped).for_each(drop);
        rows.check()?;
        if first == 1 {
            note(
                "the first column is taken for the numbers of the lines, and the ids for the next two",
            );
        }
        let mut list = List { rows, names, columns: [first, first + 1, first + 2] };
        if let (Content::Wanted { known, .. }, true) = (content, has_header) {
            // A header that has the entries' own names says where the ids are.
            let place = |ids: &Ids| top[0].cells().position(|cell| Some(plain(cell)) == ids.name);
            if let (Some(row), Some(column), false) =
                (place(&known[0]), place(&known[1]), index == Index::Unnamed)
            {
                list.columns = if row == column { list.columns } else { [row, column, 0] };
            }
        }
        let width = top[top.len() / 2].len().max(cells + first);
        list.check(width).and_then(|count| {
            if count > 0 { Ok(list) } else { Err(format!("no {what} follows the header").into()) }
        })
    }

    /// Counts the rows.
    fn check(&self, width: usize) -> Outcome<usize> {
        self.rows.data().try_fold(0, |count, row| match row.len() {
            len if len > width => Err(format!(
                "line {} has {len} cells, and others {width}; is a decimal comma not in quotes?",
                row.line
            )
            .into()),
            _ if self.ids(&row).contains(&"") => {
                Err(format!("line {} has no id for its row or its column", row.line).into())
            }
            _ => Ok(count + 1),
        })
    }

    fn ids<'r>(&self, row: &'r Row<'_>) -> [&'r str; 2] {
        [0, 1].map(|side| row.cell(self.columns[side]))
    }
}

/// A first column that only numbers the lines, as pandas and R write it.
#[derive(Clone, Copy, PartialEq)]
enum Index {
    None,
    /// The header calls it so, or has an empty cell above it.
    Named,
    /// The header is a cell short.
    Unnamed,
    /// It holds whole numbers that all differ, and the ids follow.
    Counter,
}

impl Index {
    fn of(top: &[Row<'_>], content: Content<'_>, all: &Rows<'_>) -> Self {
        let (head, rest) = (&top[0], &top[1..]);
        if rest.is_empty() || !mostly_have(rest, content.cells() + 1) {
            return Index::None;
        }
        let mut seen = HashSet::new();
        let mut below = all.data().filter(|row| row.line > head.line);
        let numbers_lines =
            below.all(|row| row.cell(0).parse::<u64>().is_ok_and(|number| seen.insert(number)));
        let is_better = match content {
            // A matrix with one entry in each of so many rows could not be completed.
            Content::Entries => rest.len() > 4 && content.score(rest, 1) >= content.score(rest, 0),
            Content::Wanted { .. } => content.score(rest, 1) > content.score(rest, 0),
        };
        let is_short =
            !head.cells().any(is_number) && rest.iter().all(|row| row.len() == head.len() + 1);
        match () {
            () if names_rows(head.cell(0), 0) => Index::Named,
            () if is_short && begin_with_names(rest, all.separator) => Index::Unnamed,
            () if numbers_lines && is_better => Index::Counter,
            () => Index::None,
        }
    }
}

/// Further columns, such as a time, are ignored.
pub fn read(path: &Path, flags: &TextFlags) -> Outcome<Entries> {
    naming(path, text::read(path, flags).and_then(|text| parse(&text, flags)))
}

fn parse(text: &str, flags: &TextFlags) -> Outcome<Entries> {
    let list = List::new(text, Content::Entries)?;
    totals::check_labels(list.rows.data(), &[totals::SUMS])?;
    let at = list.columns[2];
    let own = shown(list.rows.data().map(|row| row.cell(at).to_owned()));
    let mut numbers =
        Numbers::new("the column of values".into(), own, None, list.rows.separator, flags);
    let mut ids = [0, 1].map(|side| Ids {
        name: list.names.as_ref().map(|names| names[side].clone()),
        ..Ids::default()
    });
    let mut triples = Vec::new();
    let mut lines = Vec::new();
    let mut incomplete = Vec::new();
    for row in list.rows.data() {
        if is_missing(row.cell(at), true) {
            incomplete.push(row.line);
            continue;
        }
        let [own_row, own_column] = list.ids(&row);
        triples.push((
            ids[0].place_or_add(own_row),
            ids[1].place_or_add(own_column),
            numbers.read(row.cell(at), row.line, "")?,
        ));
        lines.push(row.line);
    }
    match incomplete.first() {
        Some(line) if !flags.skip_incomplete => {
            return Err(
                format!("line {line} has no value; fill it in, or give --skip-incomplete").into()
            );
        }
        Some(line) => note(format!(
            "{} incomplete rows are left out, the first on line {line}",
            incomplete.len()
        )),
        None => {}
    }
    let [rows, columns] = ids.each_mut().map(Ids::sort);
    triples
        .iter_mut()
        .for_each(|(row, column, _)| (*row, *column) = (rows[*row], columns[*column]));
    let mut places =
        Vec::from_iter(triples.iter().map(|&(row, column, _)| [row as u32, column as u32]));
    places.sort_unstable();
    places.dedup();
    if places.len() < triples.len() {
        note(format!(
            "{} lines repeat the ids of another, and each counts as a measurement of its own",
            triples.len() - places.len()
        ));
    }
    Ok(Entries { ids, triples, lines })
}

/// With `may_add`, an id that is not `known` is a new row or column.
pub fn read_wanted(
    path: &Path,
    flags: &TextFlags,
    known: &[Ids; 2],
    may_add: bool,
) -> Outcome<Vec<Wanted>> {
    let parse = |text: String| -> Outcome<Vec<Wanted>> {
        let list = List::new(&text, Content::Wanted { known, may_add })?;
        Ok(list
            .rows
            .data()
            .map(|row| Wanted { line: row.line, ids: list.ids(&row).map(str::to_owned) })
            .collect())
    };
    naming(path, text::read(path, flags).and_then(parse))
}
