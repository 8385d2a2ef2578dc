// The Python face of topologies and lone molecules.
#include <algorithm>

#include "bonded/lone_molecule.h"
#include "python/bindings.h"

namespace h4d {
namespace {

using Seed = std::uint64_t;
using Shared = std::shared_ptr<Envelope>;

std::vector<SitePair> read_pairs(py::handle topology, const char* table, const char* numbers) {
    const auto sites = rows<std::array<int, 2>, int>(topology, table);
    const auto values = column<double>(topology, numbers, sites.size());
    std::vector<SitePair> pairs;
    for (size_t i = 0; i < sites.size(); ++i) pairs.push_back({sites[i], values[i]});
    return pairs;
}

Points read_points(const Array<double>& array) {
    const auto* points = reinterpret_cast<const Vec3*>(array.data());
    return {points, points + array.size() / 3};
}

// The sites of any number of conformations, one after another.
Points read_points(const LoneMolecule& molecule, const Array<double>& array, bool many = false) {
    const auto dimensions = array.ndim();
    if (dimensions != 2 + many || array.shape(dimensions - 1) != 3 ||
        static_cast<size_t>(array.shape(dimensions - 2)) != molecule.size())
        throw std::invalid_argument("the positions have the wrong shape");
    return read_points(array);
}

// Lets `work` see and change each conformation of `all`, with the GIL released.
template <class Work>
Array<double> for_each_conformation(const LoneMolecule& molecule, Points all, Work work) {
    const size_t size = molecule.size();
    {
        py::gil_scoped_release release;
        Points one;
        for (auto first = all.begin(); first != all.end(); first += size) {
            one.assign(first, first + size);
            work(one);
            std::copy(one.begin(), one.end(), first);
        }
    }
    return to_array(all).reshape({all.size() / size, size, size_t{3}});
}

Array<double> flat(const std::vector<double>& values) {
    return Array<double>(values.size(), values.data());
}

Array<double> energies(const LoneMolecule& molecule, const Array<double>& positions) {
    std::vector<double> found;
    for_each_conformation(molecule, read_points(molecule, positions, true),
                          [&](Points& one) { found.push_back(molecule.energy(one)); });
    return flat(found);
}

py::tuple forces(const LoneMolecule& molecule, const Array<double>& positions) {
    Points force, position = read_points(molecule, positions);
    const double energy = molecule.forces(position, force);
    return py::make_tuple(energy, to_array(force));
}

std::vector<VirtualSite> read_virtual_sites(py::handle topology) {
    const auto sites = rows<std::array<int, 5>, int>(topology, "virtual_sites");
    const auto frames = column<Frame>(topology, "frames", sites.size());
    std::vector<VirtualSite> all;
    for (size_t i = 0; i < sites.size(); ++i) all.push_back({sites[i], frames[i]});
    return all;
}

// What sets the geometry of some sites: their constraints and their virtual sites.
class Geometry {
  public:
    Geometry(py::handle topology, const Array<double>& inverse_mass)
        : size_(inverse_mass.size()),
          constraints_(read_pairs(topology, "constraints", "lengths"),
                       {inverse_mass.data(), inverse_mass.data() + size_}),
          virtual_sites_(read_virtual_sites(topology)) {}

    Array<double> shaken(const Array<double>& positions) const {
        const Points before = read(positions);
        Points after = before;
        if (!constraints_.shake(before, after))
            throw Unstable("the positions are far from meeting the constraints");
        place(virtual_sites_, after.data());
        return to_array(after);
    }

    Array<double> rattled(const Array<double>& positions, const Array<double>& momenta) const {
        Points momentum = read(momenta);
        if (!constraints_.rattle(read(positions), momentum))
            throw Unstable("the momenta cannot be made to meet the constraints");
        return to_array(momentum);
    }

    double log_metric(const Array<double>& positions) const {
        return constraints_.log_metric(read(positions));
    }

  private:
    Points read(const Array<double>& array) const {
        if (static_cast<size_t>(array.size()) != 3 * size_)
            throw std::invalid_argument("the vectors have the wrong shape");
        return read_points(array);
    }

    size_t size_;
    Constraints constraints_;
    std::vector<VirtualSite> virtual_sites_;
};

Growth read_growth(const std::vector<std::tuple<int, int, int, int, Shared, Shared, Shared>>& all,
                   double kT, double floor) {
    Growth growth{{}, kT, floor};
    for (const auto& [site, parent, second, third, length, angle, torsion] : all)
        growth.grafts.push_back({site, parent, second, third, length, angle, torsion});
    return growth;
}

py::tuple candidates(const Growth& growth, const LoneMolecule& molecule, size_t count, Seed seed) {
    Dice dice(seed);
    std::vector<double> log_odds;
    const auto positions = for_each_conformation(
        molecule, Points(count * molecule.size()),
        [&](Points& one) { log_odds.push_back(growth.propose(molecule, dice, one)); });
    return py::make_tuple(positions, flat(log_odds));
}

Array<double> draw(const Growth& growth, const LoneMolecule& molecule, size_t count, Seed seed) {
    Dice dice(seed);
    return for_each_conformation(molecule, Points(count * molecule.size()),
                                 [&](Points& one) { growth.draw(molecule, dice, one); });
}

ConformerChain read_conformer_chain(
    const std::vector<std::tuple<int, int, bool, std::vector<int>>>& turns, double kT, double dt,
    int steps, int heated_steps) {
    ConformerChain chain{{}, kT, dt, steps, heated_steps};
    for (const auto& [pivot, tip, bends, moved] : turns)
        chain.turns.push_back({pivot, tip, bends, moved});
    return chain;
}

py::tuple sweep(const ConformerChain& chain, const LoneMolecule& molecule,
                const Array<double>& starts, int sweeps, Seed seed) {
    Dice dice(seed);
    double kept = 0;
    const auto ends = for_each_conformation(
        molecule, read_points(molecule, starts, true),
        [&](Points& one) { kept += chain.sweep(molecule, sweeps, dice, one); });
    return py::make_tuple(ends, kept / (sweeps * py::len(starts)));
}

}  // namespace

Topology read_topology(py::handle topology, std::shared_ptr<Curves> curves) {
    if (topology.is_none()) return {};
    if (!curves) throw std::invalid_argument("a topology needs its curves");
    Topology terms{std::move(curves),
                   rows<Link<2>, int>(topology, "bonds"),
                   rows<Link<3>, int>(topology, "angles"),
                   rows<Link<4>, int>(topology, "torsions"),
                   rows<std::array<int, 2>, int>(topology, "exclusions"),
                   rows<Link<2>, int>(topology, "pairs"),
                   read_pairs(topology, "coulomb", "coulomb_strengths"),
                   read_pairs(topology, "constraints", "lengths"),
                   rows<Link<5>, int>(topology, "cmaps"),
                   read_virtual_sites(topology)};
    for (const auto& link : rows<Link<2>, int>(topology, "urey_bradley"))
        terms.bonds.push_back(link);
    for (auto& link : terms.cmaps) link.curve += static_cast<int>(py::len(topology.attr("curves")));
    return terms;
}

void bind_lone_molecules(py::module_& module) {
    py::class_<LoneMolecule>(module, "Lone", py::module_local())
        .def(py::init([](py::handle terms, std::shared_ptr<Curves> curves,
                         const std::vector<double>& masses, std::vector<Hand> hands,
                         std::vector<Well> wells) {
            return LoneMolecule(read_topology(terms, std::move(curves)), masses, std::move(hands),
                                std::move(wells));
        }))
        .def("energies", energies)
        .def("forces", forces);
    py::class_<Geometry>(module, "Geometry", py::module_local())
        .def(py::init<py::handle, const Array<double>&>())
        .def("shaken", &Geometry::shaken)
        .def("rattled", &Geometry::rattled)
        .def("log_metric", &Geometry::log_metric);
    py::class_<Envelope, Shared>(module, "Envelope", py::module_local())
        .def(py::init<double, double, std::vector<double>>());
    py::class_<Growth>(module, "Growth", py::module_local())
        .def(py::init(&read_growth))
        .def("candidates", candidates)
        .def("draw", draw);
    py::class_<ConformerChain>(module, "ConformerChain", py::module_local())
        .def(py::init(&read_conformer_chain))
        .def("sweep", sweep);
}

}  // namespace h4d
