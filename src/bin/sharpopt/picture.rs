//! A complex image as a PNG.

use crate::support::Outcome;
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};
use sharpopt::Complex;
use sharpopt::ndarray::{Array2, Axis, concatenate};

/// The amplitude on the left and the phase, about its mean, on the right.
pub fn amplitude_and_phase(object: &Array2<Complex<f64>>) -> Outcome<Vec<u8>> {
    let turn = Complex::cis(-object.sum().arg());
    let [amplitude, phase] =
        [object.mapv(|z| z.norm()), object.mapv(|z| (z * turn).arg())].map(grey);
    let (both, mut bytes) = (concatenate![Axis(1), amplitude, phase], Vec::new());
    let (pixels, (height, width)) = (Vec::from_iter(both.iter().copied()), both.dim());
    PngEncoder::new(&mut bytes).write_image(
        &pixels,
        width.try_into()?,
        height.try_into()?,
        ExtendedColorType::L8,
    )?;
    Ok(bytes)
}

/// The outermost hundredths are clipped, so that stray pixels do not flatten the rest.
fn grey(values: Array2<f64>) -> Array2<u8> {
    let mut sorted = Vec::from_iter(values.iter().copied());
    sorted.sort_unstable_by(f64::total_cmp);
    let (low, high) = (sorted[sorted.len() / 100], sorted[sorted.len() - 1 - sorted.len() / 100]);
    values.mapv(|value| (255.0 * (value - low) / (high - low)).round() as u8)
}
