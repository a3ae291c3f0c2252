// The tools under the eye. Nothing changes until one is chosen, so a stray touch does no harm.
import { command, get } from "./box.js";
import { automaticLevel, framePoint, frameScale, frameSize, showMask, showShapes } from "./eye.js";
import { ask, byId, element, fill, onClick, tell } from "./ui.js";

const [REGION, ERASE] = ["camera.roi", "camera.erase"];
const SMALLEST_REGION_PX = 16;
const WOBBLE_CSS_PX = 10; // a finger that taps moves less than this
const canvas = byId("eye");
let state = { controls: [], values: {}, saved: {}, revision: -1 };
let [tool, start, run] = ["", null, ""];
let [armed, agreed] = [false, false];
// One request goes at a time. What the user has done since lies over what the box last said.
let [sent, waiting, sending] = [{}, {}, null];
const values = () => ({ ...state.values, ...sent, ...waiting });

export async function followAdjustments(status, trace) {
  [armed, agreed] = [status.armed, agreed && status.armed];
  if (trace.run && (trace.run !== run || trace.revision > state.revision)) {
    const next = await get("api/adjustments");
    if (trace.run !== run || next.revision >= state.revision) [state, run] = [next, trace.run];
  }
  show();
}

/** Leaves alone a slider or a shape that is being dragged. */
function show() {
  const now = values();
  byId("tools").hidden = !state.controls.length;
  byId("armed-note").hidden = !(armed && tool);
  byId("unsaved").hidden = JSON.stringify(state.values) === JSON.stringify(state.saved);
  fill("sliders", state.controls, (controls) => controls.map(slider));
  for (const { key, span } of state.controls) {
    const input = byId(key);
    if (!span) input.checked = now[key];
    else if (!input.dataset.moving) {
      input.value = now[key] ?? 0;
      input.nextSibling.value = now[key] ?? `auto ${automaticLevel() ?? ""}`;
    }
  }
  const masked = tool === "picture" && state.controls.some(({ automatic }) => automatic);
  byId("mask-note").hidden = !masked;
  showMask(masked);
  if (!start) preview({});
}

function preview(changes) {
  const shapes = { ...values(), ...changes };
  showShapes(shapes[REGION], shapes[ERASE] ?? []);
}

function change(changes) {
  Object.assign(waiting, changes);
  sending ??= sendChanges().finally(() => (sending = null));
  show();
}

async function sendChanges() {
  while (Object.keys(waiting).length) {
    const question = "The box is armed. Change the picture? Triggers will pause until the size has settled.";
    if (armed && !agreed && !(agreed = await ask(question, "Change"))) waiting = {};
    else {
      [sent, waiting] = [waiting, {}];
      const reply = await command("adjust", { changes: sent });
      if (reply?.revision >= state.revision) state = reply;
      sent = {};
    }
    show();
  }
}

function slider({ key, label, span, automatic }) {
  const [min, max, step] = span ?? [];
  const input = element("input", span ? { id: key, type: "range", min, max, step } : { id: key, type: "checkbox" });
  const value = () => (!span ? input.checked : automatic && input.valueAsNumber === min ? null : input.valueAsNumber);
  // A touch moves the slider at once, and only then turns out to be a scroll, which cancels it.
  let scrolled = false;
  input.onpointerdown = input.onkeydown = () => void (scrolled = false);
  input.onpointerup = input.onblur = () => void setTimeout(() => delete input.dataset.moving);
  input.onpointercancel = () => {
    scrolled = true;
    delete input.dataset.moving;
    show();
  };
  input.oninput = () => {
    if (scrolled) return show();
    input.dataset.moving = "yes";
    input.nextSibling.value = span ? (value() ?? "auto") : "";
  };
  input.onchange = () => { // on release, so the log gets one event
    delete input.dataset.moving;
    if (!scrolled) change({ [key]: value() });
  };
  return element("label", {}, label, input, element("output", {}));
}

/** Returns the change that a drag from one place to another stands for. */
function dragged([x0, y0], [x1, y1]) {
  const [frameWidth, frameHeight] = frameSize();
  const length = Math.hypot(x1 - x0, y1 - y0);
  const wobble = WOBBLE_CSS_PX / frameScale();
  const tapped = length < wobble;
  if (tool === "erase") {
    const circles = values()[ERASE];
    const hit = circles.findLastIndex(([x, y, radius]) => Math.hypot(x - x0, y - y0) <= Math.max(radius, wobble));
    if (tapped && hit >= 0) return { [ERASE]: circles.filter((_, index) => index !== hit) };
    return { [ERASE]: [...circles, [x0 - 0.5, y0 - 0.5, tapped ? frameWidth / 40 : length].map(Math.round)] };
  }
  if (tapped) return {};
  if (byId("move").checked && values()[REGION]) {
    const [x, y, width, height] = values()[REGION];
    const within = (at, most) => Math.round(Math.min(Math.max(at, 0), most));
    return { [REGION]: [within(x + x1 - x0, frameWidth - width), within(y + y1 - y0, frameHeight - height), width, height] };
  }
  const [left, right, top, bottom] = [Math.min(x0, x1), Math.max(x0, x1), Math.min(y0, y1), Math.max(y0, y1)].map(Math.round);
  return Math.min(right - left, bottom - top) < SMALLEST_REGION_PX ? {} : { [REGION]: [left, top, right - left, bottom - top] };
}

canvas.onpointerdown = (event) => {
  if (!canvas.classList.contains("drawing") || !frameSize() || event.button) return;
  canvas.setPointerCapture(event.pointerId);
  start = framePoint(event);
};
canvas.onpointermove = (event) => start && preview(dragged(start, framePoint(event)));
canvas.onpointerup = (event) => {
  const changes = start ? dragged(start, framePoint(event)) : {};
  start = null;
  change(changes);
};
canvas.onpointercancel = () => {
  start = null;
  preview({});
};

const buttons = [...byId("tools").children];
for (const button of buttons) {
  button.onclick = () => {
    tool = tool === button.dataset.tool ? "" : button.dataset.tool;
    for (const one of buttons) one.ariaPressed = one.dataset.tool === tool;
    for (const panel of document.querySelectorAll("[data-panel]")) panel.hidden = panel.dataset.panel !== tool;
    canvas.classList.toggle("drawing", tool === "region" || tool === "erase");
    agreed = false;
    show();
  };
}
byId("whole").onclick = () => {
  byId("move").checked = false;
  change({ [REGION]: null });
};
byId("unerase").onclick = () => change({ [ERASE]: [] });
byId("revert").onclick = () => change(state.saved);
onClick("save", async () => {
  await sending;
  const reply = await command("save_adjustments");
  if (reply) tell(reply.files.length ? `Saved to ${reply.files.join(" and ")}.` : "It is saved already.");
});
