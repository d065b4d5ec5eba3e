"""Size limits, checked before any work. They lie well above real use; docs/interface.md lists them."""

from typing import TYPE_CHECKING

from irslab.model._channels import Channels
from irslab.model._scenario import Scenario

if TYPE_CHECKING:
    from irslab.solvers._forms import Forms

MAX_ELEMENTS = 1_000_000
MAX_USERS = 1_000
MAX_ANTENNAS = 4_096


def refuse_over(what: str, found: float, limit: float, alternative: str) -> None:
    if found > limit:
        raise ValueError(f"{what} is {found:,.0f}, over the limit of {limit:,.0f}. {alternative}")


def check_size(channels: Channels | Scenario, n_streams: int = 1) -> None:
    n, m, k = channels.n_elements, channels.n_antennas, channels.n_users
    group = "Group neighbouring elements into tiles that share one coefficient"
    refuse_over("The number of elements N", n, MAX_ELEMENTS, f"{group}.")
    refuse_over("The number of users K", k, MAX_USERS, "Serve the users in groups.")
    refuse_over("The number of antennas M", m, MAX_ANTENNAS, "Project G and f onto fewer antennas or beams.")
    refuse_over("N x K", n * k, 3e7, f"{group}, or serve fewer users at once.")
    refuse_over("N x K x K for downlink", n * k * n_streams, 1e8, f"{group}, or serve fewer users at once.")


def check_interference_size(forms: "Forms", alternative: str) -> None:
    """For methods that hold a row for every stream at every user, and factor their Gram matrix."""
    rows, n = forms.n_users * forms.n_streams, forms.n_elements
    if forms.n_streams > 1:
        refuse_over("N x K x K", rows * n, 3e7, f"{alternative}.")
        refuse_over("The smaller of N and K x K", min(rows, n), 2_500, f"{alternative}.")
