// Writes into pending/ what no tufseal job would: for someone with a team's key, or with only the store.
import { sha256 } from "../../core/metadata/canonical.ts";
import { parseDocument, unsignedDocument } from "../../core/metadata/envelope.ts";
import { keyId } from "../../core/metadata/public-key.ts";
import { encodeProposal, parkedOf, propose } from "../../core/pending/proposal.ts";
import { emptyTargets } from "../../core/roles/bodies.ts";
import { nextVersion } from "../../core/roles/next-version.ts";
import type { Site } from "./site.ts";

export function forger(s: Site) {
  function version(role, previous, edits) {
    const body = nextVersion(structuredClone(previous?.signed ?? emptyTargets()), { role, previous, now: new Date() });
    for (const edit of edits) edit(body);
    return { role, body };
  }
  const live = (role) =>
    parseDocument(Buffer.from(JSON.stringify(s.live(role))), role === "root" ? "root" : "targets", role);

  /** A queue with one proposal, each of whose roles these keys sign. */
  function queue(drafts, signers = ["evil"]) {
    const roles = propose(drafts.map(({ role, body }) => ({ role, document: unsignedDocument(body) }))).map(
      ({ role, document }) => ({ role, document: s.signed(document.signed, signers) }),
    );
    return JSON.stringify({ format: 1, proposals: [encodeProposal(parkedOf(roles))] });
  }

  return {
    queue,
    park: (drafts, signers?) => s.write(`repository/pending/${drafts[0].role}.json`, queue(drafts, signers)),
    /** A role's next version, edited. */
    next: (role, ...edits) => version(role, live(role), edits),
    first: (role, ...edits) => version(role, undefined, edits),

    listing: (name, custom?) => (body) => {
      s.write(`repository/targets/${name.replace(/[^/]*$/, (base) => `${sha256("x")}.${base}`)}`, "x");
      body.targets[name] = { length: 1, hashes: { sha256: sha256("x") }, custom };
    },
    delegating:
      (name, paths, { to = ["evil"], ...more } = {}) =>
      (body) => {
        const keys = Object.fromEntries(to.map((signer) => [keyId(s.publicKey(signer)), s.publicKey(signer)]));
        const role = { name, keyids: Object.keys(keys), threshold: 1, terminating: false, paths, ...more };
        const old = body.delegations;
        body.delegations = {
          keys: { ...old?.keys, ...keys },
          roles: [...(old?.roles ?? []).filter((one) => one.name !== name), role],
        };
      },
  };
}

export const setting = (fields) => (body) => Object.assign(body, fields);
export const extending = (fields) => (body) => Object.assign(body["x-tufseal"], fields);
