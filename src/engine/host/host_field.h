// The energy of one site in a host, on a grid. It serves what need not be exact: the forces of a
// flight, and the choice among the places of a trial.
//
// A cubic B-spline interpolates ln(U - floor). That stays smooth where U rises into a core.
#pragma once
#include <memory>
#include <vector>

#include "system/potential.h"
#include "system/tilt.h"

namespace h4d {

class HostField {
  public:
    // Of a class of pair forces or, for class 0, of a unit charge in the real-space term.
    // Closer than `core` to an atom the energy is softened.
    HostField(const Potential& potential, int pair_class, std::array<int, 3> points, double core,
              double kT);

    double energy(const Vec3& point) const;
    Vec3 force(const Vec3& point) const;

    const int pair_class;

  private:
    struct Stencil;

    void to_coefficients(std::vector<double>& values) const;
    Stencil stencil(const Vec3& point) const;

    std::array<int, 3> n_;
    Vec3 per_length_;
    Tilt tilt_;
    std::vector<float> coefficients_;  // with three more along each axis, so that none wraps
    double floor_;
};
using HostFields = std::vector<std::shared_ptr<const HostField>>;

inline const HostField* field_of(const HostFields& fields, int pair_class) {
    for (const auto& field : fields)
        if (field->pair_class == pair_class) return field.get();
    return nullptr;
}

}  // namespace h4d
