/** Shows the patterns for each level, and their twins for dot files, as the `**` that they were written as. */
export function foldLevels(paths: readonly string[]): string[] {
  const all = new Set(paths);
  const left = new Set(
    paths.filter((path) => !all.has(path.replace(/(^|\/)\.(\*[^/]*)$/, "$1$2")) || !/(^|\/)\.\*[^/]*$/.test(path)),
  );
  const deeper = (path: string): string => path.replace(/[^/]*$/, (last) => `*/${last}`);
  return [...left].flatMap((path) => {
    if (!left.has(path)) return [];
    let deepest = path;
    while (left.delete(deeper(deepest))) deepest = deeper(deepest);
    if (deepest === path) return [path];
    return [
      `${path.replace(/[^/]*$/, (last) => (last === "*" ? "**" : `**/${last}`))} (to depth ${deepest.split("/").length})`,
    ];
  });
}
