#include "bonded/torsion_maps.h"

#include "bonded/internal_coordinates.h"

namespace h4d {
namespace {

// A cubic, and its slope.
std::pair<double, double> cubic(const double* c, double u) {
    return {((c[3] * u + c[2]) * u + c[1]) * u + c[0], (3 * c[3] * u + 2 * c[2]) * u + c[1]};
}

}  // namespace

double torsion_maps(const Topology& topology, const Vec3* position, Vec3* force) {
    double total = 0;
    for (const auto& [site, curve] : topology.cmaps) {
        const Curves::Span& span = topology.curves->spans.at(curve);
        const double n = std::round(std::sqrt((span.last - span.first + 1) / 4.0));
        const double density = n / (2 * kPi);
        Coordinate<double, 3> torsion[2];
        double cell[2], u[2];
        for (int t = 0; t < 2; ++t) {
            Arms<double, 3> arms;
            for (int k = 0; k < 3; ++k) arms[k] = position[site[t + k + 1]] - position[site[t + k]];
            torsion[t] = measure(arms);
            const double along = (torsion[t].value + kPi) * density;
            cell[t] = simd::clamp(std::floor(along), 0.0, n - 1), u[t] = along - cell[t];
        }
        const int patch = span.first + 4 * static_cast<int>(cell[0] * n + cell[1]);
        double values[4], slopes[4];
        for (int power = 0; power < 4; ++power)
            std::tie(values[power], slopes[power]) =
                cubic(&topology.curves->energy_pieces[4 * (patch + power)], u[1]);
        const auto [energy, first_slope] = cubic(values, u[0]);
        total += energy;
        const double slope[2] = {first_slope, cubic(slopes, u[0]).first};
        for (int t = 0; force && t < 2; ++t)
            for (int k = 0; k < 3; ++k) {
                const Vec3 pull = density * slope[t] * torsion[t].gradient[k];
                force[site[t + k]] += pull, force[site[t + k + 1]] += -1 * pull;
            }
    }
    return total;
}

}  // namespace h4d
