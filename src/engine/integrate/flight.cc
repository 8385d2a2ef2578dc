#include "integrate/flight.h"

#include <algorithm>
#include <limits>

#include "simd/simd.h"

namespace h4d {
namespace {

using simd::Floats;

// To 1% where it matters, which is all that a flight's force needs.
Floats rough_exp(Floats x) {
    const Floats y = simd::clamp(x, simd::splat(-16.0f), simd::splat(16.0f)) * (1.0f / 16);
    Floats power = 1.0f + y * (1.0f + y * (0.5f + y * (1.0f / 6)));
    for (int i = 0; i < 4; ++i) power *= power;
    return power;
}

// Adds the force of -kT ln p to each moving body, and that of -kT ln g to each flyer.
void confine(Bodies& bodies, const std::vector<int>& moving, const Flight& flight) {
    const auto& [radius, edge, kT, tether, centres] = flight.confinement;
    const auto centre = [&](size_t f) -> const Vec3& {
        return flight.confinement.centres.empty() ? bodies.position[flight.flyers[f]]
                                                  : flight.confinement.centres.at(f);
    };
    for (size_t f = 0; tether > 0 && f < flight.flyers.size(); ++f)
        bodies.force[flight.flyers[f]] +=
            kT / (tether * tether) * (centre(f) - bodies.position[flight.flyers[f]]);
    const Brick<float> brick(bodies.box, bodies.tilt);
    const float steepness = static_cast<float>(2 / edge);
    for (size_t first = 0; first < moving.size(); first += simd::kWidth) {
        const int count = static_cast<int>(std::min<size_t>(simd::kWidth, moving.size() - first));
        const Vec3& origin = centre(0);
        Triple<Floats> position, outward;
        for (int lane = 0; lane < count; ++lane)
            for (int c = 0; c < 3; ++c)
                position[c][lane] = float(bodies.position[moving[first + lane]][c] - origin[c]);
        Floats nearest2 = simd::splat(std::numeric_limits<float>::max());
        for (size_t f = 0; f < flight.flyers.size(); ++f) {
            Triple<Floats> d;
            for (int c = 0; c < 3; ++c) d[c] = position[c] - float(centre(f)[c] - origin[c]);
            brick.reduce(d, simd::nearest_whole);
            const auto nearer = dot(d, d) < nearest2;
            for (int c = 0; c < 3; ++c) outward[c] = nearer ? d[c] : outward[c];
            nearest2 = nearer ? dot(d, d) : nearest2;
        }
        const Floats inverse = simd::inverse_sqrt(nearest2 + 1e-20f);
        const Floats depth = steepness * (float(radius) - nearest2 * inverse);
        const Triple<Floats> force =
            (float(-kT) * steepness * inverse / (1.0f + rough_exp(depth))) * outward;
        for (int lane = 0; lane < count; ++lane)
            bodies.force[moving[first + lane]] +=
                Vec3{force[0][lane], force[1][lane], force[2][lane]};
    }
}

}  // namespace

void fly(Bodies& bodies, ForceField& field, const Flight& flight) {
    std::vector<int> confined;
    for (int body = 0; body < bodies.size(); ++body)
        if (flight.confinement.edge > 0 && bodies.role[body] == kMoving) confined.push_back(body);

    const size_t steps = flight.dt.size();
    for (size_t k = 0; k <= steps; ++k) {
        if (flight.abandoned && __atomic_load_n(flight.abandoned, __ATOMIC_RELAXED))
            throw Unstable("the flight was abandoned");
        if (flight.blend) field.follow(*flight.blend, flight.points[k].real_charge);
        field.compute_forces(flight.points[k]);
        confine(bodies, confined, flight);
        const double before = k > 0 ? flight.dt[k - 1] : 0, after = k < steps ? flight.dt[k] : 0;
        bodies.kick((before + after) / 2);
        if (k < steps) field.drift(after);
    }
    field.rattle();
}

}  // namespace h4d
