#include "bonded/lone_molecule.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "bonded/internal_coordinates.h"
#include "bonded/torsion_maps.h"

namespace h4d {
namespace {

constexpr double kNever = -std::numeric_limits<double>::infinity();
constexpr double kHottest = 16;  // times kT

std::vector<double> reciprocals(std::vector<double> values) {
    for (double& value : values) value = value > 0 ? 1 / value : 0;
    return values;
}

Vec3 unit(const Vec3& v) { return 1 / std::sqrt(dot(v, v)) * v; }

// With `Forces`, these are added to `force`.
template <bool Forces, int N>
double sum_links(const Topology& topology, const std::vector<Link<N>>& links,
                 const Points& position, Vec3* force) {
    double total = 0;
    for (const auto& [site, curve] : links) {
        Arms<double, N - 1> arms;
        for (int k = 0; k < N - 1; ++k) arms[k] = position[site[k + 1]] - position[site[k]];
        const auto [x, gradient] = measure(arms);
        const auto [energy, push] = topology.curves->at(curve, x);
        total += energy;
        if constexpr (Forces)
            for (int k = 0; k < N - 1; ++k)
                force[site[k]] += -push * gradient[k], force[site[k + 1]] += push * gradient[k];
    }
    return total;
}

template <bool Forces>
double sum_terms(const Topology& t, const Points& position, Vec3* force) {
    return sum_links<Forces>(t, t.bonds, position, force) +
           sum_links<Forces>(t, t.angles, position, force) +
           sum_links<Forces>(t, t.torsions, position, force) +
           sum_links<Forces>(t, t.pairs, position, force) +
           plain_coulomb(t.coulomb, position.data(), force) +
           torsion_maps(t, position.data(), force);
}

class Walker {
  public:
    Walker(const LoneMolecule& molecule, double kT, Dice& dice, Points& position)
        : molecule_(molecule),
          kT_(kT),
          dice_(dice),
          position_(position),
          energy_(molecule.energy(position)) {}

    void turn(const Turn& turn) {
        const Vec3 pivot = position_[turn.pivot];
        const Vec3 axis = unit(turn.bends ? dice_.normal() : position_[turn.tip] - pivot);
        const double reach = turn.bends ? kPi * std::pow(0.1, dice_.uniform()) : kPi;
        const double angle = reach * (2 * dice_.uniform() - 1);
        const double cosine = std::cos(angle), sine = std::sin(angle);
        trial_ = position_;
        for (int site : turn.moved) {
            const Vec3 d = position_[site] - pivot, along = dot(axis, d) * axis;
            trial_[site] = pivot + along + cosine * (d - along) + sine * cross(axis, d);
        }
        const Constraints& held = molecule_.constraints;
        // A turn about a link changes no angle between links.
        decide(turn.bends ? held.log_metric(trial_) - held.log_metric(position_) : 0);
    }

    // The kinetic energy is raised to `heating` times itself, and then lowered as gradually.
    bool glide(int steps, double dt, double heating) {
        trial_ = position_;
        momentum_.resize(trial_.size());
        for (size_t i = 0; i < trial_.size(); ++i) {
            const double inverse_mass = molecule_.inverse_mass[i];
            momentum_[i] =
                inverse_mass > 0 ? std::sqrt(kT_ / inverse_mass) * dice_.normal() : Vec3{};
        }
        if (!molecule_.constraints.rattle(trial_, momentum_)) return false;
        const double before = kinetic_energy();
        // Half of the heat goes into the potential energy.
        const double factor = std::pow(heating, 1.0 / steps);
        molecule_.forces(trial_, force_);
        for (int step = 0; step < steps; ++step) {
            const double scale = step < steps / 2 ? factor : 1 / factor;
            kick(scale, dt / 2, 1);
            if (!molecule_.constraints.drift(dt, trial_, momentum_, before_) ||
                !std::isfinite(molecule_.forces(trial_, force_)))
                return false;
            kick(1, dt / 2, scale);
        }
        if (!molecule_.constraints.rattle(trial_, momentum_)) return false;
        return decide((before - kinetic_energy()) / kT_);
    }

  private:
    bool decide(double log_odds) {
        if (!molecule_.is_its_isomer(trial_)) return false;
        const double energy = molecule_.energy(trial_);
        if (!dice_.accepts(log_odds + (energy_ - energy) / kT_)) return false;
        position_.swap(trial_), energy_ = energy;
        return true;
    }

    void kick(double scale_before, double dt, double scale_after) {
        for (size_t i = 0; i < trial_.size(); ++i)
            momentum_[i] = scale_after * (scale_before * momentum_[i] + dt * force_[i]);
    }

    double kinetic_energy() const {
        double total = 0;
        for (size_t i = 0; i < momentum_.size(); ++i)
            total += dot(momentum_[i], momentum_[i]) * molecule_.inverse_mass[i];
        return total / 2;
    }

    const LoneMolecule& molecule_;
    const double kT_;
    Dice& dice_;
    Points& position_;
    double energy_;
    Points trial_, before_, momentum_, force_;
};

}  // namespace

LoneMolecule::LoneMolecule(Topology topology, const std::vector<double>& masses,
                           std::vector<Hand> hands, std::vector<Well> wells)
    : inverse_mass(reciprocals(masses)),
      constraints(topology.constraints, inverse_mass),
      topology_(std::move(topology)),
      hands_(std::move(hands)),
      wells_(std::move(wells)) {}

double LoneMolecule::energy(Points& position) const {
    place(topology_.virtual_sites, position.data());
    return sum_terms<false>(topology_, position, nullptr);
}

double LoneMolecule::forces(Points& position, Points& force) const {
    place(topology_.virtual_sites, position.data());
    force.assign(position.size(), {});
    const double energy = sum_terms<true>(topology_, position, force.data());
    spread(topology_.virtual_sites, position.data(), force.data());
    return energy;
}

bool LoneMolecule::is_its_isomer(const Points& position) const {
    const auto has_hand = [&](const Hand& hand) {
        const auto arm = [&](int k) { return position[hand[k]] - position[hand[0]]; };
        return dot(arm(1), cross(arm(2), arm(3))) > 0;
    };
    const auto in_well = [&](const Well& well) {
        const auto& [site, low, high] = well;
        Arms<double, 3> arms;
        for (int k = 0; k < 3; ++k) arms[k] = position[site[k + 1]] - position[site[k]];
        return std::fmod(measure(arms).value - low + 2 * kPi, 2 * kPi) < high - low;
    };
    return std::all_of(hands_.begin(), hands_.end(), has_hand) &&
           std::all_of(wells_.begin(), wells_.end(), in_well);
}

Envelope::Envelope(double low, double high, std::vector<double> log_heights)
    : low_(low), width_((high - low) / log_heights.size()), log_heights_(std::move(log_heights)) {
    const double most = *std::max_element(log_heights_.begin(), log_heights_.end());
    for (double log_height : log_heights_) running_.push_back(std::exp(log_height - most));
    std::partial_sum(running_.begin(), running_.end(), running_.begin());
}

double Envelope::draw(Dice& dice, double& log_height) const {
    const double share = dice.uniform() * running_.back();
    const auto cell =
        std::upper_bound(running_.begin(), running_.end() - 1, share) - running_.begin();
    log_height += log_heights_[cell];
    return low_ + width_ * (cell + dice.uniform());
}

double Growth::propose(const LoneMolecule& molecule, Dice& dice, Points& position) const {
    position.assign(molecule.size(), {});
    double log_height = 0, log_volume = 0;
    for (const Graft& graft : grafts) {
        const Vec3 parent = position[graft.parent];
        const Vec3 back = graft.second < 0 ? Vec3{0, 0, 1} : unit(position[graft.second] - parent);
        Vec3 aside = std::abs(back[0]) < 0.5 ? Vec3{1, 0, 0} : Vec3{0, 1, 0};
        if (graft.third >= 0) aside = position[graft.third] - parent;
        const Vec3 cis = unit(aside - dot(aside, back) * back), gauche = cross(cis, back);
        const double length = graft.length->draw(dice, log_height);
        const double angle = graft.angle->draw(dice, log_height), sine = std::sin(angle);
        const double torsion = graft.torsion->draw(dice, log_height);
        const Vec3 across = std::cos(torsion) * cis + std::sin(torsion) * gauche;
        position[graft.site] = parent + length * (std::cos(angle) * back + sine * across);
        log_volume += std::log(length * length * sine);
    }
    if (!molecule.is_its_isomer(position)) return kNever;
    return log_volume - log_height + (floor - molecule.energy(position)) / kT +
           molecule.constraints.log_metric(position);
}

void Growth::draw(const LoneMolecule& molecule, Dice& dice, Points& position) const {
    for (;;) {
        const double log_odds = propose(molecule, dice, position);
        if (log_odds > 1e-3) throw Unstable("a term of a molecule falls below its table's lowest");
        if (dice.accepts(log_odds)) return;
    }
}

int ConformerChain::sweep(const LoneMolecule& molecule, int sweeps, Dice& dice,
                          Points& position) const {
    Walker walker(molecule, kT, dice, position);
    int kept = 0;
    for (int round = 0; round < sweeps; ++round) {
        for (const Turn& turn : turns) walker.turn(turn);
        if (heated_steps > 0) {
            const double heating = 2 * std::pow(kHottest / 2, dice.uniform());
            walker.glide(2 * (heated_steps / 2), dt * (0.4 + 0.3 * dice.uniform()), heating);
        }
        // A step that varies cannot be in tune with a vibration.
        kept += walker.glide(steps, dt * (0.3 + 0.7 * dice.uniform()), 1);
    }
    return kept;
}

}  // namespace h4d
