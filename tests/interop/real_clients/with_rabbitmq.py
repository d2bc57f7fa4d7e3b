"""with_rabbitmq.py URL CA: rabbitmq-amqp-python-client, which knows nothing of scopes."""

from confined import play
from rabbitmq_amqp_python_client import (
    AmqpMessageRejectedException,
    AMQPMessagingHandler,
    ConsumerOptions,
    ConsumerSettleStrategy,
    Environment,
    Message,
    PosixSslConfigurationContext,
    QuorumQueueSpecification,
)

QUEUE = "/queues/orders"
BODIES = [b"accept", b"discard", b"requeue", b"x" * 600_000]


def scenario(url, ca):
    tls = PosixSslConfigurationContext(ca_cert=ca) if url.scheme == "amqps" else None
    connection = Environment(uri=url.geturl(), ssl_context=tls).connection()
    connection.dial()
    seen = {"declared": connection.management().declare_queue(QuorumQueueSpecification(name="orders")).name}
    publisher = connection.publisher(QUEUE)
    for body in BODIES:
        publisher.publish(message(body))
    connection.publisher().publish(message(b"by to", address=QUEUE))
    try:
        publisher.publish(message(b"", subject="reject"))
    except AmqpMessageRejectedException as rejection:
        seen["rejection"] = rejection.msg

    seen["intact"] = Collector(connection, QUEUE).take(len(BODIES) + 1) == [*BODIES, b"by to"]
    replies = Collector(connection, None, ConsumerOptions(ConsumerSettleStrategy.DirectReplyTo))
    connection.publisher("/queues/echo").publish(message(b"ping", reply_to=replies.consumer.address))
    seen["reply"] = replies.take(1)[0].decode()
    connection.close()
    return seen


def message(body, **fields):
    """The library's handler fails on a message that has no annotations."""
    return Message(body=body, annotations={"x-test": 1}, **fields)


class Collector(AMQPMessagingHandler):
    def __init__(self, connection, address, options=None):
        super().__init__()
        self.bodies, self.connection = [], connection
        self.consumer = connection.consumer(address, self, options)

    def on_amqp_message(self, event):
        self.bodies.append(body := bytes(event.message.body))
        if event.delivery.settled:
            return
        context = self.delivery_context
        {b"discard": context.discard, b"requeue": context.requeue}.get(body, context.accept)(event)

    def take(self, count):
        # `Consumer.run` would end only with the connection.
        self.connection._conn.wait(lambda: len(self.bodies) >= count)
        return self.bodies


play(scenario)
