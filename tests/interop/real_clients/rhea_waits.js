// rhea_waits.js PORT ADDRESS: asks once, and prints the first reply, or the first error.
const rhea = require("rhea");

const [port, address] = process.argv.slice(2);
const connection = rhea.connect({ host: "127.0.0.1", port: Number(port), reconnect: false });
const replies = connection.open_receiver({ source: { dynamic: true } });
replies.on("receiver_open", () => {
  const sender = connection.open_sender(address);
  sender.once("sendable", () => sender.send({ reply_to: replies.source.address, body: "ping" }));
});

function finish(seen) {
  console.log(JSON.stringify(seen));
  process.exit();
}
replies.on("message", ({ message }) => finish({ message }));
rhea.on("error", ({ message }) => finish({ error: message }));
