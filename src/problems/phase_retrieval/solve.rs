//! Phase retrieval's working form and start points.

use super::PhaseRetrieval;
use crate::linalg::sampled_quantile;
use crate::problems::conditioning::Conditioned;
use crate::problems::spectral::{self, Quantity};
use crate::problems::task::Task;
use crate::samples::pass::{Visit, each, scan};
use crate::samples::{Local, Samples};
use crate::solve::Signal;
use crate::solve::samples::{
    Coordinates, Geometry, Recoverable, Recovery, Start, StartRequest, Steps, Symmetry, Typed,
    plain_steps, plan,
};
use crate::{Result, Scalar, Solution};

impl<S: Scalar> PhaseRetrieval<'_, S> {
    pub(super) fn prepare(&self, task: &Task<'_, S>) -> Result<Solution<S>> {
        let signal = task.method.signal;
        let symmetry = self.symmetry_of(task.method.signal);
        let conditioned = Conditioned::unsigned(&self.a, task, signal)?;
        let a = conditioned.measurements();
        let unit = self.b.unit(|i| a.row_gain(i));
        let [intensities, amplitudes] = [false, true].map(|on_amplitudes| Typed {
            data: PhaseRetrieval {
                a: a.borrowed(),
                b: self.b.in_units(unit),
                on_amplitudes,
                symmetry,
            },
            real_only: S::PARTS == 2 && signal != Signal::Any,
        });

        let table = if self.b.are_low_counts() { plan::LOW_COUNTS } else { plan::INTENSITIES };
        let unknowns = a.dim() * if signal == Signal::Any { S::PARTS } else { 1 };
        let is_thin =
            conditioned.is_generic() && a.count() < 3 * unknowns && !self.b.are_low_counts();
        let plan = [is_thin.then_some(plan::THIN).as_slice(), table].concat();
        let problem = Recovery {
            search_form: &amplitudes,
            are_intensities: true,
            plan: &plan,
            non_negative: signal == Signal::NonNegative,
            ..Recovery::new(
                &intensities,
                self.b.weights(),
                Geometry::Vector(symmetry),
                Coordinates::scaled(unit, 2),
            )
        };
        task.run_restricted(&Conditioned::describe(&[&conditioned], problem))
    }

    /// Σ √bᵢ·conj(aᵢ) over unit rows, with the amplitudes bounded: least squares on whitened rows if
    /// every (Ax)ᵢ is positive.
    fn one_signed_start(&self, median: f64, weights: Option<&[f64]>) -> Vec<S> {
        let amplitudes = PhaseRetrieval { on_amplitudes: true, ..self.clone() };
        let [origin, mut x] = [(); 2].map(|()| vec![S::zero(); self.dim()]);
        scan(
            &amplitudes,
            (&origin, None),
            &mut x,
            &mut [],
            &each(|Visit { index, local, .. }, _| {
                let length = local.gradient_squared.sqrt();
                let amplitude = (-local.value / (length * median.sqrt())).clamp(0.5, 1.5);
                let is_used = length > 0.0 && weights.is_none_or(|weights| weights[index] > 0.0);
                (if is_used { amplitude / length } else { 0.0 }, [0.0; 2])
            }),
        );
        x
    }

    fn spectral_start(&self, mut request: StartRequest<'_, '_>) -> Vec<S> {
        let weights = spectral::weights(self, &self.b, Quantity::Intensity, &mut request);
        if S::PARTS == 1 || self.symmetry == Symmetry::Phase {
            let apply = |v: &[S], out: &mut [S]| self.a.sandwich(&weights, &self.a, v, out);
            return spectral::leading(self.dim(), request, 1, apply).swap_remove(0).1;
        }
        // The matrix's real part holds a real signal, or under real measurements both parts of a
        // complex one.
        let columns = if self.symmetry == Symmetry::Sign { 1 } else { 2 };
        let mut product = vec![S::zero(); self.dim()];
        let pairs = spectral::leading(
            self.dim(),
            StartRequest { columns, ..request },
            1,
            |v: &[f64], out| {
                self.a.sandwich(
                    &weights,
                    &self.a,
                    &Vec::from_iter(v.iter().map(|&v| S::of(v))),
                    &mut product,
                );
                out.iter_mut().zip(&product).for_each(|(out, z)| *out = z.real_part());
            },
        );
        let part = |k: usize, j: usize| pairs.get(k).map_or(0.0, |pair| pair.1[j]);
        (0..self.dim()).map(|j| S::from_parts(part(0, j), part(1, j))).collect()
    }
}

impl<S: Scalar> Recoverable for PhaseRetrieval<'_, S> {
    fn start(&self, mut request: StartRequest<'_, '_>) -> Vec<S> {
        /// Intensities whose lower quartile is this close to their median hardly vary.
        const EVEN: f64 = 0.6;
        if request.start == Start::Propagated {
            let propagated = self.propagated_start(&mut request);
            // A direction whose typical prediction is of order one has about the answer's size.
            return propagated.unwrap_or_else(|| self.spectral_start(request));
        }
        // Non-negative rows and a non-negative signal give such intensities. The spectral start is
        // then blind, but every (Ax)ᵢ has one sign.
        let relative =
            |i| if request.weight(i) > 0.0 { self.b.get(i) / self.row_scale(i) } else { f64::NAN };
        let [low, median] =
            [0.25, 0.5].map(|level| sampled_quantile(self.count(), level, relative));
        let is_one_signed = match request.start {
            Start::Spectral(_) => low > EVEN * median,
            Start::Other => low <= EVEN * median,
            _ => false,
        };
        if is_one_signed && median > 0.0 {
            request.run.spend(1);
            return self.one_signed_start(median, request.weights);
        }
        self.spectral_start(request)
    }

    #[inline]
    fn row_scale(&self, i: usize) -> f64 {
        if self.on_amplitudes { self.a.row_gain(i).sqrt() } else { self.a.row_gain(i) }
    }

    fn steps<'s>(this: &'s Typed<Self>, weights: Option<&[f64]>) -> Box<dyn Steps + 's> {
        plain_steps(this, weights)
    }

    #[inline(always)]
    fn own_residual(&self, i: usize, local: Local) -> f64 {
        if self.on_amplitudes {
            local.prediction * local.prediction - self.b.get(i)
        } else {
            local.value
        }
    }
}
