//! The command line.

use std::path::{Path, PathBuf};
use std::time::Duration;

/// Fits a model to data of which some are grossly wrong.
///
/// It writes the answer as .npy files, or as text under a name that ends in .csv, .tsv or .txt.
/// An array is a .npy file, an .npz file that has it under the flag's name, FILE.npz:NAME, FILE.h5:/NAME, or a pipe such as -.
#[derive(clap::Parser)]
#[command(version, arg_required_else_help = false)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// The relative residual to reach [default: 4e-11, or 1e-6 for float32 files]; for `logistic`,
    /// the duality gap relative to the objective [default: 1e-6]
    #[arg(long, visible_alias = "tolerance", global = true, allow_negative_numbers = true)]
    pub tol: Option<f64>,
    /// The budget in passes over the data [default: 5000]
    #[arg(long, global = true)]
    pub max_passes: Option<usize>,
    /// Seeds every random choice
    #[arg(long, global = true, default_value_t = 0)]
    pub seed: u64,
    /// The threads to work on [default: one for each core]
    #[arg(long, global = true)]
    pub threads: Option<usize>,
    /// A weight for each measurement, in the shape of b, M or y. Zero masks one, whatever it holds
    #[arg(long, global = true)]
    pub weights: Option<PathBuf>,
    /// The kind of noise [default: fitted to the residuals]
    #[arg(long, global = true)]
    pub noise: Option<NoiseKind>,
    /// Believe every measurement: least squares, or maximum likelihood
    #[arg(long, global = true)]
    pub no_outliers: bool,
    /// Write the status and its reason, the outliers, the noise and the error estimate as JSON
    #[arg(long, global = true)]
    pub report: Option<PathBuf>,
    #[command(flatten)]
    pub method: Method,
}

/// A driver of the step-decay paper, in place of the default solver.
#[derive(clap::Args)]
#[command(next_help_heading = "Published methods")]
pub struct Method {
    /// Minimize the mean absolute residual with this method; rmba is the restarted model-based algorithm. The parameters that you leave out are estimated
    #[arg(long, global = true, value_parser = ["mba", "rmba", "pmba", "epmba", "rpmba"], conflicts_with_all = ["tol", "max_passes", "noise", "no_outliers"])]
    pub driver: Option<String>,
    /// What stands in for a sample's loss in each step [default: prox-linear]
    #[arg(long, global = true, value_parser = ["subgradient", "clipped", "prox-linear", "proximal", "proximal-point"])]
    pub model: Option<String>,
    /// For rmba: pass over the samples that look like outliers, and read the step sizes off the rest
    #[arg(long, global = true)]
    pub gate: bool,
    /// The start point, as one vector [default: the one that the default solver begins at]
    #[arg(long, global = true)]
    pub start: Option<PathBuf>,
    /// For rmba and rpmba: the distance to the answer at which to stop [default: 1e-8 of the answer's size]
    #[arg(long, global = true, allow_negative_numbers = true)]
    pub accuracy: Option<f64>,
    /// The first step size, α₀
    #[arg(long, global = true, allow_negative_numbers = true)]
    pub step: Option<f64>,
    /// The steps in a stage, K
    #[arg(long, global = true)]
    pub inner: Option<usize>,
    /// For rmba and rpmba: the number of stages, T
    #[arg(long, global = true)]
    pub stages: Option<usize>,
    /// For pmba, epmba and rpmba: the first weight of the pull towards a stage's start, ρ₀
    #[arg(long, global = true, allow_negative_numbers = true)]
    pub anchor_weight: Option<f64>,
    /// For epmba and rpmba: the trials in an ensemble, M
    #[arg(long, global = true)]
    pub trials: Option<usize>,
    /// For epmba and rpmba: half the first distance within which most trials must agree, ε₀
    #[arg(long, global = true, allow_negative_numbers = true)]
    pub radius: Option<f64>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum NoiseKind {
    /// A constant variance
    Gaussian,
    /// Photon counts, with any gain and read noise
    Poisson,
}

#[derive(clap::Subcommand)]
pub enum Command {
    /// Recovers a signal x from intensities b ≈ |Ax|², where A (m × d) is real or complex, or stands for masks and FFTs.
    PhaseRetrieval {
        /// The matrix A, with a row for each measurement
        #[arg(long, required_unless_present = "masks")]
        a: Option<PathBuf>,
        /// Masks × height × width, with b[k] ≈ |numpy.fft.fft2(masks[k] * x)|² of the same shape
        #[arg(long, conflicts_with = "a")]
        masks: Option<PathBuf>,
        /// The measured intensities
        #[arg(long)]
        b: PathBuf,
        /// Write the signal x
        #[arg(long)]
        out: PathBuf,
    },
    /// Recovers two signals x and y from products b ≈ (Lx)·(Ry), real or complex.
    BlindDeconvolution {
        /// The matrix L, with a row for each measurement
        #[arg(long)]
        l: PathBuf,
        /// The matrix R, with as many rows
        #[arg(long)]
        r: PathBuf,
        /// The measured products
        #[arg(long)]
        b: PathBuf,
        /// Write the signal x
        #[arg(long)]
        out_x: PathBuf,
        /// Write the signal y
        #[arg(long)]
        out_y: PathBuf,
    },
    /// Recovers the object and the probe from a scan: patterns[k] ≈ |fft2(probe * window k, norm="ortho")|², or near-field images.
    Ptychography(Box<Ptychography>),
    /// Recovers the object and the pupil from a microscope's images under an array of LEDs.
    FourierPtychography(Box<FourierPtychography>),
    /// Recovers the factor U of a covariance from bᵢ ≈ ‖Uᵀaᵢ‖², where A is m × d.
    Covariance(Ranked),
    /// Recovers the factor U of a matrix from bᵢ ≈ ⟨Aᵢ, UUᵀ⟩, where A is m × n × n.
    MatrixSensing(Ranked),
    /// Fills in the missing entries of a matrix M by a low-rank fit.
    MatrixCompletion(Matrix),
    /// Splits a matrix M into a low-rank part and outliers, such as a video's background and what moves.
    RobustPca(Matrix),
    /// Finds non-negative factors of a matrix M, and their product. With --entries, those not listed are zero.
    #[command(mut_arg("rank", |rank| rank.required(true).help("The columns of each factor")))]
    Nmf(Matrix),
    /// Predicts a table's response from its other columns, or finds x from b ≈ Ax, despite wrong rows.
    #[command(allow_negative_numbers = true)]
    Regression(Regression),
    /// Fits a logistic regression of two classes, with any ℓ₁ and ℓ₂ penalties.
    #[command(allow_negative_numbers = true)]
    Logistic(Logistic),
}

#[derive(clap::Args)]
pub struct Regression {
    /// In place of --table, the features as a matrix A, with a row for each sample
    #[arg(long, requires_all = ["b", "out"], required_unless_present = "table", conflicts_with = "table")]
    pub a: Option<PathBuf>,
    /// The response of each row of A
    #[arg(long, requires = "a")]
    pub b: Option<PathBuf>,
    #[command(flatten)]
    pub table: Table,
    /// Write the coefficients, or with --predict the predictions
    #[arg(long)]
    pub out: Option<PathBuf>,
    /// Fit an intercept, which is written last [default for a table with no column of ones]
    #[arg(long)]
    pub intercept: bool,
    /// Fit no intercept
    #[arg(long, conflicts_with = "intercept")]
    pub no_intercept: bool,
    /// Minimize this quantile's loss exactly; 0.5 is least absolute deviations
    #[arg(long, conflicts_with = "noise")]
    pub quantile: Option<f64>,
    #[command(flatten)]
    pub text: TextFlags,
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("features").required(true).args(["x", "table", "libsvm"])))]
pub struct Logistic {
    /// In place of --table, the features as a matrix, with a row for each sample
    #[arg(long, requires = "y")]
    pub x: Option<PathBuf>,
    /// Each row's class, as one of two numbers. The larger is the positive class
    #[arg(long, requires = "x")]
    pub y: Option<PathBuf>,
    #[command(flatten)]
    pub table: Table,
    /// LIBSVM text, which is kept sparse
    #[arg(long)]
    pub libsvm: Option<PathBuf>,
    /// The weight of ‖w‖₁ [default: 0 for a table; for a path, a hundredth of the least that zeroes all]
    #[arg(long, required_unless_present_any = ["path", "table"])]
    pub l1: Option<f64>,
    /// The weight of ‖w‖²/2
    #[arg(long, default_value_t = 0.0)]
    pub l2: f64,
    /// Write the weights and then the intercept, or with --predict the predictions
    #[arg(long, required_unless_present_any = ["path", "table"])]
    pub out: Option<PathBuf>,
    /// Write a row for each ℓ₁ weight down to --l1: that weight, the features' weights, and the intercept
    #[arg(long)]
    pub path: Option<PathBuf>,
    /// The number of ℓ₁ weights in --path
    #[arg(long, default_value_t = 30, requires = "path", value_parser = clap::value_parser!(u16).range(2..))]
    pub path_length: u16,
    #[command(flatten)]
    pub text: TextFlags,
}

#[derive(clap::Args)]
#[group(skip)]
pub struct Table {
    /// Text with a header and a row for each sample. Columns of text become indicators
    #[arg(long, requires = "response")]
    pub table: Option<PathBuf>,
    /// The column to predict
    #[arg(long, value_name = "NAME", requires = "table")]
    pub response: Option<String>,
    /// A column to leave out
    #[arg(long, value_name = "NAME", requires = "table")]
    pub drop: Vec<String>,
    /// A column whose numbers are only labels
    #[arg(long, value_name = "NAME", requires = "table")]
    pub categorical: Vec<String>,
    /// The column that holds each row's weight
    #[arg(long, value_name = "NAME", requires = "table", conflicts_with = "weights")]
    pub weights_column: Option<String>,
    /// The weights count how often each row occurred. For `logistic` they always do
    #[arg(long)]
    pub frequencies: bool,
    /// Keep the columns that follow from the others [default: leave them out, and show NA]
    #[arg(long, requires = "table")]
    pub keep_dependent: bool,
    /// A table of new rows, with the same names in its header. Their predictions go to --out, or else are printed
    #[arg(long, value_name = "TABLE", requires = "table")]
    pub predict: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct TextFlags {
    /// Leave out the rows of a text file that lack a value
    #[arg(long)]
    pub skip_incomplete: bool,
    /// The decimal mark, where the file does not show it
    #[arg(long)]
    pub decimal: Option<Decimal>,
    /// The encoding of a text file, such as shift_jis [default: UTF-8 or UTF-16, or else windows-1252]
    #[arg(long)]
    pub encoding: Option<String>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Decimal {
    /// As in 1.5
    Point,
    /// As in 1,5
    Comma,
}

#[derive(clap::Args)]
pub struct Ptychography {
    /// A CXI file, for the patterns, mask, dark frame, positions and geometry. Any of their own flags overrides it
    #[arg(long, value_name = "FILE")]
    pub cxi: Option<PathBuf>,
    /// Patterns × height × width, or a raster of rows × columns × height × width
    #[arg(long, required_unless_present = "cxi")]
    pub patterns: Option<PathBuf>,
    /// Each window's top left corner as (row, column): in metres if the geometry is given, and otherwise in the object's pixels
    #[arg(long, required_unless_present_any = ["cxi", "scan_step"])]
    pub positions: Option<PathBuf>,
    /// In place of --positions, a raster's step, in the same unit; or the steps of its rows and of its columns
    #[arg(
        long,
        value_name = "STEP[,STEP]",
        value_delimiter = ',',
        conflicts_with = "positions",
        allow_hyphen_values = true
    )]
    pub scan_step: Vec<f64>,
    /// A rough guess of any scale: height × width, or modes × height × width [default: found from the patterns]
    #[arg(long)]
    pub probe: Option<PathBuf>,
    #[command(flatten)]
    pub scan: Scan,
    /// Write the probe: height × width, or modes × height × width if there are several
    #[arg(long)]
    pub out_probe: Option<PathBuf>,
    /// Write the positions that were used, in pixels. The object begins at the floor of the least
    #[arg(long)]
    pub out_positions: Option<PathBuf>,
    /// Incoherent modes of the probe [default: those of --probe, or 1]
    #[arg(long)]
    pub modes: Option<usize>,
    /// Hold the probe as it is given
    #[arg(long, requires = "probe")]
    pub fixed_probe: bool,
    /// Correct each position, by up to a few pixels
    #[arg(long)]
    pub refine_positions: bool,
    /// The patterns and the mask have zero frequency in the middle. It is needed only with --probe and no geometry
    #[arg(long, alias = "centered")]
    pub centred: bool,
    #[command(flatten)]
    pub geometry: Geometry,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Geometry")]
pub struct Geometry {
    /// The beam's wavelength
    #[arg(long, value_name = "METRES", conflicts_with_all = ["energy", "voltage"])]
    pub wavelength: Option<f64>,
    /// In place of --wavelength, the energy of photons
    #[arg(long, value_name = "ELECTRONVOLTS", conflicts_with = "voltage")]
    pub energy: Option<f64>,
    /// In place of --wavelength, the voltage that accelerates electrons
    #[arg(long, value_name = "VOLTS")]
    pub voltage: Option<f64>,
    /// From the specimen to the detector; for electrons, the camera length
    #[arg(long, value_name = "METRES")]
    pub distance: Option<f64>,
    /// The size of the detector's pixels, after any binning
    #[arg(long, value_name = "METRES")]
    pub pixel_size: Option<f64>,
    /// In place of --distance and --pixel-size, the angle that a pixel covers
    #[arg(long, value_name = "RADIANS", conflicts_with_all = ["distance", "pixel_size", "focus_distance"])]
    pub pixel_angle: Option<f64>,
    /// For a near-field scan: how far the specimen is behind the focus, or `inf` for a parallel beam
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    pub focus_distance: Option<f64>,
}

#[derive(clap::Args)]
pub struct FourierPtychography {
    /// Images × height × width, or rows × columns of LEDs × height × width
    #[arg(long)]
    pub images: PathBuf,
    /// Each window's centre as (row, column), in pixels from the middle of the object's spectrum
    #[arg(long, required_unless_present_any = ["leds", "led_step"], conflicts_with_all = ["leds", "led_step"])]
    pub shifts: Option<PathBuf>,
    /// The nominal pupil, centred, and zero outside the aperture [default: a disc, from the geometry]
    #[arg(long, required_unless_present = "aperture")]
    pub pupil: Option<PathBuf>,
    #[command(flatten)]
    pub scan: Scan,
    /// Write the pupil, with its aberrations
    #[arg(long)]
    pub out_pupil: Option<PathBuf>,
    /// Write the shifts that were used
    #[arg(long)]
    pub out_shifts: Option<PathBuf>,
    /// Hold the pupil as it is given
    #[arg(long)]
    pub fixed_pupil: bool,
    /// In place of --shifts, each LED's offset from the axis as (row, column), in metres
    #[arg(long, requires_all = ["led_distance", "aperture"], help_heading = "Geometry")]
    pub leds: Option<PathBuf>,
    /// In place of --leds, the pitch of a raster of LEDs whose middle is on the axis
    #[arg(long, value_name = "METRES", conflicts_with = "leds", requires_all = ["led_distance", "aperture"], help_heading = "Geometry")]
    pub led_step: Option<f64>,
    /// From the plane of the LEDs to the specimen
    #[arg(long, value_name = "METRES", conflicts_with = "shifts", help_heading = "Geometry")]
    pub led_distance: Option<f64>,
    /// The objective's numerical aperture
    #[arg(long, requires_all = ["wavelength", "pixel_size"], help_heading = "Geometry")]
    pub aperture: Option<f64>,
    /// The LEDs' wavelength
    #[arg(long, value_name = "METRES", requires = "aperture", help_heading = "Geometry")]
    pub wavelength: Option<f64>,
    /// The size of the camera's pixels
    #[arg(long, value_name = "METRES", help_heading = "Geometry")]
    pub pixel_size: Option<f64>,
    /// From the specimen to the camera
    #[arg(long, default_value_t = 1.0, requires = "pixel_size", help_heading = "Geometry")]
    pub magnification: f64,
}

#[derive(clap::Args)]
pub struct Scan {
    /// Zero at the pixels to ignore: height × width, or of the frames' own shape
    #[arg(long)]
    pub mask: Option<PathBuf>,
    /// In place of --mask, an array that is zero at the good pixels, as a detector's own is
    #[arg(long, conflicts_with = "mask")]
    pub bad_pixels: Option<PathBuf>,
    /// What the detector reads with no light, to subtract: one frame, or several to average
    #[arg(long)]
    pub dark: Option<PathBuf>,
    /// Write the complex object
    #[arg(long, required_unless_present = "picture")]
    pub out: Option<PathBuf>,
    /// Draw the object's amplitude and phase as a PNG, with a scale bar if the geometry is given
    #[arg(long)]
    pub picture: Option<PathBuf>,
    /// Measure the resolution, by Fourier ring correlation of two halves of the frames. It takes about as long again
    #[arg(long)]
    pub resolution: bool,
    /// The memory for frames, such as 800M or 16G. Those that do not fit are read again in every pass [default: 512M]
    #[arg(long, value_name = "SIZE", value_parser = bytes, help_heading = "Large scans")]
    pub memory: Option<usize>,
    /// Save the current object, probe and positions to this .npz file as the solve goes
    #[arg(long, value_name = "FILE", conflicts_with = "driver", help_heading = "Large scans")]
    pub snapshot: Option<PathBuf>,
    /// The time between snapshots
    #[arg(long, value_name = "SECONDS", default_value = "300", value_parser = seconds, requires = "snapshot", help_heading = "Large scans")]
    pub snapshot_every: Duration,
    /// Start from the snapshot, if there is one yet
    #[arg(long, requires = "snapshot", help_heading = "Large scans")]
    pub resume: bool,
}

/// A size with a unit from K to T, each of which is 1,024 times the last.
fn bytes(text: &str) -> Result<usize, &'static str> {
    let wrong = "a size such as 800M or 16G is needed";
    let text = text.to_ascii_uppercase();
    let (number, unit) = text.split_at(text.find(['K', 'M', 'G', 'T']).ok_or(wrong)?);
    let unit = unit.trim_end_matches('B').trim_end_matches('I');
    let power = ["K", "M", "G", "T"].iter().position(|&known| known == unit).ok_or(wrong)?;
    let number = number.trim().parse::<f64>().ok().filter(|number| *number >= 0.0).ok_or(wrong)?;
    Ok((number * 1024f64.powi(power as i32 + 1)) as usize)
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("a number of seconds is needed")
}

#[derive(clap::Args)]
pub struct Measured {
    /// A, whose first axis has a vector or a matrix for each measurement
    #[arg(long)]
    pub a: PathBuf,
    /// The measurements
    #[arg(long)]
    pub b: PathBuf,
    /// Write the factor U
    #[arg(long)]
    pub out: PathBuf,
}

#[derive(clap::Args)]
pub struct Matrix {
    /// The matrix as an array, with NaN for a missing entry
    #[arg(long, required_unless_present = "entries")]
    pub m: Option<PathBuf>,
    /// In place of M, text with a (row, column, value) on each line. The ids may be anything, and are sorted
    #[arg(long, conflicts_with_all = ["m", "weights"])]
    pub entries: Option<PathBuf>,
    /// Text with a (row, column) on each line. Their predictions go to --out, or else are printed
    #[arg(long)]
    pub predict: Option<PathBuf>,
    /// The columns of each factor. Leave it out for a table whose columns have their own units [default: chosen on held-out entries]
    #[arg(long)]
    pub rank: Option<usize>,
    /// Write the whole matrix U·Vᵀ, or the predictions
    #[arg(long, required_unless_present_any = ["predict", "out_u", "out_v", "out_sparse"])]
    pub out: Option<PathBuf>,
    /// Write the factor U: rows × rank, with two more columns first if there are offsets
    #[arg(long)]
    pub out_u: Option<PathBuf>,
    /// Write the factor V: columns × rank, likewise
    #[arg(long)]
    pub out_v: Option<PathBuf>,
    /// Write M less the fit at the outliers, and zero elsewhere
    #[arg(long)]
    pub out_sparse: Option<PathBuf>,
    #[command(flatten)]
    pub text: TextFlags,
}

#[derive(clap::Args)]
pub struct Ranked {
    #[command(flatten)]
    pub files: Measured,
    /// The columns of U
    #[arg(long)]
    pub rank: usize,
}

impl Command {
    pub fn outputs(&self) -> Vec<&Path> {
        match self {
            Self::BlindDeconvolution { out_x, out_y, .. } => vec![out_x, out_y],
            Self::Ptychography(files) => {
                files.scan.outputs([&files.out_probe, &files.out_positions])
            }
            Self::FourierPtychography(files) => {
                files.scan.outputs([&files.out_pupil, &files.out_shifts])
            }
            Self::Regression(files) => files.out.as_deref().into_iter().collect(),
            Self::Logistic(files) => {
                [&files.out, &files.path].into_iter().filter_map(Option::as_deref).collect()
            }
            Self::Covariance(Ranked { files, .. }) | Self::MatrixSensing(Ranked { files, .. }) => {
                vec![&files.out]
            }
            Self::MatrixCompletion(files) | Self::RobustPca(files) | Self::Nmf(files) => {
                [&files.out, &files.out_u, &files.out_v, &files.out_sparse]
                    .into_iter()
                    .filter_map(Option::as_deref)
                    .collect()
            }
            Self::PhaseRetrieval { out, .. } => vec![out],
        }
    }
}

impl Scan {
    fn outputs<'a>(&'a self, others: [&'a Option<PathBuf>; 2]) -> Vec<&'a Path> {
        [&self.out, &self.picture, &self.snapshot]
            .into_iter()
            .chain(others)
            .filter_map(Option::as_deref)
            .collect()
    }
}
