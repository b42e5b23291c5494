//! A published driver in place of `solve`.

use crate::arguments::{Command, Method};
use crate::job::Job;
use crate::read::array::ArrayFile;
use crate::support::{Outcome, naming};
use sharpopt::models::{self, Gated, Model};
use sharpopt::ndarray::{Array1, Ix1};
use sharpopt::problems::Solvable;
use sharpopt::{Complex, Driver, DriverOptions, Real, Scalar, Solution};

/// Refuses the flags that would be ignored.
pub fn check(method: &Method, command: &Command) -> Outcome<()> {
    let Method {
        model,
        gate,
        start,
        accuracy,
        step,
        inner,
        stages,
        anchor_weight,
        trials,
        radius,
        ..
    } = method;
    let has_flag = model.is_some()
        || *gate
        || start.is_some()
        || accuracy.or(*step).or(*anchor_weight).or(*radius).is_some()
        || inner.or(*stages).or(*trials).is_some();
    let complaint = match command {
        _ if method.driver.is_none() && has_flag => {
            "the flags of the published methods need --driver"
        }
        _ if method.driver.is_none() => return Ok(()),
        Command::Regression(files) if files.quantile.is_some() => {
            "--driver fits the median, and takes no --quantile"
        }
        Command::Logistic(files) if files.path.is_some() => "--driver takes no --path",
        Command::MatrixCompletion(files) | Command::RobustPca(files) if files.rank.is_none() => {
            "--driver needs --rank"
        }
        _ => return Ok(()),
    };
    Err(complaint.into())
}

/// The number types that a start point is read as.
pub trait Number: Scalar {
    fn read(file: ArrayFile) -> Outcome<Array1<Self>>;
}

impl Number for f64 {
    fn read(file: ArrayFile) -> Outcome<Array1<Self>> {
        file.vector()
    }
}

impl<T: Real> Number for Complex<T>
where
    Complex<T>: Scalar,
{
    fn read(file: ArrayFile) -> Outcome<Array1<Self>> {
        let narrow = |part: f64| T::from(part).unwrap_or_else(T::infinity);
        Ok(file
            .flattened()
            .complex::<Ix1>()?
            .mapv(|z: Complex<f64>| Complex::new(narrow(z.re), narrow(z.im))))
    }
}

/// `solve`, or the driver that the flags name. That begins at `initialize(seed)` unless they give a start.
pub fn solve<P: Solvable<Scalar: Number>>(
    job: &Job<'_>,
    problem: &P,
    initialize: impl FnOnce(u64) -> sharpopt::Result<Array1<P::Scalar>>,
) -> Outcome<Solution<P::Scalar>> {
    let method = &job.arguments.method;
    let Some(name) = &method.driver else { return Ok(problem.solve_with(&job.options())?) };
    let driver: Driver = name.parse()?;
    let mut model: Box<dyn Model> =
        models::named(method.model.as_deref().unwrap_or("prox-linear"))?;
    let mut options = DriverOptions::new().seed(job.arguments.seed);
    if method.gate {
        model = Box::new(Gated::new(model));
        options = options.quantile_steps();
    }
    macro_rules! pass_on {
        ($($flags:ident.$name:ident),*) => {$(
            if let Some(value) = $flags.$name {
                options = options.$name(value);
            }
        )*};
    }
    let arguments = job.arguments;
    pass_on!(arguments.threads, method.accuracy, method.step, method.inner, method.stages);
    pass_on!(method.anchor_weight, method.trials, method.radius);
    let Some(path) = &method.start else {
        return Ok(driver.run(problem, &model, initialize(arguments.seed)?.view(), &options)?);
    };
    let start = Number::read(ArrayFile::open(path, "start")?)?;
    match driver.run(problem, &model, start.view(), &options) {
        Err(error @ (sharpopt::Error::Shape { .. } | sharpopt::Error::NonFinite { .. })) => {
            naming(path, Err(error))
        }
        outcome => Ok(outcome?),
    }
}
