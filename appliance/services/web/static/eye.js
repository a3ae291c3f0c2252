// Draws the live eye with its fit, region and erased circles, and maps the pointer onto the frame.
import { request, VIEWER } from "./box.js";
import { byId, penFor, sleep } from "./ui.js";

const canvas = byId("eye");
let picture = null;
let frame = null;
let shapes = { region: null, circles: [] };
let masked = false;

export const frameSize = () => frame && [frame.width_px, frame.height_px];
export const frameScale = () => placing()[0];
export const automaticLevel = () => frame?.level;
export const showMask = (wanted) => (masked = wanted);

/** Returns CSS pixels per frame pixel, and where the frame's corner lies on the canvas. */
function placing() {
  const scale = Math.min(canvas.clientWidth / frame.width_px, canvas.clientHeight / frame.height_px);
  return [scale, (canvas.clientWidth - scale * frame.width_px) / 2, (canvas.clientHeight - scale * frame.height_px) / 2];
}

/** Returns the pointer's place in frame pixels from the frame's corner, kept inside the frame. */
export function framePoint(event) {
  const [scale, left, top] = placing();
  const box = canvas.getBoundingClientRect();
  const place = [event.clientX - box.left - left, event.clientY - box.top - top];
  return place.map((along, axis) => Math.min(Math.max(along / scale, 0), frameSize()[axis]));
}

export function showShapes(region, circles) {
  if (JSON.stringify(shapes) === JSON.stringify({ region, circles })) return;
  shapes = { region, circles };
  draw();
}

function draw() {
  const pen = penFor(canvas);
  byId("no-eye").hidden = Boolean(picture);
  if (!picture) return;
  const [scale, left, top] = placing();
  pen.transform(scale, 0, 0, scale, left, top);
  pen.drawImage(picture, 0, 0, ...frameSize());
  pen.lineWidth = 1.5 / scale;
  if (shapes.region) {
    const outside = new Path2D();
    outside.rect(0, 0, ...frameSize());
    outside.rect(...shapes.region);
    Object.assign(pen, { fillStyle: "#0008", strokeStyle: "#56b4e9" });
    pen.fill(outside, "evenodd");
    pen.strokeRect(...shapes.region);
  }
  pen.translate(0.5, 0.5); // the box's coordinates are those of pixels' centres
  Object.assign(pen, { fillStyle: "#ff5ac855", strokeStyle: "#ff5ac8" });
  for (const [x, y, radius] of shapes.circles) {
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.fill();
    pen.stroke();
  }
  pen.strokeStyle = "#3ce65a";
  for (const { center_x_px, center_y_px, major_px, minor_px, angle_deg } of [frame.fit, frame.second_fit].filter(Boolean)) {
    pen.beginPath();
    pen.ellipse(center_x_px, center_y_px, major_px / 2, minor_px / 2, (angle_deg * Math.PI) / 180, 0, 2 * Math.PI);
    pen.stroke();
  }
  pen.strokeStyle = "#ff8c00";
  if (frame.motion_region) pen.strokeRect(...frame.motion_region);
  if (frame.glint) {
    const [[x, y], arm] = [frame.glint, 5 / scale];
    pen.stroke(new Path2D(`M${x - arm} ${y}h${2 * arm}M${x} ${y - arm}v${2 * arm}`));
  }
}

export async function refreshEye() {
  if (document.hidden) return;
  let next = null;
  try {
    const reply = await request(`api/frame.jpg?viewer=${VIEWER}${masked ? "&mask" : ""}`);
    if (reply.status === 200) {
      next = await createImageBitmap(await reply.blob());
      frame = JSON.parse(reply.headers.get("Pupilbox-Frame"));
    }
  } catch {
    // The status says why.
  }
  picture?.close();
  picture = next;
  draw();
  if (!picture) await sleep(1000);
}
