"""Reading channels from other people's files, and writing them in irslab's own format.

Loading has three steps. `_catalogue.py` finds the variables by name, using the readers for each file format.
`_axes.py` works out what their axes mean. Then the arrays are split into one `Channels` per draw.
"""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from irslab.files._axes import LETTERS, Reading, arrange, check_axes, choose_reading, join_parts, parts_advice
from irslab.files._catalogue import Catalogue, Name
from irslab.files._output import PathLike, atomic, check_version, suffix_of, write_mat
from irslab.model import _checks as check
from irslab.model._channels import Channels, check_channels, check_no_surface, factor, report_misfit

FORMAT_VERSION = 1
DIRECT_ROWS = {"first_row": 0, "last_row": -1}  # passed as `f`, each names the row of H_k that holds f_k^H
_MARKER = "irslab_channels_version"  # the variable that holds the format version in irslab's own files


def load_channels(
    *paths: PathLike,
    G: Name | None = "G",
    h: Name | None = "h",
    f: Name | None = "f",
    axes: Mapping[str, str] | None = None,
    conjugate: Iterable[str] = (),
    noise_power: ArrayLike | str | None = None,
    cascaded: Name | None = None,
) -> list[Channels]:
    """Read channels from MAT (up to v7.3), Octave, HDF5, NPZ, NPY or CSV files.

    The manual's page on files (docs/files.md) has examples, and shows how to check the conjugation.

    Args:
        *paths: One or more files, which together hold the variables.
        G: The name of the variable for the channel from the base station to the surface.
        h: The name of the variable for the channels from the surface to the users. With `G=None` and
            `h=None` there is no surface, and only f is read.
        f: The name of the variable for the direct channels. None means that the direct paths are blocked.
            With `cascaded`, "first_row" or "last_row" means that each H_k has one more row, before or after
            those of the elements, which is `f_k^H`. If the files hold a variable called "first_row", that
            variable is read instead.
        axes: The order of each variable's axes, such as `{"G": "NMT", "h": "NKT", "f": "MKT"}`, in the
            letters listed below. It is needed only if the shapes can be read in several ways, and the error
            then lists those ways.
        conjugate: Which of "G", "h", "f" and "H" the files store conjugated. This is never guessed. User k
            receives through `h_k^H Phi^H G + f_k^H`, so files that hold the rows `h_k^H` and `f_k^H` need
            `("h", "f")`.
        noise_power: The noise power in watts, as one number, (K,), or the name of a variable. By default it
            is the variable "noise_power". A variable may also have the axes K and T; if those are equally
            long, they are taken to be in the same order as in h.
        cascaded: The name of a variable that holds the cascaded channels `H_k = Diag(conj(h_k)) G`, to read
            in place of G and h. Its shape is (K, N, M) or (T, K, N, M), unless `axes={"H": ...}` says
            otherwise.

    Returns:
        A list with one `Channels` per draw, even if there is only one draw.

    Raises:
        FileNotFoundError: If a file does not exist.
        ValueError: If a file is damaged or unsupported, a variable is missing, or the shapes can be read in
            no way or in several. Also if there is one file for each draw, and the error then shows the line
            that loads them one by one.

    **Names of variables** may take these forms:

    - `"links.G"` is a field of a struct, and `"links{2}"` is an entry of a cell array, counted from 1.
    - `"G_re + 1j*G_im"` joins a real and an imaginary part.
    - `"h*"`, or a list of names, stacks one variable per user.
    - A CSV or NPY file holds a single variable, which is named after the file.

    **The letters for axes** are:

    - N for elements, M for antennas, K for users, and T for draws.
    - P for an axis of real and imaginary parts, as in "NMP". In "N(MP)" the two parts alternate along M, and
      in "N(PM)" all the real parts come first.
    - L for paths or taps, as in "NML". They are summed, and each link may have its own number of them. L is
      never guessed, so such an axis may be read as draws unless you name it.
    """
    files = [file for path in paths for file in (path if isinstance(path, list | tuple) else [path])]
    if not files:
        raise ValueError("load_channels needs at least one file")
    flipped = [conjugate] if isinstance(conjugate, str) else list(conjugate)
    flipped = [check.choice("entry of conjugate", role, LETTERS) for role in flipped]
    names = _names(G, h, f, cascaded, flipped)
    given = check_axes(axes)
    catalogue = Catalogue(files)
    row = _direct_row(catalogue, names)
    if row is not None:
        del names["f"]
    try:
        stored = {role: catalogue.read(name, role) for role, name in names.items()}
    except ValueError:
        asked = dict(G=G, h=h, f=f, axes=given, conjugate=flipped, noise_power=noise_power, cascaded=cascaded)
        _refuse_separate_draws(list(map(str, catalogue.files)), names, asked)
        raise
    given = _own_axes(catalogue, names) | given

    advice = "" if given else parts_advice(catalogue, names, stored)
    stored, given = join_parts(stored, given)
    reading = choose_reading(stored, given, row, advice)
    if advice:
        warnings.warn(advice, stacklevel=2)

    links = arrange(stored, reading)
    links |= {role: links[role].conj() for role in flipped if role in links}
    if row is not None:
        direct = links["H"][:, :, row]
        links["f"] = direct if "f" in flipped else direct.conj()
        links["H"] = np.delete(links["H"], row, axis=2)
    if cascaded is not None:
        links["G"], links["h"], misfit = factor(links["H"])
        report_misfit(misfit, "`axes`, and whether a row holds the direct path (f='first_row' or 'last_row')")
    noises = _noises(catalogue, noise_power, reading)
    by_link = [links.get(role, [None] * len(noises)) for role in "Ghf"]
    return [Channels(*draw) for draw in zip(*by_link, noises)]


def _names(
    G: Name | None, h: Name | None, f: Name | None, cascaded: Name | None, flipped: list[str]
) -> dict[str, Name]:
    """The variable to read for each link. `flipped` lists the links that are stored conjugated."""
    direct = {} if f is None else {"f": f}
    if cascaded is None:
        if "H" in flipped:
            raise ValueError("conjugate names 'H', which is for cascaded channels. Did you mean 'h'?")
        if G is not None and h is not None:
            return {"G": G, "h": h} | direct
        check_no_surface(G, h, f)
        return direct
    if (G, h) != ("G", "h") or "G" in flipped or "h" in flipped:
        raise ValueError("cascaded takes the place of G and h, so name neither. In conjugate it is 'H'.")
    return {"H": cascaded} | direct


def _direct_row(catalogue: Catalogue, names: dict[str, Name]) -> int | None:
    """The index of the row of each cascaded matrix that holds the direct path, or None if no row does."""
    if "H" not in names or (names.get("f") == "first_row" and catalogue.matches("first_row")):
        return None
    return DIRECT_ROWS.get(str(names.get("f")))


def _refuse_separate_draws(files: list[str], names: dict[str, Name], options: dict[str, Any]) -> None:
    """If several files hold the users' channels, show the line that loads each, with the user's options.

    The other files, as for a fixed G, serve every draw. A line that would miss a link is not shown.
    """
    of_users = next(names[role] for role in "hHf" if role in names)
    separate = [file for file in files if Catalogue([file]).loads(of_users)]
    shared = [file for file in files if file not in separate]
    draws = (Catalogue([file, *shared]) for file in separate)
    if separate and all(draw.loads(name) for draw in draws for name in names.values()):
        # Through `tolist`, NumPy's arrays and scalars are written as plain Python, and in full.
        keywords = [f"{key}={np.asarray(value).tolist()!r}" for key, value in options.items()]
        arguments = ", ".join(["path", *map(repr, shared), *keywords])
        raise ValueError(
            "several files hold the same variables. If each is a draw, load them one by one:\n"
            f"draws = [c for path in {separate} for c in il.load_channels({arguments})]"
        ) from None


def _own_axes(catalogue: Catalogue, names: dict[str, Name]) -> dict[str, str]:
    """The layouts of the links that come from a file of `save_channels`, whose axes need no guessing."""
    markers = catalogue.matches(_MARKER)
    if not markers:
        return {}
    ours = markers[0].file
    check_version(ours, catalogue.read(_MARKER, "").array.real.item(), FORMAT_VERSION)
    return {
        role: LETTERS[role]
        for role, name in names.items()
        if name == role and catalogue.matches(role)[0].file == ours
    }


def _noises(catalogue: Catalogue, noise_power: ArrayLike | str | None, reading: Reading) -> list[Any]:
    """The noise power of each draw, in watts: one number, or one per user."""
    draws = reading.sizes["T"]
    users = reading.sizes["K"]
    if noise_power is not None and not isinstance(noise_power, str):
        return [noise_power] * draws
    if noise_power is None and not catalogue.matches("noise_power"):
        raise ValueError("the files hold no variable 'noise_power'. Pass noise_power, in watts.")
    noise = catalogue.read(noise_power or "noise_power", "noise_power").array
    if not noise.imag.any():
        noise = noise.real
    layout = next(reading.layouts[role] for role in "hHf" if role in reading.layouts)
    draws_last = layout.find("K") < layout.find("T")
    if noise.shape == (users, draws) and (users != draws or draws_last):  # if square, it follows h
        noise = noise.T
    return list(noise) if noise.shape == (draws, users) else [noise.squeeze()] * draws


def save_channels(channels: Channels | Sequence[Channels], path: PathLike, overwrite: bool = False) -> None:
    """Write channels to a file, from which `load_channels(path)` returns them unchanged.

    For T draws, the file holds G (T, N, M), h (T, K, N), f (T, K, M) and noise_power (T, K), in watts.

    Args:
        channels: One `Channels`, or a list of them that all have the same sizes.
        path: The file to write, which must end in ".npz" or ".mat".
        overwrite: Whether an existing file may be replaced.

    Raises:
        FileExistsError: If the file exists and `overwrite` is False.
        ValueError: If the draws differ in size, or the suffix is not one of those two.
    """
    suffix = suffix_of(path, ".npz", ".mat")
    draws = list(channels) if isinstance(channels, Iterable) else [channels]
    for draw in draws:
        check_channels(draw)
    sizes = set(map(repr, draws))
    if len(sizes) != 1:
        raise ValueError(f"a file holds one or more draws of one size, found {sorted(sizes)}")
    arrays: dict[str, Any] = {name: np.array([vars(draw)[name] for draw in draws]) for name in vars(draws[0])}
    arrays[_MARKER] = FORMAT_VERSION
    if suffix == ".mat":
        write_mat(arrays, path, overwrite)
        return
    with atomic(path, overwrite) as scratch, open(scratch, "wb") as file:
        np.savez(file, **arrays)
