// Forces and energies of a set of bodies, with neighbour lists that never miss a pair.
#pragma once
#include "term.h"

namespace h4d {

class ForceField {
  public:
    // Lists reach `skin` beyond the cutoffs. No result depends on the number of threads.
    ForceField(const Potential& potential, Bodies& bodies, Topology topology, double skin,
               int threads);

    // Sets the bodies' forces and torques, in single precision.
    void compute_forces(const PathPoint& point = {});
    // In double precision. Pairs of still bodies are left out of all but the reciprocal term.
    Energy energy(const PathPoint& point = {});

  private:
    void update();
    bool lists_hold() const;
    template <class Work>
    void for_each_term(Work work);

    const Potential& potential_;
    Bodies& bodies_;
    const double skin_;
    const int threads_;
    Sites sites_;
    std::vector<std::unique_ptr<Term>> terms_;
    double reach_ = 0;
    std::vector<Vec3> listed_position_;
    Vec3 listed_box_;
};

}  // namespace h4d
