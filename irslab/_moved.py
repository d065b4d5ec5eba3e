"""Where earlier releases kept their classes. A pickle names each class by its module, which must import."""

import sys
from importlib import import_module

_NOW_IN = {
    "irslab.model._objectives": "irslab.model._problems",
    "irslab.model._paths": "irslab.model._arrays",
    "irslab.solvers._results": "irslab.solvers.core._results",
}

sys.modules.update({old: import_module(new) for old, new in _NOW_IN.items()})
