# Made from action/inputs.ts and action/outputs.ts by `npx vitest run -u test/action/reference`.
name: tufseal
description: Sign releases with keys held in Vault, and publish them as a standard TUF repository.
branding:
  icon: shield
  color: blue
runs:
  using: node24
  main: action/index.mjs
inputs:
  command:
    description: "What to do: `sign`, `publish`, `promote`, `revoke`, `get`, `sync`, `verify`, `resolve`, `pin`, `list`, `status`, `log`, `plan`, `apply`, `approve`, `reject`, `rotate`, `refresh`, `gc`, `clone`. Default: `sign`."
  config:
    description: "The config's path, or `none`. Default: the workspace's `tufseal.yml`, if there is one."
  github_token:
    description: "For GitHub's API, and for a git store on the workflow's own repository. Default: the job's token."
    default: ${{ github.token }}
  pages:
    description: After publishing, ask for a build of this repository's Pages site.
  store:
    description: "The repository: a folder, `s3://`, `git+https://`, `git+ssh://`, `git+file://`, `https://` or `notary+https://`."
  metadata_url:
    description: The metadata's URL, if not `metadata/` in the store.
  targets_url:
    description: The signed files' URL, if not `targets/` in the store.
  mirrors:
    description: Other URLs of the same repository, tried in order when reading fails. One a line.
  copies:
    description: "Also store files under the names that some clients ask for: `tough` (`HASH.a/b`), `plain` (`a/b`), `unversioned` (`ROLE.json`) or `none`. Default: the last choice. One a line."
  downloads:
    description: "Keep a plain copy of each target that matches one of these patterns at `downloads/NAME`, or `none`. Default: the last choice. One a line."
  downloads_html:
    description: Copy HTML and SVG files there too, which browsers then run as pages of the store's site.
  trust:
    description: "Which root to trust: one of `root`, `root_sha256`, `keys`, `ca` and `tofu`. As YAML text."
  vault:
    description: The Vault server that holds the keys. As YAML text.
  keys:
    description: "The keys to sign with, such as `vault:NAME` or `file:PATH`. Default: the config's. One a line."
  cosign_key:
    description: "Also sign released images in their registry with this key: ECDSA P-256 or Ed25519. One a line."
  cosign_images:
    description: "The image repositories that `cosign_key` signs, each as `NAME`, or as `NAME=ROLE` for one role's releases. Default: all. One a line."
  cache:
    description: "The folder for trusted metadata, or `none`. Default: `tufseal` in the user's cache folder."
  parallel:
    description: "How many transfers run at once. Default: 16."
  s3:
    description: Settings of an `s3://` store. As YAML text.
  kms:
    description: Settings of `awskms:` keys, which log in as `s3` says. As YAML text.
  git:
    description: Settings of a git store. As YAML text.
  http:
    description: Settings for reading over HTTP. `ca_cert` and `timeout` also apply to S3 and git stores. As YAML text.
  registry:
    description: How to reach image registries and Notary servers. As YAML text.
  project:
    description: (sign) A project of the config, for the files, prefix, role, keys, log-in and other settings left out here.
  files:
    description: |-
      (sign) Files, folders or glob patterns to sign.
      (verify) Files, folders or glob patterns to check. One a line.
  exclude:
    description: (sign) Leave out what matches, such as `*.map` or `dist/tmp`. One a line.
  allow_secret:
    description: (sign) Sign what matches although it looks secret, such as `testdata/*.key`. One a line.
  follow_links:
    description: (sign) Sign what links lead to, even a folder, or a file outside the folder that holds the link.
  images:
    description: |-
      (sign) Images to sign: registry references, OCI layouts or archives, or registry-image folders.
      (revoke) Image tags to withdraw. One a line.
  prefix:
    description: |-
      (sign) Put before each target's name. `{release}` stands for the release's name.
      (revoke, resolve) The prefix that the image was signed under.
      (verify) Look only below this folder. `{release}` stands for any release's name.
  role:
    description: |-
      (sign) The role that signs. Default: the first that may sign the name and whose key you have.
      (publish) Only this role's part of the draft.
      (promote) The role that signs. Default: as for `sign`.
      (revoke) Withdraw from this role only.
      (get, sync, verify, resolve, list) Search only these roles and those below them, in this order.
      (log) Only changes to these roles.
      (approve) Only the changes to this role.
      (reject) Drop the changes to this role.
      (rotate) The role. Only the keys that you have are replaced.
  release:
    description: |-
      (sign) The release's name. Default: the time.
      (publish) The draft to publish.
      (promote) The release to promote.
      (revoke) Withdraw this release or draft, and its promoted copies.
      (get) Download this release.
      (sync) Hold this release. Default: the latest.
      (list) Only this release's targets.
      (log) Only changes to this release.
  release_file:
    description: (sign, publish, promote) A file that holds the release's name.
  tag_prefix:
    description: "(sign) Taken off the start of the release's name: with `cli/`, the tag `cli/v1.4.0` is `v1.4.0`."
  draft:
    description: (sign) Sign and store the files, but do not list the release until `publish`.
  keep:
    description: (sign) Keep this many of the project's releases, and prune older ones.
  keep_per:
    description: (sign) Count `keep` within each `major` or `minor` version line.
  custom:
    description: (sign) Fields to record with each target. As YAML text.
  moving:
    description: (sign) Names that each release gives new content, such as `index.yaml` or an image's tag `latest`. One a line.
  replace:
    description: |-
      (sign) Allow new content under any published name.
      (promote) Also replace files that `sign` put under the prefix.
  restore:
    description: |-
      (sign) Publish again what was revoked, pruned, or replaced by a newer release.
      (promote) Promote a release that was revoked from this channel.
  upload:
    description: "(sign) Copy the files into the store. Default: true."
  checksums:
    description: (sign) Hashes that the files must match, such as `SHA256SUMS` or `*.sha256`.
  only_listed:
    description: "(sign) With `checksums`: sign only the files that it names, the list itself and the list's signatures."
  dry_run:
    description: |-
      (sign, publish, promote, revoke) Only show what would be done.
      (gc) Only list what would be removed.
  sbom:
    description: (sign) CycloneDX or SPDX files, as JSON, to sign and to attach to the image with `cosign_key`. One a line.
  provenance:
    description: (sign) Add a signed SLSA statement of how the release was built.
  provenance_from:
    description: (sign) The git checkout that was built, if the platform names no commit.
  assets:
    description: (sign) Sign the assets of a GitHub release whose names match these patterns. One a line.
  assets_tag:
    description: "(sign) That release's tag, which is also the default `release`. Default: the event's release or tag."
  assets_wait:
    description: "(sign) How long to wait for assets that are missing or still being uploaded. Default: not at all."
  paths:
    description: |-
      (publish, promote, revoke, get, sync, list, log) Only names that match, such as `app/**`.
      (clone) Copy all the metadata, but only these targets' files. `**` is all. Default: the clone's last choice. One a line.
  expect_files:
    description: (publish) Refuse a draft with fewer files and images than this. Provenance statements do not count.
  to:
    description: (promote) The channel's prefix, such as `stable/app`. The release replaces all that is there.
  roll_back:
    description: |-
      (promote) Allow a release that is older than the one that the channel holds.
      (revoke) Return each channel that holds the release to the one that it held before.
  semver:
    description: |-
      (promote) Refuse a release that is not a version in this range, such as `^2`.
      (get) With `latest`: the highest version in this range, such as `^2` or `*`.
      (sync) Follow the highest version in this range, such as `^2` or `*`.
  strip_version:
    description: "(promote) Take the version out of file names, so that links never change. Default: as the channel has it."
  installer:
    description: "(promote) Also sign an `install.sh` and an `install.ps1` for the release. Default: as the channel has it."
  url:
    description: |-
      (promote) Where the installers download from. Default: the config's `url`, or else the last one.
      (status, refresh) Also read these URLs as a consumer, and fail if one is stale, ahead, different or lacks the latest files.
  reviewed_in:
    description: |-
      (promote, revoke, reject) Go on only if a required reviewer of each of these environments has approved this run.
      (approve) Sign only if each of these environments had its own reviewer, who did not start the run. One a line.
  targets:
    description: |-
      (revoke) Names of targets to withdraw.
      (get) Names of targets to download. One a line.
  all:
    description: (revoke) Withdraw every release and draft of `role` and of the roles below it, and their promoted copies.
  since:
    description: |-
      (revoke) Withdraw all that was signed from this time, date or duration ago, with its promotions. Times are UTC.
      (log) Only changes from this time, date or duration ago, such as `2030-01-31` or `30d`. Times are UTC.
  until:
    description: |-
      (revoke) With `since`: only what was signed up to this time, date or duration ago.
      (log) Only changes up to this time, date or duration ago.
  by:
    description: |-
      (revoke) With `since`: only what a job signed whose name or Vault identity has this text, or the key with this ID.
      (log) Only changes whose command, job or Vault identity has this text, or that the key with this ID signed.
  reason:
    description: (revoke) Why, in one line. Consumers see it. Revoke the same again to correct it.
  digest:
    description: (get, sync) Require this digest of the release, which `releases` shows.
  latest:
    description: |-
      (get) Download the latest release.
      (sync) Forget a remembered release, range or order, and follow the latest release.
  order:
    description: "(get, sync) Which release is the latest: each project's highest `version` that is no pre-release, or the last `published`. Default: `version`."
  drafts:
    description: (get, verify, resolve, list) Also take in what is only in a draft.
  globs:
    description: (get, sync) Only files that match, such as `*.tgz`, below the release's common folder. One a line.
  platform:
    description: (get, sync) Only files for this platform, such as `linux/arm64`, and those that name none. `auto` is this machine's, and `all` picks every file.
  unpack:
    description: (get, sync) Unpack tar and zip archives once they are verified.
  out:
    description: "(get) The folder to write to. Default: the current one. On the command line, `-` writes one target to stdout."
  strip_prefix:
    description: (get) Leave out the folders that all the names share.
  skip_download:
    description: (get) Verify the metadata, and download nothing.
  skip_unstored:
    description: (get) Skip files that were signed without an upload, unless `targets_url` is set.
  wait:
    description: (get) How long to retry until the release appears, as behind a CDN.
  built_from:
    description: (get, sync, verify) Refuse unless the release's provenance names the git repository at this URL.
  as_of:
    description: (get, sync, verify, resolve, pin, list, status, log, clone) Judge expiry at this time, date or duration ago, as for a copy that was carried over an air gap.
  dir:
    description: "(sync) The folder to keep. Its `current` holds the release. Default: a new one, which lasts until the job ends."
  exec:
    description: (sync) A shell command to run after a switch. If it fails, the switch is taken back. It is not remembered.
  check:
    description: (sync) Change nothing. Hash every file, and fail if the folder is altered, behind or revoked.
  add_to_path:
    description: (sync) Put the folders of the release's programs on the `PATH` of the job's later steps.
  file:
    description: (verify) One more file to check.
  as:
    description: "(verify) For a renamed file or a copied image: the name that it must be signed under. Default: its own."
  image:
    description: |-
      (verify) An image whose tag must still point to the signed manifest, or `NAME@sha256:…` for any tag.
      (resolve) The image's tag. Without one: the image that the channel in `prefix` holds.
  deep:
    description: |-
      (status) Also verify every stored artifact and download, and with `cosign_key` the signatures in registries.
      (refresh) Read every download, and with `cosign_key` every signature in the registries, not only what has changed.
      (clone) Also hash the artifacts that the copy has, and send damaged ones again.
  fail_within:
    description: |-
      (status) Fail if a role, root certificate or `max_key_age` runs out within this time. `auto` is a tenth of each role's lifetime.
      (refresh) Fail if a role that could not be renewed expires within this time. Default: `auto`, a tenth of its lifetime.
  url_lag:
    description: "(status, refresh) How far those URLs may lag behind the store. Default: `1h`."
  last:
    description: (log) Only this many, from the newest.
  verify:
    description: (log) Prove that no entry is altered or missing, and that the live state is the log's.
  checkpoint:
    description: (log) Verify, prove that the log extends the checkpoint in this file, and then update the file.
  witness:
    description: (plan, apply) Keep what this role lists, and sign it with its new keys. One a line.
  empty:
    description: (plan, apply) Drop what this role lists when it gets new keys. One a line.
  strand:
    description: (plan, apply) Go on even if clients lose access to published files.
  upgrade:
    description: "(plan, apply) Bring roles up to date: index their `bins`, expand their paths and record their lifetimes."
  comment:
    description: "(plan) On a pull request, keep the plan in a comment. Default: true."
  base_config:
    description: (plan) Compare with this config, not with the repository. It needs neither Vault nor the store.
  from_commit:
    description: (apply) Record the config's git commit. From then on, every `apply` must come from a commit that descends from the last.
  rewritten_from:
    description: "(apply) After a force push: the commit that was recorded last."
  with_earlier:
    description: "(approve) With `expect`: also sign the pending changes that it builds on."
  expect:
    description: "(approve, reject) Only the change that has this digest. An empty value is an error. Default: `any`."
    default: any
  due:
    description: "(rotate) Replace only keys that have reached `max_key_age`: in every role, unless one is named."
  within:
    description: |-
      (rotate) With `due`: also those that reach it within this time.
      (refresh) Renew what expires within this time. Default: half of each role's lifetime.
  trust_clock:
    description: (refresh) Go on even if the last signature's time is ahead of this machine's clock.
  restart_log:
    description: (refresh) If the log has lost entries, go on without them. Saved checkpoints then show that.
  artifacts:
    description: (gc) Also remove files that were revoked, pruned or replaced.
  grace:
    description: "(gc) Keep what was in use within this time. Default: `7d`, or the timestamp's lifetime if longer."
  dest:
    description: "(clone) The store to copy to: a folder, `s3://` or a git branch."
  move:
    description: (clone) Make the copy the store that jobs write to, with the pending changes. This store then refuses every write.
  dest_s3:
    description: "(clone) The copy's own `s3` settings. Default: `s3`. As YAML text."
  dest_git:
    description: "(clone) The copy's own `git` settings. Default: `git`, unless the store is a git branch on another host. As YAML text."
outputs:
  outcome:
    description: "After a write: `published`, `parked` or `unchanged`. After a dry run: `planned`. After `sync`: `changed` or `unchanged`."
  path:
    description: "After `sync`: the folder that holds the release."
  release:
    description: The release that was signed or fetched.
  digest:
    description: The digest of the release that was fetched.
  pending:
    description: The digest of the pending change, for `expect`. Empty if there is none.
  targets:
    description: The names of the targets concerned, as a JSON list.
  files:
    description: The paths of the downloaded or checked files, one a line.
  reference:
    description: The images concerned, as `name@sha256:…`, one a line.
  changed:
    description: "After `plan`: `true` if the config differs from the repository, or else `false`."
  result:
    description: The whole result as JSON, as the CLI's `--json` gives it.
  result_file:
    description: The path of a file that holds `result`, which for hundreds of files is too large for `env`.
