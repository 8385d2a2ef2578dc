#include "host/host_field.h"

#include "host/host_pairs.h"

namespace h4d {
namespace {

using Line = simd::Quad<float>;

// A spike at an atom would make the spline ring far from it.
template <class Interaction>
struct Softened {
    const Interaction& plain;
    double core2;

    double cutoff() const { return plain.cutoff(); }
    Shifted<Doubles> energy(double own, Doubles weight, Doubles r2) const {
        const Doubles depth = r2 < core2 ? 1 - r2 * (1 / core2) : Doubles{};
        return plain.energy(own, weight, r2 + core2 / 3 * depth * depth * depth);
    }
};

}  // namespace

HostField::HostField(const Potential& potential, int of_class, std::array<int, 3> points,
                     double core, double kT)
    : pair_class(of_class), n_(points) {
    const HostAtoms& atoms = pair_class ? potential.host->pairs : potential.host->charges;
    if (atoms.weight.empty()) throw std::invalid_argument("the host has no such field");
    tilt_ = potential.host->tilt;
    for (int a = 0; a < 3; ++a) per_length_[a] = n_[a] / potential.host->box[a];
    std::vector<double> values;
    const auto tabulate = [&](const auto& plain) {
        const Softened<std::decay_t<decltype(plain)>> interaction{plain, core * core};
        for (double x = 0; x < n_[0]; ++x)
            for (double y = 0; y < n_[1]; ++y)
                for (double z = 0; z < n_[2]; ++z) {
                    const Vec3 point = atoms.grid.at({x / n_[0], y / n_[1], z / n_[2]});
                    values.push_back(
                        site_energy(interaction, atoms, point, std::max(pair_class, 1), 0).energy);
                }
    };
    pair_class ? with_pair_forces(potential, tabulate) : with_real_space(potential, tabulate);

    // Coulomb's term has no steep core, so a deep floor leaves it nearly as it is.
    const auto [least, most] = std::minmax_element(values.begin(), values.end());
    floor_ = *least - std::abs(*least) - 2 * kT - (pair_class ? 0 : std::abs(*most));
    for (double& value : values) value = std::log(value - floor_);
    to_coefficients(values);
    for (int x = -1; x < n_[0] + 2; ++x)
        for (int y = -1; y < n_[1] + 2; ++y)
            for (int z = -1; z < n_[2] + 2; ++z) {
                const int line = (x + n_[0]) % n_[0] * n_[1] + (y + n_[1]) % n_[1];
                coefficients_.push_back(float(values[line * n_[2] + (z + n_[2]) % n_[2]]));
            }
}

// The spline that passes through the values has their convolution with sqrt(3) (sqrt(3) - 2)^|k|.
void HostField::to_coefficients(std::vector<double>& values) const {
    constexpr int kReach = 12;
    const int total = static_cast<int>(values.size());
    std::vector<double> line;
    for (int a = 2, stride = 1; a >= 0; stride *= n_[a--])
        for (int i = 0, n = n_[a]; i < total / n; ++i) {
            double* first = &values[i / stride * stride * n + i % stride];
            line.clear();
            for (int k = -kReach; k < n + kReach; ++k)
                line.push_back(first[(k + kReach * n) % n * stride]);
            for (int k = 0; k < n; ++k) {
                const double* middle = &line[k + kReach];
                double sum = 0;
                for (int j = kReach; j > 0; --j)
                    sum = (sum + middle[j] + middle[-j]) * (std::sqrt(3.0) - 2);
                first[k * stride] = std::sqrt(3.0) * (sum + *middle);
            }
        }
}

// The 4 x 4 x 4 coefficients round a point, and their weights along each axis.
struct HostField::Stencil {
    const float* corner;
    int row, plane;
    Line weight[3], slope[3];

    Line line(int x, int y) const { return simd::load<Line>(corner + x * plane + y * row); }
};

[[gnu::always_inline]] inline HostField::Stencil HostField::stencil(const Vec3& point) const {
    const Vec3 u = tilt_.upright(point) * per_length_;
    if (!(dot(u, u) < 1e12)) throw Unstable("the motion blew up");
    Stencil s;
    int cell[3];
    for (int a = 0; a < 3; ++a) {
        const double whole = std::floor(u[a]);
        cell[a] = static_cast<int>(whole) % n_[a], cell[a] += cell[a] < 0 ? n_[a] : 0;
        const float t = static_cast<float>(u[a] - whole);
        constexpr Line c0 = Line{1, 4, 1, 0} / 6, c1 = Line{-1, 0, 1, 0} / 2;
        constexpr Line c2 = Line{1, -2, 1, 0} / 2, c3 = Line{-1, 3, -3, 1} / 6;
        s.weight[a] = ((c3 * t + c2) * t + c1) * t + c0;
        s.slope[a] = (3 * c3 * t + 2 * c2) * t + c1;
    }
    s.row = n_[2] + 3, s.plane = (n_[1] + 3) * s.row;
    s.corner = &coefficients_[cell[0] * s.plane + cell[1] * s.row + cell[2]];
    return s;
}

double HostField::energy(const Vec3& point) const {
    const Stencil s = stencil(point);
    Line level{};
    for (int x = 0; x < 4; ++x) {
        Line sum{};
        for (int y = 0; y < 4; ++y) sum += s.weight[1][y] * s.line(x, y);
        level += s.weight[0][x] * sum;
    }
    return floor_ + std::exp(simd::sum(level * s.weight[2]));
}

Vec3 HostField::force(const Vec3& point) const {
    const Stencil s = stencil(point);
    const auto &weight = s.weight, &slope = s.slope;
    Line level{}, along_x{}, along_y{};
    for (int x = 0; x < 4; ++x) {
        Line sum{}, rise{};
        for (int y = 0; y < 4; ++y) {
            const Line values = s.line(x, y);
            sum += weight[1][y] * values, rise += slope[1][y] * values;
        }
        level += weight[0][x] * sum, along_x += slope[0][x] * sum, along_y += weight[0][x] * rise;
    }
    const Vec3 gradient{simd::sum(along_x * weight[2]), simd::sum(along_y * weight[2]),
                        simd::sum(level * slope[2])};
    return -std::exp(simd::sum(level * weight[2])) * tilt_.shear_gradient(gradient * per_length_);
}

}  // namespace h4d
