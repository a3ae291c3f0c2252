// Markers, typed or by a key. Each is sent at once, and one that is not saved stays on show.
import { send } from "./box.js";
import { byId, element, fill, tell, timeOfDay, warn } from "./ui.js";

const KEYS = [..."123456789"];
const field = byId("mark").elements.text;
let unsaved = JSON.parse(sessionStorage.getItem("unsaved markers") ?? "[]");

function showUnsaved(markers) {
  unsaved = markers;
  sessionStorage.setItem("unsaved markers", JSON.stringify(unsaved)); // they outlast a reload
  fill("unsaved-markers", unsaved, () =>
    unsaved.map((message, index) => {
      const button = element("button", { ariaLabel: "Dismiss", onclick: () => dismiss(index) }, "×");
      return element("li", { className: "row" }, element("span", { className: "grow" }, message), button);
    }),
  );
}

function dismiss(index) {
  showUnsaved(unsaved.filter((_, other) => other !== index));
  warn("mark", "");
}

async function mark(text) {
  const marker = `The marker "${text}" at ${timeOfDay(new Date())}`;
  let message;
  try {
    const reply = await send("mark", { text });
    if (reply.recorded) return tell(`Marked "${text}" at ${reply.time_s.toFixed(2)} s.`);
    message = `${marker} is not saved, as the box is not recording.`;
  } catch (error) {
    message = error.status ? `${marker} is not saved. ${error.message}` : `${marker} may not be saved, as the box did not answer.`;
  }
  showUnsaved([...unsaved, message]);
  warn("mark", message); // the list may be out of view
}

byId("mark").onsubmit = (event) => {
  event.preventDefault();
  const text = field.value;
  field.value = "";
  if (text.trim()) mark(text);
};

const keys = new Map();

function showKeyNames() {
  for (const [key, { label, input }] of keys) {
    label.textContent = localStorage.getItem(`key ${key}`) ?? "";
    if (input.value !== label.textContent) input.value = label.textContent;
  }
}

const press = (key) => mark(keys.get(key).label.textContent.trim() || `key ${key}`);

for (const key of KEYS) {
  const [label, input] = [element("span", {}), element("input", { placeholder: `key ${key}`, maxLength: 100 })];
  input.oninput = () => localStorage.setItem(`key ${key}`, (label.textContent = input.value));
  keys.set(key, { label, input });
  byId("keys").append(element("button", { onclick: () => press(key) }, element("kbd", {}, key), label));
  byId("key-names").append(element("label", {}, `Key ${key}`, input));
}

addEventListener("storage", showKeyNames); // another tab has renamed one
addEventListener("keydown", (event) => {
  const typing = event.target.matches("input:not([type=range], [type=checkbox])");
  const plain = !(event.repeat || event.ctrlKey || event.altKey || event.metaKey);
  if (!KEYS.includes(event.key) || !plain || typing) return;
  event.preventDefault(); // or a list would take the digit as a choice
  press(event.key);
});
showKeyNames();
showUnsaved(unsaved);
