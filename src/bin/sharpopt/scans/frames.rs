//! A scan's frames from their files, with the mask and the dark frame applied.

use crate::arguments::Scan;
use crate::job::Job;
use crate::read::array::ArrayFile;
use crate::read::frames::FrameFile;
use crate::support::{Outcome, naming};
use sharpopt::ndarray::{Array2, Array3, ArrayD, Axis, Ix2, IxDyn};
use sharpopt::problems::{Patterns, Reading};
use std::path::Path;

pub struct Frames {
    pub patterns: Patterns<'static>,
    count: usize,
    pub shape: (usize, usize),
    /// The frames in a row, if they came as a raster.
    columns: Option<usize>,
    pub is_double: bool,
}

/// What the frames' own file says of the detector.
#[derive(Default)]
pub struct Detector {
    pub mask: Option<ArrayD<bool>>,
    pub dark: Option<ArrayFile>,
}

impl Frames {
    /// In no wider a type than the file's. The flags override what is `known`.
    pub fn read<'a>(
        job: &mut Job<'a>,
        file: ArrayFile,
        scan: &'a Scan,
        known: Detector,
    ) -> Outcome<Self> {
        if job.arguments.weights.is_some() {
            return Err(
                "a scan takes no --weights; give the detector's bad pixels with --mask".into()
            );
        }
        let (count, columns, shape) = match *file.shape() {
            [count, height, width] => (count, None, (height, width)),
            [rows, columns, height, width] => (rows * columns, Some(columns), (height, width)),
            ref other => return file.complain(format!("its shape is {other:?}, and a 3-dimensional array of frames, or a 4-dimensional raster, is needed")),
        };
        let mask = match (&scan.mask, &scan.bad_pixels) {
            (Some(path), _) => {
                Some(job.open_setting("mask", path)?.real_as(|value| value.abs() > 0.0)?)
            }
            (_, Some(path)) => Some(job.open_setting("mask", path)?.real_as(|value| value == 0.0)?),
            _ => known.mask,
        };
        let dark = scan.dark.as_deref().map(|path| job.open_setting("dark", path)).transpose()?;
        let number_type = file.number_type();
        let masks = mask.map(stacked).transpose()?;
        let mut reading = scan.memory.into_iter().fold(Reading::new(), Reading::memory);
        if let Some(masks) = &masks {
            reading = reading.masks(masks.view());
        }
        let stack = [count, shape.0, shape.1];
        macro_rules! kept_as {
            ($number:ty, $dark:expr) => {{
                let source = FrameFile::new(file, stack, |value| value as $number, $dark)?;
                job.build(|| Patterns::read_from(source, reading))
            }};
        }
        let patterns = match (dark.or(known.dark), number_type) {
            (Some(dark), _) => kept_as!(f32, mean_frame(dark, shape)?.into_iter().collect()),
            (_, ('u' | 'b', 1)) => kept_as!(u8, Vec::new()),
            (_, ('u', 2)) => kept_as!(u16, Vec::new()),
            (_, ('u', 4)) => kept_as!(u32, Vec::new()),
            (_, ('i', 1 | 2)) => kept_as!(i16, Vec::new()),
            (_, ('i', 4)) => kept_as!(i32, Vec::new()),
            (_, ('f', 2 | 4)) => kept_as!(f32, Vec::new()),
            _ => kept_as!(f64, Vec::new()),
        };
        Ok(Frames {
            patterns: patterns?,
            count,
            shape,
            columns,
            is_double: number_type == ('f', 8),
        })
    }

    /// A pair for each frame, from a file that may list them as a raster.
    pub fn positions<'a>(
        &self,
        job: &mut Job<'a>,
        flag: &'static str,
        path: &'a Path,
    ) -> Outcome<Array2<f64>> {
        let file = job.open_setting(flag, path)?;
        let positions = match *file.shape() {
            [rows, columns, 2] => file.real::<IxDyn>()?.to_shape((rows * columns, 2))?.into_owned(),
            _ => file.real::<Ix2>()?,
        };
        naming(path, self.check_count(positions))
    }

    pub fn check_count(&self, positions: Array2<f64>) -> Outcome<Array2<f64>> {
        let (listed, count) = (positions.nrows(), self.count);
        if listed == count || positions.ncols() != 2 {
            return Ok(positions);
        }
        let apart = listed.abs_diff(count);
        let what = if apart == 1 { "one frame".into() } else { format!("{apart} frames") };
        let remedy = if listed > count {
            "too few; drop the positions whose frames were lost"
        } else {
            "too many; drop those that have no position"
        };
        Err(format!("it lists {listed} positions for {count} frames, which is {what} {remedy}")
            .into())
    }

    /// The positions of a raster with these `steps`, which a `flag` gave.
    pub fn raster(&self, flag: &str, steps: &[f64]) -> Outcome<Array2<f64>> {
        let columns = self.columns.ok_or_else(|| {
            format!("{flag} needs a raster of frames: rows × columns × height × width")
        })?;
        let steps = match *steps {
            [step] => [step, step],
            [down, across] => [down, across],
            _ => return Err(format!("{flag} takes one step, or two").into()),
        };
        if !steps.iter().all(|step| step.is_normal()) {
            return Err(format!("{flag} must be finite and not zero").into());
        }
        Ok(Array2::from_shape_fn((self.count, 2), |(k, axis)| {
            steps[axis] * [k / columns, k % columns][axis] as f64
        }))
    }
}

/// All but the last two axes as one.
fn stacked<T: Clone>(array: ArrayD<T>) -> Outcome<Array3<T>> {
    let [.., height, width] = *array.shape() else {
        return Err(format!(
            "a mask or a dark frame has shape {:?}, and needs a frame's two axes",
            array.shape()
        )
        .into());
    };
    let count = array.len() / (height * width);
    Ok(array.into_shape_clone((count, height, width))?)
}

fn mean_frame(file: ArrayFile, shape: (usize, usize)) -> Outcome<Array2<f32>> {
    if !file.shape().ends_with(&[shape.0, shape.1]) {
        return file.complain(format!(
            "its shape is {:?}, and the frames are {} × {}",
            file.shape(),
            shape.0,
            shape.1
        ));
    }
    let frames = stacked(file.real()?)?;
    Ok(frames.sum_axis(Axis(0)).mapv(|sum| (sum / frames.len_of(Axis(0)) as f64) as f32))
}
