// The extension module hoomd_h4d.component._hoomd_h4d.
#include <HOOMDVersion.h>
#include <pybind11/stl.h>

#include "on_path.h"

namespace h4d {
namespace {

void set_flyers(hoomd::ForceCompute& force, const std::vector<int>& flyer_of_type) {
    dynamic_cast<PathFollower&>(force).set_flyers(flyer_of_type);
}

void set_point(hoomd::ForceCompute& force, const std::vector<Scalar>& altitude, Scalar real_charge,
               Scalar mesh_scale) {
    if (altitude.size() > max_flyers) throw std::invalid_argument("Too many flyers.");
    Point point;
    std::copy(altitude.begin(), altitude.end(), point.altitude);
    point.real_charge = real_charge;
    point.mesh_scale = mesh_scale;
    dynamic_cast<PathFollower&>(force).set_point(point);
}

// Rank 0's message, on every rank of the partition.
pybind11::bytes broadcast([[maybe_unused]] hoomd::MPIConfiguration& ranks, std::string message) {
#ifdef ENABLE_MPI
    uint64_t size = message.size();
    MPI_Bcast(&size, 1, MPI_UINT64_T, 0, ranks.getCommunicator());
    if (size > INT_MAX) throw std::length_error("The system is too large to broadcast.");
    message.resize(size);
    MPI_Bcast(message.data(), int(size), MPI_BYTE, 0, ranks.getCommunicator());
#endif
    return message;
}

// This rank by itself, for work that the others take no part in.
std::shared_ptr<hoomd::MPIConfiguration> lone_rank() {
#ifdef ENABLE_MPI
    return std::make_shared<hoomd::MPIConfiguration>(MPI_COMM_SELF);
#else
    return std::make_shared<hoomd::MPIConfiguration>();
#endif
}

#ifdef ENABLE_HIP
constexpr bool has_gpu_kernels = true;
#else
constexpr bool has_gpu_kernels = false;
#endif

#ifdef ENABLE_MPI
constexpr bool has_mpi = true;
#else
constexpr bool has_mpi = false;
#endif

// What decides the layout of HOOMD-blue's classes, by the names that it has in hoomd.version.
pybind11::dict built_for() {
    using namespace pybind11::literals;
    return pybind11::dict(
        "version"_a = HOOMD_VERSION,
        "floating_point_precision"_a = std::pair(HOOMD_LONGREAL_SIZE, HOOMD_SHORTREAL_SIZE),
        "mpi_enabled"_a = has_mpi, "gpu_enabled"_a = has_gpu_kernels);
}

}  // namespace
}  // namespace h4d

PYBIND11_MODULE(_hoomd_h4d, module) {
    using namespace h4d;
    pybind11::module_::import("hoomd.md");  // registers the base classes
    module.attr("hoomd_version") = HOOMD_VERSION;
    module.attr("built_for") = built_for();
    module.attr("has_gpu_kernels") = has_gpu_kernels;
    module.attr("max_flyers") = max_flyers;
    module.def("set_flyers", &set_flyers);
    module.def("set_point", &set_point);
    module.def("broadcast", &broadcast);
    module.def("lone_rank", &lone_rank);
    bind_pairs(module);
    bind_reciprocal(module);
    bind_fields(module);
    bind_slit(module);
    bind_dynamics(module);
}
