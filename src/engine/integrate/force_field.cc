#include "integrate/force_field.h"

#include <algorithm>
#include <cmath>
#include <exception>
#include <utility>

#include "local/surroundings.h"

namespace h4d {

ForceField::ForceField(const Potential& potential, Bodies& bodies, Topology topology, double stride,
                       int threads)
    : potential_(potential), bodies_(bodies), threads_(threads), placed_box_(bodies.box) {
    bodies.moving.clear();
    for (int body = 0; body < bodies.size(); ++body) {
        if (bodies.role[body] != kStill) bodies.moving.push_back(body);
        sites_.first.push_back(static_cast<int>(sites_.body.size()));
        sites_.body.insert(sites_.body.end(), potential.kinds[bodies.kind[body]].size(), body);
    }
    for (int body : sites_.body) {
        if (bodies.role[body] != kStill)
            moving_sites_.push_back(static_cast<int>(sites_.position.size()));
        sites_.position.push_back(bodies.position[body]);
    }
    sites_.force.resize(sites_.body.size()), sites_.stride = stride;
    sites_.topology = std::move(topology);
    sites_.topology.prune(sites_.body, bodies.role);
    for (const SitePair& pair : sites_.topology.blended) sites_.topology.coulomb.push_back(pair);
    virtual_sites_ = sites_.topology.virtual_sites;
    for (VirtualSite& one : virtual_sites_)
        for (int& site : one.site) site = sites_.body[site];
    inner_.emplace(potential, bodies, sites_);
    const auto make_coulomb = potential.surroundings ? make_all_coulomb : make_real_space;
    const auto make_pairs = potential.surroundings ? make_all_pair_forces : make_pair_forces;
    for (auto make : {make_reciprocal, make_coulomb, make_pairs, make_host_real_space,
                      make_host_pair_forces, make_walls, make_slab_correction, make_bonds,
                      make_angles, make_torsions, make_torsion_maps, make_inner_pairs,
                      make_inner_coulomb, make_exclusions, make_flying_exclusions})
        if (auto term = make(potential, bodies, sites_))
            terms_.push_back(std::move(term)), makers_.push_back(make);
}

void ForceField::follow(Blend& blend, double share) {
    blend.set(share);
    std::vector<SitePair>&coulomb = sites_.topology.coulomb, &blended = sites_.topology.blended;
    for (size_t i = 0; i < blended.size(); ++i)
        coulomb[coulomb.size() - blended.size() + i].number = share * blended[i].number;
    Changed changed;
    for (int body : blend.bodies()) {
        int index = sites_.first[body];
        for (const Site& site : potential_.kinds[bodies_.kind[body]])
            changed.emplace_back(index++, site);
    }
    for (size_t t = 0; t < terms_.size(); ++t)
        if (!terms_[t] || !terms_[t]->follow(potential_, changed))
            terms_[t] = makers_[t](potential_, bodies_, sites_);
}

// Each term is a task, and may split into more.
template <class Work>
void ForceField::for_each_term(Work work) {
    if (threads_ == 1) {  // a team of one still costs a tenth of a small flight
        for (size_t t = 0; t < terms_.size(); ++t)
            if (terms_[t]) work(t);
        return;
    }
    std::vector<std::exception_ptr> failures(terms_.size());
#pragma omp parallel num_threads(threads_)
#pragma omp single
    for (size_t t = 0; t < terms_.size(); ++t) {
#pragma omp task default(shared) firstprivate(t)
        try {
            if (terms_[t]) work(t);
        } catch (...) {
            failures[t] = std::current_exception();
        }
    }
    for (const auto& failure : failures)
        if (failure) std::rethrow_exception(failure);
}

void ForceField::place_sites() {
    // Positions are unwrapped, so the barostat alone may move a far one by many boxes.
    const Vec3 scale = bodies_.box / std::exchange(placed_box_, bodies_.box);
    double moved2 = 0;
    place(virtual_sites_, bodies_.position.data());
    for (int i : bodies_.moving) {
        Vec3& first = sites_.position[sites_.first[i]];
        const Vec3 moved = bodies_.position[i] - scale * first;
        moved2 += dot(moved, moved), first = bodies_.position[i];
    }
    const Rotors& rotors = bodies_.rotors;
    for (int r = 0; r < rotors.size(); ++r) {
        const int body = rotors.body[r];
        const Rotation rotation = rotors.rotation(r);
        Vec3* position = &sites_.position[sites_.first[body]];
        for (const Site& site : potential_.kinds[bodies_.kind[body]])
            *position++ = bodies_.position[body] + rotation.to_box(site.offset);
        moved2 += 0 * rotors.orientation[0][r];  // carries a NaN
    }
    if (!(moved2 <= 100 * bodies_.size() * dot(bodies_.box, bodies_.box)))
        throw Unstable("the motion blew up");
}

void ForceField::compute_forces(const PathPoint& point) {
    place_sites();
    for_each_term([&](size_t t) { terms_[t]->compute_forces(bodies_, sites_, point); });
    for (int site : moving_sites_) sites_.force[site] = {};
    for (const auto& term : terms_)
        if (term) term->add_forces_to(sites_);
    spread(sites_.topology.virtual_sites, sites_.position.data(), sites_.force.data());

    for (int i : bodies_.moving) bodies_.force[i] = sites_.force[sites_.first[i]];
    Rotors& rotors = bodies_.rotors;
    for (int r = 0; r < rotors.size(); ++r) {
        const int body = rotors.body[r], first = sites_.first[body];
        const int end = first + static_cast<int>(potential_.kinds[bodies_.kind[body]].size());
        if (bodies_.role[body] == kStill) continue;
        Vec3 force, torque;
        for (int s = first; s < end; ++s) {
            force += sites_.force[s];
            torque += cross(sites_.position[s] - bodies_.position[body], sites_.force[s]);
        }
        bodies_.force[body] = force;
        torque = rotors.rotation(r).to_body(torque);
        for (int a = 0; a < 3; ++a) rotors.torque[a][r] = torque[a];
    }
}

Energy ForceField::energy(const PathPoint& point) {
    place_sites();
    std::vector<Energy> parts(terms_.size());
    for_each_term([&](size_t t) { terms_[t]->add_energy(bodies_, sites_, point, parts[t]); });
    Energy total;
    inner_->add_energy(bodies_, total);
    for (const Energy& part : parts) {
        total.lj += part.lj, total.lj_shift += part.lj_shift;
        total.coulomb += part.coulomb, total.bonded += part.bonded;
    }
    return total;
}

}  // namespace h4d
