// The Hartley transform along one axis, for many lines at once.
//
// A long axis of n = a b points takes one step of Cooley and Tukey's. With h_j the transform of
// the a points j, j + b, ..., mode k is the sum over j of
//     cos(2 pi j k / n) h_j(k mod a) + sin(2 pi j k / n) h_j(-k mod a).
// Both stages are matrix products, so any factors will do, and a point costs a + 2 b in place of n.
#pragma once
#include <algorithm>
#include <cmath>

#include "mesh/matrix_product.h"
#include "system/vec3.h"

namespace h4d {

// The first rows and columns of cas(2 pi i j / period).
template <class T>
simd::Buffer<T> hartley_matrix(int period, int rows, int columns) {
    simd::Buffer<T> cas(period), matrix(rows * columns);
    for (int i = 0; i < period; ++i)
        cas[i] = T(std::cos(2 * kPi * i / period) + std::sin(2 * kPi * i / period));
    for (int i = 0; i < rows; ++i)
        for (int j = 0; j < columns; ++j) matrix[i * columns + j] = cas[i * j % period];
    return matrix;
}

template <class T>
class Hartley {
  public:
    explicit Hartley(int n) : a_(n), b_(1) {
        for (int b = 2, least = n - kSecondPass; b < n; ++b)
            if (n % b == 0 && n / b + 2 * b < least) a_ = n / b, b_ = b, least = a_ + 2 * b_;
        first_ = hartley_matrix<T>(a_, a_, a_);
        if (b_ == 1) return;
        const simd::Buffer<T> in_order = first_;
        second_.resize(n * 2 * b_), between_.resize(n * kColumns);
        for (int r = 0; r < a_; ++r) {
            const int opposite = (a_ - r) % a_, pair = std::min(place(r), place(opposite));
            std::copy_n(&in_order[r * a_], a_, &first_[place(r) * a_]);
            for (int m = 0; m < b_; ++m)
                for (int j = 0; j < b_; ++j) {
                    const double angle = 2 * kPi * (j * (r + m * a_) % n) / n;
                    T* row = &second_[(r * b_ + m) * 2 * b_ + j];
                    row[(place(r) - pair) * b_] += T(std::cos(angle));
                    row[(place(opposite) - pair) * b_] += T(std::sin(angle));
                }
        }
    }

    // Of each column, whose number is whole vectors.
    void operator()(Matrix<T> in, Matrix<T> out, int columns) {
        if (b_ == 1) return multiply<T>({first_.data(), a_}, in, out, a_, a_, columns);
        const Matrix<T> between{between_.data(), kColumns};
        for (int c = 0; c < columns; c += kColumns) {
            const int width = std::min(kColumns, columns - c);
            for (int j = 0; j < b_; ++j)
                multiply<T>({first_.data(), a_}, in.at(j, c).every(b_), between.at(j, 0).every(b_),
                            a_, a_, width);
            for (int r = 0; r < a_; ++r) {
                const int opposite = (a_ - r) % a_, pair = std::min(place(r), place(opposite));
                multiply<T>({&second_[r * b_ * 2 * b_], 2 * b_}, between.at(pair * b_, 0),
                            out.at(r, c).every(a_), b_, r == opposite ? b_ : 2 * b_, width);
            }
        }
    }

    // In products for each point.
    int cost() const { return b_ == 1 ? a_ : a_ + 2 * b_ + kSecondPass; }

  private:
    static constexpr int kColumns = 3 * simd::kLanes<T>;
    static constexpr int kSecondPass = 20;  // as dear as so many products

    // Between the stages, the modes r and -r lie side by side.
    int place(int r) const { return r == 0 ? 0 : 2 * r <= a_ ? 2 * r - 1 : 2 * (a_ - r); }

    int a_, b_;
    simd::Buffer<T> first_, second_, between_;
};

}  // namespace h4d
