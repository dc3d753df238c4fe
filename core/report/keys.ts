import type * as results from "../results.ts";
import { columns, paragraph, section, shortId } from "./text.ts";

export function describeKey({ key }: results.KeyResult): string {
  const { certificate } = key;
  return paragraph(
    section(key.ref, [
      `Type: ${key.type}${key.canSign ? "" : " (public half only)"}`,
      `ID: ${key.id}`,
      ...(certificate ? [`Certificate: ${certificate.subject}, until ${certificate.expires}`] : []),
    ]),
  );
}

export function describeKeyList({ keys }: results.KeyListResult): string {
  if (keys.length === 0) return "No keys are named by a config or by --key.";
  const rows = keys.flatMap(({ ref, roles, absent, versions }) => {
    const first = [ref, roles.join(", ") || "-"];
    if (absent) return [[...first, "-", "-", "-", `no: ${absent}`]];
    return versions.map((key) => [
      ...first,
      String(key.version),
      key.type,
      shortId(key.id),
      key.canSign ? "yes" : `no${key.retiredBy ? `: disabled by ${key.retiredBy}` : ""}`,
    ]);
  });
  return paragraph(columns([["KEY", "ROLES", "VERSION", "TYPE", "ID", "CAN SIGN"], ...rows]));
}
