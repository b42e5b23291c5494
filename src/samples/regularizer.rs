//! Constraints and penalties.

use crate::errors::check;
use crate::linalg::support::Support;
use crate::linalg::{inner, norm, scale};
use crate::{Error, Result, Scalar};
use ndarray::ArrayView1;

/// A constraint or a convex penalty r(x), which each step then minimizes exactly with its model.
///
/// A start point outside a constraint is projected onto it first. Complex points take only balls.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Regularizer(pub(crate) Kind);

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    None,
    Penalty(Penalty),
    Interval(f64, f64),
    Box(Vec<f64>, Vec<f64>),
    /// Around the coordinates before the split, and around the rest.
    Balls(usize, [f64; 2]),
}

/// l1·‖w‖₁ + (l2/2)·‖w‖², where w is all but the last `free` coordinates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Penalty {
    pub l1: f64,
    pub l2: f64,
    pub free: usize,
}

/// The proximal map of threshold·|·|.
#[inline(always)]
pub(crate) fn soft_threshold(value: f64, threshold: f64) -> f64 {
    let limited = if value > threshold { threshold } else { value };
    value - if limited < -threshold { -threshold } else { limited }
}

impl Regularizer {
    /// No constraint and no penalty: the default.
    pub fn none() -> Self {
        Regularizer(Kind::None)
    }

    /// ‖x‖ ≤ `radius`.
    pub fn ball(radius: f64) -> Self {
        Self::ball_pair(0, 0.0, radius)
    }

    /// One ball around the first `split` coordinates and one around the rest. Blind deconvolution's
    /// feasible set in the step-decay paper has both radii ν√D, with D = ‖x̄‖‖ȳ‖ and ν > 1.
    pub fn ball_pair(split: usize, first_radius: f64, second_radius: f64) -> Self {
        Regularizer(Kind::Balls(split, [first_radius, second_radius]))
    }

    /// `lower` ≤ xⱼ ≤ `upper` for every j. Either may be infinite.
    pub fn interval(lower: f64, upper: f64) -> Self {
        Regularizer(Kind::Interval(lower, upper))
    }

    /// A box with its own bounds for each coordinate.
    pub fn bounds(lower: ArrayView1<'_, f64>, upper: ArrayView1<'_, f64>) -> Self {
        // A view too large to copy becomes an empty one, which `validate` refuses.
        let copy = |view| check::row_major("bounds", view).map(Vec::from).unwrap_or_default();
        Regularizer(Kind::Box(copy(lower.view()), copy(upper.view())))
    }

    /// x ≥ 0.
    pub fn non_negative() -> Self {
        Self::interval(0.0, f64::INFINITY)
    }

    /// The penalty `weight`·‖x‖₁.
    pub fn l1(weight: f64) -> Self {
        Self::elastic_net(weight, 0.0)
    }

    /// The penalty `l1`·‖x‖₁ + (`l2`/2)·‖x‖².
    pub fn elastic_net(l1: f64, l2: f64) -> Self {
        Self::from_penalty(Penalty { l1, l2, free: 0 })
    }

    pub(crate) fn from_penalty(penalty: Penalty) -> Self {
        let vanishes = penalty.l1 == 0.0 && penalty.l2 == 0.0;
        Regularizer(if vanishes { Kind::None } else { Kind::Penalty(penalty) })
    }

    /// The one of the options' regularizer and the problem's own that is present, checked.
    pub(crate) fn with_own<S: Scalar>(&self, own: Self, dim: usize) -> Result<Self> {
        if !self.is_none() && !own.is_none() {
            return Err(Error::unsupported(
                "this problem has its own penalty or constraint, and no exact step takes a second one",
            ));
        }
        let chosen = if self.is_none() { own } else { self.clone() };
        chosen.validate::<S>(dim).map(|()| chosen)
    }

    fn validate<S: Scalar>(&self, dim: usize) -> Result<()> {
        if S::PARTS > 1 && self.is_separable() && !self.is_none() {
            return Err(Error::unsupported("complex points take only ball constraints"));
        }
        let ordered = |j: usize, lower: f64, upper: f64| {
            let reachable = S::of(lower).real_part() < f64::INFINITY
                && S::of(upper).real_part() > f64::NEG_INFINITY;
            if lower <= upper && reachable {
                return Ok(());
            }
            Err(Error::invalid(
                "lower",
                lower,
                format!("leave a finite point up to `upper`, {upper:?}, at [{j}]"),
            ))
        };
        match &self.0 {
            Kind::None => Ok(()),
            Kind::Penalty(penalty) => {
                check::non_negative("l1", penalty.l1).and(check::non_negative("l2", penalty.l2))
            }
            Kind::Interval(lower, upper) => ordered(0, *lower, *upper),
            Kind::Box(lower, upper) => {
                check::size("lower", dim, lower.len())?;
                check::size("upper", dim, upper.len())?;
                (0..dim).try_for_each(|j| ordered(j, lower[j], upper[j]))
            }
            Kind::Balls(split, radii) => {
                check::require(
                    *split <= dim,
                    "split",
                    *split as f64,
                    "not exceed the point's length",
                )?;
                radii.iter().try_for_each(|&radius| check::non_negative("radius", radius))
            }
        }
    }

    pub(crate) fn is_none(&self) -> bool {
        self.0 == Kind::None
    }

    /// Whether it acts on each coordinate alone.
    pub(crate) fn is_separable(&self) -> bool {
        !matches!(self.0, Kind::Balls(..))
    }

    /// The penalty; zero for a constraint.
    pub(crate) fn penalty(&self) -> Penalty {
        if let Kind::Penalty(penalty) = self.0 { penalty } else { Penalty::default() }
    }

    /// r(x) at a feasible x.
    pub(crate) fn value<S: Scalar>(&self, x: &[S]) -> f64 {
        let Kind::Penalty(Penalty { l1, l2, free }) = self.0 else { return 0.0 };
        let w = &x[..x.len() - free];
        let ridge = if l2 > 0.0 { 0.5 * l2 * inner(w, w) } else { 0.0 };
        l1 * w.iter().map(|value| value.modulus()).sum::<f64>() + ridge
    }

    /// How fast coordinate j of the [prox](Self::prox) of v grows with vⱼ, where that prox is y. For a ball,
    /// whose slope is no diagonal, it is a bound.
    pub(crate) fn prox_slope<S: Scalar>(&self, step: f64, j: usize, v: &[S], y: &[S]) -> f64 {
        match self.0 {
            Kind::Penalty(Penalty { l1, free, .. })
                if l1 > 0.0 && y[j].is_zero() && j < y.len() - free =>
            {
                0.0
            }
            _ if v[j] == y[j] => 1.0,
            Kind::Penalty(Penalty { l2, .. }) => (1.0 + step * l2).recip(),
            Kind::Balls(..) => y[j].modulus() / v[j].modulus(),
            _ => 0.0,
        }
    }

    /// Replaces v by the minimizer of r(y) + ‖y − v‖²/(2·step). A step of zero projects. Only a
    /// separable regularizer may be given less than the whole support.
    pub(crate) fn prox<S: Scalar>(&self, step: f64, v: &mut [S], support: Support<'_>) {
        // Unlike `min` and `max`, this lets a NaN through to the divergence check.
        let clamp = |value: S, lower: f64, upper: f64| {
            let value = if value.real_part() < lower { S::of(lower) } else { value };
            if value.real_part() > upper { S::of(upper) } else { value }
        };
        match &self.0 {
            Kind::None => {}
            Kind::Penalty(Penalty { l1, l2, free }) => {
                let (threshold, shrink, len) =
                    (step * l1, (1.0 + step * l2).recip(), v.len() - free);
                support.map(&mut v[..len], |_, value| {
                    S::of(soft_threshold(value.real_part(), threshold) * shrink)
                });
            }
            &Kind::Interval(lower, upper) => support.map(v, |_, value| clamp(value, lower, upper)),
            Kind::Box(lower, upper) => support.map(v, |j, value| clamp(value, lower[j], upper[j])),
            Kind::Balls(split, radii) => {
                let (first, second) = v.split_at_mut(*split);
                for (part, &radius) in [first, second].into_iter().zip(radii) {
                    let length = norm(part);
                    if length > radius {
                        scale(radius / length, part);
                    }
                }
            }
        }
    }
}
