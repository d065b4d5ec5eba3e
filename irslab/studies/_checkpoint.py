"""Checkpoints: a sweep's finished runs on disk, and how to tell which sweep they belong to.

A checkpoint is a folder with `settings.json` and any number of `runs-*.json` files. Each file is written
once, atomically, under a name of its own. So a crash loses only the last second of work, two sweeps can share
a folder without a lock, and the cost of saving does not grow with what is already saved.

Nothing is ever deleted. When a method is recomputed, its new runs get a higher generation number, and only
the highest generation is read.

Format version 1 kept its runs in `part-*.json`. Those files are read and never written, so the release that
made such a folder can still use it after it has been resumed here. Versions 3 and 4 added the fields of
`Record` after `build`, which are empty or NaN in the runs of earlier versions.

Five things identify stored runs, and follow the class `Checkpoint` in this file:

- The settings are the arguments of `sweep` as plain data. A sweep with other settings is refused.
- A digest is a hash that stands in for data too large to store, such as a list of channels.
- A fingerprint stands in for the channels that a source function gave for one run.
- The build names the version of irslab's own code that computed a run.
- The environment names the processor and the numerical libraries on which it did so.

None of them covers the code of a user's method or source. `_replay.py` checks that by running it again.
"""

import hashlib
import json
import os
import platform
import re
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import scipy
from llvmlite.binding import get_host_cpu_name
from threadpoolctl import threadpool_info

from irslab._version import __version__
from irslab.files._output import PathLike, atomic, check_version
from irslab.model._channels import Channels
from irslab.model._scenario import Scenario
from irslab.studies._scores import Record, Runs
from irslab.studies._trial import Key

FORMAT_VERSION = 4
# Seconds between writes. A crash then loses little, and quick trials do not each make a file.
_SAVE_INTERVAL = 1.0
_VERSION_2_FIELDS = 8  # how many fields of `Record` version 2 stored; a run with fewer is damaged


# One stored run: its method's label, its generation, its trial and its record. Files hold them in this order.
_Entry = tuple[str, int, Key, Record]


class Checkpoint:
    """An open checkpoint folder, which is created if necessary. One with other settings is refused.

    Call `load` first, `add` as trials finish, and `flush` at the end.
    """

    def __init__(self, folder: PathLike, settings: dict[str, Any]) -> None:
        self.folder = Path(folder).expanduser()
        self._saved_at = time.monotonic()
        self._unsaved: list[_Entry] = []
        self._generations: dict[str, int] = defaultdict(int)
        file = self.folder / "settings.json"
        if not file.exists():
            self._create(file, settings)
        try:
            head = json.loads(file.read_bytes())
            version = head["format_version"]
            self._first_release = head["irslab"]
            self._first_labels = list(head["settings"]["methods"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{file} is not a checkpoint's settings. Name a new folder.") from None
        check_version(file, version, FORMAT_VERSION)
        if changed := conflicts(head["settings"], settings):
            raise ValueError(
                f"the checkpoint {self.folder} was made with other settings: {'; '.join(changed)}. "
                "Name a new folder, or delete that one. To add grid points or another seed to a study, sweep "
                "those alone, and pass both files of results to load_results."
            )

    def _create(self, file: Path, settings: dict[str, Any]) -> None:
        """Write the settings file, unless the folder already holds something other than a checkpoint."""
        others = list(self.folder.glob("[!.]*"))
        # Look for the file again, since a sweep that began at the same moment may have just written it.
        if self.folder.is_file() or (others and not file.exists()):
            raise FileExistsError(f"{self.folder} exists and is not a checkpoint. Name a new folder.")
        head = {"format_version": FORMAT_VERSION, "irslab": __version__, "settings": settings}
        # If another sweep was first, `__init__` goes on to compare its settings.
        with suppress(FileExistsError), atomic(file) as scratch:
            scratch.write_text(json.dumps(head, indent=1))

    def load(self) -> Runs:
        """Read the latest generation of each method's runs. A damaged file is skipped with a warning."""
        runs: Runs = {}
        for pattern, read in ("part-*.json", self._version_1_entries), ("runs-*.json", _entries):
            for file in sorted(self.folder.glob(pattern)):
                try:
                    entries = read(json.loads(file.read_bytes()))
                except (ValueError, TypeError):
                    warnings.warn(f"{file} is damaged; its draws are computed again", stacklevel=3)
                    continue
                for label, generation, key, record in entries:
                    if generation > self._generations[label]:
                        self._generations[label] = generation
                        runs[label] = {}
                    if generation == self._generations[label]:
                        runs.setdefault(label, {})[key] = record
        return runs

    def _version_1_entries(self, trials: Any) -> list[_Entry]:
        """The runs in a `part-*.json` file, which lists them in the order of the methods in the settings.

        Version 1 stored no sum rate, power or build, and its objective was always the min SNR.
        """
        entries = []
        for (point, draw), records in trials:
            for label, (snr, seconds, status, error) in zip(self._first_labels, records, strict=True):
                record = Record(snr, seconds, status, error, objective_value=snr, build=self._first_release)
                entries.append((label, 0, (point, draw), record))
        return entries

    def start_again(self, label: str) -> None:
        """Begin a new generation for this method, which will supersede all of its stored runs."""
        self._generations[label] += 1

    def add(self, key: Key, records: dict[str, Record]) -> None:
        """Take the records of one trial, by method. They are written with the next `flush`."""
        for label, record in records.items():
            if not record.error:  # a failure may be temporary, so a resumed sweep tries that run again
                self._unsaved.append((label, self._generations[label], key, record))
        if time.monotonic() - self._saved_at > _SAVE_INTERVAL:
            self.flush()

    def flush(self) -> None:
        """Write the runs that were added since the last call to a new file."""
        unsaved, self._unsaved = self._unsaved, []
        self._saved_at = time.monotonic()
        if not unsaved:
            return
        try:
            with atomic(self.folder / f"runs-{uuid.uuid4().hex}.json") as scratch:
                scratch.write_text(json.dumps(unsaved))
        except OSError as error:
            advice = "What it holds is safe: mend that, and make the same call to resume."
            raise OSError(error.errno, f"cannot write to {self.folder}: {error.strerror}. {advice}") from None


def _entries(rows: Any) -> list[_Entry]:
    """The runs in a `runs-*.json` file. Rows of the wrong form raise ValueError or TypeError."""
    entries = []
    for label, generation, (point, draw), fields in rows:
        record = Record._make([*fields, *Record()[max(len(fields), _VERSION_2_FIELDS) :]])
        entries.append((str(label), int(generation), (int(point), int(draw)), record))
    return entries


FUNCTION = "a function"  # what the settings store in place of a user's method or source

# Settings that early checkpoints lack, with the values that those sweeps used.
_IMPLIED = {
    "beams_for": "direct",
    "objective": "MaxMin(weights=None)",
    "targets": None,
    "surface": "Ideal()",
    "targets_db": None,
    "error_ratio": 0.0,
}
_VERSION_1_FUNCTION = re.compile("[0-9a-f]{24}")  # version 1 stored a hash of a function's bytecode


def coordinate(value: Any) -> Any:
    """The label of a grid value in the results: a number or text as it is, and anything else by its repr.

    A function appears under its name. No label holds an address, which would differ in the next process.
    """
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if isinstance(value, str | int | float):
        return value
    return re.sub(r" at 0x\w+", "", re.sub(r"<function (?:\S+\.)?(\S+) at 0x\w+>", r"\1", repr(value)))


def coordinates(values: list[Any]) -> list[Any]:
    """The labels of a grid parameter's values. Objects that share a label, as lambdas do, are numbered."""
    labels = [coordinate(value) for value in values]
    are_distinct = len(set(labels)) == len(labels)
    addressed = {repr(value) for value in values if " at 0x" in repr(value)}
    differ_in_address = len(addressed) == len(values)
    if are_distinct or not differ_in_address:
        return labels
    return [f"{label} {number}" for number, label in enumerate(labels, 1)]


def plain(value: Any) -> Any:
    """A copy that JSON and YAML can store, in which an object is replaced by its label."""
    if isinstance(value, Mapping):
        return {coordinate(key): plain(item) for key, item in value.items()}
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return None if value is None else coordinate(os.fspath(value) if isinstance(value, Path) else value)


def conflicts(stored: dict[str, Any], given: dict[str, Any]) -> list[str]:
    """A phrase for each setting that differs from the stored one. Adding a method is not a conflict."""
    old = completed(stored)
    new = completed(given)
    if old["methods"].keys() <= new["methods"].keys():
        new["methods"] = {label: new["methods"][label] for label in old["methods"]}
    return _differences(old, new)


def completed(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings as this release would store them, with defaults for whatever an earlier one left out."""
    full: dict[str, Any] = _IMPLIED | settings
    if full["scenario"] is not None:
        full["scenario"] = plain(vars(Scenario())) | full["scenario"]
    methods = full["methods"].items()
    full["methods"] = {label: FUNCTION if _VERSION_1_FUNCTION.fullmatch(m) else m for label, m in methods}
    return json.loads(json.dumps(full))  # so that tuples become lists, as they do in the file


def _differences(old: Any, new: Any, name: str = "") -> list[str]:
    """Compare two settings, descending into dicts. `name` is the keys so far, as in "scenario n_users"."""
    if isinstance(old, dict) and isinstance(new, dict):
        if list(old) == list(new):
            return [text for key in new for text in _differences(old[key], new[key], f"{name} {key}".strip())]
        old, new = list(old), list(new)  # the keys differ, so report those
    if name == "channels" and old != new and FUNCTION not in (old, new):
        return ["the list of channels differs; to add draws, pass the whole list and raise n_draws"]
    return [] if old == new else [f"{name} was {old}, and is {new}"]


_DIGEST_DIGITS = 24  # hexadecimal digits; with 96 bits, two studies will not collide by chance
# The fields that `Scenario` had in the first release. A later field enters a digest only if it differs from
# its default, so adding a field to `Scenario` leaves existing digests as they are.
_FIRST_FIELDS = """
    n_elements n_antennas n_users noise_dbm bs_position irs_position user_area user_positions
    exponent_bs_irs exponent_irs_user exponent_bs_user reference_loss_db rician_bs_irs rician_irs_user
    rician_bs_user bs_array irs_array wavelength direct_path
""".split()


def digest(value: Any) -> str:
    """A hash of any data, which identifies a list of channels and names a notebook's checkpoint folder.

    Checkpoints on users' disks hold these hashes, so what goes into one must never change. A function
    contributes only its name, since the replay judges it by what it returns.
    """
    found = hashlib.sha256()
    for piece in _pieces(value):
        found.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        found.update(b"\0")
    return found.hexdigest()[:_DIGEST_DIGITS]


def _pieces(value: Any) -> Iterator[str | bytes]:
    """The text and bytes that are hashed for a value: the name of its type, and then its contents."""
    yield type(value).__name__
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        yield f"{value.dtype}{value.shape}"
        yield value.tobytes()
    elif callable(value):
        yield getattr(value, "__qualname__", "")
        yield from _pieces(None)  # carries no information, but stored digests include it
    else:
        for part in _parts(value):
            yield from _pieces(part)


def _parts(value: Any) -> list[Any]:
    """The values inside a container. For any other object, they are what `pickle` would store."""
    if isinstance(value, list | tuple):
        return [len(value), *value]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    pickled = [list(part) if isinstance(part, Iterator) else part for part in value.__reduce_ex__(4)]
    if isinstance(value, Scenario):
        defaults = vars(Scenario())
        fields = vars(value).items()
        pickled[2] = {name: v for name, v in fields if name in _FIRST_FIELDS or v != defaults.get(name)}
    return pickled


def fingerprint(channels: Channels) -> str:
    """A weighted sum of the entries of each link and of the noise powers, to seven digits.

    The weights are irregular phases, so a change of scale, sign, order or conjugation alters a sum. Unlike a
    digest, the sums survive the different rounding of another machine.
    """
    arrays = [np.ravel(a) for a in (channels.G, channels.h, channels.f, channels.noise_power)]
    return " ".join(f"{(a @ np.exp(1j * np.arange(1.0, a.size + 1) ** 2)).real:.6e}" for a in arrays)


_COMPUTING = ["model", "solvers", "studies"]  # the folders whose code can change a sweep's numbers
_BUILD_DIGITS = 8  # hexadecimal digits: enough to tell builds apart, and short enough to read


def source_digest(files: list[Path]) -> str:
    """A hash of these files. Line endings are normalised, so it is the same on every operating system."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in files).replace(b"\r\n", b"\n")).hexdigest()


@cache
def this_build() -> str:
    """The release and a hash of its source, such as "0.2.0+1a2b3c4d".

    The release alone does not identify the code, which changes between releases.
    """
    package = Path(__file__).parents[1]
    files = [file for folder in _COMPUTING for file in (package / folder).rglob("_*.py")]
    visible = [file for file in files if "/." not in file.relative_to(package).as_posix()]  # skip backups
    return f"{__version__}+{source_digest(sorted(visible, key=Path.as_posix))[:_BUILD_DIGITS]}"


this_build()  # read the files as they are imported, since a later edit does not change the code that runs

# The variables that change which of the processor's instructions numba and NumPy use.
_CPU_SETTINGS = "NUMBA_CPU_NAME NUMBA_CPU_FEATURES NUMBA_ENABLE_AVX NPY_DISABLE_CPU_FEATURES".split()


@cache
def this_environment() -> str:
    """What decides the rounding in this process: the processor, the libraries and their settings.

    The host's name is left out, so that identical nodes of a cluster are one environment. So is the private
    BLAS of SCS, which is present only if something happened to import that package.
    """
    parts = [platform.system(), platform.machine(), get_host_cpu_name()]
    parts += [f"{package.__name__} {package.__version__}" for package in (np, scipy, numba)]
    blas = [b for b in threadpool_info() if b["user_api"] == "blas" and "scs.libs" not in b["filepath"]]
    parts += sorted({f"{b['internal_api']} {b['version']} {b.get('architecture', '')}".strip() for b in blas})
    return ", ".join(parts + [f"{name}={os.environ[name]}" for name in _CPU_SETTINGS if name in os.environ])
