import * as z from "zod/mini";
import { TufsealError } from "../errors.ts";
import { shapeOf, withTextRead } from "./shape.ts";

export interface Problem {
  path: PropertyKey[];
  /** Never quotes the value, which may be a secret. */
  message: string;
}

/** The value as the schema reads it, or a `usage` error. `where` names the value's place, such as `source`. */
export function validate<T extends z.ZodMiniType>(schema: T, value: unknown, where = ""): z.output<T> {
  const result = z.safeParse(schema, withTextRead(value, shapeOf(schema)), { reportInput: true });
  if (result.success) return result.data;
  const lines = problemsOf(schema, result.error.issues).map(({ path, message }) => {
    return `${[where, ...path.map(String)].filter(Boolean).join(".") || "the request"} ${message}`;
  });
  throw new TufsealError("usage", lines.join("\n"));
}

/** Words a failed parse, which must have been made with `reportInput`. */
export function problemsOf(schema: z.core.$ZodType, issues: readonly z.core.$ZodIssue[]): Problem[] {
  return issues.flatMap((issue): Problem[] => {
    if (issue.code === "unrecognized_keys") {
      const known = keysAt(schema, issue.path);
      return issue.keys.map((key) => ({ path: [...issue.path, key], message: unknownName(key, known) }));
    }
    if (issue.code !== "invalid_union") return [{ path: issue.path, message: explain(issue, schema) }];
    // Report the alternative that got past the value's type, or else the plainest.
    const closest = issue.errors.find((branch) => branch.some((one) => one.code !== "invalid_type" || one.path.length));
    const inner = closest ?? issue.errors.at(-1) ?? [];
    if (inner.length === 0) return [{ path: issue.path, message: "is not valid" }];
    return problemsOf(
      schema,
      inner.map((one) => ({ ...one, path: [...issue.path, ...one.path] })),
    );
  });
}

const TYPE_NAMES: Record<string, string> = {
  string: "text",
  boolean: "true or false",
  int: "a whole number",
  number: "a whole number",
  array: "a list",
  object: "a map",
  record: "a map",
};

/** For text that YAML read as something else, by what it read. */
const NOT_TEXT: Record<string, string> = {
  number: "a number: put it in quotes, or YAML reads 1.10 as 1.1",
  boolean: "a boolean: put it in quotes",
  array: "a list: give one value",
  object: "a map: put it in quotes, or remove the space after its colon",
};

function wrongType({ expected, input, path }: z.core.$ZodIssueInvalidType, schema: z.core.$ZodType): string {
  if (input === undefined) return "is required";
  const instead = expected === "string" && input !== null && NOT_TEXT[Array.isArray(input) ? "array" : typeof input];
  if (instead) return `must be text, not ${instead}`;
  const fields = expected === "object" ? keysAt(schema, path).slice(0, 3) : [];
  return `must be ${TYPE_NAMES[expected] ?? expected}${fields.length > 0 ? `, with fields such as ${fields.join(", ")}` : ""}`;
}

function explain(issue: z.core.$ZodIssue, schema: z.core.$ZodType): string {
  switch (issue.code) {
    case "invalid_type":
      return wrongType(issue, schema);
    case "invalid_value":
      return `must be one of ${issue.values.join(", ")}`;
    case "too_small":
      return issue.origin === "number" ? `must be at least ${issue.minimum}` : "must not be empty";
    case "too_big":
      return `is over the limit of ${issue.maximum}`;
    default:
      return issue.message;
  }
}

/** What other resources and tools call a field. Its spelling would lead to the wrong one. */
const OTHER_NAMES: Record<string, string> = {
  uri: "store",
  url: "store",
  bucket: "store",
  repository: "store",
  root: "trust",
  version: "release",
  version_file: "release_file",
  tag: "release",
};

function unknownName(name: string, known: readonly string[]): string {
  const near = nearest(name, known, 1) ?? known.find((one) => one === OTHER_NAMES[name]) ?? nearest(name, known);
  return near ? `is not a known field: did you mean "${near}"?` : "is not a known field";
}

/** The field names that the schema allows at a path. */
function keysAt(schema: z.core.$ZodType, path: readonly PropertyKey[]): string[] {
  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ("innerType" in def) return keysAt(def.innerType, path);
  if (def.type === "pipe") return keysAt(def.in, path);
  if (def.type === "union") return def.options.flatMap((option) => keysAt(option, path));
  if (path.length === 0) return def.type === "object" ? Object.keys(def.shape) : [];
  if (def.type === "array") return typeof path[0] === "number" ? keysAt(def.element, path.slice(1)) : [];
  if (def.type === "record") return keysAt(def.valueType, path.slice(1));
  const member = def.type === "object" ? def.shape[String(path[0])] : undefined;
  return member ? keysAt(member, path.slice(1)) : [];
}

/** The candidate that is fewest edits away, and at most `within`. */
export function nearest(name: string, candidates: readonly string[], within = Infinity): string | undefined {
  const typed = name.slice(0, 100).toLowerCase();
  return candidates
    .map((candidate) => ({ candidate, distance: editDistance(typed, candidate) }))
    .filter(({ distance }) => distance <= within)
    .sort((a, b) => a.distance - b.distance)[0]?.candidate;
}

function editDistance(a: string, b: string): number {
  let row = Array.from({ length: b.length + 1 }, (_, index) => index);
  for (let i = 0; i < a.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < b.length; j++) {
      const substitution = (row[j] as number) + (a[i] === b[j] ? 0 : 1);
      next.push(Math.min(substitution, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[b.length] as number;
}
