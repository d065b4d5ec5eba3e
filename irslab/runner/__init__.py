"""Finding a notebook, checking its parameters, and executing it in batch."""
