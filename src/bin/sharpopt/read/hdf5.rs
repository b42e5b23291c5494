//! The datasets of HDF5 files, through any links and filters.

use super::layout::Layout;

use crate::support::Outcome;
use rust_hdf5::{ByteOrder, DatatypeMessage, H5Dataset, H5File, Hdf5Error, LinkClass};

use std::path::{Path, PathBuf};

/// Links and virtual datasets that nest deeper than this go round in a circle.
const DEEPEST: usize = 16;

/// Without a lock, for a detector may still hold the file.
pub fn open(path: &Path) -> Outcome<H5File> {
    let opened = H5File::options().no_locking().open(path);
    Ok(opened.map_err(|error| format!("it is not HDF5, or is damaged or cut short: {error}"))?)
}

/// The dataset of this `name`. Without one, it is the file's only dataset, or the one that is named like the `flag`. The name of a
/// group stands for its series data_000001, data_000002 and so on, one after another, as in a detector's master file.
pub fn array(path: &Path, name: Option<&str>, flag: &str) -> Outcome<(Series, Layout)> {
    let file = open(path)?;
    let only = || file.dataset_names().ok().filter(|names| names.len() == 1)?.pop();
    let name = name.map(str::to_owned).or_else(only).unwrap_or(flag.into());
    let mut datasets = Vec::new();
    let mut whole: Option<Layout> = None;
    for part in parts(&file, &name)? {
        let dataset = file.dataset(&part)?;
        check_sources(path, &part, &dataset, 0)?;
        let own = layout(&dataset)?;
        datasets.push(dataset);
        whole = Some(match whole {
            Some(earlier) => earlier.followed_by(own).ok_or_else(|| {
                format!("{part} has another shape or type than the part before it")
            })?,
            None => own,
        });
    }
    let layout = whole.expect("a name stands for at least one dataset");
    layout.check_size(super::MOST_STORED)?;
    Ok((Series { datasets, _file: file }, layout))
}

/// Datasets that follow each other along their first axis.
pub struct Series {
    datasets: Vec<H5Dataset>,
    _file: H5File,
}

impl Series {
    /// All its bytes, as they are stored.
    pub fn bytes(&self, layout: &Layout) -> Outcome<Vec<u8>> {
        let mut bytes = Vec::new();
        for dataset in &self.datasets {
            let read = dataset.read_raw_bytes()?;
            if bytes.is_empty() { bytes = read } else { bytes.extend(read) }
        }
        let is_whole = layout.bytes() == Some(bytes.len() as u64);
        if is_whole {
            Ok(bytes)
        } else {
            Err("the dataset is not as long as its shape says".into())
        }
    }

    /// The consecutive frames that its chunks hold together.
    #[cfg(feature = "fourier")]
    pub fn block_len(&self, layout: &Layout) -> usize {
        match self.datasets[0].chunk_dims().as_deref() {
            Some(&([frames, _, _] | [1, frames, _, _])) => frames as usize,
            Some(&[rows, _, _, _]) => (rows as usize).saturating_mul(layout.shape[1]),
            _ => 1,
        }
    }

    /// Some `frames` of a stack or a raster, as little-endian bytes.
    #[cfg(feature = "fourier")]
    pub fn frames(&self, mut frames: std::ops::Range<u64>, width: usize) -> Outcome<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut before = 0;
        for dataset in &self.datasets {
            let shape = dataset.shape()?;
            let columns = if shape.len() == 4 { shape[1] } else { 1 };
            let after = before + shape[0] * columns;
            while frames.start < frames.end.min(after) {
                let at = frames.start - before;
                let left = frames.end.min(after) - frames.start;
                let mut starts = vec![0; shape.len()];
                let mut counts = shape.clone();
                starts[0] = at / columns;
                counts[0] = left / columns;
                // Whole rows of a raster are read at once, and else a part of one.
                if !at.is_multiple_of(columns) || left < columns {
                    counts[0] = 1;
                    starts[1] = at % columns;
                    counts[1] = left.min(columns - starts[1]);
                }
                match width {
                    1 => bytes.extend(dataset.read_slice::<u8>(&starts, &counts)?),
                    2 => bytes.extend(
                        dataset
                            .read_slice(&starts, &counts)?
                            .into_iter()
                            .flat_map(u16::to_le_bytes),
                    ),
                    4 => bytes.extend(
                        dataset
                            .read_slice(&starts, &counts)?
                            .into_iter()
                            .flat_map(u32::to_le_bytes),
                    ),
                    _ => bytes.extend(
                        dataset
                            .read_slice(&starts, &counts)?
                            .into_iter()
                            .flat_map(u64::to_le_bytes),
                    ),
                }
                frames.start += counts[..shape.len() - 2].iter().product::<u64>();
            }
            before = after;
        }
        Ok(bytes)
    }
}

/// The datasets that a name stands for.
fn parts(file: &H5File, name: &str) -> Outcome<Vec<String>> {
    /// The names that a message lists.
    const SHOWN: usize = 20;
    let group = name
        .split('/')
        .filter(|part| !part.is_empty())
        .try_fold(file.root_group(), |group, part| group.group(part));
    let members = group.and_then(|group| group.link_names()).ok();
    if members.is_none() && !matches!(file.dataset(name), Err(Hdf5Error::NotFound(_))) {
        return Ok(vec![name.to_owned()]);
    }
    let members = members.unwrap_or_default();
    let whole_name = |member: &String| format!("{}/{member}", name.trim_end_matches('/'));
    let mut series = Vec::from_iter(members.iter().filter_map(|member| {
        Some((member.strip_prefix("data_")?.parse::<u64>().ok()?, whole_name(member)))
    }));
    series.sort_unstable();
    if series.is_empty() {
        let mut others = Vec::from_iter(members.iter().map(whole_name));
        others.extend(
            file.dataset_names()
                .unwrap_or_default()
                .iter()
                .map(|name| format!("/{}", name.trim_start_matches('/'))),
        );
        others.truncate(SHOWN);
        let examples = if others.is_empty() {
            String::new()
        } else {
            format!(", such as {}", others.join(", "))
        };
        return Err(
            format!("it has no dataset `{name}`; choose one with FILE:/NAME{examples}").into()
        );
    }
    Ok(series.into_iter().map(|(_, name)| name).collect())
}

fn layout(dataset: &H5Dataset) -> Outcome<Layout> {
    let stored = dataset.datatype()?;
    let unsupported = || format!("its type, {stored}, is not supported; save it as float64");
    let (is_complex, number) = match &stored {
        // So h5py writes booleans and complex numbers.
        DatatypeMessage::Enum { base, .. } => (false, &**base),
        DatatypeMessage::Compound { members, size } => match &members[..] {
            [real, imaginary]
                if real.datatype == imaginary.datatype
                    && real.name.starts_with('r')
                    && (real.offset, 2 * imaginary.offset) == (0, *size) =>
            {
                (true, &real.datatype)
            }
            _ => return Err(unsupported().into()),
        },
        other => (false, other),
    };
    let (kind, width, order) = match *number {
        DatatypeMessage::FixedPoint {
            size: size @ (1 | 2 | 4 | 8),
            byte_order,
            signed,
            bit_offset: 0,
            bit_precision,
            ..
        } if !is_complex && (!signed || u32::from(bit_precision) == 8 * size) => {
            (if signed { 'i' } else { 'u' }, size, byte_order)
        }
        DatatypeMessage::FloatingPoint { size: 2, mantissa_size: 10, byte_order, .. }
            if !is_complex =>
        {
            ('f', 2, byte_order)
        }
        DatatypeMessage::FloatingPoint {
            size: size @ (4 | 8),
            mantissa_size: 23 | 52,
            byte_order,
            ..
        } => (if is_complex { 'c' } else { 'f' }, size, byte_order),
        _ => return Err(unsupported().into()),
    };
    let shape = dataset.shape()?.into_iter().map(usize::try_from).collect::<Result<_, _>>()?;
    Ok(Layout {
        shape,
        is_by_columns: false,
        kind,
        width: width as usize,
        is_big_endian: order == ByteOrder::BigEndian,
    })
}

/// A virtual dataset reads as zeros wherever its source is missing, so each source is opened first.
fn check_sources(path: &Path, name: &str, dataset: &H5Dataset, depth: usize) -> Outcome<()> {
    let mut sources = Vec::from_iter(
        dataset
            .virtual_mappings()?
            .into_iter()
            .map(|mapping| (mapping.source_file_name, mapping.source_dset_name)),
    );
    sources.sort_unstable();
    sources.dedup();
    // A numbered series ends where its files do.
    sources.retain(|(file, name)| !file.contains("%b") && !name.contains("%b"));
    if sources.is_empty() {
        return Ok(());
    }
    let home = home(path, name, depth)?;
    for (file, name) in sources {
        let missing = |cause: &dyn std::fmt::Display| {
            format!(
                "the virtual dataset's source {file}:{name} cannot be read, and would pass for zeros: {cause}"
            )
        };
        let path =
            if file == "." { Some(home.clone()) } else { beside(&home, &file, "HDF5_VDS_PREFIX") };
        let path = path.ok_or_else(|| missing(&"there is no such file"))?;
        let source = open(&path)
            .and_then(|file| Ok(file.dataset(&name)?))
            .map_err(|error| missing(&error))?;
        check_sources(&path, &name, &source, depth + 1)?;
    }
    Ok(())
}

/// The file that holds an object, once its links are followed.
fn home(path: &Path, name: &str, depth: usize) -> Outcome<PathBuf> {
    if depth > DEEPEST {
        return Err("its links or virtual datasets go round in a circle".into());
    }
    let file = open(path)?;
    let mut group = file.root_group();
    let parts = Vec::from_iter(name.split('/').filter(|part| !part.is_empty() && *part != "."));
    for (at, part) in parts.iter().enumerate() {
        let rest = parts[at + 1..].join("/");
        match group.link_class(part)? {
            LinkClass::External { file, path: target } => {
                let other = beside(path, &file, "HDF5_EXT_PREFIX")
                    .ok_or_else(|| format!("the linked file {file} is missing"))?;
                return home(&other, &format!("{target}/{rest}"), depth + 1);
            }
            LinkClass::Soft { path: target } => {
                let from =
                    if target.starts_with('/') { String::new() } else { parts[..at].join("/") };
                return home(path, &format!("{from}/{target}/{rest}"), depth + 1);
            }
            _ if !rest.is_empty() => group = group.group(part)?,
            _ => {}
        }
    }
    Ok(path.to_owned())
}

/// Where HDF5 looks for a file that another names: at its absolute path, in the folders of an environment `variable`,
/// beside the other, and here.
fn beside(other: &Path, name: &str, variable: &str) -> Option<PathBuf> {
    let name = Path::new(name);
    let relative = if name.is_absolute() { Path::new(name.file_name()?) } else { name };
    let prefixes = std::env::var_os(variable).unwrap_or_default();
    let folders =
        std::env::split_paths(&prefixes).chain([other.parent()?.to_owned(), PathBuf::new()]);
    let absolute = Some(name.to_owned()).filter(|name| name.is_absolute());
    absolute
        .into_iter()
        .chain(folders.map(|folder| folder.join(relative)))
        .find(|path| path.is_file())
}
