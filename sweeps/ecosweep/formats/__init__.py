"""From what people write (TOML, point tables, XPPAUT files, JAX functions) to checked data. Internal."""
