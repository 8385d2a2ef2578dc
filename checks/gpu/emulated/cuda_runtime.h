// As much of CUDA as the kernels and their check use, on one CPU thread. With it a plain compiler
// builds the .cu files as they are, which tests the check itself where there is no GPU.
#pragma once

#include <hoomd/extern/cudacpu_vector_functions.h>
#include <hoomd/extern/cudacpu_vector_types.h>
#include <ucontext.h>

#include <cstdlib>
#include <cstring>
#include <functional>
#include <utility>
#include <vector>

#define CUDART_VERSION 13000
#define H4D_EMULATED

enum cudaError_t { cudaSuccess, cudaErrorMemoryAllocation, cudaErrorInvalidConfiguration };
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost };
constexpr unsigned int cudaMemAttachGlobal = 1, cudaMemAdviseSetReadMostly = 1;
using cudaEvent_t = void*;

struct cudaDeviceProp {
    const char* name = "a GPU that the CPU emulates";
    size_t sharedMemPerBlock = 48 * 1024;
};

struct cudaFuncAttributes {
    int maxThreadsPerBlock = 640;  // registers keep a real kernel below 1024 too
    size_t sharedSizeBytes = 0;
};

inline uint3 threadIdx, blockIdx, blockDim;

namespace emulated {

inline cudaError_t last_error = cudaSuccess;
inline char* shared_memory;
inline std::function<void()> kernel;

// The threads of a block take turns, each up to its next barrier.
struct Thread {
    ucontext_t context;
    std::vector<char> stack = std::vector<char>(1 << 15);
    bool done;
};
inline std::vector<Thread> threads(cudaFuncAttributes().maxThreadsPerBlock);
inline ucontext_t scheduler;

inline void barrier() { swapcontext(&threads[threadIdx.x].context, &scheduler); }

inline void run_thread() {
    kernel();
    threads[threadIdx.x].done = true;
}

inline void run_block() {
    for (unsigned int i = 0; i < blockDim.x; ++i) {
        ucontext_t& context = threads[i].context;
        getcontext(&context);
        context.uc_stack = {threads[i].stack.data(), 0, threads[i].stack.size()};
        context.uc_link = &scheduler;
        makecontext(&context, run_thread, 0);
        threads[i].done = false;
    }
    for (unsigned int left = blockDim.x; left > 0;) {
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) {
            if (threads[threadIdx.x].done) continue;
            swapcontext(&scheduler, &threads[threadIdx.x].context);
            left -= threads[threadIdx.x].done;
        }
    }
}

inline void launch(dim3 grid, dim3 block, size_t shared_bytes, std::function<void()> body) {
    if (grid.x == 0 || block.x == 0 || block.x > threads.size() ||
        shared_bytes > cudaDeviceProp().sharedMemPerBlock) {
        last_error = cudaErrorInvalidConfiguration;
        return;
    }
    kernel = std::move(body);
    blockDim = {block.x, 1, 1};
    for (blockIdx.x = 0; blockIdx.x < grid.x; ++blockIdx.x) {
        std::vector<char> memory(shared_bytes, char(0xff));
        shared_memory = memory.data();
        run_block();
    }
}

}  // namespace emulated

inline cudaError_t cudaMalloc(void** pointer, size_t bytes) {
    *pointer = std::malloc(bytes);
    return *pointer ? cudaSuccess : cudaErrorMemoryAllocation;
}
inline cudaError_t cudaMallocManaged(void** pointer, size_t bytes, unsigned int = 0) {
    return cudaMalloc(pointer, bytes);
}
inline cudaError_t cudaFree(void* pointer) { return std::free(pointer), cudaSuccess; }
inline cudaError_t cudaMemcpy(void* to, const void* from, size_t bytes, cudaMemcpyKind) {
    return std::memcpy(to, from, bytes), cudaSuccess;
}
inline cudaError_t cudaGetLastError() { return std::exchange(emulated::last_error, cudaSuccess); }
inline const char* cudaGetErrorString(cudaError_t error) {
    return error == cudaErrorMemoryAllocation ? "out of memory" : "invalid configuration";
}
inline cudaError_t cudaDeviceSynchronize() { return cudaSuccess; }
inline cudaError_t cudaGetDeviceProperties(cudaDeviceProp*, int) { return cudaSuccess; }
inline cudaError_t cudaFuncGetAttributes(cudaFuncAttributes*, const void*) { return cudaSuccess; }
inline cudaError_t cudaEventCreate(cudaEvent_t*) { return cudaSuccess; }
inline cudaError_t cudaEventRecord(cudaEvent_t) { return cudaSuccess; }
inline cudaError_t cudaEventElapsedTime(float* time, cudaEvent_t, cudaEvent_t) {
    return *time = 0, cudaSuccess;
}

#ifdef __HIPCC__

#define HIP_DYNAMIC_SHARED(type, name) type* name = emulated::shared_memory;
#define hipLaunchKernelGGL(kernel, blocks, threads, shared_bytes, stream, ...) \
    emulated::launch(blocks, threads, shared_bytes, [&] { kernel(__VA_ARGS__); })

inline void __syncthreads() { emulated::barrier(); }

template <class T>
T __ldg(const T* pointer) {
    return *pointer;
}

inline double __hiloint2double(int high, int low) {
    const int halves[] = {low, high};
    double value;
    std::memcpy(&value, halves, sizeof value);
    return value;
}

#endif
