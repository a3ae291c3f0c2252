// Arming, recording, test pulses and markers. No button toggles, so a double click undoes nothing.
import { command } from "./box.js";
import { ask, byId, element, fill, setText, tell } from "./ui.js";

const KEYS = [..."123456789"];
let [inUse, underWay] = [false, null];

export function showControls(status) {
  const recording = Boolean(status.recording) && !status.faults.recording;
  [inUse, underWay] = [status.armed || recording, status.recording];
  byId("arm").disabled = status.armed;
  byId("disarm").classList.toggle("danger", status.armed); // never disabled: the page may be behind
  byId("record-start").disabled = recording;
  byId("record-stop").disabled = !status.recording;
  // None is chosen at first, since an output may drive a light or a stimulator.
  fill("outputs", ["", ...status.outputs], (names) => names.map((name) => element("option", { value: name }, name || "Output…")));
}

/** Runs `job` with a form's values, and ignores the form until that has ended. */
export function onSubmit(id, job) {
  let busy = false;
  byId(id).onsubmit = async (event) => {
    event.preventDefault();
    if (busy) return;
    busy = true;
    if (id !== "mark") document.activeElement.blur(); // so that the keys mark again
    await job(Object.fromEntries(new FormData(event.target))).finally(() => (busy = false));
  };
}

byId("arm").onclick = async () => (await command("arm")) && tell("Armed.");
byId("disarm").onclick = async () => (await command("disarm")) && tell("Disarmed.");

// The fields keep their values when folded, and the last subject's must not pass unseen.
const subject = () => [...byId("subject").querySelectorAll("input")].map(({ value }) => value.trim()).filter(Boolean).join(", ");
byId("subject").oninput = () => setText("subject-summary", subject() ? `Subject: ${subject()}` : "Subject");

onSubmit("record", async (values) => {
  const reply = await command("record_start", values);
  if (reply) tell(`Recording ${subject()} to ${reply.recording}.`);
});

byId("record-stop").onclick = async () => {
  const meant = underWay;
  if (!(await ask("Stop the recording, and disarm?", "Stop"))) return;
  if (underWay !== meant) return tell("That recording had already ended, so nothing was stopped.", true);
  const reply = await command("record_stop");
  if (reply?.complete) tell(`Saved ${reply.samples} samples.`);
  else if (reply) tell(reply.problem, true);
};

onSubmit("fire", async ({ output, width_ms }) => {
  const question = `The box is in use. Send a real pulse on "${output}" all the same?`;
  if (inUse && !(await ask(question, "Fire"))) return;
  if (await command("fire", { output, width_ms: Number(width_ms) })) tell(`Fired ${width_ms} ms on "${output}".`);
});

async function mark(text) {
  const reply = await command("mark", { text });
  if (reply?.recorded) tell(`Marked "${text}" at ${reply.time_s.toFixed(2)} s.`);
  else if (reply) tell(`The marker "${text}" is not saved, as the box is not recording.`, true);
  return reply;
}

onSubmit("mark", async ({ text }) => (await mark(text)) && byId("mark").reset());

const keyText = (key) => localStorage.getItem(`key ${key}`)?.trim() || `key ${key}`;

for (const key of KEYS) {
  const name = element("span", {}, localStorage.getItem(`key ${key}`) ?? "");
  const input = element("input", { value: name.textContent, placeholder: `key ${key}`, maxLength: 100 });
  input.oninput = () => localStorage.setItem(`key ${key}`, (name.textContent = input.value));
  byId("keys").append(element("button", { onclick: () => mark(keyText(key)) }, element("kbd", {}, key), name));
  byId("key-names").append(element("label", {}, `Key ${key}`, input));
}

addEventListener("keydown", (event) => {
  const typing = event.target.matches("input:not([type=range], [type=checkbox])");
  const plain = !(event.repeat || event.ctrlKey || event.altKey || event.metaKey);
  if (!KEYS.includes(event.key) || !plain || typing) return;
  event.preventDefault(); // or a list would take the digit as a choice
  mark(keyText(event.key));
});

// A clicked button would keep the focus, and the space bar would then press it again.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur(), true);
