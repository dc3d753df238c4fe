// Preloaded into the CLI to disturb one of its writes to a directory store. DISK_FAULT is { folder, step, fault, mark }.
const fs = require("node:fs");

const { folder, step, fault, mark } = JSON.parse(process.env.DISK_FAULT);
const { writeFileSync } = fs;
let steps = 0;

const inStore = (path) => typeof path === "string" && path.startsWith(folder);
const descriptors = new Set();
const { openSync } = fs;
fs.openSync = (path, ...rest) => {
  const descriptor = openSync(path, ...rest);
  if (inStore(path)) descriptors.add(descriptor);
  else descriptors.delete(descriptor);
  return descriptor;
};

// A kill matters where a name appears or goes; a full disk can strike wherever space is taken.
const NAMING = ["linkSync", "renameSync", "unlinkSync"];
const TAKING_SPACE = ["linkSync", "renameSync", "mkdirSync", "writeFileSync"];

for (const name of fault === "full" ? TAKING_SPACE : NAMING) {
  const real = fs[name];
  fs[name] = (target, ...rest) => {
    if (!(inStore(target) || descriptors.has(target)) || steps++ !== step) return real(target, ...rest);
    writeFileSync(mark, name);
    if (fault === "full") throw Object.assign(new Error("ENOSPC: no space left on device"), { code: "ENOSPC" });
    try {
      if (fault === "after") real(target, ...rest);
    } finally {
      process.kill(process.pid, "SIGKILL");
    }
  };
}
