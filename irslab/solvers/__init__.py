"""How it is optimised. A solver never plots, prints or reads a file."""
