"""with_servicebus.py URL CA [QUEUE...]: azure-servicebus, which knows nothing of scopes.

Given queues, it only tells how a send to each one fails.
"""

from azure.servicebus import ServiceBusClient, ServiceBusMessage, ServiceBusReceiveMode, TransportType
from azure.servicebus.exceptions import ServiceBusError
from confined import play

# More than the upstream's credit, and one of many frames.
BODIES = [*map(str, range(120)), "x" * 600_000, "last"]


def scenario(url, ca, *queues):
    with connect(url, ca) as client:
        if queues:
            return [failure(client.get_queue_sender(queue), ServiceBusMessage("")) for queue in queues]
        with client.get_queue_sender("orders") as sender:
            for body in BODIES:
                sender.send_messages(ServiceBusMessage(body, application_properties={"size": len(body)}))
            seen = {"rejection": failure(sender, ServiceBusMessage("", subject="reject"))}
            seen["batch size"] = sender.create_message_batch().max_size_in_bytes
        with client.get_queue_sender("batches") as sender:
            sender.send_messages(
                [ServiceBusMessage("one", message_id="1"), ServiceBusMessage("two", message_id="2")]
            )

        with client.get_queue_receiver("orders") as receiver:
            locked = take(receiver, 3)
            seen["renewed until"] = receiver.renew_message_lock(locked[0]).year
            receiver.complete_message(locked[0])
            receiver.abandon_message(locked[1])
            receiver.dead_letter_message(locked[2], reason="unwanted")
        mode = ServiceBusReceiveMode.RECEIVE_AND_DELETE
        with client.get_queue_receiver("orders", receive_mode=mode) as receiver:
            seen["intact"] = [str(each) for each in locked + take(receiver, len(BODIES) - 3)] == BODIES
        seen["refusal"] = failure(client.get_queue_sender("missing"), ServiceBusMessage(""))
    return seen


def connect(url, ca):
    """Without a custom endpoint, the SDK would dial port 5671 or 443 whatever the URL says."""
    is_plain = url.scheme in ("amqp", "ws")
    keys = f"SharedAccessKeyName=test;SharedAccessKey=test;UseDevelopmentEmulator={str(is_plain).lower()}"
    return ServiceBusClient.from_connection_string(
        f"Endpoint=sb://localhost;{keys}",
        custom_endpoint_address=f"sb://localhost:{url.port}",
        transport_type=TransportType.AmqpOverWebsocket if url.scheme.startswith("ws") else TransportType.Amqp,
        connection_verify=ca,
        retry_total=0,
        socket_timeout=1,
    )


def take(receiver, count):
    messages = []
    while len(messages) < count:
        batch = receiver.receive_messages(count - len(messages), max_wait_time=60)
        assert batch, "no message came"
        messages += batch
    return messages


def failure(sender, message):
    try:
        sender.send_messages(message, timeout=60)
    except ServiceBusError as error:
        return f"{type(error).__name__}: {error}"
    return None


play(scenario)
