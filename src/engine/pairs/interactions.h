// The pair interactions, a vector of neighbours at a time.
//
// Each site carries one number, its `weight`: a charge, or a class. An interaction's
// `Own` is what it prepares once for a row's site. `force` gives F / R for S own sites at once, so
// that their long chains of dependent operations overlap. `limit` is the R^2 at which pairs end.
#pragma once
#include <algorithm>
#include <cmath>
#include <type_traits>

#include "simd/simd.h"
#include "system/potential.h"

namespace h4d {

using simd::Floats;
using Doubles = simd::Vec<double>;

// An energy that is 0 at the cutoff, and what that shift took away from it.
template <class T>
struct Shifted {
    T energy{}, shift{};
};

// An interaction whose kernel needs two numbers for each pair of classes.
class ClassInteraction {
  public:
    struct Own {
        const float *first, *second;
        float scale;
    };

    static double weight(const Site& site) { return site.pair_class; }
    static double scale(const PathPoint& point, int) { return point.pair_scale; }
    double cutoff() const { return pairs_->cutoff; }
    double sure_reach() const { return cutoff(); }
    double limit(double height2) const { return cutoff() * cutoff() + height2; }

    Own own(float weight, float scale) const {
        const int row = static_cast<int>(weight) * stride_;
        return {&first_[row], &second_[row], scale};
    }

  protected:
    template <class Numbers>
    ClassInteraction(const PairForces& pairs, Numbers numbers_of_pair)
        : pairs_(&pairs), classes_(pairs.classes), stride_(simd::round_up(classes_, simd::kWidth)) {
        first_.resize(classes_ * stride_), second_.resize(classes_ * stride_);
        for (int i = 0; i < classes_; ++i)
            for (int j = 0; j < classes_; ++j) {
                const auto [first, second] = numbers_of_pair(pair_of(i, j));
                first_[i * stride_ + j] = static_cast<float>(first);
                second_[i * stride_ + j] = static_cast<float>(second);
            }
    }

    int pair_of(double own, double other) const {
        return static_cast<int>(own) * classes_ + static_cast<int>(other);
    }

    template <int S>
    Floats by_class(const float* row, Floats weight) const {
        if (S == 1 && classes_ == 2) return simd::splat(row[1]);  // groups of one have no blanks
        const auto index = __builtin_convertvector(weight, simd::Ints);
        if (stride_ == simd::kWidth) return simd::look_up(simd::load<Floats>(row), index);
        Floats values{};
        if (stride_ <= 4 * simd::kWidth) {
            const simd::Ints lane = index & (simd::kWidth - 1);
            for (int first = 0; first < stride_; first += simd::kWidth)
                values =
                    index >= first ? simd::look_up(simd::load<Floats>(row + first), lane) : values;
            return values;
        }
        for (int lane = 0; lane < simd::kWidth; ++lane) values[lane] = row[index[lane]];
        return values;
    }

    const PairForces* pairs_;

  private:
    int classes_, stride_;
    std::vector<float> first_, second_;
};

// Whether its weights are classes, and not charges.
template <class Interaction>
inline constexpr bool kByClass = std::is_base_of_v<ClassInteraction, Interaction>;

class LennardJonesInteraction : public ClassInteraction {
  public:
    explicit LennardJonesInteraction(const PairForces& pairs)
        : ClassInteraction(
              pairs,
              [&](int pair) { return std::pair{6 * pairs.c6.at(pair), 12 * pairs.c12.at(pair)}; }),
          switch_on_(static_cast<float>(pairs.switch_on)),
          per_width_(static_cast<float>(1 / (pairs.cutoff - pairs.switch_on))) {}

    template <int S>
    void force(const Own (&own)[S], Floats weight, const Floats (&r2)[S], Floats (&out)[S]) const {
        if (switch_on_ > 0) return switched_force(own, weight, r2, out);
        for (int a = 0; a < S; ++a) {
            const Floats inverse2 = 1.0f / r2[a], inverse6 = inverse2 * inverse2 * inverse2;
            const Floats c6 = by_class<S>(own[a].first, weight);
            const Floats c12 = by_class<S>(own[a].second, weight);
            out[a] = (c12 * inverse6 - c6) * (inverse6 * (own[a].scale * inverse2));
        }
    }

    Shifted<Doubles> energy(double own, Doubles weight, Doubles r2) const {
        // With one class, a weight is 1, or 0 in a blank.
        const int last = pair_of(own, pairs_->classes - 1);
        Doubles c6 = weight * pairs_->c6[last], c12 = weight * pairs_->c12[last];
        for (int lane = 0; pairs_->classes > 2 && lane < simd::kLanes<double>; ++lane) {
            const int pair = pair_of(own, weight[lane]);
            c6[lane] = pairs_->c6[pair], c12[lane] = pairs_->c12[pair];
        }
        const auto at = [&](auto distance2) {
            const auto inverse6 = 1 / (distance2 * distance2 * distance2);
            return (c12 * inverse6 - c6) * inverse6;
        };
        if (switch_on_ > 0) {
            const Doubles x = (simd::sqrt(r2) - pairs_->switch_on) / (cutoff() - pairs_->switch_on);
            return {at(r2) * fade(simd::clamp(x, Doubles{}, simd::splat(1.0))), Doubles{}};
        }
        const Doubles shift = at(cutoff() * cutoff());
        return {at(r2) - shift, shift};
    }

  private:
    // As hoomd_h4d.model.forms.switching.
    template <class T>
    static T fade(T x) {
        return 1 - x * x * x * (10 + x * (6 * x - 15));
    }

    template <int S>
    void switched_force(const Own (&own)[S], Floats weight, const Floats (&r2)[S],
                        Floats (&out)[S]) const {
        for (int a = 0; a < S; ++a) {
            const Floats inverse = simd::inverse_sqrt(r2[a]), inverse2 = inverse * inverse;
            const Floats inverse6 = inverse2 * inverse2 * inverse2;
            const Floats attraction = by_class<S>(own[a].first, weight);
            const Floats repulsion = by_class<S>(own[a].second, weight) * inverse6;
            const Floats x = simd::clamp((r2[a] * inverse - switch_on_) * per_width_, Floats{},
                                         simd::splat(1.0f));
            const Floats bump = x - x * x, fall = 2.5f * per_width_ * bump * bump;
            out[a] = ((repulsion - attraction) * (fade(x) * inverse) +
                      (repulsion - 2 * attraction) * fall) *
                     (inverse6 * (own[a].scale * inverse));
        }
    }

    float switch_on_, per_width_;
};

// With t = (R / r_cut)^2, every curve ends at t = 1. Its last piece, which begins there, holds no
// force, and the energy that a shift takes away.
class CurveInteraction : public ClassInteraction {
  public:
    explicit CurveInteraction(const PairForces& pairs)
        : ClassInteraction(
              pairs,
              [&](int pair) {
                  const Curves::Span& span = pairs.curves->spans.at(pairs.curve.at(pair));
                  return std::pair{1 / (span.high * span.high), span.last - kLeadingBitsOfOne};
              }),
          curves_(pairs.curves.get()) {}

    template <int S>
    void force(const Own (&own)[S], Floats weight, const Floats (&r2)[S], Floats (&out)[S]) const {
        for (int a = 0; a < S; ++a) {
            const Floats t = r2[a] * by_class<S>(own[a].first, weight);
            const auto bits = (simd::Ints)simd::clamp(t, simd::splat(kLeast), simd::splat(1.0f));
            const auto origin =
                __builtin_convertvector(by_class<S>(own[a].second, weight), simd::Ints);
            const Floats u =
                __builtin_convertvector(bits & (kPerPiece - 1), Floats) * (1.0f / kPerPiece);
            out[a] = own[a].scale * curves_->force(origin + (bits >> kTrailingBits), u);
        }
    }

    Shifted<Doubles> energy(double own, Doubles weight, Doubles r2) const {
        Doubles energy{}, shift{};
        for (int lane = 0; lane < simd::kLanes<double>; ++lane) {
            const Curves::Span& span = curves_->spans[pairs_->curve[pair_of(own, weight[lane])]];
            const double t = simd::clamp<double>(r2[lane] / (span.high * span.high), kLeast, 1);
            const int octave = std::ilogb(t);
            const double along = (std::scalbn(t, -octave) - 1) * kPiecesPerOctave;
            const int whole = static_cast<int>(along);
            energy[lane] =
                curves_->energy(span.last + octave * kPiecesPerOctave + whole, along - whole);
            shift[lane] = curves_->energy(span.last, 0);
        }
        return {energy - shift, shift};
    }

  private:
    // A float has 23 bits of fraction, after an exponent that is 127 for the number 1.
    static constexpr int kTrailingBits = 23 - kPieceBits, kPerPiece = 1 << kTrailingBits;
    static constexpr int kLeadingBitsOfOne = 127 << kPieceBits;
    static constexpr float kLeast = 1.0f / (1 << kOctaves);

    const Curves* curves_;
};

template <int Terms>
class CoulombInteraction {
  public:
    using Own = float;

    explicit CoulombInteraction(const RealSpace& real)
        : real_(real),
          to_t_(simd::splat(static_cast<float>(2 / real.range))),
          force_shift_(simd::splat(static_cast<float>(real.force_shift))) {
        for (int k = 0; k < Terms; ++k)
            smooth_[k] = simd::splat(static_cast<float>(real.smooth_force[k]));
    }

    static double weight(const Site& site) { return site.charge; }
    static double scale(const PathPoint& point, int flyers) {
        return flyers == 2 ? point.real_charge * point.real_charge : point.real_charge;
    }
    double cutoff() const { return real_.cutoff; }
    double sure_reach() const { return real_.sure_reach; }
    double limit(double height2) const {
        return std::min(cutoff() * cutoff() + height2, real_.range);
    }
    Own own(float charge, float scale) const { return charge * scale; }

    template <int S>
    void force(const Own (&own)[S], Floats charge, const Floats (&r2)[S], Floats (&out)[S]) const {
        Floats t[S], smooth[S], inverse[S];
        for (int a = 0; a < S; ++a) {
            inverse[a] = simd::inverse_sqrt(r2[a]);
            t[a] = r2[a] * to_t_ - 1.0f, smooth[a] = smooth_[Terms - 1];
        }
#pragma GCC unroll 16
        for (int k = Terms - 2; k >= 0; --k)
            for (int a = 0; a < S; ++a) smooth[a] = smooth[a] * t[a] + smooth_[k];
        for (int a = 0; a < S; ++a)
            out[a] = (inverse[a] * (inverse[a] * inverse[a] - force_shift_) - smooth[a]) *
                     (own[a] * charge);
    }

    Shifted<Doubles> energy(double own, Doubles charge, Doubles r2) const {
        const Doubles r = simd::sqrt(r2), t = r2 * (2 / real_.range) - 1, t2 = t * t;
        Doubles even{}, odd{};  // two chains halve the wait
        for (size_t k = real_.smooth_energy.size(); k > 1; k -= 2) {
            odd = odd * t2 + real_.smooth_energy[k - 1];
            even = even * t2 + real_.smooth_energy[k - 2];
        }
        return {own * charge * (1 / r - (even + odd * t) + real_.force_shift * r), Doubles{}};
    }

  private:
    RealSpace real_;
    Floats to_t_, force_shift_, smooth_[Terms];
};

// Each of these calls `use` with the potential's own kind of interaction.
template <class Use>
auto with_pair_forces(const Potential& potential, Use use) {
    if (potential.pairs.curves) return use(CurveInteraction(potential.pairs));
    return use(LennardJonesInteraction(potential.pairs));
}

// After the potential's classes have changed.
template <class Interaction>
void renew(Interaction& interaction, const Potential& potential) {
    if constexpr (kByClass<Interaction>) interaction = Interaction(potential.pairs);
}

template <size_t Choice = 0, class Use>
auto with_real_space(const Potential& potential, Use use) {
    if (potential.real_space.smooth_force.size() == kForceTerms[Choice])
        return use(CoulombInteraction<kForceTerms[Choice]>(potential.real_space));
    if constexpr (Choice + 1 < kForceTerms.size())
        return with_real_space<Choice + 1>(potential, use);
    else
        throw std::invalid_argument("no kernel has a polynomial of that length");
}

}  // namespace h4d
