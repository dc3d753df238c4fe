import type { Reporter, TestModule } from "vitest/node";

/** Ends the output with one plain line. A file or suite that failed outside its tests counts as a failure. */
export class Tally implements Reporter {
  #line = "";

  onTestRunEnd(modules: readonly TestModule[], unhandledErrors: readonly unknown[]): void {
    const states = modules.flatMap((module) => [...module.children.allTests()].map((test) => test.result().state));
    const count = (state: string) => states.filter((one) => one === state).length;
    const broken = modules.flatMap((module) => [module, ...module.children.allSuites()]).filter((s) => s.errors()[0]);
    const failed = count("failed") + broken.length + unhandledErrors.length;
    if (!this.#line) process.once("exit", () => process.stdout.write(this.#line));
    this.#line = `${count("passed")} passed, ${failed} failed, ${count("skipped") + count("pending")} skipped\n`;
  }
}
