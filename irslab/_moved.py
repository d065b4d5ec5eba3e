"""Where earlier releases kept their classes. A pickle names each class's module, so those must import."""

import sys
from importlib import import_module

_NOW_IN = {
    "irslab.model._objectives": "irslab.model._problems",
    "irslab.model._paths": "irslab.model._arrays",
    "irslab.solvers._results": "irslab.solvers.core._results",
    "irslab.solvers.paper._beams": "irslab.solvers._design",
    "irslab.studies._build": "irslab.studies._checkpoint",  # where every release asks a Dask worker's build
    "irslab.studies._plot": "irslab.studies._results",
    "irslab.studies._question": "irslab.studies._trial",
}

sys.modules.update({old: import_module(new) for old, new in _NOW_IN.items()})
