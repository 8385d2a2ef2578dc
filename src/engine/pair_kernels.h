// The inner loops: one group of S sites against a vector of neighbouring groups.
//
// `sites` holds (x, y, z, weight) for each site of each entry, and `forces` has the same layout.
#pragma once
#include "interactions.h"
#include "neighbor_list.h"

namespace h4d {

// How a row's pairs differ from the plain ones: the square of their difference in altitude, and
// a factor on their strength.
struct Lift {
    double height2 = 0, scale = 1;
};

template <class Interaction>
Lift lift(int flyer, int partner, const PathPoint& point) {
    if (flyer < 0) return {};
    const bool both = partner >= 0;
    const double height = point.altitude[flyer] - (both ? point.altitude[partner] : 0);
    return {height * height, Interaction::scale(point, both ? 2 : 1)};
}

template <int S, class Interaction>
void add_forces(const Interaction& interaction, const Rows& list, const PathPoint& point,
                const float* __restrict sites, float* __restrict forces) {
    constexpr int kChunk = (S == 1 ? 256 : 64) / simd::kWidth;  // vectors; a few KB of buffer
    const double cutoff2 = interaction.cutoff() * interaction.cutoff();
    for (const Rows::Row& row : list.rows) {
        const Lift lifted = lift<Interaction>(row.flyer, row.partner, point);
        if (lifted.scale == 0) continue;
        const Floats height2 = simd::splat(static_cast<float>(lifted.height2));
        const Floats limit = simd::splat(static_cast<float>(cutoff2 + lifted.height2));
        typename Interaction::Own own[S];
        Floats position[S][3], on_own[S][3] = {};
        for (int a = 0; a < S; ++a) {
            const float* site = sites + row.own + 4 * a;
            for (int c = 0; c < 3; ++c) position[a][c] = simd::splat(site[c]);
            own[a] = interaction.own(site[3], static_cast<float>(lifted.scale));
        }
        // Three short loops over a buffer, since one long one would wait on its own results.
        for (int begin = row.begin; begin < row.end; begin += kChunk * simd::kWidth) {
            const int vectors = std::min((row.end - begin) / simd::kWidth, kChunk);
            const int* const offsets = &list.neighbors[begin];
            Floats d[kChunk * S][S][3], r2[kChunk * S][S], weight[kChunk * S];
            for (int v = 0; v < vectors; ++v)
                for (int b = 0, at = v * S; b < S; ++b, ++at) {
                    Floats other[4];
                    simd::gather(sites + 4 * b, offsets + v * simd::kWidth, other);
                    weight[at] = other[3];
                    for (int a = 0; a < S; ++a) {
                        Floats sum = height2;
                        for (int c = 0; c < 3; ++c) {
                            d[at][a][c] = other[c] - position[a][c];
                            sum += d[at][a][c] * d[at][a][c];
                        }
                        r2[at][a] = sum;
                    }
                }
            auto& over_r = r2;
            for (int at = 0; at < vectors * S; ++at) {
                Floats uncut[S];
                interaction.template force<S>(own, weight[at], r2[at], uncut);
                for (int a = 0; a < S; ++a) over_r[at][a] = r2[at][a] < limit ? uncut[a] : Floats{};
            }
            for (int v = 0; v < vectors; ++v)
                for (int b = 0, at = v * S; b < S; ++b, ++at) {
                    Floats on_other[3];
                    for (int a = 0; a < S; ++a)
                        for (int c = 0; c < 3; ++c) {
                            const Floats f = over_r[at][a] * d[at][a][c];
                            on_other[c] = a == 0 ? f : on_other[c] + f;
                            on_own[a][c] -= f;
                        }
                    simd::scatter_add(forces + 4 * b, offsets + v * simd::kWidth, on_other);
                }
        }
        for (int a = 0; a < S; ++a)
            simd::add_to(forces + row.own + 4 * a, simd::sum_each(on_own[a]));
    }
}

template <int S, class Interaction>
Shifted<double> sum_energy(const Interaction& interaction, const Rows& list, const PathPoint& point,
                           const double* sites) {
    const double cutoff2 = interaction.cutoff() * interaction.cutoff();
    Shifted<Doubles> total;
    for (const Rows::Row& row : list.rows) {
        const Lift lifted = lift<Interaction>(row.flyer, row.partner, point);
        if (lifted.scale == 0) continue;
        for (int k = row.begin; k < row.end; k += simd::kLanes<double>)
            for (int b = 0; b < S; ++b) {
                Doubles other[4];
                simd::gather(sites + 4 * b, &list.neighbors[k], other);
                for (int a = 0; a < S; ++a) {
                    const double* own = sites + row.own + 4 * a;
                    Doubles r2{};
                    for (int c = 0; c < 3; ++c) r2 += (other[c] - own[c]) * (other[c] - own[c]);
                    const auto pair = interaction.energy(own[3], other[3], r2 + lifted.height2);
                    total.energy += r2 < cutoff2 ? lifted.scale * pair.energy : Doubles{};
                    total.shift += r2 < cutoff2 ? lifted.scale * pair.shift : Doubles{};
                }
            }
    }
    return {simd::sum(total.energy), simd::sum(total.shift)};
}

}  // namespace h4d
