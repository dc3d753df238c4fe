import type { Input, OperationName } from "../../core/index.ts";
import type { Identity } from "./identity.ts";

/**
 * What a job asks of tufseal, in the engine's own fields. Each platform spells it for its front door, and adds the
 * fields that only it knows. `Late` is a value that the platform fills in when the job runs.
 */
export type Request<Name extends OperationName = OperationName, Late = never> = {
  [One in Name]: { command: One } & { [Key in keyof Input<One>]?: Input<One>[Key] | Late };
}[Name];

export interface TimedJob {
  request: Request<"refresh" | "gc" | "rotate">;
  /** Of its pipeline, and of its workflow. */
  name: string;
  title: string;
  /** Between two runs, in seconds. */
  every: number;
  identity: Identity;
}
