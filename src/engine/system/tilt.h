// A triclinic box is an orthorhombic one that has been sheared. Cells and meshes live in the
// upright box, and distances in the sheared one.
#pragma once
#include <cmath>

#include "system/vec3.h"

namespace h4d {

// The image of an index among n. Most need none, and a division is slow.
inline int wrapped(int i, int n) { return 0 <= i && i < n ? i : (i % n + n) % n; }

// Likewise the image of a coordinate that is nearest to 0.
inline double centred(double x, double period) {
    return 2 * std::abs(x) < period ? x : std::remainder(x, period);
}

// HOOMD-blue's tilt factors.
struct Tilt {
    double xy = 0, xz = 0, yz = 0;

    explicit operator bool() const { return xy != 0 || xz != 0 || yz != 0; }

    // Those of the box once all of space is stretched by these factors along x, y and z.
    Tilt stretched(const Vec3& by) const {
        return {by[0] / by[1] * xy, by[0] / by[2] * xz, by[1] / by[2] * yz};
    }

    Vec3 shear(const Vec3& u) const {
        return {u[0] + xy * u[1] + xz * u[2], u[1] + yz * u[2], u[2]};
    }
    Vec3 upright(const Vec3& r) const {
        const double y = r[1] - yz * r[2];
        return {r[0] - xy * y - xz * r[2], y, r[2]};
    }
    // A force or a wave vector, from the upright box to the sheared one.
    Vec3 shear_gradient(const Vec3& g) const {
        const double y = g[1] - xy * g[0];
        return {g[0], y, g[2] - xz * g[0] - yz * y};
    }
    // The shift by whole edges of the box, in units of its three lengths. No stretch changes it.
    Vec3 image(const Vec3& edges, const Vec3& box) const {
        const double y = edges[1] * box[1], z = edges[2] * box[2];
        return {edges[0] + (xy * y + xz * z) / box[0], edges[1] + yz * z / box[1], edges[2]};
    }
};

// Finds the image within half a box length along x, y and z, as hoomd_h4d.system.box.Box.reduce.
template <class Number>
class Brick {
  public:
    Brick(const Vec3& box, const Tilt& tilt) : tilted_(tilt) {
        for (int a = 0; a < 3; ++a) {
            Vec3 edge;
            edge[a] = box[a], per_length_[a] = Number(1 / box[a]);
            for (int c = 0; c < 3; ++c) edges_[a][c] = Number(tilt.shear(edge)[c]);
        }
    }

    template <class T, class Round>
    void reduce(Triple<T>& d, Round nearest_whole) const {
        for (int a = 2; a >= 0; --a) {
            const T count = nearest_whole(d[a] * per_length_[a]);
            d[a] -= edges_[a][a] * count;
            if (tilted_)
                for (int c = 0; c < a; ++c) d[c] -= edges_[a][c] * count;
        }
    }
    void reduce(Vec3& d) const {
        reduce(d, [](double x) { return __builtin_nearbyint(x); });
    }

  private:
    bool tilted_;
    Number edges_[3][3], per_length_[3];
};

}  // namespace h4d
