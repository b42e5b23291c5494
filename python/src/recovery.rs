//! The problems that recover a signal or a factor from a matrix of measurements, or from an operator.

use crate::arguments::{Arguments, view, weighted};
use crate::record::Record;
use crate::task::{Call, Float, Methods, Number, Task, recovery_methods};
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;
use sharpopt::ndarray::{ArrayView2, ArrayView3, Axis, Ix1, Ix2, Ix3};
use sharpopt::operators::{CodedDiffraction, Hadamard, Operator};
use sharpopt::problems::{BlindDeconvolution, Covariance, MatrixSensing, PhaseRetrieval, Subspace};
use sharpopt::{Complex, Result, Scalar};

impl<S: Number> Methods for PhaseRetrieval<'_, S> {
    recovery_methods!(S);
}

impl<S: Number> Methods for BlindDeconvolution<'_, S> {
    recovery_methods!(S);
}

impl<T: Float> Methods for Covariance<'_, T> {
    recovery_methods!(T);
}

impl<T: Float> Methods for MatrixSensing<'_, T> {
    recovery_methods!(T);
}

/// A number type and its operator: signs before Hadamard's transform, or complex masks before Fourier's.
pub trait Masked: Number {
    type Operator: Operator<Self>;
    fn operator(masks: ArrayView3<'_, Self>) -> Result<Self::Operator>;
}

macro_rules! masked {
    ($($real:ty),*) => {$(
        impl Masked for $real {
            type Operator = Hadamard<$real>;
            fn operator(masks: ArrayView3<'_, Self>) -> Result<Self::Operator> {
                Hadamard::new(masks.index_axis(Axis(1), 0))
            }
        }

        impl Masked for Complex<$real> {
            type Operator = CodedDiffraction<$real>;
            fn operator(masks: ArrayView3<'_, Self>) -> Result<Self::Operator> {
                CodedDiffraction::new_2d(masks)
            }
        }
    )*};
}

masked!(f32, f64);

#[derive(FromPyObject)]
enum Either<First, Second> {
    First(First),
    Second(Second),
}

/// A matrix, or an operator's stack of masks.
type Sensor<'py, S> = Either<PyReadonlyArray2<'py, S>, PyReadonlyArray3<'py, S>>;

#[derive(Clone, Copy)]
enum SensorView<'a, S> {
    Matrix(ArrayView2<'a, S>),
    Masks(ArrayView3<'a, S>),
}

impl<S: Number> Sensor<'_, S> {
    fn view(&self) -> SensorView<'_, S> {
        match self {
            Either::First(matrix) => SensorView::Matrix(matrix.as_array()),
            Either::Second(masks) => SensorView::Masks(masks.as_array()),
        }
    }
}

impl<S> SensorView<'_, S> {
    fn len(self) -> usize {
        match self {
            SensorView::Matrix(matrix) => matrix.len(),
            SensorView::Masks(masks) => masks.len(),
        }
    }
}

/// The measurements, and their weights if they have any.
pub struct Measurements<'py, S: Number> {
    pub values: PyReadonlyArray1<'py, S>,
    pub weights: Option<PyReadonlyArray1<'py, S::Real>>,
}

impl<'py, S: Number> Measurements<'py, S> {
    pub fn of(data: &Arguments<'py>) -> PyResult<Self> {
        Ok(Measurements { values: data.required("b")?, weights: data.optional("weights")? })
    }
}

pub fn phase_retrieval<S: Masked>(call: Call<'_, '_>) -> PyResult<Record> {
    let sensor: Sensor<'_, S> = call.data.required("a")?;
    let measured = Measurements::<S::Real>::of(&call.data)?;
    let a = sensor.view();
    let b = measured.values.as_array();
    let weights = view(&measured.weights);
    call.run(a.len(), |task, watch| match a {
        SensorView::Matrix(a) => {
            task.on(&weighted!(b, weights, PhaseRetrieval::from_data(a, b))?, watch)
        }
        SensorView::Masks(masks) => {
            let a = S::operator(masks)?;
            task.on(&weighted!(b, weights, PhaseRetrieval::from_data(&a, b))?, watch)
        }
    })
}

pub fn blind_deconvolution<S: Masked>(call: Call<'_, '_>) -> PyResult<Record> {
    let sensors: [Sensor<'_, S>; 2] = [call.data.required("left")?, call.data.required("right")?];
    let measured = Measurements::<S>::of(&call.data)?;
    let sides = sensors.each_ref().map(Sensor::view);
    let b = measured.values.as_array();
    let weights = view(&measured.weights);
    call.run(sides[0].len() + sides[1].len(), |task, watch| match sides {
        [SensorView::Matrix(l), SensorView::Matrix(r)] => {
            task.on(&weighted!(b, weights, BlindDeconvolution::from_data(l, r, b))?, watch)
        }
        [SensorView::Masks(l), SensorView::Masks(r)] => {
            let [l, r] = [S::operator(l)?, S::operator(r)?];
            task.on(&weighted!(b, weights, BlindDeconvolution::from_data(&l, &r, b))?, watch)
        }
        _ => unreachable!("Python refuses a matrix beside an operator"),
    })
}

/// An operator's product with x.
pub fn operator<S: Masked>(call: Call<'_, '_>) -> PyResult<Record> {
    let masks = call.data.array::<S, Ix3>("masks")?;
    let x = call.data.array::<S, Ix1>("x")?;
    let product = S::operator(masks.as_array()).and_then(|operator| operator.apply(x.as_array()));
    Ok(Record::default().with_array("value", product.map_err(crate::arguments::refusal)?))
}

/// Columns that span it, or its support.
type GivenSubspace<'py, S> = Either<PyReadonlyArray2<'py, S>, Vec<usize>>;

pub fn convolution<T: Float>(call: Call<'_, '_>) -> PyResult<Record>
where
    Complex<T>: Number + Scalar<Real = T>,
{
    match call.data.flag("is_real")? {
        true => convolution_of::<T, T>(call),
        false => convolution_of::<T, Complex<T>>(call),
    }
}

fn convolution_of<T: Float, S: Number + Scalar<Real = T>>(call: Call<'_, '_>) -> PyResult<Record>
where
    Complex<T>: Number,
{
    let given: [GivenSubspace<'_, S>; 2] =
        [call.data.required("first")?, call.data.required("second")?];
    let [first, second] = given.each_ref().map(|subspace| match subspace {
        Either::First(columns) => Subspace::Span(columns.as_array()),
        Either::Second(places) => Subspace::Support(places),
    });
    let observed = call.data.array::<S, Ix1>("observed")?;
    let observed = observed.as_array();
    call.run(usize::MAX, |task: Task<Complex<T>>, watch| {
        task.on(&BlindDeconvolution::convolution(first, second, observed)?, watch)
    })
}

pub fn covariance<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let rows = call.data.array::<T, Ix2>("a")?;
    let measured = Measurements::<T>::of(&call.data)?;
    let rank = call.data.required("rank")?;
    let a = rows.as_array();
    let b = measured.values.as_array();
    let weights = view(&measured.weights);
    call.run(a.len(), |task, watch| {
        task.on(&weighted!(b, weights, Covariance::from_data(a, b, rank))?, watch)
    })
}

pub fn matrix_sensing<T: Float>(call: Call<'_, '_>) -> PyResult<Record> {
    let matrices = call.data.array::<T, Ix3>("a")?;
    let measured = Measurements::<T>::of(&call.data)?;
    let rank = call.data.required("rank")?;
    let a = matrices.as_array();
    let b = measured.values.as_array();
    let weights = view(&measured.weights);
    call.run(a.len(), |task, watch| {
        task.on(&weighted!(b, weights, MatrixSensing::from_data(a, b, rank))?, watch)
    })
}
