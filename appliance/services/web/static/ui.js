// What every part of the page shares. Text goes in as text nodes alone, so it stays text.
export const byId = (id) => document.getElementById(id);
export const sleep = (wait_ms) => new Promise((wake) => setTimeout(wake, wait_ms));
export const words = (name) => name.replaceAll("_", " ");

const DOUBLE_CLICK_MS = 600;

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that it can be selected and a screen reader says it once. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

export function badge(id, text, look = "") {
  setText(id, text);
  Object.assign(byId(id), { className: `badge ${look}`, hidden: !text });
}

const drawn = new Map();

/** Rebuilds an element's children, but only if `data` has changed: a click must not miss. */
export function fill(id, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(id) !== key) byId(id).replaceChildren(...build(data));
  drawn.set(id, key);
}

const [barred, working] = [new WeakSet(), new WeakSet()];

function note(set, button, member) {
  set[member ? "add" : "delete"](button);
  button.disabled = barred.has(button) || working.has(button);
}

export const enable = (id, allowed) => note(barred, byId(id), !allowed);

/** Runs a button's `job`. The button is off until that ends, and for the length of a double click. */
export async function once(button, job) {
  if (working.has(button)) return;
  note(working, button, true);
  await Promise.allSettled([job().catch(console.error), sleep(DOUBLE_CLICK_MS)]);
  note(working, button, false);
}

export function onClick(id, job) {
  byId(id).onclick = () => void once(byId(id), job);
}

/** Gives `job` the form's values. */
export function onSubmit(id, job) {
  const form = byId(id);
  form.onsubmit = (event) => {
    event.preventDefault();
    const values = Object.fromEntries(new FormData(form));
    document.activeElement.blur(); // so that the keys mark again
    once(form.querySelector("button"), () => job(values));
  };
}

const toasts = new Map();

/** Shows a message in place of the last one on its topic. With no text, it only removes that. */
function toast(topic, text, className) {
  toasts.get(topic)?.remove();
  if (!text) return null;
  const made = element("p", { className, onclick: () => made.remove() }, text);
  toasts.set(topic, byId("toast").appendChild(made));
  return made;
}

/** Good news fades. */
export function tell(text) {
  const made = toast("news", text, "");
  setTimeout(() => made?.remove(), 3000);
}

/** Trouble stays until it is tapped, or its topic has news. It ends any good news. */
export function warn(topic, text) {
  if (text) toast("news", "");
  toast(topic, text, "trouble");
}

/** Not a modal dialog, which would also block Disarm and Abort. Either of them answers no. */
export async function ask(question, yes) {
  const [dialog, main, focused] = [byId("ask"), document.querySelector("main"), document.activeElement];
  if (dialog.open) return false;
  setText("question", question);
  setText("yes", yes);
  dialog.returnValue = "";
  main.inert = true;
  dialog.show();
  await new Promise((done) => (dialog.onclose = done));
  main.inert = false;
  if (focused.type === "range") focused.focus({ preventScroll: true });
  return dialog.returnValue === "yes";
}

byId("switches").addEventListener("click", () => byId("ask").close());
// The question can appear under the finger, and the second half of a double click is no answer.
byId("ask").addEventListener("click", (event) => event.detail > 1 && event.preventDefault());
addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.repeat) event.preventDefault();
  if (event.key !== "Escape") return;
  byId("ask").close();
  document.activeElement.blur();
});
// A clicked button would keep the focus, and the space bar would then press it again.
addEventListener("click", (event) => event.detail && event.target.closest("button")?.blur(), true);

const two = (number) => String(number).padStart(2, "0");

export function duration(seconds) {
  const whole = Math.floor(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

// Every time of day on the page is in the browser's zone.
export const timeOfDay = (date) => date.toTimeString().slice(0, 8);
export const dateAndTime = (date) => `${date.getFullYear()}-${two(date.getMonth() + 1)}-${two(date.getDate())} ${timeOfDay(date).slice(0, 5)}`;
export const zone = () => `UTC${new Date().toTimeString().slice(12, 17).replace(/(\d\d)$/, ":$1")}`;

export function bytes(count) {
  const [unit, size] = [["TB", 1e12], ["GB", 1e9], ["MB", 1e6]].find(([, size]) => count >= size) ?? ["kB", 1e3];
  return `${(count / size).toFixed(count < 100 * size ? 1 : 0)} ${unit}`;
}

/** Sizes a canvas to its box, and returns a cleared pen that draws in CSS pixels. */
export function penFor(canvas) {
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.resetTransform();
  pen.clearRect(0, 0, width, height);
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}
