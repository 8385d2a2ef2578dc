// Runs a kernel on the CPU and on the GPU, and keeps its largest difference and its best time.
#pragma once

#include <hip/hip_runtime.h>

#include <cstdio>
#include <map>
#include <string>
#include <vector>

#include "device_loop.h"
#include "point.h"

namespace h4d::check {

// Of an array's largest value. Both sides compute in double precision, but sum in other orders.
constexpr double tolerance = 1e-10;

enum Side { cpu, gpu };

inline void require(cudaError_t status, const std::string& doing) {
    if (status != cudaSuccess) throw std::runtime_error(doing + ": " + cudaGetErrorString(status));
}

// One copy for each side. The GPU's has no slack, so a sanitizer sees any access beyond it.
template <class T>
class Array {
  public:
    explicit Array(size_t size) : Array(std::vector<T>(size)) {}
    explicit Array(const std::vector<T>& values) : host(values) {
        require(cudaMalloc(reinterpret_cast<void**>(&m_device), bytes()), "allocating");
        require(cudaMemcpy(m_device, host.data(), bytes(), cudaMemcpyHostToDevice), "uploading");
    }
    Array(const Array&) = delete;
    ~Array() { cudaFree(m_device); }

    T* operator[](Side side) { return side == cpu ? host.data() : m_device; }

    std::vector<T> download() const {
        std::vector<T> values(host.size());
        require(cudaMemcpy(values.data(), m_device, bytes(), cudaMemcpyDeviceToHost), "reading");
        return values;
    }

    std::vector<T> host;

  private:
    size_t bytes() const { return host.size() * sizeof(T); }
    T* m_device;
};

// The numbers of an array, in groups that share a unit.
using Groups = std::vector<std::vector<double>>;

inline void add(Groups& to, double v) { to[0].push_back(v); }
inline void add(Groups& to, Scalar2 v) { to[0].insert(to[0].end(), {v.x, v.y}); }
inline void add(Groups& to, Scalar3 v) { to[0].insert(to[0].end(), {v.x, v.y, v.z}); }
inline void add(Groups& to, Scalar4 v) { add(to, xyz(v)), to[1].push_back(v.w); }

template <class T>
Groups groups_of(const std::vector<T>& values) {
    Groups groups(2);
    for (const T& value : values) add(groups, value);
    return groups;
}

class Bench {
  public:
    hipDeviceProp_t device;
    std::string system, place;  // of the launches that follow
    unsigned int block_size = 0;

    Bench() {
        require(cudaFree(nullptr), "starting CUDA");
        if (hipGetDeviceProperties(&device, 0) != hipSuccess) throw std::runtime_error("no GPU");
        require(cudaEventCreate(&m_start), "making a timer");
        require(cudaEventCreate(&m_stop), "making a timer");
    }

    // `body_on(side)` gives a loop's body, with the arrays of that side.
    template <class BodyOn>
    void loop(const std::string& kernel, unsigned int count, BodyOn body_on) {
        const auto body = body_on(cpu);
        for (unsigned int i = 0; i < count; ++i) body(i);
        launch(kernel, "blocks of " + std::to_string(block_size),
               [&] { loop_on_device(count, body_on(gpu), block_size); });
    }

    template <class Launch>
    void launch(const std::string& kernel, const std::string& shape, Launch run) {
        m_where = kernel + " in " + system + ", " + place + ", " + shape;
        require(cudaEventRecord(m_start), m_where);
        run();
        require(cudaGetLastError(), m_where);
        require(cudaEventRecord(m_stop), m_where);
        require(cudaDeviceSynchronize(), m_where);
        float milliseconds;
        require(cudaEventElapsedTime(&milliseconds, m_start, m_stop), m_where);
        m_last = &m_results[{kernel, system}];
        m_last->launches += 1;
        m_last->microseconds = std::min(m_last->microseconds, 1e3 * milliseconds);
    }

    // These judge the last launch.
    template <class T>
    void compare(const char* what, const Array<T>& array) {
        compare(what, array.host, array.download());
    }

    template <class T>
    void compare(const char* what, const std::vector<T>& on_cpu, const std::vector<T>& on_gpu) {
        const Groups expected = groups_of(on_cpu), found = groups_of(on_gpu);
        for (size_t group = 0; group < expected.size(); ++group) {
            double largest = 0;
            for (double value : expected[group]) largest = std::max(largest, std::abs(value));
            m_last->acted |= largest > 0;
            for (size_t i = 0; i < expected[group].size(); ++i) {
                const double a = expected[group][i], b = found[group][i];
                double difference = a == b ? 0 : std::abs(a - b) / largest;
                if (!std::isfinite(a) || !std::isfinite(b)) difference = INFINITY;
                if (difference > tolerance && m_last->difference <= tolerance) {
                    std::printf("%s: number %zu of the %s%s is %.15g, and on the CPU %.15g\n",
                                m_where.c_str(), i, what, group ? "'s w" : "", b, a);
                }
                m_last->difference = std::max(m_last->difference, difference);
            }
        }
    }

    // Prints the table, and returns whether all agreed.
    bool report() const {
        bool agreed = true;
        std::printf("%-34s %-16s %8s %10s %9s\n", "kernel", "system", "launches", "difference",
                    "best time");
        for (const auto& [key, result] : m_results) {
            const char* fault = result.difference > tolerance ? "  DIFFERS"
                                : !result.acted               ? "  GAVE ONLY ZEROS"
                                                              : "";
            std::printf("%-34s %-16s %8u %10.1e ", key.first.c_str(), key.second.c_str(),
                        result.launches, result.difference);
#ifdef H4D_EMULATED
            std::printf("%9s%s\n", "-", fault);
#else
            std::printf("%6.1f us%s\n", result.microseconds, fault);
#endif
            agreed &= !*fault;
        }
        return agreed;
    }

  private:
    struct Result {
        unsigned int launches = 0;
        double difference = 0, microseconds = INFINITY;
        bool acted = false;
    };

    std::map<std::pair<std::string, std::string>, Result> m_results;
    Result* m_last = nullptr;
    std::string m_where;
    cudaEvent_t m_start{}, m_stop{};
};

}  // namespace h4d::check
