//! What Python can ask of any problem.

use crate::arguments::Arguments;
use crate::options::{Drive, solve_options};
use crate::record::Record;
use crate::watch::Watch;
use numpy::Element;
use pyo3::prelude::*;
use sharpopt::ndarray::{Array1, ArrayView1};
use sharpopt::problems::Solvable;
use sharpopt::{Real, Result, Scalar, Solution, SolveOptions};

/// A number type of both libraries.
pub trait Number: Scalar<Real: Element> + Element + 'static {}
impl<S: Scalar<Real: Element> + Element + 'static> Number for S {}

pub trait Float: Real + Element + 'static {}
impl<T: Real + Element + 'static> Float for T {}

pub struct Call<'a, 'py> {
    pub data: Arguments<'py>,
    pub task: &'a str,
    pub options: Arguments<'py>,
}

pub enum Task<S: 'static> {
    Solve(SolveOptions<'static, S>),
    Initialize(SolveOptions<'static, S>),
    Drive(Box<Drive<S>>),
    Objective(Array1<S>),
    Distance([Array1<S>; 2]),
}

impl Call<'_, '_> {
    /// Reads the options that are left, and gives `work` the task. The data have so many `numbers`.
    pub fn run<S: Number>(
        &self,
        numbers: usize,
        work: impl FnOnce(Task<S>, &Watch) -> Result<Record> + Send,
    ) -> PyResult<Record> {
        /// A pass over so many numbers takes under a millisecond.
        const FEW: usize = 100_000;
        let point =
            |name: &str| self.options.array::<S, _>(name).map(|array| array.as_array().to_owned());
        let task = match self.task {
            "solve" => Task::Solve(solve_options(&self.options)?),
            "initialize" => Task::Initialize(solve_options(&self.options)?),
            "objective" => Task::Objective(point("x")?),
            "distance" => Task::Distance([point("x")?, point("y")?]),
            driver => Task::Drive(Box::new(Drive::new(driver, &self.options)?)),
        };
        // An ensemble reports only between its stages, which may be long on any data.
        let watch = Watch::new(&self.options, numbers <= FEW && !matches!(task, Task::Drive(_)))?;
        self.options.finish()?;
        watch.run(self.data.py(), Box::new(|| work(task, &watch)))
    }
}

/// The methods that the problems have under one name, but in no common trait.
pub trait Methods: Solvable<Scalar: Number> {
    fn start(&self, options: &SolveOptions<'_, Self::Scalar>) -> Result<Array1<Self::Scalar>>;
    fn loss(&self, x: ArrayView1<'_, Self::Scalar>) -> Result<f64>;
    fn apart(
        &self,
        x: ArrayView1<'_, Self::Scalar>,
        y: ArrayView1<'_, Self::Scalar>,
    ) -> Result<f64>;

    /// What its kind of solution has beyond the common fields.
    fn parts(&self, _solution: &Solution<Self::Scalar>) -> Result<Record> {
        Ok(Record::default())
    }

    fn describe(&self, solution: Solution<Self::Scalar>) -> Result<Record> {
        Ok(self.parts(&solution)?.with_solution(solution))
    }
}

/// The body of [`Methods`] for a recovery problem.
macro_rules! recovery_methods {
    ($number:ty) => {
        fn start(
            &self,
            options: &sharpopt::SolveOptions<'_, $number>,
        ) -> sharpopt::Result<sharpopt::ndarray::Array1<$number>> {
            self.initialize_with(options)
        }

        fn loss(&self, x: sharpopt::ndarray::ArrayView1<'_, $number>) -> sharpopt::Result<f64> {
            self.objective(x)
        }

        fn apart(
            &self,
            x: sharpopt::ndarray::ArrayView1<'_, $number>,
            y: sharpopt::ndarray::ArrayView1<'_, $number>,
        ) -> sharpopt::Result<f64> {
            self.distance(x, y)
        }
    };
}
pub(crate) use recovery_methods;

impl<S: Number> Task<S> {
    pub fn on<P: Methods<Scalar = S>>(self, problem: &P, watch: &Watch) -> Result<Record> {
        let number = |value: f64| Record::default().with("value", value);
        match self {
            Task::Solve(options) => {
                problem.describe(watch.over(options, |options| problem.solve_with(options))?)
            }
            Task::Initialize(options) => Ok(Record::default()
                .with_array("value", watch.over(options, |options| problem.start(options))?)),
            Task::Objective(x) => problem.loss(x.view()).map(number),
            Task::Distance([x, y]) => problem.apart(x.view(), y.view()).map(number),
            Task::Drive(drive) => {
                let model = drive.model()?;
                let Drive { driver, start, options, start_options, .. } = *drive;
                let start = start.map_or_else(
                    || watch.over(start_options, |options| problem.start(options)),
                    Ok,
                )?;
                problem.describe(
                    watch.over(options, |options| {
                        driver.run(problem, &model, start.view(), options)
                    })?,
                )
            }
        }
    }

    /// For a problem that has nothing but `solve`.
    pub fn solve_options(self) -> SolveOptions<'static, S> {
        match self {
            Task::Solve(options) => options,
            _ => unreachable!("Python asks nothing else of such a problem"),
        }
    }
}
