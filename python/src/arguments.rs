//! Named values from Python. An error names the value.

use numpy::{Element, PyReadonlyArray};
use pyo3::conversion::FromPyObjectOwned;
use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use sharpopt::ndarray::{Array1, ArrayView, Dimension, Ix1};

/// Those that have not been taken yet. `None` counts as not given.
pub struct Arguments<'py>(Bound<'py, PyDict>);

impl<'py> Arguments<'py> {
    pub fn of(given: &Bound<'py, PyDict>) -> PyResult<Self> {
        given.copy().map(Arguments)
    }

    pub fn py(&self) -> Python<'py> {
        self.0.py()
    }

    pub fn object(&self, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let value = self.0.get_item(name)?;
        if value.is_some() {
            self.0.del_item(name)?;
        }
        Ok(value.filter(|value| !value.is_none()))
    }

    pub fn optional<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<Option<T>> {
        let Some(value) = self.object(name)? else { return Ok(None) };
        value.extract::<T>().map(Some).map_err(|error| {
            let error: PyErr = error.into();
            let message = format!("`{name}` cannot be {value:?}: {}", error.value(self.py()));
            match error.is_instance_of::<PyOverflowError>(self.py()) {
                true => PyValueError::new_err(message),
                false => PyTypeError::new_err(message),
            }
        })
    }

    pub fn required<T: FromPyObjectOwned<'py>>(&self, name: &str) -> PyResult<T> {
        self.optional(name)?.ok_or_else(|| PyTypeError::new_err(format!("`{name}` is needed")))
    }

    pub fn flag(&self, name: &str) -> PyResult<bool> {
        Ok(self.optional(name)?.unwrap_or(false))
    }

    /// The value that the given word stands for.
    pub fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> PyResult<Option<T>> {
        let Some(word) = self.optional::<String>(name)? else { return Ok(None) };
        let words = Vec::from_iter(choices.iter().map(|choice| choice.0));
        let found = choices.iter().find(|choice| choice.0 == word).map(|choice| Some(choice.1));
        found.ok_or_else(|| {
            PyValueError::new_err(format!("`{name}` is {word:?}, but it must be one of {words:?}"))
        })
    }

    pub fn array<S: Element + 'static, D: Dimension + 'static>(
        &self,
        name: &str,
    ) -> PyResult<PyReadonlyArray<'py, S, D>> {
        self.required(name)
    }

    /// A copy.
    pub fn vector<S: Element + Clone + 'static>(&self, name: &str) -> PyResult<Option<Array1<S>>> {
        Ok(self
            .optional::<PyReadonlyArray<'py, S, Ix1>>(name)?
            .map(|array| array.as_array().to_owned()))
    }

    /// Refuses what is left.
    pub fn finish(&self) -> PyResult<()> {
        match self.0.iter().find(|(_, value)| !value.is_none()) {
            Some((name, _)) => {
                Err(PyTypeError::new_err(format!("there is no option `{name}` here")))
            }
            None => Ok(()),
        }
    }
}

pub fn view<'a, S: Element, D: Dimension>(
    array: &'a Option<PyReadonlyArray<'_, S, D>>,
) -> Option<ArrayView<'a, S, D>> {
    array.as_ref().map(PyReadonlyArray::as_array)
}

/// All that the library refuses is a wrong value. A few arguments have other names in Python.
pub fn refusal(error: impl ToString) -> PyErr {
    let names = [("`entries`", "`matrix`"), ("`l`", "`left`"), ("`r`", "`right`")];
    PyValueError::new_err(
        names.into_iter().fold(error.to_string(), |text, (own, python)| text.replace(own, python)),
    )
}

/// Builds a problem from the `$measured` values, with their `$weights` if there are any. The two cases have different types.
macro_rules! weighted {
    ($measured:ident, $weights:expr, $build:expr) => {
        match $weights {
            Some(weights) => {
                let $measured = sharpopt::problems::input::Weighted($measured, weights);
                $build
            }
            None => $build,
        }
    };
}
pub(crate) use weighted;
