import { createPrivateKey } from "node:crypto";

const VERSION_CONTROL = /(^|\/)\.(git|hg|svn|bzr|jj)(\/|$)/i;
/** Templates that are meant to be shipped. */
const EXAMPLE = /[._-](example|sample|template|dist|defaults)(\.env)?$/i;

const NAMES: [RegExp, string][] = [
  [/(^|\/)\.env(rc|[._-][^/]*)?$|\.env$/i, "an environment file"],
  [/(^|\/)([._]netrc|\.(git-credentials|vault-token|pypirc|pgpass))$|\.tfstate(\.backup)?$/i, "a file of credentials"],
  [/(^|\/)\.(aws\/credentials|docker\/config\.json|kube\/config)$/i, "a file of credentials"],
  [/\.(p12|pfx)$/i, "a private key"],
];

/** Each needs the key's own text after its label, so that code and manuals that only mention a label pass. */
const PRIVATE_KEYS = [
  /-----BEGIN [A-Z0-9 ]{0,30}PRIVATE KEY( BLOCK)?-----(?:(?!-----)[\s\S]){0,300}?[A-Za-z0-9+/]{40}/,
  /^PuTTY-User-Key-File-\d/,
  /^AGE-SECRET-KEY-1[A-Z0-9]{50}/m,
  /^untrusted comment: .{0,100}secret key/,
  // The JSON key files of go-tuf and securesystemslib.
  /"keyval"\s*:\s*\{[^{}]{0,2000}?"private"\s*:\s*"[0-9a-f]{64}/,
];
/** A JSON Web Key, or a set of them, is private if it has `d`. Code and manuals that hold an example start otherwise. */
const JSON_WEB_KEY = /^\s*[{[]\s*["{](?=[\s\S]*"kty"\s*:\s*"(?:EC|RSA|OKP)")[\s\S]*"d"\s*:\s*"[\w-]{40}/;
/** `-----BEGIN` in base64, which is how CI systems hold a key file as a secret. */
const ENCODED_PEM = /^\s*LS0tLS1CRUdJT/;
const NPM_TOKEN = /(_authToken|_auth|_password)\s*=\s*["']?[^\s$"']/;

export function isVersionControl(path: string): boolean {
  return VERSION_CONTROL.test(path);
}

/** What kind of secret a file is, judged by its `/`-separated paths and by its first bytes. */
export function secretKind(paths: readonly string[], bytes: Buffer): string | undefined {
  for (const path of paths) {
    if (isVersionControl(path)) return "version control data";
    const kind = EXAMPLE.test(path) ? undefined : NAMES.find(([pattern]) => pattern.test(path))?.[1];
    if (kind) return kind;
  }
  // Without its zero bytes and its byte-order mark, UTF-16 reads as ASCII.
  const text = bytes.toString("latin1").replace(/\0+|^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)/g, "");
  if (paths.some((path) => path.endsWith(".npmrc")) && NPM_TOKEN.test(text)) return "a file of credentials";
  const decoded = ENCODED_PEM.test(text) ? Buffer.from(text, "base64").toString("latin1") : text;
  const isKey = [...PRIVATE_KEYS, JSON_WEB_KEY].some((pattern) => pattern.test(decoded));
  return isKey || isDerPrivateKey(bytes) || isJavaKeyStore(bytes) ? "a private key" : undefined;
}

/** A JKS or JCEKS file whose first entry is a key. A trust store, such as a JRE's `cacerts`, holds only certificates. */
function isJavaKeyStore(bytes: Buffer): boolean {
  return /^(feedfeed|cececece)0000000[12].{8}00000001$/.test(bytes.toString("hex", 0, 16));
}

/** Every private key in DER is a sequence that starts with a one-byte version. */
function isDerPrivateKey(key: Buffer): boolean {
  if (key[0] !== 0x30 || !key.subarray(2, 6).includes(Buffer.of(0x02, 0x01))) return false;
  return (["pkcs8", "pkcs1", "sec1"] as const).some((type) => {
    try {
      return Boolean(createPrivateKey({ key, format: "der", type }));
    } catch {
      return false;
    }
  });
}
