// What a run of `sync` takes from its folder, and what it leaves there for the next.
import * as z from "zod/mini";
import { withoutUrlSecrets } from "../net/urls.ts";
import { fieldsOf, withoutSecrets } from "../schema/fields.ts";
import { type Input, inputSchemas } from "../schema/inputs.ts";
import { type Settings, settingsSchema } from "../schema/settings.ts";
import { overlay, type Session } from "../session.ts";

export const selectionSchema = z.pick(inputSchemas.sync, {
  paths: true,
  role: true,
  release: true,
  digest: true,
  semver: true,
  order: true,
  globs: true,
  platform: true,
  unpack: true,
  built_from: true,
});

export type Selection = z.output<typeof selectionSchema>;

/** Each field that is given replaces the remembered one. The ways to say which release replace each other. */
export function selectionFor(input: Input<"sync">, remembered: Selection = {}): Selection {
  const { release, digest, semver, order, ...files } = remembered;
  const isNamed = input.release || input.digest;
  const which = isNamed || input.latest ? {} : input.semver || input.order ? { semver, order } : remembered;
  const given = Object.entries(input).filter(([name]) => name in selectionSchema.shape);
  return { ...which, ...files, ...Object.fromEntries(given) };
}

const placeOf = ({ store, metadata_url }: Settings) => withoutUrlSecrets(store ?? metadata_url ?? "");

/**
 * The request's settings over the remembered ones. A folder outranks the variables that name a store and a root, which
 * may have been exported for another repository, but the store's variable can bring the secret in a URL.
 */
export function settingsFor(
  { settings, asked, host }: Session,
  remembered: Settings | undefined,
  hasRoot: boolean,
): Settings {
  if (!remembered) return settings;
  const given = { ...settings };
  if (hasRoot && asked.trust?.root && asked.trust.root === host.env.TUFSEAL_ROOT?.trim()) delete given.trust;
  if (placeOf(given) && placeOf(given) !== placeOf(remembered)) {
    // What was allowed or set for one server does not go to another.
    if (!asked.store || asked.store !== host.env.TUFSEAL_STORE?.trim()) return given;
    const message = `TUFSEAL_STORE is not used, since the folder follows ${placeOf(remembered)}. To move it, unset the variable and give the store (--store)`;
    host.emit({ type: "warning", message });
    delete given.store;
  }
  return overlay({ ...remembered, store: given.store ?? remembered.store }, given);
}

/** The settings that say where the repository is and how to reach it, with no part of a log-in. */
export function toRemember({ store, metadata_url, targets_url, mirrors, parallel, http, s3, git }: Settings): Settings {
  const plain = (url: string | undefined) => url && withoutUrlSecrets(url);
  const places = { store: plain(store), metadata_url: plain(metadata_url), targets_url: plain(targets_url) };
  const all = { ...places, mirrors: mirrors?.map(withoutUrlSecrets), parallel, http, s3, git };
  const kept = Object.entries(withoutSecrets(fieldsOf(settingsSchema), all));
  return Object.fromEntries(kept.filter(([, value]) => value !== undefined && JSON.stringify(value) !== "{}"));
}

export function hasUrlSecret({ store, metadata_url, targets_url, mirrors = [] }: Settings): boolean {
  return [store, metadata_url, targets_url, ...mirrors].some((url) => url && url !== withoutUrlSecrets(url));
}
