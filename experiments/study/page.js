"use strict";

const BLANK_MS = 250; // Between trials, so that a change of picture is no cue.
const SIDE_OF_KEY = { ArrowLeft: "left", ArrowRight: "right" };
const SIDE_OF_PICTURE = ["left", null, "right"];

const element = (id) => document.getElementById(id);
const { version, study, trials, orders } = JSON.parse(element("data").textContent);
const pictures = [...element("pictures").children];
const unstored = new Map(); // Answers that the browser refused to keep, by participant.

let showing = null; // The trial that takes an answer: its index, and when it appeared.
let turn = 0; // Counts redraws, so that a slow load cannot reveal a stale trial.

// The number lives in the address, so a reload returns to the same participant.
function participant() {
  const number = Number(location.hash.slice(1));
  return Number.isInteger(number) && orders[number - 1] ? number : null;
}

const storageKey = (number) => `lowpowar/${version}/${study}/${number}`;
const order = () => orders[participant() - 1];

function answers(number = participant()) {
  if (unstored.has(number)) return unstored.get(number);
  try {
    return JSON.parse(localStorage.getItem(storageKey(number))) ?? [];
  } catch {
    return [];
  }
}

function store(list) {
  try {
    localStorage.setItem(storageKey(participant()), JSON.stringify(list));
    unstored.delete(participant());
  } catch {
    unstored.set(participant(), list);
  }
  element("storage").hidden = unstored.size === 0;
}

// Screen pixels for each picture pixel: 1, unless the window is too small.
function scale() {
  const room = Math.min((innerWidth - 48) / 3, innerHeight - 110) * devicePixelRatio;
  return Math.min(1, Math.max(room, 1) / pictures[1].naturalWidth);
}

function fit() {
  if (!pictures[1].naturalWidth) return;
  const width = (scale() * pictures[1].naturalWidth) / devicePixelRatio;
  for (const picture of pictures) picture.style.width = `${width}px`;
  element("size").textContent =
    scale() < 1
      ? `This window shows the pictures at ${Math.floor(100 * scale())}% of their size.`
      : "";
}

async function load(trial) {
  pictures.forEach((picture, i) => (picture.src = trial.files[i]));
  await Promise.all(pictures.map((picture) => picture.decode()));
  fit();
}

async function draw() {
  const thisTurn = ++turn;
  const index = participant() ? answers().length : 0;
  const view = !participant() ? "start" : index < trials.length ? "trial" : "done";
  showing = null;
  element("pictures").classList.add("blank");
  for (const id of ["start", "trial", "done", "problem", "used"]) element(id).hidden = id !== view;
  element("hint").textContent = "";
  if (view === "done") return;
  if (view === "start") element("participant").select();
  element("progress").textContent = `${index + 1} of ${trials.length}`;

  const trial = trials[view === "trial" ? order()[index] : 0];
  const pause = new Promise((resolve) => setTimeout(resolve, BLANK_MS));
  const [loading] = await Promise.allSettled([load(trial), pause]);
  if (thisTurn !== turn) return;
  if (loading.status === "rejected") {
    element("problem").textContent = `Cannot load one of ${trial.files.join(", ")}.`;
    element("problem").hidden = false;
  } else if (view === "trial") {
    element("pictures").classList.remove("blank");
    showing = { index, since: performance.now() };
  }
}

function answer(side) {
  const list = answers();
  // Another tab may have answered this trial already.
  if (showing.index === list.length) {
    list.push({
      chosen_side: side,
      response_ms: Math.round(performance.now() - showing.since),
      scale: Number(scale().toFixed(3)),
    });
    store(list);
    if (list.length === trials.length) save();
  }
  draw();
}

// The apostrophe stops a spreadsheet from running a name as a formula.
function cell(value) {
  if (typeof value !== "string") return value;
  const guard = /^'*(\s*[=+\-@]|[\t\r])/.test(value) ? "'" : "";
  return `"${guard}${value.replaceAll('"', '""')}"`;
}

function save() {
  const rows = answers().map((given, i) => ({
    version,
    study,
    participant: participant(),
    trial: i + 1,
    ...trials[order()[i]].columns,
    ...given,
  }));
  if (rows.length === 0) return;
  const lines = [Object.keys(rows[0]), ...rows.map((row) => Object.values(row).map(cell))];
  const csv = new Blob(lines.map((line) => `${line.join(",")}\n`), { type: "text/csv" });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(csv);
  link.download = `${study}-participant-${participant()}.csv`;
  link.click();
}

function leave() {
  location.hash = "";
}

addEventListener("keydown", (event) => {
  if (!participant() || event.repeat || event.altKey || event.ctrlKey || event.metaKey) return;
  if (event.key in SIDE_OF_KEY && showing) answer(SIDE_OF_KEY[event.key]);
  else if (event.key.toLowerCase() === "s") save();
  else if (event.key === "Escape") leave();
});
addEventListener("beforeunload", (event) => unstored.size && event.preventDefault());
addEventListener("hashchange", draw);
addEventListener("resize", fit);
for (const button of document.querySelectorAll(".save")) button.addEventListener("click", save);
for (const button of document.querySelectorAll(".leave")) button.addEventListener("click", leave);
pictures.forEach((picture, place) =>
  picture.addEventListener("click", (event) => {
    // The second click of a double click would answer a trial that was not looked at.
    if (!showing || event.detail > 1) return;
    if (SIDE_OF_PICTURE[place]) answer(SIDE_OF_PICTURE[place]);
    else element("hint").textContent = "That is the reference. Choose one of its sides.";
  }),
);
element("start").addEventListener("submit", (event) => {
  event.preventDefault();
  const number = element("participant").valueAsNumber;
  const isUsed = answers(number).length >= trials.length;
  element("used").hidden = !isUsed;
  element("used").querySelector("a").href = `#${number}`;
  if (isUsed) element("participant").select();
  else location.hash = number;
});
element("participant").max = orders.length;
draw();
