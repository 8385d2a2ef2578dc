// The Python face of the loop of instant trials.
#include "python/bindings.h"
#include "trials/instant.h"

namespace h4d {
namespace {

double number_or_zero(py::handle object, const char* name) {
    return py::getattr(object, name, py::none()).cast<std::optional<double>>().value_or(0);
}

Random read_random(py::handle generator) {
    const py::object interface = generator.attr("bit_generator").attr("ctypes");
    const py::object ctypes = py::module_::import("ctypes");
    const py::object next =
        ctypes.attr("cast")(interface.attr("next_double"), ctypes.attr("c_void_p"));
    return {reinterpret_cast<double (*)(void*)>(next.attr("value").cast<uintptr_t>()),
            reinterpret_cast<void*>(interface.attr("state_address").cast<uintptr_t>())};
}

py::list to_list(const std::vector<Row>& rows) {
    py::list all;
    for (const Row& r : rows)
        all.append(py::make_tuple(r.species, r.inserting, r.n, r.volume, r.beta_work, r.accepted,
                                  static_cast<int>(r.outcome), r.beta_energy,
                                  py::make_tuple(r.span_acceptance, r.span_n, r.span_n2)));
    return all;
}

py::tuple to_columns(const Walker& walker, size_t start) {
    std::vector<long> id, kind;
    std::vector<Vec3> position;
    std::vector<Quaternion> orientation;
    for (const Placed& body : walker.bodies())
        for (int place = 0; place < body.size(); ++place) {
            id.push_back(body.id), kind.push_back(body.first_kind() + place);
            position.push_back(body.position + (body.shape ? body.shape->arms[place] : Vec3{}));
            orientation.push_back(body.orientation);
        }
    return py::make_tuple(start, Array<long>(id.size(), id.data()),
                          Array<long>(kind.size(), kind.data()), to_array(position),
                          to_array(orientation));
}

std::shared_ptr<PoseAim> make_aim(int poses, double leak,
                                  const std::vector<std::shared_ptr<HostField>>& fields,
                                  const Array<double>& probes,
                                  std::vector<std::vector<double>> radii,
                                  const Array<std::uint32_t>& weights) {
    if (poses < 1 || !(leak > 0) || !probes.size() || !weights.size())
        throw std::invalid_argument("there is nothing to aim");
    const std::array cells{int(weights.shape(2)), int(weights.shape(1)), int(weights.shape(0))};
    const auto* first = reinterpret_cast<const Vec3*>(probes.data());
    return std::make_shared<PoseAim>(poses, leak, HostFields(fields.begin(), fields.end()),
                                     Points(first, first + probes.size() / 3), std::move(radii),
                                     cells,
                                     std::vector(weights.data(), weights.data() + weights.size()));
}

class InstantLoop {
  public:
    InstantLoop(py::iterable proposals, py::handle model, double kT, py::dict gases,
                const std::vector<std::shared_ptr<PoseAim>>& aims, py::iterable partners,
                py::iterable reactions)
        : shifted_(model.attr("shift").cast<bool>()), kT_(kT) {
        for (py::handle proposal : proposals) species_.push_back(read_species(proposal, model));
        for (size_t i = 0; i < species_.size(); ++i) species_[i].aim = aims.at(i);
        for (const auto& [kind, gas] : gases) gases_[kind.cast<int>()] = read_gas(gas);
        borrowed_.append(gases);
        using Table = std::vector<std::vector<int>>;
        for (py::handle one : partners)
            reactions_.partners.push_back(
                {one.attr("kinds").cast<Table>(), one.attr("offsets").cast<Table>()});
        for (py::handle one : reactions) reactions_.all.push_back(read_reaction(one));
    }

    py::tuple exchange(py::handle start, const std::vector<double>& beta_mu, long rows, long span,
                       py::handle generator) {
        py::list kept;
        const auto walker = read_walker(start, kept);
        if (int(beta_mu.size()) != walker->moves())
            throw std::invalid_argument("beta_mu is missing");
        const Random random = read_random(generator);
        std::vector<Row> log;
        {
            py::gil_scoped_release release;
            log = h4d::exchange(*walker, beta_mu, rows, span, random);
        }
        return py::make_tuple(to_list(log), to_columns(*walker, 0));
    }

    py::tuple measure(py::iterable starts, long rows, long span, py::handle generator) {
        py::list kept, ends;
        std::vector<std::unique_ptr<Walker>> walkers;
        std::vector<Walker*> order;
        for (py::handle start : starts)
            order.push_back(walkers.emplace_back(read_walker(start, kept)).get());
        if (int(order.size()) != order.at(0)->moves() + 1)
            throw std::invalid_argument("a replica is missing");
        const Random random = read_random(generator);
        std::vector<Row> log;
        {
            py::gil_scoped_release release;
            log = h4d::measure(order, rows, span, random);
        }
        for (const Walker* walker : order)
            for (size_t i = 0; i < walkers.size(); ++i)
                if (walkers[i].get() == walker) ends.append(to_columns(*walker, i));
        return py::make_tuple(to_list(log), ends);
    }

  private:
    // The values of an array, which stay where they are while `kept` lives.
    template <class T>
    static const T* borrow(py::handle object, const char* name, size_t size, py::list& kept) {
        const auto array = object.attr(name).cast<Array<T>>();
        if (static_cast<size_t>(array.size()) != size)
            throw std::invalid_argument(std::string(name) + " has the wrong size");
        kept.append(array);
        return array.data();
    }

    // Reads a hoomd_h4d.builtin.trials.instant.Gas.
    Gas read_gas(py::handle gas) {
        const auto* molecule = gas.attr("molecule").cast<const LoneMolecule*>();
        return {gas.attr("anchor").cast<int>(), molecule, gas.attr("growth").cast<const Growth*>(),
                number(gas, "mean_energy"),
                borrow<bool>(gas, "excluded", molecule->size() * molecule->size(), borrowed_)};
    }

    // Reads a hoomd_h4d.builtin.trials.reactions.Stages.
    static Reaction read_reaction(py::handle one) {
        const auto index = [&](const char* name) { return one.attr(name).cast<int>(); };
        Reaction reaction{index("product"), index("removes"), index("adds"), {}};
        for (const auto& [before, after, same_shape] :
             one.attr("changes").cast<std::vector<std::tuple<int, int, bool>>>())
            reaction.changes.push_back({before, after, same_shape});
        return reaction;
    }

    // Reads a hoomd_h4d.moves.proposal.Proposal.
    Species read_species(py::handle proposal, py::handle model) {
        Species species{rows<int, int>(proposal.attr("unit"), "kinds"), false, {}, {}, {}};
        const py::object bias = proposal.attr("bias"), within = proposal.attr("within");
        species.bias = {number_or_zero(bias, "alpha"), number_or_zero(bias, "x"),
                        number_or_zero(bias, "r_min"), number_or_zero(bias, "decay"),
                        number_or_zero(bias, "excluded_volume")};
        if (!within.is_none())
            species.within = {
                number_or_zero(within, "radius"), number_or_zero(within, "z_min"),
                number_or_zero(within, "z_max"),
                py::hasattr(within, "center") ? column<Vec3>(within, "center", 1)[0] : Vec3{}};
        for (int kind : species.kinds) {
            species.turns |= number(model.attr("bodies")[py::int_(kind)], "extent") > 0;
            species.grids.push_back(
                read_grid(proposal.attr("aims").attr("get")(kind),
                          proposal.attr("blocked").attr("get")(kind, py::tuple())));
        }
        return species;
    }

    static Marker read_marker(py::handle grid, py::handle marker) {
        return {grid.attr("shape").cast<std::array<int, 3>>(),
                grid.attr("repeat").cast<std::array<int, 3>>(),
                column<Vec3>(marker, "offset", 1)[0], rows<double>(marker, "weights")};
    }

    // Reads a hoomd_h4d.moves.free_volume.Aim, and each hoomd_h4d.moves.spaces.Blocked.
    HostGrid read_grid(py::object aim, py::iterable blocked) {
        const auto size = [](const Marker& m) { return m.cells[0] * m.cells[1] * m.cells[2]; };
        HostGrid grid;
        for (py::handle one : blocked) {
            const Marker marker = read_marker(one.attr("grid"), one.attr("marker"));
            grid.blocked.push_back({marker, borrow<bool>(one, "cells", size(marker), borrowed_)});
        }
        if (aim.is_none()) return grid;
        grid.core = read_marker(aim.attr("space").attr("grid"), aim.attr("space").attr("core"));
        grid.running_share = borrow<double>(aim, "running_share", size(grid.core) + 1, borrowed_);
        return grid;
    }

    // Reads a hoomd_h4d.builtin.trials.instant.Start.
    std::unique_ptr<Walker> read_walker(py::handle start, py::list& kept) const {
        const py::object guests = start.attr("guests"), terms = start.attr("terms");
        const Potential& potential = *terms.attr("potential").cast<const Potential*>();
        const size_t kinds = potential.kinds.size();
        const CountEnergy by_counts{
            borrow<double>(terms, "own", kinds, kept),
            borrow<double>(terms, "tail_times_volume", kinds * kinds, kept)};
        const Bodies places = read_places(guests);
        const auto orientation = column<Quaternion>(guests, "orientation", places.size());
        Group bodies;
        std::vector<char> is_limb(kinds);  // a flexible molecule's site, but not its anchor
        for (const auto& [kind, gas] : gases_) {
            std::fill_n(&is_limb.at(kind - gas.anchor), gas.molecule->size(), true);
            is_limb[kind] = false;
        }
        for (int i = 0; i < places.size(); ++i) {
            if (is_limb.at(places.kind[i])) continue;
            bodies.push_back({i, places.kind[i], places.position[i], orientation[i]});
            const auto found = gases_.find(places.kind[i]);
            if (found == gases_.end()) continue;
            const Gas& gas = found->second;
            Points arms;
            for (size_t place = 0; place < gas.molecule->size(); ++place)
                arms.push_back(places.position.at(i - gas.anchor + place) - places.position[i]);
            bodies.back().shape = gas.shape(std::move(arms));
        }
        Exclusions exclusions;
        for (const auto& [one, other, share] :
             start.attr("exclusions").cast<std::vector<std::tuple<int, int, double>>>())
            exclusions.emplace(one, std::pair{other, share});
        return std::make_unique<Walker>(potential, shifted_, by_counts, places.box, places.tilt,
                                        bodies, species_, gases_, reactions_, std::move(exclusions),
                                        kT_, number(start, "volume"),
                                        number_or_zero(start, "beta_energy"));
    }

    bool shifted_;
    double kT_;
    py::list borrowed_;
    std::vector<Species> species_;
    Gases gases_;
    Reactions reactions_;
};

}  // namespace

void bind_instant_trials(py::module_& m) {
    py::class_<PoseAim, std::shared_ptr<PoseAim>>(m, "PoseAim", py::module_local())
        .def(py::init(&make_aim));
    py::class_<InstantLoop>(m, "InstantLoop", py::module_local())
        .def(py::init<py::iterable, py::handle, double, py::dict,
                      const std::vector<std::shared_ptr<PoseAim>>&, py::iterable, py::iterable>())
        .def("exchange", &InstantLoop::exchange)
        .def("measure", &InstantLoop::measure);
}

}  // namespace h4d
