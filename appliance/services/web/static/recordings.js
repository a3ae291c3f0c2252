// The data folder's recordings, with their downloads and reports.
import { command, get } from "./box.js";
import { bytes, dateAndTime, element, fill, once, setText, zone } from "./ui.js";

const [IDLE_MS, RETRY_MS] = [30000, 6000];
let [due_ms, news] = [0, ""];

/** Asks seldom, since listing reads the disk that the recording is written to. */
export function followRecordings(status) {
  const latest = JSON.stringify([status.recording, status.making_report]);
  if (latest === news && Date.now() < due_ms) return;
  [due_ms, news] = [Date.now() + IDLE_MS, latest];
  refresh();
}

const refresh = () => get("api/recordings").then(show, () => (due_ms = Date.now() + RETRY_MS));

function show({ folder, recordings, count }) {
  setText("folder", `${count > recordings.length ? `the latest ${recordings.length} of ${count}, ` : ""}times in ${zone()}`);
  const none = element("li", { className: "quiet" }, `None yet in ${folder}.`);
  fill("recordings", recordings, () => (count ? recordings.map(row) : [none]));
}

function row(one) {
  const path = `recordings/${encodeURIComponent(one.name)}`;
  const began = new Date(one.start_time);
  const facts = [Number.isNaN(began.getTime()) ? "no date" : dateAndTime(began), one.under_way ? "recording now" : bytes(one.size_bytes)];
  const about = element("div", { className: "grow" }, one.name, element("small", { className: "quiet" }, facts.join(" · ")));
  if (one.under_way) return element("li", {}, about);
  if (!one.complete) about.append(element("small", { className: "bad" }, "Incomplete"));
  if (one.report_failure) about.append(element("small", { className: "bad" }, `No report. ${one.report_failure}`));
  const make = ({ target }) => once(target, () => command("report", { name: one.name }).then(refresh));
  const report =
    one.report && !one.making_report
      ? element("a", { href: `${path}/report.html`, target: "_blank" }, "Open report")
      : element("button", { onclick: make, disabled: one.making_report }, one.making_report ? "Working…" : "Make report");
  // In a tab of its own, so that a refusal can be read and the live page stays.
  return element("li", {}, about, report, element("a", { href: `${path}.zip`, target: "_blank" }, "Download"));
}
