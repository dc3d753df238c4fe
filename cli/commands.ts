import type { OperationName } from "../core/index.ts";

export interface CommandDefinition {
  operation: OperationName;
  /** The command's words, then its arguments, each named after the input field that it fills. */
  usage: string;
  summary: string;
  /** Each follows `tufseal` and the command's words. */
  examples: string[];
}

/** The commands that run one engine operation, under their headings in the help. */
export const COMMANDS: Record<string, CommandDefinition[]> = {
  Publish: [
    {
      operation: "init",
      usage: "init",
      summary: "Create a repository, with a config and keys if there are none",
      examples: [
        "",
        "--store s3://example-updates/tuf",
        "--github example/app --store s3://example-updates/tuf --vault-address https://vault.example.com:8200",
        "--concourse https://ci.example.com",
      ],
    },
    {
      operation: "sign",
      usage: "sign [files...]",
      summary: "Sign files or images, and publish them as one release",
      examples: [
        "app.tgz",
        "'dist/*.tgz' --release v1.2.0 --prefix 'app/{release}'",
        "--project app --release v1.2.0",
        "--image registry.example.com/app:1.2.0",
      ],
    },
    {
      operation: "publish",
      usage: "publish",
      summary: "Finish a release that was signed with --draft",
      examples: ["--release v1.2.0", "--release v1.2.0 --path 'app/**'"],
    },
    {
      operation: "promote",
      usage: "promote",
      summary: "Copy a release to a channel such as stable, or roll the channel back",
      examples: ["--release v1.2.0 --path 'app/**' --to stable/app"],
    },
    {
      operation: "revoke",
      usage: "revoke [targets...]",
      summary: "Withdraw signed files, a release, all of a role, or all that was signed since a time",
      examples: ["app/v1.2.0/app.tgz", "--release v1.2.0", "--role app --all", "--since 3d --dry-run"],
    },
  ],
  Consume: [
    {
      operation: "list",
      usage: "list",
      summary: "List the signed files and images",
      examples: ["--path 'app/**'", "--store https://updates.example.com --root root.json"],
    },
    {
      operation: "releases",
      usage: "releases",
      summary: "List the releases, oldest first",
      examples: ["--latest", "--path 'app/**' --semver '^2'"],
    },
    {
      operation: "get",
      usage: "get [targets...]",
      summary: "Download and verify files or a release",
      examples: ["app/v1.2.0/app.tgz --out downloads", "--release v1.2.0 --strip-prefix --out downloads"],
    },
    {
      operation: "sync",
      usage: "sync <dir>",
      summary: "Keep one verified release in a folder, and follow updates and roll-backs",
      examples: [
        "/opt/app --store https://updates.example.com --root root.json --path 'stable/app/**' --platform auto --unpack",
        "/opt/app --exec 'systemctl restart app'",
        "/opt/app --check",
      ],
    },
    {
      operation: "verify",
      usage: "verify [files...]",
      summary: "Check files or an image's tag against what was signed",
      examples: [
        "app.tgz --as app/v1.2.0/app.tgz",
        "downloads --prefix app/v1.2.0",
        "--image registry.example.com/app:1.2.0",
      ],
    },
    {
      operation: "resolve",
      usage: "resolve <image>",
      summary: "Print an image tag's signed digest, as name@sha256:...",
      examples: ["registry.example.com/app:1.2.0", "registry.example.com/app --prefix stable/app"],
    },
    {
      operation: "pin",
      usage: "pin",
      summary: "Move the pinned root.json to the newest verified root",
      examples: ["--store https://updates.example.com --root root.json"],
    },
  ],
  "Change who is trusted": [
    { operation: "plan", usage: "plan", summary: "Show how the config differs from the repository", examples: [""] },
    {
      operation: "apply",
      usage: "apply",
      summary: "Publish the config's roles and keys",
      examples: ["", "--yes"],
    },
    { operation: "rotate", usage: "rotate [role]", summary: "Give a role new keys", examples: ["timestamp", "--due"] },
    {
      operation: "witness",
      usage: "witness <role>",
      summary: "Sign a role again after its old key was removed",
      examples: ["app", "app --empty"],
    },
  ],
  "Co-sign": [
    {
      operation: "pending",
      usage: "pending",
      summary: "List the changes that wait for signatures",
      examples: ["--role app"],
    },
    {
      operation: "approve",
      usage: "approve [role]",
      summary: "Review a pending change and add your signature",
      examples: [
        "app --key vault:tuf-reviewer",
        "root --export change.json",
        "--file change.json --key file:root-2.pem",
      ],
    },
    {
      operation: "accept",
      usage: "accept <file>",
      summary: "Bring in a change that was signed offline or by another tool",
      examples: ["change.json"],
    },
    { operation: "reject", usage: "reject [role]", summary: "Drop a pending change", examples: ["app"] },
  ],
  Maintain: [
    {
      operation: "status",
      usage: "status",
      summary: "Show each role's version, expiry and signatures",
      examples: [
        "--deep --fail-within 7d",
        "--html status.html",
        "--url https://updates.example.com --prometheus tufseal.prom",
      ],
    },
    {
      operation: "log",
      usage: "log",
      summary: "Show who signed what and when, newest first",
      examples: ["--release v1.2.0", "--since 30d --role app --json", "--verify --checkpoint checkpoint.txt"],
    },
    {
      operation: "refresh",
      usage: "refresh",
      summary: "Renew signatures before they expire, and publish approved changes",
      examples: ["--fail-within 1d"],
    },
    {
      operation: "gc",
      usage: "gc",
      summary: "Remove old files from the store",
      examples: ["--artifacts --dry-run"],
    },
    {
      operation: "clone",
      usage: "clone <dest>",
      summary: "Verify the repository and copy it to another store",
      examples: [
        "s3://example-mirror/tuf",
        "s3://example-updates/tuf --move",
        "./copy --store https://updates.example.com --root root.json",
      ],
    },
    {
      operation: "recover",
      usage: "recover",
      summary: "Go back to a snapshot, after a backup or a lost or forged timestamp.json",
      examples: ["--snapshot 41"],
    },
    {
      operation: "destroy",
      usage: "destroy",
      summary: "Delete the repository's metadata",
      examples: ["--store ./old-repository"],
    },
  ],
  "Set up": [
    {
      operation: "keyGenerate",
      usage: "key generate <ref>",
      summary: "Make a key, in a file or in Vault",
      examples: ["file:keys/root-2.pem --encrypt", "vault:tuf-app"],
    },
    {
      operation: "keyList",
      usage: "key list",
      summary: "List the keys, and which of them you can sign with",
      examples: [""],
    },
    {
      operation: "keyPublic",
      usage: "key public <ref>",
      summary: "Print a public key",
      examples: ["file:keys/root-2.pem > keys/root-2.pub", "vault:tuf-app --cert"],
    },
    {
      operation: "keyImport",
      usage: "key import <file> <ref>",
      summary: "Import a PEM key, a certificate or a Notary key file",
      examples: ["old-key.pem file:keys/app.pem"],
    },
    { operation: "keyRemove", usage: "key remove <ref>", summary: "Delete a key", examples: ["file:keys/old.pem"] },
    {
      operation: "importTuf",
      usage: "import tuf",
      summary: "Write the config for a repository that another tool made",
      examples: ["--store ./repository --root root.json --key file:targets.pem"],
    },
    {
      operation: "importNotary",
      usage: "import notary <from>",
      summary: "Bring a Notary collection's roles and tags into this repository",
      examples: ["notary+https://notary.example.com/registry.example.com/app --from-key CERTIFICATE_ID --dry-run"],
    },
  ],
};

/** The first words of commands that have two. */
export const FAMILIES: Record<string, string> = {
  key: "Make, list, import and remove keys",
  import: "Move a repository over from another tool",
};
