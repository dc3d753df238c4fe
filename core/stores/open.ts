import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import { fieldsOf, withoutSecrets } from "../schema/fields.ts";
import { type Settings, settingsSchema } from "../schema/settings.ts";
import { cacheFolder } from "./cache-folder.ts";
import { type Location, parseLocation } from "./location.ts";
import { findingMetadata } from "./metadata-folder.ts";
import type { Source, Store } from "./store.ts";

/** The repository as consumers reach it: the store, or `metadata_url` and `targets_url`, and then each mirror. */
export async function openSource(settings: Settings, host: Host): Promise<Source> {
  const mirrors = (settings.mirrors ?? []).map((mirror) => parseLocation(mirror, host.cwd, "a mirror"));
  const primary = await openPrimary(settings, host);
  if (mirrors.length === 0) return primary;
  const { MirroredSource } = await import("./mirrors.ts");
  // A mirror is someone else's server: it gets none of the store's secrets. Only a bucket is on the store's own.
  const anonymous = { ...withoutSecrets(fieldsOf(settingsSchema), settings), s3: settings.s3 };
  const others = await Promise.all(mirrors.map((mirror) => openReadable(mirror, anonymous, host)));
  return new MirroredSource(primary, others, host);
}

/** The repository as publishers reach it: never through a mirror. */
export async function openStore(settings: Settings, host: Host): Promise<Store> {
  if (settings.store === undefined && settings.metadata_url !== undefined) throw readOnly("metadata_url");
  return openWritable(storeLocation(settings, host), settings, host);
}

function storeLocation({ store }: Settings, host: Host): Location {
  if (store !== undefined) return parseLocation(store, host.cwd);
  throw new TufsealError(
    "usage",
    "no store is set: give one (--store), name a config (--config), or run `tufseal init` to start a repository here",
  );
}

async function openPrimary(settings: Settings, host: Host): Promise<Source> {
  const { store, metadata_url, targets_url } = settings;
  if (metadata_url === undefined && targets_url === undefined)
    return openReadable(storeLocation(settings, host), settings, host);
  const location = store === undefined && metadata_url !== undefined ? undefined : storeLocation(settings, host);
  const { HttpSource } = await import("./http.ts");
  const base = location?.kind === "http" ? location.url : undefined;
  const rest = location && !base ? await openReadable(location, settings, host) : undefined;
  return new HttpSource({ base, metadata: metadata_url, targets: targets_url, rest }, settings, host);
}

async function openReadable(location: Location, settings: Settings, host: Host): Promise<Source> {
  if (location.kind === "directory")
    return findingMetadata(new (await import("./directory/source.ts")).DirectorySource(location.folder, host.signal));
  if (location.kind === "http")
    return findingMetadata(new (await import("./http.ts")).HttpSource({ base: location.url }, settings, host));
  if (location.kind !== "git") return openWritable(location, settings, host);
  const { openGitStore } = await import("./git/store.ts");
  return findingMetadata(await openGitStore(location.url, settings, host, cacheFolder({ settings, host })));
}

async function openWritable(location: Location, settings: Settings, host: Host): Promise<Store> {
  return findingMetadata(await storeAt(location, settings, host));
}

async function storeAt(location: Location, settings: Settings, host: Host): Promise<Store> {
  switch (location.kind) {
    case "directory":
      return new (await import("./directory/store.ts")).DirectoryStore(location.folder, host.signal);
    case "s3":
      return (await import("./s3/store.ts")).openS3Store(location.url, settings, host);
    case "git":
      return (await import("./git/store.ts")).openGitStore(location.url, settings, host);
    case "http":
      throw readOnly(location.url.replace(/[?#].*/, ""));
    default:
      throw new TufsealError("unsupported", `this command does not work on ${location.url}`);
  }
}

function readOnly(what: string): TufsealError {
  return new TufsealError(
    "refused",
    `${what} is read-only: to publish, set the store to the folder, s3:// bucket or git+https:// branch behind it`,
  );
}
