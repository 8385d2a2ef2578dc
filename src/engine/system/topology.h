// How the sites of one call into the engine are joined: a hoomd_h4d.model.tabulated.Topology.
#pragma once
#include <array>
#include <memory>
#include <vector>

#include "bonded/virtual_sites.h"
#include "system/bodies.h"
#include "system/curves.h"

namespace h4d {

// N sites in a row, and the curve of the length or angle that they make.
template <int N>
struct Link {
    std::array<int, N> site;
    int curve;
};

// Two sites, and a number that belongs to them.
struct SitePair {
    std::array<int, 2> site;
    double number;
};

struct Topology {
    std::shared_ptr<const Curves> curves;
    std::vector<Link<2>> bonds;  // with any Urey-Bradley terms
    std::vector<Link<3>> angles;
    std::vector<Link<4>> torsions;
    std::vector<std::array<int, 2>> exclusions;
    // These lie within molecules that are whole, and so take no periodic image.
    std::vector<Link<2>> pairs;
    std::vector<SitePair> coulomb;      // with the energy at unit distance
    std::vector<SitePair> constraints;  // with the length
    std::vector<Link<5>> cmaps;
    std::vector<VirtualSite> virtual_sites;
    int inner_steps = 1;
    std::vector<SitePair> blended{};  // what a change in place adds to `coulomb` by its end

    // Drops what cannot change, because it lies within one body or among still ones, and
    // exclusions that are given twice. Site i belongs to body[i].
    void prune(const std::vector<int>& body, const std::vector<int>& role);
};

// The energy of these pairs. Their forces are added to `force`, unless that is null.
double plain_coulomb(const std::vector<SitePair>& pairs, const Vec3* position, Vec3* force);

}  // namespace h4d
