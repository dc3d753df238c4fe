import * as z from "zod/mini";
import { choice, count, duration, field, flag, list, nested, oneOrMany, secret, text } from "./fields.ts";
import { vault } from "./vault-settings.ts";

const trust = nested(
  {
    root: field(
      "text",
      z.union([z.string(), z.record(z.string(), z.unknown())]),
      "The `root.json` to trust: a path, or the JSON itself.",
      { flag: "--root", variable: "TUFSEAL_ROOT" },
    ),
    root_sha256: text("The SHA-256 of one of the repository's root files.", { flag: "--root-sha256" }),
    keys: list("IDs of trusted root keys. They alone must meet the root's threshold.", { flag: "--root-key" }),
    ca: text("The CA that issued the root keys' certificates: a path, or the PEM itself. Needs `subject`.", {
      flag: "--root-ca",
    }),
    subject: text("Those certificates' subject: a common name, or a whole name such as `CN=a,O=b`.", {
      flag: "--root-subject",
    }),
    threshold: count("With `keys` or `ca`: how many pinned keys must have signed. Required with several `keys`.", {
      flag: "--root-threshold",
    }),
    notary_config: text("For a Notary collection: trust what this `config.json` trusts.", { flag: "--notary-config" }),
    tofu: flag("Trust the first root seen, and keep it in the cache. Needs HTTPS.", { flag: "--tofu" }),
  },
  "Which root to trust: one of `root`, `root_sha256`, `keys`, `ca` and `tofu`.",
);

const s3 = nested(
  {
    endpoint: text("The URL of an S3-compatible server."),
    region: text("Default: `AWS_REGION`, then the AWS profile's, then `us-east-1`."),
    path_style: flag("Put the bucket in the path, not in the host name. Default: true with `endpoint`."),
    access_key_id: secret("Default: the AWS SDK's usual credentials.", "AWS_ACCESS_KEY_ID"),
    secret_access_key: secret("Goes with `access_key_id`.", "AWS_SECRET_ACCESS_KEY"),
    session_token: secret("Goes with `access_key_id`.", "AWS_SESSION_TOKEN"),
    role_arn: text("A role to assume."),
    web_identity_token: secret("An identity token to assume `role_arn` with.", "TUFSEAL_S3_WEB_IDENTITY_TOKEN"),
    server_side_encryption: choice(
      ["AES256", "aws:kms", "aws:kms:dsse"],
      "The encryption to ask for on each write: `AES256`, `aws:kms` or `aws:kms:dsse`. Default: the bucket's.",
    ),
    sse_kms_key_id: text("The KMS key to encrypt each write with. It implies `aws:kms`."),
    plain_http: flag("Send a session token or an identity token to an `http://` endpoint that is not on loopback."),
    single_writer: flag("Accept a server that ignores conditional writes. Two jobs at once can then lose a release."),
  },
  "Settings of an `s3://` store.",
);

const kms = nested(
  { plain_http: flag("Send a session token or an identity token to an `http://` endpoint that is not on loopback.") },
  "Settings of `awskms:` keys, which log in as `s3` says.",
);

const git = nested(
  {
    token: secret("A token for `git+https`.", "TUFSEAL_GIT_TOKEN"),
    username: text("The user name that goes with `token`. Default: `x-access-token`."),
    private_key: secret("An SSH private key for `git+ssh`.", "TUFSEAL_GIT_PRIVATE_KEY"),
    known_hosts: text("The server's SSH host keys, as `known_hosts` lines.", {
      withSecret: true,
      variable: "TUFSEAL_GIT_KNOWN_HOSTS",
    }),
    plain_http: flag("Allow `git+http://`, and send the token there, to a server that is not on loopback."),
    max_file_mib: count("The largest file to commit, in MiB. Default: 100, which is GitHub's limit."),
  },
  "Settings of a git store.",
);

const http = nested(
  {
    token: secret("A bearer token, sent to the store's own host only.", "TUFSEAL_HTTP_TOKEN"),
    username: text("For a Basic log-in, in place of a token.", { withSecret: true, variable: "TUFSEAL_HTTP_USERNAME" }),
    password: secret("Goes with `username`.", "TUFSEAL_HTTP_PASSWORD"),
    headers: field(
      "map",
      z.union([z.record(z.string(), z.string()), z.string()]),
      "Headers for the store's own host only, such as an API key: a map, or one `Name: value` a line.",
      { secret: true, variable: "TUFSEAL_HTTP_HEADERS" },
    ),
    plain_http: flag("Send the log-in, or a URL's query, to an `http://` store that is not on loopback."),
    ca_cert: text("A private CA: a path, or the PEM itself."),
    timeout: duration("How long a server may stay silent. Default: `30s`."),
  },
  "Settings for reading over HTTP. `ca_cert` and `timeout` also apply to S3 and git stores.",
);

const registry = nested(
  {
    username: text("Default: Docker's `config.json`.", { withSecret: true, variable: "TUFSEAL_REGISTRY_USERNAME" }),
    password: secret("Goes with `username`.", "TUFSEAL_REGISTRY_PASSWORD"),
    host: text("The only registry that gets `username` and `password`. Needed when images come from several."),
    plain_http: flag("Reach registries without TLS. One on loopback needs no such setting."),
    ca_cert: text("A private CA: a path, or the PEM itself."),
  },
  "How to reach image registries and Notary servers.",
);

/** Where the repository is and who is asking: spelt alike in the config and in all three front doors. */
export const settingsSchema = z.strictObject({
  store: text(
    "The repository: a folder, `s3://`, `git+https://`, `git+ssh://`, `git+file://`, `https://` or `notary+https://`.",
    { variable: "TUFSEAL_STORE" },
  ),
  metadata_url: text("The metadata's URL, if not `metadata/` in the store."),
  targets_url: text("The signed files' URL, if not `targets/` in the store."),
  mirrors: list("Other URLs of the same repository, tried in order when reading fails.", { flag: "--mirror" }),
  copies: field(
    "list",
    oneOrMany(z.enum(["tough", "plain", "unversioned", "none"])),
    "Also store files under the names that some clients ask for: `tough` (`HASH.a/b`), `plain` (`a/b`), " +
      "`unversioned` (`ROLE.json`) or `none`. Default: the last choice.",
  ),
  downloads: list(
    "Keep a plain copy of each target that matches one of these patterns at `downloads/NAME`, or `none`. Default: the last choice.",
  ),
  downloads_html: flag("Copy HTML and SVG files there too, which browsers then run as pages of the store's site."),
  trust,
  vault,
  keys: list("The keys to sign with, such as `vault:NAME` or `file:PATH`. Default: the config's.", { flag: "--key" }),
  cosign_key: list("Also sign released images in their registry with this key: ECDSA P-256 or Ed25519."),
  cosign_images: list(
    "The image repositories that `cosign_key` signs, each as `NAME`, or as `NAME=ROLE` for one role's releases. Default: all.",
    { flag: "--cosign-image" },
  ),
  cache: text("The folder for trusted metadata, or `none`. Default: `tufseal` in the user's cache folder."),
  parallel: count("How many transfers run at once. Default: 16."),
  s3,
  kms,
  git,
  http,
  registry,
});

export type Settings = z.output<typeof settingsSchema>;
export type TrustSettings = NonNullable<Settings["trust"]>;
export type VaultSettings = NonNullable<Settings["vault"]> & {
  /** The config that gave `address`, if the request did not name that config. */
  addressFoundIn?: string;
};

export const DEFAULT_PARALLEL = 16;
