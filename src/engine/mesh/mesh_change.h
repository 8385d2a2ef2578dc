// The change in the mesh's energy as some charges of one state move, come or go. The state is
// spread once, and each change then costs one transform.
#pragma once
#include <mutex>
#include <variant>

#include "mesh/mesh.h"

namespace h4d {

// Positions are upright.
class MeshChange {
  public:
    MeshChange(const Potential& potential, const Vec3& box, const Tilt& tilt,
               const std::vector<Charge>& charges)
        : mesh_(make(potential, tilt)), box_(box) {
        const auto hold = [&](auto& mesh) {
            mesh.project(charges, box);
            mesh.spectrum().set_host(mesh.spectrum().plane_waves());
        };
        std::visit(hold, mesh_);
    }

    // What these charges would add. One that leaves is given with the other sign.
    double energy(const std::vector<Charge>& charges) {
        const std::lock_guard lock(busy_);
        const auto added = [&](auto& mesh) {
            mesh.project(charges, box_);
            return mesh.spectrum().energy(box_);
        };
        return std::visit(added, mesh_);
    }

  private:
    using AnyMesh = std::variant<Mesh<double, 6>, Mesh<double, 8>>;

    static AnyMesh make(const Potential& p, const Tilt& tilt) {
        if (p.spline_order == 8) return AnyMesh(std::in_place_index<1>, p.modes, p.kappa, tilt);
        return AnyMesh(std::in_place_index<0>, p.modes, p.kappa, tilt);
    }

    AnyMesh mesh_;
    Vec3 box_;
    std::mutex busy_;
};

}  // namespace h4d
