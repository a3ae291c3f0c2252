// Talks to the daemon.
import { tell } from "./ui.js";

export const VIEWER = Math.random().toString(36).slice(2, 10);

/** The box answered, and said no. */
export class Refusal extends Error {}

let boxTime = null;

export async function request(path, options = {}, patience_ms = 3000) {
  const reply = await fetch(path, { ...options, signal: AbortSignal.timeout(patience_ms) });
  boxTime = reply.headers.get("Pupilbox-Time") ?? boxTime;
  if (reply.status === 401) location.reload(); // the token has changed: show the sign-in form
  if (reply.ok) return reply;
  throw Object.assign(new Refusal((await reply.json()).error), { status: reply.status });
}

export const get = async (path) => (await request(path)).json();

export async function post(name, values = {}) {
  // With this time the box refuses a click that is held up on its way.
  const headers = { "Content-Type": "application/json", "Pupilbox-Time": boxTime };
  const options = { method: "POST", headers, body: JSON.stringify(values) };
  return (await request(`api/commands/${name}`, options, 20000)).json();
}

/** Returns a command's reply, or tells the user why there is none. It is never sent twice. */
export async function command(name, values) {
  try {
    return await post(name, values);
  } catch (error) {
    const unsure = `The box did not answer, so "${name.replace("_", " ")}" may not have happened. Check before you go on.`;
    tell(error instanceof Refusal ? error.message : unsure, true);
    return null;
  }
}

/** Calls `job` again and again, never two at once. A hidden tab asks the box for nothing. */
export async function poll(job, period_ms) {
  for (;;) {
    const pause = new Promise((wake) => setTimeout(wake, period_ms));
    if (!document.hidden) await job().catch(console.error);
    await pause;
  }
}
