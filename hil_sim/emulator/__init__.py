"""The reference firmware's very binary, running in simavr behind a pty."""
