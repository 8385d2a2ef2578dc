// The Python face of the engine, which hoomd_h4d/builtin/_engine_baseline.pyi documents. Each call
// releases the GIL for all of its work.
#include <algorithm>
#include <cmath>
#include <iterator>

#include "host/host.h"
#include "integrate/dynamics.h"
#include "integrate/flight.h"
#include "python/bindings.h"

using namespace h4d;

namespace {

// Each is its two ends, and its pieces of force and of energy.
Curves read_curves(
    const std::vector<std::tuple<double, double, Array<float>, Array<double>>>& all) {
    Curves curves;
    for (const auto& [low, high, force, energy] : all) {
        if (force.size() < 8 || force.size() % 4 || force.size() != energy.size())
            throw std::invalid_argument("a curve's pieces have the wrong size");
        const int first = static_cast<int>(curves.force_pieces.size() / 4);
        curves.spans.push_back({low, high, first, first + static_cast<int>(force.size() / 4) - 1});
        std::copy_n(force.data(), force.size(), std::back_inserter(curves.force_pieces));
        std::copy_n(energy.data(), energy.size(), std::back_inserter(curves.energy_pieces));
    }
    return curves;
}

// Reads a hoomd_h4d.model.SlitWalls, for kinds that have these types of site.
Slit read_slit(py::handle walls, const std::vector<std::vector<int>>& kinds, double unit_charge) {
    Slit slit;
    slit.width = number(walls, "width");
    const auto densities = column<double>(walls, "surface_charge", 2);
    slit.surface_charge = {unit_charge * densities[0], unit_charge * densities[1]};
    const auto sigma = rows<double>(walls, "sigma"), epsilon = rows<double>(walls, "epsilon");
    const auto cutoff = rows<double>(walls, "cutoff");
    for (const auto& types : kinds) {
        slit.by_site.emplace_back();
        for (int t : types)
            slit.by_site.back().push_back({sigma.at(t), epsilon.at(t), cutoff.at(t)});
    }
    return slit;
}

// Reads the bodies, walls and cutoffs of a hoomd_h4d.model.Model.
Potential read_model(py::handle model, const std::vector<int>& class_of_type) {
    Potential p;
    const double unit_charge = std::sqrt(number(model, "coulomb_constant"));
    std::vector<std::vector<int>> kinds;
    for (py::handle body : model.attr("bodies")) {
        const auto& types = kinds.emplace_back(rows<int, int>(body, "site_types"));
        const auto offsets = column<Vec3>(body, "offsets", types.size());
        const auto charges = column<double>(body, "charges", types.size());
        auto& sites = p.kinds.emplace_back();
        for (size_t s = 0; s < types.size(); ++s)
            sites.push_back({offsets[s], class_of_type.at(types[s]), unit_charge * charges[s]});
    }
    for (int pair_class : class_of_type)
        p.pairs.classes = std::max(p.pairs.classes, pair_class + 1);
    p.pairs.cutoff = number(model, "cutoff");
    p.real_space.cutoff = number(model, "coulomb_cutoff");
    if (const py::object walls = model.attr("walls"); !walls.is_none())
        p.slit = read_slit(walls, kinds, unit_charge);
    return p;
}

void set_lennard_jones(Potential& p, std::vector<double> c6, std::vector<double> c12,
                       double switch_on) {
    p.pairs.c6 = std::move(c6), p.pairs.c12 = std::move(c12), p.pairs.switch_on = switch_on;
}

void set_pair_curves(Potential& p, std::shared_ptr<Curves> curves, std::vector<int> curve) {
    for (const Curves::Span& span : curves->spans)
        if (span.last - span.first != kOctaves * kPiecesPerOctave)
            throw std::invalid_argument("a pair curve has the wrong number of pieces");
    p.pairs.curves = std::move(curves), p.pairs.curve = std::move(curve);
}

void set_real_space(Potential& p, double range, double sure_reach, double force_shift,
                    std::vector<double> energy, std::vector<double> force) {
    p.real_space = {p.real_space.cutoff, range,           sure_reach, force_shift,
                    std::move(energy),   std::move(force)};
}

void set_reciprocal(Potential& p, const std::string& method, double kappa, std::array<int, 3> modes,
                    int spline_order, std::shared_ptr<Curves> excluded_pair) {
    if (method != "wolf") p.reciprocal = method == "ewald" ? Reciprocal::direct : Reciprocal::mesh;
    p.kappa = kappa, p.modes = modes, p.spline_order = spline_order;
    p.excluded_pair = std::move(excluded_pair);
}

void set_cloud(Potential& p, double step, Array<double> transform) {
    p.cloud = std::make_shared<Cloud>(
        Cloud{step, {transform.data(), transform.data() + transform.size()}});
}

Potential with_host(Potential p, py::handle atoms) {
    p.host = std::make_shared<Host>(make_host(p, read_places(atoms)));
    return p;
}

Array<float> survey(const Potential& p, int kind, int site, std::array<int, 3> cells) {
    if (!p.host || p.host->pairs.weight.empty()) throw std::invalid_argument("there is no host");
    Array<float> energies({cells[0], cells[1], cells[2]});
    survey_host(p, p.kinds.at(kind).at(site).pair_class, cells, energies.mutable_data());
    return energies;
}

// Of a hoomd_h4d.model.Dynamics.
Coupling read_coupling(py::handle dynamics) {
    const auto name = dynamics.attr("pressure_coupling").cast<std::string>();
    if (name == "isotropic") return Coupling::isotropic;
    if (name == "semi-isotropic") return Coupling::semi_isotropic;
    if (name == "z") return Coupling::z;
    throw std::invalid_argument("unknown pressure coupling");
}

// The bodies of a hoomd_h4d.system.state.State under one potential.
class System {
  public:
    System(std::shared_ptr<Potential> potential, py::handle state, py::handle motion, double stride,
           int threads, py::handle topology, std::shared_ptr<Curves> curves)
        : potential_(std::move(potential)), bodies_(read_places(state)) {
        const size_t n = py::len(state), kinds = potential_->kinds.size();
        bodies_.momentum = column<Vec3>(state, "momentum", n);
        bodies_.role = column<int, int>(motion, "role", n);
        bodies_.inverse_mass = column<double>(motion, "inverse_mass", n);
        flyers_ = rows<int, int>(motion, "flyers");
        molecule_size_ = column<int, int>(motion, "molecule_size", kinds);
        bodies_.force.resize(n);
        orientation_ = column<Quaternion>(state, "orientation", n);
        angular_momentum_ = column<Vec3>(state, "angular_momentum", n);
        const auto inverse_moments = column<Vec3>(motion, "inverse_moments", kinds);
        const std::vector<int> kind = bodies_.kind;
        read_blend(motion);
        for (size_t i = 0; i < n; ++i) {
            const auto& sites = potential_->kinds.at(bodies_.kind[i]);
            const Vec3 inverse = inverse_moments[kind[i]];
            if (sites.size() > 1 || !(sites.at(0).offset == Vec3{}) || !(inverse == Vec3{}))
                bodies_.rotors.add(static_cast<int>(i), orientation_[i], angular_momentum_[i],
                                   bodies_.role[i] == kStill ? Vec3{} : inverse);
        }
        Topology terms = read_topology(topology, curves);
        terms.inner_steps = motion.attr("inner_steps").cast<int>();
        terms.blended = read_topology(motion.attr("blended"), curves).coulomb;
        field_.emplace(*potential_, bodies_, std::move(terms), stride, threads);
    }

    std::tuple<double, double, double> energy(py::handle path, size_t index) {
        const PathPoint point = read_point(path, index);
        py::gil_scoped_release release;
        const Energy e = field_->energy(point);
        return {e.lj + e.bonded, e.lj_shift, e.coulomb};
    }

    double bonded_energy() { return field_->energy(read_point(py::none(), 0)).bonded; }

    py::tuple forces(py::handle path, size_t index) {
        field_->compute_forces(read_point(path, index));
        std::vector<Vec3> torque(bodies_.size());
        const Rotors& rotors = bodies_.rotors;
        for (int r = 0; r < rotors.size(); ++r)
            for (int a = 0; a < 3; ++a) torque[rotors.body[r]][a] = rotors.torque[a][r];
        return py::make_tuple(to_array(bodies_.force), to_array(torque));
    }

    std::pair<long, long> advance(py::handle dynamics, bool shifted, double tail_times_volume,
                                  long steps, std::uint64_t seed) {
        const auto pressure = dynamics.attr("pressure").cast<std::optional<double>>();
        const Ensemble ensemble{number(dynamics, "kT"),      number(dynamics, "dt"),
                                number(dynamics, "damping"), pressure,
                                read_coupling(dynamics),     shifted,
                                tail_times_volume,           molecule_size_};
        py::gil_scoped_release release;
        const BlockCount blocks = h4d::advance(bodies_, *field_, ensemble, steps, seed);
        return {blocks.kept, blocks.undone};
    }

    void fly(py::handle path, py::handle region, std::optional<py::array_t<bool>> abandoned) {
        Flight flight = read_path(path);
        if (abandoned) flight.abandoned = abandoned->data(0);
        if (!region.is_none())
            flight.confinement = {number(region, "radius"), number(region, "edge"),
                                  number(region, "kT"), number(region, "tether"),
                                  rows<Vec3>(region, "centres")};
        py::gil_scoped_release release;
        h4d::fly(bodies_, *field_, flight);
    }

    // The box's lengths and tilts, positions, orientations, momenta and angular momenta.
    py::tuple result() {
        const Rotors& rotors = bodies_.rotors;
        for (int r = 0; r < rotors.size(); ++r) {
            const int body = rotors.body[r];
            if (bodies_.role[body] == kStill) continue;
            double norm2 = 0;
            for (const auto& component : rotors.orientation) norm2 += component[r] * component[r];
            for (int c = 0; c < 4; ++c)
                orientation_[body][c] = rotors.orientation[c][r] / std::sqrt(norm2);
            for (int a = 0; a < 3; ++a) angular_momentum_[body][a] = rotors.momentum[a][r];
        }
        const Vec3& box = bodies_.box;
        const auto [xy, xz, yz] = bodies_.tilt;
        return py::make_tuple(py::make_tuple(box[0], box[1], box[2], xy, xz, yz),
                              to_array(bodies_.position), to_array(orientation_),
                              to_array(bodies_.momentum), to_array(angular_momentum_));
    }

  private:
    // The potential is shared with other calls, so a change in place works on a copy.
    void read_blend(py::handle motion) {
        std::vector<Changing> changing;
        for (const auto& [body, top, bottom, alike] :
             motion.attr("changing").cast<std::vector<std::tuple<int, int, int, bool>>>())
            changing.push_back({body, top, bottom, alike});
        if (changing.empty()) return;
        potential_ = std::make_shared<Potential>(*potential_);
        blend_.emplace(*potential_, bodies_, changing);
    }

    // With no path, any flyers are on the ground.
    PathPoint read_point(py::handle path, size_t index) {
        altitude_.assign(bodies_.size(), 0);
        const PathPoint point =
            path.is_none() ? PathPoint{altitude_.data()} : read_path(path).points.at(index);
        if (blend_) field_->follow(*blend_, point.real_charge);
        return point;
    }

    // Reads a hoomd_h4d.moves.path.Path.
    Flight read_path(py::handle path) {
        Flight flight;
        flight.flyers = flyers_, flight.blend = blend_ ? &*blend_ : nullptr;
        const size_t steps = py::len(path.attr("dt")), flyers = flight.flyers.size();
        flight.dt = column<double>(path, "dt", steps);
        altitude_ = column<double>(path, "altitude", (steps + 1) * flyers);
        const auto scale = [&](const char* name) { return column<double>(path, name, steps + 1); };
        const auto pair = scale("pair_scale"), real = scale("real_charge");
        const auto charge = scale("mesh_charge"), mesh = scale("mesh_scale");
        for (size_t k = 0; k <= steps; ++k)
            flight.points.push_back(
                {altitude_.data() + k * flyers, pair[k], real[k], charge[k], mesh[k]});
        return flight;
    }

    std::shared_ptr<Potential> potential_;
    Bodies bodies_;
    std::optional<Blend> blend_;
    std::optional<ForceField> field_;
    std::vector<int> flyers_, molecule_size_;
    std::vector<Quaternion> orientation_;
    std::vector<Vec3> angular_momentum_;
    std::vector<double> altitude_;  // what the path's points refer to
};

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
#ifdef __x86_64__
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (avx2 && __builtin_cpu_supports("avx512f")) names.push_back("avx512");
    if (avx2) names.push_back("avx2");
#endif
    names.push_back("baseline");
    return names;
}

}  // namespace

// Classes are local, so that the builds for several instruction sets can be loaded together.
PYBIND11_MODULE(H4D_MODULE, m) {
    m.def("instruction_sets", instruction_sets, "Those that this CPU runs, widest first.");
    m.attr("FORCE_TERMS") = kForceTerms;
    m.attr("STILL") = kStill;
    m.attr("MOVING") = kMoving;
    py::register_local_exception<Unstable>(m, "Unstable");
    py::class_<Curves, std::shared_ptr<Curves>>(m, "Curves", py::module_local())
        .def(py::init(&read_curves));
    py::class_<Potential, std::shared_ptr<Potential>>(m, "Potential", py::module_local())
        .def(py::init(&read_model))
        .def("set_lennard_jones", set_lennard_jones)
        .def("set_pair_curves", set_pair_curves)
        .def("set_real_space", set_real_space)
        .def("set_reciprocal", set_reciprocal)
        .def("set_cloud", set_cloud)
        .def("with_host", with_host)
        .def("survey", survey);
    py::class_<System>(m, "System", py::module_local())
        .def(py::init<std::shared_ptr<Potential>, py::handle, py::handle, double, int, py::handle,
                      std::shared_ptr<Curves>>())
        .def("energy", &System::energy, py::arg("path") = py::none(), py::arg("index") = 0)
        .def("forces", &System::forces, py::arg("path") = py::none(), py::arg("index") = 0)
        .def("bonded_energy", &System::bonded_energy)
        .def("advance", &System::advance)
        .def("fly", &System::fly)
        .def("result", &System::result);
    bind_host_fields(m);
    bind_instant_trials(m);
    bind_local_flights(m);
    bind_widom(m);
    bind_lone_molecules(m);
}
