import type { Layout } from "./config/layout.ts";
import type { Host } from "./host.ts";
import type { KeyProvider } from "./keys/signer.ts";
import type { Settings } from "./schema/settings.ts";
import type { Source, Store } from "./stores/store.ts";

/** One request's settings, and the connections opened for it. Each is opened when first used. */
export interface Session {
  readonly host: Host;
  /** The request's settings over the config's, with absolute paths. */
  readonly settings: Settings;
  /** The config's path, whether or not it exists. */
  readonly configFile: string;
  /** The roles that the config wants, if there is a config with roles. */
  readonly layout: Layout | undefined;
  /** The repository as consumers reach it, with its mirrors. */
  source(): Promise<Source>;
  /** The repository as publishers reach it. Refuses one that is read-only. */
  store(): Promise<Store>;
  keys(): Promise<KeyProvider>;
}
