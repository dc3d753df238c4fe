import { fstatSync, writeFileSync } from "node:fs";

/**
 * To a file, Node's standard output makes one system call for each chunk, and drops what did not fit. With this it goes on
 * until the chunk is written or the disk says that it is full.
 */
export function finishShortWrites(stream: NodeJS.WriteStream & { fd: number }): void {
  if (!fstatSync(stream.fd).isFile()) return;
  stream._write = (chunk: Buffer, _, done) => {
    try {
      writeFileSync(stream.fd, chunk);
    } catch (error) {
      return done(error as Error);
    }
    done();
  };
}
