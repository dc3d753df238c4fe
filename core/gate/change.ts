import type { JsonObject } from "../json.ts";
import type { Snapshot } from "../metadata/documents.ts";
import type { Countersigned, Extension } from "../metadata/extension.ts";
import type { Rejection } from "../metadata/rejections.ts";
import type { RequiredSigners } from "../state/required-signers.ts";
import type { Documents, RoleOverlay } from "../state/role-overlay.ts";

/** Everything that one swap of the timestamp would publish. */
export interface Change {
  /** Each builds on those before it. Empty where only the snapshot or the timestamp changes. */
  candidates: readonly Candidate[];
  online?: OnlineChange;
  /** For `recover`: the earlier state that the candidates build on, and that takes the live one's place. */
  returnsTo?: RoleOverlay;
}

/** New role versions, and where they come from. */
export interface Candidate {
  /** Only a command's roles were written by this job. A file is a role that another tool signed. */
  origin: "command" | "proposal" | "file";
  documents: Documents;
  /** From a command's routing, which spares a release the reading of the whole graph. */
  signers?: readonly RequiredSigners[];
  allow?: Allowance;
}

/** What a write may do beside changing the entries that it names. The gate refuses every other effect. */
export interface Allowance {
  /** Bring back what was revoked or replaced. */
  restore?: boolean;
  /** Give published names other content, and mix signed and promoted files under one prefix. */
  replace?: boolean;
  /** The names that are meant to get other content with each release. */
  moving?: ReadonlySet<string>;
  /** Let clients fall back to another role's entry for a name that is removed. */
  uncover?: boolean;
  /** Make published targets unreachable, and leave roles without enough signatures. */
  strand?: boolean;
  /** Roles whose unverified content a person has been shown, and vouches for. */
  adopt?: ReadonlySet<string>;
  /** Roles that start empty. */
  empty?: ReadonlySet<string>;
}

/** What a publish does to the snapshot and the timestamp, beside listing its roles. */
export interface OnlineChange {
  /** Sign a new snapshot even if no role changed. */
  renewSnapshot?: boolean;
  lifetimes?: Extension["online"];
  /** Fields for the timestamp. */
  stamp?: Pick<Extension, "sweep" | "recovered" | "config_commit">;
  /** Roles that the snapshot lists although nothing delegates to them. */
  alsoListed?: Snapshot["meta"];
  /** Waiting changes that the snapshot is to name as rejected. */
  rejected?: readonly Rejection[];
  countersigned?: Omit<Countersigned, "at">[];
  /** The jobs that made those pending changes. */
  madeBy?: JsonObject[];
}
