//! Robust phase retrieval, real and complex.

use super::closed_forms::squared_norm_growth;
use super::methods::{self, Task, recovery_methods};
use super::spectral::{self, Quantity};
use super::targets::Targets;
use crate::adaptive::{Conditioned, Coordinates, Recoverable, StartRequest};
use crate::kernels::{Simd, axpy, dot, vectorized};
use crate::linalg::{distance_up_to_phase, sampled_quantile};
use crate::operators::{Cursor, Layout, Measurements, Operator, Rows};
use crate::pass::{Visit, scan};
use crate::problem::{Local, Samples};
use crate::stream::{Buffer, Source, Stream};
use crate::{Result, Scalar, check};
use ndarray::{ArrayView1, ArrayView2};

/// Recovers x, up to a sign or a global phase, from intensities bᵢ ≈ |(Ax)ᵢ|², some of them grossly
/// wrong. The loss is (1/m)·Σ ||(Ax)ᵢ|² − bᵢ|, and a point is x.
///
/// The start is the top eigenvector of Σ T(bᵢ)·aᵢaᵢᴴ for a bounded weight T, found without forming
/// the matrix. `solve` descends on the amplitudes √bᵢ, and copies A only to whiten rows that are
/// far from isotropic.
///
/// ```
/// use sharpopt::{Status, problems::PhaseRetrieval, synthetic};
///
/// let data = synthetic::phase_retrieval::<f64>(50, 400, 0.2, 1)?;
/// let problem = PhaseRetrieval::new(data.a.view(), data.b.view())?;
/// let solution = problem.solve()?;
/// assert_eq!(solution.status, Status::Converged);
/// assert_eq!(solution.outliers, data.outliers);
/// # Ok::<(), sharpopt::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct PhaseRetrieval<'a, S: Scalar> {
    a: Measurements<'a, S>,
    b: Targets<'a, S::Real>,
    /// Whether the residual is |(Ax)ᵢ| − √bᵢ, as in `solve`'s descent.
    on_amplitudes: bool,
}

impl<'a, S: Scalar> PhaseRetrieval<'a, S> {
    /// From an m × d matrix and m intensities, which may be negative.
    pub fn new(a: ArrayView2<'a, S>, b: ArrayView1<'a, S::Real>) -> Result<Self> {
        Self::of(Measurements::Dense(Rows::new("a", a)?), b)
    }

    /// From a fast transform. Give the drivers [`blocks`](crate::Options::blocks) or a large
    /// [`batch`](crate::Options::batch): a single row costs a whole transform.
    pub fn from_operator(a: &'a impl Operator<S>, b: ArrayView1<'a, S::Real>) -> Result<Self> {
        Self::of(Measurements::Operator(a), b)
    }

    /// On samples (aᵢ, bᵢ) with rows of length `dim`.
    pub fn stream(dim: usize, source: Source<'a, S>) -> Result<Stream<'a, Self>> {
        check::count("dim", dim).and(check::allocation::<S>("dim", &[dim]))?;
        Ok(Stream::new(Self::buffer(0, dim), source))
    }

    fn of(a: Measurements<'a, S>, b: ArrayView1<'a, S::Real>) -> Result<Self> {
        Ok(PhaseRetrieval { b: Targets::new(a.count(), b)?, a, on_amplitudes: false })
    }

    fn buffer(count: usize, dim: usize) -> Self {
        PhaseRetrieval {
            a: Measurements::Dense(Rows::zeros(count, dim)),
            b: Targets::zeros(count),
            on_amplitudes: false,
        }
    }

    recovery_methods!(S);

    /// The distance from `x` to the nearest of ±`y`, or of e^(iθ)·`y` if they are complex.
    pub fn distance(&self, x: ArrayView1<'_, S>, y: ArrayView1<'_, S>) -> Result<f64> {
        methods::distance(self.dim(), x, y, distance_up_to_phase)
    }

    fn prepare<K: Task<S>>(&self, task: K) -> Result<K::Output> {
        let conditioned = Conditioned::unsigned(&self.a, task.seed());
        let a = conditioned.measurements();
        let unit = self.b.unit(|i| a.row_gain(i));
        let working = PhaseRetrieval { a, b: self.b.in_units(unit), on_amplitudes: false };
        task.run(&working, &Coordinates::new(unit, 2, &[&conditioned]))
    }

    /// Σ √bᵢ·conj(aᵢ) over unit rows, with the amplitudes bounded: least squares on whitened rows if
    /// every (Ax)ᵢ is positive.
    fn one_signed_start(&self, median: f64) -> Vec<S> {
        let amplitudes =
            PhaseRetrieval { a: self.a.borrowed(), b: self.b.in_units(1.0), on_amplitudes: true };
        let [origin, mut x] = [(); 2].map(|()| vec![S::zero(); self.dim()]);
        scan(
            &amplitudes,
            (&origin, None),
            &mut x,
            &mut vec![(); self.count()],
            |Visit { local, .. }, ()| {
                let length = local.gradient_squared.sqrt();
                let amplitude = (-local.value / (length * median.sqrt())).clamp(0.5, 1.5);
                (if length > 0.0 { amplitude / length } else { 0.0 }, [0.0; 2])
            },
        );
        x
    }

    /// The sample at u = aᵢ·x, and the slope with ∇c = slope·conj(aᵢ).
    #[inline(always)]
    fn local(on_amplitudes: bool, b: f64, (u, gain): (S, f64)) -> (Local, S) {
        if on_amplitudes {
            let (size, root) = (u.modulus(), b.abs().sqrt().copysign(b));
            let phase = if S::PARTS == 1 {
                S::of(1f64.copysign(u.real_part()))
            } else if size > 0.0 {
                u.times(size.recip())
            } else {
                S::one()
            };
            return (Local { value: size - root, gradient_squared: gain, prediction: size }, phase);
        }
        let intensity = u.squared();
        (
            Local {
                value: intensity - b,
                gradient_squared: intensity * (4.0 * gain),
                prediction: intensity,
            },
            u + u,
        )
    }

    /// The multiple of conj(aᵢ) that the proximal step adds to a centre with aᵢ·v = u.
    fn proximal_multiple(&self, i: usize, (u, gain): (S, f64), step: f64) -> S {
        let growth = squared_norm_growth(u.squared(), self.b.get(i), 2.0 * step * gain);
        match (gain > 0.0, growth.is_finite()) {
            (true, true) => u.times(growth / gain),
            (true, false) => S::of(self.b.get(i).sqrt() / gain),
            (false, _) => S::zero(),
        }
    }
}

pub struct State<S> {
    cursor: Cursor<S>,
    slope: S,
    gain: f64,
}

impl<S: Scalar> Samples for PhaseRetrieval<'_, S> {
    type Number = S;
    type State = State<S>;

    fn variables(&self) -> usize {
        self.a.dim()
    }

    fn count(&self) -> usize {
        self.b.len()
    }

    fn state(&self) -> State<S> {
        State { cursor: Cursor::default(), slope: S::zero(), gain: 0.0 }
    }

    #[inline]
    fn linearize(&self, i: usize, x: &[S], state: &mut State<S>) -> Local {
        let loaded = self.a.load(i, x, &mut state.cursor);
        let (local, slope) = Self::local(self.on_amplitudes, self.b.get(i), loaded);
        (state.slope, state.gain) = (slope, loaded.1);
        local
    }

    #[inline(always)]
    fn advance(
        &self,
        simd: impl Simd,
        state: &mut State<S>,
    ) -> impl FnMut(f64, &mut [S], [usize; 2]) -> Local {
        let (mut rows, b, on_amplitudes) =
            (self.a.advance(simd, &mut state.cursor), self.b.getter(), self.on_amplitudes);
        let (mut slope, stored) = (state.slope, &mut state.slope);
        #[inline(always)]
        move |t, x: &mut [S], upcoming: [usize; 2]| {
            let local;
            (local, slope) =
                Self::local(on_amplitudes, b(upcoming[0]), rows(slope.times(t), x, upcoming));
            *stored = slope;
            local
        }
    }

    #[inline]
    fn add_gradient(&self, state: &State<S>, t: f64, y: &mut [S]) {
        axpy(state.slope.times(t), self.a.row(&state.cursor), y);
    }

    #[inline]
    fn dot_gradient(&self, state: &State<S>, v: &[S]) -> f64 {
        state.slope.inner(dot(self.a.row(&state.cursor), v))
    }

    fn curvature(&self, state: &State<S>) -> Option<f64> {
        Some(2.0 * state.gain)
    }

    fn proximal(&self, state: &mut State<S>, step: f64, v: &mut [S]) -> bool {
        let row = self.a.row(&state.cursor);
        axpy(self.proximal_multiple(state.cursor.index, (dot(row, v), state.gain), step), row, v);
        true
    }

    fn layout(&self) -> Option<Layout> {
        self.a.layout()
    }

    fn scan_block(
        &self,
        block: usize,
        x: &[S],
        direction: Option<&[S]>,
        state: &mut State<S>,
        mut rule: impl FnMut(usize, Local, f64) -> f64,
    ) {
        let gain = self.a.load_block(block, x, direction, &mut state.cursor);
        let (values, along) = (&mut *state.cursor.block, &*state.cursor.along);
        let (first, b, on_amplitudes) = (block * values.len(), self.b.getter(), self.on_amplitudes);
        vectorized(
            #[inline(always)]
            || {
                for (j, u) in values.iter_mut().enumerate() {
                    let (local, slope) = Self::local(on_amplitudes, b(first + j), (*u, gain));
                    *u = slope.times(rule(
                        first + j,
                        local,
                        along.get(j).map_or(0.0, |&v| slope.inner(v)),
                    ));
                }
            },
        );
    }

    fn add_block(&self, state: &mut State<S>, y: &mut [S]) {
        self.a.add_block(&mut state.cursor, y);
    }

    fn proximal_block(&self, block: usize, state: &mut State<S>, step: f64, v: &mut [S]) {
        let gain = self.a.load_block(block, v, None, &mut state.cursor);
        let first = block * state.cursor.block.len();
        (first..)
            .zip(state.cursor.block.iter_mut())
            .for_each(|(i, u)| *u = self.proximal_multiple(i, (*u, gain), step));
        self.add_block(state, v);
    }

    fn block_curvature(&self, block: usize) -> f64 {
        2.0 * self.a.block_gain(block)
    }
}

impl<S: Scalar> Buffer for PhaseRetrieval<'_, S> {
    fn sample_len(&self) -> usize {
        self.a.dim()
    }

    fn with_room(&self, count: usize) -> Self {
        Self::buffer(count, self.a.dim())
    }

    fn store(&mut self, slot: usize, row: &[S], measurement: f64) -> Result<()> {
        self.a.store(slot, row);
        self.b.store(slot, measurement);
        Ok(())
    }
}

impl<S: Scalar> Recoverable for PhaseRetrieval<'_, S> {
    fn start(&self, mut request: StartRequest<'_>) -> Vec<S> {
        // Non-negative rows and a non-negative signal give intensities that hardly vary. The spectral
        // start is then blind, but every (Ax)ᵢ has one sign.
        let [low, median] = [0.25, 0.5].map(|level| {
            sampled_quantile(self.count(), level, |i| self.b.get(i) / self.row_scale(i))
        });
        let turn = if low > 0.6 * median { 0 } else { 4 };
        if request.attempt % 5 == turn && median > 0.0 {
            *request.passes += 1;
            return self.one_signed_start(median);
        }
        let weights = spectral::weights(self, &self.b, Quantity::Intensity, &mut request);
        spectral::leading(self.dim(), request, 1, |v, out| {
            self.a.sandwich(&weights, &self.a, v, out)
        })
        .swap_remove(0)
        .1
    }

    #[inline]
    fn row_scale(&self, i: usize) -> f64 {
        if self.on_amplitudes { self.a.row_gain(i).sqrt() } else { self.a.row_gain(i) }
    }

    #[inline(always)]
    fn own_residual(&self, i: usize, local: Local) -> f64 {
        if self.on_amplitudes {
            local.prediction * local.prediction - self.b.get(i)
        } else {
            local.value
        }
    }

    fn search_form(&self) -> Option<Self> {
        Some(PhaseRetrieval { on_amplitudes: true, ..self.clone() })
    }
}
