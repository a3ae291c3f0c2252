// What every part of the page shares. Text goes in as text nodes alone, so it stays text.
export const byId = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, so that it can be selected and a screen reader says it once. */
export function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

const drawn = new Map();

/** Rebuilds an element's children, but only if `data` has changed: a click must not miss. */
export function fill(id, data, build) {
  const key = JSON.stringify(data);
  if (drawn.get(id) !== key) byId(id).replaceChildren(...build(data));
  drawn.set(id, key);
}

let toastTimer;

/** Good news fades. Trouble stays until it is tapped or replaced. */
export function tell(text, bad = false) {
  const toast = Object.assign(byId("toast"), { textContent: text, hidden: false, className: bad ? "trouble" : "" });
  toast.onclick = () => (toast.hidden = true);
  clearTimeout(toastTimer);
  if (!bad) toastTimer = setTimeout(toast.onclick, 3000);
}

/** Not a modal dialog, which would also block Disarm and Abort. Either of them answers no. */
export function ask(question, yes) {
  setText("question", question);
  setText("yes", yes);
  const [dialog, main] = [byId("ask"), document.querySelector("main")];
  dialog.returnValue = "";
  dialog.onkeydown = ({ key }) => key === "Escape" && dialog.close();
  byId("switches").onclick = () => dialog.close();
  main.inert = true;
  dialog.show();
  const closed = new Promise((done) => (dialog.onclose = done));
  return closed.then(() => {
    main.inert = false;
    return dialog.returnValue === "yes";
  });
}

export function duration(seconds) {
  const whole = Math.floor(seconds);
  const two = (number) => String(number).padStart(2, "0");
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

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
