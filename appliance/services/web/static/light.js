// The light: its state and dose, and running and aborting a protocol.
import { command, send } from "./box.js";
import { ask, byId, duration, element, enable, fill, onSubmit, setText, tell } from "./ui.js";

const STATES = { "going dark": "going dark, not yet confirmed", unknown: "may still be on" };
let protocols = null;

const chosen = () => protocols?.find(({ name }) => name === byId("protocols").value);
const extent = ({ trials, length_s }) => `${trials} ${trials === 1 ? "trial" : "trials"}, ${duration(length_s)} long`;

async function refreshProtocols() {
  ({ protocols } = await send("light_protocols"));
  const before = byId("protocols").value;
  const names = protocols.map(({ name }) => name);
  fill("protocols", names, () => names.map((name) => element("option", { value: name, selected: name === before }, name)));
}

export function showLight({ light, armed, recording }) {
  const run = light?.protocol;
  const running = run?.state === "running";
  byId("light").hidden = !light;
  byId("no-light").hidden = Boolean(light);
  byId("abort").hidden = !running && (light?.state ?? "dark") === "dark";
  setText("light-state", STATES[light?.state] ?? light?.state ?? "");
  if (!light) return;
  if (protocols === null) {
    protocols = [];
    refreshProtocols().catch(() => (protocols = null));
  }
  if (running) byId("protocols").value = run.name;
  else if (!chosen()) byId("protocols").selectedIndex = 0;
  byId("protocols").disabled = running;
  const one = chosen();
  const ready = armed && recording;
  enable("run", !running && one && !one.problem && ready);
  const about = !one ? "" : running ? one.description : one.problem || `${one.description} (${extent(one)}).`;
  setText("protocol-about", ready ? about : `${about} Record and arm first.`);
  setText("progress-text", !run ? "" : running ? underWay(run) : ended(run));
  Object.assign(byId("progress"), { hidden: !running, max: run?.trials || 1, value: run?.trial ?? 0 });
  const dose = light.dose_percent;
  const stop = `stops at ${light.max_dose_percent} %`;
  setText("dose-text", dose === null ? "Dose: unknown without a calibration." : `Dose: ${Number(dose.toPrecision(2))} % of the limit; ${stop}.`);
  Object.assign(byId("dose"), { hidden: dose === null, max: light.max_dose_percent || 1, value: dose ?? 0 });
}

const missed = (run) => (run.onsets_missed ? ` Onsets not seen: ${run.onsets_missed}.` : "");
const underWay = (run) => `${run.name}: trial ${run.trial} of ${run.trials}, ${run.step}, ${duration(run.remaining_s)} left.${missed(run)}`;
const ended = (run) => `${run.name} ${run.state}. ${run.message}${missed(run)}`;

byId("protocols").onfocus = () => refreshProtocols().catch(console.warn); // files may have been added
onSubmit("protocol", async ({ protocol }) => {
  const sure = await ask(`Run "${protocol}" (${extent(chosen())})? It shines light at the subject.`, "Run");
  if (sure && (await command("light_start", { protocol }))) tell(`Started "${protocol}".`);
});
byId("abort").onclick = async () => (await command("light_abort"))?.aborted && tell("The protocol is aborted.");
