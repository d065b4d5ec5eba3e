"""Test how channels were read against SNRs from their owner's own code.

A wrong conjugation or swapped names leave every shape and gain plausible. One known design reveals them.
"""

from collections.abc import Iterator
from itertools import combinations, permutations, product
from typing import Any, NamedTuple

import numpy as np

from irslab.classroom._files import expand, link_names
from irslab.classroom._show import say, show
from irslab.files._catalogue import Catalogue
from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._checks import Array
from irslab.model._helpers import to_db
from irslab.model._problems import problem_with

_AGREEMENT_DB = 0.05  # allows for SNRs that were rounded to a tenth of a decibel
_FLOOR = 1e-30  # so that two SNRs of zero agree
_ROLES = ("G", "h", "f")


class Known(NamedTuple):
    phi: Array  # (N,)
    beams: Array  # (M,) for multicast, or (M, K)
    snr: Array  # (K,), linear


class Convention(NamedTuple):
    """A way to read the links, relative to how they were read."""

    sources: tuple[str, ...] = _ROLES  # the links that are really G, h and f
    transposed: tuple[str, ...] = ()  # square links, whose shape does not tell
    conjugated: tuple[str, ...] = ()
    reflection: bool = False  # the known phi is what the elements apply, which is conj(phi)

    @property
    def changes(self) -> int:
        return (self.sources != _ROLES) + len(self.transposed) + len(self.conjugated) + self.reflection


def check_convention(
    channels: Channels,
    files: list[str],
    known_variables: dict[str, Any],
    variables: dict[str, Any],
    conjugate: list[str],
) -> bool:
    """Say whether the channels give the SNRs in `files`, or which convention does. True if confirmed.

    The files hold `phi`, `beams`, and `snr` (linear) or `snr_db`; `known_variables` may give other names.
    `variables` and `conjugate` are those with which `channels` was read.
    """
    known = _read_known(files, known_variables)
    names = link_names(variables)
    errors = dict(_errors_db(channels, known, cascaded="cascaded" in names))
    if not errors:
        raise ValueError(
            f"the known phi {known.phi.shape}, beams {known.beams.shape} and SNRs {known.snr.shape} do not "
            f"fit {channels}. Expected (N,), (M,) or (M, K), and (K,)."
        )
    fitting = [convention for convention, error in errors.items() if np.abs(error).max() <= _AGREEMENT_DB]
    fitting.sort(key=lambda convention: (convention.changes - convention.reflection, convention.changes))
    as_read = errors.get(Convention())
    if as_read is not None:
        known_db = to_db(known.snr + _FLOOR)
        show({"user": range(len(known_db)), "your SNR (dB)": known_db, "as read (dB)": known_db + as_read})
    if not fitting:
        say(f"**No convention reproduces your SNRs.** {_other_causes(as_read)}")
        return False
    best = fitting[0]
    confirmed = best._replace(reflection=False) == Convention()
    if confirmed:
        say(f"The convention is **confirmed**: every SNR is within {_AGREEMENT_DB} dB of yours.")
    else:
        say("**The channels were misread**, and so is what follows. Your SNRs are reproduced with:")
        show(_remedy(best, names, conjugate))
    if best.reflection:
        say("Your φ is what the elements apply. Here that is `reflection`, the conjugate of `phi`.")
    if not (known.phi.imag.any() and known.beams.imag.any()):
        say("With a real φ or real beams, some conjugations give the same SNRs. Complex ones test more.")
    return confirmed


def _read_known(files: list[str], known_variables: dict[str, Any]) -> Known:
    keys = ["phi", "beams", "snr", "snr_db"]
    names = {check.choice("key of known_variables", k, keys): str(v) for k, v in known_variables.items()}
    catalogue = Catalogue(expand(files))

    def read(key: str) -> Array:
        return np.atleast_1d(catalogue.read(names.get(key, key), key).array.squeeze())

    in_db = "snr_db" in names or ("snr" not in names and bool(catalogue.matches("snr_db")))
    snr = 10 ** (read("snr_db").real / 10) if in_db else read("snr").real
    if snr.min() < 0:
        raise ValueError("the known snr must be linear, but is negative. Name decibels as snr_db.")
    return Known(read("phi"), read("beams"), snr)


def _errors_db(channels: Channels, known: Known, cascaded: bool) -> Iterator[tuple[Convention, Array]]:
    """By how much each convention that fits the sizes misses the known SNRs."""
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
    """Those that give G, h and f these shapes. Cascaded channels have G and h only together."""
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
    """The parameters to change, as a table."""
    source = dict(zip(_ROLES, convention.sources))
    if "cascaded" in names:
        source = {"H": "H", "f": "f"}
    flipped = {*convention.conjugated, "H"} if "G" in convention.conjugated else set(convention.conjugated)
    wanted = [role for role in source if (source[role] in conjugate) != (role in flipped)]
    values = {"conjugate": ",".join(wanted) or "[]"}
    if convention.sources != _ROLES:
        values["variables"] = ",".join(f"{role}={names[source[role]] or 'none'}" for role in _ROLES)
    if convention.transposed:
        values["axes"] = f"the two axes of {' and of '.join(convention.transposed)} the other way round"
    return {"parameter": list(values), "value": list(values.values())}


def _other_causes(errors_db: Array | None) -> str:
    if errors_db is not None and len(errors_db) > 1 and np.ptp(errors_db) <= 2 * _AGREEMENT_DB:
        return f"All are off by {errors_db.mean():+.2f} dB, which points to the noise or the beams' power."
    return "Check the draw, the noise, the beams' power, and whether the SNRs are linear or in decibels."
