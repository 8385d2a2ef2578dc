// Stretches of trials without a flight. hoomd_h4d.ensembles.stretches.PlainLoop is the reference,
// and a test holds this loop to its chain.
#pragma once
#include "trials/poses.h"
#include "trials/reactions.h"

namespace h4d {

// In the order of hoomd_h4d.moves.trial.Outcome.
enum class Outcome { flown, empty, excluded, blown };

// One row of the log. A trial that has not flown has no work.
struct Row {
    int species;
    bool inserting;
    int n;
    double volume;
    std::optional<double> beta_work;
    bool accepted;
    Outcome outcome;
    double beta_energy;
    double span_acceptance, span_n, span_n2;  // means over the span's trials of this species
};

// The ideal gas of a flexible molecule.
struct Gas {
    int anchor;
    const LoneMolecule* molecule;
    const Growth* growth;
    double mean_energy;
    const bool* excluded;  // by pair of sites

    std::shared_ptr<const Shape> shape(Points arms) const;
    std::shared_ptr<const Shape> draw(Random random) const;
};
using Gases = std::map<int, Gas>;  // by the anchor's kind

// One state, in which units come and go. Its moves are the exchanges, and then the reactions.
class Walker {
  public:
    // The bodies' ids are their rows, and those that are inserted get the next.
    Walker(const Potential& potential, bool shifted, CountEnergy by_counts, const Vec3& box,
           const Tilt& tilt, const Group& bodies, const std::vector<Species>& species,
           const Gases& gases, const Reactions& reactions, Exclusions exclusions, double kT,
           double volume, double beta_energy);

    int moves() const { return exchanged_ + static_cast<int>(reactions_.all.size()); }

    // Pools the works of `tries` places. If the trial has flown, `settle` must follow.
    Row attempt(int species, bool inserting, long tries, Random random);
    void settle(const Row& row, bool accepted);

    // In the order of their ids.
    Group bodies() const;

  private:
    struct Work {
        Outcome outcome;
        double beta_work = 0, beta_energy = 0;
    };

    Work work(int species, const Group& group, std::optional<double> log_placing);
    std::optional<double> place(int species, Group& group, bool inserting, Random random);
    Work try_place(int species, Group& group, Random random);
    Work pool(int species, bool inserting, const Work& first, long tries, Random random);
    int count(int species) const;

    // Bodies that have come, with a sign of 1, or gone.
    struct Step {
        Group group;
        int sign;
    };
    using Steps = std::vector<Step>;

    Work pooled_reaction(const Reaction&, bool forward, long tries, Random random);
    Work react(const Reaction&, bool forward, Steps& steps, Random random);
    Work change(const Reaction&, bool forward, Steps& steps, Random random);
    double energy_in_place(const Group& group);
    void make(Step step, Steps& steps);
    void undo(const Steps& steps);
    void put(const Group& group, int sign);

    void add(const Group& group);
    void remove(const Group& group);

    const std::vector<Species>& species_;
    const Gases& gases_;
    const Reactions& reactions_;
    const Exclusions exclusions_;
    int exchanged_;  // the other species are stages of reactions
    Census census_;
    Steps steps_;  // of the reaction under way
    LocalEnergy energy_;
    std::vector<Proposal> proposals_;
    std::map<int, Poses> poses_;    // by species
    std::map<int, Placed> bodies_;  // by id
    int next_id_ = 0;
    double kT_, volume_, beta_energy_;
    Group group_;  // of the trial under way
    double group_beta_energy_ = 0;
};

// An open run. Each row is the first of `span` trials.
std::vector<Row> exchange(Walker& walker, const std::vector<double>& beta_mu, long rows, long span,
                          Random random);

// A measurement, of the system at N and one replica at N + 1 for each species. Swaps reorder them.
std::vector<Row> measure(std::vector<Walker*>& walkers, long rows, long span, Random random);

}  // namespace h4d
