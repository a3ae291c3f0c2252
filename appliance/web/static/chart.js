// The trace: pupil size over time, with a mark at each trigger and shading where there was no size.
export const SPAN_S = 30;
export const MARKS = { dilation: "↗", peak: "▲", constriction: "↘", trough: "▼", random: "●" };
const GAP_S = 0.5;

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export function drawChart(canvas, points, events, now_s, unit) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [left, right, top, bottom] = [64, width - 16, 20, height - 20];
  const sizes = points.map((point) => point[1]).filter((size) => size !== null);
  const [least, most] = sizes.length ? [Math.min(...sizes), Math.max(...sizes)] : [0, 1];
  const margin = Math.max(0.06 * (most - least), 0.005 * most);
  const [low, high] = [least - margin, most + margin];
  const x = (time_s) => right - ((now_s - time_s) / SPAN_S) * (right - left);
  const y = (size) => bottom - ((size - low) / (high - low)) * (bottom - top);
  const line = (x0, y0, x1, y1) => pen.stroke(new Path2D(`M${x0} ${y0}L${x1} ${y1}`));

  pen.font = "12px system-ui, sans-serif";
  pen.strokeStyle = colour("line");
  pen.fillStyle = colour("quiet");
  pen.textAlign = "right";
  for (const size of sizes.length ? [low, (low + high) / 2, high] : []) {
    line(left, y(size), right, y(size));
    pen.fillText(`${size.toPrecision(3)} ${unit}`, left - 6, y(size) + 4);
  }
  pen.textAlign = "center";
  for (let ago_s = 0; ago_s <= SPAN_S; ago_s += 10) {
    pen.fillText(ago_s ? `−${ago_s} s` : "now", x(now_s - ago_s), height - 4);
  }

  const trace = new Path2D();
  pen.fillStyle = colour("line");
  points.forEach(([time_s, size], index) => {
    const [before_s, before] = points[index - 1] ?? [time_s, null];
    if (size === null) pen.fillRect(x(before_s), top, x(time_s) - x(before_s) + 1, bottom - top);
    else if (before === null || time_s - before_s > GAP_S) trace.moveTo(x(time_s), y(size));
    else trace.lineTo(x(time_s), y(size));
  });
  for (const event of events.filter((event) => event.accepted && x(event.time_s) >= left)) {
    pen.fillStyle = pen.strokeStyle = colour(event.kind) || colour("quiet");
    line(x(event.time_s), top, x(event.time_s), bottom);
    pen.fillText(MARKS[event.kind] ?? "●", x(event.time_s), top - 6);
  }
  pen.strokeStyle = colour("ink");
  pen.lineWidth = 1.5;
  pen.stroke(trace);
}
