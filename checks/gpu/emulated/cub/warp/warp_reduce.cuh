// The sum over neighbouring threads, with which HOOMD-blue's pair kernel ends.
#pragma once

#include <cuda_runtime.h>

#define CUB_PTX_WARP_THREADS 32
#define CUB_PTX_ARCH 800

namespace cub {

template <class T, int Width>
struct WarpReduce {
    struct TempStorage {};
    explicit WarpReduce(TempStorage&) {}

    // As on a GPU, only the first thread of each group gets the result.
    template <class Operation>
    T Reduce(T value, Operation operation) {
        static std::vector<T> values(emulated::threads.size());
        values[threadIdx.x] = value;
        emulated::barrier();
        // The first thread has its turn before the others can write again.
        for (int lane = 1; threadIdx.x % Width == 0 && lane < Width; ++lane) {
            value = operation(value, values[threadIdx.x + lane]);
        }
        return value;
    }
};

}  // namespace cub
