// The change in the equilibrium potential as a few bodies come or go, in double precision.
//
// It is the difference of two whole energies to round-off, at a cost that does not grow with N.
#pragma once
#include <map>
#include <memory>

#include "host/host_field.h"
#include "system/bodies.h"

namespace h4d {

// The sites of a flexible molecule. No trial without a flight moves them.
struct Shape {
    int anchor;              // its place among them
    std::vector<Vec3> arms;  // from the anchor
    double energy;           // the inner energy, less its mean in the ideal gas
    const bool* excluded;    // by pair of sites

    bool excludes(int a, int b) const { return excluded[a * arms.size() + b]; }
};

// One body, or a flexible molecule by its anchor. No two in a box share an `id`.
struct Placed {
    int id, kind;
    Vec3 position;
    Quaternion orientation{1, 0, 0, 0};
    std::shared_ptr<const Shape> shape{};

    // The kinds of its bodies are consecutive.
    int first_kind() const { return shape ? kind - shape->anchor : kind; }
    int size() const { return shape ? static_cast<int>(shape->arms.size()) : 1; }

    // From the body's frame to the box's.
    Vec3 turn(const Vec3& v) const {
        const Vec3 axis{orientation[1], orientation[2], orientation[3]}, t = 2 * cross(axis, v);
        return v + orientation[0] * t + cross(axis, t);
    }
};
using Group = std::vector<Placed>;

// The terms that depend on nothing but the counts n: own . n + n . tail_times_volume . n / V.
struct CountEnergy {
    const double *own, *tail_times_volume;
};

// Two single sites that have no pair terms but a share of Coulomb's law. The first is in a group,
// and the other in the box, or later in that group.
struct ExcludedPair {
    const Placed *own, *other;
    double share;
};

class LocalTerm;

class LocalEnergy {
  public:
    LocalEnergy(const Potential& potential, bool shifted, CountEnergy by_counts, const Vec3& box,
                const Tilt& tilt, const Group& bodies);
    ~LocalEnergy();

    // What a neutral group that is not in the box would add, but for the inner energy of a flexible
    // molecule. Infinite behind a wall.
    double of(const Group& group, const std::vector<ExcludedPair>& excluded = {});
    // Much the same but for a constant: with the host from its `fields`, and with no mesh. The sum
    // stops once it is above the `ceiling`.
    double roughly(const Group& group, const HostFields& fields, double ceiling);
    void add(const Group& group) { change(group, 1); }
    void remove(const Group& group) { change(group, -1); }
    int count(int kind) const;

    struct PlacedSite {
        Vec3 position;
        const Site* site;
        const Placed* body;
        int kind;
    };
    // An ExcludedPair, at its nearest image.
    struct Omitted {
        const Placed* own;
        const Site *one, *other;
        double r2;
    };

    const std::vector<PlacedSite>& sites_of(const Group& group);

  private:
    void change(const Group& group, int sign);

    const Potential& potential_;
    const CountEnergy by_counts_;
    const double volume_;
    const Brick<double> brick_;
    std::map<int, int> counts_;  // by kind
    std::vector<std::unique_ptr<LocalTerm>> terms_;
    std::vector<PlacedSite> sites_;
    std::vector<Omitted> omitted_;
};

}  // namespace h4d
