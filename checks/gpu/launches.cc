// Launches every kernel on each system, at each point of its path, and compares it with the CPU.
//
//     launches [--brief] SYSTEM...
//
// The autotuners may choose any shape of launch, so all are tried at each point. With --brief the
// points share them out. As in the module, this file is the host compiler's, and nvcc sees only the
// kernels. So a struct that the two lay out differently shows too.
#include <hoomd/md/PotentialPairGPU.cuh>

#include "bench.h"
#include "ewald_kernels.h"
#include "kernels.h"
#include "potentials.h"
#include "slit_kernels.h"
#include "system.h"

namespace h4d::check {
namespace {

constexpr unsigned int block_sizes[] = {32, 96, 160, 1024};

// Of HOOMD-blue's pair kernel. It caches the parameters in shared memory unless types are many.
struct PairShape {
    unsigned int threads_per_particle, block_size;
    bool virial, cached;

    static constexpr unsigned int count = 24;
    explicit PairShape(unsigned int n)
        : threads_per_particle(1 << n % 6),
          block_size(std::min(block_sizes[(n + n / 6) % 4], largest_pair_block)),
          virial(n / 6 % 2),
          cached(n / 12 % 2) {}

    std::string text() const {
        return "blocks of " + std::to_string(block_size) + ", " +
               std::to_string(threads_per_particle) + " threads to a particle" +
               (virial ? ", virial" : "") + (cached ? ", cached" : "");
    }
};

struct Forces {
    std::vector<Scalar4> force;
    std::vector<Scalar> virial;

    Scalar energy() const {
        Scalar sum = 0;
        for (const Scalar4& each : force) sum += each.w;
        return sum;
    }
};

class Launches {
  public:
    Launches(Bench& bench, const System& system, bool brief)
        : m_bench(bench), m_system(system), m_brief(brief) {}

    // `turn` counts the points of all systems.
    void at(const Point& point, unsigned int turn) {
        m_point = point, m_turn = turn;
        m_bench.block_size = block_sizes[turn % 4];
        const Forces lj = on_cpu<md::EvaluatorPairLJ>(true);
#define H4D_CHECK_PAIR(name, Evaluator) pair<Evaluator>(#name);
        H4D_FOR_EACH_POTENTIAL(H4D_CHECK_PAIR)
        m_lj_energy = lj.energy();
        for (unsigned int n = 0; n < (m_brief ? 1 : 4); ++n) {
            m_bench.block_size = block_sizes[(turn + n) % 4];
            scale(lj);
            halt(lj);
            confine();
            sum_waves();
            if (m_system.width > 0) m_lj_energy = lj.energy() + walls(), correct_slab();
        }
    }

    Scalar lj_energy() const { return m_lj_energy; }

  private:
    Bench& m_bench;
    const System& m_system;
    const bool m_brief;
    Point m_point;
    unsigned int m_turn = 0;
    Scalar m_lj_energy = 0;

    const unsigned int m_size = m_system.size, m_pairs = m_system.types * m_system.types;
    const size_t m_pitch = (m_size / 16 + 1) * 16;  // HOOMD-blue pads the virial's rows too
    Array<Scalar4> m_position{m_system.position};
    Array<Scalar> m_charge{m_system.charge};
    Array<int> m_flyer_of_type{m_system.flyer_of_type};
    Array<unsigned int> m_body{m_system.body}, m_tag{m_system.tag};
    Array<unsigned int> m_neighbours{m_system.neighbours}, m_count{m_system.neighbour_count};
    Array<size_t> m_first{m_system.first_neighbour};

    MeshCharges mesh_charges(Side s) {
        return {m_charge[s], m_position[s], m_flyer_of_type[s], m_point.mesh_charge};
    }

    template <class Evaluator>
    Scalar cutoff() const {
        return Evaluator::needsCharge() ? m_system.coulomb_cutoff : m_system.cutoff;
    }

    // HOOMD-blue keeps them in managed memory.
    template <class Evaluator>
    auto parameters(Side side) const {
        using Params = typename Lifted<Evaluator>::param_type;
        using Allocator = hoomd::detail::managed_allocator<Params>;
        std::vector<Params, Allocator> params(m_pairs, Params(), Allocator(side == gpu));
        for (unsigned int pair = 0; pair < m_pairs; ++pair) {
            fill(params[pair], {m_system.sigma[pair], m_system.epsilon[pair], m_system.kappa,
                                cutoff<Evaluator>(), side == gpu});
        }
        return params;
    }

    template <class Evaluator>
    LiftParameters<Evaluator> lift(typename Lifted<Evaluator>::param_type* params, Side s) {
        return {params, m_flyer_of_type[s], m_system.types, m_point};
    }

    // Each particle gets half of each of its pairs' energy and virial.
    template <class Evaluator>
    Forces on_cpu(bool shift) {
        const System& system = m_system;
        auto params = parameters<Evaluator>(cpu);
        const auto lifting = lift<Evaluator>(params.data(), cpu);
        for (unsigned int pair = 0; pair < m_pairs; ++pair) lifting(pair);
        Forces sum{std::vector<Scalar4>(m_size), std::vector<Scalar>(6 * m_pitch)};
        for (unsigned int i = 0; i < m_size; ++i) {
            for (unsigned int n = 0; n < system.neighbour_count[i]; ++n) {
                const unsigned int j = system.neighbours[system.first_neighbour[i] + n];
                const Scalar4 here = system.position[i], there = system.position[j];
                const Scalar3 r = system.box.minImage(xyz(here) - xyz(there));
                Lifted<Evaluator> evaluator(dot(r, r), cutoff<Evaluator>() * cutoff<Evaluator>(),
                                            params[type_of(here) * system.types + type_of(there)]);
                if (Evaluator::needsCharge())
                    evaluator.setCharge(system.charge[i], system.charge[j]);
                Scalar force_over_r = 0, energy = 0;
                if (!evaluator.evalForceAndEnergy(force_over_r, energy, shift)) continue;
                const Scalar3 f = force_over_r * r;
                Scalar4& total = sum.force[i];
                total.x += f.x, total.y += f.y, total.z += f.z, total.w += energy / 2;
                const Scalar virial[] = {f.x * r.x, f.x * r.y, f.x * r.z,
                                         f.y * r.y, f.y * r.z, f.z * r.z};
                for (size_t k = 0; k < 6; ++k) sum.virial[k * m_pitch + i] += virial[k] / 2;
            }
        }
        return sum;
    }

    template <class Evaluator>
    void pair(const std::string& name) {
        auto expected = parameters<Evaluator>(cpu), params = parameters<Evaluator>(gpu);
        m_bench.loop("LiftParameters<" + name + ">", m_pairs, [&](Side s) {
            return lift<Evaluator>((s == cpu ? expected : params).data(), s);
        });
        const auto lifted = [](const auto& all) {
            std::vector<Scalar2> values;
            for (const auto& one : all) values.push_back({one.dw_squared, one.scale});
            return values;
        };
        m_bench.compare("parameters", lifted(expected), lifted(params));

        Array<Scalar> squares(std::vector(m_pairs, cutoff<Evaluator>() * cutoff<Evaluator>()));
        for (const bool shift : {false, true}) {  // the component refuses the third mode, xplor
            const Forces reference = on_cpu<Evaluator>(shift);
            for (unsigned int n = 0; n < (m_brief ? 1 : PairShape::count); ++n) {
                const PairShape shape(2 * m_turn + shift + n);
                hipDeviceProp_t device = m_bench.device;
                if (!shape.cached) device.sharedMemPerBlock = 0;
                Array<Scalar4> force(m_size);
                Array<Scalar> virial(6 * m_pitch);
                const md::kernel::pair_args_t arguments(
                    force[gpu], virial[gpu], m_pitch, m_size, m_size, m_position[gpu],
                    m_charge[gpu], m_system.box, m_count[gpu], m_neighbours[gpu], m_first[gpu],
                    squares[gpu], squares[gpu], m_system.neighbours.size(), m_system.types,
                    shape.block_size, shift, shape.virial, shape.threads_per_particle, device);
                const auto launch = [&] {  // it returns success whatever happens
                    (void)md::kernel::gpu_compute_pair_forces<Lifted<Evaluator>>(arguments,
                                                                                 params.data());
                };
                m_bench.launch("pair forces: " + name, shape.text() + (shift ? ", shifted" : ""),
                               launch);
                m_bench.compare("force", reference.force, force.download());
                if (shape.virial) m_bench.compare("virial", reference.virial, virial.download());
            }
        }
    }

    void scale(const Forces& lj) {
        Array<Scalar4> force(lj.force), scaled(m_size);
        Array<Scalar> virial(lj.virial);
        m_bench.loop("ScaleOnFlyers", m_size, [&](Side s) {
            return ScaleOnFlyers{scaled[s], force[s], m_position[s], m_flyer_of_type[s],
                                 m_point.pair_scale};
        });
        m_bench.compare("force", scaled);
        m_bench.loop("ScaleForces", m_size, [&](Side s) {
            return ScaleForces{force[s], virial[s], m_pitch, m_point.mesh_scale};
        });
        m_bench.compare("force", force);
        m_bench.compare("virial", virial);
    }

    // Forces stand in for velocities and torques. Some are too fast, and two are not finite.
    void halt(const Forces& lj) {
        std::vector<Scalar4> fast = lj.force, twisted = lj.force;
        std::vector<Scalar3> pushed;
        Scalar mean_speed = 0;
        for (const Scalar4& f : lj.force) {
            pushed.push_back(xyz(f));
            mean_speed += std::sqrt(dot(xyz(f), xyz(f))) / m_size;
        }
        fast[m_system.index_of_tag[m_system.flyer_tag[0]]].x = NAN;
        twisted[0].y = INFINITY;
        Array<Scalar4> velocity(fast), torque(twisted), angular_momentum(lj.force);
        Array<Scalar3> acceleration(pushed);
        Array<unsigned int> blown(1);
        constexpr Scalar dt = 0.1;
        m_bench.loop("HaltRunaways", m_size, [&](Side s) {
            return HaltRunaways{velocity[s],        acceleration[s], torque[s], angular_momentum[s],
                                m_body[s],          m_tag[s],        blown[s],  dt,
                                2 * dt * mean_speed};
        });
        m_bench.compare("velocity", velocity);
        m_bench.compare("acceleration", acceleration);
        m_bench.compare("torque", torque);
        m_bench.compare("angular momentum", angular_momentum);
        m_bench.compare("flag", blown);
    }

    void confine() {
        const unsigned int flyers = m_system.flyers;
        Array<unsigned int> flyer_tag(m_system.flyer_tag), index_of_tag(m_system.index_of_tag);
        Array<Scalar3> centre(flyers);
        Array<Scalar4> force(m_size);
        m_bench.loop("LocateFlyers", flyers, [&](Side s) {
            return LocateFlyers{centre[s], flyer_tag[s], index_of_tag[s], m_position[s], m_size};
        });
        m_bench.compare("centre", centre);
        const Scalar radius = m_system.cutoff;
        m_bench.loop("Confine", m_size, [&](Side s) {
            return Confine{force[s], m_position[s], m_body[s], m_tag[s],    centre[s],
                           flyers,   m_system.box,  radius,    radius / 10, m_system.kT};
        });
        m_bench.compare("force", force);
    }

    void sum_waves() {
        Array<Scalar> charge(m_size);
        m_bench.loop("ScaleCharges", m_size,
                     [&](Side s) { return ScaleCharges{charge[s], mesh_charges(s)}; });
        m_bench.compare("charge", charge);

        constexpr int highest = 5;
        std::vector<int3> half_space;
        for (int x = 0; x <= highest; ++x) {
            for (int y = x ? -highest : 0; y <= highest; ++y) {
                for (int z = x || y ? -highest : 1; z <= highest; ++z) {
                    if (x * x + y * y + z * z <= highest * highest) half_space.push_back({x, y, z});
                }
            }
        }
        const unsigned int count = half_space.size();
        Array<int3> index(half_space);
        Array<Scalar2> powers(3 * m_size * (2 * highest + 1)), amplitude(count);
        Array<Scalar4> force(m_size);
        const Scalar3 k = 2 * M_PI / m_system.box.getL();
        const auto waves = [&](Side s) {
            return Waves{
                index[s], count, highest, {{k.x, 0, 0}, {0, k.y, 0}, {0, 0, k.z}}, powers[s]};
        };
        m_bench.loop("TabulatePhases", m_size,
                     [&](Side s) { return TabulatePhases{waves(s), m_position[s]}; });
        m_bench.compare("phase", powers);
        m_bench.loop("SumAmplitudes", count, [&](Side s) {
            return SumAmplitudes{waves(s), amplitude[s],   charge[s],
                                 m_size,   m_system.kappa, m_system.box.getVolume()};
        });
        m_bench.compare("amplitude", amplitude);
        m_bench.loop("SumWaveForces", m_size, [&](Side s) {
            return SumWaveForces{waves(s), force[s], amplitude[s], charge[s]};
        });
        m_bench.compare("force", force);
    }

    // Returns their energy.
    Scalar walls() {
        Array<NineThree> wall_of_type(m_system.wall_of_type);
        Array<Scalar4> force(m_size);
        Array<Scalar> virial(6 * m_pitch);
        m_bench.loop("PushFromWalls", m_size, [&](Side s) {
            return PushFromWalls{{force[s], virial[s], m_pitch},
                                 m_position[s],
                                 wall_of_type[s],
                                 m_flyer_of_type[s],
                                 m_system.width,
                                 m_point};
        });
        m_bench.compare("force", force);
        m_bench.compare("virial", virial);
        return Forces{force.host, {}}.energy();
    }

    void correct_slab() {
        const unsigned int parts = m_turn % 2 ? 1024 : 100;  // more than the particles, and fewer
        Array<Scalar2> moments(parts);
        Array<Scalar4> force(m_size);
        Array<Scalar> virial(6 * m_pitch);
        m_bench.loop("SumMoments", parts, [&](Side s) {
            return SumMoments{moments[s], mesh_charges(s), parts, m_size};
        });
        m_bench.compare("moments", moments);
        m_bench.loop("FoldMoments", 1, [&](Side s) { return FoldMoments{moments[s], parts}; });
        m_bench.compare("moments", moments);
        const hoomd::BoxDim& box = m_system.box;
        m_bench.loop("CorrectSlab", m_size, [&](Side s) {
            return CorrectSlab{{force[s], virial[s], m_pitch},
                               mesh_charges(s),
                               moments[s],
                               box.getVolume(),
                               box.getL().z,
                               field_between(0.01, 0),
                               m_point.mesh_scale};
        });
        m_bench.compare("force", force);
        m_bench.compare("virial", virial);
    }
};

// On the ground, the CPU's side must in turn have the built-in engine's energy.
void require_energy(const System& system, Scalar found) {
    std::printf("%s: %u particles, Lennard-Jones energy %.6g, built-in engine's %.6g\n",
                system.name.c_str(), system.size, found, system.lj_energy);
    if (!(std::abs(found / system.lj_energy - 1) < 1e-3)) {  // the file's positions are rounded
        throw std::runtime_error("the two energies of " + system.name + " differ");
    }
}

bool run(std::vector<std::string> arguments) {
    const bool brief = !arguments.empty() && arguments[0] == "--brief";
    arguments.erase(arguments.begin(), arguments.begin() + brief);
    if (arguments.empty()) throw std::runtime_error("usage: launches [--brief] SYSTEM...");
    Bench bench;
    std::printf("On %s\n", bench.device.name);
    unsigned int turn = 0;
    for (const std::string& path : arguments) {
        const System system(path);
        Launches launches(bench, system, brief);
        bench.system = system.name;
        for (size_t k = 0; k < system.points.size(); ++k) {
            bench.place = "point " + std::to_string(k);
            launches.at(system.points[k], turn++);
        }
        require_energy(system, launches.lj_energy());
    }
    return bench.report();
}

}  // namespace
}  // namespace h4d::check

int main(int count, char** words) {
    std::setvbuf(stdout, nullptr, _IOLBF, 0);
    try {
        return h4d::check::run({words + 1, words + count}) ? 0 : 1;
    } catch (const std::exception& error) {
        std::printf("error: %s\n", error.what());
        return 2;
    }
}
