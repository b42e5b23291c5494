//! Rows written out as columns.

use bytemuck::Pod;

/// Writes entry j of each row of `rows`, which have length `len`, side by side from `out[j·stride]` on.
pub(crate) fn transpose<S: Pod>(rows: &[S], len: usize, out: &mut [S], stride: usize) {
    let done = if size_of::<S>() == 8 && rows.len() == 8 * len {
        by_tiles(rows, len, out, stride)
    } else {
        0
    };
    for j in done..len {
        let out = &mut out[j * stride..];
        out.iter_mut().zip(rows[j..].iter().step_by(len)).for_each(|(out, value)| *out = *value);
    }
}

#[cfg(not(target_arch = "x86_64"))]
fn by_tiles<S: Pod>(_: &[S], _: usize, _: &mut [S], _: usize) -> usize {
    0
}

/// For eight rows of eight-byte numbers. Returns how many columns it has done, for the last may fill no tile.
#[cfg(target_arch = "x86_64")]
fn by_tiles<S: Pod>(rows: &[S], len: usize, out: &mut [S], stride: usize) -> usize {
    if let Some(simd) = pulp::x86::V4::try_new() {
        simd.vectorize(
            #[inline(always)]
            || by_eights(simd, rows, len, out, stride),
        );
        len - len % 8
    } else if let Some(simd) = pulp::x86::V3::try_new() {
        simd.vectorize(
            #[inline(always)]
            || by_fours(simd, rows, len, out, stride),
        );
        len - len % 4
    } else {
        0
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn by_eights<S: Pod>(simd: pulp::x86::V4, rows: &[S], len: usize, out: &mut [S], stride: usize) {
    use bytemuck::{cast, cast_slice, pod_read_unaligned};
    let avx = simd.avx512f;
    for j in (0..len - len % 8).step_by(8) {
        let load = |k: usize| pod_read_unaligned(cast_slice(&rows[k * len + j..][..8]));
        let tile = [load(0), load(1), load(2), load(3), load(4), load(5), load(6), load(7)];
        for parity in 0..2 {
            // Each quarter of a register holds one column's entries in two rows.
            let mut pairs = [tile[0]; 4];
            for (k, pair) in pairs.iter_mut().enumerate() {
                let [a, b] = [tile[2 * k], tile[2 * k + 1]];
                *pair = if parity == 0 {
                    avx._mm512_unpacklo_pd(a, b)
                } else {
                    avx._mm512_unpackhi_pd(a, b)
                };
            }
            let top_even = avx._mm512_shuffle_f64x2::<0x88>(pairs[0], pairs[1]);
            let top_odd = avx._mm512_shuffle_f64x2::<0xdd>(pairs[0], pairs[1]);
            let bottom_even = avx._mm512_shuffle_f64x2::<0x88>(pairs[2], pairs[3]);
            let bottom_odd = avx._mm512_shuffle_f64x2::<0xdd>(pairs[2], pairs[3]);
            let columns = [
                avx._mm512_shuffle_f64x2::<0x88>(top_even, bottom_even),
                avx._mm512_shuffle_f64x2::<0x88>(top_odd, bottom_odd),
                avx._mm512_shuffle_f64x2::<0xdd>(top_even, bottom_even),
                avx._mm512_shuffle_f64x2::<0xdd>(top_odd, bottom_odd),
            ];
            for (k, column) in columns.into_iter().enumerate() {
                let bytes: &mut [u8] =
                    bytemuck::cast_slice_mut(&mut out[(j + 2 * k + parity) * stride..][..8]);
                bytes.copy_from_slice(&cast::<_, [u8; 64]>(column));
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn by_fours<S: Pod>(simd: pulp::x86::V3, rows: &[S], len: usize, out: &mut [S], stride: usize) {
    use bytemuck::{cast, cast_slice, pod_read_unaligned};
    let avx = simd.avx;
    for j in (0..len - len % 4).step_by(4) {
        for top in [0, 4] {
            let load = |k: usize| pod_read_unaligned(cast_slice(&rows[(top + k) * len + j..][..4]));
            let (a, b, c, d) = (load(0), load(1), load(2), load(3));
            let (even, odd) = (avx._mm256_unpacklo_pd(a, b), avx._mm256_unpackhi_pd(a, b));
            let (next_even, next_odd) =
                (avx._mm256_unpacklo_pd(c, d), avx._mm256_unpackhi_pd(c, d));
            let columns = [
                avx._mm256_permute2f128_pd::<0x20>(even, next_even),
                avx._mm256_permute2f128_pd::<0x20>(odd, next_odd),
                avx._mm256_permute2f128_pd::<0x31>(even, next_even),
                avx._mm256_permute2f128_pd::<0x31>(odd, next_odd),
            ];
            for (k, column) in columns.into_iter().enumerate() {
                let bytes: &mut [u8] =
                    bytemuck::cast_slice_mut(&mut out[(j + k) * stride + top..][..4]);
                bytes.copy_from_slice(&cast::<_, [u8; 32]>(column));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn rows_become_columns_with_or_without_tiles() {
        for (count, len) in [(8, 12), (8, 19), (8, 7), (3, 8)] {
            let (rows, mut out) = (Vec::from_iter(1..=(count * len) as u64), vec![0; 10 * len]);
            super::transpose(&rows, len, &mut out, 10);
            let expected =
                |at: usize| if at % 10 < count { rows[at % 10 * len + at / 10] } else { 0 };
            assert_eq!(out, Vec::from_iter((0..10 * len).map(expected)));
        }
    }
}
