"""Lesson 17 recovers known slopes, and its sentences follow them."""

import numpy as np
import pandas as pd
from helpers import close_to

# In place of the timers: each job takes N^p seconds an iteration, and SCS needs N iterations.
POWER_LAWS = """
def power_law(power, growth):
    def timer(problem):
        n = problem.channels.n_elements
        return float(n) ** (power + growth), 2.0 * n**growth
    return timer

time_set_up, time_step, time_woodbury = power_law(3, 0), power_law(2.5, 0), power_law(0.5, 0)
time_clarabel, time_scs, time_low_rank = power_law(6, 0), power_law(3, 1), power_law(1, 0)
"""


def test_the_slopes_and_their_explanations_follow_the_times(live, tmp_path):
    notebook = live("complexity")
    notebook.cells.insert(notebook.index("JOBS = "), POWER_LAWS)
    said = notebook.run_all()
    slopes = pd.read_csv(*tmp_path.glob("outputs/*/slopes.csv"))
    assert slopes["whole job"].tolist() == close_to([3, 2.5, 0.5, 6, 4, 1])
    assert said.count("They agree.") == 4
    assert "2.5, and the count gives 2. The usual cause is that its arrays outgrow" in said
    assert "0.5, and the count gives 1. The usual cause is that the fixed cost" in said
    assert said.count("the whole run has the slope") == 1 and "from 16 to 32 over these sizes" in said


def test_only_the_update_of_phi_joins_the_users_and_the_elements(live, tmp_path):
    notebook = live("complexity")
    notebook.execute(notebook.cells[0], notebook.cells[1], notebook.cells[notebook.index("def dependence")])
    notebook.execute(
        'np.savez("found", copies=dependence("update_copies", "uv", "xy"), '
        'variables=dependence("update_variables", "xy", ["phi"]))'
    )
    with np.load(tmp_path / "found.npz") as found:
        assert np.array_equal(found["copies"], np.eye(11)) and found["variables"].all()


def test_sizes_that_give_no_slope_are_explained(live):
    notebook = live("complexity")
    notebook.change(element_counts=[200], n_draws=1)
    said = notebook.run_all()
    assert "A slope needs two sizes" in said and "measured slope is" not in said and "whole job" in said
