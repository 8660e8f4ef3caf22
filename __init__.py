"""Value life insurance on a Markov chain of interest rates. Start from `phaselife.portfolio` or `phaselife.flows`."""


def __getattr__(name: str) -> str:
    """`__version__` is looked up when it is asked for, since that takes a moment."""
    if name != "__version__":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from importlib.metadata import version

    return version("phaselife")
