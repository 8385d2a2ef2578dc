// Sites in cells, for a box in which they come and go one at a time.
//
// Distances are to every periodic image within the cutoff, which may exceed half the box.
#pragma once
#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "host/neighbours.h"
#include "system/tilt.h"

namespace h4d {

class SiteCells {
  public:
    // `count` is about how many sites there will be.
    SiteCells(const Vec3& box, const Tilt& tilt, double cutoff, size_t count)
        : box_(box), tilt_(tilt), brick_(box, tilt), cutoff2_(cutoff * cutoff) {
        whole_ = count < kFew && 2 * cutoff <= std::min({box[0], box[1], box[2]});
        const double width = std::max(std::cbrt(kPerCell * product(box) / (count + 1)), cutoff / 2);
        for (int a = 0; a < 3; ++a) {
            Vec3 unit;
            unit[a] = 1;
            const Vec3 normal = tilt.shear_gradient(unit);
            reach_[a] = cutoff * std::sqrt(dot(normal, normal));
            edge_[a] = tilt.shear(box[a] * unit);
            n_[a] = whole_ ? 1 : int(std::clamp(std::round(box[a] / width), 1.0, 256.0));
            width_[a] = box[a] / n_[a], per_width_[a] = n_[a] / box[a];
        }
        cells_.resize(n_[0] * n_[1] * n_[2]);
    }

    void add(const Vec3& point, double weight, int body) {
        const Vec3 u = home(point);
        cell_of(u).add(tilt_.shear(u), weight, body);
    }

    // One site of this body. The others must follow.
    void remove(const Vec3& point, int body) { cell_of(home(point)).remove(body); }

    // Adds the sites within the cutoff of `point`.
    void find_near(const Vec3& point, Neighbours& found) const {
        const auto search = [&](const Cell& cell, const Vec3 from, auto reduce) {
            const Block* blocks = cell.blocks.data();
            found.add(cell.blocks.size(), [=, limit = cutoff2_](size_t i) {
                const Block& block = blocks[i];
                Triple<Doubles> d{block[0] - from[0], block[1] - from[1], block[2] - from[2]};
                reduce(d);
                const Doubles r2 = dot(d, d);
                return Neighbours::Pairs{r2, block[3], r2 < limit};
            });
        };
        if (whole_)
            return search(cells_[0], point, [brick = brick_](Triple<Doubles>& d) {
                // Adding 1.5 * 2^52 leaves no bits for a fraction.
                brick.reduce(d, [](Doubles x) { return (x + 0x1.8p52) - 0x1.8p52; });
            });
        const Vec3 u = home(point);
        along(2, u, tilt_.shear(u), cutoff2_, [&](int z, const Vec3& in_layer, double layer2) {
            along(1, u, in_layer, layer2, [&](int y, const Vec3& in_row, double row2) {
                along(0, u, in_row, row2, [&](int x, const Vec3& image, double) {
                    search(cells_[(z * n_[1] + y) * n_[0] + x], image, [](auto&) {});
                });
            });
        });
    }

    // Calls visit(edges, r2) for each image of a separation that is within the cutoff.
    template <class Visit>
    void for_images(const Vec3& separation, Visit visit) const {
        const Vec3 u = tilt_.upright(separation);
        std::array<int, 3> low, high;
        for (int a = 0; a < 3; ++a) {
            low[a] = static_cast<int>(std::ceil((-u[a] - reach_[a]) / box_[a]));
            high[a] = static_cast<int>(std::floor((-u[a] + reach_[a]) / box_[a]));
        }
        for (int x = low[0]; x <= high[0]; ++x)
            for (int y = low[1]; y <= high[1]; ++y)
                for (int z = low[2]; z <= high[2]; ++z) {
                    const Vec3 d = separation + x * edge_[0] + y * edge_[1] + z * edge_[2];
                    if (dot(d, d) < cutoff2_) visit(std::array{x, y, z}, dot(d, d));
                }
    }

  private:
    static constexpr int kLanes = simd::kLanes<double>;
    // With fewer in a cell, or in the whole box, visiting the cells is the cost.
    static constexpr size_t kPerCell = 8 + 3 * kLanes, kFew = 100 * kLanes;

    // A vector of sites: x, y, z and weight. In an empty lane they are NaN, which is never near.
    struct Block {
        Doubles columns[4];

        const Doubles& operator[](int c) const { return columns[c]; }
    };

    struct Cell {
        std::vector<Block> blocks;
        std::vector<int> bodies;

        void add(const Vec3& point, double weight, int body) {
            const Doubles none = simd::splat<double>(NAN);
            if (bodies.size() % kLanes == 0) blocks.push_back({{none, none, none, none}});
            for (int c = 0; c < 4; ++c) set(bodies.size(), c, c < 3 ? point[c] : weight);
            bodies.push_back(body);
        }

        void remove(int body) {
            const size_t gone = std::find(bodies.begin(), bodies.end(), body) - bodies.begin();
            const size_t last = bodies.size() - 1;
            bodies.at(gone) = bodies[last];
            for (int c = 0; c < 4; ++c)
                set(gone, c, blocks.back()[c][last % kLanes]), set(last, c, NAN);
            bodies.pop_back();
            if (last % kLanes == 0) blocks.pop_back();
        }

        void set(size_t i, int c, double x) { blocks[i / kLanes].columns[c][i % kLanes] = x; }
    };

    // The image in the box, upright.
    Vec3 home(const Vec3& point) const {
        Vec3 u = tilt_.upright(point);
        for (int a = 0; a < 3; ++a) u[a] -= box_[a] * std::floor(u[a] / box_[a]);
        return u;
    }

    Cell& cell_of(const Vec3& u) {
        int index = 0;
        for (int a = 2; a >= 0; --a)
            index =
                index * n_[a] + std::clamp(static_cast<int>(u[a] * per_width_[a]), 0, n_[a] - 1);
        return cells_[index];
    }

    // Calls visit(cell, image, left2) for the slices along one axis that a sphere about `u` cuts.
    // `image` is the point as that slice sees it, and `left2` the squared radius of the cut.
    template <class Visit>
    void along(int a, const Vec3& u, Vec3 image, double radius2, Visit visit) const {
        const double half = tilt_ ? reach_[a] : std::sqrt(std::max(radius2, 0.0));
        const int first = static_cast<int>(std::floor((u[a] - half) * per_width_[a]));
        const int last = static_cast<int>(std::floor((u[a] + half) * per_width_[a]));
        int cell = first;
        for (; cell < 0; cell += n_[a]) image += edge_[a];
        for (int i = first; i <= last; ++i, ++cell) {
            if (cell == n_[a]) cell = 0, image = image - edge_[a];
            const double gap =
                std::max(std::abs(u[a] - (i + 0.5) * width_[a]) - width_[a] / 2, 0.0);
            visit(cell, image, radius2 - gap * gap);
        }
    }

    Vec3 box_, reach_, width_, per_width_, edge_[3];
    Tilt tilt_;
    Brick<double> brick_;
    double cutoff2_;
    bool whole_;  // one cell, of whose sites only the nearest images count
    std::array<int, 3> n_;
    std::vector<Cell> cells_;
};

}  // namespace h4d
