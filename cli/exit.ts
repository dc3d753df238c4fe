/** The exit codes. A change that was parked counts as done. */
export const EXIT = { done: 0, failed: 1, usage: 2 } as const;

/** The command has shown its result, and fails all the same. */
export class ReportedProblems extends Error {
  readonly problems: readonly string[];

  constructor(problems: readonly string[]) {
    super(problems.join("\n"));
    this.problems = problems;
  }
}
