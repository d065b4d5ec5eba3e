"""Seeded problems that mix every awkward feature. `make test-awkward` runs 100,000 of them."""

import itertools
import sys
import warnings
from dataclasses import replace

import numpy as np

import irslab as il
from irslab.solvers.core._covers import DISCS
from irslab.solvers.core._data import ProblemData, Task
from irslab.solvers.proofs._relaxation import relax
from irslab.solvers.proofs._streams import StreamsRelaxed, direction_choices
from irslab.solvers.search._exact import cover_of_signs, search_over


def awkward_case(seed, most_elements=64):
    """(channels, mode, power, beams)."""
    rng = np.random.default_rng([10, seed])
    n = int(2 ** rng.uniform(0, np.log2(most_elements)) + 0.5)
    m, k = rng.integers(1, 7, 2)

    def sometimes(chance=0.2):
        return rng.random() < chance

    real = sometimes()

    def draw(*shape):
        return rng.standard_normal(shape) + (0 if real else 1j) * rng.standard_normal(shape)

    G = np.outer(draw(n), draw(m)) if sometimes() else draw(n, m)
    h = draw(k, n)
    f = draw(k, m) * rng.choice([0, 0.01, 1, 100])
    if sometimes():  # twins
        h[-1], f[-1] = h[0], f[0]
    if sometimes():  # 60 dB apart
        gains = np.logspace(0, -3, k)[:, None]
        h, f = h * gains, f * gains
    if sometimes():  # dead elements
        G[rng.random(n) < 0.3] = 0
    if sometimes():  # blocked paths
        f[rng.random(k) < 0.5] = 0
        h[rng.random(k) < 0.2] = 0
    channels = il.Channels(G, h, f, 10 ** rng.uniform(-6, 6))
    mode = "downlink" if sometimes(0.6) else "multicast"
    if sometimes(0.3):
        beams = draw(m, k) if mode == "downlink" else draw(m)
    else:
        design_beams = il.downlink_beams if mode == "downlink" else il.multicast_beam
        beams = design_beams(channels, 1.0, np.ones(n) if sometimes(0.5) else None)
    return channels, mode, 1.0, beams


SURFACES = [il.UnitModulus(), il.Discrete(1), il.Discrete(2), il.Practical()]
SURFACES += [il.States([0.9, 0.55 * np.exp(2.6j)]), il.States([1, 0.2j, -0.6, 0])]


def assert_proved(subject, bound, solution):
    assert np.isfinite(bound.value), f"{bound} is not finite"
    assert solution.min_snr <= bound.value, f"{solution} beats {bound}"
    assert il.check_certificate(subject, bound), f"{bound} fails its check"


def assert_sound(seed):
    """The bound over the discs; and, by turns, a surface's bound or a design's."""
    channels, mode, power, beams = awkward_case(seed)
    problem = (il.Downlink if mode == "downlink" else il.Multicast)(channels, beams)
    assert_proved(problem, il.upper_bound(problem), il.solve(problem, restarts=0))
    surface = SURFACES[seed // 2 % len(SURFACES)]
    if seed % 2:
        assert_proved(
            problem, il.upper_bound(problem, surface=surface), il.solve(problem, surface=surface, restarts=0)
        )
    else:
        surface = surface if seed // 12 % 2 else il.Ideal()
        design = il.design(channels, mode, power, surface=surface, restarts=0)
        bound = il.design_bound(channels, mode, power, surface=surface)
        assert_proved(channels, bound, design)
        task = Task(channels, mode, power, 0)
        if mode == "downlink" and task.reachable.all():  # the bound that counts streams, also where it loses
            for U in direction_choices(channels.G, channels.n_users)[-1:]:
                certificate = relax(StreamsRelaxed(task, DISCS, U), 1e-3, 300).certificate
                assert_proved(channels, replace(bound, relaxation="discs", **certificate._asdict()), design)


SIGN_SURFACES = [(il.Discrete(1), [1, -1]), (il.Discrete(2), [1, 1j, -1, -1j])]
SIGN_SURFACES += [(il.States(states), np.conj(states)) for states in ([0.9, 0.55 * np.exp(2.6j)], [1, 0])]


def true_optimum(problem, alphabet, objective):
    """By trying every setting, in the paper's own formula."""
    c = problem.channels
    phis = np.array(list(itertools.product(alphabet, repeat=c.n_elements)))
    beams = problem.beams if isinstance(problem, il.Downlink) else problem.beam[:, None]
    received = np.einsum("sn,kn,nj->skj", phis.conj(), c.h.conj(), c.G @ beams) + c.f.conj() @ beams
    power = abs(received) ** 2 / c.noise_power[:, None]
    wanted = (
        np.eye(c.n_users, dtype=bool) if isinstance(problem, il.Downlink) else np.ones((c.n_users, 1), bool)
    )
    sinr = power[:, wanted] / (1 + (power * ~wanted).sum(axis=2))
    return (sinr / objective.weights_for(c.n_users)).min(axis=1).max()


def assert_exact(seed):
    """Against every setting: from the usual start, and from none, also when the nodes run out."""
    surface, alphabet = SIGN_SURFACES[seed % len(SIGN_SURFACES)]
    channels, mode, _, beams = awkward_case(seed, 24 // len(alphabet))
    rng = np.random.default_rng([11, seed])
    if rng.random() < 0.3:  # twin elements, which make ties
        twins = np.arange(channels.n_elements) // 2
        channels = il.Channels(channels.G[twins], channels.h[:, twins], channels.f, channels.noise_power)
    problem = (il.Downlink if mode == "downlink" else il.Multicast)(channels, beams)
    objective = il.MaxMin(10 ** rng.uniform(-2, 2, channels.n_users) if rng.random() < 0.3 else None)
    optimum, tol = true_optimum(problem, alphabet, objective), rng.choice([1e-7, 1e-4, 0.1])
    zero = 1e-20  # what rounding leaves of a signal that cancels

    solution = il.solve(problem, "exact", surface, objective=objective, tol=tol)
    value, bound = objective.value(solution.snr), solution.info["bound"]
    assert optimum - zero <= bound <= value * (1 + tol) + zero, f"{value}, {bound} for {optimum}"
    if solution.status == "unreachable_user":
        return
    assert solution.status == "converged"

    cover = cover_of_signs(surface, channels.n_elements, 1, 1)
    data = ProblemData.of(problem, objective).substituted(cover.centre, cover.radii)
    for max_nodes in int(rng.integers(1, 50)), 10**8:
        psi, bound, nodes = search_over(0.0, data, cover, max_nodes, tol)
        value = 0 if psi is None else objective.value(problem.snr(cover.to_phi(psi, surface)))
        assert max(bound, value) * (1 + 1e-10) + zero >= optimum, f"{value}, {bound} for {optimum}, from 0"
    assert bound <= value * (1 + tol) + zero, f"{value}, {bound} after {nodes} nodes from 0"


def fault(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            assert_sound(seed)
            assert_exact(seed)
        except Exception as error:
            return f"seed {seed}: {type(error).__name__}: {error}"


if __name__ == "__main__":
    from joblib import Parallel, delayed

    count = int(sys.argv[1])
    faults = [text for text in Parallel(-1)(map(delayed(fault), range(count))) if text]
    print(*faults, f"{len(faults)} faults in {count:,} problems", sep="\n")
    sys.exit(bool(faults))
