#include "integrate/dynamics.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace h4d {
namespace {

// The thermostat and the barostat act once a block, since each costs more than a step.
constexpr long kBlock = 40;

class Sampler {
  public:
    Sampler(Bodies& bodies, ForceField& field, const Ensemble& ensemble, std::uint64_t seed)
        : bodies_(bodies), field_(field), ensemble_(ensemble), random_(seed) {}

    // The exact Ornstein-Uhlenbeck step, on every momentum.
    void thermostat(long steps) {
        const double kept = std::exp(-steps * ensemble_.dt / ensemble_.damping);
        const double variance = (1 - kept * kept) * ensemble_.kT;
        const auto refresh = [&](double& momentum, double inverse_mass) {
            if (inverse_mass > 0)
                momentum = kept * momentum + std::sqrt(variance / inverse_mass) * normal_(random_);
        };
        Rotors& rotors = bodies_.rotors;
        for (int a = 0; a < 3; ++a) {
            for (int i = 0; i < bodies_.size(); ++i)
                refresh(bodies_.momentum[i][a], bodies_.inverse_mass[i]);
            for (int r = 0; r < rotors.size(); ++r)
                refresh(rotors.momentum[a][r], rotors.inverse_moment[a][r]);
        }
        field_.rattle();
    }

    // Forces cannot feel the step at an unshifted cutoff, so MD alone would sample the shifted
    // potential. A Metropolis test on the difference restores the right one.
    bool integrate(long steps) {
        if (ensemble_.shifted) {
            verlet(steps);
            return true;
        }
        const Bodies start = bodies_;
        const double shift = field_.energy().lj_shift;
        verlet(steps);
        if (accept((shift - field_.energy().lj_shift) / ensemble_.kT)) return true;
        bodies_ = start;
        bodies_.reverse();
        return false;
    }

    // Scales the molecules' centres by a symmetric step in ln V. The step's size is itself drawn,
    // from a range that spans water to an ideal gas, so there is nothing to tune.
    void barostat() {
        double count = 1;
        for (int first = 0; first < bodies_.size(); first += molecule_size(first)) ++count;
        const double size = 0.1 * std::pow(20.0, uniform_(random_)) / std::sqrt(count);
        const double step = size * (2 * uniform_(random_) - 1);
        const double before = enthalpy();
        const Bodies start = bodies_;
        stretch_centres(factors_for(step));
        if (accept(count * step - (enthalpy() - before) / ensemble_.kT))
            forces_current_ = false;
        else
            bodies_ = start;
    }

  private:
    int molecule_size(int body) const { return ensemble_.molecule_size[bodies_.kind[body]]; }

    // Along x, y and z, for this step in ln V.
    Vec3 factors_for(double step) {
        if (ensemble_.coupling == Coupling::isotropic) return std::exp(step / 3) * Vec3{1, 1, 1};
        if (ensemble_.coupling == Coupling::z || uniform_(random_) < 0.5)
            return {1, 1, std::exp(step)};
        return {std::exp(step / 2), std::exp(step / 2), 1};
    }

    void stretch_centres(const Vec3& factors) {
        bodies_.stretch(factors);
        const Vec3 back = Vec3{1, 1, 1} / factors;
        for (int first = 0; first < bodies_.size(); first += molecule_size(first)) {
            const int size = molecule_size(first);
            if (size == 1) continue;
            Vec3 *sites = &bodies_.position[first], centre;
            for (int i = 0; i < size; ++i) centre += 1.0 / size * sites[i];
            for (int i = 0; i < size; ++i) sites[i] = centre + back * (sites[i] - centre);
        }
    }

    void verlet(long steps) {
        if (!forces_current_) field_.compute_forces();
        const double dt = ensemble_.dt;
        for (long step = 0; step < steps; ++step) {
            bodies_.kick(step == 0 ? dt / 2 : dt);
            field_.drift(dt);
            field_.compute_forces();
        }
        bodies_.kick(dt / 2);
        field_.rattle();
        forces_current_ = ensemble_.shifted;  // an undone block may bring back stale forces
    }

    double enthalpy() {
        const Energy e = field_.energy();
        const double volume = product(bodies_.box);
        return e.lj + (ensemble_.shifted ? 0 : e.lj_shift) + e.coulomb + e.bonded +
               ensemble_.tail_times_volume / volume + *ensemble_.pressure * volume;
    }

    bool accept(double log_odds) { return uniform_(random_) < std::exp(log_odds); }

    Bodies& bodies_;
    ForceField& field_;
    const Ensemble& ensemble_;
    std::mt19937_64 random_;
    std::normal_distribution<double> normal_;
    std::uniform_real_distribution<double> uniform_;
    bool forces_current_ = false;
};

}  // namespace

BlockCount advance(Bodies& bodies, ForceField& field, const Ensemble& ensemble, long steps,
                   std::uint64_t seed) {
    Sampler sampler(bodies, field, ensemble, seed);
    BlockCount blocks;
    for (long done = 0; done < steps; done += kBlock) {
        const long length = std::min(kBlock, steps - done);
        sampler.thermostat(length);
        ++(sampler.integrate(length) ? blocks.kept : blocks.undone);
        if (ensemble.pressure) sampler.barostat();
    }
    return blocks;
}

}  // namespace h4d
