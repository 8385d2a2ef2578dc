// The reciprocal Coulomb term, with the flyers' charges and the whole term scaled along a path.
#include <optional>

#include "host/host.h"
#include "mesh/direct_sum.h"
#include "mesh/mesh.h"
#include "system/term.h"

namespace h4d {
namespace {

struct Source {
    int site;
    double charge;
    bool flying;
};

template <class T>
using Mesh6 = Mesh<T, 6>;
template <class T>
using Mesh8 = Mesh<T, 8>;

template <template <class> class Solver>
class ReciprocalTerm final : public Term {
  public:
    ReciprocalTerm(const Potential& potential, std::vector<Source> sources)
        : potential_(potential),
          sources_(std::move(sources)),
          charges_(sources_.size()),
          forces_(sources_.size()) {}

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        scale_ = point.mesh_scale;
        if (scale_ == 0) return;
        const Tilt& tilt = bodies.tilt;
        solver(fast_, tilt).forces(charges(sites, tilt, point), bodies.box, forces_);
        if (tilt)
            for (Vec3& force : forces_) force = tilt.shear_gradient(force);
    }

    void add_forces_to(Sites& sites) const override {
        if (scale_ == 0) return;
        for (size_t i = 0; i < sources_.size(); ++i)
            sites.force[sources_[i].site] += scale_ * forces_[i];
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        solver(precise_, bodies.tilt).project(charges(sites, bodies.tilt, point), bodies.box);
        energy.coulomb += point.mesh_scale * precise_->spectrum().energy(bodies.box);
    }

    bool follow(const Potential&, const Changed& changed) override {
        for (const auto& [site, parameters] : changed)
            for (Source& source : sources_)
                if (source.site == site) source.charge = parameters.charge;
        return true;
    }

  private:
    // Many calls need only one of the two precisions.
    template <class T>
    Solver<T>& solver(std::optional<Solver<T>>& slot, const Tilt& tilt) const {
        if (!slot) {
            slot.emplace(potential_.modes, potential_.kappa, tilt);
            slot->spectrum().set_cloud(potential_.cloud.get());
            if (potential_.host) slot->spectrum().set_host(potential_.host->amplitudes);
        }
        slot->spectrum().set_tilt(tilt);
        return *slot;
    }

    const std::vector<Charge>& charges(const Sites& sites, const Tilt& tilt,
                                       const PathPoint& point) {
        for (size_t i = 0; i < sources_.size(); ++i) {
            const Source& s = sources_[i];
            charges_[i] = {sites.position[s.site], s.charge * (s.flying ? point.mesh_charge : 1)};
        }
        if (tilt)
            for (Charge& c : charges_) c.position = tilt.upright(c.position);
        return charges_;
    }

    const Potential& potential_;
    std::vector<Source> sources_;
    std::vector<Charge> charges_;
    std::vector<Vec3> forces_;
    double scale_ = 1;
    std::optional<Solver<float>> fast_;
    std::optional<Solver<double>> precise_;
};

}  // namespace

std::vector<double> charge_amplitudes(const Potential& potential, const Bodies& atoms) {
    std::vector<Charge> charges;
    for (int i = 0; i < atoms.size(); ++i)
        if (const double charge = potential.kinds[atoms.kind[i]][0].charge)
            charges.push_back({atoms.tilt.upright(atoms.position[i]), charge});
    if (charges.empty() || potential.reciprocal == Reciprocal::none) return {};
    const auto by = [&](auto&& solver) {
        solver.project(charges, atoms.box);
        return solver.spectrum().plane_waves();
    };
    if (potential.reciprocal == Reciprocal::direct)
        return by(DirectSum<double>(potential.modes, potential.kappa, atoms.tilt));
    if (potential.spline_order == 8)
        return by(Mesh8<double>(potential.modes, potential.kappa, atoms.tilt));
    return by(Mesh6<double>(potential.modes, potential.kappa, atoms.tilt));
}

std::unique_ptr<Term> make_reciprocal(const Potential& potential, const Bodies& bodies,
                                      const Sites& sites) {
    size_t most_sites = 0;
    for (const auto& kind : potential.kinds) most_sites = std::max(most_sites, kind.size());
    // Sites of one body are kept apart: spreading onto points that were just written stalls.
    std::vector<Source> sources;
    for (size_t slot = 0; slot < most_sites; ++slot)
        for (int body = 0; body < bodies.size(); ++body) {
            const auto& kind = potential.kinds[bodies.kind[body]];
            if (slot < kind.size() && kind[slot].charge != 0)
                sources.push_back({sites.first[body] + static_cast<int>(slot), kind[slot].charge,
                                   bodies.role[body] >= 0});
        }
    if (sources.empty() || potential.reciprocal == Reciprocal::none) return nullptr;
    if (potential.reciprocal == Reciprocal::direct)
        return std::make_unique<ReciprocalTerm<DirectSum>>(potential, std::move(sources));
    if (potential.spline_order == 8)
        return std::make_unique<ReciprocalTerm<Mesh8>>(potential, std::move(sources));
    return std::make_unique<ReciprocalTerm<Mesh6>>(potential, std::move(sources));
}

}  // namespace h4d
