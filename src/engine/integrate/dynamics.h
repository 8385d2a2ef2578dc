// The MD between trials: velocity Verlet, a Langevin thermostat and a Monte Carlo barostat.
//
// Neither of those keeps any state, and both are exact for any N, including 0.
#pragma once
#include <cstdint>
#include <optional>

#include "integrate/force_field.h"

namespace h4d {

// The lengths that the barostat changes: all three alike, x and y apart from z, or z alone.
enum class Coupling { isotropic, semi_isotropic, z };

struct Ensemble {
    double kT, dt, damping;
    std::optional<double> pressure;
    Coupling coupling;
    bool shifted;
    double tail_times_volume;
    std::vector<int> molecule_size;  // by kind, as in hoomd_h4d.system.bodies.Body
};

// Blocks of MD that were kept and undone for the step at an unshifted potential's cutoff.
struct BlockCount {
    long kept = 0, undone = 0;
};

BlockCount advance(Bodies& bodies, ForceField& field, const Ensemble& ensemble, long steps,
                   std::uint64_t seed);

}  // namespace h4d
