#include "local/surroundings.h"

#include <algorithm>
#include <cmath>

namespace h4d {
namespace {

double length(const Vec3& v) { return std::sqrt(dot(v, v)); }

// Calls visit(body, position) for at least every image within `reach` of the origin.
template <class Visit>
void for_each_image(const Bodies& places, const Vec3& origin, double reach, Visit visit) {
    Vec3 per_length, span;
    for (int a = 0; a < 3; ++a) {
        Vec3 normal;
        normal[a] = per_length[a] = 1 / places.box[a];
        span[a] = reach * length(places.tilt.shear_gradient(normal));
    }
    for (int body = 0; body < places.size(); ++body) {
        Vec3 low = places.tilt.upright(places.position[body] - origin) * per_length;
        for (int a = 0; a < 3; ++a) low[a] -= std::floor(low[a] + span[a]);
        if (std::max({low[0] - span[0], low[1] - span[1], low[2] - span[2]}) >= 0) continue;
        for (double x = low[0]; x < span[0]; ++x)
            for (double y = low[1]; y < span[1]; ++y)
                for (double z = low[2]; z < span[2]; ++z)
                    visit(body, places.tilt.shear(Vec3{x, y, z} * places.box));
    }
}

// A liquid screens its own charges, so a sum that fades out charge by charge converges quickly. One
// that ends at a sphere, or fades molecule by molecule, leaves a surface charge behind.
double fading(double distance, double from, double to) {
    const double x = std::clamp((distance - from) / (to - from), 0.0, 1.0);
    return 1 - x * x * (3 - 2 * x);
}

// A charged wall must fade like the charges that screen it. It is then a sum of discs, whose rims
// lie at the distances over which it fades. Their field is taken to first order about the height z.
AxialField field_of_walls(const Slit& slit, double z, double from, double to) {
    constexpr int kDiscs = 64;
    AxialField field;
    for (const int side : {-1, 1})
        for (int disc = 0; disc < kDiscs; ++disc) {
            const double step = (to - from) / kDiscs, rim = from + (disc + 0.5) * step;
            const double share =
                fading(rim - step / 2, from, to) - fading(rim + step / 2, from, to);
            const double strength = 2 * kPi * share * slit.surface_charge[side > 0];
            const double cosine = std::clamp((side * slit.width / 2 - z) / rim, -1.0, 1.0);
            field.slope += strength * (side - cosine);
            field.curvature += strength * (1 - cosine * cosine) / (2 * rim);
        }
    return field;
}

}  // namespace

Surroundings::Surroundings(const Potential& potential, const Bodies& places,
                           const Quaternion* orientation, const bool* still,
                           const std::vector<Vec3>& centres, const Shells& shells) {
    double spread = 0, extent = 0;
    for (const Vec3& centre : centres) origin += 1.0 / centres.size() * centre;
    for (const Vec3& centre : centres) spread = std::max(spread, length(centre - origin));
    for (const auto& kind : potential.kinds)
        for (const Site& site : kind) extent = std::max(extent, length(site.offset));
    const double outermost = std::max({shells.pairs, shells.charges, shells.far}) + extent;
    reach = spread + outermost;

    Cluster distant;
    for_each_image(places, origin, reach, [&](int body, const Vec3& position) {
        double nearest2 = outermost * outermost;
        for (const Vec3& centre : centres) {
            const Vec3 d = position + origin - centre;
            nearest2 = std::min(nearest2, dot(d, d));
        }
        if (!still[body] || nearest2 == outermost * outermost) return;
        const Rotation rotation(orientation[body]);
        for (const Site& site : potential.kinds.at(places.kind[body])) {
            const Vec3 at = position + rotation.to_box(site.offset);
            if (site.pair_class && nearest2 < shells.pairs * shells.pairs)
                pairs.add(at, site.pair_class);
            if (site.charge == 0) continue;
            const double share = shells.far ? fading(length(at), shells.charges, shells.far) : 1;
            if (nearest2 < shells.charges * shells.charges)
                charges.add(at, share * site.charge);
            else if (shells.far && share > 0)
                distant.add(at, share * site.charge);
        }
    });
    if (shells.far) {
        const auto& slit = potential.slit;
        const double z = centred(origin[2], places.box[2]);
        far.emplace(distant,
                    slit ? field_of_walls(*slit, z, shells.charges, shells.far) : AxialField{},
                    shells.moving, shells.spacing);
    }
    pairs.pad(reach), charges.pad(reach);
}

}  // namespace h4d
