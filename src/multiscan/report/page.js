"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const COLOURS = ["#1f77b4", "#ff7f0e", "#2ca02c", "#d62728", "#9467bd", "#8c564b", "#e377c2", "#9a9b12", "#17a2b5"];
const REGION_95 = 2.448; // standard deviations, in two dimensions
const RECENT_SCANS = 10;
const plan = byId("plan"), slider = byId("scan");
const camera = { across: 0, up: 0, perAcross: 1, perUp: 1, width: 1, height: 1 };
const picture = data.picture && Object.assign(new Image(), { src: data.picture, onload: redraw });
const treeLevels = Math.max(...data.trees.map((branch) => branch.level), 0) + 1;
const LEVEL_HEIGHT = Math.max(Math.min(420 / treeLevels, 10), 2); // in pixels
let marked = null, isQueued = false, player = null;

const screenX = (across) => camera.width / 2 + (across - camera.across) * camera.perAcross;
const screenY = (up) => camera.height / 2 - (up - camera.up) * camera.perUp;
const acrossAt = (x) => camera.across + (x - camera.width / 2) / camera.perAcross;
const upAt = (y) => camera.up - (y - camera.height / 2) / camera.perUp;
const lastScan = () => Number(slider.value);
const firstScan = () => (byId("recent").checked ? lastScan() - RECENT_SCANS + 1 : 0);
const figure = (value, digits = 6) => String(Number(value.toPrecision(digits)));

function add(parent, tag, text, className = "") {
  const element = parent.appendChild(document.createElement(tag));
  return Object.assign(element, { textContent: text, className });
}

function contextOf(canvas) {
  const ratio = window.devicePixelRatio || 1, context = canvas.getContext("2d");
  canvas.width = canvas.clientWidth * ratio;
  canvas.height = canvas.clientHeight * ratio;
  context.scale(ratio, ratio);
  context.font = "11px system-ui, sans-serif";
  return context;
}

function showEverything() {
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  for (const table of [data.tracks, data.detections, data.truth].filter(Boolean)) {
    [table.across, table.up].forEach((values, axis) => values.forEach((value) => {
      low[axis] = Math.min(low[axis], value);
      high[axis] = Math.max(high[axis], value);
    }));
  }
  if (picture) data.pictureSize.forEach((size, axis) => {
    low[axis] = Math.min(low[axis], 0);
    high[axis] = Math.max(high[axis], size);
  });
  if (low[0] > high[0]) { low.fill(0); high.fill(1); }
  const fits = [plan.clientWidth, plan.clientHeight].map((size, axis) => (0.9 * size) / (high[axis] - low[axis] || 1));
  camera.perAcross = data.aspect ? Math.min(fits[0], fits[1] / data.aspect) : fits[0];
  camera.perUp = (data.aspect ? camera.perAcross * data.aspect : fits[1]) * (data.isImage ? -1 : 1);
  camera.across = (low[0] + high[0]) / 2;
  camera.up = (low[1] + high[1]) / 2;
  marked = null;
  redraw();
}

function zoom(factor, x, y) {
  const across = acrossAt(x), up = upAt(y);
  camera.perAcross *= factor;
  camera.perUp *= factor;
  camera.across += across - acrossAt(x);
  camera.up += up - upAt(y);
  redraw();
}

function ticks(from, to) {
  const rough = Math.abs(to - from) / 7, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const first = Math.ceil(Math.min(from, to) / step);
  return Array.from({ length: 8 }, (_, index) => (first + index) * step);
}

function drawGrid(context) {
  const { width, height } = camera, xs = ticks(acrossAt(0), acrossAt(width)), ys = ticks(upAt(0), upAt(height));
  context.fillStyle = "#edf0f4";
  xs.forEach((value) => context.fillRect(screenX(value), 0, 1, height));
  ys.forEach((value) => context.fillRect(0, screenY(value), width, 1));
  context.fillStyle = "#5a6575";
  xs.forEach((value) => context.fillText(figure(value, 10), screenX(value) + 3, height - 4));
  ys.forEach((value) => context.fillText(figure(value, 10), 3, screenY(value) - 3));
  context.textAlign = "right";
  context.fillText(`${data.labels[0]} across, ${data.labels[1]} ${data.isImage ? "down" : "up"}`, width - 6, 14);
  context.textAlign = "left";
}

function eachVisible(table, visit) {
  const first = firstScan(), last = lastScan();
  for (let row = 0; row < table.scan.length; row++) {
    if (table.scan[row] < first || table.scan[row] > last) continue;
    const x = screenX(table.across[row]), y = screenY(table.up[row]);
    if (Math.abs(x - camera.width / 2) < 2 * camera.width && Math.abs(y - camera.height / 2) < 2 * camera.height) visit(row, x, y);
  }
}

function drawLines(context, table, colourOf, width) {
  let previous = -2;
  context.lineWidth = width;
  context.beginPath();
  eachVisible(table, (row, x, y) => {
    if (row !== previous + 1 || table.track[row] !== table.track[previous] || table.wraps?.[row]) {
      context.stroke();
      context.beginPath();
      context.strokeStyle = colourOf(row);
    }
    context.lineTo(x, y);
    previous = row;
  });
  context.stroke();
}

let colourIndex = -1;
const firstRows = new Map();
const trackColours = data.tracks.track.map((track, row) => {
  if (track !== data.tracks.track[row - 1]) colourIndex++;
  if (!firstRows.has(track)) firstRows.set(track, row);
  return COLOURS[colourIndex % COLOURS.length];
});

function drawHeads(context) {
  const tracks = data.tracks, last = lastScan(), heads = [];
  eachVisible(tracks, (row, x, y) => tracks.scan[row] === last && heads.push([row, x, y]));
  for (const [row, x, y] of heads) {
    context.fillStyle = trackColours[row];
    if (byId("show-uncertainty").checked) {
      const radii = [tracks.across_std[row] * camera.perAcross, tracks.up_std[row] * camera.perUp];
      context.beginPath();
      context.ellipse(x, y, ...radii.map((radius) => REGION_95 * Math.abs(radius)), 0, 0, 2 * Math.PI);
      context.globalAlpha = 0.22;
      context.fill();
      context.globalAlpha = 1;
    }
    context.fillRect(x - 2, y - 2, 4, 4);
    if (heads.length <= 150) context.fillText(tracks.track[row], x + 6, y - 6);
  }
}

function drawPlan() {
  camera.width = plan.clientWidth;
  camera.height = plan.clientHeight;
  const context = contextOf(plan), isBusy = data.tracks.scan.length > 5000 && !byId("recent").checked;
  drawGrid(context);
  if (picture?.complete) {
    const [width, height] = data.pictureSize;
    context.drawImage(picture, screenX(-0.5), screenY(-0.5), width * camera.perAcross, -height * camera.perUp);
  }
  if (data.detections && byId("show-detections").checked) {
    const size = isBusy ? 1.2 : 3;
    context.fillStyle = "#a5adb9";
    eachVisible(data.detections, (_, x, y) => context.fillRect(x - size / 2, y - size / 2, size, size));
  }
  drawLines(context, data.tracks, (row) => trackColours[row], isBusy ? 1 : 2);
  if (data.truth && byId("show-truth").checked) drawLines(context, data.truth, () => "#000", isBusy ? 0.3 : 0.7);
  drawHeads(context);
  if (marked) {
    context.strokeStyle = "#d00";
    context.lineWidth = 1.5;
    context.beginPath();
    context.arc(screenX(marked.across), screenY(marked.up), 40, 0, 2 * Math.PI);
    context.stroke();
  }
}

function drawCounts() {
  const canvas = byId("counts"), context = contextOf(canvas), width = canvas.clientWidth, height = canvas.clientHeight;
  const series = [[data.trueCounts, "#000"], [data.counts, COLOURS[0]]].filter(([counts]) => counts);
  const most = series.flatMap(([counts]) => counts).reduce((a, b) => Math.max(a, b), 1);
  const perScan = width / Math.max(data.times.length, 1);
  for (const [counts, colour] of series) {
    context.beginPath();
    counts.forEach((count, scan) => [scan, scan + 1].forEach((edge) => context.lineTo(edge * perScan, height - 2 - (count / most) * (height - 22))));
    context.strokeStyle = colour;
    context.stroke();
  }
  context.fillStyle = "#d00";
  context.fillRect((lastScan() + 0.5) * perScan, 16, 1, height);
  context.fillStyle = "#5a6575";
  const truth = data.trueCounts ? `, ${data.trueCounts[lastScan()]} true (black)` : "";
  context.fillText(`Objects over time, 0 to ${most}. Now: ${data.counts[lastScan()] ?? 0} tracked${truth}`, 0, 11);
}

function drawTrees() {
  const canvas = byId("trees");
  canvas.style.height = `${treeLevels * LEVEL_HEIGHT}px`;
  const context = contextOf(canvas), perScan = canvas.clientWidth / data.times.length;
  for (const { track, first, last, level, mother } of data.trees) {
    context.beginPath();
    context.moveTo(first * perScan, (mother ?? level) * LEVEL_HEIGHT);
    for (const scan of [first, last + 1]) context.lineTo(scan * perScan, level * LEVEL_HEIGHT);
    context.strokeStyle = trackColours[firstRows.get(track)] ?? "#5a6575";
    context.stroke();
  }
  context.fillStyle = "#d00";
  context.fillRect((lastScan() + 0.5) * perScan, 0, 1, canvas.clientHeight);
}

function goToBranch({ offsetX, offsetY, target }) {
  const scan = (offsetX / target.clientWidth) * data.times.length;
  const distance = ({ first, last, level }) => Math.abs(level * LEVEL_HEIGHT - offsetY) + Math.max(first - scan, scan - last - 1, 0) * 10;
  const branch = data.trees.reduce((best, other) => (distance(other) < distance(best) ? other : best));
  const row = firstRows.get(branch.track);
  slider.value = branch.first;
  marked = row === undefined ? null : { across: data.tracks.across[row], up: data.tracks.up[row] };
  redraw();
}

function redraw() {
  if (isQueued) return;
  isQueued = true;
  requestAnimationFrame(() => {
    isQueued = false;
    byId("time").textContent = `time ${data.times[lastScan()] ?? ""}`;
    drawPlan();
    drawCounts();
    if (data.trees.length) drawTrees();
  });
}

function describe(table, row) {
  const isTrack = table === data.tracks, inputRow = table.detection?.[row], track = table.track?.[row];
  const coordinate = (axis, label) => `${label} ${figure(table[axis][row], 8)}` + (isTrack ? ` ± ${figure(table[`${axis}_std`][row], 2)}` : "");
  return [
    isTrack ? `track ${track}` : track == null ? "detection, in no track" : `detection, in track ${track}`,
    table.parent?.[row] != null && `daughter of track ${table.parent[row]}`,
    `time ${data.times[table.scan[row]]}`,
    coordinate("across", data.labels[0]),
    coordinate("up", data.labels[1]),
    table.existence && `existence ${table.existence[row].toFixed(2)}`,
    table.detection && (inputRow == null ? "not detected in this scan" : `input data row ${inputRow}, counting from 0`),
  ].filter(Boolean).join("\n");
}

function hover(x, y) {
  let best = null, least = 10;
  for (const table of [data.tracks, byId("show-detections").checked && data.detections].filter(Boolean)) {
    eachVisible(table, (row, pointX, pointY) => {
      const distance = Math.hypot(pointX - x, pointY - y);
      if (distance < least) [best, least] = [[table, row], distance];
    });
  }
  const tip = byId("tip");
  tip.hidden = !best;
  if (!best) return;
  tip.textContent = describe(...best);
  tip.style.left = `${Math.min(x + 14, camera.width - tip.offsetWidth)}px`;
  tip.style.top = `${Math.min(y + 14, camera.height - tip.offsetHeight)}px`;
}

function inspect(doubt) {
  const tracks = data.tracks;
  let reach = 0;
  tracks.track.forEach((track, row) => {
    if ((track === doubt.first || track === doubt.second) && Math.abs(tracks.scan[row] - doubt.scan) <= 7) {
      const distance = Math.hypot((tracks.across[row] - doubt.across) * camera.perAcross, (tracks.up[row] - doubt.up) * camera.perUp);
      reach = Math.max(reach, distance, 8 * tracks.up_std[row] * Math.abs(camera.perUp));
    }
  });
  Object.assign(camera, { across: doubt.across, up: doubt.up });
  marked = doubt;
  slider.value = doubt.scan + 4;
  byId("recent").checked = true;
  zoom(reach ? (0.45 * camera.height) / reach : 1, camera.width / 2, camera.height / 2);
}

function togglePlay() {
  player = player ? clearInterval(player) : setInterval(() => {
    slider.value = lastScan() >= Number(slider.max) ? 0 : lastScan() + 1;
    redraw();
  }, 100);
  byId("play").textContent = player ? "Pause" : "Play";
}

function fillText() {
  document.title = byId("title").textContent = data.title;
  byId("summary").textContent = `${data.trackCount.toLocaleString("en")} tracks over ${data.times.length.toLocaleString("en")} scans`;
  byId("sample").hidden = !data.samples.length;
  byId("sample").textContent = `The picture shows a sample: ${data.samples.join(", ")}. Counts and scores use everything.`;
  if (!data.warnings) add(byId("check"), "p", "Not checked: that needs the model and the detections.", "quiet");
  else if (!data.warnings.length) add(byId("check"), "p", "The data agree with the model.");
  for (const warning of data.warnings ?? []) add(byId("check"), "p", warning, "warning");
  byId("lineages").hidden = !data.trees.length;
  byId("scored").hidden = !data.scores;
  for (const [name, value] of Object.entries(data.scores ?? {})) {
    const row = add(byId("scores"), "tr", "");
    add(row, "td", name.replaceAll("_", " "));
    add(row, "td", value === null ? "too large" : figure(value, 4));
  }
  add(byId("doubts"), "p", data.doubts.length ? "Where two tracks were hardest to tell apart, worst first." : "No two tracks came close.", "quiet");
  for (const doubt of data.doubts) {
    add(byId("doubts"), "button", `Tracks ${doubt.first} and ${doubt.second} at time ${data.times[doubt.scan]}`).onclick = () => inspect(doubt);
  }
  byId("show-truth").parentElement.hidden = !data.truth;
  byId("show-detections").parentElement.hidden = !data.detections;
}

function listen() {
  document.querySelectorAll("input").forEach((input) => input.addEventListener("input", redraw));
  window.addEventListener("resize", redraw);
  byId("reset").onclick = plan.ondblclick = showEverything;
  byId("trees").onclick = goToBranch;
  byId("play").onclick = togglePlay;
  byId("counts").onclick = (event) => {
    slider.value = Math.floor((event.offsetX / event.target.clientWidth) * data.times.length);
    redraw();
  };
  plan.addEventListener("wheel", (event) => {
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, event.offsetX, event.offsetY);
  }, { passive: false });
  plan.onpointerleave = () => { byId("tip").hidden = true; };
  plan.onpointermove = (event) => {
    if (!event.buttons) return hover(event.offsetX, event.offsetY);
    camera.across -= event.movementX / camera.perAcross;
    camera.up += event.movementY / camera.perUp;
    redraw();
  };
}

slider.max = Math.max(data.times.length - 1, 0);
slider.value = slider.max;
fillText();
listen();
showEverything();
