// The still bodies round a local flight. They and the region's centres are the same for a flight
// and its reverse, so whatever is made from them alone leaves the flight reversible.
#pragma once
#include <optional>

#include "local/far_field.h"
#include "system/term.h"

namespace h4d {

// Distances from the nearest centre.
struct Shells {
    double moving;   // few sites that move go beyond this
    double pairs;    // still bodies within this act pair by pair
    double charges;  // the same for their charges
    double far;      // where the field of the other charges has faded out, or 0 to leave them out
    double spacing;  // of the grid that holds that field
};

struct Surroundings {
    // Takes every image of the `still` bodies that lies within the shells. The centres must be
    // each other's nearest images.
    Surroundings(const Potential& potential, const Bodies& places, const Quaternion* orientation,
                 const bool* still, const std::vector<Vec3>& centres, const Shells& shells);

    Vec3 origin;   // of all positions here: the middle of the centres
    double reach;  // no site here is farther from it
    Cluster pairs, charges;
    std::optional<FarField> far;  // with it, Coulomb's law is not split
};

// These take the place of make_pair_forces and make_real_space. They give no energy.
std::unique_ptr<Term> make_all_pair_forces(const Potential&, const Bodies&, const Sites&);
std::unique_ptr<Term> make_all_coulomb(const Potential&, const Bodies&, const Sites&);

}  // namespace h4d
