// The field of distant charges in a cube round the origin, as a cubic B-spline.
#pragma once
#include "local/cluster.h"

namespace h4d {

// The potential slope z + curvature (z^2 - x^2 / 2 - y^2 / 2).
struct AxialField {
    double slope = 0, curvature = 0;
};

class FarField {
  public:
    FarField(const Cluster& charges, const AxialField& walls, double half_width, double spacing);

    // Outside the cube, it is that at the nearest point of the cube.
    Triple<simd::Floats> at(const Triple<simd::Floats>& position) const;

  private:
    int n_;  // points along an edge
    float per_length_;
    simd::Buffer<float> potential_;
};

}  // namespace h4d
