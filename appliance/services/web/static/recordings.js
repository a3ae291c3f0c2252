// The data folder's recordings, with their downloads and reports.
import { command, get } from "./box.js";
import { bytes, element, fill, setText } from "./ui.js";

const [IDLE_MS, BUSY_MS] = [30000, 2000];
let [due_ms, recording] = [0, undefined];

/** Asks seldom, since listing reads the disk that the recording is written to. */
export function followRecordings(status) {
  if (status.recording === recording && Date.now() < due_ms) return;
  [due_ms, recording] = [Date.now() + IDLE_MS, status.recording];
  get("api/recordings").then(show, () => (due_ms = Date.now() + 3 * BUSY_MS));
}

function show({ folder, recordings, count }) {
  if (recordings.some((one) => one.making_report)) due_ms = Date.now() + BUSY_MS;
  setText("folder", count > recordings.length ? `the latest ${recordings.length} of ${count}` : "");
  const none = element("li", { className: "quiet" }, `None yet in ${folder}.`);
  fill("recordings", recordings, () => (count ? recordings.map(row) : [none]));
}

function row(one) {
  const path = `recordings/${encodeURIComponent(one.name)}`;
  const facts = [one.start_time.slice(0, 16).replace("T", " "), one.under_way ? "recording now" : bytes(one.size_bytes)];
  const about = element("div", { className: "grow" }, one.name, element("small", { className: "quiet" }, facts.join(" · ")));
  if (one.under_way) return element("li", {}, about);
  if (!one.complete) about.append(element("small", { className: "bad" }, "Incomplete"));
  if (one.report_failure) about.append(element("small", { className: "bad" }, `No report. ${one.report_failure}`));
  const make = async () => (await command("report", { name: one.name })) && (due_ms = 0);
  const report =
    one.report && !one.making_report
      ? element("a", { href: `${path}/report.html`, target: "_blank" }, "Open report")
      : element("button", { onclick: make, disabled: one.making_report }, one.making_report ? "Working…" : "Make report");
  // In a tab of its own, so that a refusal can be read and the live page stays.
  return element("li", {}, about, report, element("a", { href: `${path}.zip`, target: "_blank" }, "Download"));
}
