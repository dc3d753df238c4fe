import { existsSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { keysOfRole } from "../config/layout.ts";
import { isInline } from "../config/locations.ts";
import { TufsealError } from "../errors.ts";
import { KeyFileNames } from "../keys/local/file-names.ts";
import type { Session } from "../session.ts";
import { parseLocation } from "../stores/location.ts";
import type { OwnPath } from "../trust/download-folder.ts";

/** What a download must leave alone: all that this request takes its trust, its settings and its keys from. */
export async function ownPaths(session: Session, cacheFolder: string | undefined): Promise<OwnPath[]> {
  const { trust, vault, http, registry, store } = session.settings;
  const location = store === undefined ? undefined : parseLocation(store, session.host.cwd);
  const folder = location?.kind === "directory" ? location.folder : undefined;
  const paths: Record<string, unknown[]> = {
    "the pinned root": [trust?.root, trust?.ca, trust?.notary_config],
    "the config": [session.hasConfig && session.configFile],
    "a key": [...(await keyFiles(session)), vault?.client_key, vault?.auth?.jwt_file],
    "a certificate that the settings name": [vault?.client_cert, vault?.ca_cert, http?.ca_cert, registry?.ca_cert],
    "the cache of trusted metadata": below(cacheFolder, "v1", ".stores"),
    "the store": below(folder, "metadata", "pending", "history"),
  };
  return Object.entries(paths).flatMap(([what, named]) =>
    named.flatMap((path) => (typeof path === "string" && !isInline(path) ? { path, what } : [])),
  );
}

/** The same for a file that the user names for a result. */
export async function refuseOwnFile(session: Session, file: string): Promise<void> {
  const real = (path: string) => (existsSync(path) ? realpathSync.native(path) : path);
  const own = (await ownPaths(session, undefined)).find(({ path }) => real(path) === real(file));
  if (own) throw new TufsealError("refused", `${file} is ${own.what}, and would be written over: name another file`);
}

function below(folder: string | undefined, ...names: string[]): string[] {
  return folder ? names.map((name) => join(folder, name)) : [];
}

/** Every version of each key, private and public. */
async function keyFiles({ layout, settings }: Session): Promise<string[]> {
  const roles = [...Object.values(layout?.roles ?? {}), ...(layout?.delegations ?? [])];
  const refs = new Set([
    ...roles.flatMap(keysOfRole),
    layout?.historyKey ?? "",
    ...(settings.keys ?? []),
    ...(settings.cosign_key ?? []),
  ]);
  const files: string[] = [];
  for (const ref of refs) {
    if (!ref.startsWith("file:")) continue;
    const names = new KeyFileNames(ref.slice("file:".length));
    for (const version of [undefined, ...(await names.earlierVersions())])
      files.push(names.key(version), names.publicKey(version));
  }
  return files;
}
