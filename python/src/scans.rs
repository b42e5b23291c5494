//! Ptychography.

use crate::arguments::view;
use crate::optics::beamline;
use crate::record::Record;
use crate::sources::{Frames, Lazy, Ranks};
use crate::task::{Call, Float, Methods, Number, Task};
use crate::watch::Watch;
use numpy::PyReadonlyArray3;
use pyo3::prelude::*;
use sharpopt::ndarray::{Array1, ArrayView1, ArrayView3, Axis, Ix2, arr2};
use sharpopt::problems::{Patterns, Ptychography, Reading, Resolution};
use sharpopt::{Complex, Result, ScanReport, Solution, SolveOptions};
use std::time::Duration;

type Reader<'a> = Box<dyn FnOnce() -> Result<Patterns<'a>> + Send + 'a>;

macro_rules! frames {
    ($($variant:ident: $number:ty, $code:literal),*) => {
        /// In the detector's own type.
        #[derive(FromPyObject)]
        enum InMemory<'py> {
            $($variant(PyReadonlyArray3<'py, $number>),)*
        }

        impl InMemory<'_> {
            /// There is one mask for all frames, or one for each.
            fn reader<'a>(&'a self, masks: Option<ArrayView3<'a, bool>>) -> Reader<'a> {
                match self {$(
                    InMemory::$variant(frames) => {
                        let frames = frames.as_array();
                        Box::new(move || match masks {
                            Some(masks) if masks.len_of(Axis(0)) == 1 => Patterns::masked(frames, masks.index_axis(Axis(0), 0)),
                            Some(masks) => Patterns::masked_by_frame(frames, masks),
                            None => Patterns::new(frames),
                        })
                    }
                )*}
            }
        }

        fn read_lazily(lazy: Lazy, reading: Reading<'_>, watch: &Watch) -> Result<Patterns<'static>> {
            match lazy.code.as_str() {
                $($code => Patterns::read_from(Frames::<$number>::new(lazy, watch.cancel_flag.clone()), reading),)*
                _ => unreachable!("Python converts any other type"),
            }
        }
    };
}

frames!(
    U8: u8, "u1", U16: u16, "u2", U32: u32, "u4", U64: u64, "u8",
    I16: i16, "i2", I32: i32, "i4", I64: i64, "i8", F32: f32, "f4", F64: f64, "f8"
);

impl<T: Float> Methods for Ptychography<'_, T>
where
    Complex<T>: Number,
{
    fn start(&self, _: &SolveOptions<'_, Complex<T>>) -> Result<Array1<Complex<T>>> {
        self.initialize(0)
    }

    fn loss(&self, x: ArrayView1<'_, Complex<T>>) -> Result<f64> {
        self.objective(x)
    }

    fn apart(&self, x: ArrayView1<'_, Complex<T>>, y: ArrayView1<'_, Complex<T>>) -> Result<f64> {
        self.distance(x, y)
    }

    fn parts(&self, solution: &Solution<Complex<T>>) -> Result<Record> {
        Ok(split(self, solution.point.view())?
            .with_record("scan", solution.scan.as_ref().map(report)))
    }
}

fn split<T: Float>(
    problem: &Ptychography<'_, T>,
    point: ArrayView1<'_, Complex<T>>,
) -> Result<Record>
where
    Complex<T>: Number,
{
    let (object, probe) = problem.split(point)?;
    Ok(Record::default()
        .with_array("object", object)
        .with_array("probe", probe)
        .with_array("positions", problem.positions(point)?))
}

fn report(scan: &ScanReport) -> Record {
    Record::default()
        .with_array("residuals", Array1::from(scan.residuals.clone()))
        .with_indices("left_out", &scan.left_out)
        .with_array("gains", Array1::from(scan.gains.clone()))
        .with("background", scan.background)
        .with_array("orientation", arr2(&scan.orientation))
        .with("held_out_misfit", scan.held_out_misfit)
        .with("corrections", scan.corrections.clone())
}

fn rings(resolution: Resolution) -> Record {
    Record::default()
        .with("half_period", resolution.half_period)
        .with_array("frequencies", Array1::from(resolution.frequencies))
        .with_array("correlations", Array1::from(resolution.correlations))
}

pub fn scan<T: Float>(mut call: Call<'_, '_>) -> PyResult<Record>
where
    Complex<T>: Number,
{
    let data = &call.data;
    let in_memory: Option<InMemory<'_>> = data.optional("patterns")?;
    let lazy: Option<Lazy> = data.optional("frames")?;
    let memory: Option<usize> = data.optional("memory")?;
    let ranks: Option<Ranks> = call.options.optional("ranks")?;
    let save = call.options.object("save")?.map(Bound::unbind);
    let interval =
        Duration::try_from_secs_f64(call.options.optional("snapshot_every")?.unwrap_or(0.0))
            .unwrap_or(Duration::MAX);
    let masks: Option<PyReadonlyArray3<'_, bool>> = data.optional("mask")?;
    let positions = data.array::<f64, Ix2>("positions")?;
    let probe: Option<PyReadonlyArray3<'_, Complex<T>>> = data.optional("probe")?;
    let beamline = beamline(data)?;
    let modes = data.optional("modes")?;
    let is_fourier = data.flag("fourier")?;
    let is_centred = data.flag("centred")?;
    let fixed_probe = data.flag("fixed_probe")?;
    let refine_positions = data.flag("refine_positions")?;
    let wants_resolution = call.options.flag("resolution")?;
    // Both tasks take one point.
    let wants_parts = call.task == "split";
    if wants_parts {
        call.task = "objective";
    }
    let masks = view(&masks);
    let read = in_memory.as_ref().map(|frames| frames.reader(masks));
    let positions = positions.as_array();
    let probe = view(&probe);
    call.run(usize::MAX, |task, watch| {
        let patterns = match (read, lazy) {
            (Some(read), _) => read()?,
            (None, lazy) => {
                let mut reading = memory.into_iter().fold(Reading::new(), Reading::memory);
                reading = masks.into_iter().fold(reading, Reading::masks);
                reading = ranks
                    .into_iter()
                    .fold(reading, |reading, ranks| reading.among(ranks, positions));
                read_lazily(lazy.expect("Python gives an array or a lazy one"), reading, watch)?
            }
        };
        let patterns = if is_centred { patterns.centred() } else { patterns };
        let first_mode = probe.as_ref().map(|probe| probe.index_axis(Axis(0), 0));
        let mut problem = match (beamline, first_mode) {
            (Some(beamline), _) => beamline.scan(patterns, positions)?,
            (None, Some(pupil)) if is_fourier => Ptychography::fourier(patterns, positions, pupil)?,
            (None, Some(mode)) => Ptychography::new(patterns, positions, mode)?,
            (None, None) => Ptychography::without_probe(patterns, positions)?,
        };
        if let Some(probe) = probe.filter(|_| !is_fourier) {
            problem = problem.probe(probe)?;
        }
        if let Some(modes) = modes {
            problem = problem.modes(modes)?;
        }
        let problem = problem.fixed_probe(fixed_probe).refine_positions(refine_positions)?;
        match task {
            Task::Objective(point) if wants_parts => split(&problem, point.view()),
            Task::Solve(options) => watch.over(options, |options| {
                let solution = match &save {
                    Some(save) => {
                        problem.solve_with_snapshots(options, interval, &mut |point| {
                            let parts = split(&problem, point)
                                .map(|parts| parts.with_array("point", point.to_owned()));
                            // A point that has overflowed has no parts, and is not worth saving.
                            parts.ok().and_then(|parts| {
                                watch.attempt(|py| save.call1(py, (parts.into_dict(py)?,)))
                            });
                        })?
                    }
                    None => problem.solve_with(options)?,
                };
                if !wants_resolution {
                    return problem.describe(solution);
                }
                // A resolution that cannot be measured is no reason to lose the answer.
                let resolution = problem.resolution_with(&solution, options);
                let record = problem.describe(solution)?;
                Ok(match resolution {
                    Ok(resolution) => record.with_record("resolution", Some(rings(resolution))),
                    Err(error) => record.with("warning", error.to_string()),
                })
            }),
            task => task.on(&problem, watch),
        }
    })
}
