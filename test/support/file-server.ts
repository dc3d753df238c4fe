import { once } from "node:events";
import { closeSync, createReadStream, fstatSync, openSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { join, resolve, sep } from "node:path";
import { pipeline } from "node:stream";

export interface FileServer {
  /** Without a trailing slash. */
  url: string;
  /** Each request's decoded path, without the leading slash, in order of arrival. */
  requests: string[];
  close(): Promise<void>;
}

export interface ServeOptions {
  /** Return true after taking over the reply, to inject a fault. */
  intercept?(path: string, response: ServerResponse, request: IncomingMessage): boolean | undefined;
  tls?: { key: string; cert: string };
}

/** A static file server on loopback that decodes paths as ordinary servers do. It runs in the test's own process. */
export async function serveFolder(folder: string, { intercept, tls }: ServeOptions = {}): Promise<FileServer> {
  const requests: string[] = [];
  const reply = (request: IncomingMessage, response: ServerResponse) => {
    const path = decodePath(request.url ?? "");
    if (path === undefined) return void response.writeHead(400).end();
    requests.push(path);
    if (intercept?.(path, response, request)) return;
    const file = join(resolve(folder), path);
    const opened = file.startsWith(resolve(folder) + sep) ? open(file) : undefined;
    if (!opened) return void response.writeHead(404).end();
    const { fd, size } = opened;
    pipeline(createReadStream(file, { fd }), response.writeHead(200, { "content-length": size }), () => {});
  };
  const server = tls ? createTlsServer(tls, reply) : createServer(reply);
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `${tls ? "https" : "http"}://127.0.0.1:${(server.address() as AddressInfo).port}`,
    requests,
    close: () => new Promise((done) => server.close(() => done()).closeAllConnections()),
  };
}

function decodePath(url: string): string | undefined {
  try {
    return decodeURIComponent(url.replace(/[?#].*/, "").slice(1));
  } catch {
    return undefined;
  }
}

/** The size is the open file's, since a publisher may replace the path at any moment. */
function open(file: string): { fd: number; size: number } | undefined {
  try {
    const fd = openSync(file, "r");
    const stats = fstatSync(fd);
    if (stats.isFile()) return { fd, size: stats.size };
    closeSync(fd);
  } catch {
    // Absent.
  }
}
