/** One way in which a registry differs from the repository, and how to end it. */
export interface Repair {
  /** In hex: the manifest whose signatures differ. */
  sha256: string;
  form: "tag" | "bundle";
  /** It has a signature of ours in that form, if only by an older key. */
  isSigned: boolean;
  action: "add" | "remove";
  apply(afterFailure: boolean): Promise<void>;
}

/** Marks what tufseal pushed. A signature that a person made with the same key is left alone. */
export const CREATOR = "tufseal";
export const CREATOR_ANNOTATION = "dev.tufseal.creator";
