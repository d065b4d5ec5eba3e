"""Many runs: Monte Carlo sweeps, their checkpoints, workers and results.

Start with `_sweep.py`, which drives the rest:

    _trial.py       what a method is given
    _methods.py     the built-in methods
    _scores.py      how a method's answer becomes a record
    _workers.py     where the methods run
    _checkpoint.py  finished runs on disk; `_replay.py` decides whether they may be kept
    _results.py     the dataset, its summary and its files; `_figure.py` draws it
    _joining.py     several files of results as one; `_dimensions.py` says where their settings go
"""
