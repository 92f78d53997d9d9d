"""What a user is told about bad input: errors, the keys that they name, and the limits."""
