#include "bonded/constraints.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

namespace h4d {
namespace {

constexpr int kMostRounds = 1000;
constexpr double kTolerance = 1e-11;

}  // namespace

Constraints::Constraints(std::vector<SitePair> pairs, std::vector<double> inverse_mass)
    : inverse_mass_(std::move(inverse_mass)) {
    std::vector<int> leader(inverse_mass_.size());
    std::iota(leader.begin(), leader.end(), 0);
    const auto cluster = [&](int site) {
        while (leader[site] != site) site = leader[site] = leader[leader[site]];
        return site;
    };
    for (const auto& [site, length] : pairs)
        if (const double inverse = inverse_mass_.at(site[0]) + inverse_mass_.at(site[1])) {
            pairs_.push_back({site[0], site[1], length * length, 1 / inverse});
            const int other = cluster(site[1]);
            leader[cluster(site[0])] = other;
        }
    std::stable_sort(pairs_.begin(), pairs_.end(),
                     [&](const Pair& p, const Pair& q) { return cluster(p.a) < cluster(q.a); });
    for (size_t i = 1; i <= pairs_.size(); ++i)
        if (i == pairs_.size() || cluster(pairs_[i].a) != cluster(pairs_[i - 1].a))
            ends_.push_back(i);
}

// All clusters take a round together, since each pair of one must wait for the pair before it.
template <class Mend>
bool Constraints::iterate(Mend mend) const {
    constexpr size_t kTogether = 16;
    for (size_t first = 0; first < ends_.size(); first += kTogether) {
        const size_t begin = first ? ends_[first - 1] : 0;
        const size_t end = ends_[std::min(first + kTogether, ends_.size()) - 1];
        for (int round = 0;; ++round) {
            bool done = true;
            for (size_t i = begin; i < end; ++i) done &= mend(pairs_[i]);
            if (done) break;
            if (round == kMostRounds) return false;
        }
    }
    return true;
}

bool Constraints::shake(const Points& before, Points& position) const {
    bool turned_over = false;
    const bool converged = iterate([&](const Pair& pair) {
        const auto& [a, b, length2, reduced_mass] = pair;
        const Vec3 old = before[b] - before[a], now = position[b] - position[a];
        const double lacking = length2 - dot(now, now), along = dot(old, now);
        if (std::abs(lacking) <= kTolerance * length2) return true;
        if (!(along > 0.1 * length2)) return turned_over = true;
        const Vec3 push = lacking * reduced_mass / (2 * along) * old;
        position[a] += -inverse_mass_[a] * push, position[b] += inverse_mass_[b] * push;
        return false;
    });
    return converged && !turned_over;
}

bool Constraints::rattle(const Points& position, Points& momentum) const {
    return iterate([&](const Pair& pair) {
        const Vec3 d = position[pair.b] - position[pair.a];
        const Vec3 first = inverse_mass_[pair.a] * momentum[pair.a];
        const Vec3 second = inverse_mass_[pair.b] * momentum[pair.b];
        const double along = dot(d, second - first),
                     speed2 = dot(first, first) + dot(second, second);
        if (along * along <= kTolerance * kTolerance * dot(d, d) * speed2) return true;
        const Vec3 push = along * pair.reduced_mass / dot(d, d) * d;
        if (inverse_mass_[pair.a] > 0) momentum[pair.a] += push;
        if (inverse_mass_[pair.b] > 0) momentum[pair.b] += -1 * push;
        return false;
    });
}

bool Constraints::drift(double dt, Points& position, Points& momentum, Points& before) const {
    if (!empty()) before = position;
    for (size_t i = 0; i < position.size(); ++i) position[i] += dt * inverse_mass_[i] * momentum[i];
    if (empty()) return true;
    if (!shake(before, position)) return false;
    for (const Pair& pair : pairs_)
        for (const int i : {pair.a, pair.b})
            if (inverse_mass_[i] > 0)
                momentum[i] = 1 / (dt * inverse_mass_[i]) * (position[i] - before[i]);
    return true;
}

double Constraints::log_metric(const Points& position) const {
    double total = 0;
    Points axis;
    std::vector<double> root;  // Cholesky's
    for (size_t cluster = 0, begin = 0; cluster < ends_.size(); begin = ends_[cluster++]) {
        const Pair* pairs = &pairs_[begin];
        const size_t n = ends_[cluster] - begin;
        axis.resize(n), root.resize(n * n);
        for (size_t i = 0; i < n; ++i) {
            const Vec3 d = position[pairs[i].b] - position[pairs[i].a];
            axis[i] = std::sqrt(pairs[i].reduced_mass / dot(d, d)) * d;
            for (size_t j = 0; j <= i; ++j) {
                const auto shared = [&](int site) {
                    return inverse_mass_[site] * ((site == pairs[j].b) - (site == pairs[j].a));
                };
                double z = (shared(pairs[i].b) - shared(pairs[i].a)) * dot(axis[i], axis[j]);
                for (size_t k = 0; k < j; ++k) z -= root[i * n + k] * root[j * n + k];
                if (j < i) {
                    root[i * n + j] = z / root[j * n + j];
                } else {
                    if (!(z > 0)) return -std::numeric_limits<double>::infinity();
                    total += std::log(root[i * n + i] = std::sqrt(z));
                }
            }
        }
    }
    return total;
}

}  // namespace h4d
