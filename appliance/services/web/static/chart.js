// The trace: pupil size with a mark at each event, shading where there was no size, and blinks below.
import { TRIGGERS } from "./facts.js";
import { penFor } from "./ui.js";

export const SPAN_S = 30;
const SYMBOLS = Object.fromEntries(Object.values(TRIGGERS).map(({ name, symbol }) => [name, symbol]));
export const MARKS = { ...SYMBOLS, marker: "◆", light: "☼", test: "□", settings: "≡" };
const GAP_S = 0.5;
const BLINK_PX = 24;

/** Returns round values between two, and how many decimals they need. */
function ticks(low, high) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = power * [1, 2, 5, 10].find((times) => (high - low) / (times * power) <= 5.01);
  const first = Math.ceil(low / step);
  const values = Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
  return [values, Math.max(0, -Math.floor(Math.log10(step) + 1e-9))];
}

export function drawChart(canvas, points, events, now_s, unit) {
  const pen = penFor(canvas);
  const style = getComputedStyle(canvas);
  const shade = style.colorScheme === "dark" ? "colour_on_dark" : "colour";
  const colour = (name) => TRIGGERS[name]?.[shade] || style.getPropertyValue(`--${name}`) || style.getPropertyValue("--quiet");
  const blinks = points.some((point) => point[2] !== null);
  const [left, right, top, floor] = [44, canvas.clientWidth - 4, 20, canvas.clientHeight - 20];
  const bottom = blinks ? floor - BLINK_PX - 8 : floor;
  const sizes = points.map((point) => point[1]).filter((size) => size !== null);
  const [least, most] = sizes.length ? [Math.min(...sizes), Math.max(...sizes)] : [0, 1];
  const margin = Math.max(0.06 * (most - least), 0.005 * Math.abs(most), 1e-3);
  const [low, high] = [least - margin, most + margin];
  const x = (time_s) => right - ((now_s - time_s) / SPAN_S) * (right - left);
  const y = (size) => bottom - ((size - low) / (high - low)) * (bottom - top);
  const line = (x0, y0, x1, y1) => pen.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));

  Object.assign(pen, { font: `12px ${style.fontFamily}`, lineWidth: 1, textAlign: "right" });
  Object.assign(pen, { strokeStyle: colour("line"), fillStyle: colour("quiet"), lineJoin: "round" });
  const [levels, decimals] = sizes.length ? ticks(low, high) : [[], 0];
  for (const size of levels) {
    line(left, y(size), right, y(size));
    pen.fillText(size.toFixed(decimals), left - 8, y(size) + 4);
  }
  pen.fillText(unit, left - 8, top - 9, left - 8);
  line(left, floor, right, floor);
  if (blinks) pen.fillText("blink", left - 8, floor - 4);
  for (let ago_s = 0; ago_s <= SPAN_S; ago_s += 10) {
    pen.textAlign = ago_s ? "center" : "right";
    pen.fillText(ago_s ? `−${ago_s} s` : "now", x(now_s - ago_s), floor + 16);
  }

  const [trace, gaps, lids] = [new Path2D(), new Path2D(), new Path2D()];
  points.forEach(([time_s, size, blink], index) => {
    const [before_s, before] = points[index - 1] ?? [time_s, null];
    const width = x(time_s) - x(before_s) + 0.5;
    const broken = time_s - before_s > GAP_S;
    if (size === null || broken) gaps.rect(x(before_s), top, width, bottom - top);
    if (size !== null) trace[before === null || broken ? "moveTo" : "lineTo"](x(time_s), y(size));
    if (blink && !broken) lids.rect(x(before_s), floor - blink * BLINK_PX, width, blink * BLINK_PX);
  });
  pen.fill(lids);
  pen.fillStyle = colour("line");
  pen.fill(gaps);
  pen.textAlign = "center";
  for (const event of events.filter((event) => event.kind in MARKS && x(event.time_s) >= left)) {
    const withheld = Boolean(event.output) && !event.accepted;
    pen.fillStyle = pen.strokeStyle = colour(event.kind);
    pen.globalAlpha = withheld ? 0.35 : 1;
    if (!withheld) line(x(event.time_s), top, x(event.time_s), bottom);
    pen.fillText(MARKS[event.kind], x(event.time_s), top - 6);
  }
  Object.assign(pen, { globalAlpha: 1, strokeStyle: colour("ink"), lineWidth: 1.6 });
  pen.stroke(trace);
}
