// A pair interaction with its neighbour list. Lists pair groups of S sites of one body, so that a
// water's three charges share one look-up.
#include <cmath>
#include <type_traits>

#include "pair_kernels.h"
#include "term.h"

namespace h4d {
namespace {

using simd::Quad;

struct Member {
    int site;
    double weight;  // 0 fills a group up
};

template <int S, class Interaction>
class PairTerm final : public Term {
  public:
    PairTerm(Interaction interaction, const Potential& potential, const Bodies& bodies,
             const Sites& sites)
        : interaction_(std::move(interaction)) {
        // A list excludes whole groups, so a site with an exclusion gets a group to itself.
        const auto& exclusions = sites.topology.exclusions;
        std::vector<char> alone(sites.body.size());
        for (auto [a, b] : exclusions) alone[a] = alone[b] = true;
        std::vector<int> group(sites.body.size(), -1);
        for (int body = 0; body < bodies.size(); ++body) {
            int index = sites.first[body];
            for (const Site& site : potential.kinds[bodies.kind[body]]) {
                if (const double weight = Interaction::weight(site); weight != 0) {
                    if (alone[index]) close_group();
                    if (members_.size() % S == 0) body_.push_back(body);
                    group[index] = static_cast<int>(members_.size() / S);
                    members_.push_back({index, weight});
                    if (alone[index]) close_group();
                    extent2_ = std::max(extent2_, dot(site.offset, site.offset));
                }
                ++index;
            }
            close_group();
        }
        for (auto [a, b] : exclusions)
            if (group[a] >= 0 && group[b] >= 0) list_.exclude(group[a], group[b]);
    }

    double reach() const override { return interaction_.cutoff() + 2 * std::sqrt(extent2_); }

    void rebuild(const Bodies& bodies, double skin) override {
        centres_.resize(body_.size());
        for (size_t g = 0; g < body_.size(); ++g) centres_[g] = bodies.position[body_[g]];
        list_.build(centres_, body_, bodies.role, bodies.box, bodies.tilt, reach() + skin, 4 * S);
        sorted_.resize(members_.size());
        for (size_t home = 0; home < body_.size(); ++home)
            std::copy_n(&members_[list_.grid.order[home] * S], S, &sorted_[home * S]);
    }

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        pack(bodies.box, sites, home_, packed_);
        forces_.assign(packed_.size(), 0);
        const int slabs = static_cast<int>(list_.slabs.size());
        // Clang turns an empty taskloop into billions of tasks, so one slab gets one pass.
        for (int parity = 0; parity < std::min(slabs, 2); ++parity) {
#pragma omp taskloop default(shared) grainsize(1)
            for (int s = parity; s < slabs; s += 2)
                add_forces<S>(interaction_, list_.slabs[s], point, packed_.data(), forces_.data());
        }
        add_forces<S>(interaction_, list_.flyers, point, packed_.data(), forces_.data());

        home_forces_.assign(home_.size(), 0);
        for (const CellGrid::Run& run : list_.grid.runs) {
            float* to = &home_forces_[4 * S * run.home];
            const float* from = &forces_[4 * S * run.entry];
            for (int i = 0; i < 4 * S * run.count; i += 4)
                simd::add_to(to + i, simd::load<Quad<float>>(from + i));
        }
    }

    void add_forces_to(Sites& sites) const override {
        for (size_t i = 0; i < sorted_.size(); ++i) {
            const float* f = &home_forces_[4 * i];
            sites.force[sorted_[i].site] += Vec3{f[0], f[1], f[2]};
        }
    }

    void add_energy(const Bodies& bodies, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        pack(bodies.box, sites, precise_home_, precise_);
        std::vector<Shifted<double>> parts(list_.slabs.size());
#pragma omp taskloop default(shared) grainsize(1)
        for (size_t s = 0; s < parts.size(); ++s)
            parts[s] = sum_energy<S>(interaction_, list_.slabs[s], point, precise_.data());
        parts.push_back(sum_energy<S>(interaction_, list_.flyers, point, precise_.data()));
        constexpr bool lj = std::is_base_of_v<ClassInteraction, Interaction>;
        for (const Shifted<double>& part : parts) {
            (lj ? energy.lj : energy.coulomb) += part.energy;
            energy.lj_shift += part.shift;
        }
    }

  private:
    void close_group() {
        while (members_.size() % S) members_.push_back({members_.back().site, 0});
    }

    // Lays out (x, y, z, weight) for the sites in the box, then for all entries.
    template <class T>
    void pack(const Vec3& box, const Sites& sites, std::vector<T>& home,
              std::vector<T>& packed) const {
        const CellGrid& grid = list_.grid;
        home.resize(4 * sorted_.size());
        for (size_t i = 0; i < sorted_.size(); ++i) {
            const Vec3 r = sites.position[sorted_[i].site] + grid.wrap[i / S] * box;
            simd::store(&home[4 * i], Quad<T>{T(r[0]), T(r[1]), T(r[2]), T(sorted_[i].weight)});
        }
        packed.resize(4 * S * (grid.entries + simd::kWidth));
        for (const CellGrid::Run& run : grid.runs) {
            const Vec3 shift = run.image * box;
            const Quad<T> offset{T(shift[0]), T(shift[1]), T(shift[2]), 0};
            const T* from = &home[4 * S * run.home];
            T* to = &packed[4 * S * run.entry];
            for (int i = 0; i < 4 * S * run.count; i += 4)
                simd::store(to + i, simd::load<Quad<T>>(from + i) + offset);
        }
        const T far = T(-8 * (reach() + box[2]));  // the rows' padding, beyond every cutoff
        for (size_t i = 4 * S * grid.entries; i < packed.size(); i += 4)
            simd::store(&packed[i], Quad<T>{0, 0, far, 0});
    }

    Interaction interaction_;
    std::vector<int> body_;                 // by group
    std::vector<Member> members_, sorted_;  // S to a group
    std::vector<Vec3> centres_;
    double extent2_ = 0;
    NeighborList list_;
    std::vector<float> home_, packed_, forces_, home_forces_;
    std::vector<double> precise_home_, precise_;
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
