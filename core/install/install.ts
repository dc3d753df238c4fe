// Brings a folder to the release that it should hold.
import { quoteName, quoteNames } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import type { Host } from "../host.ts";
import type { SyncResult } from "../results.ts";
import type { Reader } from "../trust/open.ts";
import type { Repository } from "../trust/repository.ts";
import type { SyncFolder } from "./folder.ts";
import { isSameRelease, type ReleaseRecord } from "./layout.ts";
import type { Wanted } from "./wanted.ts";

type Installation = Pick<SyncResult, "outcome" | "previous" | "downloaded" | "altered">;

export async function install(
  reader: Reader,
  repository: Repository,
  folder: SyncFolder,
  wanted: Wanted,
  command: string | undefined,
): Promise<Installation> {
  const { active } = folder;
  const isWanted = (id: string | undefined): id is string => isSameRelease(folder.recordOf(id), wanted.record);
  const altered = isWanted(active) ? await folder.alteredIn(active) : undefined;
  let downloaded: string[] = [];
  if (altered?.length !== 0) {
    if (altered) reader.host.emit({ type: "warning", message: describeAltered(folder, altered) });
    let next = await intactAmong(
      folder,
      folder.kept.filter((id) => id !== active && isWanted(id)),
    );
    if (!next) {
      // What was tried before and is not in use makes room.
      if (folder.state?.next !== active && !isWanted(folder.state?.next)) folder.update({ next: undefined });
      folder.tidy(wanted.record);
      ({ id: next, downloaded } = await (await import("./assemble.ts")).assemble(reader, repository, folder, wanted));
    }
    reader.host.signal?.throwIfAborted();
    const { current = folder.state?.next === active ? undefined : active, spare } = folder.state ?? {};
    folder.update({
      current,
      next,
      spare: active === current ? spare : active,
      needs_command: command ? true : undefined,
    });
    await folder.switchTo(next);
  } else if (active === folder.state?.current && active !== folder.state?.next)
    return { outcome: "unchanged", downloaded, altered };
  else if (folder.state?.needs_command && !command) {
    const problem = `the command after the switch to release ${quoteName(wanted.record.release)} has not succeeded yet`;
    reader.host.emit({ type: "warning", message: `${problem}: the next sync with a command (--exec) runs it` });
    return { outcome: "unchanged", downloaded, altered };
  }
  const previous = await endSwitch(folder, wanted.record, command, reader.host);
  return { outcome: "changed", ...(previous && { previous }), downloaded, altered: altered ?? [] };
}

export function describeAltered(folder: SyncFolder, altered: readonly string[]): string {
  return `${folder.path("current")} was altered: ${quoteNames(altered, 5)}`;
}

async function intactAmong(folder: SyncFolder, ids: string[]): Promise<string | undefined> {
  for (const id of ids) if ((await folder.alteredIn(id)).length === 0) return id;
  return undefined;
}

/** Runs the command, and then records the switch or takes it back. Gives the release that was left. */
async function endSwitch(folder: SyncFolder, record: ReleaseRecord, command: string | undefined, host: Host) {
  const { current: left, previous } = folder.state ?? {};
  const before = folder.recordOf(left)?.release;
  const isMended = isSameRelease(folder.recordOf(left), record);
  const variables = {
    TUFSEAL_CURRENT: folder.path("current"),
    TUFSEAL_RELEASE: record.release,
    TUFSEAL_PREVIOUS_RELEASE: before ?? "",
  };
  const failure = command && (await (await import("./command.ts")).runCommand(command, variables, host));
  if (failure) {
    if (!isMended) await folder.switchTo(left);
    const back = left ? `is release ${quoteName(before ?? left)} again` : "was taken away again";
    const now = isMended ? "stays as it was mended" : back;
    const problem = `the command (--exec) ${failure} after the switch to release ${quoteName(record.release)}`;
    throw new TufsealError("refused", `${problem}. ${folder.path("current")} ${now}`);
  }
  const others = isMended ? { previous, spare: left } : { previous: left, spare: undefined };
  folder.update({ ...others, current: folder.active, next: undefined, needs_command: undefined });
  return isMended ? undefined : before;
}
