import os

for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":  # test processes already fill the cores
    os.environ.setdefault(variable, "1")

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
