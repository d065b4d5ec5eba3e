"""Other people's channel files in."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.studies._axes import LETTERS, arrange


def load_channels(
    *paths: str | os.PathLike[str],
    G: str = "G",
    h: str = "h",
    f: str | None = "f",
    axes: Mapping[str, str] | None = None,
    conjugate: Iterable[str] = (),
    noise_power: Any,
) -> list[Channels]:
    """One `Channels` for each draw in the MAT files."""
    from scipy.io import loadmat

    variables = {k: v for path in paths for k, v in loadmat(path).items() if not k.startswith("__")}
    names = {role: name for role, name in {"G": G, "h": h, "f": f}.items() if name is not None}
    flip = [check.choice("entry of conjugate", role, LETTERS) for role in conjugate]
    arrays = {
        role: check.array(name, variables[check.choice("variable", name, variables)])
        for role, name in names.items()
    }
    a = {role: np.conj(v) if role in flip else v for role, v in arrange(arrays, axes).items()}
    return [Channels(a["G"][t], a["h"][t], a["f"][t] if f else None, noise_power) for t in range(len(a["G"]))]
