import { buffer } from "node:stream/consumers";
import type { Artifact } from "../../artifacts/artifact.ts";
import { quoteName, targetName } from "../../artifacts/names.ts";
import type { ArtifactUpload } from "../../commit/artifact-upload.ts";
import { isCosignType, openCosignKeys, requireCosignType, whyNoSigner } from "../../cosign/keys.ts";
import { hasCode, TufsealError } from "../../errors.ts";
import { inspectFor } from "../../gate/check.ts";
import { isObject } from "../../json.ts";
import type { Signer } from "../../keys/signer.ts";
import { LIMITS } from "../../limits.ts";
import { sha256 } from "../../metadata/canonical.ts";
import type { TargetEntry } from "../../metadata/documents.ts";
import { targetPath } from "../../metadata/file-names.ts";
import { type Build, describeBuild } from "../../provenance/build.ts";
import { type Subject, signBundle, statementOf } from "../../provenance/bundle.ts";
import { identityOf, placeFor } from "../../provenance/place.ts";
import { isProvenanceName, PROVENANCE_FILE, SLSA_PROVENANCE } from "../../provenance/target.ts";
import { route } from "../../publish/route.ts";
import {
  type Basis,
  candidateOf,
  nextRoles,
  type PlannedChange,
  type Planner,
  withIndexedOwners,
} from "../../roles/planned-change.ts";
import type { Input } from "../../schema/inputs.ts";
import type { Publisher } from "../../state/job.ts";
import type { RoleOverlay } from "../../state/role-overlay.ts";
import { ownerOf, type Step } from "../../trust/lookup.ts";

/** cosign refuses a statement with more. */
const MOST_SUBJECTS = 1024;

/** A file or an image of the release, and the role that is to list it. */
interface Member {
  artifact: Artifact;
  step: Step;
}

/** Makes a release's provenance targets, each once, however often the job replays. */
export class Attestor {
  private readonly made = new Map<string, Artifact>();
  /** The statements of the latest plan that stand in for their signed bundles. */
  private placeholders = new Map<string, Artifact & { content: { bytes: Buffer } }>();
  private signer: Signer | undefined;

  private constructor(
    private readonly publisher: Publisher,
    /** The prefix, with its slash. */
    private readonly folder: string,
    private readonly replace: boolean,
    private readonly build: Build,
  ) {}

  static async open(publisher: Publisher, input: Input<"sign">, release: string | undefined): Promise<Attestor> {
    const prefix = input.prefix?.replaceAll("{release}", () => release ?? "");
    const folder = targetName(prefix, PROVENANCE_FILE).slice(0, -PROVENANCE_FILE.length);
    const build = await describeBuild(publisher.host, input.provenance_from);
    return new Attestor(publisher, folder, input.replace === true, build);
  }

  /** A plan with a new statement passes the gate with a placeholder, before anything is signed or stored for it. */
  async checkedFirst(basis: Basis, planner: Planner): Promise<PlannedChange> {
    const { publisher } = this;
    const { overlay } = basis;
    const planned = await planner(basis);
    const { placeholders, signer } = this;
    if (placeholders.size === 0 || !signer) return planned;
    const changes: PlannedChange["changes"] = async (dryRun) => {
      const unsigned = (await planned.changes?.(true)) ?? [];
      if (dryRun) return unsigned;
      const { roles } = await withIndexedOwners(overlay, planned);
      await inspectFor(publisher, overlay, candidateOf(planned, await nextRoles(publisher, overlay, roles, unsigned)));
      for (const [key, artifact] of placeholders)
        this.made.set(key, { ...artifact, content: { bytes: await signBundle(artifact.content.bytes, signer) } });
      return (await (await planner(basis)).changes?.(false)) ?? [];
    };
    return { ...planned, changes };
  }

  /** The statements about these members, and the role that must list them. A retried job finds its own. */
  async attest(overlay: RoleOverlay, members: readonly Member[], upload: ArtifactUpload) {
    const step = soleRole(members);
    const role = ownerOf(step);
    const sorted = members.map(({ artifact }) => artifact).sort((a, b) => (a.name < b.name ? -1 : 1));
    const clash = sorted.find(({ name }) => isProvenanceName(name));
    if (clash) throw new TufsealError("refused", `${quoteName(clash.name)} has the provenance's name: rename it`);
    await upload.hash(sorted);

    const artifacts: Artifact[] = [];
    this.placeholders = new Map();
    for (let first = 0; first < sorted.length; first += MOST_SUBJECTS) {
      const subjects = sorted.slice(first, first + MOST_SUBJECTS).map((one) => this.subjectOf(one, upload));
      const identity = identityOf(subjects, this.build.source);
      const { file, earlier } = await placeFor(identity, { isFirst: first === 0, replace: this.replace }, (name) =>
        this.entryOf(overlay, name, role),
      );
      const name = this.folder + file;
      const key = `${name} ${identity.hashes} ${earlier?.hashes.sha256}`;
      if (!this.made.has(key)) {
        const stored = earlier && (await this.stored(name, earlier));
        const bytes =
          stored ?? statementOf(subjects, { predicateType: SLSA_PROVENANCE, predicate: this.build.predicate });
        const artifact = { name, content: { bytes }, custom: { provenance: identity }, alwaysStored: true } as const;
        if (!stored) this.signer ??= await this.chooseSigner(step, sorted);
        (stored ? this.made : this.placeholders).set(key, artifact);
      }
      artifacts.push((this.made.get(key) ?? this.placeholders.get(key)) as Artifact);
    }
    return { artifacts, role };
  }

  /** "closed" for a name that the role cannot publish. */
  private async entryOf(overlay: RoleOverlay, file: string, role: string) {
    try {
      const { published } = await route(overlay, this.publisher.keyring, this.folder + file, role);
      return published && ownerOf(published.step) !== role ? "closed" : published?.entry;
    } catch (error) {
      if (hasCode(error, "refused")) return "closed";
      throw error;
    }
  }

  private subjectOf(artifact: Artifact, upload: ArtifactUpload): Subject {
    const { image } = artifact.custom ?? {};
    const name = isObject(image) ? `${image.repository}:${image.tag}` : artifact.name.slice(this.folder.length);
    return { name, sha256: upload.digestOf(artifact).sha256 };
  }

  private async stored(name: string, { hashes, length }: TargetEntry): Promise<Buffer | undefined> {
    if (length > LIMITS.manifestBytes) return undefined;
    const bytes = await this.publisher.store.download(targetPath(name, hashes.sha256 ?? ""), buffer);
    return bytes && sha256(bytes) === hashes.sha256 ? bytes : undefined;
  }

  private async chooseSigner(step: Step, members: Artifact[]): Promise<Signer> {
    const { session, keyring, host } = this.publisher;
    const { authority } = step.edge;
    const role = ownerOf(step);
    const signers = [...authority.keys.values()].flatMap((key) => keyring.signerFor(key) ?? []);
    const own = signers.find(({ key }) => isCosignType(key));
    // cosign would take a bundle under cosign_key for a signature on each image in it, before any threshold is met.
    const hasImage = members.some(({ custom }) => isObject(custom?.image));
    if (own && (hasImage || !session.settings.cosign_key)) return own;
    if (session.settings.cosign_key && (!hasImage || (await keyring.holds(role, authority)))) {
      const keys = await openCosignKeys(session);
      const why = whyNoSigner(keys);
      if (!why) return keys.signers[0] as Signer;
      if (session.asked.cosign_key) throw new TufsealError("key", why);
      host.emit({ type: "warning", message: `role ${role}'s key signs the provenance, as ${why}` });
    }
    const signer = own ?? (signers[0] as Signer);
    requireCosignType(signer.key, `the key of role ${role}, which would sign the provenance,`);
    return signer;
  }
}

/** Only a target's own role can vouch for how it was built. */
function soleRole(members: readonly Member[]): Step {
  const roles = [...new Set(members.map(({ step }) => ownerOf(step)))];
  if (members[0] && roles.length === 1) return members[0].step;
  const advice = "sign each role's files by themselves";
  throw new TufsealError("refused", `provenance is one role's, but these belong to ${roles.join(" and ")}: ${advice}`);
}
