// The two terms of a slit pore: its walls, and the slab correction to the reciprocal term.
#include <cmath>

#include "system/term.h"

namespace h4d {
namespace {

// Like every term, these are periodic in the box, which holds the pore and the vacuum beside it.
double height(const Bodies& bodies, const Sites& sites, int site) {
    return centred(sites.position[site][2], bodies.box[2]);
}

// A term that acts along z on each of its members.
template <class Parameter>
class SlitTerm : public Term {
  public:
    struct Member {
        int site, role;
        Parameter parameter;
        AlongZ result;
    };

    SlitTerm(const Slit& slit, std::vector<Member> members)
        : slit_(slit), members_(std::move(members)) {}

    void add_forces_to(Sites& sites) const override {
        for (const Member& m : members_) sites.force[m.site][2] += m.result.force;
    }

    bool follow(const Potential&, const Changed&) override { return false; }

  protected:
    double total_energy() const {
        double total = 0;
        for (const Member& m : members_) total += m.result.energy;
        return total;
    }

    const Slit& slit_;
    std::vector<Member> members_;
};

class WallTerm final : public SlitTerm<NineThree> {
  public:
    using SlitTerm::SlitTerm;

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        evaluate(bodies, sites, point);
        for (const Member& m : members_)
            if (m.role == kMoving && std::isinf(m.result.energy))
                throw Unstable("a particle went through a wall");
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        evaluate(bodies, sites, point);
        energy.lj += total_energy();
    }

  private:
    void evaluate(const Bodies& bodies, const Sites& sites, const PathPoint& point) {
        for (Member& m : members_) {
            const bool flying = m.role >= 0;
            const double scale = flying ? point.pair_scale : 1;
            const AlongZ full = m.parameter.between(slit_.width, height(bodies, sites, m.site),
                                                    flying ? point.altitude[m.role] : 0);
            m.result = {scale * full.energy, scale * full.force};
        }
    }
};

class SlabTerm final : public SlitTerm<double> {
  public:
    using SlitTerm::SlitTerm;

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        const auto charge = [&](const Member& m) {
            return m.parameter * (m.role >= 0 ? point.mesh_charge : 1);
        };
        const auto [lower, upper] = slit_.surface_charge;
        SlabSum sum{0, 0, product(bodies.box), bodies.box[2], field_between(lower, upper)};
        for (const Member& m : members_)
            sum.charge += charge(m), sum.dipole += charge(m) * height(bodies, sites, m.site);
        for (Member& m : members_) {
            const AlongZ full = sum.on(charge(m), height(bodies, sites, m.site));
            m.result = {point.mesh_scale * full.energy, point.mesh_scale * full.force};
        }
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        compute_forces(bodies, sites, point);
        energy.coulomb += total_energy();
    }
};

}  // namespace

std::unique_ptr<Term> make_walls(const Potential& potential, const Bodies& bodies,
                                 const Sites& sites) {
    if (!potential.slit) return nullptr;
    std::vector<WallTerm::Member> members;
    for (int body = 0; body < bodies.size(); ++body) {
        if (bodies.role[body] == kStill) continue;
        int site = sites.first[body];
        for (const NineThree& wall : potential.slit->by_site.at(bodies.kind[body])) {
            if (wall.epsilon != 0) members.push_back({site, bodies.role[body], wall, {}});
            ++site;
        }
    }
    if (members.empty()) return nullptr;
    return std::make_unique<WallTerm>(*potential.slit, std::move(members));
}

std::unique_ptr<Term> make_slab_correction(const Potential& potential, const Bodies& bodies,
                                           const Sites& sites) {
    if (!potential.slit || potential.reciprocal == Reciprocal::none) return nullptr;
    std::vector<SlabTerm::Member> members;
    for (int body = 0; body < bodies.size(); ++body) {
        int index = sites.first[body];
        for (const Site& site : potential.kinds[bodies.kind[body]]) {
            if (site.charge != 0) members.push_back({index, bodies.role[body], site.charge, {}});
            ++index;
        }
    }
    if (members.empty()) return nullptr;
    return std::make_unique<SlabTerm>(*potential.slit, std::move(members));
}

}  // namespace h4d
