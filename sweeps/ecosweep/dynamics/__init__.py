"""One parameter point's equilibria and orbits, without the compiled kernels."""
