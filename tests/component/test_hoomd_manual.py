"""The manual's pieces of scripts run, each in a small simulation of its own."""

import numpy as np
import pytest
from hoomd_support import SALT, electrolyte, hoomd, open_to, total_energy
from manual import examples
from test_hoomd_topologies import write_peptide
from topology_files import amber_files

import hoomd_h4d


@pytest.mark.parametrize("text", examples("python", containing="simulation"))
def test_a_piece_of_a_script_runs(device, text, tmp_path, monkeypatch):
    if "ranks_per_partition" in text and not hoomd.version.mpi_enabled:
        pytest.skip("HOOMD-blue has no MPI here")
    monkeypatch.chdir(tmp_path)
    if "phenol.prmtop" in text:
        for file in amber_files(tmp_path).values():
            file.rename(file.with_stem("phenol"))
    if "protein.pdb" in text:
        write_peptide(tmp_path / "protein.pdb")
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
    began = simulation.timestep
    simulation.run(101)
    updaters = simulation.operations.updaters
    assert len(updaters) >= ("Exchange(" in text or "(exchange," in text)
    for exchange in updaters:
        due = sum(map(exchange.trigger, range(began + 101))) + 20 * (".sample(" in text)
        assert sum(map(len, exchange._tallies.values())) == due
    if "create_state" in text:
        assert simulation.state.N_particles > 0
    if "pore." in text:
        assert np.isfinite(total_energy(simulation)) and names["walls"].energy != 0
    if "restart_data" in text:
        simulation.operations.writers[0].trigger = 1
        simulation.run(1)
        simulation.operations.writers[0].flush()
        restored = hoomd_h4d.update.Exchange(100, SALT, 1.0, -14.81)
        restored.restore("restart.gsd")
        assert restored.insert_moves == names["exchange"].insert_moves
