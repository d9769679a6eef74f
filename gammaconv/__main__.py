"""``python -m gammaconv`` is the ``gammaconv`` command."""

import sys

from gammaconv.cli import main

if __name__ == "__main__":
    sys.exit(main())
