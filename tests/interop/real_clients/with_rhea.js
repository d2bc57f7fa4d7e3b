// with_rhea.js URL CA PREFIX: the common scenario on rhea.
const { on, once } = require("node:events");
const { readFileSync } = require("node:fs");
const rhea = require("rhea");
const WebSocket = require("ws");

const [address, caFile, prefix] = process.argv.slice(2);
const url = new URL(address);
const ca = readFileSync(caFile);
const bodies = [...Array.from({ length: 250 }, (_, number) => `${number}`), "x".repeat(600_000)];

function transport() {
  if (url.protocol.startsWith("ws")) {
    const details = rhea.websocket_connect(WebSocket)(address, ["amqp"], { ca });
    return { connection_details: details };
  }
  const tls = url.protocol === "amqps:" ? { transport: "tls", ca, servername: url.hostname } : {};
  return { host: "127.0.0.1", port: Number(url.port), ...tls };
}

async function send(sender, message) {
  if (!sender.sendable()) await once(sender, "sendable");
  sender.send(message);
}

async function outcome(sender, subject) {
  await send(sender, { subject, body: "" });
  const [{ delivery }] = await once(sender, "settled");
  return delivery.remote_state.constructor.composite_type;
}

// In batches that each end with a drain, as Azure's JavaScript SDKs receive.
async function drainAll(receiver) {
  const received = [];
  receiver.on("message", ({ message }) => received.push(message.body));
  for (let before = -1; before < received.length; ) {
    before = received.length;
    receiver.add_credit(100);
    receiver.drain_credit();
    while (receiver.credit > 0) await new Promise((resolve) => setTimeout(resolve, 10));
  }
  return received;
}

async function scenario(connection) {
  const seen = { outcomes: [] };
  const sender = connection.open_sender(`${prefix}orders`);
  for (const subject of ["reject", "release", "modify"]) seen.outcomes.push(await outcome(sender, subject));
  const accepted = on(sender, "accepted");
  for (const body of bodies) await send(sender, { body });
  for (const _ of bodies) await accepted.next();
  const anonymous = connection.open_sender({ target: {} });
  await send(anonymous, { to: `${prefix}orders`, body: "by to" });
  await once(anonymous, "accepted");

  const receiver = connection.open_receiver({ source: `${prefix}orders`, credit_window: 0 });
  await once(receiver, "receiver_open");
  seen.intact = `${await drainAll(receiver)}` === `${[...bodies, "by to"]}`;

  const replies = connection.open_receiver({ source: { dynamic: true } });
  await once(replies, "receiver_open");
  await send(connection.open_sender(`${prefix}echo`), { reply_to: replies.source.address, body: "ping" });
  seen.reply = (await once(replies, "message"))[0].message.body;

  const refused = connection.open_sender(`${prefix}missing`);
  await once(refused, "sender_error");
  seen.refusal = refused.error.condition;
  connection.close();
  await once(connection, "connection_close");
  return seen;
}

scenario(rhea.connect({ ...transport(), username: "anonymous", reconnect: false })).then((seen) =>
  console.log(JSON.stringify(seen)),
);
