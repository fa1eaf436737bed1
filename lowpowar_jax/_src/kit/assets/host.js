// A host for the exact mode in WebGL 2, driven by kit.json alone. host.py is its twin, and
// lean_host.js, the host for the lean mode, builds on it.

/** Fetches one of the kit's files as text. */
export async function text(name) {
  const response = await fetch(name);
  if (!response.ok) throw new Error(`${name}: ${response.statusText}`);
  return response.text();
}

/** Compiles and links two shaders. */
export function link(gl, vertex, fragment) {
  const program = gl.createProgram();
  for (const [stage, source] of [[gl.VERTEX_SHADER, vertex], [gl.FRAGMENT_SHADER, fragment]]) {
    const shader = gl.createShader(stage);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    if (!gl.getShaderParameter(shader, gl.COMPILE_STATUS)) throw new Error(gl.getShaderInfoLog(shader));
    gl.attachShader(program, shader);
  }
  gl.linkProgram(program);
  return program;
}

/** Returns the program of each draw, by its shader's name. `source` gives a file's text. */
export async function linkAll(gl, manifest, draws, source = text) {
  gl.disable(gl.DITHER);
  const vertex = await source(manifest.vertex_shader), programs = {};
  for (const { shader } of draws) programs[shader] ??= link(gl, vertex, await source(shader));
  return programs;
}

/** Returns the programs of the exact mode. */
export async function loadPrograms(gl, manifest) {
  if (manifest.version !== 1) throw new Error("kit.json is of another version, with no exact mode");
  if (!gl?.getExtension("EXT_color_buffer_float") && !gl?.getExtension("EXT_color_buffer_half_float")) {
    throw new Error("This browser has no WebGL 2 that draws to half-float textures.");
  }
  return linkAll(gl, manifest, manifest.passes.filter(pass => pass.type === "draw"));
}

/** The textures and programs that kit.json describes, and the draws among them. */
export class Device {
  constructor(gl, specs, programs) {
    Object.assign(this, { gl, specs, programs, textures: {}, framebuffer: gl.createFramebuffer() });
    for (const [name, { width, height, depth, format, filter }] of Object.entries(specs)) {
      const kind = depth ? gl.TEXTURE_3D : gl.TEXTURE_2D;
      gl.bindTexture(kind, this.textures[name] = gl.createTexture());
      if (depth) gl.texStorage3D(kind, 1, gl[format], width, height, depth);
      else gl.texStorage2D(kind, 1, gl[format], width, height);
      for (const key of ["MIN", "MAG"]) gl.texParameteri(kind, gl[`TEXTURE_${key}_FILTER`], gl[filter]);
      for (const key of "STR") gl.texParameteri(kind, gl[`TEXTURE_WRAP_${key}`], gl.CLAMP_TO_EDGE);
    }
  }

  /** Fills every 2D texture with zeros. */
  clear() {
    const { gl } = this;
    for (const [name, { depth, format }] of Object.entries(this.specs)) {
      if (depth) continue;
      this.attach(name);
      gl[format.endsWith("UI") ? "clearBufferuiv" : "clearBufferfv"](gl.COLOR, 0, [0, 0, 0, 0]);
    }
  }

  swap(pairs) {
    const { textures } = this;
    for (const [a, b] of Object.entries(pairs)) [textures[a], textures[b]] = [textures[b], textures[a]];
  }

  /** Runs a pass, for all of its target or for some rows. With no target, it draws the canvas. */
  draw(pass, values, rows) {
    const { gl } = this, program = this.programs[pass.shader];
    if (!pass.target) gl.bindFramebuffer(gl.FRAMEBUFFER, null);
    const { width, height } = pass.target ? this.attach(pass.target) : gl.canvas;
    const [top, bottom] = rows ?? [0, height];
    gl.viewport(0, top, width, bottom - top);
    gl.useProgram(program);
    Object.entries(pass.samplers).forEach(([sampler, texture], unit) => {
      gl.activeTexture(gl.TEXTURE0 + unit);
      gl.bindTexture(this.specs[texture].depth ? gl.TEXTURE_3D : gl.TEXTURE_2D, this.textures[texture]);
      gl.uniform1i(gl.getUniformLocation(program, sampler), unit);
    });
    for (const name of pass.uniforms) gl.uniform1f(gl.getUniformLocation(program, name), values[name]);
    gl.drawArrays(gl.TRIANGLES, 0, 3);
  }

  upload(name, format, type, data) {
    const { gl } = this, { width, height, depth } = this.specs[name];
    gl.bindTexture(depth ? gl.TEXTURE_3D : gl.TEXTURE_2D, this.textures[name]);
    if (depth) gl.texSubImage3D(gl.TEXTURE_3D, 0, 0, 0, 0, width, height, depth, format, type, data);
    else gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, width, height, format, type, data);
  }

  /** Returns an array for a texture's RGBA texels. */
  arrayFor(name) {
    const { width, height, format } = this.specs[name];
    return new (format.endsWith("UI") ? Uint32Array : Uint8Array)(4 * width * height);
  }

  /** Copies a texture to an array, which waits for the GPU, or to an offset in the bound buffer. */
  readPixels(name, destination) {
    const { gl } = this, { width, height, format } = this.attach(name);
    const kind = format.endsWith("UI") ? [gl.RGBA_INTEGER, gl.UNSIGNED_INT] : [gl.RGBA, gl.UNSIGNED_BYTE];
    gl.readPixels(0, 0, width, height, ...kind, destination);
    return destination;
  }

  attach(name) {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.framebuffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, this.textures[name], 0);
    return this.specs[name];
  }
}

/** Returns every uniform that a caller may set. */
export function withDefaults(manifest, uniforms) {
  return mapValues(manifest.uniforms, (spec, name) => uniforms[name] ?? spec.default);
}

/** Returns an object with the same names, and each value changed. */
export function mapValues(named, change) {
  return Object.fromEntries(Object.entries(named).map(([name, value]) => [name, change(value, name)]));
}

/** Returns the RGB of some RGBA bytes, from 0 to 1. */
export function rgbOf(bytes) {
  return new Float32Array(bytes.length / 4 * 3).map((_, i) => bytes[i + Math.floor(i / 3)] / 255);
}

/** Maps the frames of one stream. `predict` takes and gives Float32Arrays by name. */
export class Kit extends Device {
  constructor(gl, manifest, programs, predict) {
    super(gl, manifest.textures, programs);
    Object.assign(this, { manifest, predict });
  }

  /** Starts afresh. */
  reset() { this.clear(); }

  /** Maps the next frame, a canvas or an image of the kit's size, and returns its texture. */
  async map(frame, uniforms) {
    const { gl, manifest } = this;
    this.swap(manifest.state);
    this.upload(manifest.input, gl.RGBA, gl.UNSIGNED_BYTE, frame);
    for (const pass of manifest.passes) {
      if (pass.type === "draw") this.draw(pass, withDefaults(manifest, uniforms));
      else await this.runPredictor(manifest.predictor);
    }
    return this.textures[manifest.output];
  }

  /** Returns a texture's RGBA bytes, or its fields by name. */
  read(name) {
    const data = this.readPixels(name, this.arrayFor(name)), { fields } = this.specs[name];
    if (!fields) return data;
    const numbers = new Float32Array(data.buffer);
    return Object.fromEntries(fields.map((field, i) => [field.name, numbers[4 * i]]));
  }

  async runPredictor({ inputs, outputs }) {
    const given = {};
    for (const [name, { texture, field }] of Object.entries(inputs)) {
      const content = this.read(texture);
      given[name] = field ? Float32Array.of(content[field]) : rgbOf(content);
    }
    for (const [name, values] of Object.entries(await this.predict(given))) {
      this.upload(outputs[name].texture, this.gl.RED, this.gl.FLOAT, values);
    }
  }
}
