// websocket_bridge.js PORT TARGET_PORT: a WebSocket server on loopback in front of a TCP one.
const net = require("node:net");
const { WebSocketServer, createWebSocketStream } = require("ws");

const host = "127.0.0.1";
const [port, target] = process.argv.slice(2).map(Number);

new WebSocketServer({ host, port, path: "/amqp" }).on("connection", (socket) => {
  const near = createWebSocketStream(socket).on("error", console.error);
  near.pipe(net.connect(target, host).on("error", console.error)).pipe(near);
  socket.ping();
  socket.on("pong", () => console.error("pong"));
});
