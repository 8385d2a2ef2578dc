// The Python face of a host's fields.
#include "bindings.h"
#include "host.h"

namespace h4d {

void bind_host_fields(py::module_& m) {
    py::class_<HostField, std::shared_ptr<HostField>>(m, "HostField", py::module_local())
        .def(py::init([](const Potential& p, std::optional<std::array<int, 2>> kind_and_site,
                         std::array<int, 3> points, double core, double kT) {
            if (!p.host) throw std::invalid_argument("there is no host");
            const auto [kind, site] = kind_and_site.value_or(std::array{0, 0});
            const int pair_class = kind_and_site ? p.kinds.at(kind).at(site).pair_class : 0;
            py::gil_scoped_release release;
            return std::make_shared<HostField>(p, pair_class, points, core, kT);
        }))
        .def("added_to", [](std::shared_ptr<HostField> field, Potential p) {
            if (!p.host) throw std::invalid_argument("there is no host");
            auto host = std::make_shared<Host>(*p.host);
            host->fields.push_back(std::move(field));
            p.host = std::move(host);
            return p;
        });
}

}  // namespace h4d
