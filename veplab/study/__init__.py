"""Many people: running a batch side by side, and what its people say together."""
