// Usage: node shaders-tint.mjs DAWN_INDEX_JS FOLDER. Fails if Tint objects to any .wgsl file in the folder.
import { readFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

/** @type {string[]} */
const [dawnPath, folder] = process.argv.slice(2);
const { create } = await import(pathToFileURL(dawnPath).href);
/** @type {GPU} */
const dawn = create(["backend=null"]);
/** @type {GPUDevice} */
const device = await (await dawn.requestAdapter()).requestDevice();

/**
 * Tint's errors and warnings. f64 is wgpu's own extension, so such a shader is checked with f32 in its place,
 * and with 1 for each of its f64 literals, which f32 may not hold.
 * @param {string} source
 * @returns {Promise<string[]>}
 */
async function objections(source) {
  const code = source
    .replace("enable wgpu_f64;", "")
    .replaceAll(/\bf64\b/g, "f32")
    .replaceAll(/\b(0x[\da-f.]+p[-+]?\d+|\d[\d.]*(e[-+]?\d+)?)lf\b/g, "1.0f");
  // The scope keeps Dawn from printing the error too.
  device.pushErrorScope("validation");
  const info = await device.createShaderModule({ code }).getCompilationInfo();
  await device.popErrorScope();
  return info.messages.filter(({ type }) => type !== "info").map(({ lineNum, message }) => `line ${lineNum}: ${message}`);
}

/** @type {string} */
const divergent = `@compute @workgroup_size(64) fn main(@builtin(local_invocation_index) local: u32) {
  if local > 0u { return; }
  workgroupBarrier();
}`;
if (!(await objections(divergent)).some((message) => message.includes("uniform control flow"))) {
  throw new Error("Tint accepts a barrier in divergent control flow, so this check would prove nothing");
}

/** @type {string[]} */
const names = readdirSync(folder).filter((name) => name.endsWith(".wgsl"));
/** @type {number} */
let refused = 0;
for (const name of names) {
  const messages = await objections(readFileSync(join(folder, name), "utf8"));
  messages.forEach((message) => console.error(`${name}, ${message}`));
  refused += Number(messages.length > 0);
}
console.log(`Tint accepts ${names.length - refused} of ${names.length} shader variants`);
process.exit(refused === 0 && names.length > 0 ? 0 : 1);
