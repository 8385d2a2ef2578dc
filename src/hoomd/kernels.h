// The body of every loop of ours. Each is called once for each index: by a plain loop on the CPU,
// and by one thread each on a GPU (see launcher.h), so the two share every formula.
#pragma once

#include <hoomd/BoxDim.h>

#include "evaluators.h"
#include "point.h"

namespace h4d {

// By pair of types: sets the difference in altitude and the scale that an evaluator will read.
template <class Evaluator>
struct LiftParameters {
    typename Lifted<Evaluator>::param_type* params;
    const int* flyer_of_type;
    unsigned int types;
    Point point;

    H4D_DEVICE void operator()(unsigned int pair) const {
        const int a = flyer_of_type[pair / types], b = flyer_of_type[pair % types];
        const Scalar dw = altitude(a) - altitude(b);
        params[pair].dw_squared = dw * dw;
        if (a == b && (a == grounded || point.one_molecule_each)) {
            params[pair].scale = 1;
        } else if (Evaluator::needsCharge()) {
            params[pair].scale = charge_scale(a) * charge_scale(b);
        } else {
            params[pair].scale = point.pair_scale;
        }
    }

    H4D_DEVICE Scalar altitude(int flyer) const {
        return flyer == grounded ? 0 : point.altitude[flyer];
    }
    H4D_DEVICE Scalar charge_scale(int flyer) const {
        return flyer == grounded ? 1 : point.real_charge;
    }
};

// By particle: copies the charges, with those of the flyers scaled.
struct ScaleCharges {
    Scalar* scaled;
    MeshCharges charges;

    H4D_DEVICE void operator()(unsigned int i) const { scaled[i] = charges[i]; }
};

// By particle: scales a force, its energy and its virial.
struct ScaleForces {
    Scalar4* force;
    Scalar* virial;
    size_t virial_pitch;
    Scalar scale;

    H4D_DEVICE void operator()(unsigned int i) const {
        const Scalar4 f = force[i];
        force[i] = hoomd::make_scalar4(scale * f.x, scale * f.y, scale * f.z, scale * f.w);
        for (unsigned int k = 0; k < 6; ++k) virial[k * virial_pitch + i] *= scale;
    }
};

// By particle: copies a force or a torque, with that on the flyers scaled.
struct ScaleOnFlyers {
    Scalar4* scaled;
    const Scalar4* full;
    const Scalar4* position;
    const int* flyer_of_type;
    Scalar scale;

    H4D_DEVICE void operator()(unsigned int i) const {
        const Scalar s = flyer_of_type[type_of(position[i])] == grounded ? 1 : scale;
        scaled[i] = hoomd::make_scalar4(s * full[i].x, s * full[i].y, s * full[i].z, s * full[i].w);
    }
};

// Whether a particle is a rigid body's centre or belongs to none.
H4D_DEVICE inline bool is_integrated(unsigned int body, unsigned int tag) {
    constexpr unsigned int first_floppy_body = 0x80000000;  // HOOMD's is in a host-only header
    return body >= first_floppy_body || body == tag;
}

// By particle: halts one that the next step would carry farther than `longest_drift`, before it
// can leave its domain or spread a NaN, and raises `blown`.
//
// The test is on the velocity at the half step, which the reversed flight shares. So a flight is
// rejected exactly when its reverse is.
struct HaltRunaways {
    Scalar4* velocity;
    Scalar3* acceleration;
    Scalar4* torque;
    Scalar4* angular_momentum;
    const unsigned int* body;
    const unsigned int* tag;
    unsigned int* blown;
    Scalar dt, longest_drift;

    H4D_DEVICE void operator()(unsigned int i) const {
        if (!is_integrated(body[i], tag[i])) return;
        const Scalar3 drift = dt * (xyz(velocity[i]) + dt / 2 * acceleration[i]);
        const Scalar3 twist = xyz(torque[i]);
        if (dot(drift, drift) <= longest_drift * longest_drift && dot(twist, twist) < INFINITY) {
            return;
        }
        velocity[i] = hoomd::make_scalar4(0, 0, 0, velocity[i].w);
        acceleration[i] = hoomd::make_scalar3(0, 0, 0);
        torque[i] = angular_momentum[i] = hoomd::make_scalar4(0, 0, 0, 0);
        *blown = 1;
    }
};

// By flyer: its position on the rank that owns it, and zero on the others.
struct LocateFlyers {
    Scalar3* centre;
    const unsigned int* flyer_tag;
    const unsigned int* index_of_tag;
    const Scalar4* position;
    unsigned int owned;

    H4D_DEVICE void operator()(unsigned int flyer) const {
        const unsigned int i = index_of_tag[flyer_tag[flyer]];
        centre[flyer] = i < owned ? xyz(position[i]) : hoomd::make_scalar3(0, 0, 0);
    }
};

// By particle: the force of -kT ln p, with p = [1 - tanh((d - radius) / edge)] / 2 and d the
// distance from a body's centre to the nearest flyer's.
struct Confine {
    Scalar4* force;
    const Scalar4* position;
    const unsigned int* body;
    const unsigned int* tag;
    const Scalar3* centre;
    unsigned int flyers;
    hoomd::BoxDim box;
    Scalar radius, edge, kT;

    H4D_DEVICE void operator()(unsigned int i) const {
        Scalar3 nearest = box.minImage(xyz(position[i]) - centre[0]);
        for (unsigned int flyer = 1; flyer < flyers; ++flyer) {
            const Scalar3 other = box.minImage(xyz(position[i]) - centre[flyer]);
            if (dot(other, other) < dot(nearest, nearest)) nearest = other;
        }
        const Scalar d = hoomd::fast::sqrt(dot(nearest, nearest));
        Scalar pull = 0;
        if (d > 0 && is_integrated(body[i], tag[i])) {
            pull = -2 * kT / (edge * d * (1 + hoomd::fast::exp(2 * (radius - d) / edge)));
        }
        force[i] = hoomd::make_scalar4(pull * nearest.x, pull * nearest.y, pull * nearest.z, 0);
    }
};

}  // namespace h4d
