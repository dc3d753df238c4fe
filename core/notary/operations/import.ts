import { mkdir, readFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { Layout } from "../../config/layout.ts";
import { resolveSettings } from "../../config/locations.ts";
import { messageOf, systemCode, TufsealError } from "../../errors.ts";
import { kindsOf } from "../../keys/kinds.ts";
import { resolveKeyRef } from "../../keys/reference.ts";
import { applyConfig, planConfig } from "../../publish/apply-config.ts";
import type { Difference, ImportResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import { DEFAULT_KEY_TYPE } from "../../schema/key-types.ts";
import type { Session } from "../../session.ts";
import { confirmation } from "../../state/confirm.ts";
import { openKeyring } from "../../state/job.ts";
import { decodeText } from "../../text-file.ts";
import { targetOf } from "../../trust/target.ts";
import { writeNamedFile, writeWhole } from "../../whole-file.ts";
import { withDelegations } from "../import-config.ts";
import { type Additions, additionsFor } from "../import-entries.ts";
import { importedRoles, type Naming } from "../import-roles.ts";
import { type Arrival, signArrivals, withManifests } from "../import-targets.ts";
import { repositoryOf, withCollection } from "../open.ts";
import { searchOrder } from "../tags.ts";

type Request = Input<"importNotary">;

/** Verifies a collection, adds its roles to the config, applies that, and signs its targets. Safe to run again. */
export async function importNotary(session: Session, input: Request): Promise<ImportResult> {
  const { configFile, host } = session;
  const layout = await appliedLayout(session);
  const notes = new Set(["Notary's root, snapshot and timestamp keys are not imported: this repository has its own"]);
  const note = (text: string) => void notes.add(text);

  const { gun, roles: verified } = await readSource(session, input, note);
  const naming = namingOf(gun, input);
  const roles = importedRoles(verified, naming, note);
  const keyring = await openKeyring(session);
  await keyring.open(gun);
  const signWith = input.sign_with
    ? resolveKeyRef(input.sign_with, host.cwd, kindsOf(host))
    : newKey(session, layout, naming);
  const additions = additionsFor(roles, { configFile, layout, keyring, signWith }, note);
  const original = await readFile(configFile);
  const { text } = await withDelegations(
    configFile,
    decodeText(original, configFile),
    additions.entries,
    `Imported from Notary: ${gun}`,
  );

  const fetching = input.upload === false ? { ...naming, repository: undefined } : naming;
  if (!fetching.repository)
    note("only hashes are imported, and no content: clients can verify these targets, but not get them");
  const arrivals = await withManifests(session, roles, fetching, note);
  const targets = arrivals.map(({ role, name, entry }) => targetOf(name, entry, role));
  const report = { delegations: additions.entries, targets, notes: [...notes] };
  if (input.dry_run) return { outcome: "planned", ...report };
  const review = { title: `Import ${gun}`, digests: [], changes: differencesOf(additions, arrivals), needs: [] };
  await confirmation(host, input.yes)({ ...review, notes: report.notes });

  if (additions.adopted.length > 0 && !input.sign_with) await keyring.provider.create(signWith, DEFAULT_KEY_TYPE);
  const { keys } = session.settings;
  const asked = { ...session.asked, ...(keys && additions.adopted.length > 0 && { keys: [...keys, signWith] }) };
  const restore = await writeAdditions(configFile, original, text, additions);
  const next = await session.reloaded(asked);
  const applied = await applyConfig(next, { yes: true }).catch((error) => {
    restore();
    throw error;
  });
  if (applied.outcome === "parked") return { outcome: "parked", ...report, targets: [] };
  const signed = await signArrivals(next, arrivals, input.replace ?? false);
  return { outcome: signed.outcome === "unchanged" ? applied.outcome : signed.outcome, ...report };
}

/** The import applies the config, which must publish nothing that its review does not show. */
async function appliedLayout(session: Session): Promise<Layout> {
  if (!session.layout)
    throw new TufsealError("usage", `there is no repository to import into: run "tufseal init" first`);
  if ((await planConfig(session, {})).changes.length === 0) return session.layout;
  throw new TufsealError(
    "refused",
    `the config has changes that are not published yet: see "tufseal plan", and apply them first`,
  );
}

async function readSource(session: Session, input: Request, note: (text: string) => void) {
  const { from: store, from_key: keys, from_ca: ca, from_root: root, from_config: config, from_tofu: tofu } = input;
  if (!store || [keys, ca, root, config, tofu].filter(Boolean).length !== 1) {
    const pins = "--from-key, --from-ca, --from-root, --from-config or --from-tofu";
    throw new TufsealError("usage", `name the collection, and pin it with one of ${pins}`);
  }
  if (new Set(keys).size > 1 && !input.from_threshold)
    throw new TufsealError("usage", "several pinned keys need a threshold: say how many must sign (--from-threshold)");
  const { trust } = resolveSettings(
    { trust: { keys, threshold: input.from_threshold, ca, root, notary_config: config, tofu } },
    session.host.cwd,
  );
  const source = { ...session, settings: { ...session.settings, store, trust } };
  return withCollection(source, {}, async (collection) => {
    return { gun: collection.gun, roles: await searchOrder(collection, input.role, note) };
  });
}

function namingOf(gun: string, { name, prefix, as_files: asFiles }: Request): Naming {
  const base = name ?? (gun.split("/").at(-1) ?? "").toLowerCase().replace(/[^\w.-]/g, "-");
  if (!/^[a-z0-9][a-z0-9._-]*$/.test(base)) {
    throw new TufsealError(
      "usage",
      `${JSON.stringify(base)} cannot start a role's name: give one of a-z 0-9 . _ - (--name)`,
    );
  }
  if (asFiles) return { base, prefix: prefix ?? base, repository: undefined };
  // Docker spells a collection's name in full, so a short one is no Docker Hub image.
  const repository = repositoryOf(gun);
  if (repository === gun) return { base, prefix, repository };
  throw new TufsealError("usage", `${gun} is not an image's full name: if the collection lists files, pass --as-files`);
}

function newKey({ configFile }: Session, { roles }: Layout, { base }: Naming): string {
  // Named after the repository's own key, so that two repositories in one Vault do not share it.
  const own = roles.targets.keys.find((ref) => ref.startsWith("vault:"))?.replace(/-targets$/, "");
  return own ? `${own}-${base}-import` : `file:${join(dirname(configFile), "keys", `${base}-import.pem`)}`;
}

function differencesOf({ entries }: Additions, arrivals: Arrival[]): Difference[] {
  const roles = entries.map(({ name, keys, threshold = 1, paths }): Difference => {
    return {
      role: name,
      action: "add",
      subject: "role",
      detail: `${threshold} of ${keys.join(", ")} for ${paths.join(", ")}`,
    };
  });
  return roles.concat(
    arrivals.map(({ role, name, entry }) => ({
      role,
      action: "add",
      subject: "target",
      detail: `${name} sha256:${entry.hashes.sha256}`,
    })),
  );
}

/** Gives the way to put the config back. */
async function writeAdditions(configFile: string, original: Buffer, text: string, { entries, publicKeys }: Additions) {
  const replace = (content: Buffer | string) => {
    if (entries.length > 0) writeNamedFile(configFile, content);
  };
  try {
    for (const [file, pem] of publicKeys) {
      await mkdir(dirname(file), { recursive: true });
      writeWhole(file, pem);
    }
    replace(original.includes("\r") ? text.replaceAll("\n", "\r\n") : text);
  } catch (error) {
    throw systemCode(error)
      ? new TufsealError("store", `cannot write the config or its keys: ${messageOf(error)}`)
      : error;
  }
  return () => replace(original);
}
