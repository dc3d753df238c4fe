// Preloaded into the CLI. SYNC_FAULT is { folder, step, fault, system, locked }.
const fs = require("node:fs");

const { folder, step, fault, system, locked } = JSON.parse(process.env.SYNC_FAULT);
const fail = (code) => {
  throw Object.assign(new Error(`${code}: the test's fault`), { code, syscall: "write" });
};

function before(name, act) {
  const real = fs[name];
  fs[name] = (...args) => {
    act(...args);
    return real(...args);
  };
}

if (system === "no links") before("symlinkSync", () => fail("EPERM"));
// Windows does not rename one junction over another.
if (system === "junctions")
  before("renameSync", (_, to) => fs.lstatSync(to, { throwIfNoEntry: false })?.isSymbolicLink() && fail("EPERM"));
if (locked) before("rmSync", (path) => path.includes(locked) && fail("EBUSY"));

// A kill matters where a name appears or goes; a full disk can strike wherever space is taken.
const NAMING = ["renameSync", "symlinkSync", "rmSync"];
const TAKING_SPACE = ["renameSync", "symlinkSync", "writeFileSync", "copyFileSync", "write"];
let steps = 0;

for (const name of { kill: NAMING, full: TAKING_SPACE }[fault] ?? []) {
  before(name, (...args) => {
    if (name === "rmSync" && !fs.existsSync(args[0])) return;
    const isInFolder = typeof args[0] === "number" || args.some((path) => String(path).startsWith(folder));
    if (!isInFolder || steps++ !== step) return;
    fs.writeSync(2, "struck\n");
    if (fault === "full") fail("ENOSPC");
    process.kill(process.pid, "SIGKILL");
  });
}
