"""No outcome is false, while gateway and broker are killed and the network is cut."""

import json
import sys
from pathlib import Path

from endurance.network import new_namespace
from harness.process import run


def test_every_accepted_message_is_in_the_queue(onramp, numbered, tmp_path, long, report):
    namespace, enter = new_namespace()
    messages, rate, rounds = (1_000_000, 6000, 4) if long else (6000, 2000, 1)
    trial = {"onramp": onramp, "numbered": numbered, "folder": tmp_path, "namespace": namespace}
    trial |= {"messages": messages, "rate": rate, "rounds": rounds}
    command = [*enter, sys.executable, "-m", "endurance.faults", json.dumps(trial, default=str)]
    result = json.loads(run(*command, cwd=Path(__file__).parent, seconds=3600 if long else 600).output)
    report(result)

    queues = result["queues"].values()
    assert sum(queue["outcomes"]["accepted"] for queue in queues) >= messages
    for queue in queues:
        assert queue["wrong"] == dict.fromkeys(queue["wrong"], 0)
        assert queue["outcomes"]["doubt"], "no fault struck a message in flight"
