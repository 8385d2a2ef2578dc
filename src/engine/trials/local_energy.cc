#include "trials/local_energy.h"

#include <unordered_map>

#include "host/host_pairs.h"
#include "mesh/mesh_increments.h"
#include "trials/site_cells.h"

namespace h4d {

using PlacedSites = std::vector<LocalEnergy::PlacedSite>;
using OmittedPairs = std::vector<LocalEnergy::Omitted>;

class LocalTerm {
  public:
    virtual ~LocalTerm() = default;
    // What these sites would add.
    virtual double energy(const PlacedSites&, const OmittedPairs&) = 0;
    // Adds to `total` as for LocalEnergy::roughly.
    virtual void add_roughly(const PlacedSites&, const HostFields&, double /*ceiling*/,
                             double& /*total*/) {}
    // They come if `sign` is 1, and go if it is -1.
    virtual void change(const PlacedSites&, int /*sign*/) {}
};

namespace {

// With the other bodies, with a host, and among the sites themselves and their images.
template <class Interaction>
class LocalPairs final : public LocalTerm {
  public:
    LocalPairs(Interaction interaction, bool shifted, const HostAtoms* host, const Vec3& box,
               const Tilt& tilt, const PlacedSites& sites)
        : interaction_(std::move(interaction)),
          shifted_(shifted),
          host_(host && !host->weight.empty() ? host : nullptr),
          cells_(box, tilt, interaction_.cutoff(),
                 std::count_if(sites.begin(), sites.end(),
                               [](auto& s) { return Interaction::weight(*s.site) != 0; })) {
        change(sites, 1);
    }

    double energy(const PlacedSites& sites, const OmittedPairs& omitted) override {
        double total = 0;
        for (auto own = sites.begin(); own != sites.end(); ++own) {
            const double weight = Interaction::weight(*own->site);
            if (weight == 0) continue;
            cells_.find_near(own->position, near_);
            for (auto other = own; other != sites.end(); ++other) find_images(*own, *other);
            // Excluded sites may overlap, so adding their energy and taking it back would lose
            // every digit of the rest.
            for (const auto& pair : omitted)
                if (pair.own == own->body)
                    near_.drop(pair.r2, Interaction::weight(*pair.other), interaction_.cutoff());
            total += value(near_.take_energy(interaction_, weight));
            if (host_) total += with_host(own->position, weight, false);
        }
        return total;
    }

    void add_roughly(const PlacedSites& sites, const HostFields& fields, double ceiling,
                     double& total) override {
        for (const auto& s : sites)
            if (const double weight = Interaction::weight(*s.site); weight && total < ceiling)
                if (const HostField* field =
                        field_of(fields, kByClass<Interaction> ? s.site->pair_class : 0))
                    total += (kByClass<Interaction> ? 1 : weight) * field->energy(s.position);
        for (const auto& s : sites)
            if (const double weight = Interaction::weight(*s.site); weight && total < ceiling) {
                cells_.find_near(s.position, near_);
                total += near_.take_energy(interaction_, weight).energy;
            }
    }

    void change(const PlacedSites& sites, int sign) override {
        for (const auto& s : sites)
            if (const double weight = Interaction::weight(*s.site)) {
                sign > 0 ? cells_.add(s.position, weight, s.body->id)
                         : cells_.remove(s.position, s.body->id);
                if (host_ && sign < 0) with_host(s.position, weight, true);
            }
    }

  private:
    using Key = std::array<double, 4>;
    struct ByX {
        size_t operator()(const Key& key) const { return std::hash<double>{}(key[0]); }
    };

    double value(Shifted<double> found) const {
        return found.energy + (shifted_ ? 0 : found.shift);
    }

    // A body is tried for deletion many times where it is, so that energy is worth keeping.
    double with_host(const Vec3& point, double weight, bool keep) {
        const Key key{point[0], point[1], point[2], weight};
        if (const auto found = kept_.find(key); found != kept_.end()) return found->second;
        const double energy = value(site_energy(interaction_, *host_, point, weight, 0));
        if (keep) kept_.emplace(key, energy);
        return energy;
    }

    // A body meets only its images, and a site each pair of its own opposite images once.
    void find_images(const LocalEnergy::PlacedSite& own, const LocalEnergy::PlacedSite& other) {
        const double weight = Interaction::weight(*other.site);
        if (weight == 0) return;
        cells_.for_images(other.position - own.position, [&](std::array<int, 3> edges, double r2) {
            constexpr std::array<int, 3> kNone{};
            if (&own == &other ? edges > kNone : own.body != other.body || edges != kNone)
                near_.add_one(r2, weight);
        });
    }

    Interaction interaction_;
    bool shifted_;
    const HostAtoms* host_;
    SiteCells cells_;
    Neighbours near_;
    std::unordered_map<Key, double, ByX> kept_;
};

template <int Order>
class LocalMesh final : public LocalTerm {
  public:
    LocalMesh(const Potential& p, const Vec3& box, const Tilt& tilt, const PlacedSites& sites)
        : tilt_(tilt),
          mesh_(p.modes, p.kappa, box, tilt, charges(sites),
                p.host ? p.host->amplitudes : std::vector<double>{}) {}

    double energy(const PlacedSites& sites, const OmittedPairs&) override {
        return charges(sites).empty() ? 0 : mesh_.energy(charges_);
    }

    void change(const PlacedSites& sites, int sign) override {
        if (!charges(sites).empty()) mesh_.change(charges_, sign);
    }

  private:
    const std::vector<Charge>& charges(const PlacedSites& sites) {
        charges_.clear();
        for (const auto& s : sites)
            if (s.site->charge != 0)
                charges_.push_back({tilt_.upright(s.position), s.site->charge});
        return charges_;
    }

    Tilt tilt_;
    std::vector<Charge> charges_;
    MeshIncrements<Order> mesh_;
};

// The mesh counts the pairs within a flexible molecule. This adds the rest of their Ewald sum, and
// takes away the plain law, which is part of the inner energy.
template <class Interaction>
class LocalInnerCoulomb final : public LocalTerm {
  public:
    LocalInnerCoulomb(Interaction interaction, const Curves& excluded_pair)
        : interaction_(std::move(interaction)), excluded_pair_(excluded_pair) {}

    double energy(const PlacedSites& sites, const OmittedPairs& omitted) override {
        double total = 0;
        for (const auto& [own, one, other, r2] : omitted)
            total += one->charge * other->charge * pair(r2, true);
        for (auto own = sites.begin(); own != sites.end(); ++own) {
            const Placed& body = *own->body;
            if (!body.shape || own->site->charge == 0) continue;
            const int place = own->kind - body.first_kind();
            for (int other = 0; other < place; ++other) {
                const double product = own->site->charge * own[other - place].site->charge;
                const Vec3 d = body.shape->arms[place] - body.shape->arms[other];
                if (product != 0)
                    total += product * pair(dot(d, d), body.shape->excludes(place, other));
            }
        }
        return total;
    }

  private:
    double pair(double r2, bool excluded) const {
        const double r = std::sqrt(r2);
        if (excluded) return excluded_pair_.at(0, r).first;
        if (r >= interaction_.cutoff()) return -1 / r;
        return interaction_.energy(1, simd::splat(1.0), simd::splat(r2)).energy[0] - 1 / r;
    }

    Interaction interaction_;
    const Curves& excluded_pair_;
};

// The walls, and the slab correction.
class LocalSlit final : public LocalTerm {
  public:
    LocalSlit(const Potential& potential, const Vec3& box, const PlacedSites& sites)
        : potential_(potential), slit_(*potential.slit) {
        const auto [lower, upper] = slit_.surface_charge;
        sum_ = {0, 0, product(box), box[2], field_between(lower, upper)};
        change(sites, 1);
    }

    double energy(const PlacedSites& sites, const OmittedPairs&) override {
        double total = 0;
        for (const auto& s : sites) {
            const auto number = s.site - potential_.kinds[s.kind].data();
            total += slit_.by_site[s.kind][number].between(slit_.width, height(s), 0).energy;
        }
        if (potential_.reciprocal == Reciprocal::none) return total;
        const SlabSum before = sum_;
        const double second_moment = second_moment_, energy_before = slab_energy();
        change(sites, 1);
        total += slab_energy() - energy_before;
        sum_ = before, second_moment_ = second_moment;
        return total;
    }

    void add_roughly(const PlacedSites& sites, const HostFields&, double, double& total) override {
        total += energy(sites, {});
    }

    void change(const PlacedSites& sites, int sign) override {
        for (const auto& s : sites) {
            const double q = sign * s.site->charge, z = height(s);
            sum_.charge += q, sum_.dipole += q * z, second_moment_ += q * z * z;
        }
    }

  private:
    // Without the term in the net charge alone, which no trial changes.
    double slab_energy() const {
        const double images = sum_.dipole * sum_.dipole - sum_.charge * second_moment_;
        return 2 * kPi / sum_.volume * images - sum_.field * sum_.dipole;
    }

    double height(const LocalEnergy::PlacedSite& s) const {
        return centred(s.position[2], sum_.length);
    }

    const Potential& potential_;
    const Slit& slit_;
    SlabSum sum_;
    double second_moment_ = 0;
};

template <class Work>
void for_each_kind(const Group& group, Work work) {
    for (const Placed& body : group)
        for (int place = 0; place < body.size(); ++place) work(body.first_kind() + place);
}

template <class Test>
bool any_site(const Potential& potential, Test test) {
    return std::any_of(potential.kinds.begin(), potential.kinds.end(), [&](const auto& sites) {
        return std::any_of(sites.begin(), sites.end(), test);
    });
}

}  // namespace

LocalEnergy::LocalEnergy(const Potential& potential, bool shifted, CountEnergy by_counts,
                         const Vec3& box, const Tilt& tilt, const Group& bodies)
    : potential_(potential), by_counts_(by_counts), volume_(product(box)), brick_(box, tilt) {
    if (potential.reciprocal == Reciprocal::direct)
        throw std::invalid_argument("only a flight uses the direct sum");
    for_each_kind(bodies, [&](int kind) { ++counts_[kind]; });
    const PlacedSites& sites = sites_of(bodies);
    const Host* host = potential.host.get();
    const auto add_pairs = [&](auto interaction, const HostAtoms* atoms) {
        terms_.push_back(std::make_unique<LocalPairs<decltype(interaction)>>(
            std::move(interaction), shifted, atoms, box, tilt, sites));
    };
    if (potential.slit) terms_.push_back(std::make_unique<LocalSlit>(potential, box, sites));
    if (any_site(potential, [](const Site& site) { return site.pair_class != 0; }))
        with_pair_forces(potential, [&](auto pairs) { add_pairs(pairs, host ? &host->pairs : 0); });
    if (!any_site(potential, [](const Site& site) { return site.charge != 0; })) return;
    with_real_space(potential, [&](auto real) { add_pairs(real, host ? &host->charges : 0); });
    if (potential.reciprocal == Reciprocal::none) return;
    with_real_space(potential, [&](auto real) {
        terms_.push_back(
            std::make_unique<LocalInnerCoulomb<decltype(real)>>(real, *potential.excluded_pair));
    });
    if (potential.spline_order == 8)
        terms_.push_back(std::make_unique<LocalMesh<8>>(potential, box, tilt, sites));
    else
        terms_.push_back(std::make_unique<LocalMesh<6>>(potential, box, tilt, sites));
}

LocalEnergy::~LocalEnergy() = default;

double LocalEnergy::of(const Group& group, const std::vector<ExcludedPair>& excluded) {
    double total = 0;
    for_each_kind(group, [&](int own) {
        const double* tail = by_counts_.tail_times_volume + own * potential_.kinds.size();
        double times_volume = 0;
        for (const auto& [kind, count] : counts_) times_volume += 2 * tail[kind] * count;
        for_each_kind(group, [&](int other) { times_volume += tail[other]; });
        total += by_counts_.own[own] + times_volume / volume_;
    });
    omitted_.clear();
    for (const auto& [own, other, share] : excluded) {
        const Site &a = potential_.kinds[own->kind].at(0), &b = potential_.kinds[other->kind].at(0);
        Vec3 d = other->position + other->turn(b.offset) - (own->position + own->turn(a.offset));
        if (share != 0) total += share * a.charge * b.charge / std::sqrt(dot(d, d));
        brick_.reduce(d);
        omitted_.push_back({own, &a, &b, dot(d, d)});
    }
    const PlacedSites& sites = sites_of(group);
    for (auto term = terms_.begin(); term != terms_.end() && !std::isinf(total); ++term)
        total += (*term)->energy(sites, omitted_);
    return total;
}

double LocalEnergy::roughly(const Group& group, const HostFields& fields, double ceiling) {
    const PlacedSites& sites = sites_of(group);
    double total = 0;
    for (const auto& term : terms_) term->add_roughly(sites, fields, ceiling, total);
    return total;
}

int LocalEnergy::count(int kind) const {
    const auto found = counts_.find(kind);
    return found == counts_.end() ? 0 : found->second;
}

const PlacedSites& LocalEnergy::sites_of(const Group& group) {
    sites_.clear();
    for (const Placed& body : group)
        for (int place = 0, kind = body.first_kind(); place < body.size(); ++place, ++kind)
            for (const Site& site : potential_.kinds.at(kind)) {
                const Vec3 arm = body.shape ? body.shape->arms[place] : body.turn(site.offset);
                sites_.push_back({body.position + arm, &site, &body, kind});
            }
    return sites_;
}

void LocalEnergy::change(const Group& group, int sign) {
    for_each_kind(group, [&](int kind) { counts_[kind] += sign; });
    const PlacedSites& sites = sites_of(group);
    for (const auto& term : terms_) term->change(sites, sign);
}

}  // namespace h4d
