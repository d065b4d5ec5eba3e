"""Channels published by other researchers, read in place."""

import numpy as np
import pytest
from helpers import MODES, close_to, cn, db, designed, outside_data
from scipy.io import loadmat

import irslab as il
from irslab.cli import main

NAMES = {"G": "H_BI_ALL", "h": "H_IU_ALL", "f": "H_BU_ALL"}


@pytest.fixture(scope="module")
def zhou():
    folder = outside_data("zhou_wcl2020_rician")
    return folder, il.load_channels(*folder.glob("H_*_ALL.mat"), **NAMES, noise_power=1e-11)


def test_snrs_equal_those_from_the_authors_own_stack(zhou):
    folder, draws = zhou
    total, rng = loadmat(folder / "H_total.mat")["H_total"], np.random.default_rng(0)
    assert len(draws) == 200
    for t, channels in enumerate(draws):
        phi, beams = cn(rng, 16), cn(rng, 6, 4)
        power = np.abs(np.einsum("n,nmk,mj->kj", np.append(phi, 1).conj(), total[..., t], beams)) ** 2
        own = power.diagonal()
        assert il.Multicast(channels, beams[:, 0]).snr(phi) == close_to(power[:, 0] / 1e-11, rel=1e-6, abs=0)
        assert il.Downlink(channels, beams).snr(phi) == close_to(
            own / (1e-11 + power.sum(axis=1) - own), rel=1e-6, abs=0
        )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("method", ["auto", "admm", "sdr"])
def test_both_scenarios_solve(zhou, mode, method):
    for channels in zhou[1][:20]:
        problem = designed(channels, mode)
        assert 0 <= db(il.upper_bound(problem).value / il.solve(problem, method).min_snr) < 0.02


def test_the_main_job_runs_on_the_files(zhou, tmp_path, capsys):
    values = {
        "channel_files": str(zhou[0] / "H_*_ALL.mat"),
        "variables": ",".join(map("=".join, NAMES.items())),
        "noise_dbm": "-80",
        "power_dbm": "30",
        "n_draws": "3",
        "slow_draws": "1",
        "output_dir": str(tmp_path),
    }
    assert main(["run", "sdr_vs_admm", *(word for pair in values.items() for word in ("-p", *pair))]) == 0
    assert "table1.csv" in capsys.readouterr().out


def test_ray_traced_channels_point_at_the_positions_in_the_files():
    folder = outside_data("wisecom_raytracing")
    bs, irs, users = (np.loadtxt(folder / f"{name}_pos.txt", skiprows=1) for name in ("AP", "RIS", "UE"))

    def links(name):
        tables = [
            np.loadtxt(part.strip().splitlines())
            for part in (folder / name).read_text().split("<ue>")
            if part.strip()
        ]
        return [
            il.Paths(10 ** ((t[:, 2] - 30) / 20) * np.exp(1j * np.radians(t[:, 0])), t[:, 5:], t[:, 3:5])
            for t in tables
        ]

    def strongest(paths):
        i = [np.abs(paths.gain).argmax()]
        return il.Paths(paths.gain[i], paths.departure_deg[i], paths.arrival_deg[i])

    (hop,), reflected, direct = links("Info_BR.txt"), links("Info_RM.txt"), links("Info_BM.txt")
    layouts = {"irs_array": il.PlanarArray(), "bs_array": il.PlanarArray(axis=(0, 1, 0))}
    common = {"n_elements": 64, "n_antennas": 16, **layouts}
    traced = il.channels_from_paths(
        strongest(hop), [*map(strongest, reflected)], [*map(strongest, direct)], **common, noise_power=1e-12
    )
    sight = {f"rician_{link}": np.inf for link in ("bs_irs", "irs_user", "bs_user")}
    geometric = il.Scenario(bs_position=bs, irs_position=irs, user_positions=users, **common, **sight).draw()
    assert traced.n_users == 280
    for a, b in (
        (traced.G.reshape(1, -1), geometric.G.reshape(1, -1)),
        (traced.h, geometric.h),
        (traced.f, geometric.f),
    ):
        match = np.abs((a * b.conj()).sum(axis=1)) / np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1)
        assert match.min() > 0.9999

    channels = il.channels_from_paths(hop, reflected[:4], direct[:4], **common, noise_power=1e-12)
    for mode in MODES:
        assert il.design(channels, mode, 1.0).min_snr > designed(channels, mode).snr().min()
