"""From a JAX function of one job to machine code for many: vector code on a CPU, and PTX on a GPU."""
