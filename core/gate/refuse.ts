import { TufsealError } from "../errors.ts";

export function refuse(problem: string): never {
  throw new TufsealError("refused", problem);
}

/** For a change that was right when it was made, and that the repository has moved away from. */
export function outdated(problem: string): never {
  throw new TufsealError("conflict", problem);
}
