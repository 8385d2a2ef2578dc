// How low the energy of a molecule in a host can be, with its middle at each point of a grid.
//
// Turning it every way at every point would cost too much. The best pose at one point is a good
// start at the next, so the search spreads from wherever the molecule fits, lowest energy first.
#pragma once
#include <queue>

#include "bonded/lone_molecule.h"
#include "trials/local_energy.h"

namespace h4d {

class PoseSearch {
  public:
    // By site: ln(U - floor) at the centres of the cells, which stays smooth where U rises into a
    // core. Each shape has an arm for each site. `to_index` turns an arm into a number of cells.
    PoseSearch(std::vector<const float*> levels, double floor, std::array<int, 3> cells,
               std::array<Vec3, 3> to_index, std::vector<Points> shapes, double ceiling)
        : levels_(std::move(levels)),
          floor_(floor),
          ceiling_(ceiling),
          n_(cells),
          to_index_(to_index),
          shapes_(std::move(shapes)) {}

    // Energies are in kT. A cell is left once it is below 0, and one above the ceiling is closed.
    void run(float* least) {
        const int total = n_[0] * n_[1] * n_[2];
        std::fill_n(least, total, INFINITY);
        std::priority_queue<Pose> open;
        const auto visit = [&](Pose pose) {
            if (least[pose.cell] < ceiling_) return;
            settle(pose);
            least[pose.cell] = std::min(least[pose.cell], float(pose.energy));
            if (least[pose.cell] < ceiling_) open.push(pose);
        };
        const double roomy = std::log(ceiling_ - floor_);
        for (int seed = 0; seed < total; ++seed) {
            if (levels_[0][seed] < roomy) visit(changed({seed}, kAnyTurn));
            while (!open.empty()) {
                Pose pose = open.top();
                open.pop();
                const auto at = index(pose.cell);
                for (int side = 0; side < 6; ++side) {
                    auto next = at;
                    next[side / 2] = wrapped(at[side / 2] + (side % 2 ? 1 : -1), n_[side / 2]);
                    pose.cell = (next[0] * n_[1] + next[1]) * n_[2] + next[2];
                    visit(pose);
                }
            }
        }
    }

  private:
    static constexpr int kSteps = 40;
    static constexpr double kAnyTurn = 100;

    struct Pose {
        int cell, shape = 0;
        Quaternion orientation{1, 0, 0, 0};
        double energy = 0;

        bool operator<(const Pose& other) const { return energy > other.energy; }
    };

    void settle(Pose& pose) {
        pose.energy = energy(pose, INFINITY);
        for (int step = 0; step < kSteps && pose.energy > 0; ++step) {
            Pose rival = changed(pose, step % 5 == 4 ? kAnyTurn : std::ldexp(0.25, -(step % 5)));
            if ((rival.energy = energy(rival, pose.energy)) < pose.energy) pose = rival;
        }
    }

    // The shapes are aligned, so another may take this one's place as it lies.
    Pose changed(Pose pose, double spread) {
        double norm2 = 0;
        for (double& x : pose.orientation) x += spread * (2 * dice_.uniform() - 1), norm2 += x * x;
        for (double& x : pose.orientation) x /= std::sqrt(norm2);
        if (dice_.uniform() < 0.5) pose.shape = static_cast<int>(dice_.uniform() * shapes_.size());
        return pose;
    }

    // Infinite as soon as it must exceed `bar`.
    double energy(const Pose& pose, double bar) const {
        const Placed body{0, 0, {}, pose.orientation};
        const auto at = index(pose.cell);
        double total = 0;
        for (size_t site = 0; site < levels_.size(); ++site) {
            const Vec3 arm = body.turn(shapes_[pose.shape][site]);
            int corner[3][2];
            double weight[3][2], level = 0;
            for (int a = 0; a < 3; ++a) {
                const double u = at[a] + dot(to_index_[a], arm), whole = std::floor(u);
                corner[a][0] = wrapped(static_cast<int>(whole), n_[a]);
                corner[a][1] = wrapped(corner[a][0] + 1, n_[a]);
                weight[a][1] = u - whole, weight[a][0] = 1 - weight[a][1];
            }
            for (int x : {0, 1})
                for (int y : {0, 1}) {
                    const float* row =
                        levels_[site] + (corner[0][x] * n_[1] + corner[1][y]) * n_[2];
                    level += weight[0][x] * weight[1][y] *
                             (weight[2][0] * row[corner[2][0]] + weight[2][1] * row[corner[2][1]]);
                }
            total += std::exp(level) + floor_;
            if (total + double(levels_.size() - 1 - site) * floor_ > bar) return INFINITY;
        }
        return std::min(total, 1e30);
    }

    std::array<int, 3> index(int cell) const {
        return {cell / n_[2] / n_[1], cell / n_[2] % n_[1], cell % n_[2]};
    }

    std::vector<const float*> levels_;
    double floor_, ceiling_;
    std::array<int, 3> n_;
    std::array<Vec3, 3> to_index_;
    std::vector<Points> shapes_;
    Dice dice_{0};
};

}  // namespace h4d
