import { TufsealError } from "../errors.ts";
import { folderOf } from "../stores/location.ts";

/** Where a collection is kept, and its name (the GUN). A store may leave the name to the image that is asked for. */
export type NotaryLocation = ({ server: URL } | { folder: string }) & { gun?: string };

const FORMS = "notary+https://SERVER/GUN, notary+https://SERVER/PATH#GUN or notary+file:///TRUST_DIR#GUN";

export function parseLocation(store: string): NotaryLocation {
  const text = /^notary\+((?:https?:\/\/|file:\/\/\/).*)$/s.exec(store)?.[1] ?? "";
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.search) throw new TufsealError("usage", `a Notary collection is written as ${FORMS}`);
  if (url.username || url.password) {
    throw new TufsealError("usage", "a Notary URL takes no log-in: use registry.username and registry.password");
  }
  const gunInPath = url.protocol !== "file:" && !text.includes("#");
  const gun = (gunInPath ? url.pathname.slice(1) : url.hash.slice(1)).replace(/\/+$/, "") || undefined;
  if (
    gun !== undefined &&
    !gun.split("/").every((segment) => /^[\w.:@+~=[\]-]+$/.test(segment) && !/^\.\.?$/.test(segment))
  ) {
    throw new TufsealError(
      "usage",
      `${JSON.stringify(gun)} is not a collection's name, such as docker.io/library/alpine`,
    );
  }
  if (url.protocol === "file:") return { folder: folderOf(url, "the trust directory"), gun };
  // Joined as text: as a relative URL, a path that starts with two slashes would name another host.
  return { server: new URL(url.origin + (gunInPath ? "/" : url.pathname.replace(/\/*$/, "/"))), gun };
}
