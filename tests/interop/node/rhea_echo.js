// rhea_echo.js URL ADDRESS SIZE USER PASSWORD: sends a message to a queue over a WebSocket, takes
// it back, pings, and closes. Prints what it saw as JSON.
const rhea = require("rhea");
const WebSocket = require("ws");

const [url, address, size, username, password] = process.argv.slice(2);
const body = "x".repeat(Number(size));
const seen = {};

let socket;
function open(...settings) {
  socket = new WebSocket(...settings);
  return socket;
}

const connection = rhea.connect({
  connection_details: rhea.websocket_connect(open)(url, ["binary", "AMQPWSB10", "amqp"]),
  reconnect: false,
  username,
  password,
});
const sender = connection.open_sender(address);
sender.once("sendable", () => sender.send({ body }));
sender.on("accepted", () => connection.open_receiver(address));
connection.on("message", ({ message }) => {
  seen.intact = message.body === body;
  seen.subprotocol = socket.protocol;
  socket.ping("are you there");
  socket.on("pong", (data) => {
    seen.pong = data.toString();
    connection.close();
  });
});
connection.on("connection_close", () => console.log(JSON.stringify(seen)));
connection.on("disconnected", ({ error }) => console.error(error?.message));
