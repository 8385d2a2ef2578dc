// A pair interaction with its lists. They pair groups of S sites of one body, so that a water's
// three charges share one look-up. A group's first site stands for it in the lists.
#include <cmath>

#include "pairs/packed_sites.h"
#include "pairs/pair_kernels.h"
#include "system/term.h"

namespace h4d {
namespace {

template <int S, class Interaction>
class PairTerm final : public Term {
  public:
    PairTerm(Interaction interaction, const Potential& potential, const Bodies& bodies,
             const Sites& sites)
        : interaction_(std::move(interaction)),
          groups_(S, potential, bodies, sites, Interaction::weight) {
        for (auto [a, b] : sites.topology.exclusions)
            if (groups_.of_site[a] >= 0 && groups_.of_site[b] >= 0)
                list_.exclude(groups_.of_site[a], groups_.of_site[b]);
        const double cutoff = interaction_.cutoff();
        reach_ = std::max(cutoff, interaction_.sure_reach() + 2 * groups_.extent);
        // A skin balances the cost of renewing a list against that of its extra pairs. Groups are
        // sifted at every step, so what they leave out depends on nothing but the positions.
        const double scale = std::min(std::sqrt(sites.stride * cutoff), cutoff / 2);
        skin_ = S == 1 ? scale : 0;
        wide_skin_ = std::min((S == 1 ? 4.2 : 2.5) * scale, cutoff);
    }

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        update(bodies, sites);
        const float* packed = packed_.sites();
        float* forces = packed_.forces();
        const int slabs = static_cast<int>(list_.slabs.size());
        // Clang turns an empty taskloop into billions of tasks, so one slab gets one pass.
        for (int parity = 0; parity < std::min(slabs, 2); ++parity) {
#pragma omp taskloop default(shared) grainsize(1)
            for (int s = parity; s < slabs; s += 2)
                add_forces<S>(interaction_, batches_[s], point, packed, forces);
        }
        for (size_t b = slabs; b < batches_.size(); ++b)
            add_forces<S>(interaction_, batches_[b], point, packed, forces);
        packed_.fold_forces();
    }

    void add_forces_to(Sites& sites) const override { packed_.add_forces_to(sites); }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        update(bodies, sites);
        const double* precise = packed_.precise(sites, bodies.box);
        std::vector<Shifted<double>> parts(batches_.size());
#pragma omp taskloop default(shared) grainsize(1)
        for (size_t b = 0; b < parts.size(); ++b)
            parts[b] = sum_energy<S>(interaction_, batches_[b], point, precise);
        for (const Shifted<double>& part : parts) {
            (kByClass<Interaction> ? energy.lj : energy.coulomb) += part.energy;
            energy.lj_shift += part.shift;
        }
    }

    bool follow(const Potential& potential, const Changed& changed) override {
        renew(interaction_, potential);
        for (const auto& [site, parameters] : changed)
            if (const int group = groups_.of_site[site]; group >= 0) {
                Groups::reweigh(&groups_.members[group * S], S, site,
                                Interaction::weight(parameters));
                packed_.reweigh(site, Interaction::weight(parameters));
            }
        return true;
    }

  private:
    // Packs the sites, and renews whichever list could have missed a pair.
    void update(const Bodies& bodies, const Sites& sites) {
        const Vec3& box = bodies.box;
        if (!batches_.empty()) {
            packed_.pack(sites, box);
            if (skin_ > 0 && packed_.holds(sifted_, reach_ + skin_, reach_)) return;
        }
        if (batches_.empty() || !packed_.holds(listed_, reach_ + wide_skin_, reach_ + skin_)) {
            points_.resize(groups_.body.size());
            for (size_t g = 0; g < points_.size(); ++g)
                points_[g] = sites.position[groups_.members[g * S].site];
            list_.build(points_, groups_.body, bodies.role, box, bodies.tilt, reach_ + wide_skin_,
                        4 * S);
            packed_.lay_out(list_.grid, groups_, bodies.role, sites, box);
            packed_.mark(listed_);
        }
        if (skin_ > 0) packed_.mark(sifted_);
        const size_t slabs = list_.slabs.size();
        const float radius = with_rounding_margin(reach_ + skin_, box);
        batches_.resize(slabs + list_.flyers.rows.size());
#pragma omp taskloop default(shared) grainsize(1)
        for (size_t b = 0; b < batches_.size(); ++b) {
            const Rows& rows = b < slabs ? list_.slabs[b] : list_.flyers;
            const size_t first = b < slabs ? 0 : b - slabs;
            sift(rows, first, b < slabs ? rows.rows.size() : first + 1, packed_.sites(), radius,
                 4 * S * list_.grid.entries, 4 * S, batches_[b]);
        }
    }

    Interaction interaction_;
    Groups groups_;
    double reach_, skin_, wide_skin_;  // between the first sites of two groups
    std::vector<Vec3> points_;
    NeighborList list_;
    std::vector<Batch> batches_;  // one for each slab, and then one for each row of flyers
    PackedSites<S> packed_;
    Mark listed_, sifted_;
};

template <class Interaction>
std::unique_ptr<Term> make_pair_term(Interaction interaction, const Potential& potential,
                                     const Bodies& bodies, const Sites& sites) {
    std::vector<int> members;  // by kind
    for (const auto& kind : potential.kinds)
        members.push_back(std::count_if(kind.begin(), kind.end(),
                                        [](auto& site) { return Interaction::weight(site) != 0; }));
    long singles = 0, triples = 0;
    for (int kind : bodies.kind) singles += members[kind], triples += (members[kind] + 2) / 3;
    if (singles == 0) return nullptr;
    if (singles > 2 * triples)
        return std::make_unique<PairTerm<3, Interaction>>(interaction, potential, bodies, sites);
    return std::make_unique<PairTerm<1, Interaction>>(interaction, potential, bodies, sites);
}

}  // namespace

std::unique_ptr<Term> make_pair_forces(const Potential& potential, const Bodies& bodies,
                                       const Sites& sites) {
    return with_pair_forces(potential, [&](auto interaction) {
        return make_pair_term(std::move(interaction), potential, bodies, sites);
    });
}

std::unique_ptr<Term> make_real_space(const Potential& potential, const Bodies& bodies,
                                      const Sites& sites) {
    return with_real_space(potential, [&](auto interaction) {
        return make_pair_term(std::move(interaction), potential, bodies, sites);
    });
}

}  // namespace h4d
