"""The potential in plain NumPy: every pair, every image and every wave vector."""

import itertools

import numpy as np
from scipy.special import erf, erfc


def pairs(model, state, cutoff):
    """Sites i and j, their rows, and r_i - r_j, for each ordered pair within the cutoff."""
    row, _, position = state.sites(model.bodies)
    lengths = state.box.lengths
    direct = position[:, None] - position
    nearest = direct - np.rint(direct / lengths) * lengths
    found = []
    for image in itertools.product(
        *(range(-n, n + 1) for n in np.rint(cutoff / lengths).astype(int))
    ):
        d = nearest + np.array(image) * lengths
        own = (row[:, None] == row) & np.isclose(d, direct).all(axis=2)
        i, j = np.nonzero(((d**2).sum(axis=2) < cutoff**2) & ~own)
        found.append((i, j, d[i, j]))
    return (np.concatenate(column) for column in zip(*found, strict=True))


class Reference:
    """Energies and site forces. `altitude` and the scales are by row, as at one point of a path."""

    def __init__(self, model, state, altitude=None):
        self.model, self.state = model, state
        self.row, self.type, self.position = state.sites(model.bodies)
        self.charge = model.charges_in(state) * np.sqrt(model.coulomb_constant)
        self.altitude = (np.zeros(len(state)) if altitude is None else altitude)[self.row]
        self.kappa = np.sqrt(-np.log(3 * model.accuracy)) / model.coulomb_cutoff

    def pair_sum(self, cutoff, potential):
        i, j, d = pairs(self.model, self.state, cutoff)
        distance = np.sqrt((d**2).sum(axis=1) + (self.altitude[i] - self.altitude[j]) ** 2)
        energy, slope = potential(i, j, distance)
        force = np.zeros_like(self.position)
        np.add.at(force, i, -(slope / distance)[:, None] * d)
        return energy.sum() / 2, force

    def lennard_jones(self, pair_scale=lambda a, b: 1.0):
        model = self.model

        def potential(i, j, r):
            types = self.type[i], self.type[j]
            strength = 4 * model.epsilon[types] * pair_scale(self.row[i], self.row[j])
            x, edge = (model.sigma[types] / r) ** 6, (model.sigma[types] / model.cutoff) ** 6
            energy = x * x - x - model.shift * (edge * edge - edge)
            return strength * energy, strength * (6 * x - 12 * x * x) / r

        return self.pair_sum(model.cutoff, potential)

    def real_space(self, scale=None, wolf=False):
        q = self.charge if scale is None else self.charge * scale[self.row]
        kappa, cutoff = self.kappa, self.model.coulomb_cutoff

        def screened(r):
            u = erfc(kappa * r) / r
            return u, -(u + 2 * kappa / np.sqrt(np.pi) * np.exp(-((kappa * r) ** 2))) / r

        def potential(i, j, r):
            u, slope = screened(r)
            return q[i] * q[j] * u, q[i] * q[j] * (slope - wolf * screened(cutoff)[1])

        return self.pair_sum(cutoff, potential)

    def reciprocal(self, scale=None):
        q = self.charge if scale is None else self.charge * scale[self.row]
        lengths = self.state.box.lengths
        most = np.ceil(9 * self.kappa * lengths / (2 * np.pi)).astype(int)
        k = np.array(list(itertools.product(*(range(-m, m + 1) for m in most))), dtype=float)
        k = k[len(k) // 2 + 1 :] * 2 * np.pi / lengths
        k2 = (k**2).sum(axis=1)
        kernel = 4 * np.pi * np.exp(-k2 / (4 * self.kappa**2)) / (k2 * self.state.box.volume)
        charged = q != 0
        waves = q[charged, None] * np.exp(1j * self.position[charged] @ k.T)
        density = waves.sum(axis=0)
        force = np.zeros_like(self.position)
        force[charged] = 2 * ((waves * density.conj()).imag * kernel) @ k
        return kernel @ np.abs(density) ** 2, force

    def coulomb_energy(self):
        i, j = np.nonzero(np.triu(self.row[:, None] == self.row, 1))
        r = np.linalg.norm(self.position[i] - self.position[j], axis=1)
        own = (self.charge[i] * self.charge[j]) @ (erf(self.kappa * r) / r)
        own += self.kappa / np.sqrt(np.pi) * self.charge @ self.charge
        return self.real_space()[0] + self.reciprocal()[0] - own

    def on_bodies(self, site_force):
        """Forces, and torques in the box's frame."""
        force, torque = np.zeros((2, len(self.state), 3))
        np.add.at(force, self.row, site_force)
        arms = self.position - self.state.position[self.row]
        np.add.at(torque, self.row, np.cross(arms, site_force))
        return force, torque
