"""Run every study, each in a process of its own. Those that compare with R need it installed."""

import subprocess
import sys

STUDIES = [
    "speed",
    "curves",
    "scale",
    "earlier",
    "reading",
    "limits",
    "gssanova",
    "densities",
    "sizes",
    "clusters",
    "samples",
    "real",
    "errors",
    "counts",
    "scores",
    "posterior",
    "cohorts",
    "repeated",
    "timing",
    "bands",
    "report",
    "responders",
    "screening",
]

failed = []
for study in sys.argv[1:] or STUDIES:
    print(f"\n## {study}", flush=True)
    if subprocess.run([sys.executable, "-m", f"benchmarks.{study}"]).returncode:
        failed.append(study)
if failed:
    sys.exit(f"These studies failed: {', '.join(failed)}")
