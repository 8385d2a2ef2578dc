#include "integrate/blend.h"

namespace h4d {
namespace {

// A term takes only the sites that act when it is made, and here no charge passes through zero.
constexpr double kGenericShare = 0.381966;

double mix(double top, double bottom, double share) { return top + share * (bottom - top); }

}  // namespace

Blend::Blend(Potential& potential, Bodies& bodies, const std::vector<Changing>& changing)
    : potential_(potential), plain_(potential.pairs) {
    for (int i = 0; i < plain_.classes; ++i) classes_.emplace_back(i, i);
    for (const auto& [body, top, bottom, alike] : changing) {
        const std::vector<End> upper = ends(top), lower = ends(bottom);
        const int kind = bodies.kind.at(body) = static_cast<int>(potential.kinds.size());
        bodies_.push_back(body), potential.kinds.emplace_back();
        if (potential.slit) potential.slit->by_site.emplace_back();
        const auto absent = [](const End& end) {
            return End{{end.site.offset, 0, 0}, {end.wall.sigma, 0, end.wall.cutoff}};
        };
        for (size_t i = 0; i < upper.size(); ++i)
            add_site(kind, upper[i], alike ? lower.at(i) : absent(upper[i]));
        for (size_t i = 0; !alike && i < lower.size(); ++i)
            add_site(kind, absent(lower[i]), lower[i]);
    }
    potential.pairs.classes = static_cast<int>(classes_.size());
    set(kGenericShare);
}

std::vector<Blend::End> Blend::ends(int kind) const {
    std::vector<End> all;
    for (const Site& site : potential_.kinds.at(kind))
        all.push_back(
            {site, potential_.slit ? potential_.slit->by_site[kind][all.size()] : NineThree{}});
    return all;
}

void Blend::add_site(int kind, const End& top, const End& bottom) {
    sites_.push_back({kind, static_cast<int>(potential_.kinds[kind].size()), top, bottom});
    Site& site = potential_.kinds[kind].emplace_back(top.site);
    if (potential_.slit) potential_.slit->by_site[kind].emplace_back();
    if (top.site.pair_class == bottom.site.pair_class) return;
    site.pair_class = static_cast<int>(classes_.size());
    classes_.emplace_back(top.site.pair_class, bottom.site.pair_class);
}

void Blend::set(double share) {
    for (const auto& [kind, place, top, bottom] : sites_) {
        potential_.kinds[kind][place].charge = mix(top.site.charge, bottom.site.charge, share);
        if (potential_.slit)
            potential_.slit->by_site[kind][place] = {
                mix(top.wall.sigma, bottom.wall.sigma, share),
                mix(top.wall.epsilon, bottom.wall.epsilon, share),
                (share < 0.5 ? top : bottom).wall.cutoff};
    }
    PairForces& pairs = potential_.pairs;
    pairs.c6.clear(), pairs.c12.clear(), pairs.curve.clear();
    for (const auto& one : classes_)
        for (const auto& other : classes_) {
            const int top = one.first * plain_.classes + other.first;
            const int bottom = one.second * plain_.classes + other.second;
            if (plain_.curves) {
                pairs.curve.push_back(plain_.curve[share < 0.5 ? top : bottom]);
            } else {
                pairs.c6.push_back(mix(plain_.c6[top], plain_.c6[bottom], share));
                pairs.c12.push_back(mix(plain_.c12[top], plain_.c12[bottom], share));
            }
        }
}

}  // namespace h4d
