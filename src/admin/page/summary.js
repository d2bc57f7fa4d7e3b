// The top of the page: what is wrong, and the totals.

import { byId, el, show } from "./dom.js";
import { age, bytes, count, number, rate, stallOf } from "./words.js";

const MOST_FINDINGS = 6;

export function showState(text, tone) {
  byId("state").className = `pill ${tone}`;
  show("state", text);
}

export function showSummary(view) {
  const { status } = view;
  const { totals } = status;
  showState(status.ready ? "Ready" : "Not ready", status.ready ? "good" : "bad");
  const about = [
    status.container_id,
    ...status.scopes.map((scope) => `(${scope})`),
    `version ${status.version}`,
    `up ${age(status.started, status.time)}`,
    `config ${status.config.digest.slice(0, 12)}`,
  ];
  show("about", about.join(" · "));

  const findings = [...gatewayFindings(status), ...upstreamFindings(view), ...stallFindings(view)];
  const finding = ([tone, title, text]) => el(`p.finding.${tone}`, el("b", title), " ", text);
  show("findings", findings.slice(0, MOST_FINDINGS).map(finding));

  const tiles = {
    Connections: number(totals.connections),
    Links: number(totals.links),
    "Messages from clients": rate(view.sendRate),
    "Messages to clients": rate(view.receiveRate),
    Unsettled: number(totals.unsettled),
    Buffered: bytes(totals.buffered_bytes),
  };
  show("totals", Object.entries(tiles).map(([name, value]) => el("div.card", el("small", name), el("b", value))));
}

function* gatewayFindings({ unready, audit, config }) {
  if (unready) yield ["bad", "New connections are refused:", unready];
  if (audit?.error) yield ["bad", "The audit trail cannot be written:", audit.error];
  if (audit?.lost) yield ["bad", "The audit trail has gaps:", `${count(audit.lost, "record")} lost`];
  if (config.last_reload?.error) yield ["warn", "The last reload failed:", config.last_reload.error];
}

function* upstreamFindings({ upstreams, uplinks }) {
  for (const { name, urls } of uplinks) {
    const down = urls.find((url) => url.status === "down");
    if (down) yield ["bad", `Uplink ${name} is not connected to ${down.url}:`, down.error];
  }
  for (const { name, urls, isDown } of upstreams) {
    const down = urls.find((url) => url.status === "down");
    if (isDown) yield ["bad", `Upstream ${name} is down:`, down.error];
    else if (down) yield ["warn", `Upstream ${name} cannot use ${down.url}:`, down.error];
  }
}

function* stallFindings({ links }) {
  const stalled = links.filter((link) => link.stalled);
  const causes = [...new Set(stalled.map(stallOf))].slice(0, MOST_FINDINGS).join("; ");
  if (causes) yield ["warn", `${count(stalled.length, "link")} stalled:`, causes];
}
