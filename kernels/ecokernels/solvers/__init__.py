"""Dense linear algebra for one matrix, in loops that the back end runs in lanes."""
