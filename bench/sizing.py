"""Works out a million connections from a run's figures. docs/performance.md states the assumptions."""

from results import Run, number

CONNECTIONS = 1_000_000
REPLICAS = 20
# Two replicas may be away, and the others take their clients.
MOST = -(-CONNECTIONS // (REPLICAS - 2))
SECONDS_BETWEEN_MESSAGES = 10
BUFFERED_MIB = 1024


def sizing_rows(run: Run) -> list[list[str]]:
    def measured(part: str, figure: str, index: int = 0) -> float:
        return run.find(part, figure)[index].measured

    plain = max(measured("idle", "kib_per_link"), measured("connections", "kib_per_used_connection"))
    tls = plain + measured("idle-tls", "kib_per_link") - measured("idle", "kib_per_link")
    kernel = 2 * measured("connections", "kernel_kib_per_socket")
    fixed = run.find("routes", "start_mib")[0].base + BUFFERED_MIB
    message_us = [measured("sparse", "cpu_us", index) for index in (0, 1)]
    connect_us = [measured("connect", "cpu_us", index) for index in (0, 1)]

    def mib(kib: float) -> float:
        return kib * MOST / 1024

    rows = {
        "The gateway's KiB per connection": [plain, tls],
        "The kernel's KiB for its two sockets": [kernel, kernel],
        f"MiB for {MOST:,} idle connections": [mib(kib + kernel) for kib in (plain, tls)],
        "MiB with the process, and `total_buffered_bytes` full": [
            mib(k + kernel) + fixed for k in (plain, tls)
        ],
        f"Cores, if each client sends a message every {SECONDS_BETWEEN_MESSAGES} s": [
            us / 1e6 * MOST / SECONDS_BETWEEN_MESSAGES for us in message_us
        ],
        "Core-seconds, if all of them connect at once": [us / 1e6 * MOST for us in connect_us],
    }
    return [[label, *map(number, values)] for label, values in rows.items()]
