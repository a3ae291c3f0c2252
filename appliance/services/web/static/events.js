// The list of events, and the trace's legend.
import { MARKS } from "./chart.js";
import { TRIGGERS } from "./facts.js";
import { element, fill, setText, words, zone } from "./ui.js";

const [LISTED, LISTED_REFUSALS] = [40, 5];
const LONG_S = 0.05; // trains and long pulses; the usual short one needs no figure

export const isRefusal = ({ kind, accepted }) => kind in TRIGGERS && !accepted;

function outcome({ kind, accepted, reason, output, delay_ms, detail, duration_s, code, trial, recorded }) {
  if (kind === "marker") return recorded ? detail : `${detail} (not saved)`;
  if (kind.startsWith("light")) return [detail.match(/"condition": "(.*?)"/)?.[1] ?? detail, reason].filter(Boolean).join(": ");
  if (kind === "settings") return detail.replace(/[{}"]/g, "");
  const more = [code !== null && `code ${code}`, trial && `trial ${trial}`];
  const joined = (...parts) => [...parts, ...more].filter(Boolean).join(", ");
  if (!output || ["cut", "overrun"].includes(kind)) return joined(detail, kind === "timeout" ? reason : !detail && reason);
  if (accepted) return joined(`${reason || "fired"} on ${output}`, duration_s >= LONG_S && `${duration_s.toFixed(2)} s long`, delay_ms !== null && `${delay_ms.toFixed(1)} ms after capture`);
  return reason === "unconfirmed" ? "the board did not confirm it" : joined(`not fired: ${reason}`);
}

function look(event) {
  if (event.kind === "fault" || (event.kind === "marker" && !event.recorded)) return "bad";
  return isRefusal(event) ? "quiet" : "";
}

function mark(kind) {
  const made = element("span", { className: "mark" }, MARKS[kind] ?? "");
  const { colour, colour_on_dark } = TRIGGERS[kind] ?? {};
  made.style.color = colour ? `light-dark(${colour}, ${colour_on_dark})` : `var(--${kind}, var(--quiet))`;
  return made;
}

export function showEvents(events) {
  const latest = (refused, count) => events.filter((event) => isRefusal(event) === refused).slice(-count);
  const listed = new Set([...latest(false, LISTED), ...latest(true, LISTED_REFUSALS)]);
  fill("events", events.filter((event) => listed.has(event)).reverse(), (rows) =>
    rows.map((event) =>
      element(
        "tr",
        { className: look(event) },
        element("td", { className: "quiet" }, event.clock),
        element("td", {}, mark(event.kind), words(event.kind)),
        element("td", {}, outcome(event)),
      ),
    ),
  );
  setText("zone", `times in ${zone()}`);
  const kinds = Object.keys(MARKS).filter((kind) => events.some((event) => event.kind === kind));
  fill("legend", kinds, () => kinds.map((kind) => element("span", {}, mark(kind), words(kind))));
}
