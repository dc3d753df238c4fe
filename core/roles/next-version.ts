import { TufsealError } from "../errors.ts";
import { type Body, type Document, formatTime, SPEC_VERSION } from "../metadata/documents.ts";
import { digestOf } from "../metadata/envelope.ts";
import { checkFormat, extensionOf, type VersionRef, withExtension } from "../metadata/extension.ts";
import { expiryOf } from "../metadata/lifetime.ts";

/** The fields that every body has, as they stand before its first version. */
export const UNVERSIONED = { spec_version: SPEC_VERSION, version: 0, expires: formatTime(new Date(0)) };

export function refTo(document: Document): VersionRef {
  return { version: document.signed.version, sha256: digestOf(document) };
}

export interface Succession {
  role: string;
  previous: Document | undefined;
  /** The lowest version that no other job's file holds. */
  free?: number;
  now: Date;
}

/** The body as a role's next version, which signs its own name and its predecessor's hash. */
export function nextVersion<T extends Body>(body: T, { role, previous, free = 1, now }: Succession): T {
  if (previous) checkFormat(previous.signed, `role ${role}`);
  const version = Math.max((previous?.signed.version ?? 0) + 1, free);
  if (!Number.isSafeInteger(version)) {
    const advice = `go back to the state before that with "tufseal recover", and replace the keys`;
    throw new TufsealError("limit", `role ${role}'s version was raised to the highest there is: ${advice}`);
  }
  const links = {
    role,
    previous: previous && refTo(previous),
    proposal: undefined,
    intent: undefined,
    online: undefined,
  };
  return withExtension({ ...body, version, expires: formatTime(new Date(expiryOf(body, now))) }, links);
}

/** A role from another tool takes the config's lifetime, unless that would bring its expiry forward. */
export function withConfiguredLifetime<T extends Body>(body: T, lifetime: number | undefined, now: Date): T {
  if (!lifetime || extensionOf(body).lifetime) return body;
  return Date.parse(body.expires) <= now.getTime() + lifetime * 1000 ? withExtension(body, { lifetime }) : body;
}
