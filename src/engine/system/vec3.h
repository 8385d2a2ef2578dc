#pragma once

namespace h4d {

inline constexpr double kPi = 3.14159265358979323846;

// Three components, each a number or a whole SIMD vector.
template <class T>
struct Triple {
    T v[3] = {};

    T& operator[](int axis) { return v[axis]; }
    T operator[](int axis) const { return v[axis]; }

    friend Triple operator+(const Triple& a, const Triple& b) {
        return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
    }
    friend Triple operator-(const Triple& a, const Triple& b) {
        return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
    }
    friend Triple operator*(T s, const Triple& a) { return {s * a[0], s * a[1], s * a[2]}; }
    friend Triple operator*(const Triple& a, const Triple& b) {
        return {a[0] * b[0], a[1] * b[1], a[2] * b[2]};
    }
    friend Triple operator/(const Triple& a, const Triple& b) {
        return {a[0] / b[0], a[1] / b[1], a[2] / b[2]};
    }
    friend void operator+=(Triple& a, const Triple& b) { a = a + b; }
    friend bool operator==(const Triple& a, const Triple& b) {
        return a[0] == b[0] && a[1] == b[1] && a[2] == b[2];
    }
    friend T dot(const Triple& a, const Triple& b) {
        return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
    }
    friend Triple cross(const Triple& a, const Triple& b) {
        return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
    }
    friend T product(const Triple& a) { return a[0] * a[1] * a[2]; }
};

using Vec3 = Triple<double>;

}  // namespace h4d
