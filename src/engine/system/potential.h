// The potential, as plain data. hoomd_h4d/builtin/potential.py fills it in.
#pragma once
#include <array>
#include <memory>
#include <optional>
#include <stdexcept>
#include <vector>

#include "../../physics/slit.h"
#include "system/curves.h"
#include "system/vec3.h"

namespace h4d {

// The simulation cannot go on: it blew up, or its box collapsed.
struct Unstable : std::runtime_error {
    using std::runtime_error::runtime_error;
};

struct Site {
    Vec3 offset;
    int pair_class;  // 0 has no pair force but Coulomb's
    double charge;   // times the square root of Coulomb's constant
};

// Lennard-Jones, unless there are curves.
struct PairForces {
    double cutoff = 0;
    double switch_on = 0;  // from where Lennard-Jones's term fades, unless it is 0
    int classes = 1;
    std::vector<double> c6, c12;  // by pair of classes, as is `curve`
    std::vector<int> curve;
    std::shared_ptr<const Curves> curves;
};

// u / (q q') = 1 / R - smooth_energy(t) + force_shift R, which is 0 at the cutoff, and
// F / (q q' R) = 1 / R^3 - smooth_force(t) - force_shift / R.
// The polynomials are in t = 2 R^2 / range - 1, lowest power first.
// No pair acts beyond the range. Pairs of molecules may leave out those beyond `sure_reach`.
struct RealSpace {
    double cutoff = 0, range = 1, sure_reach = 0, force_shift = 0;
    std::vector<double> smooth_energy, smooth_force;
};
// The lengths of smooth_force that have a kernel.
inline constexpr std::array<unsigned, 3> kForceTerms = {5, 10, 16};

// The Fourier transform of the cloud that screens each charge, at wave numbers `step` apart.
struct Cloud {
    double step = 0;
    std::vector<double> transform;
};

enum class Reciprocal { none, mesh, direct };

// Walls at z = -width / 2 and width / 2.
struct Slit {
    double width = 0;
    std::vector<std::vector<NineThree>> by_site;  // of each kind
    std::array<double, 2> surface_charge{};       // in the unit of a site's charge
};

struct Host;
struct Surroundings;

struct Potential {
    std::vector<std::vector<Site>> kinds;
    PairForces pairs;
    RealSpace real_space;
    Reciprocal reciprocal = Reciprocal::none;
    double kappa = 0;
    std::shared_ptr<const Cloud> cloud;  // in place of the Gaussian that kappa gives
    int spline_order = 6;                // or 8
    std::array<int, 3> modes{};          // mesh points or wave numbers along each axis
    // One curve: minus the reciprocal term between two unit charges. A reaction field has none.
    std::shared_ptr<const Curves> excluded_pair;
    std::optional<Slit> slit;
    std::shared_ptr<const Host> host;                  // then the box cannot change
    std::shared_ptr<const Surroundings> surroundings;  // the same, and there is no energy
};

// One point of a flight, as in hoomd_h4d.moves.path.Path.
struct PathPoint {
    const double* altitude = nullptr;  // by flyer
    double pair_scale = 1, real_charge = 1, mesh_charge = 1, mesh_scale = 1;
};

}  // namespace h4d
