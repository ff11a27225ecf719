"""The scripts of ports.R, ported. What R gave as functions or matrices is written out here."""

import warnings
from functools import cache

import numpy as np
from scipy.spatial.distance import cdist

import ssanova
from tests.reference.recorded import _read, table

_RECORDED = _read("ports.json.gz")
CASES, PLAIN = _RECORDED["fits"], _RECORDED["plain"]


def cubic_in_gss_form(x):
    """The cubic spline's two parts, as the makers of gss's type "custom"."""

    def k1(x, ends):
        return (x - ends[0]) / (ends[1] - ends[0]) - 0.5

    def kernel(x, y, ends, outer):
        x, y = k1(x, ends), k1(y, ends)
        lag = np.abs(x[:, None] - y) - 0.5
        return np.outer(x**2 - 1 / 12, y**2 - 1 / 12) / 4 - (lag**4 - lag**2 / 2 + 7 / 240) / 24

    return {
        "nphi": 1,
        "mkphi": lambda ends: {"fun": lambda x, nu, ends: k1(x, ends), "env": ends},
        "mkrk": lambda ends: {"fun": kernel, "env": ends},
        "env": np.array([x.min(), x.max()]) + np.array([-0.05, 0.05]) * np.ptp(x),
    }


def thin_plate(mesh):
    """The radial function with the planes over the mesh taken out, and those planes."""
    triangle = np.linalg.qr(np.insert(mesh, 0, 1, axis=1) / np.sqrt(len(mesh)))[1]

    def planes(x):
        return np.insert(x, 0, 1, axis=1) @ np.linalg.inv(triangle)

    def radial(x, y):
        square = cdist(x, y, "sqeuclidean")
        return square * np.log(square + 1e-300)

    def kernel(x, y):
        left, right = (planes(each) @ planes(mesh).T / len(mesh) for each in (x, y))
        across = radial(x, y) - left @ radial(mesh, y)
        return across - (radial(x, mesh) - left @ radial(mesh, mesh)) @ right.T

    return {"kernel": kernel, "null_space": lambda x: planes(x)[:, 1:]}


_OBJECTS = {
    "help_plane_custom": lambda data: {"type": {"b": ("custom", cubic_in_gss_form(data["b"]))}},
    "help_space_custom": lambda data: {"type": {"m": ("custom", thin_plate(np.stack(data["m"])))}},
    "help_known": lambda data: {"cov": ("known", np.eye(len(data)))},
    "offset": lambda data: {"offset": data["extra"].to_numpy()},
    "own_z": lambda data: {
        "random": {
            "z": np.stack(data["extra"]),
            "sigma": {"fun": lambda zeta, env: np.diag(10 ** -zeta[env]), "env": [0, 1] * 4},
            "init": [0, 0],
        }
    },
}


def arguments(name, rows=slice(None)):
    case = CASES[name]
    given = {key.replace(".", "_"): value for key, value in dict(case["arguments"]).items()}
    knots = {"id_basis": case["knots"]} if "knots" in case else {}
    return given | knots | (_OBJECTS[name](table(case)[rows]) if name in _OBJECTS else {})


@cache
def ported(name):
    case = CASES[name]
    with warnings.catch_warnings(action="ignore"):
        return getattr(ssanova, case["fitter"])(
            case["formula"], data=table(case), **arguments(name)
        )


def new_rows(name):
    rows = table(CASES[name]).iloc[CASES[name]["at"]]
    return rows.rename(columns={"extra": "offset"}) if name == "offset" else rows
