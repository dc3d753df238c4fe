// A channel's installers are signed with its copies, and are promoted files like them, but have no original.
import type { Artifact } from "../artifacts/artifact.ts";
import { quoteName } from "../artifacts/names.ts";
import { TufsealError } from "../errors.ts";
import { sha256, toJsonText } from "../metadata/canonical.ts";
import type { Document, Root, TargetEntry } from "../metadata/documents.ts";
import { membershipsOf, type Promotion, promotionOf, withTargetFields } from "../metadata/target-fields.ts";
import { isPlainRemote, withoutUrlSecrets } from "../net/urls.ts";
import { heldBy } from "../releases/channels.ts";
import type { SignedTarget } from "../state/aliases.ts";

export interface InstallerSubject {
  /** With no slash at its end. */
  url: string;
  folder: string;
  release: string;
  root: string;
  copies: readonly SignedTarget[];
}

export type Installers = Record<"install.sh" | "install.ps1", string>;
export type InstallerWriter = (subject: InstallerSubject) => Installers;

/** The scripts for a channel that is to hold these copies, each with the entry that signs it. */
export function installersFor(
  write: InstallerWriter,
  copies: readonly SignedTarget[],
  { url: given, root }: { url: string | undefined; root: Document<Root> },
): (Artifact & SignedTarget)[] {
  const [first] = copies as [SignedTarget];
  const [origin, held, url] = [promotionOf(first.entry) as Promotion, heldBy(first), checkedUrl(given)];
  // A job's own pin may have other white space than another job's.
  const rootText = toJsonText({ signatures: [...root.signatures], signed: root.signed });
  return Object.entries(write({ url, folder: origin.to, release: held.name, root: rootText, copies })).map(
    ([file, text]) => {
      const [name, bytes] = [origin.to + file, Buffer.from(text)];
      if (copies.some((copy) => copy.name === name)) {
        const fix = "Promote only its other files (--path), or promote it with no installer (--no-installer)";
        throw new TufsealError("refused", `release ${quoteName(held.name)} has an ${file} of its own. ${fix}`);
      }
      // The name that it would have in the release puts it within the release's folder, and so within its revocation.
      const promoted = { ...origin, from: held.project + file, installer: { url, copies: copies.length } };
      const entry: TargetEntry = { length: bytes.length, hashes: { sha256: sha256(bytes) } };
      const executable = file.endsWith(".sh") || undefined;
      return {
        name,
        content: { bytes },
        entry: withTargetFields(entry, { releases: membershipsOf(first.entry), promoted, executable }),
      };
    },
  );
}

function checkedUrl(text: string | undefined): string {
  if (!text)
    throw new TufsealError("usage", "an installer must know where consumers read the repository: set url (--url)");
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && !isPlainRemote(url) && url.href === url.origin + url.pathname)
    return url.href.replace(/\/+$/, "");
  const why = "since anyone may read the script, and it trusts HTTPS";
  throw new TufsealError(
    "usage",
    `an installer needs an https:// url with no log-in or query, ${why}: not ${withoutUrlSecrets(text)}`,
  );
}
