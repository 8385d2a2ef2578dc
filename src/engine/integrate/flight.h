// A flight: velocity Verlet along a path, with no thermostat.
#pragma once
#include "integrate/force_field.h"

namespace h4d {

// As hoomd_h4d.moves.region.Region. An edge of 0 means none.
struct Confinement {
    double radius = 0, edge = 0, kT = 0, tether = 0;
    std::vector<Vec3> centres;  // by flyer. With none, the region follows the flyers.
};

struct Flight {
    std::vector<int> flyers;  // one body of each
    std::vector<PathPoint> points;
    std::vector<double> dt;  // one fewer than points
    Confinement confinement;
    Blend* blend = nullptr;  // its share is that of the flyers' charges, so the box stays neutral
    const bool* abandoned = nullptr;  // set by another thread
};

void fly(Bodies& bodies, ForceField& field, const Flight& flight);

}  // namespace h4d
