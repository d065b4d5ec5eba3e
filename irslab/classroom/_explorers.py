"""Explorers: figures of two panels that are drawn again whenever a slider moves.

`Explorer` provides the sliders, and each `explore_` function gives it something to draw. The figure is drawn
off screen and sent as one image, which replaces the previous one without flicker. An `Output` widget would
be simpler, but it hides errors and sometimes stalls papermill.
"""

import base64
import html
import io
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import ipywidgets as widgets
import numpy as np
from IPython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from irslab.classroom._show import style, use_style
from irslab.model._helpers import gaussian, generator, to_db
from irslab.model._problems import Multicast
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Discrete, unit
from irslab.runner._progress import explain_waits, notice
from irslab.solvers._bounds import upper_bound
from irslab.solvers._design import multicast_beam
from irslab.solvers._solve import solve
from irslab.solvers.core._data import ProblemData
from irslab.solvers.core._linalg import one_thread
from irslab.solvers.core._results import Bound, Solution
from irslab.solvers.kernels._compiling import listeners
from irslab.solvers.paper._printed import PrintedAdmm
from irslab.solvers.proofs._fixed_beams import FixedBeamsRelaxed
from irslab.solvers.proofs._relaxation import relax
from irslab.studies._figure import BLUE, GREEN, ORANGE

# An explorer is one output that holds both the widget and the plain figure, and an editor shows only one of
# the two. After a notebook is reopened, its widget no longer works, and JupyterLab then shows an error and
# not the figure. This second output repairs that. It is empty, unless its style sheet finds that JupyterLab
# has shown neither the sliders nor a picture just above it. It then hides the error, and paints the figure.
_AFTER_REOPENING = """<style>
.jp-OutputArea-child:has(+ * .irslab-still):not(:has(.irslab-live, img)) { display: none; }
.jp-OutputArea-child:not(:has(.irslab-live, img)) + * .irslab-still { content: var(--figure); }
.irslab-still { max-width: 100%; }
</style><div class="irslab-still" style="--figure: url(data:image/png;base64,FIGURE)"></div>"""
_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"  # the same in ipywidgets 7 and 8

_POWER = 0.01  # the transmit power in watts, which is the paper's 10 dBm


class Explorer:
    """A figure with sliders. It is shown by being the last line of a cell."""

    def __init__(self, draw: Callable[..., None], **sliders: tuple[str, list[Any], Any]) -> None:
        """Draw the figure at the sliders' first values.

        Args:
            draw: is called as `draw(left, right, **values)`, with two axes and each slider's value.
            sliders: for each keyword of `draw`, the slider's label, its possible values, and its first value.
        """
        use_style()
        explain_waits()
        self._draw = draw
        self._specs = sliders
        self._png = self.render({name: first for name, (*_, first) in sliders.items()})

    def render(self, values: dict[str, Any]) -> bytes:
        """The figure for these values of the sliders, as the bytes of a PNG file."""
        figure = Figure(figsize=(8.2, 3.3), dpi=100)
        figure.set_layout_engine("none")  # fixed margins are quicker, and keep the axes still between frames
        axes = figure.subplots(
            1, 2, gridspec_kw={"left": 0.08, "right": 0.97, "bottom": 0.15, "top": 0.9, "wspace": 0.3}
        )
        self._draw(*axes, **values)
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 1})
        return buffer.getvalue()

    def widget(self) -> Any:
        """A live widget that holds the sliders, a line for messages, and the figure."""
        look = {
            "continuous_update": False,
            "style": {"description_width": "95px"},
            "layout": {"width": "330px"},
        }
        sliders = {
            name: widgets.SelectionSlider(description=label, options=values, value=first, **look)
            for name, (label, values, first) in self._specs.items()
        }
        image = widgets.Image(value=self._png, layout={"max_width": "min(100%, 820px)"})
        message = widgets.HTML()

        def explain(can_keep: bool) -> None:  # JupyterLab does not show what a slider's callback prints
            message.value = html.escape(notice(can_keep))

        def update(change: Any) -> None:
            listeners.append(explain)
            try:
                image.value = self.render({name: slider.value for name, slider in sliders.items()})
                message.value = ""
            except Exception as error:
                reason = html.escape(f"{type(error).__name__}: {error}")
                message.value = f"<b>Not updated. {reason}</b>"
            finally:
                listeners.remove(explain)

        for slider in sliders.values():
            slider.observe(update, "value")
        controls = widgets.HBox(list(sliders.values()), layout={"flex_flow": "row wrap"})
        return widgets.VBox([controls, message, image]).add_class("irslab-live")

    def _ipython_display_(self) -> None:
        """Show the sliders if the session is live, and otherwise the plain figure."""
        png = base64.b64encode(self._png).decode()
        figure = {"image/png": png, "text/plain": "A figure with sliders, which work in a live notebook."}
        kernel = getattr(get_ipython(), "kernel", None)
        # A live session allows keyboard input, and a batch runner such as papermill does not.
        if kernel and kernel.get_parent().get("content", {}).get("allow_stdin"):
            view = {"version_major": 2, "version_minor": 0, "model_id": self.widget().model_id}
            display(figure | {_WIDGET_VIEW: view}, raw=True)
            display({"text/html": _AFTER_REOPENING.replace("FIGURE", png), "text/plain": ""}, raw=True)
        else:
            display(figure, raw=True)


def _multicast(seed: int, n_elements: int, n_users: int) -> Multicast:
    """A multicast problem on one draw of the paper's scenario."""
    channels = Scenario(n_elements=n_elements, n_users=n_users).draw(seed)
    return Multicast(channels, multicast_beam(channels, _POWER))


def _draw_floor_plan(ax: Axes, users: list[tuple[int, int]], surface_x: int) -> None:
    """Draw the base station, the wall that blocks it, the surface and the users. Positions are in metres."""
    ax.plot([-50, surface_x], [0, 30], color="0.4", linestyle=":")
    ax.plot([-42, -42], [-20, 24], color="saddlebrown", linestyle="-", linewidth=4)
    ax.text(-42, 26, "wall", color="saddlebrown", ha="center")
    ax.plot(-50, 0, "k^", surface_x, 30, "ks")
    ax.text(-50, -2, "base station", rotation=90, ha="center", va="top")
    ax.text(surface_x + 3, 29, "surface")
    badge = {"boxstyle": "circle,pad=0.15", "fc": "white"}
    for number, place in enumerate(users):
        ax.text(*place, str(number), ha="center", va="center", bbox=badge)
    ax.set(xlabel="x (m)", ylabel="y (m)", xlim=(-56, 44), ylim=(-22, 35))
    ax.set_title("SNR of the reflected signal")
    ax.grid(False)


def explore_coverage(seed: int = 0) -> Explorer:
    """An explorer in which you move two users and the surface, and see where the reflected signal goes.

    The direct path is blocked, and the other links are pure lines of sight. The left panel maps the SNR in
    dB. The right panel shows what each user loses by sharing the surface with the other.

    Args:
        seed: selects the channels and the solver's random starts.
    """
    area = (-40, 40, -20, 24)  # of the map, in metres: left, right, bottom, top
    x, y = np.meshgrid(np.linspace(*area[:2], 101), np.linspace(*area[2:], 56))  # pixels 0.8 m apart
    in_sight = partial(Scenario, rician_bs_irs=np.inf, rician_irs_user=np.inf, direct_path=False)

    @one_thread
    def draw(left: Axes, right: Axes, x1: int, y1: int, x2: int, y2: int, surface_x: int, n: int) -> None:
        def problem(places: Any) -> Multicast:
            scenario = in_sight(
                n_elements=n, n_antennas=1, irs_position=(surface_x, 30), user_positions=places, noise_dbm=-70
            )
            return Multicast(scenario.draw(seed), [np.sqrt(_POWER)])

        users = [(x1, y1), (x2, y2)]
        shared = solve(problem(users), seed=seed, restarts=2)
        everywhere = problem(np.stack([x.ravel(), y.ravel()], axis=1))  # a user at every pixel
        field = to_db(everywhere.snr(shared.phi)).reshape(x.shape)
        image = left.imshow(field, extent=area, origin="lower", aspect="auto", interpolation="bilinear")
        image.set_clim(-10, 25)  # fixed, so that a colour means the same SNR wherever the sliders are
        left.figure.colorbar(image, ax=left, label="SNR (dB)")
        _draw_floor_plan(left, users, surface_x)

        alone = np.array([solve(problem([user])).min_snr_db for user in users])
        snr_db = to_db(shared.snr)
        costs = np.maximum(alone - snr_db, 0)
        names = [f"user {number}\nSNR {db:z.1f} dB" for number, db in enumerate(snr_db)]
        bars = right.bar(names, costs, width=0.5, color=style("auto")["color"])
        right.bar_label(bars, fmt="%.1f dB")
        right.set(ylabel="SNR lost by sharing the surface (dB)", ylim=(0, max(6, 1.15 * costs.max())))
        right.set_title(f"The min SNR is {shared.min_snr_db:z.1f} dB")

    across = list(range(-36, 37, 2))
    along = list(range(-18, 21, 2))
    return Explorer(
        draw,
        x1=("user 0 x (m)", across, -16),
        y1=("user 0 y (m)", along, 0),
        x2=("user 1 x (m)", across, 20),
        y2=("user 1 y (m)", along, -8),
        surface_x=("surface x (m)", list(range(-30, 21, 2)), 0),
        n=("elements N", [4, 8, 16, 24, 32, 48, 64], 24),
    )


def explore_admm(seed: int = 0) -> Explorer:
    """An explorer that steps through ADMM on the first SCA subproblem, for a range of the penalty rho.

    The problem is multicast, with 48 elements and 6 users. The left panel shows phi and its feasible copy y
    in the complex plane. The right panel shows the primal and dual residuals at each iteration.

    Args:
        seed: selects the channels.
    """
    problem = _multicast(seed, n_elements=48, n_users=6)
    steps = [1, 2, 3, 4, 5, 7, 10, 15, 20, 30, 50, 70, 100, 150, 200, 300]

    @one_thread
    def draw(left: Axes, right: Axes, rho: float, step: int) -> None:
        admm = PrintedAdmm(problem, rho, scaled=True)
        admm.run(1, step)
        y, phi = admm.y, admm.phi
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 100))
        reach = max(1.3, 1.05 * np.abs(phi).max())
        left.plot(circle.real, circle.imag, color="0.6", linewidth=0.8)
        left.plot(phi.real, phi.imag, "x", color=ORANGE, label="variable φ")
        left.plot(y.real, y.imag, ".", color=BLUE, label="its copy y")
        left.set(aspect=1, xlim=(-reach, reach), ylim=(-reach, reach))
        left.set(xlabel="real part", ylabel="imaginary part")
        left.set_title(f"y gives a min SNR of {to_db(problem.snr(y).min()):.2f} dB")
        left.set_anchor("W")
        left.legend(loc="upper left", bbox_to_anchor=(1, 1), borderaxespad=0, handletextpad=0)
        history = PrintedAdmm(problem, rho, scaled=True).run(1, steps[-1]).history
        residuals = np.log10(np.maximum([history["primal_residual"], history["dual_residual"]], 1e-10)).T
        right.plot(np.arange(1, steps[-1] + 1), residuals, label=["primal residual", "dual residual"])
        right.axvline(step, color="black", linewidth=0.8)
        right.set(xlabel="ADMM iteration", ylabel="log₁₀ of the residual (no unit)", ylim=(-10.3, 4))
        right.set_title(f"ρ = {rho:g}; the vertical line marks iteration {step}")
        right.legend(loc="upper right", ncols=2)

    rhos = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100]
    return Explorer(draw, rho=("penalty ρ", rhos, 0.1), step=("iteration", steps, 10))


def explore_gap(seed: int = 0) -> Explorer:
    """An explorer of the certified gap against the numbers of elements, users and phase bits, for multicast.

    The gap is the distance in dB from a solution's min SNR up to a proved bound. The left panel shows the
    users' SNRs and the bounds. The right panel shows the gap for each number of bits.

    Args:
        seed: selects the channels.
    """

    @cache
    def solved(n: int, k: int) -> tuple[dict[Any, Bound], dict[Any, Solution]]:
        problem = _multicast(seed, n, k)
        bounds: dict[Any, Bound] = {"any": upper_bound(problem)}
        solutions: dict[Any, Solution] = {}
        for bits in 1, 2, 3:
            bounds[bits] = upper_bound(problem, surface=Discrete(bits))
            # The search is kept short, so that the figure follows the sliders.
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
        left.plot(np.arange(1, k + 1), users, **style("auto", linestyle="", label="SNR of each user"))
        left.axhline(any_bound, color="0.6", label="bound on the min SNR for any surface")
        left.axhline(own_bound, color=BLUE, linestyle="--", label="bound on the min SNR for this surface")
        # The axis spans at least 1 dB. Less would need long tick labels, which push its label off the figure.
        span = max(max(users[-1], any_bound) - users[0], 1.0)
        left.set_ylim(users[0] - 0.15 * span, users[0] + 1.7 * span)
        left.set(xlabel="user, sorted from weakest to strongest", ylabel="SNR (dB)")
        left.set_title(f"The certified gap is {gap(bits, bits):.2f} dB")
        left.locator_params("x", integer=True, min_n_ticks=1)
        left.locator_params("y", steps=[1, 2, 5, 10])
        left.legend(loc="upper left")

        places = np.arange(len(solutions))
        to_any = [gap("any", surface) for surface in solutions]
        to_own = [gap(surface, surface) for surface in solutions]
        for shift, gaps, colour, which in (-0.2, to_any, "0.6", "any"), (0.2, to_own, BLUE, "this"):
            label = f"gap to the bound for {which} surface"
            bars = right.bar(places + shift, gaps, 0.4, color=colour, label=label)
            right.bar_label(bars, fmt="%.2f", fontsize="small")
        right.set_xticks(places, ["1 bit", "2 bits", "3 bits", "any phase"])
        right.set_ylim(0, max(4, 1.4 * max(to_any)))
        right.set(xlabel="phase resolution", ylabel="certified gap (dB)", title=f"N = {n}, K = {k}")
        right.legend(loc="upper right")

    return Explorer(
        draw,
        n=("elements N", [8, 16, 32, 64, 100, 150, 200, 300], 100),
        k=("users K", [1, 2, 4, 8, 15, 20, 30], 8),
        bits=("phase bits", [1, 2, 3, "any"], 2),
    )


def explore_samples(seed: int = 0) -> Explorer:
    """An explorer that compares the random samples of SDR's Scheme 1 with ADMM and with the upper bound.

    The problem is multicast, with 100 elements. The left panel is a histogram of the samples' certified
    gaps, in dB. The right panel shows how the smallest gap falls as more samples are drawn.

    Args:
        seed: selects the channels and the samples.
    """

    @cache
    @one_thread
    def solved(k: int) -> tuple[Any, float, float]:
        """The min SNR of each sample, the min SNR of ADMM, and the upper bound, all in dB."""
        problem = _multicast(seed, 100, k)
        data = ProblemData.of(problem)
        factor, _, proof, _ = relax(FixedBeamsRelaxed(data))
        v = gaussian(generator(seed, 0), 10_000, len(factor)) @ factor
        samples = unit(v[:, :-1] / v[:, -1:])
        return to_db(data.values(samples)), solve(problem, "admm").min_snr_db, to_db(proof.value)

    def draw(left: Axes, right: Axes, k: int, count: int) -> None:
        samples_db, admm, bound = solved(k)
        gaps = np.maximum(bound - samples_db[:count], 0)
        counts, edges = np.histogram(np.minimum(gaps, 6), np.linspace(0, 6, 61))
        left.stairs(counts, edges, fill=True, color=GREEN, label="Samples of Scheme 1")
        left.axvline(bound - admm, **style("admm", marker=""))
        left.set(xlabel="certified gap (dB)", ylabel="number of samples", title=f"N = 100, K = {k}")
        left.set_xticks(range(7), ["0", "1", "2", "3", "4", "5", "≥ 6"])
        left.set_ylim(0, 1.3 * counts.max())  # leaves room for the legend
        left.legend(loc="upper right")
        best = np.minimum.accumulate(gaps)
        right.plot(np.log10(np.arange(1, count + 1)), best, **style("scheme1", markevery=[-1]))
        right.axhline(bound - admm, **style("admm", marker=""))
        right.set_xticks(range(5), ["1", "10", "100", "1,000", "10,000"])
        right.set(xlabel="number of samples drawn", ylabel="smallest certified gap so far (dB)")
        right.set(xlim=(-0.2, 4.3), ylim=(0, max(1.3 * best[0], 0.1)))
        right.set_title(f"Best sample: {best[-1]:.2f} dB; ADMM: {max(bound - admm, 0):.2f} dB")
        right.legend(loc="upper right")

    return Explorer(
        draw,
        k=("users K", [1, 2, 4, 8, 15, 20, 30], 15),
        count=("samples", [1, 3, 10, 30, 100, 300, 1000, 3000, 10_000], 1000),
    )
