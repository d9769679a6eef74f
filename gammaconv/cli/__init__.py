"""The ``gammaconv`` command. It is described in docs/command-line.md."""

import sys
from collections.abc import Sequence

__all__ = ["main"]

# What a shell reports for a program ended by SIGINT.
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with the given arguments, or the program's own, and return its exit status.

    Examples
    --------
    >>> main(["--version"])
    gammaconv ...
    0
    """
    try:
        from gammaconv.cli._run import run  # Ctrl-C may come while NumPy and SciPy load.

        return run(argv)
    except (KeyboardInterrupt, ImportError) as error:
        # An extension module that is interrupted as it loads may raise ImportError instead.
        if not isinstance(error.__cause__ or error, KeyboardInterrupt):
            raise
        print("gammaconv: error: interrupted", file=sys.stderr)
        return _INTERRUPTED
