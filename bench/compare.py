"""Measures the gateway beside HAProxy and beside itself. docs/performance.md has the method."""

import argparse
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import measure
from parts import Row, parts
from processes import CORES, Spoiled, kib_in
from proxies import Kit
from results import Result, Run

SPARE_DESCRIPTORS = 500
LINE = "{:15}{:70}{:>9}{:>9}{:>9}  {:15}{}"


def main() -> None:
    args = parse_arguments()
    chosen = {name: rows for name, rows in parts(args.scale).items() if name in args.only}
    raise_descriptor_limit(max(row.measured.connections for rows in chosen.values() for row in rows))
    began = time.monotonic()
    results: list[Result] = []
    with tempfile.TemporaryDirectory() as folder:
        kit = Kit(args.onramp, build_load(Path(folder)), make_certificate(Path(folder)), Path(folder))
        run = Run(describe_setting(kit, args.rounds), args.scale, results)
        print(run.setting)
        print(LINE.format("part", "figure", "base", "measured", "ratio", "in rounds", "target"))
        spoiled = [
            name for name, rows in chosen.items() if not run_part(kit, name, rows, args.rounds, results)
        ]
    if args.json:
        run.save(args.json)
    missed = [result.part for result in results if not result.is_met]
    print(f"Took {time.monotonic() - began:.0f} s. Targets missed: {', '.join(missed) or 'none'}.")
    if spoiled:
        sys.exit(f"error: not measured: {', '.join(spoiled)}")


def parse_arguments() -> argparse.Namespace:
    names = list(parts(1))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--onramp", metavar="BINARY", type=Path, required=True, help="the gateway to measure")
    parser.add_argument("--only", metavar="PART,...", default=",".join(names), help=", ".join(names))
    parser.add_argument("--rounds", type=int, default=3, help="figures are their medians (default: 3)")
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks every count, such as by 0.01")
    parser.add_argument("--json", metavar="FILE", type=Path, help="keeps the results, for bench/publish.py")
    args = parser.parse_args()
    args.only = args.only.split(",")
    args.onramp = args.onramp.resolve()
    if unknown := set(args.only) - set(names):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    if not 0 < args.scale <= 1 or args.rounds < 1:
        parser.error("--scale must be above 0 and at most 1, and --rounds at least 1")
    if not args.onramp.is_file():
        parser.error(f"no such file: {args.onramp}")
    if args.json and not os.access(args.json.parent, os.W_OK):
        parser.error(f"cannot write {args.json}")
    return args


def raise_descriptor_limit(connections: int) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < (needed := max(2 * connections, 8000) + SPARE_DESCRIPTORS):
        sys.exit(f"error: these parts need {needed} file descriptors, and the hard limit is {most}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def build_load(folder: Path) -> Path:
    load = folder / "amqpload"
    sources = Path(__file__).with_name("load").glob("*.c")
    subprocess.check_call(["cc", "-O2", *sources, "-o", load, "-lqpid-proton"])
    return load


def make_certificate(folder: Path) -> Path:
    pem = folder / "gateway.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    return pem


def describe_setting(kit: Kit, rounds: int) -> str:
    processor = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", processor)
    cores = f"{len(CORES)} {'virtual ' if ' hypervisor' in processor else ''}cores"
    memory = kib_in(Path("/proc/meminfo"), "MemTotal") / 2**20
    onramp = subprocess.check_output([kit.onramp, "--version"], text=True).strip()
    haproxy = re.findall(r"\d[\d.]+", subprocess.check_output(["haproxy", "-v"], text=True))[0]
    return (
        f"{model[1] if model else platform.machine()}, {cores}, {memory:.0f} GiB, "
        f"Linux {platform.release().split('-')[0]}; {onramp}, HAProxy {haproxy}. "
        f"Rounds: {rounds}. Load average at the start: {os.getloadavg()[0]:.1f}."
    )


def run_part(kit: Kit, name: str, rows: list[Row], rounds: int, results: list[Result]) -> bool:
    trials = dict.fromkeys(trial for row in rows for trial in (row.base, row.measured))
    try:
        # The trials take turns, so that a noisy minute falls on all of them.
        figures = [{trial: measure(kit, trial) for trial in trials} for _ in range(rounds)]
    except Spoiled as error:
        print(f"{name}: {error}", *getattr(error, "__notes__", []), sep="\n", file=sys.stderr)
        return False
    for row in rows:
        base = [each[row.base][row.base_figure or row.figure] for each in figures]
        measured = [each[row.measured][row.figure] for each in figures]
        result = Result(name, row.section, row.label, row.figure, row.most_times, row.most, base, measured)
        results.append(result)
        print(LINE.format(name, row.label, *result.cells()).rstrip(), flush=True)
    return True


if __name__ == "__main__":
    main()
