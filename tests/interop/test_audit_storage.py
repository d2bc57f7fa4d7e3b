"""The audit trail on a disk that really fills, through rotation, and on standard output."""

import errno
import json
import signal
from pathlib import Path

import pytest
from harness.links import ACCEPTED, RELEASED, refusal
from harness.peer import connect
from harness.ports import HOST, free_port
from harness.process import Process
from harness.waiting import wait_for

MOUNT_A_SMALL_DISK = 'mount -t tmpfs -o size=128k tmpfs "$0" && exec "$@"'


@pytest.fixture
def on_full_disk(start_gateway, service, tmp_path):
    """Starts a gateway whose trail is on a disk of its own, and fills that disk."""

    def start(audit=""):
        wrapper = ["unshare", "--map-root-user", "--mount", "sh", "-c", MOUNT_A_SMALL_DISK, tmp_path]
        gateway = start_gateway(default=service.url, wrapper=wrapper)
        gateway.audit_file = tmp_path / "audit.jsonl"
        gateway.configure(default=service.url, audit=audit)
        gateway.api("reload", "POST")
        gateway.audit_file = Path(f"/proc/{gateway.pid}/root{gateway.audit_file}")
        client = gateway.connect()
        sender = client.sender("orders")
        gateway.audited(event="link_allowed")

        ballast = gateway.audit_file.with_name("ballast")
        with pytest.raises(OSError, match=f"Errno {errno.ENOSPC}"):
            ballast.write_bytes(bytes(1 << 20))
        # This record is too long for the rest of the file's last page.
        client.sender("x" * 4000)
        assert "No space left" in gateway.logged("the audit trail cannot be written")
        return gateway, sender, ballast

    return start


def assert_whole(gateway):
    assert gateway.audit_file.read_text().endswith("\n")
    numbers = [record["seq"] for record in gateway.audit_records()]
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def test_a_full_disk_stops_new_work_until_there_is_room(on_full_disk, service):
    gateway, sender, ballast = on_full_disk()
    assert "audit" in refusal(gateway.connect).description
    assert "audit" in refusal(sender.peer.sender, "new").description
    assert gateway.metric("onramp_ready") == gateway.metric("onramp_audit_writable") == 0
    service.on_message = lambda incoming: incoming.settle()
    assert sender.deliver("on a link that is already recorded") == ACCEPTED

    ballast.unlink()
    gateway.logged("being written again")
    gateway.connect().sender("later").peer.close()
    gateway.audited(event="connection_closed", reason=None)
    assert_whole(gateway)
    records = gateway.audit_records()
    allowed = [each["link"]["address"] for each in records if each["event"] == "link_allowed"]
    assert allowed == ["orders", "x" * 4000, "later"]
    assert {"connection_refused", "link_refused"} <= {each["event"] for each in records}
    assert gateway.metric("onramp_audit_records_lost_total") == 0


def test_with_message_records_no_message_crosses_a_full_disk(on_full_disk, service):
    _, sender, _ = on_full_disk("messages = true")
    unrecorded = sender.send("unrecorded")
    assert "audit" in sender.error().description
    assert unrecorded.remote_state == RELEASED
    assert not service.inbox


def test_a_gateway_told_to_continue_serves_and_catches_up(on_full_disk):
    gateway, _, ballast = on_full_disk('when_unwritable = "continue"')
    gateway.connect(container="meanwhile").sender("orders")
    assert (gateway.metric("onramp_ready"), gateway.metric("onramp_audit_writable")) == (1, 0)

    ballast.unlink()
    gateway.logged("being written again")
    gateway.audited(container_id="meanwhile")
    assert_whole(gateway)


def test_an_exit_on_a_full_disk_says_how_much_was_lost(on_full_disk):
    gateway, _, _ = on_full_disk()
    gateway.signal(signal.SIGTERM)
    gateway.wait()
    assert "count=" in gateway.logged("audit records were lost")


def test_sighup_reopens_the_file_even_if_the_reload_fails(start_gateway):
    gateway = start_gateway()
    gateway.audited(event="started")
    gateway.audit_file.rename(gateway.folder / "audit.1")
    gateway.config_file.write_text("nonsense")
    gateway.signal(signal.SIGHUP)

    wait_for(gateway.audit_file.exists, "a new file")
    assert gateway.audited(event="reload_failed")["seq"] == 2


def test_standard_output_gets_every_record_before_the_exit(onramp, keep, service):
    url = f"amqp://{HOST}:{free_port()}"
    arguments = ["run", "--listen", url, "--default-route", service.url]
    gateway = keep(Process(onramp, *arguments, env={"ONRAMP_AUDIT__PATH": "-"}))
    gateway.logged("listening")
    connect(url).sender("orders")
    gateway.signal(signal.SIGTERM)

    assert gateway.wait() == 0
    events = [json.loads(line)["event"] for line in gateway.output.splitlines()]
    assert events[:4] == ["started", "login", "connection_opened", "link_allowed"]
    assert events[4:] == ["link_closed", "connection_closed", "stopped"]
