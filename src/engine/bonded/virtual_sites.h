// Massless sites of a flexible molecule, which follow from up to four others.
#pragma once
#include <array>
#include <vector>

#include "system/vec3.h"

namespace h4d {

// As the `frames` of hoomd_h4d.model.tabulated.Topology.
struct Frame {
    std::array<double, 4> origin, a, b;  // weights of the parents
    double cross;
    Vec3 local;
};

struct VirtualSite {
    std::array<int, 5> site;  // itself, and then its parents
    Frame frame;
};

void place(const std::vector<VirtualSite>& sites, Vec3* position);
// Hands the force on each to its parents.
void spread(const std::vector<VirtualSite>& sites, const Vec3* position, Vec3* force);

}  // namespace h4d
