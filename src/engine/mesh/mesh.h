// Smooth particle-mesh Ewald (Essmann et al., 1995), with B-splines of order up to 8.
#pragma once
#include <algorithm>
#include <numeric>

#include "mesh/hartley.h"
#include "mesh/spectrum.h"

namespace h4d {

template <class T, int Order>
class Mesh {
  public:
    Mesh(std::array<int, 3> points, double kappa, const Tilt& tilt)
        : spectrum_(points, kappa, tilt, spline_gain),
          n_(points),
          row_(simd::round_up(points[2] + kLine - 1, simd::kLanes<T>)),
          grid_(n_[0] * n_[1] * row_ + 3),
          along_{Hartley<T>(n_[0]), Hartley<T>(n_[1]), Hartley<T>(n_[2])},
          turned_row_(simd::round_up(n_[1], simd::kLanes<T>)) {
        const int row = spectrum_.row;
        scratch_.resize(spectrum_.amplitude.size()), plane_.resize(n_[1] * row + 3);
        if ((along_[2].cost() + kTurning) * turned_row_ < row * n_[1]) {
            for (auto& plane : turned_) plane.resize(row_ * turned_row_ + 3);
        } else {
            // A row runs on past the box so that no line has to wrap. The periodic basis folds it.
            forth_along_z_ = hartley_matrix<T>(n_[2], row_, row);
            back_along_z_ = hartley_matrix<T>(n_[2], n_[2], row_);
        }
        tabulate_spline();
    }

    Spectrum<T>& spectrum() { return spectrum_; }

    // Sets the spectrum's amplitudes.
    void project(const std::vector<Charge>& charges, const Vec3& box) {
        spread(charges, box);
        transform_forward();
    }

    void forces(const std::vector<Charge>& charges, const Vec3& box, std::vector<Vec3>& out) {
        project(charges, box);
        spectrum_.solve(box);
        transform_back();
        const Vec3 per_length = points_per_length(box);
        for (size_t i = 0; i < charges.size(); ++i)
            out[sources_[i].index] = -sources_[i].charge * (per_length * gradient(stencils_[i]));
    }

    // Calls visit(axis, point, weight) for the mesh points over which a charge here is spread.
    template <class Visit>
    void for_each_weight(const Vec3& position, const Vec3& box, Visit visit) const {
        const Stencil s = stencil(position, {1 / box[0], 1 / box[1], 1 / box[2]});
        Line weight[3];
        evaluate(spline_, s, weight);
        for (int axis = 0; axis < 3; ++axis)
            for (int i = 0; i < Order; ++i)
                visit(axis, (s.cell[axis] + i) % n_[axis], weight[axis][i]);
    }

  private:
    static constexpr int kLine = 8;
    static constexpr size_t kCached = 1 << 17;  // the bytes of a grid that needs no sorting
    static constexpr int kStrip = 8;
    static constexpr int kTurning = 40;  // a plane, there and back, in products for each point
    using Line = typename simd::VectorOf<T, kLine>::type;  // a stencil's points along one axis

    struct Stencil {
        int cell[3];
        T fraction[3];
    };

    struct Source {
        int index;
        T charge;
    };

    // The influence function that minimises the error of the energy: U^2 / (sum of aliases' U^2)^2.
    static double spline_gain(int m, int count) {
        const auto power = [&](int alias) {
            const double x = kPi * (m + alias * count) / count;
            return x == 0 ? 1 : std::pow(std::sin(x) / x, 2 * Order);
        };
        const double aliases = power(-2) + power(-1) + power(0) + power(1) + power(2);
        return power(0) / (aliases * aliases);
    }

    // Each point's weight as a polynomial in the fraction u, by the Cox-de Boor recursion.
    void tabulate_spline() {
        double weight[Order + 1][Order + 1] = {};  // [1 + point][1 + power]
        weight[1][1] = 1;
        for (int order = 2; order <= Order; ++order)
            for (int j = order; j >= 1; --j)
                for (int p = order; p >= 1; --p)
                    weight[j][p] = ((order - j) * weight[j - 1][p] + weight[j - 1][p - 1] +
                                    j * weight[j][p] - weight[j][p - 1]) /
                                   (order - 1);
        for (int p = 0; p < Order; ++p)
            for (int j = 0; j < Order; ++j) {
                spline_[p][j] = T(weight[j + 1][p + 1]);
                if (p > 0) slope_[p - 1][j] = p * spline_[p][j];
            }
    }

    template <int N>
    static void evaluate(const Line (&polynomial)[N], const Stencil& s, Line (&out)[3]) {
        for (int axis = 0; axis < 3; ++axis) {
            Line value = polynomial[N - 1];
            for (int p = N - 2; p >= 0; --p) value = value * s.fraction[axis] + polynomial[p];
            out[axis] = value;
        }
    }

    // The offsets in the grid of a stencil's planes along x, and of its lines within a plane.
    void locate(const Stencil& s, int (&planes)[Order], int (&lines)[Order]) const {
        for (int i = 0; i < Order; ++i) {
            const int x = s.cell[0] + i, y = s.cell[1] + i;
            planes[i] = (x < n_[0] ? x : x - n_[0]) * n_[1] * row_ + s.cell[2];
            lines[i] = (y < n_[1] ? y : y - n_[1]) * row_;
        }
    }

    Vec3 points_per_length(const Vec3& box) const {
        return {n_[0] / box[0], n_[1] / box[1], n_[2] / box[2]};
    }

    Stencil stencil(const Vec3& position, const Vec3& per_length) const {
        Stencil found;
        for (int axis = 0; axis < 3; ++axis) {
            const double s = position[axis] * per_length[axis];
            const double u = (s - std::floor(s)) * n_[axis];
            const int cell = std::clamp(static_cast<int>(u), 0, n_[axis] - 1);
            found.cell[axis] = cell, found.fraction[axis] = T(u - cell);
        }
        return found;
    }

    // By strips along x, so that each finds its points in the cache. Along z they stay in any
    // order: spreading onto points that were just written stalls.
    void sort_stencils(const std::vector<Charge>& charges) {
        const auto strip = [&](const Stencil& s) { return s.cell[1] / kStrip * n_[0] + s.cell[0]; };
        std::vector<int> start((n_[1] / kStrip + 1) * n_[0] + 1);
        for (const Stencil& s : stencils_) ++start[strip(s) + 1];
        std::partial_sum(start.begin(), start.end(), start.begin());
        sorted_.resize(stencils_.size());
        for (size_t i = 0; i < stencils_.size(); ++i) {
            const int place = start[strip(stencils_[i])]++;
            sorted_[place] = stencils_[i], sources_[place] = {int(i), T(charges[i].charge)};
        }
        stencils_.swap(sorted_);
    }

    void spread(const std::vector<Charge>& charges, const Vec3& box) {
        const Vec3 per_length{1 / box[0], 1 / box[1], 1 / box[2]};
        stencils_.resize(charges.size());
        for (size_t i = 0; i < charges.size(); ++i)
            stencils_[i] = stencil(charges[i].position, per_length);
        sources_.resize(charges.size());
        if (grid_.size() * sizeof(T) > kCached)
            sort_stencils(charges);
        else
            for (size_t i = 0; i < charges.size(); ++i)
                sources_[i] = {int(i), T(charges[i].charge)};
        std::fill(grid_.begin(), grid_.end(), T(0));
        T* const grid = grid_.data();
        for (size_t i = 0; i < charges.size(); ++i) {
            Line weight[3], across[Order];
            int planes[Order], lines[Order];
            evaluate(spline_, stencils_[i], weight);
            locate(stencils_[i], planes, lines);
            weight[2] *= sources_[i].charge;
            for (int y = 0; y < Order; ++y) across[y] = weight[1][y] * weight[2];
            for (int x = 0; x < Order; ++x)
                for (int y = 0; y < Order; ++y) {
                    T* line = grid + planes[x] + lines[y];
                    simd::store(line, simd::load<Line>(line) + weight[0][x] * across[y]);
                }
        }
    }

    Vec3 gradient(const Stencil& s) const {
        Line weight[3], slope[3], along[3] = {};
        int planes[Order], lines[Order];
        evaluate(spline_, s, weight);
        evaluate(slope_, s, slope);
        locate(s, planes, lines);
        Line level[Order] = {},
             tilted[Order] = {};  // sums along x, which do not wait on each other
        for (int x = 0; x < Order; ++x)
            for (int y = 0; y < Order; ++y) {
                const Line potential = simd::load<Line>(grid_.data() + planes[x] + lines[y]);
                level[y] += weight[0][x] * potential, tilted[y] += slope[0][x] * potential;
            }
        for (int y = 0; y < Order; ++y) {
            along[0] += weight[1][y] * tilted[y];
            along[1] += slope[1][y] * level[y];
            along[2] += weight[1][y] * level[y];
        }
        along[0] *= weight[2], along[1] *= weight[2], along[2] *= slope[2];
        const auto sum = [](const Line& line) {
            const auto* half = reinterpret_cast<const T*>(&line);
            const auto four = simd::load<simd::Quad<T>>(half) + simd::load<simd::Quad<T>>(half + 4);
            return (four[0] + four[2]) + (four[1] + four[3]);
        };
        return {sum(along[0]), sum(along[1]), sum(along[2])};
    }

    // A plane at a time along z and y, while it is in the cache. The transform is its own
    // transpose.
    void transform_forward() {
        const int row = spectrum_.row, plane = n_[1] * row;
        for (int x = 0; x < n_[0]; ++x) {
            along_z({&grid_[x * n_[1] * row_], row_}, {plane_.data(), row}, true);
            along_[1]({plane_.data(), row}, {&scratch_[x * plane], row}, row);
        }
        along_[0]({scratch_.data(), plane}, {spectrum_.amplitude.data(), plane}, plane);
    }

    void transform_back() {
        const int row = spectrum_.row, plane = n_[1] * row;
        along_[0]({spectrum_.amplitude.data(), plane}, {scratch_.data(), plane}, plane);
        for (int x = 0; x < n_[0]; ++x) {
            along_[1]({&scratch_[x * plane], row}, {plane_.data(), row}, row);
            along_z({plane_.data(), row}, {&grid_[x * n_[1] * row_], row_}, false);
        }
    }

    // Vectors lie along z, so a plane has to be turned if that axis is to be taken in two stages.
    void along_z(Matrix<T> in, Matrix<T> out, bool forward) {
        const int n = n_[2], spread = n + Order - 1;
        if (turned_[0].empty())
            return multiply<T>(in, {(forward ? forth_along_z_ : back_along_z_).data(), out.stride},
                               out, n_[1], forward ? spread : n, out.stride);
        T *const before = turned_[0].data(), *const after = turned_[1].data();
        const int period = n * turned_row_, beyond = (Order - 1) * turned_row_;
        transpose<T>(in, {before, turned_row_}, n_[1], forward ? spread : n);
        for (int i = 0; forward && i < beyond; ++i) before[i] += before[period + i];
        along_[2]({before, turned_row_}, {after, turned_row_}, turned_row_);
        if (!forward) std::copy_n(after, beyond, after + period);
        transpose<T>({after, turned_row_}, out, forward ? n : spread, n_[1]);
    }

    Spectrum<T> spectrum_;
    std::array<int, 3> n_;
    int row_;
    simd::Buffer<T> grid_;
    Hartley<T> along_[3];
    int turned_row_;
    simd::Buffer<T> scratch_, plane_, turned_[2], forth_along_z_, back_along_z_;
    std::vector<Stencil> stencils_, sorted_;
    std::vector<Source> sources_;  // by stencil
    Line spline_[Order] = {}, slope_[Order - 1] = {};
};

}  // namespace h4d
