"""Handing the course out to students, and marking the notebooks that they hand in."""
