import { isObject, type JsonObject } from "../json.ts";
import { type Edge, edgesOf } from "./delegations.ts";
import type { Body, Targets } from "./documents.ts";
import { EXTENSION, withExtension } from "./extension.ts";
import { asObject, asText } from "./lenient.ts";

// A role that is spread over bins says where each release lies, so that a reader need not open every bin.

/** What one role's bins hold of a release and its draft. */
export interface IndexRecord {
  /** Its position, or the last `order` that it has where that cannot be told. Undefined while nothing of it is published. */
  order: number | undefined;
  /** When it was last added to, in seconds. */
  signed: number | undefined;
  /** The first digits of the digest of all its published targets. */
  digest: string;
  /** Those that list its targets, or record that it has lost one. */
  bins: number[];
  hasCopies: boolean;
  /** The folder that its targets share. */
  folder: string;
}

export interface ReleaseIndex {
  /** The version of each bin that the records describe. A bin at any other version has to be read. */
  versions: number[];
  records: ReadonlyMap<string, IndexRecord>;
}

export const EMPTY_INDEX: ReleaseIndex = { versions: [], records: new Map() };
export const DIGEST_DIGITS = 16;

/** `ORDER SIGNED DIGEST BINS COPIES FOLDER`. The bins are a list, or a bitmap after `x` where that is shorter. */
const RECORD = /^(\d+|-) (\d+|-) ([0-9a-f]+) (x[0-9a-f]+|[\d,]+) ([c-]) (.*)$/s;

const known = new WeakMap<Targets, ReleaseIndex>();

export function hasIndex(body: Body): boolean {
  return isObject(asObject(body[EXTENSION]).index);
}

/** An index that is malformed, or made for another number of bins, describes no bin. */
export function releaseIndexOf(body: Targets): ReleaseIndex {
  const index = known.get(body) ?? parseIndex(asObject(asObject(body[EXTENSION]).index), binsIn(body).length);
  known.set(body, index);
  return index;
}

export function withIndex(body: Targets, index: ReleaseIndex | undefined): Targets {
  const releases = [...(index?.records ?? [])].map(([name, record]) => [name, formatRecord(record)]);
  return withExtension(body, {
    index: index && { versions: index.versions.join(" "), releases: Object.fromEntries(releases) },
  });
}

export function binsIn(body: Targets): Edge[] {
  return edgesOf(body).filter(({ bin }) => bin);
}

function parseIndex({ versions: text, releases }: JsonObject, bins: number): ReleaseIndex {
  const versions = asText(text)?.split(" ").map(Number) ?? [];
  if (versions.length !== bins) return EMPTY_INDEX;
  const records = new Map<string, IndexRecord>();
  const asNumber = (field: string | undefined): number | undefined => (field === "-" ? undefined : Number(field));
  for (const [name, value] of Object.entries(asObject(releases))) {
    const [, order, signed, digest, places, copies, folder = ""] = RECORD.exec(asText(value) ?? "") ?? [];
    if (!digest || !places) return EMPTY_INDEX;
    records.set(name, {
      order: asNumber(order),
      signed: asNumber(signed),
      digest,
      bins: parseBins(places),
      hasCopies: copies === "c",
      folder,
    });
  }
  return { versions, records };
}

function formatRecord({ order, signed, digest, bins, hasCopies, folder }: IndexRecord): string {
  return [order ?? "-", signed ?? "-", digest, formatBins(bins), hasCopies ? "c" : "-", folder].join(" ");
}

function parseBins(text: string): number[] {
  if (!text.startsWith("x")) return text.split(",").map(Number);
  return [...text.slice(1)].flatMap((digit, at) => {
    return [0, 1, 2, 3].filter((bit) => Number.parseInt(digit, 16) & (1 << bit)).map((bit) => at * 4 + bit);
  });
}

function formatBins(bins: readonly number[]): string {
  const list = bins.join(",");
  const digits = ((bins.at(-1) ?? 0) >> 2) + 1;
  if (list.length <= digits + 1) return list;
  const bitmap = new Array<number>(digits).fill(0);
  for (const bin of bins) bitmap[bin >> 2] = (bitmap[bin >> 2] ?? 0) | (1 << (bin & 3));
  return `x${bitmap.map((digit) => digit.toString(16)).join("")}`;
}
