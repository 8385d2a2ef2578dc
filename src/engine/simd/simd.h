// The vector types that every kernel is written over. The build sets H4D_VECTOR_BYTES.
//
// Each instruction set's header adds:
//   join, split        between a vector and its groups of four floats
//   interleave_*       the low or high halves of two vectors, within each group of four
//   look_up            table[index] in each lane
//   sqrt, inverse_sqrt
//   quick_inverse_sqrt to 14 bits or better
//   compress           store the kept lanes together and count them; may write a whole vector
#pragma once
#include <cstddef>
#include <new>
#include <vector>

namespace h4d::simd {

template <class T, int N>
struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};
template <class T>
inline constexpr int kLanes = H4D_VECTOR_BYTES / sizeof(T);
template <class T>
using Vec = typename VectorOf<T, kLanes<T>>::type;
template <class T>
using Quad = typename VectorOf<T, 4>::type;
using Floats = Vec<float>;
using Ints = Vec<int>;
inline constexpr int kWidth = kLanes<float>;

// Through memcpy, GCC would keep arrays of vectors out of the registers.
template <class V>
struct __attribute__((packed, may_alias)) Unaligned {
    V value;
};

template <class V, class T>
inline V load(const T* from) {
    return reinterpret_cast<const Unaligned<V>*>(from)->value;
}

template <class T, class V>
inline void store(T* to, V v) {
    reinterpret_cast<Unaligned<V>*>(to)->value = v;
}

template <class T>
struct CacheLineAllocator {
    using value_type = T;
    static constexpr std::align_val_t kLine{64};

    T* allocate(size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kLine)); }
    void deallocate(T* block, size_t) { ::operator delete(block, kLine); }
    template <class U>
    operator CacheLineAllocator<U>() const {
        return {};
    }
    bool operator==(CacheLineAllocator) const { return true; }
    bool operator!=(CacheLineAllocator) const { return false; }
};
template <class T>
using Buffer = std::vector<T, CacheLineAllocator<T>>;

template <class T>
inline Vec<T> splat(T value) {
    return value - Vec<T>{};
}

template <class V>
inline auto sum(const V& v) {
    auto total = v[0];
    for (unsigned lane = 1; lane < sizeof v / sizeof total; ++lane) total += v[lane];
    return total;
}

// A NaN becomes `high`, so the result is always safe to make an index of.
template <class V>
inline V clamp(V v, V low, V high) {
    v = v < high ? v : high;
    return v > low ? v : low;
}

// Adding 1.5 * 2^23 leaves no bits for a fraction.
inline Floats nearest_whole(Floats v) { return (v + 12582912.0f) - 12582912.0f; }

inline int round_up(int n, int multiple) { return (n + multiple - 1) / multiple * multiple; }

// One Newton step takes a hardware estimate to single precision.
inline Floats refine_inverse_sqrt(Floats x, Floats y) { return (x * y * y - 3.0f) * (-0.5f * y); }

}  // namespace h4d::simd

#if H4D_VECTOR_BYTES == 64
#include "avx512.h"
#elif H4D_VECTOR_BYTES == 32
#include "avx2.h"
#else
#include "baseline.h"
#endif

namespace h4d::simd {

inline constexpr int kQuads = kWidth / 4;

// Transposes each group of four lanes across the four vectors.
inline void transpose(Floats (&v)[4]) {
    const Floats a = interleave_low(v[0], v[2]), b = interleave_low(v[1], v[3]);
    const Floats c = interleave_high(v[0], v[2]), d = interleave_high(v[1], v[3]);
    v[0] = interleave_low(a, b), v[1] = interleave_high(a, b);
    v[2] = interleave_low(c, d), v[3] = interleave_high(c, d);
}

// Component c of the four numbers at base + offset[lane] goes to out[c][lane]. Plain loads and a
// transpose beat the hardware's gather.
inline void gather(const float* base, const int* offset, Floats (&out)[4]) {
    for (int row = 0; row < 4; ++row) {
        Quad<float> quads[kQuads];
        for (int q = 0; q < kQuads; ++q) quads[q] = load<Quad<float>>(base + offset[4 * q + row]);
        out[row] = join(quads);
    }
    transpose(out);
}

inline void gather(const double* base, const int* offset, Vec<double> (&out)[4]) {
    for (int c = 0; c < 4; ++c) {
        Vec<double> component{};
        for (int lane = 0; lane < kLanes<double>; ++lane) component[lane] = base[offset[lane] + c];
        out[c] = component;
    }
}

inline void add_to(float* to, Quad<float> value) { store(to, load<Quad<float>>(to) + value); }

inline Quad<float> sum_quads(Floats v) {
    Quad<float> quads[kQuads];
    split(v, quads);
    for (int q = 1; q < kQuads; ++q) quads[0] += quads[q];
    return quads[0];
}

// Adds (x, y, z) of each lane to the four numbers at base + offset[lane], and returns their sums.
// The fourth is scrap.
inline Quad<float> scatter_add(float* base, const int* offset, const Floats (&xyz)[3]) {
    Floats rows[4] = {xyz[0], xyz[1], xyz[2], xyz[2]};
    transpose(rows);
    for (int row = 0; row < 4; ++row) {
        Quad<float> quads[kQuads];
        split(rows[row], quads);
        for (int q = 0; q < kQuads; ++q) add_to(base + offset[4 * q + row], quads[q]);
    }
    return sum_quads((rows[0] + rows[1]) + (rows[2] + rows[3]));
}

// The sums over lanes of x, y and z, and scrap.
inline Quad<float> sum_each(const Floats (&xyz)[3]) {
    const Floats xz = interleave_low(xyz[0], xyz[2]) + interleave_high(xyz[0], xyz[2]);
    const Floats yy = interleave_low(xyz[1], xyz[1]) + interleave_high(xyz[1], xyz[1]);
    return sum_quads(interleave_low(xz, yy) + interleave_high(xz, yy));
}

}  // namespace h4d::simd
