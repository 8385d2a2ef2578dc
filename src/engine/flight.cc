#include "flight.h"

#include <cmath>
#include <limits>

namespace h4d {
namespace {

// Adds the force of -kT ln p to each moving body.
void confine(Bodies& bodies, const std::vector<int>& moving, const Flight& flight) {
    const auto [radius, edge, kT] = flight.confinement;
    const Brick<double> brick(bodies.box, bodies.tilt);
    const double steepness = 2 / edge;
    for (int body : moving) {
        Vec3 outward;
        double nearest2 = std::numeric_limits<double>::infinity();
        for (int flyer : flight.flyers) {
            Vec3 d = bodies.position[body] - bodies.position[flyer];
            brick.reduce(d);
            if (dot(d, d) < nearest2) outward = d, nearest2 = dot(d, d);
        }
        const double distance = std::sqrt(nearest2), depth = steepness * (radius - distance);
        if (depth > 8 || distance == 0) continue;  // where p is 1 to within 0.03 %
        const double unselected = 1 / (1 + std::exp(static_cast<float>(depth)));
        bodies.force[body] += -kT * steepness * unselected / distance * outward;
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
        field.compute_forces(flight.points[k]);
        confine(bodies, confined, flight);
        const double before = k > 0 ? flight.dt[k - 1] : 0, after = k < steps ? flight.dt[k] : 0;
        bodies.kick((before + after) / 2);
        if (k < steps) bodies.drift(after);
    }
}

}  // namespace h4d
