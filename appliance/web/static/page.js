// Polls the daemon and shows its state. Text goes in through textContent alone, so it stays text.
import { drawChart, MARKS, SPAN_S } from "./chart.js";

const byId = (id) => document.getElementById(id);
let points = [];

function element(tag, text, kind) {
  const made = document.createElement(tag);
  made.textContent = text;
  if (kind in MARKS) made.style.color = `var(--${kind})`;
  return made;
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(2000) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

function badge(id, on, onText, offText) {
  byId(id).textContent = on ? onText : offText;
  byId(id).classList.toggle("on", Boolean(on));
}

const counts = (byName) => Object.entries(byName).map(([name, n]) => `${n} ${name}`).join(", ") || "none";

function showStatus(status) {
  byId("setup").textContent = `${status.profile} · ${status.source} · ${status.board} board`;
  badge("armed", status.armed, "Armed", "Disarmed");
  badge("recording", status.recording && !status.faults.recording, "Recording", "Not recording");
  showFaults([...Object.values(status.faults), ...status.warnings]);
  const figures = {
    Pupil: status.pupil === null ? status.problem || "no sample" : `${status.pupil.toFixed(2)} ${status.pupil_unit}`,
    "Frame rate": `${status.fps} a second`,
    "Lost frames": `${status.lost_frames} of ${status.samples + status.lost_frames}`,
    Valid: `${((100 * status.valid_samples) / (status.samples || 1)).toFixed(1)} %`,
    Delay: status.samples ? `${status.delay_median_ms} ms; 99 % under ${status.delay_p99_ms} ms` : "no sample",
    Fired: counts(status.fired),
    Refused: counts(status.refused),
    Folder: status.recording ?? "none",
  };
  byId("figures").replaceChildren(
    ...Object.entries(figures).flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
}

function showFaults(messages) {
  byId("faults").replaceChildren(...messages.map((message) => element("li", message)));
}

function outcome(event) {
  if (event.accepted) return `fired, ${event.delay_ms.toFixed(1)} ms after capture`;
  return event.kind in MARKS ? `not fired: ${event.reason}` : event.detail || event.reason;
}

function showEvents(events) {
  byId("events").replaceChildren(
    ...events.slice(-8).reverse().map((event) => {
      const row = document.createElement("tr");
      row.append(
        element("td", `${event.time_s.toFixed(2)} s`),
        element("td", event.kind, event.kind),
        element("td", outcome(event)),
      );
      return row;
    }),
  );
}

async function refresh() {
  try {
    const status = await get("api/status");
    // Dropping points from the future empties the trace when the daemon has restarted.
    points = points.filter(([time_s]) => time_s > status.time_s - SPAN_S && time_s < status.time_s + 1);
    const after_s = points.length ? points.at(-1)[0] + 0.001 : status.time_s - SPAN_S;
    const trace = await get(`api/trace?after_s=${after_s}`);
    points.push(...trace.points);
    showStatus(status);
    showEvents(trace.events);
    drawChart(byId("trace"), points, trace.events, status.time_s, status.pupil_unit);
    if (byId("eye").complete) byId("eye").src = `api/frame.jpg?at=${status.time_s}`;
    document.body.classList.remove("lost");
  } catch {
    document.body.classList.add("lost");
    showFaults(["This page has lost the box. What it shows is old. Trying again…"]);
  }
  setTimeout(refresh, 150);
}

byId("legend").append(...Object.entries(MARKS).map(([kind, mark]) => element("span", `${mark} ${kind}`, kind)));
refresh();
