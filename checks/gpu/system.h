// A file of systems/, with the lists that HOOMD-blue would make for it.
#pragma once

#include <hoomd/BoxDim.h>

#include <filesystem>
#include <fstream>
#include <vector>

#include "../physics/slit.h"
#include "point.h"

namespace h4d::check {

struct System {
    std::string name;
    hoomd::BoxDim box;
    Scalar kT, cutoff, coulomb_cutoff, kappa;
    Scalar width;      // of the pore, or 0
    Scalar lj_energy;  // shifted and with the walls, by the built-in engine
    unsigned int types, flyers, size;

    std::vector<int> flyer_of_type;
    std::vector<NineThree> wall_of_type;
    std::vector<Scalar> sigma, epsilon;  // by pair of types
    std::vector<Point> points;           // the last is on the ground

    std::vector<Scalar4> position;
    std::vector<Scalar> charge;
    std::vector<unsigned int> body, tag, index_of_tag, flyer_tag;

    std::vector<unsigned int> neighbours, neighbour_count;
    std::vector<size_t> first_neighbour;

    explicit System(const std::filesystem::path& path) : name(path.stem()), m_file(path) {
        Scalar3 lengths;
        read("box", lengths.x, lengths.y, lengths.z);
        box = hoomd::BoxDim(lengths);
        read("kT", kT);
        read("cutoffs", cutoff, coulomb_cutoff);
        read("kappa", kappa);
        read("width", width);
        read("lj_energy", lj_energy);
        read_types();
        read_points();
        read_particles();
        list_neighbours();
    }

  private:
    std::ifstream m_file;

    template <class... Values>
    void read(const std::string& label, Values&... values) {
        std::string found;
        while (m_file >> found && found == "#") std::getline(m_file, found);
        if (found != label || !(m_file >> ... >> values)) {
            throw std::runtime_error("cannot read a line '" + label + "' of the system " + name);
        }
    }

    void read_types() {
        read("types", types);
        for (unsigned int type = 0; type < types; ++type) {
            NineThree& wall = wall_of_type.emplace_back();
            read("type", flyer_of_type.emplace_back(), wall.sigma, wall.epsilon, wall.cutoff);
            if (wall.cutoff == 0) wall.cutoff = INFINITY;
        }
        for (unsigned int pair = 0; pair < types * types; ++pair) {
            read("pair", sigma.emplace_back(), epsilon.emplace_back());
        }
    }

    void read_points() {
        unsigned int count;
        read("points", count, flyers);
        points.resize(count);
        for (Point& point : points) {
            read("point", point.pair_scale, point.real_charge, point.mesh_charge, point.mesh_scale);
            for (unsigned int flyer = 0; flyer < flyers; ++flyer) m_file >> point.altitude[flyer];
            point.one_molecule_each = true;
        }
    }

    // Tags run backwards, since HOOMD-blue's sorting also parts them from the indices.
    void read_particles() {
        read("particles", size);
        flyer_tag.resize(flyers);
        for (unsigned int i = 0; i < size; ++i) {
            int type, centre;
            Scalar4& r = position.emplace_back();
            read("p", type, centre, charge.emplace_back(), r.x, r.y, r.z);
            r.w = hoomd::__int_as_scalar(type);
            tag.push_back(size - 1 - i);
            body.push_back(centre < 0 ? no_body : size - 1 - centre);
            if (const int flyer = flyer_of_type.at(type); flyer != grounded) {
                flyer_tag.at(flyer) = centre < 0 ? tag[i] : body[i];
            }
        }
        index_of_tag = tag;
    }

    void list_neighbours() {
        const Scalar reach = 1.03 * std::max(cutoff, coulomb_cutoff);  // with a buffer
        for (unsigned int i = 0; i < size; ++i) {
            first_neighbour.push_back(neighbours.size());
            for (unsigned int j = 0; j < size; ++j) {
                const Scalar3 r = box.minImage(xyz(position[i]) - xyz(position[j]));
                const bool excluded = i == j || (body[i] != no_body && body[i] == body[j]);
                if (!excluded && dot(r, r) < reach * reach) neighbours.push_back(j);
            }
            neighbour_count.push_back(neighbours.size() - first_neighbour[i]);
        }
    }

    static constexpr unsigned int no_body = 0xffffffff;
};

}  // namespace h4d::check
