// Parameters for each pair evaluator, from those of a system's Lennard-Jones and Ewald terms.
#pragma once

#include "evaluators.h"

namespace h4d::check {

namespace md = hoomd::md;

struct PairOfTypes {
    Scalar sigma, epsilon, kappa, cutoff;
    bool managed;  // whether a table must be readable by the GPU
};

inline void fill(md::EvaluatorPairLJ::param_type& params, const PairOfTypes& pair) {
    params = {pair.sigma, pair.epsilon};
}

inline void fill(md::EvaluatorPairMie::param_type& params, const PairOfTypes& pair) {
    params.m3 = 14, params.m4 = 7;
    params.m1 = 4 * pair.epsilon * std::pow(pair.sigma, params.m3);
    params.m2 = 4 * pair.epsilon * std::pow(pair.sigma, params.m4);
}

inline void fill(md::EvaluatorPairYukawa::param_type& params, const PairOfTypes& pair) {
    params = {pair.epsilon, pair.kappa};
}

inline void fill(md::EvaluatorPairEwald::param_type& params, const PairOfTypes& pair) {
    params.kappa = pair.kappa;
}

inline void fill(Wolf::param_type& params, const PairOfTypes& pair) { params.kappa = pair.kappa; }

// The table starts so far out, and ends so early, that some pairs are on either side of it.
template <class Evaluator, class Table>
void tabulate(Table& table, const PairOfTypes& pair) {
    constexpr unsigned int knots = 100;
    typename Evaluator::param_type params;
    fill(params, pair);
    table.r_min = 0.4 * pair.cutoff, table.r_max = 0.95 * pair.cutoff;
    table.energy = table.force = hoomd::ManagedArray<Scalar>(knots, pair.managed);
    for (unsigned int knot = 0; knot < knots; ++knot) {
        const Scalar r = table.r_min + (table.r_max - table.r_min) * knot / (knots - 1);
        Evaluator evaluator(r * r, pair.cutoff * pair.cutoff, params);
        Scalar force_over_r = 0, energy = 0;
        evaluator.setCharge(1, 1);
        evaluator.evalForceAndEnergy(force_over_r, energy, true);
        table.energy[knot] = energy, table.force[knot] = force_over_r * r;
    }
    table.core_force = table.force[0];
}

inline void fill(Tabulated<false>::param_type& table, const PairOfTypes& pair) {
    tabulate<md::EvaluatorPairLJ>(table, pair);
}

inline void fill(Tabulated<true>::param_type& table, const PairOfTypes& pair) {
    tabulate<Wolf>(table, pair);
}

}  // namespace h4d::check
