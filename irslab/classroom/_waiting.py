"""One line that explains the first compilation, in a lesson, an explorer or a command."""

from irslab.solvers.kernels._compiling import listeners

NOTICE = "Compiling irslab's solvers, for a few seconds each kind."
ONCE = f"{NOTICE} This happens once; `irslab compile` does them all."
NOT_KEPT = f"{NOTICE} They cannot be kept: set NUMBA_CACHE_DIR to a folder that you can write."


def notice(can_keep: bool) -> str:
    return ONCE if can_keep else NOT_KEPT


class _SayOnce:
    said = False

    def __call__(self, can_keep: bool) -> None:
        if not self.said:
            self.said = True
            print(notice(can_keep), flush=True)


_SAY_ONCE = _SayOnce()


def explain_waits() -> None:
    """From now on, this process says so when it first compiles."""
    if _SAY_ONCE not in listeners:
        listeners.append(_SAY_ONCE)
