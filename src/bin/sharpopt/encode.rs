//! The bytes of an output file: .npy, unless its name says that it is text.

use crate::console::note;
use crate::npy::{self, Element};
use crate::support::Outcome;
use sharpopt::ndarray::{Array, Dimension};
use std::path::Path;

/// The separator of the text that a file of this name should hold.
pub fn separator(path: &Path) -> Option<u8> {
    match path.extension()?.to_ascii_lowercase().to_str()? {
        "csv" => Some(b','),
        "tsv" | "txt" => Some(b'\t'),
        _ => None,
    }
}

/// As text, a vector has a line for each entry, and any other array one for each row.
pub fn array<'p, T: Element, D: Dimension>(
    path: &'p Path,
    array: &Array<T, D>,
) -> Outcome<(&'p Path, Vec<u8>)> {
    let Some(separator) = separator(path) else { return Ok((path, npy::bytes(array))) };
    let mut bytes = Vec::new();
    let width = if array.ndim() > 1 { array.shape()[array.ndim() - 1] } else { 1 };
    for (count, value) in (1usize..).zip(array) {
        // NumPy reads the imaginary unit as j.
        bytes.extend(format!("{value:e}").replace('i', "j").bytes());
        bytes.push(if count.is_multiple_of(width) { b'\n' } else { separator });
    }
    Ok((path, bytes))
}

/// Rows of text. A cell that a spreadsheet would run as a formula gets an apostrophe before it.
pub fn table(rows: impl Iterator<Item = Vec<String>>, separator: u8) -> Outcome<Vec<u8>> {
    let mut writer = csv::WriterBuilder::new().delimiter(separator).from_writer(Vec::new());
    let mut first_formula = None;
    for mut row in rows {
        for cell in &mut row {
            if cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err() {
                first_formula.get_or_insert_with(|| cell.clone());
                cell.insert(0, '\'');
            }
        }
        writer.write_record(row)?;
    }
    if let Some(cell) = first_formula {
        note(format!(
            "text such as `{cell}` is written with an apostrophe before it, lest a spreadsheet run it"
        ));
    }
    Ok(writer.into_inner()?)
}
