// One term of the potential. Each holds only the sites that it acts on, so an uncharged particle
// costs the Coulomb terms nothing.
#pragma once
#include <memory>
#include <vector>

#include "system/bodies.h"
#include "system/topology.h"

namespace h4d {

// The sites of all bodies, body by body.
struct Sites {
    std::vector<int> first;  // by body
    std::vector<int> body;
    std::vector<Vec3> position, force;
    Topology topology;
    double stride = 0;  // about the farthest that one goes in a step, which sizes the lists' skins
};

// The sites whose parameters a Blend has changed, and what they have now.
using Changed = std::vector<std::pair<int, Site>>;

struct Energy {
    double lj = 0;        // or the curves in its place; shifted to 0 at the cutoff
    double lj_shift = 0;  // what an unshifted potential adds to that
    double coulomb = 0;   // without the terms within each body, which never change
    double bonded = 0;
};

class Term {
  public:
    virtual ~Term() = default;

    // These two are apart so that terms can compute at once, and then add in a fixed order.
    virtual void compute_forces(const Bodies&, const Sites&, const PathPoint&) = 0;
    virtual void add_forces_to(Sites&) const = 0;
    virtual void add_energy(const Bodies&, const Sites&, const PathPoint&, Energy&) = 0;
    // Returns false if the term must be made anew instead.
    virtual bool follow(const Potential&, const Changed&) { return true; }
};

// Each returns nothing where no site takes part.
std::unique_ptr<Term> make_pair_forces(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_real_space(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_reciprocal(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_host_pair_forces(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_host_real_space(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_walls(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_slab_correction(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_bonds(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_angles(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_torsions(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_torsion_maps(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_inner_pairs(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_inner_coulomb(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_exclusions(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_flying_exclusions(const Potential&, const Bodies&, const Sites&);

}  // namespace h4d
