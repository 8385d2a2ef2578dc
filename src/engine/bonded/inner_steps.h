// The drift of flexible molecules, with their constraints. It takes several short steps of the
// bonded terms within each step of the other forces, so that a stiff bond does not set the time
// step (Tuckerman, Berne and Martyna, 1992).
#pragma once
#include "bonded/constraints.h"
#include "system/term.h"

namespace h4d {

class InnerSteps {
  public:
    // Takes out of the topology of `sites` those bonds, angles and torsions that join only points,
    // if they need inner steps. Constraints must join points, which lie in whole molecules.
    InnerSteps(const Potential& potential, const Bodies& bodies, Sites& sites);

    // Takes the place of Bodies::drift. Like it, this is reversible and preserves volume.
    void drift(Bodies& bodies, double dt);
    // Takes out of the momenta what would stretch a constraint.
    void rattle(Bodies& bodies);
    void add_energy(const Bodies& bodies, Energy& energy);

  private:
    // Returns whether any has moved since it was last here.
    bool gather(const Bodies& bodies);
    void scatter(Bodies& bodies) const;
    void compute_forces(const Bodies& bodies);

    int steps_;
    Sites own_;  // each is a whole body
    Points momentum_, before_;
    std::optional<Constraints> constraints_;
    std::vector<std::unique_ptr<Term>> terms_;
    bool forces_current_ = false;
};

}  // namespace h4d
