"""Measures AMQP 1.0 proxies side by side: the proxy alone on one core, Proton endpoints on another.

HAProxy in TCP mode always runs too. It parses nothing, so it is the floor for a proxy's cost,
and each figure is also given as a multiple of HAProxy's. Figures are medians of the rounds.
"""

import argparse
import dataclasses
import json
import os
import resource
import shlex
import statistics
import subprocess
import tempfile
from pathlib import Path

from workloads import SCOPE, WORKLOADS, Figures, Workload, measure

FLOOR = "haproxy"
HAPROXY_CONFIG = """global
  nbthread 1
  maxconn 4000
  tune.bufsize 65536
listen amqp
  mode tcp
  timeout connect 5s
  timeout client 5m
  timeout server 5m
  bind "127.0.0.1:$LISTEN" {tls}
  server sink "127.0.0.1:$UPSTREAM"
"""


def main() -> None:
    args = parse_arguments()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))

    results = {}
    with tempfile.TemporaryDirectory() as folder:
        load = build_load(Path(folder))
        pem = enable_tls(Path(folder)) if args.tls else None
        proxies = {FLOOR: haproxy_command(Path(folder), pem)} | dict(args.proxy)
        if args.onramp:
            proxies["onramp"] = onramp_command(args.onramp, pem)
        for name in args.only:
            workload = dataclasses.replace(
                WORKLOADS[name], count=max(1, int(WORKLOADS[name].count * args.scale))
            )
            results[name] = medians(load, proxies, workload, args.rounds)
            if not args.json:
                print_rows(name, results[name])
    if args.json:
        print(json.dumps(results))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--onramp", metavar="BINARY", help="the gateway to measure")
    parser.add_argument(
        "--proxy",
        action="append",
        default=[],
        type=named_command,
        metavar="NAME=COMMAND",
        help="another proxy; {listen} and {upstream}, or $LISTEN and $UPSTREAM, are its loopback ports",
    )
    parser.add_argument("--only", type=workload_names, default=list(WORKLOADS), metavar=",".join(WORKLOADS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies messages and connections")
    parser.add_argument("--tls", action="store_true", help="encrypt the client's side; $PEM has key and cert")
    parser.add_argument("--json", action="store_true")
    return parser.parse_args()


def named_command(text: str) -> tuple[str, str]:
    name, command = text.split("=", 1)
    return name, command


def workload_names(text: str) -> list[str]:
    names = text.split(",")
    if unknown := set(names) - set(WORKLOADS):
        raise argparse.ArgumentTypeError(f"no such workload: {', '.join(sorted(unknown))}")
    return names


def build_load(folder: Path) -> Path:
    load = folder / "amqpload"
    subprocess.check_call(["cc", "-O2", Path(__file__).with_name("amqpload.c"), "-o", load, "-lqpid-proton"])
    return load


def enable_tls(folder: Path) -> Path:
    pem = folder / "gateway.pem"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost"
    subprocess.run([*request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    os.environ.update(AMQPLOAD_TLS="1", PEM=str(pem))
    return pem


def haproxy_command(folder: Path, pem: Path | None) -> str:
    config = folder / "haproxy.cfg"
    config.write_text(HAPROXY_CONFIG.format(tls=f"ssl crt {pem}" if pem else ""))
    return f"haproxy -db -f {config}"


def onramp_command(binary: str, pem: Path | None) -> str:
    listener = f"--tls-cert {pem} --tls-key {pem} --listen amqps" if pem else "--listen amqp"
    route = f"--route {SCOPE}=amqp://127.0.0.1:{{upstream}}"
    return f"{shlex.quote(binary)} run {listener}://127.0.0.1:{{listen}} {route}"


def medians(load: Path, proxies: dict[str, str], workload: Workload, rounds: int) -> dict[str, Figures]:
    # The proxies take turns, so that a noisy minute falls on all of them.
    runs = [
        {name: measure(load, command, workload) for name, command in proxies.items()} for _ in range(rounds)
    ]
    return {
        name: {key: statistics.median(run[name][key] for run in runs) for key in figures}
        for name, figures in runs[0].items()
    }


def print_rows(workload: str, rows: dict[str, Figures]) -> None:
    for name, figures in rows.items():
        cells = []
        for key, value in figures.items():
            floor = rows[FLOOR][key]
            ratio = f" ({value / floor:.2f}x)" if name != FLOOR and floor > 0 else ""
            cells.append(f"{key}={value:,.2f}{ratio}")
        print(f"{workload:9} {name:12}", "  ".join(cells), flush=True)


if __name__ == "__main__":
    main()
