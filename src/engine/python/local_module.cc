// The Python face of what a local flight takes from the bodies that stand still.
#include "local/surroundings.h"
#include "mesh/mesh_change.h"
#include "python/bindings.h"

namespace h4d {
namespace {

Potential without_mesh(Potential p) {
    p.reciprocal = Reciprocal::none;
    return p;
}

Potential with_surroundings(const Potential& potential, py::handle state, Array<bool> still,
                            py::handle region, py::handle shells) {
    const Bodies places = read_places(state);
    const auto orientation = state.attr("orientation").cast<Array<double>>();
    if (still.size() != places.size() || orientation.size() != 4 * still.size())
        throw std::invalid_argument("the state and its mask differ in size");
    auto centres = rows<Vec3>(region, "centres");
    for (Vec3& centre : centres) {
        Vec3 d = centre - centres[0];
        Brick<double>(places.box, places.tilt).reduce(d);
        centre = centres[0] + d;
    }
    const Shells radii{number(shells, "moving"), number(shells, "pairs"), number(shells, "charges"),
                       number(shells, "far"), number(shells, "spacing")};
    py::gil_scoped_release release;
    Potential p = without_mesh(potential);
    if (radii.far) p.excluded_pair = nullptr;
    p.surroundings = std::make_shared<Surroundings>(
        p, places, reinterpret_cast<const Quaternion*>(orientation.data()), still.data(), centres,
        radii);
    return p;
}

void add_charges(const Potential& potential, py::handle state, double sign,
                 std::vector<Charge>& charges) {
    const Bodies places = read_places(state);
    const auto orientation = column<Quaternion>(state, "orientation", places.size());
    for (int body = 0; body < places.size(); ++body) {
        const Rotation rotation(orientation[body]);
        for (const Site& site : potential.kinds.at(places.kind[body])) {
            const Vec3 at = places.position[body] + rotation.to_box(site.offset);
            if (site.charge != 0) charges.push_back({places.tilt.upright(at), sign * site.charge});
        }
    }
}

// What `without_mesh` leaves out of a pore's energy, beside the mesh.
double slab_energy(const Potential& potential, py::handle state) {
    if (!potential.slit) return 0;
    std::vector<Charge> charges;
    add_charges(potential, state, 1, charges);
    const Vec3 box = read_places(state).box;
    const auto [lower, upper] = potential.slit->surface_charge;
    SlabSum sum{0, 0, product(box), box[2], field_between(lower, upper)};
    for (auto& [at, charge] : charges) {
        at[2] = centred(at[2], box[2]);
        sum.charge += charge, sum.dipole += charge * at[2];
    }
    double total = 0;
    for (const auto& [at, charge] : charges) total += sum.on(charge, at[2]).energy;
    return total;
}

}  // namespace

void bind_local_flights(py::module_& m) {
    m.def("without_mesh", without_mesh);
    m.def("slab_energy", slab_energy);
    m.def("with_surroundings", with_surroundings);
    py::class_<MeshChange>(m, "MeshChange", py::module_local())
        .def(py::init([](const Potential& p, py::handle state) {
            if (p.reciprocal != Reciprocal::mesh) throw std::invalid_argument("there is no mesh");
            const Bodies places = read_places(state);
            std::vector<Charge> charges;
            add_charges(p, state, 1, charges);
            py::gil_scoped_release release;
            return std::make_unique<MeshChange>(p, places.box, places.tilt, charges);
        }))
        .def("energy", [](MeshChange& mesh, const Potential& p, py::handle old, py::handle next) {
            std::vector<Charge> charges;
            add_charges(p, old, -1, charges), add_charges(p, next, 1, charges);
            py::gil_scoped_release release;
            return mesh.energy(charges);
        });
}

}  // namespace h4d
