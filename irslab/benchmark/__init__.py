"""Peers and timers for the speed notebook. A peer is another way to solve one of the library's problems."""
