import { join, relative, sep } from "node:path";
import { loadFileSearch } from "../core/index.ts";

/** A build wrote the inputs, so even a path that the pipeline names counts as found in its input's folder. */
export async function confinedTo(inputs: string): Promise<(file: string) => void> {
  const { refuseStrayLinks } = await loadFileSearch();
  return (path) => {
    const [input = ""] = relative(inputs, path).split(sep);
    // A path outside the inputs is the pipeline's own choice.
    if (input !== "..") refuseStrayLinks([{ path, folder: join(inputs, input) }], inputs);
  };
}
