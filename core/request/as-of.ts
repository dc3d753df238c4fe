import { formatTime } from "../metadata/documents.ts";
import type { Session } from "../session.ts";
import { parseTime } from "../time.ts";

/** The session of a request that may have `as_of`. Only the schemas of commands that sign nothing have that field. */
export function withAsOf(session: Session, input: object): Session {
  const { host } = session;
  const given = "as_of" in input && typeof input.as_of === "string" ? input.as_of : undefined;
  const asOf = given === undefined ? undefined : parseTime(given, host.now(), "as_of");
  if (asOf) {
    const risk = "What was revoked after this copy was made is not known";
    host.emit({ type: "warning", message: `expiry is judged as of ${formatTime(asOf)} (--as-of), not now. ${risk}` });
  }
  return { ...session, host: { ...host, asOf } };
}
