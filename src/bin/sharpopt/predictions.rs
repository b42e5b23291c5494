//! The entries of a matrix that `--predict` asks for.

use crate::arguments::Matrix;
use crate::encode;
use crate::read::entries::{self, Ids, Wanted};
use crate::support::{Outcome, naming};
use sharpopt::ndarray::{Array1, Array2};

pub struct Predictions {
    wanted: Vec<Wanted>,
    positions: Vec<[usize; 2]>,
}

impl Predictions {
    /// With `may_add`, ids that are not known become empty rows and columns.
    pub fn read(files: &Matrix, ids: &mut [Ids; 2], may_add: bool) -> Outcome<Option<Self>> {
        let Some(path) = &files.predict else { return Ok(None) };
        let wanted = entries::read_wanted(path, &files.text, ids, may_add)?;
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

    pub fn values(&self, [u, v]: [&Array2<f64>; 2]) -> Array1<f64> {
        self.positions.iter().map(|&[i, j]| u.row(i).dot(&v.row(j))).collect()
    }

    pub fn as_text(&self, factors: [&Array2<f64>; 2], separator: u8) -> Outcome<Vec<u8>> {
        let header = ["row", "column", "prediction"].map(str::to_owned).to_vec();
        let row =
            |(wanted, value): (&Wanted, f64)| [&wanted.ids[..], &[value.to_string()]].concat();
        encode::table(
            [header].into_iter().chain(self.wanted.iter().zip(self.values(factors)).map(row)),
            separator,
        )
    }
}
