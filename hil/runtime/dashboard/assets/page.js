// Polls the state and fills in the page. Text reaches the page through textContent only.
import { drawCoverage, drawErrors, drawMap, drawPicture } from "./plots.js";

const POLL_MS = 250;
const SILENCE_MS = 1500;
const SAFETY_TONES = { flying: "good", ready: "good", observing: "", stopped: "", braking: "error" };
const TRACK_TONES = { tracking: "good", lost: "error" };
// In the order in which they are listed: a verdict's sign and tone.
const VERDICTS = { failed: ["✗", "error"], warning: ["!", "warning"], skipped: ["?", "quiet"], ok: ["✓", "good"] };
const BATTERY_TONES = [[20, "error"], [35, "warning"], [Infinity, "good"]];

const find = (selector) => document.querySelector(selector);
const fixed = (value, digits, unit) => (value == null ? "unknown" : `${value.toFixed(digits)}\u00a0${unit}`);
const slider = find("#slider");

let state = null;
let freshAt = performance.now();
let playing = false;
let wholeSite = true;

function element(tag, tone, ...children) {
  const made = document.createElement(tag);
  made.className = tone;
  made.append(...children);
  return made;
}

function markAge(id, item) {
  find(id).classList.toggle("stale", Boolean(item?.stale));
  find(`${id} h2`).dataset.age = item?.stale ? `${item.age_s.toFixed(0)} s old` : "";
}

function tile(id, item, headline, detail = "", tone = "") {
  find(id).className = `tile ${tone}`;
  find(`${id} b`).textContent = headline;
  find(`${id} p`).textContent = detail;
  markAge(id, item);
}

function showTiles({ safety, track, vehicle, autopilot }) {
  if (safety) tile("#safety", safety, safety.state, safety.reason, SAFETY_TONES[safety.state] ?? "warning");
  else tile("#safety", null, state.fixed ? "no flight" : "no data", state.fixed ? "The sensor is fixed." : "");

  if (track) {
    const echo = track.snr_db == null ? "no echo" : `SNR ${fixed(track.snr_db, 0, "dB")}`;
    const others = track.others.length ? `; ${track.others.length} more tracked` : "";
    const detail = track.no_track_cause || `range ${fixed(track.range_m, 1, "m")}, ${echo}${others}`;
    if (track.doubt) tile("#track", track, "in doubt", track.doubt, "error");
    else tile("#track", track, track.status, detail, TRACK_TONES[track.status] ?? "warning");
    const error = track.error_m == null ? "no truth" : fixed(track.error_m, 2, "m");
    const world = track.world_error_m == null ? "" : `; in the world ${fixed(track.world_error_m, 2, "m")}`;
    tile("#error", track, error, `bound ${fixed(track.bound_m, 2, "m")}${world}`);
  } else {
    tile("#track", null, "none yet");
    tile("#error", null, "no track");
  }

  const link = autopilot && `${autopilot.mode}, ${autopilot.armed ? "armed" : "disarmed"}`;
  const height = vehicle && `${fixed(vehicle.position_m[2], 1, "m")} up`;
  if (autopilot && !autopilot.connected) tile("#vehicle", autopilot, "no link", "", "error");
  else if (!vehicle) tile("#vehicle", autopilot, "no position", link ?? "");
  else if (state.fixed) tile("#vehicle", null, "fixed", height);
  else {
    const oldest = autopilot?.stale ? autopilot : vehicle;
    tile("#vehicle", oldest, fixed(vehicle.speed_m_s, 1, "m/s"), [height, link, room(vehicle)].filter(Boolean).join(", "));
  }
}

function room({ boundary }) {
  if (!boundary) return "";
  const side = boundary.clearance_m < 0 ? "past" : "from";
  return `${fixed(Math.abs(boundary.clearance_m), 0, "m")} ${side} the ${boundary.name}`;
}

function showAircraft({ autopilot }) {
  const { gps_fix, satellites, gps_accuracy_m, battery_v, battery_percent } = autopilot?.connected ? autopilot : {};
  const detail = [satellites != null && `${satellites} satellites`, gps_accuracy_m != null && `±${fixed(gps_accuracy_m, 1, "m")}`];
  const poor = ["no fix", "2D"].includes(gps_fix) || gps_accuracy_m > 5;
  tile("#gps", autopilot, gps_fix || "no report", detail.filter(Boolean).join(", "), gps_fix ? (poor ? "error" : "good") : "");
  const volts = battery_v == null ? "" : fixed(battery_v, 1, "V");
  if (battery_percent == null) tile("#battery", autopilot, volts || "no report");
  else tile("#battery", autopilot, `${battery_percent} %`, volts, BATTERY_TONES.find(([most]) => battery_percent <= most)[1]);
  find("#gps").hidden = find("#battery").hidden = state.fixed;
}

function showChecklist({ checklist, safety }) {
  const section = find("#checklist");
  section.hidden = !checklist.length;
  if (section.hidden) return;
  const count = (verdict) => checklist.filter((item) => item.verdict === verdict).length;
  const [failed, warned] = [count("failed"), count("warning")];
  const ready = safety.state === "ready" && !safety.stale;
  section.className = ready ? (warned ? "warning" : "good") : "error";
  const warnings = warned ? `, with ${warned} ${warned > 1 ? "warnings" : "warning"}` : "";
  find("#checklist b").textContent = ready ? `Ready to hand over${warnings}` : `Not ready${failed ? `: ${failed} to mend` : ""}`;
  const items = Object.entries(VERDICTS).flatMap(([verdict, [sign, tone]]) =>
    checklist.filter((item) => item.verdict === verdict).map(({ check, detail, fix }) => {
      const name = element("strong", "", `${sign} ${check}`);
      if (verdict === "ok" || verdict === "skipped") return Object.assign(element("li", tone, name), { title: detail });
      return element("li", tone, name, `: ${detail}`, ...(fix ? [element("span", "", `→ ${fix}`)] : []));
    }));
  find("#checklist ul").replaceChildren(...items);
  markAge("#checklist", safety);
}

function showCoverage({ coverage, track }) {
  find("#coverage").hidden = !coverage;
  if (!coverage) return;
  const percent = (share) => fixed(100 * share, 0, "%");
  find("#coverage").className = coverage.share >= coverage.needed ? "good" : "warning";
  find("#coverage b").textContent = percent(coverage.share);
  find("#coverage .key").textContent = `The fit needs ${percent(coverage.needed)}. Filled cells are covered, and the ring is the tag.`;
  drawCoverage(find("#coverage canvas"), coverage);
  markAge("#coverage", track);
}

function showLists({ processes, events }) {
  const nodes = processes.map(({ name, silent, stopped, age_s, load, dropped }) => {
    if (stopped) return element("li", "", name, element("span", "", "stopped"));
    const busy = `load ${fixed(100 * load, 0, "%")}${dropped ? `, ${dropped} dropped` : ""}`;
    const tone = silent ? "error" : dropped || load > 0.8 ? "warning" : "good";
    return element("li", tone, name, element("span", "", silent ? `silent for ${fixed(age_s, 0, "s")}` : busy));
  });
  find("#nodes ul").replaceChildren(...(nodes.length ? nodes : [element("li", "", "no reports")]));
  find("#events ul").replaceChildren(
    ...state.notes.map((note) => element("li", "warning", note)),
    ...[...events].reverse().map(({ time_s, level, text }) =>
      element("li", level, element("span", "", fixed(time_s, 1, "s")), text)),
  );
}

function show() {
  const frame = state?.frame;
  if (!frame) return;
  find("#title").textContent = state.title;
  const total = state.until_stopped ? "" : ` of ${state.epochs}`;
  const epoch = frame.track ? `epoch ${frame.track.epoch + 1}${total}, ` : "";
  find("#clock").textContent = `${state.live ? "live" : "log"}: ${epoch}${fixed(frame.time_s, 1, "s")}`;
  showTiles(frame);
  showAircraft(frame);
  showChecklist(frame);
  showCoverage(frame);
  showLists(frame);
  find("#zoom").hidden = !state.fence_m.length;
  find("#zoom").textContent = wholeSite ? "Close up" : "Whole site";
  drawMap(find("#map canvas"), state, wholeSite);
  drawErrors(find("#chart canvas"), state);
  find("#picture .key").textContent = drawPicture(find("#picture canvas"), frame);
  markAge("#map", [frame.vehicle, frame.track].find((item) => item?.stale));
  markAge("#chart", frame.track);
  markAge("#picture", frame.picture);
}

function showBanner() {
  const silentMs = performance.now() - freshAt;
  const offline = silentMs > SILENCE_MS;
  const ended = state?.live ? state.frame?.end_reason : null;
  const silence = state?.live && !state.frame ? "Waiting for the run to start" : `No data for ${(silentMs / 1000).toFixed(0)} s`;
  const banner = find("#banner");
  document.body.classList.toggle("offline", offline);
  banner.hidden = !offline && !ended;
  banner.className = ended === "completed" ? "calm" : "";
  banner.textContent = ended ? `The run has ended: ${ended}` : silence;
}

async function fetchState() {
  const query = state && !state.live ? `?at=${slider.value}` : "";
  try {
    return await (await fetch(`state${query}`, { signal: AbortSignal.timeout(3000) })).json();
  } catch {
    return null; // the banner tells of it
  }
}

function accept(next) {
  const moved = next.frame?.time_s !== state?.frame?.time_s;
  // A server that answers while its run stands still is as stale as one that is gone.
  if (moved || !next.live) freshAt = performance.now();
  if (next.live !== state?.live) {
    find("#player").hidden = next.live;
    slider.max = next.duration_s;
    slider.value = next.frame?.time_s ?? 0;
  }
  state = next;
  if (moved) requestAnimationFrame(show);
}

async function poll() {
  const began = performance.now();
  const next = await fetchState();
  if (next) accept(next);
  if (playing) {
    slider.stepUp();
    setPlaying(Number(slider.value) < state.duration_s);
  }
  setTimeout(poll, POLL_MS - (performance.now() - began));
}

function setPlaying(wanted) {
  playing = wanted;
  find("#play").textContent = playing ? "Pause" : "Play";
}

find("#play").addEventListener("click", () => {
  if (!playing && Number(slider.value) >= state.duration_s) slider.value = 0;
  setPlaying(!playing);
});
find("#zoom").addEventListener("click", () => {
  wholeSite = !wholeSite;
  show();
});
addEventListener("resize", show);
setInterval(showBanner, POLL_MS);
poll();
