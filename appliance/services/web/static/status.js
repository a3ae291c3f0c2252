// Shows the daemon's state: badges, faults, figures and events.
import { MARKS } from "./chart.js";
import { TRIGGERS } from "./facts.js";
import { byId, bytes, duration, element, fill, setText } from "./ui.js";

const words = (name) => name.replaceAll("_", " ");
const total = (byName) => Object.values(byName).reduce((sum, n) => sum + n, 0);
const counts = (byName) => Object.entries(byName).map(([name, n]) => `${n}\u00a0${words(name)}`).join(", ");
const items = (messages) => messages.map((message) => element("li", {}, message));

export function badge(id, text, look = "") {
  setText(id, text);
  Object.assign(byId(id), { className: `badge ${look}`, hidden: !text });
}

export const showFaults = (messages) => fill("faults", messages, items);

export function showStatus(status, recorded_s, notes) {
  const recording = Boolean(status.recording) && !status.faults.recording;
  setText("setup", `${status.profile} · ${status.source} · ${status.board} board`);
  setText("version", `pupilbox ${status.version}, running for ${duration(status.time_s)}`);
  if (!status.armed) badge("armed", "Disarmed");
  else badge("armed", status.inhibited ? "Armed, inhibited" : "Armed", status.inhibited ? "warn" : "on");
  if (recording) badge("recording", `Recording ${recorded_s == null ? "" : duration(recorded_s)}`, "red");
  else badge("recording", "Not recording", status.armed ? "warn" : "");
  showFaults(Object.values(status.faults));
  fill("warnings", [...status.warnings, ...notes], items);
  const problem = status.fps ? status.problem || "no pupil" : "no samples";
  const size = status.pupil === null || !status.fps ? problem : `${status.pupil.toFixed(2)} ${status.pupil_unit}`;
  setText("size", size);
  fill("figures", figures(status), (all) =>
    all.map(([name, value, more, className = ""]) =>
      element("div", { className }, element("dt", {}, name), element("dd", {}, element("b", {}, `${value}`), more)),
    ),
  );
}

function figures(status) {
  const seen = status.samples || 1;
  const all = [
    ["Frame rate", `${status.fps} Hz`, `${((100 * status.valid_samples) / seen).toFixed(1)} % valid`],
    ["Lost frames", status.lost_frames, `of ${status.samples + status.lost_frames}`],
    status.samples
      ? ["Delay", `${status.delay_median_ms.toFixed(1)} ms`, `99 % under ${status.delay_p99_ms.toFixed(1)} ms`]
      : ["Delay", "–", ""],
    ["Disk", status.disk_free_mb === null ? "–" : bytes(1e6 * status.disk_free_mb), "free"],
  ];
  if (status.probabilities) {
    const [phase, chance] = Object.entries(status.probabilities).sort((a, b) => b[1] - a[1])[0];
    all.push(["Likeliest phase", phase, `${Math.round(100 * chance)} %`]);
  } else all.push(["Likeliest phase", "–", `${status.detector} detector`]);
  all.push(["Fired", total(status.fired), counts(status.fired), "wide"]);
  all.push(["Not fired", total(status.refused), counts(status.refused), "wide"]);
  if (status.fired_late) all.push(["Fired late", status.fired_late, "marked in the events", "late"]);
  if (status.unconfirmed) all.push(["Unconfirmed", status.unconfirmed, "by the board", "late"]);
  const inputs = Object.entries(status.inputs);
  if (inputs.length) all.push(["Inputs on", inputs.filter(([, on]) => on).map(([name]) => name).join(", ") || "none", ""]);
  if (status.speed_cm_s !== null) all.push(["Running", `${status.speed_cm_s.toFixed(1)} cm/s`, ""]);
  return all;
}

function outcome({ kind, accepted, reason, output, delay_ms, detail }) {
  if (output && accepted) return `${reason || "fired"} on ${output}${delay_ms === null ? "" : `, ${delay_ms.toFixed(1)} ms after capture`}`;
  if (output) return reason === "unconfirmed" ? "the board did not confirm it" : `not fired: ${reason}`;
  if (kind === "light") return [detail.match(/"condition": "(.*?)"/)?.[1], reason].filter(Boolean).join(": ");
  if (kind === "settings") return detail.replace(/[{}"]/g, "");
  return detail || reason;
}

const mark = (kind) => {
  const made = element("span", { className: "mark" }, MARKS[kind] ?? "");
  const { colour, colour_on_dark } = TRIGGERS[kind] ?? {};
  made.style.color = colour ? `light-dark(${colour}, ${colour_on_dark})` : `var(--${kind}, var(--quiet))`;
  return made;
};

export function showEvents(events) {
  fill("events", events.slice(-40).reverse(), (latest) =>
    latest.map((event) =>
      element(
        "tr",
        { className: event.kind === "fault" ? "bad" : event.output && !event.accepted ? "quiet" : "" },
        element("td", { className: "quiet" }, event.clock),
        element("td", {}, mark(event.kind), words(event.kind)),
        element("td", {}, outcome(event)),
      ),
    ),
  );
  const kinds = Object.keys(MARKS).filter((kind) => events.some((event) => event.kind === kind));
  fill("legend", kinds, () => kinds.map((kind) => element("span", {}, mark(kind), words(kind))));
}
