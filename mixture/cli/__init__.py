"""The command ``mfda``.

``arguments`` reads the command line, and ``inputs`` makes a long table of the files. If there is no
formula, ``proposal`` chooses the flags, from what ``design`` and ``scale`` make of the samples and
the values. ``preparation`` does what the flags ask for before the fit, ``outputs`` fills the
folder, and ``console`` speaks, with the remedies reworded by ``remedies``.
"""

from mixture.cli.command import main
