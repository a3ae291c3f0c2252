// Talks to the daemon.
import { sleep, warn, words } from "./ui.js";

export const VIEWER = Math.random().toString(36).slice(2, 10);

/** The box answered, and said no. */
export class Refusal extends Error {}

let boxTime = null;

/** The box's time when the page last learnt its state. With it the box refuses an outdated click. */
export const seenTime = () => boxTime;

export async function request(path, options = {}, patience_ms = 3000) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(patience_ms) });
  if (reply.status === 401) location.reload(); // the token has changed: show the sign-in form
  if (reply.ok) return reply;
  throw Object.assign(new Refusal((await reply.json()).error), { status: reply.status });
}

export const get = async (path) => (await request(path)).json();

export function post(path, values = {}, seen = boxTime) {
  const headers = { "Content-Type": "application/json", "Pupilbox-Time": seen ?? "-inf" };
  return request(path, { method: "POST", headers, body: JSON.stringify(values) }, 20000);
}

/** Commands that are on their way, or whose outcome no status has shown yet. */
const pending = new Set();
export const isPending = (...names) => [...pending].some(({ name }) => names.includes(name));
const pendingChanged = () => dispatchEvent(new Event("pending"));

export async function getStatus() {
  const answered = [...pending].filter((one) => one.answered);
  try {
    const reply = await request(`api/status?viewer=${VIEWER}`);
    const status = await reply.json();
    boxTime = reply.headers.get("Pupilbox-Time");
    return status;
  } finally {
    for (const one of answered) pending.delete(one);
  }
}

/** Returns a command's reply, or throws an error whose message is for the user. It is never sent twice. */
export async function send(name, values, seen) {
  const sent = { name, answered: false };
  pending.add(sent);
  pendingChanged();
  try {
    const reply = await post(`api/commands/${name}`, values, seen);
    if (["disarm", "record_start", "record_stop"].includes(name)) boxTime = reply.headers.get("Pupilbox-Time");
    sent.answered = true;
    return await reply.json();
  } catch (error) {
    pending.delete(sent);
    pendingChanged();
    if (error instanceof Refusal) throw error;
    throw new Error(`The box did not answer, so "${words(name)}" may not have happened. Check before you go on.`);
  }
}

/** Returns a command's reply, or tells the user why there is none. */
export async function command(name, values, seen) {
  try {
    const reply = await send(name, values, seen);
    warn(name, "");
    return reply;
  } catch (error) {
    warn(name, error.message);
    return null;
  }
}

/** Calls `job` again and again, never two at once. */
export async function poll(job, rest_ms) {
  for (;;) {
    await job().catch(console.error);
    await sleep(rest_ms);
  }
}
