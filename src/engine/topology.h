// How the sites of one call into the engine are joined: a hoomd_h4d.model.tabulated.Topology.
#pragma once
#include <array>
#include <memory>
#include <vector>

#include "bodies.h"
#include "curves.h"

namespace h4d {

// N sites in a row, and the curve of the length or angle that they make.
template <int N>
struct Link {
    std::array<int, N> site;
    int curve;
};

struct Topology {
    std::shared_ptr<const Curves> curves;
    std::vector<Link<2>> bonds;
    std::vector<Link<3>> angles;
    std::vector<Link<4>> torsions;
    std::vector<std::array<int, 2>> exclusions;

    // Drops what cannot change, because it lies within one body or among still ones, and
    // exclusions that are given twice. Site i belongs to body[i].
    void prune(const std::vector<int>& body, const std::vector<int>& role);
};

}  // namespace h4d
