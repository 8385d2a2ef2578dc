// The Python face of a host's fields, and of the search for its cages.
#include "host/host.h"
#include "host/host_poses.h"
#include "python/bindings.h"

namespace h4d {
namespace {

using Triples = std::vector<std::array<double, 3>>;

Points to_points(const Triples& rows) {
    Points points;
    for (const auto& [x, y, z] : rows) points.push_back({x, y, z});
    return points;
}

Array<float> least_energies(const std::vector<Array<float>>& by_site, double floor,
                            const Triples& to_index, const std::vector<Triples>& arms,
                            double ceiling) {
    const auto& first = by_site.at(0);
    const std::array cells{int(first.shape(0)), int(first.shape(1)), int(first.shape(2))};
    std::vector<const float*> levels;
    for (const auto& grid : by_site) {
        if (grid.size() != first.size()) throw std::invalid_argument("the grids differ");
        levels.push_back(grid.data());
    }
    std::vector<Points> shapes;
    for (const Triples& shape : arms)
        if (shapes.emplace_back(to_points(shape)).size() != levels.size())
            throw std::invalid_argument("a shape has the wrong size");
    if (shapes.empty()) throw std::invalid_argument("there is no shape");
    const Points rows = to_points(to_index);
    Array<float> least({cells[0], cells[1], cells[2]});
    float* out = least.mutable_data();
    {
        py::gil_scoped_release release;
        PoseSearch(levels, floor, cells, {rows.at(0), rows.at(1), rows.at(2)}, shapes, ceiling)
            .run(out);
    }
    return least;
}

}  // namespace

void bind_host_fields(py::module_& m) {
    m.def("least_energies", least_energies);
    py::class_<HostField, std::shared_ptr<HostField>>(m, "HostField", py::module_local())
        .def(py::init([](const Potential& p, std::optional<std::array<int, 2>> kind_and_site,
                         std::array<int, 3> points, double core, double kT) {
            if (!p.host) throw std::invalid_argument("there is no host");
            const auto [kind, site] = kind_and_site.value_or(std::array{0, 0});
            const int pair_class = kind_and_site ? p.kinds.at(kind).at(site).pair_class : 0;
            py::gil_scoped_release release;
            return std::make_shared<HostField>(p, pair_class, points, core, kT);
        }))
        .def("energies",
             [](const HostField& field, const Array<double>& points) {
                 const auto* point = reinterpret_cast<const Vec3*>(points.data());
                 Array<double> energies(points.size() / 3);
                 std::generate_n(energies.mutable_data(), energies.size(),
                                 [&] { return field.energy(*point++); });
                 return energies;
             })
        .def("added_to", [](std::shared_ptr<HostField> field, Potential p) {
            if (!p.host) throw std::invalid_argument("there is no host");
            auto host = std::make_shared<Host>(*p.host);
            host->fields.push_back(std::move(field));
            p.host = std::move(host);
            return p;
        });
}

}  // namespace h4d
