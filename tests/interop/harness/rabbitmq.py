"""A RabbitMQ node in a scratch folder, with a port mapper of its own."""

import contextlib
import json
import uuid

from .peer import connect
from .ports import HOST, free_port
from .process import Process, run
from .waiting import DEADLINE

# The commands on PATH are wrappers that switch to the system node's user.
BIN = "/usr/lib/rabbitmq/bin"
# One scheduler that never spins, and no listener off loopback.
ERLANG_FLAGS = "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}"
USER, PASSWORD = "gateway", "rabbit-secret"
# No address makes RabbitMQ 3 delete a queue with its link, so reply queues need a policy.
REPLY_POLICY = {"pattern": "^onramp-reply-", "apply-to": "queues", "definition": {"expires": 2000}}
QUORUM_QUEUE = {"name": "quorum", "arguments": {"x-queue-type": "quorum"}}
DEFINITIONS = {
    "vhosts": [{"name": name} for name in ("/", "tenant")],
    "users": [{"name": name, "password": PASSWORD, "tags": ""} for name in (USER, "second")],
    "permissions": [
        {"user": user, "vhost": vhost, "configure": names, "write": ".*", "read": names}
        for user, vhost, names in ((USER, "/", ".*"), (USER, "tenant", ".*"), ("second", "/", "^second-"))
    ],
    "policies": [{"vhost": "/", "name": "onramp-replies"} | REPLY_POLICY],
}


class RabbitMq(contextlib.ExitStack):
    def __init__(self, folder, durable_queues=(), port=None):
        super().__init__()
        self.port = port or free_port()
        self.url = f"amqp://{HOST}:{self.port}"
        self.url_with_login = f"amqp://{USER}:{PASSWORD}@{HOST}:{self.port}"
        self._folder, self._mapper_port = folder, free_port()
        durable = {"vhost": "/", "durable": True, "auto_delete": False, "arguments": {}}
        queues = [durable | QUORUM_QUEUE, *(durable | {"name": name} for name in durable_queues)]
        (folder / "definitions.json").write_text(json.dumps(DEFINITIONS | {"queues": queues}))
        (folder / "plugins").write_text("[rabbitmq_amqp1_0].")
        (folder / "rabbitmq.conf").write_text(f"""
            listeners.tcp.1 = {HOST}:{self.port}
            load_definitions = {folder}/definitions.json
            disk_free_limit.absolute = 1MB
            handshake_timeout = 90000
            amqp1_0.default_user = {USER}
        """)
        # Erlang would otherwise leave a daemon behind.
        mapper = self.enter_context(Process("epmd", "-address", HOST, "-port", self._mapper_port))
        mapper.wait_for_port(self._mapper_port)
        self.start()

    def start(self, seconds=DEADLINE):
        """Starts the node; after `node.kill()`, on the same port and data."""
        self.node = self.enter_context(
            Process(f"{BIN}/rabbitmq-server", env=self._environment(), cwd=self._folder)
        )
        self.node.wait_for_port(self.port, seconds)

    def connect(self, **options):
        return connect(self.url, user=USER, password=PASSWORD, **options)

    def queues(self):
        """The names of the queues in the default virtual host."""
        listing = run(f"{BIN}/rabbitmqctl", "list_queues", "--silent", "name", env=self._environment())
        return listing.output.split()

    def _environment(self):
        return {
            "HOME": self._folder,
            "ERL_EPMD_ADDRESS": HOST,
            "ERL_EPMD_PORT": self._mapper_port,
            "RABBITMQ_CONF_ENV_FILE": self._folder / "none",
            "RABBITMQ_CONFIG_FILE": self._folder / "rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": self._folder / "plugins",
            "RABBITMQ_MNESIA_BASE": self._folder / "data",
            "RABBITMQ_LOG_BASE": self._folder,
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_NODENAME": "rabbit@localhost",
            "RABBITMQ_DIST_PORT": free_port(),
            "RABBITMQ_CTL_DIST_PORT_MIN": (control_port := free_port()),
            "RABBITMQ_CTL_DIST_PORT_MAX": control_port,
            "RABBITMQ_CTL_ERL_ARGS": ERLANG_FLAGS,
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": ERLANG_FLAGS,
            # Makes the start script become the node, instead of forking it.
            "RUNNING_UNDER_SYSTEMD": "true",
        }


def queue_name(prefix="queue"):
    """Tests share the node, so each takes its own queues."""
    return f"{prefix}-{uuid.uuid4()}"
