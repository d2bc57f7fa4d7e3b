"""The workloads, each run through one proxy between two `amqpload` processes."""

import json
import os
import shlex
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from processes import LOAD_CORE, PROXY_CORE, cpu_seconds, free_port, pinned, resident_kib, serving

SCOPE = "bench.example"
ADDRESS = f"/({SCOPE})/q"

Figures = dict[str, float]


@dataclass(frozen=True)
class Workload:
    mode: Literal["send", "recv", "relay", "hold"]
    # Messages; for "hold", connections.
    count: int
    body_bytes: int = 100
    in_flight: int = 1000


WORKLOADS = {
    "small": Workload("send", 400_000),
    "consume": Workload("recv", 400_000),
    "relay": Workload("relay", 400_000),
    "large": Workload("send", 10_000, body_bytes=65_536, in_flight=100),
    "pingpong": Workload("send", 5_000, in_flight=1),
    "idle": Workload("hold", 2_000),
}


def measure(load: Path, proxy_command: str, workload: Workload) -> Figures:
    upstream = free_port()
    with serving(pinned(LOAD_CORE, [load, "sink", upstream, workload.body_bytes]), upstream):
        listen = free_port()
        proxy = pinned(PROXY_CORE, shlex.split(proxy_command.format(listen=listen, upstream=upstream)))
        with serving(proxy, listen, {**os.environ, "LISTEN": str(listen), "UPSTREAM": str(upstream)}) as pid:
            client = pinned(LOAD_CORE, [load, *_arguments(workload, listen)])
            return (_idle if workload.mode == "hold" else _traffic)(client, pid, workload)


def _arguments(workload: Workload, port: int) -> list[object]:
    sending = [workload.count, workload.body_bytes, workload.in_flight]
    match workload.mode:
        case "send":
            return ["send", port, ADDRESS, *sending]
        case "relay":
            return ["send", port, "-", *sending, ADDRESS]
        case "recv":
            return ["recv", port, ADDRESS, workload.count, workload.in_flight]
        case "hold":
            return ["hold", port, ADDRESS, workload.count]


def _traffic(client: list[str], pid: int, workload: Workload) -> Figures:
    before = cpu_seconds(pid)
    result: Figures = json.loads(subprocess.check_output(client))
    figures = {
        "cpu_us_per_msg": (cpu_seconds(pid) - before) / workload.count * 1e6,
        "msgs_per_s": workload.count / result.pop("seconds"),
    }
    # With more in flight, a round trip measures only the queue.
    return figures | (result if workload.in_flight == 1 else {})


def _idle(client: list[str], pid: int, workload: Workload) -> Figures:
    before = resident_kib(pid)
    with subprocess.Popen(client, stdout=subprocess.PIPE) as holder:
        try:
            if not holder.stdout or not holder.stdout.readline():
                raise SystemExit("the idle connections did not all attach")
            time.sleep(1)
            grown = resident_kib(pid) - before
            return {"kib_per_connection": grown / workload.count, "start_mib": before / 1024}
        finally:
            holder.kill()
