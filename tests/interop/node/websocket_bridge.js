// websocket_bridge.js PORT TARGET_PORT PATH [CERT KEY]: a WebSocket server on loopback in front of a
// TCP one.
const { readFileSync } = require("node:fs");
const http = require("node:http");
const https = require("node:https");
const net = require("node:net");
const { WebSocketServer, createWebSocketStream } = require("ws");

const host = "127.0.0.1";
const [port, target, path, cert, key] = process.argv.slice(2);
const server = cert
  ? https.createServer({ cert: readFileSync(cert), key: readFileSync(key) })
  : http.createServer();
server.listen(Number(port), host);

new WebSocketServer({ server, path }).on("connection", (socket) => {
  const near = createWebSocketStream(socket).on("error", console.error);
  near.pipe(net.connect(Number(target), host).on("error", console.error)).pipe(near);
  socket.ping();
  socket.on("pong", () => console.error("pong"));
});
