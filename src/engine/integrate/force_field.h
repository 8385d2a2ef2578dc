// Forces and energies of a set of bodies, with neighbour lists that never miss a pair.
#pragma once
#include "bonded/inner_steps.h"
#include "integrate/blend.h"

namespace h4d {

class ForceField {
  public:
    // `stride` is as in Sites. No result depends on the number of threads.
    ForceField(const Potential& potential, Bodies& bodies, Topology topology, double stride,
               int threads);

    // Sets the forces and torques of the bodies that are not still, in single precision.
    void compute_forces(const PathPoint& point = {});
    // In double precision. Pairs of still bodies are left out of all but the reciprocal term.
    Energy energy(const PathPoint& point = {});
    // Takes the place of Bodies::drift. With inner steps, the bonded terms act here instead.
    void drift(double dt) { inner_->drift(bodies_, dt); }
    // Takes out of the momenta what would stretch a constraint. A trajectory must end with it.
    void rattle() { inner_->rattle(bodies_); }

    // Takes the changing bodies to this share of their way.
    void follow(Blend& blend, double share);

  private:
    using Maker = decltype(&make_pair_forces);

    void place_sites();
    template <class Work>
    void for_each_term(Work work);

    const Potential& potential_;
    Bodies& bodies_;
    const int threads_;
    Sites sites_;
    std::optional<InnerSteps> inner_;
    std::vector<std::unique_ptr<Term>> terms_;  // null while a change leaves one no sites
    std::vector<Maker> makers_;                 // by term
    std::vector<int> moving_sites_;
    std::vector<VirtualSite> virtual_sites_;  // numbered by body
    Vec3 placed_box_;                         // when the sites were last placed
};

}  // namespace h4d
