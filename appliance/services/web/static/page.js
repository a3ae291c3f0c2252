// Polls the daemon, and hands what it says to each part of the page.
import { followAdjustments } from "./adjust.js";
import { get, getStatus, poll, post, VIEWER } from "./box.js";
import { drawChart, SPAN_S } from "./chart.js";
import { showControls } from "./controls.js";
import { isRefusal, showEvents } from "./events.js";
import { refreshEye } from "./eye.js";
import { HAS_TOKEN } from "./facts.js";
import { showLight } from "./light.js";
import "./markers.js";
import { followRecordings } from "./recordings.js";
import { showBadges, showEnded, showLost, showStatus } from "./status.js";
import { byId, onClick, timeOfDay, warn } from "./ui.js";

const [STATUS_MS, PICTURE_MS] = [220, 100];
const KEPT_EVENTS = 200;
const NEEDS_A_BOX = "main form, #keys, #tools, [data-panel], #unsaved";
let [points, events, lastEvent, run] = [[], [], 0, ""];
let [heard, last, lost] = [null, null, false];

async function extendTrace(now_s) {
  points = points.filter(([time_s]) => time_s > now_s - SPAN_S);
  const after_s = (points.length ? points.at(-1)[0] + 0.001 : now_s - SPAN_S).toFixed(4);
  const trace = await get(`api/trace?viewer=${VIEWER}&after_s=${after_s}&after_event=${lastEvent}`);
  if (run && trace.run !== run) { // the daemon has restarted, and its times with it
    [points, events, lastEvent, run] = [[], [], 0, trace.run];
    return extendTrace(now_s);
  }
  const clock = (time_s) => timeOfDay(new Date(Date.now() - 1000 * (now_s - time_s)));
  points.push(...trace.points);
  events.push(...trace.events.map((event) => ({ ...event, clock: clock(event.time_s) })));
  const kept = new Set([true, false].flatMap((refused) => events.filter((one) => isRefusal(one) === refused).slice(-KEPT_EVENTS)));
  events = events.filter((event) => kept.has(event));
  [lastEvent, run] = [trace.last_event, trace.run];
  return trace;
}

function tellOfRestart(before) {
  const losses = [
    before.recording && "ended the recording",
    before.armed && "disarmed it",
    Object.keys(before.unsaved).length && "dropped the unsaved changes to the picture",
    before.making_report && "stopped the report",
  ].filter(Boolean);
  if (losses.length) warn("restart", `The box has restarted, which ${losses.join(" and ")}.`);
}

function showConnection() {
  document.body.classList.toggle("lost", lost || Boolean(last?.ended));
  document.body.classList.toggle("ended", Boolean(last?.ended));
  for (const part of document.querySelectorAll(NEEDS_A_BOX)) part.inert = Boolean(last?.ended);
  if (last?.ended) showEnded(last);
  else if (lost) showLost(last, heard);
  else if (last) showBadges(last);
}

let running = null; // the last status from before the box began to stop

async function refresh() {
  const status = await getStatus().catch(() => null);
  lost = !status;
  if (status) {
    if (running && status.started_s !== running.started_s) tellOfRestart(running);
    if (status.stage === "running" || status.started_s !== running?.started_s) running = status;
    [heard, last] = [new Date(), status];
    showControls(status);
    showLight(status);
    showStatus(status);
  }
  showConnection();
  // A hidden tab asks for the status alone, so that it learns of a clean end.
  if (lost || status.ended || document.hidden) return;
  followRecordings(status);
  const trace = await extendTrace(status.time_s).catch((error) => ({ full: error.status === 429 && error.message }));
  byId("crowded").textContent = trace.full || ""; // one viewer too many still gets the state and the controls
  showEvents(events);
  drawChart(byId("trace"), points, events, status.time_s, status.pupil_unit);
  await followAdjustments(status, trace).catch(() => {}); // the next turn tries again
}

addEventListener("pending", showConnection);
byId("theme").value = document.documentElement.dataset.theme;
byId("theme").onchange = ({ target }) => localStorage.setItem("theme", (document.documentElement.dataset.theme = target.value));
byId("sign-out").hidden = !HAS_TOKEN;
onClick("sign-out", () => post("logout").then(() => location.reload(), () => warn("sign out", "The box did not answer, so you are still signed in.")));
poll(refresh, STATUS_MS);
poll(refreshEye, PICTURE_MS);
