import contextlib

import pytest
from jupyter_client.manager import start_new_kernel
from notebook_runs import Live

from irslab.runner import _notebooks as notebooks


@pytest.fixture
def live(tmp_path):
    with contextlib.ExitStack() as stack:

        def start(source):
            manager, client = start_new_kernel(startup_timeout=600, cwd=tmp_path)
            stack.callback(manager.shutdown_kernel, now=True)
            stack.callback(client.stop_channels)
            return Live(client, notebooks.find(str(source)))

        yield start
