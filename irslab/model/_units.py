"""Decibel conversions. Powers are watts and SNRs are linear unless a name says otherwise."""

from typing import Any

import numpy as np


def dbm_to_watts(dbm: Any) -> Any:
    """Watts from dBm, for a number or an array."""
    return np.power(10.0, np.subtract(dbm, 30.0) / 10)


def to_db(ratio: Any) -> Any:
    """10 log10 of a power ratio, for a number or an array; zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)
