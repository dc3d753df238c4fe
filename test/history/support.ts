import { cpSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { key, type Site, site, team } from "../support/site.ts";

export const withLog = (config) => Object.assign(config, { history: { key: key("history") } });
export const loggedSite = () => site([team("app")], withLog);

export const release = (s: Site, name: string, more = {}, options = {}) =>
  s.job("sign", { ...s.file(`app/${name}/file`), release: name, ...more }, options);
export const entries = async (s: Site, filter = {}, options = {}) => (await s.job("log", filter, options)).entries;
export const verified = (s: Site, more = {}, options = {}) => s.job("log", { verify: true, ...more }, options);
export const checkpoint = (s: Site) => s.read("repository/history/checkpoint");
export const sizeOf = (s: Site) => Number(checkpoint(s).split("\n")[1]);

export async function warningsOf(s: Site, name: string, input = {}, options = {}) {
  const events = [];
  await s.job(name, input, { ...options, events });
  return events.flatMap(({ type, message }) => (type === "warning" ? message : [])).join("\n");
}

/** Gives a function that puts the file or folder back as it is now. */
export function saved(s: Site, path: string) {
  const copy = s.path(`saved-${Math.random()}`);
  cpSync(s.path(path), copy, { recursive: true });
  return () => {
    rmSync(s.path(path), { recursive: true, force: true });
    cpSync(copy, s.path(path), { recursive: true });
  };
}

export function flipByte(s: Site, path: string) {
  const bytes = readFileSync(s.path(path));
  bytes[bytes.length - 10] ^= 1;
  writeFileSync(s.path(path), bytes);
}
