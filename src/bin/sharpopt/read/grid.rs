//! Text as rows of cells, whatever separates them.
//!
//! The rows borrow from the text and are made one at a time, so that a long list takes no memory of its own.

use crate::console::note;
use crate::support::Outcome;
use std::borrow::Cow;

/// Those that are rarer in a cell come earlier, but for the bar, which ids often hold.
pub const SEPARATORS: [char; 5] = ['\t', ';', ',', '|', ' '];
/// The rows in which a header is sought.
pub const TOP: usize = 100;

#[derive(Clone)]
struct Cell<'t> {
    text: Cow<'t, str>,
    is_quoted: bool,
}

#[derive(Clone)]
pub struct Row<'t> {
    /// Counted from one.
    pub line: usize,
    /// Up to the last that is not empty.
    cells: Vec<Cell<'t>>,
    /// As it stands in the file.
    text: &'t str,
    has_open_quote: bool,
}

impl Row<'_> {
    /// Empty beyond the last.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |cell| &cell.text)
    }

    pub fn is_quoted(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| cell.is_quoted)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> + Clone {
        self.cells.iter().map(|cell| &*cell.text)
    }

    pub fn len(&self) -> usize {
        self.cells.len()
    }

    pub fn filled(&self) -> usize {
        self.cells().filter(|cell| !cell.is_empty()).count()
    }

    pub fn is_comment(&self) -> bool {
        let rest = self.cell(0).strip_prefix('#').filter(|_| !self.is_quoted(0));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with([' ', '#']))
    }
}

/// The rows that are not empty.
#[derive(Clone)]
pub struct Rows<'t> {
    rest: &'t str,
    line: usize,
    pub separator: char,
}

impl<'t> Rows<'t> {
    pub fn new(text: &'t str, separator: char) -> Self {
        Rows { rest: text, line: 1, separator }
    }

    pub fn top(&self) -> Vec<Row<'t>> {
        self.clone().take(TOP).collect()
    }

    /// The rows that are no comments.
    pub fn data(&self) -> impl Iterator<Item = Row<'t>> + Clone + use<'t> {
        self.clone().filter(|row| !row.is_comment())
    }

    /// Refuses a stray quote, which would swallow rows. It says what is left out as a comment, and where a row has several lines.
    pub fn check(&self) -> Outcome<()> {
        let mut comments = Vec::new();
        let mut first_long = None;
        for row in self.clone() {
            // If each of its lines could be a whole row, they probably are.
            let is_whole = |line: &str| line.matches(self.separator).count() + 1 == row.len();
            let lines = row.text.lines().count();
            if row.has_open_quote || (lines > 2 && row.text.lines().all(is_whole)) {
                return Err(
                    format!("line {} opens a quote that it does not close", row.line).into()
                );
            }
            comments.extend(row.is_comment().then_some(row.line));
            first_long = first_long.or((lines > 1).then_some([row.line, row.line + lines - 1]));
        }
        if let Some(line) = comments.first() {
            note(format!(
                "{} lines that begin with # are left out as comments, the first on line {line}",
                comments.len()
            ));
        }
        if let Some([first, last]) = first_long {
            note(format!(
                "lines {first} to {last} are read as one row, for a quoted cell spans them"
            ));
        }
        Ok(())
    }

    /// Takes a cell, and leaves the separator or line end after it.
    fn take_cell(&mut self, has_open_quote: &mut bool) -> Cell<'t> {
        let separator = self.separator;
        let is_padding = |letter: char| letter == ' ' || (letter == '\t' && separator != '\t');
        let start = self.rest.trim_start_matches(is_padding);
        if let Some(inner) = start.strip_prefix('"') {
            let end = closing_quote(inner).unwrap_or(inner.len());
            let after = inner.get(end + 1..);
            let after = after.map(|after| {
                if separator == ' ' { after } else { after.trim_start_matches(is_padding) }
            });
            if let Some(after) =
                after.filter(|after| after.is_empty() || after.starts_with([separator, '\n']))
            {
                self.rest = after;
                let text = inner[..end].trim();
                let text = if text.contains('"') {
                    text.replace("\"\"", "\"").into()
                } else {
                    text.into()
                };
                return Cell { text, is_quoted: true };
            }
            // Quotes that close on their line, but before the cell ends, are only letters.
            *has_open_quote |= after.is_none() || inner[..end].contains('\n');
        }
        let (text, rest) = start.split_at(start.find([separator, '\n']).unwrap_or(start.len()));
        self.rest = rest;
        Cell { text: text.trim().into(), is_quoted: false }
    }
}

/// The first quote that is not doubled.
fn closing_quote(text: &str) -> Option<usize> {
    let mut from = 0;
    loop {
        let at = from + text[from..].find('"')?;
        if !text[at + 1..].starts_with('"') {
            return Some(at);
        }
        from = at + 2;
    }
}

impl<'t> Iterator for Rows<'t> {
    type Item = Row<'t>;

    fn next(&mut self) -> Option<Row<'t>> {
        while !self.rest.is_empty() {
            let start = self.rest;
            let mut has_open_quote = false;
            let mut cells = vec![self.take_cell(&mut has_open_quote)];
            while let Some(rest) = self.rest.strip_prefix(self.separator) {
                self.rest = rest;
                cells.push(self.take_cell(&mut has_open_quote));
            }
            let text = &start[..start.len() - self.rest.len()];
            self.rest = self.rest.get(1..).unwrap_or_default();
            let line = self.line;
            self.line += 1 + text.matches('\n').count();
            // pandas writes a missing value of a lone column so.
            let least = usize::from(text == "\"\"");
            cells.truncate(
                cells.iter().rposition(|cell| !cell.text.is_empty()).map_or(least, |last| last + 1),
            );
            if !cells.is_empty() {
                return Some(Row { line, cells, text, has_open_quote });
            }
        }
        None
    }
}

/// Whether most of the rows have so many cells or more.
pub fn mostly_have(rows: &[Row<'_>], cells: usize) -> bool {
    let rows = rows.iter().filter(|row| !row.is_comment());
    2 * rows.clone().filter(|row| row.filled() >= cells).count() > rows.count()
}
