"""Size limits, checked before any work. They lie well above real use; docs/limits.md lists them."""

from functools import lru_cache

from irslab.model._channels import Channels
from irslab.model._checks import MAX_ANTENNAS, MAX_ELEMENTS, MAX_ENTRIES, MAX_USERS, TILE, refuse_over
from irslab.model._scenario import Scenario

Network = Channels | Scenario  # only its sizes are read

MAX_PRODUCTS = 1e8  # in one gradient, which then takes a tenth of a second
_MAX_GRAM_SIDE = 2_500  # of a matrix that is factored at every step
_MAX_JOINT_DOWNLINK_USERS = 300  # each gradient inverts a K x K matrix
_MAX_JOINT_DOWNLINK_PRODUCTS = 3e8
_MAX_JOINT_BOUND_ANTENNAS = 1_024  # each certificate takes some tens of M x M eigenvalue problems

_TILE_OR_SPLIT = f"{TILE[:-1]}, or serve fewer users at once."


def check_size(channels: Network, mode: str = "multicast") -> None:
    """The limits of every solver for fixed beams. Downlink has one stream per user."""
    n_streams = channels.n_users if mode == "downlink" else 1
    check_sizes(channels.n_elements, channels.n_antennas, channels.n_users, n_streams)


@lru_cache  # every solve asks, and usually about the same sizes
def check_sizes(n: int, m: int, k: int, n_streams: int) -> None:
    refuse_over("The number of elements N", n, MAX_ELEMENTS, TILE)
    refuse_over("The number of users K", k, MAX_USERS, "Serve the users in groups.")
    refuse_over("The number of antennas M", m, MAX_ANTENNAS, "Project G and f onto fewer antennas or beams.")
    refuse_over("N x K", n * k, MAX_ENTRIES, _TILE_OR_SPLIT)
    refuse_over("N x K x K for downlink", n * k * n_streams, MAX_PRODUCTS, _TILE_OR_SPLIT)


def check_rows(name: str, n_rows: int, n_elements: int, alternative: str) -> None:
    """For methods that hold so many rows of N entries, and factor their Gram matrix."""
    refuse_over(f"N x {name}", n_rows * n_elements, MAX_ENTRIES, alternative)
    refuse_over(f"The smaller of N and {name}", min(n_rows, n_elements), _MAX_GRAM_SIDE, alternative)


def check_interference_size(n_elements: int, n_streams: int, alternative: str) -> None:
    """For methods that hold a row for every stream at every user."""
    if n_streams > 1:
        check_rows("K x K", n_streams**2, n_elements, alternative)


def check_joint_size(channels: Network, mode: str) -> None:
    check_size(channels)
    n, m, k = channels.n_elements, channels.n_antennas, channels.n_users
    refuse_over("N x M for joint design", n * m, MAX_ENTRIES, "Use method='alternating'.")
    if mode == "downlink":
        job = "for joint downlink design"
        refuse_over(f"K {job}", k, _MAX_JOINT_DOWNLINK_USERS, "Serve the users in groups.")
        refuse_over(f"N x M x K {job}", n * m * k, _MAX_JOINT_DOWNLINK_PRODUCTS, "Use fewer antennas.")


def signed_weights_fit(n_elements: int, n_streams: int) -> bool:
    """Whether a downlink certificate may have negative element weights, each of which takes a row."""
    return n_elements <= _MAX_GRAM_SIDE and n_elements * n_streams**2 <= MAX_ENTRIES


def check_joint_bound_size(channels: Network, mode: str) -> None:
    check_size(channels)
    n, m, k = channels.n_elements, channels.n_antennas, channels.n_users
    advice = "Bound a smaller system, or fixed beams by upper_bound."
    refuse_over("N x M for design_bound", n * m, MAX_ENTRIES, advice)
    refuse_over("M for design_bound", m, _MAX_JOINT_BOUND_ANTENNAS, advice)
    if mode == "downlink":
        job = "for a downlink design_bound"
        refuse_over(f"K {job}", k, _MAX_JOINT_DOWNLINK_USERS, advice)
        check_rows(f"M x K {job}", m * k, n, advice)
