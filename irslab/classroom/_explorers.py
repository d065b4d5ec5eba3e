"""The four explorers. Each takes a seed, and is shown by being a cell's last line."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from irslab.classroom._style import style
from irslab.classroom._widget import Explorer
from irslab.model._helpers import gaussian, generator, to_db
from irslab.model._problems import Multicast
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Discrete, unit
from irslab.solvers._bounds import upper_bound
from irslab.solvers._solve import solve
from irslab.solvers.core._forms import Forms
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Bound, Solution
from irslab.solvers.kernels._arrays import join
from irslab.solvers.paper._admm import Admm
from irslab.solvers.paper._beams import multicast_beam
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.studies._figure import BLUE, GREEN, ORANGE

_POWER = 0.01  # watts: the paper's 10 dBm


def _multicast(seed: int, n_elements: int, n_users: int) -> Multicast:
    channels = Scenario(n_elements=n_elements, n_users=n_users).draw(seed)
    return Multicast(channels, multicast_beam(channels, _POWER))


def explore_coverage(seed: int = 0) -> Explorer:
    """Move two users and the surface, with only lines of sight and the direct path blocked."""
    x, y = np.meshgrid(np.linspace(-40, 40, 101), np.linspace(-20, 24, 56))
    fixed: dict[str, Any] = {
        "n_antennas": 1,
        "rician_bs_irs": np.inf,
        "rician_irs_user": np.inf,
        "direct_path": False,
    }

    @one_thread
    def draw(left: Axes, right: Axes, x1: int, y1: int, x2: int, y2: int, surface_x: int, n: int) -> None:
        def problem(places: Any) -> Multicast:
            scenario = Scenario(
                n_elements=n, irs_position=(surface_x, 30), user_positions=places, noise_dbm=-70, **fixed
            )
            return Multicast(scenario.draw(seed), [np.sqrt(_POWER)])

        users = [(x1, y1), (x2, y2)]
        shared = solve(problem(users), seed=seed, restarts=2)
        everywhere = problem(np.stack([x.ravel(), y.ravel()], axis=1))  # a user at every pixel
        field = to_db(everywhere.snr(shared.phi)).reshape(x.shape)
        image = left.imshow(
            field,
            extent=(-40, 40, -20, 24),
            origin="lower",
            vmin=-10,
            vmax=25,
            aspect="auto",
            interpolation="bilinear",
        )
        left.figure.colorbar(image, ax=left, label="SNR (dB)")
        left.plot([-50, surface_x], [0, 30], color="0.4", linestyle=":")
        left.plot([-42, -42], [-20, 24], color="saddlebrown", linestyle="-", linewidth=4)
        left.text(-45, -15, "wall", color="saddlebrown", rotation=90, ha="right", va="center")
        left.plot(-50, 0, "k^", surface_x, 30, "ks")
        left.text(-50, -7, "BS", ha="center")
        left.text(surface_x + 3, 29, "surface")
        for number, place in enumerate(users, 1):
            left.text(
                *place,
                str(number),
                ha="center",
                va="center",
                bbox={"boxstyle": "circle,pad=0.15", "fc": "white"},
            )
        left.set(
            xlabel="x (m)", ylabel="y (m)", xlim=(-56, 44), ylim=(-22, 35), title="where the signal goes"
        )
        left.grid(False)
        alone = np.array([solve(problem([user])).min_snr_db for user in users])
        snr_db = to_db(shared.snr)
        costs = np.maximum(alone - snr_db, 0)
        names = [f"user {number}\nSNR {level:z.1f} dB" for number, level in enumerate(snr_db, 1)]
        bars = right.bar(names, costs, width=0.5, color=style("auto")["color"])
        right.bar_label(bars, fmt="%.1f dB")
        right.set(ylabel="cost of sharing (dB)", ylim=(0, max(6, 1.15 * costs.max())))
        right.set_title(f"min SNR {shared.min_snr_db:z.1f} dB")

    across = list(range(-36, 37, 2))
    along = list(range(-18, 21, 2))
    return Explorer(
        draw,
        x1=("user 1 x (m)", across, -16),
        y1=("user 1 y (m)", along, 0),
        x2=("user 2 x (m)", across, 20),
        y2=("user 2 y (m)", along, -8),
        surface_x=("surface x (m)", list(range(-30, 21, 2)), 0),
        n=("elements N", [4, 8, 16, 24, 32, 48, 64], 24),
    )


def explore_admm(seed: int = 0) -> Explorer:
    """Step through ADMM on the first SCA subproblem, at any rho."""
    forms = Forms.of(_multicast(seed, n_elements=48, n_users=6))
    steps = [1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300]

    def run(rho: float, iterations: int) -> tuple[Any, Any, Any]:
        zero = np.zeros(forms.n_elements, complex)
        solver = Admm(forms, zero, rho, scaled=True)
        subproblem = solver.linearise(*solver.coefficients.received(zero))
        y, residuals = solver.run(subproblem, iterations, 0.0)
        return y, residuals, join(solver.it.phi)[0]

    @one_thread
    def draw(left: Axes, right: Axes, rho: float, step: int) -> None:
        y, _, phi = run(rho, step)
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
        reach = max(1.3, 1.05 * np.abs(phi).max())
        left.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
        left.plot(phi.real, phi.imag, "x", color=ORANGE, label="φ, unconstrained")
        left.plot(y.real, y.imag, ".", color=BLUE, label="y, in the disc")
        left.set(
            aspect=1, xlim=(-reach, reach), ylim=(-reach, reach), xlabel="real part", ylabel="imaginary part"
        )
        left.set_title(f"min SNR at y: {to_db(forms.level(y)[0]):.2f} dB")
        left.set_anchor("W")
        left.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0, handletextpad=0)
        _, history, _ = run(rho, steps[-1])
        residuals = np.log10(np.maximum(history, 1e-10))
        right.plot(np.arange(1, steps[-1] + 1), residuals, label=["primal", "dual"])
        right.axvline(step, color="black", linewidth=0.8)
        right.set(
            xlabel="iteration",
            ylabel="log₁₀ of the residual",
            ylim=(-10.3, 2.5),
            title=f"ρ = {rho:g}, iteration {step}",
        )
        right.legend(loc="upper right", ncols=2)

    rhos = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
    return Explorer(draw, rho=("penalty ρ", rhos, 0.1), step=("iteration", steps, 10))


def explore_gap(seed: int = 0) -> Explorer:
    """N, K and bits against the certified gap."""

    @cache
    def solved(n: int, k: int) -> tuple[dict[Any, Bound], dict[Any, Solution]]:
        problem = _multicast(seed, n, k)
        bounds: dict[Any, Bound] = {"any": upper_bound(problem)}
        solutions: dict[Any, Solution] = {}
        for bits in 1, 2, 3:
            bounds[bits] = upper_bound(problem, surface=Discrete(bits))
            solutions[bits] = solve(problem, surface=Discrete(bits), restarts=0, moves=200)
        solutions["any"] = solve(problem)
        return bounds, solutions

    def draw(left: Axes, right: Axes, n: int, k: int, bits: Any) -> None:
        bounds, solutions = solved(n, k)

        def gap(bound: Any, surface: Any) -> float:
            return max(0.0, to_db(bounds[bound].value) - solutions[surface].min_snr_db)

        users = np.sort(to_db(solutions[bits].snr))
        own_bound = to_db(bounds[bits].value)
        any_bound = to_db(bounds["any"].value)
        left.plot(np.arange(1, k + 1), users, **style("auto", linestyle="", label="users"))
        left.axhline(any_bound, color="0.6", label="bound, any surface")
        left.axhline(own_bound, color=BLUE, linestyle="--", label="bound, this surface")
        span = max(
            max(users[-1], any_bound) - users[0], 1.0
        )  # less would need long ticks, which clip the label
        left.set_ylim(users[0] - 0.15 * span, users[0] + 1.6 * span)
        left.set(xlabel="users, weakest first", ylabel="SNR (dB)")
        left.set_title(f"certified gap {gap(bits, bits):.2f} dB")
        left.locator_params("x", integer=True, min_n_ticks=1)
        left.locator_params("y", steps=[1, 2, 5, 10])
        left.legend(loc="upper left", ncols=2, columnspacing=0.8)

        places = np.arange(len(solutions))
        to_any = [gap("any", surface) for surface in solutions]
        to_own = [gap(surface, surface) for surface in solutions]
        for shift, gaps, colour, label in (-0.2, to_any, "0.6", "any"), (0.2, to_own, BLUE, "this"):
            bars = right.bar(
                places + shift, gaps, 0.4, color=colour, label=f"to the bound for {label} surface"
            )
            right.bar_label(bars, fmt="%.2f", fontsize="small")
        right.set_xticks(places, list(map(str, solutions)))
        right.set_ylim(0, max(4, 1.4 * max(to_any)))
        right.set(xlabel="phase bits", ylabel="certified gap (dB)", title=f"N = {n}, K = {k}")
        right.legend(loc="upper right")

    return Explorer(
        draw,
        n=("elements N", [8, 16, 32, 64, 100, 150, 200, 300], 100),
        k=("users K", [1, 2, 4, 8, 15, 20, 30], 8),
        bits=("phase bits", [1, 2, 3, "any"], 2),
    )


def explore_samples(seed: int = 0) -> Explorer:
    """Scheme 1's samples against ADMM and the bound."""

    @cache
    @one_thread
    def solved(k: int) -> tuple[Any, float, float]:
        """In dB: the min SNR of each sample, that of ADMM, and the bound."""
        problem = _multicast(seed, 100, k)
        forms = Forms.of(problem)
        factor, _, proof, _ = relax(FixedBeamsRelaxed(forms))
        v = gaussian(generator(seed, 0), 10_000, len(factor)) @ factor
        samples = unit(v[:, :-1] / v[:, -1:])
        return to_db(forms.level(samples)), solve(problem, "admm").min_snr_db, to_db(proof.value)

    def draw(left: Axes, right: Axes, k: int, count: int) -> None:
        levels, admm, bound = solved(k)
        losses = np.maximum(bound - levels[:count], 0)
        counts, edges = np.histogram(np.minimum(losses, 6), np.linspace(0, 6, 61))
        left.stairs(counts, edges, fill=True, color=GREEN)
        left.axvline(bound - admm, **style("admm", marker=""))
        left.set(xlabel="loss to the bound (dB; 6 or more at the right)", ylabel="samples", title=f"K = {k}")
        left.legend()
        best = np.minimum.accumulate(losses)
        right.plot(np.log10(np.arange(1, count + 1)), best, **style("scheme1", markevery=[-1]))
        right.axhline(bound - admm, **style("admm", marker=""))
        right.set_xticks(range(5), ["1", "10", "100", "1,000", "10,000"])
        right.set(xlabel="samples drawn", ylabel="best loss so far (dB)", ylim=(0, max(1.1 * best[0], 0.1)))
        right.set_xlim(-0.2, 4.3)
        right.set_title(f"best sample {best[-1]:.2f} dB, ADMM {max(bound - admm, 0):.2f} dB")
        right.legend(loc="upper right")

    return Explorer(
        draw,
        k=("users K", [1, 2, 4, 8, 15, 20, 30], 15),
        count=("samples", [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000], 1000),
    )
