// The bodies of one call into the engine, and the elementary steps of their motion.
#pragma once
#include <array>
#include <vector>

#include "system/potential.h"
#include "system/tilt.h"

namespace h4d {

// A body's role: one of these, or its number among the flyers.
inline constexpr int kStill = -2, kMoving = -1;

using Quaternion = std::array<double, 4>;

// Turns vectors between a body's frame and the box's.
class Rotation {
  public:
    explicit Rotation(const Quaternion& q) {
        const auto [w, x, y, z] = q;
        axes_[0] = {1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)};
        axes_[1] = {2 * (x * y - w * z), 1 - 2 * (x * x + z * z), 2 * (y * z + w * x)};
        axes_[2] = {2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)};
    }

    Vec3 to_box(const Vec3& v) const { return v[0] * axes_[0] + v[1] * axes_[1] + v[2] * axes_[2]; }
    Vec3 to_body(const Vec3& v) const {
        return {dot(axes_[0], v), dot(axes_[1], v), dot(axes_[2], v)};
    }

  private:
    Vec3 axes_[3];
};

// The bodies that have an orientation, one array to a component so that loops vectorise.
struct Rotors {
    std::vector<int> body;
    std::array<std::vector<double>, 4> orientation;
    std::array<std::vector<double>, 3> momentum, torque, inverse_moment;  // in the body frame
    // The part of the inverse moments that is common to all axes, and is integrated exactly.
    std::vector<double> isotropic;

    void add(int row, const Quaternion& q, const Vec3& angular_momentum, const Vec3& inverse);
    int size() const { return static_cast<int>(body.size()); }
    Rotation rotation(int rotor) const {
        return Rotation({orientation[0][rotor], orientation[1][rotor], orientation[2][rotor],
                         orientation[3][rotor]});
    }
    void kick(double dt);
    void drift(double dt);
};

struct Bodies {
    Vec3 box;
    Tilt tilt;
    std::vector<int> kind, role;
    std::vector<int> moving;  // those that are not still, as a ForceField finds them
    std::vector<Vec3> position, momentum, force;
    std::vector<double> inverse_mass;  // 0 keeps both position and momentum
    Rotors rotors;

    int size() const { return static_cast<int>(kind.size()); }
    void kick(double dt);
    void drift(double dt);
    void stretch(const Vec3& factors);
    void reverse();
};

}  // namespace h4d
