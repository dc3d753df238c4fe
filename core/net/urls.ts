export function isLoopback({ hostname }: URL): boolean {
  return hostname === "localhost" || hostname === "[::1]" || /^127(\.\d+){3}$/.test(hostname);
}

/** Whether anyone on the network could read and change the exchange. */
export function isPlainRemote(url: URL): boolean {
  return url.protocol === "http:" && !isLoopback(url);
}

/** For messages: without credentials, and without the query, which in a signed URL is one. */
export function shownUrl(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname}`;
}

/** The same for text of any scheme, such as a setting. An SSH URL's user is no secret, but another's may be a token. */
export function withoutUrlSecrets(text: string): string {
  const [, scheme, rest = ""] = /^([a-z][a-z0-9+]*:\/\/)(.*)$/is.exec(text) ?? [];
  if (!scheme) return text;
  const user = /^(git\+)?ssh:/i.test(scheme) ? "$1@" : "";
  return scheme + rest.replace(/^([^/:@?]*)[^/]*@/, user).replace(/\?[^#]*/, "");
}

/** Encodes all but RFC 3986's unreserved characters, as python-tuf does. */
export function encodeSegment(segment: string): string {
  const encoded = (byte: number) => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  return segment.replace(/[^\w.~-]+/g, (run) => Array.from(Buffer.from(run), encoded).join(""));
}
