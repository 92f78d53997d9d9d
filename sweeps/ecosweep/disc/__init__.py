"""The boundary-value problem of the half-protected habitat: its solvers, and its kind of study."""
