import { constants, verify } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import type { EngineEvent, Host } from "../../core/host.ts";
import { openKeys } from "../../core/keys/provider.ts";
import type { KeyVersion, Mark } from "../../core/keys/signer.ts";
import { toKeyObject } from "../../core/metadata/public-key.ts";
import type { VaultSettings } from "../../core/schema/settings.ts";

export const MESSAGE = Buffer.from('{"_type":"targets"}');

/** The engine's keys, closed after the test, with the events that they emitted. */
export function opened(vault: VaultSettings | undefined, host: Partial<Host> = {}) {
  const events: EngineEvent[] = [];
  const whole: Host = { cwd: "/", env: {}, now: () => new Date(), emit: (e) => events.push(e), ...host };
  const keys = openKeys({ vault }, whole, { folder: whole.cwd, refs: new Set() });
  onTestFinished(() => keys.close());
  const all = async (ref: string) => {
    const versions = await keys.versions(ref);
    if ("absent" in versions) throw new Error(`${versions.absent}: ${versions.reason}`);
    return versions;
  };
  const newest = async (ref: string) => (await all(ref))[0];
  const secrets = () => events.flatMap((event) => (event.type === "secret" ? [event.value] : []));
  const signs = async (ref: string) => expectSigns(await newest(ref));
  const kept = () => keys.watermark(vault?.watermark as string);
  const watermark = {
    read: async () => (await kept()).read(),
    raise: async (mark: Mark) => (await kept()).raise(mark),
  };
  return { ...keys, watermark, events, secrets, all, newest, signs };
}

/** Checks a signature as strictly as any client does: ECDSA in DER, RSA-PSS with a salt as long as the hash. */
export async function expectSigns({ key, signer }: KeyVersion) {
  const signature = (await signer?.sign(MESSAGE)) ?? new Uint8Array();
  const pss = key.keytype === "rsa" ? { padding: constants.RSA_PKCS1_PSS_PADDING, saltLength: 32 } : {};
  const hash = key.keytype === "ed25519" ? null : "sha256";
  expect(verify(hash, MESSAGE, { key: toKeyObject(key), ...pss }, signature)).toBe(true);
}

export const failure = (code: string, message: RegExp | string) => ({
  name: "TufsealError",
  code,
  message: typeof message === "string" ? expect.stringContaining(message) : expect.stringMatching(message),
});
