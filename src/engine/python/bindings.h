// What the files of the engine's Python face share.
#pragma once
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cmath>

#include "system/topology.h"

namespace h4d {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

// The attribute `name` of a Python object, as `count` values.
template <class Value, class Number = double>
std::vector<Value> column(py::handle object, const char* name, size_t count) {
    const auto array = object.attr(name).cast<Array<Number>>();
    if (static_cast<size_t>(array.nbytes()) != count * sizeof(Value))
        throw std::invalid_argument(std::string(name) + " has the wrong size");
    const auto* values = reinterpret_cast<const Value*>(array.data());
    return {values, values + count};
}

template <class Value>
Array<double> to_array(const std::vector<Value>& values) {
    return Array<double>({values.size(), sizeof(Value) / sizeof(double)},
                         reinterpret_cast<const double*>(values.data()));
}

// The attribute `name`, with as many values as it has rows.
template <class Value, class Number = double>
std::vector<Value> rows(py::handle object, const char* name) {
    return column<Value, Number>(object, name, py::len(object.attr(name)));
}

inline double number(py::handle object, const char* name) {
    return object.attr(name).cast<double>();
}

// Reads the box, kinds and positions of a hoomd_h4d.system.state.State.
inline Bodies read_places(py::handle state) {
    Bodies bodies;
    const py::object box = state.attr("box");
    bodies.box = {number(box, "lx"), number(box, "ly"), number(box, "lz")};
    bodies.tilt = {number(box, "xy"), number(box, "xz"), number(box, "yz")};
    bodies.kind = rows<int, int>(state, "kind");
    bodies.position = column<Vec3>(state, "position", bodies.kind.size());
    for (const Vec3& r : bodies.position)
        if (!std::isfinite(dot(r, r))) throw Unstable("a position is not finite");
    return bodies;
}

// Reads a hoomd_h4d.model.tabulated.Topology, whose curves and then maps are given apart, fitted.
Topology read_topology(py::handle topology, std::shared_ptr<Curves> curves);

void bind_lone_molecules(py::module_& m);
void bind_host_fields(py::module_& m);
void bind_instant_trials(py::module_& m);
void bind_local_flights(py::module_& m);
void bind_widom(py::module_& m);

}  // namespace h4d
