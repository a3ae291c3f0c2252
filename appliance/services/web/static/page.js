// Polls the daemon, and hands what it says to each part of the page.
import { followAdjustments } from "./adjust.js";
import { get, poll, VIEWER } from "./box.js";
import { drawChart, SPAN_S } from "./chart.js";
import { showControls } from "./controls.js";
import { refreshEye } from "./eye.js";
import { showLight } from "./light.js";
import { followRecordings } from "./recordings.js";
import { badge, showEvents, showFaults, showStatus } from "./status.js";
import { byId, tell } from "./ui.js";

const [STATUS_MS, PICTURE_MS] = [250, 120];
const KEPT_EVENTS = 200;
let [points, events, lastEvent, run, heard, last] = [[], [], "", "", null, null];

async function extendTrace(now_s) {
  points = points.filter(([time_s]) => time_s > now_s - SPAN_S);
  const after_s = (points.length ? points.at(-1)[0] + 0.001 : now_s - SPAN_S).toFixed(4);
  const trace = await get(`api/trace?viewer=${VIEWER}&after_s=${after_s}&after_event=${lastEvent}`);
  if (run && trace.run !== run) { // the daemon has restarted, and its times with it
    [points, events, lastEvent, run] = [[], [], "", trace.run];
    if (last?.armed || last?.recording) tell(`The box has restarted${last.recording ? ", which ended the recording" : ""}.`, true);
    return extendTrace(now_s);
  }
  const clock = (time_s) => new Date(Date.now() - 1000 * (now_s - time_s)).toTimeString().slice(0, 8);
  points.push(...trace.points);
  events = [...events, ...trace.events.map((event) => ({ ...event, clock: clock(event.time_s) }))].slice(-KEPT_EVENTS);
  [lastEvent, run] = [trace.last_event, trace.run];
  return trace;
}

function showLost() {
  const since = heard ? ` at ${heard.toTimeString().slice(0, 8)}` : "";
  const light = last?.light ? ", and its light on" : "";
  showFaults([`This page lost the box${since}. The box may still be armed and recording${light}. Trying again…`]);
  badge("armed", "");
  badge("lit", light && "Light unknown", "warn");
  byId("arm").disabled = byId("run").disabled = true;
  badge("recording", "No connection", "warn");
  document.body.classList.add("lost");
  document.title = "No connection · pupilbox";
}

async function refresh() {
  let status, trace;
  try {
    status = await get("api/status");
    // One viewer too many still gets the state and the controls.
    trace = await extendTrace(status.time_s).catch((error) => (error.status === 429 ? { full: error.message } : Promise.reject(error)));
  } catch {
    return showLost();
  }
  [heard, last] = [new Date(), status];
  document.body.classList.remove("lost");
  document.title = `pupilbox · ${location.hostname}`;
  showStatus(status, trace.recorded_s, trace.full ? [trace.full] : []);
  showControls(status);
  showLight(status);
  showEvents(events);
  drawChart(byId("trace"), points, events, status.time_s, status.pupil_unit);
  followRecordings(status);
  await followAdjustments(status, trace.run && `${trace.run} ${trace.revision}`);
}

byId("theme").value = document.documentElement.dataset.theme;
byId("theme").onchange = ({ target }) => localStorage.setItem("theme", (document.documentElement.dataset.theme = target.value));
poll(refresh, STATUS_MS);
poll(refreshEye, PICTURE_MS);
