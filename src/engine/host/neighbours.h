// The neighbours of one site, packed into whole vectors before their energies are computed.
//
// Two in three of the sites that a search looks at lie beyond the cutoff.
#pragma once
#include "pairs/interactions.h"

namespace h4d {

class Neighbours {
  public:
    struct Pairs {
        Doubles r2, weight;
        decltype(Doubles{} < Doubles{}) near;
    };

    // The near ones among pairs(i), for each i below `vectors`.
    template <class Source>
    void add(size_t vectors, Source pairs) {
        const size_t room = count_ + (vectors + 1) * simd::kWidth;
        if (room > r2_.size()) r2_.resize(2 * room), weight_.resize(2 * room);
        int *const r2 = r2_.data(), *const weight = weight_.data();
        size_t count = count_;
        for (size_t i = 0; i < vectors; ++i) {
            // To `compress`, a double is two integers that stay together.
            const Pairs found = pairs(i);
            simd::compress((simd::Ints)found.r2, (simd::Ints)found.near, r2 + count);
            count +=
                simd::compress((simd::Ints)found.weight, (simd::Ints)found.near, weight + count);
        }
        count_ = count;
    }

    void add_one(double r2, double weight) {
        add(1, [&](size_t) { return Pairs{Doubles{r2}, Doubles{weight}, Doubles{1} > 0}; });
    }

    // Blanks one that has this weight and, but for round-off, this distance, if there is one.
    void drop(double r2, double weight, double cutoff) {
        for (size_t i = 0; i < count_; i += sizeof(double) / sizeof(int))
            if (std::abs(simd::load<double>(&r2_[i]) - r2) < 1e-10 * cutoff * cutoff &&
                simd::load<double>(&weight_[i]) == weight)
                return simd::store(&r2_[i], cutoff * cutoff), simd::store(&weight_[i], 0.0);
    }

    // Their energy with a site of this weight. It leaves none of them.
    template <class Interaction>
    Shifted<double> take_energy(const Interaction& interaction, double own) {
        simd::store(&r2_[count_], simd::splat(interaction.cutoff() * interaction.cutoff()));
        simd::store(&weight_[count_], Doubles{});
        Shifted<Doubles> total;
        for (size_t i = 0; i < count_; i += simd::kWidth) {
            const auto pair = interaction.energy(own, simd::load<Doubles>(&weight_[i]),
                                                 simd::load<Doubles>(&r2_[i]));
            total.energy += pair.energy, total.shift += pair.shift;
        }
        count_ = 0;
        return {simd::sum(total.energy), simd::sum(total.shift)};
    }

  private:
    std::vector<int> r2_ = std::vector<int>(simd::kWidth), weight_ = r2_;  // and room for a vector
    size_t count_ = 0;
};

}  // namespace h4d
