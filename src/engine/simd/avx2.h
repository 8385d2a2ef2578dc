// The few operations that GCC's vector extensions cannot express, for AVX2 with FMA.
#pragma once
#include <immintrin.h>

#include <array>
#include <cstdint>

namespace h4d::simd {

inline Floats join(const Quad<float> (&q)[2]) { return _mm256_set_m128(q[1], q[0]); }

inline void split(Floats v, Quad<float> (&q)[2]) {
    q[0] = _mm256_castps256_ps128(v);
    q[1] = _mm256_extractf128_ps(v, 1);
}

inline Floats interleave_low(Floats a, Floats b) { return _mm256_unpacklo_ps(a, b); }
inline Floats interleave_high(Floats a, Floats b) { return _mm256_unpackhi_ps(a, b); }
inline Floats look_up(Floats table, Ints index) {
    return _mm256_permutevar8x32_ps(table, (__m256i)index);
}
inline Vec<double> sqrt(Vec<double> x) { return _mm256_sqrt_pd(x); }
inline Floats inverse_sqrt(Floats x) { return refine_inverse_sqrt(x, _mm256_rsqrt_ps(x)); }
inline Floats quick_inverse_sqrt(Floats x) { return inverse_sqrt(x); }

// For each mask, the numbers of its set lanes, a byte each.
inline constexpr auto kSetLanes = [] {
    std::array<std::uint64_t, 256> table{};
    for (int mask = 0; mask < 256; ++mask)
        for (int lane = 7; lane >= 0; --lane)
            if (mask >> lane & 1) table[mask] = table[mask] << 8 | lane;
    return table;
}();

inline int compress(Ints values, Ints keep, int* out) {
    const unsigned mask = _mm256_movemask_ps((__m256)keep);
    const __m256i lanes = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kSetLanes[mask]));
    store(out, (Ints)_mm256_permutevar8x32_epi32((__m256i)values, lanes));
    return __builtin_popcount(mask);
}

}  // namespace h4d::simd
