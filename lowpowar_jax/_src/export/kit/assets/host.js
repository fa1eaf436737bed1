// A host for the kit in WebGL 2, driven by kit.json alone. host.py is its twin.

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

/** Returns the program of each pass, by its shader's name. */
export async function loadPrograms(gl, manifest) {
  if (manifest.version !== 1) throw new Error("kit.json is of another version");
  if (!gl?.getExtension("EXT_color_buffer_float") && !gl?.getExtension("EXT_color_buffer_half_float")) {
    throw new Error("This browser has no WebGL 2 that draws to half-float textures.");
  }
  gl.disable(gl.DITHER);
  const vertex = await text(manifest.vertex_shader), programs = {};
  for (const { type, shader } of manifest.passes) {
    if (type === "draw") programs[shader] ??= link(gl, vertex, await text(shader));
  }
  return programs;
}

/** Maps the frames of one stream. `predict` takes and gives Float32Arrays by name. */
export class Kit {
  constructor(gl, manifest, programs, predict) {
    Object.assign(this, { gl, manifest, programs, predict, textures: {} });
    this.framebuffer = gl.createFramebuffer();
    for (const [name, spec] of Object.entries(manifest.textures)) {
      gl.bindTexture(gl.TEXTURE_2D, this.textures[name] = gl.createTexture());
      gl.texStorage2D(gl.TEXTURE_2D, 1, gl[spec.format], spec.width, spec.height);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MIN_FILTER, gl[spec.filter]);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_MAG_FILTER, gl[spec.filter]);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_S, gl.CLAMP_TO_EDGE);
      gl.texParameteri(gl.TEXTURE_2D, gl.TEXTURE_WRAP_T, gl.CLAMP_TO_EDGE);
    }
  }

  /** Starts afresh. */
  reset() {
    const { gl } = this;
    for (const name of Object.keys(this.textures)) {
      const isInteger = this.attach(name).format.endsWith("UI");
      gl[isInteger ? "clearBufferuiv" : "clearBufferfv"](gl.COLOR, 0, [0, 0, 0, 0]);
    }
  }

  /** Maps the next frame, a canvas or an image of the kit's size, and returns its texture. */
  async map(frame, uniforms) {
    const { gl, manifest, textures } = this;
    for (const [last, name] of Object.entries(manifest.state)) {
      [textures[last], textures[name]] = [textures[name], textures[last]];
    }
    this.upload(manifest.input, gl.RGBA, gl.UNSIGNED_BYTE, frame);
    for (const pass of manifest.passes) {
      if (pass.type === "draw") this.draw(pass, uniforms);
      else await this.runPredictor(manifest.predictor);
    }
    return textures[manifest.output];
  }

  /** Returns a texture's RGBA bytes, or its fields by name. */
  read(name) {
    const { gl } = this, { width, height, fields } = this.attach(name);
    const data = new (fields ? Uint32Array : Uint8Array)(4 * width * height);
    const kind = fields ? [gl.RGBA_INTEGER, gl.UNSIGNED_INT] : [gl.RGBA, gl.UNSIGNED_BYTE];
    gl.readPixels(0, 0, width, height, ...kind, data);
    if (!fields) return data;
    const numbers = new Float32Array(data.buffer);
    return Object.fromEntries(fields.map((field, i) => [field.name, numbers[4 * i]]));
  }

  draw(pass, uniforms) {
    const { gl } = this, program = this.programs[pass.shader], target = this.attach(pass.target);
    gl.viewport(0, 0, target.width, target.height);
    gl.useProgram(program);
    Object.entries(pass.samplers).forEach(([sampler, texture], unit) => {
      gl.activeTexture(gl.TEXTURE0 + unit);
      gl.bindTexture(gl.TEXTURE_2D, this.textures[texture]);
      gl.uniform1i(gl.getUniformLocation(program, sampler), unit);
    });
    for (const name of pass.uniforms) {
      const value = uniforms[name] ?? this.manifest.uniforms[name].default;
      gl.uniform1f(gl.getUniformLocation(program, name), value);
    }
    gl.drawArrays(gl.TRIANGLES, 0, 3);
  }

  async runPredictor({ inputs, outputs }) {
    const given = {};
    for (const [name, { texture, field, shape }] of Object.entries(inputs)) {
      const content = this.read(texture), values = new Float32Array(shape.reduce((a, b) => a * b));
      given[name] = values.map((_, i) => field ? content[field] : content[i + Math.floor(i / 3)] / 255);
    }
    for (const [name, values] of Object.entries(await this.predict(given))) {
      this.upload(outputs[name].texture, this.gl.RED, this.gl.FLOAT, values);
    }
  }

  upload(name, format, type, data) {
    const { gl } = this, { width, height } = this.manifest.textures[name];
    gl.bindTexture(gl.TEXTURE_2D, this.textures[name]);
    gl.texSubImage2D(gl.TEXTURE_2D, 0, 0, 0, width, height, format, type, data);
  }

  attach(name) {
    const { gl } = this;
    gl.bindFramebuffer(gl.FRAMEBUFFER, this.framebuffer);
    gl.framebufferTexture2D(gl.FRAMEBUFFER, gl.COLOR_ATTACHMENT0, gl.TEXTURE_2D, this.textures[name], 0);
    return this.manifest.textures[name];
  }
}
