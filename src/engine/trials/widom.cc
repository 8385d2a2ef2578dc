// Widom insertions along a Monte Carlo chain of Lennard-Jones atoms, pooled into one work.
// hoomd_h4d/builtin/trials/widom.py says why that work obeys Crooks' relation.
//
// Every atom is scanned for every energy. For a few hundred atoms that beats cells several times.
#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "python/bindings.h"
#include "simd/simd.h"

namespace h4d {
namespace {

using simd::Floats;
using simd::kWidth;
// In parts in 2^32 of the box's edges, so that a difference wraps to the nearest image.
using Point = std::array<std::uint32_t, 3>;
using Points = py::array_t<std::uint32_t, py::array::c_style | py::array::forcecast>;

constexpr float kAbsent = 1e10f;  // added to a squared distance
constexpr int kLongestRow = 32;   // of the lattice of test particles: twice that fits a word

// u / kT = c12 / r^12 - c6 / r^6 - shift. Within the core, a test particle has no weight to speak
// of.
struct Coefficients {
    float c6, c12, shift, core;
};

struct Rules {
    std::array<float, 3> unit;  // of a coordinate
    float cutoff_squared;
    std::vector<std::vector<Coefficients>> pairs;  // by kinds
    int test_kind;
    std::array<float, 3> step;  // the longest, in coordinates
    double jumps;               // the share of the moves that may go anywhere
    long moves_per_scan;
    std::array<int, 3> lattice;  // its points along each edge
};

// SplitMix64 (Steele, Lea and Flood, 2014). A test particle is too cheap for a slower one.
class QuickRandom {
  public:
    explicit QuickRandom(std::uint64_t seed) : state_(seed) {}

    double uniform() { return (next() >> 11) * 0x1p-53; }
    long below(long end) { return static_cast<long>(uniform() * end); }
    Point point() {
        const std::uint64_t xy = next(), z = next();
        return {std::uint32_t(xy), std::uint32_t(xy >> 32), std::uint32_t(z)};
    }

  private:
    std::uint64_t next() {
        std::uint64_t z = state_ += 0x9e3779b97f4a7c15;
        z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9;
        z = (z ^ z >> 27) * 0x94d049bb133111eb;
        return z ^ z >> 31;
    }

    std::uint64_t state_;
};

// The atoms of one kind.
struct Atoms {
    int count = 0;
    std::array<simd::Buffer<std::uint32_t>, 3> at;
    simd::Buffer<float> absence;

    void add(const Point& point) {
        const int room = simd::round_up(count + 1, kWidth);
        for (auto& axis : at) axis.resize(room);
        absence.resize(room, kAbsent);
        absence[count] = 0;
        put(count++, point);
    }
    void remove(int i) {
        put(i, get(--count));
        absence[count] = kAbsent;
    }
    Point get(int i) const { return {at[0][i], at[1][i], at[2][i]}; }
    void put(int i, const Point& point) {
        for (int a = 0; a < 3; ++a) at[a][i] = point[a];
    }
};
using Fluid = std::vector<Atoms>;

// Over kT, of an atom of this kind at each of the `points`.
template <int N>
std::array<double, N> energies(const Rules& rules, const Fluid& fluid, int kind,
                               const Point (&points)[N]) {
    using Coordinates = simd::Vec<std::uint32_t>;
    Floats totals[N]{};
    for (size_t other = 0; other < fluid.size(); ++other) {
        const Atoms& atoms = fluid[other];
        const Coefficients c = rules.pairs[kind][other];
        for (int i = 0; i < atoms.count; i += kWidth)
            for (int p = 0; p < N; ++p) {
                Floats squared = simd::load<Floats>(&atoms.absence[i]);
                for (int a = 0; a < 3; ++a) {
                    const simd::Ints apart =
                        (simd::Ints)(simd::load<Coordinates>(&atoms.at[a][i]) - points[p][a]);
                    const Floats d = __builtin_convertvector(apart, Floats) * rules.unit[a];
                    squared += d * d;
                }
                const Floats inverse = 1.0f / squared, sixth = inverse * inverse * inverse;
                const Floats u = (c.c12 * sixth - c.c6) * sixth - c.shift;
                totals[p] += squared < rules.cutoff_squared ? u : Floats{};
            }
    }
    std::array<double, N> sums;
    for (int p = 0; p < N; ++p) sums[p] = simd::sum(simd::sum_quads(totals[p]));
    return sums;
}

// The places of one scan's test particles. Striking out those in an atom's core, a row at a time,
// costs far less than their energies would, and in a liquid it leaves a few in a hundred.
class Lattice {
  public:
    Lattice(const Rules& rules, const Point& origin) : size_(rules.lattice), origin_(origin) {
        for (int a = 0; a < 3; ++a) {
            spacing_[a] = rules.unit[a] * 0x1p32f / size_[a];
            for (std::int64_t i = 0; i < size_[a]; ++i)
                place_[a][i] = origin[a] + std::uint32_t((i << 32) / size_[a]);
        }
    }

    void strike_out(const Point& centre, float radius) {
        std::array<float, 3> at;  // in spacings, one period up so that casts round down
        std::array<int, 3> first, last;
        for (int a = 0; a < 3; ++a) {
            at[a] = ((centre[a] - origin_[a]) * 0x1p-32f + 1) * size_[a];
            first[a] = int(at[a] - radius / spacing_[a]) + 1;
            last[a] = int(at[a] + radius / spacing_[a]);
        }
        const float per_length = 1 / spacing_[0];
        for (int z = first[2]; z <= last[2]; ++z) {
            const float dz = (z - at[2]) * spacing_[2];
            auto& plane = struck_[wrapped(z, 2)];
            for (int y = first[1]; y <= last[1]; ++y) {
                const float dy = (y - at[1]) * spacing_[1];
                const float left = std::max(radius * radius - dz * dz - dy * dy, 0.0f);
                const float half = std::sqrt(left) * per_length;
                const int start = int(at[0] - half) + 1, length = int(at[0] + half) + 1 - start;
                plane[wrapped(y, 1)] |= ((std::uint64_t{1} << length) - 1) << wrapped(start, 0);
            }
        }
    }

    template <class Visit>
    void visit_the_rest(Visit visit) const {
        for (int z = 0; z < size_[2]; ++z)
            for (int y = 0; y < size_[1]; ++y) {
                const std::uint64_t struck = struck_[z][y] | struck_[z][y] >> size_[0];
                auto left = ~struck & ((std::uint64_t{1} << size_[0]) - 1);
                for (; left; left &= left - 1)
                    visit(Point{place_[0][__builtin_ctzll(left)], place_[1][y], place_[2][z]});
            }
    }

  private:
    // A core is narrower than the box, so an index is less than three periods.
    int wrapped(int index, int a) const {
        return index - size_[a] * ((index >= size_[a]) + (index >= 2 * size_[a]));
    }

    std::array<int, 3> size_;
    Point origin_;
    std::array<float, 3> spacing_;
    std::uint32_t place_[3][kLongestRow];
    std::array<std::array<std::uint64_t, kLongestRow>, kLongestRow> struck_{};
};

// A trial's chain, with the sum of its test particles' Boltzmann factors and one test particle
// chosen by them.
class Chain {
  public:
    Chain(const Rules& rules, std::uint64_t seed) : rules_(rules), random_(seed) {}

    void insert(Fluid& fluid, long scans) {
        for (long done = 0; done < scans; ++done) {
            for (long moves = 0; moves < rules_.moves_per_scan; ++moves) move(fluid);
            scan(fluid, random_.point());
        }
    }

    // An atom becomes a test particle, at a random place in a chain that grows from there both
    // ways.
    void remove(Fluid& fluid, long scans) {
        Atoms& atoms = fluid[rules_.test_kind];
        const int own = random_.below(atoms.count);
        const Point point = atoms.get(own);
        atoms.remove(own);
        scan(fluid, point);
        const long earlier = random_.below(scans);
        Fluid past = fluid;
        insert(past, earlier);
        insert(fluid, scans - 1 - earlier);
    }

    double weight = 0;
    Fluid chosen;  // with its test particle as an atom

  private:
    void move(Fluid& fluid) {
        long i = 0;
        for (const Atoms& atoms : fluid) i += atoms.count;
        if (i == 0) return;
        i = random_.below(i);
        int kind = 0;
        while (i >= fluid[kind].count) i -= fluid[kind++].count;
        Atoms& atoms = fluid[kind];
        const Point from = atoms.get(i);
        Point to = random_.point();
        if (random_.uniform() >= rules_.jumps)
            for (int a = 0; a < 3; ++a)
                to[a] = from[a] + std::int32_t(std::int32_t(to[a]) * 0x1p-31f * rules_.step[a]);
        atoms.absence[i] = kAbsent;
        const auto [before, after] = energies(rules_, fluid, kind, {from, to});
        if (random_.uniform() < std::exp(before - after)) atoms.put(i, to);
        atoms.absence[i] = 0;
    }

    void scan(const Fluid& fluid, const Point& origin) {
        Lattice lattice(rules_, origin);
        for (size_t kind = 0; kind < fluid.size(); ++kind)
            for (int i = 0; i < fluid[kind].count; ++i)
                lattice.strike_out(fluid[kind].get(i), rules_.pairs[rules_.test_kind][kind].core);
        lattice.visit_the_rest([&](const Point& probe) { weigh(fluid, probe); });
    }

    void weigh(const Fluid& fluid, const Point& probe) {
        const double factor = std::exp(-energies(rules_, fluid, rules_.test_kind, {probe})[0]);
        if (!(factor > 0)) return;
        weight += factor;
        if (random_.uniform() * weight < factor) {
            chosen = fluid;
            chosen[rules_.test_kind].add(probe);
        }
    }

    const Rules& rules_;
    QuickRandom random_;
};

Rules read_rules(py::handle given) {
    Rules rules{{},
                given.attr("cutoff_squared").cast<float>(),
                {},
                given.attr("test_kind").cast<int>(),
                {},
                given.attr("jumps").cast<double>(),
                given.attr("moves_per_scan").cast<long>(),
                given.attr("lattice").cast<std::array<int, 3>>()};
    const auto lengths = given.attr("lengths").cast<std::array<double, 3>>();
    for (int a = 0; a < 3; ++a) {
        if (rules.lattice[a] < 1 || rules.lattice[a] > kLongestRow)
            throw std::invalid_argument("the lattice does not fit");
        rules.unit[a] = lengths[a] * 0x1p-32;
        rules.step[a] = std::min(given.attr("step").cast<double>() / lengths[a], 0.25) * 0x1p32;
    }
    for (const py::handle row : given.attr("pairs")) {
        rules.pairs.emplace_back();
        for (const auto& [c6, c12, shift, core] : row.cast<std::vector<std::array<float, 4>>>())
            rules.pairs.back().push_back({c6, c12, shift, core});
    }
    return rules;
}

// Kind by kind.
Points points_of(const Fluid& fluid) {
    std::vector<Point> points;
    for (const Atoms& atoms : fluid)
        for (int i = 0; i < atoms.count; ++i) points.push_back(atoms.get(i));
    return Points({points.size(), size_t{3}}, reinterpret_cast<std::uint32_t*>(points.data()));
}

py::tuple widom_trial(py::handle given, const std::vector<int>& kinds, const Points& points,
                      bool inserting, long scans, std::uint64_t seed) {
    const Rules rules = read_rules(given);
    Fluid fluid(rules.pairs.size());
    for (size_t i = 0; i < kinds.size(); ++i)
        fluid.at(kinds[i]).add({points.at(i, 0), points.at(i, 1), points.at(i, 2)});
    if (fluid.at(rules.test_kind).count == 0 && !inserting)
        throw std::invalid_argument("there is no atom to delete");
    Chain chain(rules, seed);
    {
        py::gil_scoped_release released;
        inserting ? chain.insert(fluid, scans) : chain.remove(fluid, scans);
    }
    const double mean =
        chain.weight / scans / (rules.lattice[0] * rules.lattice[1] * rules.lattice[2]);
    return py::make_tuple(mean, points_of(fluid), points_of(chain.chosen));
}

}  // namespace

void bind_widom(py::module_& m) { m.def("widom_trial", widom_trial); }

}  // namespace h4d
