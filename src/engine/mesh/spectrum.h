// The reciprocal Ewald sum in the real basis cas(kx x) cas(ky y) cas(kz z), with cas = cos + sin.
//
// In an orthorhombic box the kernel is even along each axis, so this Hartley basis makes it
// diagonal, and nothing needs complex numbers. A tilted box needs one more step, to the plane waves
// cas(k . r). Positions and forces are those of the upright box.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "simd/simd.h"
#include "system/potential.h"
#include "system/tilt.h"

namespace h4d {

struct Charge {
    Vec3 position;
    double charge;
};

inline int wave_number(int index, int count) { return 2 * index <= count ? index : index - count; }

// Amplitudes by mode, as [x][y][z] with z padded to whole vectors.
template <class T>
class Spectrum {
  public:
    // `gain(m, count)` corrects wave number m of an axis for the way that charges were assigned.
    template <class Gain>
    Spectrum(std::array<int, 3> counts, double kappa, const Tilt& tilt, Gain gain)
        : modes(counts),
          row(simd::round_up(counts[2], simd::kLanes<T>)),
          kappa_(kappa),
          tilt_(tilt) {
        amplitude.resize(modes[0] * modes[1] * row), kernel_.resize(amplitude.size());
        for (int axis = 0; axis < 3; ++axis)
            for (int i = 0; i < modes[axis]; ++i)
                gain_[axis].push_back(gain(wave_number(i, modes[axis]), modes[axis]));
    }

    // Without the energy of the host's charge with itself.
    double energy(const Vec3& box) {
        update_kernel(box);
        change_basis();
        double total = 0;
        for (size_t i = 0; i < amplitude.size(); ++i)
            total += kernel_[i] * amplitude[i] * amplitude[i];
        for (size_t i = 0; i < host_.size(); ++i) total += 2 * kernel_[i] * amplitude[i] * host_[i];
        return total / 2;
    }

    // From the amplitudes of the charge to those of the potential.
    void solve(const Vec3& box) {
        update_kernel(box);
        change_basis();
        for (size_t i = 0; i < host_.size(); ++i) amplitude[i] += host_[i];
        for (size_t i = 0; i < amplitude.size(); ++i) amplitude[i] *= kernel_[i];
        change_basis();
    }

    // By mode: the energy is half the sum of this times the squares of `plane_waves`.
    const simd::Buffer<T>& kernel(const Vec3& box) {
        update_kernel(box);
        return kernel_;
    }

    // The amplitudes in the basis that makes the kernel diagonal, without padding.
    std::vector<double> plane_waves() {
        change_basis();
        std::vector<double> waves;
        for (size_t i = 0; i < amplitude.size(); i += row)
            waves.insert(waves.end(), &amplitude[i], &amplitude[i] + modes[2]);
        return waves;
    }

    // Adds a charge that never moves, given by its plane waves, to every sum.
    void set_host(const std::vector<double>& waves) {
        host_.resize(waves.empty() ? 0 : amplitude.size());
        for (size_t line = 0; line * modes[2] < waves.size(); ++line)
            std::copy_n(&waves[line * modes[2]], modes[2], &host_[line * row]);
    }

    // For a box that has been stretched, which renews the kernel.
    void set_tilt(const Tilt& tilt) { tilt_ = tilt; }

    void set_cloud(const Cloud* cloud) { cloud_ = cloud; }

    const std::array<int, 3> modes;
    const int row;
    simd::Buffer<T> amplitude;

  private:
    // 2 cas(a + b + c) is the sum of the three products with one sign reversed, less the one with
    // all three reversed. This change is its own inverse.
    void change_basis() {
        if (!tilt_) return;
        spare_.resize(amplitude.size());
        const auto line = [&](int x, int y) {
            return &amplitude[(x % modes[0] * modes[1] + y % modes[1]) * row];
        };
        for (int x = 0; x < modes[0]; ++x)
            for (int y = 0; y < modes[1]; ++y) {
                const int minus_x = modes[0] - x, minus_y = modes[1] - y, n = modes[2];
                const T *a = line(minus_x, y), *b = line(x, minus_y);
                const T *c = line(x, y), *d = line(minus_x, minus_y);
                T* __restrict out = &spare_[(x * modes[1] + y) * row];
                out[0] = (a[0] + b[0] + c[0] - d[0]) / 2;
                for (int z = 1; z < n; ++z) out[z] = (a[z] + b[z] + c[n - z] - d[n - z]) / 2;
            }
        amplitude.swap(spare_);
    }

    // 4 pi / (V k^2) times the cloud's transform, and 0 at k = 0: conducting boundaries.
    void update_kernel(const Vec3& box) {
        if (box == box_) return;
        box_ = box;
        const bool by_axis = !tilt_ && !cloud_;  // only then is the cloud a product of three
        std::array<std::vector<double>, 3> k, factor;
        for (int axis = 0; axis < 3; ++axis)
            for (int i = 0; i < modes[axis]; ++i) {
                const double along = 2 * kPi * wave_number(i, modes[axis]) / box[axis];
                k[axis].push_back(along);
                factor[axis].push_back(gain_[axis][i] * (by_axis ? transform(along * along) : 1));
            }
        for (int x = 0; x < modes[0]; ++x)
            for (int y = 0; y < modes[1]; ++y) {
                const double scale = 4 * kPi / product(box) * factor[0][x] * factor[1][y];
                const Vec3 start = tilt_.shear_gradient({k[0][x], k[1][y], 0});
                const auto k2 = [&, across = start[0] * start[0] + start[1] * start[1]](int z) {
                    return across + (start[2] + k[2][z]) * (start[2] + k[2][z]);
                };
                T* out = &kernel_[(x * modes[1] + y) * row];
                for (int z = x + y == 0; z < modes[2]; ++z)
                    out[z] = T(scale * factor[2][z] / k2(z));
                if (by_axis) continue;
                for (int z = 0; z < modes[2]; ++z) out[z] *= T(transform(k2(z)));
            }
    }

    double transform(double k2) const {
        // The floor keeps single precision clear of subnormal numbers, which are slow.
        if (!cloud_) return std::max(std::exp(-k2 / (4 * kappa_ * kappa_)), 1e-20);
        const double at = std::sqrt(k2) / cloud_->step;
        if (!(at < cloud_->transform.size() - 1.0)) return 0;
        const double* pair = &cloud_->transform[static_cast<int>(at)];
        return pair[0] + (at - static_cast<int>(at)) * (pair[1] - pair[0]);
    }

    const Cloud* cloud_ = nullptr;
    double kappa_;
    Tilt tilt_;
    Vec3 box_;
    std::array<std::vector<double>, 3> gain_;
    simd::Buffer<T> kernel_, host_, spare_;
};

}  // namespace h4d
