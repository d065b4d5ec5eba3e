"""What every method must get right."""

import numpy as np
import pytest
from helpers import (
    MODES,
    assert_certificate,
    changed,
    close_to,
    db,
    designed,
    one_user_optimum,
    paper_problem,
    random_channels,
    random_problem,
)

import irslab as il

pytestmark = pytest.mark.parametrize("mode", MODES)
METHODS = pytest.mark.parametrize("method", ["auto", "admm", "sdr"])


def odd_channels():
    c = random_channels()
    return {
        "no surface": random_channels(n=0),
        "one element": random_channels(n=1),
        "one user": random_channels(k=1),
        "one antenna": random_channels(m=1),
        "one of each": random_channels(n=1, m=1, k=1),
        "blocked": changed(c, f=None),
        "one user blocked": changed(c, f=c.f * [[0], [1], [1]]),
        "twins": changed(c, h=c.h[[0, 0, 1]], f=c.f[[0, 0, 1]], noise_power=1),
        "dead element": changed(c, h=c.h * (np.arange(8) != 2)),
        "dead surface": changed(c, G=0 * c.G),
        "user out of sight": changed(c, h=c.h * [[0], [1], [1]]),
        "real": changed(c, G=c.G.real, h=c.h.real, f=c.f.real),
        "single precision": changed(c, G=c.G.astype("complex64"), h=c.h.real.astype("float32")),
    }


@METHODS
@pytest.mark.parametrize("case", odd_channels())
def test_odd_channels_end_near_the_proved_bound(mode, method, case):
    problem = designed(odd_channels()[case], mode)
    solution, bound = il.solve(problem, method), il.upper_bound(problem)
    assert_certificate(problem, bound)
    assert np.abs(solution.phi).max(initial=0) <= 1 + 1e-12
    assert solution.snr == close_to(problem.snr(solution.phi))
    assert -1e-9 <= db(bound.value / solution.min_snr) < 0.5  # the relaxation is not always tight
    assert solution.status == ("no_surface" if case == "no surface" else "converged")
    assert il.kkt(problem, solution.phi).feasibility < 1e-12


@pytest.mark.parametrize("method", ["auto", "alternating"])
@pytest.mark.parametrize("case", odd_channels())
def test_odd_channels_can_be_designed(mode, method, case):
    channels = odd_channels()[case]
    solution = il.design(channels, mode, 1.0, method)
    assert db(solution.min_snr / il.solve(designed(channels, mode), "admm").min_snr) > -0.01
    assert np.linalg.norm(solution.beams) == close_to(1)


@METHODS
def test_an_unreachable_user_does_not_spoil_the_rest(mode, method):
    c = random_channels()
    dead = changed(c, h=c.h * [[1], [1], [0]], f=c.f * [[1], [1], [0]])
    problem = designed(dead, mode)
    solution, bound = il.solve(problem, method), il.upper_bound(problem)
    rest = designed(il.Channels(c.G, c.h[:2], c.f[:2], c.noise_power[:2]), mode)
    assert solution.min_snr == bound.value == 0 and solution.status == "unreachable_user"
    assert solution.snr[:2].min() == close_to(il.solve(rest, method).min_snr, rel=1e-3)
    assert_certificate(problem, bound)
    assert il.design(dead, mode, 1.0).snr[:2].min() > solution.snr[:2].min()


@METHODS
def test_no_channel_at_all(mode, method):
    dead = il.Channels(np.zeros((3, 2)), np.zeros((2, 3)), None, 1)
    for solution in il.solve(designed(dead, mode), method), il.design(dead, mode, 1.0):
        assert solution.min_snr == 0 and solution.status == "unreachable_user"


@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto"},
        {"method": "admm"},
        {"method": "sdr"},
        {"method": "sdr", "recovery": "eigenvector"},
        {"method": "sdr", "backend": "cvxpy"},
    ],
)
@pytest.mark.parametrize("direct", [0, 1e-3, 1])
def test_one_user_reaches_the_closed_form(mode, options, direct):
    c = random_channels(k=1, n=12)
    problem = designed(changed(c, f=c.f * direct), mode)
    assert il.solve(problem, **options).min_snr == close_to(one_user_optimum(problem), rel=1e-5)
    assert il.upper_bound(problem).value == close_to(one_user_optimum(problem), rel=1e-4)


@METHODS
def test_a_start_with_zero_snr(mode, method):
    problem = designed(il.Channels([[1], [1]], [[1, 1], [1, 1j]], None, 1), mode)
    assert problem.snr([1, -1]).min() == 0
    assert il.solve(problem, method, start=[1, -1]).min_snr == close_to(
        il.upper_bound(problem).value, rel=1e-2
    )


@METHODS
@pytest.mark.parametrize("scale", [1e-7, 1e5])
def test_units_do_not_matter(mode, method, scale):
    problem = paper_problem(mode, n_elements=100)
    c = problem.channels
    rescaled = designed(
        changed(c, G=c.G * scale, f=c.f * scale, noise_power=c.noise_power * scale**2), mode, 0.01
    )
    assert abs(db(il.solve(rescaled, method).min_snr / il.solve(problem, method).min_snr)) < 0.02


@pytest.mark.parametrize("n", [0, 8])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "ADMM"}, "unknown method 'ADMM'. Did you mean 'admm'"),
        ({"method": "admm", "roh": 1}, "unknown admm option 'roh'. Did you mean 'rho'"),
        ({"method": "admm", "rho": 0}, "rho must be positive"),
        ({"method": "admm", "iterations": 0}, "iterations must be at least 1"),
        ({"method": "sdr", "rho": 1}, "unknown sdr option 'rho'"),
        ({"method": "sdr", "recovery": "best"}, "unknown recovery"),
        ({"method": "sdr", "backend": "cvx"}, "unknown backend"),
        ({"surface": il.Ideal}, "surface must be .* found the class Ideal"),
        ({"start": np.ones(3)}, "start has the wrong shape"),
        ({"method": "rounding"}, "needs a Discrete or Practical surface"),
        ({"moves": 10}, "moves applies to Discrete and Practical"),
        ({"seed": -1}, "seed must be at least 0"),
    ],
)
def test_bad_arguments(mode, n, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        il.solve(random_problem(mode, n=n), **arguments)
