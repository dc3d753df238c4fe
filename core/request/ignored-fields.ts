import { quoteNames } from "../artifacts/names.ts";
import { pathMatcher } from "../artifacts/patterns.ts";
import { TufsealError } from "../errors.ts";
import { fieldsOf } from "../schema/fields.ts";
import { type Input, inputSchemas, type OperationName } from "../schema/inputs.ts";
import type { Session } from "../session.ts";

/** For each field that the rest of the request would leave without effect: why. */
type Reasons<Name extends OperationName> = { [Field in keyof Input<Name>]?: string | false | undefined };
type Rules = { [Name in OperationName]?: (input: Input<Name>) => Reasons<Name> };

function outsidePaths({ targets = [], paths }: Input<"get" | "revoke">): string | undefined {
  const matches = paths?.length && targets.length > 0 ? pathMatcher(paths) : () => true;
  const outside = targets.filter((name) => !matches(name));
  return outside[0] && `on targets that are named, and does not match ${quoteNames(outside)}`;
}

const RULES: Rules = {
  sign: ({ files, images, sbom, checksums, provenance }) => {
    const forFiles = !files?.length && Boolean(images?.length) && "on images, and no files are given";
    return {
      ...{ exclude: forFiles, checksums: forFiles },
      ...(!sbom?.length && { allow_secret: forFiles, follow_links: forFiles }),
      only_listed: !checksums && "without a checksum list (--checksums)",
      provenance_from: !provenance && "without provenance (--provenance)",
    };
  },
  revoke: (input) => ({
    until: !input.since && "without since (--since)",
    by: !input.since && "without since (--since)",
    paths: input.images?.length ? "on images" : outsidePaths(input),
    prefix: !input.images?.length && "without images (--image): to narrow a release, use paths (--path)",
    roll_back: input.all && "with all (--all), which leaves no release to return to",
  }),
  promote: ({ installer }) => ({ url: installer === false && "without an installer" }),
  releases: ({ latest }) => ({ last: latest && "with latest (--latest)" }),
  get: (input) => {
    const noDownload = input.skip_download && "when nothing is downloaded (--skip-download)";
    return {
      ...{ out: noDownload, skip_unstored: noDownload },
      unpack: noDownload || (input.out === "-" && "on standard output"),
      paths: outsidePaths(input),
      drafts: (input.latest || Boolean(input.digest)) && "with latest or digest, which mean a published release",
      strip_prefix: input.out === "-" && "on standard output",
    };
  },
  sync: ({ release, digest, check }) => {
    const named = Boolean(release || digest) && "with a release that is named (--release or --digest)";
    return {
      latest: named,
      semver: named,
      order: named,
      exec: check && "on a check (--check), which switches nothing",
    };
  },
  approve: ({ expect, file, export: exported }) => ({
    role: file && "with a file (--file), which holds one change",
    with_earlier: exported
      ? "on an export, which always holds the changes that it builds on"
      : !expect && "without a digest (--expect), since every pending change is then considered",
  }),
  status: ({ url }) => ({ url_lag: !url?.length && "without url (--url)" }),
  refresh: ({ url }) => ({ url_lag: !url?.length && "without url (--url)" }),
  clone: ({ dest = "", move }) => ({
    paths: move && "on a move, which takes every file",
    as_of: move && "on a move",
    dest_s3: !/^s3:/i.test(dest) && "unless the copy is an s3:// store",
    dest_git: !/^git\+/i.test(dest) && "unless the copy is a git branch",
  }),
  importNotary: ({ as_files }) => ({ upload: as_files && "on a collection of files, which has only their hashes" }),
};

const NO_RELEASES = "on a Notary collection, which has no releases";
const NO_FILES = "on a Notary collection, which stores no files";
const NO_RECORDS = "on a Notary collection, which keeps no record of revocations";

const NOTARY_RULES: Rules = {
  sign: ({ prefix }) => {
    const unused = !prefix?.includes("{release}") && NO_RELEASES;
    return { release: unused, release_file: unused, restore: NO_RECORDS, upload: NO_FILES };
  },
  revoke: () => ({ reason: NO_RECORDS, since: NO_RECORDS, all: NO_RELEASES }),
  get: ({ digest }) => {
    // Without a digest, the operation itself says that there is nothing to get.
    const unused = digest && NO_FILES;
    return { out: unused, strip_prefix: unused, skip_unstored: unused, wait: unused };
  },
  list: () => ({ drafts: NO_RELEASES }),
  verify: () => ({ drafts: NO_RELEASES }),
  resolve: () => ({ drafts: NO_RELEASES }),
  status: () => ({ deep: NO_FILES, url: "on a Notary collection, which has no mirrors" }),
};

/** Whoever gave such a field expects something that would not happen. */
export function refuseIgnoredFields<Name extends OperationName>(
  name: Name,
  input: Input<Name>,
  { settings, host }: Session,
): void {
  const isNotary = settings.store?.startsWith("notary+");
  const values: Record<string, unknown> = input;
  const reasons = [RULES[name]?.(input), isNotary && NOTARY_RULES[name]?.(input)].flatMap((one) =>
    Object.entries(one || {}),
  );
  const lines = reasons.flatMap(([field, reason]) => {
    const value = values[field];
    if (!reason || !value || (Array.isArray(value) && value.length === 0) || host.inherited?.includes(field)) return [];
    const { flag, kind } = fieldsOf(inputSchemas[name]).find((one) => one.name === field) ?? {};
    const spelling = kind === "nested" ? "" : ` (${flag || `--${field.replaceAll("_", "-")}`})`;
    return `${field}${spelling} has no effect ${reason}. Leave it out`;
  });
  if (lines.length > 0) throw new TufsealError("usage", lines.join("\n"));
}
