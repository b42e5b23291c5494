//! LIBSVM's text: on each line a label, and then index:value for each feature that is not zero.

use super::text;
use crate::arguments::TextFlags;
use crate::support::{Outcome, naming};
use sharpopt::ndarray::Array1;
use sharpopt::sprs::CsMat;
use std::path::Path;

/// The largest index. The solver keeps several numbers for every feature up to it, used or not.
const MOST_FEATURES: usize = 1 << 26;

/// Indices count from one, unless any is zero.
pub fn read(path: &Path, flags: &TextFlags) -> Outcome<(CsMat<f64>, Array1<f64>)> {
    naming(path, text::read(path, flags).and_then(|text| parse(&text)))
}

fn parse(text: &str) -> Outcome<(CsMat<f64>, Array1<f64>)> {
    let (mut labels, mut starts, mut features) = (Vec::new(), vec![0], Vec::new());
    let mut classes = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        let mut words = line.split('#').next().unwrap_or_default().split_whitespace();
        let Some(label) = words.next() else { continue };
        let fault = |word: &str, is: &str| format!("line {number}: `{word}` is {is}");
        let label = finite(label).ok_or_else(|| {
            fault(label, "not a label; a line is a number, and then index:value pairs")
        })?;
        if !classes.contains(&label) {
            classes.push(label);
        }
        if classes.len() > 2 {
            return Err(fault(&label.to_string(), "a third class, and there must be two").into());
        }
        labels.push(label);
        let first = features.len();
        for word in words.filter(|word| !word.starts_with("qid:")) {
            let pair = word
                .split_once(':')
                .and_then(|(index, value)| Some((index.parse::<usize>().ok()?, finite(value)?)));
            match pair.ok_or_else(|| {
                fault(word, "not index:value, with a whole index and a finite value")
            })? {
                (index, _) if index > MOST_FEATURES => {
                    return Err(fault(word, "over the limit of 2²⁶ features").into());
                }
                pair => features.push(pair),
            }
        }
        features[first..].sort_by_key(|feature| feature.0);
        if let Some(pair) = features[first..].windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(fault(&pair[0].0.to_string(), "an index that the line has twice").into());
        }
        starts.push(features.len());
    }
    let (mut indices, values): (Vec<usize>, Vec<f64>) = features.into_iter().unzip();
    let origin = usize::from(!indices.contains(&0));
    indices.iter_mut().for_each(|index| *index -= origin);
    let width = 1 + indices.iter().max().ok_or("no line has a feature")?;
    let matrix =
        CsMat::try_new((labels.len(), width), starts, indices, values).map_err(|error| error.3)?;
    Ok((matrix, labels.into()))
}

fn finite(word: &str) -> Option<f64> {
    word.replace('−', "-").parse().ok().filter(|value: &f64| value.is_finite())
}
