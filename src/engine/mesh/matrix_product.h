// Small dense matrix products, of which the mesh's Fourier transform is made.
#pragma once
#include <algorithm>

#include "simd/simd.h"

namespace h4d {

template <class T>
struct Matrix {
    T* data;
    int stride;

    Matrix at(int row, int column) const { return {data + row * stride + column, stride}; }
    Matrix every(int rows) const { return {data, rows * stride}; }
};

// A block of c = a b that fits the registers: Height rows by Vectors vectors.
template <int Height, int Vectors, class T>
inline void multiply_block(Matrix<T> a, Matrix<T> b, Matrix<T> c, int depth) {
    using V = simd::Vec<T>;
    V sums[Height][Vectors] = {};
    for (int k = 0; k < depth; ++k)
        for (int i = 0; i < Height; ++i)
            for (int j = 0; j < Vectors; ++j)
                sums[i][j] += *a.at(i, k).data * simd::load<V>(b.at(k, j * simd::kLanes<T>).data);
#pragma GCC unroll 4
    for (int i = 0; i < Height; ++i)
#pragma GCC unroll 3
        for (int j = 0; j < Vectors; ++j)
            simd::store(c.at(i, j * simd::kLanes<T>).data, sums[i][j]);
}

template <int Vectors, class T>
inline void multiply_columns(Matrix<T> a, Matrix<T> b, Matrix<T> c, int rows, int depth) {
    int i = 0;
    for (; i + 4 <= rows; i += 4) multiply_block<4, Vectors>(a.at(i, 0), b, c.at(i, 0), depth);
    for (; i + 2 <= rows; i += 2) multiply_block<2, Vectors>(a.at(i, 0), b, c.at(i, 0), depth);
    for (; i < rows; ++i) multiply_block<1, Vectors>(a.at(i, 0), b, c.at(i, 0), depth);
}

// c = a b, where a is rows x depth and `columns` is a whole number of vectors.
template <class T>
void multiply(Matrix<T> a, Matrix<T> b, Matrix<T> c, int rows, int depth, int columns) {
    constexpr int kLanes = simd::kLanes<T>;
    for (int j = 0; j < columns;) {
        const int left = (columns - j) / kLanes, vectors = left == 3 ? 3 : left == 1 ? 1 : 2;
        if (vectors == 3) multiply_columns<3>(a, b.at(0, j), c.at(0, j), rows, depth);
        if (vectors == 2) multiply_columns<2>(a, b.at(0, j), c.at(0, j), rows, depth);
        if (vectors == 1) multiply_columns<1>(a, b.at(0, j), c.at(0, j), rows, depth);
        j += vectors * kLanes;
    }
}

// It reads `from` in fours of columns, and fills the rows of `to` to whole vectors.
template <class T>
void transpose(Matrix<T> from, Matrix<T> to, int rows, int columns) {
    constexpr int kLanes = simd::kLanes<T>;
    for (int i = 0; i < rows; i += kLanes) {
        int offset[kLanes];
        for (int lane = 0; lane < kLanes; ++lane)
            offset[lane] = std::min(i + lane, rows - 1) * from.stride;
        for (int j = 0; j < columns; j += 4) {
            simd::Vec<T> four[4];
            simd::gather(from.data + j, offset, four);
#pragma GCC unroll 4
            for (int k = 0; k < 4; ++k)
                if (j + k < columns) simd::store(to.at(j + k, i).data, four[k]);
        }
    }
}

}  // namespace h4d
