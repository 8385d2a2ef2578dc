// One flexible molecule in vacuum, and two ways to draw its conformations.
// hoomd_h4d/builtin/conformers/conformations.py sets them up and chooses between them.
#pragma once
#include <cstdint>
#include <random>
#include <tuple>

#include "bonded/constraints.h"

namespace h4d {

// Four sites whose signed volume stays positive.
using Hand = std::array<int, 4>;
// Four sites whose torsion stays between two angles. The second is the larger, and may exceed pi.
using Well = std::tuple<std::array<int, 4>, double, double>;

// The inner energy, in double precision and with no periodic images.
class LoneMolecule {
  public:
    LoneMolecule(Topology topology, const std::vector<double>& masses, std::vector<Hand> hands,
                 std::vector<Well> wells);

    size_t size() const { return inverse_mass.size(); }
    // This first puts any virtual sites in their places.
    double energy(Points& position) const;
    // Likewise. Returns the energy too.
    double forces(Points& position, Points& force) const;
    bool is_its_isomer(const Points& position) const;

    const std::vector<double> inverse_mass;
    const Constraints constraints;

  private:
    Topology topology_;
    std::vector<Hand> hands_;
    std::vector<Well> wells_;
};

class Dice {
  public:
    explicit Dice(std::uint64_t seed) : engine_(seed) {}

    double uniform() { return static_cast<double>(engine_() >> 11) * 0x1p-53; }
    Vec3 normal() { return {normal_(engine_), normal_(engine_), normal_(engine_)}; }
    bool accepts(double log_odds) { return uniform() < std::exp(log_odds); }

  private:
    std::mt19937_64 engine_;
    std::normal_distribution<double> normal_;
};

// A density that is constant in each of many equal cells, and lies above the one it stands for.
class Envelope {
  public:
    Envelope(double low, double high, std::vector<double> log_heights);

    // Adds ln of the height there to `log_height`.
    double draw(Dice& dice, double& log_height) const;

  private:
    double low_, width_;
    std::vector<double> log_heights_, running_;
};

// How a site is put beside its parent: at a length, at an angle to `second`, and at a torsion with
// `third`. Where there is no such site (-1), any fixed direction serves.
struct Graft {
    int site, parent, second, third;
    std::shared_ptr<const Envelope> length, angle, torsion;
};

// Rejection sampling, which is exact. `floor` lies below all the terms that no envelope holds.
struct Growth {
    std::vector<Graft> grafts;
    double kT, floor;

    // Grows a candidate round a first site at the origin, and returns ln of the odds of keeping it.
    double propose(const LoneMolecule&, Dice&, Points& position) const;
    void draw(const LoneMolecule&, Dice&, Points& position) const;
};

// Turns the sites beyond a link, which no ring holds, as one piece round the site `pivot`.
struct Turn {
    int pivot, tip;
    bool bends;  // about any axis, and not about the link
    std::vector<int> moved;
};

// A Markov chain, for molecules that rejection would never finish. A sweep has a trajectory of
// hybrid Monte Carlo, and turns by any angle, which no torsional barrier hinders. A ring crosses
// its barriers in a trajectory that is heated and cooled again (Neal, 2011).
struct ConformerChain {
    std::vector<Turn> turns;
    double kT, dt;
    int steps, heated_steps;

    // Returns how many of the plain trajectories were kept.
    int sweep(const LoneMolecule&, int sweeps, Dice&, Points& position) const;
};

}  // namespace h4d
