#include "trials/instant.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace h4d {
namespace {

constexpr double kForbidden = 25;  // in kT, as in hoomd_h4d.moves.spaces

// Metropolis' rule, for a work that is signed as an insertion.
double acceptance(bool inserting, double beta_work, double beta_mu) {
    const double gain = beta_mu - beta_work;
    return std::exp(std::min(0.0, inserting ? gain : -gain));
}

std::array<Row, 2> swap_round(std::vector<Walker*>& walkers, long tries, Random random) {
    const int species = static_cast<int>(random.below(walkers.size() - 1));
    Walker *&smaller = walkers[0], *&larger = walkers[1 + species];
    const Row deletion = larger->attempt(species, false, tries, random);
    const Row insertion = smaller->attempt(species, true, tries, random);
    const bool swapped = deletion.beta_work && insertion.beta_work &&
                         random() < acceptance(true, *insertion.beta_work, *deletion.beta_work);
    larger->settle(deletion, swapped), smaller->settle(insertion, swapped);
    if (swapped) std::swap(smaller, larger);
    return {deletion, insertion};
}

}  // namespace

std::shared_ptr<const Shape> Gas::shape(Points arms) const {
    const double energy = molecule->energy(arms) - mean_energy;
    return std::make_shared<Shape>(Shape{anchor, std::move(arms), energy, excluded});
}

std::shared_ptr<const Shape> Gas::draw(Random random) const {
    Dice dice(static_cast<std::uint64_t>(random() * 0x1p53));
    Points arms;
    growth->draw(*molecule, dice, arms);
    return shape(std::move(arms));
}

Walker::Walker(const Potential& potential, bool shifted, CountEnergy by_counts, const Vec3& box,
               const Tilt& tilt, const Group& bodies, const std::vector<Species>& species,
               const Gases& gases, const Reactions& reactions, Exclusions exclusions, double kT,
               double volume, double beta_energy)
    : species_(species),
      gases_(gases),
      reactions_(reactions),
      exclusions_(std::move(exclusions)),
      exchanged_(static_cast<int>(species.size())),
      census_(reactions.partners),
      energy_(potential, shifted, by_counts, box, tilt, bodies),
      kT_(kT),
      volume_(volume),
      beta_energy_(beta_energy) {
    for (const Reaction& one : reactions.all) exchanged_ -= (one.removes >= 0) + (one.adds >= 0);
    for (const Species& one : species) proposals_.emplace_back(one, box, tilt);
    for (size_t i = 0; i < species.size(); ++i)
        if (species[i].aim)
            poses_.try_emplace(i, *species[i].aim, potential, box, tilt)
                .first->second.change(energy_.sites_of(bodies), 1);
    for (const Placed& body : bodies) {
        bodies_.emplace_hint(bodies_.end(), body.id, body);
        next_id_ += body.size(), census_.change(body, 1);
        for (Proposal& proposal : proposals_) proposal.add(body);
    }
}

Row Walker::attempt(int species, bool inserting, long tries, Random random) {
    const int n = count(species);
    Row row{species,        inserting,    n, volume_, {},         false,
            Outcome::empty, beta_energy_, 0, 1.0 * n, 1.0 * n * n};
    const bool reacts = species >= exchanged_;
    Work found{Outcome::excluded};
    if (reacts) {
        found = pooled_reaction(reactions_.all[species - exchanged_], inserting, tries, random);
    } else if (inserting) {
        found = try_place(species, group_, random);
    } else if (!proposals_[species].pick(group_, energy_.count(species_[species].kinds.back()),
                                         random)) {
        return row;
    } else if (!proposals_[species].excludes(group_)) {
        remove(group_);
        found = work(species, group_, place(species, group_, false, random));
        if (found.outcome != Outcome::flown) add(group_);
    }
    if (!reacts && tries > 1 && (inserting || found.outcome == Outcome::flown))
        found = pool(species, inserting, found, tries, random);
    row.outcome = found.outcome, group_beta_energy_ = found.beta_energy;
    if (found.outcome == Outcome::flown) row.beta_work = found.beta_work;
    return row;
}

void Walker::settle(const Row& row, bool accepted) {
    if (!row.beta_work) return;
    if (accepted) beta_energy_ += row.inserting ? group_beta_energy_ : -group_beta_energy_;
    if (row.species >= exchanged_) return accepted ? void() : undo(steps_);
    if (accepted) {
        for (Placed& body : group_)
            if (row.inserting)
                body.id = next_id_++, bodies_.emplace_hint(bodies_.end(), body.id, body);
            else
                bodies_.erase(body.id);
    }
    if (accepted == row.inserting) add(group_);
}

Group Walker::bodies() const {
    Group all;
    for (const auto& [id, body] : bodies_) all.push_back(body);
    return all;
}

// Of a group that is not in the box.
Walker::Work Walker::work(int species, const Group& group, std::optional<double> log_placing) {
    if (!log_placing) return {Outcome::excluded};
    Proposal& proposal = proposals_[species];
    const int others = energy_.count(species_[species].kinds.back());
    const double beta_energy = energy_.of(group) / kT_;
    const double beta_work = beta_energy - (proposal.log_picking(group, others) - *log_placing);
    if (std::isinf(beta_work)) return {Outcome::excluded};
    if (std::isnan(beta_work)) return {Outcome::blown};
    double inner = 0;
    for (const Placed& body : group) inner += body.shape ? body.shape->energy : 0;
    return {Outcome::flown, beta_work, beta_energy + inner / kT_};
}

// An insertion's group gets a place, and a deletion's keeps its own. Returns ln of the density with
// which an insertion would put it there, unless the trial is excluded.
std::optional<double> Walker::place(int species, Group& group, bool inserting, Random random) {
    const Proposal& proposal = proposals_[species];
    const Species& own = species_[species];
    if (own.aim) {
        if (inserting) group.assign(1, {0, own.kinds[0], {}});
        const auto roughly = [&](const Group& posed) -> double {
            if (proposal.excludes(posed)) return INFINITY;
            return energy_.roughly(posed, own.aim->fields, kForbidden * kT_) / kT_;
        };
        return poses_.at(species).choose(group, inserting, roughly, random);
    }
    const int others = energy_.count(own.kinds.back());
    if (inserting) {
        if (!proposal.place(group, others, random)) return std::nullopt;
        for (Placed& body : group) {
            const auto gas = gases_.find(body.kind);
            body.shape = gas == gases_.end() ? nullptr : gas->second.draw(random);
        }
        if (proposal.excludes(group)) return std::nullopt;
    }
    return proposal.log_placing(group, others);
}

Walker::Work Walker::try_place(int species, Group& group, Random random) {
    return work(species, group, place(species, group, true, random));
}

Walker::Work Walker::pool(int species, bool inserting, const Work& first, long tries,
                          Random random) {
    std::vector<double> log_weights, beta_energies;
    Group places, group = group_;
    for (long k = 0; k < tries; ++k) {
        const Work found = k == 0 ? first : try_place(species, group, random);
        if (found.outcome != Outcome::flown) continue;
        log_weights.push_back(-found.beta_work), beta_energies.push_back(found.beta_energy);
        if (inserting) places.insert(places.end(), group.begin(), group.end());
    }
    if (log_weights.empty()) return first;
    const size_t chosen = inserting ? random.choice(log_weights) : 0;
    if (inserting) std::copy_n(&places[chosen * group_.size()], group_.size(), group_.begin());
    return {Outcome::flown, std::log(tries) - log_sum_exp(log_weights), beta_energies[chosen]};
}

int Walker::count(int species) const {
    if (species >= exchanged_)
        return static_cast<int>(census_[reactions_.all[species - exchanged_].product].size());
    const auto& kinds = species_[species].kinds;
    long units = std::numeric_limits<int>::max();
    for (int kind : kinds)
        units = std::min(units, energy_.count(kind) / std::count(kinds.begin(), kinds.end(), kind));
    return static_cast<int>(units);
}

void Walker::add(const Group& group) {
    energy_.add(group);
    for (const Placed& body : group) census_.change(body, 1);
    for (auto& [species, poses] : poses_) poses.change(energy_.sites_of(group), 1);
    for (Proposal& proposal : proposals_)
        for (const Placed& body : group) proposal.add(body);
}

void Walker::remove(const Group& group) {
    energy_.remove(group);
    for (const Placed& body : group) census_.change(body, -1);
    for (auto& [species, poses] : poses_) poses.change(energy_.sites_of(group), -1);
    for (Proposal& proposal : proposals_)
        for (const Placed& body : group) proposal.remove(body);
}

std::vector<Row> exchange(Walker& walker, const std::vector<double>& beta_mu, long rows, long span,
                          Random random) {
    const auto trial = [&] {
        const int species = static_cast<int>(random.below(beta_mu.size()));
        Row row = walker.attempt(species, random() < 0.5, 1, random);
        row.accepted =
            row.beta_work && random() < acceptance(row.inserting, *row.beta_work, beta_mu[species]);
        walker.settle(row, row.accepted);
        return row;
    };
    std::vector<Row> log(rows);
    for (Row& first : log) {
        first = trial();
        double tried = 1, accepted = first.accepted;
        for (long k = 1; k < span; ++k)
            if (const Row row = trial(); row.species == first.species) {
                ++tried, accepted += row.accepted;
                first.span_n += row.span_n, first.span_n2 += row.span_n2;
            }
        first.span_acceptance = accepted / tried, first.span_n /= tried, first.span_n2 /= tried;
    }
    return log;
}

std::vector<Row> measure(std::vector<Walker*>& walkers, long rows, long span, Random random) {
    std::vector<Row> log;
    for (long done = 0; done < rows; done += 2) {
        for (const Row& row : swap_round(walkers, span - span / 2, random)) log.push_back(row);
        for (long k = 0; k < span / 2; ++k) swap_round(walkers, 1, random);
    }
    return log;
}

}  // namespace h4d
