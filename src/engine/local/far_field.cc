#include "local/far_field.h"

#include <cmath>

namespace h4d {

using simd::Floats;

// A spline whose coefficients are a function's values differs from it by a multiple of its
// Laplacian. That is 0 for a potential, so the values need no solving for.
FarField::FarField(const Cluster& charges, const AxialField& walls, double half_width,
                   double spacing)
    : n_(static_cast<int>(std::ceil(2 * half_width / spacing)) + 3),
      per_length_(static_cast<float>(1 / spacing)) {
    constexpr int kAtOnce = 4;
    const auto along = [&](int i) { return (i - (n_ - 1) / 2.0) * spacing; };
    Cluster points;
    for (int i = 0; i < simd::round_up(n_ * n_ * n_, kAtOnce * simd::kWidth); ++i)
        points.add({along(i / n_ / n_), along(i / n_ % n_), along(i % n_)}, 0);
    potential_.resize(points.size());
    // The cube's corners lie among the charges, where a spike would spoil the cells around it.
    const Floats core2 = simd::splat(static_cast<float>(spacing * spacing / 2));
    for (int first = 0; first < points.size(); first += kAtOnce * simd::kWidth) {
        Triple<Floats> point[kAtOnce];
        Floats sum[kAtOnce];
        for (int v = 0; v < kAtOnce; ++v) {
            point[v] = points.vector_at(first + v * simd::kWidth);
            const Floats z = point[v][2], quadrupole = 1.5f * z * z - dot(point[v], point[v]) / 2;
            sum[v] = float(walls.slope) * z + float(walls.curvature) * quadrupole;
        }
        for (int j = 0; j < charges.size(); ++j)
#pragma GCC unroll 4
            for (int v = 0; v < kAtOnce; ++v) {
                Triple<Floats> d;
                for (int c = 0; c < 3; ++c) d[c] = point[v][c] - charges.position[c][j];
                const Floats r2 = dot(d, d);
                sum[v] += charges.weight[j] * simd::quick_inverse_sqrt(r2 > core2 ? r2 : core2);
            }
        for (int v = 0; v < kAtOnce; ++v)
            simd::store(&potential_[first + v * simd::kWidth], sum[v]);
    }
}

Triple<Floats> FarField::at(const Triple<Floats>& position) const {
    Floats weight[3][4], slope[3][4];
    simd::Ints corner{};
    for (int a = 0; a < 3; ++a) {
        const Floats u = simd::clamp(position[a] * per_length_ + (n_ - 3) / 2.0f, Floats{},
                                     simd::splat(n_ - 3.001f));
        const auto cell = __builtin_convertvector(u, simd::Ints);
        corner = corner * n_ + cell;
        const Floats past = u - __builtin_convertvector(cell, Floats);
        for (int side : {0, 1}) {
            const Floats t = side ? 1.0f - past : past;
            const float sign = side ? -1.0f : 1.0f;
            weight[a][3 - 3 * side] = t * t * t * (1.0f / 6);
            slope[a][3 - 3 * side] = sign / 2 * t * t;
            weight[a][1 + side] = 2.0f / 3 + t * t * (0.5f * t - 1.0f);
            slope[a][1 + side] = sign * t * (1.5f * t - 2.0f);
        }
    }
    int offsets[simd::kWidth];
    simd::store(offsets, corner);
    Triple<Floats> gradient;
    for (int x = 0; x < 4; ++x)
        for (int y = 0; y < 4; ++y) {
            Floats line[4], level{}, rise{};
            simd::gather(&potential_[(x * n_ + y) * n_], offsets, line);
            for (int z = 0; z < 4; ++z)
                level += weight[2][z] * line[z], rise += slope[2][z] * line[z];
            gradient[0] += slope[0][x] * weight[1][y] * level;
            gradient[1] += weight[0][x] * slope[1][y] * level;
            gradient[2] += weight[0][x] * weight[1][y] * rise;
        }
    return simd::splat(-per_length_) * gradient;
}

}  // namespace h4d
