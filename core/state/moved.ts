// `clone --move` leaves a note in the old store for good, and one in the new store until the move is done. A job reads
// the note after the timestamp, and the move changes the timestamp's tag after it has written the note. So a job that
// missed the note loses its swap, reads again, and finds it. The note is not signed: it can only refuse a write.
import { TufsealError } from "../errors.ts";
import { asObject, asText } from "../metadata/lenient.ts";
import type { Source } from "../stores/store.ts";

export const MOVE_NOTE_PATH = "metadata/store.moved";
const NOTE_BYTES = 8192;

/** Has neither place if it is damaged. */
export interface MoveNote {
  /** In the old store. */
  to?: string;
  /** In the new store. */
  from?: string;
  tag: string;
}

export async function readMoveNote(store: Source): Promise<MoveNote | undefined> {
  const file = await store.read(MOVE_NOTE_PATH, NOTE_BYTES);
  if (!file) return undefined;
  try {
    const { to, from } = asObject(JSON.parse(file.bytes.toString()));
    return { to: asText(to), from: asText(from), tag: file.tag };
  } catch {
    return { tag: file.tag };
  }
}

export function describeMove({ location }: Source, { to, from }: MoveNote): string {
  if (from) return `the move from ${from} to ${location} is not finished: run "tufseal clone --move" there again`;
  const where = to ? `to ${to}` : `to a store that its ${MOVE_NOTE_PATH} does not name`;
  return `the repository has moved from ${location} ${where}: set the store to that, in the config and in every job`;
}

export async function refuseMoved(store: Source): Promise<void> {
  const note = await readMoveNote(store);
  if (note) throw new TufsealError("refused", describeMove(store, note));
}
