"""Read a user's channel files from a notebook's parameters, and test that they were read as intended.

The three links are G (base station to surface), h (surface to users) and f (base station to users). A file
may hold the cascaded channel H in place of G and h. These letters are called roles here, to distinguish them
from the names that the variables have in the files.

If a link is wrongly conjugated, or two names are swapped, the shapes and gains still look plausible. So
`check_convention` takes one design whose SNRs are known from the user's own code. It recomputes those SNRs
under every convention, that is, every way of reading the files, and reports which one reproduces them.
"""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from irslab.classroom._show import say, show
from irslab.files._catalogue import Catalogue
from irslab.files._channel_files import DIRECT_ROWS, load_channels
from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import dbm_to_watts, to_db
from irslab.model._problems import problem_with

_AGREEMENT_DB = 0.05  # the known SNRs may have been rounded to a tenth of a decibel
_FLOOR = 1e-30  # added to an SNR before its logarithm is taken, so that two SNRs of zero agree
_ROLES = ("G", "h", "f")


def read_channels(
    files: list[str],
    variables: dict[str, Any],
    axes: dict[str, str],
    conjugate: list[str],
    noise_dbm: float | None,
) -> list[Channels]:
    """Read channels from files, with arguments in the form that a notebook's parameters have.

    This calls `load_channels`, and rewords its errors and warnings so that they name the notebook's
    parameters. The links are G (base station to surface), h (surface to users) and f (base station to users).

    Args:
        files: The paths of the files, which may contain wildcards.
        variables: Maps `"G"`, `"h"` and `"f"`, or `"cascaded"` and `"f"`, to their names in the files. A link
            that is left out is looked for under its own letter. The name `"none"` for `"f"` means that there
            is no direct path. With `"cascaded"`, it may also be `"first_row"` or `"last_row"`.
        axes: The order of each link's axes, such as `{"G": "NMT"}` for elements, antennas and draws. It may
            be empty if the shapes allow only one order.
        conjugate: Which of `"G"`, `"h"`, `"f"` and the cascaded channel `"H"` the files store conjugated.
        noise_dbm: The noise power in dBm, or `None` to read it in watts from the variable `noise_power`.

    Returns:
        A list with one `Channels` for each draw in the files.

    Raises:
        FileNotFoundError: If a file does not exist.
        ValueError: If a variable is missing, or if the shapes are inconsistent or ambiguous.
    """
    names = _link_names(variables)
    noise = None if noise_dbm is None else dbm_to_watts(noise_dbm)
    try:
        with warnings.catch_warnings(record=True) as caught:
            return load_channels(*_expand(files), **names, axes=axes, conjugate=conjugate, noise_power=noise)
    except ValueError as error:
        raise ValueError(_for_parameters(str(error))) from None
    finally:  # a warning about a file may explain the error
        for warning in caught:
            warnings.warn(_for_parameters(str(warning.message)), warning.category, stacklevel=2)


def show_links(channels: Channels, variables: dict[str, Any], conjugate: list[str]) -> None:
    """Show how the channels were read, so that the user can compare them with their own model.

    The output is a table of each link's shape and mean power gain in dB, followed by the formula for the
    channel from one antenna to one user, written with the names that the variables have in the files. With
    cascaded channels, the formula always shows the names `"first_row"` and `"last_row"` as rows of H.

    Args:
        channels: One draw from `read_channels`.
        variables: The argument `variables` that was given to `read_channels`.
        conjugate: The argument `conjugate` that was given to `read_channels`.
    """
    names = _link_names(variables)
    names["H"] = names.get("cascaded")

    def term(role: str, conjugated: bool) -> str:
        """How to write this link, or its conjugate, in terms of the array in the file."""
        return f"conj({names[role]})" if conjugated != (role in conjugate) else str(names[role])

    if "cascaded" in names:
        links = {"H (K, N, M)": channels.h.conj()[:, :, None] * channels.G}
        reflected = f"{term('H', False)}[k, n, m]"
    else:
        links = {"G (N, M)": channels.G, "h (K, N)": channels.h}
        reflected = f"{term('h', True)}[k, n] · {term('G', False)}[n, m]"
    links["f (K, M)"] = channels.f
    if names["f"] is None:
        direct = ""
    elif _f_is_in_H(names):
        direct = f" + {term('H', 'f' in conjugate)}[k, {names['f'].removesuffix('_row')}, m]"
    else:
        direct = f" + {term('f', True)}[k, m]"
    rows = []
    for label, link in links.items():
        role = label[0]
        conjugated = "yes" if role in conjugate else "no"
        gain_db = to_db(np.sum(np.abs(link) ** 2) / max(link.size, 1))
        rows.append((label, str(names[role] or "none"), str(link.shape), conjugated, gain_db))
    show(pd.DataFrame(rows, columns=["link", "name in file", "shape", "conjugated", "mean power gain (dB)"]))
    say("The model below sums over the elements n. Your files may have their axes in a different order.")
    show({"channel from antenna m to user k": [f"Σₙ conj(φ[n]) · {reflected}{direct}"]})


def _link_names(variables: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `load_channels` that give each link's name in the files."""
    names: dict[str, Any] = {"G": "G", "h": "h", "f": "f"}
    for key, name in variables.items():
        role = "cascaded" if key == "H" else check.choice("key of variables", key, [*_ROLES, "cascaded"])
        names[role] = list(map(str, name)) if isinstance(name, list) else str(name)
    if str(names["f"]).lower() == "none":
        names["f"] = None
    return names


def _f_is_in_H(names: dict[str, Any]) -> bool:
    """Whether the name of f stands for a row of the cascaded channels."""
    return "cascaded" in names and str(names["f"]) in DIRECT_ROWS


def _expand(files: list[str]) -> list[str]:
    """Expand wildcards in paths. A pattern that matches nothing is kept, to be reported as a missing file."""
    paths = []
    for name in map(os.path.expanduser, files):
        matches = [] if os.path.exists(name) else sorted(glob.glob(name))
        paths += matches or [name]
    return paths


def _for_parameters(text: str) -> str:
    """Reword a message of `load_channels`, so that it names a notebook's parameters and not its arguments.

    A MATLAB cell's entry is written links(2) in place of links{2}, since braces in a parameter need quotes.
    A closing line of Python, for the user to paste, stays as it is.
    """
    text, start, code = text.partition("\ndraws = ")
    text = text.replace("Pass noise_power, in watts", "Set noise_dbm")
    text = text.replace("pass f=None", "f=none")
    text = re.sub(r"\{(\d+)\}", r"(\1)", text)
    text = re.sub(r"pass (?=(G|h|f|cascaded)=')", "put in `variables`: ", text)
    return re.sub(r"with (G|h|f|cascaded)='(.*?)'", r"in `variables`, as \1=\2", text) + start + code


class Known(NamedTuple):
    """A design, and the SNRs that the user's own code computed for it."""

    phi: Array  # (N,): the surface's coefficients
    beams: Array  # the transmit beams: (M,) for multicast, or (M, K) for downlink
    snr: Array  # (K,): each user's linear SNR


class Convention(NamedTuple):
    """One way to read the links, described by how it differs from the way in which they were read."""

    sources: tuple[str, ...] = _ROLES  # the roles under which the true G, h and f were read
    transposed: tuple[str, ...] = ()  # square links to transpose; any other link's shape shows its order
    conjugated: tuple[str, ...] = ()  # links to conjugate
    reflection: bool = False  # whether the known phi is the physical coefficient, which is conj(phi)

    def changes(self) -> tuple[int, bool]:
        """How far this is from the reading: the number of changes to the links, and then the one to phi."""
        return (self.sources != _ROLES) + len(self.transposed) + len(self.conjugated), self.reflection


def check_convention(
    channels: Channels,
    files: list[str],
    known_variables: dict[str, Any],
    variables: dict[str, Any],
    conjugate: list[str],
) -> bool:
    """Check that channels were read correctly, by reproducing SNRs that your own code computed.

    A wrong conjugation, a transposed matrix or two swapped names leave the shapes and gains plausible. This
    function shows your SNRs beside those that the channels give. If they differ, it tries every other way of
    reading the files, and shows the parameter values that reproduce your SNRs, if there are any.

    Args:
        channels: One draw from `read_channels`.
        files: The paths of files that hold any one design for that draw, and its SNRs. They must contain
            `phi` of shape (N,), `beams` of shape (M,) for multicast or (M, K) for downlink, and either the
            linear `snr` or `snr_db`, of shape (K,). The variable `phi` may hold either the model's phi or its
            conjugate, which is the physical reflection coefficient.
        known_variables: Maps any of those four names to the name that the variable has in the files.
        variables: The argument `variables` that was given to `read_channels`.
        conjugate: The argument `conjugate` that was given to `read_channels`.

    Returns:
        `True` if the channels, as they were read, reproduce every SNR to within 0.05 dB.

    Raises:
        ValueError: If a variable is missing, a linear SNR is negative, or the shapes do not fit the channels.
    """
    known = _read_known(files, known_variables)
    names = _link_names(variables)
    errors = dict(_errors_db(channels, known, cascaded="cascaded" in names))
    if not errors:
        raise ValueError(
            f"the known phi {known.phi.shape}, beams {known.beams.shape} and SNRs {known.snr.shape} do not "
            f"fit {channels}. Expected (N,), (M,) or (M, K), and (K,)."
        )
    fitting = [convention for convention, error in errors.items() if np.abs(error).max() <= _AGREEMENT_DB]
    as_read = errors.get(Convention())
    if as_read is not None:
        known_db = to_db(known.snr + _FLOOR)
        ours_db = known_db + as_read
        show({"user": range(len(known_db)), "your SNR (dB)": known_db, "irslab's SNR (dB)": ours_db})
    if not fitting:
        say(f"**No convention for reading the files reproduces your SNRs.** {_other_causes(as_read)}")
        return False
    best = min(fitting, key=Convention.changes)
    confirmed = best._replace(reflection=False) == Convention()
    if confirmed:
        say(f"The convention of your files is **confirmed**: each SNR is within {_AGREEMENT_DB} dB of yours.")
    else:
        say("**The channels were misread.** To reproduce your SNRs, set these parameters and run again:")
        show(_remedy(best, names, conjugate))
    if best.reflection:
        say("Your φ holds the physical coefficients. irslab calls them `reflection`, the conjugate of `phi`.")
    if not (known.phi.imag.any() and known.beams.imag.any()):
        say("This test can miss a wrong conjugation, since your φ or your beams are real. Use complex ones.")
    return confirmed


def _read_known(files: list[str], known_variables: dict[str, Any]) -> Known:
    keys = ["phi", "beams", "snr", "snr_db"]
    names = {check.choice("key of known_variables", k, keys): str(v) for k, v in known_variables.items()}
    catalogue = Catalogue(_expand(files))

    def read(key: str) -> Array:
        return np.atleast_1d(catalogue.read(names.get(key, key), key).array.squeeze())

    in_db = "snr_db" in names or ("snr" not in names and bool(catalogue.matches("snr_db")))
    snr = 10 ** (read("snr_db").real / 10) if in_db else read("snr").real
    if snr.min() < 0:
        raise ValueError("the known snr must be linear, but is negative. For values in dB, use snr_db.")
    return Known(read("phi"), read("beams"), snr)


def _errors_db(channels: Channels, known: Known, cascaded: bool) -> Iterator[tuple[Convention, Array]]:
    """Each convention that fits the sizes, with the (K,) SNRs that it gives minus the known ones, in dB."""
    if known.phi.ndim > 1 or known.snr.ndim > 1:
        return
    users = len(known.snr)
    beams = known.beams
    if beams.ndim == 2 and beams.shape[1] != users:
        beams = beams.T
    if beams.shape[1:] not in [(), (users,)]:
        return
    shapes = [(len(known.phi), len(beams)), (users, len(known.phi)), (users, len(beams))]
    noise = channels.noise_power if channels.n_users == users else channels.noise_power.mean()
    for convention in _conventions(channels, shapes, cascaded):
        links = []
        for role, source, shape in zip(_ROLES, convention.sources, shapes):
            link = getattr(channels, source)
            link = link.T if role in convention.transposed or link.shape != shape else link
            links.append(link.conj() if role in convention.conjugated else link)
        G, h, f = links
        phi = known.phi.conj() if convention.reflection else known.phi
        snr = problem_with(Channels(G, h, f, noise), beams).snr(phi)
        yield convention, to_db(snr + _FLOOR) - to_db(known.snr + _FLOOR)


def _conventions(channels: Channels, shapes: list[tuple[int, int]], cascaded: bool) -> Iterator[Convention]:
    """Every convention that gives G, h and f these shapes.

    In cascaded channels only the product of G and h is known. So no links can have been swapped, and G and h
    can only be conjugated together.
    """
    square = [role for role, (rows, columns) in zip(_ROLES, shapes) if rows == columns > 1 and not cascaded]
    flips = [flip for flip in _subsets(list(_ROLES)) if not cascaded or ("G" in flip) == ("h" in flip)]
    for sources in [_ROLES] if cascaded else permutations(_ROLES):
        found = [getattr(channels, source).shape for source in sources]
        if all(a == b or (a == b[::-1] and sources != _ROLES) for a, b in zip(found, shapes)):
            for transposed, conjugated, reflection in product(_subsets(square), flips, [False, True]):
                yield Convention(sources, transposed, conjugated, reflection)


def _subsets(items: list[str]) -> list[tuple[str, ...]]:
    return [subset for size in range(len(items) + 1) for subset in combinations(items, size)]


def _remedy(convention: Convention, names: dict[str, Any], conjugate: list[str]) -> dict[str, list[str]]:
    """A table of the values of the notebook's parameters that would read the files in this convention."""
    source = dict(zip(_ROLES, convention.sources))
    if "cascaded" in names:
        source = {"H": "H", "f": "f"}
    flipped = set(convention.conjugated)
    if "G" in flipped:  # conjugating H also conjugates a direct path that is one of its rows
        flipped ^= {"H", "f"} if _f_is_in_H(names) else {"H"}
    wanted = [role for role in source if (source[role] in conjugate) != (role in flipped)]
    values = {"conjugate": ",".join(wanted) or "[]"}
    if convention.sources != _ROLES:
        values["variables"] = ",".join(f"{role}={names[source[role]] or 'none'}" for role in _ROLES)
    if convention.transposed:
        values["axes"] = f"swap the two axes of {' and of '.join(convention.transposed)}"
    return {"parameter": list(values), "value": list(values.values())}


def _other_causes(errors_db: Array | None) -> str:
    """Advice for when no convention fits. If all users have the same error, some power has a wrong scale."""
    if errors_db is not None and len(errors_db) > 1 and np.ptp(errors_db) <= 2 * _AGREEMENT_DB:
        return f"Every SNR differs from yours by {errors_db.mean():+.2f} dB. Check the noise and beam powers."
    return "Check the draw, the noise power, the power of the beams, and whether your SNRs are linear or dB."
