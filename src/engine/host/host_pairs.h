// The pairs between one site and the atoms of a host.
#pragma once
#include <utility>

#include "host/host.h"
#include "host/neighbours.h"

namespace h4d {

template <class T>
simd::Vec<T> lanes() {
    simd::Vec<T> numbers;
    for (int i = 0; i < simd::kLanes<T>; ++i) numbers[i] = T(i);
    return numbers;
}

// Calls visit(vectors, entry, left, image) for batches of vectors, which hold all atoms within the
// grid's radius of that image of `point`. Vector i begins at entry[i], with left[i] lanes in use.
template <int Lanes, class Visit>
void for_vectors_near(const CellGrid& grid, Vec3 point, Visit visit) {
    // Rows differ in length, so one loop over all their vectors spares many missed branches.
    constexpr int kMost = 128, kAtOnce = 64 / Lanes;
    int entry[kMost + kAtOnce], left[kMost + kAtOnce], count = 0;
    const auto [y, z] = grid.bring_home(point);
    const Triple<float> rough{float(point[0]), float(point[1]), float(point[2])};
    grid.for_ranges_near(rough, y, z, false, [&](int first, int last) {
        for (; first < last; first += kAtOnce * Lanes) {
            if (count > kMost) visit(std::exchange(count, 0), entry, left, point);
            for (int i = 0; i < kAtOnce; ++i)
                entry[count + i] = first + i * Lanes, left[count + i] = last - first - i * Lanes;
            count += std::min((last - first + Lanes - 1) / Lanes, kAtOnce);
        }
    });
    visit(count, entry, left, point);
}

template <class Interaction>
Shifted<double> site_energy(const Interaction& interaction, const HostAtoms& atoms,
                            const Vec3& point, double weight, double height2) {
    thread_local Neighbours kept;
    Neighbours& found = kept;
    const double *x = atoms.precise[0].data(), *y = atoms.precise[1].data();
    const double *z = atoms.precise[2].data(), *weights = atoms.precise[3].data();
    const double limit = interaction.cutoff() * interaction.cutoff();
    for_vectors_near<simd::kLanes<double>>(
        atoms.grid, point, [&](int vectors, const int* entry, const int* left, const Vec3 from) {
            found.add(vectors, [=](size_t i) {
                const auto at = [&](const double* all) {
                    return simd::load<Doubles>(all + entry[i]);
                };
                const Triple<Doubles> d{at(x) - from[0], at(y) - from[1], at(z) - from[2]};
                const Doubles r2 =
                    lanes<double>() < double(left[i]) ? dot(d, d) : simd::splat(limit);
                return Neighbours::Pairs{r2 + height2, at(weights), r2 < limit};
            });
        });
    return found.take_energy(interaction, weight);
}

}  // namespace h4d
