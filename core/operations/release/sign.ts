import type { Artifact } from "../../artifacts/artifact.ts";
import { quoteName } from "../../artifacts/names.ts";
import { TufsealError } from "../../errors.ts";
import { isObject } from "../../json.ts";
import { sameJson } from "../../metadata/canonical.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { formatTime } from "../../metadata/documents.ts";
import {
  draftsOf,
  isExecutable,
  isStored,
  membershipsOf,
  promotionOf,
  releasesAndDrafts,
  type SignedMembership,
  withTargetFields,
} from "../../metadata/target-fields.ts";
import { isNamedRelease } from "../../metadata/withdrawals.ts";
import { ArtifactUpload } from "../../publish/commit/artifact-upload.ts";
import type { Change } from "../../publish/draft/changes.ts";
import { type Basis, type Draft, rolesAt } from "../../publish/draft/draft.ts";
import { draftIn, joined } from "../../publish/draft/open-draft.ts";
import { NO_RETIREMENT, retirementOf, withRetirement } from "../../publish/draft/retirement.ts";
import { type Route, route } from "../../publish/draft/route.ts";
import { signingWarnings } from "../../publish/draft/signing-warnings.ts";
import { openPublisher, type Publisher } from "../../publish/job.ts";
import { publish } from "../../publish/publish.ts";
import { forgetting, hasWithdrawals, restoredBy } from "../../publish/rules/withdrawn.ts";
import type { RoleOverlay } from "../../publish/state/role-overlay.ts";
import { UNNAMED_RELEASE } from "../../releases/releases.ts";
import { artifactsOf, releaseName } from "../../request/sign-input.ts";
import type { SignResult } from "../../results.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Session } from "../../session.ts";
import { chainOf, type Found, ownerOf } from "../../trust/lookup.ts";
import { toTarget } from "../../trust/target.ts";
import type { Attestor } from "./attest.ts";

/** Publishes files and images as one release. */
export async function sign(session: Session, input: Input<"sign">): Promise<SignResult> {
  const release = await releaseName(session, input);
  if (input.draft && !release)
    throw new TufsealError("usage", "a draft is published by its name: give release or release_file (--release NAME)");
  const artifacts = await artifactsOf(session, input, release);
  const publisher = await openPublisher(session);
  const attestor = input.provenance
    ? await (await import("./attest.ts")).Attestor.open(publisher, input, release)
    : undefined;
  const signing = new Signing(publisher, artifacts, { ...input, release }, attestor);
  const plan = (basis: Basis) => signing.draft(basis);
  const result = await publish(publisher, (basis) => attestor?.checkedFirst(basis, plan) ?? plan(basis), {
    dryRun: input.dry_run,
  });
  for (const message of signing.warnings) session.host.emit({ type: "warning", message });
  const { signed, retired } = signing;
  return {
    ...result,
    release: signing.release(),
    targets: signed.map(toTarget),
    ...(release && signed.some(({ entry }) => draftIn(entry, release)) && { draft: true }),
    ...(retired.length > 0 && { retired }),
  };
}

type SignOptions = Pick<
  Input<"sign">,
  "role" | "release" | "replace" | "restore" | "upload" | "draft" | "keep" | "prefix"
>;

interface Routed extends Route {
  artifact: Artifact;
  /** The role's entry for these very bytes, if it has one. */
  known?: TargetEntry;
  /** Something was revoked or replaced under its name, or its release's. */
  hasPast: boolean;
}

class Signing {
  signed: Found[] = [];
  retired: string[] = [];
  warnings: string[] = [];
  private readonly upload: ArtifactUpload;
  private readonly name: string;

  constructor(
    readonly publisher: Publisher,
    private readonly artifacts: readonly Artifact[],
    private readonly options: SignOptions,
    private readonly attestor?: Attestor,
  ) {
    this.upload = new ArtifactUpload(publisher);
    this.name = options.release ?? publisher.host.now().toISOString();
  }

  async draft(basis: Basis): Promise<Draft> {
    const { live, overlay, order } = basis;
    const { role, release, replace, restore, draft, keep, prefix, upload = true } = this.options;
    const now = this.publisher.host.now();
    const routed = await this.route(overlay, this.artifacts, role);
    const provenance = await this.attestor?.attest(overlay, routed, this.upload);
    if (provenance) routed.push(...(await this.route(overlay, provenance.artifacts, provenance.role)));
    // The rest are hashed as they are uploaded.
    await this.upload.hash(
      routed.filter(({ published, hasPast }) => published || hasPast).map(({ artifact }) => artifact),
    );
    for (const one of routed) one.known = this.knownEntry(one);

    // Known bytes under no release name change nothing, so a retried job makes no second release.
    const joining =
      release !== undefined || routed.some(({ known }) => !known)
        ? { name: this.name, order, signed: formatTime(now) }
        : undefined;
    const changing = new Set(routed.filter((one) => !one.known || !sameJson(this.entryOf(one, joining), one.known)));
    const pasts = [...changing].filter(({ hasPast }) => hasPast);
    const restored = await restoredBy(
      overlay,
      pasts.map((one) => this.foundOf(one, joining)),
      restore,
    );
    const targets = routed.map(({ artifact, step }) => ({ name: artifact.name, step }));
    const retirement =
      keep && !draft && joining
        ? await retirementOf(overlay, [{ release: this.name, keep, prefix, targets }])
        : NO_RETIREMENT;
    // A retry of a parked release finds nothing left to retire, and still reports it.
    if (changing.size > 0 || retirement.releases.length > 0) this.retired = retirement.releases;
    const steps = [...[...changing, ...restored].map(({ step }) => step), ...retirement.steps];
    this.warnings = await signingWarnings(basis, routed, { replace, release, draft });
    return {
      message: `${draft ? "Draft" : "Release"} ${this.name}`,
      roles: rolesAt(steps),
      queues: [...routed, ...restored].map(({ step }) => ownerOf(step)),
      release: this.name,
      allow: { restore },
      targets: targets.map(({ name, step }) => ({ name, roles: chainOf(step) })),
      changes: async (dryRun) => {
        const stored = new Set(routed.filter(({ known }) => known && isStored(known)).map(({ artifact }) => artifact));
        const artifacts = routed.map(({ artifact }) => artifact);
        const sent = dryRun ? [] : artifacts.filter(({ alwaysStored }) => upload || alwaysStored);
        if (sent.length > 0) await this.upload.store(live, sent, stored);
        await this.upload.hash(artifacts);
        this.signed = routed.map((one) => this.foundOf(one, joining));
        const puts = this.signed.flatMap(({ name, entry, step }, at): Change[] => {
          return changing.has(routed[at] as Routed) ? [{ kind: "put", role: step.role, name, entry }] : [];
        });
        return withRetirement([...puts, ...restored.map(forgetting)], retirement);
      },
    };
  }

  private async route(overlay: RoleOverlay, artifacts: readonly Artifact[], role?: string): Promise<Routed[]> {
    const routed: Routed[] = [];
    for (const artifact of artifacts) {
      const { step, published } = await route(overlay, this.publisher.keyring, artifact.name, role);
      const hasPast = hasWithdrawals(await overlay.lookUp(artifact.name), artifact.name, this.options.release);
      routed.push({ artifact, step, published, hasPast, known: undefined });
    }
    return routed;
  }

  /** The release that now holds the targets. */
  release(): string {
    const names = this.signed.map(({ entry }) => membershipsOf(entry).map(({ name }) => name));
    const [first = []] = names;
    const shared = first.findLast((name) => names.every((others) => others.includes(name)));
    return this.options.release ?? shared ?? first.at(-1) ?? UNNAMED_RELEASE;
  }

  private knownEntry({ artifact, step, published }: Routed): TargetEntry | undefined {
    if (!published) return undefined;
    if (promotionOf(published.entry) && !this.options.replace) {
      const advice = "Promote a release to it, or take the name over with replace (--replace)";
      throw new TufsealError("conflict", `${quoteName(artifact.name)} belongs to a channel. ${advice}`);
    }
    const { sha256, length } = this.upload.digestOf(artifact);
    const { hashes } = published.entry;
    if (hashes.sha256 === sha256 && published.entry.length === length) {
      if (published.step.role === step.role) return promotionOf(published.entry) ? undefined : published.entry;
      // Clients would stop at this role, and no longer see the releases that the other role has it in.
      const hidden = membershipsOf(published.entry).find(({ name }) => name !== this.name && isNamedRelease(name));
      if (!hidden || this.options.replace) return undefined;
      const problem = `${quoteName(artifact.name)} is in release ${quoteName(hidden.name)} of role ${ownerOf(published.step)}, which would lose it`;
      throw new TufsealError("conflict", `${problem}. Give it a new name, or take it over with replace (--replace)`);
    }
    const [holder] = membershipsOf(published.entry);
    if (this.options.draft && holder) {
      const problem = `${quoteName(artifact.name)} has other bytes in release ${quoteName(holder.name)}, and clients would get the draft's at once`;
      throw new TufsealError(
        "conflict",
        `${problem}. Put {release} in the prefix, and promote the release to fixed names`,
      );
    }
    if (this.options.replace) return undefined;
    const digests = `it is signed as ${hashes.sha256 ?? Object.values(hashes)[0]}, and this is ${sha256}`;
    const advice = "Give it a new name, or replace it (--replace)";
    throw new TufsealError("conflict", `${quoteName(artifact.name)} already has other bytes: ${digests}. ${advice}`);
  }

  private foundOf(one: Routed, joining: SignedMembership | undefined): Found {
    return { name: one.artifact.name, entry: this.entryOf(one, joining), step: one.step };
  }

  private entryOf({ artifact, known }: Routed, joining: SignedMembership | undefined): TargetEntry {
    const { replace, draft, keep, prefix, upload = true } = this.options;
    const { sha256, length } = this.upload.digestOf(artifact);
    let entry: TargetEntry = known ?? { length, hashes: { sha256 } };
    if (artifact.custom && (!known || replace)) {
      entry = { ...entry, custom: { ...(isObject(entry.custom) && entry.custom), ...artifact.custom } };
    }
    if (artifact.executable === !isExecutable(entry) && (!known || replace)) {
      entry = withTargetFields(entry, { executable: artifact.executable || undefined });
    }
    if (joining && !draft) entry = joined(entry, joining);
    else if (joining && !releasesAndDrafts(entry).some(({ name }) => name === joining.name)) {
      entry = withTargetFields(entry, { drafts: [...draftsOf(entry), { ...joining, ...(keep && { keep, prefix }) }] });
    }
    if (upload || artifact.alwaysStored)
      return isStored(entry) ? entry : withTargetFields(entry, { stored: undefined });
    return known ? entry : withTargetFields(entry, { stored: false });
  }
}
