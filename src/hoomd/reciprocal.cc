// The reciprocal Coulomb term on a path: HOOMD-blue's PPPM, or a direct sum.
#include <hoomd/md/PPPMForceCompute.h>
#include <pybind11/stl.h>

#ifdef ENABLE_HIP
#include <hoomd/md/PPPMForceComputeGPU.h>
#endif

#include <array>

#include "ewald_kernels.h"
#include "kernels.h"
#include "on_path.h"

namespace h4d {
namespace {

namespace md = hoomd::md;
using List = std::shared_ptr<md::NeighborList>;
using Group = std::shared_ptr<hoomd::ParticleGroup>;

// Scales the flyers' charges by mesh_charge, and the result by mesh_scale. `Pppm` is HOOMD-blue's
// CPU or GPU class.
//
// The self energy and the rigid bodies' correction are those of the full charges. They exert no
// force, and only a flight, which reads no energy, scales the charges.
template <class Pppm>
class Reciprocal : public OnPath<Pppm> {
  public:
    Reciprocal(const System& system, List list, Group group)
        : OnPath<Pppm>(system, list, group),
          m_scale_charges(system, "scale_charges", this->m_autotuners),
          m_scale_forces(system, "scale_forces", this->m_autotuners) {}

    void computeForces(uint64_t timestep) override {
        if (this->m_point.mesh_scale == 0) {  // between the kicks of a multiple time step
            this->m_force.zeroFill();
            return;
        }
        this->m_nlist->compute(timestep);  // it may move particles, which the swap would not follow
        if (this->m_point.mesh_charge == 1) {
            sum(timestep);
        } else {
            scale_charges();
            const SwappedCharges scaled(this->m_pdata->getCharges(), m_scaled_charge);
            sum(timestep);
        }
        if (this->m_point.mesh_scale != 1) scale_result(this->m_point.mesh_scale);
    }

    // HOOMD-blue's correction for pairs within rigid bodies gathers the whole system.
    void omit_body_correction() { m_corrects_bodies = false; }

  protected:
    void computeBodyCorrection() override {
        if (m_corrects_bodies) Pppm::computeBodyCorrection();
    }

    virtual void sum(uint64_t timestep) {
        // HOOMD-blue would build its mesh and plan its FFT anew, though only two sums depend on N.
        if (this->m_ptls_added_removed && !this->m_need_initialize) {
            this->m_ptls_added_removed = false;
            this->m_q2 = this->getQ2Sum();
            if (this->m_nlist->getFilterBody()) computeBodyCorrection();
        }
        // Every snapshot counts as a new box, and the influence function costs as much as an FFT.
        const hoomd::BoxDim box = this->m_pdata->getGlobalBox();
        if (box == m_last_box) this->m_box_changed = false;
        m_last_box = box;
        Pppm::computeForces(timestep);
    }

  private:
    // Puts other charges in place of the particles' own while it lives.
    class SwappedCharges {
      public:
        SwappedCharges(const hoomd::GPUArray<Scalar>& own, hoomd::GPUArray<Scalar>& other)
            : m_own(const_cast<hoomd::GPUArray<Scalar>&>(own)), m_other(other) {
            m_own.swap(m_other);
        }
        ~SwappedCharges() { m_own.swap(m_other); }

      private:
        hoomd::GPUArray<Scalar>&m_own, &m_other;
    };

    void scale_charges() {
        const System& system = this->m_sysdef;
        const auto& particles = *this->m_pdata;
        reserve(system, m_scaled_charge, particles.getCharges().getNumElements());
        const auto scaled = writing(system, m_scaled_charge);
        const auto charge = reading(system, particles.getCharges());
        const auto position = reading(system, particles.getPositions());
        const auto flyer_of_type = reading(system, this->m_flyer_of_type);
        m_scale_charges(particles.getN() + particles.getNGhosts(),
                        ScaleCharges{scaled.data,
                                     {charge.data, position.data, flyer_of_type.data,
                                      this->m_point.mesh_charge}});
    }

    void scale_result(Scalar scale) {
        const auto force = writing(this->m_sysdef, this->m_force);
        const auto virial = writing(this->m_sysdef, this->m_virial);
        m_scale_forces(this->m_pdata->getN(),
                       ScaleForces{force.data, virial.data, this->m_virial.getPitch(), scale});
        this->m_external_energy *= scale;
        for (Scalar& component : this->m_external_virial) component *= scale;
    }

    bool m_corrects_bodies = true;
    hoomd::BoxDim m_last_box;
    hoomd::GPUArray<Scalar> m_scaled_charge;
    Launcher m_scale_charges, m_scale_forces;
};

// Forces only, for flights. Of PPPM it keeps kappa and the correction for excluded pairs.
template <class Pppm>
class DirectSum : public Reciprocal<Pppm> {
  public:
    DirectSum(const System& system, List list, Group group)
        : Reciprocal<Pppm>(system, list, group),
          m_tabulate(system, "phases", this->m_autotuners),
          m_sum_amplitudes(system, "amplitudes", this->m_autotuners),
          m_sum_forces(system, "wave_forces", this->m_autotuners) {}

    // One of each pair of opposite waves, in units of the reciprocal lattice.
    void set_waves(const std::vector<std::array<int, 3>>& waves) {
        std::vector<int3> indices;
        for (const auto& [x, y, z] : waves) {
            indices.push_back(make_int3(x, y, z));
            m_highest = std::max({m_highest, std::abs(x), std::abs(y), std::abs(z)});
        }
        m_count = static_cast<unsigned int>(waves.size());
        upload(this->m_sysdef, m_index, indices);
        reserve(this->m_sysdef, m_amplitude, m_count);
    }

  protected:
    void sum(uint64_t) override {
        sum_waves();
        if (this->m_nlist->getExclusionsSet()) this->fixExclusions();
    }

  private:
    void sum_waves() {
        const System& system = this->m_sysdef;
        const hoomd::BoxDim box = this->m_pdata->getGlobalBox();
        const unsigned int owned = this->m_pdata->getN();
        reserve(system, m_powers, size_t(3) * this->m_pdata->getMaxN() * (2 * m_highest + 1));
        const auto index = reading(system, m_index);
        const auto powers = writing(system, m_powers);
        const auto position = reading(system, this->m_pdata->getPositions());
        const auto charge = reading(system, this->m_pdata->getCharges());
        const Waves waves{index.data,
                          m_count,
                          m_highest,
                          {basis(box, 0), basis(box, 1), basis(box, 2)},
                          powers.data};

        m_tabulate(owned, TabulatePhases{waves, position.data});
        m_sum_amplitudes(m_count,
                         SumAmplitudes{waves, writing(system, m_amplitude).data, charge.data, owned,
                                       this->m_kappa, box.getVolume()});
        sum_over_ranks(system, m_amplitude, m_count);
        m_sum_forces(owned, SumWaveForces{waves, writing(system, this->m_force).data,
                                          reading(system, m_amplitude).data, charge.data});
    }

    static Scalar3 basis(const hoomd::BoxDim& box, unsigned int axis) {
        const hoomd::vec3<Scalar> b(box.getLatticeVector((axis + 1) % 3));
        const hoomd::vec3<Scalar> c(box.getLatticeVector((axis + 2) % 3));
        return vec_to_scalar3(Scalar(2 * M_PI) / box.getVolume() * cross(b, c));
    }

    hoomd::GPUArray<int3> m_index;
    hoomd::GPUArray<Scalar2> m_powers, m_amplitude;
    unsigned int m_count = 0;
    int m_highest = 0;
    Launcher m_tabulate, m_sum_amplitudes, m_sum_forces;
};

template <class Pppm>
void bind_sums(pybind11::module_& module, const std::string& suffix) {
    bind_force<Reciprocal<Pppm>, Pppm>(module, "Mesh" + suffix)
        .def(pybind11::init<System, List, Group>())
        .def("omit_body_correction", &Reciprocal<Pppm>::omit_body_correction);
    bind_force<DirectSum<Pppm>, Pppm>(module, "DirectSum" + suffix)
        .def(pybind11::init<System, List, Group>())
        .def("set_waves", &DirectSum<Pppm>::set_waves);
}

}  // namespace

void bind_reciprocal(pybind11::module_& module) {
    bind_sums<md::PPPMForceCompute>(module, "");
#ifdef ENABLE_HIP
    bind_sums<md::PPPMForceComputeGPU>(module, "GPU");
#endif
}

}  // namespace h4d
