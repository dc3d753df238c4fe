import { existsSync, realpathSync } from "node:fs";
import { join, relative, sep } from "node:path";
import { TufsealError } from "../core/index.ts";

/** A build wrote the inputs, and its links must not choose among the files of the container that signs. */
export function confinedTo(folder: string): (file: string) => void {
  return (file) => {
    const [input = ""] = relative(folder, file).split(sep);
    // A path outside the inputs is the pipeline's own choice, and a missing file has a better error to come.
    if (input === ".." || !existsSync(file)) return;
    const inside = relative(realpathSync.native(join(folder, input)), realpathSync.native(file));
    if (inside.split(sep)[0] !== "..") return;
    const name = JSON.stringify(relative(folder, file));
    throw new TufsealError("refused", `${name} is a link that leaves the input ${input}: copy the file in its place`);
  };
}
