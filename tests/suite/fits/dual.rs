//! A number with its derivative, so that a model's gradient need not be written out.

use std::ops::{Add, Div, Mul, Neg, Sub};

#[derive(Clone, Copy)]
pub struct Dual {
    pub value: f64,
    pub slope: f64,
}

impl From<f64> for Dual {
    fn from(value: f64) -> Self {
        Dual { value, slope: 0.0 }
    }
}

impl Dual {
    /// The chain rule. A constant stays one, however steep the function.
    fn through(self, value: f64, derivative: f64) -> Self {
        Dual { value, slope: if self.slope == 0.0 { 0.0 } else { derivative * self.slope } }
    }

    pub fn exp(self) -> Self {
        self.through(self.value.exp(), self.value.exp())
    }

    pub fn pow(self, power: impl Into<Dual>) -> Self {
        (self.through(self.value.ln(), self.value.recip()) * power).exp()
    }

    pub fn squared(self) -> Self {
        self * self
    }

    pub fn sqrt(self) -> Self {
        self.through(self.value.sqrt(), 0.5 / self.value.sqrt())
    }

    pub fn sin(self) -> Self {
        self.through(self.value.sin(), self.value.cos())
    }

    pub fn cos(self) -> Self {
        self.through(self.value.cos(), -self.value.sin())
    }

    pub fn tanh(self) -> Self {
        self.through(self.value.tanh(), self.value.cosh().powi(-2))
    }

    pub fn atan(self) -> Self {
        self.through(self.value.atan(), (1.0 + self.value * self.value).recip())
    }
}

macro_rules! operator {
    ($name:ident, $method:ident, $sign:tt, |$a:ident, $b:ident| $slope:expr) => {
        impl<Other: Into<Dual>> $name<Other> for Dual {
            type Output = Dual;

            fn $method(self, other: Other) -> Dual {
                let ($a, $b): (Dual, Dual) = (self, other.into());
                Dual { value: $a.value $sign $b.value, slope: $slope }
            }
        }
    };
}

operator!(Add, add, +, |a, b| a.slope + b.slope);
operator!(Sub, sub, -, |a, b| a.slope - b.slope);
operator!(Mul, mul, *, |a, b| a.slope * b.value + a.value * b.slope);
operator!(Div, div, /, |a, b| (a.slope - a.value / b.value * b.slope) / b.value);

impl Neg for Dual {
    type Output = Dual;

    fn neg(self) -> Dual {
        self * -1.0
    }
}
