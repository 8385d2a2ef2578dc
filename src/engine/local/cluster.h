// Sites with no periodic images, one array to a component.
#pragma once
#include "simd/simd.h"
#include "system/vec3.h"

namespace h4d {

struct Cluster {
    simd::Buffer<float> position[3];
    simd::Buffer<float> weight;  // a charge, or a class

    int size() const { return static_cast<int>(weight.size()); }
    Triple<simd::Floats> vector_at(int first) const {
        using simd::Floats, simd::load;
        return {load<Floats>(&position[0][first]), load<Floats>(&position[1][first]),
                load<Floats>(&position[2][first])};
    }
    void add(const Vec3& at, double of_site) {
        for (int c = 0; c < 3; ++c) position[c].push_back(static_cast<float>(at[c]));
        weight.push_back(static_cast<float>(of_site));
    }
    void take(const Cluster& from, const int* sites, int count) {
        for (int c = 0; c < 4; ++c) {
            auto& column = c < 3 ? position[c] : weight;
            const float* source = (c < 3 ? from.position[c] : from.weight).data();
            column.resize(count);
            for (int i = 0; i < count; ++i) column[i] = source[sites[i]];
        }
    }
    // Fills the last vector with at least one blank, far outside a cluster of this radius.
    void pad(double radius) {
        do add({20 * radius, 0, 0}, 0);
        while (size() % simd::kWidth);
    }
};

}  // namespace h4d
