import type { X509Certificate } from "node:crypto";
import { elementsOf, hex, inside } from "./der.ts";

// What RFC 5280 asks of a chain and `X509Certificate` does not show. OpenSSL has already parsed these bytes.

export interface Constraints {
  /** How many CAs may stand between this one and a leaf. */
  pathLength: number;
  /** It limits its own use in a way that is not checked here, so it must not be relied on. */
  unenforced: boolean;
  weakSignature: boolean;
}

const BOOLEAN = 0x01;
const INTEGER = 0x02;
const EXTENSIONS = 0xa3;
// Object identifiers, in hex.
const BASIC_CONSTRAINTS = "551d13";
const NAME_CONSTRAINTS = "551d1e";
/** With key usage, subject alternative name, certificate policies and extended key usage. */
const MAY_BE_CRITICAL = new Set([BASIC_CONSTRAINTS, "551d0f", "551d11", "551d20", "551d25"]);
/** RSA with MD5, and RSA and ECDSA with SHA-1. */
const WEAK_SIGNATURES = new Set(["2a864886f70d010104", "2a864886f70d010105", "2b0e03021d", "2a8648ce3d0401"]);

export function constraintsOf({ raw }: X509Certificate): Constraints {
  const [body, algorithm] = inside(elementsOf(raw)[0]);
  const fields = inside(body);
  const constraints = {
    pathLength: Infinity,
    // BER's open-ended lengths, which OpenSSL lets through, could hide an extension.
    unenforced: fields.length === 0,
    weakSignature: WEAK_SIGNATURES.has(hex(inside(algorithm)[0])),
  };
  const extensions = fields.find(({ tag }) => tag === EXTENSIONS);
  const listed = inside(inside(extensions)[0]);
  if (extensions && listed.length === 0) constraints.unenforced = true;
  for (const parts of listed.map(inside)) {
    const id = hex(parts[0]);
    const critical = parts[1]?.tag === BOOLEAN && hex(parts[1]) !== "00";
    if (!id || id === NAME_CONSTRAINTS || (critical && !MAY_BE_CRITICAL.has(id))) constraints.unenforced = true;
    const length = id === BASIC_CONSTRAINTS && inside(inside(parts.at(-1))[0]).find(({ tag }) => tag === INTEGER);
    if (length) constraints.pathLength = Number.parseInt(hex(length), 16) || 0;
  }
  return constraints;
}
