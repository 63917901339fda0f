"use strict";
// Draws each .viewer with WebGL: an atom is a point that is shaded as a ball. Without WebGL, the
// still picture stays.

const VERTEX_SHADER = `
attribute vec3 position;
attribute vec4 color;  // its alpha is 1 for an atom that is always on top
uniform mat3 turn;
uniform vec2 scale;
uniform float size, cut;
varying vec3 tint;
void main() {
  vec3 seen = turn * position;
  bool isCutAway = size > 0.0 && color.a < 0.5 && seen.z > cut;
  float depth = -0.3 * clamp(seen.z, -1.4, 1.4) + (color.a < 0.5 ? 0.5 : -0.5);
  gl_Position = vec4(seen.xy * scale, isCutAway ? 2.0 : depth, 1.0);
  gl_PointSize = size;
  tint = color.rgb;
}`;

const FRAGMENT_SHADER = `
precision mediump float;
uniform bool isBall;
varying vec3 tint;
void main() {
  float rim = isBall ? 4.0 * dot(gl_PointCoord - 0.5, gl_PointCoord - 0.5) : 0.0;
  if (rim > 1.0) discard;
  gl_FragColor = vec4(tint * (1.0 - 0.5 * rim * rim), 1.0);
}`;

const MS_PER_STEP = 120, RADIANS_PER_PIXEL = 0.01, PIXELS_PER_KEY = 15;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const decoded = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer;
const rgb = hex => [1, 3, 5].map(at => parseInt(hex.slice(at, at + 2), 16));

// `matrix` holds the images of x, y and z. They are turned about the screen's two axes.
function turned(matrix, aboutY, aboutX) {
  const { sin, cos } = Math;
  return matrix.map(([x, y, z]) => {
    [x, z] = [x * cos(aboutY) + z * sin(aboutY), z * cos(aboutY) - x * sin(aboutY)];
    return [x, y * cos(aboutX) - z * sin(aboutX), z * cos(aboutX) + y * sin(aboutX)];
  });
}

function compiled(gl) {
  const program = gl.createProgram();
  for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX_SHADER], [gl.FRAGMENT_SHADER, FRAGMENT_SHADER]]) {
    const shader = gl.createShader(kind);
    gl.shaderSource(shader, source);
    gl.compileShader(shader);
    gl.attachShader(program, shader);
  }
  gl.bindAttribLocation(program, 0, "position");
  gl.bindAttribLocation(program, 1, "color");
  gl.linkProgram(program);
  return gl.getProgramParameter(program, gl.LINK_STATUS) ? program : null;
}

class Viewer {
  constructor(root, gl, program) {
    Object.assign(this, { root, gl, program, canvas: gl.canvas });
    const data = this.data = JSON.parse(this.part("script").textContent);
    this.buffers = [0, 1, 2].map(() => gl.createBuffer());
    this.turn = turned([[1, 0, 0], [0, 1, 0], [0, 0, 1]], data.tilt, data.tilt);
    Object.assign(this.part(".step"), { min: 0, max: data.steps.length - 1, value: data.start });
    this.part(".cut").value = -data.cut;
    gl.useProgram(program);
    gl.enable(gl.DEPTH_TEST);
    this.load();
    this.halfSize = this.measured();
    this.listen();
  }

  part(selector) { return this.root.querySelector(selector); }

  showLive(isLive) {
    this.part(".live").hidden = !isLive;
    this.part(".still").hidden = isLive;
  }

  // How far the first view reaches across and up, so that it fills the canvas.
  measured() {
    const reach = [0, 0], { points, turn } = this;
    for (let at = 0; at < points.length; at += 3) {
      for (const axis of [0, 1]) {
        const seen = turn[0][axis] * points[at] + turn[1][axis] * points[at + 1] + turn[2][axis] * points[at + 2];
        reach[axis] = Math.max(reach[axis], Math.abs(seen));
      }
    }
    return reach.map(one => 1.1 * Math.max(one, 0.3) + this.data.radius);
  }

  listen() {
    const { canvas } = this;
    const turnBy = (right, down) => {
      this.turn = turned(this.turn, right * RADIANS_PER_PIXEL, down * RADIANS_PER_PIXEL);
      this.draw();
    };
    let last = null;
    canvas.addEventListener("pointerdown", event => {
      canvas.setPointerCapture(event.pointerId);
      last = event;
    });
    canvas.addEventListener("pointermove", event => {
      if (!last) return;
      turnBy(event.clientX - last.clientX, event.clientY - last.clientY);
      last = event;
    });
    canvas.addEventListener("lostpointercapture", () => { last = null; });
    canvas.addEventListener("keydown", event => {
      if (!ARROWS[event.key]) return;
      event.preventDefault();
      turnBy(...ARROWS[event.key].map(one => one * PIXELS_PER_KEY));
    });
    canvas.addEventListener("webglcontextlost", () => this.showLive(false));
    this.root.addEventListener("input", ({ target }) => {
      if (!target.matches(".cut, .zoom")) this.load();
      this.draw();
    });
    this.part(".play")?.addEventListener("click", ({ target }) => {
      this.timer = this.timer ? clearInterval(this.timer) : setInterval(() => this.advance(), MS_PER_STEP);
      target.textContent = this.timer ? "Pause" : "Play";
    });
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  advance() {
    this.goTo((Number(this.part(".step").value) + 1) % this.data.steps.length);
  }

  goTo(step) {
    this.part(".step").value = step;
    this.load();
    this.draw();
  }

  // Hands the shown atoms of the current step to the graphics card.
  load() {
    const { gl, data } = this, step = data.steps[this.part(".step").value];
    const frame = data.frames[step.frame], stored = new Int16Array(decoded(frame.points));
    const labels = new Int8Array(decoded(step.labels)), counts = data.colors.map(() => 0);
    labels.forEach(label => counts[label + 1]++);
    const byBasin = this.part(".by-basin")?.checked;
    const looks = counts.map((count, index) => {
      const box = this.part(`[data-label="${index - 1}"]`);
      const color = data.colors[byBasin ? data.basins[index] + 1 : index];
      if (box) box.nextElementSibling.style.color = color;
      const isRare = index > 1 && count < data.rare * labels.length;
      return box?.checked === false ? null : [...rgb(color), 255 * isRare];
    });
    const points = new Float32Array(stored.length), colors = new Uint8Array(4 * labels.length);
    let n = 0;
    labels.forEach((label, atom) => {
      if (!looks[label + 1]) return;
      for (let axis = 0; axis < 3; axis++) points[3 * n + axis] = stored[3 * atom + axis] / data.range;
      colors.set(looks[label + 1], 4 * n++);
    });
    [points, colors, new Float32Array(frame.edges)].forEach((array, index) => {
      gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers[index]);
      gl.bufferData(gl.ARRAY_BUFFER, array, gl.DYNAMIC_DRAW);
    });
    Object.assign(this, { points, nAtoms: n, nEnds: frame.edges.length / 3 });
    this.part(".when").textContent = step.when[0].toUpperCase() + step.when.slice(1);
  }

  draw() {
    const { gl, canvas } = this, uniform = name => gl.getUniformLocation(this.program, name);
    if (!canvas.clientWidth) return;
    const size = [canvas.clientWidth, canvas.clientHeight].map(one => Math.round(one * devicePixelRatio));
    if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
    const pixels = 2 ** this.part(".zoom").value * Math.min(...size.map((one, i) => one / 2 / this.halfSize[i]));
    const attach = (location, buffer, ...format) => {
      gl.bindBuffer(gl.ARRAY_BUFFER, this.buffers[buffer]);
      gl.vertexAttribPointer(location, ...format, 0, 0);
      gl.enableVertexAttribArray(location);
    };
    gl.viewport(0, 0, ...size);
    gl.clearColor(1, 1, 1, 1);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    gl.uniformMatrix3fv(uniform("turn"), false, this.turn.flat());
    gl.uniform2fv(uniform("scale"), size.map(one => 2 * pixels / one));
    gl.uniform1f(uniform("cut"), 0.001 - this.part(".cut").value);

    gl.uniform1i(uniform("isBall"), 1);
    gl.uniform1f(uniform("size"), Math.max(1.5, 2 * pixels * this.data.radius));
    attach(0, 0, 3, gl.FLOAT, false);
    attach(1, 1, 4, gl.UNSIGNED_BYTE, true);
    if (this.nAtoms) gl.drawArrays(gl.POINTS, 0, this.nAtoms);

    gl.uniform1i(uniform("isBall"), 0);
    gl.uniform1f(uniform("size"), 0);
    attach(0, 2, 3, gl.FLOAT, false);
    gl.disableVertexAttribArray(1);
    gl.vertexAttrib4f(1, 0.3, 0.3, 0.3, 0);
    if (this.nEnds) gl.drawArrays(gl.LINES, 0, this.nEnds);
  }
}

for (const root of document.querySelectorAll(".viewer")) {
  const gl = root.querySelector("canvas").getContext("webgl", { preserveDrawingBuffer: true });
  const program = gl && compiled(gl);
  if (!program) continue;
  root.viewer = new Viewer(root, gl, program);
  root.viewer.showLive(true);
  root.viewer.draw();
}

const deltaT = document.getElementById("delta-t");
if (deltaT) {
  const show = () => {
    const tables = [...document.querySelectorAll("#scan .at")], step = Number(deltaT.value);
    tables.forEach((table, index) => { table.hidden = index !== step; });
    deltaT.setAttribute("aria-valuetext", tables[step].querySelector("caption").textContent);
    document.querySelector("#scan .viewer")?.viewer?.goTo(step);
  };
  deltaT.addEventListener("input", show);
  show();
}
