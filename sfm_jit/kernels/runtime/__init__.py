"""How kernels are compiled, cached and threaded, and the helpers that all of them use."""
