"""`onramp send`, `receive` and `request`, straight against peers that are not onramp."""

from harness.examples import example_server
from harness.peer import connect
from harness.process import run
from harness.rabbitmq import queue_name
from proton import Message


def test_receive_takes_only_what_it_prints(onramp, rabbitmq):
    queue = queue_name()
    sender = rabbitmq.connect().sender(queue)
    for number in range(70):
        sender.deliver(str(number))
    url = f"{rabbitmq.url_with_login}/{queue}"
    assert run(onramp, "receive", url, "--count", 66).output.split() == [str(n) for n in range(66)]
    following = rabbitmq.connect().receiver(queue).receive()
    assert (following.body, following.first_acquirer) == ("66", True)


def test_a_refused_login_is_one_line(onramp, rabbitmq):
    url = rabbitmq.url.replace("://", "://nobody:hunter2@") + "/q"
    [line] = run(onramp, "send", url, "hello", expect=1).log.splitlines()
    assert "password" in line
    assert "hunter2" not in line


def test_proton_reads_what_send_sends(onramp, broker):
    receiver = connect(broker.url).receiver("q")
    run(onramp, "send", f"{broker.url}/q", "größe", "--subject", "s")
    run(onramp, "send", broker.url, "--to", "q", "--content-type", "text/plain", stdin="piped\n")
    text, piped = receiver.receive(), receiver.receive()
    assert (text.body, text.subject) == ("größe", "s")
    assert (bytes(piped.body), piped.content_type, piped.address) == (b"piped\n", "text/plain", "q")


def test_receive_shows_any_body_that_proton_sends(onramp, broker):
    sender = connect(broker.url).sender("q")
    for body in [{"a": [1, 2.5, None]}, b"\xff\x1b", "a\nb", None]:
        sender.deliver(Message(body=body))
    shown = run(onramp, "receive", f"{broker.url}/q", "--count", 4).output
    assert shown.splitlines() == ['{"a": [1, 2.5, null]}', r"\xff\u001b", r"a\u000ab", ""]


def test_protons_example_server_answers_request(onramp, broker, keep):
    keep(example_server(f"{broker.url}/upper"))
    assert run(onramp, "request", f"{broker.url}/upper", "hello").output == "HELLO\n"
