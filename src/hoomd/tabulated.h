// A pair evaluator that reads its force from a table, on the CPU and on a GPU.
#pragma once

#include <hoomd/ManagedArray.h>

#ifndef __HIPCC__
#include <pybind11/numpy.h>
#endif

#include "point.h"

namespace h4d {

// The force F is linear between evenly spaced knots from r_min to r_max, and U holds the energy at
// those knots. Between them the energy is the force's exact integral. Below r_min the force is
// core_force. With ByCharge, both are multiplied by the two charges.
//
// HOOMD-blue's own table spreads its knots up to the cutoff, which an altitude would stretch.
template <bool ByCharge>
class Tabulated {
  public:
    struct param_type {
        Scalar r_min = 0, r_max = 0, core_force = 0;
        hoomd::ManagedArray<Scalar> energy, force;

        H4D_DEVICE void load_shared(char*&, unsigned int&) {}
        H4D_HOST_DEVICE void allocate_shared(char*&, unsigned int&) const {}
#ifndef __HIPCC__
        param_type() = default;
        param_type(pybind11::dict values, bool managed)
            : r_min(values["r_min"].cast<Scalar>()),
              r_max(values["r_max"].cast<Scalar>()),
              core_force(values["core_force"].cast<Scalar>()),
              energy(column(values["U"], managed)),
              force(column(values["F"], managed)) {
            if (force.size() < 2 || force.size() != energy.size()) {
                throw std::invalid_argument("A table needs U and F at two knots or more.");
            }
        }

        pybind11::dict asDict() const {
            using namespace pybind11::literals;
            return pybind11::dict("r_min"_a = r_min, "r_max"_a = r_max, "core_force"_a = core_force,
                                  "U"_a = Column(energy.size(), energy.get()),
                                  "F"_a = Column(force.size(), force.get()));
        }

      private:
        using Column = pybind11::array_t<Scalar, pybind11::array::c_style>;

        static hoomd::ManagedArray<Scalar> column(const pybind11::object& given, bool managed) {
            const auto values = given.cast<Column>();
            hoomd::ManagedArray<Scalar> copy(static_cast<unsigned int>(values.size()), managed);
            std::copy_n(values.data(), values.size(), copy.get());
            return copy;
        }
#endif
    };

    H4D_DEVICE Tabulated(Scalar r_squared, Scalar cutoff_squared, const param_type& params)
        : m_r_squared(r_squared), m_cutoff_squared(cutoff_squared), m_table(params) {}

    H4D_DEVICE static bool needsCharge() { return ByCharge; }
    H4D_DEVICE void setCharge(Scalar qi, Scalar qj) { m_charges = qi * qj; }

    H4D_DEVICE bool evalForceAndEnergy(Scalar& force_over_r, Scalar& energy, bool) {
        const param_type& table = m_table;
        if (m_r_squared >= m_cutoff_squared || m_r_squared >= table.r_max * table.r_max) {
            return false;
        }
        const Scalar r = hoomd::fast::sqrt(m_r_squared);
        Scalar force = table.core_force;
        if (r < table.r_min) {
            energy = table.energy[0] + force * (table.r_min - r);
        } else {
            const unsigned int bins = table.force.size() - 1;
            const Scalar width = (table.r_max - table.r_min) / bins, x = (r - table.r_min) / width;
            const unsigned int bin = x < bins ? static_cast<unsigned int>(x) : bins - 1;
            force = table.force[bin] + (x - bin) * (table.force[bin + 1] - table.force[bin]);
            energy = table.energy[bin] - (table.force[bin] + force) / 2 * (x - bin) * width;
        }
        force_over_r = r > 0 ? m_charges * force / r : 0;
        energy *= m_charges;
        return true;
    }

    H4D_DEVICE Scalar evalPressureLRCIntegral() { return 0; }
    H4D_DEVICE Scalar evalEnergyLRCIntegral() { return 0; }

#ifndef __HIPCC__
    static std::string getName() { return ByCharge ? "tabulated_by_charge" : "tabulated"; }
    std::string getShapeSpec() const { throw std::runtime_error("A table defines no shape."); }
#endif

  private:
    Scalar m_r_squared, m_cutoff_squared, m_charges = 1;
    const param_type& m_table;
};

}  // namespace h4d
