// Tabulated forces and energies, as cubic pieces. hoomd_h4d/builtin/curves.py fits them.
//
// A piece is the four coefficients of a cubic in u, which runs from 0 to 1 across it, so one load
// fetches it. A curve's last piece is a constant that holds beyond its end.
#pragma once
#include <vector>

#include "simd/simd.h"

namespace h4d {

// A bonded curve has pieces of equal length. Those of a pair curve divide each octave of
// (R / high)^2 equally, so the bits of that number name the piece, and a steep core gets fine
// pieces however long the range. A pair curve holds F / R.
inline constexpr int kOctaves = 20, kPieceBits = 6, kPiecesPerOctave = 1 << kPieceBits;

struct Curves {
    struct Span {
        double low, high;
        int first, last;  // pieces
    };

    std::vector<Span> spans;  // by curve
    simd::Buffer<float> force_pieces;
    std::vector<double> energy_pieces;

    simd::Floats force(simd::Ints piece, simd::Floats u) const {
        int offset[simd::kWidth];
        simd::store(offset, 4 * piece);
        simd::Floats c[4];
        simd::gather(force_pieces.data(), offset, c);
        return cubic(c, u);
    }

    double force(int piece, double u) const { return cubic(&force_pieces[4 * piece], u); }
    double energy(int piece, double u) const { return cubic(&energy_pieces[4 * piece], u); }

  private:
    template <class Coefficient, class T>
    static T cubic(const Coefficient* c, T u) {
        return ((c[3] * u + c[2]) * u + c[1]) * u + c[0];
    }
};

}  // namespace h4d
