//! Vector code, chosen at run time: AVX-512, AVX2, NEON or portable.

mod aligned;
mod elementary;
mod gram;
mod hadamard;
mod lanes;
mod prefetch;
#[cfg(feature = "fourier")]
mod products;
mod rows;
mod transpose;

pub(crate) use aligned::Aligned;
pub(crate) use elementary::{decay, logarithm};
pub(crate) use gram::add_gram;
pub(crate) use hadamard::walsh_hadamard;
pub(crate) use lanes::Lanes;
pub(crate) use prefetch::prefetch;
#[cfg(feature = "fourier")]
pub(crate) use prefetch::prefetch_all;
#[cfg(feature = "fourier")]
pub(crate) use products::{ADD, CONJUGATE, PLAIN, multiply};
pub(crate) use rows::{axpy, axpy_beside_dot, axpy_dot, axpy_each, copy_and_square, dot, dot_each};
pub(crate) use transpose::transpose;

pub(crate) use pulp::{Simd, WithSimd};

use pulp::Arch;
use std::sync::LazyLock;

pub(crate) const CACHE_LINE: usize = 64;

static ARCH: LazyLock<Arch> = LazyLock::new(Arch::new);

/// Compiles `body` once for each instruction set, so that its plain loops vectorize.
/// Only what is inlined into it benefits: mark the closure `#[inline(always)]`.
#[inline]
pub(crate) fn vectorized<R>(body: impl FnOnce() -> R) -> R {
    ARCH.dispatch(body)
}

/// Runs a job on vectors of `bytes` bytes with the best instruction set. A loop that calls
/// [`axpy_dot`] goes in such a job, so that the choice is made outside it.
#[inline]
pub(crate) fn dispatch_for<J: WithSimd>(bytes: usize, job: J) -> J::Output {
    match (*ARCH, is_short(bytes)) {
        #[cfg(target_arch = "x86_64")]
        (Arch::V4(wide), true) => Arch::V3(*wide),
        (best, _) => best,
    }
    .dispatch(job)
}

/// On short vectors AVX-512 loses more in its remainder and its final sum than it gains.
#[inline(always)]
pub(crate) fn is_short(bytes: usize) -> bool {
    bytes <= 1024
}

/// Every instruction set that this processor can run, the portable one first.
#[cfg(test)]
fn available() -> Vec<Arch> {
    let mut paths = vec![Arch::Scalar, Arch::new()];
    #[cfg(target_arch = "x86_64")]
    paths.extend(pulp::x86::V3::try_new().map(Arch::V3));
    paths
}
