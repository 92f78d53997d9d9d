"""A file or a function becomes plain tables. Nothing here knows a Model or a Study."""
