// How a rigid molecule is placed in a host, as hoomd_h4d.builtin.trials.poses explains.
#pragma once
#include <cstdint>
#include <numeric>

#include "bonded/lone_molecule.h"
#include "trials/proposal.h"

namespace h4d {

// All that depends only on the host. Its cells run fastest along x.
class PoseAim {
  public:
    PoseAim(int poses, double leak, HostFields fields, Points probes,
            std::vector<std::vector<double>> radii, std::array<int, 3> cells,
            std::vector<std::uint32_t> weights)
        : poses(poses),
          leak(leak),
          fields(std::move(fields)),
          probes(std::move(probes)),
          radii(std::move(radii)),
          cells(cells),
          weights(std::move(weights)),
          total(std::accumulate(this->weights.begin(), this->weights.end(), std::int64_t{0})) {
        fill_aliases();
    }

    // A cell, with odds in proportion to its weight.
    int draw(Dice& dice) const {
        const double u = dice.uniform() * aliases_.size();
        const int cell = static_cast<int>(u);
        return u - cell < aliases_[cell].own_share ? cell : aliases_[cell].other;
    }

    const int poses;
    const double leak;  // the odds of a covered cell, beside a free one
    const HostFields fields;
    const Points probes;  // the large sites. The first is aimed.
    const std::vector<std::vector<double>>
        radii;  // by kind and site: within which it covers a cell
    const std::array<int, 3> cells;
    const std::vector<std::uint32_t> weights;
    const std::int64_t total;

  private:
    struct Alias {
        float own_share;
        int other;
    };

    // Walker's method: each cell that has less than the mean is filled up by one that has more.
    void fill_aliases() {
        const int count = static_cast<int>(weights.size());
        std::vector<std::int64_t> left;
        std::vector<int> poor, rich;
        for (int i = 0; i < count; ++i) {
            left.push_back(std::int64_t{count} * weights[i]), aliases_.push_back({1, i});
            (left[i] < total ? poor : rich).push_back(i);
        }
        while (!poor.empty()) {
            const int taker = poor.back(), giver = rich.back();
            poor.pop_back();
            aliases_[taker] = {float(double(left[taker]) / total), giver};
            if ((left[giver] -= total - left[taker]) < total)
                rich.pop_back(), poor.push_back(giver);
        }
    }

    std::vector<Alias> aliases_;
};

// The choice among poses in one state.
class Poses {
  public:
    Poses(const PoseAim& aim, const Potential& potential, const Vec3& box, const Tilt& tilt)
        : aim_(aim),
          potential_(potential),
          tilt_(tilt),
          covers_(aim.weights.size()),
          free_(aim.total) {
        for (int a = 0; a < 3; ++a) step_[a] = box[a] / aim.cells[a], per_step_[a] = 1 / step_[a];
    }

    // These sites come if `sign` is 1, and go if it is -1.
    void change(const std::vector<LocalEnergy::PlacedSite>& sites, int sign) {
        for (const auto& s : sites)
            if (const double radius =
                    aim_.radii.at(s.kind).at(s.site - potential_.kinds[s.kind].data()))
                cover(tilt_.upright(s.position), radius, sign);
    }

    // For a group of one body that is not in the box. An insertion puts it in the chosen pose.
    // Returns what stands for ln of the density of placing it so, unless no pose has any weight.
    template <class RoughEnergy>
    std::optional<double> choose(Group& group, bool inserting, RoughEnergy beta_energy,
                                 Random random) {
        if (!dice_) dice_.emplace(static_cast<std::uint64_t>(random() * 0x1p53));
        Placed &body = group[0], chosen = body;
        double sum = 0, log_factor = 0;
        for (int k = 0; k < aim_.poses; ++k) {
            const bool own = k == 0 && !inserting;
            const int cell = own ? cell_of(body, 0) : draw(body);
            double kept = 1;
            for (size_t probe = 1; probe < aim_.probes.size() && kept == 1; ++probe)
                kept = odds(cell_of(body, probe));
            if (!own && kept < 1 && dice_->uniform() >= kept) continue;
            const double energy = std::max(beta_energy(group), -kMostEnergy);
            if (own && !(energy < INFINITY)) return std::nullopt;
            if (!(energy < INFINITY)) continue;
            const double factor = -std::min(energy, kMostEnergy);
            const double weight = std::exp(factor) / (aim_.weights[cell] * odds(cell) * kept);
            sum += weight;
            if (inserting ? dice_->uniform() * sum <= weight : own)
                chosen = body, log_factor = factor;
        }
        body = chosen;
        if (sum == 0) return std::nullopt;
        const double norm = product(step_) * (free_ + aim_.leak * (aim_.total - free_));
        return log_factor - std::log(sum * norm / aim_.poses);
    }

  private:
    static constexpr double kMostEnergy = 600;  // in kT, so that no weight leaves a double's range

    double odds(int cell) const { return covers_[cell] ? aim_.leak : 1; }

    // Returns the cell of the first probe.
    int draw(Placed& body) {
        Dice& dice = *dice_;
        int cell;
        do cell = aim_.draw(dice);
        while (covers_[cell] && dice.uniform() >= aim_.leak);
        const auto [nx, ny, nz] = aim_.cells;
        const Vec3 u{cell % nx + dice.uniform(), cell / nx % ny + dice.uniform(),
                     cell / nx / ny + dice.uniform()};
        // Marsaglia's point on a sphere in four dimensions, from two in a disc.
        double square[2];
        Quaternion& q = body.orientation;
        for (int i : {0, 1}) do {
                q[2 * i] = 2 * dice.uniform() - 1, q[2 * i + 1] = 2 * dice.uniform() - 1;
                square[i] = q[2 * i] * q[2 * i] + q[2 * i + 1] * q[2 * i + 1];
            } while (square[i] >= 1 || square[i] == 0);
        const double scale = std::sqrt((1 - square[0]) / square[1]);
        q[2] *= scale, q[3] *= scale;
        body.position = tilt_.shear(u * step_) - body.turn(aim_.probes[0]);
        return cell;
    }

    int cell_of(const Placed& body, size_t probe) const {
        const Vec3 u = tilt_.upright(body.position + body.turn(aim_.probes[probe])) * per_step_;
        int cell = 0;
        for (int a : {2, 1, 0})
            cell = cell * aim_.cells[a] + wrapped(int(std::floor(u[a])), aim_.cells[a]);
        return cell;
    }

    // Counts a sphere in each cell whose centre it holds.
    void cover(const Vec3& u, double radius, int sign) {
        const auto across = [&](int a, double middle, double half2) {
            const double half = std::sqrt(std::max(half2, 0.0));
            return std::pair{int(std::ceil((middle - half) * per_step_[a] - 0.5)),
                             int(std::ceil((middle + half) * per_step_[a] - 0.5))};
        };
        const auto [nx, ny, nz] = aim_.cells;
        const int alone = sign < 0;
        std::int64_t turned = 0;
        for (auto [z, z_end] = across(2, u[2], radius * radius); z < z_end; ++z) {
            const double dz = (z + 0.5) * step_[2] - u[2], disc2 = radius * radius - dz * dz;
            for (auto [y, y_end] = across(1, u[1] - tilt_.yz * dz, disc2); y < y_end; ++y) {
                const Vec3 d = tilt_.shear({0, (y + 0.5) * step_[1] - u[1], dz});
                const int row = (wrapped(z, nz) * ny + wrapped(y, ny)) * nx;
                std::uint16_t* covers = &covers_[row];
                const std::uint32_t* weights = &aim_.weights[row];
                const auto [first, end] = across(0, u[0] - d[0], disc2 - d[1] * d[1]);
                for (int x = wrapped(first, nx), left = end - first; left > 0; --left) {
                    turned += weights[x] * std::uint32_t(covers[x] == alone);
                    covers[x] += sign, x = x + 1 == nx ? 0 : x + 1;
                }
            }
        }
        free_ -= sign * turned;
    }

    const PoseAim& aim_;
    const Potential& potential_;
    Tilt tilt_;
    Vec3 step_, per_step_;
    std::vector<std::uint16_t> covers_;
    std::int64_t free_;  // the weight of the cells that nothing covers
    std::optional<Dice> dice_;
};

}  // namespace h4d
