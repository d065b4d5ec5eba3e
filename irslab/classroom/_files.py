"""From a notebook's parameters to the channels in a user's files."""

import glob
import os
import re
import warnings
from typing import Any

import numpy as np

from irslab.classroom._show import show
from irslab.files._channel_files import LAST_ROW, load_channels
from irslab.model import _checks as check
from irslab.model._channels import Channels
from irslab.model._helpers import dbm_to_watts, to_db


def read_channels(
    files: list[str],
    variables: dict[str, Any],
    axes: dict[str, str],
    conjugate: list[str],
    noise_dbm: float | None,
) -> list[Channels]:
    """`load_channels`, with wildcards in `files` expanded and the noise in dBm.

    `variables` maps G, h and f, or cascaded and f, to their names in the files; "none" for f is a blocked
    direct path.
    """
    names = link_names(variables)
    noise = None if noise_dbm is None else dbm_to_watts(noise_dbm)
    try:
        with warnings.catch_warnings(record=True) as caught:
            draws = load_channels(*expand(files), **names, axes=axes, conjugate=conjugate, noise_power=noise)
    except ValueError as error:
        raise ValueError(_for_parameters(str(error))) from None
    for warning in caught:
        warnings.warn(_for_parameters(str(warning.message)), warning.category, stacklevel=2)
    return draws


def show_links(channels: Channels, variables: dict[str, Any], conjugate: list[str]) -> None:
    """Show each link's size and gain, and the channel model in the files' own names."""
    names = link_names(variables)

    def term(role: str, conjugated: bool) -> str:
        """The stored array that equals this link, or its conjugate."""
        name = names["cascaded" if role == "H" else role]
        return f"conj({name})" if conjugated != (role in conjugate) else str(name)

    if "cascaded" in names:
        links = {"H (K, N, M)": ("H", channels.h.conj()[:, :, None] * channels.G)}
        reflected = f"{term('H', False)}[k, n, m]"
    else:
        links = {"G (N, M)": ("G", channels.G), "h (K, N)": ("h", channels.h)}
        reflected = f"{term('h', True)}[k, n] · {term('G', False)}[n, m]"
    links["f (K, M)"] = ("f", channels.f)
    if names["f"] is None:
        direct = ""
    elif names["f"] == LAST_ROW and "cascaded" in names:
        direct = f" + {term('H', 'f' in conjugate)}[k, last, m]"
    else:
        direct = f" + {term('f', True)}[k, m]"
    show(
        [
            {
                "link": label,
                "variable": str(names["cascaded" if role == "H" else role] or "none"),
                "shape": str(link.shape),
                "conjugated": "yes" if role in conjugate else "no",
                "mean gain (dB)": to_db(np.sum(np.abs(link) ** 2) / max(link.size, 1)),
            }
            for label, (role, link) in links.items()
        ]
    )
    model = f"Σₙ conj(φ[n]) · {reflected}{direct}"
    show({"from antenna m to user k, through the elements n (your axes may be in another order)": [model]})


def link_names(variables: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `load_channels` that name the variables."""
    names: dict[str, Any] = {"G": "G", "h": "h", "f": "f"}
    for key, name in variables.items():
        role = check.choice(
            "key of variables", "cascaded" if key == "H" else key, ["G", "h", "f", "cascaded"]
        )
        names[role] = list(map(str, name)) if isinstance(name, list) else str(name)
    if str(names["f"]).lower() == "none":
        names["f"] = None
    return names


def expand(files: list[str]) -> list[str]:
    """Expand wildcards. A pattern that matches nothing stays, to be reported as a missing file."""
    paths = []
    for name in map(os.path.expanduser, files):
        matches = [] if os.path.exists(name) else sorted(glob.glob(name))
        paths += matches or [name]
    return paths


def _for_parameters(text: str) -> str:
    """Reword the library's advice for a notebook's parameters, in which braces would need quotes."""
    text = text.replace("Pass noise_power, in watts", "Set noise_dbm")
    text = text.replace("pass f=None", "f=none")
    text = re.sub(r"\{(\d+)\}", r"(\1)", text)
    text = re.sub(r"pass (?=(G|h|f|cascaded)=')", "put in `variables`: ", text)
    return re.sub(r"with (G|h|f|cascaded)='(.*?)'", r"in `variables`, as \1=\2", text)
