// One process of the directory store's tests. After the folder: `count N` appends N lines by swaps, `upload FILE` stores
// a file, and a signal's name sends it that signal with the lock held and the comparison made, just before the write.
import fs from "node:fs";
import { DirectoryStore } from "../../core/stores/directory/store.ts";

const [folder, mode, times] = process.argv.slice(2);
const PATH = "metadata/timestamp.json";

function interruptBeforeWrite(signal) {
  const rename = fs.renameSync;
  fs.renameSync = (from, to) => {
    if (String(to).endsWith("timestamp.json")) {
      fs.renameSync = rename;
      fs.writeSync(1, "holding\n");
      process.kill(process.pid, signal);
    }
    rename(from, to);
  };
}

async function append(store, line) {
  const { bytes, tag } = await store.read(PATH, 1e6);
  return store.swap(PATH, Buffer.from(`${bytes}${line}\n`), tag);
}

async function main() {
  const store = new DirectoryStore(folder);
  if (mode === "count") {
    for (let done = 0; done < Number(times); ) if (await append(store, `${process.pid}.${done}`)) done++;
  } else if (mode === "upload") {
    const content = { file: times, size: fs.statSync(times).size };
    await store
      .upload([{ content, pathFor: () => "targets/big" }], () => {})
      .catch((error) => console.log(error.message));
  } else {
    interruptBeforeWrite(mode);
    console.log(await append(store, "interrupted"));
  }
  await store.close();
}

main();
