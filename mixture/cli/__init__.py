"""The command ``mfda``.

``arguments`` reads the command line, ``inputs`` and ``libraries`` make a long table of the files,
``outputs`` fills the folder, and ``console`` speaks, with the remedies reworded by ``remedies``.
"""

from mixture.cli.command import main
