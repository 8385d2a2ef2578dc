// The HIP headers that come with HOOMD-blue do not compile with CUDA 13. From that version on, this
// gives the few names of theirs that our kernels and HOOMD-blue's pair kernel use.
#pragma once

#include <cuda_runtime.h>

#if CUDART_VERSION < 13000
#include_next <hip/hip_runtime.h>
#else

#ifdef __CUDA_ARCH__
#define __HIP_DEVICE_COMPILE__ 1
#endif

#ifdef __CUDACC__
#define __HIPCC__
#define HIP_DYNAMIC_SHARED(type, name) extern __shared__ type name[];
#define hipLaunchKernelGGL(kernel, blocks, threads, shared_bytes, stream, ...) \
    kernel<<<blocks, threads, shared_bytes, stream>>>(__VA_ARGS__)
#endif

#define hipDeviceProp_t cudaDeviceProp
#define hipDeviceSynchronize cudaDeviceSynchronize
#define hipErrorMemoryAllocation cudaErrorMemoryAllocation
#define hipError_t cudaError_t
#define hipFree cudaFree
#define hipFuncAttributes cudaFuncAttributes
#define hipFuncGetAttributes cudaFuncGetAttributes
#define hipGetDeviceProperties cudaGetDeviceProperties
#define hipGetErrorString cudaGetErrorString
#define hipGetLastError cudaGetLastError
#define hipMalloc cudaMalloc
#define hipMallocManaged cudaMallocManaged
#define hipMemAttachGlobal cudaMemAttachGlobal
#define hipSuccess cudaSuccess

#endif
