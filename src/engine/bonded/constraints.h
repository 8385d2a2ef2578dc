// Distance constraints between point masses, by SHAKE and RATTLE.
#pragma once
#include <vector>

#include "system/topology.h"

namespace h4d {

using Points = std::vector<Vec3>;

class Constraints {
  public:
    // A site with an inverse mass of 0 stays where it is. A pair of two such is left out.
    Constraints(std::vector<SitePair> pairs, std::vector<double> inverse_mass);

    // Moves `position` along the arms of `before` until each has its length. False if it cannot.
    bool shake(const Points& before, Points& position) const;
    // Takes out of `momentum` what would change a length.
    bool rattle(const Points& position, Points& momentum) const;
    // A free drift that keeps the lengths. `before` is scratch. What `momentum` then has along the
    // arms changes no later drift, so one `rattle` at the end of a trajectory is enough.
    bool drift(double dt, Points& position, Points& momentum, Points& before) const;
    // ln sqrt(det Z), where Z = G M^-1 G^T is scaled to a unit diagonal. So it is at most 0.
    //
    // This is how constrained MD weighs a conformation, compared with infinitely stiff springs
    // (Fixman, 1974).
    double log_metric(const Points& position) const;

    bool empty() const { return pairs_.empty(); }

  private:
    struct Pair {
        int a, b;
        double length2, reduced_mass;
    };

    // Calls `mend` on the pairs of each cluster, until it finds them all in order.
    template <class Mend>
    bool iterate(Mend mend) const;

    std::vector<Pair> pairs_;   // cluster by cluster. Two clusters share no site.
    std::vector<size_t> ends_;  // of the clusters
    std::vector<double> inverse_mass_;
};

}  // namespace h4d
