/** The flags that the engine's messages name, as the resource and the Action spell them. */
const FIELDS: Record<string, string> = {
  ...Object.fromEntries(
    ["as", "config", "digest", "empty", "exclude", "expect", "release", "role", "store", "witness"].map((n) => [n, n]),
  ),
  "allow-secret": "allow_secret",
  image: "images",
  key: "keys",
  path: "paths",
  root: "trust.root",
  draft: "draft: true",
  "follow-links": "follow_links: true",
  "only-listed": "only_listed: true",
  replace: "replace: true",
  "skip-download": "skip_download: true",
  out: "out",
  "vault-address": "vault.address",
  strand: "strand: true",
  "with-earlier": "with_earlier: true",
  "no-upload": "upload: false",
};

/** Quoted text, which is a name or a whole command; a flag in brackets, with its value; a flag in a sentence. */
const MENTION = /"[^"\n]*"|`[^`\n]*`| \(--([a-z-]+)(?: ([^ )]+))?\)|(?<= )--([a-z-]+)/g;

/** A message for a reader who has no command line. */
export function withFieldNames(message: string): string {
  return message.replace(MENTION, (whole, aside?: string, value?: string, inline?: string, at = 0) => {
    const flag = aside ?? inline ?? "";
    if (!Object.hasOwn(FIELDS, flag)) return whole;
    const field = FIELDS[flag] as string;
    if (inline) return `\`${field}\``;
    if (value && !/^[A-Z]+$/.test(value)) return ` (\`${field}: ${value}\`)`;
    const justNamed = message.slice(Math.max(0, at - field.length - 16), at).includes(field);
    return justNamed ? "" : ` (\`${field}\`)`;
  });
}
