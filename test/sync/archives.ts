// Archives with any entries, also those that no tool would write.
import { execFileSync } from "node:child_process";
import { crc32, deflateRawSync, gunzipSync, gzipSync } from "node:zlib";
import { Header } from "tar";

export interface Entry {
  path: string;
  text?: string;
  link?: string;
  /** As the tar package names it. */
  type?: string;
  mode?: number;
  /** What the archive claims. */
  size?: number;
}

export function tar(entries: Entry[]): Buffer {
  const blocks = entries.flatMap(({ path, text = "", link, type, mode = 0o644, size = text.length }) => {
    const header = new Header({ path, mode, size, linkpath: link, type: type ?? (link ? "SymbolicLink" : "File") });
    header.encode();
    return [header.block, Buffer.from(text), Buffer.alloc(-text.length & 511)];
  });
  return gzipSync(Buffer.concat([...blocks, Buffer.alloc(1024)]));
}

/** What `tar` gives, compressed by the real xz. */
export const xz = (gzipped: Buffer): Buffer => execFileSync("xz", ["-0"], { input: gunzipSync(gzipped) });

function numbers(...fields: [bytes: number, value: number][]): Buffer {
  return Buffer.concat(
    fields.map(([bytes, value]) =>
      Buffer.from(Array.from({ length: bytes }, (_, at) => (at < 4 ? value >>> (8 * at) : 0))),
    ),
  );
}

export function zip(entries: Entry[]): Buffer {
  const [files, directory]: Buffer[][] = [[], []];
  let offset = 0;
  for (const { path, link, text = link ?? "", type, mode = 0o644, size = text.length } of entries) {
    const [name, packed] = [Buffer.from(path), deflateRawSync(text)];
    const kind = link ? 0o120000 : type === "FIFO" ? 0o010000 : 0o100000;
    const shared = numbers(
      [2, 20],
      [2, 0],
      [2, 8],
      [4, 0],
      [4, crc32(text)],
      [4, packed.length],
      [4, size],
      [4, name.length],
    );
    const file = Buffer.concat([numbers([4, 0x04034b50]), shared, name, packed]);
    directory.push(
      numbers([4, 0x02014b50], [2, 0x314]),
      shared,
      numbers([6, 0], [4, (kind | mode) << 16], [4, offset]),
      name,
    );
    files.push(file);
    offset += file.length;
  }
  const [listed, count] = [Buffer.concat(directory), entries.length];
  const end = numbers([8, 0x06054b50], [2, count], [2, count], [4, listed.length], [6, offset]);
  return Buffer.concat([...files, listed, end]);
}
