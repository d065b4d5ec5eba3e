"""The compiled inner loops, as ordinary numba functions that call each other by name.

To step through them in a debugger, set the environment variable NUMBA_DISABLE_JIT=1. They then run as Python.

`core._data` has the table of notation. There are three more conventions:

- An array of the type `Split` holds complex numbers: `a[0]` is its real part and `a[1]` its imaginary part.
  The processor can then work on several elements at once, which is what makes the loops fast.
- `dY` is the gradient of the loss in `Y`. A function whose name ends in `_back` applies the chain rule
  backwards through the function of the same name.
- Compiled code does not notice Ctrl-C. So a long loop returns after a bounded amount of work, and its
  caller in Python calls it again.
"""
