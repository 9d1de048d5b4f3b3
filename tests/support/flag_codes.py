"""The codes of flags, whether objects or JSON."""


def codes(flags):
    return {flag["code"] if isinstance(flag, dict) else flag.code for flag in flags}


def texts(flags, code):
    """The sentences of those with one code, for a test of a name or a number in them."""
    every = (flag if isinstance(flag, dict) else vars(flag) for flag in flags)
    return " ".join(flag["text"] for flag in every if flag["code"] == code)
