// The mesh's energy as a few charges come and go, with no transform.
//
// A charge's stencil is a product of three lines, so its amplitudes are the product of their
// transforms. The energy is then the mesh's own, to round-off, and not that of a direct sum.
#pragma once
#include <complex>
#include <utility>

#include "mesh/mesh.h"

namespace h4d {

template <int Order>
class MeshIncrements {
  public:
    // Positions are upright. `host` is empty, or holds the amplitudes of a charge that stays.
    MeshIncrements(std::array<int, 3> points, double kappa, const Vec3& box, const Tilt& tilt,
                   const std::vector<Charge>& charges, const std::vector<double>& host)
        : mesh_(points, kappa, tilt),
          n_(points),
          row_(mesh_.spectrum().row),
          box_(box),
          tilted_(tilt),
          kernel_(mesh_.spectrum().kernel(box)),
          total_(kernel_.size()),
          change_(kernel_.size()) {
        mesh_.project(charges, box);
        const std::vector<double> waves = mesh_.spectrum().plane_waves();
        for (size_t i = 0; i < waves.size(); ++i)
            total_[i / n_[2] * row_ + i % n_[2]] = waves[i] + (host.empty() ? 0 : host[i]);
        for (int a = 0; a < 3; ++a)
            for (int i = 0; i < n_[a] * n_[a]; ++i)
                phase_[a].push_back(std::polar(1.0, 2 * kPi * (i / n_[a] * i % n_[a]) / n_[a]));
    }

    // What these charges would add.
    double energy(const std::vector<Charge>& charges) {
        transform(charges);
        using V = simd::Vec<double>;
        const double share = 0.5 + pending_;
        V sum{};
        for (size_t i = 0; i < total_.size(); i += simd::kLanes<double>) {
            const V change = simd::load<V>(&change_[i]);
            sum +=
                simd::load<V>(&kernel_[i]) * change * (simd::load<V>(&total_[i]) + share * change);
        }
        return simd::sum(sum);
    }

    void change(const std::vector<Charge>& charges, double sign) {
        transform(charges);
        pending_ += sign;
    }

  private:
    // Sets `change_`, as the product of a matrix over x and y with one over z.
    void transform(const std::vector<Charge>& charges) {
        const auto same = [](const Charge& a, const Charge& b) {
            return a.position == b.position && a.charge == b.charge;
        };
        if (std::equal(charges.begin(), charges.end(), last_.begin(), last_.end(), same)) return;
        if (const double times = std::exchange(pending_, 0))
            for (size_t i = 0; i < total_.size(); ++i) total_[i] += times * change_[i];
        last_ = charges;
        // In a tilted box the basis is cas(a + b) = cos(a) cas(b) + sin(a) cas(-b).
        const int each = tilted_ ? 2 : 1, terms = each * static_cast<int>(charges.size());
        across_.resize(n_[0] * n_[1] * terms), along_.assign(terms * row_, 0);
        const auto cas = [](std::complex<double> wave) { return wave.real() + wave.imag(); };
        for (int term = 0; term < terms; term += each) {
            const Charge& source = charges[term / each];
            for (int a = 0; a < 3; ++a) line_[a].assign(n_[a], 0);
            mesh_.for_each_weight(source.position, box_, [&](int a, int point, double weight) {
                const std::complex<double>* phase = &phase_[a][point * n_[a]];
                for (int m = 0; m < n_[a]; ++m) line_[a][m] += weight * phase[m];
            });
            double* out = &across_[term];
            for (const auto x : line_[0])
                for (const auto y : line_[1]) {
                    if (tilted_) {
                        out[0] = x.real() * y.real() - x.imag() * y.imag();
                        out[1] = x.real() * y.imag() + x.imag() * y.real();
                    } else {
                        out[0] = cas(x) * cas(y);
                    }
                    out += terms;
                }
            for (int z = 0; z < n_[2]; ++z) {
                along_[term * row_ + z] = source.charge * cas(line_[2][z]);
                if (tilted_) along_[(term + 1) * row_ + z] = source.charge * cas(conj(line_[2][z]));
            }
        }
        multiply<double>({across_.data(), terms}, {along_.data(), row_}, {change_.data(), row_},
                         n_[0] * n_[1], terms, row_);
    }

    Mesh<double, Order> mesh_;
    std::array<int, 3> n_;
    int row_;
    Vec3 box_;
    bool tilted_;
    double pending_ = 0;  // times `change_` is yet to join `total_`. A rejection takes it back.
    simd::Buffer<double> kernel_, total_, change_, across_, along_;
    std::vector<std::complex<double>> phase_[3], line_[3];  // by point and mode, and by mode
    std::vector<Charge> last_;                              // those that `change_` belongs to
};

}  // namespace h4d
