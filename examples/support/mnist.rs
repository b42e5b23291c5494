//! The MNIST digits of LeCun, Cortes and Burges, from their IDX files, and a made-up stand-in.

use super::{Outcome, naming};
use flate2::read::MultiGzDecoder;
use sharpopt::ndarray::{Array1, Array2, Axis};
use sharpopt::synthetic::gaussian;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Path, PathBuf};

/// Images as rows of bytes, with their labels.
pub struct Digits {
    pub pixels: Array2<u8>,
    pub labels: Vec<u8>,
}

impl Digits {
    /// `part` is "train" or "t10k". With no directory, `stand_ins` images are made up.
    pub fn load(directory: Option<&Path>, part: &str, stand_ins: usize) -> Outcome<Self> {
        let Some(directory) = directory else { return Self::made_up(stand_ins, part.len() as u64) };
        let (images, labels) =
            (find(directory, part, "images", 3)?, find(directory, part, "labels", 1)?);
        let (shape, pixels) = naming(&images, read_idx(&images, 3))?;
        let (_, values) = naming(&labels, read_idx(&labels, 1))?;
        if values.len() != shape[0] {
            return naming(
                &labels,
                Err(format!("it has {} labels for {} images", values.len(), shape[0])),
            );
        }
        if let Some(label) = values.iter().find(|&&label| label > 9) {
            return naming(&labels, Err(format!("the label {label} is not a digit")));
        }
        Ok(Digits {
            pixels: Array2::from_shape_vec((shape[0], shape[1] * shape[2]), pixels)?,
            labels: values,
        })
    }

    /// Each class is a random pattern of 14 × 14 pixels under heavy noise.
    fn made_up(count: usize, seed: u64) -> Outcome<Self> {
        let (patterns, noise) = (gaussian::<f64>(10, 196, 0)?, gaussian::<f64>(count, 196, seed)?);
        let pixels = Array2::from_shape_fn((count, 196), |(i, j)| {
            (70.0 * patterns[[i % 10, j]] + 150.0 * noise[[i, j]]) as u8
        });
        Ok(Digits { pixels, labels: (0..count).map(|i| (i % 10) as u8).collect() })
    }

    /// The images of two digits with pixels in [0, 1], and whether each is the first digit.
    pub fn pair(&self, digits: [u8; 2]) -> Outcome<(Array2<f64>, Array1<bool>)> {
        if let Some(digit) = digits.into_iter().find(|digit| !self.labels.contains(digit)) {
            return Err(format!("the data has no image of the digit {digit}").into());
        }
        let rows: Vec<usize> =
            (0..self.labels.len()).filter(|&i| digits.contains(&self.labels[i])).collect();
        let features = self.pixels.select(Axis(0), &rows).mapv(|pixel| f64::from(pixel) / 255.0);
        Ok((
            features.as_standard_layout().into_owned(),
            rows.iter().map(|&i| self.labels[i] == digits[0]).collect(),
        ))
    }
}

fn find(directory: &Path, part: &str, content: &str, axes: usize) -> Outcome<PathBuf> {
    let spellings = [("-", ""), ("-", ".gz"), (".", ""), (".", ".gz")];
    let paths = spellings.map(|(joint, ending)| {
        directory.join(format!("{part}-{content}{joint}idx{axes}-ubyte{ending}"))
    });
    naming(
        &paths[0],
        paths.iter().find(|path| path.is_file()).cloned().ok_or("no such file, gzipped or not"),
    )
}

/// The buffer grows only as data arrives, so a false header cannot cause a huge allocation.
fn read_idx(path: &Path, axes: u8) -> Outcome<(Vec<usize>, Vec<u8>)> {
    let mut file = BufReader::new(File::open(path)?);
    let gzipped = file.fill_buf()?.starts_with(&[0x1f, 0x8b]);
    let mut reader: Box<dyn Read> =
        if gzipped { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) };
    let mut words = vec![[0; 4]; 1 + usize::from(axes)];
    reader
        .read_exact(words.as_flattened_mut())
        .map_err(|_| "the file is empty or its header is cut short")?;
    if words[0] != [0, 0, 8, axes] {
        return Err(format!("not a {axes}-dimensional IDX file of bytes").into());
    }
    let shape: Vec<usize> =
        words[1..].iter().map(|&word| u32::from_be_bytes(word) as usize).collect();
    let claimed = shape.iter().fold(1u64, |bytes, &len| bytes.saturating_mul(len as u64));
    let mut data = Vec::new();
    // One byte more than is claimed, to reach the checksum of a gzipped file.
    reader.take(claimed.saturating_add(1)).read_to_end(&mut data)?;
    match data.len() as u64 {
        0 if claimed == 0 => Err(format!("the array, of shape {shape:?}, is empty").into()),
        held if held == claimed => Ok((shape, data)),
        held if held < claimed => {
            Err(format!("the header claims shape {shape:?}, but only {held} bytes follow it")
                .into())
        }
        _ => Err(format!("there is more data than the header's shape {shape:?}").into()),
    }
}
