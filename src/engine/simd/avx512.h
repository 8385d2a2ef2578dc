// The few operations that GCC's vector extensions cannot express, for AVX-512F.
#pragma once
#include <immintrin.h>

namespace h4d::simd {

inline Floats join(const Quad<float> (&q)[4]) {
    Floats v = _mm512_castps128_ps512(q[0]);
    v = _mm512_insertf32x4(v, q[1], 1);
    v = _mm512_insertf32x4(v, q[2], 2);
    return _mm512_insertf32x4(v, q[3], 3);
}

inline void split(Floats v, Quad<float> (&q)[4]) {
    q[0] = _mm512_extractf32x4_ps(v, 0);
    q[1] = _mm512_extractf32x4_ps(v, 1);
    q[2] = _mm512_extractf32x4_ps(v, 2);
    q[3] = _mm512_extractf32x4_ps(v, 3);
}

inline Floats interleave_low(Floats a, Floats b) { return _mm512_unpacklo_ps(a, b); }
inline Floats interleave_high(Floats a, Floats b) { return _mm512_unpackhi_ps(a, b); }
inline Floats look_up(Floats table, Ints index) {
    return _mm512_permutexvar_ps((__m512i)index, table);
}
inline Vec<double> sqrt(Vec<double> x) { return _mm512_sqrt_pd(x); }
inline Floats inverse_sqrt(Floats x) { return refine_inverse_sqrt(x, _mm512_rsqrt14_ps(x)); }
inline Floats quick_inverse_sqrt(Floats x) { return _mm512_rsqrt14_ps(x); }

inline int compress(Ints values, Ints keep, int* out) {
    const __mmask16 mask = _mm512_test_epi32_mask((__m512i)keep, (__m512i)keep);
    store(out, (Ints)_mm512_maskz_compress_epi32(mask, (__m512i)values));
    return __builtin_popcount(mask);
}

}  // namespace h4d::simd
