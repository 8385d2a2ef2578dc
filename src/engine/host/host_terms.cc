// The pairs between the bodies and a host.
#include "host/host_pairs.h"
#include "pairs/pair_kernels.h"
#include "system/term.h"

namespace h4d {
namespace {

using simd::load;

constexpr double kSkin = 1.0 / 6;  // of the cutoff

template <class Interaction>
HostAtoms sort_atoms(const Potential& potential, const Bodies& atoms, double cutoff) {
    std::vector<Vec3> points;
    std::vector<double> weights;
    for (int i = 0; i < atoms.size(); ++i)
        if (const double weight = Interaction::weight(potential.kinds.at(atoms.kind[i]).at(0)))
            points.push_back(atoms.position[i]), weights.push_back(weight);
    HostAtoms out;
    if (points.empty()) return out;
    CellGrid& grid = out.grid;
    grid.build(points, atoms.box, atoms.tilt, cutoff, true);
    for (auto& numbers : out.precise) numbers.resize(grid.entries + simd::kWidth);
    for (const CellGrid::Run& run : grid.runs)
        for (int i = 0, home = run.home; i < run.count; ++i, ++home) {
            const Vec3 r = points[grid.order[home]] + (grid.wrap[home] + run.image) * atoms.box;
            for (int c = 0; c < 3; ++c) out.precise[c][run.entry + i] = r[c];
            out.precise[3][run.entry + i] = weights[grid.order[home]];
        }
    out.wide.build(points, atoms.box, atoms.tilt, (1 + kSkin) * cutoff, true);
    out.weight.resize(out.wide.entries + simd::kWidth);
    for (const CellGrid::Run& run : out.wide.runs)
        for (int i = 0; i < run.count; ++i)
            out.weight[run.entry + i] = float(weights[out.wide.order[run.home + i]]);
    return out;
}

// The atoms round a point, as seen from it. They never move, so a copy serves while guests stay in
// the skin, and is read far faster than the rows of a grid.
struct Vicinity {
    struct Atoms {
        Triple<Floats> position;
        Floats weight;
    };
    using Scratch = std::array<std::vector<int>, 4>;

    Vec3 centre{NAN, NAN, NAN};
    std::vector<Atoms> atoms;

    void fill(const HostAtoms& host, const Vec3& point, Scratch& packed) {
        const float radius = host.wide.radius();
        size_t count = 0;
        const auto add = [&](const Triple<Floats>& d, Floats weight, simd::Ints near) {
            int added = 0;
            for (int c = 0; c < 4; ++c) {
                if (packed[c].size() < count + simd::kWidth)
                    packed[c].resize(2 * count + simd::kWidth);
                added =
                    simd::compress((simd::Ints)(c < 3 ? d[c] : weight), near, &packed[c][count]);
            }
            count += added;
        };
        const auto search = [&](int vectors, const int* entry, const int* left, const Vec3& from) {
            for (int i = 0; i < vectors; ++i) {
                Triple<Floats> d;
                for (int c = 0; c < 3; ++c)
                    d[c] = load<Floats>(&host.wide.coordinate[c][entry[i]]) - float(from[c]);
                add(d, load<Floats>(&host.weight[entry[i]]),
                    (dot(d, d) < radius * radius) & (lanes<float>() < float(left[i])));
            }
        };
        for_vectors_near<simd::kWidth>(host.wide, centre = point, search);
        atoms.resize((count + simd::kWidth - 1) / simd::kWidth);
        add({simd::splat(radius), simd::splat(radius), Floats{}}, Floats{}, simd::splat(-1));
        for (size_t i = 0; i < atoms.size(); ++i) {
            const auto column = [&](int c) { return load<Floats>(&packed[c][i * simd::kWidth]); };
            atoms[i] = {{column(0), column(1), column(2)}, column(3)};
        }
    }
};

template <class Interaction>
class HostTerm final : public Term {
  public:
    HostTerm(Interaction interaction, const HostAtoms& atoms, const Potential& potential,
             const Bodies& bodies, const Sites& sites)
        : interaction_(std::move(interaction)), atoms_(atoms) {
        for (int body = 0; body < bodies.size(); ++body) {
            const int role = bodies.role[body];
            if (role == kStill) continue;
            int index = sites.first[body];
            for (const Site& site : potential.kinds[bodies.kind[body]]) {
                if (const double weight = Interaction::weight(site)) {
                    const bool central = 2 * dot(site.offset, site.offset) < skin2();
                    if (!central || guests_.empty() || guests_.back().centred_on != body)
                        vicinities_.emplace_back();
                    const HostField* field =
                        role == kMoving ? field_of(potential.host->fields,
                                                   kByClass<Interaction> ? site.pair_class : 0)
                                        : nullptr;
                    guests_.push_back({index, role, central ? body : -1, vicinities_.size() - 1,
                                       weight, Vec3{}, field});
                }
                ++index;
            }
        }
    }

    void compute_forces(const Bodies& bodies, const Sites& sites, const PathPoint& point) override {
        for (Guest& guest : guests_) {
            const Vec3& position = sites.position[guest.site];
            if (guest.field) {
                guest.force =
                    (kByClass<Interaction> ? 1 : guest.weight) * guest.field->force(position);
                continue;
            }
            const Lift lifted = lift<Interaction>(guest.role, kMoving, point);
            guest.force = {};
            if (lifted.scale == 0) continue;
            Vicinity& vicinity = vicinities_[guest.vicinity];
            if (const Vec3 moved = position - vicinity.centre; !(dot(moved, moved) < skin2()))
                vicinity.fill(atoms_,
                              guest.centred_on < 0 ? position : bodies.position[guest.centred_on],
                              scratch_);
            guest.force = force(vicinity, position - vicinity.centre, guest.weight, lifted);
        }
    }

    void add_forces_to(Sites& sites) const override {
        for (const Guest& guest : guests_) sites.force[guest.site] += guest.force;
    }

    void add_energy(const Bodies&, const Sites& sites, const PathPoint& point,
                    Energy& energy) override {
        for (const Guest& guest : guests_) {
            const Lift lifted = lift<Interaction>(guest.role, kMoving, point);
            if (lifted.scale == 0) continue;
            const auto found = site_energy(interaction_, atoms_, sites.position[guest.site],
                                           guest.weight, lifted.height2);
            (kByClass<Interaction> ? energy.lj : energy.coulomb) += lifted.scale * found.energy;
            energy.lj_shift += lifted.scale * found.shift;
        }
    }

    bool follow(const Potential& potential, const Changed& changed) override {
        renew(interaction_, potential);
        for (const auto& [site, parameters] : changed)
            for (Guest& guest : guests_)
                if (guest.site == site) guest.weight = Interaction::weight(parameters);
        return true;
    }

  private:
    struct Guest {
        int site, role;
        int centred_on;  // the sites near a body's centre share its vicinity. For others, -1.
        size_t vicinity;
        double weight;
        Vec3 force;
        const HostField* field;
    };

    double skin2() const { return kSkin * kSkin * interaction_.cutoff() * interaction_.cutoff(); }

    Vec3 force(const Vicinity& vicinity, const Vec3& arm, double weight, const Lift& lifted) const {
        const typename Interaction::Own own[] = {
            interaction_.own(float(weight), float(lifted.scale))};
        const float limit = float(interaction_.cutoff() * interaction_.cutoff());
        const float x = float(arm[0]), y = float(arm[1]), z = float(arm[2]);
        Triple<Floats> push;
        for (const auto& [position, weights] : vicinity.atoms) {
            const Triple<Floats> d{position[0] - x, position[1] - y, position[2] - z};
            const Floats r2 = dot(d, d), lifted2[] = {r2 + float(lifted.height2)};
            Floats over_r[1];
            interaction_.template force<1>(own, weights, lifted2, over_r);
            push += (r2 < limit ? over_r[0] : Floats{}) * d;
        }
        const auto total = simd::sum_each({push[0], push[1], push[2]});
        return {-total[0], -total[1], -total[2]};
    }

    Interaction interaction_;
    const HostAtoms& atoms_;
    std::vector<Guest> guests_;
    std::vector<Vicinity> vicinities_;
    Vicinity::Scratch scratch_;
};

}  // namespace

Host make_host(const Potential& potential, const Bodies& atoms) {
    return {sort_atoms<ClassInteraction>(potential, atoms, potential.pairs.cutoff),
            sort_atoms<CoulombInteraction<kForceTerms[0]>>(potential, atoms,
                                                           potential.real_space.cutoff),
            charge_amplitudes(potential, atoms),
            atoms.box,
            atoms.tilt,
            {}};
}

void survey_host(const Potential& potential, int pair_class, std::array<int, 3> cells, float* out) {
    const HostAtoms& atoms = potential.host->pairs;
    with_pair_forces(potential, [&](const auto& interaction) {
        for (int x = 0; x < cells[0]; ++x)
            for (int y = 0; y < cells[1]; ++y)
                for (int z = 0; z < cells[2]; ++z) {
                    const Vec3 share{(x + 0.5) / cells[0], (y + 0.5) / cells[1],
                                     (z + 0.5) / cells[2]};
                    const auto found =
                        site_energy(interaction, atoms, atoms.grid.at(share), pair_class, 1e-6);
                    *out++ = static_cast<float>(std::min(found.energy + found.shift, 1e30));
                }
    });
}

std::unique_ptr<Term> make_host_pair_forces(const Potential& potential, const Bodies& bodies,
                                            const Sites& sites) {
    if (!potential.host || potential.host->pairs.weight.empty()) return nullptr;
    return with_pair_forces(potential, [&](auto interaction) -> std::unique_ptr<Term> {
        return std::make_unique<HostTerm<decltype(interaction)>>(
            std::move(interaction), potential.host->pairs, potential, bodies, sites);
    });
}

std::unique_ptr<Term> make_host_real_space(const Potential& potential, const Bodies& bodies,
                                           const Sites& sites) {
    if (!potential.host || potential.host->charges.weight.empty()) return nullptr;
    return with_real_space(potential, [&](auto interaction) -> std::unique_ptr<Term> {
        return std::make_unique<HostTerm<decltype(interaction)>>(
            std::move(interaction), potential.host->charges, potential, bodies, sites);
    });
}

}  // namespace h4d
