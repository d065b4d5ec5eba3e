"""Functions as sources, estimated channels, targets in dB, and the baselines and the bound under targets."""

import numpy as np
import pytest
import xarray as xr
from helpers import close_to

import irslab as il

SMALL = il.Scenario(n_elements=6, n_antennas=3, n_users=2)
ONE_USER = il.Scenario(n_elements=6, n_antennas=3, n_users=1)


def run(methods, source=SMALL, **options):
    return il.sweep(methods, source, **{"n_draws": 2, "mode": "downlink", "progress": False} | options)


def sized(seed, size=6):
    return il.Scenario(n_elements=size, n_antennas=3, n_users=2).draw(seed)


def edited(link, change):
    return lambda seed: il.Channels(**vars(c := sized(seed)) | {link: change(getattr(c, link))})


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_function_gives_what_its_scenario_gives(n_jobs):
    methods = {"a": lambda t: np.ones(t.channels.n_elements)}
    found = run(methods, sized, grid={"size": [2, 5], "power_dbm": [0, 9]}, seed=4, n_jobs=n_jobs)
    expected = run(methods, grid={"n_elements": [2, 5], "power_dbm": [0, 9]}, seed=4)
    np.testing.assert_allclose(found.min_snr, expected.min_snr, rtol=1e-9)


@pytest.mark.parametrize(
    "source, options, message",
    [
        (sized, {"grid": {"sise": [1]}}, "Did you mean 'size'"),
        (sized, {"grid": {"seed": [1]}}, "unknown grid parameter"),
        (lambda seed, **point: sized(seed, **point), {"grid": {"sise": [1]}}, "sise"),
        (lambda seed, power: sized(seed), {"grid": {"power": [1]}}, "results use the name 'power'"),
        (lambda seed, distance: sized(seed), {}, "distance"),
        (sized, {"grid": {"size": [1, -1]}}, r"seed \(0, 0\).*'size': -1.*raised ValueError"),
        (lambda seed: SMALL, {}, "must return Channels, and returned Scenario"),
        (sized, {"targets": [1, 2, 3]}, "targets"),
        (SMALL, {"targets": 1, "grid": {"targets_db": [0]}}, "only one"),
        (SMALL, {"targets_db": "3"}, "targets_db"),
        (SMALL, {"grid": {"error_ratio": [0, -1]}}, "error_ratio"),
    ],
)
def test_bad_input_is_refused_before_any_work(source, options, message):
    calls = []
    with pytest.raises((ValueError, TypeError), match=message):
        run({"m": calls.append}, source, **options)
    assert calls == []


def test_a_source_that_raises_later_stops_the_sweep_and_keeps_its_draws(tmp_path):
    with pytest.raises(ValueError, match=r"seed \(0, 1\).*IndexError"):
        run("no_surface", lambda seed: [sized(seed)][seed[1]], checkpoint=tmp_path)
    assert list(tmp_path.glob("runs-*"))
    assert run("no_surface", sized, checkpoint=tmp_path).min_snr.notnull().all()


@pytest.mark.parametrize("link, change", [("G", np.conj), ("h", np.flipud), ("f", np.negative)])
def test_an_edited_source_is_refused_even_if_no_result_shows_it(link, change, tmp_path):
    first = run("no_surface", sized, checkpoint=tmp_path)
    rounded = edited(link, lambda a: a * (1 + 1e-14))
    xr.testing.assert_equal(run("no_surface", rounded, checkpoint=tmp_path), first)
    with pytest.raises(ValueError, match="source was edited"):
        run("no_surface", edited(link, change), checkpoint=tmp_path)
    with pytest.warns(UserWarning, match="computed again"):
        run("no_surface", edited(link, change), checkpoint=tmp_path, recompute="changed")
    run("no_surface", edited(link, change), checkpoint=tmp_path, n_draws=3)


@pytest.mark.parametrize("other", [{"error_ratio": 0.1}, {"targets_db": 4}, {"source": sized}])
def test_a_checkpoint_refuses_other_new_settings(other, tmp_path):
    run("zero_forcing", targets_db=3, checkpoint=tmp_path)
    with pytest.raises(ValueError, match="other settings"):
        run("zero_forcing", **{"targets_db": 3} | other, checkpoint=tmp_path)


@pytest.mark.parametrize("method", ["no_surface_optimised", "random_phases", "zero_forcing"])
def test_one_users_baselines_aim_along_the_estimate(method):
    """A surface with one state makes the random phases known."""
    truth = ONE_USER.draw((0, 0))
    phi = None if method == "no_surface_optimised" else np.ones(6)
    true, seen = (c.effective(phi)[0] for c in (truth, il.estimate_channels(truth, 0.2, (0, 0))))
    found = run(method, ONE_USER, n_draws=1, targets_db=10, error_ratio=0.2, surface=il.States([1]))
    gain = np.linalg.norm(seen) ** 2
    snr = 10 * abs(np.vdot(seen, true)) ** 2 / gain**2
    assert found.power.item() == close_to(10 * truth.noise_power[0] / gain, rel=1e-5, abs=0)
    assert found.min_snr.item() == close_to(snr, rel=1e-5)
    assert found.outage.item() == (snr < 10)


def test_a_missed_target_is_a_result_on_estimates():
    found = run("least_power", grid={"error_ratio": [0, 0.05]}, targets_db=[3, 6], n_draws=4).squeeze()
    targets = 10 ** np.array([0.3, 0.6])
    assert (found.outage[0] == 0).all() and found.outage[1].any()
    for draw in range(4):
        truth = SMALL.draw((0, draw))
        best = il.least_power(
            il.estimate_channels(truth, 0.05, (0, draw)), "downlink", targets, seed=(0, draw)
        )
        snr = il.Downlink(truth, best.beams).snr(best.phi)
        stored = [found[name][1, draw] for name in ("min_snr", "power", "outage")]
        np.testing.assert_allclose(stored, [snr.min(), best.power, (snr < targets).mean()], rtol=1e-6)


def test_fixed_beams_come_from_the_estimates_and_bounds_are_for_the_truth():
    methods = {name: name for name in ["no_surface", "bound", "joint_bound"]} | {"phi": lambda t: np.ones(6)}
    found = run(methods, n_draws=1, error_ratio=0.3)
    truth = SMALL.draw((0, 0))
    problem = il.Downlink(truth, il.downlink_beams(il.estimate_channels(truth, 0.3, (0, 0)), 0.01))
    bounds = [il.upper_bound(problem).value, il.design_bound(truth, "downlink", 0.01).value]
    expected = [problem.snr(None).min(), *bounds, problem.snr(np.ones(6)).min()]
    np.testing.assert_allclose(found.min_snr.squeeze(), expected, rtol=1e-3)
    assert found.outage.isnull().all()


def test_a_users_bound_for_the_estimates_is_noted():
    with pytest.warns(UserWarning, match="not proved"):
        run({"mine": lambda t: il.upper_bound(t.problem)}, error_ratio=0.5)


def test_zero_forcing_needs_the_power_of_the_pseudoinverse():
    c = SMALL.draw((0, 0))
    found = run("zero_forcing", n_draws=1, targets=[2, 50], surface=il.States([1]))
    costs = np.linalg.norm(np.linalg.pinv(c.effective(np.ones(6))), axis=0) ** 2
    assert found.power.item() == close_to((costs * c.noise_power) @ [2, 50], rel=1e-9, abs=0)


@pytest.mark.parametrize("mode", ["multicast", "downlink"])
def test_the_proved_power_of_one_link_is_that_of_aligned_paths(mode):
    scenario = il.Scenario(n_elements=6, n_antennas=1, n_users=1)
    c = scenario.draw((0, 0))
    amplitude = abs(c.f).sum() + abs(c.h[0] * c.G[:, 0]).sum()
    found = run("joint_bound", scenario, mode=mode, n_draws=1, grid={"targets_db": [0, 20]}, error_ratio=0.1)
    ratio = found.power.values.ravel() / (np.array([1, 100]) * c.noise_power / amplitude**2)
    assert ((0.99 < ratio) & (ratio < 1 + 1e-9)).all()


def test_the_proved_power_is_drawn_under_the_designs():
    found = run(["joint_bound", "least_power", "zero_forcing"], grid={"targets_db": [0, 10]})
    assert (found.power.diff("algorithm") >= 0).all()
    xr.testing.assert_equal(found.power, found.objective_value)
    assert len(il.plot(found).legends[0].texts) == 3
