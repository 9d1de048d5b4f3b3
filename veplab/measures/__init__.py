"""A measure is a name, weights over the channels, and a method."""
