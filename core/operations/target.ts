import type { Target } from "../results.ts";
import { type Found, ownerOf } from "../trust/lookup.ts";
import { targetOf } from "../trust/target.ts";

export function toTarget({ name, entry, step }: Found): Target {
  // Another tool's bins keep their own names.
  return targetOf(name, entry, step.role.startsWith(`${ownerOf(step)}-`) ? ownerOf(step) : step.role);
}
