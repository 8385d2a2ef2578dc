// The reciprocal Coulomb term, with the flyers' charges and the whole term scaled along a path.
#include <optional>

#include "direct_sum.h"
#include "mesh.h"
#include "term.h"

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
        if (scale_ != 0) solver(fast_).forces(charges(sites, point), bodies.box, forces_);
    }

    void add_forces_to(Sites& sites) const override {
        if (scale_ == 0) return;
        for (size_t i = 0; i < sources_.size(); ++i)
            sites.force[sources_[i].site] += scale_ * forces_[i];
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        energy.coulomb +=
            point.mesh_scale * solver(precise_).energy(charges(sites, point), bodies.box);
    }

  private:
    // Many calls need only one of the two precisions.
    template <class T>
    Solver<T>& solver(std::optional<Solver<T>>& slot) const {
        return slot ? *slot : slot.emplace(potential_.modes, potential_.kappa);
    }

    const std::vector<Charge>& charges(const Sites& sites, const PathPoint& point) {
        for (size_t i = 0; i < sources_.size(); ++i) {
            const Source& s = sources_[i];
            charges_[i] = {sites.position[s.site], s.charge * (s.flying ? point.mesh_charge : 1)};
        }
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
