"""The library's own method, "auto": ascents to local optima from several starts, keeping the best.

`_restarts` has the loop over the starts, and the rule for their number, which depends on the kind of problem.
A `Candidate` knows whether the beams are fixed (`_fixed_beams`) or free (`_free_beams`).
A `Strategy` knows the surface (`_strategies`).

One `solve` takes this route: `auto` makes the starts; `Strategy.best_from` calls `climb` on each; a climb is
one or more calls of `Candidate.ascend`; and each of those runs one of the ascents in `core._ascents`.
A few-bit `design` has a recipe of its own in place of `climb`, which is in `FiniteStrategy`.
"""
