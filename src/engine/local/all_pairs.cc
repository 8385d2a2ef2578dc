// Every pair of a local flight's sites, with each other and with their surroundings. For a few
// hundred sites that is quicker than a neighbour list, since no step gathers or scatters.
#include <cmath>
#include <type_traits>

#include "local/surroundings.h"
#include "pairs/interactions.h"

namespace h4d {
namespace {

using simd::kWidth;

constexpr int kRows = 3;  // sites that meet each vector of others together

inline simd::Ints lane_numbers() {
    static constexpr int kNumbers[16] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return simd::load<simd::Ints>(kNumbers);
}

struct PlainCoulomb {
    using Own = float;

    static double weight(const Site& site) { return site.charge; }
    Own own(float charge, float scale) const { return charge * scale; }

    template <int S>
    void force(const Own (&own)[S], Floats charge, const Floats (&r2)[S], Floats (&out)[S]) const {
        for (int a = 0; a < S; ++a) {
            const Floats inverse = simd::quick_inverse_sqrt(r2[a]);
            out[a] = (inverse * inverse) * (inverse * (own[a] * charge));
        }
    }
};

template <class Interaction>
class AllPairs final : public Term {
    static constexpr bool kCharges = !kByClass<Interaction>;
    static constexpr bool kPlain = std::is_same_v<Interaction, PlainCoulomb>;

  public:
    AllPairs(Interaction interaction, const Potential& potential, const Bodies& bodies,
             const Sites& sites)
        : interaction_(std::move(interaction)),
          around_(*potential.surroundings),
          still_(kCharges ? around_.charges : around_.pairs),
          brick_(bodies.box, bodies.tilt) {
        std::vector<int> place(sites.body.size(), -1);
        for (const bool flying : {true, false})
            for (int s = 0; s < static_cast<int>(place.size()); ++s) {
                const int body = sites.body[s];
                const double weight =
                    Interaction::weight(potential.kinds[bodies.kind[body]][s - sites.first[body]]);
                if (weight == 0 || flying != (bodies.role[body] >= 0)) continue;
                place[s] = own_.size();
                own_.add({}, weight), site_.push_back(s);
                if (flying) flyers_.push_back({bodies.role[body], own_.weight.back()});
            }
        count_ = own_.size();
        const int rows = simd::round_up(count_, kRows);
        while (own_.size() < simd::round_up(rows, kWidth)) own_.add({}, 0);
        altitude_.resize(own_.size()), on_row_.resize(rows);
        for (auto& component : force_) component.resize(own_.size());

        if constexpr (!kPlain) {
            const double cutoff = interaction_.cutoff();
            const double skin = std::min(2 * std::sqrt(sites.stride * cutoff), cutoff / 2);
            limit_ = float(interaction_.limit(0)), range_ = float(interaction_.limit(INFINITY));
            skin2_ = float(skin * skin);
            listed2_ = float(1.001 * (cutoff + skin) * (cutoff + skin));
            nearby_.resize(rows), found_.resize(still_.size() + kWidth);
            for (int i = 0; i < own_.size(); ++i) listed_at_.add({INFINITY, 0, 0}, 0);
        }

        // A pair belongs to the row of its first site.
        unwanted_.resize(rows * own_.size() / kWidth), last_unwanted_.resize(rows / kRows);
        const auto leave_out = [&](int i, int j) {
            unwanted_[j / kWidth * rows + i] |= 1 << j % kWidth;
            last_unwanted_[i / kRows] = std::max(last_unwanted_[i / kRows], j);
        };
        for (int i = 0; i < rows; ++i)
            for (int j = 0; j < own_.size(); ++j)
                if (j <= i || (j < count_ && sites.body[site_[i]] == sites.body[site_[j]]))
                    leave_out(i, j);
        for (auto [a, b] : sites.topology.exclusions)
            if (const auto [i, j] = std::minmax(place[a], place[b]); i >= 0) leave_out(i, j);
    }

    void compute_forces(const Bodies&, const Sites& sites, const PathPoint& point) override {
        pack(sites, point);
        if (!kPlain) renew_nearby();
        for (int i = 0; i < count_; i += kRows)
            if (i < static_cast<int>(flyers_.size()))
                add_rows<true>(i, point);
            else
                add_rows<false>(i, point);
    }

    void add_forces_to(Sites& sites) const override {
        for (int i = 0; i < count_; ++i)
            for (int c = 0; c < 3; ++c) sites.force[site_[i]][c] += force_[c][i] - on_row_[i][c];
    }

    void add_energy(const Bodies&, const Sites&, const PathPoint&, Energy&) override {
        throw std::invalid_argument("a local flight's terms have no energy");
    }

  private:
    struct Flyer {
        int role;
        float weight;
    };

    // Also starts the forces, from the far field.
    void pack(const Sites& sites, const PathPoint& point) {
        for (size_t i = 0; i < flyers_.size(); ++i) {
            altitude_[i] = static_cast<float>(point.altitude[flyers_[i].role]);
            if (kCharges) own_.weight[i] = float(point.real_charge) * flyers_[i].weight;
        }
        for (int i = 0; i < count_; ++i)
            for (int c = 0; c < 3; ++c)
                own_.position[c][i] = float(sites.position[site_[i]][c] - around_.origin[c]);
        for (int i = 0; i < own_.size(); i += kWidth) {
            Triple<Floats> at = own_.vector_at(i), force;
            brick_.reduce(at, simd::nearest_whole);
            if (kPlain) force = simd::load<Floats>(&own_.weight[i]) * around_.far->at(at);
            for (int c = 0; c < 3; ++c)
                simd::store(&own_.position[c][i], at[c]), simd::store(&force_[c][i], force[c]);
        }
        for (int i = count_; i < own_.size(); ++i) own_.position[0][i] = float(-20 * around_.reach);
    }

    // A force with a cutoff reaches few still sites, so each row keeps its own copy of those.
    void renew_nearby() {
        for (int first = 0; first < count_; first += kWidth) {
            const Triple<Floats> moved = own_.vector_at(first) - listed_at_.vector_at(first);
            const simd::Ints rows = lane_numbers() + first;
            int stale[kWidth];
            const int n =
                simd::compress(rows, (dot(moved, moved) > skin2_) & (rows < count_), stale);
            for (int k = 0; k < n; ++k) list_nearby(stale[k]);
        }
    }

    void list_nearby(int i) {
        Triple<Floats> at;
        for (int c = 0; c < 3; ++c)
            at[c] = simd::splat(listed_at_.position[c][i] = own_.position[c][i]);
        int n = 0;
        for (int j = 0; j < still_.size(); j += kWidth) {
            const Triple<Floats> d = still_.vector_at(j) - at;
            n += simd::compress(lane_numbers() + j, dot(d, d) < listed2_, &found_[n]);
        }
        while (n % kWidth) found_[n++] = still_.size() - 1;
        nearby_[i].take(still_, found_.data(), n);
    }

    // F / R over a vector of others, for one row.
    Floats over_r(const typename Interaction::Own& own, Floats weight, const Triple<Floats>& d,
                  Floats height2) const {
        const Floats r2[1] = {height2 + d[0] * d[0] + d[1] * d[1] + d[2] * d[2]};
        Floats out[1];
        interaction_.template force<1>({own}, weight, r2, out);
        if (kPlain) return out[0];
        const Floats limit = limit_ + height2;
        return r2[0] < (limit < range_ ? limit : simd::splat(range_)) ? out[0] : Floats{};
    }

    template <bool Lifted>
    void add_rows(int first, const PathPoint& point) {
        // Adding -0 costs nothing, which adding 0 does not promise.
        const Floats level = -Floats{};
        Triple<Floats> at[kRows], sum[kRows];
        Floats height[kRows];
        typename Interaction::Own own[kRows];
        for (int a = 0; a < kRows; ++a) {
            const int i = first + a;
            const bool scaled = Lifted && !kCharges && i < static_cast<int>(flyers_.size());
            for (int c = 0; c < 3; ++c) at[a][c] = simd::splat(own_.position[c][i]);
            height[a] = simd::splat(altitude_[i]);
            own[a] = interaction_.own(own_.weight[i], scaled ? float(point.pair_scale) : 1);
        }

        const auto add_still = [&](int a, const Cluster& still, int j, auto strength) {
            const Triple<Floats> d = still.vector_at(j) - at[a];
            const Floats weight = simd::load<Floats>(&still.weight[j]);
            sum[a] += over_r(strength, weight, d, Lifted ? height[a] * height[a] : level) * d;
        };
        if constexpr (kPlain) {
            for (int j = 0; j < still_.size(); j += kWidth)
#pragma GCC unroll 3
                for (int a = 0; a < kRows; ++a) add_still(a, still_, j, 1.0f);
#pragma GCC unroll 3
            for (int a = 0; a < kRows; ++a) sum[a] = simd::splat(own[a]) * sum[a];
        } else {
#pragma GCC unroll 3
            for (int a = 0; a < kRows; ++a)
                for (int j = 0; j < nearby_[first + a].size(); j += kWidth)
                    add_still(a, nearby_[first + a], j, own[a]);
        }

        const auto add_vector = [&](int j, auto masked) {
            const Triple<Floats> other = own_.vector_at(j);
            const Floats weight = simd::load<Floats>(&own_.weight[j]);
            Triple<Floats> reaction;
            for (int c = 0; c < 3; ++c) reaction[c] = simd::load<Floats>(&force_[c][j]);
#pragma GCC unroll 3
            for (int a = 0; a < kRows; ++a) {
                const Triple<Floats> d = other - at[a];
                const Floats gap = simd::load<Floats>(&altitude_[j]) - height[a];
                Floats f = over_r(own[a], weight, d, Lifted ? gap * gap : level);
                if (masked) {
                    const int bits = unwanted_[j / kWidth * on_row_.size() + first + a];
                    f = (1 << lane_numbers() & bits) == 0 ? f : Floats{};
                }
                sum[a] += f * d, reaction += f * d;
            }
            for (int c = 0; c < 3; ++c) simd::store(&force_[c][j], reaction[c]);
        };
        int j = first / kWidth * kWidth;
        for (; j <= last_unwanted_[first / kRows]; j += kWidth) add_vector(j, std::true_type{});
        for (; j < count_; j += kWidth) add_vector(j, std::false_type{});
        for (int a = 0; a < kRows; ++a) on_row_[first + a] = simd::sum_each(sum[a].v);
    }

    const Interaction interaction_;
    const Surroundings& around_;
    const Cluster& still_;
    const Brick<float> brick_;
    Cluster own_;  // the flyers' sites come first
    int count_;    // without the blanks
    std::vector<int> site_;
    std::vector<Flyer> flyers_;
    std::vector<int> unwanted_;       // by vector and row, with a bit for each lane
    std::vector<int> last_unwanted_;  // by group of rows
    simd::Buffer<float> altitude_, force_[3];
    float limit_ = 0, range_ = 0, listed2_ = 0, skin2_ = 0;
    std::vector<Cluster> nearby_;  // by row
    Cluster listed_at_;
    std::vector<int> found_;
    std::vector<simd::Quad<float>> on_row_;  // minus the force from the row's own pairs
};

template <class Interaction>
std::unique_ptr<Term> make(Interaction interaction, const Potential& potential,
                           const Bodies& bodies, const Sites& sites) {
    return std::make_unique<AllPairs<Interaction>>(std::move(interaction), potential, bodies,
                                                   sites);
}

}  // namespace

std::unique_ptr<Term> make_all_pair_forces(const Potential& potential, const Bodies& bodies,
                                           const Sites& sites) {
    return with_pair_forces(potential,
                            [&](auto pairs) { return make(pairs, potential, bodies, sites); });
}

std::unique_ptr<Term> make_all_coulomb(const Potential& potential, const Bodies& bodies,
                                       const Sites& sites) {
    if (potential.surroundings->far) return make(PlainCoulomb{}, potential, bodies, sites);
    return with_real_space(potential,
                           [&](auto split) { return make(split, potential, bodies, sites); });
}

}  // namespace h4d
