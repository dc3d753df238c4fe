// The reference client alone, for tests that need not wait for the other peers to be built.
import { join } from "node:path";
import { jsonClient, peer, programs } from "./peer.ts";
import { pythonTool } from "./tools.ts";

export { serveFolder } from "./file-server.ts";
export { runPeer } from "./peer.ts";

/** An interpreter that has python-tuf. */
export const python = await pythonTool("python", ["tuf==7.0.1", "securesystemslib[crypto]==1.6.0"]);
export const pythonTuf = peer("python-tuf", python, jsonClient(join(programs, "python_tuf.py")));
