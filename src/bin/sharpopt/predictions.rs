//! The entries of a matrix that `--predict` asks for.

use crate::arguments::Matrix;
use crate::read::entries::{self, Ids, Wanted};
use crate::read::npy;
use crate::support::{Outcome, naming};
use sharpopt::ndarray::{Array1, Array2};
use std::path::Path;

pub struct Predictions {
    wanted: Vec<Wanted>,
    positions: Vec<[usize; 2]>,
}

impl Predictions {
    /// With `may_add`, ids that are not known become empty rows and columns.
    pub fn read(files: &Matrix, ids: &mut [Ids; 2], may_add: bool) -> Outcome<Option<Self>> {
        let Some(path) = &files.predict else { return Ok(None) };
        let wanted = entries::read_wanted(path, &files.text, ids)?;
        let remedy = if files.entries.is_some() {
            "leave out --rank to allow that"
        } else {
            "they count from zero"
        };
        let mut place = |Wanted { line, ids: own }: &Wanted, side: usize| {
            let (id, axis) = (&own[side], ["row", "column"][side]);
            let place =
                if may_add { Some(ids[side].place_or_add(id)) } else { ids[side].place(id) };
            naming(
                path,
                place.ok_or_else(|| {
                    format!("line {line}: the matrix has no {axis} `{id}`; {remedy}")
                }),
            )
        };
        let positions = wanted
            .iter()
            .map(|entry| Ok([place(entry, 0)?, place(entry, 1)?]))
            .collect::<Outcome<_>>()?;
        Ok(Some(Predictions { wanted, positions }))
    }

    /// The file for `out`. With none, it prints them.
    pub fn encode(&self, [u, v]: [&Array2<f64>; 2], out: Option<&Path>) -> Outcome<Vec<u8>> {
        let values =
            Array1::from_iter(self.positions.iter().map(|&[i, j]| u.row(i).dot(&v.row(j))));
        if out.is_some_and(|out| {
            out.extension().is_none_or(|ending| !ending.eq_ignore_ascii_case("csv"))
        }) {
            return npy::encode(&values);
        }
        let mut writer = csv::Writer::from_writer(Vec::new());
        writer.write_record(["row", "column", "prediction"])?;
        for (Wanted { ids: [row, column], .. }, value) in self.wanted.iter().zip(values) {
            writer.write_record([row, column, &value.to_string()])?;
        }
        let bytes = writer.into_inner()?;
        if out.is_none() {
            say!("{}", String::from_utf8_lossy(&bytes).trim_end());
        }
        Ok(bytes)
    }
}
