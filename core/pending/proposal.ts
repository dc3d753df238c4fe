import { TufsealError } from "../errors.ts";
import { isObject } from "../json.ts";
import { LIMITS } from "../limits.ts";
import { canonical, sha256 } from "../metadata/canonical.ts";
import type { Root, Targets } from "../metadata/documents.ts";
import { parseDocument, unsignedDocument } from "../metadata/envelope.ts";
import { type Extension, extensionOf, withExtension } from "../metadata/extension.ts";
import { logListingOf } from "../metadata/log-listing.ts";
import type { NextRole } from "../state/required-signers.ts";
import type { Documents } from "../state/role-overlay.ts";
import { documentsOf } from "../state/role-overlay.ts";

/** A change as it waits: new versions of one or more roles, to be published together. */
export interface Parked {
  /** Covers every role of the change, and each of them signs it, so none can be left out or exchanged. */
  digest: string;
  documents: Documents;
  /** For a promotion: the same change, as it reads after other pending ones. */
  variants?: Parked[];
}

type Bodies = readonly (readonly [role: string, body: Root | Targets])[];

function digestOfBodies(bodies: Bodies): string {
  return sha256(
    bodies
      .map(([role, body]) => canonical([role, sha256(canonical(body))]))
      .sort()
      .join("\n"),
  );
}

function proposalDigest(bodies: Bodies): string {
  return digestOfBodies(bodies.map(([role, body]) => [role, withExtension(body, { proposal: undefined })]));
}

/** The same for two proposals with the same content, whenever they were made. */
export function contentDigest(documents: Documents): string {
  const timeless = (body: Root | Targets): Extension => {
    // A log's origin is drawn at random by the change that turns it on.
    const history = body._type === "root" ? logListingOf(body)?.key : undefined;
    return { proposal: undefined, intent: undefined, config_commit: undefined, history };
  };
  return digestOfBodies(
    bodiesOf(documents).map(([role, body]) => [
      role,
      withExtension({ ...body, version: 0, expires: "" }, timeless(body)),
    ]),
  );
}

function bodiesOf(documents: Documents): Bodies {
  return [...documents].map(([role, { signed }]) => [role, signed]);
}

/** Binds roles into one proposal, not yet signed, with these fields added to each. */
export function propose(roles: readonly NextRole[], fieldsOf: (role: NextRole) => Extension = () => ({})): NextRole[] {
  const bodies = roles.map((role) => [role.role, withExtension(role.document.signed, fieldsOf(role))] as const);
  const proposal = proposalDigest(bodies);
  return roles.map((role, at) => {
    return { ...role, document: unsignedDocument(withExtension(bodies[at]?.[1] as Root | Targets, { proposal })) };
  });
}

export function parkedOf(roles: readonly Pick<NextRole, "role" | "document">[]): Parked {
  return { digest: (roles[0] && extensionOf(roles[0].document.signed).proposal) ?? "", documents: documentsOf(roles) };
}

/** The proposal as it is stored, with these signed roles in place of those that were judged. */
export function storedWith(
  { stored }: { stored?: Parked },
  roles: readonly Pick<NextRole, "role" | "document">[],
): Parked {
  const signed = parkedOf(roles);
  if (!stored || stored.digest === signed.digest) return { ...stored, ...signed };
  return { ...stored, variants: stored.variants?.map((one) => (one.digest === signed.digest ? signed : one)) };
}

/** A change of trust waits under its topmost role. Any other waits under each of its roles, for later ones to build on. */
export function queuesFor(roles: readonly NextRole[], changesTrust: boolean): string[] {
  const owners = [...new Set(roles.map(({ owner }) => owner))];
  return changesTrust ? [["root", "targets"].find((top) => owners.includes(top)) ?? (owners[0] as string)] : owners;
}

/** Each role is kept as the text of its file, so that its bytes survive any JSON tool. */
export function encodeProposal({ digest, documents, variants }: Parked): unknown {
  const roles = Object.fromEntries([...documents].map(([role, { bytes }]) => [role, bytes.toString()]));
  return { digest, roles, variants: variants?.length ? variants.map(encodeProposal) : undefined };
}

/** Checks that the roles are well-formed and belong together. Nothing else about them is known yet. */
export function decodeProposal(stored: unknown): Parked {
  const parked = decodeRoles(stored);
  if (!isObject(stored) || !Array.isArray(stored.variants)) return parked;
  if (stored.variants.length > LIMITS.proposalsPerRole)
    throw new TufsealError("limit", `it holds over the limit of ${LIMITS.proposalsPerRole} variants`);
  const variants = stored.variants.map(decodeRoles);
  const bodies = variants.flatMap(({ documents }) => bodiesOf(documents));
  if (bodies.some(([, body]) => extensionOf(body).intent?.variant_of !== parked.digest))
    throw new TufsealError("refused", "it holds a variant of another change");
  return { ...parked, variants };
}

function decodeRoles(stored: unknown): Parked {
  const files = Object.entries(isObject(stored) && isObject(stored.roles) ? stored.roles : {});
  if (files.length === 0) throw new TufsealError("malformed", "it holds no role");
  if (files.length > LIMITS.rolesPerListing)
    throw new TufsealError("limit", `it holds over the limit of ${LIMITS.rolesPerListing} roles`);
  const parked = parkedOf(
    files.map(([role, text]) => {
      return {
        role,
        document: parseDocument(Buffer.from(String(text)), role === "root" ? "root" : "targets", `role ${role}`),
      };
    }),
  );
  const digest = proposalDigest(bodiesOf(parked.documents));
  for (const [role, { signed }] of parked.documents) {
    const own = extensionOf(signed);
    if (!own.proposal) {
      const way = `a role signed by another tool comes in through "tufseal accept FILE"`;
      throw new TufsealError("refused", `role ${role} was not signed as a pending change; ${way}`);
    }
    if (own.role !== role)
      throw new TufsealError("refused", `the file given for role ${role} was signed as ${own.role}`);
    if (own.proposal !== digest) throw new TufsealError("refused", "its roles were altered, or not proposed together");
  }
  return parked;
}
