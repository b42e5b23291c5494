//! Rows of totals and means, which would pass for data.

use super::grid::Row;
use crate::console::note;
use crate::support::Outcome;
use sharpopt::ndarray::ArrayView1;

/// What a last row is never called if it is data.
pub const SUMS: &[&str] = &["total", "totals", "grand total", "sum"];
/// What it is seldom called.
pub const MARGINS: &[&str] = &[
    "all", "average", "averages", "avg", "mean", "means", "median", "overall", "subtotal",
    "gesamt", "summe",
];

/// Refuses a last row that alone has one of the `refused` labels, and says so if any other row alone has such a label.
pub fn check_labels<'t>(
    rows: impl Iterator<Item = impl std::borrow::Borrow<Row<'t>>>,
    refused: &[&[&str]],
) -> Outcome<()> {
    struct Label {
        word: &'static str,
        column: usize,
        line: usize,
        is_alone: bool,
    }
    let mut labels = Vec::<Label>::new();
    let mut last = 0;
    for row in rows {
        let row = row.borrow();
        last = row.line;
        for (column, cell) in
            row.cells().enumerate().filter(|(_, cell)| cell.starts_with(char::is_alphabetic))
        {
            let is_it = |word: &&&str| cell.trim_end_matches([':', '.']).eq_ignore_ascii_case(word);
            let Some(&word) = SUMS.iter().chain(MARGINS).find(is_it) else { continue };
            match labels.iter_mut().find(|label| label.word == word && label.column == column) {
                Some(label) => label.is_alone = false,
                None => labels.push(Label { word, column, line: row.line, is_alone: true }),
            }
        }
    }
    for Label { word, line, .. } in labels.into_iter().filter(|label| label.is_alone) {
        if line == last && refused.concat().contains(&word) {
            return Err(format!("line {line} is a row of totals, and not data; remove it, or if it is data change its `{word}`").into());
        }
        note(format!(
            "line {line} is fitted, though it says `{word}`; remove it if it is a row of totals"
        ));
    }
    Ok(())
}

/// Says so if the last row, on that `line`, holds the sum or the mean of each of the `columns`.
pub fn check_sums(columns: &[ArrayView1<'_, f64>], line: usize) {
    /// Totals are often rounded.
    const CLOSE: f64 = 1e-3;
    let holds = |column: &ArrayView1<'_, f64>| {
        let last = column[column.len() - 1];
        let sum = column.sum() - last;
        [sum, sum / (column.len() - 1) as f64]
            .iter()
            .any(|total| (total - last).abs() < CLOSE * last.abs())
    };
    if columns.first().is_some_and(|column| column.len() > 3) && columns.iter().all(holds) {
        note(format!(
            "line {line} is fitted, though it holds each column's sum or mean; remove it if it is a row of totals"
        ));
    }
}
