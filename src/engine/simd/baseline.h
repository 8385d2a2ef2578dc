// The same operations lane by lane. Compilers turn them into SSE2 or NEON.
#pragma once
#include <cmath>

namespace h4d::simd {

inline Floats join(const Quad<float> (&q)[1]) { return q[0]; }
inline void split(Floats v, Quad<float> (&q)[1]) { q[0] = v; }
inline Floats interleave_low(Floats a, Floats b) { return Floats{a[0], b[0], a[1], b[1]}; }
inline Floats interleave_high(Floats a, Floats b) { return Floats{a[2], b[2], a[3], b[3]}; }
inline Floats look_up(Floats table, Ints i) {
    return Floats{table[i[0]], table[i[1]], table[i[2]], table[i[3]]};
}
inline Vec<double> sqrt(Vec<double> x) { return Vec<double>{std::sqrt(x[0]), std::sqrt(x[1])}; }
inline Floats inverse_sqrt(Floats x) {
    return 1.0f / Floats{std::sqrt(x[0]), std::sqrt(x[1]), std::sqrt(x[2]), std::sqrt(x[3])};
}
inline Floats quick_inverse_sqrt(Floats x) { return inverse_sqrt(x); }

inline int compress(Ints values, Ints keep, int* out) {
    int count = 0;
    for (int lane = 0; lane < 4; ++lane) {
        out[count] = values[lane];
        count -= keep[lane];
    }
    return count;
}

}  // namespace h4d::simd
