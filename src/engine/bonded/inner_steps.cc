#include "bonded/inner_steps.h"

#include <algorithm>

namespace h4d {

InnerSteps::InnerSteps(const Potential& potential, const Bodies& bodies, Sites& sites)
    : steps_(sites.topology.inner_steps) {
    const auto is_point = [&](int site) {
        const auto& all = potential.kinds[bodies.kind[sites.body[site]]];
        return all.size() == 1 && all[0].offset == Vec3{};
    };
    std::vector<int> number(sites.body.size(), -1);
    const auto take = [&](auto& from, auto& to) {
        const auto taken = std::stable_partition(from.begin(), from.end(), [&](const auto& link) {
            return !std::all_of(link.site.begin(), link.site.end(), is_point);
        });
        to.assign(taken, from.end());
        from.erase(taken, from.end());
        for (auto& link : to)
            for (int& site : link.site) {
                if (number[site] < 0) {
                    number[site] = static_cast<int>(own_.body.size());
                    own_.body.push_back(sites.body[site]);
                }
                site = number[site];
            }
    };
    own_.topology.curves = sites.topology.curves;
    if (steps_ > 1) {
        take(sites.topology.bonds, own_.topology.bonds);
        take(sites.topology.angles, own_.topology.angles);
        take(sites.topology.torsions, own_.topology.torsions);
    }
    take(sites.topology.constraints, own_.topology.constraints);
    std::vector<double> inverse_mass;
    for (int body : own_.body) inverse_mass.push_back(bodies.inverse_mass[body]);
    constraints_.emplace(own_.topology.constraints, std::move(inverse_mass));
    for (auto* column : {&own_.position, &own_.force, &momentum_}) column->resize(own_.body.size());
    for (auto make : {make_bonds, make_angles, make_torsions})
        if (auto term = make(potential, bodies, own_)) terms_.push_back(std::move(term));
}

bool InnerSteps::gather(const Bodies& bodies) {
    bool moved = false;
    for (size_t i = 0; i < own_.body.size(); ++i) {
        moved |= !(own_.position[i] == bodies.position[own_.body[i]]);
        own_.position[i] = bodies.position[own_.body[i]];
        momentum_[i] = bodies.momentum[own_.body[i]];
    }
    return moved;
}

void InnerSteps::compute_forces(const Bodies& bodies) {
    std::fill(own_.force.begin(), own_.force.end(), Vec3{});
    for (const auto& term : terms_) {
        term->compute_forces(bodies, own_, {});
        term->add_forces_to(own_);
    }
    forces_current_ = true;
}

void InnerSteps::drift(Bodies& bodies, double dt) {
    if (own_.body.empty()) return bodies.drift(dt);
    if (gather(bodies) || !forces_current_) compute_forces(bodies);
    bodies.drift(dt);
    const double step = dt / steps_;
    for (int k = 0; k <= steps_; ++k) {
        const double kick = k == 0 || k == steps_ ? step / 2 : step;
        for (size_t i = 0; i < own_.body.size(); ++i)
            if (bodies.inverse_mass[own_.body[i]] > 0) momentum_[i] += kick * own_.force[i];
        if (k == steps_) break;
        if (!constraints_->drift(step, own_.position, momentum_, before_))
            throw Unstable("a constraint could not be kept");
        compute_forces(bodies);
    }
    scatter(bodies);
}

void InnerSteps::rattle(Bodies& bodies) {
    if (constraints_->empty()) return;
    if (gather(bodies)) forces_current_ = false;
    if (!constraints_->rattle(own_.position, momentum_))
        throw Unstable("a constraint could not be kept");
    scatter(bodies);
}

void InnerSteps::scatter(Bodies& bodies) const {
    for (size_t i = 0; i < own_.body.size(); ++i) {
        bodies.position[own_.body[i]] = own_.position[i];
        bodies.momentum[own_.body[i]] = momentum_[i];
    }
}

void InnerSteps::add_energy(const Bodies& bodies, Energy& energy) {
    if (gather(bodies)) forces_current_ = false;
    for (const auto& term : terms_) term->add_energy(bodies, own_, {}, energy);
}

}  // namespace h4d
