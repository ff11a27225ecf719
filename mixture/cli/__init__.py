"""The command ``mfda``.

``arguments`` reads the command line, and ``inputs`` makes a long table of the files. If there is no
formula, ``proposal`` chooses the flags, from what ``shapes``, ``design`` and ``values`` make of the
table, the samples and the response. ``preparation`` does what the flags ask for before the fit,
``outputs`` fills the folder, and ``console`` speaks, with the remedies reworded by ``remedies``.
"""

from collections.abc import Sequence

from mixture.cli import signals


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, by default on the process's own arguments, and return its exit status."""
    return signals.run_until_stopped(_load, argv)


def _load() -> signals.Command:
    from mixture.cli.command import main

    return main
