//! Images as vectors of numbers in [0, 1].

use crate::support::{Outcome, naming};
use image::{ColorType, DynamicImage, ImageDecoder, ImageFormat, ImageReader};
use sharpopt::ndarray::{Array3, Axis, concatenate};
use std::io::Cursor;
use std::path::Path;

pub struct Picture {
    /// Channel, row, column.
    pub values: Array3<f64>,
    pub colour: ColorType,
}

impl Picture {
    pub fn read(path: &Path) -> Outcome<Self> {
        naming(path, Self::decode(&naming(path, std::fs::read(path))?))
    }

    fn decode(bytes: &[u8]) -> Outcome<Self> {
        let format = image::guess_format(bytes).map_err(|_| {
            if bytes.is_empty() { "the file is empty" } else { "not a PNG or JPEG image" }
        })?;
        // The JPEG decoder fills in what is missing, so look for the end marker after the last scan.
        let last = |marker: u8| bytes.windows(2).rposition(|pair| pair == [0xff, marker]);
        if format == ImageFormat::Jpeg && last(0xd9) <= last(0xda) {
            return Err("the image is truncated".into());
        }
        let mut decoder = ImageReader::with_format(Cursor::new(bytes), format).into_decoder()?;
        let (width, height) = decoder.dimensions();
        // Deflate packs at most 1,032 bytes of one-bit pixels in a byte; JPEG spends a bit on each 8 × 8 block.
        let densest = if format == ImageFormat::Png { 8 * 1032 } else { 8 * 64 };
        if u64::from(width) * u64::from(height) > densest * bytes.len() as u64 {
            return Err(format!(
                "the header claims {width} × {height} pixels, more than the file can hold"
            )
            .into());
        }
        let orientation = decoder.orientation()?;
        let mut image = DynamicImage::from_decoder(decoder)?;
        image.apply_orientation(orientation);
        let (colour, levels) = (image.color(), image.to_rgba16());
        let shape =
            (usize::from(colour.channel_count()), image.height() as usize, image.width() as usize);
        let value = |(channel, row, column)| {
            f64::from(levels[(column as u32, row as u32)][rgba_channel(colour, channel)]) / 65535.0
        };
        Ok(Picture { values: Array3::from_shape_fn(shape, value), colour })
    }

    /// A sunset over hills and water.
    pub fn test_scene() -> Self {
        let colour = |x: f64, y: f64| {
            let (sun, hills) = (
                (x - 0.64).hypot(y - 0.4),
                0.55 + 0.06 * (9.0 * x).sin() + 0.025 * (23.0 * x + 1.0).sin(),
            );
            let glitter = (-((x - 0.64) / 0.1).powi(2)).exp()
                * (0.5 + 0.5 * (160.0 * y + 3.0 * (30.0 * x).sin()).sin());
            match y {
                0.7.. => [0.1 + 0.9 * glitter, 0.25 + 0.5 * glitter, 0.9 - 0.6 * y],
                _ if y > hills => [0.1, 0.9 - y, 0.2],
                _ if sun < 0.11 => [1.0, 0.95, 0.6],
                _ => [0.2 + 1.3 * y, 0.25 + 0.4 * y + 0.4 * (-8.0 * sun).exp(), 0.7 - 0.6 * y],
            }
        };
        let level = |(channel, row, column): (usize, usize, usize)| {
            (255.0 * colour(column as f64 / 256.0, row as f64 / 256.0)[channel].clamp(0.0, 1.0))
                .round()
                / 255.0
        };
        Picture { values: Array3::from_shape_fn((3, 256, 256), level), colour: ColorType::Rgb8 }
    }

    /// A picture of the same kind from the first of `values`.
    pub fn with_values(&self, values: impl Iterator<Item = f64>) -> Self {
        let mut picture = Picture { values: self.values.clone(), colour: self.colour };
        picture.values.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
        picture
    }

    pub fn side_by_side([first, second, third]: [&Self; 3]) -> Self {
        let gap = Array3::ones((
            first.values.dim().0,
            first.values.dim().1,
            first.values.dim().2 / 40 + 1,
        ));
        Picture {
            values: concatenate![Axis(2), first.values, gap, second.values, gap, third.values],
            colour: first.colour,
        }
    }

    pub fn encode(&self, format: ImageFormat) -> Outcome<Vec<u8>> {
        let (channels, height, width) = self.values.dim();
        let (mut bytes, mut encoded) = (Vec::new(), Cursor::new(Vec::new()));
        let (colour, kept) = match (format, self.colour.has_color()) {
            (ImageFormat::Jpeg, true) => (ColorType::Rgb8, 3),
            (ImageFormat::Jpeg, false) => (ColorType::L8, 1),
            _ => (self.colour, channels),
        };
        for pixel in self.values.lanes(Axis(0)) {
            for value in pixel.iter().take(kept) {
                if usize::from(colour.bytes_per_pixel()) == kept {
                    bytes.push((255.0 * value).round() as u8);
                } else {
                    bytes.extend(((65535.0 * value).round() as u16).to_ne_bytes());
                }
            }
        }
        image::write_buffer_with_format(
            &mut encoded,
            &bytes,
            width as u32,
            height as u32,
            colour,
            format,
        )?;
        Ok(encoded.into_inner())
    }
}

/// Where a channel of `colour` is found among red, green, blue and alpha.
fn rgba_channel(colour: ColorType, channel: usize) -> usize {
    if colour.has_color() { channel } else { 3 * channel }
}
