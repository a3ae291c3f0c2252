// Arming, recording and test pulses. No button toggles, so a double click undoes nothing.
import { command, seenTime } from "./box.js";
import { isRecording } from "./status.js";
import { ask, byId, element, enable, fill, onClick, onSubmit, setText, tell, warn } from "./ui.js";

let [inUse, recordedSubject, largestCodes] = [false, null, {}];

export function showControls(status) {
  const recording = isRecording(status);
  inUse = status.armed || recording;
  recordedSubject = recording ? (status.this_recording?.subject ?? {}) : null;
  largestCodes = status.code_outputs ?? {};
  enable("arm", !status.armed);
  byId("disarm").classList.toggle("danger", status.armed); // never disabled: the page may be behind
  enable("record-start", !recording);
  enable("record-stop", Boolean(status.recording));
  // The fields are hidden and not overwritten, so they keep what was typed for the next recording.
  for (const part of document.querySelectorAll("[data-recording]")) part.hidden = part.dataset.recording !== `${recording}`;
  setText("recording-name", status.recording?.split("/").at(-1) ?? "");
  showSubject();
  // None is chosen at first, since an output may drive a light or a stimulator.
  fill("outputs", ["", ...status.outputs], (names) => names.map((name) => element("option", { value: name }, name || "Output…")));
  showCode();
}

/** The fields keep their values when folded, and the last subject's must not pass unseen. */
function showSubject() {
  const inputs = [...byId("subject").querySelectorAll("input")];
  const shown = inputs.map(({ name, value }) => (recordedSubject ? recordedSubject[name] : value.trim())).filter(Boolean);
  setText("subject-summary", shown.length ? `Subject: ${shown.join(", ")}` : recordedSubject ? "Subject: none given" : "Subject");
}

function showCode() {
  const largest = largestCodes[byId("outputs").value];
  Object.assign(byId("code"), { disabled: !largest, max: largest ?? 1 });
  byId("code").parentNode.hidden = !largest;
}

byId("subject").oninput = showSubject;
byId("outputs").onchange = showCode;
onClick("arm", () => command("arm"));
byId("disarm").onclick = () => command("disarm");

onSubmit("record", async (values) => {
  const reply = await command("record_start", values);
  if (reply) tell(`Recording to ${reply.recording}.`);
});

onClick("record-stop", async () => {
  const seen = seenTime(); // the box refuses it if another recording begins while the question is open
  if (!(await ask("Stop the recording, and disarm?", "Stop"))) return;
  const reply = await command("record_stop", {}, seen);
  if (reply?.complete) tell(`Saved ${reply.samples} samples.`);
  else if (reply) warn("recording", reply.problem);
});

onSubmit("fire", async ({ output, width_ms, code }) => {
  const question = `The box is in use. Send a real pulse on "${output}" all the same?`;
  if (inUse && !(await ask(question, "Fire"))) return;
  const pulse = { output, width_ms: Number(width_ms), ...(code && { code: Number(code) }) };
  if (await command("fire", pulse)) tell(`Fired ${width_ms} ms on "${output}".`);
});
