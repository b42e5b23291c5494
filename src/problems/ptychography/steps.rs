//! One pixel of one pattern as a sample: c = √(Σ|Ψₘ|²) − √b. A pattern is a block.

use super::Ptychography;
use super::probe::{largest, light};
use super::wave::Wave;
use crate::linalg::scalar::Element;
use crate::linalg::{Way, add_scaled, inner};
use crate::operators::Layout;
use crate::problems::methods::lacks;
use crate::samples::{Blocks, Local, Outer, Samples};
use crate::{Complex, Real, Scalar};
use std::ops::Range;

pub struct State<T> {
    pattern: usize,
    wave: Wave<T>,
    /// The window and the working probe that the pattern was predicted from, and the gradients in them.
    at: [Vec<Complex<T>>; 2],
    gradients: [Vec<Complex<T>>; 2],
    predicted: Vec<T>,
    measured: Vec<f64>,
    /// ⟨∇c, direction⟩, and the factors for the way back.
    along: Vec<f64>,
    factors: Vec<T>,
    /// A bound on the squared norm of the pattern's Jacobian.
    gain: f64,
}

impl<T: Real> Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    fn working_probe(&self, x: &[Complex<T>], out: &mut [Complex<T>]) {
        out.copy_from_slice(self.optics.scan.parts(x)[1]);
        self.restrict(out);
        self.optics.convert(Way::There, out);
    }

    /// Turns the factors into `gradients`.
    fn pull_back(&self, state: &mut State<T>) {
        let ([window, probe], [in_window, in_probe]) = (&state.at, &mut state.gradients);
        let from = ((&window[..], self.optics.scan.window[1]), &probe[..]);
        in_probe.fill(Complex::default());
        self.optics.backward(from, (&state.factors, 1.0), &mut state.wave, [in_window, in_probe]);
        if !self.is_probe_fixed {
            self.optics.convert(Way::Back, in_probe);
            self.restrict(in_probe);
        }
    }
}

impl<T: Real> Samples for Ptychography<'_, T>
where
    Complex<T>: Scalar,
{
    type Number = Complex<T>;
    type State = State<T>;

    fn variables(&self) -> usize {
        self.dim()
    }

    fn count(&self) -> usize {
        self.patterns.count * self.patterns.len()
    }

    fn state(&self) -> State<T> {
        let (len, probe_len) = (self.patterns.len(), self.optics.scan.lens()[1]);
        let zeros = |len| vec![Complex::default(); len];
        State {
            pattern: 0,
            wave: self.optics.wave(),
            at: [len, probe_len].map(zeros),
            gradients: [len, if self.is_probe_fixed { 0 } else { probe_len }].map(zeros),
            predicted: vec![T::zero(); len],
            measured: vec![0.0; len],
            along: vec![0.0; len],
            factors: vec![T::zero(); len],
            gain: 0.0,
        }
    }

    #[inline]
    fn outer(&self, i: usize) -> Outer {
        Outer::Absolute { weight: f64::from(!self.patterns.is_masked(i % self.patterns.len())) }
    }

    fn linearize(&self, i: usize, x: &[Complex<T>], state: &mut State<T>) -> Local {
        let (pixel, mut sample) = (i % self.patterns.len(), Local::default());
        self.load(i / self.patterns.len(), x, None, state);
        state.factors.fill(T::zero());
        self.weigh(pixel..pixel + 1, state, |_, local, _| {
            sample = local;
            1.0
        });
        self.pull_back(state);
        Local {
            gradient_squared: state.gradients.iter().map(|part| inner(part, part)).sum(),
            ..sample
        }
    }

    fn add_gradient(&self, state: &State<T>, t: f64, y: &mut [Complex<T>]) {
        let (scan, [in_window, in_probe]) = (&self.optics.scan, &state.gradients);
        let [object, probe, _] = scan.parts_mut(y);
        for (line, gradient) in in_window.chunks_exact(scan.window[1]).enumerate() {
            add_scaled(t, gradient, &mut object[scan.line(state.pattern, line)]);
        }
        add_scaled(t, in_probe, &mut probe[..in_probe.len()]);
    }

    fn dot_gradient(&self, state: &State<T>, v: &[Complex<T>]) -> f64 {
        let (scan, [in_window, in_probe]) = (&self.optics.scan, &state.gradients);
        let ([object, probe, _], lines) =
            (scan.parts(v), in_window.chunks_exact(scan.window[1]).enumerate());
        lines
            .map(|(line, gradient)| inner(gradient, &object[scan.line(state.pattern, line)]))
            .sum::<f64>()
            + inner(in_probe, &probe[..in_probe.len()])
    }

    /// An amplitude has a kink at zero.
    fn curvature(&self, _: &State<T>) -> Option<f64> {
        None
    }

    fn blocks(&self) -> Option<impl Blocks<Self>> {
        Some(self)
    }

    fn check(&self) -> crate::Result<()> {
        self.patterns.storage.check()
    }

    lacks!(sparse, fused);
}

impl<'a, T: Real> Blocks<Ptychography<'a, T>> for &Ptychography<'a, T>
where
    Complex<T>: Scalar,
{
    fn layout(&self) -> Layout {
        Layout {
            dim: self.variables(),
            blocks: self.patterns.count,
            block_len: self.patterns.len(),
            isometric: false,
        }
    }

    fn load(
        &self,
        block: usize,
        x: &[Complex<T>],
        direction: Option<&[Complex<T>]>,
        state: &mut State<T>,
    ) {
        let (optics, scan, len) = (&self.optics, &self.optics.scan, self.patterns.len());
        let ([object, own_probe, corrections], [window, probe]) = (scan.parts(x), &mut state.at);
        for (line, out) in window.chunks_exact_mut(scan.window[1]).enumerate() {
            out.copy_from_slice(&object[scan.line(block, line)]);
        }
        self.working_probe(x, probe);
        let (seen, shift) = ((&window[..], scan.window[1]), scan.shift(block, corrections));
        // The direction changes the wave by one term for the window, and one for the probe.
        let mut change = Vec::new();
        if let Some(v) = direction {
            optics.send(optics.window(block, scan.parts(v)[0]), (probe, shift), &mut state.wave);
            change = state.wave.far.to_vec();
            if !self.is_probe_fixed {
                self.working_probe(v, &mut state.gradients[1]);
                optics.send(seen, (&state.gradients[1], shift), &mut state.wave);
                add_scaled(1.0, &state.wave.far, &mut change);
            }
        }
        optics.send(seen, (probe, shift), &mut state.wave);
        state.along.fill(0.0);
        for (at, (change, z)) in change.iter().zip(&state.wave.far[..]).enumerate() {
            state.along[at % len] += change.inner(*z) / len as f64;
        }
        optics.intensities(&state.wave, 1.0, T::zero(), &mut state.predicted);
        self.patterns.read(block, (1.0, f64::NAN), &mut state.measured);
        let through_probe =
            if self.is_probe_fixed { 0.0 } else { largest(window.iter().map(Complex::norm_sqr)) };
        (state.pattern, state.gain) =
            (block, largest(light(own_probe, len).into_iter()) + through_probe);
    }

    #[inline(always)]
    fn weigh(
        &self,
        range: Range<usize>,
        state: &mut State<T>,
        mut rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
        let first = state.pattern * self.patterns.len();
        for at in range {
            let amplitude = state.predicted[at].real_part().sqrt();
            let is_seen = !state.measured[at].is_nan();
            let inverse = if is_seen && amplitude > 0.0 { amplitude.recip() } else { 0.0 };
            let value = if is_seen { amplitude - state.measured[at].max(0.0).sqrt() } else { 0.0 };
            let local = Local { value, gradient_squared: state.gain, prediction: amplitude };
            state.factors[at] = T::of(inverse * rule(first + at, local, inverse * state.along[at]));
        }
    }

    fn rescale(&self, at: usize, factors: &[f64], state: &mut State<T>) {
        state.factors[at..]
            .iter_mut()
            .zip(factors)
            .for_each(|(own, &factor)| *own = own.times(factor));
    }

    fn add(&self, state: &mut State<T>, y: &mut [Complex<T>]) {
        self.pull_back(state);
        self.add_gradient(state, 1.0, y);
    }

    /// It does so with the gain in place of the Jacobian's Gram matrix, which makes the step ePIE's.
    fn separates(&self) -> bool {
        true
    }

    fn proximal(
        &self,
        _: usize,
        _: &mut State<T>,
        _: &mut [Complex<T>],
        _: impl FnOnce(f64, &mut [Complex<T>]) -> f64,
    ) -> bool {
        false
    }
}
