// The box that explains an address, in the words of `onramp resolve`.

import { call } from "./api.js";
import { byId, el, show } from "./dom.js";

export async function explain() {
  const [address, user] = [byId("address").value, byId("user").value];
  try {
    const { rows, error } = await call("resolve", user ? { address, user } : { address });
    const terms = rows.flatMap(([label, text]) => [el("dt", label), el("dd", el("code", text))]);
    show("explanation", el("dl", terms), error && el("p.bad", error));
  } catch (error) {
    show("explanation", el("p.bad", error.message));
  }
}
