// Shows a picture in the lean mode, beside uniform dimming. It plays the part of a compositor.

import { AutoPower } from "./auto_power.js";
import { link, mapValues, text } from "./host.js";
import { LeanKit } from "./lean_host.js";

// The last pass. It adds the background's light, and turns the picture over for a canvas.
const view = pasted => `#version 300 es
${pasted}
uniform sampler2D frame;
uniform float brightness, background, white;
out vec4 result;
void main() {
  vec2 size = vec2(textureSize(frame, 0)), place = vec2(gl_FragCoord.x, size.y - gl_FragCoord.y);
  vec3 codes = lowpowar_srgb(texelFetch(frame, ivec2(place), 0), place / size).rgb;
  vec3 emitted = brightness * lowpowar_to_linear(round(255.0 * codes) / 255.0);
  result = vec4(lowpowar_to_srgb((emitted + background) / white), 1.0);
}`;
const PANELS = { monocular_600: "Micro-OLED", lcos_600: "LCoS", green_microled: "Green, 16 levels" };
const SIDES = ["uniform", "student"];

const element = id => document.getElementById(id);
const complain = problem => { element("problem").textContent = problem.message ?? problem; };

/** Changes a text only if it differs, so that a screen reader does not say it on every frame. */
function setText(id, words) {
  if (element(id).textContent !== words) element(id).textContent = words;
}

/** Shows a slider's value in words, beside it and to a screen reader. */
function describeSlider(id, words) {
  setText(`${id}-value`, words);
  element(id).ariaValueText = words;
}

async function loadRuntime() {
  const local = new URLSearchParams(location.search).get("ort");
  const remote = document.querySelector("meta[name=runtime]").content;
  const folder = new URL(local ? local.replace(/\/?$/, "/") : remote, location.href);
  // A link must not be able to bring in a stranger's script.
  if (local && folder.origin !== location.origin) throw new Error("?ort= must be on this server.");
  const ort = await import(new URL("ort.wasm.min.mjs", folder)).catch(() => {
    throw new Error(`ONNX Runtime Web is not at ${folder}. README.md says how to use a local copy.`);
  });
  ort.env.wasm.proxy = true;  // The models run in a worker, so that they hold up no frame.
  return ort;
}

async function loadModel(ort, { files, inputs }) {
  const session = await ort.InferenceSession.create(new URL(files.onnx, location.href).href);
  return async given => {
    const tensors = mapValues(given, (values, name) => new ort.Tensor(values, inputs[name].shape));
    return mapValues(await session.run(tensors), tensor => tensor.data);
  };
}

/** Returns a panel's manifest, and a kit for each side of the page. */
async function loadPanel(ort, file) {
  const manifest = JSON.parse(await text(file)), { lean } = manifest, models = {}, kits = {};
  const source = async name => manifest.sources?.[name] ?? text(name);
  for (const [name, model] of Object.entries(lean.models)) models[name] = await loadModel(ort, model);
  for (const side of SIDES) {
    const gl = element(side).getContext("webgl2", { antialias: false, preserveDrawingBuffer: true });
    const kit = kits[side] = await LeanKit.load(gl, manifest, side === "student" ? models : null, source);
    const sources = [await source(manifest.vertex_shader), view(await source(lean.function))];
    kit.device.programs.view = link(gl, ...sources);
  }
  return { manifest, kits };
}

/** The image, clip or camera that is shown, cropped to fill the frame. */
class Picture {
  constructor({ width, height }) {
    this.pen = new OffscreenCanvas(width, height).getContext("2d");
  }

  async showImage(src) {
    const image = Object.assign(new Image(), { src });
    await image.decode();
    this.use(image);
  }

  async play(origin) {
    const video = Object.assign(document.createElement("video"), { muted: true, loop: true }, origin);
    video.playsInline = true;
    await video.play();
    this.use(video);
    const onFrame = () => {
      this.isFresh ||= this.source === video;
      video.requestVideoFrameCallback(onFrame);
    };
    onFrame();
  }

  use(source) {
    const last = this.source;
    last?.pause?.();
    last?.srcObject?.getTracks().forEach(track => track.stop());
    if (last) URL.revokeObjectURL(last.src);
    [this.source, this.isFresh] = [source, true];
    complain("");
  }

  /** Draws the newest frame, and returns whether there was one. */
  refresh() {
    if (!this.isFresh) return false;
    const { source, pen } = this, { width, height } = pen.canvas;
    const [across, down] = [source.videoWidth ?? source.width, source.videoHeight ?? source.height];
    const zoom = Math.max(width / across, height / down), [w, h] = [zoom * across, zoom * down];
    pen.imageSmoothingQuality = "high";
    pen.fillRect(0, 0, width, height);  // Transparent parts emit nothing.
    pen.drawImage(source, (width - w) / 2, (height - h) / 2, w, h);
    this.isFresh = false;
    return true;
  }
}

function render({ manifest, kits }, picture, seconds, mustDraw) {
  const { peak_nits: peak, static_mw: idle } = manifest.display;
  const nits = 10 ** element("background").value, colour = +element("colour").value;
  const isAuto = element("auto").checked, isSeen = element("seen").checked;
  const power = isAuto ? "auto" : +element("power").value, power_mw = +(element("cap").value || 1e30);
  const changed = picture.refresh();
  for (const [side, kit] of Object.entries(kits)) {
    const { device, device: { gl } } = kit, restore_color = side === "student" ? colour : 0;
    if (changed) device.upload("frame", gl.RGBA, gl.UNSIGNED_BYTE, picture.pen.canvas);
    const settings = { seconds, power, power_mw, background_nits: nits, restore_color };
    if (kit.update(changed, settings) || mustDraw) {
      // The eye adapts to a dimmed display.
      const share = kit.report?.share ?? kit.values.power, background = isSeen ? nits / peak : 0;
      const white = isSeen ? Math.min(1.3 * Math.max(share, 1e-3), 1) + background : 1;
      const { samplers } = manifest.lean.example, uniforms = ["brightness", "background", "white"];
      device.draw({ shader: "view", samplers, uniforms }, { brightness: kit.brightness, background, white });
    }
    if (!kit.report) continue;
    const { dynamic_mw: used, budget_mw: budget } = kit.report;
    const brightness = `, brightness ${(100 * kit.brightness).toFixed(1)}%`;
    element(`${side}-power`).value = `${used.toFixed(2)} of ${budget.toFixed(2)} mW, ` +
      `${(used + idle).toFixed(0)} in total${manifest.lean.brightness_control ? brightness : ""}`;
    element(`${side}-status`).value = kit.isIdle ? "measured; idle" : "estimated";
  }
  const { shows_color: showsColour } = manifest.lean, usedPower = kits.student.values.power;
  element("power").disabled = isAuto;
  if (isAuto) element("power").value = usedPower;
  element("colour").disabled = !showsColour;
  describeSlider("power", `${+(100 * usedPower).toPrecision(2)}%`);
  describeSlider("background", `${+nits.toPrecision(3)} cd/m²`);
  describeSlider("colour", showsColour ? `${Math.round(100 * colour)}%` : "none on this panel");
  setText("cap-note", power_mw > idle ? "" : `This panel draws ${+idle.toFixed(1)} mW when it is ` +
    `black, so a cap of ${power_mw} mW leaves nothing for the picture.`);
  setText("caveat", manifest.power_caveat);
}

async function start() {
  const ort = await loadRuntime(), panels = { "kit.json": await loadPanel(ort, "kit.json") };
  let shownFile = "kit.json", mustDraw = true;
  const { size, uniforms, page_panels: others, test } = panels[shownFile].manifest;
  const picture = new Picture(size);
  for (const [name, file] of Object.entries(others)) {
    element("panel").add(new Option(`${PANELS[name]} (${name})`, file));
  }
  element("power").value = uniforms.power.default;
  element("background").value = Math.log10(uniforms.background_nits.default);
  element("colour").value = uniforms.restore_color.default;
  document.forms[0].oninput = () => { mustDraw = true; };
  document.forms[0].onsubmit = event => event.preventDefault();
  element("file").onchange = ({ target: { files: [file] } }) => {
    if (!file) return;
    const src = URL.createObjectURL(file);
    picture.showImage(src).catch(() => picture.play({ src }))
      .catch(() => complain(`${file.name}: this browser cannot open it.`));
  };
  element("camera").onclick = async () => {
    try {
      await picture.play({ srcObject: await navigator.mediaDevices.getUserMedia({ video: true }) });
    } catch (problem) {
      complain(`No camera: ${problem.message}`);
    }
  };
  await picture.showImage(test.frame);
  for (let last = performance.now(); ;) {
    const { value: file, text: name } = element("panel").selectedOptions[0];
    if (file !== shownFile) {
      try {
        panels[file] ??= await loadPanel(ort, file);
        Object.values(panels[file].kits).forEach(kit => kit.reset());
        [shownFile, picture.isFresh] = [file, true];
        complain("");
      } catch (problem) {
        // The last panel stays, and choosing this one again tries again.
        if (element("panel").value === file) element("panel").value = shownFile;
        complain(`${name} could not be loaded: ${problem.message ?? problem}`);
      }
    }
    const panel = panels[shownFile];
    // A sensor would take minutes to dim this far, so the slider's light is believed at once.
    if (mustDraw) Object.values(panel.kits).forEach(kit => { kit.auto = new AutoPower(kit.table); });
    const now = performance.now();
    render(panel, picture, (now - last) / 1000, mustDraw);
    [last, mustDraw] = [now, false];
    // Where WebGL runs in software, frames are skipped so that they do not pile up.
    do await new Promise(requestAnimationFrame);
    while (Object.values(panel.kits).some(kit => kit.runsInFlight() > 2));
  }
}

start().catch(complain);
