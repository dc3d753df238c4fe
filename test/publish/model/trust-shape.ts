// Who is trusted, as a flat list, so that the model can tell when a change of trust has been made by other means.
import { readProposal, type Stored } from "./store.ts";

/** The keys of each role, and the bins of each team. */
export type Shape = Map<string, string | undefined>;

export function shapeOf({ root, roles }: Pick<Stored, "root" | "roles">): Shape {
  const shape: Shape = new Map(Object.entries(root.roles).map(([role, { keyids }]) => [role, `${keyids}`]));
  for (const [role, { delegations }] of roles) {
    const { roles: children = [], succinct_roles: succinct } = delegations ?? {};
    for (const { name, keyids } of children) shape.set(name, `${keyids}`);
    if (succinct) shape.set(`${role} bins`, `${succinct.bit_length} ${succinct.keyids}`);
  }
  return shape;
}

/** The parts of the shape that a waiting change would alter, with their new values. */
export function wantedShape(store: string, stored: Stored, digest: string): Shape {
  const bodies = new Map([...readProposal(store, digest)].map(([role, { signed }]) => [role, signed]));
  const before = shapeOf(stored);
  const after = shapeOf({ root: bodies.get("root") ?? stored.root, roles: new Map([...stored.roles, ...bodies]) });
  const altered = [...before.keys(), ...after.keys()].filter((part) => before.get(part) !== after.get(part));
  return new Map(altered.map((part) => [part, after.get(part)]));
}
