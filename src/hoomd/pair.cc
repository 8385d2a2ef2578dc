// Altitude-aware pair forces, and the repair of the tail correction after a change of N.
#include <hoomd/md/PotentialPair.h>
#include <pybind11/stl.h>

#ifdef ENABLE_HIP
#include <hoomd/md/PotentialPairGPU.h>
#endif

#include "kernels.h"
#include "on_path.h"

namespace h4d {
namespace {

namespace md = hoomd::md;

// `Pair` is HOOMD-blue's CPU or GPU pair force.
template <class Evaluator, template <class> class Pair>
class LiftedPair : public OnPath<Pair<Lifted<Evaluator>>> {
  public:
    LiftedPair(const System& system, std::shared_ptr<md::NeighborList> list)
        : OnPath<Pair<Lifted<Evaluator>>>(system, list),
          m_lift(system, "lift", this->m_autotuners) {
#ifdef ENABLE_HIP
        if constexpr (std::is_base_of_v<md::PotentialPairGPU<Lifted<Evaluator>>,
                                        Pair<Lifted<Evaluator>>>)
            limit_blocks();
#endif
    }

  protected:
    void computeForces(uint64_t timestep) override {
        lift_parameters();
#ifdef ENABLE_HIP
        // The host computes the tail correction, from the parameters that a kernel is writing.
        if (this->m_tail_correction_enabled && on_gpu(this->m_sysdef)) {
            if (const hipError_t status = hipDeviceSynchronize(); status != hipSuccess) {
                throw std::runtime_error(hipGetErrorString(status));
            }
        }
#endif
        Pair<Lifted<Evaluator>>::computeForces(timestep);
    }

  private:
    void lift_parameters() {
        const unsigned int types = this->m_pdata->getNTypes();
        const auto flyer_of_type = reading(this->m_sysdef, this->m_flyer_of_type);
        m_lift(types * types, LiftParameters<Evaluator>{this->m_params.data(), flyer_of_type.data,
                                                        types, this->m_point});
    }

#ifdef ENABLE_HIP
    // Replaces HOOMD-blue's autotuner with one that stops at largest_pair_block.
    void limit_blocks() {
        const auto& device = this->m_exec_conf;
        auto sizes = hoomd::AutotunerBase::makeBlockSizeRange(device);
        sizes.erase(std::upper_bound(sizes.begin(), sizes.end(), largest_pair_block), sizes.end());
        const std::shared_ptr<hoomd::Autotuner<2>> tuner(
            new hoomd::Autotuner<2>({sizes, hoomd::AutotunerBase::getTppListPow2(device)}, device,
                                    "pair_" + Lifted<Evaluator>::getName()));
        tuner->setSync(this->m_sysdef->isDomainDecomposed());
        *std::find(this->m_autotuners.begin(), this->m_autotuners.end(), this->m_tuner) = tuner;
        this->m_tuner = tuner;
    }
#endif

    Launcher m_lift;
};

// HOOMD-blue counts the particles of each type once, when the force is made, and offers no way to
// count again. A derived class may name the protected member, and so form a pointer to it.
template <class Evaluator>
struct TailCounts : md::PotentialPair<Evaluator> {
    static void set(md::PotentialPair<Evaluator>& pair, const std::vector<unsigned int>& counts) {
        auto& cached = pair.*(&TailCounts::m_num_particles_by_type);
        if (counts.size() != cached.size()) throw std::invalid_argument("One count for each type.");
        cached = counts;
    }
};

// The step that an unshifted potential makes at its cutoff, and the integral of r^2 U beyond it.
template <class Evaluator>
std::pair<Scalar, Scalar> at_cutoff(const pybind11::dict& values, Scalar cutoff) {
    const typename Evaluator::param_type params(values, false);
    Evaluator evaluator(std::nextafter(cutoff * cutoff, Scalar(0)), cutoff * cutoff, params);
    evaluator.setCharge(1, 1);
    Scalar force_over_r = 0, step = 0;
    evaluator.evalForceAndEnergy(force_over_r, step, false);
    return {step, evaluator.evalEnergyLRCIntegral()};
}

template <class Evaluator, template <class> class Pair>
auto bind_pair(pybind11::module_& module, const std::string& name) {
    return bind_force<LiftedPair<Evaluator, Pair>, md::PotentialPair<Lifted<Evaluator>>>(module,
                                                                                         name)
        .def(pybind11::init<System, std::shared_ptr<md::NeighborList>>());
}

template <class Evaluator>
void bind_potential(pybind11::module_& module, const std::string& name) {
    md::detail::export_PotentialPair<Lifted<Evaluator>>(module, name + "Base");
    bind_pair<Evaluator, md::PotentialPair>(module, name)
        .def_static("at_cutoff", &at_cutoff<Evaluator>);
#ifdef ENABLE_HIP
    bind_pair<Evaluator, md::PotentialPairGPU>(module, name + "GPU");
#endif
}

}  // namespace

void bind_pairs(pybind11::module_& module) {
#define H4D_BIND(name, Evaluator) bind_potential<Evaluator>(module, #name);
    H4D_FOR_EACH_POTENTIAL(H4D_BIND)
    module.def("set_tail_counts", &TailCounts<md::EvaluatorPairLJ>::set);
    module.def("set_tail_counts", &TailCounts<Lifted<md::EvaluatorPairLJ>>::set);
}

}  // namespace h4d
