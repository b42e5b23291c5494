//! Ptychography.

use crate::arguments::view;
use crate::optics::beamline;
use crate::record::Record;
use crate::task::{Call, Float, Methods, Number, Task};
use numpy::PyReadonlyArray3;
use pyo3::prelude::*;
use sharpopt::ndarray::{Array1, ArrayView1, ArrayView3, Axis, Ix2, arr2};
use sharpopt::problems::{Patterns, Ptychography, Resolution};
use sharpopt::{Complex, Result, ScanReport, Solution, SolveOptions};

type Reader<'a> = Box<dyn FnOnce() -> Result<Patterns<'a>> + Send + 'a>;

macro_rules! frames {
    ($($variant:ident: $number:ty),*) => {
        /// In the detector's own type.
        #[derive(FromPyObject)]
        enum Frames<'py> {
            $($variant(PyReadonlyArray3<'py, $number>),)*
        }

        impl Frames<'_> {
            /// There is one mask for all frames, or one for each.
            fn reader<'a>(&'a self, masks: Option<ArrayView3<'a, bool>>) -> Reader<'a> {
                match self {$(
                    Frames::$variant(frames) => {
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
    };
}

frames!(U8: u8, U16: u16, U32: u32, U64: u64, I16: i16, I32: i32, I64: i64, F32: f32, F64: f64);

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
    let frames: Frames<'_> = data.required("patterns")?;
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
    let read = frames.reader(view(&masks));
    let positions = positions.as_array();
    let probe = view(&probe);
    call.run(usize::MAX, |task, watch| {
        let patterns = if is_centred { read()?.centred() } else { read()? };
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
            Task::Solve(options) if wants_resolution => watch.over(options, |options| {
                let solution = problem.solve_with(options)?;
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
