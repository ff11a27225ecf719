"""Past a stated limit there is a refusal that names it, before any long work."""

import numpy as np
import pandas as pd
import pytest

from mixture import mfda
from mixture.cli import main
from ssanova import SSANOVA, DataError, FormulaError, ssanova
from ssanova.design import memory
from ssanova.formula import model_frame, parse


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.integers(0, 5, (60, 1001))).add_prefix("x")
    factors = pd.DataFrame(rng.choice(["a", "b"], (60, 30))).add_prefix("g")
    own = pd.DataFrame({"y": rng.normal(size=60), "id": np.arange(60) % 10})
    return pd.concat([own, factors, numbers], axis=1)


def joined(operator, prefix, count):
    return operator.join(f"{prefix}{i}" for i in range(count))


TOO_LARGE = {
    "brackets": ("(" * 5000 + "x0" + ")" * 5000, "200 levels"),
    "calls": ("log(" * 300 + "x0" + ")" * 300, "200 levels"),
    "signs": ("-" * 5000 + "x0", "200 levels"),
    "powers": ("x0" + "^1" * 5000, "200 levels"),
    "a calculation": (f"I({joined('+', 'x', 1000)})", "200 levels"),
    "length": ("x0" + "+x0" * 100_000, "20,000 names"),
    "smooths crossed": (joined(":", "x", 12), "4,095 penalised blocks.* limit is 200"),
    "smooths and their margins": (joined("*", "x", 6), "665 penalised blocks.* limit is 200"),
    "smooths added": (joined("+", "x", 900), "limit is 200"),
    "factors crossed": (joined(":", "g", 30), "limit of 2,000"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_a_formula_past_a_limit_is_refused(data, case):
    terms, limit = TOO_LARGE[case]
    with pytest.raises(FormulaError, match=limit):
        SSANOVA(f"y ~ {terms}", data)


@pytest.mark.parametrize("case", ["brackets", "powers", "smooths crossed"])
def test_the_command_names_the_limit_too(data, case, tmp_path, capsys):
    data.loc[:, :"x99"].to_csv(tmp_path / "long.csv", index=False)
    formula = f"y ~ {TOO_LARGE[case][0]} + (1|id)"
    assert main([str(tmp_path / "long.csv"), "-f", formula, "-K", "2"]) == 2
    assert "limit is 200" in capsys.readouterr().err


def test_a_formula_just_within_the_limits_is_read(data):
    assert len(parse(f"y ~ {joined('+', 'x', 1000)}", data).terms) == 1000
    deep, long = "abs(" * 198 + "x0" + ")" * 198, f"I({joined('+', 'x', 190)})"
    values = model_frame(parse(f"y ~ {deep} + {long}", data), data).values
    np.testing.assert_array_equal(values.iloc[:, 0], data.x0)
    np.testing.assert_array_equal(values.iloc[:, 1], data.loc[:, "x0":"x189"].sum(axis=1))


def test_too_many_columns_are_refused_whatever_the_memory():
    rows = np.arange(24_000)
    table = {"y": np.sin(rows), "a": rows // 2, "b": (rows + 1) // 2 % 12_000}
    with pytest.raises(DataError, match=r"12,001 columns \(12,000 .* limit is 10,000"):
        ssanova("y ~ 1 + (1|a) + (1|b)", table)


def test_a_cap_on_the_process_counts_as_its_memory(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda which: (2**28, resource.RLIM_INFINITY))
    assert memory.memory_size() == 2**28


def test_too_many_clusters_are_told_the_most(data, tmp_path, capsys):
    with pytest.raises(DataError, match="limit of 10,000 values"):
        mfda("y ~ x0 + (1|id)", data, range(1, 10**12))
    data[["y", "x0", "id"]].to_csv(tmp_path / "long.csv", index=False)
    command = [str(tmp_path / "long.csv"), "-f", "y ~ x0 + (1|id)", "-K"]
    assert main([*command, "100000"]) == 2
    assert "at most 10" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        main([*command, "2:1000000000"])
    assert "limit of 10,000 values" in capsys.readouterr().err
