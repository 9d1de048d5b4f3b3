"""Fewer instants, where solving or drawing them all would take too long."""


def evenly_spaced(count: int, most: int, including: int) -> slice:
    """No more than `most` of `count` items, with the one at index `including` among them."""
    step = -(-count // most)
    return slice(including % step, None, step)
