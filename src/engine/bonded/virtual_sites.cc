#include "bonded/virtual_sites.h"

#include "bonded/internal_coordinates.h"

namespace h4d {
namespace {

struct Axes {
    Vec3 origin, a, b, normal, x, z;
    double per_a, per_normal;

    Axes(const VirtualSite& one, const Vec3* position) : origin(position[one.site[1]]) {
        for (int k = 1; k < 4; ++k) {
            const Vec3 d = position[one.site[1 + k]] - position[one.site[1]];
            origin += one.frame.origin[k] * d, a += one.frame.a[k] * d, b += one.frame.b[k] * d;
        }
        normal = cross(a, b);
        per_a = inverse_root(dot(a, a)), per_normal = inverse_root(dot(normal, normal));
        x = per_a * a, z = per_normal * normal;
    }
};

Vec3 across(const Vec3& v, const Vec3& axis) { return v - dot(v, axis) * axis; }

}  // namespace

void place(const std::vector<VirtualSite>& sites, Vec3* position) {
    for (const VirtualSite& one : sites) {
        const Axes axes(one, position);
        const Vec3& local = one.frame.local;
        position[one.site[0]] = axes.origin + one.frame.cross * axes.normal + local[0] * axes.x +
                                local[1] * cross(axes.z, axes.x) + local[2] * axes.z;
    }
}

// The chain rule, from the site back through its axes.
void spread(const std::vector<VirtualSite>& sites, const Vec3* position, Vec3* force) {
    for (const VirtualSite& one : sites) {
        const Axes axes(one, position);
        const Frame& frame = one.frame;
        const Vec3 f = force[one.site[0]], &local = frame.local;
        const Vec3 on_x = local[0] * f + local[1] * cross(f, axes.z);
        const Vec3 on_z = local[2] * f + local[1] * cross(axes.x, f);
        const Vec3 on_normal = frame.cross * f + axes.per_normal * across(on_z, axes.z);
        const Vec3 on_a = axes.per_a * across(on_x, axes.x) + cross(axes.b, on_normal);
        const Vec3 on_b = cross(on_normal, axes.a);
        for (int k = 0; k < 4; ++k)
            force[one.site[1 + k]] += frame.origin[k] * f + frame.a[k] * on_a + frame.b[k] * on_b;
        force[one.site[0]] = {};
    }
}

}  // namespace h4d
