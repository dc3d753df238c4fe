import { bypassedThresholds, withGuardedThresholds } from "../config/bypassed-thresholds.ts";
import type { DelegationLayout, Layout, RoleLayout } from "../config/layout.ts";
import type { Allowance } from "../gate/change.ts";
import { dictionary } from "../json.ts";
import { sameJson } from "../metadata/canonical.ts";
import { binName } from "../metadata/delegations.ts";
import { type Root, type Targets, TOP_ROLES, type TopRole } from "../metadata/documents.ts";
import { extensionOf, withExtension } from "../metadata/extension.ts";
import { compileGlob } from "../metadata/glob.ts";
import { withMaxKeyAges } from "../metadata/key-ages.ts";
import { fingerprint } from "../metadata/public-key.ts";
import { EMPTY_INDEX, hasIndex, withIndex } from "../metadata/release-index.ts";
import { type Authority, checkSignatures, fingerprintsOf, rootAuthority } from "../metadata/signatures.ts";
import { changedRemovals } from "../releases/removals.ts";
import { removalsOf } from "../releases/stored.ts";
import { binsOf, claimedBy, covers, type DelegationGraph, faultsOf, isLost, type RoleNode } from "../state/graph.ts";
import type { RoleOverlay } from "../state/role-overlay.ts";
import {
  emptyRoot,
  emptyTargets,
  spread,
  spreadRecords,
  withBinAuthority,
  withBins,
  withChildren,
  withRootAuthorities,
} from "./bodies.ts";
import { adviceFor, type Consents } from "./consent.ts";
import { isLeftForeign, isSameRole, withForeignPaths } from "./foreign-roles.ts";
import { withConfiguredLog } from "./history-key.ts";
import { renamed, renamesIn } from "./renames.ts";
import type { TrustChange } from "./trust-change.ts";
import { type ConfigKeys, wantedAuthority } from "./wanted-keys.ts";

/** What is to become of roles whose signatures the config makes worthless. */
export interface Choices {
  witness?: readonly string[];
  empty?: readonly string[];
  strand?: boolean;
  upgrade?: boolean;
}

export interface ConfigChange extends TrustChange {
  allow: Allowance;
  notes: string[];
  /** Why it cannot be applied as it is, each with the flag or the fix. */
  blockers: string[];
}

/** The difference between the config and the live roles, as new role bodies. Pure. */
export function rolesFromConfig(
  layout: Layout,
  keys: ConfigKeys,
  overlay: RoleOverlay,
  live: DelegationGraph,
  choices: Choices,
  consents: Consents,
): ConfigChange {
  return new RolesFromConfig(withGuardedThresholds(layout), keys, overlay, live, choices, consents).change();
}

class RolesFromConfig {
  private readonly wanted = {
    bodies: new Map<string, Root | Targets>(),
    adopted: new Set<string>(),
    emptied: new Set<string>(),
    notes: [] as string[],
    blockers: [] as string[],
  };
  private readonly authorities = new Map<string, Authority>();
  private readonly delegations: Map<string, DelegationLayout>;
  private readonly renames: Map<string, string>;
  private readonly children = new Map<string, DelegationLayout[]>();
  private readonly globs = new Map<string, ReturnType<typeof compileGlob>[]>();

  constructor(
    private readonly layout: Layout,
    private readonly keys: ConfigKeys,
    private readonly overlay: RoleOverlay,
    private readonly live: DelegationGraph,
    private readonly choices: Choices,
    private readonly consents: Consents,
  ) {
    this.renames = renamesIn(layout, live);
    this.delegations = new Map(layout.delegations.map((role) => [role.name, role]));
    for (const role of layout.delegations) {
      for (const parent of role.parents) this.children.set(parent, [...(this.children.get(parent) ?? []), role]);
    }
  }

  change(): ConfigChange {
    for (const name of [...(this.choices.witness ?? []), ...(this.choices.empty ?? [])]) {
      if (name !== "targets" && !this.delegations.has(name))
        this.wanted.blockers.push(`the config has no targets role "${name}"`);
    }
    this.root();
    // The delegations of a role that is left unsigned cannot change, so neither can the roles below it.
    const reached = new Set(["targets"]);
    for (const name of reached) {
      if (this.role(name)) for (const child of this.children.get(name) ?? []) reached.add(child.name);
    }
    const { bodies, adopted, emptied, notes, blockers } = this.wanted;
    notes.push(...bypassedThresholds(this.layout));
    for (const [name, former] of this.renames) {
      // The parent would delegate to a role that has no file.
      if (!bodies.has(name))
        blockers.push(
          `role ${former} cannot be renamed while clients refuse it: have it signed first, under that name`,
        );
      notes.push(`role ${former} becomes role ${name}: jobs and consumers that name the role must use the new name`);
    }
    const allow = { adopt: adopted, empty: emptied, strand: this.choices.strand };
    return {
      message: "Apply the config",
      bodies,
      allow,
      notes,
      blockers,
      lifetimes: this.lifetimes(),
      renames: this.renames,
    };
  }

  private root(): void {
    const old = this.overlay.root?.signed;
    const authorities = Object.fromEntries(TOP_ROLES.map((role) => [role, this.authority(role)]));
    const { supportedVersions, becomesObsolete, roles } = this.layout;
    const fields = {
      consistent_snapshot: true,
      supported_versions: supportedVersions,
      becomes_obsolete: becomesObsolete,
    };
    const keyed = withConfiguredLog(
      withRootAuthorities(old ?? emptyRoot(), authorities),
      this.layout.historyKey,
      this.keys,
    );
    const body = withExtension(withMaxKeyAges({ ...keyed, ...fields }, Object.entries(roles)), {
      lifetime: roles.root.lifetime,
    });
    if (!isSameRole(body, old, this.choices.upgrade)) this.wanted.bodies.set("root", body);
  }

  private lifetimes(): TrustChange["lifetimes"] {
    const changed = (["snapshot", "timestamp"] as const).filter((role) => {
      const body = this.overlay.live?.[role].signed;
      if (body && isLeftForeign(body, this.choices.upgrade)) return false;
      return (body && extensionOf(body).lifetime) !== this.layout.roles[role].lifetime;
    });
    return changed.length
      ? Object.fromEntries(changed.map((role) => [role, this.layout.roles[role].lifetime]))
      : undefined;
  }

  /** Defines a targets role and its bins. False if it is left unsigned. */
  private role(name: string): boolean {
    const liveName = this.liveName(name);
    const own = this.live.get(liveName);
    const parts = own ? [own, ...binsOf(this.live, liveName)] : [];
    if (liveName !== name && parts.some(({ failure }) => failure)) return false;
    if (name === "targets" && this.keepsForeignBins(parts)) return false;
    const targets = this.content(name, parts);
    if (!targets) return false;
    const { lifetime } = this.configOf(name);
    const authority = this.authority(name);
    const { bins, parents = [] } = this.delegations.get(name) ?? {};
    const records = spreadRecords(name, parts, bins?.count);
    const start = (role: string, content: Targets["targets"]): Targets => {
      // Another team may have taken a bin's name for a role of its own, and nothing of that role must come along.
      const part = role === name ? own : parts.find(({ steps }) => steps[0].role === role);
      const old = claimedBy(part)?.signed ?? emptyTargets();
      const body =
        role !== name ? withChildren(old, []) : liveName === name ? old : renamed(old, liveName, this.overlay);
      const next = withExtension({ ...body, targets: content }, { lifetime });
      return records ? changedRemovals(next, records.get(role) ?? [], removalsOf(next)) : next;
    };
    if (!bins) {
      const children = (this.children.get(name) ?? []).map((child): [DelegationLayout, Authority] => [
        withForeignPaths(child, this.live.get(this.liveName(child.name)), this.choices.upgrade),
        this.authority(child.name),
      ]);
      const limits = children.map(([child]): [string, DelegationLayout] => [child.name, child]);
      this.define(name, withMaxKeyAges(withChildren(start(name, targets), children), limits), authority, parents);
      return true;
    }
    const owner = withBins(start(name, dictionary()), name, bins, authority);
    // A role gets an index with new bins, or when its owner asks. It is filled in with the role's next version.
    const gainsIndex = !hasIndex(owner) && (this.choices.upgrade || parts.length !== bins.count + 1);
    this.define(name, gainsIndex ? withIndex(owner, EMPTY_INDEX) : owner, authority, parents);
    for (const [index, share] of spread(targets, bins.count).entries()) {
      const bin = binName(name, index, bins.count);
      this.define(bin, start(bin, share), authority, [name]);
    }
    return true;
  }

  /** RSTUF puts bins directly below targets, with keys of their own. Only their keys are the config's to change. */
  private keepsForeignBins([own, ...bins]: readonly RoleNode[]): boolean {
    const { binKeys } = this.layout.roles.targets;
    const [body, listed] = [claimedBy(own)?.signed, bins[0]?.steps[0].edge.authority];
    const { blockers, notes } = this.wanted;
    if (!body || !listed) {
      if (binKeys) blockers.push("role targets has no bins: remove bin_keys, and give bins to a delegation");
      return false;
    }
    if (!binKeys) {
      if (this.choices.upgrade) return false;
      blockers.push("role targets has bins: name their keys in roles.targets.bin_keys, or fold them in with --upgrade");
      return true;
    }
    blockers.push(...faultsOf([own as RoleNode, ...bins]));
    if (this.children.has("targets")) blockers.push("role targets has bins, so it can have no other delegations");
    const layout = { ...this.layout.roles.targets, keys: binKeys, threshold: listed.threshold };
    const authority = wantedAuthority("targets", layout, this.keys, [listed], (note) => notes.push(note));
    const isSame = sameJson([...authority.keys.keys()].sort(), [...listed.keys.keys()].sort());
    const next = withExtension(isSame ? body : withBinAuthority(body, authority), { lifetime: layout.lifetime });
    this.define("targets", next, this.authority("targets"), []);
    for (const bin of bins) {
      const content = bin.verified?.signed;
      if (content) this.define(bin.steps[0].role, content, authority, ["targets"]);
    }
    return true;
  }

  private define(role: string, body: Targets, authority: Authority, parents: readonly string[]): void {
    const { verified, steps = [] } = this.live.get(role) ?? {};
    const gainsParent = parents.some((name) => !steps.some(({ parent }) => parent?.role === name));
    const stands = verified && !gainsParent && checkSignatures(verified, authority).met;
    if (!stands || !isSameRole(body, verified.signed, this.choices.upgrade)) this.wanted.bodies.set(role, body);
  }

  /** The targets that the role goes on with, or undefined if it is left unsigned. */
  private content(name: string, parts: readonly RoleNode[]): Targets["targets"] | undefined {
    const { strand } = this.choices;
    const { adopted, emptied, notes, blockers } = this.wanted;
    const targets: Targets["targets"] = dictionary();
    const change = this.consents.signingOf(name, parts, this.authority(name));
    const [witness, empty] = (["witness", "empty"] as const).map(
      (choice) =>
        this.choices[choice]?.includes(name) ||
        (this.consents.names(name) && this.consents.has({ choice, role: name, change: change() })),
    );
    if (empty) {
      emptied.add(name).add(this.liveName(name));
      return targets;
    }
    if (parts.some(isLost)) {
      const advice = adviceFor([{ choice: "empty", role: name, change: change() }]);
      (witness ? blockers : notes).push(...faultsOf(parts.filter(isLost)).map((fault) => `${fault}. ${advice}`));
      return undefined;
    }
    for (const part of parts.toReversed()) {
      const { steps } = part;
      for (const [target, entry] of Object.entries(claimedBy(part)?.signed.targets ?? {})) {
        // tough refuses a repository in which a role lists a target outside its paths.
        const reachable = !steps[0].edge.bin || covers(this.live, steps[0].role, target);
        if (reachable && this.covers(name, target.split("/"))) targets[target] = entry;
      }
    }
    const orphaned = parts.filter((part) => !this.stillVouchedFor(part, this.authority(name)));
    // The config gives the role back the keys that signed it.
    if (orphaned.length === 0 && parts.some(({ failure }) => failure)) adopted.add(name);
    if (orphaned.length === 0) return targets;
    const count = Object.keys(targets).length;
    const later = `"tufseal witness ${name}"`;
    if (witness) adopted.add(name);
    else if (orphaned.some(({ failure }) => failure) || (strand && name !== "targets" && count > 0)) {
      const fact = `role ${name} is not signed by enough of its current keys, so clients refuse its files until ${later}`;
      notes.push(strand ? fact : `${fact}. ${adviceFor([{ choice: "witness", role: name, change: change() }])}`);
      return undefined;
    } else if (orphaned.some(({ verified }) => Object.keys(verified?.signed.targets ?? {}).length > 0)) {
      adopted.add(name);
      this.consents.ask({ choice: "witness", role: name, change: change() });
      const leave = name === "targets" ? "" : `, or --strand to leave it unsigned until ${later}`;
      const flags = `--witness ${name} to sign them with the new keys, --empty ${name} to drop them${leave}`;
      blockers.push(
        `role ${name} would no longer trust the keys that signed its ${count} targets, so clients would refuse them: pass ${flags}`,
      );
    }
    return targets;
  }

  /** Whether keys that stay have signed the role, as many as its old or its new threshold asks. */
  private stillVouchedFor(node: RoleNode, wanted: Authority): boolean {
    const { steps, failure } = node;
    const document = claimedBy(node);
    if (!document || checkSignatures(document, wanted).met) return true;
    const staying = fingerprintsOf(wanted);
    const { keys, threshold } = steps[0].edge.authority;
    const kept = new Map([...keys].filter(([, key]) => key && staying.has(fingerprint(key) ?? "")));
    return !failure && checkSignatures(document, { keys: kept, threshold: Math.min(threshold, wanted.threshold) }).met;
  }

  private covers(name: string, segments: readonly string[]): boolean {
    const role = this.delegations.get(name);
    if (!role) return true;
    const globs = this.globs.get(name) ?? role.paths.map(compileGlob);
    this.globs.set(name, globs);
    return globs.some((glob) => glob(segments)) && role.parents.some((parent) => this.covers(parent, segments));
  }

  private liveName(name: string): string {
    return this.renames.get(name) ?? name;
  }

  private configOf(name: string): RoleLayout {
    return this.delegations.get(name) ?? this.layout.roles[name as TopRole];
  }

  private authority(name: string): Authority {
    const known = this.authorities.get(name);
    if (known) return known;
    const root = this.overlay.root?.signed;
    const delegated = this.live.get(this.liveName(name))?.steps.map(({ edge }) => edge.authority) ?? [];
    const live = this.delegations.has(name) || !root ? delegated : [rootAuthority(root, name as TopRole)];
    const authority = wantedAuthority(name, this.configOf(name), this.keys, live, (note) =>
      this.wanted.notes.push(note),
    );
    this.authorities.set(name, authority);
    return authority;
  }
}
