// The roles that each run starts with, and the names that its jobs release.

export const ONLINE = ["snapshot", "timestamp"];
export const keyRef = (name: string) => `file:keys/${name}.pem`;

export interface Delegation {
  name: string;
  keys: string[];
  paths: string[];
  parent?: string;
  threshold?: number;
  bins?: number;
  succinct?: boolean;
  expires?: string;
  max_key_age?: string;
}

export const DELEGATIONS: readonly Delegation[] = [
  { name: "app", keys: [keyRef("app")], paths: ["app/*", "app/*/*", "app/vcli/*/*"], expires: "60d" },
  { name: "nightly", parent: "app", keys: [keyRef("nightly")], paths: ["app/nightly/*"] },
  { name: "pkg", keys: [keyRef("pkg")], paths: ["pkg/*", "pkg/*/*"], bins: 2, max_key_age: "3d" },
  { name: "dual", keys: [keyRef("dual"), keyRef("review")], threshold: 2, paths: ["dual/*"] },
  { name: "docs", keys: [keyRef("docs")], paths: ["docs/*"] },
  { name: "spare", keys: [keyRef("spare")], paths: ["docs/*"] },
  { name: "stable", keys: [keyRef("stable")], paths: ["stable/*/*", "stable/*/*/*"] },
];
export const TEAMS = DELEGATIONS.map(({ name }) => name);
export const TOP_ROLES = ["root", "targets", ...ONLINE];

/** These roles change between their first key and a second one, `NAME-2`. */
export const REKEYED = ["app", "docs"];

/** For each fixed name, the roles that may sign it, in the order in which clients ask them. */
export const SIGNERS: Record<string, string[]> = {
  "app/a": ["app"],
  "app/nightly/a": ["app", "nightly"],
  "pkg/a": ["pkg"],
  "pkg/b": ["pkg"],
  "pkg/c": ["pkg"],
  "pkg/lib/d": ["pkg"],
  "dual/a": ["dual"],
  "docs/a": ["docs", "spare"],
  "stable/pkg/a": ["stable"],
  "stable/pkg/b": ["stable"],
  "stable/pkg/c": ["stable"],
  "stable/pkg/lib/d": ["stable"],
};
export const NAMES = Object.keys(SIGNERS);
/** Only `promote` writes the others. */
export const ORIGINALS = NAMES.filter((name) => !name.startsWith("stable/"));

/** The fixed name whose look-up visits the same roles, for the names of versions and of stored repositories. */
export function fixedNameFor(name: string): string {
  if (name in SIGNERS) return name;
  const team = name.split("/")[0];
  return NAMES.find((one) => one.startsWith(`${team}/`)) ?? name;
}

export const signersOf = (name: string) => SIGNERS[fixedNameFor(name)] ?? [name.split("/")[0]];

export const namesOf = (team: string) => NAMES.filter((name) => SIGNERS[name].includes(team));

/** The team that a role or a bin belongs to. */
export const teamOf = (role: string) => role.replace(/-.*/, "");

export function firstConfig() {
  return {
    store: "./repository",
    copies: undefined as string | string[] | undefined,
    downloads: undefined as string | undefined,
    cosign_key: undefined as string | undefined,
    cosign_images: undefined as string[] | undefined,
    roles: Object.fromEntries(TOP_ROLES.map((role) => [role, { keys: [keyRef(role)] }])),
    delegations: structuredClone(DELEGATIONS) as Delegation[],
  };
}

/** Every key that these roles have had. The second signature on `dual` and `server` is the approver's. */
export function keysOf(roles: readonly string[], approver: boolean): string[] {
  const names = roles.flatMap((role) => {
    if (role === "dual" && approver) return [role, "review"];
    if (role === "server") return approver ? ["build", "second"] : ["build"];
    return REKEYED.includes(role) ? [role, `${role}-2`] : [role];
  });
  return [...new Set(names)].map(keyRef);
}
