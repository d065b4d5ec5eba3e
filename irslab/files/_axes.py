"""Working out what each axis of a stored channel array means.

Other people's files hold the links G, h and f (or the cascaded H) with their axes in any order. An axis is
named by a letter: N for elements, M for antennas, K for users and T for draws. A layout is the letters of one
array, such as "NMT". A reading is a layout for every link, such that the links agree on the four sizes. If
the shapes allow several readings, the user is asked to choose, because a wrong guess would give wrong
channels without any error.

Throughout, `stored` holds each link's array, and `given` holds the layouts that the user passed as `axes`.

The letter L marks an axis of paths or taps, which `arrange` sums. Its shape does not tell it from an axis of
draws, so it is never guessed and comes only from `given`. The links need not agree on its length.

The last part of the file deals with real and imaginary parts that are stored along an axis, whose letter is
P. They are joined into complex numbers before any reading is sought.
"""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import combinations, permutations, product
from typing import NamedTuple

import numpy as np

from irslab.files._catalogue import Catalogue, Name, Stored
from irslab.model import _checks as check
from irslab.model._channels import ROUNDING, factor
from irslab.model._checks import Array

LETTERS = {"G": "TNM", "h": "TKN", "f": "TKM", "H": "TKNM"}  # each link's axes, in the order of `arrange`
_MAX_LISTED = 12  # readings shown in an error message, which should fit on a screen

# Noise gives all readings of cascaded channels some misfit. One whose misfit is this many times smaller than
# that of the documented order is taken as a sign that the documented order is wrong.
_FAR_BETTER = 3

Shape = tuple[int, ...]


class Reading(NamedTuple):
    """One consistent way to name the axes of all links."""

    layouts: dict[str, str]  # for each link, a letter for every stored axis that is longer than one
    sizes: dict[str, int]  # the lengths of N, M, K and T


def choose_reading(stored: dict[str, Stored], given: dict[str, str], row: int | None, advice: str) -> Reading:
    """The only reading that fits. If there is none or there are several, the error says what to pass.

    row: the index of the row of each cascaded matrix that holds the direct path, if one does.
    advice: more text for the error message, from `parts_advice`.
    """
    found = _readings(stored, given)
    if "H" in stored and len(found) > 1:
        found = _cascaded_readings(stored, found, row)
    if len(found) == 1:
        return found[0]
    shapes = ", ".join(f"{name} {link.array.shape}" for name, link in stored.items())
    if found:
        fault = f"the shapes {shapes} allow {len(found)} readings. Pass one of:\n{_listed(found)}"
    else:
        expected = ", ".join(f"{name} with the axes {LETTERS[name][1:]}" for name in stored)
        asked = f" with axes={given}" if given else ""
        fault = (
            f"the shapes do not fit together: found {shapes}{asked}. If each row is one flattened draw, "
            'reshape the arrays as "Flattened draws" in docs/files.md shows. '
            f"Expected {expected}, in any order, each with an optional axis T of draws. "
            "An axis of paths or taps must be named in `axes`, with the letter L."
        )
    raise ValueError(f"{fault}\n{advice}".strip())


def _readings(stored: Mapping[str, Stored], given: dict[str, str]) -> list[Reading]:
    """Every reading that the shapes and `given` allow.

    Axes of length one are ignored, because MATLAB drops and adds them freely. A strict pass comes first. Only
    if it finds nothing does a loose pass follow, in which one G may serve all draws, and any letter in
    `given` may stand for an axis that was dropped.
    """
    shapes = {name: link.array.shape for name, link in stored.items()}
    # A two-dimensional G beside an h of three axes suggests that h alone has draws, even if one of its axes
    # has length one. The strict pass would misread that, so it is skipped.
    h_has_more = "G" in shapes and len(shapes["G"]) == 2 and len(shapes["h"]) > 2 and 1 in shapes["h"][:-1]
    only_loose = h_has_more and not given and not stored["h"].cell_axes
    found = []
    for loose in [True] if only_loose else [False, True]:
        options = [
            _layouts(name, shape, stored[name].cell_axes, given.get(name), loose)
            for name, shape in shapes.items()
        ]
        for chosen in product(*options):
            layouts = dict(zip(shapes, chosen))
            if sizes := _sizes(layouts, shapes, given, loose):
                found.append(Reading(layouts, sizes))
        if found:
            break
    if "H" in shapes:
        return sorted(found, key=lambda reading: not _is_documented(reading, shapes["H"]))
    if all(len(shape) <= 2 for shape in shapes.values()):
        return [reading for reading in found if _suits_matrices(reading)] or found
    return found


def _suits_matrices(reading: Reading) -> bool:
    """Whether a reading is a likely meaning of two-dimensional arrays.

    Matrices that fit as one draw often also fit as many draws of one element, or as many draws of one user
    under a shared G. Those two readings are rarely meant.
    """
    return reading.sizes["T"] == 1 or (reading.sizes.get("N", 1) != 1 and "T" in reading.layouts["G"])


def _is_documented(reading: Reading, shape: Shape) -> bool:
    """Whether the reading has H as (K, N, M) or (T, K, N, M), and f in the same order.

    Cascaded channels need such a default, since the shape of H alone never tells K from M.
    """
    letters = LETTERS["H"][-len(shape) :]
    if reading.layouts["H"] != "".join(a for a, n in zip(letters, shape) if n != 1):
        return False
    direct = reading.layouts.get("f", "")
    return direct == "".join(a for a in LETTERS["f"] if a in direct)


def _cascaded_readings(stored: dict[str, Stored], found: list[Reading], row: int | None) -> list[Reading]:
    """Narrow down the readings of H by how well each factors into G and h; see `factor`.

    Returns the documented order, unless another fits far better. Otherwise it returns all the readings, with
    the best fit first.
    """

    def misfit(reading: Reading) -> float:
        first_draw = arrange(stored, reading)["H"][0]
        return factor(first_draw if row is None else np.delete(first_draw, row, axis=1))[2]

    def implausibility(reading: Reading) -> float:
        """The misfit, or infinity if N, M or K is 1. Such a reading fits any data, so proves nothing."""
        elements = reading.sizes["N"] - (row is not None)
        degenerate = min(reading.sizes["K"], reading.sizes["M"], elements) <= 1
        return math.inf if degenerate else misfit(reading)

    ranked = sorted(found, key=implausibility)
    tolerated = max(ROUNDING, _FAR_BETTER * implausibility(ranked[0]))
    documented = [reading for reading in found if _is_documented(reading, stored["H"].array.shape)]
    return [reading for reading in documented if misfit(reading) <= tolerated] or ranked


def _listed(found: list[Reading]) -> str:
    """A line for each reading, with the argument that selects it."""
    lines = [
        f"  axes={layouts}  # " + ", ".join(f"{a}={sizes.get(a, 0)}" for a in "NMKT")
        for layouts, sizes in found
    ]
    if len(lines) > _MAX_LISTED:
        lines[_MAX_LISTED:] = [f"  and {len(lines) - _MAX_LISTED} more"]
    return "\n".join(lines)


def arrange(stored: Mapping[str, Stored], reading: Reading) -> dict[str, Array]:
    """The arrays with their axes in the order of `LETTERS`, and summed over any axis L of paths.

    A link without draws is repeated for each.
    """
    result = {}
    for name, layout in reading.layouts.items():
        order = [layout.index(a) for a in LETTERS[name] + "L" if a in layout]
        ordered = stored[name].array.squeeze().transpose(order)
        if "L" in layout:
            ordered = ordered.sum(axis=-1)
        shape = [reading.sizes[a] for a in LETTERS[name]]
        stored_draws = reading.sizes["T"] if "T" in layout else 1
        result[name] = np.broadcast_to(ordered.reshape(stored_draws, *shape[1:]), shape)
    return result


def check_axes(axes: Mapping[str, str] | None) -> dict[str, str]:
    """The argument `axes` in upper case, by link. Each layout may use each of its link's letters once."""
    if axes is None:
        return {}
    check.instance("axes", axes, Mapping, 'a dict such as {"G": "NMT"}')
    checked = {}
    for key, text in axes.items():
        name = check.choice("key of axes", "H" if key == "cascaded" else key, LETTERS)
        letters = LETTERS[name] + "LP"
        if isinstance(text, str):
            plain = re.sub(r"\((.P|P.)\)", r"\1", text.upper())
            if len(set(plain)) == len(plain) and set(plain) <= set(letters):
                checked[name] = text.upper()
                continue
        raise ValueError(f"axes[{key!r}] may use each of {', '.join(letters)} once, found {text!r}")
    return checked


def _layouts(name: str, shape: Shape, cells: int, given: str | None, loose: bool) -> list[str]:
    """Every layout that one array may have. Its first `cells` axes can only count users or draws."""
    count = sum(n != 1 for n in shape)
    if given is None:
        orders = map("".join, permutations(LETTERS[name], count))
        return [order for order in orders if set(order[:cells]) <= set("KT")]
    if len(given) == len(shape) or (len(given) > len(shape) and not loose):
        return ["".join(a for a, n in zip(given, shape) if n != 1)]
    return ["".join(letters) for letters in combinations(given, count)]


def _sizes(
    layouts: dict[str, str], shapes: dict[str, Shape], given: dict[str, str], loose: bool
) -> dict[str, int] | None:
    """The lengths of N, M, K and T under these layouts, or None if the arrays disagree."""
    sizes: dict[str, int] = {}
    for name, layout in layouts.items():
        lengths = dict(zip(layout, (n for n in shapes[name] if n != 1)))
        # A link without an axis T serves every draw if the user says so, or in the loose pass if it is G.
        shared = "T" not in given[name] if name in given else loose and name == "G"
        for letter in LETTERS[name]:
            if letter == "T" and letter not in lengths and shared:
                continue
            length = lengths.get(letter, 1)
            if sizes.setdefault(letter, length) != length:
                return None
    return {"T": 1} | sizes


_AXIS = re.compile(r"\(..\)|.")  # one axis of a layout: a letter, or a pair with P such as "(MP)"


def join_parts(stored: dict[str, Stored], given: dict[str, str]) -> tuple[dict[str, Stored], dict[str, str]]:
    """Join the real and imaginary parts along every axis P. Returns the arrays, and `given` without P."""
    joined = {role: _join(role, link, given.get(role, "")) for role, link in stored.items()}
    return joined, {role: re.sub("[P()]", "", text) for role, text in given.items()}


def _join(role: str, link: Stored, text: str) -> Stored:
    """One link as complex numbers, according to its layout `text`.

    "P" alone is an axis of length 2. In "(MP)" real and imaginary parts alternate along the axis M, and in
    "(PM)" all the real parts come first.
    """
    if "P" not in text:
        return link
    axes = _AXIS.findall(text)
    array = link.array if len(axes) >= link.array.ndim else link.array.squeeze()
    position = next(i for i, axis in enumerate(axes) if "P" in axis)
    length = array.shape[position] if position < array.ndim else 1
    alone = axes[position] == "P"
    if length % 2 or (alone and length != 2):
        raise ValueError(
            f"axes[{role!r}] is {text!r}, but {role} has the shape {link.array.shape}. "
            f"The axis with P must have {'length 2' if alone else 'an even length'}."
        )
    if array.imag.any():
        raise ValueError(f"axes[{role!r}] has P for real and imaginary parts, but {role} is complex already")
    if axes[position].startswith("(P"):
        halves = range(length // 2), range(length // 2, length)
    else:
        halves = range(0, length, 2), range(1, length, 2)
    real, imaginary = (array.take(half, position) for half in halves)
    values = real + 1j * imaginary
    return Stored(values.squeeze(position) if alone else values, link.cell_axes)


def parts_advice(catalogue: Catalogue, names: dict[str, Name], stored: dict[str, Stored]) -> str:
    """Advice for links that are purely real and look like separate real and imaginary parts.

    Channels are rarely real, so the user has probably not said how the parts are stored. The advice gives the
    arguments that would join them. It is empty if there is no sign of such parts.
    """
    real = [role for role, link in stored.items() if link.array.any() and not link.array.imag.any()]
    if not real:
        return ""
    opening = f"Purely real values were read for {', '.join(real)}."
    closing = "If the channels are real, pass `axes` without P, which silences this."
    arguments = [
        f"{'cascaded' if role == 'H' else role}={both!r}"
        for role in real
        if isinstance(name := names[role], str) and (both := catalogue.with_other_part(name))
    ]
    if arguments:
        return f"{opening} To join real and imaginary parts, pass {', '.join(arguments)}. {closing}"
    found = list(_along_an_axis(stored, real)) or list(_in_column_pairs(stored, real))
    if found:
        return f"{opening} If they are real and imaginary parts, pass:\n{_listed(found)}\n{closing}"
    return ""


def _along_an_axis(stored: dict[str, Stored], real: list[str]) -> Iterator[Reading]:
    """The readings in which each real link has its parts along an axis of length 2."""
    squeezed = {role: stored[role].array.squeeze() for role in real if 2 in stored[role].array.shape}
    twos = {role: [i for i, n in enumerate(array.shape) if n == 2] for role, array in squeezed.items()}
    if not twos:
        return
    for chosen in product(*twos.values()):
        positions = dict(zip(twos, chosen))
        halves = {
            role: Stored(squeezed[role].take(0, i), stored[role].cell_axes - (i < stored[role].cell_axes))
            for role, i in positions.items()
        }
        for layouts, sizes in _readings(stored | halves, {}):
            marked = {role: f"{layouts[role][:i]}P{layouts[role][i:]}" for role, i in positions.items()}
            yield Reading(layouts | marked, sizes)


def _in_column_pairs(stored: dict[str, Stored], real: list[str]) -> Iterator[Reading]:
    """The readings in which each real matrix has two columns per entry, adjacent or in two blocks."""
    arrays = {role: stored[role].array for role in real}
    if any(array.ndim != 2 or array.shape[1] % 2 for array in arrays.values()):
        return
    halves = {role: Stored(array[:, ::2]) for role, array in arrays.items()}
    for layouts, sizes in _readings(stored | halves, {}):
        for form in "({}P)", "(P{})":
            marked = {
                role: layouts[role] + "P"
                if array.shape[1] == 2
                else layouts[role][:-1] + form.format(layouts[role][-1])
                for role, array in arrays.items()
            }
            yield Reading(layouts | marked, sizes)
