//! A penalty on roughness, which keeps noise out of what the patterns barely show.
//!
//! It is λ·R(object)·‖probe‖² in the far field, and λ·R(pupil)·‖object‖² in the microscope. The last
//! factor makes it blind to how the two share their scale. λ follows the squared residual, so exact
//! data have none.

use super::super::Ptychography;
use super::super::probe::largest;
use crate::linalg::scalar::Element;
use crate::linalg::{add_scaled, inner};
use crate::{Complex, Real, Scalar};

/// λ in the far field, in units of the noise's variance over that of the object's steps. Empirical
/// Bayes would take one, but the steps are measured with the noise in them.
const OF_OBJECT: f64 = 1.5;
/// λ in the microscope, in units of the squared residual times the most light on a pupil's pixel. A
/// bright image rests on that one pixel, which would otherwise absorb all its errors.
const OF_PUPIL: f64 = 5.0;
/// The weight of a pupil's changes of modulus, beside its curvature. Aberrations are of the phase.
const OF_MODULUS: f64 = 3.0;

pub(super) struct Prior {
    strength: f64,
    /// What it adds to the Hessian's diagonal, in the object and in the probe.
    pub curvatures: [f64; 2],
}

/// Calls `visit` with each pair of neighbours in an array whose lines have length `len`.
#[inline(always)]
fn neighbours(total: usize, len: usize, mut visit: impl FnMut(usize, usize)) {
    for first in (0..total).step_by(len) {
        (first + 1..first + len).for_each(|at| visit(at - 1, at));
    }
    (len..total).for_each(|at| visit(at - len, at));
}

impl Prior {
    /// For residuals of this `variance` and `level`. `light` is the total on each of the object's
    /// pixels, and `seen` the object's on each of the probe's.
    pub fn new<T: Real>(
        problem: &Ptychography<'_, T>,
        x: &[Complex<T>],
        (variance, level): (f64, f64),
        [light, seen]: [&[T]; 2],
    ) -> Self
    where
        Complex<T>: Scalar,
    {
        let scan = &problem.optics.scan;
        let [object, probe, _] = problem.optics.scan.parts(x);
        let peak = |values: &[T]| largest(values.iter().copied());
        let (weight, other, stencils) = if problem.is_fourier {
            let weight =
                if problem.is_probe_fixed { 0.0 } else { OF_PUPIL * level * level * peak(seen) };
            (weight, inner(object, object), [0.0, 12.0 + 2.0 * OF_MODULUS])
        } else {
            let mut steps = 0.0;
            let mut total = 0.0;
            neighbours(object.len(), scan.object[1], |a, b| {
                steps += (light[b] * (object[b] - object[a]).norm_sqr()).real_part();
                total += light[b].real_part();
            });
            (
                (OF_OBJECT * variance * total / steps).min(peak(light)),
                inner(probe, probe),
                [4.0, 0.0],
            )
        };
        let strength = Some(weight / other).filter(|strength| strength.is_normal()).unwrap_or(0.0);
        Prior { strength, curvatures: stencils.map(|stencil| stencil * strength * other) }
    }

    /// Returns the penalty, on the scale of twice the loss, and adds half its way downhill.
    pub fn add<T: Real>(
        &self,
        problem: &Ptychography<'_, T>,
        x: &[Complex<T>],
        downhill: &mut [Complex<T>],
    ) -> f64
    where
        Complex<T>: Scalar,
    {
        let scan = &problem.optics.scan;
        let [object, probe, _] = scan.parts(x);
        let [in_object, in_probe, _] = scan.parts_mut(downhill);
        let other = if problem.is_fourier { object } else { probe };
        let weight = self.strength * inner(other, other);
        let len = scan.window_len();
        let roughness = if problem.is_fourier {
            let modes = probe.chunks_exact(len).zip(in_probe.chunks_exact_mut(len));
            modes
                .map(|(pupil, downhill)| {
                    of_pupil([pupil, &problem.guess], scan.window[1], weight, downhill)
                })
                .sum()
        } else {
            of_object(object, scan.object[1], weight, in_object)
        };
        if !problem.is_probe_fixed {
            add_scaled(
                -self.strength * roughness,
                other,
                if problem.is_fourier { in_object } else { in_probe },
            );
        }
        weight * roughness
    }
}

/// R = Σ|step between neighbours|². Adds `weight` times half its way downhill.
fn of_object<T: Real>(
    object: &[Complex<T>],
    len: usize,
    weight: f64,
    downhill: &mut [Complex<T>],
) -> f64 {
    let mut roughness = 0.0;
    neighbours(object.len(), len, |a, b| {
        let step = object[b] - object[a];
        roughness += step.norm_sqr().real_part();
        downhill[a] += step.scale(T::of(weight));
        downhill[b] -= step.scale(T::of(weight));
    });
    roughness
}

/// The same for a pupil relative to the given one: the steps of its modulus, and its second
/// differences, so that defocus costs little. A term that reaches outside the aperture is NaN.
fn of_pupil<T: Real>(
    [pupil, given]: [&[Complex<T>]; 2],
    len: usize,
    weight: f64,
    downhill: &mut [Complex<T>],
) -> f64
where
    Complex<T>: Scalar,
{
    let mut roughness = 0.0;
    let direction = |z: Complex<T>| z.unscale(z.norm());
    neighbours(pupil.len(), len, |a, b| {
        let least = given[a].norm().min(given[b].norm());
        let stencil = [(a, -least), (b, least)]
            .map(|(at, factor)| (at, direction(pupil[at]).scale(factor / given[at].norm())));
        let step: f64 = stencil.iter().map(|&(at, factor)| factor.inner(pupil[at])).sum();
        if step.is_finite() {
            roughness += OF_MODULUS * step * step;
            stencil
                .iter()
                .for_each(|&(at, factor)| downhill[at] -= factor.times(OF_MODULUS * weight * step));
        }
    });
    for stride in [1, len] {
        let is_inside = |at: &usize| stride > 1 || (1..len - 1).contains(&(at % len));
        for at in (stride..pupil.len().saturating_sub(stride)).filter(is_inside) {
            let stencil = [(at - stride, 1.0), (at, -2.0), (at + stride, 1.0)]
                .map(|(at, factor)| (at, direction(given[at]).times(factor)));
            let bend: Complex<T> =
                stencil.iter().map(|&(at, factor)| pupil[at] * factor.conj()).sum();
            if bend.squared().is_finite() {
                roughness += bend.squared();
                stencil
                    .iter()
                    .for_each(|&(at, factor)| downhill[at] -= (bend * factor).times(weight));
            }
        }
    }
    roughness
}
