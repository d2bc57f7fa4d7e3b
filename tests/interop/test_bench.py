"""The benchmark still runs. Its figures are not judged here."""

import re
import sys

import pytest
from harness.process import ROOT, run


@pytest.mark.parametrize(
    ("workloads", "options"),
    [("small,consume,relay,large,pingpong,idle", []), ("small", ["--tls"])],
    ids=["plain", "tls"],
)
def test_each_workload_gives_a_ratio_to_haproxy(onramp, workloads, options):
    brief = ["--onramp", onramp, "--only", workloads, "--rounds", 1, "--scale", 0.01, *options]
    output = run(sys.executable, ROOT / "bench/compare.py", *brief, seconds=300).output
    assert re.findall(r"^(\w+) +onramp .*\(\d+\.\d\dx\)", output, re.MULTILINE) == workloads.split(",")
