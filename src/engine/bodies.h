// The bodies of one call into the engine, and the elementary steps of their motion.
#pragma once
#include <array>
#include <vector>

#include "potential.h"
#include "tilt.h"

namespace h4d {

// A body's role: one of these, or its number among the flyers.
inline constexpr int kStill = -2, kMoving = -1;

using Quaternion = std::array<double, 4>;

// The bodies that have an orientation, one array to a component so that loops vectorise.
struct Rotors {
    std::vector<int> body;
    std::array<std::vector<double>, 4> orientation;
    std::array<std::vector<double>, 3> momentum, torque, inverse_moment;  // in the body frame
    // The part of the inverse moments that is common to all axes, and is integrated exactly.
    std::vector<double> isotropic;

    void add(int row, const Quaternion& q, const Vec3& angular_momentum, const Vec3& inverse);
    int size() const { return static_cast<int>(body.size()); }
    // Turns v from the body frame to the box's, or back if sense is -1.
    Vec3 turn(int rotor, const Vec3& v, double sense = 1) const;
    void kick(double dt);
    void drift(double dt);
};

struct Bodies {
    Vec3 box;
    Tilt tilt;
    std::vector<int> kind, role;
    std::vector<Vec3> position, momentum, force;
    std::vector<double> inverse_mass;  // 0 keeps both position and momentum
    Rotors rotors;

    int size() const { return static_cast<int>(kind.size()); }
    void kick(double dt);
    void drift(double dt);
    void scale(double factor);
    void reverse();
};

inline Vec3 Rotors::turn(int rotor, const Vec3& v, double sense) const {
    const Vec3 axis{orientation[1][rotor], orientation[2][rotor], orientation[3][rotor]};
    const Vec3 t = 2 * cross(axis, v);
    return v + sense * orientation[0][rotor] * t + cross(axis, t);
}

}  // namespace h4d
