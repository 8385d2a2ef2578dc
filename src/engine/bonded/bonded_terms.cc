// The terms of a topology: bonds, angles, torsions, inner pairs, and its exclusions' Coulomb term.
#include <algorithm>

#include "bonded/internal_coordinates.h"
#include "bonded/torsion_maps.h"
#include "local/surroundings.h"
#include "system/term.h"

namespace h4d {
namespace {

using simd::Floats;
using simd::Ints;
using simd::kWidth;

// Curves of the coordinate that N sites make.
template <int N>
class LinkTerm : public Term {
  public:
    // Each link's curve is multiplied by its strength.
    LinkTerm(const Curves& curves, std::vector<Link<N>> links, std::vector<double> strengths)
        : curves_(curves),
          links_(std::move(links)),
          strengths_(std::move(strengths)),
          blocks_((links_.size() + kWidth - 1) / kWidth) {
        for (size_t i = 0; i < links_.size(); ++i) {
            const Curves::Span& span = curves.spans.at(links_[i].curve);
            Block& block = blocks_[i / kWidth];
            const int lane = i % kWidth;
            block.first[lane] = span.first;
            block.pieces[lane] = static_cast<float>(span.last - span.first);
            block.low[lane] = static_cast<float>(span.low);
            block.density[lane] = static_cast<float>(span.density());
            block.strength[lane] = static_cast<float>(strengths_[i]);
        }
    }

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        scale_ = scale(point);
        if (scale_ == 0) return;
        for (size_t i = 0; i < links_.size(); ++i)
            for (int k = 0; k < kArms; ++k) {
                const Vec3 d = arm(sites, links_[i], k);
                for (int c = 0; c < 3; ++c)
                    blocks_[i / kWidth].arms[k][c][i % kWidth] = static_cast<float>(d[c]);
            }
        const Brick<float> brick(bodies.box, bodies.tilt);
        for (Block& block : blocks_) pull(block, brick);
    }

    void add_forces_to(Sites& sites) const override {
        if (scale_ == 0) return;
        for (size_t i = 0; i < links_.size(); ++i) {
            Vec3 behind;
            for (int k = 0; k < kArms; ++k) {
                const auto& pulls = blocks_[i / kWidth].pulls[k].v;
                const Vec3 ahead{pulls[0][i % kWidth], pulls[1][i % kWidth], pulls[2][i % kWidth]};
                sites.force[links_[i].site[k]] += behind - ahead;
                behind = ahead;
            }
            sites.force[links_[i].site[kArms]] += behind;
        }
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        const Brick<double> brick(bodies.box, bodies.tilt);
        for (size_t i = 0; i < links_.size(); ++i) {
            Arms<double, kArms> arms;
            for (int k = 0; k < kArms; ++k) {
                arms[k] = arm(sites, links_[i], k);
                if (periodic()) brick.reduce(arms[k]);
            }
            account(energy) += scale(point) * strengths_[i] *
                               curves_.at(links_[i].curve, measure(arms).value).first;
        }
    }

  private:
    static constexpr int kArms = N - 1;

    // A vector of links. Spare lanes have no strength.
    struct Block {
        Ints first{};
        Floats pieces{}, low{}, density{}, strength{};
        Arms<Floats, kArms> arms, pulls;  // a pull is the force on the far end of an arm
    };

    // Whether each arm takes the nearest periodic image.
    virtual bool periodic() const { return true; }
    virtual double scale(const PathPoint&) const { return 1; }
    virtual double& account(Energy& energy) const { return energy.bonded; }

    static Vec3 arm(const Sites& sites, const Link<N>& link, int k) {
        return sites.position[link.site[k + 1]] - sites.position[link.site[k]];
    }

    void pull(Block& block, const Brick<float>& brick) const {
        Arms<Floats, kArms> arms = block.arms;
        if (periodic())
            for (auto& d : arms) brick.reduce(d, [](Floats x) { return simd::nearest_whole(x); });
        const auto [x, gradient] = measure(arms);
        const Floats along = simd::clamp((x - block.low) * block.density, Floats{}, block.pieces);
        const Ints piece = __builtin_convertvector(along, Ints);
        const Floats u = along - __builtin_convertvector(piece, Floats);
        const Floats force =
            static_cast<float>(scale_) * block.strength * curves_.force(block.first + piece, u);
        for (int k = 0; k < kArms; ++k) block.pulls[k] = force * gradient[k];
    }

    const Curves& curves_;
    std::vector<Link<N>> links_;
    std::vector<double> strengths_;
    std::vector<Block> blocks_;
    double scale_ = 1;
};

// Takes excluded pairs back out of the reciprocal term, and so is scaled with it. Wolf's sum needs
// this too: it stands for the whole Ewald sum, with a reciprocal term that is taken to be constant.
class ExclusionTerm final : public LinkTerm<2> {
  public:
    ExclusionTerm(const Curves& curves, std::vector<Link<2>> links, std::vector<double> strengths,
                  bool flying)
        : LinkTerm(curves, std::move(links), std::move(strengths)), flying_(flying) {}

    bool follow(const Potential&, const Changed&) override { return flying_; }

  private:
    double scale(const PathPoint& point) const override {
        return point.mesh_scale * (flying_ ? point.mesh_charge * point.mesh_charge : 1);
    }
    double& account(Energy& energy) const override { return energy.coulomb; }

    bool flying_;
};

class InnerPairTerm final : public LinkTerm<2> {
  public:
    using LinkTerm::LinkTerm;

  private:
    bool periodic() const override { return false; }
    double& account(Energy& energy) const override { return energy.lj; }
};

// One that `sum` computes link by link, in double precision.
template <class Sum>
class ScalarTerm final : public Term {
  public:
    ScalarTerm(Sum sum, double Energy::* account) : sum_(sum), account_(account) {}

    void compute_forces(const Bodies&, const Sites&, const PathPoint&) override {}
    void add_forces_to(Sites& sites) const override { sum_(sites, sites.force.data()); }
    void add_energy(const Bodies&, const Sites& sites, const PathPoint&, Energy& energy) override {
        energy.*account_ += sum_(sites, nullptr);
    }

  private:
    Sum sum_;
    double Energy::* account_;
};

std::unique_ptr<Term> make_excluded(const Potential& potential, const Bodies& bodies,
                                    const Sites& sites, bool flying) {
    if (!potential.excluded_pair) return nullptr;
    const auto charge = [&](int site) {
        const int body = sites.body[site];
        if (flying != (bodies.role[body] >= 0)) return 0.0;
        return potential.kinds[bodies.kind[body]][site - sites.first[body]].charge;
    };
    std::vector<Link<2>> links;
    std::vector<double> strengths;
    for (const auto& pair : sites.topology.exclusions)
        if (const double strength = charge(pair[0]) * charge(pair[1]); strength != 0)
            links.push_back({pair, 0}), strengths.push_back(strength);
    if (links.empty()) return nullptr;
    return std::make_unique<ExclusionTerm>(*potential.excluded_pair, std::move(links),
                                           std::move(strengths), flying);
}

template <int N, class Kind = LinkTerm<N>>
std::unique_ptr<Term> make_links(const Topology& topology, const std::vector<Link<N>>& links) {
    if (links.empty()) return nullptr;
    return std::make_unique<Kind>(*topology.curves, links, std::vector<double>(links.size(), 1));
}

}  // namespace

std::unique_ptr<Term> make_bonds(const Potential&, const Bodies&, const Sites& sites) {
    return make_links(sites.topology, sites.topology.bonds);
}

std::unique_ptr<Term> make_angles(const Potential&, const Bodies&, const Sites& sites) {
    return make_links(sites.topology, sites.topology.angles);
}

std::unique_ptr<Term> make_torsions(const Potential&, const Bodies&, const Sites& sites) {
    return make_links(sites.topology, sites.topology.torsions);
}

std::unique_ptr<Term> make_inner_pairs(const Potential&, const Bodies&, const Sites& sites) {
    return make_links<2, InnerPairTerm>(sites.topology, sites.topology.pairs);
}

std::unique_ptr<Term> make_inner_coulomb(const Potential&, const Bodies&, const Sites& sites) {
    if (sites.topology.coulomb.empty()) return nullptr;
    const auto sum = [](const Sites& all, Vec3* force) {
        return plain_coulomb(all.topology.coulomb, all.position.data(), force);
    };
    return std::make_unique<ScalarTerm<decltype(sum)>>(sum, &Energy::coulomb);
}

std::unique_ptr<Term> make_torsion_maps(const Potential&, const Bodies&, const Sites& sites) {
    if (sites.topology.cmaps.empty()) return nullptr;
    const auto sum = [](const Sites& all, Vec3* force) {
        return torsion_maps(all.topology, all.position.data(), force);
    };
    return std::make_unique<ScalarTerm<decltype(sum)>>(sum, &Energy::bonded);
}

std::unique_ptr<Term> make_exclusions(const Potential& potential, const Bodies& bodies,
                                      const Sites& sites) {
    if (potential.surroundings && potential.surroundings->far) return nullptr;  // nothing is split
    return make_excluded(potential, bodies, sites, false);
}

// A flyer has its whole Coulomb energy among its inner terms, so Wolf's sum owes it nothing.
std::unique_ptr<Term> make_flying_exclusions(const Potential& potential, const Bodies& bodies,
                                             const Sites& sites) {
    if (potential.reciprocal == Reciprocal::none) return nullptr;
    return make_excluded(potential, bodies, sites, true);
}

}  // namespace h4d
