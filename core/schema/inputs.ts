import * as z from "zod/mini";
import { choice, count, duration, durationOrAuto, field, flag, list, map, text } from "./fields.ts";
import { KEY_TYPES } from "./key-types.ts";
import { settingsSchema } from "./settings.ts";

const yes = flag("Do not ask for confirmation.");
const trustClock = flag("Go on even if the last signature's time is ahead of this machine's clock.");
const dryRun = flag("Only show what would be done.");
const roles = list("Search only these roles and those below them, in this order.");
const paths = list("Only names that match, such as `app/**`.", { flag: "--path" });
const imagePrefix = text("The prefix that the image was signed under.");
const builtFrom = text("Refuse unless the release's provenance names the git repository at this URL.");
const keyType = choice(KEY_TYPES, "The type of new keys. Default: `ecdsa-p256`.");
const keyRef = text("The key, such as `vault:NAME` or `file:PATH`.");
const expect = text("Only the change with this digest, which `pending` shows.");

const releaseFile = text("A file that holds the release's name.");
const restore = flag("Publish again what was revoked, pruned, or replaced by a newer release.");
const keep = count("Keep this many of the project's releases, and prune older ones.");
const semver = text("Only versions in this range, such as `^2` or `*`, in version order.");

const order = choice(
  ["version", "published"],
  "Which release is the latest: each project's highest `version` that is no pre-release, or the last `published`. Default: `version`.",
);
const globs = list("Only files that match, such as `*.tgz`, below the release's common folder.", { flag: "--glob" });
const platform = text(
  "Only files for this platform, such as `linux/arm64`, and those that name none. `auto` is this machine's, and `all` picks every file.",
);
const unpack = flag("Unpack tar and zip archives once they are verified.");
const drafts = flag("Also take in what is only in a draft.");

const asOf = text("Judge expiry at this time, date or duration ago, as for a copy that was carried over an air gap.");

const mirrorChecks = {
  url: list(
    "Also read these URLs as a consumer, and fail if one is stale, ahead, different or lacks the latest files.",
  ),
  url_lag: duration("How far those URLs may lag behind the store. Default: `1h`."),
};

const layoutChange = {
  witness: list("Keep what this role lists, and sign it with its new keys."),
  empty: list("Drop what this role lists when it gets new keys."),
  strand: flag("Go on even if clients lose access to published files."),
  upgrade: flag("Bring roles up to date: index their `bins`, expand their paths and record their lifetimes."),
};

/** Each operation's own input. The CLI's flags, the resource's fields and the Action's inputs derive from these. */
export const inputSchemas = {
  init: z.strictObject({
    use_vault: flag("Keep every key in Vault. That includes the root key, which is safer offline.", {
      flag: "--vault",
    }),
    key_type: keyType,
  }),
  sign: z.strictObject({
    project: text(
      "A project of the config, for the files, prefix, role, keys, log-in and other settings left out here.",
    ),
    files: list("Files, folders or glob patterns to sign."),
    exclude: list("Leave out what matches, such as `*.map` or `dist/tmp`."),
    allow_secret: list("Sign what matches although it looks secret, such as `testdata/*.key`."),
    follow_links: flag("Sign what links lead to, even a folder, or a file outside the folder that holds the link."),
    images: list("Images to sign: registry references, OCI layouts or archives, or registry-image folders.", {
      flag: "--image",
    }),
    prefix: text("Put before each target's name. `{release}` stands for the release's name."),
    role: text("The role that signs. Default: the first that may sign the name and whose key you have."),
    release: text("The release's name. Default: the time."),
    release_file: releaseFile,
    tag_prefix: text("Taken off the start of the release's name: with `cli/`, the tag `cli/v1.4.0` is `v1.4.0`."),
    draft: flag("Sign and store the files, but do not list the release until `publish`."),
    keep,
    keep_per: choice(["major", "minor"], "Count `keep` within each `major` or `minor` version line."),
    custom: map("Fields to record with each target."),
    moving: list("Names that each release gives new content, such as `index.yaml` or an image's tag `latest`."),
    replace: flag("Allow new content under any published name."),
    restore,
    upload: flag("Copy the files into the store. Default: true."),
    checksums: text("Hashes that the files must match, such as `SHA256SUMS` or `*.sha256`."),
    only_listed: flag(
      "With `checksums`: sign only the files that it names, the list itself and the list's signatures.",
    ),
    dry_run: dryRun,
    sbom: list("CycloneDX or SPDX files, as JSON, to sign and to attach to the image with `cosign_key`."),
    provenance: flag("Add a signed SLSA statement of how the release was built."),
    provenance_from: text("The git checkout that was built, if the platform names no commit."),
  }),
  publish: z.strictObject({
    release: text("The draft to publish."),
    release_file: releaseFile,
    paths,
    role: text("Only this role's part of the draft."),
    expect_files: count("Refuse a draft with fewer files and images than this. Provenance statements do not count."),
    dry_run: dryRun,
  }),
  promote: z.strictObject({
    release: text("The release to promote."),
    release_file: releaseFile,
    paths,
    to: text("The channel's prefix, such as `stable/app`. The release replaces all that is there."),
    role: text("The role that signs. Default: as for `sign`."),
    roll_back: flag("Allow a release that is older than the one that the channel holds."),
    semver: text("Refuse a release that is not a version in this range, such as `^2`."),
    strip_version: flag(
      "Take the version out of file names, so that links never change. Default: as the channel has it.",
    ),
    installer: flag("Also sign an `install.sh` and an `install.ps1` for the release. Default: as the channel has it."),
    url: text("Where the installers download from. Default: the config's `url`, or else the last one."),
    replace: flag("Also replace files that `sign` put under the prefix."),
    restore: flag("Promote a release that was revoked from this channel."),
    dry_run: dryRun,
  }),
  revoke: z.strictObject({
    targets: list("Names of targets to withdraw."),
    images: list("Image tags to withdraw.", { flag: "--image" }),
    prefix: imagePrefix,
    release: text("Withdraw this release or draft, and its promoted copies."),
    role: text("Withdraw from this role only."),
    all: flag("Withdraw every release and draft of `role` and of the roles below it, and their promoted copies."),
    paths,
    since: text(
      "Withdraw all that was signed from this time, date or duration ago, with its promotions. Times are UTC.",
    ),
    until: text("With `since`: only what was signed up to this time, date or duration ago."),
    by: text(
      "With `since`: only what a job signed whose name or Vault identity has this text, or the key with this ID.",
    ),
    reason: text("Why, in one line. Consumers see it. Revoke the same again to correct it."),
    roll_back: flag("Return each channel that holds the release to the one that it held before."),
    dry_run: dryRun,
    yes,
  }),
  list: z.strictObject({ paths, role: roles, release: text("Only this release's targets."), drafts, as_of: asOf }),
  releases: z.strictObject({
    paths,
    role: roles,
    since: field(
      "text",
      z.string().check(z.regex(/^[0-9a-f]{64}$/, `must be a release's digest, as "tufseal releases" shows it`)),
      "Start at the release with this digest. If it is gone, list later ones, or else the latest.",
    ),
    since_release: text("That release's name, to find its place once it has changed or been revoked."),
    semver,
    order,
    latest: flag("Only the latest release."),
    last: count("Only this many, from the end."),
    as_of: asOf,
  }),
  get: z.strictObject({
    targets: list("Names of targets to download."),
    release: text("Download this release."),
    digest: text("Require this digest of the release, which `releases` shows."),
    latest: flag("Download the latest release."),
    semver: text("With `latest`: the highest version in this range, such as `^2` or `*`."),
    order,
    drafts,
    paths,
    role: roles,
    globs,
    platform,
    unpack,
    out: text(
      "The folder to write to. Default: the current one. On the command line, `-` writes one target to stdout.",
    ),
    strip_prefix: flag("Leave out the folders that all the names share."),
    skip_download: flag("Verify the metadata, and download nothing."),
    skip_unstored: flag("Skip files that were signed without an upload, unless `targets_url` is set."),
    wait: duration("How long to retry until the release appears, as behind a CDN."),
    built_from: builtFrom,
    as_of: asOf,
  }),
  sync: z.strictObject({
    dir: text("The folder to keep. Its `current` holds the release."),
    paths,
    role: roles,
    release: text("Hold this release. Default: the latest."),
    digest: text("Require this digest of the release, which `releases` shows."),
    latest: flag("Forget a remembered release, range or order, and follow the latest release."),
    semver: text("Follow the highest version in this range, such as `^2` or `*`."),
    order,
    globs,
    platform,
    unpack,
    built_from: builtFrom,
    exec: text("A shell command to run after a switch. If it fails, the switch is taken back. It is not remembered."),
    check: flag("Change nothing. Hash every file, and fail if the folder is altered, behind or revoked."),
    as_of: asOf,
  }),
  verify: z.strictObject({
    files: list("Files, folders or glob patterns to check."),
    file: text("One more file to check."),
    as: text("For a renamed file or a copied image: the name that it must be signed under. Default: its own."),
    image: text("An image whose tag must still point to the signed manifest, or `NAME@sha256:…` for any tag."),
    prefix: text("Look only below this folder. `{release}` stands for any release's name."),
    role: roles,
    built_from: builtFrom,
    drafts,
    as_of: asOf,
  }),
  resolve: z.strictObject({
    image: text("The image's tag. Without one: the image that the channel in `prefix` holds."),
    prefix: imagePrefix,
    role: roles,
    drafts,
    as_of: asOf,
  }),
  status: z.strictObject({
    deep: flag("Also verify every stored artifact and download, and with `cosign_key` the signatures in registries."),
    fail_within: durationOrAuto(
      "Fail if a role, root certificate or `max_key_age` runs out within this time. `auto` is a tenth of each role's lifetime.",
    ),
    ...mirrorChecks,
    as_of: asOf,
  }),
  log: z.strictObject({
    since: text("Only changes from this time, date or duration ago, such as `2030-01-31` or `30d`. Times are UTC."),
    until: text("Only changes up to this time, date or duration ago."),
    release: text("Only changes to this release."),
    paths,
    role: list("Only changes to these roles."),
    by: text("Only changes whose command, job or Vault identity has this text, or that the key with this ID signed."),
    last: count("Only this many, from the newest."),
    verify: flag("Prove that no entry is altered or missing, and that the live state is the log's."),
    checkpoint: text("Verify, prove that the log extends the checkpoint in this file, and then update the file."),
    as_of: asOf,
  }),
  state: z.strictObject({ as_of: asOf }),
  pin: z.strictObject({ as_of: asOf }),
  pending: z.strictObject({ role: list("Only the changes to these roles."), as_of: asOf }),
  plan: z.strictObject(layoutChange),
  apply: z.strictObject({
    ...layoutChange,
    from_commit: flag(
      "Record the config's git commit. From then on, every `apply` must come from a commit that descends from the last.",
    ),
    rewritten_from: text("After a force push: the commit that was recorded last."),
    yes,
  }),
  rotate: z.strictObject({
    role: text("The role. Only the keys that you have are replaced."),
    due: flag("Replace only keys that have reached `max_key_age`: in every role, unless one is named."),
    within: duration("With `due`: also those that reach it within this time."),
    yes,
  }),
  witness: z.strictObject({
    role: text("The role that clients refuse because its old key was removed."),
    empty: flag("Drop what the role lists, instead of signing it again."),
    yes,
  }),
  approve: z.strictObject({
    role: text("Only the changes to this role."),
    expect,
    with_earlier: flag("With `expect`: also sign the pending changes that it builds on."),
    export: text("Write the change to this file, to be signed on another machine."),
    file: text("Sign the change in this file. Needs no store and no network."),
    yes,
  }),
  accept: z.strictObject({
    file: text("A change signed offline, or a role signed by another tool."),
    role: text("The role that the file holds, if its name does not say."),
    yes,
  }),
  reject: z.strictObject({ role: text("Drop the changes to this role."), expect }),
  refresh: z.strictObject({
    within: duration("Renew what expires within this time. Default: half of each role's lifetime."),
    fail_within: durationOrAuto(
      "Fail if a role that could not be renewed expires within this time. Default: `auto`, a tenth of its lifetime.",
    ),
    ...mirrorChecks,
    deep: flag(
      "Read every download, and with `cosign_key` every signature in the registries, not only what has changed.",
    ),
    trust_clock: trustClock,
    restart_log: flag("If the log has lost entries, go on without them. Saved checkpoints then show that."),
  }),
  gc: z.strictObject({
    artifacts: flag("Also remove files that were revoked, pruned or replaced."),
    grace: duration("Keep what was in use within this time. Default: `7d`, or the timestamp's lifetime if longer."),
    dry_run: flag("Only list what would be removed."),
  }),
  clone: z.strictObject({
    dest: text("The store to copy to: a folder, `s3://` or a git branch."),
    deep: flag("Also hash the artifacts that the copy has, and send damaged ones again."),
    move: flag(
      "Make the copy the store that jobs write to, with the pending changes. This store then refuses every write.",
    ),
    paths: list(
      "Copy all the metadata, but only these targets' files. `**` is all. Default: the clone's last choice.",
      { flag: "--path" },
    ),
    as_of: asOf,
    dest_s3: field("nested", settingsSchema.shape.s3.def.innerType, "The copy's own `s3` settings. Default: `s3`.", {
      ownVariables: true,
    }),
    dest_git: field(
      "nested",
      settingsSchema.shape.git.def.innerType,
      "The copy's own `git` settings. Default: `git`, unless the store is a git branch on another host.",
      { ownVariables: true },
    ),
  }),
  recover: z.strictObject({
    snapshot: text("The snapshot version to go back to. Without it, the newest are listed."),
    url: list("Also keep the revocations that this clone or mirror knows of."),
    checkpoint: text("A checkpoint that `log` saved. Keep the revocations in its entries, or say that they are lost."),
    trust_clock: trustClock,
    yes,
  }),
  destroy: z.strictObject({
    confirm: text("The store's name, to confirm."),
    artifacts: flag("Also delete the signed files."),
  }),
  importTuf: z.strictObject({ dry_run: flag("Only report the keys found and any obstacles.") }),
  importNotary: z.strictObject({
    from: text("The collection: `notary+https://SERVER/GUN` or `notary+file:///TRUST_DIR#GUN`."),
    from_key: list("Trust the root certificate with this ID."),
    from_threshold: count("With several `from_key`: how many of them must have signed."),
    from_ca: text("Trust a root certificate from this CA."),
    from_root: text("Trust this root file."),
    from_config: text("Trust what Notary's `config.json` trusts."),
    from_tofu: flag("Trust its root on first use."),
    role: list("Only these Notary roles, and those below them. Default: all."),
    name: text("The start of the new roles' names. Default: the last segment of the collection's name."),
    prefix: text("Put before each target's name."),
    as_files: flag("The collection lists files, not an image's tags."),
    sign_with: text("The key to add to roles whose keys you lack. Default: a new one."),
    upload: flag("Fetch the manifests and copy them into the store. Default: true."),
    replace: flag("Allow another digest under a tag that is already published."),
    dry_run: flag("Only show what would be imported."),
    yes,
  }),
  keyGenerate: z.strictObject({ ref: keyRef, key_type: keyType, encrypt: flag("Protect the file with a passphrase.") }),
  keyList: z.strictObject({}),
  keyPublic: z.strictObject({
    ref: keyRef,
    cert: flag("Print the key's certificate, or else a self-signed one, as Notary asks for."),
    csr: flag("Print a certificate request, for a CA to sign."),
    subject: text("The common name of a new certificate. A request also takes `CN=a,O=b`. Default: the key's name."),
    expires: duration("Make a new self-signed certificate that lasts this long. Default: `10y`."),
  }),
  keyImport: z.strictObject({
    file: text("A PEM key, a certificate or a Notary key file."),
    ref: keyRef,
    encrypt: flag("Protect the new file with a passphrase. Default: if the old one has a passphrase."),
  }),
  keyRemove: z.strictObject({
    ref: keyRef,
    force: flag("Remove the key although the config or the repository still needs it."),
    yes,
  }),
};

export type OperationName = keyof typeof inputSchemas;
export type Input<Name extends OperationName> = z.output<(typeof inputSchemas)[Name]>;
