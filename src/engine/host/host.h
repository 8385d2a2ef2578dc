// The fixed atoms of a periodic host. They are sorted into cells once, and are no part of the
// bodies, so a call into the engine pays only for the pairs that its guests make with them.
#pragma once
#include "host/host_field.h"
#include "pairs/cell_grid.h"
#include "system/bodies.h"

namespace h4d {

// The atoms that have a weight in one interaction.
struct HostAtoms {
    CellGrid grid, wide;  // the first reaches to the cutoff, and the other has a skin
    // By entry of `grid`, and a vector's width beyond. The fourth number is the weight.
    std::array<std::vector<double>, 4> precise;
    std::vector<float> weight;  // likewise, of `wide`
};

struct Host {
    HostAtoms pairs, charges;
    std::vector<double> amplitudes;  // of its charge, as Spectrum::plane_waves gives them
    Vec3 box;
    Tilt tilt;
    HostFields fields;  // only in a flight's potential
};

// Each of `atoms` is one site, at its centre.
Host make_host(const Potential& potential, const Bodies& atoms);
std::vector<double> charge_amplitudes(const Potential& potential, const Bodies& atoms);
// The pair energy of one site with the host, at the centre of each cell of a grid over the box.
void survey_host(const Potential& potential, int pair_class, std::array<int, 3> cells, float* out);

}  // namespace h4d
