"""Max-min passive beamforming for intelligent reflecting surfaces.

The names in `__all__` are the public interface. Modules whose names begin with an underscore are private.
"""

from irslab import _moved as _moved
from irslab._version import __version__ as __version__
from irslab.files._channel_files import load_channels, save_channels
from irslab.files._solution_files import save_solution
from irslab.model._arrays import LinearArray, Paths, PlanarArray, channels_from_paths
from irslab.model._channels import Channels, channels_from_cascaded, estimate_channels
from irslab.model._helpers import dbm_to_watts, to_db
from irslab.model._problems import Downlink, MaxMin, Multicast, SumRate
from irslab.model._scenario import Scenario
from irslab.model._surfaces import Discrete, Ideal, Practical, States, UnitModulus
from irslab.solvers._bounds import certified_gap_db, design_bound, upper_bound
from irslab.solvers._design import design, downlink_beams, least_power, multicast_beam
from irslab.solvers._kkt import kkt
from irslab.solvers._solve import solve
from irslab.solvers.core._results import Bound, Solution
from irslab.solvers.paper._printed import PrintedAdmm
from irslab.solvers.proofs._kkt import KKTReport
from irslab.solvers.proofs._least_power import UnreachableTargets
from irslab.solvers.proofs._verify import check_certificate
from irslab.studies._results import load_results, plot, save_results, summarize
from irslab.studies._sweep import sweep
from irslab.studies._trial import Trial

__all__ = [
    "Bound",
    "Channels",
    "Discrete",
    "Downlink",
    "Ideal",
    "KKTReport",
    "LinearArray",
    "MaxMin",
    "Multicast",
    "Paths",
    "PlanarArray",
    "Practical",
    "PrintedAdmm",
    "Scenario",
    "Solution",
    "States",
    "SumRate",
    "Trial",
    "UnitModulus",
    "UnreachableTargets",
    "certified_gap_db",
    "channels_from_cascaded",
    "channels_from_paths",
    "check_certificate",
    "dbm_to_watts",
    "design",
    "design_bound",
    "downlink_beams",
    "estimate_channels",
    "kkt",
    "least_power",
    "load_channels",
    "load_results",
    "multicast_beam",
    "plot",
    "save_channels",
    "save_results",
    "save_solution",
    "solve",
    "summarize",
    "sweep",
    "to_db",
    "upper_bound",
]
