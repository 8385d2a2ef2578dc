#include "system/bodies.h"

#include <algorithm>

namespace h4d {
namespace {

// The quaternion (cosine, scale * u) of a turn by 4 u, where u2 = u^2. A rational function has
// exactly unit norm and is exactly undone by -u, which a truncated sine is not.
struct Turn {
    double cosine, scale;

    explicit Turn(double u2) {
        const double tangent = 1 + u2 * (1.0 / 3), t2 = tangent * tangent * u2;
        const double norm = 1 / (1 + t2);
        cosine = (1 - t2) * norm;
        scale = 2 * tangent * norm;
    }
};

// Free rotation about one principal axis: a factor of NO_SQUISH (Miller et al., 2002).
void turn_about_axis(Rotors& r, int a, double dt) {
    const int b = (a + 1) % 3, c = (a + 2) % 3;
    double *w = r.orientation[0].data(), *qa = r.orientation[1 + a].data();
    double *qb = r.orientation[1 + b].data(), *qc = r.orientation[1 + c].data();
    double *la = r.momentum[a].data(), *lb = r.momentum[b].data(), *lc = r.momentum[c].data();
    const double *inverse = r.inverse_moment[a].data(), *isotropic = r.isotropic.data();
    const int n = r.size();
#pragma omp simd
    for (int i = 0; i < n; ++i) {
        const double u = 0.25 * dt * la[i] * (inverse[i] - isotropic[i]);
        const Turn turn(u * u);
        const double co = turn.cosine, si = turn.scale * u;
        const double w0 = w[i], b0 = qb[i], lb0 = lb[i];
        w[i] = co * w0 - si * qa[i], qa[i] = co * qa[i] + si * w0;
        qb[i] = co * b0 + si * qc[i], qc[i] = co * qc[i] - si * b0;
        const double cos_full = co * co - si * si, sin_full = 2 * co * si;
        lb[i] = cos_full * lb0 + sin_full * lc[i], lc[i] = cos_full * lc[i] - sin_full * lb0;
    }
}

void turn_about_momentum(Rotors& r, double dt) {
    double *w = r.orientation[0].data(), *x = r.orientation[1].data();
    double *y = r.orientation[2].data(), *z = r.orientation[3].data();
    const double *lx = r.momentum[0].data(), *ly = r.momentum[1].data();
    const double *lz = r.momentum[2].data(), *isotropic = r.isotropic.data();
    const int n = r.size();
#pragma omp simd
    for (int i = 0; i < n; ++i) {
        const double rate = 0.25 * dt * isotropic[i];
        const Turn turn(rate * rate * (lx[i] * lx[i] + ly[i] * ly[i] + lz[i] * lz[i]));
        const double co = turn.cosine, s = turn.scale * rate;
        const double w0 = w[i], x0 = x[i], y0 = y[i], z0 = z[i];
        w[i] = co * w0 - s * (x0 * lx[i] + y0 * ly[i] + z0 * lz[i]);
        x[i] = co * x0 + s * (w0 * lx[i] + y0 * lz[i] - z0 * ly[i]);
        y[i] = co * y0 + s * (w0 * ly[i] + z0 * lx[i] - x0 * lz[i]);
        z[i] = co * z0 + s * (w0 * lz[i] + x0 * ly[i] - y0 * lx[i]);
    }
}

}  // namespace

void Rotors::add(int row, const Quaternion& q, const Vec3& angular_momentum, const Vec3& inverse) {
    body.push_back(row);
    for (int c = 0; c < 4; ++c) orientation[c].push_back(q[c]);
    for (int a = 0; a < 3; ++a) {
        momentum[a].push_back(angular_momentum[a]);
        inverse_moment[a].push_back(inverse[a]);
        torque[a].push_back(0);
    }
    // Split by axes, a linear molecule would start to spin about its own.
    const auto [least, most] = std::minmax({inverse[0], inverse[1], inverse[2]});
    isotropic.push_back(least == 0 || least == most ? most : 0);
}

void Rotors::kick(double dt) {
    for (int a = 0; a < 3; ++a)
        for (int i = 0; i < size(); ++i)
            momentum[a][i] += (inverse_moment[a][i] > 0 ? dt : 0) * torque[a][i];
}

void Rotors::drift(double dt) {
    turn_about_axis(*this, 2, dt / 2);
    turn_about_axis(*this, 1, dt / 2);
    turn_about_axis(*this, 0, dt);
    turn_about_axis(*this, 1, dt / 2);
    turn_about_axis(*this, 2, dt / 2);
    turn_about_momentum(*this, dt);  // commutes with the others
}

void Bodies::kick(double dt) {
    for (int i : moving) momentum[i] += (inverse_mass[i] > 0 ? dt : 0) * force[i];
    rotors.kick(dt);
}

void Bodies::drift(double dt) {
    for (int i : moving) position[i] += dt * inverse_mass[i] * momentum[i];
    rotors.drift(dt);
}

void Bodies::stretch(const Vec3& factors) {
    box = factors * box, tilt = tilt.stretched(factors);
    for (Vec3& r : position) r = factors * r;
}

void Bodies::reverse() {
    for (Vec3& p : momentum) p = -1 * p;
    for (auto& component : rotors.momentum)
        for (double& l : component) l = -l;
}

}  // namespace h4d
