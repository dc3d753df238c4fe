import { membershipsOf, withoutRelease } from "../../metadata/target-fields.ts";
import { isNamedRelease, type Withdrawal } from "../../metadata/withdrawals.ts";
import { firstFolder } from "../../releases/members.ts";
import type { Found, Step } from "../../trust/lookup.ts";
import { recordKeeperOf } from "../../trust/lookup.ts";
import { type Change, recordsOf } from "./changes.ts";

/** The changes that withdraw these entries, or their place in one release, and the roles that those are in. */
export function revocationOf(found: readonly Found[], why: Withdrawal): { changes: Change[]; steps: Step[] } {
  const changes = new Map<string, Change>();
  const steps = found.map(({ step }) => step);
  const add = (change: Change): unknown => changes.set(JSON.stringify({ ...change, entry: undefined }), change);
  const { release } = why;
  for (const {
    name,
    entry,
    step: { role },
  } of found) {
    // A target that is also in another release stays for that one.
    const left = release === undefined ? undefined : withoutRelease(entry, release);
    if (left) add({ kind: "put", role, name, entry: left });
    else add({ kind: "remove", role, name });
    for (const record of recordsOf(role, name, entry, why)) add(record);
    if (!release) add({ kind: "note", role, revocation: { target: name, order: 0 } });
    for (const one of membershipsOf(entry)) {
      if (one.name === (release ?? one.name))
        add({ kind: "note", role, revocation: { release: one.name, order: one.order } });
    }
  }
  // A job that builds the release again may give its files other names, so the release's folder is recorded too.
  const folders =
    release && isNamedRelease(release)
      ? releaseFolders(
          found.map(({ name }) => name),
          release,
        )
      : undefined;
  for (const { name, step } of folders ? found : []) {
    const owner = recordKeeperOf(step);
    steps.push(owner);
    add({ kind: "record", role: owner.role, key: folders?.get(firstFolder(name)) ?? "/", withdrawal: why });
  }
  return { changes: [...changes.values()], steps };
}

/** For each first folder, the deepest one that holds all its names, but none below the one that the release names. */
function releaseFolders(names: readonly string[], release: string): Map<string, string> {
  const common = new Map<string, string[]>();
  for (const name of names) {
    const segments = name.split("/").slice(0, -1);
    const known = common.get(firstFolder(name)) ?? segments.slice(0, segments.indexOf(release) + 1 || undefined);
    const differs = known.findIndex((segment, at) => segment !== segments[at]);
    common.set(firstFolder(name), differs < 0 ? known : known.slice(0, differs));
  }
  return new Map([...common].map(([first, segments]) => [first, `${segments.join("/")}/`]));
}
