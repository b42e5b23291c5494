//! What `regression` and `logistic` share: a table in, and coefficients and predictions out.

use crate::arguments::{Table, TextFlags};
use crate::console::note;
use crate::job::Job;
use crate::read::array::ArrayFile;
use crate::read::design::{self, Design, NewRows, Purpose};
use crate::support::{Outcome, naming};
use crate::{encode, report};
use serde_json::json;
use sharpopt::Solution;
use sharpopt::ndarray::{Array1, Array2};
use sharpopt::problems::LinearModel;
use std::path::Path;

/// The chance that an interval holds the truth.
const LEVEL: f64 = 0.95;

/// A table that is being fitted, and the rows that are to be predicted.
pub struct Tables {
    pub design: Design,
    new_rows: Option<NewRows>,
    /// Whether some rows are more precise than others.
    is_weighted: bool,
}

impl Tables {
    pub fn read<'a>(
        job: &mut Job<'a>,
        path: &'a Path,
        table: &Table,
        flags: &TextFlags,
        purpose: Purpose,
    ) -> Outcome<Self> {
        job.note_text(path);
        let mut design = design::read(path, table, flags, purpose)?;
        if let Some(weights) = job.weights(ArrayFile::vector)? {
            design.weights = Some(weights);
        }
        job.names = design.layout.names();
        job.names.extend(design.needs_intercept.then(|| "(intercept)".to_owned()));
        let new_rows =
            table.predict.as_deref().map(|path| design.layout.read(path, flags)).transpose()?;
        let is_weighted = design.weights.is_some() && !table.frequencies;
        Ok(Tables { design, new_rows, is_weighted })
    }

    /// Reports the fit. If there are predictions, it returns the file for `out`, or prints them.
    pub fn report<'p>(
        &self,
        job: &mut Job<'_>,
        solution: &Solution<f64>,
        model: &LinearModel,
        out: Option<&'p Path>,
    ) -> Outcome<Option<(&'p Path, Vec<u8>)>> {
        let dropped = Vec::from_iter(solution.dropped.iter().map(|&j| job.names[j].clone()));
        if !dropped.is_empty() {
            note(format!(
                "these columns follow from the others, and are left out and shown as NA: {}",
                design::some_of(&dropped)
            ));
        }
        let intervals = model.coefficient_intervals(LEVEL).ok();
        let each = |intervals: &Array2<f64>| {
            report::unless_dropped(
                solution,
                intervals.rows().into_iter().map(|ends| json!(ends.to_vec())),
            )
        };
        job.findings = report::coefficients(&job.names, solution, intervals.as_ref());
        job.choices = vec![
            ("names", json!(job.names)),
            (
                "coefficients",
                report::unless_dropped(solution, solution.point.iter().map(|value| json!(value))),
            ),
            ("intervals", intervals.as_ref().map_or(json!([]), each)),
            ("dropped", json!(dropped)),
        ];
        let Some(new_rows) = &self.new_rows else {
            return out.map(|out| encode::array(out, &solution.point)).transpose();
        };
        if !dropped.is_empty() {
            note(
                "the predictions hold only for rows in which the columns that were left out follow from the others in the same way",
            );
        }
        if self.is_weighted && solution.noise.is_some() {
            note("the prediction intervals are for a new response of weight 1");
        }
        let predictions = naming(&new_rows.path, model.predict(new_rows.features.view()))?;
        let text = |separator: u8| self.as_text(new_rows, model, &predictions, separator);
        match out.map(|out| (out, encode::separator(out))) {
            Some((out, Some(separator))) => Ok(Some((out, text(separator)?))),
            Some((out, None)) => encode::array(out, &predictions).map(Some),
            None => {
                job.predictions = Some(text(b',')?);
                Ok(None)
            }
        }
    }

    /// The intervals that the fit does not have are left out.
    fn as_text(
        &self,
        new_rows: &NewRows,
        model: &LinearModel,
        predictions: &Array1<f64>,
        separator: u8,
    ) -> Outcome<Vec<u8>> {
        let rows = new_rows.features.view();
        let kinds = [
            ("confidence", model.confidence_intervals(rows, LEVEL)),
            ("prediction", model.prediction_intervals(rows, LEVEL)),
        ];
        let kinds = Vec::from_iter(
            kinds.into_iter().filter_map(|(kind, intervals)| Some((kind, intervals.ok()?))),
        );
        let mut header = vec!["line".to_owned(), "prediction".to_owned()];
        header.extend(
            kinds.iter().flat_map(|(kind, _)| [format!("{kind}_lower"), format!("{kind}_upper")]),
        );
        let row = |(i, line): (usize, &usize)| {
            let ends = kinds.iter().flat_map(|(_, intervals)| intervals.row(i));
            let numbers =
                [&predictions[i]].into_iter().chain(ends).map(|value| format!("{value:?}"));
            [line.to_string()].into_iter().chain(numbers).collect()
        };
        encode::table(
            [header].into_iter().chain(new_rows.lines.iter().enumerate().map(row)),
            separator,
        )
    }
}
