// CMAP: an energy of the two torsions that five sites in a row make.
//
// A map is one of the `Curves`. Each of its n by n patches is four pieces: the cubics in the second
// torsion that multiply each power of the first. Both torsions run from -pi to pi.
#pragma once
#include "system/topology.h"

namespace h4d {

// The energy of these terms. Their forces are added to `force`, unless that is null.
double torsion_maps(const Topology& topology, const Vec3* position, Vec3* force);

}  // namespace h4d
