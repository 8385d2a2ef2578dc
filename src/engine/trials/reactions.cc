// A walker's reactions. Each stage is made at once, and a rejection takes them all back.
#include <cmath>

#include "trials/instant.h"

namespace h4d {

// The work is that of this direction, and not yet signed as the forward one.
Walker::Work Walker::react(const Reaction& reaction, bool forward, Steps& steps, Random random) {
    const auto [leaving, coming] = forward ? std::pair{reaction.removes, reaction.adds}
                                           : std::pair{reaction.adds, reaction.removes};
    Work total{Outcome::flown};
    const auto goes_on = [&](const Work& stage, int sign) {
        total = {stage.outcome, total.beta_work + sign * stage.beta_work,
                 total.beta_energy + sign * stage.beta_energy};
        if (stage.outcome != Outcome::flown) undo(steps), steps.clear();
        return stage.outcome == Outcome::flown;
    };
    Group group;
    if (leaving >= 0) {
        Proposal& proposal = proposals_[leaving];
        if (!proposal.pick(group, energy_.count(species_[leaving].kinds.back()), random))
            return {Outcome::empty};
        if (proposal.excludes(group)) return {Outcome::excluded};
        make({group, -1}, steps);
        if (!goes_on(work(leaving, group, place(leaving, group, false, random)), -1)) return total;
    }
    if (!reaction.changes.empty() && !goes_on(change(reaction, forward, steps, random), 1))
        return total;
    if (coming >= 0 && goes_on(try_place(coming, group, random), 1)) {
        for (Placed& body : group) body.id = next_id_++;
        make({group, 1}, steps);
    }
    return total;
}

// Each partner is taken out before the next is picked, and then all come back in their new forms.
Walker::Work Walker::change(const Reaction& reaction, bool forward, Steps& steps, Random random) {
    Group old, made;
    std::vector<int> products;
    double log_ratio = 0;  // of the odds of this choice and of the one that undoes it
    for (const auto& [before, after, same_shape] : reaction.changes) {
        const int from = forward ? before : after, to = forward ? after : before;
        if (census_[from].empty()) return {Outcome::empty};
        log_ratio -= std::log(census_[from].size());
        const auto [first, place] = census_[from][random.below(census_[from].size())];
        const Partner& product = reactions_.partners[to];
        Group own;
        for (size_t i = 0; i < product.kinds[place].size(); ++i) {
            own.push_back(bodies_.at(first + product.offsets[place][i]));
            made.push_back(own.back()), made.back().kind = product.kinds[place][i];
            if (!same_shape) made.back().orientation = random.orientation();
        }
        old.insert(old.end(), own.begin(), own.end()), products.push_back(to);
        make({std::move(own), -1}, steps);
    }
    for (auto to = products.begin(); to != products.end(); ++to)
        log_ratio += std::log(census_[*to].size() + std::count(to, products.end(), *to));
    const double before = energy_in_place(old),
                 beta_energy = (energy_in_place(made) - before) / kT_;
    if (!std::isfinite(beta_energy))
        return {std::isinf(beta_energy) ? Outcome::excluded : Outcome::blown};
    make({std::move(made), 1}, steps);
    return {Outcome::flown, beta_energy + log_ratio, beta_energy};
}

// Of sites that are out of the box, but still bonded to those in it.
double Walker::energy_in_place(const Group& group) {
    std::vector<ExcludedPair> excluded;
    for (const Placed& body : group)
        for (auto [it, end] = exclusions_.equal_range(body.id); it != end; ++it) {
            const auto [id, share] = it->second;
            const auto fellow = std::find_if(group.begin(), group.end(),
                                             [id = id](auto& other) { return other.id == id; });
            if (fellow == group.end())
                excluded.push_back({&body, &bodies_.at(id), share});
            else if (&body < &*fellow)
                excluded.push_back({&body, &*fellow, share});
        }
    return energy_.of(group, excluded);
}

// As Walker::pool. The further tries all go forward, from the state that has one product fewer.
Walker::Work Walker::pooled_reaction(const Reaction& reaction, bool forward, long tries,
                                     Random random) {
    steps_.clear();
    Work first = react(reaction, forward, steps_, random);
    if (!forward) first.beta_work = -first.beta_work, first.beta_energy = -first.beta_energy;
    if (tries == 1 || !(forward || first.outcome == Outcome::flown)) return first;
    std::vector<double> log_weights;
    std::vector<std::pair<Work, Steps>> flown;
    for (long k = 0; k < tries; ++k) {
        Steps steps = k == 0 ? steps_ : Steps{};
        const Work found = k == 0 ? first : react(reaction, true, steps, random);
        if (found.outcome != Outcome::flown) continue;
        if (k > 0 || forward) undo(steps);
        log_weights.push_back(-found.beta_work);
        if (forward) flown.emplace_back(found, std::move(steps));
    }
    if (log_weights.empty()) return first;
    if (forward) {
        const auto& [found, steps] = flown[random.choice(log_weights)];
        first = found, steps_.clear();
        for (const Step& step : steps) make(step, steps_);
    }
    return {Outcome::flown, std::log(tries) - log_sum_exp(log_weights), first.beta_energy};
}

void Walker::make(Step step, Steps& steps) {
    const auto& [group, sign] = steps.emplace_back(std::move(step));
    put(group, sign);
}

void Walker::undo(const Steps& steps) {
    for (auto step = steps.rbegin(); step != steps.rend(); ++step) put(step->group, -step->sign);
}

void Walker::put(const Group& group, int sign) {
    sign > 0 ? add(group) : remove(group);
    for (const Placed& body : group)
        if (sign > 0)
            bodies_.emplace(body.id, body);
        else
            bodies_.erase(body.id);
}

}  // namespace h4d
