// Shows the daemon's state: badges, faults and figures.
import { isPending } from "./box.js";
import { badge, byId, bytes, duration, element, enable, fill, setText, timeOfDay, words } from "./ui.js";

const BRIEF_TROUBLE_S = 2;
const LIGHT_BADGES = { on: "Light on", "going dark": "Light going dark", unknown: "Light may be on" };

const total = (byName) => Object.values(byName).reduce((sum, n) => sum + n, 0);
const counts = (byName) => Object.entries(byName).map(([name, n]) => `${n}\u00a0${words(name)}`).join(", ");
const items = (messages) => messages.map((message) => element("li", {}, message));
const showFaults = (messages) => fill("faults", messages, items);

export const isRecording = (status) => Boolean(status.recording) && !status.faults.recording;

/** A click that the box has not yet answered takes the place of what was last known. */
function showPending() {
  if (isPending("disarm", "record_stop")) badge("armed", "Disarming…", "warn");
  else if (isPending("arm")) badge("armed", "Arming…", "warn");
  if (isPending("record_stop")) badge("recording", "Stopping…", "warn");
  else if (isPending("record_start")) badge("recording", "Starting…", "warn");
  if (isPending("light_abort")) badge("lit", "Aborting…", "warn");
}

export function showBadges(status) {
  if (!status.armed) badge("armed", "Disarmed");
  else if (status.inhibited) badge("armed", "Armed, inhibited", "warn");
  else if (Object.keys(status.settling_s).length) badge("armed", "Armed, settling", "warn");
  else badge("armed", "Armed", "on");
  if (isRecording(status)) badge("recording", `Recording ${duration(status.this_recording?.time_s ?? 0)}`, "red");
  else if (status.stage !== "running") badge("recording", `The box is ${status.stage}`, "warn");
  else badge("recording", "Not recording", status.armed ? "warn" : "");
  badge("lit", LIGHT_BADGES[status.light?.state] ?? "", "warn");
  showPending();
  showFaults(Object.values(status.faults));
  setText("ended", "");
  document.title = `pupilbox · ${location.hostname}`;
}

function showGone(state, look) {
  badge("armed", "");
  badge("recording", state, look);
  setText("plan", "");
  for (const id of ["arm", "run", "record-start"]) enable(id, false);
  document.title = `${state} · pupilbox`;
}

export function showLost(last, heard) {
  showGone("No connection", "warn");
  badge("lit", last?.light ? "Light unknown" : "", "warn");
  showPending();
  const [since, light] = [heard ? ` at ${timeOfDay(heard)}` : "", last?.light ? ", and its light on" : ""];
  showFaults([`This page lost the box${since}. The box may still be armed and recording${light}. Trying again…`]);
}

export function showEnded({ ended, faults, light }) {
  showGone("Ended", "");
  badge("lit", LIGHT_BADGES[light?.state] ?? "", "warn");
  showFaults([ended.problem, faults.light].filter(Boolean));
  setText("ended", `The box has ended, and is disarmed. ${ended.recording ? `Its last recording is in ${ended.recording}` : "It recorded nothing."}`);
}

export function showStatus(status) {
  setText("setup", `${status.profile} · ${status.source} · ${status.board === "none" ? "no" : status.board} board`);
  setText("version", `pupilbox ${status.version}, running for ${duration(status.time_s)}`);
  fill("warnings", status.warnings, items);
  setText("plan", plan(status));
  const problem = status.fps ? status.problem || "no pupil" : "no samples";
  setText("size", status.pupil === null || !status.fps ? problem : `${status.pupil.toFixed(2)} ${status.pupil_unit}`);
  showFigures("figures", present(status));
  setText("counted", status.this_recording ? "In this recording" : "Since the box started");
  showFigures("counts", counted(status.this_recording ?? status));
  showTroubles(status);
}

/** What has disturbed the picture since the box started, what that cost, and the remedy. */
function showTroubles({ trouble, troubles }) {
  const rows = troubles.filter(({ seen_s }) => seen_s >= BRIEF_TROUBLE_S).map((row) => [
    row.trouble === trouble,
    row.description,
    `Seen for ${Math.round(row.seen_s)} s since the box started, which cost ${Math.round(row.lost_s)} s. ${row.remedy}`,
  ]);
  fill("troubles", rows, () =>
    rows.map(([now, name, more]) => element("li", { className: now ? "now" : "" }, element("b", {}, `${name}${now ? " now" : ""}. `), more)),
  );
}

/** Says what, beside arming, now decides whether a trigger may fire. */
function plan({ armed, block, request, on_request, settling_s }) {
  const said = [];
  if (block) said.push(`Block ${block.number} of ${block.count}: ${block.name}${block.fires ? "" : ", not firing"}, ${duration(block.left_s)} left.`);
  if (request) said.push(`${request.trial ? `Trial ${request.trial}` : "A request"} waits for a ${words(request.kind)}, ${Math.ceil(request.left_s)} s left.`);
  else if (on_request && armed) said.push("Nothing fires until it is requested.");
  const waits_s = Object.values(settling_s);
  const held = Object.keys(settling_s).filter((kind) => settling_s[kind] === Math.min(...waits_s));
  if (held.length) said.push(`The picture changed, so ${held.map(words).join(", ")} must wait ${Math.ceil(Math.min(...waits_s))} s.`);
  return said.join(" ");
}

function showFigures(id, figures) {
  fill(id, figures, () =>
    figures.map(([name, value, more = "", className = ""]) =>
      element("div", { className }, element("dt", {}, name), element("dd", {}, element("b", {}, `${value}`), more)),
    ),
  );
}

function present(status) {
  const all = [
    ["Frame rate", `${status.fps} Hz`],
    status.samples ? ["Delay", `${status.delay_median_ms.toFixed(1)} ms`, `99 % under ${status.delay_p99_ms.toFixed(1)} ms`] : ["Delay", "–"],
    ["Disk", status.disk_free_mb === null ? "–" : bytes(1e6 * status.disk_free_mb), "free"],
  ];
  if (status.probabilities) {
    const [phase, chance] = Object.entries(status.probabilities).sort((a, b) => b[1] - a[1])[0];
    all.push(["Likeliest phase", phase, `${Math.round(100 * chance)} %`]);
  } else all.push(["Likeliest phase", "–", `${status.detector} detector`]);
  all.push(["Outputs on", status.outputs_on.join(", ") || "none"]);
  const inputs = Object.entries(status.inputs);
  if (inputs.length) all.push(["Inputs on", inputs.filter(([, on]) => on).map(([name]) => name).join(", ") || "none"]);
  if (status.speed_cm_s !== null) all.push(["Running", `${status.speed_cm_s.toFixed(1)} cm/s`]);
  if (status.eyes) all.push(["Left, right", [status.eyes.left, status.eyes.right].map((size) => size?.toFixed(1) ?? "lost").join(", "), status.pupil_unit]);
  if (status.gaze) all.push(["Gaze", ...gaze(status.gaze), "wide"]);
  if (status.motion !== null) all.push(["Face motion", status.motion.toFixed(1)]);
  return all;
}

function gaze({ x_deg, y_deg, error_deg, fixating }) {
  const angle = (deg, below, above) => `${Math.abs(deg).toFixed(1)}° ${deg < 0 ? below : above}`;
  const notes = [fixating !== null && (fixating ? "fixating" : "not fixating"), error_deg !== null && `calibrated to ${error_deg.toFixed(1)}°`];
  return [x_deg === null ? "not seen" : `${angle(x_deg, "left", "right")}, ${angle(y_deg, "down", "up")}`, notes.filter(Boolean).join(", ")];
}

function counted(tally) {
  const valid = (100 * tally.valid_samples) / (tally.samples || 1);
  const mishaps = [
    ["Fired late", tally.fired_late, "marked in the events"],
    ["Unconfirmed", tally.unconfirmed, "by the board"],
    ["Cut short", tally.cut, "by a disarm or a stall"],
    ["Too long", tally.overruns, "marked in the events"],
  ];
  return [
    ["Lost frames", tally.lost_frames, `of ${tally.samples + tally.lost_frames}`],
    ["Valid frames", `${valid.toFixed(1)} %`],
    ["Fired", total(tally.fired), counts(tally.fired), "wide"],
    ["Not fired", total(tally.refused), counts(tally.refused)],
    ...mishaps.filter(([, count]) => count).map((figure) => [...figure, "late"]),
  ];
}
