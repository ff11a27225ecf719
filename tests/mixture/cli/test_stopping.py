"""A run that is stopped or killed is quiet, and leaves nothing in the next one's way."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import mixture
from mixture.cli import main
from ssanova.core import atomic

LINE = ["m.csv", "-f", "y ~ s(time) + (1|gene)", "-K", "1", "--out", "out"]
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(mixture.MFDAResults, "report", lambda *args, **options: None)
    monkeypatch.setattr(mixture.MFDAResults, "save_figures", lambda *args, **options: [])
    pd.DataFrame(np.random.default_rng(0).normal(size=(8, 4))).to_csv("m.csv", index_label="gene")


def test_ctrl_c_while_the_libraries_load_leaves_no_traceback():
    script = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def hook(event, given):\n"
        "    if event == 'import' and given[0] == 'numpy':\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(hook)\n"
        "from mixture.cli import main\n"
        "sys.exit(main(['--example']))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "mfda: interrupted\n")


def test_a_run_that_is_told_to_end_while_writing_removes_its_files(monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears signals")
    monkeypatch.setattr(mixture.MFDAResults, "save", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert main(LINE) == 143
    assert not [name for name in os.listdir("out") if name.endswith((".tmp", ".csv"))]
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_the_next_run_removes_what_a_killed_one_left_and_nothing_else():
    os.mkdir("out")
    unfinished = [atomic(f"out/{name}") for name in ("labels.csv", "report.html", "mine.zip")]
    *_, other = [each.__enter__() for each in unfinished]
    assert main(LINE) == 0
    assert [name for name in os.listdir("out") if name.endswith(".tmp")] == [other.name]
