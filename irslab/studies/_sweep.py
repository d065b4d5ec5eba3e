"""`sweep`, the Monte Carlo driver, and the checks of its arguments.

A grid point is one combination of the grid's values. A trial is one draw of the channels at one grid point,
and a run is one method on one trial. `sweep` lists the runs that are needed, takes those that it can from a
checkpoint, sends the others to workers, and gathers the records into one dataset.
"""

import dataclasses
import inspect
import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from irslab.files._output import PathLike
from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import refuse_over
from irslab.model._helpers import dbm_to_watts
from irslab.model._problems import MaxMin, Objective
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Ideal, Surface
from irslab.solvers.core._limits import Network, check_size
from irslab.studies._checkpoint import FUNCTION, Checkpoint, coordinate, coordinates, digest, plain
from irslab.studies._methods import NAMED, check_named
from irslab.studies._progress import progress_bar
from irslab.studies._replay import Plan, resumable
from irslab.studies._results import add_notes, as_dataset, warn_of_failures
from irslab.studies._scores import MAX_RUNS, Record, Runs
from irslab.studies._trial import BEAMS_FOR, Job, Method, Question, Source
from irslab.studies._workers import Finished, on_a_cluster, on_this_machine, run_job

if TYPE_CHECKING:
    import xarray

_MAX_POINTS = 100_000  # grid points; each is checked before any work, which must not take long
_CHANGED = "changed"  # the value of `recompute` that leaves the choice of methods to the replay
_PAPER = Scenario()  # the default source, which is the paper's scenario
_DEFAULT_DRAWS = 50  # from a scenario or a function: enough for a first look at a curve
_ASKED = ["objective", "targets", "surface"]  # the arguments that make up a `Question`
_OWN = ["mode", "power_dbm", "beams_for", *_ASKED, "targets_db", "error_ratio"]  # may be in any grid

# The parameters of the notebook that is running, which `begin` sets. Results carry them for `load_results`.
notebook_parameters: dict[str, Any] = {}


def sweep(
    methods: Sequence[str | Method] | Mapping[str, str | Method],
    source: Scenario | Sequence[Channels] | Source = _PAPER,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    mode: str = "multicast",
    power_dbm: float = 10.0,
    beams_for: str = "direct",
    objective: Objective = MaxMin(),
    targets: ArrayLike | None = None,
    targets_db: ArrayLike | None = None,
    surface: Surface = Ideal(),
    error_ratio: float = 0,
    n_draws: int | None = None,
    seed: int = 0,
    n_jobs: int = 1,
    client: Any = None,
    checkpoint: PathLike | None = None,
    recompute: str | Sequence[str] = (),
    progress: bool | str = True,
) -> "xarray.Dataset":
    """Run a Monte Carlo study: every method on the same channel draws, at every point of a grid.

    Pass the results to `summarize`, `plot` or `save_results`. The manual's page on sweeps (docs/sweeps.md)
    has worked examples.

    Args:
        methods: A list of methods, or a dict that maps a label to each. A method is one of the names listed
            below, or your own function. A function takes a `Trial`, and returns a `Solution`, a phi for
            `trial.problem`, a pair `(phi, beams)`, a `Bound`, or the objective's value. Designs are scored on
            the true channels.
        source: Where the channels come from: a `Scenario`, a list of `Channels`, or a function that returns
            `Channels`. Draw i of a scenario is `source.draw((seed, i))`, and the default is the paper's
            scenario. Draw i of a function is `source((seed, i), **point)`, where `point` holds the grid's
            values for the function's own parameters. The function must take all its randomness from that
            seed. It is tried at each grid point before any work, and an error in it stops the sweep.
        grid: A dict that maps names to lists of values, of which every combination is run. A name is an
            argument of the `Scenario`, a parameter of the source function, or one of "mode", "power_dbm",
            "beams_for", "objective", "targets", "targets_db", "surface" and "error_ratio". In the results, a
            function is labelled by its name, and any other object by its `repr`.
        mode: "multicast" or "downlink".
        power_dbm: The total transmit power, in dBm.
        beams_for: What the fixed beams of `Trial.problem` are designed for. "direct" means the direct links
            alone, and "identity" means a surface on which every phi_n is 1. It does not affect the methods
            that choose their own beams.
        objective: What is maximised at `power_dbm`: `MaxMin()` or `SumRate()`, with or without weights.
        targets: Linear SNR targets, as one number or (K,). If they are given, the methods seek the least
            power that meets them, instead of maximising an objective.
        targets_db: The same targets in dB. Give only one of `targets` and `targets_db`.
        surface: The values that each element may take, as for `solve`.
        error_ratio: The normalised mean square error of channel estimation, linear. If it is above 0, the
            methods see `estimate_channels(draw, error_ratio, (seed, i))`, and their designs are scored on the
            true draw. A missed target then counts as a result, and not as a failure. The built-in bounds are
            for the true channels.
        n_draws: The number of draws per grid point. The default is 50, or the length of a list of channels.
        seed: A non-negative integer that selects the draws.
        n_jobs: The number of processes on this machine. -1 starts one per core.
        client: A Dask client or the address of a Dask scheduler, to run on a cluster instead.
        checkpoint: A folder in which finished draws are stored. Repeating the call then resumes the sweep,
            also with a larger `n_draws` or with more methods.
        recompute: The labels of the methods whose stored draws are to be computed again, or "changed" for
            those whose results have changed. The stored draws of the other methods are kept.
        progress: Whether to show a progress bar, or the text with which to label it.

    Returns:
        An `xarray.Dataset` with the variables listed below. Its dimensions are "algorithm", each name in the
        grid, and "draw". The first is not called "method" because xarray reserves that word.

    Raises:
        ValueError: Before any work, if a built-in method cannot run at some grid point, if the study is over
            the library's size limits, or if the checkpoint belongs to another study.

    **Built-in methods.** These use the fixed beams of `Trial.problem`:

    - "auto" and "admm" are the methods of `solve`. "admm_projected" is "admm" projected to amplitude 1.
    - "scheme1" and "scheme2" are the method "sdr", with Gaussian samples and with the principal eigenvector.
    - "exact" is that method of `solve`: the global optimum on one bit, two bits or two states.
    - "bound" is `upper_bound`, and "no_surface" leaves the surface out.

    These choose their own beams:

    - "joint" is `design`, or `least_power` if there are targets. "least_power" is the same, but requires
      targets. "alternating" is that method of `design`.
    - "joint_bound" is `design_bound`. If there are targets, it is a power that every design is proved to
      need.
    - "random_phases" and "no_surface_optimised" design the beams for a random surface and for no surface.
    - "zero_forcing", "maximum_ratio" and "wmmse" are those methods of `downlink_beams`, for a random surface.

    **Variables in the results.**

    - `min_snr` is the worst user's linear SNR, and `sum_rate` is in bit/s/Hz. Neither is weighted.
    - `power` is the transmit power, in watts.
    - `objective_value` is the objective with its weights, or the power if there are targets. Use it to
      compare a weighted objective with its bound.
    - `outage` is the fraction of users who miss their targets. It is NaN if there are no targets.
    - `seconds` is the time that the run took, and `build` identifies the library's code that computed it.
    - `status` is the solution's status, or "failed" if the method raised an exception. A failed run has NaN
      values and its message in `error`, and a warning gives the line of your code that raised it.

    If a method returns a design or a bound for another power, mode, objective or surface than the trial's,
    the result is kept, with one warning per method. The dataset's attribute `notes` records these cases, and
    any other environment in which some runs were computed.

    **Repeating and resuming.** The same seed and build give the same values, apart from `seconds`, on the
    same processor and libraries. Elsewhere rounding differs, so a solver may stop at another point or reach
    another local optimum.

    Before it resumes from a checkpoint, the sweep repeats a few stored draws of each method. It refuses to
    continue if a function of yours gives other results than those stored, or if a source function gives other
    channels. It keeps the stored draws, with a warning, if they come from another build of the library or
    from a function with unseeded randomness, or if another processor or other libraries can explain the
    difference.
    """
    # Check every argument and every grid point before any work.
    methods = _label(methods)
    to_recompute = _check_recompute(recompute, methods)
    seed = check.integer("seed", seed)
    if check.integer("n_jobs", n_jobs, -1) == 0:
        raise ValueError("n_jobs must be a positive number, or -1 for every core")
    check.choice("beams_for", beams_for, BEAMS_FOR)
    source, n_draws = _check_source(source, n_draws)
    axes = _check_grid(grid or {}, source)
    n_runs = len(methods) * math.prod(map(len, axes.values())) * n_draws
    refuse_over("Methods x grid points x n_draws", n_runs, MAX_RUNS, "Split it into parts with other seeds.")
    points = [dict(zip(axes, values)) for values in itertools.product(*axes.values())]
    defaults: dict[str, Any] = {"mode": mode, "power_dbm": power_dbm, "beams_for": beams_for}
    defaults |= {"objective": objective, "targets": targets, "surface": surface}
    defaults |= {"targets_db": targets_db, "error_ratio": error_ratio}
    templates = [_template(source, defaults, seed, point) for point in points]
    questions = [q for job in templates for q in _check_point(job, source, n_draws, methods)]

    # The settings identify the study, both in its checkpoint and in its results.
    labels = {name: coordinates(values) for name, values in axes.items()}
    drawn_by = FUNCTION if callable(source) else None  # a scenario has an entry of its own
    settings = {
        "methods": {name: m if isinstance(m, str) else FUNCTION for name, m in methods.items()},
        "scenario": plain(vars(source)) if isinstance(source, Scenario) else None,
        "channels": digest([vars(c) for c in source]) if isinstance(source, list) else drawn_by,
        "grid": labels,
        "mode": mode,
        "power_dbm": float(power_dbm),
        "seed": seed,
        "beams_for": beams_for,
        "objective": repr(objective),
        "targets": _as_stored("targets", targets),
        "surface": repr(surface),
        "targets_db": _as_stored("targets_db", targets_db),
        "error_ratio": check.number("error_ratio", error_ratio, 0),
    }

    # Keep what the checkpoint already holds, and compute the rest.
    compute = partial(_compute, methods, templates, source, int(n_jobs), client)
    store = None if checkpoint is None else Checkpoint(checkpoint, settings)
    done: Runs = {label: {} for label in methods}
    if store:
        done |= resumable(store, store.load(), methods, to_recompute, compute)
    # Go draw by draw, so that an interrupted sweep has results at every grid point.
    keys = ((p, draw) for draw in range(n_draws) for p in range(len(points)))
    missing = {key: todo for key in keys if (todo := [label for label in methods if key not in done[label]])}

    total = len(points) * n_draws
    title = progress if isinstance(progress, str) else "Sweeping over the draws"
    if store and progress and len(missing) < total:
        print(f"Reusing {total - len(missing)} of the {total} draws from {store.folder}.")
    bar = progress_bar(title, total=total, initial=total - len(missing), unit="draw", disable=not progress)
    with bar, closing(compute(missing)) as results:
        try:
            for key, records in results:
                for label, record in records.items():
                    done[label][key] = record
                if store:
                    store.add(key, records)
                bar.update()
        finally:
            if store:
                store.flush()
            if store and progress and bar.n < total:
                print(f"\nStopped. {bar.n} of the {total} draws are kept in {store.folder} for the next run.")

    recorded = settings | {"n_draws": n_draws}
    if callable(source):  # a checkpoint leaves out its name, since the replay judges it by its channels
        recorded["source"] = coordinate(source)
    attrs = {"seed": str(seed), "parameters": json.dumps(recorded)}
    if notebook_parameters:
        attrs["notebook"] = json.dumps(notebook_parameters)
    dataset = as_dataset(done, labels, n_draws, attrs)
    measures = {question.measure for question in questions}
    dataset.objective_value.attrs["measure"] = measures.pop() if len(measures) == 1 else "mixed"
    add_notes(dataset, done)
    warn_of_failures(dataset)
    return dataset


def _as_stored(name: str, targets: ArrayLike | None) -> Any:
    """Targets as the settings store them: None, a number or a list."""
    return None if targets is None else check.array(name, targets, real=True).tolist()


def _compute(
    methods: dict[str, Any], templates: list[Job], source: Any, n_jobs: int, client: Any, plan: Plan
) -> Finished:
    """Run the plan, and yield each trial's records as they finish. An empty plan starts no worker.

    `templates` has a job for each grid point, which is copied for each of that point's draws.
    """

    def jobs() -> Iterator[Job]:
        for (p, draw), labels in plan.items():
            where = source[draw] if isinstance(source, list) else templates[p].source
            yield dataclasses.replace(templates[p], key=(p, draw), source=where, labels=labels)

    work = partial(run_job, methods=methods, function=source if callable(source) else None)
    if plan and client is None:
        yield from on_this_machine(work, jobs(), n_jobs)
    elif plan:
        yield from on_a_cluster(work, jobs(), len(plan), client)


def _label(methods: Any) -> dict[str, Any]:
    """The checked methods, by the labels that they have in the results."""
    if isinstance(methods, str) or callable(methods):
        methods = [methods]
    check.instance("methods", methods, Iterable, 'a list such as ["admm", "auto"]')
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        pairs = [(m if isinstance(m, str) else getattr(m, "__name__", "method"), m) for m in methods]
    for name, method in pairs:
        check.instance("a method's label", name, str, "text")
        if not callable(method):
            check.choice("method", method, NAMED)
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(
            f"methods needs one or more distinct labels, found {[p[0] for p in pairs]}. Pass a dict."
        )
    return dict(pairs)


def _check_recompute(recompute: Any, methods: dict[str, Any]) -> set[str] | None:
    """The labels of the methods to compute again, or None for "changed"."""
    if isinstance(recompute, str):
        if recompute == _CHANGED:
            return None
        recompute = [recompute]
    check.instance("recompute", recompute, Iterable, f'a list of the methods\' labels, or "{_CHANGED}"')
    return {check.choice("method to recompute", label, methods) for label in recompute}


def _check_source(source: Any, n_draws: int | None) -> tuple[Scenario | Source | list[Channels], int]:
    """The scenario, the function or the list of channels, and the number of draws to take from it."""
    if isinstance(source, Scenario) or callable(source):
        return source, check.integer("n_draws", _DEFAULT_DRAWS if n_draws is None else n_draws, 1)
    draws = list(source) if isinstance(source, Iterable) else [source]
    if not draws or not all(isinstance(channels, Channels) for channels in draws):
        raise TypeError("source must be a Scenario, a list of Channels, or a function that returns Channels")
    return draws, check.integer("n_draws", len(draws) if n_draws is None else n_draws, 1, len(draws))


def _source_parameters(source: Any, grid: Mapping[str, Any]) -> list[str]:
    """The names that the grid may vary in the source. A function with `**point` takes any of the grid's."""
    if not callable(source):
        return [field.name for field in dataclasses.fields(source)] if isinstance(source, Scenario) else []
    parameters = inspect.signature(source).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return list(map(str, grid))
    return list(parameters)[1:]  # the first is the seed


def _check_grid(grid: Mapping[str, Iterable[Any]], source: Any) -> dict[str, list[Any]]:
    """The grid with its values in lists. Each parameter's values must have distinct labels."""
    check.instance("grid", grid, Mapping, 'a dict such as {"n_elements": [50, 100]}')
    allowed = [*_OWN, *_source_parameters(source, grid)]
    axes = {}
    for name, values in grid.items():
        check.choice("grid parameter", name, allowed)
        if name in ("algorithm", "draw", *Record._fields):
            raise ValueError(f"the results use the name {name!r}, so give the source's parameter another")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise TypeError(f"grid[{name!r}] must be a list of values, found {values!r}")
        axes[name] = list(itertools.islice(values, _MAX_POINTS + 1))  # the iterable may be endless
        if math.prod(map(len, axes.values())) > _MAX_POINTS:
            raise ValueError(f"the grid's points are over the limit of {_MAX_POINTS:,}. Take coarser steps.")
        distinct = set(coordinates(axes[name]))
        if not distinct or len(distinct) < len(axes[name]):
            raise ValueError(f"grid[{name!r}] must list one or more distinct values, found {axes[name]}")
    return axes


def _template(source: Any, defaults: dict[str, Any], seed: int, point: dict[str, Any]) -> Job:
    """The job for a grid point, with its draw and methods still to be filled in.

    `defaults` holds the arguments of `sweep` that the point may override. The point's other values are fields
    of the scenario, or arguments of the source function. Building the job checks all but those arguments.
    """
    rest = defaults | point
    mode = check.choice("mode", rest.pop("mode"), ["multicast", "downlink"])
    power = float(dbm_to_watts(check.number("power_dbm", rest.pop("power_dbm"), -300, 300)))
    beams_for = check.choice("beams_for", rest.pop("beams_for"), BEAMS_FOR)
    asked = {name: rest.pop(name) for name in _ASKED}
    if (targets_db := rest.pop("targets_db")) is not None:
        if asked["targets"] is not None:
            raise ValueError("targets_db is targets in dB, so give only one of the two")
        asked["targets"] = 10 ** (check.array("targets_db", targets_db, real=True) / 10)
    error_ratio = check.number("error_ratio", rest.pop("error_ratio"), 0)
    where = source[0] if isinstance(source, list) else rest
    if isinstance(source, Scenario):
        if "user_positions" in rest:
            rest.setdefault("n_users", None)  # let the scenario count the users from their positions
        where = dataclasses.replace(source, **rest)
    return Job((0, 0), where, mode, power, seed, point, beams_for, asked, error_ratio)


def _check_point(job: Job, source: Any, n_draws: int, methods: dict[str, Any]) -> list[Question]:
    """Check that the built-in methods can run at this grid point, and return its questions.

    A list of channels may hold networks of several sizes, and each size has a question of its own.
    A function shows the size of its network only when it is called, so its first draw is taken here.
    """
    first = job.source if isinstance(job.source, Scenario) else job.channels(source)
    check_size(first)
    networks: list[Network] = source[:n_draws] if isinstance(source, list) else [first]
    questions = []
    for network in {(n.n_elements, n.n_antennas, n.n_users): n for n in networks}.values():
        question = Question(job.mode, network.n_users, network.n_antennas, **job.asked)
        for method in methods.values():
            if isinstance(method, str):
                check_named(method, question, network)
        questions.append(question)
    return questions
