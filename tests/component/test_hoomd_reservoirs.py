"""A script that is opened by `find_reservoir`."""

import math
import pickle
from dataclasses import replace

import pytest
from hoomd_support import ALL, hoomd, md, simulation_of, snapshot_of
from sampling import SIGMAS
from scipy import constants

import hoomd_h4d
from hoomd_h4d import InputError, Species, find_reservoir

ARGON, KT, EDGE = Species("Ar", masses={"Ar": 40.0}), 2.494, 2.0  # in kJ/mol and nm


@pytest.fixture(scope="module")
def gas():
    return find_reservoir(300.0, gas={"Ar": 0.5, "Ne": 0.5}, pressure=40.0, length_unit=10)


def test_an_ideal_gas_comes_to_its_fugacity_with_the_reservoirs_error(device, gas, tmp_path):
    found = []
    for error in (0.0, 0.2):
        method = md.methods.Langevin(ALL, KT)
        snapshot = snapshot_of(["Ar"], EDGE)
        snapshot.particles.mass[:] = 40.0
        (ideal := md.pair.LJ(md.nlist.Cell(0.1), 0.5)).params.default = {"sigma": 0.3, "epsilon": 0}
        simulation = simulation_of(device, snapshot, [ideal], method)
        log, reservoir = tmp_path / str(error), replace(gas, beta_mu_error={"Ar": error})
        exchange = hoomd_h4d.update.Exchange(
            1, ARGON, KT, trial_log=log / "trials.csv", reservoir=reservoir
        )
        simulation.operations.updaters.append(pickle.loads(pickle.dumps(exchange)))
        simulation.run(0)
        simulation.operations.updaters[0].sample(20_000)
        found.append(hoomd_h4d.analyze_runs(log).as_dict()["species"]["Ar"]["mean_n"])
    exact = gas.fugacity["Ar"] * constants.atm / (constants.k * 300.0) * (EDGE * 1e-9) ** 3
    assert abs(found[0]["value"] - exact) < SIGMAS * found[0]["error"] < 0.15 * exact
    assert found[1]["error"] == pytest.approx(math.hypot(found[0]["error"], 0.2 * exact), rel=0.15)


@pytest.mark.parametrize(
    ("species", "keys", "message"),
    [
        (Species("A"), {}, "none of the species"),
        (ARGON, {"beta_mu": -3.0}, "leave out your own"),
        (ARGON, {"n_range": (0, 5)}, "n_range takes the place"),
        ([ARGON, Species("A")], {}, "map each of"),
        (ARGON, {"reservoir": []}, "one result of hoomd_h4d.find_reservoir"),
    ],
)
def test_a_reservoir_that_does_not_fit_is_refused(gas, species, keys, message):
    with pytest.raises(InputError, match=message):
        hoomd_h4d.update.Exchange(
            hoomd.trigger.Periodic(1), species, KT, **{"reservoir": gas} | keys
        )
