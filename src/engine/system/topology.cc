#include "system/topology.h"

#include <algorithm>
#include <cmath>

namespace h4d {
namespace {

template <class T, class Unwanted>
void remove_where(std::vector<T>& values, Unwanted unwanted) {
    values.erase(std::remove_if(values.begin(), values.end(), unwanted), values.end());
}

}  // namespace

void Topology::prune(const std::vector<int>& body, const std::vector<int>& role) {
    const auto constant = [&](const auto& sites) {
        bool one_body = true, still = true;
        for (int site : sites) {
            one_body &= body.at(site) == body.at(sites[0]);
            still &= role[body[site]] == kStill;
        }
        return one_body || still;
    };
    const auto constant_link = [&](const auto& link) { return constant(link.site); };
    remove_where(bonds, constant_link);
    remove_where(angles, constant_link);
    remove_where(torsions, constant_link);
    remove_where(pairs, constant_link);
    remove_where(coulomb, constant_link);
    remove_where(constraints, constant_link);
    remove_where(cmaps, constant_link);
    remove_where(virtual_sites, constant_link);
    remove_where(exclusions, constant);
    for (auto& pair : exclusions) std::sort(pair.begin(), pair.end());
    std::sort(exclusions.begin(), exclusions.end());
    exclusions.erase(std::unique(exclusions.begin(), exclusions.end()), exclusions.end());
}

double plain_coulomb(const std::vector<SitePair>& pairs, const Vec3* position, Vec3* force) {
    double total = 0;
    for (const auto& [site, strength] : pairs) {
        const Vec3 d = position[site[1]] - position[site[0]];
        const double inverse = 1 / std::sqrt(dot(d, d)), energy = strength * inverse;
        total += energy;
        if (!force) continue;
        const Vec3 push = energy * inverse * inverse * d;
        force[site[0]] += -1 * push, force[site[1]] += push;
    }
    return total;
}

}  // namespace h4d
