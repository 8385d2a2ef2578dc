// Pair evaluators, for HOOMD-blue's CPU loop and its GPU kernel alike.
#pragma once

#include <hoomd/md/EvaluatorPairEwald.h>
#include <hoomd/md/EvaluatorPairForceShiftedLJ.h>
#include <hoomd/md/EvaluatorPairLJ.h>
#include <hoomd/md/EvaluatorPairMie.h>
#include <hoomd/md/EvaluatorPairYukawa.h>

#include "point.h"
#include "tabulated.h"

// Every altitude-aware pair potential. The last two stand in for all others.
#define H4D_FOR_EACH_POTENTIAL(DO)                             \
    DO(LJ, hoomd::md::EvaluatorPairLJ)                         \
    DO(ForceShiftedLJ, hoomd::md::EvaluatorPairForceShiftedLJ) \
    DO(Mie, hoomd::md::EvaluatorPairMie)                       \
    DO(Yukawa, hoomd::md::EvaluatorPairYukawa)                 \
    DO(Ewald, hoomd::md::EvaluatorPairEwald)                   \
    DO(Wolf, h4d::Wolf)                                        \
    DO(Tabulated, h4d::Tabulated<false>)                       \
    DO(TabulatedByCharge, h4d::Tabulated<true>)

namespace h4d {

// HOOMD-blue limits a block by the registers of its pair kernel for few types, and then may launch
// the one for many, which can need more. That launch would fail unseen. No kernel has so many
// registers that a block of this size does.
constexpr unsigned int largest_pair_block = 256;

// scale * U(R) with R^2 = r^2 + dw^2, for any evaluator U.
//
// The cutoff is lifted with the distance. So it still applies to r, as the neighbour list assumes,
// and a shifted potential still vanishes there. R dR = r dr, so force / distance needs no change.
template <class Evaluator>
class Lifted {
  public:
    using Flat = typename Evaluator::param_type;

    struct param_type : Flat {
        Scalar dw_squared = 0;
        Scalar scale = 1;
#ifndef __HIPCC__
        param_type() = default;
        param_type(pybind11::dict values, bool managed) : Flat(values, managed) {}
#endif
    };

    H4D_DEVICE Lifted(Scalar r_squared, Scalar cutoff_squared, const param_type& params)
        : m_flat(r_squared + params.dw_squared, cutoff_squared + params.dw_squared, params),
          m_scale(params.scale) {}

    H4D_DEVICE static bool needsCharge() { return Evaluator::needsCharge(); }
    H4D_DEVICE void setCharge(Scalar qi, Scalar qj) { m_flat.setCharge(qi, qj); }

    H4D_DEVICE bool evalForceAndEnergy(Scalar& force_over_r, Scalar& energy, bool shift) {
        if (m_scale == 0 || !m_flat.evalForceAndEnergy(force_over_r, energy, shift)) return false;
        force_over_r *= m_scale;
        energy *= m_scale;
        return true;
    }

    H4D_DEVICE Scalar evalPressureLRCIntegral() {
        return m_scale * m_flat.evalPressureLRCIntegral();
    }
    H4D_DEVICE Scalar evalEnergyLRCIntegral() { return m_scale * m_flat.evalEnergyLRCIntegral(); }

#ifndef __HIPCC__
    static std::string getName() { return "h4d_" + Evaluator::getName(); }
    std::string getShapeSpec() const { return m_flat.getShapeSpec(); }
#endif

  private:
    Evaluator m_flat;
    Scalar m_scale;
};

// Damped shifted force: U = qi qj [u(r) - u(rc) - u'(rc) (r - rc)], with u = erfc(kappa r) / r.
class Wolf {
  public:
    struct param_type {
        Scalar kappa = 0;

        H4D_DEVICE void load_shared(char*&, unsigned int&) {}
        H4D_HOST_DEVICE void allocate_shared(char*&, unsigned int&) const {}
#ifndef __HIPCC__
        param_type() = default;
        param_type(pybind11::dict values, bool) : kappa(values["kappa"].cast<Scalar>()) {}
        pybind11::dict asDict() const { return pybind11::dict(pybind11::arg("kappa") = kappa); }
#endif
    };

    H4D_DEVICE Wolf(Scalar r_squared, Scalar cutoff_squared, const param_type& params)
        : m_r_squared(r_squared), m_cutoff_squared(cutoff_squared), m_kappa(params.kappa) {}

    H4D_DEVICE static bool needsCharge() { return true; }
    H4D_DEVICE void setCharge(Scalar qi, Scalar qj) { m_charges = qi * qj; }

    H4D_DEVICE bool evalForceAndEnergy(Scalar& force_over_r, Scalar& energy, bool) {
        if (m_r_squared >= m_cutoff_squared || m_charges == 0) return false;
        const Damped here = damped(m_r_squared), edge = damped(m_cutoff_squared);
        force_over_r = m_charges * (here.force - edge.force) / here.r;
        energy = m_charges * (here.energy - edge.energy + edge.force * (here.r - edge.r));
        return true;
    }

    H4D_DEVICE Scalar evalPressureLRCIntegral() { return 0; }
    H4D_DEVICE Scalar evalEnergyLRCIntegral() { return 0; }

#ifndef __HIPCC__
    static std::string getName() { return "wolf"; }
    std::string getShapeSpec() const { throw std::runtime_error("Wolf defines no shape."); }
#endif

  private:
    struct Damped {
        Scalar r, energy, force;
    };

    H4D_DEVICE Damped damped(Scalar r_squared) const {
        const Scalar r = hoomd::fast::sqrt(r_squared);
        const Scalar energy = hoomd::fast::erfc(m_kappa * r) / r;
        const Scalar gaussian = hoomd::fast::exp(-m_kappa * m_kappa * r_squared);
        return {r, energy, (energy + Scalar(M_2_SQRTPI) * m_kappa * gaussian) / r};
    }

    Scalar m_r_squared, m_cutoff_squared, m_kappa, m_charges = 0;
};

}  // namespace h4d
