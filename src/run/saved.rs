//! The saved form of a [`Solution`]. It is apart from the type, so that the type can grow and every
//! earlier version still be read.

use crate::{NoiseLevel, ScanReport, Solution, Stage, Status};
use ndarray::Array2;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::marker::PhantomData;

const VERSION: u32 = 2;

#[derive(Serialize, Deserialize)]
struct Saved<Point> {
    version: Version<VERSION>,
    point: Point,
    status: Status,
    objective: Option<f64>,
    start_objective: Option<f64>,
    samples: u64,
    passes: f64,
    start_passes: f64,
    stages: Vec<SavedStage>,
    outliers: Vec<usize>,
    inlier_residual: Option<f64>,
    gap: Option<f64>,
    noise: Option<SavedNoise>,
    relative_error: Option<f64>,
    standard_errors: Option<Vec<f64>>,
    unlit: Vec<usize>,
    /// From version 2 on. An earlier solution gets what its status means in general.
    #[serde(default)]
    reason: String,
    /// From version 2 on, by rows.
    #[serde(default)]
    covariance_root: Option<Vec<f64>>,
    /// From version 2 on.
    #[serde(default)]
    dropped: Vec<usize>,
    /// From version 2 on.
    #[serde(default)]
    scan: Option<ScanReport>,
}

/// It comes first and checks itself, so that a newer file is named as such whatever follows.
#[derive(Serialize)]
pub(crate) struct Version<const NEWEST: u32>(pub u32);

impl<'de, const NEWEST: u32> Deserialize<'de> for Version<NEWEST> {
    fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
        /// It is read as it is written, for some formats mark a newtype.
        #[derive(Deserialize)]
        #[serde(rename = "Version")]
        struct Unchecked(u32);
        match Unchecked::deserialize(deserializer)?.0 {
            version if (1..=NEWEST).contains(&version) => Ok(Version(version)),
            version => Err(From::Error::custom(format!(
                "it has format version {version}, and this release of sharpopt reads 1 to {NEWEST}"
            ))),
        }
    }
}

/// Reads a [`Saved`]. A binary format names no fields, so only the version tells it where they end.
struct Reader<Point>(PhantomData<Point>);

macro_rules! reader {
    ($($field:ident),*) => {
        const FIELDS: &[&str] = &["version", $(stringify!($field),)* "reason", "covariance_root", "dropped", "scan"];

        impl<'de, Point: Deserialize<'de>> Visitor<'de> for Reader<Point> {
            type Value = Saved<Point>;

            fn expecting(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                formatter.write_str("a saved solution")
            }

            fn visit_map<Map: MapAccess<'de>>(self, map: Map) -> Result<Self::Value, Map::Error> {
                Saved::deserialize(MapAccessDeserializer::new(map))
            }

            fn visit_seq<Seq: SeqAccess<'de>>(self, mut fields: Seq) -> Result<Self::Value, Seq::Error> {
                let version: Version<VERSION> = next(&mut fields, "version")?;
                $(let $field = next(&mut fields, stringify!($field))?;)*
                let mut saved = Saved { version, $($field,)* reason: String::new(), covariance_root: None, dropped: Vec::new(), scan: None };
                if saved.version.0 >= 2 {
                    saved.reason = next(&mut fields, "reason")?;
                    saved.covariance_root = next(&mut fields, "covariance_root")?;
                    saved.dropped = next(&mut fields, "dropped")?;
                    saved.scan = next(&mut fields, "scan")?;
                }
                Ok(saved)
            }
        }
    };
}

reader!(
    point,
    status,
    objective,
    start_objective,
    samples,
    passes,
    start_passes,
    stages,
    outliers,
    inlier_residual,
    gap,
    noise,
    relative_error,
    standard_errors,
    unlit
);

fn next<'de, T: Deserialize<'de>, Seq: SeqAccess<'de>>(
    fields: &mut Seq,
    name: &'static str,
) -> Result<T, Seq::Error> {
    fields.next_element()?.ok_or_else(|| Error::missing_field(name))
}

/// JSON has no infinity, which a stage's figures can be, so the largest number stands for it.
#[derive(Serialize, Deserialize)]
struct SavedStage {
    step: f64,
    residual: Option<f64>,
    samples: u64,
    objective: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct SavedNoise {
    deviation: f64,
    read: f64,
    gain: f64,
    relative: f64,
}

impl<S: Serialize> Serialize for Solution<S> {
    fn serialize<To: Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
        let finite = |value: f64| value.min(f64::MAX);
        let stage = |&Stage { step, residual, samples, objective }: &Stage| SavedStage {
            step: finite(step),
            residual: residual.map(finite),
            samples,
            objective: objective.map(finite),
        };
        Saved {
            version: Version(VERSION),
            point: Vec::from_iter(&self.point),
            status: self.status,
            objective: self.objective,
            start_objective: self.start_objective,
            samples: self.samples,
            passes: self.passes,
            start_passes: self.start_passes,
            stages: self.stages.iter().map(stage).collect(),
            outliers: self.outliers.clone(),
            inlier_residual: self.inlier_residual,
            gap: self.gap,
            noise: self.noise.map(|NoiseLevel { deviation, read, gain, relative }| SavedNoise {
                deviation,
                read,
                gain,
                relative,
            }),
            relative_error: self.relative_error,
            standard_errors: self.standard_errors.as_ref().map(|errors| errors.to_vec()),
            unlit: self.unlit.clone(),
            reason: self.reason.clone(),
            covariance_root: self
                .covariance_root
                .as_ref()
                .map(|root| root.iter().copied().collect()),
            dropped: self.dropped.clone(),
            scan: self.scan.clone(),
        }
        .serialize(serializer)
    }
}

impl<'de, S: Deserialize<'de>> Deserialize<'de> for Solution<S> {
    fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
        let saved =
            deserializer.deserialize_struct("Saved", FIELDS, Reader::<Vec<S>>(PhantomData))?;
        let restored = |value: f64| if value == f64::MAX { f64::INFINITY } else { value };
        let stage = |SavedStage { step, residual, samples, objective }| Stage {
            step: restored(step),
            residual: residual.map(restored),
            samples,
            objective: objective.map(restored),
        };
        let root = saved.covariance_root.map(|entries| by_rows(entries, saved.point.len()));
        Ok(Solution {
            covariance_root: root.transpose()?,
            dropped: saved.dropped,
            scan: saved.scan,
            point: saved.point.into(),
            status: saved.status,
            reason: if saved.version.0 < 2 { saved.status.meaning().into() } else { saved.reason },
            objective: saved.objective,
            start_objective: saved.start_objective,
            samples: saved.samples,
            passes: saved.passes,
            start_passes: saved.start_passes,
            stages: saved.stages.into_iter().map(stage).collect(),
            outliers: saved.outliers,
            inlier_residual: saved.inlier_residual,
            gap: saved.gap,
            noise: saved.noise.map(|SavedNoise { deviation, read, gain, relative }| NoiseLevel {
                deviation,
                read,
                gain,
                relative,
            }),
            relative_error: saved.relative_error,
            standard_errors: saved.standard_errors.map(Into::into),
            unlit: saved.unlit,
        })
    }
}

/// A saved root of the covariance of so many `unknowns`.
pub(crate) fn by_rows<E: Error>(entries: Vec<f64>, unknowns: usize) -> Result<Array2<f64>, E> {
    Array2::from_shape_vec((entries.len() / unknowns.max(1), unknowns), entries)
        .map_err(|_| E::custom("the covariance does not fit the point"))
}

impl Serialize for Status {
    fn serialize<To: Serializer>(&self, serializer: To) -> Result<To::Ok, To::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Status {
    fn deserialize<From: Deserializer<'de>>(deserializer: From) -> Result<Self, From::Error> {
        String::deserialize(deserializer)?.parse().map_err(From::Error::custom)
    }
}
