//! A complex image as a PNG.

use crate::support::Outcome;
use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};
use sharpopt::Complex;
use sharpopt::ndarray::{Array2, Axis, concatenate, s};

/// The least width of a half that has a scale bar. A smaller object is enlarged by a whole factor.
const LEGIBLE: usize = 256;
const MOST_STRETCH: f64 = 16.0;
const UNITS: [(f64, &str); 5] =
    [(1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"), (1e-12, "pm")];

/// The amplitude on the left and the phase, about its mean, on the right. With a `pixel`'s height and width in metres, it is drawn to scale over a scale bar.
pub fn amplitude_and_phase(
    object: &Array2<Complex<f64>>,
    pixel: Option<(f64, f64)>,
) -> Outcome<Vec<u8>> {
    let turn = Complex::cis(-object.sum().arg());
    let [amplitude, phase] =
        [object.mapv(|z| z.norm()), object.mapv(|z| (z * turn).arg())].map(grey);
    let mut both = concatenate![Axis(1), amplitude, phase];
    if let Some((height, width)) = pixel {
        let across = LEGIBLE.div_ceil(object.ncols().max(object.nrows()));
        let down = across as f64 * (height / width).clamp(1.0 / MOST_STRETCH, MOST_STRETCH);
        let shape = (((down * both.nrows() as f64) as usize).max(1), across * both.ncols());
        let enlarged =
            Array2::from_shape_fn(shape, |(i, j)| both[[(i as f64 / down) as usize, j / across]]);
        both = concatenate![Axis(0), enlarged, scale_bar(enlarged.ncols(), width / across as f64)];
    }
    let pixels = Vec::from_iter(both.iter().copied());
    let (height, width) = both.dim();
    let mut bytes = Vec::new();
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

/// To three digits, in the unit that suits it.
pub fn length(metres: f64) -> String {
    let (size, unit) = UNITS
        .into_iter()
        .find(|(size, _)| metres >= 0.9995 * size)
        .unwrap_or(UNITS[UNITS.len() - 1]);
    let rounded: f64 = format!("{:.2e}", metres / size).parse().unwrap_or(f64::NAN);
    format!("{rounded} {unit}")
}

/// A black strip with a white bar of a round length, and that length in words.
fn scale_bar(width: usize, pixel: f64) -> Array2<u8> {
    let dot = (width / 300).max(2);
    let longest = pixel * width as f64 / 5.0;
    let decade = 10f64.powf(longest.log10().floor());
    let metres = [5.0, 2.0]
        .map(|digit| digit * decade)
        .into_iter()
        .find(|&round| round <= longest)
        .unwrap_or(decade);
    let mut strip = Array2::zeros((11 * dot, width));
    let mut fill = |top: usize, bottom: usize, left: usize, right: usize| {
        strip.slice_mut(s![top..bottom, left.min(width)..right.min(width)]).fill(u8::MAX);
    };
    let end = 3 * dot + (metres / pixel).round() as usize;
    fill(4 * dot, 6 * dot, 3 * dot, end);
    for (place, letter) in length(metres).chars().enumerate() {
        for (i, row) in glyph(letter).into_iter().enumerate() {
            for j in (0..5).filter(|j| row >> (4 - j) & 1 == 1) {
                let left = end + (3 + 6 * place + j) * dot;
                fill((1 + i) * dot, (2 + i) * dot, left, left + dot);
            }
        }
    }
    strip
}

/// Nine rows of five dots.
fn glyph(letter: char) -> [u8; 9] {
    match letter {
        '0' => [14, 17, 17, 17, 17, 17, 14, 0, 0],
        '1' => [4, 12, 4, 4, 4, 4, 14, 0, 0],
        '2' => [14, 17, 1, 2, 4, 8, 31, 0, 0],
        '5' => [31, 16, 30, 1, 1, 17, 14, 0, 0],
        '.' => [0, 0, 0, 0, 0, 0, 4, 0, 0],
        'm' => [0, 0, 26, 21, 21, 21, 21, 0, 0],
        'n' => [0, 0, 22, 25, 17, 17, 17, 0, 0],
        'p' => [0, 0, 30, 17, 17, 17, 30, 16, 16],
        'µ' => [0, 0, 17, 17, 17, 19, 29, 16, 16],
        _ => [0; 9],
    }
}
