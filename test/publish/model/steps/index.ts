// To add a kind of write: give it a `stepKind` that runs a job and says the job's intent, and list it here.
import { forge, loseRoleFile, replayQueue } from "./damage.ts";
import { mend } from "./mend.ts";
import { approve, ceremony, reject } from "./pending.ts";
import { backUp, recover, restoreBackup } from "./recovery.ts";
import { rerun, revoke, sign } from "./releases.ts";
import { promote, publish, signDraft, signKeeping } from "./shipping.ts";
import { apply, applyFromCommit, rotate, rotateDue, witness } from "./trust.ts";
import { gc, refresh, switchCopies, wait } from "./upkeep.ts";

export const STEP_KINDS = {
  ...{ sign, revoke, rerun },
  ...{ signKeeping, signDraft, publish, promote },
  ...{ apply, applyFromCommit, rotate, rotateDue, witness },
  ...{ approve, ceremony, reject },
  ...{ refresh, gc, switchCopies, wait },
  ...{ loseRoleFile, forge, replayQueue, mend },
  ...{ backUp, restoreBackup, recover },
};
