import { messageOf, systemCode, TufsealError } from "../errors.ts";
import { shownUrl } from "./urls.ts";

/** A transfer that broke, and might not if it were tried again. */
export class TransferError extends TufsealError {
  readonly timedOut: boolean;

  constructor(url: URL, cause: string, timedOut = false) {
    super("store", `request to ${shownUrl(url)} failed: ${cause}`);
    this.timedOut = timedOut;
  }
}

/** An `https` URL whose port speaks something else, most often plain HTTP. */
class NotTlsError extends TufsealError {}

const CAUSES: Record<string, string> = {
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: "the connection was cut",
  EPIPE: "the connection was cut",
  EAI_AGAIN: "the host's name could not be looked up",
  ENOTFOUND: "there is no host of that name",
};

const UNKNOWN_ISSUER = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/;
const LASTING = /CERT|TLS|SSL|^EPROTO$|^ENOTFOUND$|^HPE_|^ERR_INVALID/;

export function networkError(url: URL, error: unknown, proxy?: URL): TufsealError {
  if (error instanceof TufsealError) return error;
  if (/wrong version number|packet length too long/.test(messageOf(error)))
    return new NotTlsError("store", `${url.host} does not speak TLS: check the URL's scheme and port`);
  const code = systemCode(error) ?? "";
  const cause =
    (CAUSES[code] ?? (messageOf(error).trim() || code)) + (proxy ? ` (through the proxy ${proxy.host})` : "");
  const broken = new TransferError(url, cause);
  if (UNKNOWN_ISSUER.test(code))
    return new TufsealError("store", `${broken.message}: if the server has a private CA, give it as ca_cert`);
  return LASTING.test(code) ? new TufsealError("store", broken.message) : broken;
}
