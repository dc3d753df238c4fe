// A role's version names the one before it, so of two pending promotions in one role only the first could be published.
// The job that makes them therefore also signs each as it would read after the others. Such a variant stands in for the
// promotion, under the promotion's digest, once it is the one that fits.
import { signRoles } from "../commit/signing.ts";
import { hasCode } from "../errors.ts";
import { entryChanges } from "../gate/effect.ts";
import { inspect } from "../gate/inspect.ts";
import { brokenLink } from "../gate/versions.ts";
import { LIMITS } from "../limits.ts";
import { unsignedDocument } from "../metadata/envelope.ts";
import { EXTENSION, type SignedIntent } from "../metadata/extension.ts";
import { asObject } from "../metadata/lenient.ts";
import type { Edit } from "../roles/edits.ts";
import { nextRoles } from "../roles/planned-change.ts";
import type { Publisher } from "../state/job.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import type { ValidProposal } from "./judge.ts";
import { type Parked, parkedOf, propose } from "./proposal.ts";

/** Up to this many promotions can be approved in any order. Four would take 60 variants. */
export const IN_ANY_ORDER = 3;

/** The variant that builds on these roles. */
export async function variantOn(overlay: RoleOverlay, { variants = [] }: Parked): Promise<Parked | undefined> {
  for (const variant of variants) if (!(await brokenLink(overlay, variant.documents))) return variant;
  return undefined;
}

export function isMostSigned(variant: Parked, original: Parked): boolean {
  const countOf = ({ documents }: Parked) => [...documents.values()].flatMap(({ signatures }) => signatures).length;
  return [original, ...(original.variants ?? [])].every((one) => countOf(one) <= countOf(variant));
}

/**
 * The promotions as they are to be stored, each with its variants. They all build on `base`, and this job's keys have
 * signed each already. Nothing, if the variants would crowd other changes out of the role's file in `pending/`.
 */
export async function withVariants(
  publisher: Publisher,
  base: RoleOverlay,
  promotions: readonly ValidProposal[],
): Promise<Parked[]> {
  const made = new Map(promotions.map((one): [ValidProposal, Parked[]] => [one, []]));
  let bytes = 0;
  const follow = async (overlay: RoleOverlay, rest: readonly ValidProposal[]): Promise<void> => {
    for (const next of promotions.length > IN_ANY_ORDER ? rest.slice(0, 1) : rest) {
      const fits = !(await brokenLink(overlay, next.documents));
      const variant = fits ? undefined : await remade(publisher, overlay, next);
      const documents = fits ? next.documents : variant?.documents;
      for (const document of documents?.values() ?? []) bytes += document.bytes.length;
      if (!documents || bytes > LIMITS.metadataBytes / 4) return;
      if (variant) made.get(next)?.push(variant);
      await follow(
        overlay.with(documents),
        rest.filter((one) => one !== next),
      );
    }
  };
  await follow(base, promotions);
  if (bytes > LIMITS.metadataBytes / 4) return [];
  return [...made].map(([{ stored, roles }, variants]) => {
    const current = parkedOf(roles);
    if (!stored || stored.digest === current.digest) return { ...current, variants };
    return { ...stored, variants: [current, ...variants] };
  });
}

async function remade(publisher: Publisher, overlay: RoleOverlay, promotion: ValidProposal) {
  const edits = promotion.revisions
    .flatMap(entryChanges)
    .map(
      ({ role, name, after }): Edit =>
        after ? { kind: "put", role, name, entry: after } : { kind: "remove", role, name },
    );
  const bodyOf = (role: string) => promotion.documents.get(role)?.signed;
  // A rejection is remembered until the promotion expires, and no variant may outlast that.
  const next = (await nextRoles(publisher, overlay, promotion.roles, edits)).map((one) => {
    const { signed } = one.document;
    return { ...one, document: unsignedDocument({ ...signed, expires: bodyOf(one.role)?.expires ?? signed.expires }) };
  });
  const roles = propose(next, ({ role, document }) => {
    const intent = asObject(asObject(bodyOf(role)?.[EXTENSION]).intent) as SignedIntent;
    return { intent: { ...intent, version: document.signed.version, variant_of: promotion.digest } };
  });
  try {
    await inspect(overlay, { origin: "proposal", documents: parkedOf(roles).documents }, publisher.host.now());
  } catch (error) {
    if (hasCode(error, "refused", "conflict")) return undefined;
    throw error;
  }
  return parkedOf(await signRoles(publisher.keyring, roles));
}
