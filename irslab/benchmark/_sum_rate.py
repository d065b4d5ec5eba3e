"""The usual way to the sum rate, and a published setting to compare in. Neither uses our solvers."""

import numpy as np

from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import Seed, gaussian, generator
from irslab.model._problems import Downlink

_STREAM = 105


def pan_channels(seed: Seed, n_elements: int = 100, n_antennas: int = 10, n_users: int = 4) -> Channels:
    """A draw of the setting in Pan et al.'s overview: Rayleigh links, scaled to fixed norms, at unit noise.

    Their transmit power is 5 dB over the noise.
    """
    rng = generator(seed, _STREAM)

    def link(rows: int, columns: int, energy: int) -> Array:
        values = gaussian(rng, rows, columns)
        return values * (np.sqrt(energy) / np.linalg.norm(values))

    G = link(n_elements, n_antennas, n_antennas * n_elements)
    h = link(n_users, n_elements, n_users * n_elements)
    f = link(n_users, n_antennas, n_users * n_elements)
    return Channels(G, h, f, 1.0)


def wmmse_pymanopt(
    channels: Channels,
    power: float,
    tol: float = 1e-4,
    beam_steps: int = 3,
    surface_steps: int = 10,
    rounds: int = 2000,
) -> float:
    """The sum rate that WMMSE beams reach, in turn with conjugate gradients on the complex circle.

    Each round takes `beam_steps` of WMMSE and `surface_steps` of pymanopt on the sum rate itself, both from
    where they were. It stops at a round that gains under `tol` relatively.
    """
    import pymanopt

    gain = np.sqrt(power / channels.noise_power)[:, None]
    H = gain * channels.h
    F = gain * channels.f
    G = channels.G.conj()
    HH = H.conj().T
    own = np.eye(channels.n_users, dtype=bool)
    manifold = pymanopt.manifolds.ComplexCircle(channels.n_elements)
    optimiser = pymanopt.optimizers.ConjugateGradient(max_iterations=surface_steps, verbosity=0)

    def surface_problem(beams: Array) -> object:
        incident = G @ beams
        direct = F @ beams

        def received(phi: Array) -> tuple[Array, Array, Array]:
            Y = H @ (phi[:, None] * incident) + direct
            powers = Y.real**2 + Y.imag**2
            total = 1 + powers.sum(axis=1)
            return Y, total, total - powers.diagonal()

        @pymanopt.function.numpy(manifold)
        def cost(phi: Array) -> float:
            _, total, rest = received(phi)
            return -np.log(total / rest).sum()

        @pymanopt.function.numpy(manifold)
        def gradient(phi: Array) -> Array:
            Y, total, rest = received(phi)
            factor = np.where(own, 0, 1 / rest[:, None]) - 1 / total[:, None]
            return 2 * ((HH @ (factor * Y)) * incident.conj()).sum(axis=1)

        return pymanopt.Problem(manifold, cost, euclidean_gradient=gradient)

    phi = np.exp(2j * np.pi * np.random.default_rng(0).random(channels.n_elements))
    rows = (H * phi) @ G + F
    beams = np.linalg.solve(rows.conj().T @ rows + len(rows) * np.eye(rows.shape[1]), rows.conj().T)
    beams /= np.linalg.norm(beams)
    rate = 0.0
    for _ in range(rounds):
        rows = (H * phi) @ G + F
        for _ in range(beam_steps):
            beams = _wmmse_step(rows, beams)
        result = optimiser.run(surface_problem(beams), initial_point=phi)
        phi = result.point
        previous, rate = rate, -result.cost
        if rate < previous * (1 + tol):
            break
    return float(np.log2(1 + Downlink(channels, np.sqrt(power) * beams.conj()).snr(phi)).sum())


def _wmmse_step(rows: Array, beams: Array) -> Array:
    """One round at unit power, in the form that needs no search for the multiplier."""
    Y = rows @ beams
    total = 1 + (np.abs(Y) ** 2).sum(axis=1)
    receivers = Y.diagonal() / total
    weights = total / (total - np.abs(Y.diagonal()) ** 2)
    powers = weights * np.abs(receivers) ** 2
    covariance = (rows.conj().T * powers) @ rows + powers.sum() * np.eye(rows.shape[1])
    beams = np.linalg.solve(covariance, rows.conj().T * (weights * receivers))
    return beams / np.linalg.norm(beams)
