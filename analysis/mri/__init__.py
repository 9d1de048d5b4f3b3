"""From a T1 image to the surfaces of a head."""
