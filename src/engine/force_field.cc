#include "force_field.h"

#include <algorithm>
#include <cmath>
#include <exception>

namespace h4d {

ForceField::ForceField(const Potential& potential, Bodies& bodies, Topology topology, double skin,
                       int threads)
    : potential_(potential), bodies_(bodies), skin_(skin), threads_(threads) {
    for (int body = 0; body < bodies.size(); ++body) {
        sites_.first.push_back(static_cast<int>(sites_.body.size()));
        sites_.body.insert(sites_.body.end(), potential.kinds[bodies.kind[body]].size(), body);
    }
    sites_.position.resize(sites_.body.size()), sites_.force.resize(sites_.body.size());
    sites_.topology = std::move(topology);
    sites_.topology.prune(sites_.body, bodies.role);
    for (auto make : {make_reciprocal, make_real_space, make_pair_forces, make_host_real_space,
                      make_host_pair_forces, make_walls, make_slab_correction, make_bonds,
                      make_angles, make_torsions, make_exclusions})
        if (auto term = make(potential, bodies, sites_)) {
            reach_ = std::max(reach_, term->reach());
            terms_.push_back(std::move(term));
        }
}

// Each term is a task, and may split into more.
template <class Work>
void ForceField::for_each_term(Work work) {
    std::vector<std::exception_ptr> failures(terms_.size());
#pragma omp parallel num_threads(threads_)
#pragma omp single
    for (size_t t = 0; t < terms_.size(); ++t) {
#pragma omp task default(shared) firstprivate(t) if (threads_ > 1)
        try {
            work(t);
        } catch (...) {
            failures[t] = std::current_exception();
        }
    }
    for (const auto& failure : failures)
        if (failure) std::rethrow_exception(failure);
}

bool ForceField::lists_hold() const {
    if (listed_position_.empty()) return false;
    const double scale = bodies_.box[0] / listed_box_[0];  // the barostat is isotropic
    double farthest2 = 0, total = 0;
    for (int i = 0; i < bodies_.size(); ++i) {
        const Vec3 moved = bodies_.position[i] - scale * listed_position_[i];
        farthest2 = std::max(farthest2, dot(moved, moved));
        total += dot(moved, moved);
    }
    const double absurd2 = 100 * dot(bodies_.box, bodies_.box);
    if (std::isnan(total) || farthest2 > absurd2) throw Unstable("the motion blew up");
    return scale * (reach_ + skin_) - 2 * std::sqrt(farthest2) >= reach_;
}

void ForceField::update() {
    for (int i = 0; i < bodies_.size(); ++i) sites_.position[sites_.first[i]] = bodies_.position[i];
    const Rotors& rotors = bodies_.rotors;
    for (int r = 0; r < rotors.size(); ++r) {
        const int body = rotors.body[r];
        Vec3* position = &sites_.position[sites_.first[body]];
        for (const Site& site : potential_.kinds[bodies_.kind[body]])
            *position++ = bodies_.position[body] + rotors.turn(r, site.offset);
    }
    if (terms_.empty() || lists_hold()) return;
    for_each_term([&](size_t t) { terms_[t]->rebuild(bodies_, skin_); });
    listed_position_ = bodies_.position, listed_box_ = bodies_.box;
}

void ForceField::compute_forces(const PathPoint& point) {
    update();
    for_each_term([&](size_t t) { terms_[t]->compute_forces(bodies_, sites_, point); });
    std::fill(sites_.force.begin(), sites_.force.end(), Vec3{});
    for (const auto& term : terms_) term->add_forces_to(sites_);

    for (int i = 0; i < bodies_.size(); ++i) bodies_.force[i] = sites_.force[sites_.first[i]];
    Rotors& rotors = bodies_.rotors;
    for (int r = 0; r < rotors.size(); ++r) {
        const int body = rotors.body[r], first = sites_.first[body];
        const int end = first + static_cast<int>(potential_.kinds[bodies_.kind[body]].size());
        Vec3 force, torque;
        for (int s = first; s < end; ++s) {
            force += sites_.force[s];
            torque += cross(sites_.position[s] - bodies_.position[body], sites_.force[s]);
        }
        bodies_.force[body] = force;
        torque = rotors.turn(r, torque, -1);
        for (int a = 0; a < 3; ++a) rotors.torque[a][r] = torque[a];
    }
}

Energy ForceField::energy(const PathPoint& point) {
    update();
    std::vector<Energy> parts(terms_.size());
    for_each_term([&](size_t t) { terms_[t]->add_energy(bodies_, sites_, point, parts[t]); });
    Energy total;
    for (const Energy& part : parts) {
        total.lj += part.lj, total.lj_shift += part.lj_shift;
        total.coulomb += part.coulomb, total.bonded += part.bonded;
    }
    return total;
}

}  // namespace h4d
