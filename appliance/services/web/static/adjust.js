// The tools under the eye. Nothing changes until one is chosen, so a stray touch does no harm.
import { command, get } from "./box.js";
import { framePoint, frameSize, showShapes } from "./eye.js";
import { byId, element, fill, tell } from "./ui.js";

const [REGION, ERASE] = ["camera.roi", "camera.erase"];
const SMALLEST_REGION_PX = 16;
const canvas = byId("eye");
let state = { controls: [], values: {}, saved: {} };
let [tool, start, revision, armed] = ["", null, "", false];

export async function followAdjustments(status, latest) {
  armed = status.armed;
  byId("armed-note").hidden = !(armed && tool);
  if (latest && latest !== revision) {
    show(await get("api/adjustments"));
    revision = latest;
  }
}

function show(next) {
  state = next;
  byId("tools").hidden = !state.controls.length;
  byId("unsaved").hidden = JSON.stringify(state.values) === JSON.stringify(state.saved);
  fill("sliders", state.controls, (controls) => controls.map(slider));
  for (const control of state.controls) {
    const [input, value] = [byId(control.key), state.values[control.key]];
    if (control.span) input.value = value ?? 0;
    else input.checked = value;
    input.nextSibling.value = control.span ? (value ?? "auto") : "";
  }
  preview({});
}

function preview(changes) {
  const values = { ...state.values, ...changes };
  showShapes(values[REGION], values[ERASE] ?? []);
}

async function change(changes) {
  const before = state;
  state = { ...state, values: { ...state.values, ...changes } }; // a quick second tap builds on this one
  show((await command("adjust", { changes })) ?? before);
}

function slider({ key, label, span, automatic }) {
  const [min, max, step] = span ?? [];
  const input = element("input", span ? { id: key, type: "range", min, max, step } : { id: key, type: "checkbox" });
  const value = () => (!span ? input.checked : automatic && input.valueAsNumber === min ? null : input.valueAsNumber);
  input.oninput = () => (input.nextSibling.value = span ? (value() ?? "auto") : "");
  input.onchange = () => change({ [key]: value() }); // on release, so the log gets one event
  return element("label", {}, label, input, element("output", {}));
}

/** Returns the change that a drag from one place to another stands for. */
function dragged([x0, y0], [x1, y1]) {
  const [frameWidth, frameHeight] = frameSize();
  const length = Math.hypot(x1 - x0, y1 - y0);
  const tapped = length < frameWidth / 100;
  if (tool === "erase") {
    const circles = state.values[ERASE];
    const hit = circles.findLastIndex(([x, y, radius]) => Math.hypot(x - x0, y - y0) <= radius);
    if (tapped && hit >= 0) return { [ERASE]: circles.filter((_, index) => index !== hit) };
    return { [ERASE]: [...circles, [x0 - 0.5, y0 - 0.5, tapped ? frameWidth / 40 : length].map(Math.round)] };
  }
  if (tapped) return {};
  const [x, y, width, height] = state.values[REGION] ?? [0, 0, 0, 0];
  if (x0 > x && x0 < x + width && y0 > y && y0 < y + height) {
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
  preview(changes);
  if (Object.keys(changes).length) change(changes);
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
    byId("armed-note").hidden = !(armed && tool);
  };
}
byId("whole").onclick = () => change({ [REGION]: null });
byId("unerase").onclick = () => change({ [ERASE]: [] });
byId("revert").onclick = () => change(state.saved);
byId("save").onclick = async () => {
  const reply = await command("save_adjustments");
  if (reply) tell(`Saved to ${reply.files.join(" and ")}.`);
};
