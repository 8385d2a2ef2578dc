"""The manual's pieces of scripts run, each in a small simulation of its own."""

import pytest
from hoomd_support import electrolyte, hoomd, open_to
from manual import examples

import hoomd_h4d


@pytest.mark.parametrize("text", examples("python", containing="simulation"))
def test_a_piece_of_a_script_runs(device, text, tmp_path, monkeypatch):
    if "ranks_per_partition" in text and not hoomd.version.mpi_enabled:
        pytest.skip("HOOMD-blue has no MPI here")
    monkeypatch.chdir(tmp_path)
    names = {"hoomd": hoomd, "hoomd_h4d": hoomd_h4d, "simulation": hoomd.Simulation(device, 1)}
    if "create_state" not in text:
        names["simulation"] = electrolyte(device)
        if "pore." in text:
            names["simulation"].state.set_box(hoomd.Box(5.5, 5.5, 24))
        if "(exchange," in text:
            names["exchange"] = open_to(names["simulation"], -14.81, period=100)
    exec(text, names)
    simulation = names["simulation"]
    if simulation.state is None:  # the piece only makes the objects
        assert names["exchange"].beta_mu == -14.81
        return
    simulation.run(101)
    assert simulation.timestep == 101
    for exchange in simulation.operations.updaters:
        assert sum(exchange.insert_moves + exchange.remove_moves) >= 1
