"""``python -m mixture`` is the command ``mfda``."""

import sys

from mixture.cli import main

if __name__ == "__main__":
    sys.exit(main())
